"""Facilities in order, with their intervals: Figure 4 of the paper."""

from typing import Any

import numpy as np

from sklm._typing import Floats, Ints
from sklm.plots.canvas import INK, MOST_VECTORS, SMALL, Axes, caption, mpl, name_rows, number_rows, row_axes
from sklm.plots.labels import label_points
from sklm.plots.marks import Marks, marks_from, padded, pull
from sklm.plots.names import literal


def plot_ranking(
    scores: Any,
    facility: Any = None,
    *,
    score: str = "overall",
    highlight: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Facilities from the best score down, each with its interval.

    Up to 60 facilities have a named row, with the range of their rank. Of more, the extremes are named.

    Parameters
    ----------
    scores : FacilityRanking, FacilityScores, or a fitted estimator or selector
        A ranking is drawn as differences from the average, and a model as the paper's scores.
    facility : str, optional
        The facility column, if `scores` is a model. It defaults to the random-effects column.
    score : str, default="overall"
        Or "improvement", "worsening", or one of `scores.exits`, which puts the most exits first.
    highlight : list, optional
        Facilities to name however many there are.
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
    >>> ranking = sklm.rank_facilities(model, "home", **data)
    >>> sklm.plots.plot_ranking(ranking).figure.savefig("ranking.png")
    """
    marks = marks_from(scores, facility, score)
    order = _order(marks)
    rows = np.full(len(marks.value), np.nan)
    rows[order] = np.arange(1, len(order) + 1)
    named = marks.to_name(marks.drawn, highlight, everyone=False)
    ax, roomy = row_axes(ax, len(order))
    for members, colour, _, _ in marks.styles():
        shown = members & np.isfinite(marks.low) & np.isfinite(marks.high)
        draw_intervals(ax, rows[shown], marks.low[shown], marks.high[shown], colour, len(order), roomy)
    points = np.column_stack([marks.position, rows])
    keys = marks.scatter(ax, points, np.column_stack([pull(marks), np.zeros(len(rows))]))
    ax.axvline(0, color=INK, linewidth=0.7)
    ax.set_xlim(padded(np.concatenate([marks.position, marks.low, marks.high]), 0.08))
    ax.set_xlabel(marks.title, **literal(marks.title))
    if roomy:
        name_rows(ax, [marks.names[i] for i in order], first=1)
        if score == "overall" and marks.has_errors:
            _rank_ranges(ax, marks, order)
    else:
        number_rows(ax, len(order))
        ax.set_ylabel("Rank")
    kind = "posterior" if marks.scores.random else "confidence"
    lines = f"Lines are {100 * marks.scores.level:g}% {kind} intervals, each taken alone."
    caption(ax, keys, [lines * marks.has_errors, *marks.notes(marks.drawn)])
    if not roomy:
        label_points(ax, points, marks.names, named)
    return ax


def draw_intervals(
    ax: Axes, rows: Floats, low: Floats, high: Floats, colour: str, n_rows: int, roomy: bool
) -> None:
    """Horizontal intervals, paler in a crowd so that the points show through."""
    shade = np.array(mpl("colors").to_rgb(colour))
    ax.hlines(
        rows,
        low,
        high,
        colors=[shade if roomy else 1 - 0.4 * (1 - shade)],
        linewidth=float(np.clip(220 / max(n_rows, 1), 0.15, 1.4)),
        gid="intervals",
        rasterized=n_rows > MOST_VECTORS,
    )


def _order(marks: Marks) -> Ints:
    """Rows of the table from the top down. Infinite scores come at the ends, and go by their bounds."""
    sign = 1 if marks.score == "worsening" else -1
    order = np.lexsort((sign * marks.position, sign * marks.value))
    return np.asarray(order[marks.drawn[order]])


def _rank_ranges(ax: Axes, marks: Marks, order: Ints) -> None:
    ranks = marks.scores.table[["rank", "rank_low", "rank_high"]].astype(float).to_numpy()[order]
    style = {"textcoords": "offset points", "fontsize": SMALL, "annotation_clip": False}
    ax.annotate("Rank (range)", (1, 1), (4, 2), xycoords="axes fraction", weight="bold", **style)
    for row, (rank, low, high) in enumerate(ranks, 1):
        words = f"{rank:.0f}" if np.isfinite(rank) else "none"
        if np.isfinite(low):
            words += f" ({low:.0f}–{high:.0f})"
        ax.annotate(words, (1, row), (4, 0), xycoords=("axes fraction", "data"), va="center", **style)
