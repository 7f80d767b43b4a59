"""The column that gives the state where it is known."""

import numpy as np
import pandas as pd

from sklm._typing import Ints, Label
from sklm.exceptions import DataError
from sklm.limits import MAX_STATES
from sklm.messages import Message
from sklm.panel import labels


def learn_states(column: pd.Series) -> tuple[Label, ...]:
    """The states' names if they are an ordered Categorical, and otherwise none."""
    if column.isna().all():
        raise DataError(Message("no_known_state", column=column.name))
    return tuple(labels.plain(name) for name in column.cat.categories) if labels.is_ordered(column) else ()


def encode_states(names: tuple[Label, ...], column: pd.Series) -> Ints:
    """Each row's state, or -1. Without `names`, a state is its own number."""
    codes, found = labels.factorize(column)
    place = {labels.answer_key(name): state for state, name in enumerate(names or range(MAX_STATES))}
    if strays := [label for label in found if labels.answer_key(label) not in place]:
        if names:
            raise DataError(Message("unseen_states", column=column.name, unseen=strays, known=names))
        raise DataError(Message("not_states", column=column.name, strays=strays))
    return np.asarray(
        labels.recode(codes, [place[labels.answer_key(label)] for label in found]), dtype=np.int32
    )
