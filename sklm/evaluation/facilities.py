"""Facility scores: Tables 8 and 9 of the paper, with rank intervals and adjusted p-values."""

from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Floats
from sklm.estimator.settings import check_choice, check_count, check_level, seed_from
from sklm.estimator.summary import Summary, p_value, render
from sklm.estimator.training import Fitted
from sklm.evaluation.comparison import SUFFIXES, Comparison, facility_model
from sklm.evaluation.multiplicity import Adjustment, adjusted
from sklm.evaluation.ordered_states import lack_of_order
from sklm.evaluation.ranks import comparison_level, confidence_ranks, posterior_ranks, ranks_of
from sklm.evaluation.raw import whole_numbers
from sklm.exceptions import DataError, IdentificationWarning, nearest, warn
from sklm.inference.scores import Score
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.messages import Level, Message
from sklm.panel.labels import plain
from sklm.selection.selector import winner_of

Average = Literal["unweighted", "size"]

_MOST_FOR_A_MATRIX = 5_000
# A move hardly occurs if it has under this share of the events of the other direction.
_RARE = 0.05
# An average must be of at least this share of the facilities, or no verdict rests on it.
_ENOUGH_FOR_AN_AVERAGE = 0.5
_QUADRANTS = {(1, 1): 1, (-1, 1): 2, (-1, -1): 3, (1, -1): 4}


@dataclass(frozen=True, eq=False, repr=False)
class FacilityScores:
    """The result of `facility_scores`.

    Attributes
    ----------
    table : DataFrame with one row per facility
        `n_subjects`. `improvement`, `worsening` and `overall` (their difference; higher is better), each
        with `_se`, `_z`, `_p`, `_low` and `_high`. `overall_p_adjusted`. `correlation`, between the errors
        of the first two. `quadrant` as in Figure 2, where 4 is better on both counts and 2 worse on both.
        `rank` (1 is best), `rank_low` and `rank_high`. `finite`. With random effects, `prob_better`. With
        exits, the same columns for each name in `exits`; higher means more likely to leave.
    facility : str
    reference : "unweighted", "size" or a facility
    level : float
    random : bool
        Whether the scores are shrunken posterior means, with posterior intervals.
    exits : tuple of str
        The exit scores' columns: "exit", or "exit[death]" and so on.
    """

    table: pd.DataFrame
    facility: str
    reference: Any
    level: float
    random: bool
    exits: tuple[str, ...]

    @property
    def ranking(self) -> pd.DataFrame:
        """`table`, best first."""
        return self.table.sort_values("rank", kind="stable")

    def beats(self, facility: Any) -> list[Any]:
        """The facilities that this one surely beats: it has a higher improvement and a lower worsening score.

        This is the paper's partial order. It holds however the two scores are weighed, but it compares
        estimates and is no test.
        """
        if facility not in self.table.index:
            raise DataError(
                Message("no_such_facility", name=str(facility), hint=nearest(facility, self.table.index))
            )
        return list(self.table.index[self._beaten(self.table[self.table.index == facility])[0]])

    @property
    def dominance(self) -> pd.DataFrame:
        """The partial order as a square table: True where the row's facility `beats` the column's."""
        if len(self.table) > _MOST_FOR_A_MATRIX:
            raise DataError(Message("too_many_pairs", n=len(self.table)))
        return pd.DataFrame(self._beaten(self.table), self.table.index, self.table.index)

    def _beaten(self, rows: pd.DataFrame) -> Floats:
        improves, worsens = (rows[name].to_numpy()[:, None] for name in ("improvement", "worsening"))
        return np.asarray(
            (improves > self.table["improvement"].to_numpy()) & (worsens < self.table["worsening"].to_numpy())
        )

    def summary(self) -> Summary:
        """The ranking as text, with an infinite score shown as its bound."""
        ranking, percent = self.ranking, f"{100 * self.level:g}%"
        shown = {
            "rank": ranking["rank"].map(lambda rank: "" if pd.isna(rank) else f"{rank:.0f}"),
            "could be": _span(ranking["rank_low"], ranking["rank_high"], "{:.0f}-{:.0f}"),
            "subjects": ranking["n_subjects"].map("{:,.0f}".format),
            **{name: _score_text(ranking, name) for name in ("improvement", "worsening", "overall")},
            f"{percent} interval": _span(ranking["overall_low"], ranking["overall_high"], "{:.2f} to {:.2f}"),
        }
        if self.random:
            shown["P(better)"] = ranking["prob_better"].map("{:.3f}".format)
        else:
            shown["adjusted p"] = ranking["overall_p_adjusted"].map(p_value)
        for name in self.exits:
            unusual = ranking[f"{name}_p_adjusted"] < 1 - self.level
            shown[name] = _score_text(ranking, name) + unusual.map({True: "*", False: " "})
        against = {"unweighted": "the unweighted average", "size": "the average weighted by size"}
        notes = ["Scores are log-odds. Overall is improvement minus worsening, so higher is better."]
        notes += ["A score shown as < or > has no finite estimate; the number is its bound."] * bool(
            np.isinf(ranking[["improvement", "worsening"]]).any(axis=None)
        )
        notes += [
            "The rank leaves exits out. * marks an exit score that is unusual after adjustment."
        ] * bool(self.exits)
        kind = "Shrunken scores" if self.random else "Scores"
        title = f"{kind} of {self.facility}, against {against.get(self.reference, self.reference)}"
        return render(title, [("", pd.DataFrame(shown))], notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _span(low: pd.Series, high: pd.Series, form: str) -> list[str]:
    return ["" if pd.isna(a) or pd.isna(b) else form.format(a, b) for a, b in zip(low, high, strict=True)]


def _score_text(table: pd.DataFrame, name: str) -> pd.Series:
    cells = zip(table[name], table[f"{name}_low"], table[f"{name}_high"], strict=True)
    return pd.Series([score_text(*cell) for cell in cells], table.index)


def score_text(score: float, low: float, high: float) -> str:
    """A score to two decimals, or its bound if it is infinite."""
    if np.isfinite(score):
        return f"{score:.2f}"
    return f"< {high:.2f}" if np.isfinite(high) else f"> {low:.2f}" if np.isfinite(low) else "unknown"


def facility_scores(
    model: Any,
    facility: str | int,
    reference: Any = "unweighted",
    *,
    level: float = 0.95,
    adjust: Adjustment = "holm",
    n_draws: int = 2000,
    random_state: Any = 0,
) -> FacilityScores:
    """Compare facilities by their effects on improving and on worsening, as the paper does.

    `overall` weighs a move that hardly occurs as much as a common one, and leaves out exits. To rank, prefer
    `rank_facilities`.

    A facility with an infinite effect has `finite=False` and stays out of the reference. Its score is ±inf,
    and the finite end of its interval and its test come from the profile likelihood. A score that the data
    leave open is NaN. Such a facility has no rank, and nor has one whose bound rules out no place.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted, with "M2" or "parallel" transitions or with two states.
    facility : str
        A categorical transition covariate, or the `random_effects` column.
    reference : "unweighted", "size" or a facility, default="unweighted"
        What the scores are measured from. It changes no difference between facilities, and no rank.
    level : float, default=0.95
    adjust : {"holm", "fdr"}, default="holm"
        Holm's adjustment, or Benjamini and Hochberg's, for the number of facilities.
    n_draws : int, default=2000
        With random effects, draws from the posterior for the rank intervals. With fixed effects those
        come from testing each facility against every other.
    random_state : default=0

    Returns
    -------
    FacilityScores
    """
    check_level(level)
    check_choice("adjust", adjust, get_args(Adjustment))
    check_count("n_draws", n_draws, 100)
    fitted = winner_of(model)._fitted
    name, scores = facility_model(fitted, facility)
    if fitted.uncertainty is None:
        warn(
            Message(
                "ranking_without_errors", is_small=fitted.fit.model.n_parameters <= MAX_PARAMETERS_WITH_ERRORS
            ),
            IdentificationWarning,
        )
    compared = {
        title: Comparison.of(
            fitted, title, score, _reference(fitted, score, reference, strict=title == "overall")
        )
        for title, score in scores.items()
    }
    table = facility_frame(fitted, name)
    for title, found in _inference(compared, level).items():
        columns = {title + SUFFIXES[key]: values for key, values in found.items()}
        if reference in get_args(Average):
            _blank_thin_average(fitted, columns, title, scores[title])
        table = table.join(pd.DataFrame(columns, list(scores[title].factor.levels)))
        if title not in ("improvement", "worsening"):
            table[f"{title}_p_adjusted"] = adjusted(_cautious_p(table, title), adjust)
    levels = list(scores["overall"].factor.levels)
    covariance = pd.Series(compared["improvement"].covariances(compared["worsening"]), levels)
    table["correlation"] = (
        covariance / (table["improvement_se"] * table["worsening_se"]).replace(0, np.nan)
    ).clip(-1, 1)
    if name == fitted.fit.spec.random:
        table["prob_better"] = stats.norm.cdf(table["overall_z"])
    improves, worsens = (
        np.sign(table[title].round(9)).replace(0, np.nan) for title in ("improvement", "worsening")
    )
    quadrants = [_QUADRANTS.get(signs, np.nan) for signs in zip(improves, worsens, strict=True)]
    table["quadrant"] = whole_numbers(pd.Series(quadrants, table.index, float))
    vague = np.array(levels, dtype=object)[scores["overall"].finite & ~scores["overall"].eligible]
    ranks = ranks_of(table.drop(index=vague)).reindex(table.index)
    if lack := lack_of_order(fitted.fit):
        warn(lack, IdentificationWarning)
        ranks[:] = table["overall_p_adjusted"] = np.nan
    else:
        _flag_rare_move(fitted, scores["overall"])
    low, high = (
        pd.Series(end, levels) for end in _rank_intervals(compared, level, n_draws, seed_from(random_state))
    )
    table["rank"] = whole_numbers(ranks)
    table["rank_low"] = whole_numbers(np.minimum(low.reindex(table.index), ranks))
    table["rank_high"] = whole_numbers(np.maximum(high.reindex(table.index), ranks))
    table["finite"] = table.index.isin(np.array(levels, dtype=object)[scores["overall"].eligible])
    if len(vague):
        warn(Message("vague_effects", levels=[Level(name, level) for level in vague]), IdentificationWarning)
    exits = tuple(title for title in scores if title.startswith("exit"))
    return FacilityScores(table, name, reference, level, name == fitted.fit.spec.random, exits)


def facility_frame(fitted: Fitted, name: str) -> pd.DataFrame:
    """A row for every facility seen in `fit`, with its number of subjects."""
    levels = next(covariate.levels for covariate in fitted.schema.covariates if covariate.name == name)
    counts = fitted.level_counts[name]
    counts = counts.astype(np.int64) if np.array_equal(counts, counts.round()) else counts
    return pd.DataFrame({"n_subjects": counts}, pd.Index(list(levels or ()), name=name))


def _reference(fitted: Fitted, score: Score, reference: Any, strict: bool) -> Floats:
    factor = score.factor
    if reference == "unweighted":
        return score.unweighted
    if reference == "size":
        sizes = fitted.level_counts[factor.name][list(factor.codes)] * score.eligible
        return np.asarray(sizes / max(sizes.sum(), 1e-300))
    weights = np.array([str(level) == str(plain(reference)) for level in factor.levels], dtype=np.float64)
    if strict and not weights.any():
        hint = nearest(reference, factor.levels)
        raise DataError(Message("no_such_reference", column=factor.name, given=str(reference), hint=hint))
    if strict and not weights @ score.eligible:
        raise DataError(
            Message("infinite_reference", given=str(reference), **fitted.fit.spec.simplifications)
        )
    return weights


def _blank_thin_average(fitted: Fitted, columns: dict[str, Floats], title: str, score: Score) -> None:
    """An average of a few facilities supports no test. Of one, it is that facility, whose zero has no interval."""
    n, n_all = int(score.eligible.sum()), len(score.eligible)
    if n == 0 or (n > 1 and n >= _ENOUGH_FOR_AN_AVERAGE * n_all):
        return
    for suffix in ("_z", "_p"):
        columns[title + suffix][:] = np.nan
    for suffix in ("_se", "_low", "_high") if n == 1 else ():
        columns[title + suffix][score.eligible] = np.nan
    if title not in ("improvement", "worsening"):
        facts = {"score": title, "n": n, "n_all": n_all, **fitted.fit.spec.simplifications}
        warn(Message("thin_average", **facts), IdentificationWarning)


def _flag_rare_move(fitted: Fitted, overall: Score) -> None:
    improving, worsening = (fitted.fit.description.events[own.positions].sum() for _, own in overall.terms)
    if min(improving, worsening) < _RARE * max(improving, worsening):
        move = "improvement" if improving < worsening else "worsening"
        warn(Message("overall_rests_on_rare_move", move=move), IdentificationWarning)


def _inference(compared: dict[str, Comparison], level: float) -> dict[str, dict[str, Floats]]:
    """Each score's columns. Where both effects are infinite the same way, their bounds add up to a cautious one."""
    found = {title: comparison.columns(level) for title, comparison in compared.items()}
    improves, worsens, overall = (found[title] for title in ("improvement", "worsening", "overall"))
    unknown = np.isnan(improves["estimate"]) | np.isnan(worsens["estimate"])
    for key, value in {
        "estimate": np.nan,
        "z": np.nan,
        "p_value": np.nan,
        "ci_low": -np.inf,
        "ci_high": np.inf,
    }.items():
        overall[key][unknown] = value
    both = np.isinf(improves["estimate"]) & np.isinf(worsens["estimate"]) & np.isinf(overall["estimate"])
    overall["ci_low"][both] = improves["ci_low"][both] - worsens["ci_high"][both]
    overall["ci_high"][both] = improves["ci_high"][both] - worsens["ci_low"][both]
    return found


def _cautious_p(table: pd.DataFrame, title: str) -> Floats:
    """Far in its tail, the chi-squared test overstates the evidence of no events, so use their plain chance."""
    chance = np.maximum(np.exp(-(table[f"{title}_z"] ** 2) / 2), table[f"{title}_p"])
    return np.asarray(chance.where(np.isinf(table[title]), table[f"{title}_p"]))


def _rank_intervals(compared: dict[str, Comparison], level: float, n_draws: int, seed: int) -> Floats:
    """(2, levels). They are found against the unweighted average, so that the reference cannot matter."""
    centred = {title: replace(own, weights=own.score.unweighted) for title, own in compared.items()}
    overall, fitted = centred["overall"], centred["overall"].fitted
    if fitted.uncertainty is None:
        return np.full((2, len(overall.weights)), np.nan)
    if overall.score.factor.name == fitted.fit.spec.random:
        return posterior_ranks(overall, level, n_draws, np.random.default_rng(seed))
    level = comparison_level(level, len(overall.weights))
    return confidence_ranks(overall, _inference(centred, level)["overall"], level)
