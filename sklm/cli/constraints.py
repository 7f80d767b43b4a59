"""`--fix` and `--tie`."""

import re
from collections.abc import Sequence
from typing import Any

from sklm.cli.parser import UsageError
from sklm.estimator.constraints import Constraints
from sklm.io.tables.names import name_key
from sklm.messages import Message
from sklm.panel.record import INTERACTION

# A shell takes the > of 0->1 for a redirection, so 0-1 will do.
_MOVE = re.compile(r"(\d+)-(\d+)")


def parse_constraints(
    fix: Sequence[Sequence[str]], tie: Sequence[Sequence[str]], columns: Sequence[str]
) -> Constraints | None:
    """`columns` are the table's, as they are spelt in the other flags."""
    fixed: dict[tuple[str, Any], float] = {}
    for owner, term, text in fix:
        is_item = term.isdecimal() and _spelt(term, columns) not in columns
        key = (_spelt(owner, columns), int(term)) if is_item else (_block(owner), _spelt(term, columns))
        try:
            value = float(text)
        except ValueError:
            raise UsageError(Message("fix_needs_number", given=text)) from None
        if fixed.setdefault(key, value) is not value and fixed[key] != value:
            raise UsageError(Message("fixed_twice", name=f"{owner} {term}"))
    tied = []
    for term, *blocks in tie:
        if len(blocks) < 2:
            raise UsageError(Message("tie_needs_blocks"))
        tied.append([(_block(block), _spelt(term, columns)) for block in blocks])
    return Constraints(fixed or None, tied or None) if fixed or tied else None


def _block(word: str) -> str:
    move = _MOVE.fullmatch(word)
    return f"{move[1]}->{move[2]}" if move else word


def _spelt(term: str, columns: Sequence[str]) -> str:
    """The term with its columns in the letter case of the other flags."""
    known = {name_key(name): name for name in columns}
    parts = [part.partition("[") for part in term.split(INTERACTION)]
    return INTERACTION.join(
        known.get(name_key(name), name) + bracket + level for name, bracket, level in parts
    )
