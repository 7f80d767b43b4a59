"""What lasts about each subject: the class, and the random intercept."""

import numpy as np
import pandas as pd

from sklm.estimator.fitted import Fitted
from sklm.model.decoding import Standing
from sklm.panel.record import Panel

_SUBJECTS_AT_A_TIME = 10_000


def subject_title(fitted: Fitted) -> str:
    return fitted.roles.group_col if isinstance(fitted.roles.group_col, str) else "subject"


def subject_table(fitted: Fitted, panel: Panel) -> pd.DataFrame:
    """The chance of each class, as `class_0` and so on, and the `intercept` with its `intercept_sd`."""
    fit, pieces = fitted.fit, []
    for batch in np.array_split(np.arange(panel.n_subjects), panel.n_subjects // _SUBJECTS_AT_A_TIME + 1):
        standing = Standing.of(fit.model, fit.params, panel.take(batch))
        pieces.append(np.column_stack([standing.classes, *standing.intercepts]))
    columns = [*(f"class_{number}" for number in range(fit.spec.classes.n)), "intercept", "intercept_sd"]
    return pd.DataFrame(np.vstack(pieces), pd.Index(panel.ids, name=subject_title(fitted)), columns)
