"""Tables of distinct rows, so that work is done once for each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Values

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def hash_rows(columns: Sequence[Values], n_rows: int) -> Ints:
    hashes = np.zeros(n_rows, dtype=np.uint64)
    for column in columns:
        hashes ^= _bits(column)
        hashes ^= hashes >> np.uint64(31)
        hashes *= _MULTIPLIER
        hashes ^= hashes >> np.uint64(29)
    return hashes


def distinct_rows(columns: Sequence[Floats], n_rows: int) -> tuple[Ints, Ints]:
    """One row of each kind, and each row's kind. The kinds' order does not depend on the rows' order."""
    inverse, kinds = pd.factorize(hash_rows(columns, n_rows), sort=True)
    examples = np.empty(len(kinds), dtype=np.intp)
    examples[inverse] = np.arange(n_rows)
    alike = examples[inverse]
    if all(np.array_equal(bits, bits[alike]) for bits in map(_bits, columns)):
        return examples, inverse
    # Two different rows share a hash: compare them in full.
    stacked = np.column_stack([_bits(column) for column in columns])
    _, examples, inverse = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
    return examples, inverse.ravel()


def distinct_codes(codes: Ints, n_codes: int) -> tuple[Ints, Ints]:
    """The codes that occur, and the place of each among those. Counting beats sorting if there are few."""
    if n_codes > len(codes):
        return np.unique(codes, return_inverse=True)
    occurs = np.bincount(codes, minlength=n_codes) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[codes]


def _bits(column: Values) -> Ints:
    return np.ascontiguousarray(column, dtype=np.float64).view(np.uint64)
