"""Bias and coverage with a random intercept, classes, two steps and outcomes: python -m benchmarks.subjects [PART ...].

All panels are simulated, and none is thrown away.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import sklm
from benchmarks.common import print_table, quietly

N_PANELS = 400
ITEMS = list("abcde")
UP, DOWN, SLOPE = 0.2, 0.3, 0.8
# A name, and the truth, the estimate and its interval.
Found = dict[str, tuple[float, float, float, float]]


def simulate(
    seed: int,
    n: int,
    n_waves: int,
    kind: str,
    gap: float,
    loading: float = 0,
    slope: float = 0,
    stayers: float = 0,
) -> pd.DataFrame:
    """Two states, whose items lie `gap` apart, in logits or in standard deviations. x acts on moving up."""
    rng = np.random.default_rng(seed)
    x, z, intercept = rng.normal(size=(3, n))
    stays, states = rng.random(n) < special.expit(special.logit(stayers) + z), [rng.random(n) < 0.4]
    for _ in range(n_waves - 1):
        chance = np.where(states[-1], DOWN, special.expit(special.logit(UP) + slope * x))
        states.append(states[-1] ^ (~stays & (rng.random(n) < chance)))
    later = {"later": states[-1] + rng.normal(size=n), "event": rng.random(n) < 0.2 + 0.3 * states[-1]}
    frame = pd.DataFrame({"id": np.arange(n), "x": x, "z": z, "earnings": stays + rng.normal(size=n)} | later)
    frame["ability"] = frame["later"] + intercept
    frame = frame.loc[np.arange(n).repeat(n_waves)].assign(t=np.tile(np.arange(n_waves), n))
    level = gap * (np.transpose(states).ravel() - 0.5) + loading * intercept.repeat(n_waves)
    for item in ITEMS:
        value = level + (rng.normal if kind == "gaussian" else rng.logistic)(size=len(frame))
        frame[item] = (
            value if kind == "gaussian" else np.digitize(value, [0] if kind == "binary" else [-1.5, 0, 1.5])
        )
    return frame.reset_index(drop=True)


def fit(frame: pd.DataFrame, kind: str = "binary", **params: Any) -> sklm.LMEstimator:
    settings = {
        "group_col": "id", "time_col": "t", "item_cols": ITEMS, "item_types": kind, "initial_covariates": [],
        "transition_covariates": [], "n_init": 1,
    }  # fmt: skip
    return quietly(sklm.LMEstimator(2, **settings | params).fit, frame)


def beside(truth: float, row: pd.Series) -> tuple[float, float, float, float]:
    return truth, *row[["estimate", "ci_low", "ci_high"]]


def moves(model: sklm.LMEstimator, name: str) -> Found:
    table = sklm.transition_probabilities(model)
    return {f"{name}: 0 to 1": beside(UP, table.loc[0, 1]), f"{name}: 1 to 0": beside(DOWN, table.loc[1, 0])}


def intercept(seed: int) -> Found:
    found: Found = {}
    for kind, gap, loading in (("binary", 3, 2), ("ordinal", 2.5, 1.5), ("gaussian", 1.5, 1)):
        frame = simulate(seed, 1000, 4, kind, gap, loading)
        model = fit(frame, kind, measurement=sklm.Measurement(random_intercept=True))
        found |= moves(fit(frame, kind), f"{kind}, plain") | moves(model, f"{kind}, random intercept")
        found[f"{kind}, random intercept: a loading"] = beside(
            loading, model.coef_table().loc["loading", "a"]
        )
    return found


def outcomes(seed: int) -> Found:
    frame, found = simulate(seed, 1000, 3, "binary", 2.2), Found()
    model = fit(frame)
    found["entropy"] = (np.nan, model.entropy_, np.nan, np.nan)
    for name, options in (
        ("", {}),
        (", soft", {"assignment": "soft"}),
        (", by history", {"assign_by": "history"}),
    ):
        result = quietly(sklm.distal_outcomes, model, "later", frame, **options)
        found |= {f"mean in state {c}{name}": beside(c, result.table.loc[c]) for c in range(2)}
        found[f"difference{name}"] = beside(1, result.differences.iloc[0])
        found[f"difference{name}, uncorrected"] = (1, result.table["uncorrected"].diff()[1], np.nan, np.nan)
    shares = quietly(sklm.distal_outcomes, model, "event", frame, categorical=True).table
    found |= {f"share in state {c}": beside(0.2 + 0.3 * c, shares.iloc[2 * c + 1]) for c in range(2)}
    # The outcome follows the last state alone, so by the first it has the chance of ending in state 1.
    ends = np.linalg.matrix_power([[1 - UP, UP], [DOWN, 1 - DOWN]], 2)[:, 1]
    for way in ("occasion", "history"):
        first = quietly(sklm.distal_outcomes, model, "later", frame, occasion=1, assign_by=way)
        found[f"difference by the first state, by {way}"] = beside(
            ends[1] - ends[0], first.differences.iloc[0]
        )
    return found


def assumption(seed: int) -> Found:
    """How often the outcome's test warns, and the bias that it warns of."""
    frame, found = simulate(seed, 1000, 4, "binary", 3, loading=1), Found()
    model = fit(frame, measurement=sklm.Measurement(random_intercept=True))
    for name, title in (("later", "follows the state"), ("ability", "follows the intercept too")):
        with warnings.catch_warnings(record=True, action="always") as raised:
            result = sklm.distal_outcomes(model, name, frame)
        is_warned = any(own.category is sklm.exceptions.MisfitWarning for own in raised)
        found[f"{title}: difference"] = beside(1, result.differences.iloc[0])
        found[f"{title}: warned"] = (np.nan, is_warned, np.nan, np.nan)
    return found


def classes(seed: int) -> Found:
    frame = simulate(seed, 1000, 6, "binary", 3, slope=SLOPE, stayers=0.4)
    model = fit(frame, classes=sklm.Classes(2, ["z"], stayers=True), transition_covariates=["x"])
    table, earnings = model.coef_table(), quietly(sklm.distal_outcomes, model, "earnings", frame, by="class")
    return {
        "being a stayer: intercept": beside(special.logit(0.4), table.loc["class[1]", "intercept"]),
        "being a stayer: slope": beside(1, table.loc["class[1]", "z"]),
        "movers: slope": beside(SLOPE, table.loc["0->1|class=0", "x"]),
        "outcome: stayers less movers": beside(1, earnings.differences.iloc[0]),
    }


def two_steps(seed: int) -> Found:
    frame = simulate(seed, 1000, 2, "binary", 1.8, slope=SLOPE)
    table = fit(frame, measurement=sklm.Measurement(two_step=True), transition_covariates=["x"]).coef_table()
    return {
        "two steps: slope": beside(SLOPE, table.loc["0->1", "x"]),
        "two steps: intercept": beside(special.logit(UP), table.loc["0->1", "intercept"]),
    }


PARTS: dict[str, Callable[[int], Found]] = {
    part.__name__: part for part in (intercept, outcomes, assumption, classes, two_steps)
}


def main(names: list[str]) -> None:
    rows = []
    for name in names or PARTS:
        panels = Parallel(-1)(delayed(PARTS[name])(seed) for seed in range(N_PANELS))
        for quantity in panels[0]:
            truth, estimate, low, high = np.array([own[quantity] for own in panels], dtype=float).T
            covered = "" if np.isnan(low).all() else f"{((low <= truth) & (truth <= high)).mean():.1%}"
            rows.append([quantity, f"{truth[0]:.3f}", f"{estimate.mean():.3f}", covered])
    print_table(["Quantity", "Truth", "Mean estimate", f"95% intervals that cover it, of {N_PANELS}"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
