"""What each state's answers look like."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._typing import Floats
from sklm.estimator.fitted import fitted_of
from sklm.plots.canvas import SMALL, WIDTH, Axes, axes, caption, ink_on, mpl, name_rows, percent
from sklm.plots.names import short, short_names
from sklm.selection.selector import winner_of


@dataclass(frozen=True, eq=False)
class ProfileRow:
    """One quantity in every state, as numbers and as text. Unless it is a `share`, it is a mean.

    `direction` is -1 if it falls as the state worsens.
    """

    item: str
    detail: str
    values: Floats
    cells: list[str]
    share: bool
    direction: int


def profile_rows(model: Any) -> list[ProfileRow]:
    """A row for each binary item, each level of a categorical one, and each measurement or count."""
    estimator, rows = winner_of(model), []
    # By position, since an item called "a[1]" would clash with level 1 of an item called "a".
    columns = iter(estimator.emissions_.to_numpy().T)
    for item in fitted_of(estimator).fit.spec.items:
        if item.kind == "gaussian":
            means, deviations = next(columns), next(columns)
            digits = int(np.clip(1 - np.floor(np.log10(max(deviations.min(), 1e-9))), 0, 6))
            cells = [
                f"{mean:,.{digits}f}\n±{sd:,.{digits}f}" for mean, sd in zip(means, deviations, strict=True)
            ]
            rows.append(ProfileRow(item.name, " (mean ± sd)", means, cells, False, item.direction))
        elif item.kind == "poisson":
            rates = next(columns)
            cells = [f"{rate:,.{2 if rate < 10 else 1}f}" for rate in rates]
            rows.append(ProfileRow(item.name, " (mean count)", rates, cells, False, item.direction))
        else:
            for level in item.levels[-1:] if item.kind == "binary" else item.levels:
                chances = next(columns)
                detail = "" if item.kind == "binary" and level == 1 else f" = {level}"
                direction = item.direction if item.kind == "binary" else 1
                rows.append(
                    ProfileRow(item.name, detail, chances, [percent(p) for p in chances], True, direction)
                )
    return rows


def plot_states(model: Any, *, ax: Axes | None = None) -> Axes:
    """The state profiles: a shaded table of each answer's probability, or mean, in each state.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted, with items of any types.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    rows, shares = profile_rows(model), winner_of(model).state_shares_
    k, tall = len(shares), any("\n" in row.cells[0] for row in rows)
    cell = max(0.5, 0.075 * max(len(line) for row in rows for text in row.cells for line in text.split()))
    width = max(min(WIDTH, 4.2 + 0.7 * k), 2 + cell * k)
    ax = axes(ax, 1.5 + (0.34 if tall else 0.27) * len(rows), width)
    colours = np.array([_shades(row) for row in rows])
    edges = np.arange(k + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    ax.pcolormesh(*edges, colours, edgecolors="white", linewidth=1)
    for i, row in enumerate(rows):
        for state, text in enumerate(row.cells):
            ink = ink_on(colours[i, state])
            ax.text(state, i, text, ha="center", va="center", fontsize=SMALL, color=ink, gid="cell")
        if i and row.item != rows[i - 1].item and len({other.item for other in rows}) < len(rows):
            ax.axhline(i - 0.5, color="white", linewidth=4)
    items = list(dict.fromkeys(row.item for row in rows))
    shown = dict(zip(items, short_names(items, 20), strict=True))
    name_rows(ax, [shown[row.item] + short(row.detail, 18) for row in rows])
    ax.set_xticks(range(k), [f"{state}\n{percent(share)}" for state, share in enumerate(shares)])
    ax.set_xlabel("State, and its share of all occasions")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    notes = ["Percentages are the chance of that answer in the state."] * any(row.share for row in rows)
    notes += ["Means are shaded within their own row."] * (k > 1 and not all(row.share for row in rows))
    caption(ax, notes=notes)
    return ax


def _shades(row: ProfileRow) -> Floats:
    if row.share:
        return np.asarray(mpl("cm").Blues(0.03 + 0.87 * np.nan_to_num(row.values)))
    spread = float(np.ptp(row.values)) or 1.0
    return np.asarray(mpl("cm").Greys(0.1 + 0.6 * (row.values - row.values.min()) / spread))
