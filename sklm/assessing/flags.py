"""Which assessors clearly differ from the usual one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Floats
from sklm.fitting.scale_mixture import fit_mixture
from sklm.model.names import Shrunk
from sklm.scoring.multiplicity import adjusted

# For each habit: the flags above and below the usual, and what each means.
FLAGS = {
    "severity": {"harsher": "records more problems", "milder": "records fewer problems"},
    "drift": {
        "rising": "records more problems as time goes on",
        "falling": "records fewer problems as time goes on",
    },
    "noise": {"more": "has less consistent answers", "less": "has more consistent answers"},
    "copying": {"more": "repeats the previous answers more", "less": "repeats the previous answers less"},
}
# A difference under this share of a strong habit is not flagged, however sure.
_SLIGHT = 0.1
# The variance of a median, over that of a mean.
_MEDIAN_VARIANCE = np.pi / 2
# With fewer assessors, their spread says too little.
_FEWEST_FOR_A_SPREAD = 8


def widened(raw: Floats, errors: Floats) -> Floats:
    """Errors that cannot be trusted, made large enough for most assessors to look alike."""
    if len(raw) < _FEWEST_FOR_A_SPREAD:
        return errors
    spread = stats.median_abs_deviation((raw - np.median(raw)) / errors, scale="normal")
    return errors * max(float(spread), 1.0)


def flagged(
    habits: Sequence[Shrunk], estimates: Sequence[tuple[Floats, Floats]], level: float
) -> dict[str, pd.DataFrame]:
    """For each habit, `p_adjusted` and `flag`, from raw estimates and their errors. Holm's method counts them all."""
    differences, p_values = [], []
    for habit, (raw, errors) in zip(habits, estimates, strict=True):
        differences.append(fit_mixture(raw, errors, habit.strong, is_centred=True)[0].raw)
        of_usual = _MEDIAN_VARIANCE / np.sum(errors**-2)
        p_values.append(2 * stats.norm.sf(np.abs(differences[-1]) / np.sqrt(errors**2 + of_usual)))
    tables = {}
    for habit, difference, p in zip(
        habits, differences, adjusted(np.ravel(p_values), "holm").reshape(len(habits), -1), strict=True
    ):
        is_clear = (p < 1 - level) & (np.abs(difference) > _SLIGHT * habit.strong)
        flags = np.where(is_clear, np.where(difference > 0, *FLAGS[habit.name]), "")
        index = pd.Index(list(habit.factor.levels), name=habit.factor.name)
        tables[habit.name] = pd.DataFrame({"p_adjusted": p, "flag": flags}, index)
    return tables
