"""Work arrays that each thread reuses, since fresh memory costs more than the arithmetic done in it."""

import math
import threading

import numpy as np

from sklm._typing import Floats

_local = threading.local()
_LARGEST_KEPT = 8_000_000


def scratch(name: str, *shape: int) -> Floats:
    """An uninitialised array, valid until this thread next asks for `name`."""
    size = math.prod(shape)
    if size > _LARGEST_KEPT:
        return np.empty(shape)
    buffers: dict[str, Floats] = _local.__dict__
    buffer = buffers.get(name)
    if buffer is None or len(buffer) < size:
        buffer = buffers[name] = np.empty(size + size // 8)
    return buffer[:size].reshape(shape)
