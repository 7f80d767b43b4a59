"""Wald and likelihood-ratio tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, stats

from sklm.estimator.fitted import fitted_of
from sklm.estimator.settings import check_choice
from sklm.exceptions import DataError, IdentificationWarning, nearest, warn
from sklm.fitting.fit import Fit
from sklm.inference.coefficients import Coefficients, Limits
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.messages import Message
from sklm.model.nesting import contains
from sklm.selection.selector import winner_of

# An effect that has this share of its variance left, given the others, follows from them.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class ChiSquaredTest:
    """The result of `wald_test` or `likelihood_ratio_test`.

    Attributes
    ----------
    statistic : float
        Chi-squared, if there is no effect.
    df : int
        Its degrees of freedom.
    p_value : float
        The chance of a statistic as large.
    """

    statistic: float
    df: int
    p_value: float


def wald_test(model: Any, covariate: str | int, part: str | None = None) -> ChiSquaredTest:
    """Test that a covariate has no effect at all, with all its levels, blocks and interactions together.

    Effects that are infinite or not identified are left out, with a warning. They are often the strongest
    evidence, so then a warning gives the likelihood-ratio test that `fit` made.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    covariate : str
        Or an interaction, such as "age:sex".
    part : {"initial", "transition", "exit", "item", "class"}, optional
        None tests it wherever it appears.

    Returns
    -------
    ChiSquaredTest

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> test = sklm.wald_test(model, "age", part="transition")
    >>> round(test.statistic, 1), test.df, round(test.p_value, 2)
    (2.3, 2, 0.32)
    """
    check_choice("part", part, (None, "initial", "transition", "exit", "item", "class"))
    fitted = fitted_of(winner_of(model))
    fit, covariate = fitted.fit, fitted.column_name(covariate)
    if fitted.uncertainty is None:
        raise DataError(Message("no_standard_errors"))
    if covariate == fit.spec.random:
        raise DataError(Message("wald_of_random_effects", column=covariate))
    covariance = fitted.uncertainty.covariance
    coefficients = Coefficients.of(fit, covariance)
    in_part = [row for row in coefficients.rows if part in (None, row.part)]
    names = {covariate, *(name for terms in fit.spec.terms for name in terms.interactions_with(covariate))}
    chosen = np.array(
        [row.covariate in names and part in (None, row.part) for row in coefficients.rows], bool
    )
    if not chosen.any():
        known = dict.fromkeys(row.covariate for row in in_part if row.covariate)
        owner = f"{part} part" if part else "model"
        raise DataError(Message("not_in_part", name=covariate, owner=owner, hint=nearest(covariate, known)))
    chosen &= ~coefficients.is_fixed
    if not chosen.any():
        raise DataError(Message("nothing_free_to_test", column=covariate))
    estimates = coefficients.estimates(Limits.of(fit))
    usable = chosen & np.isfinite(estimates) & covariance.estimable(coefficients.contrasts)
    lost = [
        f"{row.block} {row.term}" for row, out in zip(coefficients.rows, chosen & ~usable, strict=True) if out
    ]
    for test in fitted.notes:
        if (
            test.kind == "ratio_test"
            and test.facts["column"] == covariate
            and part in (None, test.facts["part"])
        ):
            warn(test, IdentificationWarning)
    if not usable.any():
        raise DataError(Message("nothing_to_test", terms=lost))
    if usable.sum() > MAX_PARAMETERS_WITH_ERRORS:
        raise DataError(
            Message("too_many_to_test", n=usable.sum(), column=covariate, limit=MAX_PARAMETERS_WITH_ERRORS)
        )
    if lost:
        warn(Message("wald_leaves_out", terms=lost), IdentificationWarning)
    usable[usable] = fit.model.subspace.independent(coefficients.contrasts[np.flatnonzero(usable)])
    matrix = covariance.between(coefficients.contrasts[np.flatnonzero(usable)])
    scale = np.sqrt(np.diag(matrix))
    root, order, rank, _ = linalg.lapack.dpstrf(matrix / np.outer(scale, scale), tol=_SINGULAR, lower=True)
    if rank < len(matrix):
        raise DataError(Message("too_few_to_test", n=usable.sum(), column=covariate))
    standardised = linalg.solve_triangular(root, (estimates[usable] / scale)[order - 1], lower=True)
    return _chi_squared(float(standardised @ standardised), len(matrix))


def likelihood_ratio_test(restricted: Any, full: Any) -> ChiSquaredTest:
    """Test a model against one that contains it, fitted to the same data with the same number of states.

    For k against k + 1 states, use `bootstrap_lrt`.

    Parameters
    ----------
    restricted, full : LMEstimator or BICSelector
        Fitted. They may come in either order.

    Returns
    -------
    ChiSquaredTest

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> without_age = sklm.LMEstimator(2, transition_covariates=[], n_init=1).fit(**data)
    >>> test = sklm.likelihood_ratio_test(without_age, model)
    >>> round(test.statistic, 1), test.df, round(test.p_value, 2)
    (2.1, 2, 0.35)
    """
    small, large = sorted((winner_of(restricted), winner_of(full)), key=lambda model: model.n_parameters_)
    inner, outer = fitted_of(small).fit, fitted_of(large).fit
    kinds = [{item.name: item.kind for item in fit.spec.items} for fit in (inner, outer)]
    if kinds[0].keys() == kinds[1].keys() and kinds[0] != kinds[1]:
        raise DataError(Message("not_nested"))
    totals = [
        (f.statistics.n_subjects, f.statistics.n_rows, f.statistics.null_log_likelihood)
        for f in (inner, outer)
    ]
    if not np.allclose(totals[0], totals[1], rtol=1e-9, atol=0):
        raise DataError(Message("different_data"))
    if inner.spec.n_states != outer.spec.n_states:
        raise DataError(Message("different_states"))
    if len({(fit.spec.classes, fit.spec.has_random_intercept) for fit in (inner, outer)}) > 1:
        raise DataError(Message("different_mixtures"))
    df = large.n_parameters_ - small.n_parameters_
    if not df or not contains(outer.model, inner.model):
        raise DataError(Message("not_nested"))
    if inner.spec.prior_scale or outer.spec.prior_scale or "sandwich" in (small.covariance, large.covariance):
        warn(Message("ratio_not_chi_squared"), IdentificationWarning)
    if inner.spec.holds_items or outer.spec.holds_items:
        warn(Message("ratio_of_two_steps"), IdentificationWarning)
    if (
        inner.spec.random != outer.spec.random
        or inner.spec.assessors != outer.spec.assessors
        or inner.model.transitions.moves != outer.model.transitions.moves
        or _n_fixed_on_edge(inner) > _n_fixed_on_edge(outer)
    ):
        warn(Message("ratio_on_the_edge"), IdentificationWarning)
    statistic = 2 * (large.log_likelihood_ - small.log_likelihood_)
    if statistic < -1e-3:
        raise DataError(Message("larger_model_behind"))
    return _chi_squared(max(statistic, 0.0), df)


def _n_fixed_on_edge(fit: Fit) -> int:
    return sum(family.n_fixed_on_edge for family in fit.model.families)


def _chi_squared(statistic: float, df: int) -> ChiSquaredTest:
    return ChiSquaredTest(statistic, df, float(stats.chi2.sf(statistic, df)))
