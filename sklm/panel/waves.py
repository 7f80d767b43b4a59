"""Finding the waves in the column names of a wide table: falls_1, falls_2, or w1_falls, w2_falls."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from sklm._typing import Label
from sklm.messages import Message

_SEPARATOR = r"[_.\- :]+"
_PREFIX = r"(?:t|w|wave|y|yr|year|v|visit|time|m|month|week|wk|d|day|r|round|fu)?"
_BASELINES = ("pre", "pretest", "baseline", "base", "bl", "start", "before")
_WORDS = (*_BASELINES, "mid", "post", "posttest", "after", "end", "followup", "fu")
# Without a separator, only a number marks off the wave.
_NUMBERED = rf"{_PREFIX}\d+"
_ANY_WAVE = rf"[^\W_]+|{_PREFIX}{_SEPARATOR}\d+"
_STYLES = (
    rf"{{stem}}{_SEPARATOR}(?P<wave>{_ANY_WAVE})",
    rf"(?P<wave>{_ANY_WAVE}){_SEPARATOR}{{stem}}",
    rf"{{stem}}(?P<wave>{_NUMBERED}|{'|'.join(_WORDS)})",
    rf"(?P<wave>{_NUMBERED}|{'|'.join(_WORDS)}){{stem}}",
)
_KNOWN_WAVE = rf"(?:{_NUMBERED}[a-z]{{0,6}}|{'|'.join(_WORDS)})"
_STEMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(.+?){_SEPARATOR}{_KNOWN_WAVE}",
        rf"{_KNOWN_WAVE}{_SEPARATOR}(.+)",
        r"[twr]\d+(\D.*)",
        r"(.*\D)\d+",
    )
]
_WITH_NUMBER = re.compile(r"(\D*)(\d+)(\D*)")
# Two-digit years that lie further apart than this run from one century into the next.
_HALF_A_CENTURY = 50


def columns_by_wave(stem: str, names: Iterable[str]) -> dict[str, str]:
    """The columns of one variable, by the label of their wave, in the style that the most of them share."""
    best: dict[str, str] = {}
    names = list(names)
    for style in _STYLES:
        pattern = re.compile(style.format(stem=re.escape(stem)), re.IGNORECASE)
        found = {match["wave"].casefold(): name for name in names if (match := pattern.fullmatch(name))}
        if len(found) > len(best):
            best = found
    return best


def repeated_stems(names: Iterable[str]) -> list[str]:
    """The variables that two or more of these names seem to be waves of."""
    columns = defaultdict(list)
    for name in names:
        if match := next(filter(None, (pattern.fullmatch(name) for pattern in _STEMS)), None):
            columns[match[1]].append(name)
    return [stem for stem, own in columns.items() if len(own) > 1]


def wave_times(labels: Collection[str]) -> dict[str, Label] | None:
    """The time of each wave, in order, or None if the labels do not show it.

    Labels that differ only in a number give that number, and a baseline beside them gives 0. Words such as
    pre and post stand for themselves.
    """
    if set(labels) <= set(_WORDS) and sum(label in _BASELINES for label in labels) <= 1:
        return {word: word for word in _WORDS if word in labels}
    matches = {label: _WITH_NUMBER.fullmatch(label) for label in labels if label not in _BASELINES}
    numbered = {label: match for label, match in matches.items() if match}
    if len(numbered) < len(matches) or len({match.group(1, 3) for match in numbered.values()}) != 1:
        return None
    times = {label: int(numbered[label][2]) if label in numbered else 0 for label in labels}
    if len(set(times.values())) < len(times) or _turn_a_century([match[2] for match in numbered.values()]):
        return None
    return dict(sorted(times.items(), key=lambda pair: pair[1]))


def _turn_a_century(digits: Sequence[str]) -> bool:
    years = sorted(map(int, digits))
    jumps = (later - earlier for earlier, later in pairwise(years))
    return all(len(number) == 2 for number in digits) and max(jumps, default=0) > _HALF_A_CENTURY


def wide_hint(items: Iterable[str]) -> Message | None:
    """For a table in which every subject has one row."""
    stems = repeated_stems(items)
    return Message("items_look_wide", stems=stems) if stems else None
