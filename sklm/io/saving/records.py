"""The format's account of a fit: every key, and the record that it becomes.

The keys are a promise. If a record's field is renamed or its meaning changes, adapt the builder here, or
raise the version and add a migration in `envelope`. A new key is `added`, with the value that older files imply.
"""

from typing import Any

from sklm.estimator.fitted import Fitted
from sklm.fitting.em import Run
from sklm.fitting.fit import Fit, StartReport
from sklm.fitting.fit_statistics import ClassStatistics, FitStatistics
from sklm.fitting.laplace import RandomEffects
from sklm.fitting.scale_mixture import Shrunken
from sklm.inference.covariance import Covariance
from sklm.inference.profile import Profile
from sklm.inference.uncertainty import Bound, Uncertainty
from sklm.io.recipe import Recipe, Wide
from sklm.io.saving.checks import check_fitted, check_positions, checked_model
from sklm.io.saving.codecs import (
    COUNT,
    FINITE,
    FLAG,
    NUMBER,
    TEXT,
    Codec,
    added,
    array,
    choice,
    optional,
    pairs,
    record,
    row,
    sequence,
    tagged,
    typed,
)
from sklm.io.saving.names import in_model_order
from sklm.io.saving.notes import NOTE
from sklm.io.saving.values import LABEL
from sklm.model.classes import ONE_CLASS, ClassSpec
from sklm.model.clock import Clock
from sklm.model.constraints import Restrictions
from sklm.model.items import FAMILIES
from sklm.model.measurement.settings import Assessors, Grouping, MeasurementSpec
from sklm.model.names import ParameterKey
from sklm.model.specification import Specification
from sklm.model.terms import Terms
from sklm.model.variables import Factor, Interaction, Numeric
from sklm.panel.inputs import Roles
from sklm.panel.item import Item
from sklm.panel.record import Covariate, Schema, TimeScale

_VECTOR, _MATRIX, _BLOCKS = (array("<f8", n_dimensions) for n_dimensions in (1, 2, 3))
_LABELS, _TEXTS, _NAME = sequence(LABEL), sequence(TEXT), optional(TEXT)
_NAME_OR_NAMES = Codec(
    lambda names: _TEXTS.write(names) if isinstance(names, tuple) else _NAME.write(names),
    lambda names: _TEXTS.read(names) if isinstance(names, list) else _NAME.read(names),
)

_ROLES = record(
    Roles,
    group_col=_NAME_OR_NAMES,
    time_col=_NAME,
    item_cols=optional(_TEXTS),
    exit_col=_NAME,
    cluster_col=_NAME,
    time_step=optional(FINITE),
    state_col=added(TEXT),
    time_unit=added(FINITE),
    end_col=added(TEXT),
)
_ITEM = record(
    lambda kind, **fields: Item(type=FAMILIES[kind], **fields),
    name=TEXT,
    kind=choice(*FAMILIES),
    levels=_LABELS,
    centre=FINITE,
    scale=FINITE,
    higher_is_better=FLAG,
)
_SCHEMA = record(
    Schema,
    items=sequence(_ITEM),
    covariates=sequence(
        record(
            Covariate,
            name=TEXT,
            levels=optional(_LABELS),
            span=optional(sequence(FINITE)),
            fill=optional(FINITE),
            indicates=_NAME,
        )
    ),
    exit_reasons=_LABELS,
    columns=_TEXTS,
    named_columns=FLAG,
    named_items=FLAG,
    complete=pairs(choice("initial", "transition", "exit", "item", "class", "form"), _TEXTS),
    scales_weights=FLAG,
    time_scale=optional(
        record(TimeScale, kind=choice("numbers", "dates", "labels"), waves=pairs(TEXT, FINITE))
    ),
    traits=pairs(TEXT, pairs(TEXT, sequence(NUMBER))),
    from_version1=FLAG,
    state_names=added(_LABELS, ()),
    has_weights=added(FLAG, False),
)


_FACTOR = record(Factor, name=TEXT, levels=_LABELS, codes=sequence(COUNT), commonest=COUNT)


def _terms(part: str) -> Codec:
    variable = tagged(
        lambda variable: "factor" if isinstance(variable, Factor) else "numeric",
        numeric=record(Numeric, name=TEXT, centre=FINITE, scale=FINITE, pair=optional(sequence(FINITE))),
        factor=_FACTOR,
    )
    interaction = record(Interaction, parents=sequence(variable), contrasted=sequence(FLAG), fewest=FINITE)
    return record(
        Terms,
        part=choice(part),
        variables=sequence(variable),
        random=_NAME,
        estimable=FLAG,
        interactions=added(sequence(interaction), ()),
    )


def _tuple(*values: Any) -> tuple[Any, ...]:
    return values


_COEFFICIENT = row(_tuple, TEXT, _NAME)
_RESTRICTIONS = record(
    Restrictions,
    fixed=sequence(row(_tuple, _COEFFICIENT, FINITE)),
    tied=sequence(sequence(_COEFFICIENT)),
    emissions=sequence(row(_tuple, TEXT, COUNT, FINITE)),
)
_MEASUREMENT = record(
    MeasurementSpec,
    takers=sequence(row(_tuple, TEXT, _TEXTS)),
    by_state=FLAG,
    covariance=choice("diag", "tied", "full"),
    by=optional(
        record(
            Grouping,
            column=TEXT,
            labels=_LABELS,
            values=sequence(FINITE),
            sizes=sequence(FINITE),
            items=_TEXTS,
        )
    ),
    assessors=optional(
        record(
            Assessors,
            factor=_FACTOR,
            habits=sequence(choice("severity", "drift", "noise", "copying")),
            period=sequence(FINITE),
            midpoints=sequence(FINITE),
            has_times=FLAG,
        )
    ),
    random_intercept=added(FLAG, False),
)
_SPECIFICATION = record(
    Specification,
    n_states=COUNT,
    items=sequence(_ITEM),
    monotone=FLAG,
    initial=choice("ordinal", "multinomial"),
    transitions=tagged(
        lambda structure: "name" if isinstance(structure, str) else "mask",
        name=choice("M1", "M2", "parallel", "full"),
        mask=sequence(sequence(FLAG)),
    ),
    initial_terms=_terms("initial"),
    transition_terms=_terms("transition"),
    exit_terms=optional(_terms("exit")),
    exit_reasons=_LABELS,
    prior_scale=optional(FINITE),
    constraints=added(_RESTRICTIONS, Restrictions()),
    has_known_states=added(FLAG, False),
    first_states=added(sequence(FINITE)),
    clock=added(record(Clock, unit=FINITE, gap=FINITE)),
    item_terms=added(_terms("item")),
    measurement=added(_MEASUREMENT),
    classes=added(record(ClassSpec, n=COUNT, stayers=FLAG), ONE_CLASS),
    class_terms=added(_terms("class")),
    two_step=added(FLAG, False),
)
_RUN = record(
    Run, params=_VECTOR, objective=NUMBER, log_likelihood=NUMBER, converged=FLAG, history=sequence(NUMBER)
)
_STATISTICS = record(
    FitStatistics,
    n_subjects=FINITE,
    n_rows=FINITE,
    null_log_likelihood=NUMBER,
    classification_index=NUMBER,
    entropy=NUMBER,
    occupancy=_VECTOR,
    assigned=_VECTOR,
    averages=pairs(TEXT, array("<f8", 1, 2)),
    events=_VECTOR,
    at_risk=optional(_VECTOR),
    classified=added(_MATRIX),
    classes=added(record(ClassStatistics, classified=_MATRIX, at_risk=_MATRIX)),
    integration_error=added(NUMBER),
    shares=added(pairs(TEXT, array("<f8", 1, 2))),
)
_START = record(
    StartReport,
    kind=TEXT,
    log_likelihood=NUMBER,
    n_iter=COUNT,
    converged=FLAG,
    on_sample=FLAG,
    best=FLAG,
    error=_NAME,
)


def _fit(spec: Specification, run: Run, **rest: Any) -> Fit:
    return Fit(model=checked_model(spec, len(run.params)), run=run, **rest)


_FIT = record(
    _fit,
    spec=_SPECIFICATION,
    run=_RUN,
    statistics=_STATISTICS,
    random=optional(
        record(RandomEffects, covariance=_MATRIX, modes=_MATRIX, information=_BLOCKS, slopes=_MATRIX)
    ),
    starts=sequence(_START),
    seconds=FINITE,
    n_found=added(COUNT),
    shrunken=added(
        sequence(
            record(
                Shrunken,
                raw=_VECTOR,
                errors=_VECTOR,
                scales=_VECTOR,
                weights=_VECTOR,
                inflation=FINITE,
                ignored=FINITE,
            )
        ),
        (),
    ),
)
_PROFILE = record(Profile, sign=FINITE, distances=_VECTOR, losses=_VECTOR)
_UNCERTAINTY = record(
    Uncertainty,
    covariance=record(Covariance, factor=_MATRIX, flat=_MATRIX, positions=array("<i8", 2), blocks=_BLOCKS),
    bounds=sequence(record(Bound, factor=TEXT, score=TEXT, level=COUNT, profile=_PROFILE)),
    at_risk=pairs(TEXT, _MATRIX),
)


def _fitted(names: tuple[ParameterKey, ...], **fields: Any) -> Fitted:
    return check_positions(in_model_order(check_fitted(Fitted(**fields)), names))


_FITTED = record(
    _fitted,
    names=sequence(row(ParameterKey, TEXT, TEXT, _NAME, _NAME)),
    roles=_ROLES,
    schema=_SCHEMA,
    fit=_FIT,
    uncertainty=optional(_UNCERTAINTY),
    level_counts=pairs(TEXT, _VECTOR),
    notes=sequence(NOTE),
)
FITTED = Codec(lambda fitted: _FITTED.write(vars(fitted) | {"names": fitted.fit.model.keys}), _FITTED.read)
RECIPE = record(
    Recipe,
    facility=_NAME,
    gap=_NAME,
    dated=optional(FLAG),
    missing=pairs(TEXT, _TEXTS),
    order=pairs(TEXT, _TEXTS),
    layout=pairs(
        choice("sheet", "encoding", "delimiter", "decimal", "date_order", "header_row", "names"),
        Codec(
            lambda value: _TEXTS.write(value) if isinstance(value, tuple) else LABEL.write(value),
            lambda value: _TEXTS.read(value) if isinstance(value, list) else typed(value, str, int),
        ),
    ),
    wide=optional(record(Wide, columns=pairs(TEXT, _TEXTS), waves=_TEXTS, has_id=FLAG)),
)
