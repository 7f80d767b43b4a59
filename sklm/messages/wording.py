"""From a message's kind and facts to its sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

from sklm.messages import catalogue
from sklm.messages.facts import Level, Row, Setting

_MOST_LISTED = 8
# Arguments whose names alone would read as ordinary words.
_WORDLIKE = {
    *("answers", "columns", "decimal", "delimiter", "encoding", "missing", "names", "sheet", "text_columns"),
    *("date_order", "header_row", "groups", "time", "waves", "keep"),
}


def shorten(value: object, limit: int = 40) -> str:
    """A value from the data, fit for a message of one line."""
    text = "".join(char if char.isprintable() else " " for char in str(value)[: limit + 1])
    return text if len(text) <= limit else text[:limit] + "…"


def listing(values: Iterable[object], limit: int = _MOST_LISTED) -> str:
    """Quote values, shortening a long list."""
    return _cut([f"'{shorten(v, 80)}'" if isinstance(v, str) else str(v) for v in values], limit)


def _cut(shown: list[str], limit: int) -> str:
    if len(shown) > limit:
        return f"{', '.join(shown[:limit])} and {len(shown) - limit:,} more"
    return ", ".join(shown)


class Wording:
    """Python's wording. The command and the report override what differs."""

    interface = "python"

    def setting(self, setting: Setting) -> str | None:
        """None if this interface has no way to give it."""
        if setting.value is not ...:
            value = list(setting.value) if isinstance(setting.value, tuple) else setting.value
            return f"{setting.name}={value!r}"
        return f"{setting.name}=" if setting.name in _WORDLIKE else setting.name

    def row(self, row: Row) -> str:
        return f"row {row.position}, counting from 0"

    def level(self, level: Level) -> str:
        return shorten(level.label, 80)

    def say(self, message: Any) -> str:
        """A record in words. Plain text, such as another library's warning, stays as it is."""
        return self.words(message.kind, message.facts) if hasattr(message, "facts") else str(message)

    def words(self, kind: str, facts: Mapping[str, Any]) -> str:
        if kind == "several":
            return self._several(facts["messages"])
        return " ".join(filter(None, (self._finding(kind, facts), self._remedy(kind, facts))))

    def _several(self, messages: Iterable[Any]) -> str:
        """Findings that share a remedy stand together, ahead of it."""
        by_remedy: dict[str, list[str]] = {}
        for message in messages:
            remedy = self._remedy(message.kind, message.facts)
            by_remedy.setdefault(remedy, []).append(self._finding(message.kind, message.facts))
        return " ".join(filter(None, (s for remedy, found in by_remedy.items() for s in (*found, remedy))))

    def _finding(self, kind: str, facts: Mapping[str, Any]) -> str:
        return self._fill(catalogue.entries()[kind]["says"], facts).replace(".  ", ". ").strip()

    def _remedy(self, kind: str, facts: Mapping[str, Any]) -> str:
        clauses = catalogue.clauses(kind, facts, self.interface)
        options = [self._fill(clause, facts) for clause in clauses if self._can_follow(clause, facts)]
        if not options:
            return ""
        if len(options) > 1:
            options[-1] = f"or {options[-1]}"
        text = ", ".join(options)
        return f"{text[0].upper()}{text[1:]}."

    def _can_follow(self, clause: str, facts: Mapping[str, Any]) -> bool:
        named = (value for _, value, _ in catalogue.pieces(clause, facts) if isinstance(value, Setting))
        return all(self.setting(setting) is not None for setting in named)

    def _fill(self, sentence: str, facts: Mapping[str, Any]) -> str:
        return "".join(
            words + self._fact(fact, form) for words, fact, form in catalogue.pieces(sentence, facts)
        )

    def _fact(self, fact: Any, form: str) -> str:
        if fact is None:
            return ""
        if hasattr(fact, "facts"):
            return self.say(fact)
        if isinstance(fact, Setting):
            return self.setting(fact) or fact.name
        if isinstance(fact, Row):
            return self.row(fact)
        if isinstance(fact, Level):
            return self.level(fact)
        if isinstance(fact, tuple):
            return _cut([self._listed(one) for one in fact], int(form or _MOST_LISTED))
        if isinstance(fact, str):
            return shorten(fact, len(fact))
        if form.isalpha() and len(form) > 1:
            return f"{fact:,.0f} {form}{'' if fact == 1 else 's'}"
        return format(fact, form)

    def _listed(self, fact: Any) -> str:
        if isinstance(fact, Level):
            return f"'{self.level(fact)}'"
        return listing([fact]) if type(fact) is str else self._fact(fact, "")


PYTHON = Wording()
