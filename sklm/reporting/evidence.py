"""Everything that the report states, derived once. Each sentence, table and figure is worded from this record."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sklm.checking.invariance import InvarianceTest, invariance_test
from sklm.checking.prevalence import prevalence
from sklm.checking.residuals import FitCheck, check_fit
from sklm.distal.outcomes import DistalOutcomes
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import of_a_sample, panel_of
from sklm.estimator.ratio_tests import unsteady
from sklm.estimator.tables import coefficient_columns
from sklm.exceptions import DataError, collect_notes, message_of, muted, nearest, note
from sklm.inference.coefficients import Coefficients
from sklm.messages import Level, Message, Wording
from sklm.model.specification import Specification
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel
from sklm.prediction.averages import Scenario
from sklm.prediction.rates import mean_stays
from sklm.ranking.ranking import FacilityRanking, bad_reasons, rank_facilities
from sklm.reporting.habits import Assessments, assessments_of
from sklm.reporting.privacy import WHOLE, identifies_subjects, small_cells
from sklm.reporting.wording import joined
from sklm.scoring.ordered_states import lack_of_order
from sklm.selection.selector import winner_of

FEWEST_CHECKED = 30
LEVEL = 0.95
# Mean stays are averaged over no more intervals than this.
_MOST_INTERVALS = 20_000
# The check of fit and the pictures of the states over time take no more rows than this.
_MOST_ROWS = 300_000
_DOUBTS = (
    "verdicts_withheld",
    "outcome_near_limit",
    "facility_effects_imposed",
    "other_schedules",
    "outcome_left_open",
    "short_follow_up",
    "which_exits_are_bad",
    "worse_state_is_better",
    "order_by_chance",
    "horizon_past_the_data",
    "horizon_past_follow_up",
    "verdict_despite_habits",
)


@dataclass(frozen=True, eq=False)
class Standing:
    """The ranking without the `n_held_back` facilities, which were in neither its average nor its ranks.

    It lacks the reasons for which too few left, too. `doubts` are the warnings that came with it.
    """

    ranking: FacilityRanking
    n_held_back: int
    n_rare_reasons: int
    doubts: tuple[Message, ...]

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """Best first."""
        return self.ranking.ranking.dropna(subset="rank")

    @property
    def unranked(self) -> pd.Index:
        return self.ranking.table.index[self.ranking.table["rank"].isna()]

    def named(self, labels: Iterable[Any], most: int = 12) -> str:
        """Facilities in prose. A bare number would read as a count, so it follows its column's name."""
        column = self.ranking.facility
        return joined((f"{column} {label}" if str(label).isdigit() else label for label in labels), most)

    def called(self, verdict: str) -> pd.DataFrame:
        """The facilities with this verdict, the most extreme first."""
        table = self.ranked[self.ranked["verdict"] == verdict]
        return table[::-1] if verdict == "worse" else table

    def leaving(self, reason: Any, verdict: str) -> pd.Index:
        """The facilities that clearly "more" or "fewer" leave for this reason."""
        table = self.ranking.exits[reason]
        return table.index[table["verdict"] == verdict]

    @property
    def uncounted_exits(self) -> list[Any]:
        return [reason for reason in self.ranking.exits if reason not in self.ranking.bad_exits]


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the page may say.

    Attributes
    ----------
    sample : The table if one is given, for the `check` and the pictures. A large one is cut to some of its subjects.
    standing, obstacle : How the facilities compare, or why they cannot be compared.
    effects : A row for each covariate's effect in each block, less those of `hidden` levels.
    stays, prevalence : In continuous time and with data: the mean stay in each state if there are no classes,
        and the states over time for as long as enough subjects remain.
    hidden : The levels with fewer than `min_cell` subjects.
    is_ordered : Whether the states run from better to worse.
    """

    model: Any
    estimator: LMEstimator
    sample: Inputs | None
    panel: Panel | None
    check: FitCheck | None
    facility: str | None
    standing: Standing | None
    obstacle: Message | None
    effects: pd.DataFrame
    stays: pd.DataFrame | None
    prevalence: pd.DataFrame | None
    assessments: Assessments | None
    invariance: InvarianceTest | None
    outcomes: Sequence[DistalOutcomes]
    min_cell: int
    hidden: frozenset[Level]
    is_ordered: bool
    wording: Wording

    @property
    def spec(self) -> Specification:
        return fitted_of(self.estimator).fit.spec

    @property
    def n_sampled(self) -> float | None:
        """The subjects in the `sample`, unless they are all."""
        own = self.sample and panel_of(self.estimator, self.sample)
        return float(own.weights.sum()) if own and own is not self.panel else None

    def notes(self, kind: str) -> list[Message]:
        return [message for message in fitted_of(self.estimator).notes if message.kind == kind]

    def departures(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The occasions and the pairs of items that fit badly.

        It takes size as well as significance, since a large panel makes anything significant.
        """
        if self.check is None:
            return pd.DataFrame(), pd.DataFrame()
        cells, pairs = self.checked_occasions, self.check.item_pairs
        return (
            cells[(cells["z"].abs() > 4) & (cells["z"].abs() > 0.1 * cells["n"] ** 0.5)],
            pairs[(pairs["z"].abs() > 4) & (pairs["correlation"].abs() > 0.05)],
        )

    @property
    def checked_occasions(self) -> pd.DataFrame:
        if self.check is None:
            return pd.DataFrame()
        return self.check.by_occasion[self.check.by_occasion["n"] >= max(FEWEST_CHECKED, self.min_cell)]


def gather(
    model: Any,
    data: Mapping[str, Any],
    facility: Any,
    options: Mapping[str, Any],
    outcomes: Sequence[DistalOutcomes],
    min_cell: int,
    wording: Wording,
) -> Evidence:
    """`options` are for `rank_facilities`.

    Data that cannot be read raise here, since such a message may name a subject and must stay off the page.
    """
    estimator = winner_of(model)
    panel, sample = None, None
    if any(value is not None for value in data.values()):
        # The table is read once for all that follows.
        data = {"X": Inputs.gather(**data)}
        panel, sample = panel_of(estimator, data["X"]), of_a_sample(estimator, data["X"], _MOST_ROWS)
        _compare_sizes(estimator, panel)
    with muted():
        bad_reasons(fitted_of(estimator).fit.spec.exit_reasons, options["bad_exits"])
    name, hidden = _facility_name(estimator, facility), small_cells(estimator, min_cell)
    standing, obstacle = None, None
    if name is not None and identifies_subjects(estimator, name):
        obstacle = Message("facility_is_subject", column=name)
    elif name is not None:
        try:
            with collect_notes() as notes:
                ranking = rank_facilities(
                    estimator, name, **data, **options, level=LEVEL, min_subjects=min_cell
                )
        except DataError as error:
            obstacle = message_of(error)
        else:
            standing = _standing(estimator, panel, ranking, notes, min_cell)
    stays, over_time = _over_time(estimator, panel, data, min_cell)
    return Evidence(
        model=model,
        estimator=estimator,
        sample=sample,
        panel=panel,
        check=check_fit(estimator, sample) if sample and fitted_of(estimator).schema.items else None,
        facility=name,
        standing=standing,
        obstacle=obstacle,
        effects=_effects(estimator, hidden),
        stays=stays,
        prevalence=over_time,
        assessments=assessments_of(estimator, panel, name, hidden, LEVEL),
        invariance=_invariance(estimator, data) if panel else None,
        outcomes=outcomes,
        min_cell=min_cell,
        hidden=hidden,
        is_ordered=lack_of_order(fitted_of(estimator).fit) is None,
        wording=wording,
    )


def _invariance(estimator: LMEstimator, data: Mapping[str, Any]) -> InvarianceTest | None:
    spec = fitted_of(estimator).fit.spec
    if spec.measurement is None or spec.measurement.by is None or spec.constraints.emissions:
        return None
    try:
        return invariance_test(estimator, **data, level=LEVEL)
    except DataError as error:
        note(message_of(error))
        return None


def _over_time(
    estimator: LMEstimator, panel: Panel | None, data: Mapping[str, Any], min_cell: int
) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    spec = fitted_of(estimator).fit.spec
    if spec.clock is None or panel is None or not spec.transition_terms.estimable:
        return None, None
    table = prevalence(estimator, **data, level=LEVEL)
    stays = None
    if spec.n_states > 1 and spec.classes.n == 1 and len(rows := panel.rows_for("transition")):
        sample = rows[:: len(rows) // _MOST_INTERVALS + 1]
        stays = mean_stays(Scenario(fitted_of(estimator), panel, sample), LEVEL)
    return stays, table[table["n"] >= max(min_cell, 1)]


def _standing(
    estimator: LMEstimator, panel: Panel | None, ranking: FacilityRanking, notes: list[Message], min_cell: int
) -> Standing:
    found, is_shown = fitted_of(estimator).fit.statistics, ranking.table["n_subjects"] >= min_cell
    chances = estimator.exit_shares_
    leavers = () if chances is None else found.n_rows * found.occupancy @ chances.fillna(0).to_numpy()
    if panel is not None and panel.exits is not None and panel.is_continuous:
        leavers = np.bincount(panel.exits, panel.counts, len(ranking.exits) + 1)[1:]
    exits = {
        reason: table
        for (reason, table), n in zip(ranking.exits.items(), leavers, strict=True)
        if n >= min_cell
    }
    return Standing(
        ranking=replace(ranking, table=ranking.table[is_shown], exits=exits),
        n_held_back=int((~is_shown).sum()),
        n_rare_reasons=len(ranking.exits) - len(exits),
        doubts=tuple(message for message in notes if message.kind in _DOUBTS),
    )


def _effects(estimator: LMEstimator, hidden: frozenset[Level]) -> pd.DataFrame:
    """Where Wald's method `is_unsteady` there is no p-value."""
    fitted = fitted_of(estimator)
    covariance = fitted.uncertainty.covariance if fitted.uncertainty else None
    coefficients = Coefficients.of(fitted.fit, covariance, None, hidden)
    rows, terms = coefficients.rows, {own.part: own for own in fitted.fit.spec.terms}
    table = pd.DataFrame(coefficient_columns(fitted, coefficients, LEVEL))
    for key in ("part", "block", "term", "covariate"):
        table[key] = [getattr(row, key) for row in rows]
    table["is_unsteady"] = covariance is not None and unsteady(fitted.fit, covariance, coefficients)
    table["is_fixed"] = coefficients.is_fixed
    table["is_tied"] = [(row.block, row.term) in fitted.fit.model.constraints.tied for row in rows]
    table["p_value"] = table["p_value"].mask(table["is_unsteady"])
    pairs = [
        [
            Level(row.covariate, terms[row.part].factor(row.covariate).levels[i])
            for i in (row.level, row.reference)
        ]
        if row.covariate is not None and row.level is not None and row.reference is not None
        else [Level(str(row.covariate), WHOLE)]
        for row in rows
    ]
    table["against"] = [str(pair[1].label) if len(pair) == 2 else None for pair in pairs]
    return table[
        table["covariate"].notna() & np.array([hidden.isdisjoint(pair) for pair in pairs], dtype=bool)
    ]


def _facility_name(estimator: LMEstimator, facility: Any) -> str | None:
    fitted = fitted_of(estimator)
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
    fitted = fitted_of(estimator).fit.statistics
    if abs(subjects - fitted.n_subjects) + abs(rows - fitted.n_rows) > 0.5:
        sizes = {
            "subjects": subjects,
            "rows": rows,
            "fitted_subjects": fitted.n_subjects,
            "fitted_rows": fitted.n_rows,
        }
        note(Message("report_of_other_data", **sizes))
