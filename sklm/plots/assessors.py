"""Each assessor's habits, side by side."""

from typing import Any

import numpy as np

from sklm.assessing.scores import AssessorScores, assessor_scores
from sklm.plots.canvas import (
    GREY,
    INK,
    MOST_VECTORS,
    SMALL,
    VERMILION,
    Axes,
    caption,
    name_rows,
    row_axes,
    swatch,
)
from sklm.plots.names import short_names

_TITLES = {
    "severity": "Severity\n(more problems)",
    "drift": "Drift\n(first to last)",
    "noise": "Noise\n(random answers)",
    "copying": "Copying\n(repeated forms)",
}
# Each panel shows at least this many points either side of the usual, so that noise does not look like a habit.
_LEAST_RANGE = 5.0
_MOST_NAMED = 70


def plot_assessors(scores: Any, *, ax: Axes | None = None) -> Axes:
    """A row for each assessor and a panel for each habit, with intervals. Those who differ come first.

    Parameters
    ----------
    scores : AssessorScores, or a model with assessors
        The result of `assessor_scores`, or the model to take it from.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes
        The panels are its `child_axes`.

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_real_homes(600, 6, ["plain"] * 5 + ["copying"], random_state=0)  # simulated
    >>> model = sklm.M2Estimator(
    ...     7, measurement=sklm.Measurement(assessors="home"), group_col="patient", time_col="day",
    ...     item_cols=homes.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(homes.frame)
    >>> sklm.plots.plot_assessors(model).figure.savefig("assessors.png")
    """
    scores = scores if isinstance(scores, AssessorScores) else assessor_scores(scores)
    flags = scores.table[[f"{habit}_flag" for habit in scores.habits]] != ""
    table = scores.table.loc[flags.sort_values(list(flags), ascending=False, kind="stable").index]
    ax, has_room = row_axes(ax, len(table), _MOST_NAMED)
    name_rows(ax, short_names([str(name) for name in table.index], 24) if has_room else [])
    ax.set(xticks=[0.5], xticklabels=[" "], xlim=(0, 1), xlabel="Per 100", ylim=(len(table) - 0.4, -0.6))
    ax.set_title("\n", fontsize=SMALL + 1)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for i, habit in enumerate(scores.habits):
        panel = ax.inset_axes(((i + 0.06) / len(scores.habits), 0, 0.88 / len(scores.habits), 1))
        _panel(panel, table, habit, 100 * scores.usual[habit])
    keys = [
        (swatch(color=GREY, marker="o", markersize=3), "Not clearly unusual"),
        (swatch(color=VERMILION, marker="D", markersize=4), "Clearly differs from the usual"),
    ]
    caption(
        ax, keys, [f"Lines are {scores.level:.0%} intervals. Estimates are shrunk towards the usual habit."]
    )
    return ax


def _panel(ax: Axes, table: Any, habit: str, usual: float) -> None:
    rows, is_flagged = np.arange(len(table)), (table[f"{habit}_flag"] != "").to_numpy()
    value, low, high = (100 * table[habit + end].to_numpy() for end in ("", "_low", "_high"))
    ax.axvline(usual, color=INK, linewidth=0.6)
    for chosen, colour, marker, size in ((~is_flagged, GREY, "o", 2.5), (is_flagged, VERMILION, "D", 3.5)):
        style = {"color": colour, "rasterized": len(table) > MOST_VECTORS}
        ax.hlines(rows[chosen], low[chosen], high[chosen], linewidth=0.9, **style)
        ax.plot(value[chosen], rows[chosen], marker, markersize=size, gid=habit, clip_on=False, **style)
    left, right = ax.get_xlim()
    left = (
        min(left, usual - _LEAST_RANGE)
        if habit in ("severity", "drift")
        else -0.04 * max(right, _LEAST_RANGE)
    )
    ax.set(yticks=[], ylim=(len(table) - 0.4, -0.6), xlim=(left, max(right, usual + _LEAST_RANGE)))
    ax.set_title(_TITLES[habit], fontsize=SMALL + 1)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    ax.locator_params(axis="x", nbins=4)
