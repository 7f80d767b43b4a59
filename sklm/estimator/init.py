"""The user's own start."""

from dataclasses import replace
from typing import Any

from sklearn.base import BaseEstimator

from sklm.estimator.constraints import starting_values
from sklm.estimator.fitted import RECORD, fitted_of
from sklm.exceptions import DataError
from sklm.fitting.starts import AroundValues, Given, Recipe
from sklm.fitting.warm_start import transfer
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.measurement.settings import emission_columns


def own_start(init: Any, model: Model) -> Recipe | None:
    """From a fitted model, whatever has a namesake here is taken. Values by name must all name something."""
    if init is None:
        return None
    spec = model.spec
    if not isinstance(init, BaseEstimator):
        values = starting_values(init, emission_columns(spec.items, spec.measurement))
        return AroundValues(Model(replace(spec, constraints=values)))
    if not vars(init).keys() & {RECORD, "best_estimator_"}:
        raise DataError(Message("init_not_fitted", name=type(init).__name__))
    fit = fitted_of(init).fit
    if fit.spec.n_states != spec.n_states:
        raise DataError(Message("init_of_other_states", n=fit.spec.n_states, wanted=spec.n_states))
    known = {(item.name, item.type) for item in fit.spec.items}
    if spec.items and known.isdisjoint((item.name, item.type) for item in spec.items):
        raise DataError(
            Message("init_of_other_items", items=[item.name for item in fit.spec.items] or "none")
        )
    return Given(transfer(fit.model, fit.params, model))
