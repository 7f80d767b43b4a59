"""The errors and warnings that sklm raises."""

import difflib
from collections.abc import Iterable


class DataError(ValueError):
    """The data or a file cannot be used as given. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """No start, or no candidate model, could be fitted."""


class SklmWarning(UserWarning):
    """Base class of sklm's warnings."""


class DataWarning(SklmWarning):
    """Something in the data deserves a look, such as an item that runs the other way."""


class IdentificationWarning(SklmWarning):
    """The data do not determine part of the model."""


class InfiniteEffectWarning(IdentificationWarning):
    """An effect has no finite maximum-likelihood estimate."""


def listing(values: Iterable[object], limit: int = 8) -> str:
    """Quote values for a message, shortening a long list."""
    shown = [f"'{value}'" if isinstance(value, str) else str(value) for value in values]
    if len(shown) > limit:
        return f"{', '.join(shown[:limit])} and {len(shown) - limit} more"
    return ", ".join(shown)


def nearest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the closest known name, or else lists them."""
    names = {str(candidate).casefold(): str(candidate) for candidate in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if close:
        return f"Did you mean '{names[close[0]]}'?"
    return f"The choices are {listing(names.values(), 20)}." if names else "There are none."
