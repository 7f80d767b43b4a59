"""Decide which of a column's values stand for a missing one."""

import re
from dataclasses import replace
from typing import Any

from sklm.exceptions import warn
from sklm.io.tables.cells import UNCALCULATED, Cell, Column, as_text, is_figure
from sklm.io.tables.footer import are_numbered
from sklm.io.tables.names import trim
from sklm.io.tables.numbers import readings
from sklm.messages import Message, shorten
from sklm.panel.vocabulary import YES_NO, as_binary, meanings

USUAL_SPELLINGS = frozenset(
    ("na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "#null!", "\\n")
) | {"missing", "(blank)", ".", "..", "...", "-", "--", "---", "–", "—", "?", "#nv", "#n/d"}
# Among words these can be answers: pain may be none, mild or severe.
_UNLESS_AMONG_WORDS = frozenset(
    {"none", "unknown", "not available", "not applicable", "not recorded", "n.d.", "n/d", "nd", "k.a."}
    | {f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"}
)
_SPREADSHEET_ERROR = re.compile(r"#(?:DIV/0!|[A-ZÜ]{3,12}[!?]|¡[A-Z/0]+!|#{2,})|Err:5\d\d")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def clear_missing(column: Column, decimal: str | None) -> Column:
    """The column with its text trimmed and its missing values emptied. Spreadsheet errors are refused."""
    labels = {_trimmed(code): label for code, label in column.labels.items()}
    column = replace(column, levels=[_trimmed(cell) for cell in column.levels], labels=labels)
    column = _blank(column, _given(column, decimal))
    column = _blank(column, _usual(column))
    for level, cell in enumerate(column.levels):
        if isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell):
            raise column.error("uncalculated" if cell == UNCALCULATED else "spreadsheet_error", level)
    return column


def code_values(codes: tuple[Any, ...]) -> set[float]:
    """The numbers among the caller's codes for missing."""
    return {value for code in codes for value in list(readings(trim(as_text(code))).values())[:1]}


def _trimmed(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = trim(cell)
    # Exports write ="007" to stop a spreadsheet from dropping the zeros.
    wrapped = _TEXT_FORMULA.fullmatch(text) if text.startswith("=") else None
    return wrapped[1].strip() if wrapped else text


def _blank(column: Column, levels: list[int]) -> Column:
    """The column with these levels emptied."""
    if not levels:
        return column
    cells = list(column.levels)
    # In a column of ids, even a code for missing is kept out of the notes.
    shown = (
        "a code"
        if column.choice.is_text
        else dict.fromkeys(shorten(as_text(cells[i])) for i in levels).keys()
    )
    column.note("read_as_missing", codes=shown, n=column.n_rows(levels))
    for level in levels:
        cells[level] = ""
    return replace(column, levels=cells)


def _spelled(column: Column, spellings: frozenset[str]) -> list[int]:
    spellings -= column.choice.answers
    return [
        level
        for level, cell in enumerate(column.levels)
        if isinstance(cell, str) and cell.casefold() in spellings and cell not in column.labels
    ]


def _given(column: Column, decimal: str | None) -> list[int]:
    """The levels that the caller's codes name: by spelling, by label, or by value, so -9 finds -9.0."""
    texts = {trim(as_text(code)).casefold() for code in column.choice.missing}
    values = code_values(column.choice.missing)

    def is_code(cell: Cell) -> bool:
        if cell in column.labels and trim(column.labels[cell]).casefold() in texts:
            return True
        if isinstance(cell, int | float):
            return cell in values
        if as_text(cell).casefold() in texts:
            return True
        if not values or column.choice.is_text or not isinstance(cell, str):
            return False
        # '9.000' is not yet known to be 9 or 9000, and '09' may be an id.
        read = {value for mark, value in readings(cell).items() if decimal in (None, mark)}
        return len(read) == 1 and read <= values and not (cell.isdigit() and cell.startswith("0"))

    return [level for level, cell in enumerate(column.levels) if texts and cell != "" and is_code(cell)]


def _usual(column: Column) -> list[int]:
    """The levels that hold a usual spelling of missing."""
    found = _spelled(column, USUAL_SPELLINGS | _UNLESS_AMONG_WORDS)
    if not found:
        return found
    others = [cell for level, cell in enumerate(column.levels) if cell != "" and level not in found]
    if column.choice.is_text:
        # Beside 'MI' and 'RM', 'NA' is a name. Beside 'H01' and 'H02' it is a gap.
        taken = found if others and are_numbered(others) else []
    elif are_numbered(others) or meanings(map(as_text, others), YES_NO):
        if _spelled(column, frozenset({"none"})) and not (
            all(map(is_figure, others)) or as_binary(list(map(as_text, others)))
        ):
            warn(
                Message("none_as_missing", column=column.choice.name, answers={column.choice.name: ["none"]})
            )
        taken = found
    else:
        taken = _spelled(column, USUAL_SPELLINGS - {"-", "--"} if "+" in column.levels else USUAL_SPELLINGS)
    if kept := [level for level in found if level not in taken]:
        column.note("kept_as_value", n=column.n_rows(kept))
    return taken
