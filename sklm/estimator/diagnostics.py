"""What the user should be told about a fit."""

from itertools import combinations, compress

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklm._typing import Bools, Floats
from sklm.exceptions import IdentificationWarning, InfiniteEffectWarning, LocalMaximumWarning, note, warn
from sklm.fitting.fit import Fit
from sklm.inference.coefficients import Coefficients, Limits
from sklm.inference.levels import selection
from sklm.inference.uncertainty import Uncertainty
from sklm.limits import MAX_PARAMETERS_WITH_ERRORS
from sklm.messages import Level, Message
from sklm.model.measurement.loadings import LARGEST
from sklm.model.measurement.severity import evenness
from sklm.model.names import Coefficient
from sklm.model.rates import TOO_FAST
from sklm.panel.waves import wide_hint

# Without standard errors, a slope this large for one standard deviation is taken to be running away.
_RUNAWAY_SLOPE = 15.0
# Item parameters this near are the same, and a variance this small is none.
_SAME_ANSWERS, _NO_VARIANCE = 1e-3, 1e-6
# An item runs the other way if its trend over the states is this many standard errors below zero.
_CLEAR_TREND = 3.0
# To tell severity from the states takes this many ordered items, and states that differ less evenly than this.
_FEWEST_ITEMS, _EVEN = 3, 0.9
# Subjects have lasting levels of their own if these inflate the variance of a severity by more than this.
_LASTING = 1.5
# An error in the log-likelihood that could sway a comparison of models.
_INEXACT = 0.01
# A move is rare if it has less than this share of all moves' events.
_RARE = 0.1


def diagnose(
    fit: Fit, uncertainty: Uncertainty | None, wanted_errors: bool, max_iter: int, n_init: int | str
) -> None:
    """Warn about each thing once."""
    ways = fit.spec.simplifications
    if not fit.run.converged:
        n = len(fit.run.history)
        # A climb that stalled short of the limit gains nothing from a higher one.
        warn(Message("not_converged", n=n, is_at_limit=n >= max_iter, **ways), ConvergenceWarning)
    if fit.n_found == 1 and n_init != 1 and len(fit.starts) > 1:
        warn(
            Message("found_only_once", n=len(fit.starts), more=4 * len(fit.starts), **ways),
            LocalMaximumWarning,
        )
    if not fit.spec.transition_terms.estimable and fit.spec.n_states > 1:
        warn(
            Message("latent_class_model", hint=wide_hint([item.name for item in fit.spec.items])),
            IdentificationWarning,
        )
    _empty_states(fit)
    _mixture(fit)
    if fit.sums is not None:
        _reversed_items(fit, fit.sums)
        _impossible_answers(fit, fit.sums)
    for name in fit.model.collapsed(fit.params):
        warn(Message("variance_floor", column=name), IdentificationWarning)
    _fast_rates(fit)
    _habits_like_states(fit)
    _unbounded_effects(fit, uncertainty)
    _variances(fit)
    if wanted_errors and uncertainty is None:
        largest = fit.spec.bulk.name if fit.spec.bulk and fit.spec.random is None else None
        facts = {"n": fit.model.n_parameters, "limit": MAX_PARAMETERS_WITH_ERRORS, "factor": largest}
        facts["would_a_prior_help"] = largest is not None and bool(fit.infinite_signs.any())
        warn(Message("too_many_for_errors", **facts, **ways), IdentificationWarning)


def _empty_states(fit: Fit) -> None:
    model = fit.model
    empty = np.flatnonzero(fit.statistics.assigned == 0).tolist()
    profiles = model.profiles(fit.params)
    twins = [
        (c, d)
        for c, d in combinations(range(model.n_states), 2)
        if np.allclose(profiles[c], profiles[d], 0, _SAME_ANSWERS) and not fit.spec.has_known_states
    ]
    problems = [Message("empty_states", states=empty)] if empty else []
    problems += [Message("twin_states", first=c, second=d) for c, d in twins[:3]]
    if problems:
        warn(Message("unsupported_states", n=model.n_states, problems=problems), IdentificationWarning)


def _mixture(fit: Fit) -> None:
    found, answers = fit.statistics, fit.model.answers
    if found.classes is not None and (
        empty := np.flatnonzero(~found.classes.classified.any(axis=1)).tolist()
    ):
        warn(Message("empty_classes", n=fit.spec.classes.n, which=empty), IdentificationWarning)
    if answers is not None and answers.loadings is not None:
        if names := answers.loadings.unbounded_items(fit.params[fit.model.slices[answers.loadings]]):
            warn(Message("unbounded_loadings", columns=names, limit=LARGEST), InfiniteEffectWarning)
        if (found.integration_error or 0) > _INEXACT * found.mean_weight:
            warn(Message("inexact_integration", error=found.integration_error), IdentificationWarning)


def _fast_rates(fit: Fit) -> None:
    spec = fit.spec
    if spec.clock is None:
        return
    rates = np.array(
        [fit.statistics.averages[chain.transitions.name][:, : spec.n_states] for chain in fit.model.chains]
    )
    if states := np.flatnonzero((rates.sum(axis=2) * spec.clock.gap > TOO_FAST).any(axis=0)).tolist():
        facts = {"states": states, "skips_no_state": spec.restricts_moves, **spec.simplifications}
        warn(Message("rates_too_fast", **facts), IdentificationWarning)


def _habits_like_states(fit: Fit) -> None:
    assessors, n = fit.spec.assessors, sum(item.answers.has_order for item in fit.spec.items)
    if assessors is None or not n or fit.spec.n_states == 1:
        return
    if n < _FEWEST_ITEMS:
        why = Message("too_few_ordered_items", n=n)
    elif (share := evenness(fit.model, fit.params)) > _EVEN:
        why = Message("states_shift_evenly", share=share)
    elif (inflation := fit.shrunken[assessors.habits.index("severity")].inflation) > _LASTING:
        why = Message("subjects_differ_within_states", inflation=inflation)
    else:
        return
    warn(Message("habits_look_like_states", column=assessors.factor.name, why=why), IdentificationWarning)


def _reversed_items(fit: Fit, sums: Floats) -> None:
    """Under the order constraint such an item comes out flat, so look at its unconstrained means."""
    model, names = fit.model, []
    for family in model.families:
        if family.monotone and model.n_states > 1:
            counts, means = family.observed_means(sums[model.statistics_slices[family]])
            shares = counts / counts.sum(axis=1, keepdims=True)
            states = np.arange(model.n_states) - (shares @ np.arange(model.n_states))[:, None]
            variance = (shares * family.variances(fit.params[model.slices[family]])).sum(axis=1)
            spread = np.sqrt(variance * (counts * states**2).sum(axis=1)) + 1e-6
            trend = (counts * states * means * family.directions).sum(axis=1) / spread
            names += [item.name for item, z in zip(family.items, trend, strict=True) if z < -_CLEAR_TREND]
    if names := list(dict.fromkeys(names)):
        better = [item.name for item in model.spec.items if item.higher_is_better != (item.name in names)]
        facts = {
            "better": better,
            "is_none_better": not better,
            "has_known_states": model.spec.has_known_states,
        }
        warn(Message("runs_the_other_way", columns=names, **facts))


def _impossible_answers(fit: Fit, sums: Floats) -> None:
    model, columns = fit.model, []
    for family in model.families:
        ruled_out = family.contradicted(
            fit.params[model.slices[family]], sums[model.statistics_slices[family]]
        )
        totals = family.grid(ruled_out).sum(axis=1) / fit.statistics.mean_weight
        columns += [name for name, n in zip(family.columns(), totals, strict=True) if n > 0.5]
    if columns:
        warn(Message("fixed_values_contradicted", columns=columns))


def _unbounded_effects(fit: Fit, uncertainty: Uncertainty | None) -> None:
    model, covariance = fit.model, uncertainty.covariance if uncertainty else None
    coefficients = Coefficients.of(fit, covariance)
    limits = Limits.of(fit)
    unseen = np.array([row.block in limits.unseen for row in coefficients.rows], dtype=bool)
    unseen &= ~coefficients.is_fixed
    infinite = ~np.isfinite(coefficients.estimates(limits)) & ~unseen
    if unseen.any():
        warn(
            Message("nobody_seen_after", states=fit.unseen_origins, **fit.spec.simplifications),
            IdentificationWarning,
        )
    if infinite.any():
        scored = any(coefficients.rows[i].level is not None for i in np.flatnonzero(infinite))
        scored &= model.transitions.direction_blocks() is not None and model.membership is None
        terms = _terms(coefficients.rows, infinite)
        scores = Message("infinite_scores") if scored else None
        warn(
            Message("infinite_effects", terms=terms, scores=scores, **fit.spec.simplifications),
            InfiniteEffectWarning,
        )
    items: list[str] = []
    if covariance is None:
        runaway = (np.abs(fit.params) > _RUNAWAY_SLOPE) & model.is_logit & ~model.indicator
        lost = np.array([row.covariate is not None for row in coefficients.rows], dtype=bool)
        lost &= abs(coefficients.contrasts) @ runaway.astype(float) > 0
        lost &= ~coefficients.is_fixed
    else:
        lost = ~coefficients.estimable(covariance) & ~infinite & ~unseen
        for family in model.families:
            known = family.grid(covariance.estimable(selection(model.positions_of(family), model.size)))
            items += [name for name, row in zip(family.columns(), known, strict=True) if not row.all()]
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
        if name is None or own[0].level is None:
            found.append(Message("term", term=term, blocks=blocks, column=name))
        else:
            found.append(
                Message("level_term", column=name, level=Level(name, term[len(name) + 1 : -1]), blocks=blocks)
            )
    return found


def _variances_held(fit: Fit) -> None:
    """A variance that needed a prior does little harm if its move is rare."""
    assert fit.random is not None
    events = fit.statistics.events[fit.model.random_positions].sum(axis=0)
    is_held, name = np.array(fit.random.penalties) > 0, fit.spec.random
    if not is_held.any():
        return
    blocks = [own.block for own in compress(fit.model.random, is_held)]
    of_moves = sum(n for n, own in zip(events, fit.model.random, strict=True) if own.score is not None)
    if events[is_held].sum() < _RARE * of_moves:
        note(Message("variance_needed_a_prior", column=name, blocks=blocks))
    else:
        warn(
            Message("effects_have_many_modes", column=name, blocks=blocks, **fit.spec.simplifications),
            IdentificationWarning,
        )


def _variances(fit: Fit) -> None:
    if fit.random is None:
        return
    covariance, name = fit.random.covariance, fit.spec.random
    _variances_held(fit)
    zero = np.diag(covariance) < _NO_VARIANCE
    if zero.any():
        blocks = [own.block for own, gone in zip(fit.model.random, zero, strict=True) if gone]
        note(Message("zero_variance", column=name, blocks=blocks))
    rest = covariance[np.ix_(~zero, ~zero)]
    if len(rest) > 1 and np.linalg.eigvalsh(rest)[0] < _NO_VARIANCE:
        note(Message("singular_covariance", column=name))
