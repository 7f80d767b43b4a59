"""Match column names, ignoring letter case and stray spaces."""

import unicodedata
from collections.abc import Iterable

from sklm.exceptions import DataError, nearest
from sklm.io.tables.messages import quoted

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")) | {0xA0: " "}


def trim(text: str) -> str:
    """Text without the spaces around it, and in one Unicode form, so that what looks equal is equal."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def tidy_name(name: object) -> str:
    """A name on one line, with single spaces."""
    return " ".join(trim(str(name)).split())


def name_key(name: object) -> str:
    """What two spellings of one name have in common."""
    return tidy_name(name).casefold()


def locate(wanted: Iterable[str], available: list[str]) -> list[int]:
    """The position in `available` of each wanted name."""
    places: dict[str, list[int]] = {}
    for position, name in enumerate(available):
        places.setdefault(name_key(name), []).append(position)
    positions = []
    for name in wanted:
        found = places.get(name_key(name), [])
        if not found:
            known = [tidy_name(other) for other in available if name_key(other)]
            raise DataError(f"There is no column '{tidy_name(name)}'. {nearest(tidy_name(name), known)}")
        exact = [position for position in found if tidy_name(available[position]) == tidy_name(name)]
        if len(found) > 1 and len(exact) != 1:
            raise DataError(
                f"Columns {', '.join(str(position + 1) for position in found[:8])} share a name "
                f"({quoted(available[position] for position in found)}). Give each its own name."
            )
        positions.append((exact or found)[0])
    return positions


def match_columns(wanted: Iterable[str], available: Iterable[str]) -> list[str]:
    """Find columns by name, ignoring letter case and stray spaces.

    Parameters
    ----------
    wanted : iterable of str
        The names as the user typed them.
    available : iterable of str
        The names that the table has.

    Returns
    -------
    list of str
        For each wanted name, its spelling in `available`. Where several differ only in letter
        case, the exact one is taken.

    Raises
    ------
    DataError
        If a name matches no column, in which case the nearest is offered, or several.
    """
    names = list(available)
    return [names[position] for position in locate([wanted] if isinstance(wanted, str) else wanted, names)]
