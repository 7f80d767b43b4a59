"""What is worth keeping about the training data once a model is fitted: totals, and never rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.fitting.likelihood import Likelihood
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, movers
from sklm.model.estep import expect
from sklm.panel.record import Panel


@dataclass(frozen=True, eq=False)
class FitStatistics:
    """Weighted totals and averages at the estimates.

    `entropy` is that of the subjects' whole paths given their data. `events` is the complete-data
    information's diagonal per unit of weight. `occupancy` is the mean posterior, and `assigned` the share
    of rows decoded to each state. The averages are over the rows that each part uses. `at_risk` is the expected
    number of rows in each state that have a next row, per unit of weight; format version 1 lacks it.
    """

    n_subjects: float
    n_rows: float
    null_log_likelihood: float
    classification_index: float
    entropy: float
    occupancy: Floats
    assigned: Floats
    initial: Floats
    transition: Floats
    exits: Floats | None
    events: Floats
    item_statistics: Floats
    at_risk: Floats | None

    @property
    def mean_weight(self) -> float:
        """The unit of `events` and `at_risk`, or 1 if they do not show it."""
        if self.at_risk is None or not self.at_risk.any():
            return 1.0
        return (self.n_rows - self.n_subjects) / float(self.at_risk.sum())


def describe(likelihood: Likelihood, panel: Panel, params: Floats) -> FitStatistics:
    model, k = likelihood.model, likelihood.model.n_states
    by_chunk = list(likelihood.map(lambda chunk: _totals(model, params, chunk), likelihood.chunks))
    totals = [np.sum(values, axis=0) for values in zip(*by_chunk, strict=True)]
    surest, entropy, constant, at_risk, occupancy, assigned, initial, transition, leaving = totals
    point = likelihood.evaluate(params)
    n_subjects, n_rows = float(panel.weights.sum()), likelihood.total_weight
    moves = model.transitions.matrices(transition[None])[0]
    estimable = model.spec.transition_terms.estimable and k > 1
    item_statistics = point.statistics[: model.n_item_statistics]
    return FitStatistics(
        n_subjects=n_subjects,
        n_rows=n_rows,
        null_log_likelihood=_null_log_likelihood(model, panel, item_statistics) + float(constant),
        classification_index=float((surest / n_rows - 1 / k) / (1 - 1 / k)) if k > 1 else np.nan,
        entropy=max(float(entropy), 0.0),
        occupancy=occupancy / n_rows,
        assigned=assigned / n_rows,
        initial=initial[0] / n_subjects,
        transition=moves / moves.sum(axis=1, keepdims=True)
        if estimable
        else np.full((k, k), np.nan if k > 1 else 1.0),
        exits=leaving[:, 1:] / n_rows if model.exits else None,
        events=(point.curvature - model.precision) / likelihood.unit,
        item_statistics=item_statistics,
        at_risk=at_risk / likelihood.unit,
    )


def level_counts(panel: Panel, name: str) -> Floats:
    """The weighted number of subjects ever seen at each level of a factor."""
    column, moving = panel.covariates[name], movers(panel, name)
    n_levels = len(column.levels or ())
    level = np.maximum.reduceat(column.values, panel.first_rows)
    settled = ~moving & (level >= 0)
    counts = np.bincount(level[settled], panel.weights[settled], n_levels).astype(np.float64)
    rows = np.flatnonzero(moving[panel.subject] & (column.values >= 0))
    subject, level = np.divmod(
        np.unique(panel.subject[rows].astype(np.int64) * n_levels + column.values[rows]), n_levels
    )
    return counts + np.bincount(level, panel.weights[subject], n_levels)


def pair_counts(panel: Panel, name: str) -> Floats | None:
    """`level_counts` for a number, such as yes and no as 1 and 0, if it has just two values."""
    values = panel.covariates[name].values
    is_low, is_high = values == np.nanmin(values), values == np.nanmax(values)
    if not (is_low | is_high | np.isnan(values)).all():
        return None
    return np.array(
        [panel.weights @ np.logical_or.reduceat(at, panel.first_rows) for at in (is_low, is_high)]
    )


def _totals(model: Model, params: Floats, chunk: Chunk) -> tuple[Floats, ...]:
    found = expect(model, params, chunk)
    tables, weights = found.tables, np.repeat(chunk.weights, np.diff(chunk.offsets))
    # The entropy is the log-likelihood less its complete-data expectation.
    entropy = chunk.weights @ found.shifted_log_likelihoods - np.vdot(
        found.pattern_counts, tables.log_evidence
    )
    averages = []
    for table, counts in (
        (tables.initial, found.initial_counts),
        (tables.transition, found.transition_counts),
        (tables.exit, found.exit_counts),
    ):
        if table is None or counts is None:
            averages.append(np.zeros(()))
            continue
        entropy -= np.vdot(counts, np.log(np.maximum(table, TINY)))
        averages.append(np.tensordot(np.einsum("uij->u", counts), table, 1))
    mode = found.posterior.argmax(axis=1)
    surest = weights @ found.posterior[np.arange(len(mode)), mode]
    shares = weights @ found.posterior, np.bincount(mode, weights, model.n_states)
    at_risk = np.einsum("uij->i", found.transition_counts)
    return surest, entropy, chunk.pattern_weights @ chunk.constant, at_risk, *shares, *averages


def _null_log_likelihood(model: Model, panel: Panel, item_statistics: Floats) -> float:
    """With one state and no covariates, up to the answers' constant."""
    total = 0.0
    for family in model.families:
        single = type(family)(family.items, 1, False)
        statistics = family.grid(item_statistics[model.statistics_slices[family]]).sum(axis=1)
        total += float(statistics @ single.natural(single.maximise(single.default(), statistics))[:, 0])
    if panel.exits is not None:
        counts = np.bincount(panel.exits, panel.weights)
        counts[0] += panel.weights @ (panel.lengths - 1)
        total += float(xlogy(counts, counts / counts.sum()).sum())
    return total
