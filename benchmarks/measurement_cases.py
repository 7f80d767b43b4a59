"""The peers' fits with covariates on the items, items by wave, or correlated items, as sklm's models."""

from typing import Any

import numpy as np
import pandas as pd

import sklm

FREE = {"transitions": "full", "initial": "multinomial", "monotone": False}


def fev(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Everyone starts in the first state."""
    return frame.assign(state=np.where(frame.duplicated("id"), np.nan, 0)), {
        "n_states": 2, "transitions": np.triu(np.ones((2, 2), dtype=bool)), "item_cols": ["fev"],
        "item_types": "gaussian", "higher_is_better": True, "state_col": "state", "exit_col": "dead",
        "clock": sklm.ContinuousTime(), "measurement": sklm.Measurement(["acute"]),
    }  # fmt: skip


def speed(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    measurement = sklm.Measurement({"rt": ["pacc"]} if "rt" in name else ["pacc"], "by_state")
    items = {"item_cols": ["rt", "correct"], "item_types": {"rt": "gaussian"}}
    return frame, {"n_states": 2, **FREE, **items, "measurement": measurement}


def correlated(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    items = {
        "item_cols": ["anti", "self"] if "nlsy" in name else ["y1", "y2", "y3"],
        "item_types": "gaussian",
    }
    measurement = sklm.Measurement(covariance="full" if "state-covariance" in name else "tied")
    return frame, {"n_states": 2, **FREE, **items, "measurement": measurement}


def lsay(name: str, frame: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
    measurement = sklm.Measurement(
        by="time" if "noninvariant" in name else None, random_intercept="ri-lta" in name
    )
    return frame, {
        "n_states": 4,
        **FREE,
        "item_cols": [f"sci{j}" for j in range(1, 6)],
        "measurement": measurement,
    }
