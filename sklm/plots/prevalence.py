"""Observed against expected prevalence and survival."""

from typing import Any

import numpy as np
import pandas as pd

from sklm.messages import Message
from sklm.plots.canvas import BLUE, GREY, INK, SMALL, Axes, axes, caption, swatch
from sklm.prediction.rates import PRESENT

_PANELS_A_ROW, _ROW_INCHES = 4, 1.75


def plot_prevalence(table: pd.DataFrame, *, unit: str = "the clock's unit", ax: Axes | None = None) -> Axes:
    """A small panel for survival and for each state: the share of all subjects in it over time.

    Parameters
    ----------
    table : DataFrame
        The result of `prevalence`, or some of its times.
    unit : str
        The unit of time, for the label.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
        The panels are its `child_axes`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> table = sklm.prevalence(model, pbc.frame)
    >>> sklm.plots.plot_prevalence(table, unit="years").figure.savefig("prevalence.png")
    """
    if not isinstance(table, pd.DataFrame) or "expected_low" not in table:
        raise TypeError(Message("not_prevalence"))
    states = sorted(table.index.unique("state"), key=lambda state: state != PRESENT)
    n_rows = -(-len(states) // _PANELS_A_ROW)
    n_columns = -(-len(states) // n_rows)
    ax = axes(ax, 1.5 + _ROW_INCHES * n_rows)
    ax.set(
        xticks=[], yticks=[], xlabel=f"Time since the first visit, in {unit}", ylabel="Of all subjects (%)"
    )
    ax.spines[:].set_visible(False)
    highest = table.drop(index=PRESENT, level="state", errors="ignore").drop(columns="n").max(axis=None)
    for i, state in enumerate(states):
        row, column = divmod(i, n_columns)
        box = (column + 0.19) / n_columns, 1 - (row + 0.86) / n_rows, 0.78 / n_columns, 0.72 / n_rows
        _panel(
            ax.inset_axes(box), table.xs(state, level="state"), state, 1.0 if state == PRESENT else highest
        )
    keys = [
        (swatch(color=INK, marker="o", markersize=3, linestyle=""), "Observed, with its interval"),
        (swatch(color=BLUE), "Expected from the covariates, with its interval"),
    ]
    caption(ax, keys, ["Observed states are inferred from the visits, so they lean towards the model."])
    return ax


def _panel(ax: Axes, table: pd.DataFrame, state: Any, highest: float) -> None:
    times, shown = table.index.to_numpy(float), 100 * table
    ax.fill_between(times, shown["expected_low"], shown["expected_high"], color=BLUE, alpha=0.25, linewidth=0)
    ax.plot(times, shown["expected"], color=BLUE, gid="expected")
    ax.vlines(times, shown["observed_low"], shown["observed_high"], color=GREY, linewidth=0.6)
    ax.plot(times, shown["observed"], "o", color=INK, markersize=2, gid="observed")
    ax.set_title("Still there" if state == PRESENT else f"State {state}", fontsize=SMALL + 1, pad=3)
    ax.set_ylim(0, 104 * np.nan_to_num(highest, nan=1.0))
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL - 1, length=2, pad=2)
    ax.locator_params(nbins=4)
