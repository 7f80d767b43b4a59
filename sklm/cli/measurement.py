"""The flags that say what the answers depend on."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sklm.cli.lists import parse_list
from sklm.cli.parser import UsageError
from sklm.estimator.measurement import Measurement
from sklm.messages import Message


@dataclass(frozen=True)
class Measuring:
    """The `options`, and the columns that they name."""

    options: Measurement | None
    covariates: tuple[str, ...]
    by: str | None
    assessors: str | None

    @classmethod
    def of(
        cls, flags: Namespace, items: Sequence[str], facility: str | None, spelt: Callable[[str], str]
    ) -> "Measuring":
        """`spelt` gives a column's name as any other flag has it."""
        if flags.assessors == "" and facility is None:
            raise UsageError(Message("assessors_need_a_column"))
        if flags.assessors is not None and flags.sandwich:
            raise UsageError(Message("assessors_with_sandwich"))
        if flags.two_step and (flags.assessors is not None or flags.random_effects):
            raise UsageError(Message("two_steps_with_shrinkage"))
        if flags.item_slopes != "shared" and not flags.item_covariates:
            raise UsageError(Message("slopes_need_covariates"))
        listed = parse_list("--item-covariates", flags.item_covariates, items)
        by_item = {
            item: list(dict.fromkeys(map(spelt, (*listed.common, *listed.by_column.get(item, ())))))
            for item in items
        }
        names = tuple(dict.fromkeys(name for own in by_item.values() for name in own))
        by = None if flags.items_by is None else spelt(flags.items_by)
        assessors = None if flags.assessors is None else spelt(flags.assessors or str(facility))
        covariates = by_item if listed.by_column else list(names) or None
        options = Measurement(
            covariates,
            flags.item_slopes,
            by,
            flags.item_covariance,
            assessors,
            flags.random_intercept,
            flags.two_step,
        )
        return cls(None if options == Measurement() else options, names, by, assessors)

    @property
    def roles(self) -> list[tuple[str, str]]:
        """Each column, with the first flag that names it."""
        named = [
            ("assessors", self.assessors),
            ("items-by", self.by),
            *(("item-covariates", own) for own in self.covariates),
        ]
        return [
            (flag, name)
            for name, flag in {name: flag for flag, name in named[::-1]}.items()
            if name is not None
        ]
