"""The mean or the shares of another variable in each state or class."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import stats

from sklm._numbers import weight_unit
from sklm._typing import Floats, Ints, Label, Table
from sklm.distal.assignment import Unobserved, covariance_of
from sklm.distal.bch import Correction
from sklm.distal.reading import chosen_rows, outcome_column, outcome_values
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of, with_clusters
from sklm.estimator.settings import check_choice, check_flag, check_level
from sklm.estimator.summary import Summary, number, p_value, render
from sklm.estimator.tables import wald_columns
from sklm.exceptions import DataError, IdentificationWarning, MisfitWarning, warn
from sklm.messages import Message
from sklm.panel.inputs import Inputs
from sklm.panel.tables import check_indexes
from sklm.scoring.multiplicity import adjusted
from sklm.selection.selector import winner_of

By = Literal["state", "class"]
Assignment = Literal["modal", "soft"]
AssignBy = Literal["occasion", "history"]
# Normal intervals are no guide to the mean of fewer subjects.
_FEW = 30
_NO_VARIANCE = 1e-10
# The p-value below which the correction's assumption is taken to fail.
_SURELY = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class DistalOutcomes:
    """The result of `distal_outcomes`.

    Attributes
    ----------
    table : DataFrame indexed by state or class, and for shares by level too
        `estimate`, `std_error`, `ci_low` and `ci_high`; `uncorrected`, by assignment; the estimated number `n` of
        subjects with the outcome; and for a mean, the outcome's `sd`, unless the corrected variance is negative.
    differences : DataFrame indexed by (first, second), and for shares by level too
        The second less the first, with the columns of `coef_table` and Holm's `p_adjusted`.
    statistic, df, p_value
        Wald's test that all are the same.
    p_assumption : float
        The test that the outcome goes with the answers only through the state or class, if one is possible.
    outcome, by, description : str
        What was compared.
    """

    table: pd.DataFrame
    differences: pd.DataFrame
    statistic: float
    df: int
    p_value: float
    p_assumption: float
    outcome: str
    by: str
    description: str

    @property
    def is_doubtful(self) -> bool:
        """Whether the data speak against the correction's assumption."""
        return bool(self.p_assumption < _SURELY)

    def summary(self) -> Summary:
        """The estimates and the tests, as text."""
        lead = (
            f"{self.description}\nThat all are the same: chi-squared {self.statistic:,.2f} on {self.df} degrees of "
            f"freedom, p {p_value(self.p_value)}."
        )
        if self.is_doubtful:
            lead += f"\nThe outcome goes with the answers beyond the {self.by}, so the correction is biased."
        table = self.table.map(number).assign(n=self.table["n"].map("{:,.0f}".format))
        differences = self.differences.map(number).assign(**self.differences.filter(like="p_").map(p_value))
        sections = [
            ("", lead),
            ("Corrected for misclassification", table),
            ("Second less first", differences),
        ]
        return render(f"{self.outcome} in each {self.by}", sections)

    def __repr__(self) -> str:
        return str(self.summary())


def distal_outcomes(
    model: Any,
    outcome: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    by: By = "state",
    occasion: int | None = None,
    when: Any = None,
    categorical: bool = False,
    assignment: Assignment | None = None,
    assign_by: AssignBy = "occasion",
    level: float = 0.95,
) -> DistalOutcomes:
    """The mean or the shares of another variable in each state or class, corrected for misclassification (BCH).

    The outcome has no say in the states. The errors allow for those of the model.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted.
    outcome : column of X, or array of shape (rows,)
        A subject's value may stand on any or all of the subject's rows, or be missing. One that varies within
        subjects is taken at the chosen occasion.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`.
    by : {"state", "class"}, default="state"
        What to compare.
    occasion : int, optional
        Whose state is meant: 1 is each subject's first, and -1, the default, the last with answers. Under
        `time_step`, an absent wave counts.
    when : optional
        In place of `occasion`, a value of the time, such as a wave.
    categorical : bool, default=False
        Whether numbers are codes, whose shares are wanted. Text and Categorical columns always are.
    assignment : {"modal", "soft"}, optional
        Each subject goes to the likeliest state or class, or to all in proportion. The default is the first if one
        occasion assigns, and otherwise the second, since the likeliest then depends on how often a subject was seen.
    assign_by : {"occasion", "history"}, default="occasion"
        The answers that assign a state. "history" takes all, which is more precise, and right only if the outcome
        depends on the state at no other occasion.
    level : float, default=0.95
        Of the intervals.

    Returns
    -------
    DistalOutcomes

    Examples
    --------
    >>> import sklm
    >>> survey = sklm.datasets.load_help()
    >>> model = sklm.LMEstimator(
    ...     2, group_col="id", time_col="month", time_step=6, item_cols=survey.item_cols,
    ...     initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(survey.frame)
    >>> result = sklm.distal_outcomes(model, "depression", survey.frame, when=24)
    >>> result.table[["estimate", "ci_low", "ci_high"]].round(1)
           estimate  ci_low  ci_high
    state
    0          15.1    12.9     17.2
    1          27.1    23.9     30.2
    """
    check_level(level)
    from_all_rows = by == "class" or assign_by == "history"
    assignment = assignment or ("soft" if from_all_rows else "modal")
    check_flag("categorical", categorical)
    for name, value, choices in (
        ("by", by, By),
        ("assignment", assignment, Assignment),
        ("assign_by", assign_by, AssignBy),
    ):
        check_choice(name, value, get_args(choices))
    estimator, inputs = winner_of(model), Inputs.gather(X, y, groups, time, sample_weight)
    fitted = fitted_of(estimator)
    check_indexes({"X": X, "y": y, "groups": groups, "outcome": outcome})
    if fitted.schema.has_weights and sample_weight is None:
        warn(Message("outcome_without_weights"))
    fit, column = fitted.fit, outcome_column(fitted, inputs, outcome)
    if (fit.spec.n_states if by == "state" else fit.spec.classes.n) == 1:
        raise DataError(Message("nothing_to_compare", by=by))
    if by == "class" and (occasion is not None or when is not None):
        raise ValueError(Message("occasion_of_a_class"))
    panel = with_clusters(fitted, panel_of(estimator, inputs), inputs)
    rows = chosen_rows(fitted, inputs, panel, occasion, when) if by == "state" else None
    subjects: Ints = np.arange(panel.n_subjects) if rows is None else panel.subject[rows]
    values, levels, varies = outcome_values(column, panel, subjects, rows, categorical)

    unobserved, weights = Unobserved(fit, panel, subjects, rows), panel.weights[subjects]
    posterior = unobserved.posterior(fit.params)[0]
    chances = unobserved.evidence(from_all_rows) * (weights @ posterior)
    chances /= chances.sum(axis=1, keepdims=True)
    assigned = np.eye(chances.shape[1])[chances.argmax(axis=1)] if assignment == "modal" else chances
    correction = Correction(
        weights, assigned, posterior, values, unobserved.probes(from_all_rows, assignment == "modal")
    )
    if not correction.is_possible:
        ways = {
            "is_modal": assignment == "modal",
            "is_by_occasion": not from_all_rows,
        }
        raise DataError(Message("cannot_correct", by=by, column=column.name, **ways))
    correction = correction.with_useful_probes()
    covariance = covariance_of(
        fitted,
        unobserved,
        correction.influences(),
        lambda other: replace(correction, posterior=other).estimates,
        estimator.covariance == "sandwich",
    )
    n_means = correction.means.size
    p = (
        _wald_test(correction.estimates[n_means:], covariance[n_means:, n_means:])[2]
        if correction.probes.size
        else np.nan
    )
    if p < _SURELY:
        warn(Message("outcome_goes_with_answers", column=column.name, by=by, p_value=p), MisfitWarning)
    covariance, steps = covariance[:n_means, :n_means], np.diff(np.eye(len(correction.means)), axis=0)
    contrasts = np.kron(steps, np.eye(values.shape[1]))
    _flag_doubts(correction, str(column.name), by, fitted.uncertainty is not None)
    n = f"{weights @ ~np.isnan(values[:, 0]):,.0f} subjects"
    return DistalOutcomes(
        _table(correction, covariance, by, levels, level),
        _differences(correction.means, covariance, levels, level),
        *_wald_test(contrasts @ correction.means.ravel(), contrasts @ covariance @ contrasts.T),
        p,
        str(column.name),
        by,
        f"{n}, by their {_meant(by, occasion, when)}{', with the outcome at that same occasion' if varies else ''}.",
    )


def _meant(by: By, occasion: int | None, when: Any) -> str:
    if by == "class":
        return by
    if when is not None:
        return f"state at {when}"
    if occasion is None or occasion == -1:
        return "state at their last occasion with answers"
    return f"state at occasion {occasion}" if occasion > 0 else f"state at occasion {-occasion} from the end"


def _flag_doubts(correction: Correction, name: str, by: By, has_errors: bool) -> None:
    low, high = np.nanmin(correction.values, axis=0), np.nanmax(correction.values, axis=0)
    slack = _NO_VARIANCE * (high - low)
    if ((correction.means < low - slack) | (correction.means > high + slack)).any():
        warn(Message("outcome_out_of_range", column=name, by=by), IdentificationWarning)
    if few := np.flatnonzero(correction.sizes / weight_unit(correction.weights) < _FEW).tolist():
        warn(Message("outcome_of_few", column=name, by=by, which=few, limit=_FEW), IdentificationWarning)
    if not has_errors:
        warn(Message("outcome_without_model_errors"), IdentificationWarning)


def _with_levels(
    keys: list[tuple[Label, ...]], names: list[str], levels: tuple[Label, ...] | None
) -> pd.Index:
    if levels is not None:
        keys, names = [(*key, level) for key in keys for level in levels], [*names, "level"]
    index = pd.MultiIndex.from_tuples(keys, names=names)
    return index if len(names) > 1 else index.get_level_values(0)


def _table(
    correction: Correction, covariance: Floats, by: By, levels: tuple[Label, ...] | None, level: float
) -> pd.DataFrame:
    means = correction.means
    columns = wald_columns(means.ravel(), _errors(np.diag(covariance)), level)
    table = pd.DataFrame(columns, _with_levels([(c,) for c in range(len(means))], [by], levels)).drop(
        columns=["z", "p_value"]
    )
    table["uncorrected"], table["n"] = correction.uncorrected.ravel(), correction.sizes.repeat(means.shape[1])
    if levels is not None:
        return table.assign(**table[["ci_low", "ci_high"]].clip(0, 1))
    centre = np.nanmean(correction.values)
    variances = replace(correction, values=(correction.values - centre) ** 2).means - (means - centre) ** 2
    return table.assign(sd=_errors(variances.ravel()))


def _errors(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def _differences(
    means: Floats, covariance: Floats, levels: tuple[Label, ...] | None, level: float
) -> pd.DataFrame:
    pairs, unit = list(combinations(range(len(means)), 2)), np.eye(len(means))
    contrasts = np.kron([unit[second] - unit[first] for first, second in pairs], np.eye(means.shape[1]))
    columns = wald_columns(
        contrasts @ means.ravel(), _errors(np.diag(contrasts @ covariance @ contrasts.T)), level
    )
    # The second of two shares only mirrors the first.
    n_copies = 2 if means.shape[1] == 2 else 1
    columns["p_adjusted"] = adjusted(columns["p_value"][::n_copies], "holm").repeat(n_copies)
    return pd.DataFrame(columns, _with_levels(list(pairs), ["first", "second"], levels))


def _wald_test(values: Floats, covariance: Floats) -> tuple[float, int, float]:
    """That they are all 0. Shares add up to 1, so some directions have no variance."""
    variances, axes = np.linalg.eigh(covariance)
    varies = variances > _NO_VARIANCE * variances[-1]
    statistic = float((values @ axes[:, varies]) ** 2 @ (1 / variances[varies]))
    return statistic, int(varies.sum()), float(stats.chi2.sf(statistic, varies.sum()))
