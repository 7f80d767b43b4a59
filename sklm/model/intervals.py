"""The stretches of time between a panel's rows, and which of them are alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklm._typing import Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.design import Design, build_design
from sklm.model.series import LANES
from sklm.model.tables import Rows
from sklm.model.terms import Terms
from sklm.panel.record import Panel

# A row of a matrix costs more than a subject's step, since the recursions follow it.
_TABLE_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Regimes:
    """The distinct sets of covariates of some rows, each of which has one matrix of rates.

    Attributes
    ----------
    designs : That of the moves, and that of any exits. Their `index` is by regime.
    index : Each row's regime.
    """

    designs: tuple[Design, ...]
    index: Ints

    @classmethod
    def of(cls, parts: list[Terms], panel: Panel, rows: Ints) -> "Regimes":
        designs, key = [build_design(terms, panel, rows) for terms in parts], np.zeros(len(rows), np.int64)
        for design in designs:
            key = key * design.n_distinct + design.index
        _, examples, index = np.unique(key, return_index=True, return_inverse=True)
        return cls(tuple(design.for_rows(examples) for design in designs), index.astype(np.uint32))


@dataclass(frozen=True, eq=False)
class Intervals:
    """The distinct intervals of some subjects. The last stands for none, and has no length.

    Attributes
    ----------
    regime, spans : Each interval's. Spans are in the clock's unit.
    outcomes : For those that end a record, which come first: 0 for staying, or 1 + the exit's reason.
    leaving, entering : (rows,) The interval that leaves each row, and the one that leads into it.
    ending : (rows,) 1 + the interval that ends the record after each row, or 0.
    offsets, weights, exits, n_intervals : Of the subjects.
    order : The subjects with most intervals first. Then it goes by their longest, which sets a team's work.
    """

    regimes: Regimes
    regime: Ints
    spans: Floats
    outcomes: Ints
    leaving: Ints
    entering: Ints
    ending: Ints
    offsets: Ints
    weights: Floats
    exits: Ints
    n_intervals: Ints
    order: Ints

    @classmethod
    def of(cls, parts: list[Terms], rows: Rows, unit: float) -> "Intervals":
        panel, last, n_rows = rows.panel, rows.offsets[1:] - 1, len(rows.rows)
        exits = (
            np.zeros(len(last), np.int64)
            if panel.exits is None
            else panel.exits[rows.subjects].astype(np.int64)
        )
        left = np.flatnonzero(panel.starts_interval[rows.rows])
        if len(left) and not parts[0].estimable:
            raise DataError(
                Message("later_row_without_transitions", place=panel.locate(rows.rows[left[0]] + 1))
            )
        regimes, lengths = Regimes.of(parts, panel, rows.rows[left]), panel.time_ahead[rows.rows[left]]
        # Intervals between two rows have an outcome past the last, so that they sort after the others.
        between = exits.max() + 1
        outcomes = np.full(n_rows, between)
        outcomes[last] = exits
        keys = np.array([lengths, regimes.index, outcomes[left]])
        order = np.lexsort((keys[0], keys[1], keys[2]))
        is_new = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
        lengths, regime, outcome = keys[:, order[is_new]]
        leaving = np.full(n_rows, len(lengths), dtype=np.uint32)
        leaving[left[order]] = np.cumsum(is_new) - 1
        n_endings = int((outcome < between).sum())
        longest = np.maximum.reduceat(panel.time_ahead[rows.rows], rows.offsets[:-1])
        n_intervals = np.diff(np.searchsorted(left, rows.offsets))
        return cls(
            regimes,
            np.append(regime, 0).astype(np.uint32),
            np.append(lengths / unit, 0.0),
            outcome[:n_endings].astype(np.intp),
            leaving,
            np.roll(leaving, 1),
            np.where(leaving < n_endings, leaving + 1, 0).astype(np.uint32),
            rows.offsets,
            panel.weights[rows.subjects],
            exits,
            n_intervals,
            np.lexsort((longest, -n_intervals)),
        )

    @cached_property
    def _steps_in_lanes(self) -> int:
        return int(LANES * self.n_intervals[self.order[::LANES]].sum())

    def are_few(self, n_states: int) -> bool:
        """Whether a matrix for each distinct interval costs less than taking the subjects in step."""
        return (len(self.spans) - 1) * n_states <= _TABLE_SHARE * self._steps_in_lanes
