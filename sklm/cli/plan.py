"""What `sklm fit` was asked to do, checked before the file is opened."""

from argparse import Namespace
from dataclasses import dataclass
from typing import get_args

from sklm.cli.coding import key_of
from sklm.cli.lists import Listed, parse_list
from sklm.cli.parser import UsageError
from sklm.exceptions import listing, nearest
from sklm.io.tables.names import name_key, tidy_name
from sklm.panel.record import ItemType


@dataclass(frozen=True)
class Plan:
    """`categorical` is among `covariates`. `types` holds only the types that were given."""

    id: str
    time: str | None
    items: tuple[str, ...]
    covariates: tuple[str, ...]
    categorical: tuple[str, ...]
    facility: str | None
    exit: str | None
    weights: str | None
    gap: str | None
    columns: tuple[str, ...]
    types: dict[str, str]
    order: Listed
    missing: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, options: Namespace) -> "Plan":
        # Naming the facility as a covariate too, or a category in both lists, says the same thing twice.
        covariates = _once([*options.covariates, *options.categorical], but=options.facility)
        coded = {name_key(name) for name in options.categorical}
        single = {flag: getattr(options, flag) for flag in ("id", "time", "facility", "exit", "weights")}
        single = {flag: None if name is None else tidy_name(name) for flag, name in single.items()}
        items = tuple(tidy_name(name) for name in options.items)
        roles = [(flag, name) for flag, name in single.items() if name is not None]
        roles += [("items", name) for name in items]
        # The time may also be a covariate, as a trend.
        is_time = {name: name_key(name) == name_key(options.time or "") for name in covariates}
        covariates = tuple(single["time"] if is_time[name] else name for name in covariates)
        roles += [("covariates", name) for name in covariates if name != single["time"]]
        _refuse_two_roles(roles)
        columns = tuple(name for _, name in roles)
        if options.gap and options.time is None:
            raise UsageError("--gap needs --time, the column of dates or numbers to measure it from.")
        gap = "gap" if options.gap else None
        while gap is not None and gap in map(name_key, columns):
            gap = f"time_{gap}"
        return cls(
            **single,
            items=items,
            covariates=covariates,
            categorical=tuple(name for name in covariates if name_key(name) in coded),
            gap=gap,
            columns=columns,
            types=_types(options.item_types, items),
            order=parse_order(options.order, items, single["time"]),
            missing=parse_missing(options.missing, columns, (single["id"], single["facility"])),
        )


def parse_order(words: list[str], items: tuple[str, ...], time: str | None) -> Listed:
    order = parse_list("--order", words, [*items, *([time] if time else [])])
    for answers in (*order.by_column.values(), *([order.common] if order.common else [])):
        if len(answers) < 2 or len({key_of(answer) for answer in answers}) < len(answers):
            raise UsageError(
                f"--order needs two or more different answers with commas between them, as in "
                f"pain=none,mild,severe, but has {listing(answers) or 'none'}."
            )
    return order


def parse_missing(
    words: list[str], columns: tuple[str, ...], exempt: tuple[str | None, ...]
) -> dict[str, tuple[str, ...]]:
    """The codes for each column. Patient 99 and home 9 are real, so codes for all columns spare those."""
    given = parse_list("--missing", words, columns)
    codes = {
        name: given.by_column.get(name, ()) + (() if name in exempt else given.common) for name in columns
    }
    return {name: own for name, own in codes.items() if own}


def _once(names: list[str], but: str | None) -> tuple[str, ...]:
    distinct: dict[str, str] = {}
    for name in names:
        distinct.setdefault(name_key(name), tidy_name(name))
    return tuple(name for key, name in distinct.items() if but is None or key != name_key(but))


def _refuse_two_roles(roles: list[tuple[str, str]]) -> None:
    seen: dict[str, str] = {}
    for flag, name in roles:
        if not name:
            raise UsageError(f"--{flag} has an empty name. Give a column.")
        if name_key(name) in seen:
            first = seen[name_key(name)]
            where = f"twice in --{flag}" if first == flag else f"in both --{first} and --{flag}"
            raise UsageError(f"Column '{name}' is named {where}. Give it one role.")
        seen[name_key(name)] = flag


def _types(words: list[str], items: tuple[str, ...]) -> dict[str, str]:
    given = parse_list("--item-types", words, items)
    if len(given.common) not in (0, 1, len(items)) or any(len(own) != 1 for own in given.by_column.values()):
        raise UsageError("--item-types takes one type for all items, one for each in turn, or COL=TYPE.")
    types = dict(zip(items, given.common * len(items), strict=False))
    types = {
        name: kind.lower() for name, kind in (types | {n: t[0] for n, t in given.by_column.items()}).items()
    }
    for kind in types.values():
        if kind not in get_args(ItemType):
            raise UsageError(f"--item-types has no type '{kind}'. {nearest(kind, get_args(ItemType))}")
    return types
