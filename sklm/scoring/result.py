"""What `facility_scores` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats
from sklm.estimator.summary import Summary, p_value, render
from sklm.exceptions import DataError, nearest
from sklm.messages import Message

_MOST_FOR_A_MATRIX = 5_000


@dataclass(frozen=True, eq=False, repr=False)
class FacilityScores:
    """The result of `facility_scores`.

    Attributes
    ----------
    table : DataFrame with one row per facility
        `n_subjects`. `improvement`, `worsening` and `overall` (their difference; higher is better), each
        with `_se`, `_z`, `_p`, `_low` and `_high`. `overall_p_adjusted`. `correlation`, between the errors
        of the first two. `quadrant`, where 4 is better on both counts and 2 worse on both.
        `rank` (1 is best), `rank_low` and `rank_high`. `finite`. With random effects, `prob_better`. With
        exits, the same columns for each name in `exits`; higher means more likely to leave.
    facility, reference, level
        As used.
    random : bool
        Whether the scores are shrunken posterior means, with posterior intervals.
    exits : tuple of str
        The exit scores' columns: "exit", or "exit[death]" and so on.
    scale : str
        "log-odds", or in continuous time "log rate ratios".
    """

    table: pd.DataFrame
    facility: str
    reference: Any
    level: float
    random: bool
    exits: tuple[str, ...]
    scale: str = "log-odds"

    @property
    def ranking(self) -> pd.DataFrame:
        """`table`, best first."""
        return self.table.sort_values("rank", kind="stable")

    @property
    def has_verdicts(self) -> bool:
        """Whether any score was tested, which takes standard errors and estimates that are not in doubt."""
        return bool(self.table.filter(like="_p_adjusted").notna().any(axis=None))

    def beats(self, facility: Any) -> list[Any]:
        """The facilities that this one surely beats: it has a higher improvement and a lower worsening score.

        This is the paper's partial order. It holds however the two scores are weighed, but it compares
        estimates and is no test.

        Parameters
        ----------
        facility : label
            As in the index of `table`.

        Returns
        -------
        list
        """
        if facility not in self.table.index:
            raise DataError(
                Message("no_such_facility", name=str(facility), hint=nearest(facility, self.table.index))
            )
        return list(self.table.index[self._beaten(self.table[self.table.index == facility])[0]])

    @property
    def dominance(self) -> pd.DataFrame:
        """The partial order as a square table: True where the row's facility `beats` the column's."""
        if len(self.table) > _MOST_FOR_A_MATRIX:
            raise DataError(Message("too_many_pairs", n=len(self.table)))
        return pd.DataFrame(self._beaten(self.table), self.table.index, self.table.index)

    def _beaten(self, rows: pd.DataFrame) -> Floats:
        improves, worsens = (rows[name].to_numpy()[:, None] for name in ("improvement", "worsening"))
        return np.asarray(
            (improves > self.table["improvement"].to_numpy()) & (worsens < self.table["worsening"].to_numpy())
        )

    def summary(self) -> Summary:
        """The ranking as text, with an infinite score shown as its bound."""
        ranking, percent = self.ranking, f"{100 * self.level:g}%"
        shown = {
            "rank": ranking["rank"].map(lambda rank: "" if pd.isna(rank) else f"{rank:.0f}"),
            "could be": _span(ranking["rank_low"], ranking["rank_high"], "{:.0f}-{:.0f}"),
            "subjects": ranking["n_subjects"].map("{:,.0f}".format),
            **{name: _score_text(ranking, name) for name in ("improvement", "worsening", "overall")},
            f"{percent} interval": _span(ranking["overall_low"], ranking["overall_high"], "{:.2f} to {:.2f}"),
        }
        if self.has_verdicts and self.random:
            shown["P(better)"] = ranking["prob_better"].map("{:.3f}".format)
        elif self.has_verdicts:
            shown["adjusted p"] = ranking["overall_p_adjusted"].map(p_value)
        for name in self.exits:
            unusual = ranking[f"{name}_p_adjusted"] < 1 - self.level
            shown[name] = _score_text(ranking, name) + unusual.map({True: "*", False: " "})
        against = {"unweighted": "the unweighted average", "size": "the average weighted by size"}
        notes = [f"Scores are {self.scale}. Overall is improvement minus worsening, so higher is better."]
        if np.isinf(ranking[["improvement", "worsening"]]).any(axis=None):
            notes.append("A score shown as < or > has no finite estimate; the number is its bound.")
        if not self.has_verdicts:
            notes.append("The facilities were not tested.")
        if self.exits:
            notes.append("The rank leaves exits out. * marks an exit score that is unusual after adjustment.")
        kind = "Shrunken scores" if self.random else "Scores"
        title = f"{kind} of {self.facility}, against {against.get(self.reference, self.reference)}"
        return render(title, [("", pd.DataFrame(shown))], notes)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _span(low: pd.Series, high: pd.Series, form: str) -> list[str]:
    return ["" if pd.isna(a) or pd.isna(b) else form.format(a, b) for a, b in zip(low, high, strict=True)]


def _score_text(table: pd.DataFrame, name: str) -> pd.Series:
    cells = zip(table[name], table[f"{name}_low"], table[f"{name}_high"], strict=True)
    return pd.Series([score_text(*cell) for cell in cells], table.index)


def score_text(score: float, low: float, high: float) -> str:
    """A score to two decimals, or its bound if it is infinite."""
    if np.isfinite(score):
        return f"{score:.2f}"
    return f"< {high:.2f}" if np.isfinite(high) else f"> {low:.2f}" if np.isfinite(low) else "unknown"
