"""Initial probabilities: cumulative logits, equation (3.2), or multinomial logits."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.component import Component, Direction, Entries, Role, distance_to_zero
from sklm.model.design import Design, build_design
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.predictor import NEVER, Logit
from sklm.model.regression import Categorical
from sklm.model.scratch import scratch
from sklm.model.tables import Rows, Table
from sklm.model.terms import Terms

InitialKind = Literal["ordinal", "multinomial"]

# The gap between two cutpoints closes when nobody starts in the state between them.
_SMALLEST_GAP = 1e-10
_CLOSED_GAP = 1e-5
# One step may close this share of a gap.
_MOST_CLOSED = 0.9
_LEAST_SHARE = 1e-12


def initial_component(
    kind: InitialKind, n_states: int, terms: Terms, prior_scale: float | None
) -> Categorical:
    """With up to two states the two kinds are one model."""
    if kind == "ordinal" and n_states > 2:
        return OrdinalInitial(n_states, terms, prior_scale)
    return MultinomialInitial(n_states, terms, prior_scale)


class Initial(Categorical):
    """A regression on each subject's first row."""

    role: ClassVar[Role] = "initial"

    @abstractmethod
    def from_shares(self, shares: Floats) -> Floats:
        """The parameters that give everyone these probabilities."""

    def typical_shares(self, params: Floats) -> Floats:
        return np.array(self.probabilities(params, Design.typical(self.terms))[0, 0])

    def prepare(self, rows: Rows) -> Design:
        return build_design(self.terms, rows.panel, rows.rows[rows.offsets[:-1]])

    def summed(self, table: Table, counts: Floats) -> Floats:
        return np.asarray(super().summed(table, counts)[0])

    def _is_like(self, other: "Initial") -> bool:
        return type(other) is type(self) or other.n_states <= 2

    def adopt(self, other: Component, params: Floats) -> Floats:
        if not isinstance(other, Initial):
            return self.default()
        n_more = self.n_states - other.n_states
        if not self._is_like(other):
            # Between cumulative and multinomial logits, only the shares at average covariates carry over.
            return self.from_shares(
                np.maximum(np.pad(other.typical_shares(params), (0, n_more)), _LEAST_SHARE)
            )
        rows = self.logits_of(other, params)
        more = np.zeros((n_more, self.n_columns)) + (rows[-1] if len(rows) else 0.0)
        more[:, 0] += NEVER - np.arange(n_more)
        return self.collapse(np.vstack([rows, more]))

    def contains(self, other: Component) -> bool:
        if not isinstance(other, Initial):
            return False
        return self.terms.contains(other.terms) and (self._is_like(other) or not other.terms.names)


class MultinomialInitial(Initial, Multinomial):
    """Each state's log-odds against state 0 has its own coefficients."""

    def __init__(self, n_states: int, terms: Terms, prior_scale: float | None) -> None:
        names = ["initial"] if n_states == 2 else [f"initial[{state}]" for state in range(1, n_states)]
        outcomes = [Outcome(0, i + 1, Logit(name)) for i, name in enumerate(names)]
        Multinomial.__init__(self, n_states, terms, outcomes, [0], n_states, prior_scale)

    def from_shares(self, shares: Floats) -> Floats:
        return self.from_intercepts(np.log(shares[1:] / shares[0]))

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        expanded = np.vstack([np.zeros(self.n_columns), self.expand(params)])[order]
        return self.collapse(expanded[1:] - expanded[0])


class OrdinalInitial(Initial):
    """Logit c is that of starting above state c. The offsets fall, as the paper's intercepts do."""

    def __init__(self, n_states: int, terms: Terms, prior_scale: float | None) -> None:
        logits = [Logit("initial")] + [
            Logit("initial", ("initial", f"shift[{c}]"), True) for c in range(2, n_states)
        ]
        super().__init__(n_states, terms, logits, [(c, c + 1) for c in range(n_states - 2)], prior_scale)

    def default(self) -> Floats:
        return self.from_shares(np.ones(len(self.logits) + 1))

    def from_shares(self, shares: Floats) -> Floats:
        return self.from_intercepts(np.log(np.cumsum(shares[::-1])[-2::-1] / np.cumsum(shares)[:-1]))

    def _gaps(self, params: Floats) -> Floats:
        gaps = -params[self.n_coefficients :]
        gaps[1:] += params[self.n_coefficients : -1]
        return gaps

    def probabilities(self, params: Floats, design: Design) -> Floats:
        table = scratch(self.name, design.n_distinct, len(self.logits) + 1)
        _fill_table(self._odds(params, design), params[self.n_coefficients :], table)
        return table.reshape(design.n_distinct, 1, -1)

    def _residuals(
        self, params: Floats, table: Floats, counts: Floats, first: Floats, second: Floats
    ) -> None:
        _derivatives(table, counts, params[self.n_coefficients :], self.pair, first, second)

    def project(self, params: Floats, inside: Floats) -> Floats:
        projected = params.copy()
        _keep_open(projected, inside, self.n_coefficients)
        return projected

    def newton_step(self, params: Floats, gradient: Floats, statistics: Floats, precision: Floats) -> Floats:
        """Clipping a gap after the step can turn it downhill, so stiffen that gap and solve again."""
        step = super().newton_step(params, gradient, statistics, precision)
        target = params + step
        if (
            not _keep_open(target, params, self.n_coefficients)
            or gradient @ (target - params) >= gradient @ step / 2
        ):
            return step
        statistics, gaps = statistics.copy(), self._gaps(params)
        dense = self._split(statistics)[1][:, 0, 0]
        bends = np.full(len(gaps), dense[self.pair[0, 0]] / 100)
        for _ in range(12):
            closing = np.flatnonzero(self._gaps(step) < -np.maximum(_MOST_CLOSED * gaps, _SMALLEST_GAP))
            if not len(closing):
                break
            for c in closing:
                bends[c] *= 10
                dense[self.pair[c + 1, c + 1]] += bends[c]
                if c:
                    dense[self.pair[c, c]] += bends[c]
                    dense[self.pair[c, c + 1]] -= bends[c]
            step = super().newton_step(params, gradient, statistics, precision)
        return step

    def information(self, params: Floats, statistics: Floats) -> Entries:
        """With each gap that the gradient closes stiffened, so that a step leaves some of it."""
        shifts = self.n_coefficients + np.arange(self.n_offsets)
        closing = np.maximum(np.cumsum(statistics[shifts][::-1])[::-1], 0)
        to_gaps = np.eye(self.n_offsets, k=-1) - np.eye(self.n_offsets)
        stiffness = (
            to_gaps.T * (closing / (_MOST_CLOSED * np.maximum(self._gaps(params), _SMALLEST_GAP))) @ to_gaps
        )
        rows, columns, values = super().information(params, statistics)
        return (
            np.append(rows, np.repeat(shifts, len(shifts))),
            np.append(columns, np.tile(shifts, len(shifts))),
            np.append(values, stiffness),
        )

    def check_constraints(self, params: Floats, fixed: Bools, tied: Bools) -> None:
        """The shifts must keep their order, which a step cannot see to while only some of them are held."""
        fixed, tied = fixed[self.n_coefficients :], tied[self.n_coefficients :]
        if tied.any() or fixed.any() != fixed.all() or (self._gaps(params) <= 0).any():
            raise DataError(Message("constraint_on_shifts"))

    def room(self, params: Floats, direction: Floats) -> float:
        change = self._gaps(direction)
        return distance_to_zero(self._gaps(params), np.where(np.abs(change) < 1e-14, 0.0, change))

    def free_directions(self, params: Floats) -> list[Direction]:
        slopes = [move for move in super().free_directions(params) if move[0][0] < self.n_coefficients]
        run = np.cumsum(self._gaps(params) > _CLOSED_GAP)
        tied = [self.n_coefficients + np.flatnonzero(run == r) for r in range(1, run[-1] + 1)]
        return slopes + [(positions, np.ones(len(positions))) for positions in tied]

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        if np.array_equal(order, np.arange(len(order))[::-1]):
            return self.collapse(-self.expand(params)[::-1])
        if self.terms.names:
            return None
        shares = np.maximum(self.typical_shares(params)[order], _LEAST_SHARE)
        return self.project(self.from_shares(shares), np.zeros(self.size))


@kernel
def _keep_open(params: Floats, inside: Floats, first: int) -> bool:
    """Leave each gap between the shifts, from `first` on, a tenth of its width `inside`. True if that took a push."""
    above, above_inside, pushed = 0.0, 0.0, 0.0
    for i in range(first, len(params)):
        least = (above_inside - inside[i]) / 10
        lacking = (least if least > _SMALLEST_GAP else _SMALLEST_GAP) - (above - params[i])
        pushed += lacking if lacking > 0 else 0.0
        above, above_inside = params[i], inside[i]
        params[i] -= pushed
    return pushed > 0


@kernel
def _gap(shifts: Floats, state: int) -> float:
    """Between the cutpoints on either side of a middle state."""
    return float((shifts[state - 2] if state > 1 else 0.0) - shifts[state - 1])


@kernel
def _fill_table(odds: Floats, shifts: Floats, table: Floats) -> None:
    """A difference of two logistic functions, written as a product so that no digits cancel."""
    n, k = table.shape
    for u in range(n):
        table[u, 0] = 1.0
    for c in range(k - 1):
        between, factor = (-np.expm1(-_gap(shifts, c)), np.exp(shifts[c - 1])) if c > 0 else (1.0, 1.0)
        for u in range(n):
            above = odds[0, u] * factor
            below = 1.0 / (1.0 + above)
            table[u, c] *= below * between
            table[u, c + 1] = above * below


@kernel
def _derivatives(
    table: Floats, counts: Floats, shifts: Floats, pair: Ints, first: Floats, second: Floats
) -> None:
    """Predictor 0 is the block, and predictor c > 0 the offset of logit c."""
    n, _, k = table.shape
    curved = second.shape[0] > 0
    below = np.zeros(n)
    first.fill(0.0)
    second.fill(0.0)
    for c in range(k - 1):
        starters = 0.0
        shared, mixed, own = pair[0, 0], pair[0, c], pair[c, c]
        for u in range(n):
            below[u] += table[u, 0, c]
            above = 1.0 - below[u] if below[u] < 1.0 else 0.0
            residual = counts[u, 0, c + 1] * below[u] - counts[u, 0, c] * above
            weight = (counts[u, 0, c] + counts[u, 0, c + 1]) * above * below[u]
            starters += counts[u, 0, c]
            first[0, u] += residual
            if c > 0:
                first[c, u] += residual
            if curved:
                second[shared, u] += weight
                if c > 0:
                    second[mixed, u] += weight
                    second[own, u] += weight
        if c > 0 and n > 0:
            # The factor 1 - exp(-gap) involves the offsets alone, so any one row can carry it.
            inverse = 1.0 / np.expm1(_gap(shifts, c))
            slope, bend = starters * inverse, starters * inverse * (1.0 + inverse)
            first[c, 0] -= slope
            if c > 1:
                first[c - 1, 0] += slope
            if curved:
                second[own, 0] += bend
                if c > 1:
                    second[pair[c - 1, c - 1], 0] += bend
                    second[pair[c - 1, c], 0] -= bend
