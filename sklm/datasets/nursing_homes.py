"""Simulated nursing homes, from the estimates in Bartolucci, Lupparelli and Montanari (2009)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils import Bunch

from sklm._typing import Floats, Ints
from sklm.estimator.settings import check_count, seed_from

ITEMS = ["CC1", "CC2", "CC3", "ADL1", "ADL2", "ADL3", "ADL4", "SC1", "SC2"]
# Table 5.
EMISSIONS = np.array([
    [0.000, 0.000, 0.000, 0.027, 0.016, 0.000, 0.036, 0.023, 0.068],
    [0.747, 0.000, 0.000, 0.027, 0.016, 0.011, 0.089, 0.026, 0.068],
    [0.747, 0.725, 0.290, 0.027, 0.016, 0.011, 0.199, 0.026, 0.089],
    [0.747, 0.725, 0.290, 0.824, 0.950, 0.273, 0.968, 0.117, 0.224],
    [0.997, 0.999, 0.982, 0.824, 0.950, 0.273, 0.997, 0.117, 0.224],
    [0.997, 0.999, 0.982, 1.000, 1.000, 0.927, 0.997, 0.117, 0.250],
    [0.997, 0.999, 0.982, 1.000, 1.000, 0.927, 0.997, 1.000, 1.000],
])  # fmt: skip
# Tables 6 and 7.
SHIFTS = np.array([0.0, -0.393, -1.584, -2.865, -3.488, -4.731])
AGE_SLOPE = 0.040
_GAP_SLOPES = {"improve": -0.009, "worsen": -0.003}
_HOME_EFFECTS = np.array([
    [-1.190, -1.006, -1.172, -1.234, -0.965, -0.801, -1.229, -1.859, -0.369, -2.538, -1.208],
    [-3.295, -3.677, -2.703, -2.218, -0.112, -0.282, 0.025, -4.123, -1.990, -2.951, -3.025],
    [-3.317, -2.632, -2.876, -3.393, -1.053, -1.094, -0.925, -3.092, -1.686, -2.436, -2.427],
]).T  # fmt: skip
# Table 1 gives only the range and the mean of the homes' sizes. These have both, with home 10 the smallest.
_SIZES = np.array([125, 110, 95, 80, 105, 70, 90, 96, 177, 55, 90])

_DESCRIPTION = """\
Simulated data: no row is a real patient. They are drawn from model M10 of Bartolucci, Lupparelli and
Montanari (2009), Annals of Applied Statistics 3(2), 611-636, with the estimates of its Tables 5 to 7 and
covariates that match its Table 1.

patient, date, home   who, when and where
female, age, gap      sex, age in years, and days since the previous visit
CC1-3, ADL1-4, SC1-2  1 for a problem with cognition, daily living or the skin
"""


def make_nursing_homes(n_patients: int = 1093, n_homes: int = 11, random_state: Any = None) -> Bunch:
    """Simulate the paper's panel: 7 states, 9 binary items, and transitions as in M2.

    Parameters
    ----------
    n_patients : int, default=1093
        In all homes together.
    n_homes : int, default=11
        Eleven homes have the paper's effects. Any other number draw theirs from a normal distribution
        with the mean and covariance of those eleven, and their sizes evenly from 0.3 to 1.7 times the mean.
    random_state : int, Generator, RandomState or None
        As in scikit-learn.

    Returns
    -------
    Bunch
        `frame` is the whole table. `X` (female, age, gap, home), `y`, `groups` and `time` are its parts, as
        `fit` takes them, and `item_cols` names the items. `states` are the true states. `params` has the
        true `emissions`, `shifts`, `age_slope`, `gap_slopes`, `home_effects` (initial, improve and worsen
        logits at age and gap zero) and their `home_covariance`.

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(200, random_state=0)
    >>> homes.groups.nunique(), homes.X["home"].nunique(), len(homes.item_cols)
    (200, 11, 9)
    """
    check_count("n_homes", n_homes, 1)
    check_count("n_patients", n_patients, n_homes)
    rng = np.random.default_rng(seed_from(random_state))
    covariance = np.cov(_HOME_EFFECTS.T)
    effects, sizes = _HOME_EFFECTS.copy(), _SIZES / _SIZES.sum()
    if n_homes != len(_SIZES):
        effects = rng.multivariate_normal(_HOME_EFFECTS.mean(axis=0), covariance, n_homes, method="cholesky")
        sizes = rng.uniform(0.3, 1.7, n_homes)
    ends = np.round(np.cumsum(sizes) / sizes.sum() * (n_patients - n_homes * (n_patients < 20 * n_homes)))
    home = np.repeat(np.arange(n_homes), np.diff(ends, prepend=0).astype(int) + (n_patients < 20 * n_homes))

    # Table 1: 1 to 20 occasions with a mean of 4.67, ages from 32 to 102 with a mean of 80.7, 33.6% men.
    visits = np.minimum(1 + rng.negative_binomial(2, 2 / (2 + 3.68), n_patients), 20)
    age = np.clip(102 - rng.gamma(4.0, 5.5, n_patients), 32, 102)
    female = rng.random(n_patients) > 0.3358
    patient, first = np.repeat(np.arange(n_patients), visits), np.cumsum(visits) - visits
    gap = np.maximum(rng.gamma(8.0, 12.0, len(patient)).round(), 7)
    gap[first] = 0
    elapsed = np.cumsum(gap)
    elapsed -= elapsed[first][patient]
    gap[first] = np.nan

    states = _walk(effects[home], age, gap, first, visits, rng)
    names = home_names(n_homes)
    days = (rng.integers(0, 730, n_patients)[patient] + elapsed).astype("timedelta64[D]")
    columns = {
        "patient": patient + 1,
        "date": (np.datetime64("2003-01-01") + days).astype("datetime64[s]"),
        "home": pd.Categorical.from_codes(home[patient], names),
        "female": female[patient].astype(np.int8),
        "age": (age[patient] + elapsed / 365.25).round(2),
        "gap": gap,
    }
    for item, chances in zip(ITEMS, EMISSIONS.T, strict=True):
        columns[item] = (rng.random(len(states)) < chances[states]).astype(np.int8)
    frame, blocks = pd.DataFrame(columns, copy=False), ["initial", *_GAP_SLOPES]
    params = Bunch(
        emissions=pd.DataFrame(EMISSIONS, columns=ITEMS, copy=True).rename_axis("state"),
        shifts=SHIFTS.copy(),
        age_slope=AGE_SLOPE,
        gap_slopes=pd.Series(_GAP_SLOPES),
        home_effects=pd.DataFrame(effects, pd.Index(names, name="home"), blocks),
        home_covariance=pd.DataFrame(covariance, blocks, blocks),
    )
    X, y = frame[["female", "age", "gap", "home"]], frame[ITEMS]
    parts = {"X": X, "y": y, "groups": frame["patient"], "time": frame["date"], "item_cols": list(ITEMS)}
    return Bunch(frame=frame, **parts, states=states, params=params, DESCR=_DESCRIPTION)


def home_names(n_homes: int) -> list[str]:
    return [f"H{i:0{max(2, len(str(n_homes)))}d}" for i in range(1, n_homes + 1)]


def _walk(
    effects: Floats, age: Floats, gap: Floats, first: Ints, visits: Ints, rng: np.random.Generator
) -> Ints:
    """Equations (3.2) to (3.5), written apart from the estimator's code so that each checks the other."""
    states = np.empty(len(gap), dtype=np.int64)
    above = expit((effects[:, 0] + AGE_SLOPE * age)[:, None] + SHIFTS)
    states[first] = (rng.random((len(first), 1)) < above).sum(axis=1)
    for occasion in range(1, visits.max()):
        seen = np.flatnonzero(visits > occasion)
        rows = first[seen] + occasion
        before = states[rows - 1]
        improve = np.exp(effects[seen, 1] + _GAP_SLOPES["improve"] * gap[rows]) * (before > 0)
        worsen = np.exp(effects[seen, 2] + _GAP_SLOPES["worsen"] * gap[rows]) * (before < len(SHIFTS))
        chance = rng.random(len(rows)) * (1 + improve + worsen)
        states[rows] = before + np.where(chance < improve, -1, chance < improve + worsen)
    return states
