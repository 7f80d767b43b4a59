"""Read back what a figure holds."""

from itertools import combinations

import numpy as np


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def points(ax, gid="points"):
    return np.concatenate([np.asarray(marks.get_offsets()) for marks in drawn(ax, gid)])


def in_order(rows, column=0):
    rows = np.asarray(rows, dtype=float)
    return rows[np.argsort(rows[:, column])]


def words(ax, gid):
    return [text.get_text() for text in drawn(ax, gid)]


def note(ax):
    return " ".join(" ".join(words(ax, "note")).split())


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def overlaps(ax, texts):
    ax.figure.draw_without_rendering()
    boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
    return [(a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)]
