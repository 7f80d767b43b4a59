"""Quantities of the chain at chosen covariates, averaged over some rows, with their gradients and intervals."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.later import panel_of
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.chunks import CHUNK_ROWS
from sklm.model.design import build_design
from sklm.model.passage import Passage, has_rates, regimes_of
from sklm.model.rates import MoveRates, Rates
from sklm.model.transitions import Transitions
from sklm.model.variables import Numeric
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel
from sklm.prediction.scenarios import one_row, with_values

# (matrices, anything), from some matrices of rates.
Quantity = Callable[[Passage], Floats]
# In the log of a rate. Central differences then have about nine digits.
_STEP = 1e-4
# An infinite effect has a say in a quantity if it has this share of the largest slope.
_SAY = 1e-3


@dataclass(frozen=True, eq=False)
class Scenario:
    """The rows of a panel over which to average."""

    fitted: Fitted
    panel: Panel
    rows: Ints

    @classmethod
    def of(
        cls, estimator: LMEstimator, data: tuple[Any, ...], at: Mapping[str, Any] | None = None
    ) -> "Scenario":
        """`data` are the arguments of `fit`. Without them there is one row, with numbers at their means."""
        fitted, (X, _, groups, *_) = fitted_of(estimator), data
        at = {fitted.column_name(key): value for key, value in (at or {}).items()}
        rows: Ints
        if X is None and groups is None:
            panel, rows = _typical_row(fitted, at), np.zeros(1, dtype=np.intp)
        else:
            panel = panel_of(estimator, Inputs.gather(*data), "design")
            rows = np.union1d(panel.rows_for("transition"), _followed_further(fitted, panel))
        if not len(rows):
            raise DataError(Message("no_later_rows"))
        model = fitted.fit.model
        reach = model.reach_of(model.transitions)
        if reach.start == reach.stop or not model.transitions.terms.estimable:
            raise DataError(Message("no_transitions"))
        return cls(fitted, with_values(fitted, panel, at, "at"), rows)

    def _batches(self) -> Iterator[tuple[Ints, Floats]]:
        """Some rows at a time, with their shares of the whole."""
        weights = self.panel.weights[self.panel.subject[self.rows]]
        for piece in np.array_split(np.arange(len(self.rows)), len(self.rows) // CHUNK_ROWS + 1):
            yield self.rows[piece], weights[piece] / weights.sum()

    def step_chances(self, cells: list[tuple[int, int]]) -> tuple[Floats, Floats]:
        """The mean chance of each move in one step, and its gradient.

        The gradient of a probability is that of its log times itself, which is the score of a count equal to it.
        """
        fit, part = self.fitted.fit, self.fitted.fit.model.transitions
        assert isinstance(part, Transitions)
        params = fit.params[fit.model.slices[part]]
        values, statistics = np.zeros(len(cells)), np.zeros((len(cells), part.n_statistics))
        for rows, weights in self._batches():
            design = build_design(part.terms, self.panel, rows)
            table, shares = part.probabilities(params, design), np.bincount(design.index, weights)
            for i, (c, d) in enumerate(cells):
                counts, slot = np.zeros_like(table), part.slot(c, d)
                counts[:, c, slot] = shares * table[:, c, slot]
                values[i] += counts[:, c, slot].sum()
                part.add_derivatives(params, design, table, counts, statistics[i], False)
        gradients = np.zeros((len(cells), fit.model.size))
        gradients[:, fit.model.slices[part]] = statistics[:, : part.size]
        values[[origin in fit.unseen_origins for origin, _ in cells]] = np.nan
        return values.clip(0, 1), gradients

    def of_rates(self, quantity: Quantity) -> tuple[Floats, Floats]:
        """The mean of a quantity in continuous time, flattened, and its gradient."""
        found = [self._of_some_rates(quantity, rows, weights) for rows, weights in self._batches()]
        values, gradients = (np.sum(own, axis=0) for own in zip(*found, strict=True))
        return values, gradients

    def _of_some_rates(self, quantity: Quantity, rows: Ints, weights: Floats) -> tuple[Floats, Floats]:
        model = self.fitted.fit.model
        assert isinstance(model.transitions, MoveRates)
        regimes = regimes_of(model, self.panel, rows)
        passage, shares = (
            Passage.of(model, self.fitted.fit.params, regimes),
            np.bincount(regimes.index, weights),
        )

        def weighted(rates: Passage) -> Floats:
            values = quantity(rates).reshape(len(shares), -1)
            return np.multiply(values, shares[:, None], out=np.zeros(values.shape), where=shares[:, None] > 0)

        values = weighted(passage).sum(axis=0)
        gradients = np.zeros((model.size, len(values)))
        for part, design in zip(model.transitions.parts, regimes.designs, strict=True):
            own, columns = gradients[model.slices[part]], design.as_sparse(part.n_columns)
            for predictor, logits in enumerate(part.in_predictor):
                up, down = (
                    weighted(_scaled(passage, part, np.exp(step * logits))) for step in (_STEP, -_STEP)
                )
                slopes = np.subtract(up, down, out=np.zeros(up.shape), where=np.isfinite(up)) / (2 * _STEP)
                start = part.start_of(predictor)
                if predictor < part.n_blocks:
                    own[start : start + part.n_columns] = columns.T @ slopes
                else:
                    own[start] = slopes.sum(axis=0)
        return values, gradients.T

    def errors(self, gradients: Floats) -> Floats:
        """NaN where an infinite effect has a real say."""
        fit, uncertainty = self.fitted.fit, self.fitted.uncertainty
        if uncertainty is None:
            return np.full(len(gradients), np.nan)
        errors = uncertainty.covariance.standard_errors(sparse.csr_array(gradients))
        infinite = np.abs(gradients) @ np.abs(fit.infinite_signs) > _SAY * np.abs(gradients).max(axis=1)
        return np.where(infinite, np.nan, errors)

    def table(
        self, values: Floats, gradients: Floats, index: pd.Index, level: float, most: float
    ) -> pd.DataFrame:
        """Estimates from 0 to `most`. Intervals are symmetric in the logit of their share of that, or in their log."""
        is_bounded = bool(np.isfinite(most))
        values = values.clip(0, most)
        slope = np.maximum(values * (1 - values / most) if is_bounded else values, TINY)
        with np.errstate(over="ignore"):
            errors = self.errors(gradients / slope[:, None])
        errors[np.isinf(errors)] = np.nan
        margins = np.outer([-1, 1], stats.norm.ppf((1 + level) / 2) * errors)
        with np.errstate(over="ignore", invalid="ignore"):
            ends = (
                most * special.expit(special.logit(values / most) + margins)
                if is_bounded
                else values * np.exp(margins)
            )
        columns = {"estimate": values, "std_error": errors * slope, "ci_low": ends[0], "ci_high": ends[1]}
        return pd.DataFrame(columns, index)


def _followed_further(fitted: Fitted, panel: Panel) -> Ints:
    """The last visits that time at risk follows. Without them an average would be over survivors."""
    if panel.times is None or panel.ends is None:
        return panel.last_rows[:0]
    rows = panel.last_rows[panel.ends > panel.times[panel.last_rows]]
    return rows[has_rates(fitted.fit.model, panel, rows)]


def _scaled(passage: Passage, part: Rates, factors: Floats) -> Passage:
    if isinstance(part, MoveRates):
        return replace(passage, flows=passage.flows * factors)
    return replace(passage, hazards=passage.hazards * factors.reshape(passage.hazards.shape[1:]))


def _typical_row(fitted: Fitted, at: Mapping[str, Any]) -> Panel:
    """The levels in `at` are put in later."""
    spec, row = fitted.fit.spec, {}
    for variable in (variable for terms in spec.chain_terms[::-1] for variable in terms.inputs):
        if isinstance(variable, Numeric):
            row[variable.name] = variable.centre
        elif variable.name in at or variable.name == spec.random:
            # A code past the last is that of a new facility, which gets the average effect.
            row[variable.name] = max(variable.codes) + 1
        else:
            raise DataError(
                Message("level_needed", column=variable.name, at={variable.name: variable.levels[0]})
            )
    return one_row(fitted, row)
