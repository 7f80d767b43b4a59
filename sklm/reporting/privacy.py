"""Keep off the page the facilities and levels that have so few subjects that a figure would show a person."""

from collections.abc import Collection, Mapping
from typing import Any

from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.messages import Level, Message

# A number with two values has one effect, so if either is rare, the whole covariate is hidden under this label.
# So is an interaction, if any combination of its levels is.
WHOLE = ""


def identifies_subjects(estimator: LMEstimator, name: str) -> bool:
    """Whether a column's levels are the subjects themselves."""
    counts = fitted_of(estimator).level_counts.get(name)
    single = counts is not None and len(counts) > 2 and counts.max() <= 1
    return bool(name == fitted_of(estimator).roles.group_col or single)


def small_cells(estimator: LMEstimator, min_cell: int) -> frozenset[Level]:
    """The levels with fewer subjects than this, and those that are subjects."""
    fitted, found = fitted_of(estimator), set()
    for covariate in fitted.schema.covariates:
        name, counts = covariate.name, fitted.level_counts.get(covariate.name, ())
        are_subjects = identifies_subjects(estimator, name)
        for label, n in zip(covariate.levels or [WHOLE] * len(counts), counts, strict=True):
            if are_subjects or n < min_cell:
                found.add(Level(name, label))
    for terms in fitted.fit.spec.terms:
        for own in terms.interactions:
            if own.fewest < min_cell or any(
                identifies_subjects(estimator, parent.name) for parent in own.parents
            ):
                found.add(Level(own.name, WHOLE))
    return frozenset(found)


class Redaction:
    """Takes hidden levels out of messages."""

    def __init__(self, hidden: Collection[Level]) -> None:
        self._hidden = {(level.covariate, str(level.label)) for level in hidden}

    def __call__(self, message: str) -> str | None:
        """The message without them, or None if it is about them alone."""
        if not isinstance(message, Message) or not self._hidden:
            return message
        # A note from format version 1 is only text, and does not say which of its words are levels.
        if message.kind == "saved_text":
            return (
                None if any(name in message and label in message for name, label in self._hidden) else message
            )
        if any((message.facts.get(key), WHOLE) in self._hidden for key in ("column", "term")):
            return None
        facts: Mapping[str, Any] = {name: self._fact(fact) for name, fact in message.facts.items()}
        if any(facts[name] is None and fact is not None for name, fact in message.facts.items()):
            return None
        return Message(message.kind, **facts)

    def _fact(self, fact: Any) -> Any:
        if isinstance(fact, Level):
            return None if (fact.covariate, str(fact.label)) in self._hidden else fact
        if isinstance(fact, tuple) and fact:
            return tuple(one for one in map(self._fact, fact) if one is not None) or None
        return self(fact) if isinstance(fact, Message) else fact
