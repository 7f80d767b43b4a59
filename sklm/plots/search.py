"""The criterion along a selector's search."""

from typing import Any

import numpy as np

from sklm.messages import Message
from sklm.plots.canvas import BLUE, GREY, PALE, SMALL, VERMILION, Axes, axes, caption, name_rows, swatch
from sklm.plots.names import short
from sklm.selection.selector import BICSelector, winner_of


def candidate_names(selector: BICSelector) -> list[str]:
    """A few words for each row of `results_`."""
    results, names = selector.results_, []
    others = [key for key in selector.param_grid or () if key not in ("n_states", "transitions")]
    for row in results.to_dict("records"):
        parts = ["1 state"] if row["n_states"] == 1 else [f"{row['n_states']} states", row["transitions"]]
        parts += [_setting(key, row[key]) for key in others if key in row]
        names.append(row["step"] if row["step"].startswith("drop") else ", ".join(parts))
    return names


def _setting(name: str, value: Any) -> str:
    if name == "classes__n":
        return "1 class" if value == 1 else f"{value} classes"
    return f"{name.rpartition('__')[2]}={value}"


def plot_selection(selector: Any, *, ax: Axes | None = None) -> Axes:
    """Each candidate's criterion, in the order tried, as its excess over the winner's.

    The scale is logarithmic beyond 10, so that a poor first model does not hide the close contests.

    Parameters
    ----------
    selector : BICSelector
        Fitted.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> search = sklm.BICSelector(param_grid={"n_states": [1, 2]}, random_state=0).fit(**data)
    >>> sklm.plots.plot_selection(search).figure.savefig("selection.png")
    """
    if not isinstance(selector, BICSelector):
        raise TypeError(Message("not_a_selector", name=type(selector).__name__))
    winner_of(selector)
    results, criterion = selector.results_, selector.criterion.upper()
    values, rows = results[selector.criterion].to_numpy(dtype=float), np.arange(len(results))
    excess, best = values - values[selector.best_index_], rows == selector.best_index_
    converged, keys = results["converged"].to_numpy(dtype=bool), []
    ax = axes(ax, 1.5 + 0.22 * len(rows))
    ax.hlines(rows, 0, np.nan_to_num(excess), color=PALE, linewidth=1.5)
    for members, colour, marker, label in (
        (best, BLUE, "D", "Chosen"),
        (~best & converged, GREY, "o", "Tried"),
        (~best & ~converged & np.isfinite(values), VERMILION, "X", "Did not converge"),
    ):
        if members.any():
            ax.scatter(excess[members], rows[members], color=colour, marker=marker, zorder=3, gid="points")
            keys.append((swatch(color=colour, marker=marker, linestyle=""), label))
    for row, value in enumerate(values):
        words, x = (f"{value:,.1f}", excess[row]) if np.isfinite(value) else ("failed", 0)
        ax.annotate(words, (x, row), (7, 0), textcoords="offset points", va="center", fontsize=SMALL)
    ax.set_xscale("symlog", linthresh=10, linscale=0.7)
    most = max(float(np.nanmax(excess)), 10)
    ax.set_xlim(-0.8, 2.2 * most**1.17)
    ticks = [0, *(10**power for power in range(1, int(np.log10(most)) + 1))]
    ax.set_xticks(ticks, [f"{tick:,}" if tick < 1e6 else f"{tick // 10**6:,}M" for tick in ticks])
    name_rows(ax, [_brief(name) for name in candidate_names(selector)])
    ax.set_xlabel(f"{criterion} above the chosen model's (lower is better)")
    caption(ax, keys)
    return ax


def _brief(name: str) -> str:
    dropped = name.count("), ") + 1
    return f"drop the {dropped} that helped" if name.startswith("drop") and dropped > 1 else short(name, 36)
