"""Whether one model is a special case of another."""

from dataclasses import replace
from itertools import product

import numpy as np

from sklm.model.assembly import Model
from sklm.model.component import Component
from sklm.model.constraints import contrast_matrix
from sklm.model.specification import Specification

# How far a round trip between two models may move a coefficient.
_ROUNDING = 1e-7


def contains(outer: Model, inner: Model) -> bool:
    """Whether `inner` is `outer` with some parameters fixed or tied, or some states unused."""
    large, small = outer.spec, inner.spec
    if small.n_states > large.n_states or small.random not in (None, large.random):
        return False
    if large.holds_items and not _has_the_same_first_step(large, small):
        return False
    if small.random is None and large.random in small.covariates:
        return False
    if large.items != small.items or (pairs := _counterparts(outer, inner)) is None:
        return False
    in_doubt = [own for own, other in pairs if not own.contains(other)]
    if not outer.subspace.rank and not in_doubt:
        return True
    if not (outer.subspace.rank or inner.subspace.rank) or not all(own.is_logit.any() for own in in_doubt):
        return False
    is_reachable = set(outer.transitions.moves) >= set(inner.transitions.moves)
    return is_reachable and _survives_round_trip(outer, inner)


def _has_the_same_first_step(large: Specification, small: Specification) -> bool:
    first = small.first_step() if small.holds_items else replace(small, two_step=False)
    return first == large.first_step()


def _counterparts(outer: Model, inner: Model) -> list[tuple[Component, Component]] | None:
    """Each outer component with those that it must contain, or None if one of either model has none that could.

    Slopes on the items, loadings and assessors' habits can all be 0, and a class can be empty, so they need none.
    """
    pairs: list[tuple[Component, Component]] = []
    for family, other in product(outer.families, inner.families):
        if set(family.items).isdisjoint(other.items):
            continue
        if other.group in (None, family.group):
            pairs.append((family, other))
        elif family.group is None or other.group is None or family.group.column != other.group.column:
            return None
    optional = () if outer.answers is None else (outer.answers, *outer.answers.members)
    names = {
        c.name for c in outer.components if c.role == "evidence" and c not in (*outer.families, *optional)
    }
    for theirs in (c for c in inner.components if c not in (*inner.families, inner.answers)):
        if (own := outer.counterpart(theirs, inner)) is None:
            return None
        pairs.append((own, theirs))
        names.discard(own.name)
    return None if names else pairs


def _survives_round_trip(outer: Model, inner: Model) -> bool:
    """Whether `outer` can express a point of `inner` that is special in no way."""
    default = inner.default()
    basis = inner.free_directions(default)
    noise = basis @ np.random.default_rng(0).uniform(-0.2, 0.2, basis.shape[1])
    point = inner.project(default + noise * inner.is_logit, default)
    there = outer.adopt(inner, point)
    change = contrast_matrix(inner.coefficient_rows(), inner.size) @ (inner.adopt(outer, there) - point)
    return outer.subspace.holds(there) and bool(np.abs(change).max(initial=0) < _ROUNDING)
