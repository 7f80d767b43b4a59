"""Small numerical facts that several layers share."""

import numpy as np

from sklm._typing import Floats

# Keeps a logarithm or a quotient finite, and changes no sum.
TINY = 1e-300


def are_whole(values: Floats) -> bool:
    return bool(np.array_equal(values, np.round(values)))


def weight_unit(weights: Floats) -> float:
    """The weight that stands for one subject: 1 if weights count subjects, and otherwise their mean."""
    return 1.0 if are_whole(weights) else float(weights[weights > 0].mean())
