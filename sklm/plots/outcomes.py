"""Standardised outcomes by facility."""

from typing import Any

import numpy as np
import pandas as pd

from sklm.messages import Message
from sklm.plots.canvas import (
    BLUE,
    INK,
    MOST_VECTORS,
    VERMILION,
    Axes,
    caption,
    name_rows,
    number_rows,
    row_axes,
    swatch,
)
from sklm.plots.marks import left_out
from sklm.plots.names import short_names
from sklm.plots.ranking import draw_intervals

_BARS = [
    ("better", "Better", "#7fb8d8", ""),
    ("same", "The same", "#eeeeee", ""),
    ("worse", "Worse", "#eaae80", "///"),
    ("gone", "Gone", "#a6a6a6", "xxx"),
]


def plot_outcomes(outcomes: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """What would become of one case mix in each facility.

    Up to 60 facilities have a bar each, in order of better less worse, with intervals for its two ends.
    More are drawn as points, the fewest worse or gone first.

    Parameters
    ----------
    outcomes : DataFrame
        The result of `standardized_outcomes`, or some of its rows.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> data = {"X": homes.X[["home"]], "y": homes.y, "groups": homes.groups}
    >>> model = sklm.M2Estimator(7, prior_scale=2.5, n_init=1).fit(**data)
    >>> outcomes = sklm.standardized_outcomes(model, "home", **data)
    >>> sklm.plots.plot_outcomes(outcomes).figure.savefig("outcomes.png")
    """
    if not isinstance(outcomes, pd.DataFrame) or "worse_or_gone_low" not in outcomes:
        raise TypeError(Message("not_outcomes"))
    unknown = outcomes["worse_or_gone"].isna().to_numpy()
    table = 100 * outcomes[~unknown].sort_values("worse_or_gone", kind="stable").select_dtypes("number")
    bad = "worse or gone" if table["gone"].any() else "worse"
    ax, roomy = row_axes(ax, len(table))
    keys = _bars(ax, table, bad) if roomy else _points(ax, table, bad)
    ax.set_xlabel("Of every 100 subjects in the same case mix")
    certain = table["better_low"].isna().all()
    notes = [
        f"In order of {'better less worse' if roomy else f'the share {bad}'}, which is not the ranking by score.",
        "The model has no standard errors: any difference may be chance." if certain else "",
        left_out(short_names(outcomes.index), unknown, "with undetermined outcomes"),
    ]
    caption(ax, keys[:-1] if certain else keys, notes)
    return ax


def _bars(ax: Axes, table: pd.DataFrame, bad: str) -> list[tuple[Any, str]]:
    table = table.iloc[np.argsort((table["worse"] - table["better"]).to_numpy(), kind="stable")]
    rows, left, keys = np.arange(len(table)), np.zeros(len(table)), []
    for column, label, colour, hatch in _BARS:
        if table[column].any():
            style = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0.5}
            keys.append((ax.barh(rows, table[column], 0.8, left, gid=column, **style), label))
            left = left + table[column].to_numpy()
    # The two intervals sit at different heights, since they can overlap when few stay the same.
    ends = {"color": INK, "linewidth": 1.1, "gid": "intervals"}
    ax.hlines(rows - 0.12, table["better_low"], table["better_high"], **ends)
    ax.hlines(rows + 0.12, 100 - table["worse_or_gone_high"], 100 - table["worse_or_gone_low"], **ends)
    name_rows(ax, short_names(table.index))
    ax.set_xlim(0, 100)
    return [*keys, (swatch(color=INK, linewidth=1.1), f"Intervals: better, and {bad}")]


def _points(ax: Axes, table: pd.DataFrame, bad: str) -> list[tuple[Any, str]]:
    n, keys = len(table), []
    rows = np.arange(1.0, n + 1)
    low, high = (table[f"worse_or_gone_{end}"].to_numpy() for end in ("low", "high"))
    draw_intervals(ax, rows, low, high, VERMILION, n, roomy=False)
    for column, label, colour, marker in (
        ("better", "Better", BLUE, "+"),
        ("worse_or_gone", bad.capitalize(), VERMILION, "s"),
    ):
        style = {"color": colour, "marker": marker, "rasterized": n > MOST_VECTORS, "linewidths": 0.5}
        ax.scatter(table[column], rows, s=float(np.clip(2500 / n, 1, 14)), zorder=3, gid=column, **style)
        keys.append((swatch(color=colour, marker=marker, markersize=5, linestyle=""), label))
    number_rows(ax, n)
    ax.set_xlim(left=0)
    ax.set_ylabel(f"Facilities, the fewest {bad} first")
    return [*keys, (swatch(color="#eebf99"), f"Interval for {bad}")]
