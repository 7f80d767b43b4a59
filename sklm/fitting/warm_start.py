"""Carrying parameters from one model to another, as starting values."""

import numpy as np

from sklm._typing import Floats
from sklm.model.assembly import Model
from sklm.model.regression import Regression
from sklm.model.terms import Design

# A logit that is as good as minus infinity.
_NEVER = -40.0


def transfer(source: Model, params: Floats, target: Model) -> Floats:
    """The nearest parameters in `target`: the very same model wherever `target` contains `source`.

    The two have the same items. If `target` has more states, the extra ones are never entered.
    """
    result = target.default()
    states = np.minimum(np.arange(target.n_states), source.n_states - 1)
    for old, new in zip(source.families, target.families, strict=True):
        result[target.slices[new]] = old.grid(params[source.slices[old]])[:, states].ravel()

    moves = _by_column(source, params, source.transitions, target.transitions)
    known = dict(zip(source.transitions.moves, moves, strict=True))
    rows = []
    for c, d in target.transitions.moves:
        # A new move takes the slopes of one in the same direction, since the two may have to share them.
        alike = [row for (origin, to), row in known.items() if (to < origin) == (d < c)]
        never = (alike[0] if alike else 0) + _NEVER * np.eye(1, target.transitions.n_columns)[0]
        rows.append(known.get((c, d), never))
    if rows:
        result[target.slices[target.transitions]] = target.transitions.collapse(np.array(rows))
    if target.initial.size:
        result[target.slices[target.initial]] = _initial(source, params, target)
    if source.exits is not None and target.exits is not None:
        width = target.exits.n_columns
        by_state = _by_column(source, params, source.exits, target.exits).reshape(source.n_states, -1, width)
        result[target.slices[target.exits]] = target.exits.collapse(by_state[states].reshape(-1, width))
    if target.spec.monotone and not source.spec.monotone:
        return target.project(result, target.default())
    return result


def soften(model: Model, params: Floats) -> Floats:
    """Step back from zeros and infinities that other data, or another model, need not share."""
    default, softened = model.default(), params.copy()
    items = slice(model.n_item_parameters)
    softened[items] += 1e-4 * (default[items] - params[items])
    for part in model.regressions:
        at = model.slices[part]
        change = part.coefficients(softened[at]) - part.coefficients(default[at])
        runaway = np.abs(change * ~part.coefficients(part.indicator)).max(axis=1, keepdims=True) > 8
        part.coefficients(softened[at])[:] = part.coefficients(default[at]) + change.clip(-6, 6) * ~runaway
        softened[at][part.n_coefficients :] = softened[at][part.n_coefficients :].clip(-15, 15)
    return model.project(softened, softened)


def _by_column(source: Model, params: Floats, old: Regression, new: Regression) -> Floats:
    """The old logits' coefficients under the new part's columns. A dropped factor leaves its typical effect."""
    expanded = old.expand(params[source.slices[old]])
    position = {key: i for i, key in enumerate(old.terms.keys)}
    padded = np.column_stack([expanded, np.zeros(len(expanded))])
    result = padded[:, [position.get(key, -1) for key in new.terms.keys]]
    for factor in old.terms.factors:
        if factor.name not in new.terms.names and len(expanded):
            result[:, 0] += np.median(expanded[:, old.terms.columns_of(factor.name)], axis=1)
    return np.asarray(result)


def _initial(source: Model, params: Floats, target: Model) -> Floats:
    old, new, extra = source.initial, target.initial, target.n_states - source.n_states
    if type(old) is type(new) or source.n_states <= 2:
        rows = _by_column(source, params, old, new)
        last = rows[-1] if len(rows) else np.zeros(new.n_columns)
        shift = np.zeros((extra, new.n_columns))
        shift[:, 0] = _NEVER - np.arange(extra)
        return new.collapse(np.vstack([rows, last + shift]))
    # Between cumulative and multinomial logits, only the shares at average covariates carry over.
    none = np.zeros(1, dtype=np.uint32)
    typical = Design(np.eye(old.n_dense, 1), none[:0], none, none)
    shares = np.append(old.probabilities(params[source.slices[old]], typical)[0, 0], np.zeros(extra))
    return new.from_shares(np.maximum(shares, 1e-12))  # type: ignore[attr-defined,no-any-return]
