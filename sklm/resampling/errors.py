"""The bootstrap: standard errors and percentile intervals."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from sklm._typing import Table
from sklm.estimator import tables
from sklm.estimator.fitted import fitted_of
from sklm.estimator.settings import check_choice, check_count, check_level, seed_from
from sklm.exceptions import IdentificationWarning, warn
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.inference.coefficients import Coefficients
from sklm.inference.replicates import Resampling, refit
from sklm.messages import Message
from sklm.panel.inputs import Inputs
from sklm.resampling.replicates import flag_failures, replicates_of, training_panel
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

        Parameters
        ----------
        level : float, default=0.95
            Of the intervals.

        Returns
        -------
        DataFrame indexed by (block, term)
        """
        return _summarise(self._estimates[0], self.coefficients, level)

    def emission_table(self, level: float = 0.95) -> pd.DataFrame:
        """As `coef_table`, for the item parameters.

        Parameters
        ----------
        level : float, default=0.95
            Of the intervals.

        Returns
        -------
        DataFrame indexed by (item, state)
        """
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
        Fitted.
    X, y, groups, time, sample_weight
        The data given to `fit`.
    n_replicates : int, default=200
        How many panels to refit.
    kind : {"subjects", "parametric"}, default="subjects"
        Draw whole subjects (whole clusters, with `cluster_col`), or simulate new answers from the model
        with the same covariates and missing answers. Exits need the first, and random effects the second.
    n_jobs, random_state, verbose
        As in scikit-learn.

    Returns
    -------
    Bootstrap

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> result = sklm.bootstrap(model, **data, n_replicates=20, random_state=0)
    >>> result.coef_table().loc["0->1", ["estimate", "std_error"]].round(2)
               estimate  std_error
    term
    intercept     -2.44       1.21
    age           -0.00       0.02
    """
    check_choice("kind", kind, get_args(Resampling))
    check_count("n_replicates", n_replicates, 2)
    estimator = winner_of(model)
    fitted, panel = (
        fitted_of(estimator),
        training_panel(estimator, Inputs.gather(X, y, groups, time, sample_weight)),
    )
    job = Job(fitted.fit.model, 0, float(estimator.tol), int(estimator.max_iter), seed_from(random_state))
    tasks = replicates_of(estimator, panel, job, kind, n_replicates)
    with Workers(panel, n_jobs) as workers:
        results = tqdm(
            workers.map(refit, tasks, own_panels=True), "Replicates", n_replicates, disable=not verbose
        )
        found = [result for result in results if result is not None]
    flag_failures(n_replicates, len(found))
    fit, original = fitted.fit, estimator.coef_table()["estimate"]
    coefficients = Coefficients.of(fit, fitted.uncertainty.covariance if fitted.uncertainty else None)
    values = np.where(coefficients.is_fixed, original, [coefficients.estimates(limits) for limits in found])
    slopes = pd.DataFrame(values, columns=original.index)
    items = [tables.emissions(fit.model, limits.params).to_numpy().T.ravel() for limits in found]
    _flag_heavy_tails(slopes.loc[:, ~coefficients.is_fixed])
    emissions = estimator.emission_table()["estimate"]
    return Bootstrap(
        slopes, pd.DataFrame(items, columns=emissions.index), n_replicates - len(found), (original, emissions)
    )


def _flag_heavy_tails(replicates: pd.DataFrame) -> None:
    """A slope that runs away in a few replicates stops at an arbitrary value, which then sets its error."""
    finite = replicates.loc[:, np.isfinite(replicates).all()]
    usual = (finite.quantile(0.75) - finite.quantile(0.25)) / 1.349
    names = [" ".join(label) for label in finite.columns[finite.std() > 2.5 * usual]]
    if names and len(replicates) >= 50:
        warn(Message("heavy_tails", terms=names), IdentificationWarning)
