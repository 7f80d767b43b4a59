"""The frozen records that the rest of sklm works on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sklm._numbers import are_whole
from sklm._typing import Bools, Floats, Ints, Label, Scalar, Values
from sklm.messages import Message, Row
from sklm.panel.item import Item

# Joins the covariates of an interaction.
INTERACTION = ":"
# The covariates of each part: "initial", "transition" and perhaps "exit", "item" and "class"; and under "form" the
# columns of the items' groups and of the assessors.
Needs = Mapping[str, tuple[str, ...]]
# For a factor such as the facility: each covariate that goes with it, and its value or code at each level.
Traits = Mapping[str, Mapping[str, tuple[float, ...]]]


def list_of(part: str) -> str:
    """The parameter that names a part's covariates."""
    return {"item": "measurement__covariates", "class": "classes__covariates"}.get(part, f"{part}_covariates")


@dataclass(frozen=True)
class Covariate:
    """How one covariate is coded.

    Attributes
    ----------
    levels : None for a numeric one.
    span : The range of a numeric one in `fit`.
    fill : The value, or the level's position, that filling gives a subject who has none.
    indicates : If this is no column of the table but marks such subjects, the covariate that they lack.
    """

    name: str
    levels: tuple[Label, ...] | None = None
    span: tuple[float, ...] | None = None
    fill: float | None = None
    indicates: str | None = None


@dataclass(frozen=True)
class TimeScale:
    """What the time is measured in. With labels, `waves` gives the time of each."""

    kind: Literal["numbers", "dates", "labels"]
    waves: Mapping[str, float]


@dataclass(frozen=True)
class Schema:
    """What `fit` learnt about the table, so that later tables are read alike. It holds no rows.

    Attributes
    ----------
    complete : The covariates that a subject had to have in order to be in the fit, if any were dropped for it.
    scales_weights : Whether weights were brought to a mean of 1.
    time_scale : Only with a time step or assessors, or in continuous time.
    state_names : The known states' names, if they had any.
    has_weights : Whether the subjects had unequal weights, as far as is known.
    from_version1 : Whether the model was saved in format version 1. It then counts subjects without answers,
        takes an exit's own row as an occasion, and expects a file's values as `version1` gives them.
    """

    items: tuple[Item, ...]
    covariates: tuple[Covariate, ...]
    exit_reasons: tuple[Label, ...]
    columns: tuple[str, ...]
    named_columns: bool
    named_items: bool
    complete: Needs = field(default_factory=dict)
    scales_weights: bool = False
    time_scale: TimeScale | None = None
    traits: Traits = field(default_factory=dict)
    from_version1: bool = False
    state_names: tuple[Label, ...] = ()
    has_weights: bool = False


@dataclass(frozen=True, eq=False)
class Column:
    """A covariate's values: numbers with NaN for missing, or positions in `levels` with -1."""

    values: Values
    levels: tuple[Label, ...] | None = None

    def missing(self, rows: Ints | None = None) -> Bools:
        """On these rows, or on all."""
        values = self.values if rows is None else self.values[rows]
        return np.asarray(np.isnan(values) if self.levels is None else values < 0)


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows sorted by subject and then by time.

    Attributes
    ----------
    offsets : (subjects + 1,) Subject i holds rows `offsets[i]:offsets[i + 1]`.
    ids : (subjects,) The user's labels, for messages.
    weights : (subjects,)
    source : (rows,) Each row's position in the user's table. An inserted row has that of the row that it leads to.
    patterns : (patterns, items) The distinct rows of answers, with NaN for missing.
    pattern : (rows,) Each row's position in `patterns`.
    exits : (subjects,) 0 while under observation, otherwise 1 + the reason's position.
    clusters : (subjects,) Codes for the clustered sandwich.
    times : (rows,) As numbers, if known. Dates count from `epoch`, which counts from 1970.
    inserted : (rows,) Which rows stand for absent waves, if any do.
    exit_rows : (subjects,) The position in the user's table of an exit on a row of its own, or -1.
    items : The names of the columns of `patterns`.
    states : (rows,) The state where it is known, and otherwise -1.
    is_continuous : Whether time is, so that an interval has the covariates of the row that it leaves.
    ends : (subjects,) In continuous time, when each left or was last known to be there. It counts only with `exits`.
    n_input_rows : The length of the user's table, which may hold subjects who are not here.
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
    times: Floats | None = None
    inserted: Bools | None = None
    exit_rows: Ints | None = None
    items: tuple[str, ...] = ()
    states: Ints | None = None
    n_input_rows: int = 0
    is_continuous: bool = False
    ends: Floats | None = None
    epoch: float = 0.0

    @property
    def n_rows(self) -> int:
        return len(self.pattern)

    @property
    def n_subjects(self) -> int:
        return len(self.weights)

    @cached_property
    def counts(self) -> Floats:
        """How many subjects each one is, for a threshold: its weight if weights are whole numbers, and otherwise 1."""
        return self.weights if are_whole(self.weights) else np.ones(self.n_subjects)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def first_rows(self) -> Ints:
        return self.offsets[:-1]

    @property
    def last_rows(self) -> Ints:
        return self.offsets[1:] - 1

    @cached_property
    def later_rows(self) -> Ints:
        """The rows that a transition leads into."""
        later = np.ones(self.n_rows, dtype=bool)
        later[self.first_rows] = False
        return np.flatnonzero(later)

    @cached_property
    def time_ahead(self) -> Floats:
        """From each row to the subject's next, or to the end of a record that has exits."""
        assert self.times is not None
        ahead = np.diff(self.times, append=0.0)
        ahead[self.last_rows] = 0.0
        if self.exits is not None and self.ends is not None:
            ahead[self.last_rows] = self.ends - self.times[self.last_rows]
        return ahead

    @cached_property
    def starts_interval(self) -> Bools:
        """In continuous time, the rows that another row, an exit or some time without one follows."""
        starts = np.ones(self.n_rows, dtype=bool)
        starts[self.last_rows] = self.time_ahead[self.last_rows] > 0
        if self.exits is not None:
            starts[self.last_rows[self.exits > 0]] = True
        return starts

    @property
    def intervals(self) -> tuple[Ints, Floats]:
        """The row that each interval leaves, and its length: one step, or in continuous time the time."""
        if not self.is_continuous:
            return self.later_rows - 1, np.ones(len(self.later_rows))
        rows = np.flatnonzero(self.starts_interval)
        return rows, self.time_ahead[rows]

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

    @cached_property
    def has_items(self) -> Bools:
        """Which rows have any answer."""
        return np.asarray(~np.isnan(self.patterns).all(axis=1))[self.pattern]

    @property
    def answered(self) -> Bools:
        """Which rows have any answer, or a known state."""
        return self.has_items if self.states is None else self.has_items | (self.states >= 0)

    @property
    def after_dropout(self) -> Bools:
        """The blank rows that end a record, as in a wide table. With exits, a blank row says that someone stayed."""
        if self.exits is not None:
            return np.zeros(self.n_rows, dtype=bool)
        rows = np.arange(self.n_rows)
        last_answered = np.maximum.reduceat(np.where(self.answered, rows, -1), self.first_rows)
        return np.asarray(rows > last_answered[self.subject])

    @property
    def has_first_states(self) -> bool:
        return self.states is not None and bool((self.states[self.first_rows] >= 0).all())

    @property
    def uninformative(self) -> Bools:
        """Which subjects add nothing to the likelihood. With exits, even staying is evidence."""
        says_something = self.answered
        if self.exits is not None:
            says_something = says_something | (self.starts_interval if self.is_continuous else True)
        return ~np.logical_or.reduceat(says_something, self.first_rows)

    @property
    def given_rows(self) -> Ints:
        """The rows of the user's table that this panel holds, in that table's order."""
        exits = self.source[:0] if self.exit_rows is None else self.exit_rows[self.exit_rows >= 0]
        return np.union1d(self.source, exits)

    @property
    def given_lengths(self) -> Ints:
        """How many rows each subject has in the user's table."""
        n_inserted = (
            0
            if self.inserted is None
            else np.bincount(self.subject[self.inserted], minlength=self.n_subjects)
        )
        return np.asarray(self.lengths - n_inserted + (0 if self.exit_rows is None else self.exit_rows >= 0))

    def n_given(self, rows: Bools) -> int:
        """How many of these rows are in the user's table."""
        return int((rows if self.inserted is None else rows & ~self.inserted).sum())

    def rows_for(self, part: str) -> Ints:
        """The rows whose covariates a part uses."""
        if part in ("initial", "class"):
            return self.first_rows
        if part in ("item", "form"):
            return np.flatnonzero(self.has_items)
        if self.is_continuous:
            return np.flatnonzero(self.starts_interval)
        return np.arange(self.n_rows) if part == "exit" else self.later_rows

    def rows_of(self, subjects: Ints) -> tuple[Ints, Ints]:
        """The rows of these subjects in turn, and the offsets into them."""
        lengths = self.offsets[subjects + 1] - self.offsets[subjects]
        offsets = np.concatenate([[0], np.cumsum(lengths)])
        return np.repeat(self.offsets[subjects] - offsets[:-1], lengths) + np.arange(offsets[-1]), offsets

    def take(self, subjects: Ints) -> "Panel":
        """The panel of these subjects."""
        return self.take_rows(subjects, *self.rows_of(subjects))

    def sample(self, most: int) -> "Panel":
        """The panel of at most this many subjects, who are chosen at random, and the same every time."""
        if self.n_subjects <= most:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(self.n_subjects, most, replace=False)))

    def sample_rows(self, most: int) -> "Panel":
        """A `sample` with about this many rows at most."""
        return self.sample(max(self.n_subjects * most // self.n_rows, 1))

    def keep_rows(self, kept: Bools) -> "Panel":
        """The panel of these rows, and of the subjects who have any of them."""
        lengths = np.bincount(self.subject[kept], minlength=self.n_subjects)
        subjects = np.flatnonzero(lengths)
        return self.take_rows(subjects, np.flatnonzero(kept), np.append(0, np.cumsum(lengths[subjects])))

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
            ends=None if self.ends is None else self.ends[subjects],
            clusters=None if self.clusters is None else self.clusters[subjects],
            states=None if self.states is None else self.states[rows],
            times=None if self.times is None else self.times[rows],
            inserted=None if self.inserted is None else self.inserted[rows],
            exit_rows=None if self.exit_rows is None else self.exit_rows[subjects],
        )

    def in_input_order(self, values: NDArray[Scalar], absent: float = np.nan) -> NDArray[Scalar]:
        """Per-row results for the rows of the user's table. An exit's own row has those of the occasion before."""
        result = np.full((self.n_input_rows, *values.shape[1:]), absent, dtype=values.dtype)
        given = slice(None) if self.inserted is None else ~self.inserted
        result[self.source[given]] = values[given]
        if self.exit_rows is not None:
            closed = self.exit_rows >= 0
            result[self.exit_rows[closed]] = values[self.last_rows[closed]]
        return result

    def with_unit_weights(self) -> "Panel":
        """The panel with weights whose mean is 1 over the subjects who have any."""
        return replace(self, weights=self.weights / self.weights[self.weights > 0].mean())

    def without_answers(self, keep_first_states: bool) -> "Panel":
        """Without known states too, but for those that a model takes as given."""
        blank, states = np.full((1, self.patterns.shape[1]), np.nan), None
        if keep_first_states and self.states is not None:
            states = np.where(self.occasion == 0, self.states, -1)
        return replace(self, patterns=blank, pattern=np.zeros(self.n_rows, dtype=np.int32), states=states)

    def with_blank_rows(self, is_blank: Bools) -> "Panel":
        """The panel in which these rows are `inserted` ones, with no answer and no known state."""
        patterns = np.vstack([self.patterns, np.full(self.patterns.shape[1], np.nan)])
        pattern = np.where(is_blank, len(patterns) - 1, self.pattern).astype(np.int32)
        states = None if self.states is None else np.where(is_blank, -1, self.states)
        return replace(self, patterns=patterns, pattern=pattern, states=states, inserted=is_blank)

    def locate(self, row: int) -> Message:
        """What points the user to a row."""
        return Message("place", subject=str(self.ids[self.subject[row]]), row=Row(int(self.source[row])))
