"""The column that says why a subject left."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sklm._typing import Ints, Label
from sklm.exceptions import DataError, warn
from sklm.limits import MAX_EXIT_REASONS
from sklm.messages import Message, Row
from sklm.panel import labels, vocabulary
from sklm.panel.inputs import Roles
from sklm.panel.ordering import Ordering

_STAYS, _LEAVES = "0", "1"
_PLAIN = dict.fromkeys(("false", "no", "n", "none"), _STAYS) | dict.fromkeys(("true", "yes", "y"), _LEAVES)


def _keys(found: Sequence[Label]) -> dict[Label, str]:
    """What each label stands for: staying, plain leaving, or a reason of its own."""
    meaning = vocabulary.meanings(found) or {}
    if len(set(meaning.values())) == 2:
        return {label: str(code) for label, code in meaning.items()}
    return {label: _PLAIN.get(key := labels.answer_key(label), key) for label in found}


def leaving(found: Sequence[Label]) -> list[bool]:
    """Which of a column's labels mark an exit."""
    keys = _keys(found)
    return [keys[label] != _STAYS for label in found]


def learn_reasons(column: pd.Series) -> tuple[Label, ...]:
    """The reasons for leaving that occur."""
    keys = _keys(labels.factorize(column)[1])
    reasons = {key: label for label, key in keys.items() if key != _STAYS}
    if not reasons:
        raise DataError(Message("no_exits", column=column.name))
    if len(reasons) > MAX_EXIT_REASONS:
        facts = {"n": len(reasons), "examples": list(reasons.values())[:3], "limit": MAX_EXIT_REASONS}
        raise DataError(Message("too_many_reasons", column=column.name, **facts))
    letters = [label for label in keys if labels.answer_key(label) == "n"]
    if letters and _LEAVES not in reasons:
        warn(Message("letter_as_staying", column=column.name, letters=letters, reasons=reasons.values()))
    return tuple(reasons.values())


def encode_exits(reasons: tuple[Label, ...], column: pd.Series, ordering: Ordering, roles: Roles) -> Ints:
    """For each subject, 0 if still under observation and otherwise 1 + the position of the reason.

    Where another column gives its time, an exit may stand on all of a subject's rows.
    """
    codes, found = labels.factorize(column)
    keys = _keys([*found, *reasons])
    position = {keys[reason]: i + 1 for i, reason in enumerate(reasons)}
    position.setdefault(_STAYS, 0)
    unseen = [label for label in found if keys[label] not in position]
    if unseen:
        raise DataError(Message("unseen_reasons", column=column.name, unseen=unseen, known=reasons))
    outcome = np.maximum(labels.recode(codes, [position[keys[label]] for label in found]), 0)[ordering.source]
    last = ordering.offsets[1:] - 1
    exits = outcome[last]
    if roles.end_col is not None:
        lengths = np.diff(ordering.offsets)
        is_constant = np.logical_and.reduceat(outcome == np.repeat(exits, lengths), ordering.offsets[:-1])
        outcome[np.repeat(is_constant, lengths)] = 0
    outcome[last] = 0
    if outcome.any():
        row = np.flatnonzero(outcome)[0]
        place = {"subject": ordering.subject_of(row), "row": Row(int(ordering.source[row]))}
        facts = {
            "reason": [reasons[outcome[row] - 1]],
            "lacks_end": bool(roles.time_unit) and roles.end_col is None,
        }
        raise DataError(Message("early_exit", column=column.name, **facts, **place))
    return np.asarray(exits)
