"""Lengths of continuous time in words."""

import math

from sklm.estimator.fitted import Fitted

_NAMED_DAYS = {"year": 365.25, "month": 30.4375, "week": 7.0, "day": 1.0}
# A year of 365 days and a month of 30 keep their names.
_NEAR = 0.02


def _named_unit(fitted: Fitted) -> tuple[float, str, str]:
    """How many of some named unit make the clock's, and that unit's singular and plural."""
    clock, scale = fitted.fit.spec.clock, fitted.schema.time_scale
    assert clock is not None
    column = fitted.roles.time_col
    # Numbers have a unit only if their column is named for it.
    own = "day" if scale is not None and scale.kind == "dates" else str(column).lower().removesuffix("s")
    if own not in _NAMED_DAYS:
        time = "time" if column is None else f"'{column}'"
        return clock.unit, f"unit of {time}", f"units of {time}"
    for name, days in _NAMED_DAYS.items():
        if math.isclose(clock.unit * _NAMED_DAYS[own], days, rel_tol=_NEAR):
            return 1.0, name, f"{name}s"
    return clock.unit, own, f"{own}s"


def span_words(fitted: Fitted, span: float, digits: int = 6) -> str:
    """Such as "2 years", for a span in the clock's unit."""
    size, one, many = _named_unit(fitted)
    number = f"{float(f'{span * size:.{digits}g}'):,.12g}"
    return f"{number} {one if number == '1' else many}"


def unit_words(fitted: Fitted) -> str:
    """The clock's unit, to follow "per": "year", or "365.25 units of 't'"."""
    return span_words(fitted, 1).removeprefix("1 ")


def units_words(fitted: Fitted) -> str:
    """The clock's unit, to follow "in": "years", or "spans of 365.25 units of 't'"."""
    size, _, many = _named_unit(fitted)
    return many if size == 1 else f"spans of {span_words(fitted, 1)}"
