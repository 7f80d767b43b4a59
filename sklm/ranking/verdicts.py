"""From differences and their errors to intervals, verdicts and ranks."""

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Floats
from sklm.ranking.differences import Errors
from sklm.ranking.standardisation import Standardisation
from sklm.scoring.multiplicity import adjusted
from sklm.scoring.ranks import plausible_ranks

# Differences that agree to this many decimals are tied.
_DECIMALS = 9


def tested(
    found: Standardisation, worth: Floats, spread: Errors, level: float, words: tuple[str, str]
) -> dict[str, Floats]:
    """The columns from `difference` to `verdict`. `words` are the verdicts above and below the average."""
    differences, errors, test_errors = found.differences(worth), spread.own, spread.test
    z, average = stats.norm.ppf((1 + level) / 2), found.fates[1] @ worth
    inwards, outwards = _reach_towards_average(np.abs(differences), errors, test_errors, z), z * errors
    down, up = np.where(differences > 0, [inwards, outwards], [outwards, inwards])
    p_values = 2 * stats.norm.sf(
        np.abs(differences.round(_DECIMALS)) / np.maximum(test_errors, 10.0**-_DECIMALS)
    )
    if not found.fitted.has_settled:
        p_values = p_values * np.nan
    # Two facilities on one intake make one comparison.
    p_adjusted = p_values if len(errors) == 2 and found.is_direct else adjusted(p_values, "holm")
    return {
        "difference": differences,
        "difference_se": errors,
        "difference_low": np.maximum(differences - down, worth.min() - average),
        "difference_high": np.minimum(differences + up, worth.max() - average),
        "test_se": test_errors,
        "p_value": p_values,
        "p_adjusted": p_adjusted,
        "verdict": np.where(p_adjusted < 1 - level, np.where(differences > 0, *words), "unclear"),
    }


def _reach_towards_average(distances: Floats, errors: Floats, test_errors: Floats, z: float) -> Floats:
    """As in Wilson's interval, the variance changes on the way, so that 0 is left out just if the test rejects it."""
    growth = z**2 * (test_errors**2 - errors**2) / np.maximum(distances, 10.0**-_DECIMALS) / 2
    return np.asarray(np.minimum(growth + np.hypot(growth, z * errors), z * test_errors))


def ranked(
    table: pd.DataFrame, is_random: bool, level: float, rng: np.random.Generator
) -> dict[str, pd.Series]:
    ranks = table["difference"].round(_DECIMALS).rank(method="min", ascending=False)
    low = high = ranks * np.nan
    if table["difference_se"].notna().all():
        values, widths = table["difference"].to_numpy(), table["difference_high"] - table["difference_low"]
        errors = np.maximum(widths / 2 / stats.norm.ppf((1 + level) / 2), table["difference_se"]).to_numpy()
        low, high = plausible_ranks(values, errors, is_random, level, rng)
        # One that is clearly better than average stands above all that are clearly worse, and is not last.
        is_better, is_worse = (table["verdict"] == word for word in ("better", "worse"))
        high = np.where(is_better, np.minimum(high, len(table) - max(is_worse.sum(), 1)), high)
        low = np.where(is_worse, np.maximum(low, 1 + max(is_better.sum(), 1)), low)
    return {"rank": ranks, "rank_low": np.minimum(low, ranks), "rank_high": np.maximum(high, ranks)}


def reliability(table: pd.DataFrame, is_random: bool) -> float:
    """Shrunken estimates spread less than the truth, by their error variance, and others more."""
    if len(table) < 2:
        return 0.0
    spread, noise = (
        float(table["difference"].var(ddof=0)),
        float(np.mean(table["difference_se"].to_numpy() ** 2)),
    )
    signal = spread if is_random else max(spread - noise, 0.0)
    return signal / (signal + noise) if noise else np.nan
