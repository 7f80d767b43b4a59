"""The format's account of a warning or a note."""

from collections.abc import Mapping
from typing import Any

from sklm.io.saving.codecs import TEXT, Codec, pairs, record, sequence, tagged
from sklm.io.saving.values import LABEL, VALUE
from sklm.messages import Level, Message, Setting


def _tag(fact: Any) -> str:
    kinds = {"message": Message, "level": Level, "setting": Setting, "tuple": tuple, "dict": Mapping}
    return next((tag for tag, kind in kinds.items() if isinstance(fact, kind)), "value")


def _message(kind: str, facts: dict[str, Any], text: str) -> Message:
    """The record, or only its text if this release no longer has such a message."""
    try:
        return Message(kind, **facts)
    except (KeyError, TypeError, ValueError, AttributeError):
        return Message("saved_text", text=text)


_FACT = Codec(lambda fact: _FACTS.write(fact), lambda given: _FACTS.read(given))
_KEYS = record(_message, kind=TEXT, facts=pairs(TEXT, _FACT), text=TEXT)
NOTE = Codec(lambda note: _KEYS.write({"kind": note.kind, "facts": note.facts, "text": note}), _KEYS.read)
_FACTS: Codec = tagged(
    _tag,
    message=NOTE,
    level=record(Level, covariate=TEXT, label=LABEL),
    setting=record(Setting, name=TEXT),
    tuple=sequence(_FACT),
    dict=pairs(TEXT, _FACT),
    value=VALUE,
)
