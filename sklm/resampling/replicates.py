"""The data and the tasks that both bootstraps start from."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklm._numbers import are_whole
from sklm.estimator import applying
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of, with_clusters
from sklm.exceptions import DataError, FitError, IdentificationWarning, warn
from sklm.fitting.job import Job
from sklm.inference.replicates import Replicate, Resampling
from sklm.messages import Message
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel


def training_panel(estimator: LMEstimator, inputs: Inputs) -> Panel:
    if fitted_of(estimator).fit.spec.assessors is not None:
        raise DataError(Message("not_with_assessors", name="The bootstrap"))
    fitted, panel = fitted_of(estimator), panel_of(estimator, inputs)
    if not np.isclose(
        applying.log_likelihood(fitted, panel), estimator.log_likelihood_, rtol=1e-6, atol=1e-3
    ):
        raise DataError(Message("not_the_training_data"))
    panel = with_clusters(fitted, panel, inputs)
    return panel.take(np.flatnonzero(panel.weights))


def replicates_of(
    estimator: LMEstimator, panel: Panel, job: Job, kind: Resampling, n: int
) -> list[Replicate]:
    fit = fitted_of(estimator).fit
    if fit.random is not None and fit.model.exits is not None:
        raise DataError(Message("bootstrap_of_random_exits"))
    for name, sizes in fitted_of(estimator).level_counts.items():
        if kind == "subjects" and name != fit.spec.random and sizes.min() < 10:
            warn(Message("bootstrap_of_small_levels", column=name), IdentificationWarning)
    if kind == "parametric" and fit.model.exits is not None:
        raise DataError(Message("simulation_of_exits"))
    if kind == "subjects" and fit.random is not None:
        raise DataError(Message("resampling_of_random_effects"))
    counts = estimator.covariance != "sandwich" and are_whole(panel.weights)
    covariance = fit.random.covariance if fit.random else None
    return [Replicate(job, fit.params, covariance, kind, counts, number) for number in range(n)]


def flag_failures(asked: int, done: int) -> None:
    if done < 2:
        raise FitError(Message("replicates_failed", n=asked - done, asked=asked))
    if done < asked:
        warn(Message("replicates_left_out", n=asked - done, asked=asked), ConvergenceWarning)
