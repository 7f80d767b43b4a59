"""Names from the data as plain text that fits a figure."""

import re
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import takewhile
from typing import Any

from sklm._optional import require

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def short(name: object, most: int = 28) -> str:
    """One line of at most this many characters, cut in the middle."""
    text = _UNPRINTABLE.sub(" ", str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most - most // 2 - 1) :]}"


def short_names(names: Iterable[object], most: int = 28) -> list[str]:
    """Shorten names, keeping the part that tells them apart where the cut would lose it."""
    full = [str(name) for name in names]
    shown, alike = [short(name, most) for name in full], defaultdict(list)
    for i, name in enumerate(shown):
        alike[name].append(i)
    for members in alike.values():
        if len(members) > 1 and len(full[members[0]]) > most:
            letters = zip(*(full[i] for i in members), strict=False)
            shared = len(list(takewhile(lambda column: len(set(column)) == 1, letters)))
            start = max(shared - 4, 6)
            for i in members:
                shown[i] = short(f"{full[i][:6]}…{full[i][start : start + most - 8]}…", most)
    return shown


def literal(text: str) -> dict[str, Any]:
    """Text properties under which `$` starts no formula and any installed font supplies missing letters."""
    properties: dict[str, Any] = {"parse_math": False, "usetex": False}
    extra = {_font_with(letter) for letter in set(text) if not letter.isascii()} - {""}
    if extra:
        properties["fontfamily"] = [*require("matplotlib", "plot").rcParams["font.family"], *sorted(extra)]
    return properties


@lru_cache(maxsize=4096)
def _font_with(letter: str) -> str:
    """An installed font with this letter; empty if matplotlib's own has it, or if none does."""
    fonts = require("matplotlib.font_manager", "plot")
    if fonts.get_font(fonts.findfont("DejaVu Sans")).get_char_index(ord(letter)):
        return ""
    for entry in fonts.fontManager.ttflist:
        if entry.style == "normal" and entry.weight == 400 and "Last Resort" not in entry.name:
            try:
                if fonts.get_font(entry.fname).get_char_index(ord(letter)):
                    return str(entry.name)
            except (OSError, RuntimeError):
                # The font cache can outlive a font's file.
                continue
    return ""
