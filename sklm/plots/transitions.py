"""The chain as a diagram."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklm.estimator.by_class import in_class
from sklm.estimator.fitted import fitted_of
from sklm.estimator.tables import whose_chances
from sklm.estimator.units import unit_words, units_words
from sklm.plots.canvas import BLUE, INK, SMALL, VERMILION, WIDTH, Axes, axes, caption, mpl, percent
from sklm.plots.names import literal, short_names
from sklm.selection.selector import winner_of

# Heights are in units of about 0.4 inches.
_RIM, _RISE, _EXIT_ROW = 0.5, 0.55, 0.5


def plot_transitions(
    model: Any, *, min_probability: float = 0.01, latent_class: int | None = None, ax: Axes | None = None
) -> Axes:
    """The states in a row, with the share of those in each who make each move by the next occasion.

    Moves to a higher state arch above the row and moves to a lower one below it. The chance of leaving
    for each reason, if exits are modelled, stands under each state. In continuous time the figures are average rates,
    and each state shows its mean stay.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    min_probability : float, default=0.01
        A move that skips a state and is rarer than this, for one usual gap, is left out, and counted in a note.
    latent_class : int, optional
        In a model with classes, whose moves. By default they are averaged over the classes.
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
    >>> sklm.plots.plot_transitions(model).figure.savefig("transitions.png")
    """
    estimator = winner_of(model)
    if latent_class is not None:
        estimator = in_class(estimator, latent_class, "plot_transitions")
    fit, exits = fitted_of(estimator).fit, estimator.exit_shares_
    k = fit.spec.n_states
    chances = estimator.transition_shares_.to_numpy() if k > 1 else np.ones((1, 1))
    clock, figures = fit.spec.clock, chances
    word: Callable[[float], str] = percent
    if clock is not None:
        figures, word = estimator.average_rates_.to_numpy(), _three_digits
        exits, chances = exits if exits is None else estimator.average_rates_.iloc[:, k:], figures * clock.gap
        with np.errstate(divide="ignore"):
            figures = figures[:, :k] + np.diag(1 / figures.sum(axis=1))
    allowed = [move for move in fit.model.transitions.moves if not np.isnan(chances[move])]
    moves = [(c, d) for c, d in allowed if abs(c - d) == 1 or chances[c, d] >= min_probability]
    top, bottom = (_RIM + 0.45 + _RISE * max([0, *(side * (d - c) for c, d in moves)]) for side in (1, -1))
    reasons = [] if exits is None else short_names(estimator.exit_reasons_, 16)
    depth = bottom + _EXIT_ROW * len(reasons)
    ax = axes(ax, 1.15 + 0.4 * (top + depth), max(min(WIDTH, 3.5 + 0.9 * k), 0.65 * k))
    for origin, target in moves:
        _arc(ax, origin, target, min(chances[origin, target], 1), word(figures[origin, target]))
    ax.scatter(range(k), np.zeros(k), s=900, facecolor="#f2f2f2", edgecolor=INK, linewidths=0.8, zorder=3)
    for state in range(k):
        place = {"textcoords": "offset points", "ha": "center", "va": "center", "zorder": 4}
        ax.annotate(str(state), (state, 0), (0, 5), weight="bold", fontsize=10, **place)
        ax.annotate(word(figures[state, state]), (state, 0), (0, -6), fontsize=SMALL - 1, gid="stay", **place)
    heights = -bottom - _EXIT_ROW * (np.arange(len(reasons)) + 0.5)
    if exits is not None:
        ax.axhline(-bottom, color=INK, linewidth=0.5)
        for (state, reason), chance in np.ndenumerate(exits.to_numpy()):
            ax.text(
                state, heights[reason], word(chance), ha="center", va="center", fontsize=SMALL, gid="exit"
            )
    labels = [f"Leaves: {reason}" if reason not in ("1", "True") else "Leaves" for reason in reasons]
    ax.set_yticks(heights, labels, **literal("".join(labels)))
    title, meaning = (
        "the chance of staying in it",
        "Moves are among those who do not leave." if moves and reasons else "",
    )
    if clock is not None:
        title = f"its mean stay in {units_words(fitted_of(estimator))}"
        meaning = f"The other figures are rates, per {unit_words(fitted_of(estimator))}."
    ax.set(xlim=(-0.5, k - 0.5), ylim=(-depth, top), xticks=[], xlabel=f"State, and {title}")
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    hidden = len(allowed) - len(moves)
    not_drawn = f"Not drawn: {hidden} of the longer moves, each rarer than {100 * min_probability:g}%."
    notes = [
        "Solid arrows lead to the right, and dashed arrows to the left." if moves else "",
        meaning,
        f"Chances are {whose_chances(fit)}." if moves and clock is None else "",
        "The figures are averages over the classes." if fit.spec.classes.n > 1 else "",
        not_drawn if hidden else "",
        "Nobody was seen twice, so moves cannot be estimated." if np.isnan(chances).all() else "",
    ]
    caption(ax, notes=notes)
    return ax


def _three_digits(value: float) -> str:
    return "?" if np.isnan(value) else f"{float(f'{value:.3g}'):g}".replace("inf", "∞")


def _arc(ax: Axes, origin: int, target: int, chance: float, label: str) -> None:
    """Each length of move has its own height, so no two labels meet."""
    side, span = np.sign(target - origin), abs(target - origin)
    apex, inset = side * (_RIM + _RISE * span - 0.1), side * 0.16 / span
    start, end, control = origin + inset, target - inset, (4 * apex - side * _RIM) / 3
    path = mpl("path").Path
    corners = [
        (start, side * _RIM),
        (start + 0.1 * side, control),
        (end - 0.1 * side, control),
        (end, side * _RIM),
    ]
    curve = path(corners, [path.MOVETO, *[path.CURVE4] * 3])
    style = {"color": VERMILION if side > 0 else BLUE, "linewidth": 0.7 + 3 * chance, "mutation_scale": 9}
    arrow = mpl("patches").FancyArrowPatch
    ax.add_patch(arrow(path=curve, arrowstyle="-", linestyle="-" if side > 0 else (0, (3, 1.5)), **style))
    # The head is drawn apart, since dashes would break it up.
    tail = np.add(corners[3], 0.1 * np.subtract(corners[2], corners[3]) / span)
    ax.add_patch(arrow(tail, corners[3], arrowstyle="-|>", shrinkA=0, shrinkB=0, **style))
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    place = {"ha": "center", "va": "center", "fontsize": SMALL, "gid": f"{origin}->{target}"}
    ax.text((origin + target) / 2, apex, label, bbox=box, **place)
