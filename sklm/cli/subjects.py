"""The flags for classes and outcomes, and the table of outcomes."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from sklm.cli.parser import UsageError
from sklm.distal.outcomes import DistalOutcomes
from sklm.estimator.classes import Classes
from sklm.messages import Message


@dataclass(frozen=True)
class Classing:
    """The numbers of classes to try, the `options` for the first, and the columns that they name."""

    numbers: range
    options: Classes | None
    covariates: tuple[str, ...]

    @classmethod
    def of(cls, flags: Namespace, spelt: Callable[[str], str]) -> "Classing":
        """`spelt` gives a column's name as any other flag has it."""
        given = 2 if flags.classes is None and flags.stayers else flags.classes
        if given is None:
            if flags.class_covariates:
                raise UsageError(Message("flag_needs_classes", flag="--class-covariates"))
            return cls(range(1, 2), None, ())
        numbers = range(given, given + 1) if isinstance(given, int) else given
        if numbers[-1] == 1 and flags.stayers:
            raise UsageError(Message("one_class_has_no_stayers"))
        if numbers[-1] > 1 and flags.facility is not None:
            raise UsageError(Message("classes_with_ranking"))
        covariates = tuple(dict.fromkeys(map(spelt, flags.class_covariates)))
        return cls(numbers, Classes(numbers[0], list(covariates) or None, flags.stayers), covariates)


def outcomes_table(found: Sequence[DistalOutcomes]) -> pd.DataFrame:
    """A row for each outcome, state or class, and level, with the outcome's overall test."""
    tables = [
        own.table.reset_index()
        .rename(columns={own.by: "number"})
        .assign(outcome=own.outcome, by=own.by, p_overall=own.p_value, p_assumption=own.p_assumption)
        for own in found
    ]
    leading = [
        "outcome",
        "by",
        "number",
        "level",
        "estimate",
        "std_error",
        "ci_low",
        "ci_high",
        "uncorrected",
        "n",
    ]
    return pd.concat(tables, ignore_index=True).reindex(columns=[*leading, "sd", "p_overall", "p_assumption"])
