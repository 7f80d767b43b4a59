"""Finding the waves in the column names of a wide table: falls_1, falls_2, or w1_falls, w2_falls."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise, product

from sklm._typing import Label
from sklm.messages import Message
from sklm.panel.labels import plain

_SEPARATOR = r"[_.\- :]+"
_PREFIX = r"(?:t|w|wave|y|yr|year|v|visit|time|m|month|week|wk|d|day|r|round|fu)?"
_BASELINES = ("pre", "pretest", "baseline", "base", "bl", "start", "before", "initial", "first")
_WORDS = (*_BASELINES, "mid", "post", "posttest", "after", "end", "final", "last", "followup", "fu")
_NUMBER = r"-?\d+(?:\.\d+)?"
_NUMBERED = rf"{_PREFIX}\d+"
_ANY_WAVE = rf"{_NUMBER}[a-z]*|[^\W_]+|{_PREFIX}{_SEPARATOR}\d+"
# Without a separator, only a number or a known word marks off the wave; or a letter, as in readk beside read1.
_BARE_WAVE = rf"{_NUMBERED}|{'|'.join(_WORDS)}"
_STYLES = (
    rf"{{stem}}(?P<mark>{_SEPARATOR}?)(?P<wave>{_ANY_WAVE})",
    rf"(?P<wave>{_ANY_WAVE})(?P<mark>{_SEPARATOR}){{stem}}",
    rf"{{stem}}(?P<mark>)(?P<wave>{_BARE_WAVE}|\d+\.\d+|\d+(?:[a-z]|wks?|mo|yrs?)|[a-z])",
    rf"(?P<wave>{_BARE_WAVE})(?P<mark>){{stem}}",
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
_WITH_NUMBER = re.compile(r"(\D*?)((?:^-)?\d+(?:\.\d+)?)(\D*)")
_MONTH_AND_YEAR = re.compile(r"(?:0[1-9]|1[0-2])\d\d(?:\d\d)?")
# Two-digit years that lie further apart than this run from one century into the next.
_HALF_A_CENTURY = 50


def columns_by_wave(stem: str, names: Iterable[str], given: Collection[str] = ()) -> dict[str, str]:
    """The columns of one variable, by the label of their wave, in the style that the most of them share.

    The user's own `given` labels need no separator either.
    """
    return max(_by_style(stem, names, given), key=len, default={})


def columns_like_waves(stem: str, names: Iterable[str]) -> list[str]:
    """Those columns, and any in another style whose label is plainly that of a wave."""
    names = list(names)
    others = (name for own in _by_style(stem, names) for label, name in own.items() if _is_wave(label))
    return list(dict.fromkeys([*columns_by_wave(stem, names).values(), *others]))


def _by_style(stem: str, names: Iterable[str], given: Collection[str] = ()) -> list[dict[str, str]]:
    styles: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    labels = "|".join(map(re.escape, given))
    joined = (
        (f"{{stem}}(?P<mark>)(?P<wave>{labels})", f"(?P<wave>{labels})(?P<mark>){{stem}}") if given else ()
    )
    for style, name in product((*_STYLES, *joined), names):
        if match := re.fullmatch(style.replace("{stem}", re.escape(stem)), name, re.IGNORECASE):
            styles[style, match["mark"]][match["wave"].casefold()] = name
    return [
        own for (style, mark), own in styles.items() if mark or style in joined or any(map(_is_wave, own))
    ]


def _is_wave(label: str) -> bool:
    return bool(re.fullmatch(f"{_KNOWN_WAVE}|{_NUMBER}", label))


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
    times = {label: float(numbered[label][2]) if label in numbered else 0 for label in labels}
    if len(set(times.values())) < len(times) or _may_not_rise([match[2] for match in numbered.values()]):
        return None
    return {label: plain(times[label]) for label in sorted(times, key=times.__getitem__)}


def _may_not_rise(numbers: Sequence[str]) -> bool:
    """Whether later waves may have lower numbers, as with the years 99 and 00, or the months 1219 and 0120."""
    jumps = (later - earlier for earlier, later in pairwise(sorted(map(float, numbers))))
    turn_a_century = all(len(number) == 2 for number in numbers) and max(jumps, default=0) > _HALF_A_CENTURY
    return turn_a_century or all(map(_MONTH_AND_YEAR.fullmatch, numbers))


def wide_hint(items: Iterable[str]) -> Message | None:
    """For a table in which every subject has one row."""
    stems = repeated_stems(items)
    return Message("items_look_wide", stems=stems) if stems else None
