"""Every kind of model, on a small simulated panel, and what each must give.

`python -m tests.saving.cases` writes the files that the current version's folder lacks. It never replaces one:
those files stand for models that users have saved.
"""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sklm
from sklm import BICSelector, LMEstimator, M1Estimator, M2Estimator
from sklm.io.saving.envelope import VERSION

FOLDER = Path(__file__).parent / "version1"
TYPES = {"pain": "ordinal", "place": "nominal", "weight": "gaussian", "falls": "poisson"}
MASK = np.array([[1, 1, 1], [0, 1, 1], [0, 1, 1]], dtype=bool)


def simulate():
    """Three states. Nobody improves in home E."""
    rng, rows = np.random.default_rng(5), []
    for subject in range(120):
        home, age, state = "ABCDE"[subject % 5], rng.integers(60, 95), rng.integers(3)
        for visit in range(5):
            if visit:
                up, down = 0.1 + 0.08 * (subject % 5), 0.35 - 0.08 * (subject % 5)
                move = rng.choice([-1, 0, 1], p=[down, 1 - up - down, up])
                state = np.clip(state + (max(move, 0) if home == "E" else move), 0, 2)
            left = rng.choice(["", "death", "moved"], p=[0.92, 0.04, 0.04])
            chances = np.array([[0.03, 0.03, 0.03, 0.03], [0.95, 0.95, 0.05, 0.05], [0.97] * 4])[state]
            chances = chances.round() if home == "E" else chances
            rows.append(
                {"patient": f"P{subject:04d}", "day": 30 * visit + rng.integers(20), "home": home, "age": age}
                | {"region": subject % 12, "left": left, "count": 1 + subject % 3}
                | dict(zip("abcd", (rng.random(4) < chances).astype(int), strict=True))
                | {"pain": rng.binomial(2, 0.2 + 0.3 * state), "falls": rng.poisson(0.5 + state)}
                | {"place": ["bed", "chair", "café"][(state + (rng.random() < 0.3)) % 3]}
                | {"weight": round(70 + 4 * state + rng.normal(), 1)}
            )
            if left:
                break
    return pd.DataFrame(rows)


def folder(version):
    return FOLDER.with_name(f"version{version}")


def panel():
    return pd.read_csv(FOLDER / "panel.csv")


def make(kind=LMEstimator, k=3, covariates=("age",), **params):
    roles = {"group_col": "patient", "time_col": "day", "item_cols": list("abcd")}
    lists = {"initial_covariates": ["age"], "transition_covariates": list(covariates)}
    return kind(k, **{**roles, **lists, "n_init": 2, "random_state": 0, **params})


CASES = {
    "item_types": lambda: make(k=2, item_cols=["weight", "a", "pain", "falls", "place"], item_types=TYPES),
    "m1": lambda: make(M1Estimator),
    "m2_infinite": lambda: make(M2Estimator, covariates=["age", "home"]),
    "parallel": lambda: make(transitions="parallel", covariates=["home", "count"], categorical=["count"]),
    "full_multinomial": lambda: make(transitions="full", initial="multinomial", monotone=False),
    "mask": lambda: make(transitions=MASK),
    "one_state": lambda: make(k=1),
    "exits": lambda: make(M2Estimator, covariates=["home"], exit_col="left", exit_covariates=["age"]),
    "random_effects": lambda: make(M2Estimator, random_effects="home"),
    "prior": lambda: make(M2Estimator, covariates=["home"], prior_scale=2.5),
    "sandwich": lambda: make(k=2, covariance="sandwich", cluster_col="region"),
    "no_covariance": lambda: make(M2Estimator, covariates=["home"], covariance=None),
    "arrays": lambda: LMEstimator(
        2,
        item_types={1: "ordinal"},
        categorical=np.array([1]),
        n_init=2,
        random_state=np.random.RandomState(0),
    ),
    "selector": lambda: BICSelector(
        make(M2Estimator, covariates=["age", "home"]), {"n_states": range(1, 4)}, keep=("home",)
    ),
}
VERSION_1 = [*CASES, "command"]
CASES |= {
    "higher_is_better": lambda: make(
        k=2,
        item_cols=["weight", "a", "pain", "falls"],
        item_types=["gaussian", "binary", "ordinal", "poisson"],
        higher_is_better=True,
    ),
    "time_step": lambda: make(M2Estimator, group_col=["home", "patient"], time_step=1, exit_col="left"),
    "filled": lambda: make(M2Estimator, covariates=["age", "home"], missing_covariates="fill"),
    "dropped": lambda: BICSelector(make(M2Estimator, missing_covariates="drop"), {"n_states": [2, 3]}),
}
CASES |= {
    "negative_binomial": lambda: make(
        k=2, item_cols=["falls", "a", "c"], item_types={"falls": "negative_binomial"}
    ),
    "constraints": lambda: make(
        M1Estimator,
        constraints=sklm.Constraints(
            fixed={("1->0", "age"): 0},
            tied=[[("0->1", "age"), ("1->2", "age")]],
            emissions=pd.DataFrame({"a": [0.05, np.nan], "d": [np.nan, 0.1]}),
        ),
        init=pd.Series({("0->1", "intercept"): -1.0}),
    ),
    "interactions": lambda: make(
        M2Estimator, covariates=["age", "home", "count", "age:count"], categorical=["count"], prior_scale=2.5
    ),
    "observed": lambda: make(M2Estimator, item_cols=[], state_col="state", covariates=["age", "home"]),
    "partly_known": lambda: BICSelector(
        make(state_col="state", init=fit("m1", panel())),
        {"constraints": [None, sklm.Constraints(tied=[["0->1", "1->2"]])]},
    ),
}
CASES |= {
    "continuous": lambda: make(M1Estimator, exit_col="left", clock=sklm.ContinuousTime(30, "end")),
    "continuous_random": lambda: make(
        M2Estimator, exit_col="left", random_effects="home", clock=sklm.ContinuousTime(30, "end")
    ),
    "either_clock": lambda: BICSelector(make(M2Estimator), {"clock": [None, sklm.ContinuousTime(30)]}),
}
CASES |= {
    "assessors": lambda: make(
        M2Estimator, random_effects="home", measurement=sklm.Measurement(assessors="home")
    ),
    "measurement": lambda: make(
        M1Estimator,
        item_cols=["a", "b", "weight", "pulse"],
        item_types={"weight": "gaussian", "pulse": "gaussian"},
        measurement=sklm.Measurement({"a": ["age"], "pulse": ["age"]}, "by_state", {"region": ["b"]}, "tied"),
    ),
}
CASES |= {
    "classes": lambda: BICSelector(
        make(
            M2Estimator,
            k=2,
            covariates=["age"],
            exit_col="left",
            classes=sklm.Classes(2, ["age"], stayers=True),
        ),
        {},
        select_covariates=False,
    ),
    "random_intercept": lambda: make(
        M2Estimator,
        k=2,
        covariates=["age"],
        measurement=sklm.Measurement(random_intercept=True, two_step=True),
    ),
}
NAMES = {
    1: VERSION_1,
    2: ["higher_is_better", "time_step", "filled", "dropped", "random_effects", "command"],
    3: [
        "negative_binomial",
        "constraints",
        "interactions",
        "observed",
        "partly_known",
        "item_types",
        "exits",
        "random_effects",
        "continuous",
        "continuous_random",
        "either_clock",
        "assessors",
        "measurement",
        "classes",
        "random_intercept",
    ],
}
COMMAND = (
    "--id patient --time day --items a b c d --covariates age --facility home --gap --states 2-3 --starts 2"
)


def data(name, frame):
    """The arguments of `fit` and `predict`."""
    if name == "arrays":
        arrays = frame[["age", "count"]].to_numpy(), frame[["a", "pain", "c"]].to_numpy()
        return arrays, {"groups": frame["patient"].to_numpy()}
    if name == "time_step":
        frame = frame.assign(day=frame["day"] // 30)[frame.index % 7 != 3]
    if name in ("filled", "dropped"):
        frame = frame.assign(age=frame["age"].mask((frame["region"] == 2) | (frame.index % 50 == 9)))
    if name in ("observed", "partly_known"):
        codes = frame["b"] + frame["b"] * frame["d"]
        codes = codes.where(frame.index % (2 if name == "observed" else 9) == 0, -1)
        frame = frame.assign(state=pd.Categorical.from_codes(codes, ["well", "ill", "frail"], ordered=True))
    if name.startswith("continuous"):
        frame = frame.assign(end=frame.groupby("patient")["day"].transform("max") + frame["region"])
    if name == "measurement":
        frame = frame.assign(pulse=frame["weight"] / 2 + frame.index % 13)
    if name == "command":
        frame = sklm.TimeGap("patient", "day").fit_transform(frame)
    return (frame,), {}


def fit(name, frame):
    args, keywords = data(name, frame)
    with warnings.catch_warnings(action="ignore"):
        return CASES[name]().fit(*args, **keywords)


def results(name, model, frame):
    """Predictions and tables, by name."""
    args, keywords = data(name, frame)
    found = {
        "probabilities": pd.DataFrame(model.predict_proba(*args, **keywords)[::40]),
        "paths": pd.DataFrame(model.predict(*args, **keywords, method="viterbi")[::40]),
        "criteria": pd.DataFrame(
            [model.log_likelihood_, model.bic_, model.icl_, model.r2_, model.score(*args, **keywords)]
        ),
        "coefficients": model.coef_table()[["estimate", "std_error", "ci_low", "ci_high"]],
        "emissions": model.emission_table()[["estimate", "std_error"]],
        "moves": model.average_transition_,
    }
    if "home" in model.transition_covariates_ or model.random_effects_ is not None:
        with warnings.catch_warnings(action="ignore"):
            table = sklm.facility_scores(model, "home", n_draws=100).table
        found["scores"] = table[
            ["n_subjects", "improvement", "overall", "overall_low", "overall_high", "rank"]
        ]
    if isinstance(model, BICSelector):
        found["search"] = model.results_.set_index("step")[["n_states", "n_parameters", "bic"]]
    return {
        title: {
            "rows": [str(row) for row in table.index],
            "values": [str(value) for value in table.to_numpy(float, na_value=np.nan).ravel().tolist()],
        }
        for title, table in found.items()
    }


def write_absent():
    from sklm.cli import main

    folder(VERSION).mkdir(exist_ok=True)
    if not (FOLDER / "panel.csv").exists():
        simulate().to_csv(FOLDER / "panel.csv", index=False)
    for name in NAMES[VERSION]:
        path = folder(VERSION) / f"{name}.json"
        if path.exists():
            continue
        if name == "command":
            with tempfile.TemporaryDirectory() as out:
                flags = [*COMMAND.split(), "--missing", "-9", "--order", "a=no,yes", "--delimiter", ","]
                assert main(["fit", str(FOLDER / "panel.csv"), *flags, "--out", out]) == 0
                path.write_bytes(Path(out, "model.json").read_bytes())
            model = sklm.load(path)
        else:
            model = fit(name, panel())
            sklm.save(model, path)
        path.with_suffix(".expected.json").write_text(json.dumps(results(name, model, panel())) + "\n")


if __name__ == "__main__":
    write_absent()
