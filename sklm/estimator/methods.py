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
        method : {"posterior", "viterbi"}
            Each row's likeliest state, the mode of (4.5), or each subject's likeliest path.

        Returns
        -------
        ndarray of shape (rows,)
            -1 for a subject who lacks a covariate under `missing_covariates="drop"`.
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
        kind : {"smoothed", "filtered", "prior"}
            Given all the subject's rows, given the rows so far, or given the covariates alone. "filtered"
            knows of an exit that follows the row, so use `transform` for features in a prediction.

        Returns
        -------
        ndarray of shape (rows, n_states)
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

        Returns
        -------
        ndarray of shape (rows, n_states)
            `set_output` gives a table with the columns `state_0`, `state_1`, ...
        """
        fit, panel = fitted_of(self).fit, panel_of(self, Inputs.gather(X, y, groups, time), "features")
        return panel.in_input_order(decoding.at_the_time(fit.model, fit.params, panel))

    def get_feature_names_out(self, input_features: Any = None) -> Labels:
        """The names of the columns of `transform`. They do not depend on `input_features`."""
        return np.array(
            [f"state_{state}" for state in range(fitted_of(self).fit.spec.n_states)], dtype=object
        )

    def score_samples(self, X: Table, y: Table = None, *, groups: Table = None, time: Table = None) -> Floats:
        """log p(row | the subject's earlier rows), of shape (rows,). It sums to the log-likelihood.

        With random effects it is taken at each facility's estimated effect, so its sum is not the
        marginal `log_likelihood_`.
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
        """The mean of `score_samples`."""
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
        """The Bayesian information criterion (4.4) on these data, with n = subjects."""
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
        """Akaike's information criterion on these data."""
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

        Returns
        -------
        DataFrame with one row per subject, and the columns `class_0`, `class_1`, ...
            Those who lack a covariate under `missing_covariates="drop"` are left out.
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

        Returns
        -------
        DataFrame with one row per subject, and the columns `intercept` and `intercept_sd`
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
        """Equation (3.2) at each row's covariates, (rows, n_states); NaN where one is missing.

        With classes, they are those of the `latent_class`, or by default the mean over the classes.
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
        """The move into each row, from its covariates: (rows, from, to); NaN where one is missing.

        So are the moves from a state after which nobody was seen again. In continuous time it is the matrix since
        the row before, and what its rows lack of 1 is the chance of an exit. A model with classes needs `latent_class`.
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
        """The chance of leaving after each row: (rows, state, reason), in the order of `exit_reasons_`.

        In continuous time it is that of leaving before the subject's next row, and NaN on the last. That depends
        on the moves, so a model with classes then needs `latent_class`.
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
        """
        inputs = Inputs.gather(X, y, groups, time)
        fitted, panel = fitted_of(self), panel_of(self, inputs, "design")
        seed = seed_from(self.random_state if random_state is None else random_state)
        return applying.draw_rows(fitted, panel, inputs, applying.index_of(X, y, groups), seed)

    def coef_table(self, per_level: str | bool | None = None, level: float = 0.95) -> pd.DataFrame:
        """The regression coefficients in the covariates' own units: Tables 6 and 7.

        A level's effect is against the first level whose effect is finite. An infinite effect is shown
        as ±inf, and a parameter that is not identified has no standard error.

        Parameters
        ----------
        per_level : str or bool, optional
            A categorical covariate (True: the largest) to show as the paper does, with one effect for
            each level and no intercept.
        level : float
            Of the intervals.

        Returns
        -------
        DataFrame indexed by (block, term), with columns estimate, std_error, z, p_value, ci_low, ci_high.
            With constraints on the coefficients, `constraint` says whether each is "free", "tied" or "fixed".
        """
        check_level(level)
        return tables.coefficient_table(fitted_of(self), per_level, level)

    def emission_table(self) -> pd.DataFrame:
        """`emissions_` with standard errors, indexed by (item, state).

        `constraint` is "free", "tied" (equal to a neighbouring state's, with the error of their common
        value), "boundary" (at the end of its range) or "fixed" (by `constraints`). The last two have no error.
        """
        return tables.emission_table(fitted_of(self))

    def summary(self) -> Summary:
        """The fit, the states, the coefficients and every warning, as text that a notebook shows as tables."""
        return summarise(self)
