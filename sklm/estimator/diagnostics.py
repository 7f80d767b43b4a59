"""What the user should be told about a fit."""

from itertools import combinations

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklm._typing import Bools
from sklm.exceptions import IdentificationWarning, InfiniteEffectWarning, note, warn
from sklm.fitting.fit import Fit
from sklm.inference.coefficients import Coefficient, Coefficients, Limits
from sklm.inference.levels import selection
from sklm.inference.uncertainty import Uncertainty
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.messages import Level, Message
from sklm.panel.waves import wide_hint

# Without standard errors, a slope this large for one standard deviation is taken to be running away.
_RUNAWAY_SLOPE = 15.0


def diagnose(fit: Fit, uncertainty: Uncertainty | None, wanted_errors: bool, max_iter: int) -> None:
    """Warn about each thing once."""
    ways = fit.spec.simplifications
    if not fit.run.converged:
        n = len(fit.run.history)
        # A climb that stalled short of the limit gains nothing from a higher one.
        warn(Message("not_converged", n=n, is_at_limit=n >= max_iter, **ways), ConvergenceWarning)
    if not fit.spec.transition_terms.estimable and fit.spec.n_states > 1:
        warn(
            Message("latent_class_model", hint=wide_hint([item.name for item in fit.spec.items])),
            IdentificationWarning,
        )
    _empty_states(fit)
    _reversed_items(fit)
    for name in fit.model.collapsed(fit.params):
        warn(Message("variance_floor", column=name), IdentificationWarning)
    _unbounded_effects(fit, uncertainty)
    _zero_variances(fit)
    if wanted_errors and uncertainty is None:
        largest = fit.spec.bulk.name if fit.spec.bulk and fit.spec.random is None else None
        facts = {"n": fit.model.n_parameters, "limit": MAX_PARAMETERS_WITH_ERRORS, "factor": largest}
        warn(Message("too_many_for_errors", **facts, **ways), IdentificationWarning)


def _empty_states(fit: Fit) -> None:
    model = fit.model
    empty = np.flatnonzero(fit.statistics.assigned == 0).tolist()
    profiles = fit.params[: model.n_item_parameters].reshape(-1, model.n_states).T
    twins = [
        (c, d)
        for c, d in combinations(range(model.n_states), 2)
        if np.allclose(profiles[c], profiles[d], 0, 1e-3)
    ]
    problems = [Message("empty_states", states=empty)] if empty else []
    problems += [Message("twin_states", first=c, second=d) for c, d in twins[:3]]
    if problems:
        warn(Message("unsupported_states", n=model.n_states, problems=problems), IdentificationWarning)


def _reversed_items(fit: Fit) -> None:
    """Under the order constraint such an item comes out flat, so look at its unconstrained means."""
    model, names = fit.model, []
    for family in model.families:
        if family.monotone and model.n_states > 1:
            counts, means = family.observed_means(
                fit.statistics.item_statistics[model.statistics_slices[family]]
            )
            shares = counts / counts.sum(axis=1, keepdims=True)
            states = np.arange(model.n_states) - (shares @ np.arange(model.n_states))[:, None]
            variance = (shares * family.variances(fit.params[model.slices[family]])).sum(axis=1)
            spread = np.sqrt(variance * (counts * states**2).sum(axis=1)) + 1e-6
            trend = (counts * states * means * family.directions).sum(axis=1) / spread
            names += [item.name for item, z in zip(family.items, trend, strict=True) if z < -3]
    if names:
        better = [item.name for item in model.spec.items if item.higher_is_better != (item.name in names)]
        warn(Message("runs_the_other_way", columns=names, better=better, is_none_better=not better))


def _unbounded_effects(fit: Fit, uncertainty: Uncertainty | None) -> None:
    model, covariance = fit.model, uncertainty.covariance if uncertainty else None
    coefficients = Coefficients.of(fit, covariance)
    limits = Limits.of(fit)
    unseen = np.array([row.block in limits.unseen for row in coefficients.rows], dtype=bool)
    infinite = ~np.isfinite(coefficients.estimates(limits)) & ~unseen
    if unseen.any():
        warn(
            Message("nobody_seen_after", states=fit.unseen_origins, **fit.spec.simplifications),
            IdentificationWarning,
        )
    if infinite.any():
        scored = any(coefficients.rows[i].level is not None for i in np.flatnonzero(infinite))
        scored &= model.transitions.direction_blocks() is not None
        terms = _terms(coefficients.rows, infinite)
        scores = Message("infinite_scores") if scored else None
        warn(
            Message("infinite_effects", terms=terms, scores=scores, **fit.spec.simplifications),
            InfiniteEffectWarning,
        )
    items: list[str] = []
    if covariance is None:
        runaway = (np.abs(fit.params) > _RUNAWAY_SLOPE) & ~model.indicator
        lost = np.array([row.covariate is not None for row in coefficients.rows], dtype=bool)
        lost &= abs(coefficients.contrasts) @ runaway.astype(float) > 0
    else:
        lost = ~covariance.estimable(coefficients.contrasts) & ~infinite & ~unseen
        known = covariance.estimable(selection(np.arange(model.n_item_parameters), model.size))
        columns = [name for family in model.families for _, name in family.row_names()]
        items = [
            name
            for name, row in zip(columns, known.reshape(-1, model.n_states), strict=True)
            if not row.all()
        ]
    if lost.any() or items:
        named = _terms(coefficients.rows, lost) + ([Message("items", columns=items)] if items else [])
        warn(Message("not_identified", terms=named, **fit.spec.simplifications), IdentificationWarning)


def _terms(rows: list[Coefficient], chosen: Bools) -> list[Message]:
    """Each chosen term, with its blocks."""
    by_term: dict[str, list[Coefficient]] = {}
    for i in np.flatnonzero(chosen):
        by_term.setdefault(rows[i].term, []).append(rows[i])
    found = []
    for term, own in by_term.items():
        name, blocks = own[0].covariate, ", ".join(row.block for row in own)
        if name is None or term == name:
            found.append(Message("term", term=term, blocks=blocks))
        else:
            found.append(
                Message("level_term", column=name, level=Level(name, term[len(name) + 1 : -1]), blocks=blocks)
            )
    return found


def _zero_variances(fit: Fit) -> None:
    if fit.random is None:
        return
    covariance, name = fit.random.covariance, fit.spec.random
    zero = np.diag(covariance) < 1e-6
    if zero.any():
        blocks = [block for block, gone in zip(fit.model.random_blocks, zero, strict=True) if gone]
        note(Message("zero_variance", column=name, blocks=blocks))
    rest = covariance[np.ix_(~zero, ~zero)]
    if len(rest) > 1 and np.linalg.eigvalsh(rest)[0] < 1e-6:
        note(Message("singular_covariance", column=name))
