"""Facility scores: Tables 8 and 9 of the paper, with rank intervals and adjusted p-values."""

from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import stats

from sklm._numbers import TINY, are_whole
from sklm._typing import Floats
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.settings import check_choice, check_count, check_level, seed_from
from sklm.exceptions import DataError, IdentificationWarning, nearest, warn
from sklm.inference.scores import Score
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.messages import Level, Message
from sklm.panel.labels import plain
from sklm.scoring.comparison import SUFFIXES, Comparison, facility_model, flag_imposed_effects, score_columns
from sklm.scoring.multiplicity import Adjustment, adjusted
from sklm.scoring.ordered_states import lack_of_order
from sklm.scoring.ranks import rank_columns
from sklm.scoring.raw import whole_numbers
from sklm.scoring.result import FacilityScores
from sklm.selection.selector import winner_of

Average = Literal["unweighted", "size"]

# A move hardly occurs if it has under this share of the events of the other direction.
_RARE = 0.05
# An average must be of at least this share of the facilities, or no verdict rests on it.
_ENOUGH_FOR_AN_AVERAGE = 0.5
_QUADRANTS = {(1, 1): 1, (-1, 1): 2, (-1, -1): 3, (1, -1): 4}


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
        Of the intervals.
    adjust : {"holm", "fdr"}, default="holm"
        Holm's adjustment, or Benjamini and Hochberg's, for the number of facilities.
    n_draws : int, default=2000
        With random effects, draws from the posterior for the rank intervals. With fixed effects those
        come from testing each facility against every other.
    random_state : int, default=0
        For those draws.

    Returns
    -------
    FacilityScores

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> data = {"X": homes.X[["home"]], "y": homes.y, "groups": homes.groups}
    >>> model = sklm.M2Estimator(7, prior_scale=2.5, n_init=1).fit(**data)
    >>> sklm.facility_scores(model, "home").ranking[["improvement", "worsening", "overall"]].head(3).round(1)
          improvement  worsening  overall
    home
    H07           2.0        0.9      1.0
    H06           2.0        1.0      1.0
    H04           0.1       -0.9      0.9
    """
    check_level(level)
    check_choice("adjust", adjust, get_args(Adjustment))
    check_count("n_draws", n_draws, 100)
    fitted = fitted_of(winner_of(model))
    name, scores = facility_model(fitted, facility)
    flag_imposed_effects(fitted, name)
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
    for title, found in score_columns(compared, level).items():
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
    ranks = rank_columns(table, vague, compared, level, n_draws, seed_from(random_state))
    if lack := lack_of_order(fitted.fit):
        warn(lack, IdentificationWarning)
        ranks[:] = table["overall_p_adjusted"] = np.nan
    else:
        _flag_rare_move(fitted, scores["overall"])
    if not fitted.has_settled:
        warn(Message("verdicts_withheld"), IdentificationWarning)
        table[[column for column in table if column.endswith(("_p", "_p_adjusted", "prob_better"))]] = np.nan
    for column, values in ranks.items():
        table[column] = whole_numbers(values)
    table["finite"] = table.index.isin(np.array(levels, dtype=object)[scores["overall"].eligible])
    if len(vague):
        warn(Message("vague_effects", levels=[Level(name, level) for level in vague]), IdentificationWarning)
    exits = tuple(title for title in scores if title.startswith("exit"))
    scale = "log-odds" if fitted.fit.spec.clock is None else "log rate ratios"
    return FacilityScores(table, name, reference, level, name == fitted.fit.spec.random, exits, scale)


def facility_frame(fitted: Fitted, name: str) -> pd.DataFrame:
    """A row for every facility seen in `fit`, with its number of subjects."""
    levels = next(covariate.levels for covariate in fitted.schema.covariates if covariate.name == name)
    counts = fitted.level_counts[name]
    counts = counts.astype(np.int64) if are_whole(counts) else counts
    return pd.DataFrame({"n_subjects": counts}, pd.Index(list(levels or ()), name=name))


def _reference(fitted: Fitted, score: Score, reference: Any, strict: bool) -> Floats:
    factor = score.factor
    if reference == "unweighted":
        return score.unweighted
    if reference == "size":
        sizes = fitted.level_counts[factor.name][list(factor.codes)] * score.eligible
        return np.asarray(sizes / max(sizes.sum(), TINY))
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
    improving, worsening = (fitted.fit.statistics.events[own.positions].sum() for _, own in overall.terms)
    if min(improving, worsening) < _RARE * max(improving, worsening):
        move = "improvement" if improving < worsening else "worsening"
        warn(Message("overall_rests_on_rare_move", move=move), IdentificationWarning)


def _cautious_p(table: pd.DataFrame, title: str) -> Floats:
    """Far in its tail, the chi-squared test overstates the evidence of no events, so use their plain chance."""
    chance = np.maximum(np.exp(-(table[f"{title}_z"] ** 2) / 2), table[f"{title}_p"])
    return np.asarray(chance.where(np.isinf(table[title]), table[f"{title}_p"]))
