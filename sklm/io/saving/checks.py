"""Whether the pieces of a saved fit belong together. Compiled code will index by them without looking."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sklm import limits
from sklm.estimator.fitted import Fitted
from sklm.fitting.fit import Fit
from sklm.inference.uncertainty import Uncertainty
from sklm.io.saving.codecs import expect
from sklm.model.assembly import Model
from sklm.model.classes import ONE_CLASS
from sklm.model.items import FAMILIES
from sklm.model.specification import Specification
from sklm.model.terms import Terms
from sklm.model.variables import Factor
from sklm.panel.record import Covariate
from sklm.panel.tables import as_list


def checked_model(spec: Specification, n_values: int) -> Model:
    """The model, built only once its size is known to be in keeping with the file's."""
    k = spec.n_states
    expect(1 <= k <= limits.MAX_STATES, "the number of states is out of range")
    if not isinstance(spec.transitions, str):
        expect([len(row) for row in spec.transitions] == [k] * k, "the mask has the wrong shape")
    has_evidence = spec.items or spec.has_known_states
    expect(has_evidence and _distinct([item.name for item in spec.items]), "items are absent or repeated")
    expect(all(item.answers.admits(item) for item in spec.items), "an item's answers do not fit its type")
    if spec.first_states is not None:
        are_shares = min(spec.first_states, default=-1) >= 0 and np.isclose(sum(spec.first_states), 1)
        expect(
            spec.has_known_states and are_shares and len(spec.first_states) <= k, "the first states are wrong"
        )
    for terms in spec.terms:
        _check_terms(terms)
    expect(len(spec.exit_reasons) <= limits.MAX_EXIT_REASONS, "there are too many exit reasons")
    expect(bool(spec.exit_reasons) == (spec.exit_terms is not None), "the exits are incomplete")
    expect(spec.prior_scale is None or spec.prior_scale > 0, "the prior's scale is not positive")
    expect(
        spec.clock is None or min(spec.clock.unit, spec.clock.gap) > 0, "the clock's times are not positive"
    )
    complaint = "the number of estimates does not fit the model"
    expect(spec.n_move_blocks * len(spec.transition_terms.keys) + k * len(spec.items) <= n_values, complaint)
    _check_measurement(spec, n_values)
    n = spec.classes.n
    is_plain = spec.classes == ONE_CLASS and spec.class_terms is None
    has_classes = (
        1 < n <= limits.MAX_CLASSES and k > 1 and spec.class_terms is not None and spec.random is None
    )
    expect(is_plain or has_classes, "the classes are wrong")
    model = Model(spec)
    expect(model.size == n_values, complaint)
    return model


def _check_measurement(spec: Specification, n_values: int) -> None:
    measurement, names = spec.measurement, {item.name for item in spec.items}
    if measurement is None:
        expect(
            spec.item_terms is None or not spec.item_terms.names, "the items' covariates lack their settings"
        )
        return
    expect(
        bool(names) and (spec.item_terms is None or spec.item_terms.random is None),
        "the measurement is wrong",
    )
    can_load = any(FAMILIES[item.kind].takes_loadings for item in spec.items)
    expect(can_load or not measurement.random_intercept, "no item has a loading")
    if (by := measurement.by) is not None:
        are_paired = (
            1 < len(by.labels) == len(set(by.values)) == len(by.values) == len(by.sizes) <= limits.MAX_GROUPS
        )
        expect(
            are_paired and _distinct(by.labels) and names.issuperset(by.items), "the items' groups are wrong"
        )
    if (own := measurement.assessors) is not None:
        n = len(own.factor.levels)
        are_whole = (
            len(own.period) == 2 and 0 < len(own.midpoints) == n and 0 < len(own.habits) * n < n_values
        )
        expect(are_whole and _distinct(own.habits), "the assessors are wrong")


def check_fitted(fitted: Fitted) -> Fitted:
    """The record itself, if it is consistent."""
    _check_columns(fitted)
    _check_fit(fitted.fit)
    if fitted.uncertainty is not None:
        _check_uncertainty(fitted.uncertainty, fitted.fit)
    return fitted


def check_positions(fitted: Fitted) -> Fitted:
    """The record itself, if its covariance has the random effects where the model has them."""
    if fitted.uncertainty is not None and fitted.fit.random is not None:
        saved, own = fitted.uncertainty.covariance.positions, fitted.fit.model.random_positions
        expect(np.array_equal(saved, own), "the random effects are misplaced")
    return fitted


def _distinct(labels: Sequence[Any]) -> bool:
    return len({str(label) for label in labels}) == len(labels)


def _check_covariate(covariate: Covariate) -> None:
    expect(covariate.span is None or len(covariate.span) == 2, "a covariate's range has the wrong shape")
    if covariate.levels is not None:
        expect(covariate.fill in (None, *range(len(covariate.levels))), "a covariate is filled with no level")


def _check_terms(terms: Terms) -> None:
    expect(_distinct([variable.name for variable in terms.variables]), "a covariate is repeated")
    for own in terms.interactions:
        parents = [terms.variable(parent.name) for parent in own.parents]
        expect(
            1 < len(parents) == len(own.contrasted) and tuple(parents) == own.parents,
            "an interaction is wrong",
        )
        n_cells = math.prod(
            len(parent.levels) - c
            for parent, c in zip(parents, own.contrasted, strict=True)
            if isinstance(parent, Factor)
        )
        expect(n_cells <= limits.MAX_COLUMNS, "there are too many covariates")
    expect(all(variable in terms.inputs for variable in terms.variables), "an interaction is wrong")
    expect(
        terms.random in (None, *(factor.name for factor in terms.factors)), "the random effect is no factor"
    )
    expect(len(terms.dense_keys) <= limits.MAX_COLUMNS, "there are too many covariates")
    for variable in terms.inputs:
        if isinstance(variable, Factor):
            expect(variable.commonest < len(variable.levels), "a factor lacks its commonest level")
        else:
            expect(variable.scale > 0, "a covariate's scale is not positive")
            expect(variable.pair is None or len(variable.pair) == 2, "a covariate's two values are not two")


def _check_columns(fitted: Fitted) -> None:
    schema, spec, roles = fitted.schema, fitted.fit.spec, fitted.roles
    expect(
        (schema.items, schema.exit_reasons) == (spec.items, spec.exit_reasons), "the items or exits disagree"
    )
    levels = {covariate.name: covariate.levels for covariate in schema.covariates}
    expect(
        len(levels) == len(schema.covariates) and set(levels) == spec.covariates, "the covariates disagree"
    )
    named = {
        *as_list(roles.group_col),
        roles.time_col,
        roles.exit_col,
        roles.cluster_col,
        roles.state_col,
        roles.end_col,
        *(roles.item_cols or ()),
    }
    sources = {covariate.indicates or covariate.name for covariate in schema.covariates}
    expect(roles.time_step is None or roles.time_step > 0, "the time step is not positive")
    for covariate in schema.covariates:
        _check_covariate(covariate)
    expect({*named, *sources} <= {None, *schema.columns} and _distinct(schema.columns), "a column is unknown")
    expect(roles.item_cols in (None, tuple(item.name for item in spec.items)), "the items' columns disagree")
    expect((roles.exit_col is None) == (spec.exit_terms is None), "the exit column disagrees")
    expect(roles.time_unit == (spec.clock and spec.clock.unit), "the clock disagrees")
    expect((roles.state_col is not None) == spec.has_known_states, "the column of states disagrees")
    assessors = [] if spec.assessors is None else [spec.assessors.factor]
    for variable in (*assessors, *(variable for terms in spec.terms for variable in terms.inputs)):
        known = levels[variable.name]
        if isinstance(variable, Factor) and known is not None:
            coded = tuple(known[code] if code < len(known) else None for code in variable.codes)
            expect(coded == variable.levels and _distinct(coded), "a factor's levels disagree")
        else:
            expect(known is None and not isinstance(variable, Factor), "a covariate's type disagrees")
    for name, traits in schema.traits.items():
        for trait, values in traits.items():
            fits = trait in levels and len(values) == len(levels.get(name) or ())
            codes = [value for value in values if not np.isnan(value)] if levels.get(trait) else []
            expect(fits and set(codes) <= set(range(len(levels[trait] or ()))), "a trait fits no covariate")
    sizes = {name: len(known) for name, known in levels.items() if known is not None}
    sizes |= {name: 2 for name, known in levels.items() if known is None and name in fitted.level_counts}
    expect(sizes == {name: len(n) for name, n in fitted.level_counts.items()}, "the level counts disagree")


def _check_shapes(owner: Any, **shapes: tuple[int, ...] | None) -> None:
    for name, shape in shapes.items():
        expect(getattr(getattr(owner, name), "shape", None) == shape, f"{name} has the wrong shape")


def _check_fit(fit: Fit) -> None:
    model, k, n_reasons = fit.model, fit.spec.n_states, len(fit.spec.exit_reasons)
    expect(np.isfinite(fit.params).all(), "an estimate is not finite")
    expect(fit.statistics.n_subjects > 0 and fit.statistics.n_rows > 0, "there are no subjects")
    _check_shapes(
        fit.statistics,
        occupancy=(k,),
        assigned=(k,),
        initial=(k,),
        transition=(k, k + n_reasons) if fit.spec.clock else (k, k),
        exits=(k, n_reasons) if model.exits and not fit.spec.clock else None,
        events=(model.size,),
        at_risk=None if fit.statistics.at_risk is None else (k,),
        classified=None if fit.statistics.classified is None else (k, k),
    )
    _check_classes(fit)
    if fit.statistics.shares is not None:
        shapes = [
            {name: own.shape for name, own in tables.items()}
            for tables in (fit.statistics.shares, fit.statistics.averages)
        ]
        expect(shapes[0] == shapes[1], "the shares who move have the wrong shape")
    expect(len(fit.shrunken) == len(model.shrunk), "the assessors' habits are incomplete")
    for own, found in zip(model.shrunk, fit.shrunken, strict=True):
        _check_shapes(found, raw=own.positions.shape, errors=own.positions.shape, weights=found.scales.shape)
        sizes = np.concatenate([found.errors, found.scales, found.weights, [found.inflation]])
        expect(
            len(found.scales) > 0 and (sizes > 0).all() and np.isfinite([*sizes, *found.raw]).all(),
            "a habit is out of range",
        )
    expect((fit.random is None) == (fit.spec.random is None), "the random effects are incomplete")
    if fit.random is not None:
        n, d = model.random_positions.shape
        _check_shapes(fit.random, covariance=(d, d), modes=(n, d), information=(n, d, d), slopes=(n, d))


def _check_classes(fit: Fit) -> None:
    found, n = fit.statistics, fit.spec.classes.n
    expect((found.classes is None) == (n == 1), "the classes are incomplete")
    if found.classes is not None:
        _check_shapes(found.classes, classified=(n, n), at_risk=(n, fit.spec.n_states))
        for part in (part for chain in fit.model.chains for part in (chain.initial, chain.transitions)):
            shape = getattr(found.averages.get(part.name), "shape", None)
            expect(shape == found.averages[part.role].shape, "a class's averages have the wrong shape")


def _check_uncertainty(uncertainty: Uncertainty, fit: Fit) -> None:
    covariance, model = uncertainty.covariance, fit.model
    for matrix in (covariance.factor, covariance.flat):
        expect(len(matrix) == model.size, "the covariance has the wrong shape")
    n, d = (model.random_positions if model.random else covariance.positions).shape
    _check_shapes(covariance, blocks=(n, d, d), positions=(n, d))
    is_placed = (covariance.positions >= 0) & (covariance.positions < model.size)
    expect(bool(is_placed.all()), "the facilities' effects are misplaced")
    shapes = {f.name: (len(f.levels), model.n_states) for f in fit.spec.transition_terms.factors}
    expect(
        all(n.shape == shapes.get(name) for name, n in uncertainty.at_risk.items()),
        "the rows at risk fit no factor",
    )
    for bound in uncertainty.bounds:
        sizes = [len(f.levels) for terms in fit.spec.terms for f in terms.factors if f.name == bound.factor]
        expect(bound.level < max(sizes, default=0), "a bound belongs to no level")
        exits = model.exits.blocks if model.exits else ()
        expect(bound.score in ("improvement", "worsening", "overall", *exits), "a bound belongs to no score")
        profile = bound.profile
        expect(
            abs(profile.sign) == 1 and len(profile.distances) == len(profile.losses), "a bound is incomplete"
        )
