"""The names of the parameters that format versions 1 and 2 saved by position alone.

This is the layout of those files, and must not follow changes to the model.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from sklm.io.saving.values import LABEL

Name = list[str | None]
_KINDS = ("binary", "ordinal", "nominal", "gaussian", "poisson")


def parameter_names(spec: Any) -> Iterator[Name]:
    """From the JSON of a specification: the items type by type, and then the three regressions."""
    k = spec["n_states"]
    for kind in _KINDS:
        for item, row in _rows(kind, [item for item in spec["items"] if item["kind"] == kind]):
            yield from ([kind, item, row, str(state)] for state in range(k))
    yield from _initial(spec, k)
    yield from _transitions(spec, k)
    if spec["exit_terms"] is not None:
        reasons = _labels(spec["exit_reasons"])
        is_plain = len(reasons) == 1 and reasons[0].strip().casefold() in ("1", "true", "yes", "y")
        blocks = ["exit"] if is_plain else [f"exit[{reason}]" for reason in reasons]
        offsets = [(block, f"intercept[{state}]") for state in range(1, k) for block in blocks]
        yield from _regression(spec["exit_terms"], blocks, offsets)


def _labels(labels: Sequence[Any]) -> list[str]:
    return [str(LABEL.read(label)) for label in labels]


def _rows(kind: str, items: Sequence[Any]) -> list[tuple[str, str | None]]:
    if kind in ("ordinal", "nominal"):
        return [(item["name"], level) for item in items for level in _labels(item["levels"])]
    if kind == "gaussian":
        return [(item["name"], row) for row in ("mean", "sd") for item in items]
    return [(item["name"], None) for item in items]


def _initial(spec: Any, k: int) -> Iterator[Name]:
    if k == 2 or (k > 2 and spec["initial"] == "ordinal"):
        return _regression(
            spec["initial_terms"], ["initial"], [("initial", f"shift[{c}]") for c in range(2, k)]
        )
    return _regression(spec["initial_terms"], [f"initial[{c}]" for c in range(1, k)], [])


def _transitions(spec: Any, k: int) -> Iterator[Name]:
    name, mask = spec["transitions"].get("name"), spec["transitions"].get("mask")
    pairs = [(c, d) for c in range(k) for d in range(k) if c != d]
    moves = [(c, d) for c, d in pairs if (mask[c][d] if mask else name == "full" or abs(c - d) == 1)]
    if name not in ("M2", "parallel"):
        return _regression(spec["transition_terms"], [f"{c}->{d}" for c, d in moves], [])
    offsets = [(f"{c}->{d}", "intercept") for c, d in moves[2:]] if name == "parallel" else []
    return _regression(spec["transition_terms"], ["improve", "worsen"] if moves else [], offsets)


def _regression(terms: Any, blocks: Sequence[str], offsets: Sequence[tuple[str, str]]) -> Iterator[Name]:
    """Block by block, with the random or the largest factor last, and then the offsets."""
    factors = [variable["factor"] for variable in terms["variables"] if "factor" in variable]
    last = max(factors, key=lambda f: (f["name"] == terms["random"], len(f["levels"])), default=None)
    columns: list[Name] = [[None, None]]
    for variable in sorted(terms["variables"], key=lambda v: last is not None and v.get("factor") is last):
        if "numeric" in variable:
            columns.append([variable["numeric"]["name"], None])
        else:
            columns += [
                [variable["factor"]["name"], level] for level in _labels(variable["factor"]["levels"])
            ]
    yield from ([terms["part"], block, *column] for block in blocks for column in columns)
    yield from ([terms["part"], block, None, term] for block, term in offsets)
