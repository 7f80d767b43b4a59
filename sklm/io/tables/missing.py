"""Decide which of a column's values stand for a missing one."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from sklm.io.tables.cells import UNCALCULATED, Cell, Column, as_text
from sklm.io.tables.messages import count, setting, shorten
from sklm.io.tables.names import trim
from sklm.io.tables.numbers import readings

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


def _trimmed(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = trim(cell)
    # Exports write ="007" to stop a spreadsheet from dropping the zeros.
    wrapped = _TEXT_FORMULA.fullmatch(text) if text.startswith("=") else None
    return wrapped[1].strip() if wrapped else text


def _blank(column: Column, levels: list[int], notes: list[str]) -> Column:
    """The column with these levels emptied."""
    if not levels:
        return column
    cells = list(column.levels)
    spellings: Counter[str] = Counter()
    for level in levels:
        spellings[shorten(as_text(cells[level]))] += int(column.counts[level])
        cells[level] = ""
    found = ", ".join(f"'{text}' in {count(n_rows, 'row')}" for text, n_rows in spellings.items())
    # In a column of ids, even a code for missing is kept out of the notes.
    shown = f"a code in {count(spellings.total(), 'row')}" if column.choice.is_text else found
    notes.append(f"{column.title}: read {shown} as missing.")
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
    if not column.choice.missing:
        return []
    texts = {trim(as_text(code)).casefold() for code in column.choice.missing}
    values = {value for text in texts for value in list(readings(text).values())[:1]}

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

    return [level for level, cell in enumerate(column.levels) if cell != "" and is_code(cell)]


def _others_all(column: Column, levels: list[int], test: Callable[[Cell], bool]) -> bool:
    skipped = set(levels)
    return all(test(cell) for level, cell in enumerate(column.levels) if cell != "" and level not in skipped)


def _has_digit(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(map(str.isdigit, cell))


def _usual(column: Column, is_answer: Callable[[Cell], bool], notes: list[str]) -> list[int]:
    """The levels that hold a usual spelling of missing."""
    found = _spelled(column, USUAL_SPELLINGS | _UNLESS_AMONG_WORDS)
    if not found:
        return found
    if column.choice.is_text:
        # Beside 'MI' and 'RM', 'NA' is a name. Beside 'H01' and 'H02' it is a gap.
        has_others = len(found) < sum(cell != "" for cell in column.levels)
        if has_others and _others_all(column, found, _has_digit):
            return found
        taken = []
    elif _others_all(column, found, lambda cell: _has_digit(cell) or is_answer(cell)):
        return found
    else:
        taken = _spelled(column, USUAL_SPELLINGS - {"-", "--"} if "+" in column.levels else USUAL_SPELLINGS)
    if kept := [level for level in found if level not in taken]:
        notes.append(
            f"{column.title} has a word that often means missing in {count(column.n_rows(kept), 'row')}. "
            "It stands among other words, and was kept as a value."
        )
    return taken


def clear_missing(
    column: Column, decimal: str | None, is_answer: Callable[[Cell], bool], notes: list[str]
) -> Column:
    """The column with its text trimmed and its missing values emptied. Spreadsheet errors are refused."""
    labels = {_trimmed(code): label for code, label in column.labels.items()}
    column = replace(column, levels=[_trimmed(cell) for cell in column.levels], labels=labels)
    column = _blank(column, _given(column, decimal), notes)
    column = _blank(column, _usual(column, is_answer, notes), notes)
    for level, cell in enumerate(column.levels):
        if isinstance(cell, str) and _SPREADSHEET_ERROR.fullmatch(cell):
            if cell == UNCALCULATED:
                raise column.error(
                    level, "a formula with no saved result. Open the workbook in a spreadsheet and save it."
                )
            raise column.error(
                level, f"a spreadsheet's error. Correct the cell, or list it in {setting('missing')}."
            )
    return column
