"""Working out each part's terms from the training data."""

from dataclasses import replace

import numpy as np

from sklm.model.collinearity import refuse_collinear
from sklm.model.terms import Terms, build_design, learn_terms
from sklm.panel.reading import Choices
from sklm.panel.record import Panel

_ROWS_AT_A_TIME = 100_000


def learn_all_terms(panel: Panel, choices: Choices, n_states: int) -> tuple[Terms, Terms, Terms | None]:
    """The initial, transition and exit terms, checked against the rows that each part uses."""
    if n_states == 1 and panel.exits is None:
        return Terms("initial"), Terms("transition"), None
    initial = _learn("initial", panel, panel.first_rows, choices.initial, choices)
    transition = _learn("transition", panel, panel.later_rows, choices.transition, choices)
    if panel.exits is None:
        return initial, transition, None
    # An exit can follow a first visit too, so the time since the previous visit cannot be among these.
    known_at_first = tuple(
        name
        for name in dict.fromkeys(initial.names + transition.names)
        if not panel.covariates[name].missing(panel.first_rows).all()
    )
    every_row = np.arange(panel.n_rows)
    return (
        initial,
        transition,
        _learn("exit", panel, every_row, choices.exit, replace(choices, others=known_at_first)),
    )


def _learn(
    part: str, panel: Panel, rows: np.ndarray, names: tuple[str, ...] | None, choices: Choices
) -> Terms:
    chosen = choices.others if names is None else names
    terms = learn_terms(part, panel, rows, chosen, drop_idle=names is None, random=choices.random)
    pieces = np.array_split(rows, len(rows) // _ROWS_AT_A_TIME + 1)
    refuse_collinear(terms, (build_design(terms, panel, piece) for piece in pieces))
    return terms
