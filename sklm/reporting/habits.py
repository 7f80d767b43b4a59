"""The evidence on how assessments differ, without the small cells."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from sklm.assessing.scores import AssessorScores, assessor_scores
from sklm.assessing.screen import screen
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, muted
from sklm.messages import Level
from sklm.panel.record import Panel


@dataclass(frozen=True, eq=False)
class Assessments:
    """`flags` are by level and habit. They come from the model's `scores`, or without those from the screen."""

    flags: pd.DataFrame
    scores: AssessorScores | None
    n_held_back: int


def assessments_of(
    estimator: LMEstimator, panel: Panel | None, facility: str | None, hidden: Collection[Level], level: float
) -> Assessments | None:
    """None if there is nothing to screen: no data, no items, or too few facilities."""
    fit, scores, flags = fitted_of(estimator).fit, None, None
    if fit.spec.assessors is not None:
        with muted():
            scores = assessor_scores(estimator, level)
        flags = pd.DataFrame({habit: scores.table[f"{habit}_flag"] for habit in scores.habits})
    elif (
        panel is not None
        and facility is not None
        and fit.spec.items
        and facility in panel.covariates
        and panel.covariates[facility].levels
    ):
        with suppress(DataError):
            flags = screen(fit, panel, facility, level, estimator.n_jobs)
    if flags is None:
        return None
    seen = (
        next(own.levels for own in fitted_of(estimator).schema.covariates if own.name == flags.index.name)
        or ()
    )
    is_shown = flags.index.isin([label for label in seen if Level(flags.index.name, label) not in hidden])
    if scores is not None:
        scores = replace(scores, table=scores.table[is_shown])
    return Assessments(flags[is_shown], scores, int((~is_shown).sum())) if is_shown.any() else None
