"""Which way each item runs, for the summary, the report and the command."""

from collections import defaultdict
from typing import Any

from sklm.estimator.fitted import Fitted
from sklm.messages import Message

# A file's yes and no are read as 1 and 0.
_IN_WORDS = {"(0, 1)": " (no, yes)", "(1, 0)": " (yes, no)"}


def item_directions(fitted: Fitted) -> list[Message]:
    """One sentence for each group of items that are read alike, and one for any known states."""
    spec, alike = fitted.fit.spec, defaultdict[tuple[Any, ...], list[str]](list)
    for item in spec.items:
        if not item.answers.has_order:
            alike["unordered_items", None, ()].append(item.name)
        elif item.levels:
            alike["best_to_worst", item.kind, item.levels[:: item.direction]].append(item.name)
        else:
            alike["higher_is_better" if item.higher_is_better else "higher_is_worse", None, ()].append(
                item.name
            )
    found = [
        Message(kind, columns=names, type=type_, levels=levels, words=_IN_WORDS.get(repr(levels)))
        for (kind, type_, levels), names in alike.items()
    ]
    if spec.has_known_states:
        names = fitted.schema.state_names or range(spec.n_states)
        kind = "known_kinds" if spec.has_known_kinds else "order_of_known_states"
        found.append(Message(kind, column=fitted.roles.state_col, states=names))
    if spec.items and not spec.monotone and spec.n_states > 1:
        found.append(Message("directions_not_imposed"))
    return found
