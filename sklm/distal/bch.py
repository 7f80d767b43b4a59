"""Bolck, Croon and Hagenaars's correction for misclassification, with a weight for each subject.

With W the assignment, R the posterior and z any variable, the means m of z solve Σ W (z - R m) = 0. That holds if,
given the truth, the assignment says nothing more about z. A mean among those who have the outcome is a ratio of two.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklm._typing import Floats

# Beyond this condition number, the assignments cannot tell the states or the classes apart.
_SINGULAR = 1e6


@dataclass(frozen=True, eq=False)
class Correction:
    """For some subjects: `assigned` and `posterior` by state or class, and `values` with NaN for no outcome.

    `probes` are other summaries of the answers. Under the assumption they solve the same equation as W, which tests it.
    """

    weights: Floats
    assigned: Floats
    posterior: Floats
    values: Floats
    probes: Floats

    @cached_property
    def _table(self) -> Floats:
        """The expected subjects, by assignment and by truth."""
        return np.asarray((self.assigned.T * self.weights) @ self.posterior)

    @property
    def is_possible(self) -> bool:
        totals = self._table.sum(axis=0)
        return bool(
            totals.all() and np.linalg.cond(self._table / totals) < _SINGULAR and (self.sizes > 0).all()
        )

    @cached_property
    def _shares(self) -> Floats:
        """(subjects, states): each subject's part in each mean, for each unit of weight. Some are negative."""
        return np.asarray(np.linalg.solve(self._table, self.assigned.T).T)

    @cached_property
    def _variables(self) -> Floats:
        """Whether there is an outcome, and then its values, or 0."""
        return np.column_stack([~np.isnan(self.values[:, 0]), np.nan_to_num(self.values)])

    @cached_property
    def _moments(self) -> Floats:
        return np.asarray((self._shares.T * self.weights) @ self._variables)

    @property
    def sizes(self) -> Floats:
        """The subjects in each state who have the outcome."""
        return np.asarray(self._moments[:, 0] * self._table.sum(axis=0))

    @property
    def means(self) -> Floats:
        """(states, values)."""
        return self._moments[:, 1:] / self._moments[:, :1]

    @property
    def uncorrected(self) -> Floats:
        """The means by assignment."""
        totals = (self.assigned.T * self.weights) @ self._variables
        with np.errstate(invalid="ignore"):
            return np.asarray(totals[:, 1:] / totals[:, :1])

    @cached_property
    def _residuals(self) -> Floats:
        return self._variables - self.posterior @ self._moments

    @cached_property
    def _beyond(self) -> tuple[Floats, Floats]:
        """The probes beyond the assignment, and the residuals of the outcome about its overall mean."""
        probes = self.probes - self._shares @ ((self.posterior.T * self.weights) @ self.probes)
        return probes, self._residuals[:, 1:] - self._residuals[:, :1] * np.nanmean(self.values, axis=0)

    def with_useful_probes(self) -> "Correction":
        """Without those that say no more than the assignment."""
        return replace(self, probes=self.probes[:, np.abs(self._beyond[0]).max(axis=0) > 1 / _SINGULAR])

    @property
    def estimates(self) -> Floats:
        """The `means`, and then for each probe and value a departure that should be 0."""
        probes, residuals = self._beyond
        return np.append(self.means, (probes.T * self.weights) @ residuals)

    def influences(self) -> Floats:
        """(subjects, estimates): what a unit of each subject's weight adds to their errors."""
        by_state = self._residuals[:, None, 1:] - self._residuals[:, None, :1] * self.means
        of_means, (probes, residuals) = (
            by_state * (self._shares / self._moments[:, 0])[:, :, None],
            self._beyond,
        )
        return np.hstack([of_means, probes[:, :, None] * residuals[:, None]]).reshape(len(probes), -1)
