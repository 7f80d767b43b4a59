"""Leaving after an occasion: a multinomial logit for each reason against staying under observation."""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints, Label
from sklm.model.multinomial import Multinomial, Outcome
from sklm.model.regression import Logit
from sklm.model.terms import Terms


def reason_names(reasons: tuple[Label, ...]) -> list[str]:
    """'exit' if the column merely marks leaving, and otherwise 'exit[death]' and so on."""
    if len(reasons) == 1 and str(reasons[0]).strip().casefold() in ("1", "true", "yes", "y"):
        return ["exit"]
    return [f"exit[{reason}]" for reason in reasons]


class Exits(Multinomial):
    """Each reason has an intercept for every state and one set of slopes. Slot 0 is staying."""

    def __init__(
        self, reasons: tuple[Label, ...], n_states: int, terms: Terms, prior_scale: float | None
    ) -> None:
        outcomes = [
            Outcome(state, r + 1, Logit(name, (name, f"intercept[{state}]")))
            for state in range(n_states)
            for r, name in enumerate(reason_names(reasons))
        ]
        super().__init__(terms, outcomes, [0] * n_states, len(reasons) + 1, prior_scale)

    def default(self) -> Floats:
        return self.from_intercepts(np.full(len(self.logits), -2.5))

    def permute(self, params: Floats, order: Ints) -> Floats | None:
        by_state = self.expand(params).reshape(len(order), self.n_blocks, -1)
        return self.collapse(by_state[order].reshape(len(self.logits), -1))


@kernel
def count_exits(
    by_row: Floats, index: Ints, outcome: Ints, counts: Floats, pattern: Ints, by_pattern: Floats
) -> None:
    """Add each row's weighted posterior to the counts of its exit outcome and of its answers."""
    for row in range(by_row.shape[0]):
        for state in range(by_row.shape[1]):
            counts[index[row], state, outcome[row]] += by_row[row, state]
            by_pattern[pattern[row], state] += by_row[row, state]


@kernel
def with_exits(
    evidence: Floats, pattern: Ints, table: Floats, index: Ints, outcome: Ints, by_row: Floats
) -> None:
    """Each row's evidence: that of its answers times the probability of its exit outcome."""
    for row in range(by_row.shape[0]):
        for state in range(by_row.shape[1]):
            by_row[row, state] = evidence[pattern[row], state] * table[index[row], state, outcome[row]]
