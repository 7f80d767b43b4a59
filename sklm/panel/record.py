"""The frozen records that the rest of sklm works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sklm._typing import Bools, Floats, Ints, Label

ItemType = Literal["binary", "ordinal", "nominal", "gaussian", "poisson"]


@dataclass(frozen=True)
class Item:
    """How one item is coded. Answers in a panel are positions in `levels`, or plain numbers."""

    name: str
    kind: ItemType
    levels: tuple[Label, ...] = ()
    centre: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True)
class Covariate:
    """How one covariate is coded; `levels` is None for a numeric one."""

    name: str
    levels: tuple[Label, ...] | None = None


@dataclass(frozen=True)
class Schema:
    """What `fit` learnt about the table, so that later tables are read alike. It holds no rows."""

    items: tuple[Item, ...]
    covariates: tuple[Covariate, ...]
    exit_reasons: tuple[Label, ...]
    columns: tuple[str, ...]
    named_columns: bool
    named_items: bool


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate's values: numbers with NaN for missing, or positions in `levels` with -1."""

    values: Floats
    levels: tuple[Label, ...] | None = None

    def missing(self, rows: Ints) -> Bools:
        values = self.values[rows]
        return np.asarray(np.isnan(values) if self.levels is None else values < 0)


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows sorted by subject and then by time.

    Attributes
    ----------
    offsets : (subjects + 1,) Subject i holds rows `offsets[i]:offsets[i + 1]`.
    ids : (subjects,) The user's labels, for messages.
    weights : (subjects,)
    source : (rows,) Each row's position in the user's table.
    patterns : (patterns, items) The distinct rows of answers, with NaN for missing.
    pattern : (rows,) Each row's position in `patterns`.
    exits : (subjects,) 0 while under observation, otherwise 1 + the reason's position.
    clusters : (subjects,) Codes for the clustered sandwich.
    """

    offsets: Ints
    ids: Ints
    weights: Floats
    source: Ints
    patterns: Floats
    pattern: Ints
    covariates: Mapping[str, Column] = field(default_factory=dict)
    exits: Ints | None = None
    clusters: Ints | None = None

    @property
    def n_rows(self) -> int:
        return len(self.pattern)

    @property
    def n_subjects(self) -> int:
        return len(self.weights)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def first_rows(self) -> Ints:
        return self.offsets[:-1]

    @property
    def last_rows(self) -> Ints:
        return self.offsets[1:] - 1

    @property
    def later_rows(self) -> Ints:
        """The rows that a transition leads into."""
        later = np.ones(self.n_rows, dtype=bool)
        later[self.first_rows] = False
        return np.flatnonzero(later)

    @cached_property
    def subject(self) -> Ints:
        """Each row's subject."""
        return np.repeat(np.arange(self.n_subjects, dtype=np.int32), self.lengths)

    @property
    def occasion(self) -> Ints:
        """Each row's number within its subject, from 0."""
        return np.asarray(np.arange(self.n_rows) - self.offsets[self.subject])

    @property
    def row_weights(self) -> Floats:
        return np.repeat(self.weights, self.lengths)

    def rows_of(self, subjects: Ints) -> tuple[Ints, Ints]:
        """The rows of these subjects in turn, and the offsets into them."""
        lengths = self.offsets[subjects + 1] - self.offsets[subjects]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        return np.repeat(self.offsets[subjects] - offsets[:-1], lengths) + np.arange(offsets[-1]), offsets

    def take(self, subjects: Ints) -> "Panel":
        """The panel of these subjects."""
        return self.take_rows(subjects, *self.rows_of(subjects))

    def take_rows(self, subjects: Ints, rows: Ints, offsets: Ints) -> "Panel":
        """A panel of `subjects` whose histories are the given rows."""
        return replace(
            self,
            offsets=offsets,
            ids=self.ids[subjects],
            weights=self.weights[subjects],
            source=self.source[rows],
            pattern=self.pattern[rows],
            covariates={
                name: Column(column.values[rows], column.levels) for name, column in self.covariates.items()
            },
            exits=None if self.exits is None else self.exits[subjects],
            clusters=None if self.clusters is None else self.clusters[subjects],
        )

    def in_input_order(self, values: Floats) -> Floats:
        """Reorder per-row results as the user's table had them."""
        result = np.empty_like(values)
        result[self.source] = values
        return result

    def locate(self, row: int) -> str:
        """Words that point the user to a row."""
        return f"subject {self.ids[self.subject[row]]} (row {self.source[row]}, counting from 0)"
