"""Whether the items mean the same in every wave or group."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from sklm._typing import Floats, Table
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of, with_clusters
from sklm.estimator.settings import check_level
from sklm.estimator.summary import Summary, p_value, render
from sklm.exceptions import DataError, FitError, IdentificationWarning, LocalMaximumWarning, warn
from sklm.fitting.fit import Fit, fit_models
from sklm.fitting.job import Job
from sklm.fitting.shrinkage import under_priors
from sklm.fitting.workers import Workers
from sklm.inference.covariance import fixed_covariance
from sklm.inference.sandwich import meat
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.numbering import level_scales
from sklm.panel.inputs import Inputs
from sklm.scoring.multiplicity import adjusted
from sklm.selection.selector import winner_of

# A gain in log-likelihood that means another maximum.
_OTHER_MAXIMUM = 0.1
_STARTS = 8
# A difference with this share of the largest one's error is held by a tie or a boundary.
_NO_DIRECTION = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class InvarianceTest:
    """The result of `invariance_test`.

    Attributes
    ----------
    statistic, df, scaling, p_value
        The likelihood-ratio test of the same item parameters in all groups. Where the states do not explain all of a
        subject's answers, chance makes the statistic `scaling` times as large, and the p-value allows for that.
    bic_difference : float
        The BIC with the same parameters less that with each group's own. Below 0 it favours the same.
    items : DataFrame with one row per item
        The test of that item alone, while the others stay free: the same four, Holm's `p_adjusted`
        and whether it `differs`. `largest_difference` is between two groups in one state, in a chance, or in
        standard deviations for a mean. Correlated items are tested together.
    by : str
        The column of the waves or groups.
    """

    statistic: float
    df: int
    scaling: float
    p_value: float
    bic_difference: float
    items: pd.DataFrame
    by: str

    def summary(self) -> Summary:
        """The tests, as text."""
        lead = (
            f"Chi-squared {self.statistic:,.2f} on {self.df} degrees of freedom, scaled by {self.scaling:.2f} for "
            f"misfit: p {p_value(self.p_value)}. BIC is "
            f"{abs(self.bic_difference):,.1f} {'lower' if self.bic_difference < 0 else 'higher'} with the same items."
        )
        shown = self.items.round(3).astype(str).assign(**self.items.filter(like="p_").map(p_value))
        return render(f"Are the items the same at every {self.by}?", [("", lead), ("Each item", shown)])

    def __repr__(self) -> str:
        return str(self.summary())


def invariance_test(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    level: float = 0.95,
) -> InvarianceTest:
    """Test whether the item parameters are the same in every wave or group, and find the items that differ.

    It refits the model with the same parameters for all items, and then for each item in turn.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted with `Measurement(by=...)`.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`.
    level : float, default=0.95
        An item `differs` if its adjusted p-value is below 1 - `level`.

    Returns
    -------
    InvarianceTest

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["sex"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(
    ...     2, measurement=sklm.Measurement(by="sex"), transition_covariates=[], n_init=1
    ... ).fit(**data)
    >>> sklm.invariance_test(model, **data).items[["df", "differs"]]
              df  differs
    item
    ascites    2    False
    hepato     2    False
    spiders    2    False
    oedema     2    False
    jaundice   2    False
    """
    check_level(level)
    estimator = winner_of(model)
    fit = fitted_of(estimator).fit
    if fit.spec.measurement is None or (by := fit.spec.measurement.by) is None:
        raise DataError(Message("invariance_without_groups"))
    if fit.spec.constraints.emissions:
        raise DataError(Message("invariance_with_constraints"))
    if fit.spec.holds_items:
        warn(Message("ratio_of_two_steps"), IdentificationWarning)
    if fit.spec.prior_scale:
        warn(Message("ratio_not_chi_squared"), IdentificationWarning)
    inputs, blocks = Inputs.gather(X, y, groups, time, sample_weight), _blocks(fit, by.items)
    panel = with_clusters(fitted_of(estimator), panel_of(estimator, inputs), inputs)
    if not np.allclose(
        [panel.weights.sum(), panel.row_weights.sum()], [fit.statistics.n_subjects, fit.statistics.n_rows]
    ):
        raise DataError(Message("not_the_training_data"))
    with Workers(panel, estimator.n_jobs) as workers:
        (same,) = _refits(workers, estimator, [by.items], [fit], _STARTS)
        partly = _refits(workers, estimator, blocks, [fit, same], 0)
        (free,) = _refits(
            workers, estimator, [()], [fit, max([same, *partly], key=lambda own: own.run.objective)], 0
        )
        likelihood = under_priors(workers.likelihood(free.model), free.shrunken)
        bread = fixed_covariance(likelihood, free.params, free.model.free_directions(free.params))
        scores = meat(likelihood, panel, free, bread, are_counts=estimator.covariance != "sandwich")
    if (gain := free.run.log_likelihood - fit.run.log_likelihood) > _OTHER_MAXIMUM:
        warn(Message("better_maximum_by_group", gain=gain), LocalMaximumWarning)
    whole, *parts = (
        _ratio_test(free, one, _design_effects(free, names, bread.factor, scores))
        for one, names in zip([same, *partly], [by.items, *blocks], strict=True)
    )
    table = pd.DataFrame(parts, pd.Index(map(" + ".join, blocks), name="item"))
    table["p_adjusted"] = adjusted(table["p_value"].to_numpy(), "holm")
    table["differs"] = table["p_adjusted"] < 1 - level
    table["largest_difference"] = [max(_largest_difference(free, name) for name in block) for block in blocks]
    return InvarianceTest(**whole, bic_difference=same.bic - free.bic, items=table, by=by.column)


def _blocks(fit: Fit, names: Sequence[str]) -> list[tuple[str, ...]]:
    """The smallest sets of items that can be the same by themselves."""
    is_correlated = fit.spec.has_correlated_items
    together = tuple(item.name for item in fit.spec.items if is_correlated and item.answers.is_continuous)
    return list(dict.fromkeys(together if name in together else (name,) for name in names))


def _refits(
    workers: Workers,
    estimator: LMEstimator,
    choices: Sequence[Sequence[str]],
    starts: Sequence[Fit],
    n_init: int,
) -> list[Fit]:
    """A model for each choice of items that are the same in all groups."""
    spec, jobs = fitted_of(estimator).fit.spec, []
    assert spec.measurement is not None and spec.measurement.by is not None
    for same in choices:
        by = replace(
            spec.measurement.by, items=tuple(name for name in spec.measurement.by.items if name not in same)
        )
        model = Model(replace(spec, measurement=replace(spec.measurement, by=by)))
        neighbours = [(start.model, start.params) for start in starts]
        jobs.append(Job(model, n_init, float(estimator.tol), int(estimator.max_iter), 0, neighbours))
    fits = fit_models(workers, jobs)
    for failure in (own for own in fits if isinstance(own, FitError)):
        raise failure
    return [own for own in fits if isinstance(own, Fit)]


def _design_effects(fit: Fit, names: Sequence[str], factor: Floats, scores: Floats) -> Floats:
    """The eigenvalues of the sandwich over the model's covariance, for these items' differences between groups."""
    loadings = defaultdict(list)
    for family in (own for own in fit.model.families if own.group is not None):
        rows = zip(
            family.row_names(), family.row_labels(), family.grid(fit.model.positions_of(family)), strict=True
        )
        for (item, _), label, positions in rows:
            if item.name in names:
                loadings[label].append(factor[positions])
    differences = np.vstack([np.diff(own, axis=0).reshape(-1, factor.shape[1]) for own in loadings.values()])
    axes = linalg.orth(differences.T, rcond=_NO_DIRECTION)
    return np.asarray(np.linalg.eigvalsh(axes.T @ scores @ axes))


def _ratio_test(outer: Fit, inner: Fit, effects: Floats) -> dict[str, Any]:
    """With Rao and Scott's second-order correction, wherever that makes the test less sure."""
    statistic = max(2 * (outer.run.log_likelihood - inner.run.log_likelihood), 0.0)
    df = outer.model.n_parameters - inner.model.n_parameters
    p, scaling = stats.chi2.sf(statistic, df), max(float(effects.mean()), 1.0) if len(effects) else 1.0
    if scaling > 1:
        divisor = (effects**2).sum() / effects.sum()
        p = max(p, stats.chi2.sf(statistic / divisor, df * scaling / divisor))
    return {"statistic": statistic, "df": df, "scaling": scaling, "p_value": float(p)}


def _largest_difference(fit: Fit, name: str) -> float:
    column, values = [item.name for item in fit.spec.items].index(name), []
    for family in (own for own in fit.model.families if column in fit.model.columns_of(own)):
        params = fit.params[fit.model.slices[family]]
        means = (
            family.means(params)[fit.model.columns_of(family).index(column)] / level_scales(fit.model)[column]
        )
        values.append(family.level_shares(params).get(name, means))
    return float(np.ptp(values, axis=0).max())
