"""Keep subjects off the page when a model has been given their ids as a covariate."""

import re

from sklm.estimator.estimator import LMEstimator


def identifies_subjects(estimator: LMEstimator, name: str) -> bool:
    """Whether a column's levels are the subjects themselves."""
    counts = estimator._fitted.level_counts.get(name)
    single = counts is not None and len(counts) > 2 and counts.max() <= 1
    return bool(name == estimator._fitted.roles.group_col or single)


def without_subjects(estimator: LMEstimator, note: str) -> str:
    """Blank the level in a term such as `patient[17]`."""
    for name in estimator._fitted.level_counts:
        if identifies_subjects(estimator, name):
            note = re.sub(rf"(?<={re.escape(name)}\[)[^\]]*", "…", note)
    return note
