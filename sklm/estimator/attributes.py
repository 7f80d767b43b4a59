"""A fitted estimator's public attributes."""

from typing import TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from sklm.estimator import tables
from sklm.estimator.fitted import RECORD, Fitted

Estimator = TypeVar("Estimator", bound=BaseEstimator)


def install(estimator: Estimator, fitted: Fitted) -> Estimator:
    """Give the estimator this record and every attribute that follows from it, all at once."""
    fit, schema = fitted.fit, fitted.schema
    spec, found, states = fit.spec, fit.statistics, tables.state_index(fit.spec.n_states)
    setattr(estimator, RECORD, fitted)
    estimator.emissions_ = tables.emissions(fit.model, fit.params)
    estimator.log_likelihood_, estimator.bic_, estimator.aic_, estimator.icl_ = (
        fit.run.log_likelihood,
        fit.bic,
        fit.aic,
        fit.icl,
    )
    estimator.sabic_, estimator.entropy_, estimator.n_found_ = fit.sabic, fit.relative_entropy, fit.n_found
    estimator.classification_table_ = tables.classification_table(found.classified, "state")
    estimator.class_classification_table_ = tables.classification_table(
        found.classes.classified if found.classes else None, "class"
    )
    estimator.class_shares_, estimator.class_initial_, estimator.class_transition_, estimator.class_rates_ = (
        tables.class_tables(fit)
    )
    estimator.class_covariates_ = list(spec.class_terms.fixed_names if spec.class_terms else ())
    estimator.loadings_ = tables.loadings(fit)
    estimator.r2_, estimator.classification_index_ = fit.r2, found.classification_index
    estimator.n_parameters_ = fit.model.n_parameters
    estimator.n_subjects_ = int(found.n_subjects) if found.n_subjects.is_integer() else found.n_subjects
    estimator.initial_covariates_ = list(spec.initial_terms.fixed_names)
    estimator.transition_covariates_ = list(spec.transition_terms.fixed_names)
    estimator.exit_covariates_ = list(spec.exit_terms.fixed_names if spec.exit_terms else ())
    estimator.item_covariates_ = list(spec.item_terms.fixed_names if spec.item_terms else ())
    estimator.exit_reasons_ = list(spec.exit_reasons)
    estimator.state_shares_ = pd.Series(found.occupancy, states, name="share")
    estimator.average_initial_ = pd.Series(found.initial, states, name="initial")
    estimator.average_transition_, estimator.average_exit_ = tables.average_chances(fit)
    estimator.transition_shares_, estimator.exit_shares_ = tables.shares_moving(fit)
    estimator.average_rates_, estimator.usual_gap_ = tables.average_rates(fit), spec.clock and spec.clock.gap
    estimator.random_covariance_, estimator.random_effects_ = tables.random_tables(fit)
    estimator.converged_, estimator.n_iter_ = fit.run.converged, max(len(fit.run.history), 1)
    estimator.history_ = np.array(fit.run.history or [fit.run.objective])
    estimator.starts_, estimator.notes_ = tables.starts_table(fit), list(fitted.notes)
    estimator.n_features_in_ = len(schema.columns)
    estimator.__dict__.pop("feature_names_in_", None)
    if schema.named_columns:
        estimator.feature_names_in_ = np.array(schema.columns, dtype=object)
    return estimator
