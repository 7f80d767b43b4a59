"""Whole matrices exp(At) and their derivative, a row to a lane of `series`.

A long span is halved until the series is short, and the result is squared back.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklm._kernel import kernel
from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.model import series
from sklm.model.series import EXACT, LANES, LONGEST, Bands


@dataclass(frozen=True, eq=False)
class Exponentials:
    """exp(A[matrices[i]] * spans[i]) for each i. `entries` and `fastest` are as `series.uniformised` gives them."""

    bands: Bands
    entries: Floats
    fastest: Floats
    matrices: Ints
    spans: Floats

    @cached_property
    def _halvings(self) -> Ints:
        lengths = np.nan_to_num(self.fastest[self.matrices] * self.spans)
        return np.asarray(np.ceil(np.log2(np.maximum(lengths / LONGEST, 1))), dtype=np.intp)

    @cached_property
    def _short(self) -> tuple[Bands, Floats, Floats, Ints, Floats]:
        spans = np.ldexp(self.spans, -self._halvings)
        return self.bands, self.entries, self.fastest, self.matrices.astype(np.uint32, copy=False), spans

    @cached_property
    def _squared(self) -> tuple[Floats, list[tuple[Ints, Floats]]]:
        """The result, and for each squaring the spans that took part, with their matrices before it."""
        k = self.bands.size // LANES
        values, steps = np.empty((len(self.spans), k, k)), list[tuple[Ints, Floats]]()
        _exponentiate(*self._short, values.reshape(-1, k))
        for done in range(self._halvings.max(initial=0)):
            long = np.flatnonzero(self._halvings > done)
            steps.append((long, roots := values[long]))
            values[long] = roots @ roots
        return values, steps

    @property
    def values(self) -> Floats:
        """(spans, origin, target)."""
        return self._squared[0]

    def pull_back(self, slopes: Floats) -> Floats:
        """The derivative of Σ slopes × values by each matrix's entries. It overwrites `slopes`."""
        for long, roots in reversed(self._squared[1]):
            slopes[long] = slopes[long] @ roots.mT + roots.mT @ slopes[long]
        by_entry = np.zeros(self.entries.shape)
        _pull_back(*self._short, slopes.reshape(-1, slopes.shape[2]), by_entry)
        return by_entry

    def slopes_of(self, counts: Floats) -> Floats:
        """Those of Σ counts × log(values). What cannot happen has no count."""
        return counts / np.maximum(self.values, TINY)


@kernel
def _take_rows(
    first: int, fastest: Floats, matrices: Ints, spans: Floats, own: Ints, lengths: Floats, start: Floats
) -> float:
    """Give the lanes the rows from `first` on, each with its matrix, span and unit vector. Return the largest λt."""
    k, longest = len(start) // LANES, 0.0
    start.fill(0.0)
    lengths.fill(0.0)
    for lane in range(min(LANES, len(spans) * k - first)):
        span, state = divmod(first + lane, k)
        own[lane], lengths[lane] = matrices[span], spans[span]
        length = fastest[own[lane]] * lengths[lane]
        start[state * LANES + lane], longest = np.exp(-length), max(longest, length)
    return longest


@kernel
def _exponentiate(
    bands: Bands, entries: Floats, fastest: Floats, matrices: Ints, spans: Floats, rows: Floats
) -> None:
    diagonals, terms, _, _ = series.work_arrays(bands)
    own, lengths = np.zeros(LANES, dtype=np.uint32), np.empty(LANES)
    start, total = np.empty(bands.size), np.empty(bands.size)
    for first in range(0, len(rows), LANES):
        longest = _take_rows(first, fastest, matrices, spans, own, lengths, start)
        series.load(bands.places, entries, own, lengths, diagonals)
        series.expand(
            bands, diagonals, start, terms, series.count_terms(longest, bands.furthest, EXACT), total
        )
        for lane in range(min(LANES, len(rows) - first)):
            for state in range(rows.shape[1]):
                rows[first + lane, state] = total[state * LANES + lane]


@kernel
def _pull_back(
    bands: Bands,
    entries: Floats,
    fastest: Floats,
    matrices: Ints,
    spans: Floats,
    rows: Floats,
    by_entry: Floats,
) -> None:
    diagonals, terms, by_term, by_diagonal = series.work_arrays(bands)
    own, lengths = np.zeros(LANES, dtype=np.uint32), np.empty(LANES)
    start, slopes = np.empty(bands.size), np.empty(bands.size)
    for first in range(0, len(rows), LANES):
        longest = _take_rows(first, fastest, matrices, spans, own, lengths, start)
        n_terms = series.count_terms(longest, bands.furthest, EXACT)
        series.load(bands.places, entries, own, lengths, diagonals)
        series.expand(bands, diagonals, start, terms, n_terms, slopes)
        for lane in range(min(LANES, len(rows) - first)):
            for state in range(rows.shape[1]):
                slopes[state * LANES + lane] = rows[first + lane, state]
        series.contract(bands, diagonals, terms, n_terms, slopes, by_term, by_diagonal)
        series.unload(bands.places, by_diagonal, own, lengths, by_entry)
