"""Kernels shared by all regressions: predictors, moments and the Newton step.

Arrays put the distinct covariate rows last, so that the inner loops vectorise. A *predictor* is either
a block of coefficients or a lone extra intercept (an offset); blocks are numbered first. `pair[i, j]`
numbers the pairs of predictors whose second derivative can be non-zero, and is -1 for the rest.
"""

from typing import Any

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Bools, Floats, Ints

# Within these limits every probability stays a positive double. Only infinite effects come near them.
HIGHEST, LOWEST, LARGEST_OFFSET = 500.0, -100.0, 50.0
# In one step, no coefficient moves much further than this plus a third of its size.
_LONGEST_STEP = 3.0
# Ends the chase after an infinite coefficient once it accounts for about this many events.
_RIDGE = 1e-9
# So many rows of the matrix stay in the first cache while every predictor has its turn.
_TILE = np.uint64(256)
# A system's first row. For a plain 0, Numba would compile its callee once more.
TOP: Any = np.int64(0)


@kernel
def linear_predictors(coefficients: Floats, matrix: Floats, levels: Ints, bounds: Ints, out: Floats) -> int:
    """Write each block's logit, no lower than LOWEST, and count those above HIGHEST."""
    width, n = matrix.shape[0], np.uint64(matrix.shape[1])
    for low in range(np.uint64(0), n, _TILE):
        high = low + _TILE if low + _TILE < n else n
        for block in range(out.shape[0]):
            intercept = coefficients[block, 0]
            for u in range(low, high):
                out[block, u] = intercept
            for j in range(1, width):
                slope = coefficients[block, j]
                for u in range(low, high):
                    out[block, u] += slope * matrix[j, u]
    too_high = 0
    for block in range(out.shape[0]):
        for run in range(len(levels)):
            effect = coefficients[block, width + levels[run]]
            for u in range(bounds[run], bounds[run + 1]):
                out[block, u] += effect
        for u in range(n):
            value = out[block, u]
            too_high += value > HIGHEST
            out[block, u] = LOWEST if value < LOWEST else value
    return too_high


@kernel
def add_gradient(
    residuals: Floats, matrix: Floats, levels: Ints, bounds: Ints, blocks: Floats, offsets: Floats
) -> None:
    width, n, n_blocks = matrix.shape[0], np.uint64(matrix.shape[1]), blocks.shape[0]
    for low in range(np.uint64(0), n, _TILE):
        high = low + _TILE if low + _TILE < n else n
        for i in range(residuals.shape[0]):
            for j in range(width if i < n_blocks else 1):
                total = 0.0
                for u in range(low, high):
                    total += residuals[i, u] * matrix[j, u]
                if i < n_blocks:
                    blocks[i, j] += total
                else:
                    offsets[i - n_blocks] += total
    for i in range(n_blocks):
        for run in range(len(levels)):
            total = 0.0
            for u in range(bounds[run], bounds[run + 1]):
                total += residuals[i, u]
            blocks[i, width + levels[run]] += total


@kernel
def add_moments(
    weights: Floats, n_full: int, matrix: Floats, levels: Ints, bounds: Ints, dense: Floats, by_level: Floats
) -> None:
    """The upper triangle of X'WX for the first `n_full` pairs, which join two blocks; else its first row."""
    width, n = matrix.shape[0], np.uint64(matrix.shape[1])
    for low in range(np.uint64(0), n, _TILE):
        high = low + _TILE if low + _TILE < n else n
        for q in range(weights.shape[0]):
            for a in range(width if q < n_full else 1):
                # Three columns at a time share their loads.
                alone = a + (width - a) % 3
                for b in range(a, alone):
                    total = 0.0
                    for u in range(low, high):
                        total += weights[q, u] * matrix[a, u] * matrix[b, u]
                    dense[q, a, b] += total
                for b in range(alone, width, 3):
                    first, second, third = 0.0, 0.0, 0.0
                    for u in range(low, high):
                        weighted = weights[q, u] * matrix[a, u]
                        first += weighted * matrix[b, u]
                        second += weighted * matrix[b + 1, u]
                        third += weighted * matrix[b + 2, u]
                    dense[q, a, b] += first
                    dense[q, a, b + 1] += second
                    dense[q, a, b + 2] += third
    for q in range(weights.shape[0]):
        for a in range(width if q < n_full else 1):
            for run in range(len(levels)):
                total = 0.0
                for u in range(bounds[run], bounds[run + 1]):
                    total += weights[q, u] * matrix[a, u]
                by_level[levels[run], q, a] += total


@kernel
def eliminate(system: Floats, first: int, stop: int, size: int) -> None:
    """Gaussian elimination in place on the upper triangle of a positive definite system.

    Column `size` holds the right-hand side. The pivots run from `first` to `stop`, and later rows are left as
    the Schur complement.
    """
    for i in range(first, stop):
        if not system[i, i] > 0.0:
            system[i, i] = np.inf
        for j in range(i + 1, size):
            factor = system[i, j] / system[i, i]
            if factor != 0.0:
                for c in range(np.uint64(j), np.uint64(size + 1)):
                    system[j, c] -= factor * system[i, c]


@kernel
def substitute(system: Floats, first: int, stop: int, size: int, solution: Floats) -> None:
    """Finish `eliminate`, given the solution from `stop` on."""
    for i in range(stop - 1, first - 1, -1):
        total = system[i, size]
        for j in range(i + 1, size):
            total -= system[i, j] * solution[j]
        solution[i] = total / system[i, i]


@kernel
def damping(params: Floats, gradient: Floats, curvature: Floats, frozen: Bools) -> Floats:
    """What to add to the information's diagonal, so that steps are short where it says little."""
    added = np.empty(len(params))
    for i in range(len(params)):
        reach = _LONGEST_STEP + abs(params[i]) / 3
        added[i] = np.inf if frozen[i] else abs(gradient[i]) / reach + 1e-11 * curvature[i] + _RIDGE
    return added


@kernel
def newton_step(
    gradient: Floats,
    diagonal: Floats,
    dense: Floats,
    by_level: Floats,
    pair: Ints,
    heads: Ints,
    head_bounds: Ints,
    n_blocks: int,
    system: Floats,
    kept: Floats,
    solution: Floats,
    step: Floats,
) -> None:
    """Solve (X'WX + diagonal) step = gradient for each independent group of predictors.

    A row of `heads` is (predictor, dense column, position in the parameters). The levels of the indexed
    factor touch one another only through these, so they are eliminated one at a time: in the first rows of the
    `system`, which are `kept` until the rest is solved.
    """
    n_levels, _, width = by_level.shape
    for group in range(len(head_bounds) - 1):
        first = head_bounds[group]
        h = head_bounds[group + 1] - first
        m = 0
        while m * width < h and heads[first + m * width, 0] < n_blocks:
            m += 1
        size = m + h
        for r in range(h):
            i, a, position = heads[first + r, 0], heads[first + r, 1], heads[first + r, 2]
            for c in range(r, h):
                q, b = pair[i, heads[first + c, 0]], heads[first + c, 1]
                system[m + r, m + c] = 0.0 if q < 0 else dense[q, a, b] if a < b else dense[q, b, a]
            system[m + r, m + r] += diagonal[position]
            system[m + r, size] = gradient[position]
        for level in range(n_levels):
            for r in range(m):
                i, position = heads[first + r * width, 0], heads[first + r * width, 2] + width + level
                for c in range(r, size):
                    other = first + (c * width if c < m else c - m)
                    q = pair[i, heads[other, 0]]
                    system[r, c] = by_level[level, q, heads[other, 1]] if q >= 0 else 0.0
                system[r, r] += diagonal[position]
                system[r, size] = gradient[position]
            eliminate(system, TOP, m, size)
            for r in range(m):
                for c in range(r, size + 1):
                    kept[level, r, c] = system[r, c]
        eliminate(system, m, size, size)
        substitute(system, m, size, size, solution)
        for r in range(h):
            step[heads[first + r, 2]] = solution[m + r]
        for level in range(n_levels):
            substitute(kept[level], TOP, m, size, solution)
            for r in range(m):
                step[heads[first + r * width, 2] + width + level] = solution[r]
