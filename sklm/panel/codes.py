"""Customary codes for 'no answer', such as 9999 or -99, that were left among real values."""

import numpy as np

from sklm._typing import Floats, Label
from sklm.exceptions import warn
from sklm.messages import Message
from sklm.panel.labels import plain

_SMALL = {-1, 8, 9}
_MEDIUM = {-9, -8, -7, 77, 88, 97, 98, 99}
_LARGE = {-99, -98, -97, -88, -77} | {
    sign * code
    for sign in (1, -1)
    for n_digits in range(3, 10)
    for code in (*(10**n_digits - below for below in (1, 2, 3)), int("7" * n_digits), int("8" * n_digits))
}
_CODES = _SMALL | _MEDIUM | _LARGE
# A code must lie this many times further out than any two neighbouring values lie apart.
_CLEAR_GAP = 3
# A count can reach 8 or 9 by chance, but hardly in this many rows and with nothing on the way there.
_FEWEST_SMALL = 3


def codes_beside_a_scale(answers: list[float]) -> list[Label]:
    """The codes that stand apart from the unbroken scale of these rising answers."""
    scale = [answer for answer in answers if answer not in _CODES]
    if len(scale) < 2:
        return []
    step = max(np.diff(scale))
    low, high = scale[0], scale[-1]
    while high + step in answers:
        high += step
    while low - step in answers:
        low -= step
    return [plain(answer) for answer in answers if not low <= answer <= high]


def flag_codes_among_numbers(role: str, name: str, values: Floats) -> None:
    """Warn of codes that lie beyond either end of a covariate or a measurement."""
    if not len(values) or _CODES.isdisjoint((np.fmin.reduce(values), np.fmax.reduce(values))):
        return
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    is_real = ~np.isin(distinct, list(_CODES))
    if not is_real.any():
        return
    first, last = np.flatnonzero(is_real)[[0, -1]]
    real = distinct[first : last + 1]
    found = []
    for outwards in (np.arange(first, -1, -1), np.arange(last, len(distinct))):
        gaps = np.abs(np.diff(distinct[outwards]))
        for i, gap in enumerate(gaps, 1):
            if _stands_apart(distinct[outwards[i]], counts[outwards[i:]].sum(), gap, real):
                found += outwards[i:].tolist()
                break
    if found:
        codes = [plain(code) for code in distinct[sorted(found)]]
        facts = {"codes": codes, "n": counts[found].sum(), "missing": {name: codes}}
        warn(Message("code_among_numbers", role=role, column=name, **facts))


def _stands_apart(code: float, n_rows: int, gap: float, real: Floats) -> bool:
    widest, width = np.diff(real).max(initial=0), real[-1] - real[0]
    if code in _LARGE:
        return bool(gap > widest and (n_rows > 1 or gap > _CLEAR_GAP * widest))
    if code < 0 <= real[0]:
        # Nothing else is negative. -1 may still be one step of a scale or a contrast.
        return bool(len(real) > 1 and gap > (_CLEAR_GAP * widest if code in _SMALL else widest))
    if code in _SMALL:
        return bool(len(real) > 1 and n_rows >= _FEWEST_SMALL and gap > max(_CLEAR_GAP * widest, width))
    return bool(gap > max(_CLEAR_GAP * widest, width / 4))
