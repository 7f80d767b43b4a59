"""The reference cases, which live outside the project."""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd

import sklm
from tests.panels import quietly

FOLDER = os.environ.get("SKLM_REFERENCE_DATA")
CASES = (
    {case["name"]: case for case in json.loads(Path(FOLDER, "reference.json").read_text())} if FOLDER else {}
)


def table(name):
    """A case's panel and its weights."""
    case = CASES[name]
    frame = pd.read_csv(Path(FOLDER, case["file"]))
    return frame, frame[case["sample_weight"]] if "sample_weight" in case else None


@cache
def fitted(name, **params):
    frame, weights = table(name)
    model = sklm.LMEstimator(**CASES[name]["params"] | {"random_state": 0} | params)
    return quietly(model.fit, frame, sample_weight=weights)


def allowance(name):
    """Many coefficients of the larger M1 models run to infinity, so their maxima are known less exactly."""
    return 0.5 if name.startswith("umbria-M1-") and CASES[name]["params"]["n_states"] >= 3 else 0.05
