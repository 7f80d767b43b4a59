"""Latent Markov models for panel data, as scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sklm._version import __version__ as __version__

if TYPE_CHECKING:
    from sklm import datasets as datasets
    from sklm import exceptions as exceptions
    from sklm import plots as plots
    from sklm.assessing.scores import assessor_scores as assessor_scores
    from sklm.checking.hypotheses import likelihood_ratio_test as likelihood_ratio_test
    from sklm.checking.hypotheses import wald_test as wald_test
    from sklm.checking.invariance import invariance_test as invariance_test
    from sklm.checking.prevalence import prevalence as prevalence
    from sklm.checking.residuals import check_fit as check_fit
    from sklm.distal.outcomes import distal_outcomes as distal_outcomes
    from sklm.estimator.classes import Classes as Classes
    from sklm.estimator.clock import ContinuousTime as ContinuousTime
    from sklm.estimator.constraints import Constraints as Constraints
    from sklm.estimator.estimator import LMEstimator as LMEstimator
    from sklm.estimator.fixed import M1Estimator as M1Estimator
    from sklm.estimator.fixed import M2Estimator as M2Estimator
    from sklm.estimator.measurement import Measurement as Measurement
    from sklm.io.saving import load as load
    from sklm.io.saving import save as save
    from sklm.io.tables import read_table as read_table
    from sklm.prediction.dates import states_at as states_at
    from sklm.prediction.effects import marginal_effects as marginal_effects
    from sklm.prediction.effects import transition_probabilities as transition_probabilities
    from sklm.prediction.forecasting import forecast as forecast
    from sklm.prediction.rates import expected_times as expected_times
    from sklm.prediction.rates import next_states as next_states
    from sklm.prediction.rates import rate_ratios as rate_ratios
    from sklm.prediction.rates import sojourn_times as sojourn_times
    from sklm.prediction.rates import transition_rates as transition_rates
    from sklm.preprocessing import TimeGap as TimeGap
    from sklm.ranking.outcomes import standardized_outcomes as standardized_outcomes
    from sklm.ranking.ranking import rank_facilities as rank_facilities
    from sklm.reporting import report as report
    from sklm.resampling.errors import bootstrap as bootstrap
    from sklm.resampling.states import bootstrap_lrt as bootstrap_lrt
    from sklm.reshaping import to_long as to_long
    from sklm.scoring.facilities import facility_scores as facility_scores
    from sklm.scoring.raw import raw_change_scores as raw_change_scores
    from sklm.selection.selector import BICSelector as BICSelector

# Names are imported on first use, so that the command answers at once and a fit loads no more than it needs.
_PACKAGES = ("datasets", "exceptions", "plots")
_HOMES = {
    "BICSelector": "selection.selector",
    "Classes": "estimator.classes",
    "Constraints": "estimator.constraints",
    "ContinuousTime": "estimator.clock",
    "LMEstimator": "estimator.estimator",
    "M1Estimator": "estimator.fixed",
    "M2Estimator": "estimator.fixed",
    "Measurement": "estimator.measurement",
    "TimeGap": "preprocessing",
    "assessor_scores": "assessing.scores",
    "bootstrap": "resampling.errors",
    "bootstrap_lrt": "resampling.states",
    "check_fit": "checking.residuals",
    "distal_outcomes": "distal.outcomes",
    "expected_times": "prediction.rates",
    "facility_scores": "scoring.facilities",
    "forecast": "prediction.forecasting",
    "invariance_test": "checking.invariance",
    "likelihood_ratio_test": "checking.hypotheses",
    "load": "io.saving",
    "marginal_effects": "prediction.effects",
    "next_states": "prediction.rates",
    "prevalence": "checking.prevalence",
    "rank_facilities": "ranking.ranking",
    "rate_ratios": "prediction.rates",
    "raw_change_scores": "scoring.raw",
    "read_table": "io.tables",
    "report": "reporting",
    "save": "io.saving",
    "sojourn_times": "prediction.rates",
    "standardized_outcomes": "ranking.outcomes",
    "states_at": "prediction.dates",
    "to_long": "reshaping",
    "transition_probabilities": "prediction.effects",
    "transition_rates": "prediction.rates",
    "wald_test": "checking.hypotheses",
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
