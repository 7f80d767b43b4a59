"""Checks of a model's fit."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from sklm._typing import Floats, Ints, Table
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.summary import Summary, render
from sklm.exceptions import DataError
from sklm.fitting.fit import Fit
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.evidence import counted
from sklm.model.measurement.rows import OnRows, on_rows
from sklm.model.quadrature import ONE_NODE
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel
from sklm.selection.selector import winner_of

# Where the answers depend on more than the state, no more rows than this are checked.
_MOST_ROWS, _MOST_ROWS_WITH_NODES = 200_000, 40_000


@dataclass(frozen=True, eq=False, repr=False)
class FitCheck:
    """The result of `check_fit`. Its z values take no account of estimation, which makes them cautious.

    Attributes
    ----------
    by_occasion : DataFrame indexed by (item, occasion)
        `n` answers, their `observed` share (or mean), the one `expected` from the covariates alone, and
        `z`. Occasions count from 1. Drift suggests a trend or selective dropout that the model lacks.
    item_pairs : DataFrame indexed by (first, second), largest departure first
        The `correlation` between two items that is left within states, with `z` and `p_value`. It should
        be near zero; if not, more states or one item fewer may help.
    """

    by_occasion: pd.DataFrame
    item_pairs: pd.DataFrame

    def summary(self) -> Summary:
        """The largest departures."""
        worst = self.by_occasion.sort_values("z", key=np.abs, ascending=False).head(8)
        sections = [("Answers by occasion: largest departures", worst.round(3).astype(str))]
        if len(self.item_pairs):
            sections.append(
                ("Association left within states: largest", self.item_pairs.head(8).round(3).astype(str))
            )
        return render("Check of fit", sections)

    def __repr__(self) -> str:
        return str(self.summary())


@dataclass(frozen=True, eq=False)
class _Measure:
    """A number made of one item's answer, for each pattern, with its (patterns or 1, states) means and variances."""

    item: str
    name: str
    values: Floats
    means: Floats
    variances: Floats


def check_fit(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
) -> FitCheck:
    """Compare the answers with what the model expects, over occasions and between pairs of items.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted, with items.
    X, y, groups, time, sample_weight
        As for `LMEstimator.fit`.

    Returns
    -------
    FitCheck

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.check_fit(model, **data).item_pairs[["correlation", "z"]].head(2).round(2)
                     correlation      z
    first   second
    ascites oedema          0.33  12.26
    hepato  spiders         0.10   4.26
    """
    estimator = winner_of(model)
    fit, panel = (
        fitted_of(estimator).fit,
        panel_of(estimator, Inputs.gather(X, y, groups, time, sample_weight)),
    )
    if not fit.spec.items:
        raise DataError(Message("model_without_items"))
    if fit.model.answers is not None:
        panel = _by_row(panel, _MOST_ROWS_WITH_NODES if fit.spec.has_random_intercept else _MOST_ROWS)
    prior = decoding.filtered(
        fit.model, fit.params, panel.without_answers(fit.spec.first_states is not None)
    )[0]
    moments = _moments(fit, panel, *_prior_intercepts(fit, panel))
    measures, rows = (
        _measures(fit, panel, moments, use_order=False),
        (panel.pattern, panel.occasion, panel.row_weights),
    )
    shares = {measure.name: _by_occasion(measure, prior, *rows) for measure in measures}
    if fit.spec.has_random_intercept:
        # Under the model, a draw from its posterior is as good as the intercept itself.
        drawn, posterior = decoding.given_an_intercept(fit.model, fit.params, panel, np.random.default_rng(0))
        moments = _moments(fit, panel, drawn[:, None], np.ones(1))
    else:
        posterior = decoding.smoothed(fit.model, fit.params, panel)
    counts = counted(
        posterior * panel.row_weights[:, None], panel.pattern.astype(np.uint32), len(panel.patterns)
    )
    pairs = _pairs(_measures(fit, panel, moments, use_order=True), counts)
    if fit.spec.has_correlated_items:
        correlated = {item.name for item in fit.spec.items if item.answers.is_continuous}
        pairs = pairs[np.array([not correlated.issuperset(pair) for pair in pairs.index], dtype=bool)]
    return FitCheck(pd.concat(shares, names=["item", "occasion"]), pairs)


def _by_row(panel: Panel, most_rows: int) -> Panel:
    """A sample of a large panel, in which each row has a pattern to itself."""
    panel = panel.sample_rows(most_rows)
    return replace(
        panel, patterns=panel.patterns[panel.pattern], pattern=np.arange(panel.n_rows, dtype=np.int32)
    )


def _prior_intercepts(fit: Fit, panel: Panel) -> tuple[Floats, Floats]:
    """(rows, nodes) values of any random intercept, and the nodes' weights."""
    answers, nodes = fit.model.answers, ONE_NODE
    if answers is not None:
        nodes = answers.nodes_for(fit.params[fit.model.reach_of(answers)], [1] * len(answers.families))
    return np.broadcast_to(nodes.values, (panel.n_rows, len(nodes))), nodes.weights


def _moments(fit: Fit, panel: Panel, intercepts: Floats, weights: Floats) -> dict[str, Floats]:
    """For each item: its mean, its variance and any levels' chances, by pattern or for all, and by state.

    They are over each row's `intercepts`, which have these `weights`.
    """
    model, moments = fit.model, dict[str, Floats]()
    pieces: Iterable[OnRows] = (
        OnRows(own, np.zeros(1, np.intp), own, fit.params[model.slices[own]]) for own in model.families
    )
    if model.answers is not None:
        pieces = on_rows(model, fit.params, panel, intercepts=intercepts)
    for own in pieces:
        shares, n = own.copy.level_shares(own.params), 1 if model.answers is None else panel.n_rows
        for item, *two in zip(
            own.family.items, own.copy.means(own.params), own.copy.variances(own.params), strict=True
        ):
            by_node = np.vstack([*two, *shares.get(item.name, ())]).reshape(
                -1, len(own.rows), model.n_states, len(weights)
            )
            values = by_node @ weights
            values[1] += (by_node[0] - values[0, :, :, None]) ** 2 @ weights
            moments.setdefault(item.name, np.zeros((len(values), n, model.n_states)))[:, own.rows] = values
    return moments


def _measures(fit: Fit, panel: Panel, moments: dict[str, Floats], use_order: bool) -> list[_Measure]:
    """Each item's answer, or each of its levels. With `use_order`, ordered levels count as one number."""
    measures = []
    for item, answers in zip(fit.spec.items, panel.patterns.T, strict=True):
        mean, variance, *chances = moments[item.name]
        if not chances or (use_order and item.answers.has_order):
            measures.append(_Measure(item.name, item.name, answers, mean, variance))
            continue
        for code, (level, chance) in enumerate(zip(item.levels, chances, strict=True)):
            given = np.where(np.isnan(answers), np.nan, answers == code)
            measures.append(
                _Measure(item.name, f"{item.name}[{level}]", given, chance, chance * (1 - chance))
            )
    return measures


def _by_occasion(
    measure: _Measure, prior: Floats, pattern: Ints, occasion: Ints, weights: Floats
) -> pd.DataFrame:
    def averaged(by_state: Floats) -> Floats:
        return np.asarray(
            prior @ by_state[0] if len(by_state) == 1 else np.einsum("rs,rs->r", prior, by_state)
        )

    # Counted from their middle, large means lose no digits in the variance.
    middle = measure.means.mean()
    expected = averaged(measure.means - middle)
    variance = averaged(measure.variances + (measure.means - middle) ** 2) - expected**2
    weights = weights * ~np.isnan(measure.values)[pattern]
    n, observed, mean, spread = (
        np.bincount(occasion, weights * x)
        for x in (1, np.nan_to_num(measure.values)[pattern], expected + middle, variance)
    )
    seen = n > 0
    z = (observed - mean)[seen] / np.sqrt(spread[seen] + 1e-6)
    columns = {"n": n[seen], "observed": observed[seen] / n[seen], "expected": mean[seen] / n[seen], "z": z}
    return pd.DataFrame(columns, np.flatnonzero(seen) + 1)


def _pairs(measures: list[_Measure], counts: Floats) -> pd.DataFrame:
    """The score for adding an association within states, over its complete-data standard deviation."""
    values = np.column_stack([measure.values for measure in measures])
    answered = ~np.isnan(values)
    products, null, first = np.zeros((3, len(measures), len(measures)))
    for state, weights in enumerate(counts.T):
        residuals = np.nan_to_num(values - np.column_stack([measure.means[:, state] for measure in measures]))
        # The spread that the answers have, since counts often have far more than the model gives them.
        squares = (residuals.T**2 * weights) @ answered
        both = (answered.T * weights) @ answered
        products += (residuals.T * weights) @ residuals
        null += np.divide(squares * squares.T, both, out=np.zeros_like(both), where=both > 0)
        first += squares
    items, names = (
        np.array([getattr(measure, key) for measure in measures], dtype=object) for key in ("item", "name")
    )
    i, j = np.nonzero(np.triu((items[:, None] != items) & (first * first.T > 1e-6)))
    z = products[i, j] / np.sqrt(null[i, j] + 1e-6)
    columns = {
        "correlation": products[i, j] / np.sqrt(first[i, j] * first[j, i]),
        "z": z,
        "p_value": 2 * stats.norm.sf(np.abs(z)),
    }
    table = pd.DataFrame(columns, pd.MultiIndex.from_arrays([names[i], names[j]], names=["first", "second"]))
    return table.sort_values("z", key=np.abs, ascending=False)
