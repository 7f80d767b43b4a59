"""What becomes of people over a span of continuous time, while their covariates stay as they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklm._typing import Bools, Floats, Ints
from sklm.model.assembly import Model
from sklm.model.exponentials import Exponentials
from sklm.model.intervals import Regimes
from sklm.model.rates import MoveRates
from sklm.model.series import Bands, uniformised
from sklm.panel.record import Panel


def regimes_of(model: Model, panel: Panel, rows: Ints) -> Regimes:
    return Regimes.of(list(model.spec.chain_terms), panel, rows)


def has_rates(model: Model, panel: Panel, rows: Ints) -> Bools:
    """Which rows have all the covariates of the rates."""
    return np.asarray(np.all([terms.usable(panel, rows) for terms in model.spec.chain_terms], axis=0))


@dataclass(frozen=True, eq=False)
class Passage:
    """Some matrices of rates: `flows` (matrices, moves), and `hazards` (matrices, states, reasons).

    The methods take a span for each matrix, or for each of the `matrices` listed.
    """

    moves: Sequence[tuple[int, int]]
    flows: Floats
    hazards: Floats

    @classmethod
    def of(cls, model: Model, params: Floats, regimes: Regimes, latent_class: int = 0) -> "Passage":
        """A matrix for each regime."""
        part = model.chains[latent_class].transitions
        assert isinstance(part, MoveRates)
        generators = part.generators(params[model.reach_of(part)], regimes)
        return cls(part.moves, generators.flows, generators.hazards)

    @classmethod
    def of_matrix(cls, rates: Floats) -> "Passage":
        """From (origin, target and then each exit), with zeros on the diagonal."""
        k = len(rates)
        origins, targets = np.nonzero(rates[:, :k])
        moves = list(zip(origins.tolist(), targets.tolist(), strict=True))
        return cls(moves, rates[None, origins, targets], rates[None, :, k:])

    @property
    def n_states(self) -> int:
        return int(self.hazards.shape[1])

    @cached_property
    def rates(self) -> Floats:
        """(matrices, origin, target and then each exit), with zeros on the diagonal."""
        moves = np.zeros((len(self.flows), self.n_states, self.n_states))
        for flows, (origin, target) in zip(self.flows.T, self.moves, strict=True):
            moves[:, origin, target] = flows
        return np.concatenate([moves, self.hazards], axis=2)

    @cached_property
    def losses(self) -> Floats:
        """(matrices, states): the rate of leaving each, for anywhere."""
        leaves = np.eye(self.n_states)[[origin for origin, _ in self.moves]]
        return np.asarray(self.flows @ leaves + self.hazards.sum(axis=2))

    def _with_tallies(
        self, tallies: Sequence[tuple[int, int]], rates: Floats, spans: Floats, matrices: Ints | None
    ) -> Exponentials:
        """With further columns, each of which adds up the time in some states at these rates."""
        k, n_tallies = self.n_states, max((column + 1 for _, column in tallies), default=0)
        bands = Bands.of(k + n_tallies, (*self.moves, *((state, k + column) for state, column in tallies)))
        entries = uniformised(np.hstack([self.flows, rates]), np.pad(self.losses, ((0, 0), (0, n_tallies))))
        return Exponentials(bands, *entries, np.arange(len(spans)) if matrices is None else matrices, spans)

    def _with_exits(self, spans: Floats, matrices: Ints | None) -> Exponentials:
        n, k, n_reasons = self.hazards.shape
        cells = [(state, reason) for state in range(k) for reason in range(n_reasons)]
        return self._with_tallies(cells, self.hazards.reshape(n, len(cells)), spans, matrices)

    def chances(self, spans: Floats, matrices: Ints | None = None) -> Floats:
        """(spans, first state, last state and then each exit)."""
        return self._with_exits(spans, matrices).values[:, : self.n_states]

    def slopes(self, spans: Floats, by_chance: Floats) -> tuple[Floats, Floats]:
        """The derivative of Σ `by_chance` × `chances`, by the logs of each matrix's flows and of its hazards."""
        k, n_reasons = self.hazards.shape[1:]
        by_entry = self._with_exits(spans, None).pull_back(
            np.pad(by_chance, ((0, 0), (0, n_reasons), (0, 0)))
        )
        by_loss, _, by_flow, by_hazard = np.split(
            by_entry, np.cumsum([k, n_reasons, len(self.moves)]), axis=1
        )
        by_flow = by_flow - by_loss[:, [origin for origin, _ in self.moves]]
        by_hazard = by_hazard.reshape(self.hazards.shape) - by_loss[:, :, None]
        return self.flows * by_flow, (self.hazards * by_hazard).reshape(len(spans), k * n_reasons)

    def times(self, horizon: float) -> Floats:
        """(matrices, first state, state): the expected time in each, up to a horizon that may be infinite."""
        n, k = self.losses.shape
        if np.isinf(horizon):
            return self._lifetimes()
        cells = [(state, state) for state in range(k)]
        return self._with_tallies(cells, np.ones((n, k)), np.full(n, horizon), None).values[:, :k, k:]

    def _lifetimes(self) -> Floats:
        """Without exits, time is infinite in the states that can always be reached again."""
        k, moves = self.n_states, self.rates[:, :, : self.n_states]
        linked = np.eye(k, dtype=bool) | moves.any(axis=0)
        reaches = np.linalg.matrix_power(linked, k)
        is_final = ~(reaches & ~reaches.T).any(axis=1) & (self.hazards.shape[2] == 0)
        passing, times = np.flatnonzero(~is_final), np.zeros(moves.shape)
        cells = slice(None), passing[:, None], passing
        times[cells] = np.linalg.inv((self.losses[:, :, None] * np.eye(k) - moves)[cells])
        return np.where(reaches, np.where(is_final, np.inf, times), 0.0)
