"""Improvement against worsening: Figures 2 and 3 of the paper."""

from typing import Any

import numpy as np
from scipy import stats

from sklm._typing import Floats, Ints
from sklm.plots.canvas import GREY, INK, SMALL, Axes, axes, caption, mpl
from sklm.plots.labels import label_points
from sklm.plots.marks import Marks, padded, pull, scores_from

_MOST_ELLIPSES, _ELLIPSES_IN_A_CROWD = 30, 12
_QUADRANTS = [
    (0.99, 0.99, "1: more change"),
    (0.01, 0.99, "2: worse on both"),
    (0.01, 0.01, "3: less change"),
    (0.99, 0.01, "4: better on both"),
]


def plot_scores(scores: Any, facility: Any = None, *, highlight: Any = None, ax: Axes | None = None) -> Axes:
    """Each facility's improvement score against its worsening score.

    Below the diagonal the overall score is positive. An infinite score is an arrow from its bound.

    Parameters
    ----------
    scores : FacilityScores, or a fitted estimator or selector
        The result of `facility_scores`, or the model to take it from.
    facility : str, optional
        The facility column, if `scores` is a model. It defaults to the random-effects column.
    highlight : list, optional
        Facilities to name first. Of more than 30, only these and the most extreme are named.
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
    >>> sklm.plots.plot_scores(model, "home").figure.savefig("scores.png")
    """
    return _plane(scores, facility, highlight, ax, ellipses=False)


def plot_ellipses(
    scores: Any, facility: Any = None, *, highlight: Any = None, ax: Axes | None = None
) -> Axes:
    """`plot_scores` with the joint confidence region of each facility's two scores.

    Of more than 30 facilities, a dozen get an ellipse, and so do any in `highlight`.

    Parameters
    ----------
    scores, facility, highlight, ax
        As for `plot_scores`. The regions have the level of the scores.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> data = {"X": homes.X[["home"]], "y": homes.y, "groups": homes.groups}
    >>> model = sklm.M2Estimator(7, prior_scale=2.5, n_init=1).fit(**data)
    >>> sklm.plots.plot_ellipses(model, "home").figure.savefig("ellipses.png")
    """
    return _plane(scores, facility, highlight, ax, ellipses=True)


def _plane(source: Any, facility: Any, highlight: Any, ax: Axes | None, ellipses: bool) -> Axes:
    scores = scores_from(source, facility)
    across, up, overall = (Marks.of(scores, name) for name in ("improvement", "worsening", "overall"))
    points, placed = np.column_stack([across.position, up.position]), across.drawn & up.drawn
    named = overall.to_name(placed, highlight)
    ax = axes(ax, 7.0)
    notes, extent = overall.notes(placed), [points[placed].ravel()]
    if ellipses and overall.has_errors:
        possible = np.flatnonzero(np.isfinite(across.error) & np.isfinite(up.error))
        chosen = possible if len(possible) <= _MOST_ELLIPSES else _some(possible, named, overall.value)
        correlation = np.nan_to_num(scores.table["correlation"].to_numpy(dtype=float))
        for members, colour, _, _ in overall.styles():
            for i in chosen[members[chosen]]:
                outline = _outline(points[i], across.error[i], up.error[i], correlation[i], scores.level)
                fill = mpl("colors").to_rgba(colour, 0.06)
                ax.fill(*outline.T, facecolor=fill, edgecolor=colour, linewidth=0.8, gid="ellipse")
                extent.append(outline.ravel())
        kind = "posterior" if scores.random else "confidence"
        which = "" if len(chosen) == len(points) else f", for {len(chosen)} of {len(points):,} facilities"
        notes.insert(0, f"Ellipses are {100 * scores.level:g}% {kind} regions, each taken alone{which}.")
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.axvline(0, color=INK, linewidth=0.6)
    diagonal = ax.axline((0, 0), slope=1, color=GREY, linewidth=0.9, linestyle="--", gid="diagonal")
    keys = overall.scatter(ax, points, np.column_stack([pull(across), pull(up)]))
    keys = [(key, f"{words} overall" if "learly" in words else words) for key, words in keys]
    # Every quadrant keeps some room, so that its number stands in it.
    low, high = padded(np.concatenate(extent))
    limits = (min(low, -0.4 * high), max(high, -0.4 * low))
    ax.set(xlim=limits, ylim=limits, xlabel=across.title, ylabel=up.title)
    for x, y, words in _QUADRANTS:
        align = {"ha": "right" if x > 0.5 else "left", "va": "top" if y > 0.5 else "bottom"}
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.text(x, y, words, transform=ax.transAxes, fontsize=SMALL, color="#555555", bbox=box, **align)
    caption(ax, [*keys, (diagonal, "Overall score 0; better below")], notes)
    label_points(ax, points, overall.names, named)
    return ax


def _some(possible: Ints, named: Ints, overall: Floats) -> Ints:
    """The named facilities, and others spread evenly over the ranking to show what is usual."""
    chosen = named[np.isin(named, possible)]
    others = np.setdiff1d(possible, chosen)
    count = min(max(_ELLIPSES_IN_A_CROWD - len(chosen), 2), len(others))
    places = ((np.arange(count) + 0.5) * len(others) / max(count, 1)).astype(int)
    return np.concatenate([chosen, others[np.argsort(overall[others])][places]])


def _outline(centre: Floats, across: float, up: float, correlation: float, level: float) -> Floats:
    angle, radius = np.linspace(0, 2 * np.pi, 97), np.sqrt(stats.chi2.ppf(level, 2))
    second = correlation * np.cos(angle) + np.sqrt(1 - correlation**2) * np.sin(angle)
    return np.asarray(centre + radius * np.column_stack([across * np.cos(angle), up * second]))
