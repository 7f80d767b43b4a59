"""Whether one model is a special case of another."""

import numpy as np

from sklm.model.assembly import Model
from sklm.model.constraints import contrast_matrix

# How far a round trip between two models may move a coefficient.
_ROUNDING = 1e-7


def contains(outer: Model, inner: Model) -> bool:
    """Whether `inner` is `outer` with some parameters fixed or tied, or some states unused."""
    large, small = outer.spec, inner.spec
    if small.n_states > large.n_states or small.random not in (None, large.random):
        return False
    if small.random is None and large.random in small.covariates:
        return False
    if [c.name for c in outer.components] != [c.name for c in inner.components] or large.items != small.items:
        return False
    pairs = list(zip(outer.components, inner.components, strict=True))
    in_doubt = [own for own, other in pairs if not own.contains(other)]
    if not outer.subspace.rank and not in_doubt:
        return True
    if not (outer.subspace.rank or inner.subspace.rank) or not all(own.is_logit.any() for own in in_doubt):
        return False
    is_reachable = set(outer.transitions.moves) >= set(inner.transitions.moves)
    return is_reachable and _survives_round_trip(outer, inner)


def _survives_round_trip(outer: Model, inner: Model) -> bool:
    """Whether `outer` can express a point of `inner` that is special in no way."""
    default = inner.default()
    basis = inner.free_directions(default)
    noise = basis @ np.random.default_rng(0).uniform(-0.2, 0.2, basis.shape[1])
    point = inner.project(default + noise * inner.is_logit, default)
    there = outer.adopt(inner, point)
    change = contrast_matrix(inner.coefficient_rows(), inner.size) @ (inner.adopt(outer, there) - point)
    return outer.subspace.holds(there) and bool(np.abs(change).max(initial=0) < _ROUNDING)
