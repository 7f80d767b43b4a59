"""What is worth keeping about the training data once a model is fitted: totals, and never rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.fitting.likelihood import Likelihood, Point
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, movers
from sklm.model.estep import expect
from sklm.panel.record import Panel


@dataclass(frozen=True, eq=False)
class FitStatistics:
    """Weighted totals and averages at the estimates.

    `entropy` is that of the subjects' whole paths given their data. `events` is the complete-data
    information's diagonal per unit of weight. `occupancy` is the mean posterior, and `assigned` the share
    of rows decoded to each state. `averages` are each component's probabilities, by its name, over the rows that
    it uses; in continuous time, the moves' has the rates of moves and exits. `at_risk` is the expected number of
    rows in each state that have a next row, per unit of weight; format version 1 lacks it.
    """

    n_subjects: float
    n_rows: float
    null_log_likelihood: float
    classification_index: float
    entropy: float
    occupancy: Floats
    assigned: Floats
    averages: Mapping[str, Floats]
    events: Floats
    at_risk: Floats | None

    @property
    def initial(self) -> Floats:
        return self.averages["initial"]

    @property
    def transition(self) -> Floats:
        return self.averages["transition"]

    @property
    def exits(self) -> Floats | None:
        return self.averages.get("exit")

    @property
    def mean_weight(self) -> float:
        """The unit of `events` and `at_risk`, or 1 if they do not show it."""
        if self.at_risk is None or not self.at_risk.any():
            return 1.0
        return (self.n_rows - self.n_subjects) / float(self.at_risk.sum())


def describe(likelihood: Likelihood, point: Point) -> FitStatistics:
    model, chunks, k = likelihood.model, likelihood.chunks, likelihood.model.n_states
    by_chunk = list(likelihood.map(lambda chunk: _totals(model, point.params, chunk), chunks))
    totals = {name: np.sum([own[name] for own in by_chunk], axis=0) for name in by_chunk[0]}
    n_rows = likelihood.total_weight
    nulls = (
        c.null_log_likelihood([chunk.prepared[i] for chunk in chunks])
        for i, (c, _, _) in model.reaches.items()
    )
    return FitStatistics(
        n_subjects=float(np.concatenate([chunk.weights for chunk in chunks]).sum()),
        n_rows=n_rows,
        null_log_likelihood=sum(nulls),
        classification_index=float((totals["surest"] / n_rows - 1 / k) / (1 - 1 / k)) if k > 1 else np.nan,
        entropy=max(float(totals["entropy"]), 0.0),
        occupancy=totals["occupancy"] / n_rows,
        assigned=totals["assigned"] / n_rows,
        averages={c.name: c.average(totals[c]) for c in model.components if c in totals},
        events=(point.curvature - model.precision) / likelihood.unit,
        at_risk=totals["at_risk"] / likelihood.unit,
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
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if ((low < values) & (values < high)).any():
        return None
    return np.array(
        [panel.weights @ np.logical_or.reduceat(values == end, panel.first_rows) for end in (low, high)]
    )


def _totals(model: Model, params: Floats, chunk: Chunk) -> dict[Any, Any]:
    """A chunk's sums by name, and each component's own under itself."""
    found, weights = expect(model, params, chunk), chunk.row_weights
    totals: dict[Any, Any] = {}
    # The entropy is the log-likelihood less its complete-data expectation.
    entropy = chunk.weights @ found.shifted_log_likelihoods
    entropy -= found.tables.evidence.expected_log(weights[:, None] * found.posterior)
    for i, (component, _, _) in model.reaches.items():
        table, counts = found.tables.own[i], found.counts[i]
        if component.role != "evidence":
            entropy -= np.vdot(counts, np.log(np.maximum(table.values, TINY)))
        if component.role == "transition":
            totals["at_risk"] = model.space.by_state(np.einsum("uij->i", counts))
        if (summed := component.summed(table, counts)) is not None:
            totals[component] = summed
    posterior = model.space.by_state(found.posterior)
    mode = posterior.argmax(axis=1)
    return totals | {
        "entropy": entropy,
        "surest": weights @ posterior[np.arange(len(mode)), mode],
        "occupancy": weights @ posterior,
        "assigned": np.bincount(mode, weights, model.n_states),
    }
