"""The command's comparisons: of facilities, by the ranking and the paper's scores, and of outcomes."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklm.assessing.scores import AssessorScores, assessor_scores
from sklm.cli.console import Console
from sklm.cli.parser import UsageError
from sklm.cli.results import side_by_side
from sklm.cli.study import Study
from sklm.cli.subjects import outcomes_table
from sklm.distal.outcomes import DistalOutcomes
from sklm.distal.several import all_outcomes
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, collect_notes, message_of, muted, note, warn
from sklm.limits import MAX_HORIZON
from sklm.messages import Message
from sklm.panel.exits import learn_reasons
from sklm.ranking.outcomes import standardized_outcomes
from sklm.ranking.ranking import FacilityRanking, bad_reasons, rank_facilities
from sklm.scoring.comparison import facility_factor
from sklm.scoring.facilities import facility_scores
from sklm.scoring.result import FacilityScores, score_text
from sklm.selection.selector import BICSelector

TABLES = ("ranking.csv", "facilities.csv", "assessors.csv", "outcomes.csv")
_RANKING_FLAGS = ("horizon", "bad_exits", "standardize")
_LEADING = ["rank", "rank_low", "rank_high", "n_subjects"]


@dataclass(frozen=True, eq=False)
class Compared:
    """`tables` are by file name, and `options` are those that make the report agree with them."""

    ranking: FacilityRanking | None
    scores: FacilityScores | None
    habits: AssessorScores | None
    outcomes: list[DistalOutcomes]
    tables: dict[str, pd.DataFrame]
    options: dict[str, Any]


def check_options(study: Study, options: Namespace) -> None:
    """Refuse now what would otherwise fail after a long fit."""
    for name in _RANKING_FLAGS:
        if getattr(options, name) is not None and study.plan.facility is None:
            raise UsageError(Message("flag_needs_facility", flag=name.replace("_", "-")))
    if options.horizon is not None and study.plan.time_unit is None:
        if not options.horizon.is_integer() or options.horizon > MAX_HORIZON:
            raise UsageError(Message("horizon_in_occasions", given=options.horizon, limit=MAX_HORIZON))
        options.horizon = int(options.horizon)
    if options.bad_exits:
        bad_reasons(learn_reasons(study.frame[study.plan.exit]) if study.plan.exit else (), options.bad_exits)


def compare(selector: BICSelector, study: Study, options: Namespace, console: Console) -> Compared:
    given = {name: getattr(options, name) for name in _RANKING_FLAGS if getattr(options, name) is not None}
    facility, ranking, scores, tables = study.plan.facility, None, None, {}
    if facility is not None:
        facility_factor(fitted_of(selector), facility)
        try:
            ranking = rank_facilities(
                selector,
                facility,
                study.frame,
                sample_weight=study.weights,
                min_subjects=options.min_cell,
                **given,
            )
            tables["ranking.csv"] = _with_names(ranking.ranking)
        except DataError as error:
            warn(Message("no_table_of", name="ranking.csv", cause=message_of(error)))
        # The paper's scores do not lead, so what is said of them is no warning.
        with collect_notes() as notes, warnings.catch_warnings(action="ignore"):
            try:
                scores = facility_scores(selector, facility)
                tables["facilities.csv"] = _facilities_table(selector, study, scores)
            except DataError as error:
                note(Message("no_table_of", name="facilities.csv", cause=message_of(error)))
        for message in notes:
            console.note(message)
        if n_small := int((fitted_of(selector).level_counts[facility] < options.min_cell).sum()):
            console.note(Message("small_facilities", n=n_small, least=options.min_cell))
    habits = None
    if study.plan.measuring.assessors is not None:
        # The fit has given its warnings already.
        with muted():
            habits = assessor_scores(selector)
        tables["assessors.csv"] = side_by_side(habits.table.index.to_frame(), habits.table)
    outcomes = []
    if study.plan.outcomes:
        data = {"X": study.frame, "sample_weight": study.weights}
        outcomes = all_outcomes(selector, study.outcomes, data, options.outcome_occasion)
    if outcomes:
        tables["outcomes.csv"] = outcomes_table(outcomes)
    return Compared(
        ranking,
        scores,
        habits,
        outcomes,
        tables,
        given
        | {
            "min_cell": options.min_cell,
            "outcomes": study.outcomes,
            "outcome_occasion": options.outcome_occasion,
        },
    )


def _with_names(table: pd.DataFrame) -> pd.DataFrame:
    return side_by_side(table.index.to_frame(), table[[*_LEADING, *table.columns.drop(_LEADING)]])


def _facilities_table(selector: BICSelector, study: Study, scores: FacilityScores) -> pd.DataFrame:
    """Best first. A spreadsheet has no infinity, so such a score is left empty, with its bound beside it."""
    table = scores.ranking.copy()
    for name in ("improvement", "worsening", "overall", *scores.exits):
        cells = zip(table[name], table[f"{name}_low"], table[f"{name}_high"], strict=True)
        bounds = [None if np.isfinite(cell[0]) else score_text(*cell) for cell in cells]
        table.insert(table.columns.get_loc(name) + 1, f"{name}_bound", bounds)
    try:
        outcomes = standardized_outcomes(selector, scores.facility, study.frame, sample_weight=study.weights)
        table = table.join(outcomes.drop(columns="n_subjects"))
    except DataError as error:
        warn(Message("no_outcomes_in_table", cause=message_of(error)))
    floats = table.select_dtypes("float").columns
    table[floats] = table[floats].mask(np.isinf(table[floats]))
    return _with_names(table)
