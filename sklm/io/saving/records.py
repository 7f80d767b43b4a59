"""The format's account of a fit: every key, and the record that it becomes.

The keys are a promise. If a record's field is renamed or its meaning changes, adapt the builder here, or
raise the version and add a migration in `envelope`.
"""

from typing import Any

from sklm.estimator.fitted import Fitted
from sklm.fitting.em import Run
from sklm.fitting.fit import Fit, StartReport
from sklm.fitting.fit_statistics import FitStatistics
from sklm.fitting.laplace import RandomEffects
from sklm.inference.covariance import Covariance
from sklm.inference.profile import Profile
from sklm.inference.uncertainty import Bound, Uncertainty
from sklm.io.recipe import Recipe, Wide
from sklm.io.saving.checks import check_fitted, checked_model
from sklm.io.saving.codecs import (
    COUNT,
    FINITE,
    FLAG,
    NUMBER,
    TEXT,
    Codec,
    array,
    choice,
    optional,
    pairs,
    record,
    sequence,
    tagged,
    typed,
)
from sklm.io.saving.notes import NOTE
from sklm.io.saving.values import LABEL
from sklm.model.specification import Specification
from sklm.model.terms import Factor, Numeric, Terms
from sklm.panel.inputs import Roles
from sklm.panel.record import Covariate, Item, Schema, TimeScale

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
)
_ITEM = record(
    Item,
    name=TEXT,
    kind=choice("binary", "ordinal", "nominal", "gaussian", "poisson"),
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
    complete=pairs(choice("initial", "transition", "exit"), _TEXTS),
    scales_weights=FLAG,
    time_scale=optional(
        record(TimeScale, kind=choice("numbers", "dates", "labels"), waves=pairs(TEXT, FINITE))
    ),
    traits=pairs(TEXT, pairs(TEXT, sequence(NUMBER))),
    from_version1=FLAG,
)


def _terms(part: str) -> Codec:
    variable = tagged(
        lambda variable: "factor" if isinstance(variable, Factor) else "numeric",
        numeric=record(Numeric, name=TEXT, centre=FINITE, scale=FINITE, pair=optional(sequence(FINITE))),
        factor=record(Factor, name=TEXT, levels=_LABELS, codes=sequence(COUNT), commonest=COUNT),
    )
    return record(Terms, part=choice(part), variables=sequence(variable), random=_NAME, estimable=FLAG)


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
)
_RUN = record(
    Run, params=_VECTOR, objective=NUMBER, log_likelihood=NUMBER, converged=FLAG, history=sequence(NUMBER)
)
_DESCRIPTION = record(
    FitStatistics,
    n_subjects=FINITE,
    n_rows=FINITE,
    null_log_likelihood=NUMBER,
    classification_index=NUMBER,
    entropy=NUMBER,
    occupancy=_VECTOR,
    assigned=_VECTOR,
    initial=_VECTOR,
    transition=_MATRIX,
    exits=optional(_MATRIX),
    events=_VECTOR,
    item_statistics=_VECTOR,
    at_risk=optional(_VECTOR),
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


def _fit(spec: Specification, run: Run, description: FitStatistics, **rest: Any) -> Fit:
    return Fit(model=checked_model(spec, len(run.params)), run=run, statistics=description, **rest)


_FIT_KEYS = record(
    _fit,
    spec=_SPECIFICATION,
    run=_RUN,
    description=_DESCRIPTION,
    random=optional(
        record(RandomEffects, covariance=_MATRIX, modes=_MATRIX, information=_BLOCKS, slopes=_MATRIX)
    ),
    starts=sequence(_START),
    seconds=FINITE,
)
_FIT = Codec(
    lambda fit: _FIT_KEYS.write(vars(fit) | {"spec": fit.spec, "description": fit.statistics}), _FIT_KEYS.read
)
_PROFILE = record(Profile, sign=FINITE, distances=_VECTOR, losses=_VECTOR)
_UNCERTAINTY = record(
    Uncertainty,
    covariance=record(Covariance, factor=_MATRIX, flat=_MATRIX, positions=array("<i8", 2), blocks=_BLOCKS),
    bounds=sequence(record(Bound, factor=TEXT, score=TEXT, level=COUNT, profile=_PROFILE)),
    at_risk=pairs(TEXT, _MATRIX),
)

FITTED = record(
    lambda **fields: check_fitted(Fitted(**fields)),
    roles=_ROLES,
    schema=_SCHEMA,
    fit=_FIT,
    uncertainty=optional(_UNCERTAINTY),
    level_counts=pairs(TEXT, _VECTOR),
    notes=sequence(NOTE),
)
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
