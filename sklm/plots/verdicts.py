"""Which facilities clearly differ from the reference: one rule for all the figures of the paper's scores."""

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Ints
from sklm.scoring.result import FacilityScores

# A posterior standard deviation below this comes from a variance estimated at zero: its z is rounding error.
NO_SPREAD = 1e-3


def verdicts(scores: FacilityScores, score: str = "overall") -> Ints:
    """+1 or -1 where a score is clearly above or below the reference, and otherwise 0.

    Fixed effects go by the adjusted p-value. Random effects are taken from the surest down, while their
    chances of lying on the other side add up to at most (1 - level) / 2. That sum bounds the posterior
    probability that any one named is on the wrong side, however many are compared.
    """
    table, alpha = scores.table, 1 - scores.level
    if not scores.has_verdicts:
        return np.zeros(len(table), dtype=np.int64)
    z = table[f"{score}_z"].to_numpy(dtype=float)
    if scores.random:
        doubt = np.where(table[f"{score}_se"] > NO_SPREAD, stats.norm.sf(np.abs(z)), np.nan)
        order, clear = np.argsort(doubt), np.zeros(len(z), dtype=bool)
        clear[order] = np.cumsum(doubt[order]) <= alpha / 2
    else:
        clear = (_adjusted(table, score) < alpha).to_numpy()
    # The test of an infinite score speaks for its own side only.
    side = np.sign(table[score].to_numpy(dtype=float))
    return np.where(clear & (side == np.sign(z)), side, 0).astype(np.int64)


def _adjusted(table: pd.DataFrame, score: str) -> pd.Series:
    """The table's adjusted p-values, or Bonferroni's for the two scores that have none."""
    if f"{score}_p_adjusted" in table:
        return table[f"{score}_p_adjusted"]
    return table[f"{score}_p"] * table[f"{score}_p"].count()
