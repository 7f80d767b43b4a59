"""The record of an error, a warning or a note."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from sklm.messages import catalogue
from sklm.messages.facts import Setting
from sklm.messages.wording import PYTHON

_MOST_IN_FULL = 6


class Message(str):
    """A `kind` and its `facts`. As a string it is Python's wording of them.

    Code that acts on a message reads its kind and facts, never its words.
    """

    kind: str
    facts: Mapping[str, Any]

    def __new__(cls, kind: str, /, **facts: Any) -> Self:
        plain = {name: _plain(fact) for name, fact in facts.items()}
        message = super().__new__(cls, PYTHON.words(kind, plain))
        message.kind, message.facts = kind, plain
        return message

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.kind,), dict(self.facts)

    def __deepcopy__(self, memo: Any) -> Self:
        # pandas copies a frame's notes at every step.
        return self

    @property
    def settings(self) -> tuple[Setting, ...]:
        """The parameters that the remedy names."""
        clauses = catalogue.clauses(self.kind, self.facts, PYTHON.interface)
        facts = (fact for clause in clauses for _, fact, _ in catalogue.pieces(clause, self.facts))
        return tuple(fact for fact in facts if isinstance(fact, Setting))

    @property
    def is_about_table(self) -> bool:
        return catalogue.entries().get(self.kind, {}).get("about") == "table"

    @property
    def anonymous(self) -> "Message":
        """The same without the place of any subject, for what is kept with a model."""
        if self.kind == "place":
            return Message("some_subject")
        facts = {
            name: fact.anonymous if isinstance(fact, Message) else fact for name, fact in self.facts.items()
        }
        return Message(self.kind, **facts)

    @property
    def parts(self) -> tuple["Message", ...]:
        """The message itself, or those that it holds `together`."""
        return tuple(self.facts["messages"]) if self.kind == "several" else (self,)


def _plain(fact: Any) -> Any:
    """Python's own numbers and text for NumPy's, and a tuple for any other sequence."""
    if type(fact).__module__ == "numpy":
        return _plain(fact.tolist())
    if isinstance(fact, str | Mapping) or not isinstance(fact, Iterable):
        return fact
    return tuple(_plain(one) for one in fact)


def together(messages: Sequence[Message]) -> Message:
    """One message for the faults of several columns. Past a few of one kind, it only names the columns."""
    by_kind: dict[str, list[Message]] = {}
    for message in dict.fromkeys(part for one in messages for part in one.parts):
        by_kind.setdefault(message.kind, []).append(message)
    shown = []
    for alike in by_kind.values():
        rest = [message for message in alike[_MOST_IN_FULL:] if "column" in message.facts]
        shown += [message for message in alike if message not in rest]
        if rest:
            shown.append(Message("same_fault", columns=[message.facts["column"] for message in rest]))
    return shown[0] if len(shown) == 1 else Message("several", messages=shown)


def nearest(name: object, known: Iterable[object]) -> Message:
    """A sentence that offers the closest known name, or else lists them."""
    names = {str(candidate).casefold(): str(candidate) for candidate in known}
    close = difflib.get_close_matches(str(name).casefold(), names, n=1)
    if close:
        return Message("did_you_mean", name=names[close[0]])
    return Message("choices", names=names.values()) if names else Message("no_choices")
