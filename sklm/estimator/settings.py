"""Checking an estimator's parameters."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
from sklearn.utils import check_random_state

from sklm.estimator.classes import Classes
from sklm.estimator.clock import ContinuousTime
from sklm.estimator.constraints import Constraints
from sklm.estimator.measurement import Measurement, Slopes
from sklm.exceptions import listing
from sklm.inference.uncertainty import CovarianceKind
from sklm.limits import MAX_CLASSES, MAX_STATES
from sklm.messages import Message, Setting, shorten
from sklm.model.initial import InitialKind
from sklm.model.measurement.settings import ItemCovariance
from sklm.model.transitions import Structure, TransitionKind
from sklm.panel.inputs import MissingCovariates, Roles

# The parameters that take an object, which has parameters of its own.
OPTIONS = {
    "constraints": Constraints,
    "clock": ContinuousTime,
    "measurement": Measurement,
    "classes": Classes,
}


def invalid(name: str, wanted: Message, value: Any) -> ValueError:
    return ValueError(
        Message("invalid_setting", setting=Setting(name), wanted=wanted, given=shorten(repr(value), 200))
    )


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise invalid(name, Message("one_of", choices=listing(choices)), value)


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise invalid(
            name, Message("whole_number" if most < np.inf else "at_least", least=least, most=most), value
        )


def check_positive(name: str, value: Any, wanted: Message) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise invalid(name, wanted, value)


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise invalid(name, Message("true_or_false"), value)


def check_level(level: Any) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(Message("invalid_level", given=repr(level)))


def check_settings(estimator: Any) -> None:
    """Refuse parameters that are invalid alone or together."""
    check_count("n_states", estimator.n_states, 1, MAX_STATES)
    check_count("max_iter", estimator.max_iter, 1)
    if not (isinstance(estimator.n_init, str) and estimator.n_init == "auto"):
        check_count("n_init ('auto' aside)", estimator.n_init, 1)
    if estimator.n_jobs is not None and (not isinstance(estimator.n_jobs, Integral) or estimator.n_jobs == 0):
        raise invalid("n_jobs", Message("number_of_cores"), estimator.n_jobs)
    check_choice("initial", estimator.initial, get_args(InitialKind))
    check_choice("covariance", estimator.covariance, (*get_args(CovarianceKind), None))
    check_flag("monotone", estimator.monotone)
    if not isinstance(estimator.tol, Real) or not 0 <= float(estimator.tol) < np.inf:
        raise invalid("tol", Message("not_negative"), estimator.tol)
    scale = estimator.prior_scale
    if scale is not None and (
        isinstance(scale, bool) or not isinstance(scale, Real) or not 1e-4 <= float(scale) <= 1e4
    ):
        raise invalid("prior_scale", Message("none_or_positive", example=2.5), scale)
    check_choice("missing_covariates", estimator.missing_covariates, get_args(MissingCovariates))
    if not isinstance(estimator.higher_is_better, bool | np.bool_ | Iterable):
        raise invalid("higher_is_better", Message("flag_or_items"), estimator.higher_is_better)
    if estimator.time_step is not None:
        check_positive("time_step", estimator.time_step, Message("length_of_time"))
    for name, kind in OPTIONS.items():
        if not isinstance(getattr(estimator, name), kind | None):
            raise invalid(name, Message("none_or_object", name=kind.__name__), getattr(estimator, name))
    if estimator.clock is not None:
        _check_clock(estimator)
    if estimator.measurement is not None:
        _check_measurement(estimator)
    if estimator.classes is not None:
        _check_classes(estimator)
    structure = structure_of(estimator)
    if estimator.cluster_col is not None and estimator.covariance != "sandwich":
        raise ValueError(Message("clusters_need_sandwich"))
    if estimator.exit_covariates is not None and estimator.exit_col is None:
        raise ValueError(Message("exit_covariates_need_exits"))
    if estimator.random_effects is not None:
        if structure not in ("M2", "parallel") or estimator.initial != "ordinal":
            raise ValueError(Message("random_effects_need_shared_moves"))
        if estimator.covariance == "sandwich":
            raise ValueError(Message("random_effects_with_sandwich"))


def _check_clock(estimator: Any) -> None:
    check_positive("unit", estimator.clock.unit, Message("positive_unit"))
    if estimator.time_step is not None:
        raise ValueError(Message("clock_with_time_step"))
    if estimator.clock.end_col is not None and estimator.exit_col is None:
        raise ValueError(Message("end_needs_exits"))


def _check_measurement(estimator: Any) -> None:
    measurement = estimator.measurement
    check_choice("measurement__slopes", measurement.slopes, get_args(Slopes))
    check_choice("measurement__covariance", measurement.covariance, get_args(ItemCovariance))
    if isinstance(measurement.by, Mapping | list | tuple) and not (
        isinstance(measurement.by, Mapping) and len(measurement.by) == 1
    ):
        raise invalid("measurement__by", Message("one_column_of_groups"), measurement.by)
    if measurement.assessors is not None and estimator.covariance == "sandwich":
        raise ValueError(Message("assessors_with_sandwich"))
    check_flag("measurement__random_intercept", measurement.random_intercept)
    check_flag("measurement__two_step", measurement.two_step)
    if measurement.two_step and (measurement.assessors is not None or estimator.random_effects is not None):
        raise ValueError(Message("two_steps_with_shrinkage"))


def _check_classes(estimator: Any) -> None:
    check_count("classes__n", estimator.classes.n, 1, MAX_CLASSES)
    check_flag("classes__stayers", estimator.classes.stayers)
    if estimator.classes.n > 1 and estimator.random_effects is not None:
        raise ValueError(Message("classes_with_random_effects"))


def structure_of(estimator: Any) -> Structure:
    given, k = estimator.transitions, estimator.n_states
    if isinstance(given, str) and given in get_args(TransitionKind):
        return given  # type: ignore[return-value]
    mask = np.asarray(given, dtype=object)
    if mask.shape != (k, k) or not all(cell in (0, 1) for cell in mask.flat):
        raise invalid(
            "transitions", Message("structure_or_mask", choices=get_args(TransitionKind), k=k), given
        )
    if not mask.diagonal().all():
        raise ValueError(Message("mask_without_staying", states=np.flatnonzero(mask.diagonal() == 0)))
    return tuple(tuple(bool(cell) for cell in row) for row in mask)


def roles_of(estimator: Any) -> Roles:
    clock, measurement = estimator.clock, estimator.measurement or Measurement()
    of_options: dict[str, Any] = {
        "time_unit": clock and float(clock.unit),
        "end_col": clock and clock.end_col,
        "item_covariates": measurement.covariates,
        "by": measurement.by_column,
        "assessors": measurement.assessors,
        "class_covariates": estimator.classes and estimator.classes.covariates,
    }
    own = {
        field.name: getattr(estimator, field.name) for field in fields(Roles) if field.name not in of_options
    }
    return Roles(**own, **of_options)


def seed_from(random_state: Any) -> int:
    """One integer from which every start or replicate derives its own stream."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))
