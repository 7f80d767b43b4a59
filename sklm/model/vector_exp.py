"""An exponential that vectorises. NumPy's does so only with AVX-512, and is otherwise a fifth of a pass."""

import math

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats

# Below this the result is no normal double, and counts as 0.
_LOWEST = -708.0
_LOG_2 = math.log(2)
# Taylor's series, from the highest power down. Within log(2) / 2 of 0 its error is under 1e-17.
_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
# Adding this to a whole number leaves it in a double's last bits, with the bias of an exponent.
_TO_BITS, _MANTISSA = 2.0**52 + 1023, 52


@kernel
def exponentiate(values: Floats) -> None:
    """In place, for a vector with no value above 709. The error is about that of rounding the argument."""
    for i in range(len(values)):
        value = values[i]
        doublings = np.rint(value * (1 / _LOG_2))
        rest = value - doublings * _LOG_2
        series = 0.0
        for coefficient in _SERIES:
            series = series * rest + coefficient
        power = np.int64(np.float64(doublings + _TO_BITS).view(np.int64) << _MANTISSA).view(np.float64)
        values[i] = 0.0 if value < _LOWEST else series * power
