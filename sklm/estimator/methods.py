"""What a fitted estimator can do."""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from sklm._typing import Floats, Ints, Labels, Table
from sklm.estimator import applying, tables
from sklm.estimator.by_class import in_class
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.routing import PanelEstimator
from sklm.estimator.settings import check_choice, check_level, seed_from
from sklm.estimator.subjects import subject_table
from sklm.estimator.summary import Summary, summarise
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.regression import Categorical
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel

Method = Literal["posterior", "viterbi"]
Kind = Literal["smoothed", "filtered", "prior"]


def likeliest(probabilities: Floats) -> Ints:
    """Each row's likeliest state, or -1 where it has no probabilities."""
    return np.where(np.isnan(probabilities[:, 0]), -1, probabilities.argmax(axis=1))


class FittedMethods(PanelEstimator):
    """Methods that take data have the arguments of `fit`, and give one result per row, in input order."""

    def predict(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        method: Method = "posterior",
    ) -> Ints:
        """The state of each row, from 0, the best.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.
        method : {"posterior", "viterbi"}, default="posterior"
            Each row's likeliest state, or each subject's likeliest path.

        Returns
        -------
        ndarray of shape (rows,)
            -1 for a subject who lacks a covariate under `missing_covariates="drop"`.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.predict(**data)[pbc.groups == 2].tolist()
        [1, 1, 1, 1, 1, 1, 1, 1, 1]
        """
        check_choice("method", method, get_args(Method))
        if method == "posterior":
            return likeliest(self.predict_proba(X, y, groups=groups, time=time))
        fit, panel = fitted_of(self).fit, panel_of(self, Inputs.gather(X, y, groups, time), "rows")
        return panel.in_input_order(decoding.viterbi(fit.model, fit.params, panel), -1)

    def predict_proba(
        self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None, kind: Kind = "smoothed"
    ) -> Floats:
        """The probability of each state.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.
        kind : {"smoothed", "filtered", "prior"}, default="smoothed"
            Given all the subject's rows, given the rows so far, or given the covariates alone. "filtered"
            knows of an exit that follows the row, so use `transform` for features in a prediction.

        Returns
        -------
        ndarray of shape (rows, n_states)

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.predict_proba(**data)[2:5].round(2)
        array([[0.21, 0.79],
               [0.15, 0.85],
               [0.1 , 0.9 ]])
        """
        check_choice("kind", kind, get_args(Kind))
        fit, panel = (
            fitted_of(self).fit,
            panel_of(self, Inputs.gather(X, y, groups, time), "design" if kind == "prior" else "rows"),
        )
        if kind == "smoothed":
            return panel.in_input_order(decoding.smoothed(fit.model, fit.params, panel))
        return panel.in_input_order(decoding.filtered(fit.model, fit.params, panel)[0])

    def transform(self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None) -> Floats:
        """The probability of each state as features, from no later row and no later exit.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.

        Returns
        -------
        ndarray of shape (rows, n_states)
            `set_output` gives a table with the columns `state_0`, `state_1`, ...

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.transform(**data)[2:5].round(2)
        array([[0.53, 0.47],
               [0.5 , 0.5 ],
               [0.47, 0.53]])
        """
        fit, panel = fitted_of(self).fit, panel_of(self, Inputs.gather(X, y, groups, time), "features")
        return panel.in_input_order(decoding.at_the_time(fit.model, fit.params, panel))

    def get_feature_names_out(self, input_features: Any = None) -> Labels:
        """The names of the columns of `transform`.

        Parameters
        ----------
        input_features : optional
            Ignored.

        Returns
        -------
        ndarray of str

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.get_feature_names_out().tolist()
        ['state_0', 'state_1']
        """
        return np.array(
            [f"state_{state}" for state in range(fitted_of(self).fit.spec.n_states)], dtype=object
        )

    def score_samples(self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None) -> Floats:
        """The log-probability of each row, given the subject's earlier rows. These sum to the log-likelihood.

        With random effects it is taken at each facility's estimated effect, so its sum is not the
        marginal `log_likelihood_`.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> print(model.score_samples(**data).sum().round(1), round(model.log_likelihood_, 1))
        -4428.6 -4428.6
        """
        fit, panel = fitted_of(self).fit, panel_of(self, Inputs.gather(X, y, groups, time), "rows")
        # An absent wave's share, that of staying, goes to the row that it leads to.
        totals = np.bincount(
            panel.source, decoding.filtered(fit.model, fit.params, panel)[1], panel.n_input_rows
        )
        return totals + panel.in_input_order(np.zeros(panel.n_rows))

    def score(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> float:
        """The mean of `score_samples`.

        Parameters
        ----------
        X, y, groups, time, sample_weight
            As for `fit`.

        Returns
        -------
        float
            Higher is better.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> round(model.score(**data), 2)
        -2.28
        """
        fit, panel = (
            fitted_of(self).fit,
            panel_of(self, Inputs.gather(X, y, groups, time, sample_weight), "rows"),
        )
        conditional = replace(fitted_of(self), fit=replace(fit, random=None))
        return applying.log_likelihood(conditional, panel) / float(panel.weights @ panel.given_lengths)

    def bic(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> float:
        """The Bayesian information criterion on these data, with n = subjects.

        Parameters
        ----------
        X, y, groups, time, sample_weight
            As for `fit`.

        Returns
        -------
        float
            Lower is better.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> round(model.bic(**data), 1)
        8949.2
        """
        panel = panel_of(self, Inputs.gather(X, y, groups, time, sample_weight))
        return self._criterion(panel, float(np.log(panel.weights.sum())))

    def aic(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> float:
        """Akaike's information criterion on these data.

        Parameters
        ----------
        X, y, groups, time, sample_weight
            As for `fit`.

        Returns
        -------
        float
            Lower is better.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> round(model.aic(**data), 1)
        8889.3
        """
        return self._criterion(panel_of(self, Inputs.gather(X, y, groups, time, sample_weight)), 2.0)

    def _criterion(self, panel: Panel, price: float) -> float:
        if fitted_of(self).fit.spec.assessors is not None:
            raise DataError(Message("not_with_assessors", name="A criterion on given data"))
        return price * fitted_of(self).fit.model.n_parameters - 2 * applying.log_likelihood(
            fitted_of(self), panel
        )

    def class_probabilities(
        self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None
    ) -> pd.DataFrame:
        """The probability of each class, given all the subject's rows.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.

        Returns
        -------
        DataFrame with one row per subject
            The columns are `class_0`, `class_1`, ...
            Those who lack a covariate under `missing_covariates="drop"` are left out.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": None, "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, classes=sklm.Classes(2, stayers=True), n_init=1).fit(**data)
        >>> model.class_probabilities(**data).head(3).round(2)
                 class_0  class_1
        subject
        1           1.00     0.00
        2           1.00     0.00
        3           0.61     0.39
        """
        if fitted_of(self).fit.spec.classes.n == 1:
            raise DataError(Message("model_without_classes"))
        return subject_table(
            fitted_of(self), panel_of(self, Inputs.gather(X, y, groups, time), "rows")
        ).filter(like="class_")

    def random_intercepts(
        self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None
    ) -> pd.DataFrame:
        """The mean and the standard deviation of each subject's random intercept, given all the subject's rows.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.

        Returns
        -------
        DataFrame with one row per subject
            The columns are `intercept` and `intercept_sd`.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": None, "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> measurement = sklm.Measurement(random_intercept=True)
        >>> model = sklm.LMEstimator(2, measurement=measurement, n_init=1).fit(**data)
        >>> model.random_intercepts(**data).head(3).round(1)
                 intercept  intercept_sd
        subject
        1              1.4           0.7
        2              0.4           0.2
        3             -1.1           0.4
        """
        if not fitted_of(self).fit.spec.has_random_intercept:
            raise DataError(Message("model_without_intercept"))
        return subject_table(
            fitted_of(self), panel_of(self, Inputs.gather(X, y, groups, time), "rows")
        ).filter(like="intercept")

    def initial_probabilities(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        latent_class: int | None = None,
    ) -> Floats:
        """The chance of starting in each state, at each row's covariates.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.
        latent_class : int, optional
            With classes, whose chances. By default, their mean over the classes.

        Returns
        -------
        ndarray of shape (rows, n_states)
            NaN where a covariate is missing.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.initial_probabilities(**data)[0].round(2)
        array([0.53, 0.47])
        """
        fitted, inputs = fitted_of(self), Inputs.gather(X, y, groups, time)
        if latent_class is not None:
            fitted = fitted_of(in_class(self, latent_class, "initial_probabilities"))
        return applying.initial_probabilities(fitted, inputs)

    def transition_matrices(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        latent_class: int | None = None,
    ) -> Floats:
        """The chances of the move into each row, from its covariates.

        In continuous time it is the matrix since the row before, and what its rows lack of 1 is the chance of an exit.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.
        latent_class : int, optional
            Whose moves. A model with classes needs it.

        Returns
        -------
        ndarray of shape (rows, from, to)
            NaN where a covariate is missing, and for the moves from a state after which nobody was seen again.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.transition_matrices(**data)[1].round(2)
        array([[0.94, 0.06],
               [0.01, 0.99]])
        """
        fitted, inputs = (
            fitted_of(in_class(self, latent_class, "transition_matrices")),
            Inputs.gather(X, y, groups, time),
        )
        moves = fitted.fit.model.transitions
        if not isinstance(moves, Categorical):
            return applying.interval_chances(fitted, panel_of(self, inputs, "design"), True)[
                :, :, : moves.n_states
            ]
        matrices = applying.row_probabilities(fitted, moves, inputs)
        matrices[:, fitted.fit.unseen_origins] = np.nan
        return matrices

    def exit_probabilities(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        latent_class: int | None = None,
    ) -> Floats:
        """The chance of leaving after each row.

        In continuous time it is that of leaving before the subject's next row, and NaN on the last.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.
        latent_class : int, optional
            Whose chances. A model with classes needs it in continuous time, where they depend on the moves.

        Returns
        -------
        ndarray of shape (rows, n_states, reasons)
            In the order of `exit_reasons_`.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc(follow_up=True)
        >>> model = sklm.LMEstimator(
        ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
        ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
        ... ).fit(pbc.frame)
        >>> model.exit_probabilities(pbc.frame)[0].round(3)
        array([[0.003],
               [0.081]])
        """
        fitted, inputs = fitted_of(self), Inputs.gather(X, y, groups, time)
        exits = fitted.fit.model.exits
        if exits is None:
            raise ValueError(Message("model_without_exits"))
        if not isinstance(exits, Categorical):
            fitted = fitted_of(in_class(self, latent_class, "exit_probabilities"))
            return applying.interval_chances(fitted, panel_of(self, inputs, "design"), False)[
                :, :, exits.n_states :
            ]
        return applying.row_probabilities(fitted, exits, inputs)[:, :, 1:]

    def sample(
        self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None, random_state: Any = None
    ) -> tuple[Table, Ints]:
        """Draw items and states for these rows. Any answers given are ignored.

        Parameters
        ----------
        X, y, groups, time
            As for `fit`.
        random_state : int, Generator, RandomState or None
            None uses the estimator's own.

        Returns
        -------
        items : DataFrame or ndarray of shape (rows, items)
            In the labels seen in `fit`. With `exit_col` it has that column too, and rows after a
            subject's exit are missing. In continuous time an exit may fall anywhere up to the subject's end as
            given, and its time is in `end_col`, or else in "end".
        states : ndarray of shape (rows,)
            -1 after an exit.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> items, states = model.sample(**data, random_state=0)
        >>> items.shape, states.shape
        ((1945, 5), (1945,))
        """
        inputs = Inputs.gather(X, y, groups, time)
        fitted, panel = fitted_of(self), panel_of(self, inputs, "design")
        seed = seed_from(self.random_state if random_state is None else random_state)
        return applying.draw_rows(fitted, panel, inputs, applying.index_of(X, y, groups), seed)

    def coef_table(self, per_level: str | bool | None = None, level: float = 0.95) -> pd.DataFrame:
        """The regression coefficients in the covariates' own units.

        A level's effect is against the first level whose effect is finite. An infinite effect is shown
        as ±inf, and a parameter that is not identified has no standard error.

        Parameters
        ----------
        per_level : str or bool, optional
            A categorical covariate (True: the largest) to show as the paper does, with one effect for
            each level and no intercept.
        level : float, default=0.95
            Of the intervals.

        Returns
        -------
        DataFrame indexed by (block, term)
            `estimate`, `std_error`, `z`, `p_value`, `ci_low` and `ci_high`.
            With constraints on the coefficients, `constraint` says whether each is "free", "tied" or "fixed".

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.coef_table().loc["0->1", ["estimate", "std_error"]].round(3)
                   estimate  std_error
        term
        intercept    -2.440      0.783
        age          -0.005      0.016
        """
        check_level(level)
        return tables.coefficient_table(fitted_of(self), per_level, level)

    def emission_table(self) -> pd.DataFrame:
        """`emissions_` with standard errors.

        Returns
        -------
        DataFrame indexed by (item, state)
            `estimate`, `std_error` and `constraint`. That is "free", "tied" (equal to a neighbouring state's, with the
            error of their common value), "boundary" (at the end of its range) or "fixed" (by `constraints`). The
            last two have no error.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> model.emission_table().loc["jaundice"].round(2)
               estimate  std_error constraint
        state
        0          0.01       0.01       free
        1          0.83       0.02       free
        """
        return tables.emission_table(fitted_of(self))

    def summary(self) -> Summary:
        """The fit, the states, the coefficients and every warning.

        Returns
        -------
        Summary
            Text, which a notebook shows as tables.

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
        >>> print(str(model.summary()).splitlines()[0])
        Latent Markov model: 2 states, M1 transitions
        """
        return summarise(self)
