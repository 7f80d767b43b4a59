"""Kernels shared by all regressions: predictors, moments and the Newton step.

Arrays put the distinct covariate rows last, so that the inner loops vectorise. A *predictor* is either
a block of coefficients or a lone extra intercept (an offset); blocks are numbered first. `pair[i, j]`
numbers the pairs of predictors whose second derivative can be non-zero, and is -1 for the rest.
"""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Bools, Floats, Ints

# Within these limits every probability stays a positive double. Only infinite effects come near them.
HIGHEST, LOWEST, LARGEST_OFFSET = 500.0, -100.0, 50.0
# In one step, no coefficient moves much further than this plus a third of its size.
_LONGEST_STEP = 3.0
# Ends the chase after an infinite coefficient once it accounts for about this many events.
_RIDGE = 1e-9


@kernel
def linear_predictors(coefficients: Floats, matrix: Floats, levels: Ints, bounds: Ints, out: Floats) -> int:
    """Write each block's logit, no lower than LOWEST, and count those above HIGHEST."""
    width, n = matrix.shape
    too_high = 0
    for block in range(out.shape[0]):
        intercept = coefficients[block, 0]
        for u in range(n):
            out[block, u] = intercept
        for j in range(1, width):
            slope = coefficients[block, j]
            for u in range(n):
                out[block, u] += slope * matrix[j, u]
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
    width, n = matrix.shape
    n_blocks = blocks.shape[0]
    for i in range(residuals.shape[0]):
        for j in range(width if i < n_blocks else 1):
            total = 0.0
            for u in range(n):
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
    width, n = matrix.shape
    for q in range(weights.shape[0]):
        for a in range(width if q < n_full else 1):
            # Three columns at a time share their loads.
            alone = a + (width - a) % 3
            for b in range(a, alone):
                total = 0.0
                for u in range(n):
                    total += weights[q, u] * matrix[a, u] * matrix[b, u]
                dense[q, a, b] += total
            for b in range(alone, width, 3):
                first, second, third = 0.0, 0.0, 0.0
                for u in range(n):
                    weighted = weights[q, u] * matrix[a, u]
                    first += weighted * matrix[b, u]
                    second += weighted * matrix[b + 1, u]
                    third += weighted * matrix[b + 2, u]
                dense[q, a, b] += first
                dense[q, a, b + 1] += second
                dense[q, a, b + 2] += third
        for a in range(width if q < n_full else 1):
            for run in range(len(levels)):
                total = 0.0
                for u in range(bounds[run], bounds[run + 1]):
                    total += weights[q, u] * matrix[a, u]
                by_level[levels[run], q, a] += total


@kernel
def eliminate(system: Floats, n_pivots: int, size: int) -> None:
    """Gaussian elimination in place on the upper triangle of a positive definite system.

    Column `size` holds the right-hand side. Rows past `n_pivots` are left as the Schur complement.
    """
    for i in range(n_pivots):
        if not system[i, i] > 0.0:
            system[i, i] = np.inf
        for j in range(i + 1, size):
            factor = system[i, j] / system[i, i]
            if factor != 0.0:
                for c in range(np.uint64(j), np.uint64(size + 1)):
                    system[j, c] -= factor * system[i, c]


@kernel
def substitute(system: Floats, n_pivots: int, size: int, solution: Floats) -> None:
    """Finish `eliminate`, given the solution past `n_pivots`."""
    for i in range(n_pivots - 1, -1, -1):
        total = system[i, size]
        for j in range(i + 1, size):
            total -= system[i, j] * solution[j]
        solution[i] = total / system[i, i]


def damping(params: Floats, gradient: Floats, curvature: Floats, frozen: Bools) -> Floats:
    """What to add to the information's diagonal, so that steps are short where it says little."""
    reach = _LONGEST_STEP + np.abs(params) / 3
    return np.where(frozen, np.inf, np.abs(gradient) / reach + 1e-11 * curvature + _RIDGE)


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
    step: Floats,
) -> None:
    """Solve (X'WX + diagonal) step = gradient for each independent group of predictors.

    A row of `heads` is (predictor, dense column, position in the parameters). The levels of the indexed
    factor touch one another only through these, so they are eliminated one at a time.
    """
    n_levels, _, width = by_level.shape
    for group in range(len(head_bounds) - 1):
        first = head_bounds[group]
        h = head_bounds[group + 1] - first
        m = 0
        while m * width < h and heads[first + m * width, 0] < n_blocks:
            m += 1
        size = m + h
        head = np.zeros((h, h + 1))
        for r in range(h):
            i, a, position = heads[first + r, 0], heads[first + r, 1], heads[first + r, 2]
            for c in range(r, h):
                q, b = pair[i, heads[first + c, 0]], heads[first + c, 1]
                if q >= 0:
                    head[r, c] = dense[q, a, b] if a < b else dense[q, b, a]
            head[r, r] += diagonal[position]
            head[r, h] = gradient[position]
        rows = np.zeros((n_levels * m, size + 1))
        work = np.zeros((size, size + 1))
        for level in range(n_levels):
            for r in range(m):
                i, position = heads[first + r * width, 0], heads[first + r * width, 2] + width + level
                for c in range(r, size):
                    other = first + (c * width if c < m else c - m)
                    q = pair[i, heads[other, 0]]
                    work[r, c] = by_level[level, q, heads[other, 1]] if q >= 0 else 0.0
                work[r, r] += diagonal[position]
                work[r, size] = gradient[position]
            eliminate(work, m, size)
            for r in range(m):
                for c in range(r, size + 1):
                    rows[level * m + r, c] = work[r, c]
        for r in range(h):
            for c in range(r, h + 1):
                head[r, c] += work[m + r, m + c]
        solution = np.zeros(size)
        eliminate(head, h, h)
        substitute(head, h, h, solution[m:])
        for r in range(h):
            step[heads[first + r, 2]] = solution[m + r]
        for level in range(n_levels):
            substitute(rows[level * m :], m, size, solution)
            for r in range(m):
                step[heads[first + r * width, 2] + width + level] = solution[r]
