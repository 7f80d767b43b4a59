"""Transition probabilities: which moves are allowed, and which share their coefficients."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from sklm._typing import Floats, Ints
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.regression import Logit
from sklm.model.terms import Terms

TransitionKind = Literal["M1", "M2", "parallel", "full"]
Structure: TypeAlias = TransitionKind | tuple[tuple[bool, ...], ...]


def _own(origin: int, target: int) -> Logit:
    """Equation (3.3)."""
    return Logit(f"{origin}->{target}")


def _shared(origin: int, target: int) -> Logit:
    """Equations (3.4) and (3.5)."""
    return Logit("improve" if target < origin else "worsen")


def _parallel(origin: int, target: int) -> Logit:
    return Logit(_shared(origin, target).block, (_own(origin, target).block, "intercept"))


_LOGITS: dict[Structure, Callable[[int, int], Logit]] = {"M2": _shared, "parallel": _parallel}


def allowed_moves(structure: Structure, n_states: int) -> list[tuple[int, int]]:
    """The (origin, target) pairs other than staying."""
    pairs = [(c, d) for c in range(n_states) for d in range(n_states) if c != d]
    if isinstance(structure, tuple):
        return [(c, d) for c, d in pairs if structure[c][d]]
    return [(c, d) for c, d in pairs if structure == "full" or abs(c - d) == 1]


class Transitions(Multinomial):
    """Log-odds of each allowed move against staying.

    If `banded`, the table's three slots are (improve, stay, worsen); otherwise a slot is a target state.
    """

    def __init__(self, structure: Structure, n_states: int, terms: Terms, prior_scale: float | None) -> None:
        self.n_states = n_states
        self.moves = allowed_moves(structure, n_states)
        self.banded = n_states > 2 and all(abs(c - d) == 1 for c, d in self.moves)
        logit = _LOGITS.get(structure, _own)
        outcomes = [Outcome(c, self.slot(c, d), logit(c, d)) for c, d in self.moves]
        stays = [self.slot(c, c) for c in range(n_states)]
        super().__init__(terms, outcomes, stays, 3 if self.banded else n_states, prior_scale)

    def slot(self, origin: int, target: int) -> int:
        return target - origin + 1 if self.banded else target

    def default(self) -> Floats:
        """Persistent states, and near moves likelier than far ones."""
        return self.from_intercepts(np.array([-1.5 - 0.75 * min(abs(c - d), 4) for c, d in self.moves]))

    def direction_blocks(self) -> tuple[int, int] | None:
        """The block behind every improvement and that behind every worsening, if there are just those."""
        blocks = self.predictors[:, 0].tolist()
        down = {block for block, (c, d) in zip(blocks, self.moves, strict=True) if d < c}
        up = set(blocks) - down
        return (down.pop(), up.pop()) if len(down) == len(up) == 1 else None

    def matrices(self, table: Floats) -> Floats:
        """A copy of the table as (rows, origin, target)."""
        if not self.banded:
            return table.copy()
        matrices = np.zeros((len(table), self.n_states, self.n_states))
        for c, d in [*self.moves, *((c, c) for c in range(self.n_states))]:
            matrices[:, c, d] = table[:, c, self.slot(c, d)]
        return matrices

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        old = [(int(order[c]), int(order[d])) for c, d in self.moves]
        if set(old) != set(self.moves):
            return None
        return self.if_expressible(self.expand(params)[[self.moves.index(move) for move in old]])
