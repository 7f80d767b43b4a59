"""Initial probabilities: cumulative logits, equation (3.2), or multinomial logits."""

from typing import Literal

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.part import distance_to_zero
from sklm.model.regression import Logit, Regression
from sklm.model.scratch import scratch
from sklm.model.terms import Design, Terms

InitialKind = Literal["ordinal", "multinomial"]

# The gap between two cutpoints closes when nobody starts in the state between them.
_SMALLEST_GAP = 1e-10
_CLOSED_GAP = 1e-5


def initial_part(kind: InitialKind, n_states: int, terms: Terms, prior_scale: float | None) -> Regression:
    """With up to two states the two kinds are one model."""
    if kind == "ordinal" and n_states > 2:
        return OrdinalInitial(n_states, terms, prior_scale)
    return MultinomialInitial(n_states, terms, prior_scale)


class MultinomialInitial(Multinomial):
    """Each state's log-odds against state 0 has its own coefficients."""

    def __init__(self, n_states: int, terms: Terms, prior_scale: float | None) -> None:
        names = ["initial"] if n_states == 2 else [f"initial[{state}]" for state in range(1, n_states)]
        outcomes = [Outcome(0, i + 1, Logit(name)) for i, name in enumerate(names)]
        super().__init__(terms, outcomes, [0], n_states, prior_scale)

    def default(self) -> Floats:
        return np.zeros(self.size)

    def from_shares(self, shares: Floats) -> Floats:
        return self.from_intercepts(np.log(shares[1:] / shares[0]))

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        expanded = np.vstack([np.zeros(self.n_columns), self.expand(params)])[order]
        return self.collapse(expanded[1:] - expanded[0])


class OrdinalInitial(Regression):
    """Logit c is that of starting above state c. The offsets fall, as the paper's intercepts do."""

    def __init__(self, n_states: int, terms: Terms, prior_scale: float | None) -> None:
        logits = [Logit("initial")] + [
            Logit("initial", ("initial", f"shift[{c}]"), True) for c in range(2, n_states)
        ]
        super().__init__(terms, logits, [(c, c + 1) for c in range(n_states - 2)], prior_scale)

    def default(self) -> Floats:
        return self.from_shares(np.ones(len(self.logits) + 1))

    def from_shares(self, shares: Floats) -> Floats:
        return self.from_intercepts(np.log(np.cumsum(shares[::-1])[-2::-1] / np.cumsum(shares)[:-1]))

    def _gaps(self, params: Floats) -> Floats:
        gaps = -params[self.n_coefficients :]
        gaps[1:] += params[self.n_coefficients : -1]
        return gaps

    def probabilities(self, params: Floats, design: Design) -> Floats:
        table = scratch("initial", design.n_distinct, len(self.logits) + 1)
        _fill_table(self._odds(params, design), params[self.n_coefficients :], table)
        return table.reshape(design.n_distinct, 1, -1)

    def _residuals(
        self, params: Floats, table: Floats, counts: Floats, first: Floats, second: Floats
    ) -> None:
        _derivatives(table, counts, params[self.n_coefficients :], self.pair, first, second)

    def project(self, params: Floats, inside: Floats) -> Floats:
        gaps, least = self._gaps(params), np.maximum(self._gaps(inside) / 10, _SMALLEST_GAP)
        if (gaps >= least).all():
            return params
        return np.append(params[: self.n_coefficients], -np.cumsum(np.maximum(gaps, least)))

    def newton_step(self, params: Floats, gradient: Floats, statistics: Floats, precision: Floats) -> Floats:
        """Clipping a gap after the step can turn it downhill, so stiffen that gap and solve again."""
        step, gaps = super().newton_step(params, gradient, statistics, precision), self._gaps(params)
        if gradient @ (self.project(params + step, params) - params) >= 0.5 * gradient @ step:
            return step
        statistics = statistics.copy()
        dense = self._split(statistics)[1][:, 0, 0]
        bends = np.full(len(gaps), dense[self.pair[0, 0]] / 100)
        for _ in range(12):
            closing = np.flatnonzero(self._gaps(step) < -np.maximum(0.9 * gaps, _SMALLEST_GAP))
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

    def room(self, params: Floats, direction: Floats) -> float:
        change = self._gaps(direction)
        return distance_to_zero(self._gaps(params), np.where(np.abs(change) < 1e-14, 0.0, change))

    def free_directions(self, params: Floats) -> list[tuple[Ints, Floats]]:
        slopes = [move for move in super().free_directions(params) if move[0][0] < self.n_coefficients]
        run = np.cumsum(self._gaps(params) > _CLOSED_GAP)
        tied = [self.n_coefficients + np.flatnonzero(run == r) for r in range(1, run[-1] + 1)]
        return slopes + [(positions, np.ones(len(positions))) for positions in tied]

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        if np.array_equal(order, np.arange(len(order))[::-1]):
            return self.collapse(-self.expand(params)[::-1])
        if self.terms.variables:
            return None
        none = np.zeros(1, dtype=np.uint32)
        shares = self.probabilities(params, Design(np.ones((1, 1)), none[:0], none, none))[0, 0]
        return self.project(self.from_shares(np.maximum(shares[order], 1e-12)), np.zeros(self.size))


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
