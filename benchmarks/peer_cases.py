"""The peers' fits of the wider models, as sklm's. In R's msm, states count from 1 and death is one of them."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sklm
from benchmarks.measurement_cases import correlated, fev, lsay, speed
from benchmarks.mixture_cases import criminal, lsay_mathematics, mood

PBC_ITEMS = ["ascites", "hepato", "spiders", "oedema", "jaundice"]
MSM = (
    *("cav-panel", "cav-death", "cav-death-cumrej", "cav-misc-obstrue", "cav-misc"),
    *("psor-plain", "psor-covariates", "psor-constrained", "pbc-ct", "pbc-ct-death", "pbc-ct-death-age"),
)
MEASUREMENT = (
    *("fev-acute", "speed-item-covariates", "speed-rt-covariate", "nlsy-k2", "nlsy-k2-state-covariance"),
    *("long-cont-k2", "lsay-invariant", "lsay-noninvariant"),
)
MIXTURES = (
    *("criminal-mixed", "mood-lta", "mood-mover-stayer", "mood-ri-lta"),
    *("lsay-faq-invariant", "lsay-ri-lta", "lsay-distal"),
)
NAMES = (*MSM, *MEASUREMENT, *MIXTURES)
_ROLES = {"group_col": "id", "time_col": "time", "initial_covariates": [], "transition_covariates": []}


@dataclass(frozen=True, eq=False)
class Case:
    reference: dict[str, Any]
    file: Path
    frame: pd.DataFrame
    params: dict[str, Any]

    def estimator(self, **params: Any) -> sklm.LMEstimator:
        return sklm.LMEstimator(**_ROLES | self.params | params)

    def is_met_by(self, model: sklm.LMEstimator) -> bool:
        is_high_enough = model.log_likelihood_ >= self.reference["log_likelihood"] - 0.05
        return bool(is_high_enough and model.n_parameters_ == self.reference["n_parameters"])

    def beside(self, model: sklm.LMEstimator) -> pd.DataFrame:
        """`coef_table()`'s rates and rate ratios, with msm's as `its_estimate` and `its_error`."""
        found, rows = self.reference["estimates"], {}
        for term, moves in {"intercept": found["log_intensity"], **found.get("log_hazard_ratio", {})}.items():
            for move, own in moves.items():
                origin, target = (int(state) - 1 for state in move.split("->"))
                if own["se"]:
                    rows[f"{origin}->{target if target < model.n_states else 'exit'}", term] = own.values()
        table = pd.DataFrame(map(list, rows.values()), pd.Index(list(rows)), ["its_estimate", "its_error"])
        return pd.concat([table, model.coef_table().loc[table.index].set_axis(table.index)], axis=1)


@cache
def case(folder: Path, name: str) -> Case:
    """`folder` is the one that holds reference.json."""
    reference = next(
        own for own in json.loads((folder / "peers/cases.json").read_text()) if own["name"] == name
    )
    file = folder / "peers" / reference["file"]
    builders = {"cav": _cav, "psor": _psor, "pbc": _pbc, "fev": fev, "speed": speed, "lsay": lsay}
    builders |= {"criminal": criminal, "mood": mood, "lsay-distal": lsay_mathematics}
    build = builders.get(name) or builders.get(name.partition("-")[0], correlated)
    frame, params = build(name, pd.read_csv(file))
    return Case(reference, file, frame, params | ({"clock": sklm.ContinuousTime()} if name in MSM else {}))


def _progressive(k: int) -> np.ndarray:
    return np.eye(k, dtype=bool) | np.eye(k, k=1, dtype=bool)


def _cav(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    if name == "cav-panel":
        mask = np.array([[1, 1, 0, 1], [1, 1, 1, 1], [0, 1, 1, 1], [0, 0, 0, 1]], dtype=bool)
        return frame.assign(state=frame["state"] - 1), {
            "n_states": 4,
            "transitions": mask,
            "state_col": "state",
        }
    is_dead, is_first = frame["state"] == 4, frame["firstobs"] == 1
    frame = frame.assign(state=frame["state"].mask(is_dead) - 1, died=is_dead.astype(int))
    params: dict[str, Any] = {"n_states": 3, "state_col": "state", "exit_col": "died"}
    if name == "cav-death-cumrej":
        held = dict.fromkeys(
            [(block, "cumrej") for block in ("1->0", "1->2", "2->1", "1->exit", "2->exit")], 0
        )
        params |= {"transition_covariates": ["cumrej"], "constraints": sklm.Constraints(held)}
    if "misc" in name:
        reading = frame["state"].mask(is_first) if name.endswith("obstrue") else frame["state"]
        frame = frame.assign(reading=reading, state=frame["state"].where(is_first))
        never = sklm.Constraints({("reading[2]", 0): 0, ("reading[0]", 2): 0})
        params |= {
            "item_cols": ["reading"],
            "item_types": "nominal",
            "transitions": _progressive(3),
            "constraints": never,
        }
    return frame, params


def _psor(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    params: dict[str, Any] = {"n_states": 4, "transitions": _progressive(4), "state_col": "state"}
    if name != "psor-plain":
        params |= {"transition_covariates": ["ollwsdrt", "hieffusn"], "missing_covariates": "drop"}
    if name == "psor-constrained":
        moves = ["0->1", "1->2", "2->3"]
        tied = [[(move, "hieffusn") for move in moves], [(move, "ollwsdrt") for move in moves[:2]]]
        params["constraints"] = sklm.Constraints(tied=tied)
    return frame.assign(state=frame["state"] - 1), params


def _pbc(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    params: dict[str, Any] = {"n_states": 3, "item_cols": PBC_ITEMS, "monotone": False}
    if name == "pbc-ct":
        visits = frame[frame["row"] == "visit"]
        return visits[visits.duplicated("id", keep=False)], params
    params |= {"exit_col": "died", "transition_covariates": ["age10"] if name.endswith("age") else []}
    return frame.assign(died=(frame["row"] == "death").astype(int), age10=(frame["age"] - 50) / 10), params
