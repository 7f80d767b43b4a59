"""Saved parameters are matched by name, so a release may lay them out as it likes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sklm._typing import Ints
from sklm.estimator.fitted import Fitted
from sklm.fitting.laplace import RandomEffects
from sklm.inference.covariance import Covariance
from sklm.io.saving.codecs import expect
from sklm.model.names import ParameterKey


def in_model_order(fitted: Fitted, names: Sequence[ParameterKey]) -> Fitted:
    """The record with every array by parameter, whose entries have these `names`, in the order of its model."""
    fit, uncertainty = fitted.fit, fitted.uncertainty
    if list(names) == fit.model.keys:
        return fitted
    saved_at = {name: i for i, name in enumerate(names)}
    expect(
        len(names) == fit.model.size and saved_at.keys() == set(fit.model.keys),
        "the names do not fit the model",
    )
    order = np.array([saved_at[key] for key in fit.model.keys], dtype=np.intp)
    # Random effects are saved by block, in the order in which the blocks come among the names.
    blocks = np.argsort(np.argsort(order[fit.model.random_positions[:1].ravel()]))
    fit = replace(
        fit,
        run=replace(fit.run, params=fit.params[order]),
        statistics=replace(fit.statistics, events=fit.statistics.events[order]),
        random=fit.random and _by_block(fit.random, blocks),
    )
    if uncertainty is not None:
        blocks = blocks if fit.random else np.arange(uncertainty.covariance.positions.shape[1])
        uncertainty = replace(uncertainty, covariance=_by_parameter(uncertainty.covariance, order, blocks))
    return replace(fitted, fit=fit, uncertainty=uncertainty)


def _by_block(effects: RandomEffects, blocks: Ints) -> RandomEffects:
    return RandomEffects(
        effects.covariance[np.ix_(blocks, blocks)],
        effects.modes[:, blocks],
        effects.information[:, blocks][:, :, blocks],
        effects.slopes[:, blocks],
    )


def _by_parameter(covariance: Covariance, order: Ints, blocks: Ints) -> Covariance:
    return Covariance(
        covariance.factor[order],
        covariance.flat[order],
        np.argsort(order)[covariance.positions[:, blocks]],
        covariance.blocks[:, blocks][:, :, blocks],
    )
