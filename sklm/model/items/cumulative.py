"""Ordered answers whose cumulative logits are all shifted alike, and which are sometimes given at random.

With e the exponential of the shift, and `below` and `above` the chances of lower and higher answers, an answer's
chance p becomes p e / ((below + e (p + above)) (below + p + e above)). No difference is taken, so none loses digits.

The statistics are counts from which an unshifted item gets the same score, and so takes a step uphill. For two
answers, that step is Mantel and Haenszel's.
"""

from typing import NamedTuple

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.items.shifts import Shifted, Shifts, exponentiate

# A product of chances is turned into a logarithm before it can underflow.
_SMALLEST_PRODUCT = 1e-200
# A shifted chance and its complement both have a logarithm.
_LEAST, _MOST = 1e-100, 1 - 2.0**-53
# Rows at a time, which then stay in the nearest cache.
_RUN = 256


class Coded(NamedTuple):
    """(rows, items) `answers` as rows of the chances, or -1. Answer y is on `rows[offsets[y] : offsets[y + 1]]`."""

    answers: Ints
    rows: Ints
    offsets: Ints

    @classmethod
    def of(cls, answers: Floats, widths: Ints) -> "Coded":
        codes = np.nan_to_num(answers + np.cumsum(widths) - widths, nan=-1).astype(np.int32, order="C")
        # NumPy sorts the narrow types by radix.
        order = np.argsort(codes.astype(np.min_scalar_type(-int(widths.sum()))), axis=None, kind="stable")
        offsets = np.searchsorted(codes.ravel()[order], np.arange(widths.sum() + 1))
        return cls(codes, (order // len(widths)).astype(np.uint32), offsets)


class Scales:
    """Some items' `chances`, with a row for each answer to each. `widths` are their numbers of answers."""

    def __init__(self, chances: Floats, widths: Ints) -> None:
        self.chances, self.widths = np.ascontiguousarray(chances), widths
        item = np.repeat(np.arange(len(widths)), widths)
        # Which rows are lower answers to the same item than each.
        self._is_lower = np.tril(item[:, None] == item, -1).astype(np.float64)
        self._sides = self.chances, self._is_lower @ chances, self._is_lower.T @ chances

    def logs(self, coded: Coded, shifts: Shifts) -> Floats:
        logs = np.zeros((len(coded.answers), self.chances.shape[1]))
        _add_logs(coded.answers, self.widths, *self._sides, shifts.exponentials, shifts.noise, logs)
        return logs

    def sums(self, coded: Coded, shifts: Shifts, counts: Floats) -> Shifted:
        tallies, by_noise = np.zeros((4, *self.chances.shape)), np.zeros((2, len(counts)))
        by_shift = np.zeros((2, *shifts.values.shape))
        _add_sums(
            coded,
            self.widths,
            *self._sides,
            shifts.exponentials,
            shifts.noise,
            counts,
            tallies,
            by_shift,
            by_noise,
        )
        seen, to_lower, to_own, to_higher = tallies
        spread = self._is_lower.T @ to_lower + to_own + self._is_lower @ to_higher
        return Shifted(seen + self.chances * spread, by_shift[0], by_shift[1], by_noise)

    def gathered(self, counts: Floats, shifts: Floats) -> Shifted:
        """`sums`, for (answers, states, nodes) counts under (items, nodes) shifts, by which its derivatives are."""
        n_answers, k, n_nodes = counts.shape
        rows = np.arange(n_answers * n_nodes, dtype=np.uint32)
        coded = Coded(np.zeros((0, 0), dtype=np.int32), rows, np.arange(n_answers + 1) * n_nodes)
        by_row = Shifts(
            np.ascontiguousarray(np.tile(shifts.T, (n_answers, 1)))[:, :, None], np.zeros(len(rows))
        )
        found = self.sums(coded, by_row, np.ascontiguousarray(counts.swapaxes(1, 2)).reshape(-1, k))
        slopes, bends = (
            own.reshape(n_answers, n_nodes, -1).sum(axis=0).T for own in (found.slopes, found.bends)
        )
        return Shifted(found.sums, slopes, bends)

    def shifted(self, shifts: Floats, noise: Floats) -> Floats:
        """The chances, given (items, states) shifts and each state's noise."""
        own, below, above = self._sides
        e = exponentiate(shifts).repeat(self.widths, 0)
        chances = own * e / ((below + e * (own + above)) * (below + own + e * above))
        chances = (1 - noise) * chances + noise / self.widths.repeat(self.widths)[:, None]
        return np.asarray(chances.clip(_LEAST, _MOST))


def logistic_growth(shifts: Floats) -> Floats:
    """An imaginary shift θ multiplies a logistic function's size by at most 1 / cos(θ / 2), up to its pole at π."""
    growth = -np.log(np.cos(np.minimum(np.abs(shifts), np.pi) / 2))
    return np.asarray(np.where(np.abs(shifts) < np.pi, growth, np.inf).sum(axis=0))


@kernel
def _add_logs(
    coded: Ints,
    widths: Ints,
    chances: Floats,
    below: Floats,
    above: Floats,
    odds: Floats,
    noise: Floats,
    logs: Floats,
) -> None:
    k, stride = logs.shape[1], np.uint64(odds.shape[2] > 1)
    products = np.empty(k)
    for row in range(len(coded)):
        products.fill(1.0)
        for item in range(coded.shape[1]):
            if coded[row, item] < 0:
                continue
            y, at_random, smallest = np.uint64(coded[row, item]), noise[row] / widths[item], 1.0
            for state in range(np.uint64(k)):
                e, p, low, high = (
                    odds[row, item, state * stride],
                    chances[y, state],
                    below[y, state],
                    above[y, state],
                )
                chance = p * e / ((low + e * (p + high)) * (low + p + e * high))
                products[state] *= (1.0 - noise[row]) * chance + at_random
                smallest = min(smallest, products[state])
            if smallest < _SMALLEST_PRODUCT:
                for state in range(np.uint64(k)):
                    logs[row, state], products[state] = logs[row, state] + np.log(products[state]), 1.0
        for state in range(np.uint64(k)):
            logs[row, state] += np.log(products[state])


@kernel
def _add_sums(
    coded: Coded,
    widths: Ints,
    chances: Floats,
    below: Floats,
    above: Floats,
    odds: Floats,
    noise: Floats,
    counts: Floats,
    tallies: Floats,
    by_shift: Floats,
    by_noise: Floats,
) -> None:
    """Rows with one answer go through side by side, which vectorises."""
    given, found = np.empty((3, _RUN)), np.zeros((4, _RUN))
    is_by_state, k = odds.shape[2] > 1, counts.shape[1]
    for y, item in enumerate(np.repeat(np.arange(len(widths)), widths)):
        for start in range(coded.offsets[y], coded.offsets[y + 1], _RUN):
            rows = coded.rows[start : min(start + _RUN, coded.offsets[y + 1])]
            for state in range(k):
                shift = np.uint64(state if is_by_state else 0)
                for i in range(np.uint64(len(rows))):
                    given[0, i] = counts[rows[i], np.uint64(state)]
                for i in range(np.uint64(len(rows) if is_by_state or state == 0 else 0)):
                    given[1, i], given[2, i] = odds[rows[i], np.uint64(item), shift], noise[rows[i]]
                sides = chances[y, state], below[y, state], above[y, state]
                for j, total in enumerate(_one_answer(len(rows), *sides, 1.0 / widths[item], given, found)):
                    tallies[j, y, state] += total
                for i in range(np.uint64(len(rows) if is_by_state or state == k - 1 else 0)):
                    for order in range(2):
                        by_shift[order, rows[i], np.uint64(item), shift] = found[order, i]
                        by_noise[order, rows[i]] += found[order + 2, i]
                        found[order, i] = found[order + 2, i] = 0.0


@kernel
def _one_answer(
    n: int, p: float, low: float, high: float, even: float, given: Floats, found: Floats
) -> tuple[float, float, float, float]:
    """From each row's count, odds and noise, add its two derivatives by the shift and its two by the noise.

    Return the answer's count, and what that adds for each unit of chance to lower, equal and higher answers.
    """
    seen = to_lower = to_own = to_higher = 0.0
    has_lower, has_higher = 1.0 if low > 0.0 else 0.0, 1.0 if high > 0.0 else 0.0
    for i in range(np.uint64(n)):
        weight, e, noise = given[0, i], given[1, i], given[2, i]
        first, second = low + e * (p + high), low + p + e * high
        both = 1.0 / (first * second)
        chance, first, second = p * e * both, second * both, first * both
        inverse = 1.0 / ((1.0 - noise) * chance + noise * even)
        by_chance, count = (even - chance) * inverse, weight * (1.0 - noise) * chance * inverse
        # The shifted chances of lying below the answer, and above it.
        under, over = low * first, e * high * second
        found[0, i] += count * (under - over)
        found[1, i] += count * (under * (1.0 - under) + over * (1.0 - over))
        found[2, i] += weight * by_chance
        found[3, i] += weight * by_chance * by_chance
        # Minus the slope of the log in the chance of a lower answer, and of a higher, up to a constant.
        lower, higher = first + second, e * (first + second)
        most = lower * has_lower if lower * has_lower > higher * has_higher else higher * has_higher
        seen += count
        to_lower += count * (most - lower)
        to_own += count * (most - e * first - second)
        to_higher += count * (most - higher)
    return seen, to_lower, to_own, to_higher
