"""A cheap look for assessors' habits, in a model that has none.

Each facility's habits take a few EM steps while all else stays as fitted. The fitted states have bent towards any
habits, which disturbs every facility. So the errors are widened until most facilities look alike.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sklm.assessing.flags import flagged, widened
from sklm.exceptions import muted
from sklm.fitting.fit import Fit
from sklm.fitting.warm_start import transfer
from sklm.fitting.workers import Workers
from sklm.model.assembly import Model
from sklm.model.measurement.learning import learn_assessors
from sklm.model.measurement.settings import MeasurementSpec
from sklm.panel.missing import lacking, subjects_with
from sklm.panel.record import Panel

_STEPS = 3


def screen(fit: Fit, panel: Panel, facility: str, level: float, n_jobs: int | None) -> pd.DataFrame:
    """A flag for each facility and habit, as `assessor_scores` words them."""
    panel = panel.take(np.flatnonzero(~subjects_with(panel, lacking(panel, {"form": (facility,)}).values())))
    with muted():
        assessors = learn_assessors(panel, facility, fit.spec.items)
    measurement = replace(fit.spec.measurement or MeasurementSpec(), assessors=assessors)
    model = Model(replace(fit.spec, measurement=measurement))
    params, positions = (
        transfer(fit.model, fit.params, model),
        np.array([own.positions for own in model.shrunk]),
    )
    with Workers(panel, n_jobs) as workers:
        likelihood = workers.likelihood(model)
        for _ in range(_STEPS):
            point = likelihood.evaluate(params.copy())
            params[positions] += point.step[positions]
    estimates = [(params[own], widened(params[own], point.curvature[own] ** -0.5)) for own in positions]
    return pd.DataFrame({name: own["flag"] for name, own in flagged(model.shrunk, estimates, level).items()})
