"""Place names beside points so that none covers another."""

from collections.abc import Iterator, Sequence

import numpy as np

from sklm._typing import Floats, Ints
from sklm.plots.canvas import GREY, INK, SMALL, Axes
from sklm.plots.names import literal

_DISTANCES = (6, 14, 24, 36, 52, 72, 100)
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200])


def label_points(ax: Axes, points: Floats, names: Sequence[str], chosen: Ints) -> None:
    """Name the `chosen` points in turn, leaving out any for which there is no room.

    Call it last, since it measures the finished layout.
    """
    if not len(chosen):
        return
    ax.figure.draw_without_rendering()
    unit, pixels = ax.figure.dpi / 72, ax.transData.transform(points)
    taken = [text.get_window_extent().extents for text in ax.texts]
    for i in chosen:
        text = ax.annotate(
            names[i],
            points[i],
            (0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=SMALL,
            color=INK,
            gid="name",
            in_layout=False,
            zorder=6,
            bbox={"boxstyle": "square,pad=0.05", "facecolor": "white", "edgecolor": "none", "alpha": 0.7},
            **literal(names[i]),
        )
        half = text.get_window_extent().size / 2 + unit
        for distance, offset in _offsets(half, unit):
            box = np.concatenate([pixels[i] + offset - half, pixels[i] + offset + half])
            if _free(box, ax.bbox.extents, np.reshape(taken, (-1, 4)), pixels, 2 * unit):
                text.set_position(offset / unit)
                taken.append(box)
                if distance > _DISTANCES[0] or len(points) > 30:
                    _lead(ax, points[i], np.clip(0, offset - half, offset + half) / unit)
                break
        else:
            text.remove()


def _offsets(half: Floats, unit: float) -> Iterator[tuple[int, Floats]]:
    for distance in _DISTANCES:
        for direction in np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]):
            yield distance, direction * distance * unit + half * direction / np.abs(direction).max()


def _free(box: Floats, frame: Floats, taken: Floats, pixels: Floats, radius: float) -> bool:
    return bool(
        (box[:2] >= frame[:2]).all()
        and (box[2:] <= frame[2:]).all()
        and not ((taken[:, :2] < box[2:]) & (taken[:, 2:] > box[:2])).all(axis=1).any()
        and not ((pixels > box[:2] - radius) & (pixels < box[2:] + radius)).all(axis=1).any()
    )


def _lead(ax: Axes, point: Floats, offset: Floats) -> None:
    line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 2}
    ax.annotate("", point, offset, textcoords="offset points", arrowprops=line, in_layout=False, zorder=5)
