"""What is worth keeping about the training data once a model is fitted: totals, and never rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._typing import Floats
from sklm.fitting.likelihood import Likelihood, Point
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, movers
from sklm.model.estep import entropy, expect
from sklm.model.evidence import counted
from sklm.model.mixture import MixedExpectations, expect_mixed
from sklm.model.quadrature import STRICTER_RULE
from sklm.panel.record import Panel


@dataclass(frozen=True, eq=False)
class ClassStatistics:
    """As in `FitStatistics`: `classified` is of the subjects into classes, and `at_risk` is by class and state."""

    classified: Floats
    at_risk: Floats

    @property
    def shares(self) -> Floats:
        return np.asarray(self.classified.sum(axis=0) / self.classified.sum())


@dataclass(frozen=True, eq=False)
class FitStatistics:
    """Weighted totals and averages at the estimates.

    `entropy` is that of the subjects' classes and whole paths given their data. `events` is the complete-data
    information's diagonal per unit of weight. `occupancy` is the mean posterior, and `assigned` the share
    of rows decoded to each state. `averages` are each component's probabilities, by its name, over the rows that
    it uses; in continuous time, the moves' has the rates of moves and exits. `at_risk` is the expected number of
    rows in each state that have a next row, per unit of weight; format version 1 lacks it. `classified` has the
    expected rows in each state (columns) among those decoded to each (rows); older files lack it.
    `shares` are as `averages`, but each state's are over those who are in it; older files lack them too.
    `integration_error` is how far a stricter rule for a random intercept moves the log-likelihood.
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
    classified: Floats | None = None
    classes: ClassStatistics | None = None
    integration_error: float | None = None
    shares: Mapping[str, Floats] | None = None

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
    n_rows, at_risk, classified = (
        likelihood.total_weight,
        totals["at_risk"] / likelihood.unit,
        totals["classified"],
    )
    nulls = (
        c.null_log_likelihood([chunk.prepared[i] for chunk in chunks])
        for i, (c, _, _) in model.reaches.items()
    )
    averages, shares = (
        model.averages({c: totals[over, c] for c in model.components if (over, c) in totals}, at_risk)
        for over in ("everyone", "in state")
    )
    return FitStatistics(
        n_subjects=float(np.concatenate([chunk.weights for chunk in chunks]).sum()),
        n_rows=n_rows,
        null_log_likelihood=sum(nulls),
        classification_index=float((classified.trace() / n_rows - 1 / k) / (1 - 1 / k)) if k > 1 else np.nan,
        entropy=max(float(totals["entropy"]), 0.0),
        occupancy=classified.sum(axis=0) / n_rows,
        assigned=classified.sum(axis=1) / n_rows,
        averages=averages,
        shares=shares,
        events=(point.curvature - model.precision) / likelihood.unit,
        at_risk=at_risk.sum(axis=0),
        classified=classified,
        classes=ClassStatistics(totals["classes"], at_risk) if model.spec.classes.n > 1 else None,
        integration_error=abs(float(totals["stricter"]) - point.log_likelihood)
        if "stricter" in totals
        else None,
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
    """A chunk's sums by name, and each component's own over "everyone" and over those "in state"."""
    totals: dict[Any, Any] = {}
    if model.spec.has_random_intercept:
        totals["stricter"] = expect_mixed(model, params, chunk, STRICTER_RULE).log_likelihood(chunk)
    found, at_risk = expect(model, params, chunk), []
    for i, table in found.tables.own.items():
        component = model.components[i]
        if component.role == "transition":
            at_risk.append(np.einsum("uij->i", found.counts[i]))
        if (summed := component.summed(table, found.counts[i])) is not None:
            in_state = component.summed_in_state(table, found.counts[i])
            totals["everyone", component] = summed
            totals["in state", component] = summed if in_state is None else in_state
    if isinstance(found, MixedExpectations):
        totals["classes"] = _classified(found.classes, chunk.weights)
    return totals | {
        "at_risk": np.array(at_risk),
        "entropy": entropy(model, found, chunk),
        "classified": _classified(found.posterior, chunk.row_weights),
    }


def _classified(chances: Floats, weights: Floats) -> Floats:
    return counted(weights[:, None] * chances, chances.argmax(axis=1).astype(np.uint32), chances.shape[1])


def class_sizes(likelihood: Likelihood, params: Floats) -> Floats:
    """The expected number of subjects in each."""
    sizes = likelihood.map(
        lambda chunk: chunk.weights @ expect_mixed(likelihood.model, params, chunk).classes, likelihood.chunks
    )
    return np.asarray(np.sum(list(sizes), axis=0))
