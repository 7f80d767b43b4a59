"""What would become of an intake in each facility, and in the average one."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints
from sklm.estimator.fitted import Fitted
from sklm.ranking.cohort import EXACT, ROUGH, Cohort, Part
from sklm.ranking.intake import Intake
from sklm.ranking.spans import Spans
from sklm.ranking.steps import Steps


def cohort_of(fitted: Fitted, intake: Intake, codes: Ints, horizon: float, budget: int) -> Cohort:
    kind = Steps if fitted.fit.spec.clock is None else Spans
    return kind.of(fitted.fit.model, fitted.fit.params, intake, codes, horizon, budget)


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The facilities with these `codes`, on one common intake if `is_direct`, and otherwise each on its own."""

    fitted: Fitted
    intake: Intake
    codes: Ints
    horizon: float
    is_direct: bool

    def _cohort(self, budget: int) -> Cohort:
        return cohort_of(self.fitted, self.intake, self.codes, self.horizon, budget)

    @cached_property
    def _rough(self) -> Cohort:
        return self._cohort(ROUGH)

    def _starts(self, cohort: Cohort) -> Floats:
        """The common intake by kind, or each facility's own by row."""
        if self.is_direct:
            return cohort.starts
        position = np.full(max(self.codes.max(), self.intake.homes.max()) + 2, -1)
        position[self.codes] = np.arange(len(self.codes))
        home = position[self.intake.homes]
        own = np.zeros((len(self.codes), *cohort.starts.shape))
        np.add.at(own, (home[home >= 0], cohort.kind[home >= 0]), self.intake.starts[home >= 0])
        return np.asarray((own / own.sum(axis=(1, 2), keepdims=True)).reshape(-1, own.shape[2]))

    @cached_property
    def fates(self) -> tuple[Floats, Floats]:
        """(facilities, fate): in each facility, and of the same people on average over all facilities."""
        cohort, params, n = self._cohort(EXACT), self.fitted.fit.params, len(self.codes)
        starts = self._starts(cohort)
        own = cohort.fates(params, starts, cohort.facility).sum(axis=1)
        if self.is_direct:
            return own, np.broadcast_to(own.mean(axis=0), own.shape)
        kinds = np.tile(np.arange(cohort.n_kinds), n)
        anywhere = cohort.fates(params, np.ones_like(cohort.starts), kinds) / n
        return own, starts.reshape(n, -1) @ anywhere.reshape(-1, own.shape[1])

    def differences(self, worth: Floats) -> Floats:
        """Each facility's `fates @ worth`, less the average's."""
        return np.asarray(np.subtract(*self.fates) @ worth)

    def gradients(self, worth: Floats) -> sparse.csr_array:
        """(facilities, parameters): of each facility's own `fates @ worth`."""
        cohort = self._rough
        return cohort.gradients(self.fitted.fit.params, self._starts(cohort), worth, _sums(cohort.facility))

    def average_loadings(self, loadings: Floats, known: Bools, worth: Floats, axes: Floats) -> Floats:
        """How the average facility's outcome for each one's intake moves along the axes."""
        if self.is_direct:
            return np.asarray(loadings[known].mean(axis=0))
        cohort, n = self._rough, len(self.codes)
        starts = self._starts(cohort).reshape(n, *cohort.starts.shape)
        means = _sums(np.tile(np.arange(cohort.n_kinds), n), known[cohort.facility] / known.sum())
        total = np.zeros_like(loadings)
        for state, alone in enumerate(np.eye(starts.shape[2])):
            by_kind = cohort.gradients(
                self.fitted.fit.params, np.tile(alone, (cohort.n_kinds, 1)), worth, means
            )
            total += starts[:, :, state] @ (by_kind @ axes)
        return total

    def blocks(self) -> Iterator[tuple[Part, int, Ints]]:
        """Each block in which facilities have effects, with the positions of those."""
        name, model = self.intake.facility, self.fitted.fit.model
        for part in (part for part in self._rough.designs if name in part.terms.names):
            columns = part.terms.columns_of(name)[part.terms.factor(name).positions(self.codes)]
            for block, positions in enumerate(part.coefficients(model.positions_of(part))[:, columns]):
                yield part, block, positions


def _sums(group: Ints, weights: Floats | None = None) -> sparse.csr_array:
    """The matrix that adds up rows by group."""
    return sparse.csr_array(
        (np.ones(len(group)) if weights is None else weights, (group, np.arange(len(group))))
    )
