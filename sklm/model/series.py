"""v exp(At) for many vectors v at once, each with its own matrix of rates A, and the derivative.

With λ at least the fastest rate of leaving, M = (A + λI)t has no negative entry, and exp(At) = exp(-λt) Σ Mⁿ/n!
(uniformisation). Nothing cancels in that sum, so even the smallest probability keeps its digits, whatever the
eigenvalues.

The vectors lie side by side in `LANES`, and entry `state * LANES + lane` of an array is one vector's in one state.
M is held by diagonals, three to a sweep, so a tridiagonal one takes a single sweep for each term. Arrays that are read
across states have a margin of zeros at either end. Indices are unsigned, so that the sweeps vectorise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from sklm._kernel import kernel
from sklm._typing import Floats, Ints

LANES = 64
# The largest λt for the series. It then needs under this many terms more than there are states.
LONGEST, _MOST_TERMS = 16.0, 72
# The series' relative error, in a probability and in a derivative.
EXACT, FOR_SLOPES = 1e-16, 1e-12
# The entry whose path takes the most moves may have this many times as much.
_FURTHEST = 1e5


class Bands(NamedTuple):
    """Where a matrix's entries go among its diagonals. They are listed with the main diagonal first.

    Attributes
    ----------
    places : (entries,) Of lane 0, in the flattened diagonals.
    shifts : (diagonals,) From an entry's origin to its target.
    furthest : The most moves that one state is from another.
    """

    places: Ints
    shifts: Ints
    size: int
    margin: int
    furthest: int

    @classmethod
    @lru_cache
    def of(cls, n_states: int, moves: tuple[tuple[int, int], ...]) -> "Bands":
        steps = [0, *sorted({target - origin for origin, target in moves})]
        size, margin = n_states * LANES, max(map(abs, steps)) * LANES
        entries = [*((state, state) for state in range(n_states)), *moves]
        places = [steps.index(d - c) * (size + 2 * margin) + margin + c * LANES for c, d in entries]
        linked = np.zeros((n_states, n_states), dtype=bool)
        linked[tuple(zip(*entries, strict=True))] = True
        distances = shortest_path(linked)
        shifts = LANES * np.array(steps + [0] * (-len(steps) % 3), dtype=np.int64)
        furthest = int(distances[np.isfinite(distances)].max())
        return cls(np.array(places, dtype=np.uint64), shifts, size, margin, furthest)


def uniformised(flows: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """The entries of A + λI, and λ, from each matrix's `flows` between states and its total `losses` from each."""
    fastest = np.ascontiguousarray(losses.T).max(axis=0)
    return np.hstack([fastest[:, None] - losses, flows]), fastest


@kernel
def work_arrays(bands: Bands) -> tuple[Floats, Floats, Floats, Floats]:
    """For M's diagonals, the terms, the derivatives by two terms in turn, and those by the diagonals."""
    n, width = len(bands.shifts), bands.size + 2 * bands.margin
    terms = np.empty((_MOST_TERMS + bands.size // LANES, width))
    for term in range(len(terms)):
        for i in range(bands.margin):
            terms[term, i] = terms[term, width - 1 - i] = 0.0
    return np.zeros((n, width)), terms, np.zeros((2, width)), np.zeros((n, width))


@kernel
def count_terms(length: float, furthest: int, error: float) -> int:
    """How many terms it takes, up to λt = `length`."""
    n, term, n_furthest = 1, length, 0
    while not term < error and n < _MOST_TERMS:
        n_furthest = n_furthest if term < _FURTHEST * error else n
        n += 1
        term *= length / n
    return max(n, furthest + n_furthest + 1, 2) if length > 0 else 2


@kernel
def load(places: Ints, entries: Floats, matrices: Ints, spans: Floats, diagonals: Floats) -> None:
    """Give each lane its matrix times its span."""
    flat = diagonals.reshape(-1)
    for entry in range(len(places)):
        for lane in range(np.uint64(LANES)):
            flat[places[entry] + lane] = entries[matrices[lane], entry] * spans[lane]


@kernel
def unload(places: Ints, by_diagonal: Floats, matrices: Ints, spans: Floats, by_entry: Floats) -> None:
    """The reverse of `load`."""
    flat = by_diagonal.reshape(-1)
    for lane in range(np.uint64(LANES)):
        for entry in range(len(places)):
            by_entry[matrices[lane], entry] += flat[places[entry] + lane] * spans[lane]


@kernel
def expand(
    bands: Bands, diagonals: Floats, start: Floats, terms: Floats, n_terms: int, total: Floats
) -> None:
    """Write the terms `start` Mⁿ/n!, and their total."""
    size, at, shifts = np.uint64(bands.size), np.uint64(bands.margin), bands.shifts
    for i in range(size):
        terms[0, at + i] = total[i] = start[i]
    for n in range(1, n_terms):
        new, old, share = np.uint64(n), np.uint64(n - 1), 1.0 / n
        for band in range(0, len(shifts), 3):
            p, q, r = np.uint64(band), np.uint64(band + 1), np.uint64(band + 2)
            a = np.uint64(bands.margin - shifts[p])
            b = np.uint64(bands.margin - shifts[q])
            c = np.uint64(bands.margin - shifts[r])
            for i in range(size):
                value = share * (
                    terms[old, a + i] * diagonals[p, a + i]
                    + terms[old, b + i] * diagonals[q, b + i]
                    + terms[old, c + i] * diagonals[r, c + i]
                )
                terms[new, at + i] = terms[new, at + i] + value if band else value
                total[i] += value


@kernel
def contract(
    bands: Bands,
    diagonals: Floats,
    terms: Floats,
    n_terms: int,
    slopes: Floats,
    by_term: Floats,
    by_diagonal: Floats,
) -> None:
    """The reverse of `expand`, by Horner's rule. `slopes` come in as by the total, and go out as by the start."""
    size, at, shifts = np.uint64(bands.size), np.uint64(bands.margin), bands.shifts
    by_diagonal.fill(0.0)
    # Row n % 2 of `by_term` holds the derivative by term n, over n.
    for i in range(size):
        by_term[(n_terms - 1) % 2, at + i] = slopes[i] / (n_terms - 1)
    for n in range(n_terms - 2, -1, -1):
        term, new, old, share = np.uint64(n), np.uint64(n % 2), np.uint64(1 - n % 2), 1.0 / max(n, 1)
        for band in range(0, len(shifts), 3):
            p, q, r = np.uint64(band), np.uint64(band + 1), np.uint64(band + 2)
            a = np.uint64(bands.margin + shifts[p])
            b = np.uint64(bands.margin + shifts[q])
            c = np.uint64(bands.margin + shifts[r])
            for i in range(size):
                j = at + i
                x, y, z = by_term[old, a + i], by_term[old, b + i], by_term[old, c + i]
                value, own = diagonals[p, j] * x + diagonals[q, j] * y + diagonals[r, j] * z, terms[term, j]
                by_term[new, j] = by_term[new, j] + share * value if band else share * (slopes[i] + value)
                by_diagonal[p, j] += own * x
                by_diagonal[q, j] += own * y
                by_diagonal[r, j] += own * z
    for i in range(size):
        slopes[i] = by_term[0, at + i]
