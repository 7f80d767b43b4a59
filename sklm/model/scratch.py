"""Work arrays that each thread reuses, since fresh memory costs more than the arithmetic done in it."""

import math
import threading

import numpy as np

from sklm._typing import Floats

_local = threading.local()
# The allocator reuses smaller arrays by itself.
_SMALLEST_KEPT, _LARGEST_KEPT = 8_000, 8_000_000


def scratch(name: str, *shape: int) -> Floats:
    """An uninitialised array, valid until this thread next asks for `name`."""
    size = math.prod(shape)
    if size < _SMALLEST_KEPT:
        return np.empty(shape)
    buffer = getattr(_local, name, None)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size + size // 8)
        if size <= _LARGEST_KEPT:
            setattr(_local, name, buffer)
    return np.ndarray(shape, np.float64, buffer)
