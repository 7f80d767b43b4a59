"""The demo's figures, as PNG files."""

from pathlib import Path

import pandas as pd

from sklm._optional import require
from sklm.ranking.ranking import FacilityRanking
from sklm.scoring.result import FacilityScores
from sklm.selection.selector import BICSelector

_OF_MODEL = ("selection", "states", "transitions")
_OF_SCORES = ("scores", "ellipses", "ranking", "funnel")
_OF_RANKING = ("ranking", "funnel")
_NAMES = (*_OF_MODEL, "state_shares", *_OF_SCORES, *(f"net_{name}" for name in _OF_RANKING))
FIGURES = tuple(f"{name}.png" for name in _NAMES)


def write_figures(
    folder: Path, selector: BICSelector, frame: pd.DataFrame, scores: FacilityScores, ranking: FacilityRanking
) -> None:
    from sklm import plots

    subjects = {
        **dict.fromkeys(_OF_MODEL, (selector,)),
        "state_shares": (selector, frame),
        **dict.fromkeys(_OF_SCORES, (scores,)),
        **{f"net_{name}": (ranking,) for name in _OF_RANKING},
    }
    for name, arguments in subjects.items():
        # Without pyplot there is no window, and no need for a display.
        figure = require("matplotlib.figure", "plot").Figure(figsize=(7.5, 5.5), layout="constrained")
        getattr(plots, f"plot_{name.removeprefix('net_')}")(*arguments, ax=figure.subplots())
        figure.supxlabel("Simulated data", x=0.99, ha="right", fontsize="small", color="0.4")
        figure.savefig(folder / f"{name}.png", dpi=150)
