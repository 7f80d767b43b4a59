"""Scores against their precision."""

from typing import Any

import numpy as np
from scipy import stats

from sklm.messages import Message
from sklm.plots.canvas import INK, Axes, axes, caption
from sklm.plots.labels import label_points
from sklm.plots.marks import left_out, marks_from, padded, pull
from sklm.plots.names import literal
from sklm.plots.verdicts import NO_SPREAD

_OUTER_LEVEL = 0.998


def plot_funnel(
    scores: Any,
    facility: Any = None,
    *,
    score: str = "overall",
    highlight: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Each facility's score against its precision, with limits at the scores' level and at 99.8%.

    For fixed effects these are control limits: a facility that is truly at the reference falls inside
    them that often. A shrunken score has a posterior standard deviation and no such error rate, so there
    the same curves mark how sure the model is of the side on which a facility lies, and say so.

    Parameters
    ----------
    scores, facility, score, highlight, ax
        As for `plot_ranking`. An infinite score has no precision, and its bound stands at zero.

    Returns
    -------
    Axes

    Raises
    ------
    ValueError
        If the model has no standard errors.

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> data = {"X": homes.X[["home"]], "y": homes.y, "groups": homes.groups}
    >>> model = sklm.M2Estimator(7, prior_scale=2.5, n_init=1).fit(**data)
    >>> ranking = sklm.rank_facilities(model, "home", **data)
    >>> sklm.plots.plot_funnel(ranking).figure.savefig("funnel.png")
    """
    marks = marks_from(scores, facility, score)
    if not marks.has_errors:
        raise ValueError(Message("funnel_needs_errors"))
    random, measured = marks.scores.random, marks.error > NO_SPREAD
    precision = np.where(marks.bounded, 0, 1 / np.where(measured, marks.error, np.nan))
    placed = marks.drawn & ~np.isnan(precision)
    named = marks.to_name(placed, highlight)
    ax = axes(ax, 5.6)
    points = np.column_stack([precision, marks.position])
    keys = marks.scatter(ax, points, np.column_stack([np.zeros(len(points)), pull(marks)]))
    least, most = (precision[measured].min(), precision[measured].max()) if measured.any() else (1, 1)
    grid = np.geomspace(0.05 * least, 1.12 * most, 300)
    for level, dashes in ((marks.scores.level, "--"), (_OUTER_LEVEL, ":")):
        limit = stats.norm.ppf((1 + level) / 2) / grid
        lines = ax.plot(grid, limit, grid, -limit, color=INK, linestyle=dashes, linewidth=0.9, gid="limit")
        words = f"{50 * (1 + level):g}% sure of the side" if random else f"{100 * level:g}% control limits"
        keys.append((lines[0], words))
    ax.axhline(0, color=INK, linewidth=0.6)
    reach = 3.3 / np.median(precision[measured]) if measured.any() else 1
    ax.set_ylim(padded(np.append(marks.position[placed], [-reach, reach])))
    ax.set_xlim(-0.04 * most if marks.bounded.any() else 0.8 * least, 1.12 * most)
    ax.set_xlabel(f"Precision (1 / {'posterior standard deviation' if random else 'standard error'})")
    ax.set_ylabel(
        marks.title.replace(" score (", " score\n(").replace("average (", "average\n("),
        **literal(marks.title),
    )
    meaning = (
        "Estimates are pulled towards the average, so the curves are posterior probabilities, not control limits."
        if random
        else f"If no facility truly differed, about {100 * (1 - marks.scores.level):g}% "
        "would fall outside the dashed limits."
    )
    unmeasured = left_out(marks.names, marks.drawn & ~placed, "whose standard error is zero or unknown")
    caption(ax, keys, [meaning, *marks.notes(marks.drawn), unmeasured])
    label_points(ax, points, marks.names, named)
    return ax
