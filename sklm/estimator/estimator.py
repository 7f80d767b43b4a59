"""The latent Markov estimator."""

import sys
from copy import copy
from dataclasses import replace
from typing import Any, Literal, Self

from sklm._typing import Table
from sklm.estimator.attributes import install
from sklm.estimator.classes import Classes
from sklm.estimator.clock import ContinuousTime
from sklm.estimator.constraints import Constraints
from sklm.estimator.init import own_start
from sklm.estimator.measurement import Measurement
from sklm.estimator.methods import FittedMethods
from sklm.estimator.options import Options
from sklm.estimator.settings import OPTIONS, check_settings, seed_from
from sklm.estimator.training import Training
from sklm.exceptions import FitError, collect_notes
from sklm.fitting.fit import fit_models
from sklm.fitting.workers import Workers
from sklm.inference.uncertainty import CovarianceKind
from sklm.model.initial import InitialKind
from sklm.panel.inputs import Inputs, MissingCovariates


class LMEstimator(FittedMethods):
    """A latent Markov model for panel data (Bartolucci, Lupparelli and Montanari 2009).

    The data are a long table with one row for each subject and occasion. Either X holds the covariates
    and y the items, with `groups=` and `time=`, or X holds everything and `group_col`, `time_col` and
    `item_cols` name the columns. Columns are given by name or position.

    Parameters
    ----------
    n_states : int, default=2
        The number of hidden states. State 0 is the best.
    transitions : {"M1", "M2", "parallel", "full"} or (n_states, n_states) boolean mask, default="M1"
        "M1" allows moves to neighbouring states, each with its own coefficients. "M2" has one set
        for all improvements and one for all worsenings. "parallel" shares the slopes but gives
        each move its own intercept. "full" and a mask allow other moves, each with its own coefficients.
    initial : {"ordinal", "multinomial"}, default="ordinal"
        Cumulative logits with one set of slopes, or a logit for each state against state 0.
    monotone : bool, default=True
        Whether items must worsen with the state. Nominal items never have to. False also says that known states
        are kinds, with no better or worse, unless ordered items give them an order.
    higher_is_better : bool or list, default=False
        True, or the items in which a higher answer is better. State 0 stays the best, and results stay in the
        items' own units and labels.
    item_types : str or dict, default="binary"
        "binary", "ordinal", "nominal", "gaussian", "poisson" or "negative_binomial". Items that a dict omits are
        binary.
    initial_covariates, transition_covariates : list, optional
        None takes every other column of X, less those wholly missing or constant on the rows that the
        part uses. The move into a row uses that row's covariates, or in continuous time those of the row
        before. "a:b" is an interaction.
    categorical : list, optional
        Numeric columns to treat as categories. Text and Categorical columns always are.
    group_col, time_col, item_cols : optional
        Take the subject, the time and the items from these columns of X. Where each facility numbers its own
        subjects, `group_col` lists both columns.
    state_col : optional
        A column with the state where it is known, as 0 to k - 1 or an ordered Categorical, and missing elsewhere.
        Without items this is an observed Markov model. If every first state is known, the likelihood is
        conditional on it.
    constraints : Constraints, optional
        Values to hold fixed, and coefficients to hold equal.
    clock : ContinuousTime, optional
        With it the chain moves at any moment, an exit has its exact time, and coefficients are log rate ratios.
        None moves the chain once for each occasion.
    measurement : Measurement, optional
        Covariates on the items, item parameters by wave or group, correlated measurements, assessors' habits, a random
        intercept for each subject, and the fit in two steps.
    classes : Classes, optional
        Classes of subjects with their own chains, such as movers and stayers.
    time_step : float, optional
        The chain moves once per this much time (days, for dates), so that an absent wave counts as a row without
        answers. None moves it once per row.
    missing_covariates : {"error", "drop", "fill"}, default="error"
        "drop" leaves out subjects who lack a covariate where it is used. "fill" takes the subject's own nearest
        value, and otherwise a level or an indicator for missing.
    random_effects : optional
        A facility column, to get jointly normal effects in every part in place of dummies.
    exit_col : optional
        A column with the reason for leaving on a subject's last row, and 0 or nothing elsewhere. If that row has
        no answers, the exit follows the row before.
    exit_covariates : list, optional
        None takes the initial and transition covariates, less those missing on every first row.
    prior_scale : float, optional
        The standard deviation of a normal prior on each standardised slope and each level's effect.
    covariance : {"observed", "sandwich", None}, default="observed"
        How standard errors are found. "sandwich" treats weights as sampling weights, and scales them to a
        mean of 1.
    cluster_col : optional
        Clusters of subjects for the sandwich.
    n_init : int or "auto", default="auto"
        Starts. The first is deterministic. "auto" draws up to 24, or up to 60 on a small panel without a random
        intercept, and stops once they agree on one maximum. A number draws them all.
    init : fitted model, dict, Series or DataFrame, optional
        One more start: a model with as many states, values by the names of `coef_table()` and `emission_table()`,
        or a table like `emissions_`. It is always run to convergence.
    max_iter : int, default=2000
        The most iterations of one start.
    tol : float, default=1e-11
        EM stops when a step would add less than this to the log-likelihood per row.
    n_jobs, random_state, verbose
        As in scikit-learn. The result does not depend on `n_jobs`.

    Attributes
    ----------
    emissions_ : DataFrame with one row per state
        A binary item's probability of 1, a Poisson item's rate, `item[level]` probabilities, or
        `item[mean]` and `item[sd]` or `item[dispersion]`.
    log_likelihood_, bic_, sabic_, aic_, icl_ : float
        Without any prior, and marginal over any random effects.
    r2_, classification_index_ : float
        The gain over independent answers, and how surely rows are classified, from 0 to 1. The second is NaN for one
        state.
    entropy_ : float
        As Mplus gives it for the whole model: 1 if every subject's path and class are certain, and 0 if the data say
        nothing of them.
    classification_table_, class_classification_table_ : DataFrame or None
        The mean probability of each state among the rows, or of each class among the subjects, by the likeliest.
    class_shares_, class_initial_, class_transition_, class_rates_ : Series, DataFrame or None
        With `classes`: their sizes, and each one's `average_initial_`, `transition_shares_` and `average_rates_`.
    loadings_ : Series or None
        How far one standard deviation of the random intercept shifts each item: in logits, or in its own units.
    n_parameters_, n_subjects_ : int
        Subjects are counted with their weights, less those who add nothing to the likelihood.
    initial_covariates_, transition_covariates_, exit_covariates_, item_covariates_, class_covariates_ : list
        The covariates that each part used.
    exit_reasons_ : list
        The values of `exit_col` that mean leaving.
    state_shares_, average_initial_ : Series
        The share of all rows in each state, and the initial probabilities averaged over subjects.
    transition_shares_, exit_shares_ : DataFrame or None
        Of those in each state, the shares expected to make each move, if they stay, and to leave for each reason.
        In continuous time, they are those of `average_rates_` over `usual_gap_`.
    average_transition_, average_exit_ : DataFrame or None
        The same if everyone, with their own covariates, were in that state. They differ only with covariates,
        in discrete time. A model saved without the shares has these in their place.
    average_rates_ : DataFrame or None
        In continuous time, the rate of each move and exit, averaged over the time spent in the state.
    usual_gap_ : float or None
        In continuous time, the median interval between visits, in the clock's unit.
    random_covariance_, random_effects_ : DataFrame or None
        The covariance of the random effects, and each facility's posterior means.
    converged_ : bool
        Whether the best start met `tol`.
    n_iter_ : int
        Its iterations.
    history_ : ndarray
        The log-likelihood, with any prior, after each iteration of the best start.
    starts_ : DataFrame
        What each start reached.
    n_found_ : int or None
        How many of them reached the best maximum, if the model can have several.
    notes_ : list of str
        Every warning, and remarks that are no cause for one. Each also has a `kind` and `facts`.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, random_state=0).fit(**data)
    >>> model.emissions_.round(2)
           ascites  hepato  spiders  oedema  jaundice
    state
    0          0.0    0.30     0.12    0.14      0.01
    1          0.2    0.73     0.54    0.44      0.83
    >>> model.transition_shares_.round(2)
    to       0     1
    from
    0     0.93  0.07
    1     0.00  1.00
    """

    def __init__(
        self,
        n_states: int = 2,
        *,
        transitions: Any = "M1",
        initial: InitialKind = "ordinal",
        monotone: bool = True,
        item_types: Any = "binary",
        initial_covariates: Any = None,
        transition_covariates: Any = None,
        categorical: Any = None,
        group_col: Any = None,
        time_col: Any = None,
        item_cols: Any = None,
        random_effects: Any = None,
        exit_col: Any = None,
        exit_covariates: Any = None,
        prior_scale: float | None = None,
        covariance: CovarianceKind | None = "observed",
        cluster_col: Any = None,
        higher_is_better: Any = False,
        time_step: float | None = None,
        missing_covariates: MissingCovariates = "error",
        state_col: Any = None,
        constraints: Constraints | None = None,
        clock: ContinuousTime | None = None,
        measurement: Measurement | None = None,
        classes: Classes | None = None,
        init: Any = None,
        n_init: int | Literal["auto"] = "auto",
        max_iter: int = 2000,
        tol: float = 1e-11,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.n_states = n_states
        self.transitions = transitions
        self.initial = initial
        self.monotone = monotone
        self.item_types = item_types
        self.initial_covariates = initial_covariates
        self.transition_covariates = transition_covariates
        self.categorical = categorical
        self.group_col = group_col
        self.time_col = time_col
        self.item_cols = item_cols
        self.random_effects = random_effects
        self.exit_col = exit_col
        self.exit_covariates = exit_covariates
        self.prior_scale = prior_scale
        self.covariance = covariance
        self.cluster_col = cluster_col
        self.higher_is_better = higher_is_better
        self.time_step = time_step
        self.missing_covariates = missing_covariates
        self.state_col = state_col
        self.constraints = constraints
        self.clock = clock
        self.measurement = measurement
        self.classes = classes
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """As in scikit-learn, except that a model in `init` is a value, whose own parameters are not listed.

        Parameters
        ----------
        deep : bool, default=True
            Whether to list nested parameters, such as `clock__unit`.

        Returns
        -------
        dict

        Examples
        --------
        >>> import sklm
        >>> sklm.LMEstimator(3).get_params()["n_states"]
        3
        """
        params: dict[str, Any] = super().get_params(deep=False)
        for name in OPTIONS if deep else ():
            if isinstance(options := params[name], Options):
                params |= {f"{name}__{field}": value for field, value in options.get_params().items()}
        return params

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A nested parameter, such as `constraints__fixed`, makes its object if that is None.

        Parameters
        ----------
        **params
            The new values, by name.

        Returns
        -------
        self

        Examples
        --------
        >>> import sklm
        >>> sklm.LMEstimator().set_params(classes__n=3).classes
        Classes(n=3)
        """
        for name, kind in OPTIONS.items():
            if any(key.startswith(f"{name}__") for key in params):
                given = params.get(name, getattr(self, name))
                params[name] = kind() if given is None else copy(given)
        super().set_params(**params)
        return self

    def __sklearn_clone__(self) -> Self:
        """A model in `init` stays fitted."""
        bare = copy(self)
        bare.init = None
        twin: Self = FittedMethods.__sklearn_clone__(bare)
        twin.init = self.init
        return twin

    def fit(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> Self:
        """Estimate the model by maximum likelihood.

        Parameters
        ----------
        X : array or table of shape (rows, columns), or None
            The covariates, and any columns named in the constructor. NumPy, pandas or Polars.
        y : array or table of shape (rows, items), optional
            The answers, unless `item_cols` is set. Any may be missing.
        groups : array of shape (rows,), optional
            Each row's subject, unless `group_col` is set.
        time : array of shape (rows,), optional
            Orders a subject's rows. Without it and `time_col`, they are taken as they appear.
        sample_weight : array of shape (rows,), optional
            How many subjects each one stands for. Constant within a subject.

        Returns
        -------
        self
            With the attributes that end in an underscore.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> round(sklm.LMEstimator(2, random_state=0).fit(**data).log_likelihood_, 1)
        -4428.6
        """
        check_settings(self)
        say = (lambda stage: print(f"sklm: {stage}", file=sys.stderr)) if self.verbose else None
        with collect_notes() as notes:
            training = Training.read(self, Inputs.gather(X, y, groups, time, sample_weight))
            job = training.job(self, training.specification(self), seed_from(self.random_state))
            job = replace(job, init=own_start(self.init, job.model))
            with Workers(training.panel, self.n_jobs) as workers:
                (fit,) = fit_models(workers, [job], say)
                if isinstance(fit, FitError):
                    raise fit
                if say is not None:
                    say(
                        f"log-likelihood {fit.run.log_likelihood:.3f} after {len(fit.run.history)} iterations"
                    )
                return install(self, training.finish(self, workers, fit, notes))
