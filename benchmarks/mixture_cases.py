"""The peers' fits with classes or a random intercept, and their plain counterparts, as sklm's models."""

from typing import Any

import pandas as pd

import sklm
from benchmarks.measurement_cases import FREE


def criminal(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    items = [f"y{j}" for j in range(1, 11)]
    return frame, {"n_states": 2, **FREE, "item_cols": items, "classes": sklm.Classes(2)}


def mood(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    return frame, {
        "n_states": 2, **FREE, "item_cols": ["item1", "item2"],
        "classes": sklm.Classes(2, stayers=True) if "stayer" in name else None,
        "measurement": sklm.Measurement(random_intercept=True) if "ri-lta" in name else None,
    }  # fmt: skip


def lsay_mathematics(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    return frame, {"n_states": 2, **FREE, "item_cols": ["enjoy", "good", "understand", "nervous", "scared"]}
