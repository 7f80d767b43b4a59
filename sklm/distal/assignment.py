"""What a model says of each subject's state at one occasion, or class, and how that moves with its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklm._numbers import TINY, are_whole
from sklm._typing import Floats, Ints
from sklm.estimator.fitted import Fitted
from sklm.fitting.fit import Fit
from sklm.inference.sandwich import step_along
from sklm.model import decoding
from sklm.model.chunks import Chunk, split
from sklm.model.estep import expect
from sklm.model.mixture import MixedExpectations
from sklm.panel.record import Panel
from sklm.prediction.dates import error_axes

# The model's uncertainty is followed along at most this many directions.
_MOST_AXES = 200
_NO_DIRECTION = 1e-8


@dataclass(frozen=True, eq=False)
class Unobserved:
    """The state of some `subjects` of a panel on one of their `rows` each, or without rows their class."""

    fit: Fit
    panel: Panel
    subjects: Ints
    rows: Ints | None

    @cached_property
    def _chunks(self) -> list[Chunk]:
        return list(split(self.fit.model, self.panel))

    def posterior(self, params: Floats) -> tuple[Floats, Floats]:
        """Also the log-likelihood of every subject of the panel."""
        model, panel = self.fit.model, self.panel
        states, classes = (
            np.empty((panel.n_rows, model.n_states)),
            np.empty((panel.n_subjects, len(model.chains))),
        )
        log_likelihoods = np.empty(panel.n_subjects)
        for chunk in self._chunks:
            found = expect(model, params, chunk)
            states[panel.rows_of(chunk.subjects)[0]] = found.posterior
            log_likelihoods[chunk.subjects] = found.subject_log_likelihoods(chunk)
            if isinstance(found, MixedExpectations):
                classes[chunk.subjects] = found.classes
        return classes[self.subjects] if self.rows is None else states[self.rows], log_likelihoods

    def evidence(self, from_all_rows: bool) -> Floats:
        """The likelihood of each state or class, up to a factor. What the covariates predict is taken out."""
        blank = replace(self.panel.without_answers(False), exits=None)
        seen = self.panel
        if self.rows is not None and not from_all_rows:
            seen = replace(seen.with_blank_rows(~np.isin(np.arange(seen.n_rows), self.rows)), exits=None)
        posterior, prior = (replace(self, panel=own).posterior(self.fit.params)[0] for own in (seen, blank))
        return np.asarray(posterior / (prior + TINY))

    def probes(self, from_all_rows: bool, is_modal: bool) -> Floats:
        """(subjects, probes): what the assignment rests on, and an outcome must not follow.

        That is how bad the answers are on one row, and any random intercept. Where all rows assign, it is also how
        bad they are on average and how much they change, and for a modal assignment how many there are.
        """
        panel, levels = self.panel, self._levels()
        probes = [levels[panel.last_rows if self.rows is None else self.rows]]
        if from_all_rows:
            changes, later = np.zeros(panel.n_rows), panel.later_rows
            changes[later] = np.abs(levels[later] - levels[later - 1])
            changes[later] -= changes.sum() / max(len(later), 1)
            probes += [
                (np.add.reduceat(own, panel.first_rows) / panel.lengths)[self.subjects]
                for own in (levels, changes)
            ]
            if is_modal:
                probes.append(np.log1p(np.bincount(panel.subject, panel.answered))[self.subjects])
        if self.fit.spec.has_random_intercept:
            probes.append(self._intercepts())
        return np.column_stack(probes)

    def _levels(self) -> Floats:
        """Each row's mean answer in standard deviations, with any known state as one more item."""
        panel = self.panel
        answers = np.ma.masked_invalid(panel.patterns)
        signs = np.array([item.direction * item.answers.has_order for item in self.fit.spec.items])
        levels = np.zeros(panel.n_rows)
        if signs.any():
            levels = (
                ((answers - answers.mean(axis=0)) / answers.std(axis=0) * signs)
                .mean(axis=1)
                .filled(0)[panel.pattern]
            )
        return levels if panel.states is None else levels + np.maximum(panel.states, 0)

    def _intercepts(self) -> Floats:
        """Their posterior means, less what those share with the states, which the outcome may follow at any time."""
        model, params, panel = self.fit.model, self.fit.params, self.panel
        means = decoding.Standing.of(model, params, panel, self._chunks).intercepts[0][self.subjects]
        states = decoding.smoothed(model, params, panel, self._chunks)
        usual = np.add.reduceat(states, panel.first_rows) / panel.lengths[:, None]
        controls = np.hstack([states[panel.first_rows], states[panel.last_rows], usual])[self.subjects]
        controls, root = (
            np.hstack([controls, self.posterior(params)[0]]),
            np.sqrt(panel.weights[self.subjects]),
        )
        return np.asarray(means - controls @ np.linalg.lstsq(controls * root[:, None], means * root)[0])


def covariance_of(
    fitted: Fitted,
    unobserved: Unobserved,
    influences: Floats,
    estimate: Callable[[Floats], Floats],
    is_sandwich: bool,
) -> Floats:
    """Of an `estimate` from the posterior. It has the subjects' own `influences`, and follows the model's errors.

    Where the model was fitted to these very subjects, the two are correlated through each subject's score.
    """
    fit, panel, axes = fitted.fit, unobserved.panel, error_axes(fitted, _MOST_AXES, 0)
    slopes, scores = np.empty((len(axes), influences.shape[1])), np.empty((panel.n_subjects, len(axes)))
    for i, axis in enumerate(axes):
        step = step_along(fit.model, fit.params, axis)
        (up, higher), (down, lower) = (
            unobserved.posterior(fit.params + side * step * axis) for side in (1, -1)
        )
        slopes[i], scores[:, i] = (estimate(up) - estimate(down)) / (2 * step), (higher - lower) / (2 * step)
    own = np.zeros((panel.n_subjects, influences.shape[1]))
    own[unobserved.subjects] = influences
    own, scores = (_by_unit(panel, values, is_sandwich) for values in (own, scores))
    covariance = own.T @ own + slopes.T @ slopes
    if 0 < len(axes) < _MOST_AXES and _is_its_maximum(
        fit, float(panel.weights @ unobserved.posterior(fit.params)[1])
    ):
        # The errors along the axes have unit variance, so they are the sums of the whitened scores.
        left, sizes, right = np.linalg.svd(scores, full_matrices=False)
        shared = own.T @ (left * (sizes > _NO_DIRECTION * sizes[0])) @ right @ slopes
        covariance += shared + shared.T
    return np.asarray(covariance)


def _is_its_maximum(fit: Fit, log_likelihood: float) -> bool:
    return not fit.spec.holds_items and bool(
        np.isclose(log_likelihood, fit.run.log_likelihood, rtol=1e-9, atol=1e-6)
    )


def _by_unit(panel: Panel, by_subject: Floats, is_sandwich: bool) -> Floats:
    """Rows that are independent. Whole weights count subjects, unless they are sampling weights."""
    are_counts = not is_sandwich and are_whole(panel.weights)
    weighted = by_subject * (np.sqrt(panel.weights) if are_counts else panel.weights)[:, None]
    if panel.clusters is None:
        return np.asarray(weighted)
    totals = np.zeros((panel.clusters.max() + 1, weighted.shape[1]))
    np.add.at(totals, panel.clusters, weighted)
    return np.asarray(totals * np.sqrt(len(totals) / max(len(totals) - 1, 1)))
