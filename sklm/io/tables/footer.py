"""Tell totals and footnotes from data."""

import re
from collections.abc import Collection, Sequence

from sklm.io.tables.cells import Cell, is_filled
from sklm.io.tables.header import Record, is_figure

TAIL_ROWS = 50
TOTAL = re.compile(
    r"\s*(?:(?:grand |sub-?)?tota(?:ls?|le|li|al)|sum|summe|somme|gesamt|mean|average)\s*:?\s*", re.IGNORECASE
)
_REMARK = re.compile(
    r"\s*(?:[#*] ?[^\W\d]|\(\d+ rows?\b|(?:sources?|notes?) ?:|(?:exported|generated|printed|end of)\b)",
    re.IGNORECASE,
)


def _is_footer(cells: Sequence[Cell], width: int, above: Collection[Cell], is_set_off: bool) -> bool:
    filled = [cell for cell in cells if is_filled(cell)]
    first = filled[0]
    if width == 1 or not isinstance(first, str) or first in above or is_figure(first):
        return False
    if TOTAL.fullmatch(first):
        # Further right, 'Total' may be an answer in a row with no id.
        return is_filled(cells[0]) or (len(filled) > 1 and all(map(is_figure, filled[1:])))
    if _REMARK.match(first):
        return len(filled) <= max(1, width // 2) or len(cells) != width
    if " " not in first.strip() or not is_filled(cells[0]):
        return False
    if len(filled) > 1:
        return is_set_off and len(cells) != width and not any(map(is_figure, filled))
    # Where the first column holds phrases, one more may be a subject with nothing else recorded.
    has_phrases = any(isinstance(cell, str) and " " in cell.strip() for cell in above)
    return (is_set_off and len(cells) != width) or not has_phrases


def footer_start(tail: list[Record], left: int, width: int, first_column: Collection[Cell]) -> int:
    """Where the totals and notes begin in the last rows.

    The table starts at position `left`, where `first_column` has the values above `tail`.
    """
    above = set(first_column)
    start = len(tail)
    for index, (line, whole) in enumerate(tail):
        cells = whole if any(map(is_filled, whole[:left])) else whole[left:]
        is_set_off = start < index or (index > 0 and line > tail[index - 1][0] + 1)
        if above and _is_footer(cells, width - left, above, is_set_off):
            start = min(start, index)
        else:
            start = len(tail)
            above.add(cells[0])
    return start
