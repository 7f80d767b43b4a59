"""Fixed and equal values under the user's names, and the equations that they come to."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from sklm._typing import Floats
from sklm.exceptions import DataError, for_each
from sklm.messages import Message, Setting, nearest
from sklm.model.items import Family
from sklm.model.layout import Layout
from sklm.model.names import Coefficient
from sklm.model.subspace import Contradiction, Equation, Subspace, sparse_rows

# A block of `coef_table` and one of its terms, or a covariate for all its levels, or None for the whole block.
Name = tuple[str, str | None]


@dataclass(frozen=True)
class Restrictions:
    """`emissions` holds (column of `emissions_`, state, value). `setting` is where the user gave all this."""

    fixed: tuple[tuple[Name, float], ...] = ()
    tied: tuple[tuple[Name, ...], ...] = ()
    emissions: tuple[tuple[str, int, float], ...] = ()
    setting: str = "constraints"

    def __bool__(self) -> bool:
        return bool(self.fixed or self.tied or self.emissions)


@dataclass(frozen=True, eq=False)
class Resolved:
    """What restrictions on the coefficients come to in one model.

    Attributes
    ----------
    fixed, tied : The rows of `coef_table` that they reach, by block and term.
    named : The (part, covariate) pairs that they name, which must therefore stay in the model.
    imposed : The pairs with an effect that is fixed, or tied to that of another term.
    prior_shares : Each parameter's share of its prior, so that tied ones have one prior between them.
    """

    subspace: Subspace
    fixed: dict[tuple[str, str], float]
    tied: set[tuple[str, str]]
    named: set[tuple[str, str]]
    imposed: set[tuple[str, str | None]]
    prior_shares: Floats


def contrast_matrix(rows: Sequence[Coefficient], size: int) -> sparse.csr_array:
    return sparse_rows([row.weights for row in rows], size)


def spelt(name: Name) -> str:
    return name[0] if name[1] is None else f"{name[0]} {name[1]}"


def fix_items(restrictions: Restrictions, families: Sequence[Family]) -> None:
    """Hand each family its fixed values."""
    setting = Setting(restrictions.setting)
    places = {name: (family, row) for family in families for row, name in enumerate(family.columns())}
    given: dict[Family, Floats] = {}
    for column, state, value in restrictions.emissions:
        if column not in places:
            raise DataError(
                Message("no_such_emission", setting=setting, name=column, hint=nearest(column, places))
            )
        family, row = places[column]
        if not 0 <= state < family.n_states:
            raise DataError(
                Message("no_such_state", setting=setting, name=column, state=state, n=family.n_states)
            )
        grid = given.setdefault(family, family.grid(np.full(family.size, np.nan)))
        if not np.isnan(grid[row, state]) and grid[row, state] != value:
            raise DataError(Message("contradiction", setting=setting, name=f"{column} in state {state}"))
        grid[row, state] = value
    for family, grid in given.items():
        family.fix(grid.ravel(), setting)


def resolve(restrictions: Restrictions, layout: Layout) -> Resolved:
    """Refuse a restriction that names nothing, or that contradicts another."""
    if not (restrictions.fixed or restrictions.tied):
        return Resolved(Subspace([], layout.frozen), {}, set(), set(), set(), np.ones(layout.size))
    table = _Table(layout, Setting(restrictions.setting))
    found = for_each(restrictions.fixed, lambda pair: table.find(pair[0]))
    fixed = [(i, value) for own, (_, value) in zip(found, restrictions.fixed, strict=True) for i in own]
    pairs = [pair for own in for_each(restrictions.tied, table.pair_up) for pair in own]
    rows = table.rows
    equations = [Equation(rows[i].weights, value) for i, value in fixed]
    equations += [Equation(_difference(rows[j], rows[i]), 0.0) for i, j in pairs]
    try:
        subspace = Subspace(equations, layout.frozen)
    except Contradiction as error:
        row = rows[[*(i for i, _ in fixed), *(j for _, j in pairs)][error.number]]
        raise DataError(
            Message("contradiction", setting=table.setting, name=f"{row.block} {row.term}")
        ) from None
    is_fixed = subspace.determines(sparse.eye_array(layout.size, format="csr")) & subspace.involved
    start = subspace.impose(np.concatenate([component.default() for component in layout.components]))
    for component, at, _ in layout.spans:
        component.check_constraints(start[at], is_fixed[at], (subspace.involved & ~is_fixed)[at])
    contrasts = contrast_matrix(rows, layout.size)
    values = {i: float(value) for i, value in enumerate(contrasts @ start)} | dict(fixed)
    imposed = [
        *(i for i, _ in fixed),
        *(i for pair in pairs for i in pair if rows[pair[0]].term != rows[pair[1]].term),
    ]
    return Resolved(
        subspace,
        {
            (rows[i].block, rows[i].term): values[int(i)]
            for i in np.flatnonzero(subspace.determines(contrasts))
        },
        {(rows[i].block, rows[i].term) for pair in pairs for i in pair},
        table.named,
        {(rows[i].part, rows[i].covariate) for i in imposed},
        _prior_shares(rows, pairs, layout.size),
    )


class _Table:
    """The rows of `coef_table`, with every factor against its first level."""

    def __init__(self, layout: Layout, setting: Setting) -> None:
        self.setting, self.named = setting, set[tuple[str, str]]()
        self.rows = [
            row
            for c in layout.components
            for row in c.coefficient_rows(layout.positions_of(c), lambda _: 0, None)
        ]
        self._by_name: dict[Name, list[int]] = defaultdict(list)
        for i, row in enumerate(self.rows):
            for term in {None, row.term, row.covariate}:
                self._by_name[row.block, term].append(i)
        self._references = {
            (own.block, f"{own.factor.name}[{own.factor.levels[0]}]")
            for own in layout.effects
            if not own.is_random
        }

    def find(self, name: Name) -> list[int]:
        block, term = name
        if name in self._by_name:
            rows = (self.rows[i] for i in self._by_name[name])
            self.named |= {(row.part, row.covariate) for row in rows if term and row.covariate}
            return self._by_name[name]
        if name in self._references:
            raise DataError(Message("constraint_on_reference", setting=self.setting, name=spelt(name)))
        if (block, None) not in self._by_name:
            blocks = list(dict.fromkeys(row.block for row in self.rows))
            raise DataError(
                Message("no_such_block", setting=self.setting, name=block, known=blocks or "none")
            )
        terms = [self.rows[i].term for i in self._by_name[block, None]]
        raise DataError(Message("no_such_term", setting=self.setting, name=term, block=block, known=terms))

    def pair_up(self, group: Sequence[Name]) -> list[tuple[int, int]]:
        """Each member's rows with the first member's. Sets of rows are matched term by term."""
        first, *others = (self.find(name) for name in group)
        if len(set(group)) < 2:
            raise DataError(
                Message("tie_of_one", setting=self.setting, names=[spelt(name) for name in group])
            )
        for name, own in zip(group[1:], others, strict=True):
            if not len(own) == len(first) == 1 and self._terms(own) != self._terms(first):
                raise DataError(
                    Message("tie_of_unlike", setting=self.setting, names=[spelt(group[0]), spelt(name)])
                )
        return [pair for own in others for pair in zip(first, own, strict=True)]

    def _terms(self, rows: Iterable[int]) -> list[str]:
        return [self.rows[i].term for i in rows]


def _difference(first: Coefficient, second: Coefficient) -> dict[int, float]:
    weights = {
        at: first.weights.get(at, 0.0) - second.weights.get(at, 0.0) for at in first.weights | second.weights
    }
    return {at: weight for at, weight in weights.items() if weight}


def _prior_shares(rows: Sequence[Coefficient], pairs: Sequence[tuple[int, int]], size: int) -> Floats:
    """A reference level has the mean share of the levels that are set against it."""
    ends = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    group = connected_components(
        sparse.coo_array((np.ones(len(pairs)), tuple(ends)), (len(rows),) * 2), False
    )[1]
    shares: dict[int, list[float]] = defaultdict(list)
    for row, n_tied in zip(rows, np.bincount(group)[group], strict=True):
        n_own = 1 if row.reference is None else 2
        for position in list(row.weights)[:n_own] if row.covariate else ():
            shares[position].append(1 / n_tied)
    return np.array([np.mean(shares.get(position, [1.0])) for position in range(size)])
