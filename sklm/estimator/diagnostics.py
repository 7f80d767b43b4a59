"""What the user should be told about a fit."""

from itertools import combinations

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklm.exceptions import DataWarning, IdentificationWarning, InfiniteEffectWarning, listing, warn
from sklm.fitting.fit import Fit
from sklm.inference.coefficients import Coefficient, Coefficients, Limits
from sklm.inference.levels import selection
from sklm.inference.uncertainty import Uncertainty
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS

# Without standard errors, a slope this large for one standard deviation is taken to be running away.
_RUNAWAY_SLOPE = 15.0


def diagnose(fit: Fit, uncertainty: Uncertainty | None, wanted_errors: bool) -> None:
    """Warn about each thing once."""
    if not fit.run.converged:
        warn(
            f"The best start did not converge in {len(fit.run.history)} iterations. Raise max_iter or tol, "
            "or simplify the model.",
            ConvergenceWarning,
        )
    if not fit.spec.transition_terms.estimable and fit.spec.n_states > 1:
        warn(
            "Every subject was seen once, so this is a latent class model and transitions are not estimable.",
            IdentificationWarning,
        )
    _empty_states(fit)
    _reversed_items(fit)
    for name in fit.model.collapsed(fit.params):
        warn(
            f"Item '{name}' has next to no variance in some state, where it rests on a floor, so the likelihood "
            "and BIC are arbitrary. If it is heaped on a few values, give it the type 'ordinal'.",
            IdentificationWarning,
        )
    _unbounded_effects(fit, uncertainty)
    _zero_variances(fit)
    if wanted_errors and uncertainty is None:
        warn(
            f"No standard errors were computed: the limit is {MAX_PARAMETERS_WITH_ERRORS:,} parameters and the "
            f"model has {fit.model.n_parameters:,}. With many facilities, use random_effects.",
            IdentificationWarning,
        )


def _empty_states(fit: Fit) -> None:
    model = fit.model
    empty = np.flatnonzero(fit.description.assigned == 0).tolist()
    profiles = fit.params[: model.n_item_parameters].reshape(-1, model.n_states).T
    twins = [
        (c, d)
        for c, d in combinations(range(model.n_states), 2)
        if np.allclose(profiles[c], profiles[d], 0, 1e-3)
    ]
    problems = [f"state {listing(empty)} is empty (no row is most likely in it)"] * bool(empty)
    problems += [
        f"states {c} and {d} give the same answers, so one is as good as empty" for c, d in twins[:3]
    ]
    if problems:
        warn(
            f"The data may not support {model.n_states} states: {'; '.join(problems)}. Try fewer states.",
            IdentificationWarning,
        )


def _reversed_items(fit: Fit) -> None:
    """Under the order constraint such an item comes out flat, so look at its unconstrained means."""
    model, names = fit.model, []
    for family in model.families:
        if family.monotone and model.n_states > 1:
            counts, means = family.observed_means(
                fit.description.item_statistics[model.statistics_slices[family]]
            )
            shares = counts / counts.sum(axis=1, keepdims=True)
            states = np.arange(model.n_states) - (shares @ np.arange(model.n_states))[:, None]
            variance = (shares * family.variances(fit.params[model.slices[family]])).sum(axis=1)
            spread = np.sqrt(variance * (counts * states**2).sum(axis=1)) + 1e-6
            trend = (counts * states * means).sum(axis=1) / spread
            names += [item.name for item, z in zip(family.items, trend, strict=True) if z < -3]
    if names:
        warn(
            f"Item {listing(names)} runs the other way: it falls as the other items rise, so monotone=True "
            "flattens it. Reverse its coding so that higher means worse, or set monotone=False.",
            DataWarning,
        )


def _unbounded_effects(fit: Fit, uncertainty: Uncertainty | None) -> None:
    model, covariance = fit.model, uncertainty.covariance if uncertainty else None
    coefficients = Coefficients.of(fit, covariance)
    infinite = ~np.isfinite(coefficients.estimates(Limits.of(fit)))
    if infinite.any():
        scored = any(coefficients.rows[i].level is not None for i in np.flatnonzero(infinite))
        scored &= model.transitions.direction_blocks() is not None
        warn(
            f"No finite estimate exists for {_names(coefficients.rows, infinite)}: in these data the outcome "
            "never, or always, happens there. Such an effect is shown as infinite, and the other estimates stand. "
            + "In facility scores, a level with an infinite score stays out of the average. " * scored
            + "To keep effects finite, set prior_scale=2.5.",
            InfiniteEffectWarning,
        )
    items: list[str] = []
    if covariance is None:
        runaway = (np.abs(fit.params) > _RUNAWAY_SLOPE) & ~model.indicator
        lost = np.array([row.covariate is not None for row in coefficients.rows], dtype=bool)
        lost &= abs(coefficients.contrasts) @ runaway.astype(float) > 0
    else:
        lost = ~covariance.estimable(coefficients.contrasts) & ~infinite
        known = covariance.estimable(selection(np.arange(model.n_item_parameters), model.size))
        columns = [name for family in model.families for _, name in family.row_names()]
        items = [
            name
            for name, row in zip(columns, known.reshape(-1, model.n_states), strict=True)
            if not row.all()
        ]
    if lost.any() or items:
        named = [_names(coefficients.rows, lost)] * bool(lost.any()) + [f"item {listing(items)}"] * bool(
            items
        )
        warn(
            f"Some parameters are not identified, or run to infinity together, and get no standard error: "
            f"{'; '.join(named)}. Use fewer states or covariates, transitions='M2', or prior_scale=2.5.",
            IdentificationWarning,
        )


def _names(rows: list[Coefficient], chosen: np.ndarray) -> str:
    blocks: dict[str, list[str]] = {}
    for i in np.flatnonzero(chosen):
        blocks.setdefault(rows[i].term, []).append(rows[i].block)
    names = [f"{term} ({', '.join(own)})" for term, own in blocks.items()]
    return ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def _zero_variances(fit: Fit) -> None:
    if fit.random is None:
        return
    covariance, name = fit.random.covariance, fit.spec.random
    zero = np.diag(covariance) < 1e-6
    if zero.any():
        blocks = [block for block, gone in zip(fit.model.random_blocks, zero, strict=True) if gone]
        warn(
            f"The variance of the effects of '{name}' is estimated at zero for {listing(blocks)}: there, the "
            "facilities differ no more than chance would make them.",
            None,
        )
    rest = covariance[np.ix_(~zero, ~zero)]
    if len(rest) > 1 and np.linalg.eigvalsh(rest)[0] < 1e-6:
        warn(
            f"The covariance of the effects of '{name}' is singular: some combination of them has a variance "
            "estimated at zero. That is usual with few facilities, or with little difference between them.",
            None,
        )
