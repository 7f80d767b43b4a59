"""Everything that the report states, computed once."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sklm.estimator.estimator import LMEstimator
from sklm.evaluation.checking import FitCheck, check_fit
from sklm.evaluation.facilities import FacilityScores, facility_scores
from sklm.evaluation.outcomes import standardized_outcomes
from sklm.exceptions import DataError, message_of, nearest, note
from sklm.messages import Message, Wording
from sklm.model.specification import Specification
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel
from sklm.plots.verdicts import verdicts
from sklm.reporting.privacy import identifies_subjects
from sklm.selection.selector import winner_of

FEWEST_CHECKED = 30
_LONGEST_HORIZON = 4


@dataclass(frozen=True, eq=False)
class Comparisons:
    """`table` is the ranking, with a `verdict` of -1, 0 or +1, and a `verdict <name>` for each exit score.

    `outcomes` has the same rows, and looks `horizon` occasions ahead.
    """

    scores: FacilityScores
    table: pd.DataFrame
    outcomes: pd.DataFrame | None
    horizon: int

    @property
    def has_errors(self) -> bool:
        return bool(self.table["overall_se"].notna().any())


@dataclass(frozen=True, eq=False)
class Evidence:
    """`data` holds the arguments of `fit`, if given. `obstacle` says why `facility` has no `comparisons`."""

    model: Any
    estimator: LMEstimator
    data: Mapping[str, Any] | None
    panel: Panel | None
    check: FitCheck | None
    facility: str | None
    comparisons: Comparisons | None
    obstacle: Message | None
    wording: Wording

    @property
    def spec(self) -> Specification:
        return self.estimator._fitted.fit.spec


def gather(model: Any, data: Mapping[str, Any], facility: Any, wording: Wording) -> Evidence:
    """Data that cannot be read raise here, since such a message may name a subject and must stay off the page."""
    estimator = winner_of(model)
    given = any(value is not None for value in data.values())
    panel = estimator._panel(Inputs.gather(**data)) if given else None
    if panel is not None:
        _compare_sizes(estimator, panel)
    name = _facility_name(estimator, facility)
    comparisons, obstacle = None, None
    if name is not None and identifies_subjects(estimator, name):
        obstacle = Message("facility_is_subject", column=name)
    elif name is not None:
        try:
            scores = facility_scores(estimator, name)
        except DataError as error:
            obstacle = message_of(error)
        else:
            comparisons = _compare(estimator, scores, data, panel)
    check = check_fit(estimator, **data) if given else None
    return Evidence(
        model, estimator, data if given else None, panel, check, name, comparisons, obstacle, wording
    )


def departures(check: FitCheck) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The occasions and the pairs of items that fit badly.

    It takes size as well as significance, since a large panel makes anything significant.
    """
    cells, pairs = check.by_occasion[check.by_occasion["n"] >= FEWEST_CHECKED], check.item_pairs
    return (
        cells[(cells["z"].abs() > 4) & (cells["z"].abs() > 0.1 * cells["n"] ** 0.5)],
        pairs[(pairs["z"].abs() > 4) & (pairs["correlation"].abs() > 0.05)],
    )


def _facility_name(estimator: LMEstimator, facility: Any) -> str | None:
    fitted = estimator._fitted
    columns = fitted.schema.columns
    facility = estimator.random_effects if facility is None else facility
    if facility is None:
        return fitted.fit.spec.random
    if (
        isinstance(facility, int)
        and str(facility) not in columns
        and -len(columns) <= facility < len(columns)
    ):
        return columns[facility]
    if str(facility) not in columns:
        raise DataError(Message("not_in_the_data", column=str(facility), hint=nearest(facility, columns)))
    return str(facility)


def _compare_sizes(estimator: LMEstimator, panel: Panel) -> None:
    subjects, rows = float(panel.weights.sum()), float(panel.weights @ panel.lengths)
    fitted = estimator._fitted.fit.description
    if abs(subjects - fitted.n_subjects) + abs(rows - fitted.n_rows) > 0.5:
        sizes = {
            "subjects": subjects,
            "rows": rows,
            "fitted_subjects": fitted.n_subjects,
            "fitted_rows": fitted.n_rows,
        }
        note(Message("report_of_other_data", **sizes))


def _compare(
    estimator: LMEstimator, scores: FacilityScores, data: Mapping[str, Any], panel: Panel | None
) -> Comparisons:
    found = {f"verdict {name}": verdicts(scores, name) for name in scores.exits}
    table = scores.table.assign(verdict=verdicts(scores), **found).sort_values("rank", kind="stable")
    if panel is None:
        return Comparisons(scores, table, None, 0)
    # Look no further ahead than anyone was followed.
    horizon = max(min(_LONGEST_HORIZON, int(panel.lengths.max()) - 1), 1)
    draws = 1000 if len(table) <= 100 else 400
    try:
        outcomes = standardized_outcomes(
            estimator, scores.facility, **data, n_occasions=horizon, n_draws=draws
        )
    except DataError as error:
        note(Message("no_outcomes_in_report", cause=message_of(error)))
        return Comparisons(scores, table, None, 0)
    return Comparisons(scores, table, outcomes.loc[table.index], horizon)
