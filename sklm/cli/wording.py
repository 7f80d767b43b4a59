"""Messages in the command's terms: flags for parameters, and the file's rows counted from 1."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sklm.messages import Row, Setting, Wording

_SAME_NAME = (
    *("categorical", "item_types", "higher_is_better", "missing", "missing_covariates", "order", "time_step"),
    *("transitions", "prior_scale", "max_iter", "keep", "init", "gap", "wide", "waves", "id_within"),
    *("horizon", "bad_exits", "min_cell"),
    *("sheet", "encoding", "delimiter", "decimal", "date_order", "header_row", "names"),
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAME} | {
    "group_col": "--id",
    "time_col": "--time",
    "item_cols": "--items",
    "exit_col": "--exit",
    "end_col": "--end",
    "clock": "--continuous",
    "measurement": "--assessors or --items-by",
    "measurement__assessors": "--assessors",
    "measurement__by": "--items-by",
    "measurement__covariates": "--item-covariates",
    "measurement__covariance": "--item-covariance",
    "measurement__random_intercept": "--random-intercept",
    "measurement__two_step": "--two-step",
    "classes": "--classes",
    "classes__n": "--classes",
    "classes__covariates": "--class-covariates",
    "occasion": "--outcome-occasion",
    "state_col": "--state",
    "constraints": "--fix or --tie",
    "initial_covariates": "--covariates",
    "transition_covariates": "--covariates",
    "exit_covariates": "--covariates",
    "sample_weight": "--weights",
    "n_states": "--states",
    "n_init": "--starts",
}
# Flags that stand for one value of a parameter.
_SWITCHES = {("monotone", False): "--no-monotone", ("covariance", "sandwich"): "--sandwich"}
# The model settles these for `sklm predict`.
FIT_ONLY = (
    "categorical",
    "item_types",
    "item_cols",
    "time_step",
    "clock",
    "end_col",
    "measurement",
    "measurement__covariates",
    "classes__covariates",
    "id_within",
    "gap",
    "n_states",
    "transitions",
)


@dataclass
class FlagWording(Wording):
    """`rows` gives the file's row for each row of a reshaped table. `lacking` are parameters with no flag here."""

    facility: str | None = None
    rows: Sequence[int] | None = None
    lacking: Collection[str] = ()

    interface = "command"

    def setting(self, setting: Setting) -> str | None:
        name, value = setting.name, setting.value
        if name == "random_effects":
            return self._random_effects(value)
        if name not in _FLAGS or name in self.lacking:
            return _SWITCHES.get((name, value)) if isinstance(value, str | bool) else None
        return " ".join([_FLAGS[name], *map(shlex.quote, _words(value))])

    def _random_effects(self, column: Any) -> str | None:
        if column in (..., self.facility):
            return "--random-effects"
        return f"--facility {shlex.quote(column)} --random-effects" if self.facility is None else None

    def row(self, row: Row) -> str:
        return f"data row {(row.position if self.rows is None else self.rows[row.position]) + 1}"


def _words(value: Any) -> list[str]:
    if value is ... or value is True:
        return []
    if isinstance(value, Mapping):
        return [f"{name}={','.join(_words(own))}" for name, own in value.items()]
    return [str(one) for one in value] if isinstance(value, tuple | list) else [str(value)]
