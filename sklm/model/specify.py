"""Working out each part's terms from the training data."""

import numpy as np

from sklm.model.collinearity import refuse_collinear
from sklm.model.terms import Terms, build_design, learn_terms
from sklm.panel.missing import refuse_missing
from sklm.panel.record import Needs, Panel

_ROWS_AT_A_TIME = 100_000


def learn_all_terms(
    panel: Panel, needs: Needs, random: str | None, n_states: int
) -> tuple[Terms, Terms, Terms | None]:
    """The initial, transition and exit terms, checked against the rows that each part uses."""
    if n_states == 1 and panel.exits is None:
        return Terms("initial"), Terms("transition"), None
    refuse_missing(panel, needs)
    terms = {part: _learn(part, panel, names, random) for part, names in needs.items()}
    return terms["initial"], terms["transition"], terms.get("exit")


def _learn(part: str, panel: Panel, names: tuple[str, ...], random: str | None) -> Terms:
    terms, rows = learn_terms(part, panel, names, random), panel.rows_for(part)
    pieces = np.array_split(rows, len(rows) // _ROWS_AT_A_TIME + 1)
    refuse_collinear(terms, (build_design(terms, panel, piece) for piece in pieces))
    return terms
