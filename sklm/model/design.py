"""A regression's columns for some rows of a panel."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklm._typing import Floats, Ints, Values
from sklm.exceptions import DataError, for_each
from sklm.messages import Message
from sklm.model.terms import Terms
from sklm.model.variables import Numeric, Variable
from sklm.panel.distinct import distinct_rows
from sklm.panel.missing import missing_covariate
from sklm.panel.record import Column, Panel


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

    def for_rows(self, rows: Ints) -> "Design":
        return replace(self, index=self.index[rows])

    def as_sparse(self, n_columns: int) -> sparse.csr_array:
        """(rows, columns), with a dummy for each level of the indexed factor."""
        n_dense, first = len(self.matrix), int(self.bounds[0])
        level = np.repeat(self.levels, np.diff(self.bounds).astype(np.intp))
        places = np.arange(first, self.n_distinct), level
        dummies = sparse.csr_array((np.ones(len(level)), places), (self.n_distinct, n_columns - n_dense))
        return sparse.csr_array(sparse.hstack([sparse.csr_array(self.matrix.T), dummies]))[self.index]

    @classmethod
    def typical(cls, terms: Terms) -> "Design":
        """One row, with numbers at their means and no level's effect."""
        zero = np.zeros(1, dtype=np.uint32)
        return cls(np.eye(len(terms.dense_keys), 1), zero[:0], zero, zero)


def build_design(terms: Terms, panel: Panel, rows: Ints, merge: bool = True) -> Design:
    """The design for these rows of the panel. A covariate that is missing or new is an error.

    For a single use, it does not pay to `merge` equal rows.
    """
    found = for_each(terms.inputs, lambda variable: _values(terms, variable, panel, rows))
    values = dict(zip(terms.names, found, strict=True))
    examples: Ints = np.arange(len(rows))
    index = examples
    if not values:
        examples, index = examples[:1], np.zeros_like(index)
    elif merge:
        examples, index = distinct_rows(found, len(rows))
    level = np.full(len(examples), -1)
    if terms.indexed is not None:
        level = values[terms.indexed.name][examples]
    # Within a level they keep the order of the rows, so that the recursions walk through memory in step.
    order = np.argsort(level.astype(np.int64) * len(rows) + examples)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    examples, index, level = examples[order], rank[index], level[order]
    bounds = np.flatnonzero(np.diff(level, prepend=-1))
    levels = level[bounds]
    matrix = np.empty((len(terms.dense_keys), len(examples)))
    for row, column in zip(matrix, _columns(terms, values, examples), strict=True):
        row[:] = column
    unsigned = (array.astype(np.uint32) for array in (levels, np.append(bounds, len(examples)), index))
    return Design(matrix, *unsigned)


def _columns(terms: Terms, values: Mapping[str, Values], examples: Ints) -> Iterator[Values]:
    yield np.ones(len(examples))
    for variable in terms.variables:
        column = values[variable.name]
        if isinstance(variable, Numeric):
            yield (column[examples] - variable.centre) / variable.scale
        elif variable is not terms.indexed:
            yield from column[examples] == np.arange(len(variable.levels))[:, None]
    for interaction in terms.interactions:
        parents = enumerate(interaction.parents)
        yield from np.prod([interaction.factors(i, values[p.name][examples]) for i, p in parents], axis=0)


def _values(terms: Terms, variable: Variable, panel: Panel, rows: Ints) -> Values:
    whole = panel.covariates[variable.name]
    column = Column(whole.values[rows], whole.levels)
    if (is_absent := column.missing()).any():
        raise DataError(missing_covariate(panel, terms.part, variable.name, rows[is_absent]))
    if isinstance(variable, Numeric):
        return column.values
    positions = variable.positions(column.values)
    unknown = rows[positions < 0]
    if len(unknown) and variable.name != terms.random and column.levels is not None:
        new = [column.levels[code] for code in np.unique(whole.values[unknown])]
        facts = {"place": panel.locate(unknown[0]), "part": terms.part, "known": variable.levels}
        raise DataError(Message("unseen_level_in_part", column=variable.name, unseen=new, **facts))
    return positions
