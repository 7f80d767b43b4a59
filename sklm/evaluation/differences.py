"""Each facility's outcome against the average facility's, and the standard error of that difference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints
from sklm.estimator.training import Fitted
from sklm.evaluation.cohort import EXACT, ROUGH, Cohort
from sklm.evaluation.intake import Intake
from sklm.inference.covariance import Covariance

# The standard deviation of a net outcome about which nothing is known: that of an even spread from -1 to 1.
_UNKNOWN = 3**-0.5
# In learning how much hidden states add to a variance, no facility counts for more than this many typical ones.
_MOST_INFLATION = 4.0
# An interval's variance counts this many events more than were seen, so that it reaches 3 where there were none.
_ADDED_EVENTS = 2.3
_EPSILON, _TINY = np.finfo(float).eps, np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Standardisation:
    """The facilities with these `codes`, on one common intake if `is_direct`, and otherwise each on its own."""

    fitted: Fitted
    intake: Intake
    codes: Ints
    horizon: int
    is_direct: bool

    def _cohort(self, budget: int) -> Cohort:
        fit = self.fitted.fit
        return Cohort.of(fit.model, fit.params, self.intake, self.codes, self.horizon, budget)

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

    def errors(self, worth: Floats) -> Floats:
        """(2, facilities): the standard error of each difference in `fates @ worth`, for an interval and for a test.

        Both are by the delta method. A fixed effect with few events, or none, has a small variance although
        little is known of it. So a test takes at least the variance that the facility would have if it were
        average, as a score test does, and an interval moves a few events' worth towards that.
        """
        fitted, cohort, n = self.fitted, self._rough, len(self.codes)
        if fitted.uncertainty is None:
            return np.full((2, n), np.nan)
        covariance = fitted.uncertainty.covariance
        gradients = cohort.gradients(fitted.fit.params, self._starts(cohort), worth, _sums(cohort.facility))
        # A flat direction counts at the least error that it could have, so it shows where it has any say.
        axes = np.hstack([covariance.factor, covariance.flat])
        loadings = gradients @ axes
        known = ((loadings - np.median(loadings, axis=0)) ** 2).sum(axis=1) < _UNKNOWN**2
        if not known.any():
            return np.full((2, n), _UNKNOWN)
        shared = ((loadings - self._average_loadings(loadings, known, worth, axes)) ** 2).sum(axis=1)
        own = np.where(known, _own_variances(covariance, gradients), _UNKNOWN**2)
        # In the average, each facility's random effects are taken as they act on its own intake.
        variances = np.where(known, shared, 0) + _against_the_average(own)
        if self.intake.facility == fitted.fit.spec.random:
            return np.asarray(np.sqrt([variances, variances]))
        if_average, of_few_events = self._variances_if_average(gradients, variances, worth)
        floors = np.minimum(if_average, variances + of_few_events), if_average
        return np.asarray(np.sqrt(np.maximum(variances, floors)))

    def _average_loadings(self, loadings: Floats, known: Bools, worth: Floats, axes: Floats) -> Floats:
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

    def _variances_if_average(
        self, gradients: sparse.csr_array, variances: Floats, worth: Floats
    ) -> list[Floats]:
        """Each variance with the average facility's chances, and the part of it that a few events would give.

        They follow from the facility's rows at risk, as if states were seen, times the factor by which all the
        facilities' own variances exceed that.
        """
        fit, name, seen = self.fitted.fit, self.intake.facility, np.zeros((2, len(self.codes)))
        for part in (part for part in self._rough.designs if name in part.terms.names):
            columns = part.terms.columns_of(name)[part.terms.factor(name).positions(self.codes)]
            per_row = self._rough.information(fit.params, part, fit.description.occupancy)
            for positions, information in zip(fit.model.positions(part)[:, columns], per_row, strict=True):
                slopes = gradients[np.arange(len(positions)), positions]
                events = fit.description.events[positions] * fit.description.mean_weight
                seen += _variances_in_a_block(slopes, events, information)
        ratios = variances / np.maximum(_against_the_average(np.minimum(seen[0], _UNKNOWN**2)), _EPSILON)
        inflation = max(1.0, np.minimum(ratios, _MOST_INFLATION * max(1.0, np.median(ratios))).mean())
        # Where every facility's chances are 0 or 1, people still differ at least as much as the facilities do.
        sizes = self.fitted.level_counts[name][self.codes]
        spread = np.var(np.subtract(*self.fates) @ worth) / np.maximum(sizes, 1)
        return [
            _against_the_average(np.maximum(inflation * own, spread).clip(max=_UNKNOWN**2)) for own in seen
        ]


def _variances_in_a_block(slopes: Floats, events: Floats, per_row: Floats) -> Floats:
    """`events` is each facility's information, of which one row at risk gives `per_row`."""
    rows = np.maximum(events, 0) / np.maximum(per_row, _TINY)
    if not rows @ per_row > _TINY:
        return np.zeros((2, len(rows)))
    slope, information = (np.average(values, weights=rows) for values in (slopes, per_row))
    rows = np.maximum(rows, _EPSILON)
    variances = slope**2 / information / rows
    return np.array([variances, variances * _ADDED_EVENTS / np.maximum(information * rows, _ADDED_EVENTS)])


def _against_the_average(variances: Floats) -> Floats:
    """The variances of independent terms, each less the mean of all."""
    n = len(variances)
    return np.asarray(variances * (1 - 2 / n) + variances.sum() / n**2)


def _own_variances(covariance: Covariance, gradients: sparse.csr_array) -> Floats:
    """What each facility's own random effects add, apart from all that facilities share."""
    return replace(covariance, factor=covariance.factor[:, :0]).variances(gradients)


def _sums(group: Ints, weights: Floats | None = None) -> sparse.csr_array:
    """The matrix that adds up rows by group."""
    return sparse.csr_array(
        (np.ones(len(group)) if weights is None else weights, (group, np.arange(len(group))))
    )
