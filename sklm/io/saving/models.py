"""The format's account of estimators and selectors."""

from copy import copy
from typing import Any

from sklm.estimator.attributes import install
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.fixed import M1Estimator, M2Estimator
from sklm.io.recipe import Recipe, attach, recipe_of
from sklm.io.saving.codecs import COUNT, TEXT, Codec, added, expect, optional, pairs, record, tagged
from sklm.io.saving.records import FITTED, RECIPE
from sklm.io.saving.values import TABLE, VALUE
from sklm.messages import Message
from sklm.selection.selector import BICSelector, winner_of

_ESTIMATOR_PARAMETERS = (
    "n_states", "initial", "monotone", "item_types", "initial_covariates", "transition_covariates",
    "categorical", "group_col", "time_col", "item_cols", "random_effects", "exit_col", "exit_covariates",
    "prior_scale", "covariance", "cluster_col", "n_init", "max_iter", "tol", "n_jobs", "random_state", "verbose",
    "higher_is_better", "time_step", "missing_covariates",
)  # fmt: skip
_SELECTOR_PARAMETERS = (
    "param_grid", "strategy", "select_covariates", "keep", "criterion", "n_jobs", "random_state", "verbose",
)  # fmt: skip


def _class_name(estimator: Any) -> str:
    if type(estimator) not in (LMEstimator, M1Estimator, M2Estimator, BICSelector):
        raise TypeError(Message("class_cannot_be_saved", name=type(estimator).__name__))
    return type(estimator).__name__


def _write_start(model: Any) -> Any:
    """Only the winner, and without a start of its own, which might be the model itself."""
    start = copy(winner_of(model))
    start.init = None
    return _ESTIMATOR.write(start)


_INIT = tagged(
    lambda init: "model" if isinstance(init, LMEstimator | BICSelector) else "values",
    model=Codec(_write_start, lambda given: _ESTIMATOR.read(given)),
    values=VALUE,
)
_SHARED = dict.fromkeys(_ESTIMATOR_PARAMETERS, VALUE)
_SHARED |= {
    "state_col": added(VALUE),
    "constraints": added(VALUE),
    "clock": added(VALUE),
    "measurement": added(VALUE),
    "classes": added(VALUE),
    "init": added(_INIT),
}
_UNFITTED = tagged(
    _class_name,
    LMEstimator=record(LMEstimator, transitions=VALUE, **_SHARED),
    M1Estimator=record(M1Estimator, **_SHARED),
    M2Estimator=record(M2Estimator, **_SHARED),
)


def _estimator(parameters: LMEstimator, fitted: Fitted, recipe: Recipe | None) -> LMEstimator:
    estimator = install(parameters, fitted)
    if recipe is not None:
        attach(estimator, recipe)
    return estimator


_ESTIMATOR_KEYS = record(_estimator, parameters=_UNFITTED, fitted=FITTED, recipe=optional(RECIPE))
_ESTIMATOR: Codec = Codec(
    lambda model: _ESTIMATOR_KEYS.write(
        {"parameters": model, "fitted": fitted_of(model), "recipe": recipe_of(model)}
    ),
    _ESTIMATOR_KEYS.read,
)


def _selector(
    parameters: BICSelector, winner: LMEstimator, best_params: Any, best_index: int, results: Any
) -> BICSelector:
    expect(best_index < len(results), "the winner is not among the results")
    parameters.best_estimator_, parameters.best_params_ = winner, best_params
    parameters.best_index_, parameters.best_bic_, parameters.results_ = best_index, winner.bic_, results
    return parameters


_SELECTOR_KEYS = record(
    _selector,
    parameters=tagged(
        _class_name,
        BICSelector=record(
            BICSelector, estimator=optional(_UNFITTED), **dict.fromkeys(_SELECTOR_PARAMETERS, VALUE)
        ),
    ),
    winner=_ESTIMATOR,
    best_params=pairs(TEXT, VALUE),
    best_index=COUNT,
    results=TABLE,
)


def _write_selector(model: BICSelector) -> Any:
    return _SELECTOR_KEYS.write(
        {
            "parameters": model,
            "winner": model.best_estimator_,
            "best_params": model.best_params_,
            "best_index": model.best_index_,
            "results": model.results_,
        }
    )


MODEL = tagged(
    lambda model: "selector" if isinstance(model, BICSelector) else "estimator",
    estimator=_ESTIMATOR,
    selector=Codec(_write_selector, _SELECTOR_KEYS.read),
)
