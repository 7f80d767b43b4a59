"""Each assessor's habits, in units that anyone can read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats
from sklm.assessing.flags import flagged, widened
from sklm.estimator.fitted import fitted_of
from sklm.estimator.settings import check_level
from sklm.estimator.summary import Summary, render
from sklm.exceptions import DataError, IdentificationWarning, warn
from sklm.fitting.fit import Fit
from sklm.fitting.scale_mixture import fit_mixture
from sklm.messages import Message
from sklm.model.measurement.habits import CHANCES
from sklm.model.measurement.severity import shifted_levels
from sklm.model.names import Shrunk
from sklm.scoring.facilities import facility_frame
from sklm.selection.selector import winner_of

# The severities between which the change in the answers is interpolated.
_SEVERITIES = np.linspace(-10, 10, 401)
_MOST_SHOWN = 30
_MEANINGS = {
    "severity": "how much worse the same people are recorded than by the usual assessor, per 100 of an item's {scale}",
    "drift": "the change in that from the first assessment in the data to the last",
    "noise": "answers given at random, per 100; usually {usual:.1f}",
    "copying": "forms that repeat the previous one beyond what the states explain, per 100; usually {usual:.1f}",
}
# By whether the ordered items have levels.
_SCALES = {
    frozenset([True]): "range",
    frozenset([False]): "standard deviation",
    frozenset([True, False]): "range, or for a count or a measurement its standard deviation",
}


@dataclass(frozen=True, eq=False, repr=False)
class AssessorScores:
    """The result of `assessor_scores`.

    Attributes
    ----------
    table : DataFrame with one row per assessor
        `n_subjects`, whether any habit is `flagged`, and for each habit its estimate, with `_low`, `_high`,
        `_p_adjusted` and `_flag`. The flag is empty unless the assessor clearly differs from the usual one.

        - `severity`: how much worse the same people are recorded, as a share of an item's range. For yes/no items,
          0.1 is ten more problems in 100 answers. Counts and measurements enter in standard deviations.
        - `drift`: the change in that from the first assessment in the data to the last, beyond the usual change.
        - `noise`: the share of binary and ordinal answers given at random. Of two answers, half of those are wrong.
        - `copying`: the share of later forms that repeat the previous one, beyond what the states explain.
    habits : list of str
        Those that the data could show.
    usual : dict
        Each habit of the usual assessor.
    meanings : list of str
        Each habit's unit, in words.
    level : float
        Of the intervals.
    """

    table: pd.DataFrame
    habits: list[str]
    usual: dict[str, float]
    meanings: list[str]
    level: float

    def summary(self) -> Summary:
        """The assessors who differ, or all if there are few."""
        table, name = self.table, self.table.index.name
        shown = table if len(table) <= _MOST_SHOWN else table[table["flagged"]]
        cells = {"subjects": shown["n_subjects"].map("{:,.0f}".format)}
        for habit in self.habits:
            ends = 100 * shown[[habit, f"{habit}_low", f"{habit}_high"]].round(3) + 0.0
            cells[habit] = [
                f"{value:.1f} ({low:.1f} to {high:.1f}){' *' if flag else '  '}"
                for (value, low, high), flag in zip(ends.to_numpy(), shown[f"{habit}_flag"], strict=True)
            ]
        lead = f"{table['flagged'].sum():,} of {len(table):,} clearly differ from the usual {name} (*)."
        sections = [("", lead), *([("", pd.DataFrame(cells, shown.index))] if len(shown) else [])]
        return render(f"How each {name} assesses, with {self.level:.0%} intervals", sections, self.meanings)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def assessor_scores(model: Any, level: float = 0.95) -> AssessorScores:
    """Each assessor's severity, drift, noise and copying, with intervals and flags.

    The estimates are posterior means, and are shrunk towards the usual habits. The flags come from the unshrunk
    estimates, with Holm's adjustment for all assessors and habits together.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted with `Measurement(assessors=...)`.
    level : float, default=0.95
        Of the intervals.

    Returns
    -------
    AssessorScores

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_real_homes(600, 6, ["plain"] * 5 + ["copying"], random_state=0)  # simulated
    >>> model = sklm.M2Estimator(
    ...     7, measurement=sklm.Measurement(assessors="home"), group_col="patient", time_col="day",
    ...     item_cols=homes.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(homes.frame)
    >>> sklm.assessor_scores(model).table.query("flagged").index.tolist()
    ['H06']
    """
    check_level(level)
    fitted = fitted_of(winner_of(model))
    fit = fitted.fit
    if fit.spec.assessors is None:
        raise DataError(Message("no_assessors", name="assessor_scores"))
    doubts = [own for own in fitted.notes if own.kind == "habits_look_like_states"]
    for doubt in doubts:
        warn(doubt, IdentificationWarning)
    factor, habits = fit.spec.assessors.factor, fit.model.shrunk
    table = facility_frame(fitted, factor.name).iloc[list(factor.codes)]
    estimates = [(own.raw, widened(own.raw, own.errors) if doubts else own.errors) for own in fit.shrunken]
    flags = flagged(habits, estimates, level)
    columns, usual = {"flagged": np.any([own["flag"] != "" for own in flags.values()], axis=0)}, {}
    for habit, found in zip(habits, fit.shrunken, strict=True):
        values = found.means, found.quantiles((1 - level) / 2), found.quantiles((1 + level) / 2)
        estimate, low, high = (_readable(fit, habit, own) for own in values)
        centre = fit_mixture(found.raw, found.errors, habit.strong, True)[1] if habit.usual == "zero" else 0.0
        columns[habit.name], usual[habit.name] = estimate, float(_readable(fit, habit, np.array([centre]))[0])
        columns |= {
            f"{habit.name}_low": np.minimum(low, estimate),
            f"{habit.name}_high": np.maximum(high, estimate),
        }
        columns |= {f"{habit.name}_{name}": own.to_numpy() for name, own in flags[habit.name].items()}
    scale = _SCALES.get(
        frozenset(item.answers.has_levels for item in fit.spec.items if item.answers.has_order)
    )
    meanings = [
        f"{name.capitalize()}: {_MEANINGS[name].format(scale=scale, usual=100 * usual[name])}."
        for name in flags
    ]
    return AssessorScores(table.assign(**columns), list(flags), usual, meanings, level)


def _readable(fit: Fit, habit: Shrunk, values: Floats) -> Floats:
    if habit.name in CHANCES:
        return (values + (fit.params[habit.usual] if isinstance(habit.usual, int) else 0.0)).clip(0, 1)
    curve = shifted_levels(fit.model, fit.params, _SEVERITIES).mean(axis=1) @ fit.statistics.occupancy
    start, end = (-values / 2, values / 2) if habit.name == "drift" else (0 * values, values)
    return np.asarray(np.interp(end, _SEVERITIES, curve) - np.interp(start, _SEVERITIES, curve))
