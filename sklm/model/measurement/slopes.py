"""Covariates that shift the items' logits or means."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model import regression_kernels as kernels
from sklm.model.component import Component, Role
from sklm.model.design import Design
from sklm.model.evidence import add_by_index
from sklm.model.items import Family
from sklm.model.measurement.settings import MeasurementSpec
from sklm.model.names import Coefficient, Effects
from sklm.model.predictor import Logit
from sklm.model.regression import Regression
from sklm.model.terms import Terms


class ItemSlopes(Regression):
    """A block for each of the items' shifts, or for each in every state.

    The items' own parameters are the intercepts, at the mean of each number and the commonest level of each factor.
    """

    role: ClassVar[Role] = "evidence"

    def __init__(
        self,
        families: Sequence[Family],
        n_states: int,
        terms: Terms,
        measurement: MeasurementSpec,
        prior_scale: float | None,
    ) -> None:
        takers, self.by_state = dict(measurement.takers), measurement.by_state
        shifts = {
            name: (takers.get(item.name, terms.fixed_names), family.unit_of_shift(item))
            for family in families
            for item, name in family.shift_names()
        }
        shifts = {name: own for name, own in shifts.items() if set(own[0]) & set(terms.fixed_names)}
        self.shift_names, self.width = list(shifts), n_states if self.by_state else 1
        self._blocks = {
            f"item[{name}, {state}]" if self.by_state else f"item[{name}]": own
            for name, own in shifts.items()
            for state in range(self.width)
        }
        logits = [Logit(block) for block in self._blocks]
        super().__init__(n_states, terms, logits, [[i] for i in range(len(logits))], prior_scale)
        self.frozen = np.ones(self.size, dtype=bool)
        for frozen, (names, _) in zip(self.coefficients(self.frozen), self._blocks.values(), strict=True):
            for name in set(names) & set(terms.fixed_names):
                frozen[terms.columns_of(name)] = False
            for factor in terms.factors:
                frozen[terms.columns_of(factor.name)[factor.commonest]] = True
        self.n_parameters = int((~self.frozen).sum())
        # What counts as an event, and so as an infinite effect, differs by type. Such an effect shows as flat.
        self.unbounded = np.zeros(self.size, dtype=bool)

    def shifts(self, params: Floats, design: Design) -> Floats:
        """(rows, shifts, 1 or states)."""
        values = np.empty((self.n_blocks, design.n_distinct))
        kernels.linear_predictors(
            self.coefficients(params), design.matrix, design.levels, design.bounds, values
        )
        return values.T[design.index].reshape(len(design.index), len(self.shift_names), self.width)

    def add_slopes(
        self, params: Floats, design: Design, derivatives: Floats, statistics: Floats, second: bool
    ) -> None:
        """From the first and minus the second `derivatives` by `shifts`."""
        by_row = np.zeros((2, design.n_distinct, self.n_blocks))
        for own, total in zip(derivatives, by_row, strict=True):
            add_by_index(own.reshape(len(own), self.n_blocks), design.index, total)
        self.add_derivatives(params, design, by_row[1], by_row[0], statistics, second)

    def _residuals(
        self, params: Floats, table: Floats, counts: Floats, first: Floats, second: Floats
    ) -> None:
        first[:] = counts.T
        if len(second):
            second[:] = table.T

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        return params.reshape(-1, self.width, self.n_columns)[:, order].ravel() if self.by_state else params

    def adopt(self, other: Component, params: Floats) -> Floats:
        adopted = np.zeros((len(self.shift_names), self.width, self.n_columns))
        if isinstance(other, ItemSlopes):
            theirs = self.logits_of(other, params).reshape(-1, other.width, self.n_columns)
            known = dict(zip(other.shift_names, theirs, strict=True))
            for own, name in zip(adopted, self.shift_names, strict=True):
                if name in known:
                    own[:] = known[name][np.minimum(np.arange(self.width), other.width - 1)]
        return np.where(self.frozen, 0.0, adopted.ravel())

    def contains(self, other: Component) -> bool:
        if not isinstance(other, ItemSlopes) or self.by_state < other.by_state:
            return False
        own = self._terms_by_shift()
        is_wider = all(names <= own.get(shift, set()) for shift, names in other._terms_by_shift().items())
        return is_wider and self.terms.contains(other.terms)

    def _terms_by_shift(self) -> dict[str, set[str]]:
        taken = (
            set(names) & set(self.terms.fixed_names)
            for names, _ in list(self._blocks.values())[:: self.width]
        )
        return dict(zip(self.shift_names, taken, strict=True))

    def coefficient_rows(
        self, at: Ints, reference: Callable[[Effects], int], per_level: str | None
    ) -> Iterator[Coefficient]:
        for row in super().coefficient_rows(at, reference, None):
            names, unit = self._blocks[row.block]
            if row.covariate in names:
                yield replace(
                    row,
                    weights={position: unit * w for position, w in row.weights.items()},
                    span=row.span / unit,
                )
