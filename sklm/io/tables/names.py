"""Match column names, ignoring letter case and stray spaces."""

import unicodedata
from collections.abc import Iterable

from sklm.exceptions import DataError, for_each
from sklm.messages import Message, nearest
from sklm.panel.waves import columns_by_wave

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
    hints: list[Message] = []
    for position, name in enumerate(available):
        places.setdefault(name_key(name), []).append(position)

    def find(name: str) -> int:
        found = places.get(name_key(name), [])
        if not found:
            known = [tidy_name(other) for other in available if name_key(other)]
            if len(waves := columns_by_wave(name, known)) > 1:
                raise DataError(Message("wide_given_as_long", column=name, waves=waves.values()))
            hints.append(hint := nearest(name, known))
            facts = {"hint": hint if hints.count(hint) == 1 else None, "has_comma": "," in name}
            raise DataError(Message("no_column_in_file", column=name, **facts))
        exact = [position for position in found if tidy_name(available[position]) == name]
        if len(found) > 1 and len(exact) != 1:
            raise DataError(Message("columns_share_a_name", column=name, positions=[i + 1 for i in found]))
        return (exact or found)[0]

    return for_each(map(tidy_name, wanted), find)


def match_columns(wanted: Iterable[str], available: Iterable[str]) -> list[str]:
    """Each wanted name as `available` spells it, ignoring letter case and stray spaces.

    Where several differ only in letter case, the exact one is taken. No match, or several, is a `DataError`.
    """
    names = list(available)
    return [names[position] for position in locate([wanted] if isinstance(wanted, str) else wanted, names)]
