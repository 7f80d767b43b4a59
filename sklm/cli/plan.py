"""What `sklm fit` was asked to do, checked before the file is opened."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from sklm.cli.coding import key_of
from sklm.cli.lists import Listed, parse_list, split_values
from sklm.cli.measurement import Measuring
from sklm.cli.parser import UsageError
from sklm.cli.subjects import Classing
from sklm.exceptions import nearest
from sklm.io.recipe import Wide
from sklm.io.tables.names import name_key, tidy_name
from sklm.messages import Message, Setting
from sklm.model.items import FAMILIES
from sklm.panel.inputs import MissingCovariates
from sklm.panel.item import Answers
from sklm.panel.items import DEFAULT_TYPE
from sklm.panel.record import INTERACTION


@dataclass(frozen=True)
class Plan:
    """`categorical` is among the covariates and the `outcomes`, and `keys` name a subject.

    `types` holds only those that were given. The parents of the `interactions` are among the covariates too, or
    are the gap.
    """

    id: str
    keys: tuple[str, ...]
    time: str | None
    items: tuple[str, ...]
    covariates: tuple[str, ...]
    interactions: tuple[tuple[str, ...], ...]
    categorical: tuple[str, ...]
    keep: tuple[str, ...]
    facility: str | None
    exit: str | None
    end: str | None
    time_unit: float | None
    state: str | None
    weights: str | None
    gap: str | None
    columns: tuple[str, ...]
    types: dict[str, str]
    higher_is_better: bool | list[str]
    order: Listed
    missing: dict[str, tuple[str, ...]]
    missing_covariates: MissingCovariates
    wide: Wide | None
    measuring: Measuring
    classing: Classing
    outcomes: tuple[str, ...]

    @property
    def outside_chain(self) -> list[str]:
        """The columns that only the answers or the classes depend on."""
        others = (self.time, self.facility, *self.keys, *self.covariates)
        named = dict.fromkeys([*(name for _, name in self.measuring.roles), *self.classing.covariates])
        return [name for name in named if name not in others]

    def answers(self, column: str) -> Answers:
        return FAMILIES[self.types.get(column, DEFAULT_TYPE)].answers

    @classmethod
    def of(cls, options: Namespace, is_column: Callable[[str], bool]) -> "Plan":
        """`is_column` is asked only about a covariate with a colon, which may be a column's own name."""
        if not options.items and options.state is None:
            raise UsageError(Message("items_needed"))
        wide = _wide(options)
        items, numbers, codes = (
            _names(own, wide) for own in (options.items, options.covariates, options.categorical)
        )
        single = _single_columns(options)
        crossed = {name: _parents(name) for name in numbers if INTERACTION in name and not is_column(name)}
        parents = [
            name for own in crossed.values() for name in own if not (options.gap and name_key(name) == "gap")
        ]
        numbers = (*(name for name in numbers if name not in crossed), *parents)
        if options.facility and name_key(options.facility) in map(name_key, parents):
            raise UsageError(Message("facility_in_interaction", column=options.facility, terms=list(crossed)))
        # Naming the facility as a covariate too, or a category in both lists, says the same thing twice.
        outcomes = _once(list(_names(options.outcomes, wide)), but=None)
        elsewhere = set(map(name_key, (*outcomes, *options.class_covariates)))
        covariates = _once(
            [*numbers, *(name for name in codes if name_key(name) not in elsewhere)], but=options.facility
        )
        roles = [(flag, name) for flag, name in single.items() if name is not None]
        roles += [("items", name) for name in items]
        # The time may also be a covariate, as a trend.
        covariates = tuple(_spelt_as(name, [single["time"]]) for name in covariates)
        roles += [("covariates", name) for name in covariates if name != single["time"]]
        # So may the column within which ids are numbered, or it may be the facility.
        within = options.id_within and _spelt_as(options.id_within, [single["facility"], *covariates])
        if within is not None and within not in (single["facility"], *covariates):
            roles.append(("id-within", within))
        # The answers may depend on any of those too.
        shared = [single["time"], single["facility"], within, *covariates]
        measuring = Measuring.of(options, items, single["facility"], lambda name: _spelt_as(name, shared))
        roles += [(flag, name) for flag, name in measuring.roles if name not in shared]
        shared += [name for _, name in measuring.roles]
        classing = Classing.of(options, lambda name: _spelt_as(name, shared))
        roles += [("class-covariates", name) for name in classing.covariates if name not in shared]
        roles += [("outcomes", name) for name in outcomes]
        if options.outcome_occasion is not None and not outcomes:
            raise UsageError(Message("flag_needs_outcomes"))
        if options.outcome_occasion == 0:
            raise UsageError(
                Message(
                    "invalid_setting",
                    setting=Setting("occasion"),
                    wanted=Message("occasion_number"),
                    given="0",
                )
            )
        _refuse_two_roles(roles)
        columns = tuple(name for _, name in roles)
        keys = tuple(name for name in (within, single["id"]) if name)
        gap = _gap(options, single["time"], columns)
        interactions = tuple(
            tuple(_spelt_as(name, [*covariates, gap]) for name in own) for own in crossed.values()
        )
        droppable = [
            *covariates,
            *measuring.covariates,
            *classing.covariates,
            *filter(None, (gap, single["facility"])),
            *map(INTERACTION.join, interactions),
        ]
        coded = {name_key(name) for name in (*codes, *keys)}
        reversed_items = options.higher_is_better
        if reversed_items == [] and single["state"] is not None:
            raise UsageError(
                Message("higher_is_better_with_state", column=single["state"], has_items=bool(items))
            )
        return cls(
            **single,
            time_unit=_time_unit(options, single["time"]),
            keys=keys,
            items=items,
            covariates=covariates,
            interactions=interactions,
            categorical=tuple(
                name
                for name in dict.fromkeys((*covariates, *classing.covariates, *outcomes))
                if name_key(name) in coded
            ),
            keep=_among("--keep", options.keep, droppable),
            gap=gap,
            columns=columns,
            types=_types(options.item_types, items),
            higher_is_better=list(_among("--higher-is-better", reversed_items, items))
            if reversed_items
            else reversed_items is not None,
            order=parse_order(options.order, (*items, *filter(None, [single["state"]])), single["time"]),
            missing=parse_missing(options.missing, columns, (*keys, single["facility"])),
            missing_covariates=options.missing_covariates or "error",
            wide=wide,
            measuring=measuring,
            classing=classing,
            outcomes=outcomes,
        )


def _wide(options: Namespace) -> Wide | None:
    if not options.wide:
        if options.waves:
            raise UsageError(Message("waves_need_wide"))
        return None
    named = (
        word.partition("=")
        for word in (*options.items, *options.covariates, *options.categorical, *options.outcomes)
    )
    listed = {tidy_name(name): split_values(columns) for name, _, columns in named if columns}
    return Wide(listed, parse_waves(options.waves), has_id=options.id is not None)


def _names(words: list[str], wide: Wide | None) -> tuple[str, ...]:
    """A wide table's variable may list its columns, as mood=q12,q47."""
    return tuple(tidy_name(word.partition("=")[0] if wide else word) for word in words)


def _parents(interaction: str) -> tuple[str, ...]:
    return tuple(tidy_name(name) for name in interaction.split(INTERACTION))


def parse_waves(words: list[str]) -> tuple[str, ...]:
    return tuple(label for word in words for label in split_values(word))


def _single_columns(options: Namespace) -> dict[str, Any]:
    """A wide table needs no id, and its waves make a time."""
    given = {
        flag: getattr(options, flag) for flag in ("id", "time", "facility", "exit", "end", "state", "weights")
    }
    if options.id is None and (options.id_within or not options.wide):
        raise UsageError(Message("id_needed"))
    if options.wide:
        given |= {"id": options.id or "id", "time": options.time or "wave"}
    return {flag: None if name is None else tidy_name(name) for flag, name in given.items()}


def _time_unit(options: Namespace, time: str | None) -> float | None:
    if options.continuous is None:
        if options.end is not None:
            raise UsageError(Message("flag_needs_continuous"))
        return None
    if time is None:
        raise UsageError(Message("flag_needs_time", flag="--continuous"))
    if options.gap or options.time_step:
        raise UsageError(Message("flag_with_continuous", flag="--gap" if options.gap else "--time-step"))
    if options.end is not None and options.exit is None:
        raise UsageError(Message("end_needs_exits"))
    return float(options.continuous)


def _gap(options: Namespace, time: str | None, columns: tuple[str, ...]) -> str | None:
    if time is None and (options.gap or options.time_step):
        raise UsageError(Message("flag_needs_time", flag="--gap" if options.gap else "--time-step"))
    if options.gap and options.time_step:
        raise UsageError(Message("gap_with_time_step"))
    gap = "gap" if options.gap else None
    while gap is not None and gap in map(name_key, columns):
        gap = f"time_{gap}"
    return gap


def _spelt_as(name: str, known: Sequence[str | None]) -> str:
    return next((one for one in known if one and name_key(one) == name_key(name)), tidy_name(name))


def _among(flag: str, names: Sequence[str], known: Sequence[str]) -> tuple[str, ...]:
    found = tuple(dict.fromkeys(_spelt_as(name, known) for name in names))
    for name in found:
        if name not in known:
            facts = {
                "hint": nearest(name, known) if known else None,
                "among": "--covariates" if flag == "--keep" else "--items",
            }
            raise UsageError(Message("not_among", flag=flag, name=name, **facts))
    return found


def parse_order(words: list[str], items: tuple[str, ...], time: str | None) -> Listed:
    order = parse_list("--order", words, [*items, *([time] if time else [])])
    for answers in (*order.by_column.values(), *([order.common] if order.common else [])):
        if len(answers) < 2 or len({key_of(answer) for answer in answers}) < len(answers):
            raise UsageError(Message("short_order", answers=answers or "none"))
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
            raise UsageError(Message("empty_name", flag=flag))
        if name_key(name) in seen:
            first = seen[name_key(name)]
            where = f"twice in --{flag}" if first == flag else f"in both --{first} and --{flag}"
            raise UsageError(Message("named_twice", column=name, where=where))
        seen[name_key(name)] = flag


def _types(words: list[str], items: tuple[str, ...]) -> dict[str, str]:
    given = parse_list("--item-types", words, items)
    if len(given.common) not in (0, 1, len(items)) or any(len(own) != 1 for own in given.by_column.values()):
        raise UsageError(Message("item_types_count"))
    types = dict(zip(items, given.common * len(items), strict=False))
    types = {
        name: kind.lower().replace("-", "_")
        for name, kind in (types | {n: t[0] for n, t in given.by_column.items()}).items()
    }
    for kind in types.values():
        if kind not in FAMILIES:
            raise UsageError(Message("no_such_type", name=kind, hint=nearest(kind, FAMILIES)))
    return types
