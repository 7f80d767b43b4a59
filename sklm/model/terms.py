"""Which covariates a regression uses, and how they become columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats, Ints, Label
from sklm.exceptions import DataError, for_each
from sklm.limits import MAX_COLUMNS
from sklm.messages import Message, Setting
from sklm.panel.distinct import distinct_rows
from sklm.panel.missing import missing_covariate
from sklm.panel.record import Panel

# A coefficient's covariate and level. The intercept has neither.
Key = tuple[str | None, Label | None]


@dataclass(frozen=True)
class Numeric:
    """A numeric covariate. Coefficients are kept for its standardised form. It may have only a `pair` of values."""

    name: str
    centre: float
    scale: float
    pair: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Factor:
    """A categorical covariate with one effect for each level that occurs in this part.

    `codes` are the levels' positions in the schema, and `commonest` is a position in `levels`.
    """

    name: str
    levels: tuple[Label, ...]
    codes: tuple[int, ...]
    commonest: int

    @cached_property
    def _lookup(self) -> Ints:
        lookup = np.full(max(self.codes) + 2, -1, dtype=np.int32)
        lookup[list(self.codes)] = np.arange(len(self.codes))
        return lookup

    def positions(self, codes: Ints) -> Ints:
        """Positions in `levels`, or -1."""
        return np.asarray(self._lookup[np.minimum(codes, len(self._lookup) - 1)])


@dataclass(frozen=True)
class Terms:
    """The covariates of one part. `estimable` is False if the data had no rows for it."""

    part: str
    variables: tuple[Numeric | Factor, ...] = ()
    random: str | None = None
    estimable: bool = True

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def fixed_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name != self.random)

    @property
    def factors(self) -> list[Factor]:
        return [variable for variable in self.variables if isinstance(variable, Factor)]

    @cached_property
    def indexed(self) -> Factor | None:
        """The factor that is kept as an index and never as dummies: the random one, or else the largest."""
        return max(self.factors, key=lambda f: (f.name == self.random, len(f.levels)), default=None)

    @cached_property
    def dense_keys(self) -> list[Key]:
        keys: list[Key] = [(None, None)]
        for variable in self.variables:
            if isinstance(variable, Numeric):
                keys.append((variable.name, None))
            elif variable is not self.indexed:
                keys += [(variable.name, level) for level in variable.levels]
        return keys

    @cached_property
    def keys(self) -> list[Key]:
        """One for each coefficient: the dense columns, then the levels of the indexed factor."""
        indexed = self.indexed
        return self.dense_keys + ([(indexed.name, level) for level in indexed.levels] if indexed else [])

    def variable(self, name: str) -> Numeric | Factor:
        return self.variables[self.names.index(name)]

    def factor(self, name: str) -> Factor:
        return next(factor for factor in self.factors if factor.name == name)

    def columns_of(self, name: str) -> Ints:
        if self.indexed and name == self.indexed.name:
            return np.arange(len(self.dense_keys), len(self.keys))
        return np.array([i for i, key in enumerate(self.dense_keys) if key[0] == name], dtype=np.intp)

    def select(self, names: Collection[str]) -> "Terms":
        """The same terms with only these covariates, and the random effect."""
        return replace(self, variables=tuple(v for v in self.variables if v.name in (*names, self.random)))

    def contains(self, other: "Terms") -> bool:
        """Whether these terms can express the other's. A slope cannot stand for three or more levels."""

        def n_effects(variable: Numeric | Factor) -> int:
            return len(variable.levels) - 1 if isinstance(variable, Factor) else 1

        return all(
            v.name in self.names and n_effects(v) <= n_effects(self.variable(v.name)) for v in other.variables
        )

    def usable(self, panel: Panel, rows: Ints) -> Bools:
        """Which rows have every covariate present, at a level that this part knows."""
        usable = np.full(len(rows), self.estimable)
        for variable in self.variables:
            column = panel.covariates[variable.name]
            usable &= ~column.missing(rows)
            if isinstance(variable, Factor) and variable.name != self.random:
                usable &= variable.positions(column.values[rows]) >= 0
        return usable


@dataclass(frozen=True, eq=False)
class Design:
    """The distinct covariate rows of some panel rows, sorted by the level of the indexed factor.

    Attributes
    ----------
    matrix : (columns, distinct) Dense columns, starting with ones.
    levels : (runs,) and bounds : (runs + 1,) `matrix[:, bounds[i]:bounds[i + 1]]` is at `levels[i]`.
        Rows before `bounds[0]` are at a random-effect level unseen in `fit`, and get no effect.
    index : (rows,) Each row's column in `matrix`.
    """

    matrix: Floats
    levels: Ints
    bounds: Ints
    index: Ints

    @property
    def n_distinct(self) -> int:
        return int(self.matrix.shape[1])

    def as_sparse(self, n_columns: int) -> sparse.csr_array:
        """(rows, columns), with a dummy for each level of the indexed factor."""
        n_dense, first = len(self.matrix), int(self.bounds[0])
        level = np.repeat(self.levels, np.diff(self.bounds).astype(np.intp))
        places = np.arange(first, self.n_distinct), level
        dummies = sparse.csr_array((np.ones(len(level)), places), (self.n_distinct, n_columns - n_dense))
        return sparse.csr_array(sparse.hstack([sparse.csr_array(self.matrix.T), dummies]))[self.index]


def learn_terms(part: str, panel: Panel, names: Sequence[str], random: str | None) -> Terms:
    """Standardise and code `names` on the rows that the part uses, where none may be missing."""
    rows = panel.rows_for(part)
    if not len(rows):
        return Terms(part, estimable=False)
    weights = panel.weights[panel.subject[rows]]

    def learn(name: str) -> Numeric | Factor:
        column = panel.covariates[name]
        values = column.values[rows]
        if column.levels is not None:
            counts = np.bincount(values, weights, len(column.levels))
            codes = np.arange(len(counts)) if name == random else np.flatnonzero(counts)
            levels = tuple(column.levels[code] for code in codes)
            return Factor(name, levels, tuple(codes.tolist()), int(counts[codes].argmax()))
        if values.min() == values.max():
            facts = {"value": values[0], "part": part, "list": Setting(f"{part}_covariates")}
            raise DataError(Message("constant_covariate", column=name, **facts))
        centre = float(np.average(values, weights=weights))
        spread = float(np.abs(values - centre).max())
        scale = spread * float(np.sqrt(np.average(((values - centre) / spread) ** 2, weights=weights)))
        ends = float(values.min()), float(values.max())
        return Numeric(name, centre, scale, ends if np.isin(values, ends).all() else None)

    terms = Terms(part, tuple(for_each(names, learn)), random)
    if len(terms.dense_keys) > MAX_COLUMNS:
        facts = {"columns": terms.names, "n": len(terms.dense_keys), "limit": MAX_COLUMNS}
        raise DataError(Message("too_many_columns", part=part, **facts))
    return terms


def build_design(terms: Terms, panel: Panel, rows: Ints) -> Design:
    """The design for these rows of the panel. A covariate that is missing or new is an error."""
    values = for_each(terms.variables, lambda variable: _values(terms, variable, panel, rows))
    if values:
        examples, index = distinct_rows(values, len(rows))
    else:
        examples, index = np.zeros(min(len(rows), 1), dtype=np.intp), np.zeros(len(rows), dtype=np.intp)
    level = np.full(len(examples), -1)
    if terms.indexed is not None:
        level = values[terms.names.index(terms.indexed.name)][examples]
    # Within a level they keep the order of the rows, so that the recursions walk through memory in step.
    order = np.argsort(level.astype(np.int64) * len(rows) + examples)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    examples, index, level = examples[order], rank[index], level[order]
    bounds = np.flatnonzero(np.diff(level, prepend=-1))
    levels = level[bounds]
    columns = [np.ones(len(examples))]
    for variable, column in zip(terms.variables, values, strict=True):
        if isinstance(variable, Numeric):
            columns.append((column[examples] - variable.centre) / variable.scale)
        elif variable is not terms.indexed:
            columns += list(column[examples] == np.arange(len(variable.levels))[:, None])
    unsigned = (array.astype(np.uint32) for array in (levels, np.append(bounds, len(examples)), index))
    return Design(np.array(columns, dtype=np.float64), *unsigned)


def _values(terms: Terms, variable: Numeric | Factor, panel: Panel, rows: Ints) -> Floats:
    column = panel.covariates[variable.name]
    absent = rows[column.missing(rows)]
    if len(absent):
        raise DataError(missing_covariate(panel, terms.part, variable.name, absent))
    if isinstance(variable, Numeric):
        return np.asarray(column.values[rows])
    positions = variable.positions(column.values[rows])
    unknown = rows[positions < 0]
    if len(unknown) and variable.name != terms.random and column.levels is not None:
        new = [column.levels[code] for code in np.unique(column.values[unknown])]
        facts = {"place": panel.locate(unknown[0]), "part": terms.part, "known": variable.levels}
        raise DataError(Message("unseen_level_in_part", column=variable.name, unseen=new, **facts))
    return positions
