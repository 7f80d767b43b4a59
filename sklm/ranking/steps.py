"""A cohort that moves once for each occasion."""

from functools import cached_property

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model.multinomial import Multinomial
from sklm.model.transitions import Transitions
from sklm.ranking.cohort import BETTER, FIRST_EXIT, ROWS_AT_A_TIME, SAME, WORSE, Cohort


class Steps(Cohort):
    @cached_property
    def _parts(self) -> list[Multinomial]:
        return [part for part in self.designs if isinstance(part, Multinomial)]

    def _tables(self, params: Floats) -> list[tuple[Floats, Ints]]:
        """The moves and the exits, each as distinct values and a row index. Without exits, all stay."""
        model = self.model
        pairs = zip(self._parts, self.designs.values(), strict=True)
        tables = [(part.probabilities(params[model.slices[part]], own), own.index) for part, own in pairs]
        staying = np.ones((1, model.n_states, 1)), np.zeros_like(tables[0][1])
        return [*tables, staying][:2]

    def fates(self, params: Floats, starts: Floats, group: Ints) -> Floats:
        (moves, move_index), (leaving, leave_index) = self._tables(params)
        shares = np.zeros((group.max() + 1, self.model.n_states, FIRST_EXIT + leaving.shape[2] - 1))
        banded = self.model.transitions.banded
        _follow(starts, group, moves, move_index, banded, leaving, leave_index, int(self.horizon), shares)
        return shares

    def _scores(self, params: Floats, starts: Floats, worth: Floats) -> list[Floats]:
        tables = [table[index] for table, index in self._tables(params)]
        slopes = [np.empty_like(table) for table in tables]
        for first in range(0, len(starts), ROWS_AT_A_TIME):
            rows = slice(first, first + ROWS_AT_A_TIME)
            slopes[0][rows], slopes[1][rows] = self._slopes(
                starts[rows], tables[0][rows], tables[1][rows], worth
            )
        # The gradient of a probability is itself times that of its log, which is the score of a count.
        return [
            part.scores_by_row(table, table * slope)
            for part, table, slope in zip(self._parts, tables, slopes, strict=False)
        ]

    def _slopes(self, starts: Floats, moves: Floats, leaving: Floats, worth: Floats) -> tuple[Floats, Floats]:
        """The derivative of the expected worth by each cell of the two tables, from a pass in each direction.

        Arrays are (rows, state now, first state).
        """
        part, states = self.model.transitions, np.arange(self.model.n_states)
        assert isinstance(part, Transitions)
        matrices, stay = part.matrices(moves), leaving[:, :, :1]
        shares = [starts[:, None, :] * np.eye(len(states))]
        for _ in range(int(self.horizon) - 1):
            shares.append(matrices.mT @ (stay * shares[-1]))
        ahead = worth[SAME + np.sign(states[:, None] - states)][None]
        by_move, by_exit = np.zeros_like(matrices), np.zeros_like(leaving)
        for share in reversed(shares):
            onwards = matrices @ ahead
            by_move += (stay * share) @ ahead.mT
            by_exit[:, :, 0] += (share * onwards).sum(axis=2)
            by_exit[:, :, 1:] += share.sum(axis=2, keepdims=True) * worth[FIRST_EXIT:]
            ahead = stay * onwards + (leaving[:, :, 1:] @ worth[FIRST_EXIT:])[:, :, None]
        by_slot = np.zeros_like(moves)
        for origin, target in [*part.moves, *((state, state) for state in range(len(states)))]:
            by_slot[:, origin, part.slot(origin, target)] = by_move[:, origin, target]
        return by_slot, by_exit


@kernel
def _follow(
    starts: Floats,
    group: Ints,
    moves: Floats,
    move_index: Ints,
    banded: bool,
    leaving: Floats,
    leave_index: Ints,
    horizon: int,
    shares: Floats,
) -> None:
    """Add up, by group and first state, those who end better, the same and worse, and those gone for each reason."""
    k = starts.shape[1]
    now, then = np.empty((k, k)), np.empty((k, k))
    for row in range(len(move_index)):
        g, u, e = group[row], move_index[row], leave_index[row]
        # now[c, s]: the share that began in state s and is in state c.
        for c in range(k):
            for s in range(k):
                now[c, s] = starts[row % len(starts), s] if c == s else 0.0
        for _ in range(horizon):
            for c in range(k):
                for s in range(k):
                    then[c, s] = 0.0
            for c in range(k):
                for reason in range(1, leaving.shape[2]):
                    for s in range(k):
                        shares[g, s, FIRST_EXIT + reason - 1] += now[c, s] * leaving[e, c, reason]
                for slot in range(moves.shape[2]):
                    d, chance = c + slot - 1 if banded else slot, leaving[e, c, 0] * moves[u, c, slot]
                    if 0 <= d < k:
                        for s in range(k):
                            then[d, s] += now[c, s] * chance
            now, then = then, now
        for c in range(k):
            for s in range(k):
                shares[g, s, BETTER if c < s else SAME if c == s else WORSE] += now[c, s]
