"""The Axes, the colours and the caption that all figures share."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from sklm._optional import require
from sklm.plots.names import literal

# Naming matplotlib's class would import it with the package.
Axes: TypeAlias = Any

# Blue and vermilion stay apart under every common kind of colour blindness.
BLUE, VERMILION, GREY, PALE, INK = "#0072b2", "#d55e00", "#7a7a7a", "#d9d9d9", "#222222"
WIDTH, SMALL = 7.0, 8.0
# Beyond this many marks a vector file is slow to open, so they are drawn as an image.
MOST_VECTORS = 1500

_offscreen = ContextVar("offscreen", default=False)


def mpl(module: str) -> Any:
    """One of matplotlib's modules."""
    return require(f"matplotlib.{module}", "plot")


@contextmanager
def offscreen() -> Iterator[None]:
    """Make new figures without pyplot, so that no window or notebook shows them."""
    token = _offscreen.set(True)
    try:
        yield
    finally:
        _offscreen.reset(token)


def axes(ax: Axes | None, height: float, width: float = WIDTH) -> Axes:
    """The given Axes, or new ones on a figure of this many inches."""
    if ax is None:
        make = mpl("figure").Figure if _offscreen.get() else mpl("pyplot").figure
        ax = make(figsize=(width, height), layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL + 1)
    return ax


def size_in_points(ax: Axes) -> tuple[float, float]:
    return ax.bbox.width * 72 / ax.figure.dpi, ax.bbox.height * 72 / ax.figure.dpi


def row_axes(ax: Axes | None, n_rows: int, most: int = 60) -> tuple[Axes, bool]:
    """Axes for one row each, and whether the rows have room for their names."""
    if ax is not None:
        return axes(ax, 0), size_in_points(ax)[1] >= 11 * (n_rows + 1)
    return axes(None, 2.2 + 0.19 * n_rows if n_rows <= most else 6.5), n_rows <= most


def name_rows(ax: Axes, names: Sequence[str], first: int = 0) -> None:
    """Label the rows from the top down."""
    ax.set_yticks(range(first, first + len(names)), names, **literal("".join(names)))
    ax.set_ylim(first + len(names) - 0.4, first - 0.6)
    ax.tick_params(axis="y", length=0)


def number_rows(ax: Axes, n_rows: int) -> None:
    """Number rows from 1 at the top, where there are too many to name."""
    ticks = mpl("ticker").MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(1, max(n_rows, 2))
    shown = [1, *(int(tick) for tick in ticks if 1 < tick <= n_rows)]
    ax.set_yticks(shown, [f"{tick:,}" for tick in shown])
    ax.set_ylim(1.04 * n_rows + 1, -0.04 * n_rows)


def swatch(**style: Any) -> Any:
    """A line or marker that stands for others in a legend."""
    return mpl("lines").Line2D([], [], **style)


def caption(ax: Axes, keys: Sequence[tuple[Any, str]] = (), notes: Sequence[str] = ()) -> None:
    """Put the legend and then the notes under the Axes, where they hide nothing and leave room for a title."""
    width, above = 0.95 * size_in_points(ax)[0], ax.xaxis.label
    if keys:
        lines = max((tick.get_text().count("\n") for tick in ax.get_xticklabels()), default=0)
        drop = (34 + 11 * (lines + ax.get_xlabel().count("\n"))) / 72
        below = ax.transAxes + mpl("transforms").ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
        above = ax.legend(
            [handle for handle, _ in keys],
            ["key"] * len(keys),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
            ncols=_columns([label for _, label in keys], width),
            frameon=False,
            fontsize=SMALL,
            columnspacing=1.2,
            handletextpad=0.4,
        )
        # Set afterwards, since a legend skips labels that begin with an underscore.
        for text, (_, label) in zip(above.get_texts(), keys, strict=True):
            text.set(text=label, **literal(label))
    if any(notes):
        words = "\n".join(textwrap.fill(note, max(int(width / 4.2), 25)) for note in notes if note)
        ax.annotate(
            words,
            (0.5, 0),
            (0, -5),
            xycoords=above,
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize=SMALL,
            color="#555555",
            annotation_clip=False,
            gid="note",
            **literal(words),
        )


def _columns(labels: Sequence[str], width: float) -> int:
    """The most legend columns that fit in this many points."""
    widths = np.array([28 + 4.2 * len(label) for label in labels])
    counts = range(len(labels), 1, -1)
    return next((n for n in counts if sum(part.max() for part in np.array_split(widths, n)) <= width), 1)


def state_colours(n_states: int) -> Any:
    """From light for state 0 to dark."""
    return mpl("cm").cividis(np.linspace(0.95, 0, n_states))


def ink_on(colour: Sequence[float]) -> str:
    """Black or white, whichever reads on this background."""
    return "black" if 0.299 * colour[0] + 0.587 * colour[1] + 0.114 * colour[2] > 0.52 else "white"


def percent(share: float) -> str:
    """Whole percentages, which never pass off a rare event as impossible."""
    if np.isnan(share):
        return "?"
    return "<1%" if 1e-6 < share < 0.005 else ">99%" if 0.995 <= share < 1 - 1e-6 else f"{share:.0%}"
