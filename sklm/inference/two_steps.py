"""The errors of a fit whose items come from a first step."""

from dataclasses import replace

import numpy as np

from sklm._typing import Floats
from sklm.fitting.likelihood import Likelihood
from sklm.inference.covariance import Covariance
from sklm.inference.information import Differences


def with_first_step(
    likelihood: Likelihood, params: Floats, bread: Covariance, second: Covariance, first: Covariance
) -> Covariance:
    """The `second` step's covariance, plus the `first` step's in the items with what that does to the rest.

    `bread` is the inverse of the second step's information. The items lead the parameters of both models.
    """
    is_held, times = likelihood.model.is_held, Differences(likelihood, params)

    def of_items(columns: Floats) -> Floats:
        placed = np.zeros((len(params), columns.shape[1]))
        placed[is_held] = columns[: is_held.sum()]
        return placed[:, placed.any(axis=0)]

    errors = of_items(first.factor)
    for error in errors.T:
        size = np.abs(error).max()
        error -= bread.factor @ (bread.factor.T @ times(error / size)) * size
    return replace(
        second, factor=np.hstack([second.factor, errors]), flat=np.hstack([second.flat, of_items(first.flat)])
    )
