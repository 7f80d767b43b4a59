"""Working out each part's terms from the training data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from sklm._typing import Floats, Ints
from sklm.exceptions import DataError, for_each
from sklm.limits import MAX_COLUMNS
from sklm.messages import Level, Message, Setting
from sklm.model.collinearity import refuse_collinear
from sklm.model.design import build_design
from sklm.model.terms import Terms
from sklm.model.variables import Factor, Interaction, Numeric, Variable
from sklm.panel.formulas import Formula
from sklm.panel.missing import refuse_missing
from sklm.panel.record import INTERACTION, Needs, Panel, list_of

_ROWS_AT_A_TIME = 100_000


def learn_all_terms(
    panel: Panel, needs: Needs, formulas: Mapping[str, Formula], random: str | None, n_states: int
) -> dict[str, Terms]:
    """Each part's terms, checked against the rows that it uses."""
    terms = {}
    if n_states == 1 and panel.exits is None:
        terms = {part: Terms(part) for part in ("initial", "transition", "class")}
    needs = {part: names for part, names in needs.items() if part not in terms}
    refuse_missing(panel, needs)
    for part in (part for part in needs if part != "form"):
        terms[part] = _learn(part, panel, needs[part], formulas[part], None if part == "item" else random)
    return terms


def _learn(part: str, panel: Panel, names: Sequence[str], formula: Formula, random: str | None) -> Terms:
    rows = panel.rows_for(part)
    if not len(rows):
        return Terms(part, estimable=False)
    weights = panel.row_weights[rows]
    inputs = for_each(names, lambda name: _variable(part, panel, rows, weights, name, name == random))
    known = dict(zip(names, inputs, strict=True))
    variables = tuple(variable for variable in inputs if variable.name not in formula.only_crossed)
    terms = Terms(part, variables, random if random in names else None)
    present = {frozenset([variable.name]) for variable in variables} | set(
        map(frozenset, formula.interactions)
    )
    crossed = for_each(
        formula.interactions,
        lambda own: _interaction(part, panel, rows, [known[name] for name in own], present),
    )
    terms = replace(terms, interactions=tuple(crossed))
    _refuse_too_many(part, terms.fixed_names, len(terms.dense_keys))
    pieces = np.array_split(rows, len(rows) // _ROWS_AT_A_TIME + 1)
    refuse_collinear(terms, (build_design(terms, panel, piece, merge=False) for piece in pieces))
    return terms


def _refuse_too_many(part: str, names: Sequence[str], n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise DataError(Message("too_many_columns", part=part, columns=names, n=n_columns, limit=MAX_COLUMNS))


def _variable(part: str, panel: Panel, rows: Ints, weights: Floats, name: str, is_random: bool) -> Variable:
    """Standardise or code a covariate on the rows that the part uses, where it may not be missing."""
    column = panel.covariates[name]
    values = column.values[rows]
    if column.levels is not None:
        counts = np.bincount(values, weights, len(column.levels))
        codes = np.arange(len(counts)) if is_random else np.flatnonzero(counts)
        levels = tuple(column.levels[code] for code in codes)
        return Factor(name, levels, tuple(codes.tolist()), int(counts[codes].argmax()))
    low, high = float(values.min()), float(values.max())
    if low == high:
        facts = {"value": values[0], "part": part, "list": Setting(list_of(part))}
        raise DataError(Message("constant_covariate", column=name, **facts))
    total = weights.sum()
    centre = float((values * weights).sum() / total)
    spread = max(high - centre, centre - low)
    scale = spread * float(np.sqrt((((values - centre) / spread) ** 2 * weights).sum() / total))
    is_pair = ((values == low) | (values == high)).all()
    return Numeric(name, centre, scale, (low, high) if is_pair else None)


def _interaction(
    part: str, panel: Panel, rows: Ints, parents: Sequence[Variable], present: set[frozenset[str]]
) -> Interaction:
    names = [parent.name for parent in parents]
    name = INTERACTION.join(names)
    lower = [own for n in range(1, len(names)) for own in combinations(names, n)]
    if len(names) > 2 and (
        absent := [INTERACTION.join(own) for own in lower if frozenset(own) not in present]
    ):
        raise DataError(Message("interaction_lacks_terms", name=name, terms=absent))
    contrasted = tuple(frozenset(names) - {own} in present for own in names)
    sizes = [len(p.levels) - c for p, c in zip(parents, contrasted, strict=True) if isinstance(p, Factor)]
    _refuse_too_many(part, [name], int(np.prod(sizes)))
    return Interaction(tuple(parents), contrasted, _fewest_subjects(part, panel, rows, name, parents))


def _fewest_subjects(part: str, panel: Panel, rows: Ints, name: str, parents: Sequence[Variable]) -> float:
    """In any combination of the levels of the parents that have levels, or only two values."""
    codes, levels = [], []
    for parent in parents:
        values = panel.covariates[parent.name].values[rows]
        if isinstance(parent, Factor):
            codes.append(parent.positions(values))
            levels.append([Level(parent.name, level) for level in parent.levels])
        elif parent.pair is not None:
            codes.append((values == parent.pair[1]).astype(np.intp))
            levels.append([Level(parent.name, f"{value:g}") for value in parent.pair])
    shape = [len(own) for own in levels]
    cell, n_cells = np.ravel_multi_index(codes, shape) if codes else 0, int(np.prod(shape))
    subject, cell = np.divmod(np.unique(panel.subject[rows].astype(np.int64) * n_cells + cell), n_cells)
    counts = np.bincount(cell, panel.weights[subject], n_cells)
    if not counts.all():
        cells = (own[i] for own, i in zip(levels, np.unravel_index(counts.argmin(), shape), strict=True))
        empty = [Message("level_of", column=level.covariate, levels=[level]) for level in cells]
        raise DataError(Message("interaction_with_empty_cell", name=name, part=part, levels=empty))
    return float(counts.min())
