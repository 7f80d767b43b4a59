"""Small fitted models and made-up scores, each built once."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from sklm import BICSelector, LMEstimator
from sklm.scoring.result import FacilityScores

ITEMS = ["a", "b", "c", "d"]
ROLES = {"group_col": "id", "item_cols": ITEMS, "n_init": 1, "n_jobs": 1, "random_state": 0}
AWKWARD = [r"$\nonsense{$", "_hidden", "<script>alert(1)</script>", "Дом №1", "Long " * 30, 'a & "b"\n']


@cache
def frame(exits=False):
    """Three states. "Good" improves most and "Poor" least; with exits, many die at "Good"."""
    rng, rows = np.random.default_rng(0), []
    homes = {"Good": 1.5, "Poor": -1.5, "M1": 0, "M2": 0, "M3": 0, "M4": 0}
    for i in range(600):
        home, state, age = list(homes)[i % 6], rng.integers(3), rng.normal(80, 5)
        for _ in range(6):
            died = exits and rng.random() < (0.25 if home == "Good" else 0.04)
            answers = rng.random(4) < np.where(state > np.array([0, 0, 1, 1]), 0.95, 0.05)
            rows.append((f"PERSON{i:04d}", home, age, *answers.astype(int), "death" if died else None))
            if died:
                break
            odds = np.exp([-1.7 + homes[home] / 2, 0, -1.7 - homes[home] / 2]) * [state > 0, 1, state < 2]
            state += rng.choice(3, p=odds / odds.sum()) - 1
    table = pd.DataFrame(rows, columns=["id", "home", "age", *ITEMS, "left"])
    return table if exits else table.drop(columns="left")


def fit(data, n_states=3, **params):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return LMEstimator(n_states, **{"transitions": "M2", **ROLES, **params}).fit(data)


@cache
def model(**params):
    return fit(frame("exit_col" in params), **params)


@cache
def selector():
    base = LMEstimator(transitions="M2", **ROLES)
    return BICSelector(base, {"n_states": [1, 2, 3]}, keep=["home"]).fit(frame())


@cache
def mixed(n_states):
    """A model with every type of item, and its data."""
    data, rng = frame().copy(), np.random.default_rng(1)
    total = data[ITEMS].sum(axis=1)
    data["b"], data["c"] = total // 2, 10 * total + rng.normal(0, 5, len(data))
    data["d"], data["$e_"] = (
        rng.poisson(1 + total),
        np.where(total > 2, "<i>", rng.choice(["x", "y"], len(data))),
    )
    kinds = {"b": "ordinal", "c": "gaussian", "d": "poisson", "$e_": "nominal"}
    return fit(data, n_states, item_types=kinds, item_cols=[*ITEMS, "$e_"]), data


def made_up_scores(names, random=False, spread=1.0):
    """Scores with the columns of real ones, for any number of facilities."""
    names = [f"F{i}" for i in range(names)] if isinstance(names, int) else names
    rng, n, columns = np.random.default_rng(2), len(names), {}
    errors = rng.uniform(0.1, 0.4, (2, n))
    values = rng.normal(0, np.hypot(spread, errors))
    for name, value, error in (
        ("improvement", values[0], errors[0]),
        ("worsening", values[1], errors[1]),
        ("overall", values[0] - values[1], np.hypot(*errors)),
    ):
        z = value / error
        own = (value, error, z, 2 * stats.norm.sf(abs(z)), value - 1.96 * error, value + 1.96 * error)
        columns |= dict(
            zip((name + end for end in ("", "_se", "_z", "_p", "_low", "_high")), own, strict=True)
        )
    table = pd.DataFrame(columns, pd.Index(names, name="home")).assign(correlation=0.0)
    table["overall_p_adjusted"] = np.minimum(n * table["overall_p"], 1)
    table["rank"] = table["rank_low"] = table["rank_high"] = table["overall"].rank(ascending=False)
    return FacilityScores(table, "home", "unweighted", 0.95, random, ())
