"""Numbers and lists as the report writes them."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sklm._typing import Label
from sklm.model.exits import reason_names

PARTS = {
    "initial": "the first state",
    "transition": "the moves",
    "exit": "leaving",
    "item": "the answers",
    "class": "the class",
}


def count(n: float, one: str, many: str = "") -> str:
    return f"{n:,.0f} {one if n == 1 else many or one + 's'}"


def facilities(n: int) -> str:
    return count(n, "facility", "facilities")


def joined(names: Iterable[object], most: int = 12) -> str:
    """A list in prose, which counts what it leaves out."""
    words = [str(name) for name in names]
    if len(words) > most:
        words = [*words[:most], f"{len(words) - most:,} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def signed(value: float, form: str = ".2f") -> str:
    """A number with a true minus sign, and a dash where there is none."""
    if np.isnan(value):
        return "–"
    return format(value, f"z{form}").replace("inf", "∞").replace("-", "−")


def estimate(value: float, low: float, high: float, form: str = ".2f") -> str:
    """An estimate with its interval, if it has one."""
    ends = "" if np.isnan(low) else f" ({signed(low, form)}\u00a0to\u00a0{signed(high, form)})"
    return signed(value, form) + ends


def estimates(table: pd.DataFrame, name: str, scale: float = 1, form: str = ".2f") -> list[str]:
    """`estimate` for a column that has `_low` and `_high` beside it."""
    cells = scale * table[[name, f"{name}_low", f"{name}_high"]].to_numpy(dtype=float)
    return [estimate(value, low, high, form) for value, low, high in cells]


def ranks(table: pd.DataFrame) -> list[str]:
    cells = table[["rank", "rank_low", "rank_high"]].astype(float).to_numpy()
    return [estimate(rank, low, high, ",.0f") for rank, low, high in cells]


def exit_name(column: str) -> str:
    """The reason in "exit[death]", or a plain word where there is only one."""
    return "leaving" if column == "exit" else f"leaving ({column[5:-1]})"


def leaving_for(reason: Label) -> str:
    return exit_name(reason_names((reason,))[0])
