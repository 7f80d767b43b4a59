"""Standardised outcomes: what would become of one common case mix in each facility's care."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats, Table
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_count, check_level, seed_from
from sklm.exceptions import IdentificationWarning, warn
from sklm.inference.scores import Score
from sklm.limits import MAX_HORIZON
from sklm.panel.inputs import Inputs
from sklm.ranking.cohort import EXACT, FIRST_EXIT, ROUGH, WORSE, Cohort
from sklm.ranking.intake import checked_horizon, intake_of
from sklm.ranking.standardisation import cohort_of
from sklm.scoring.comparison import Comparison, facility_model
from sklm.scoring.facilities import facility_frame
from sklm.scoring.ordered_states import lack_of_order
from sklm.selection.selector import winner_of

_DRAWS_AT_A_TIME = 100
# How many times as much a matrix exponential costs as a few steps.
_DEARER = 5


def standardized_outcomes(
    model: Any,
    facility: str | int,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    n_occasions: int = 4,
    horizon: float | None = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The share of one case mix that would be better, the same, worse or gone in each facility's care.

    The case mix is the subjects of the given data at their first occasion: their states, as that
    occasion shows them, and their covariates, which then stay as they are. A numeric covariate that is
    missing on every first row, such as the time gap, is held at its mean in `fit`. One with a single value in
    each facility, such as its ownership, goes with the facility.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        As for `facility_scores`.
    facility : str
        A categorical transition covariate, or the `random_effects` column.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`.
    n_occasions : int, default=4
        How many occasions after the first. In continuous time, how many of the usual gaps.
    horizon : int or float, optional
        In place of `n_occasions`, as for `rank_facilities`.
    at : dict, optional
        Values at which to hold covariates for everyone, such as `{"gap": 90}`.
    level, n_draws, random_state
        The intervals come from this many draws of the parameters, with the case mix held fixed.

    Returns
    -------
    DataFrame with one row per facility
        `n_subjects`, and the shares `better`, `same`, `worse`, `gone` and `worse_or_gone`, each with `_low`
        and `_high`. With several reasons for leaving, also `gone[death]` and so on.

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> data = {"X": homes.X[["home"]], "y": homes.y, "groups": homes.groups}
    >>> model = sklm.M2Estimator(7, prior_scale=2.5, n_init=1).fit(**data)
    >>> sklm.standardized_outcomes(model, "home", **data)[["better", "same", "worse"]].head(3).round(2)
          better  same  worse
    home
    H01     0.06  0.87   0.07
    H02     0.03  0.82   0.16
    H03     0.07  0.80   0.13
    """
    check_level(level)
    check_count("n_occasions", n_occasions, 1, MAX_HORIZON)
    check_count("n_draws", n_draws, 100)
    estimator = winner_of(model)
    fitted, fit = fitted_of(estimator), fitted_of(estimator).fit
    name, scores = facility_model(fitted, facility)
    panel = panel_of(estimator, Inputs.gather(X, y, groups, time, sample_weight))
    intake, factor = intake_of(fitted, name, panel, at), scores["overall"].factor
    if lack := lack_of_order(fit):
        warn(lack, IdentificationWarning)

    clock = fit.spec.clock
    span = (
        n_occasions * (1 if clock is None else clock.gap)
        if horizon is None
        else checked_horizon(fitted, horizon)
    )

    def cohort(budget: int) -> Cohort:
        return cohort_of(fitted, intake, np.array(factor.codes), span, budget)

    estimates = _shares(cohort(EXACT), fit.params)
    ends = np.full((2, *estimates.shape), np.nan)
    if fitted.uncertainty is not None:
        rough, rng = (
            cohort(ROUGH if clock is None else ROUGH // _DEARER),
            np.random.default_rng(seed_from(random_state)),
        )
        draws = np.empty((n_draws, *estimates.shape), dtype=np.float32)
        for start in range(0, n_draws, _DRAWS_AT_A_TIME):
            params = _plausible_parameters(fitted, scores, min(_DRAWS_AT_A_TIME, n_draws - start), rng)
            draws[start : start + len(params)] = [_shares(rough, row) for row in params]
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, overwrite_input=True)
        ends = (ends + estimates - _shares(rough, fit.params)).clip(0, 1)
        ends = np.array([np.minimum(ends[0], estimates), np.maximum(ends[1], estimates)])

    reasons = (
        [block.replace("exit", "gone", 1) for block in fit.model.exits.reasons] if fit.model.exits else []
    )
    titles = ["better", "same", "worse", "gone", "worse_or_gone", *(reasons if len(reasons) > 1 else ())]
    columns = {
        title + suffix: values[:, j]
        for j, title in enumerate(titles)
        for suffix, values in (("", estimates), ("_low", ends[0]), ("_high", ends[1]))
    }
    table = pd.DataFrame(columns, list(factor.levels))
    for title, score in scores.items():
        unknown = np.isnan(Comparison.of(fitted, title, score, score.unweighted).signs) & (title != "overall")
        table[table.index.isin(np.array(score.factor.levels, dtype=object)[unknown])] = np.nan
    return facility_frame(fitted, name).join(table)


def _shares(cohort: Cohort, params: Floats) -> Floats:
    """(facilities, better, same, worse, gone, worse or gone, and then each reason)."""
    fates = cohort.by_facility(params)
    gone = fates[:, FIRST_EXIT:].sum(axis=1)
    return np.column_stack([fates[:, :FIRST_EXIT], gone, fates[:, WORSE] + gone, fates[:, FIRST_EXIT:]])


def _plausible_parameters(
    fitted: Fitted, scores: dict[str, Score], n: int, rng: np.random.Generator
) -> Floats:
    """Normal draws, (n, parameters), with each infinite facility effect drawn from its profile instead."""
    assert fitted.uncertainty is not None
    params = fitted.fit.params[:, None] + fitted.uncertainty.covariance.draw(n, rng)
    for title, score in scores.items():
        comparison = Comparison.of(fitted, title, score, score.unweighted)
        if len(score.terms) == 1 and comparison.profiles:
            positions, infinite = score.terms[0][1].positions, list(comparison.profiles)
            drawn = comparison.draws(params, rng)[infinite].clip(-25, 25)
            params[positions[infinite]] = score.unweighted @ params[positions] + drawn
    return np.ascontiguousarray(params.T)
