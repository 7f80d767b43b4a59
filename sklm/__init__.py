"""Latent Markov models for panel data, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sklm import datasets, exceptions
from sklm._version import __version__
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fixed import M1Estimator, M2Estimator
from sklm.evaluation.checking import check_fit
from sklm.evaluation.effects import marginal_effects, transition_probabilities
from sklm.evaluation.facilities import facility_scores
from sklm.evaluation.forecasting import forecast
from sklm.evaluation.hypotheses import likelihood_ratio_test, wald_test
from sklm.evaluation.outcomes import standardized_outcomes
from sklm.evaluation.raw import raw_change_scores
from sklm.evaluation.resampling import bootstrap, bootstrap_lrt
from sklm.preprocessing import TimeGap
from sklm.selection.selector import BICSelector

if TYPE_CHECKING:
    from sklm import plots
    from sklm.io.saving import load, save
    from sklm.io.tables import read_table
    from sklm.reporting import report

__all__ = [
    "BICSelector",
    "LMEstimator",
    "M1Estimator",
    "M2Estimator",
    "TimeGap",
    "__version__",
    "bootstrap",
    "bootstrap_lrt",
    "check_fit",
    "datasets",
    "exceptions",
    "facility_scores",
    "forecast",
    "likelihood_ratio_test",
    "load",
    "marginal_effects",
    "plots",
    "raw_change_scores",
    "read_table",
    "report",
    "save",
    "standardized_outcomes",
    "transition_probabilities",
    "wald_test",
]

# Files and pictures are imported on first use, so that a process that only fits starts sooner.
_LATER = {"load": "io.saving", "save": "io.saving", "read_table": "io.tables", "report": "reporting"}


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("sklm.plots")
    if name in _LATER:
        return getattr(import_module(f"sklm.{_LATER[name]}"), name)
    raise AttributeError(f"module 'sklm' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
