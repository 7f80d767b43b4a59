"""The bootstrap test of k states against k + 1."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone
from tqdm.auto import tqdm

from sklm._typing import Floats, Table
from sklm.estimator.fitted import fitted_of
from sklm.estimator.settings import check_count, check_settings, seed_from
from sklm.estimator.training import Training
from sklm.exceptions import DataError, FitError
from sklm.fitting.workers import Workers
from sklm.inference.replicates import fit_pair, likelihood_ratio
from sklm.messages import Message, Setting
from sklm.panel.inputs import Inputs
from sklm.resampling.replicates import flag_failures, replicates_of, training_panel
from sklm.selection.selector import winner_of


@dataclass(frozen=True, eq=False)
class BootstrapTest:
    """The result of `bootstrap_lrt`.

    Attributes
    ----------
    n_states : int
        The k that was tested against k + 1.
    statistic, p_value : float
        Twice the gain in log-likelihood, and the share of all panels, real and simulated, with at least as much.
    n_failed : int
        Replicates that could not be fitted, and are left out.
    replicates : ndarray
        The simulated statistics.
    """

    n_states: int
    statistic: float
    p_value: float
    n_failed: int
    replicates: Floats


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
    of each state, so that the real one has no advantage.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted, without exits, a mask, constraints or known states.
    X, y, groups, time, sample_weight
        The data given to `fit`.
    n_replicates : int, default=99
        How many panels to simulate.
    n_init : int, default=6
        Starts for each model on each panel.
    n_jobs, random_state, verbose
        As in scikit-learn.

    Returns
    -------
    BootstrapTest
        A small `p_value` speaks for more states. It is at least 1 / (1 + n_replicates).

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> model = sklm.LMEstimator(1).fit(None, pbc.y, groups=pbc.groups)
    >>> sklm.bootstrap_lrt(model, None, pbc.y, groups=pbc.groups, n_replicates=9, random_state=0).p_value
    0.1
    """
    check_count("n_replicates", n_replicates, 2)
    check_count("n_init", n_init, 1)
    estimator, inputs = winner_of(model), Inputs.gather(X, y, groups, time, sample_weight)
    fit, seed = fitted_of(estimator).fit, seed_from(random_state)
    if not isinstance(estimator.transitions, str):
        raise DataError(Message("mask_cannot_grow"))
    if fit.spec.constraints or fit.spec.has_known_states:
        raise DataError(
            Message(
                "states_are_named", setting=Setting("constraints" if fit.spec.constraints else "state_col")
            )
        )
    training_panel(estimator, inputs)
    bigger = clone(estimator).set_params(n_states=fit.spec.n_states + 1)
    check_settings(bigger)
    training = Training.read(bigger, inputs)
    smaller, larger = (
        replace(training.job(bigger, training.specification(e), seed), n_init=n_init, is_automatic=False)
        for e in (estimator, bigger)
    )
    tasks = [
        (task, larger)
        for task in replicates_of(estimator, training.panel, smaller, "parametric", n_replicates)
    ]
    with Workers(training.panel, n_jobs) as workers:
        fits = fit_pair(workers, replace(smaller, neighbours=[(fit.model, fit.params)]), larger)
        if fits is None:
            raise FitError(Message("larger_model_failed", n=bigger.n_states))
        results = workers.map(likelihood_ratio, tasks, own_panels=True)
        ratios = np.array(list(tqdm(results, "Replicates", n_replicates, disable=not verbose)))
    ratios = ratios[~np.isnan(ratios)]
    flag_failures(n_replicates, len(ratios))
    statistic = max(2 * (fits[1].run.log_likelihood - fits[0].run.log_likelihood), 0.0)
    p_value = (1 + int((ratios >= statistic - 1e-6).sum())) / (1 + len(ratios))
    return BootstrapTest(fit.spec.n_states, statistic, p_value, n_replicates - len(ratios), ratios)
