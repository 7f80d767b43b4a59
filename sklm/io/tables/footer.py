"""Tell totals and footnotes from data."""

import re
from collections.abc import Collection, Sequence

from sklm.exceptions import warn
from sklm.io.tables.cells import UNCALCULATED, Cell, Record, is_figure, is_filled
from sklm.messages import Message

TAIL_ROWS = 50
TOTAL = re.compile(
    r"\s*(?:(?:grand |sub-?)?tota(?:ls?|le|li|al)|sum|summe|somme|gesamt|mean|average)\s*:?\s*", re.IGNORECASE
)
_REMARK = re.compile(
    r"\s*(?:[#*] ?[^\W\d]+\b|\(\d+ rows?\b|(?:sources?|notes?) ?:|(?:exported|generated|printed|end of)\b)",
    re.IGNORECASE,
)
# A lone cell with fewer words than this may be the name of a subject with nothing else recorded.
_SENTENCE_WORDS = 4


def are_numbered(values: Collection[Cell]) -> bool:
    """Whether every value has a digit, so that a word such as 'Total' cannot be one of them."""
    return all(not isinstance(cell, str) or any(map(str.isdigit, cell)) for cell in values if is_filled(cell))


def _is_footer(
    cells: Sequence[Cell], model: Sequence[Cell], above: Collection[Cell], is_set_off: bool
) -> bool:
    """`model` is a row of the data, and `above` the values of their first column."""
    first, *rest = (cell for cell in cells if is_filled(cell))
    if len(model) == 1 or not isinstance(first, str) or first in above or is_figure(first):
        return False
    is_other_shape, has_figures = len(cells) != len(model), any(map(is_figure, rest))
    if TOTAL.fullmatch(first):
        if not all(is_figure(cell) or cell == UNCALCULATED for cell in rest) and not are_numbered(above):
            return False
        # Further right, 'Total' may be an answer in a row with no id.
        if not is_filled(cells[0]):
            return bool(rest) and all(map(is_figure, rest))
        pairs = zip(cells, model, strict=False)
        lacks_words = any(
            not is_filled(own) and is_filled(usual) and not is_figure(usual) for own, usual in pairs
        )
        return is_other_shape or is_set_off or lacks_words or are_numbered(above)
    if _REMARK.match(first):
        return is_other_shape or (len(rest) < max(1, len(model) // 2) and (is_set_off or not has_figures))
    if " " not in first.strip() or not is_filled(cells[0]):
        return False
    if rest or is_other_shape:
        return is_other_shape and (is_set_off or not rest) and not has_figures
    return len(first.split()) >= _SENTENCE_WORDS or (are_numbered(above) and not are_numbered([first]))


def footer_start(tail: list[Record], left: int, model: Sequence[Cell], first_column: Collection[Cell]) -> int:
    """Where the totals and notes begin in the last rows.

    The table starts at position `left`, where `first_column` has the values above `tail`.
    """
    above, start, labels = (
        set(first_column),
        len(tail),
        [cells[min(left, len(cells) - 1)] for _, cells in tail],
    )
    for index, (line, whole) in enumerate(tail):
        cells = whole if any(map(is_filled, whole[:left])) else whole[left:]
        is_set_off = start < index or (index > 0 and line > tail[index - 1][0] + 1)
        # Each subject or facility has several rows, and a total only one.
        is_lone = not is_filled(labels[index]) or labels.count(labels[index]) == 1
        if above and is_lone and _is_footer(cells, model[left:], above, is_set_off):
            start = min(start, index)
        else:
            start = len(tail)
            above.add(cells[0])
    last = labels[start - 1] if start else ""
    if isinstance(last, str) and TOTAL.fullmatch(last) and last not in {*first_column, *labels[: start - 1]}:
        warn(Message("total_or_data", value=last))
    return start
