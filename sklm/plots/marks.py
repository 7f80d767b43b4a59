"""One score of every facility, and how it is drawn: points, bounds, legend and notes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError, nearest
from sklm.messages import Message
from sklm.panel.tables import as_list
from sklm.plots.canvas import BLUE, GREY, MOST_VECTORS, VERMILION, Axes, swatch
from sklm.plots.names import short, short_names
from sklm.plots.verdicts import verdicts
from sklm.ranking.ranking import FacilityRanking
from sklm.scoring.facilities import facility_scores
from sklm.scoring.result import FacilityScores

_MOST_NAMED, _EXTREMES_NAMED = 30, 5


def marks_from(source: Any, facility: Any, score: str) -> "Marks":
    """The marks of a ranking, or else of the paper's scores."""
    if not isinstance(source, FacilityRanking):
        return Marks.of(scores_from(source, facility), score)
    if facility is not None and str(facility) != source.facility:
        raise ValueError(Message("scores_of_another", column=source.facility, given=str(facility)))
    if score != "overall":
        raise ValueError(Message("ranking_has_one_score"))
    table = source.table
    value, error, low, high = (
        100 * table[["difference", "test_se", "difference_low", "difference_high"]].to_numpy().T
    )
    verdict = table["verdict"].map({"better": 1, "worse": -1}).fillna(0).to_numpy(dtype=np.int64)
    return Marks(source, score, short_names(table.index), value, error, low, high, value, verdict)


def scores_from(source: Any, facility: Any) -> FacilityScores:
    """Scores as given, or those of a model's facility, which defaults to its random-effects column."""
    if isinstance(source, FacilityScores):
        if facility is not None and str(facility) != source.facility:
            raise ValueError(Message("scores_of_another", column=source.facility, given=str(facility)))
        return source
    if not hasattr(source, "fit"):
        raise TypeError(Message("not_scores", name=type(source).__name__))
    effects = getattr(source, "random_effects_", None)
    if facility is None and effects is None:
        raise ValueError(Message("facility_needed"))
    return facility_scores(source, source.random_effects_.index.name if facility is None else facility)


@dataclass(frozen=True, eq=False)
class Marks:
    """`position` is the score, or the bound of an infinite one; it is NaN where nothing can be drawn."""

    scores: FacilityScores | FacilityRanking
    score: str
    names: list[str]
    value: Floats
    error: Floats
    low: Floats
    high: Floats
    position: Floats
    verdict: Ints

    @classmethod
    def of(cls, scores: FacilityScores, score: str) -> "Marks":
        known = ["overall", "improvement", "worsening", *scores.exits]
        if score not in known:
            raise ValueError(Message("no_such_score", name=score, hint=nearest(score, known)))
        value, error, low, high = (
            scores.table[score + suffix].to_numpy(dtype=float) for suffix in ("", "_se", "_low", "_high")
        )
        position = np.select([value == np.inf, value == -np.inf], [low, high], value)
        position[~np.isfinite(position)] = np.nan
        names = short_names(scores.table.index)
        return cls(scores, score, names, value, error, low, high, position, verdicts(scores, score))

    @property
    def drawn(self) -> Bools:
        return np.asarray(~np.isnan(self.position))

    @property
    def bounded(self) -> Bools:
        return np.asarray(np.isinf(self.value) & self.drawn)

    @property
    def has_errors(self) -> bool:
        return bool(np.isfinite(self.error).any())

    @property
    def has_verdicts(self) -> bool:
        return self.has_errors and self.scores.has_verdicts

    @property
    def reference(self) -> str:
        if isinstance(self.scores, FacilityRanking) or self.scores.reference in ("unweighted", "size"):
            return "average"
        return short(self.scores.reference, 16)

    @property
    def title(self) -> str:
        if isinstance(self.scores, FacilityRanking):
            return "Net outcome against average (better less worse, per 100 subjects)"
        meaning = {
            "overall": "higher is better",
            "improvement": "higher is better",
            "worsening": "lower is better",
        }
        name = short(self.score[0].upper() + self.score[1:].replace("[", " (").replace("]", ")"))
        kind = f"shrunken {self.scores.scale}" if self.scores.random else self.scores.scale
        return f"{name} score ({kind}; {meaning.get(self.score, 'higher means more leave')})"

    def styles(self) -> list[tuple[Bools, str, str, str]]:
        """The members, colour, marker and legend entry of each verdict, the unremarkable first."""
        good = -1 if self.score == "worsening" else 1
        words = ("higher", "lower") if self.score in self.scores.exits else ("better", "worse")
        colours = (VERMILION, BLUE) if self.score in self.scores.exits else (BLUE, VERMILION)
        unclear = f"Not clearly different from {self.reference}" if self.has_verdicts else "Estimate"
        return [
            (self.verdict == 0, GREY, "o", unclear),
            (self.verdict == good, colours[0], "D", f"Clearly {words[0]}"),
            (self.verdict == -good, colours[1], "s", f"Clearly {words[1]}"),
        ]

    def scatter(self, ax: Axes, points: Floats, pulls: Floats) -> list[tuple[Any, str]]:
        """Draw the points, with an arrow along `pulls` for a bound, and return the legend's entries."""
        placed, keys = ~np.isnan(points).any(axis=1), []
        bound, area = pulls.any(axis=1) & placed, float(np.clip(2500 / len(points), 2.5, 32))
        crowded = len(points) > MOST_VECTORS
        for members, colour, marker, label in self.styles():
            if (members & placed).any():
                keys.append((swatch(color=colour, marker=marker, markersize=5, linestyle=""), label))
                ax.scatter(
                    *points[members & placed & ~bound].T,
                    s=area if marker == "o" or crowded else max(area, 12),
                    color=colour,
                    marker=marker,
                    linewidths=0,
                    zorder=3,
                    gid="points",
                    rasterized=crowded,
                )
            for i in np.flatnonzero(members & bound):
                _arrow(ax, points[i], pulls[i], colour, marker, area)
        if bound.any():
            key = swatch(color=GREY, marker="o", markerfacecolor="white", markersize=5, linestyle="")
            keys.append((key, "Bound of an infinite score"))
        return keys

    def to_name(self, placed: Bools, highlight: Any, everyone: bool = True) -> Ints:
        """Those asked for, and then everyone if they are few, or else the most extreme of the clear cases."""
        labels = [str(label) for label in self.scores.table.index]
        asked = [] if highlight is None else [str(name) for name in as_list(highlight)]
        for name in asked:
            if name not in labels:
                raise DataError(Message("no_such_facility", name=name, hint=nearest(name, labels)))
        chosen = [labels.index(name) for name in asked]
        order = np.argsort(-np.abs(self.position))
        if everyone and len(labels) <= _MOST_NAMED:
            chosen += list(order)
        for side in (1, -1):
            chosen += list(order[(self.verdict == side)[order] & placed[order]][:_EXTREMES_NAMED])
        return np.array([i for i in dict.fromkeys(chosen) if placed[i]], dtype=np.intp)

    def notes(self, placed: Bools) -> list[str]:
        """What the markers mean, and who is missing from the picture."""
        is_ranking = isinstance(self.scores, FacilityRanking)
        if self.has_verdicts:
            rule = f"“Clearly” allows for comparing {self.drawn.sum() if is_ranking else len(self.value):,} facilities."
        elif self.has_errors:
            rule = "The facilities were not tested."
        else:
            rule = "The model has no standard errors: any difference may be chance."
        return [
            rule,
            left_out(
                self.names, ~placed, "with no rank" if is_ranking else "with no determined score or bound"
            ),
        ]


def left_out(names: list[str], missing: Bools, why: str) -> str:
    """A sentence that counts the facilities that are not drawn, or nothing."""
    rows = np.flatnonzero(missing)
    if not len(rows):
        return ""
    listed = ", ".join(names[i] for i in rows[:4]) + (", …" if len(rows) > 4 else "")
    return f"Not drawn: {len(rows):,} {'facility' if len(rows) == 1 else 'facilities'} {why} ({listed})."


def pull(marks: Marks) -> Floats:
    """The side to which each score runs off: -1, +1, or 0 for a finite one."""
    return np.where(marks.bounded, np.sign(marks.value), 0.0)


def _arrow(ax: Axes, point: Floats, direction: Floats, colour: str, marker: str, area: float) -> None:
    ax.scatter(
        *point, s=max(area, 10), facecolor="white", edgecolor=colour, marker=marker, zorder=4, gid="bound"
    )
    style = {"arrowstyle": "<|-", "color": colour, "linewidth": 1, "shrinkA": 0, "shrinkB": 2}
    tip = 20 * direction / np.hypot(*direction)
    ax.annotate("", point, tip, textcoords="offset points", arrowprops=style, gid="arrow", in_layout=False)


def padded(values: Floats, margin: float = 0.1) -> tuple[float, float]:
    """Limits that hold zero and every finite value, with room for arrows."""
    shown = np.append(values[np.isfinite(values)], [-0.05, 0.05])
    room = margin * float(np.ptp(shown))
    return float(shown.min()) - room, float(shown.max()) + room
