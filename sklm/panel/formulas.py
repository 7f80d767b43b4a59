"""A list of covariates, in which "a:b" is an interaction."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import permutations
from typing import Any

from sklm.exceptions import DataError, for_each
from sklm.messages import Message, Setting
from sklm.panel.record import INTERACTION
from sklm.panel.tables import Frame, as_list, refuse_repeats


@dataclass(frozen=True)
class Formula:
    """The covariates with main effects, and the parents of each interaction."""

    main: tuple[str, ...] = ()
    interactions: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def parse(cls, X: Frame, keys: Any, role: str) -> "Formula":
        """A column whose own name has a colon is that column."""
        terms = for_each(as_list(keys), lambda key: _parents(X, key, role))
        refuse_repeats([INTERACTION.join(sorted(term)) for term in terms], Setting(role))
        return cls(
            tuple(term[0] for term in terms if len(term) == 1), tuple(term for term in terms if len(term) > 1)
        )

    @property
    def names(self) -> tuple[str, ...]:
        """Every column that it reads."""
        return tuple(dict.fromkeys([*self.main, *(name for term in self.interactions for name in term)]))

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.main, *map(INTERACTION.join, self.interactions))

    @property
    def spellings(self) -> set[str]:
        """Its terms, with each interaction in every order."""
        return {
            *self.main,
            *(INTERACTION.join(own) for term in self.interactions for own in permutations(term)),
        }

    @property
    def only_crossed(self) -> Collection[str]:
        return self.names[len(self.main) :]

    def __or__(self, other: "Formula") -> "Formula":
        known = set(map(frozenset, self.interactions))
        more = tuple(term for term in other.interactions if frozenset(term) not in known)
        return Formula(tuple(dict.fromkeys(self.main + other.main)), self.interactions + more)

    def where(self, is_usable: Callable[[str], bool]) -> "Formula":
        """The terms that need only such columns."""
        usable = set(filter(is_usable, self.names))
        main = tuple(name for name in self.main if name in usable)
        return Formula(main, tuple(term for term in self.interactions if usable.issuperset(term)))


def _parents(X: Frame, key: Any, role: str) -> tuple[str, ...]:
    if not isinstance(key, str) or key in X.columns or INTERACTION not in key:
        return (X.find(key, role),)
    names = tuple(
        X.find(name if name in X.columns else name.strip(), role) for name in key.split(INTERACTION)
    )
    if len(set(names)) < len(names):
        raise DataError(Message("interaction_with_itself", name=key))
    return names
