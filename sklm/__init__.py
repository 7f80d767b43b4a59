"""Latent Markov models for panel data, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sklm._version import __version__ as __version__

if TYPE_CHECKING:
    from sklm import datasets as datasets
    from sklm import exceptions as exceptions
    from sklm import plots as plots
    from sklm.estimator.estimator import LMEstimator as LMEstimator
    from sklm.estimator.fixed import M1Estimator as M1Estimator
    from sklm.estimator.fixed import M2Estimator as M2Estimator
    from sklm.evaluation.checking import check_fit as check_fit
    from sklm.evaluation.effects import marginal_effects as marginal_effects
    from sklm.evaluation.effects import transition_probabilities as transition_probabilities
    from sklm.evaluation.facilities import facility_scores as facility_scores
    from sklm.evaluation.forecasting import forecast as forecast
    from sklm.evaluation.hypotheses import likelihood_ratio_test as likelihood_ratio_test
    from sklm.evaluation.hypotheses import wald_test as wald_test
    from sklm.evaluation.outcomes import standardized_outcomes as standardized_outcomes
    from sklm.evaluation.ranking import rank_facilities as rank_facilities
    from sklm.evaluation.raw import raw_change_scores as raw_change_scores
    from sklm.evaluation.resampling import bootstrap as bootstrap
    from sklm.evaluation.resampling import bootstrap_lrt as bootstrap_lrt
    from sklm.io.saving import load as load
    from sklm.io.saving import save as save
    from sklm.io.tables import read_table as read_table
    from sklm.preprocessing import TimeGap as TimeGap
    from sklm.reporting import report as report
    from sklm.reshaping import to_long as to_long
    from sklm.selection.selector import BICSelector as BICSelector

# Names are imported on first use, so that the command answers at once and a fit loads no more than it needs.
_PACKAGES = ("datasets", "exceptions", "plots")
_HOMES = {
    "BICSelector": "selection.selector",
    "LMEstimator": "estimator.estimator",
    "M1Estimator": "estimator.fixed",
    "M2Estimator": "estimator.fixed",
    "TimeGap": "preprocessing",
    "bootstrap": "evaluation.resampling",
    "bootstrap_lrt": "evaluation.resampling",
    "check_fit": "evaluation.checking",
    "facility_scores": "evaluation.facilities",
    "forecast": "evaluation.forecasting",
    "likelihood_ratio_test": "evaluation.hypotheses",
    "load": "io.saving",
    "marginal_effects": "evaluation.effects",
    "rank_facilities": "evaluation.ranking",
    "raw_change_scores": "evaluation.raw",
    "read_table": "io.tables",
    "report": "reporting",
    "save": "io.saving",
    "standardized_outcomes": "evaluation.outcomes",
    "to_long": "reshaping",
    "transition_probabilities": "evaluation.effects",
    "wald_test": "evaluation.hypotheses",
}

if not TYPE_CHECKING:
    __all__ = [*_HOMES, *_PACKAGES, "__version__"]

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return import_module(f"sklm.{name}")
        if name in _HOMES:
            return getattr(import_module(f"sklm.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'sklm' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
