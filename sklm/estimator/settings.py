"""Checking an estimator's parameters."""

from dataclasses import fields
from numbers import Integral, Real
from typing import Any, get_args

import numpy as np
from sklearn.utils import check_random_state

from sklm.exceptions import listing
from sklm.inference.uncertainty import CovarianceKind
from sklm.limits import MAX_STATES
from sklm.model.initial import InitialKind
from sklm.model.transitions import Structure, TransitionKind
from sklm.panel.reading import Roles


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if not any(value is choice or (isinstance(value, str) and value == choice) for choice in choices):
        raise ValueError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def check_count(name: str, value: Any, least: int, most: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"from {least} to {most}" if most < np.inf else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {limits}, not {value!r}.")


def check_level(level: Any) -> None:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def check_settings(estimator: Any) -> None:
    """Refuse parameters that are invalid alone or together."""
    check_count("n_states", estimator.n_states, 1, MAX_STATES)
    check_count("max_iter", estimator.max_iter, 1)
    if not (isinstance(estimator.n_init, str) and estimator.n_init == "auto"):
        check_count("n_init ('auto' aside)", estimator.n_init, 1)
    if estimator.n_jobs is not None and (not isinstance(estimator.n_jobs, Integral) or estimator.n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of cores, or -1 for all, not {estimator.n_jobs!r}.")
    check_choice("initial", estimator.initial, get_args(InitialKind))
    check_choice("covariance", estimator.covariance, (*get_args(CovarianceKind), None))
    if not isinstance(estimator.monotone, bool | np.bool_):
        raise ValueError(f"monotone must be True or False, not {estimator.monotone!r}.")
    if not isinstance(estimator.tol, Real) or not 0 <= float(estimator.tol) < np.inf:
        raise ValueError(f"tol must be a number of at least 0, not {estimator.tol!r}.")
    scale = estimator.prior_scale
    if scale is not None and (
        isinstance(scale, bool) or not isinstance(scale, Real) or not 1e-4 <= float(scale) <= 1e4
    ):
        raise ValueError(f"prior_scale must be None or a positive number such as 2.5, not {scale!r}.")
    structure = structure_of(estimator)
    if estimator.cluster_col is not None and estimator.covariance != "sandwich":
        raise ValueError("cluster_col needs covariance='sandwich'.")
    if estimator.exit_covariates is not None and estimator.exit_col is None:
        raise ValueError("exit_covariates needs exit_col, the column that says why a subject left.")
    if estimator.random_effects is not None:
        if structure not in ("M2", "parallel") or estimator.initial != "ordinal":
            raise ValueError(
                "random_effects gives each facility one effect on the initial, improvement and worsening "
                "logits, so it needs initial='ordinal' and transitions='M2' or 'parallel'."
            )
        if estimator.covariance == "sandwich":
            raise ValueError("random_effects already allows for clustering. Use covariance='observed'.")


def structure_of(estimator: Any) -> Structure:
    given, k = estimator.transitions, estimator.n_states
    if isinstance(given, str) and given in get_args(TransitionKind):
        return given  # type: ignore[return-value]
    mask = np.asarray(given, dtype=object)
    if mask.shape != (k, k) or not all(cell in (0, 1) for cell in mask.flat):
        raise ValueError(
            f"transitions must be one of {listing(get_args(TransitionKind))}, or a {k} × {k} boolean mask of "
            f"allowed moves for n_states={k}, not {given!r}."
        )
    if not mask.diagonal().all():
        raise ValueError(
            "The transitions mask must allow staying in every state, since staying is the reference "
            f"category. Set its diagonal to True (state {listing(np.flatnonzero(mask.diagonal() == 0))})."
        )
    return tuple(tuple(bool(cell) for cell in row) for row in mask)


def roles_of(estimator: Any) -> Roles:
    return Roles(**{field.name: getattr(estimator, field.name) for field in fields(Roles)})


def seed_from(random_state: Any) -> int:
    """One integer from which every start or replicate derives its own stream."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))
