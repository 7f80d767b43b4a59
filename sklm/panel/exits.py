"""The column that says why a subject left."""

import numpy as np
import pandas as pd

from sklm._typing import Ints, Label
from sklm.exceptions import DataError, listing
from sklm.limits import MAX_EXIT_REASONS
from sklm.panel import labels
from sklm.panel.ordering import Ordering

_STAYS = {"0", "0.0", "false", "no", "n", "none"}
_LEAVES = {"1", "1.0", "true", "yes", "y"}


def _key(label: Label) -> str:
    key = str(label).strip().casefold()
    return "0" if key in _STAYS else "1" if key in _LEAVES else key


def learn_reasons(column: pd.Series) -> tuple[Label, ...]:
    """The reasons for leaving that occur."""
    reasons = {_key(label): label for label in labels.factorize(column)[1] if _key(label) != "0"}
    if not reasons:
        raise DataError(f"exit_col '{column.name}' marks no exit at all. Check it, or fit without exit_col.")
    if len(reasons) > MAX_EXIT_REASONS:
        raise DataError(
            f"exit_col '{column.name}' holds {len(reasons)} reasons, such as "
            f"{listing(list(reasons.values())[:3])}, and the limit is {MAX_EXIT_REASONS}. It should hold "
            "the reason for leaving on a subject's last row, and 0 or nothing elsewhere."
        )
    return tuple(reasons.values())


def encode_exits(reasons: tuple[Label, ...], column: pd.Series, ordering: Ordering) -> Ints:
    """For each subject, 0 if still under observation and otherwise 1 + the position of the reason."""
    codes, found = labels.factorize(column)
    position = {"0": 0} | {_key(reason): i + 1 for i, reason in enumerate(reasons)}
    unseen = [label for label in found if _key(label) not in position]
    if unseen:
        raise DataError(
            f"exit_col '{column.name}' holds {listing(unseen)}, unseen in fit, where the reasons were "
            f"{listing(reasons)}. Correct it, or refit."
        )
    outcome = np.maximum(labels.recode(codes, [position[_key(label)] for label in found]), 0)[ordering.source]
    last = ordering.offsets[1:] - 1
    exits = outcome[last]
    outcome[last] = 0
    if outcome.any():
        row = np.flatnonzero(outcome)[0]
        subject = ordering.ids[np.searchsorted(ordering.offsets, row, side="right") - 1]
        raise DataError(
            f"exit_col '{column.name}' marks {reasons[outcome[row] - 1]!r} for subject {subject} in row "
            f"{ordering.source[row]} (counting from 0), which is not that subject's last. Mark an exit on "
            "the last row alone, with 0 or nothing elsewhere; give a new id to someone who returns."
        )
    return np.asarray(exits)
