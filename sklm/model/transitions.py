"""Transition probabilities: which moves are allowed, and which share their coefficients."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Bools, Floats, Ints
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model import shared_odds
from sklm.model.component import Component, Role, state_weights
from sklm.model.design import Design, build_design
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.predictor import NEVER, Logit
from sklm.model.recursions import unrolling
from sklm.model.regression import Regression
from sklm.model.tables import Rows, Table, without_bands
from sklm.model.terms import Terms
from sklm.model.variables import Numeric

TransitionKind = Literal["M1", "M2", "parallel", "full"]
Structure: TypeAlias = TransitionKind | tuple[tuple[bool, ...], ...]

# How freely each structure lets the moves differ. The others give every move its own coefficients.
_FREEDOM: dict[Structure, int] = {"M2": 0, "parallel": 1}
_OWN_COEFFICIENTS = 2
# Classes that start alike stay alike, so each starts with logits this much lower than the one before.
_SLOWER = 1.0
# Fewer expected rows than this are nobody.
_ANYONE = 0.5
# A restart's standard deviation for a slope, and how far below the intercept it puts the indexed levels.
_RESTART_SPREAD, _RESTART_DROP = 4.0, 8.0
# On a shorter panel, M2's own recursions would not repay their compilation.
_ROWS_FOR_OWN_KERNEL = 4000


def shares_slopes(structure: Structure) -> bool:
    return structure in _FREEDOM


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


def allowed_matrix(structure: Structure, n_states: int) -> Bools:
    allowed = np.zeros((n_states, n_states), dtype=bool)
    for move in allowed_moves(structure, n_states):
        allowed[move] = True
    return allowed


class MoveRegression(Regression):
    """A logit for each allowed move, on either clock. `origins` are the states that they leave."""

    role: ClassVar[Role] = "transition"

    def _lay_out(self, structure: Structure, n_states: int) -> list[Logit]:
        self._freedom = _FREEDOM.get(structure, _OWN_COEFFICIENTS)
        self.moves = allowed_moves(structure, n_states)
        self.origins = [origin for origin, _ in self.moves]
        return [_LOGITS.get(structure, _own)(*move) for move in self.moves]

    def default(self) -> Floats:
        """Persistent states, and near moves likelier than far ones."""
        logits = np.array([-1.5 - 0.75 * min(abs(c - d), 4) for c, d in self.moves])
        return self.from_intercepts(logits - _SLOWER * (self.latent_class or 0))

    def direction_blocks(self) -> tuple[int, int] | None:
        """The block behind every improvement and that behind every worsening, if there are just those."""
        blocks = self.predictors[:, 0].tolist()
        down = {block for block, (c, d) in zip(blocks, self.moves, strict=True) if d < c}
        up = set(blocks) - down
        return (down.pop(), up.pop()) if len(down) == len(up) == 1 else None

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        old = [(int(order[c]), int(order[d])) for c, d in self.moves]
        if set(old) != set(self.moves):
            return None
        return self.if_expressible(self.expand(params)[[self.moves.index(move) for move in old]])

    def scores(self) -> list[str | None]:
        blocks = self.direction_blocks() if self.latent_class is None else None
        titles = dict(zip(blocks or (), ("improvement", "worsening"), strict=False))
        return [titles.get(block) for block in range(self.n_blocks)]

    def adopt(self, other: Component, params: Floats) -> Floats:
        if not isinstance(other, type(self)):
            return self.default()
        known, rows = dict(zip(other.moves, self.logits_of(other, params), strict=True)), []
        for c, d in self.moves:
            # A new move takes the slopes of one in the same direction, since the two may have to share them.
            alike = [row for (origin, to), row in known.items() if (to < origin) == (d < c)]
            never = (alike[0] if alike else 0) + NEVER * np.eye(1, self.n_columns)[0]
            rows.append(known.get((c, d), never))
        return self.collapse(np.array(rows).reshape(-1, self.n_columns))

    def contains(self, other: Component) -> bool:
        if not isinstance(other, type(self)) or not self.terms.contains(other.terms):
            return False
        if other.n_states == 1:
            return True
        needed = other._freedom if other.n_states > 2 else 0
        if other.n_states < self.n_states:
            # Closing a state takes an intercept for the move into it, which M2 lacks.
            needed = max(needed, _FREEDOM["parallel"])
        return set(self.moves) >= set(other.moves) and (self.n_states == 2 or self._freedom >= needed)

    def restart(self, params: Floats, events: Floats, rng: np.random.Generator) -> Floats | None:
        """New slopes for the moves that have fewer events than coefficients.

        Numeric covariates can single out so few events in several ways, each a separate local maximum, and
        starts with zero slopes all find the same one.
        """
        positions = self.coefficients(np.arange(self.size))
        rare = positions[events[positions[:, 0]] < self.n_dense + 2]
        if not rare.size or not any(isinstance(variable, Numeric) for variable in self.terms.inputs):
            return None
        slopes, restarted = _RESTART_SPREAD * rng.normal(size=rare.shape), params.copy()
        slopes[:, self.n_dense :] -= _RESTART_DROP
        restarted[rare] = self.default()[rare] + np.where(self.frozen[rare], 0.0, slopes)
        return restarted


@dataclass(frozen=True, eq=False)
class Steps(Design):
    """With the subjects whose rows it indexes, and the length of the panel that they are from."""

    offsets: Ints
    weights: Floats
    n_panel_rows: int


class Transitions(MoveRegression, Multinomial):
    """Log-odds of each allowed move against staying.

    If `banded`, the table's three slots are (improve, stay, worsen); otherwise a slot is a target state.
    """

    def __init__(self, structure: Structure, n_states: int, terms: Terms, prior_scale: float | None) -> None:
        logits = self._lay_out(structure, n_states)
        self.banded = n_states > 2 and all(abs(c - d) == 1 for c, d in self.moves)
        self._shares_odds = structure == "M2" and self.banded
        outcomes = [Outcome(c, self.slot(c, d), own) for (c, d), own in zip(self.moves, logits, strict=True)]
        stays = [self.slot(c, c) for c in range(n_states)]
        Multinomial.__init__(
            self, n_states, terms, outcomes, stays, 3 if self.banded else n_states, prior_scale
        )

    def slot(self, origin: int, target: int) -> int:
        return target - origin + 1 if self.banded else target

    def matrices(self, table: Floats) -> Floats:
        """A copy of the table as (rows, origin, target)."""
        return without_bands(table) if self.banded else table.copy()

    def prepare(self, rows: Rows) -> Steps:
        later = rows.rows[rows.is_later]
        if len(later) and not self.terms.estimable:
            raise DataError(Message("later_row_without_transitions", place=rows.panel.locate(later[0])))
        design, index = build_design(self.terms, rows.panel, later), np.zeros(len(rows.rows), dtype=np.uint32)
        index[rows.is_later] = design.index
        subjects = rows.offsets, rows.panel.weights[rows.subjects]
        return Steps(design.matrix, design.levels, design.bounds, index, *subjects, rows.panel.n_rows)

    def has_own_recursions(self, prepared: Steps) -> bool:
        return self._shares_odds and prepared.n_panel_rows >= _ROWS_FOR_OWN_KERNEL

    def recurse(
        self,
        params: Floats,
        prepared: Steps,
        tables: tuple[Table, Table],
        counts: tuple[Floats, Floats],
        statistics: Floats,
        second: bool,
    ) -> float | None:
        (initial, evidence), by_row = tables, self._by_row(prepared, second)
        for derivatives in by_row:
            derivatives.fill(0.0)
        value = shared_odds.forward_backward(
            unrolling(self.n_states, prepared.n_panel_rows), prepared.offsets, prepared.weights,
            initial.values, initial.index, self._odds(params, prepared), prepared.index,
            evidence.values, evidence.index, *counts, *by_row,
        )  # fmt: skip
        if np.isnan(value):
            return None
        self._add_sums(prepared, *by_row, statistics)
        return value

    def summed(self, table: Table, counts: Floats) -> Floats:
        return np.asarray(self.matrices(super().summed(table, counts)[None])[0])

    def summed_in_state(self, table: Table, counts: Floats) -> Floats:
        weights = state_weights(counts.sum(axis=2))
        return np.asarray(self.matrices(np.einsum("ui,uij->ij", weights, table.values)[None])[0])

    def exposure(self, summed: Floats, at_risk: Floats) -> Floats:
        return np.asarray(at_risk[:, None] * summed / (summed.sum(axis=1, keepdims=True) + TINY))

    def average(self, summed: Floats) -> Floats:
        if self.n_states == 1:
            return np.ones((1, 1))
        return super().average(summed) if self.terms.estimable else np.full(summed.shape, np.nan)

    def unseen_moves(self, at_risk: Floats) -> dict[tuple[int, int], str]:
        # Logits with one block and one label have one intercept.
        behind: dict[Logit, float] = defaultdict(float)
        for (origin, _), logit in zip(self.moves, self.logits, strict=True):
            behind[logit] += at_risk[origin]
        return {
            move: logit.label[0] if logit.label else logit.block
            for move, logit in zip(self.moves, self.logits, strict=True)
            if self.terms.estimable and behind[logit] < _ANYONE
        }
