"""A later table as the panel that a fitted model can use."""

from dataclasses import replace
from typing import Literal

import numpy as np
from sklearn.base import BaseEstimator

from sklm._typing import Bools
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.exceptions import DataError, warn
from sklm.messages import Message
from sklm.model.known_states import refuse_impossible_states
from sklm.model.variables import Numeric
from sklm.panel import missing
from sklm.panel.inputs import Inputs, MissingCovariates
from sklm.panel.later import as_in_fit, read_later
from sklm.panel.ranges import flag_shifted
from sklm.panel.record import Needs, Panel

# What the panel is for decides who is in it:
#   totals    the subjects that `fit` would count, with their weights as it would scale them
#   rows      everyone who can be given a result
#   design    the same, without their answers and exits
#   features  the same as rows, but nothing about a row may depend on a later one
Purpose = Literal["totals", "rows", "design", "features"]


def panel_of(estimator: BaseEstimator, inputs: Inputs, purpose: Purpose = "totals") -> Panel:
    """The table, read as the fitted estimator's own was."""
    key = _key(estimator, purpose)
    if key not in inputs.panels:
        inputs.panels[key] = _read(inputs, *key)
    return inputs.panels[key]


def of_a_sample(estimator: BaseEstimator, inputs: Inputs, most_rows: int) -> Inputs:
    """The table, but with a random sample of its subjects in any totals."""
    sampled = replace(inputs)
    sampled.panels[_key(estimator, "totals")] = panel_of(estimator, inputs).sample_rows(most_rows)
    return sampled


def _key(estimator: BaseEstimator, purpose: Purpose) -> tuple[Fitted, MissingCovariates, Purpose]:
    return fitted_of(estimator), estimator.missing_covariates, purpose


def _read(inputs: Inputs, fitted: Fitted, policy: MissingCovariates, purpose: Purpose) -> Panel:
    schema, spec = fitted.schema, fitted.fit.spec
    panel = read_later(inputs, fitted.roles, schema, answered=purpose != "design", by_row=purpose != "totals")
    refuse_impossible_states(panel, fitted.roles.state_col, spec.transitions, spec.n_states)
    _flag_other_units(fitted, panel)
    if purpose == "features" and panel.is_continuous:
        panel = replace(panel, exits=None)
    needs = spec.needs
    if policy == "fill":
        panel = missing.fill(panel, schema.covariates, needs, look_ahead=purpose != "features")
    outside_fit = _outside_fit(fitted, panel, needs, policy)
    if purpose == "totals":
        panel = _without(panel, outside_fit[panel.subject], needs)
        return panel.with_unit_weights() if schema.scales_weights else panel
    if outside_fit.any():
        lost = _from_first_unusable(fitted, panel) & outside_fit[panel.subject]
        subjects = missing.subjects_with(panel, [lost])
        panel = _without(panel, lost if purpose == "features" else subjects[panel.subject], needs)
        if subjects.any():
            warn(Message("subjects_without_states", n=subjects.sum()))
    if purpose == "design":
        return replace(panel.without_answers(spec.first_states is not None), exits=None)
    return panel


def with_clusters(fitted: Fitted, panel: Panel, inputs: Inputs) -> Panel:
    if fitted.roles.cluster_col is None:
        return panel
    inputs = as_in_fit(inputs, fitted.roles, fitted.schema)
    ordering = inputs.order(fitted.roles)
    by_row = np.empty(inputs.X.n_rows, dtype=np.intp)
    by_row[ordering.source] = np.repeat(inputs.clusters(fitted.roles, ordering), np.diff(ordering.offsets))
    return replace(panel, clusters=np.unique(by_row[panel.source[panel.first_rows]], return_inverse=True)[1])


def _flag_other_units(fitted: Fitted, panel: Panel) -> None:
    """A model of format version 1 has no ranges of its covariates, only their means and deviations."""
    variables = {v.name: v for terms in fitted.fit.spec.terms for v in terms.inputs if isinstance(v, Numeric)}
    for name, variable in variables.items() if fitted.schema.from_version1 else ():
        flag_shifted("Covariate", name, panel.covariates[name].values, variable.centre, variable.scale)


def _outside_fit(fitted: Fitted, panel: Panel, needs: Needs, policy: MissingCovariates) -> Bools:
    """The subjects that `fit` would leave out."""
    found = np.zeros(panel.n_subjects, dtype=bool) if fitted.schema.from_version1 else panel.uninformative
    if policy == "drop":
        complete = fitted.schema.complete
        given = {part: tuple(n for n in names if n in panel.covariates) for part, names in complete.items()}
        for lists in (needs, given):
            found |= missing.subjects_with(panel, missing.lacking(panel, lists).values())
    return found


def _from_first_unusable(fitted: Fitted, panel: Panel) -> Bools:
    """Each subject's rows from the first on which a covariate is missing, or at an unknown level."""
    unusable = np.zeros(panel.n_rows, dtype=bool)
    for terms in fitted.fit.spec.terms:
        rows = panel.rows_for(terms.part)
        unusable[rows] |= ~terms.usable(panel, rows)
    for rows_lacking in missing.lacking(panel, fitted.fit.spec.needs).values():
        unusable |= rows_lacking
    so_far = np.cumsum(unusable)
    return np.asarray(so_far > (so_far - unusable)[panel.first_rows][panel.subject])


def _without(panel: Panel, rows: Bools, needs: Needs) -> Panel:
    if rows.all():
        missing.refuse_missing(panel, needs)
        raise DataError(Message("nobody_usable"))
    if not rows.any():
        return panel
    if panel.exit_rows is not None:
        panel = replace(panel, exit_rows=np.where(rows[panel.last_rows], -1, panel.exit_rows))
    return panel.keep_rows(~rows)
