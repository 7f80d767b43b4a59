"""What every part of the model provides."""

from abc import ABC, abstractmethod

import numpy as np

from sklm._typing import Floats, Ints


class Part(ABC):
    """A piece of the model that owns a slice of the parameter vector.

    The E-step adds to a vector of `n_statistics` numbers for each part. The part turns these into its
    score and its M-step. Parts hold no parameter values and no data.
    """

    size: int
    """Length of the part's parameter vector, which may hold redundant entries."""
    n_parameters: int
    """Free parameters, as BIC counts them."""
    n_statistics: int

    @abstractmethod
    def default(self) -> Floats:
        """Neutral parameters."""

    @abstractmethod
    def score(self, params: Floats, statistics: Floats) -> Floats:
        """The gradient of the log-likelihood, which is that of its complete-data expectation."""

    @abstractmethod
    def curvature(self, params: Floats, statistics: Floats) -> Floats:
        """The diagonal of the complete-data information."""

    @abstractmethod
    def maximise(self, params: Floats, statistics: Floats) -> Floats:
        """The M-step, or one Newton step towards it."""

    @abstractmethod
    def free_directions(self, params: Floats) -> list[tuple[Ints, Floats]]:
        """A basis, as (positions, values), of the moves that keep ties and boundary values as they are."""

    @abstractmethod
    def permute(self, params: Floats, order: Ints) -> Floats | None:
        """The same model with old state `order[c]` as state c, or None if the part cannot express it."""

    def project(self, params: Floats, inside: Floats) -> Floats:
        """Bring extrapolated parameters back to valid ones. `inside` is a valid point nearby."""
        return params

    def room(self, params: Floats, direction: Floats) -> float:
        """How many times `direction` can be added or taken away before the likelihood is undefined."""
        return np.inf


def distance_to_zero(values: Floats, change: Floats) -> float:
    """How many times `change` fits into positive `values`."""
    moving = change != 0
    return float(np.min(values[moving] / np.abs(change[moving]), initial=np.inf))
