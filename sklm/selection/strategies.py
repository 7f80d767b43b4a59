"""The order in which candidates are tried: section 4.2 of the paper, or the whole grid."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from sklm.selection.candidates import Candidate, ModelSearch

Grid = Mapping[str, Sequence[Any]]
TIE = 1e-4


def best_of(candidates: Sequence[Candidate], criterion: str) -> Candidate:
    """The first of those that tie, since two names for one model differ only by rounding."""
    least = min(candidate.value(criterion) for candidate in candidates)
    return next(candidate for candidate in candidates if candidate.value(criterion) <= least + TIE)


def confirmed_best(search: ModelSearch, criterion: str) -> Candidate:
    """The winner gets as many starts as it would by itself."""
    while (best := best_of(search.candidates, criterion)).inherits and best.fit is not None:
        search.confirm(best)
    return best


def _others(grid: Grid) -> list[dict[str, Any]]:
    keys = [key for key in grid if key != "n_states"]
    return [dict(zip(keys, values, strict=True)) for values in product(*(grid[key] for key in keys))]


def backward(search: ModelSearch, grid: Grid, criterion: str) -> None:
    """Raise k under the first value of every other key until the criterion rises, then try the others."""
    first, *others = _others(grid)
    tried: list[Candidate] = []
    for k in grid["n_states"]:
        tried += search.run([Candidate("states", {"n_states": k, **first})])
        if tried[-1].fit is not None and tried[-1] is not best_of(tried, criterion):
            break
    best = best_of(tried, criterion)
    if best.params["n_states"] > 1 or not np.isfinite(best.value(criterion)) or len(first) > 1:
        search.run(
            [Candidate("structure", {"n_states": best.params["n_states"], **other}) for other in others]
        )


def exhaustive(search: ModelSearch, grid: Grid, criterion: str) -> None:
    """The whole grid, by rising k so that each can start from the one before."""
    for k in grid["n_states"]:
        search.run([Candidate("grid", {"n_states": k, **other}) for other in _others(grid)])


def drop_covariates(search: ModelSearch, criterion: str, keep: Collection[str]) -> None:
    """Drop each covariate singly from each part, then together all whose removal helped, and repeat.

    A covariate stays while an interaction or a constraint needs it.
    """
    current = best_of(search.candidates, criterion)
    while current.spec is not None:
        present = {terms.part: terms.fixed_names for terms in current.spec.terms}
        named = current.fit.model.constraints.named if current.fit else set()
        schema = search.data_for(search.estimator_for(current))[0].schema
        owner = {covariate.name: covariate.indicates or covariate.name for covariate in schema.covariates}
        droppable = [
            (terms.part, name)
            for terms in current.spec.terms
            for name in terms.removable
            if name not in keep and owner.get(name, name) == name and (terms.part, name) not in named
        ]
        singles = search.run([_without(current, present, [pair], owner) for pair in droppable])
        helped = [
            pair
            for pair, c in zip(droppable, singles, strict=True)
            if c.value(criterion) < current.value(criterion)
        ]
        if len(helped) > 1:
            search.run([_without(current, present, helped, owner)])
        previous, current = current, best_of(search.candidates, criterion)
        if current is previous:
            return


def _without(
    base: Candidate,
    present: Mapping[str, tuple[str, ...]],
    dropped: list[tuple[str, str]],
    owner: Mapping[str, str],
) -> Candidate:
    """An indicator of missing values goes with its `owner`."""
    step = "drop " + ", ".join(f"{name} ({part})" for part, name in dropped)
    kept = {
        part: tuple(name for name in names if (part, owner.get(name, name)) not in dropped)
        for part, names in present.items()
    }
    return Candidate(step, base.params, kept)
