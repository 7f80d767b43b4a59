"""Rows without answers at chosen times, at which a model in continuous time then gives the states."""

from dataclasses import replace

import numpy as np

from sklm._typing import Floats, Ints
from sklm.panel.record import Panel


def last_news(panel: Panel) -> Floats:
    """When each subject left or was last known to be there."""
    assert panel.times is not None
    return np.asarray(panel.times[panel.last_rows] + panel.time_ahead[panel.last_rows])


def with_rows_at(panel: Panel, subjects: Ints, times: Floats) -> tuple[Panel, Ints]:
    """The panel with the new rows, and where they are. None may come before its subject's first row.

    Each has the covariates of the row before it. Up to the last news, they change no likelihood.
    """
    assert panel.times is not None
    everyone, moments = np.append(panel.subject, subjects), np.append(panel.times, times)
    order = np.lexsort((moments, everyone))
    is_new = order >= panel.n_rows
    before = np.maximum.accumulate(np.where(is_new, 0, order))
    grown = panel.take_rows(
        np.arange(panel.n_subjects), before, np.append(0, np.cumsum(np.bincount(everyone)))
    )
    places = np.empty(len(order), dtype=np.intp)
    places[order] = np.arange(len(order))
    return replace(grown.with_blank_rows(is_new), times=moments[order]), places[panel.n_rows :]
