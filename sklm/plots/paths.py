"""States over occasions: for everyone, and for one subject."""

from typing import Any

import numpy as np

from sklm._typing import Ints, Table
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model import decoding
from sklm.panel.inputs import Inputs
from sklm.plots.canvas import (
    SMALL,
    VERMILION,
    Axes,
    axes,
    caption,
    ink_on,
    mpl,
    percent,
    size_in_points,
    state_colours,
)
from sklm.selection.selector import winner_of


def plot_state_shares(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    min_subjects: int = 1,
    ax: Axes | None = None,
) -> Axes:
    """The share in each state at each occasion, among the subjects still observed, and their number.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    X, y, groups, time, sample_weight
        As for `fit`. The shares are means of the smoothed probabilities. Without exits, blank rows after a
        subject's last answer do not count.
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
    >>> sklm.plots.plot_state_shares(model, **data, min_subjects=20).figure.savefig("shares.png")
    """
    estimator = winner_of(model)
    fit, panel = (
        fitted_of(estimator).fit,
        panel_of(estimator, Inputs.gather(X, y, groups, time, sample_weight)),
    )
    posterior, occasion = decoding.smoothed(fit.model, fit.params, panel), panel.occasion
    weights = panel.row_weights * ~panel.after_dropout
    seen = np.bincount(occasion, weights > 0)
    n = int((seen >= max(min_subjects, 1)).sum())
    if n == 0:
        raise DataError(Message("too_few_subjects", n=min_subjects))
    remaining = np.bincount(occasion, weights)[:n]
    shares = np.array([np.bincount(occasion, weights * column)[:n] for column in posterior.T]) / remaining
    ax, k, keys = axes(ax, 4.6), len(shares), []
    tops, edges = 100 * shares.cumsum(axis=0), np.arange(n + 1) + 0.5
    width, height = size_in_points(ax)
    for state, colour in enumerate(state_colours(k)):
        floor = tops[state] - 100 * shares[state]
        style = {"facecolor": colour, "edgecolor": "white", "linewidth": 0.6, "gid": f"state {state}"}
        keys.append((ax.stairs(tops[state], edges, baseline=floor, fill=True, **style), f"State {state}"))
        roomy = np.flatnonzero(shares[state] * height > 14)
        # Each band carries its number, so that it can be read without colour.
        for i in roomy[:: max(len(roomy) - 1, 1)] if width / n > 9 else ():
            middle = (floor[i] + tops[state, i]) / 2
            ax.text(i + 1, middle, str(state), ha="center", va="center", fontsize=SMALL, color=ink_on(colour))
    ticks = _occasion_ticks(ax, n, len(f"{remaining[0]:,.0f}"))
    ax.set_xticks(ticks, [f"{tick}\n{remaining[tick - 1]:,.0f}" for tick in ticks])
    ax.set(xlim=(0.5, n + 0.5), ylim=(0, 100), ylabel="Share of those still observed (%)")
    ax.set_xlabel("Occasion, and the number of subjects still observed")
    cut = f"Occasions after {n} have fewer than {min_subjects} subjects and are not drawn."
    caption(
        ax, keys, ["Shares change with who leaves, as well as with who moves.", cut if seen[n:].any() else ""]
    )
    return ax


def plot_subject(
    model: Any,
    subject: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    ax: Axes | None = None,
) -> Axes:
    """One subject's probability of each state at each occasion, and the likeliest path.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    subject : label
        The subject's id. It is not written on the figure.
    X, y, groups, time
        As for `predict`.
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
    >>> sklm.plots.plot_subject(model, 2, **data).figure.savefig("patient.png")
    """
    estimator = winner_of(model)
    fit, panel = fitted_of(estimator).fit, panel_of(estimator, Inputs.gather(X, y, groups, time), "rows")
    found = [i for i, label in enumerate(panel.ids) if label == subject or str(label) == str(subject)]
    if not found:
        raise DataError(Message("no_such_subject", subject=str(subject)))
    own = panel.take(np.array(found[:1]))
    posterior, path = (
        decoding.smoothed(fit.model, fit.params, own),
        decoding.viterbi(fit.model, fit.params, own),
    )
    n, k = posterior.shape
    ax, shades = axes(ax, 1.9 + 0.36 * k), mpl("cm").Blues
    edges = np.arange(n + 1) + 0.5, np.arange(k + 1) - 0.5
    ax.pcolormesh(*edges, posterior.T, cmap=shades, vmin=0, vmax=1.25, gid="posterior")
    (line,) = ax.plot(np.arange(1, n + 1), path, color=VERMILION, marker="o", markersize=4 if n < 60 else 0)
    numbered = size_in_points(ax)[0] / n > 26
    for i, state in np.argwhere(posterior >= 0.05) if numbered else ():
        chance = posterior[i, state]
        style = {"ha": "center", "va": "center", "fontsize": SMALL, "color": ink_on(shades(chance / 1.25))}
        ax.text(i + 1, state - 0.28, percent(chance), **style)
    ax.set(xticks=_occasion_ticks(ax, n, len(str(n))), yticks=range(k), xlabel="Occasion", ylabel="State")
    ax.set_ylim(k - 0.5, -0.5)
    notes = ["Darker cells are likelier, given all of the subject's answers."]
    if own.exits is not None and own.exits[0]:
        reason = estimator.exit_reasons_[own.exits[0] - 1]
        notes.append(f"The subject left after occasion {n}" + ("." if reason == 1 else f": {reason}."))
    caption(ax, [(line, "Likeliest path")], notes)
    return ax


def _occasion_ticks(ax: Axes, n: int, characters: int) -> Ints:
    room = max(int(size_in_points(ax)[0] / (6 * characters + 8)), 1)
    return np.arange(1, n + 1, -(-n // room))
