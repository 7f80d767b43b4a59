"""Facilities' ranks, and how far they could be from the true ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from sklm._typing import Floats, Ints, Labels
from sklm.scoring.comparison import Comparison, score_columns

_DRAWS, _DRAWS_AT_A_TIME = 2000, 200
# Standard deviations that the facilities' true net outcomes could have.
_SPREADS = np.geomspace(1e-4, 1, 200)
_PAIRS_AT_A_TIME = 4_000_000


def ranks_of(table: pd.DataFrame) -> pd.Series:
    """1 for the highest score. Infinite scores come first or last, and among themselves go by their bounds."""
    overall = table["overall"].round(9)
    finite = overall[np.isfinite(overall)]
    # No events among a handful of subjects are no ground for calling a facility the worst, or the best.
    open_ended = (table["overall_low"] < finite.min()) & (table["overall_high"] > finite.max())
    bounded = np.isfinite(table["overall_low"]) | np.isfinite(table["overall_high"])
    overall = overall.mask(np.isinf(overall) & open_ended & bounded)
    above = 1e6 + table["overall_low"].clip(-1e3, 1e3)
    below = -1e6 + table["overall_high"].clip(-1e3, 1e3)
    return (
        overall.mask(overall == np.inf, above)
        .mask(overall == -np.inf, below)
        .rank(method="min", ascending=False)
    )


def comparison_level(level: float, n_ranked: int) -> float:
    """The level for each of a facility's comparisons with the others, so that all hold at once (Šidák)."""
    return float(level ** (1 / max(n_ranked - 1, 1)))


def confidence_ranks(overall: Comparison, columns: dict[str, Floats], level: float) -> Floats:
    """For fixed effects: the ranks that remain once those significantly better and worse are counted.

    Ranking simulated scores would not do here. The estimates are already more spread out than the truth,
    so the imprecise facilities would crowd the ends. `columns` are the scores at the comparisons' `level`.
    """
    assert overall.fitted.uncertainty is not None
    covariance, contrasts = overall.fitted.uncertainty.covariance, overall.contrasts
    scores, finite = columns["estimate"], np.isfinite(columns["estimate"])
    variances, critical = covariance.variances(contrasts), stats.norm.ppf((1 + level) / 2)
    n_better, n_worse = np.zeros((2, len(scores)))
    for rows in np.array_split(np.arange(len(scores)), len(scores) ** 2 // _PAIRS_AT_A_TIME + 1):
        errors = np.sqrt(
            np.abs(variances[rows, None] + variances - 2 * covariance.between(contrasts[rows], contrasts))
        )
        with np.errstate(invalid="ignore"):
            is_ahead = scores[rows, None] - scores > critical * errors
        # An infinite score has a bound and no error, so it differs from another if their intervals do not meet.
        beats = np.where(
            finite[rows, None] & finite, is_ahead, columns["ci_low"][rows, None] > columns["ci_high"]
        )
        n_better += beats.sum(axis=0)
        n_worse[rows] = beats.sum(axis=1)
    return np.array([1 + n_better, len(scores) - n_worse])


def posterior_ranks(overall: Comparison, level: float, n_draws: int, rng: np.random.Generator) -> Floats:
    """For random effects: the central range of each rank over draws from the scores' joint posterior."""
    fit, uncertainty = overall.fitted.fit, overall.fitted.uncertainty
    assert uncertainty is not None

    def draw(n: int) -> Floats:
        return overall.draws(fit.params[:, None] + uncertainty.covariance.draw(n, rng), rng)

    tail = int(n_draws * (1 - level) / 2)
    return _drawn_ranks(draw, len(overall.weights), n_draws, rng)[:, [tail, -1 - tail]].T.astype(np.float64)


def plausible_ranks(
    values: Floats, errors: Floats, is_shrunken: bool, level: float, rng: np.random.Generator
) -> Floats:
    """(2, facilities): the shortest likely range of each rank, from differences and their errors.

    Estimates that are not shrunken are more spread out than the truth, so the imprecise ones would crowd the
    ends. They are first taken as draws from a normal distribution, over all the spreads that the data allow.
    The ranges then hold at `level` on average over the facilities.
    """
    # Differences from their own average vary less than the estimates behind them.
    variances = np.maximum(errors**2 * len(values) / (len(values) - 1), np.finfo(float).eps)[:, None]

    def as_they_are(n: int) -> Floats:
        return np.asarray(values[:, None] + np.sqrt(variances) * rng.standard_normal((len(values), n)))

    draw = as_they_are if is_shrunken else _shrinking(values, variances, rng)
    ranks, n_outside = _drawn_ranks(draw, len(values), _DRAWS, rng), int(_DRAWS * (1 - level))
    own = stats.rankdata(-values)[:, None]
    low, high = ranks[:, : n_outside + 1], ranks[:, _DRAWS - n_outside - 1 :]
    # Of the ranges that are as short, the one most evenly between the tails.
    unevenness = np.abs(np.linspace(-0.1, 0.1, n_outside + 1))
    chosen = (np.maximum(high, own) - np.minimum(low, own) + unevenness).argmin(axis=1)
    return np.array([end[np.arange(len(values)), chosen] for end in (low, high)], dtype=np.float64)


def _shrinking(values: Floats, variances: Floats, rng: np.random.Generator) -> Callable[[int], Floats]:
    """A way to draw the true values, if they come from a normal distribution of unknown mean and spread."""
    totals = variances + _SPREADS**2
    precisions = (1 / totals).sum(axis=0)
    means = (values @ (1 / totals)) / precisions
    logs = (
        -(np.log(totals) + (values[:, None] - means) ** 2 / totals).sum(axis=0) / 2 - np.log(precisions) / 2
    )
    # The spreads are even in their logarithm, and the prior is flat in the spread itself.
    chances = special.softmax(logs + np.log(_SPREADS))

    def draw(n: int) -> Floats:
        noise = rng.standard_normal((len(values), n))
        which = rng.choice(len(_SPREADS), n, p=chances)
        mean = means[which] + rng.standard_normal(n) / np.sqrt(precisions[which])
        trust = _SPREADS[which] ** 2 / totals[:, which]
        return np.asarray(trust * (values[:, None] - mean) + np.sqrt(trust * variances) * noise)

    return draw


def _drawn_ranks(draw: Callable[[int], Floats], n: int, n_draws: int, rng: np.random.Generator) -> Ints:
    """(facilities, draws), each row sorted."""
    ranks = np.empty((n, n_draws), dtype=np.int32)
    for start in range(0, n_draws, _DRAWS_AT_A_TIME):
        batch = ranks[:, start : start + _DRAWS_AT_A_TIME]
        values = draw(batch.shape[1])
        # The noise is far below any real difference, and settles ties at random.
        order = np.argsort(np.ascontiguousarray((-values - 1e-9 * rng.random(batch.shape)).T))
        places = np.empty(order.shape, dtype=np.int32)
        np.put_along_axis(places, order, np.arange(1, n + 1)[None], axis=1)
        batch[:] = places.T
    ranks.sort(axis=1)
    return ranks


def rank_columns(
    table: pd.DataFrame, vague: Labels, compared: dict[str, Comparison], level: float, n_draws: int, seed: int
) -> pd.DataFrame:
    """Each facility's rank, within its interval. Those with `vague` scores have none."""
    ranks = ranks_of(table.drop(index=vague)).reindex(table.index).astype(float)
    levels = list(compared["overall"].score.factor.levels)
    low, high = (
        pd.Series(end, levels).reindex(table.index) for end in _rank_intervals(compared, level, n_draws, seed)
    )
    return pd.DataFrame(
        {"rank": ranks, "rank_low": np.minimum(low, ranks), "rank_high": np.maximum(high, ranks)}
    )


def _rank_intervals(compared: dict[str, Comparison], level: float, n_draws: int, seed: int) -> Floats:
    """(2, levels). They are found against the unweighted average, so that the reference cannot matter."""
    centred = {title: replace(own, weights=own.score.unweighted) for title, own in compared.items()}
    overall, fitted = centred["overall"], centred["overall"].fitted
    if fitted.uncertainty is None:
        return np.full((2, len(overall.weights)), np.nan)
    if overall.score.factor.name == fitted.fit.spec.random:
        return posterior_ranks(overall, level, n_draws, np.random.default_rng(seed))
    level = comparison_level(level, len(overall.weights))
    return confidence_ranks(overall, score_columns(centred, level)["overall"], level)
