"""The flows between the states from one occasion to the next."""

from typing import Any

import numpy as np

from sklm._typing import Floats, Table
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_count
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model import decoding
from sklm.panel.inputs import Inputs
from sklm.plots.canvas import SMALL, Axes, axes, caption, ink_on, percent, size_in_points, state_colours
from sklm.selection.selector import winner_of

# Half a bar's width, in occasions, and all the gaps between an occasion's bars, as a share of the subjects.
_HALF_BAR, _GAPS = 0.13, 0.12
# A ribbon shows its chance if it is this many points thick and long.
_THICK, _LONG = 9, 55


def plot_flows(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    n_occasions: int = 8,
    min_subjects: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """The subjects in each state at each occasion, and ribbons for those who go from each state to each.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    X, y, groups, time, sample_weight
        As for `fit`. The numbers are expected ones, given all of each subject's answers.
    n_occasions : int, default=8
        The most to draw, from each subject's first.
    min_subjects : int, default=1
        Stop at the last occasion that has this many subjects.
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
    >>> sklm.plots.plot_flows(model, **data, n_occasions=4).figure.savefig("flows.png")
    """
    check_count("n_occasions", n_occasions, 2)
    estimator = winner_of(model)
    fit, panel = (
        fitted_of(estimator).fit,
        panel_of(estimator, Inputs.gather(X, y, groups, time, sample_weight)),
    )
    panel = panel.keep_rows(~panel.after_dropout)
    seen = np.bincount(panel.occasion, panel.counts[panel.subject])
    n = min(int((seen >= max(min_subjects, 1)).sum()), n_occasions)
    if n == 0:
        raise DataError(Message("too_few_subjects", n=min_subjects))
    numbers = decoding.flows(fit.model, fit.params, panel)[:n]
    flows, k = numbers / numbers[0].sum(), fit.spec.n_states
    sizes, colours = flows.sum(axis=1), state_colours(k)
    tops = np.cumsum(sizes, axis=1) - sizes + _GAPS * np.arange(k) / max(k - 1, 1)

    ax = axes(ax, 4.8)
    ax.set(xlim=(1 - 1.5 * _HALF_BAR, n + 1.5 * _HALF_BAR), ylim=(1.01 + _GAPS, -0.01), yticks=[])
    ax.spines[["left", "bottom"]].set_visible(False)
    width, height = size_in_points(ax)
    least = _THICK * (1 + _GAPS) / height
    has_figures = n > 1 and width / (n - 1) > 2 * _LONG
    for t in range(1, n):
        _ribbons(ax, t, flows[t], tops[t - 1 : t + 1], colours, least if has_figures else np.inf)
    keys = []
    for state, colour in enumerate(colours):
        bars = ax.bar(
            np.arange(1, n + 1),
            sizes[:, state],
            2 * _HALF_BAR,
            tops[:, state],
            color=colour,
            gid=f"state {state}",
        )
        keys.append((bars[0], f"State {state}"))
        for t in np.flatnonzero(sizes[:, state] > least).tolist():
            words = percent(sizes[t, state] / sizes[t].sum()) if width / n > _LONG else str(state)
            style = {"ha": "center", "va": "center", "fontsize": SMALL - 1, "color": ink_on(colour)}
            ax.text(t + 1, tops[t, state] + sizes[t, state] / 2, words, **style)
    ax.set_xticks(range(1, n + 1), [f"{t + 1}\n{own.sum():,.0f}" for t, own in enumerate(numbers)])
    ax.set_xlabel("Occasion, and the number of subjects still followed")
    ax.tick_params(length=0)
    meaning = "A ribbon's figure is its share of those seen again from its state."
    caption(
        ax,
        keys,
        [meaning if has_figures else "", f"Occasions after {n} are not drawn." if len(seen) > n else ""],
    )
    return ax


def _ribbons(ax: Axes, t: int, flows: Floats, tops: Floats, colours: Floats, least: float) -> None:
    """From occasion `t`, counted from 1, to the next. One that is thinner than `least` has no figure."""
    leaving = tops[0, :, None] + np.cumsum(flows, axis=1) - flows
    arriving = tops[1] + np.cumsum(flows, axis=0) - flows
    along = np.linspace(0, 1, 25)
    x, rise = t + _HALF_BAR + along * (1 - 2 * _HALF_BAR), along**2 * (3 - 2 * along)
    for (origin, target), flow in np.ndenumerate(flows):
        edge = leaving[origin, target] + rise * (arriving[origin, target] - leaving[origin, target])
        ax.fill_between(
            x, edge, edge + flow, color=colours[origin], alpha=0.4, linewidth=0, gid=f"{origin}->{target}"
        )
        if flow > least:
            ax.text(
                x[0] + 0.01,
                edge[0] + flow / 2,
                percent(flow / flows[origin].sum()),
                va="center",
                fontsize=SMALL - 1,
            )
