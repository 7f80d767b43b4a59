"""Weighted isotonic regression: the exact M-step under constraint (3.1)."""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats


@kernel
def pool_violators(values: Floats, weights: Floats) -> None:
    """Replace each row of `values` by the nearest rising one, pooling adjacent violators.

    One kernel for all items, since a call to SciPy for each would cost more than the rest of the M-step.
    """
    k = values.shape[1]
    mean, mass, end = np.empty(k), np.empty(k), np.empty(k)
    for row in range(values.shape[0]):
        top = -1
        for state in range(k):
            top += 1
            mean[top], mass[top], end[top] = values[row, state], weights[row, state], state
            while top > 0 and mean[top - 1] > mean[top]:
                pooled = mass[top - 1] + mass[top]
                mean[top - 1] = (mass[top - 1] * mean[top - 1] + mass[top] * mean[top]) / pooled
                mass[top - 1], end[top - 1] = pooled, state
                top -= 1
        block = 0
        for state in range(k):
            if state > end[block]:
                block += 1
            values[row, state] = mean[block]
