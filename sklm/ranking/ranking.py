"""Ranking facilities by what becomes of their people."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from sklm._typing import Ints, Table
from sklm.assessing.flags import flagged
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_choice, check_count, check_level, seed_from
from sklm.estimator.summary import Summary, p_value, render
from sklm.estimator.units import span_words
from sklm.exceptions import DataError, IdentificationWarning, nearest, warn
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.messages import Level, Message
from sklm.panel.inputs import Inputs
from sklm.panel.labels import answer_key, plain
from sklm.panel.tables import as_list
from sklm.ranking import verdicts
from sklm.ranking.cohort import BETTER, FIRST_EXIT, WORSE
from sklm.ranking.differences import errors_of
from sklm.ranking.intake import Intake, checked_horizon, follow_up, intake_of, usual_horizon
from sklm.ranking.schedules import flag_other_schedules, flag_short_follow_up
from sklm.ranking.standardisation import Standardisation
from sklm.scoring.comparison import facility_factor, flag_imposed_effects
from sklm.scoring.facilities import facility_frame
from sklm.scoring.ordered_states import require_order
from sklm.scoring.raw import whole_numbers
from sklm.selection.selector import winner_of

Standardize = Literal["direct", "indirect"]

# A horizon is far if it is this many times the longest follow-up.
_FAR = 2.0
# If more than this share end better, or worse, the ranking is cramped.
_NEAR_LIMIT = 0.85


@dataclass(frozen=True, eq=False, repr=False)
class FacilityRanking:
    """The result of `rank_facilities`.

    Attributes
    ----------
    table : DataFrame with one row per facility
        `n_subjects`. `better` and `worse`, the shares who would be better, and worse or gone for a bad reason.
        `net`, the first less the second. `expected`, the net of the same people on average over the
        facilities. `difference`, net less expected, with `_se`, `_low` and `_high`. `test_se`, its error if the
        facility were average. `p_value`, and `p_adjusted` for the number of facilities. `verdict`: "better",
        "worse" or "unclear". `rank` (1 is best), `rank_low` and `rank_high`. A facility that was left out has
        only `n_subjects`.
    exits : dict of DataFrame, by reason for leaving
        The `share` who would leave for it, and the columns from `difference` to `verdict`, which is "more",
        "fewer" or "unclear".
    reliability : float
        The share of the spread between facilities that is not noise.
    facility, horizon, bad_exits, standardize, level
        As used.
    traits : tuple of str
        The covariates that went with the facility.
    random : bool
        Whether the effects are shrunken, with posterior intervals.
    span : str or None
        In continuous time, the horizon in words.
    """

    table: pd.DataFrame
    exits: Mapping[Any, pd.DataFrame]
    reliability: float
    facility: str
    horizon: float
    bad_exits: tuple[Any, ...]
    standardize: Standardize
    level: float
    traits: tuple[str, ...]
    random: bool
    span: str | None = None

    @property
    def ahead(self) -> str:
        """The horizon in words."""
        return self.span or f"{self.horizon} more occasion{'' if self.horizon == 1 else 's'}"

    @property
    def ranking(self) -> pd.DataFrame:
        """`table`, best first."""
        return self.table.sort_values("rank", kind="stable")

    @property
    def has_errors(self) -> bool:
        """Whether the model had standard errors, so that there are intervals."""
        return bool(self.table["difference_se"].notna().any())

    @property
    def has_verdicts(self) -> bool:
        """Whether the facilities were tested, which takes standard errors and estimates that are not in doubt."""
        return bool(self.table["p_adjusted"].notna().any())

    def summary(self) -> Summary:
        """The ranking as text, per 100 subjects."""
        table = self.ranking.dropna(subset="rank")

        def per_100(name: str, form: str = "z.1f") -> "pd.Series[str]":
            return (100 * table[name]).map(lambda value: format(value, form))

        shown = {
            "rank": table["rank"].map("{:,.0f}".format),
            "subjects": table["n_subjects"].map("{:,.0f}".format),
        }
        shown |= {name: per_100(name) for name in ("better", "worse", "net")}
        shown["difference"] = per_100("difference", "+z.1f")
        notes = ["Net is better less worse. The difference is from the average facility."]
        if self.has_errors:
            shown[f"{100 * self.level:g}% interval"] = (
                per_100("difference_low") + " to " + per_100("difference_high")
            )
            could_be = table["rank_low"].map("{:.0f}-".format) + table["rank_high"].map("{:.0f}".format)
            shown = {"rank": shown["rank"], "could be": could_be} | shown
        if self.has_verdicts:
            shown |= {"adjusted p": table["p_adjusted"].map(p_value), "verdict": table["verdict"]}
            notes.append(f"{self.reliability:.0%} of the spread between facilities is not noise.")
            notes.append("Each interval stands alone. A verdict also allows for the number of facilities.")
        elif self.has_errors:
            notes.append("The estimates are in doubt, so no facility is tested.")
        if self.bad_exits:
            notes.append("Worse includes those who left for a bad reason.")
        if n_left_out := len(self.table) - len(table):
            notes.append(f"{n_left_out:,} of the {len(self.table):,} facilities were left out.")
        whose = "the same" if self.standardize == "direct" else "its own"
        title = f"Each {self.facility}, per 100 of {whose} subjects after {self.ahead}"
        return render(title, [("", pd.DataFrame(shown))], notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def rank_facilities(
    model: Any,
    facility: str | int,
    X: Table = None,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    horizon: float | None = None,
    bad_exits: Any = None,
    standardize: Standardize = "direct",
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    min_subjects: int = 0,
    random_state: Any = 0,
) -> FacilityRanking:
    """Rank facilities by the share of subjects who would be better, less the share worse or gone for a bad reason.

    The intake is the subjects of the given data at their first occasion: their states, as that occasion shows
    them, and their covariates, which then stay as they are. A covariate with one value in each facility, such as
    its ownership, goes with the facility.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted, with any transitions and at least one ordered item.
    facility : str
        A categorical transition covariate, or the `random_effects` column.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`. Without data, the intake is one subject with typical covariates.
    horizon : int or float, optional
        How many occasions after the first, or how long in the clock's unit. By default, the median for which
        subjects were followed.
    bad_exits : list, optional
        The reasons for leaving that count as worse; the others count as neither better nor worse. A lone reason
        is bad by default. Of several none is, with a warning.
    standardize : {"direct", "indirect"}, default="direct"
        One common intake for all facilities, or each facility's own, against what the average facility would
        have done with it.
    at : dict, optional
        Values at which to hold covariates for everyone, such as `{"gap": 90}`.
    level : float, default=0.95
        Of the intervals. The chance of any false verdict is at most 1 - level.
    min_subjects : int, default=0
        Facilities with fewer subjects stay out of the average and the ranks.
    random_state : int, default=0
        For the draws behind the rank intervals.

    Returns
    -------
    FacilityRanking

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> data = {"X": homes.X[["home"]], "y": homes.y, "groups": homes.groups}
    >>> model = sklm.M2Estimator(7, prior_scale=2.5, n_init=1).fit(**data)
    >>> ranking = sklm.rank_facilities(model, "home", **data)
    >>> ranking.ranking[["net", "difference", "verdict"]].head(3).round(2)
           net  difference  verdict
    home
    H07   0.15        0.18  unclear
    H06   0.13        0.15  unclear
    H04   0.04        0.06  unclear
    """
    check_level(level)
    check_choice("standardize", standardize, get_args(Standardize))
    check_count("min_subjects", min_subjects, 0)
    estimator = winner_of(model)
    fitted = fitted_of(estimator)
    horizon = None if horizon is None else checked_horizon(fitted, horizon)
    factor = facility_factor(fitted, facility)
    require_order(fitted.fit)
    flag_imposed_effects(fitted, factor.name)
    bad = bad_reasons(fitted.fit.spec.exit_reasons, bad_exits)
    has_data = X is not None or y is not None
    if not has_data and standardize == "indirect":
        raise DataError(Message("indirect_needs_data"))
    panel = panel_of(estimator, Inputs.gather(X, y, groups, time, sample_weight)) if has_data else None
    usual = usual_horizon(fitted, panel)
    horizon, clock = horizon or usual, fitted.fit.spec.clock
    intake = intake_of(fitted, factor.name, panel, at)
    codes = _compared(fitted, intake, np.array(factor.codes), min_subjects, standardize)
    _flag_doubts(fitted, horizon)
    if panel is not None:
        if clock is None:
            flag_other_schedules(panel, factor.name, codes)
        else:
            _flag_far_horizon(fitted, horizon, follow_up(panel).max() / clock.unit)
        flag_short_follow_up(
            panel, factor.name, codes, max(horizon, usual) * (1 if clock is None else clock.unit)
        )

    found = Standardisation(fitted, intake, codes, horizon, standardize == "direct")
    is_random, everyone = factor.name == fitted.fit.spec.random, facility_frame(fitted, factor.name)
    own, average = found.fates
    one_fate = np.eye(own.shape[1])
    is_exit = dict(zip(fitted.fit.spec.exit_reasons, one_fate[FIRST_EXIT:], strict=True))
    is_better, is_worse = one_fate[BETTER], sum((is_exit[reason] for reason in bad), one_fate[WORSE])
    worth = is_better - is_worse
    shares = {
        "better": own @ is_better,
        "worse": own @ is_worse,
        "net": own @ worth,
        "expected": average @ worth,
    }
    for way in ("better", "worse"):
        if shares[way].mean() > _NEAR_LIMIT:
            warn(Message("outcome_near_limit", share=shares[way].mean(), way=way))
    errors = errors_of(found, worth)
    table = pd.DataFrame(
        shares | verdicts.tested(found, worth, errors, level, ("better", "worse")), everyone.index[codes]
    )
    if not errors.known.all():
        levels = [Level(factor.name, plain(name)) for name in table.index[~errors.known]]
        warn(
            Message(
                "outcome_left_open", levels=levels, is_fixed=not is_random, **fitted.fit.spec.simplifications
            ),
            IdentificationWarning,
        )
    table = table.assign(
        **verdicts.ranked(table, is_random, level, np.random.default_rng(seed_from(random_state)))
    )
    exits = {
        reason: pd.DataFrame(
            {"share": own @ left}
            | verdicts.tested(found, left, errors_of(found, left), level, ("more", "fewer")),
            table.index,
        )
        for reason, left in is_exit.items()
    }
    _flag_habits(fitted, factor.name, table, level)
    whole = everyone.join(table)
    return FacilityRanking(
        table=whole.assign(
            **{name: whole_numbers(whole[name]) for name in ("rank", "rank_low", "rank_high")}
        ),
        exits=exits,
        reliability=verdicts.reliability(table[errors.known], is_random),
        facility=factor.name,
        horizon=horizon,
        bad_exits=bad,
        standardize=standardize,
        level=level,
        traits=tuple(intake.traits),
        random=is_random,
        span=None if clock is None else span_words(fitted, horizon),
    )


def bad_reasons(reasons: tuple[Any, ...], given: Any) -> tuple[Any, ...]:
    """The model's own labels for the reasons that count as worse."""
    if given is None:
        if len(reasons) > 1:
            warn(Message("which_exits_are_bad", reasons=reasons, example=reasons[:1]))
        return reasons if len(reasons) == 1 else ()
    known = {answer_key(reason): reason for reason in reasons}
    wanted = [answer_key(plain(reason)) for reason in as_list(given)]
    for reason in wanted:
        if reason not in known:
            raise DataError(Message("no_such_reason", given=reason, hint=nearest(reason, reasons)))
    return tuple(reason for key, reason in known.items() if key in wanted)


def _compared(fitted: Fitted, intake: Intake, codes: Ints, min_subjects: int, standardize: str) -> Ints:
    """Those of the facilities with effects on the moves that are large enough, and have an intake if they need one."""
    codes = codes[fitted.level_counts[intake.facility][codes] >= min_subjects]
    if standardize == "indirect":
        has_intake = np.isin(codes, intake.homes[intake.entry.weights > 0])
        if not has_intake.all():
            names = facility_frame(fitted, intake.facility).index[codes[~has_intake]]
            warn(Message("no_own_intake", levels=[Level(intake.facility, plain(name)) for name in names]))
        codes = codes[has_intake]
    if len(codes) < 2:
        raise DataError(
            Message(
                "too_few_to_rank",
                column=intake.facility,
                least=max(min_subjects, 1),
                is_limited=min_subjects > 1,
            )
        )
    return codes


def _flag_habits(fitted: Fitted, facility: str, table: pd.DataFrame, level: float) -> None:
    """The errors are never `widened` here: a habit that is too doubtful to flag can still be behind a verdict."""
    fit = fitted.fit
    if fit.spec.assessors is None or fit.spec.assessors.factor.name != facility:
        return
    flags = flagged(fit.model.shrunk, [(own.raw, own.errors) for own in fit.shrunken], level)
    unusual = {name for own in flags.values() for name in own.index[own["flag"] != ""]}
    if both := [
        Level(facility, plain(name)) for name in table.index[table["verdict"] != "unclear"] if name in unusual
    ]:
        warn(Message("verdict_despite_habits", levels=both))


def _flag_far_horizon(fitted: Fitted, horizon: float, longest: float) -> None:
    if horizon > _FAR * longest:
        spans = {"horizon": horizon, "longest": longest, "unit": 1.0}
        warn(
            Message(
                "horizon_past_follow_up", **{key: span_words(fitted, span, 5) for key, span in spans.items()}
            )
        )


def _flag_doubts(fitted: Fitted, horizon: float) -> None:
    fit = fitted.fit
    if fitted.uncertainty is None:
        is_small = fit.model.n_parameters <= MAX_PARAMETERS_WITH_ERRORS
        warn(Message("ranking_without_errors", is_small=is_small), IdentificationWarning)
    if not fitted.has_settled:
        warn(Message("verdicts_withheld"), IdentificationWarning)
    if fit.unseen_origins and horizon > 1:
        warn(Message("horizon_past_the_data", states=fit.unseen_origins), IdentificationWarning)
