"""Ordered answers whose cumulative logits are all shifted alike, and which are sometimes given at random.

With e the exponential of the shift, and `below` and `above` the chances of lower and higher answers, an answer's
chance p becomes p e / ((below + e (p + above)) (below + p + e above)). No difference is taken, so none loses digits.

The statistics are counts from which an unshifted item gets the same score, and so takes a step uphill. For two
answers, that step is Mantel and Haenszel's.
"""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.items.family import LARGEST_SHIFT, Shifted, Shifts

# A product of chances is turned into a logarithm before it can underflow.
_SMALLEST_PRODUCT = 1e-200


class Scales:
    """Some items' `chances`, with a row for each answer to each. `widths` are their numbers of answers."""

    def __init__(self, chances: Floats, widths: Ints) -> None:
        self.chances, self.widths = np.ascontiguousarray(chances), widths
        item = np.repeat(np.arange(len(widths)), widths)
        # Which rows are lower answers to the same item than each.
        self._is_lower = np.tril(item[:, None] == item, -1).astype(np.float64)
        self._sides = self.chances, self._is_lower @ chances, self._is_lower.T @ chances

    @staticmethod
    def code(answers: Floats, widths: Ints) -> Ints:
        """Each answer's row, or -1."""
        return np.ascontiguousarray(
            np.nan_to_num(answers + np.cumsum(widths) - widths, nan=-1), dtype=np.int32
        )

    def logs(self, coded: Ints, shifts: Shifts) -> Floats:
        logs = np.zeros((len(coded), self.chances.shape[1]))
        _add_logs(coded, self.widths, *self._sides, shifts.exponentials, shifts.noise, logs)
        return logs

    def sums(self, coded: Ints, shifts: Shifts, counts: Floats) -> Shifted:
        tallies, by_noise = np.zeros((4, *self.chances.shape)), np.zeros((2, len(coded)))
        slopes, bends = np.zeros((2, *shifts.values.shape))
        _add_sums(
            coded,
            self.widths,
            *self._sides,
            shifts.exponentials,
            shifts.noise,
            counts,
            tallies,
            slopes,
            bends,
            by_noise,
        )
        seen, to_lower, to_own, to_higher = tallies
        spread = self._is_lower.T @ to_lower + to_own + self._is_lower @ to_higher
        return Shifted(seen + self.chances * spread, slopes, bends, by_noise)

    def shifted(self, shifts: Floats, noise: Floats) -> Floats:
        """The chances, given (items, states) shifts and each state's noise."""
        (own, below, above), e = (
            self._sides,
            np.exp(shifts.clip(-LARGEST_SHIFT, LARGEST_SHIFT)).repeat(self.widths, 0),
        )
        chances = own * e / ((below + e * (own + above)) * (below + own + e * above))
        return np.asarray((1 - noise) * chances + noise / self.widths.repeat(self.widths)[:, None])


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
    coded: Ints,
    widths: Ints,
    chances: Floats,
    below: Floats,
    above: Floats,
    odds: Floats,
    noise: Floats,
    counts: Floats,
    tallies: Floats,
    slopes: Floats,
    bends: Floats,
    by_noise: Floats,
) -> None:
    """`tallies` are by answer: its count, and what that adds per unit of chance to lower, equal and higher answers."""
    stride = np.uint64(odds.shape[2] > 1)
    for row in range(len(coded)):
        noise_slope = noise_bend = 0.0
        for item in range(coded.shape[1]):
            if coded[row, item] < 0:
                continue
            y, even = np.uint64(coded[row, item]), 1.0 / widths[item]
            for state in range(np.uint64(counts.shape[1])):
                shift = state * stride
                e, p, low, high = odds[row, item, shift], chances[y, state], below[y, state], above[y, state]
                first, second = low + e * (p + high), low + p + e * high
                both = 1.0 / (first * second)
                chance, first, second = p * e * both, second * both, first * both
                inverse = 1.0 / ((1.0 - noise[row]) * chance + noise[row] * even)
                by_chance = (even - chance) * inverse
                noise_slope += counts[row, state] * by_chance
                noise_bend += counts[row, state] * by_chance * by_chance
                count = counts[row, state] * (1.0 - noise[row]) * chance * inverse
                # The shifted chances of lying below the answer, and above it.
                under, over = low * first, e * high * second
                slopes[row, item, shift] += count * (under - over)
                bends[row, item, shift] += count * (under * (1.0 - under) + over * (1.0 - over))
                # Minus the slope of the log in the chance of a lower answer, and of a higher, up to a constant.
                lower, higher = first + second, e * (first + second)
                most = max(lower if low > 0.0 else 0.0, higher if high > 0.0 else 0.0)
                tallies[0, y, state] += count
                tallies[1, y, state] += count * (most - lower)
                tallies[2, y, state] += count * (most - e * first - second)
                tallies[3, y, state] += count * (most - higher)
        by_noise[0, row], by_noise[1, row] = noise_slope, noise_bend
