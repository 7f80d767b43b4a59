"""The bootstrap: for standard errors, and for the number of states."""

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from tqdm.auto import tqdm

from sklm._typing import Floats, Table
from sklm.estimator import applying, tables
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.settings import check_choice, check_count, check_level, check_settings, seed_from
from sklm.estimator.training import Training
from sklm.exceptions import DataError, FitError, IdentificationWarning, warn
from sklm.fitting.multistart import Job
from sklm.fitting.workers import Workers
from sklm.inference.coefficients import Coefficients
from sklm.inference.replicates import Replicate, Resampling, fit_pair, likelihood_ratio, refit
from sklm.messages import Message
from sklm.panel.inputs import Inputs
from sklm.panel.later import as_in_fit
from sklm.panel.record import Panel
from sklm.selection.selector import winner_of


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`.

    Attributes
    ----------
    coefficients, emissions : DataFrame with one row per replicate
        Columns are (block, term) and (item, state). An infinite effect is ±inf, and that of an absent level NaN.
    n_failed : int
        Replicates that failed or did not converge, and are left out.
    """

    coefficients: pd.DataFrame
    emissions: pd.DataFrame
    n_failed: int
    _estimates: tuple[pd.Series, pd.Series]

    def coef_table(self, level: float = 0.95) -> pd.DataFrame:
        """The original estimates with bootstrap standard errors and percentile intervals.

        `n_infinite` counts the replicates without a finite value. With any, there is no standard error.
        """
        return _summarise(self._estimates[0], self.coefficients, level)

    def emission_table(self, level: float = 0.95) -> pd.DataFrame:
        """The same for the item parameters."""
        return _summarise(self._estimates[1], self.emissions, level).drop(columns="n_infinite")

    def __repr__(self) -> str:
        return f"Bootstrap with {len(self.emissions)} replicates ({self.n_failed} more failed)\n{self.coef_table()}"


def _summarise(estimates: pd.Series, replicates: pd.DataFrame, level: float) -> pd.DataFrame:
    check_level(level)
    values, tail = replicates.to_numpy(), (1 - level) / 2
    finite = np.isfinite(values)
    # A replicate that leaves a value open could lie anywhere, so it counts against both ends.
    low = np.quantile(np.where(np.isnan(values), -np.inf, values), tail, axis=0, method="lower")
    high = np.quantile(np.where(np.isnan(values), np.inf, values), 1 - tail, axis=0, method="higher")
    errors = np.where(finite, values, np.nan).std(axis=0, ddof=1)
    columns = {"estimate": estimates.to_numpy(), "std_error": errors, "ci_low": low, "ci_high": high}
    return pd.DataFrame(columns | {"n_infinite": (~finite).sum(axis=0)}, estimates.index)


@dataclass(frozen=True, eq=False)
class BootstrapTest:
    """The result of `bootstrap_lrt`: k states against k + 1. `replicates` are the simulated statistics."""

    n_states: int
    statistic: float
    p_value: float
    n_failed: int
    replicates: Floats


def bootstrap(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    n_replicates: int = 200,
    kind: Resampling = "subjects",
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> Bootstrap:
    """Refit the model to resampled or simulated panels, each from the original estimates.

    Parameters
    ----------
    model : LMEstimator or BICSelector
    X, y, groups, time, sample_weight
        The data given to `fit`.
    n_replicates : int, default=200
    kind : {"subjects", "parametric"}, default="subjects"
        Draw whole subjects (whole clusters, with `cluster_col`), or simulate new answers from the model
        with the same covariates and missing answers. Exits need the first, and random effects the second.
    n_jobs, random_state, verbose
        As in scikit-learn.

    Returns
    -------
    Bootstrap
    """
    check_choice("kind", kind, get_args(Resampling))
    check_count("n_replicates", n_replicates, 2)
    estimator = winner_of(model)
    fitted, panel = (
        estimator._fitted,
        _training_panel(estimator, Inputs.gather(X, y, groups, time, sample_weight)),
    )
    job = Job(fitted.fit.model, 0, float(estimator.tol), int(estimator.max_iter), seed_from(random_state))
    tasks = _replicates(estimator, panel, job, kind, n_replicates)
    with Workers(panel, n_jobs) as workers:
        results = tqdm(
            workers.map(refit, tasks, own_panels=True), "Replicates", n_replicates, disable=not verbose
        )
        found = [result for result in results if result is not None]
    _flag_failures(n_replicates, len(found))
    fit, original = fitted.fit, estimator.coef_table()["estimate"]
    coefficients = Coefficients.of(fit, fitted.uncertainty.covariance if fitted.uncertainty else None)
    slopes = pd.DataFrame([coefficients.estimates(limits) for limits in found], columns=original.index)
    items = [
        tables.by_state(fit.model, tables.reported_items(fit.model, limits.params)[0]).to_numpy().T.ravel()
        for limits in found
    ]
    _flag_heavy_tails(slopes)
    emissions = estimator.emissions_.unstack().rename_axis(["item", "state"])
    return Bootstrap(
        slopes, pd.DataFrame(items, columns=emissions.index), n_replicates - len(found), (original, emissions)
    )


def bootstrap_lrt(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    n_replicates: int = 99,
    n_init: int = 6,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: int = 0,
) -> BootstrapTest:
    """Test the model's k states against k + 1, by simulating the likelihood ratio under k.

    The real and the simulated panels get the same search, with `n_init` starts for each model and a split
    of each state, so that the real one has no advantage. Other arguments are those of `bootstrap`.

    Returns
    -------
    BootstrapTest
        A small `p_value` speaks for more states. It is at least 1 / (1 + n_replicates).
    """
    check_count("n_replicates", n_replicates, 2)
    check_count("n_init", n_init, 1)
    estimator, inputs = winner_of(model), Inputs.gather(X, y, groups, time, sample_weight)
    fit, seed = estimator._fitted.fit, seed_from(random_state)
    if not isinstance(estimator.transitions, str):
        raise DataError(Message("mask_cannot_grow"))
    _training_panel(estimator, inputs)
    bigger = clone(estimator).set_params(n_states=fit.spec.n_states + 1)
    check_settings(bigger)
    training = Training.read(bigger, inputs)
    smaller, larger = (
        replace(training.job(bigger, training.specification(e), seed), n_init=n_init)
        for e in (estimator, bigger)
    )
    tasks = [
        (task, larger) for task in _replicates(estimator, training.panel, smaller, "parametric", n_replicates)
    ]
    with Workers(training.panel, n_jobs) as workers:
        fits = fit_pair(workers, replace(smaller, neighbours=[(fit.model, fit.params)]), larger)
        if fits is None:
            raise FitError(Message("larger_model_failed", n=bigger.n_states))
        results = workers.map(likelihood_ratio, tasks, own_panels=True)
        ratios = np.array(list(tqdm(results, "Replicates", n_replicates, disable=not verbose)))
    ratios = ratios[~np.isnan(ratios)]
    _flag_failures(n_replicates, len(ratios))
    statistic = max(2 * (fits[1].run.log_likelihood - fits[0].run.log_likelihood), 0.0)
    p_value = (1 + int((ratios >= statistic - 1e-6).sum())) / (1 + len(ratios))
    return BootstrapTest(fit.spec.n_states, statistic, p_value, n_replicates - len(ratios), ratios)


def _training_panel(estimator: LMEstimator, inputs: Inputs) -> Panel:
    fitted, panel = estimator._fitted, estimator._panel(inputs)
    if not np.isclose(
        applying.log_likelihood(fitted, panel), estimator.log_likelihood_, rtol=1e-6, atol=1e-3
    ):
        raise DataError(Message("not_the_training_data"))
    if fitted.roles.cluster_col is not None:
        inputs = as_in_fit(inputs, fitted.roles, fitted.schema)
        ordering = inputs.order(fitted.roles)
        by_row = np.empty(inputs.X.n_rows, dtype=np.intp)
        by_row[ordering.source] = np.repeat(
            inputs.clusters(fitted.roles, ordering), np.diff(ordering.offsets)
        )
        clusters = np.unique(by_row[panel.source[panel.first_rows]], return_inverse=True)[1]
        panel = replace(panel, clusters=clusters)
    return panel.take(np.flatnonzero(panel.weights))


def _replicates(estimator: LMEstimator, panel: Panel, job: Job, kind: Resampling, n: int) -> list[Replicate]:
    fit = estimator._fitted.fit
    if fit.random is not None and fit.model.exits is not None:
        raise DataError(Message("bootstrap_of_random_exits"))
    for name, sizes in estimator._fitted.level_counts.items():
        if kind == "subjects" and name != fit.spec.random and sizes.min() < 10:
            warn(Message("bootstrap_of_small_levels", column=name), IdentificationWarning)
    if kind == "parametric" and fit.model.exits is not None:
        raise DataError(Message("simulation_of_exits"))
    if kind == "subjects" and fit.random is not None:
        raise DataError(Message("resampling_of_random_effects"))
    counts = estimator.covariance != "sandwich" and np.array_equal(panel.weights, panel.weights.round())
    covariance = fit.random.covariance if fit.random else None
    return [Replicate(job, fit.params, covariance, kind, counts, number) for number in range(n)]


def _flag_failures(asked: int, done: int) -> None:
    if done < 2:
        raise FitError(Message("replicates_failed", n=asked - done, asked=asked))
    if done < asked:
        warn(Message("replicates_left_out", n=asked - done, asked=asked), ConvergenceWarning)


def _flag_heavy_tails(replicates: pd.DataFrame) -> None:
    """A slope that runs away in a few replicates stops at an arbitrary value, which then sets its error."""
    finite = replicates.loc[:, np.isfinite(replicates).all()]
    usual = (finite.quantile(0.75) - finite.quantile(0.25)) / 1.349
    names = [" ".join(label) for label in finite.columns[finite.std() > 2.5 * usual]]
    if names and len(replicates) >= 50:
        warn(Message("heavy_tails", terms=names), IdentificationWarning)
