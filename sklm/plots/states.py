"""What each state's answers look like."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklm._typing import Floats
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.items.profile import ProfileRow
from sklm.plots.canvas import SMALL, WIDTH, Axes, axes, caption, ink_on, mpl, name_rows, percent
from sklm.plots.names import short, short_names
from sklm.selection.selector import winner_of


def profile_rows(model: Any, min_subjects: int = 0) -> list[ProfileRow]:
    """What each type shows of its items, in the user's order."""
    fit = fitted_of(winner_of(model)).fit
    place = {item.name: i for i, item in enumerate(fit.spec.items)}
    rows = [
        row if family.group is None else replace(row, detail=f" | {family.group.label}{row.detail}")
        for family in fit.model.families
        if family.group is None or family.group.n_subjects >= min_subjects
        for row in family.profile_rows(fit.params[fit.model.slices[family]])
    ]
    return sorted(rows, key=lambda row: place[row.item.name])


def cells_of(row: ProfileRow) -> list[str]:
    return row.cells or [percent(share) for share in row.values]


def plot_states(model: Any, *, min_subjects: int = 0, ax: Axes | None = None) -> Axes:
    """The state profiles: a shaded table of each answer's probability, or mean, in each state.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted, with items of any types.
    min_subjects : int, default=0
        With items by group, a smaller group is left out.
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
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.plots.plot_states(model).figure.savefig("states.png")
    """
    rows, shares = profile_rows(model, min_subjects), winner_of(model).state_shares_
    if not rows:
        raise DataError(Message("model_without_items"))
    k, tall = len(shares), any("\n" in cells_of(row)[0] for row in rows)
    cell = max(0.5, 0.075 * max(len(line) for row in rows for text in cells_of(row) for line in text.split()))
    width = max(min(WIDTH, 4.2 + 0.7 * k), 2 + cell * k)
    ax = axes(ax, 1.5 + (0.34 if tall else 0.27) * len(rows), width)
    colours = np.array([_shades(row) for row in rows])
    edges = np.arange(k + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    ax.pcolormesh(*edges, colours, edgecolors="white", linewidth=1)
    for i, row in enumerate(rows):
        for state, text in enumerate(cells_of(row)):
            ink = ink_on(colours[i, state])
            ax.text(state, i, text, ha="center", va="center", fontsize=SMALL, color=ink, gid="cell")
        if i and row.item != rows[i - 1].item and len({other.item for other in rows}) < len(rows):
            ax.axhline(i - 0.5, color="white", linewidth=4)
    items = list(dict.fromkeys(row.item.name for row in rows))
    shown = dict(zip(items, short_names(items, 20), strict=True))
    name_rows(ax, [shown[row.item.name] + short(row.detail, 18) for row in rows])
    ax.set_xticks(range(k), [f"{state}\n{percent(share)}" for state, share in enumerate(shares)])
    ax.set_xlabel("State, and its share of all occasions")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    notes = []
    if any(row.is_share for row in rows):
        notes.append("Percentages are the chance of that answer in the state.")
    if k > 1 and not all(row.is_share for row in rows):
        notes.append("Means are shaded within their own row.")
    caption(ax, notes=notes)
    return ax


def _shades(row: ProfileRow) -> Floats:
    if row.is_share:
        return np.asarray(mpl("cm").Blues(0.03 + 0.87 * np.nan_to_num(row.values)))
    spread = float(np.ptp(row.values)) or 1.0
    return np.asarray(mpl("cm").Greys(0.1 + 0.6 * (row.values - row.values.min()) / spread))
