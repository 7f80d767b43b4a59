"""What surrounds a saved model: the format's name, its version and a checksum."""

import hashlib
import json
import math
from collections.abc import Callable
from typing import Any

from sklm._version import __version__
from sklm.io.saving.codecs import Malformed, expect, typed
from sklm.io.saving.migrations import from_version1, from_version2
from sklm.messages import Message

FORMAT = "sklm-model"
VERSION = 3
# MIGRATIONS[n] turns the JSON of a version n model into that of version n + 1. None is ever removed.
MIGRATIONS: dict[int, Callable[[Any], Any]] = {1: from_version1, 2: from_version2}


class Foreign(ValueError):
    """A file that is not for this release to read. The message completes a sentence about the file."""


def checksum(document: dict[str, Any]) -> str:
    """Of the content and not of its layout, so that new line endings or indentation do no harm."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def seal(model: Any) -> bytes:
    """The file for a model's JSON."""
    head = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    document = {**head, "sha256": checksum({**head, "model": model}), "model": model}
    return json.dumps(document, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def unseal(content: bytes) -> Any:
    """The model's JSON, brought up to the current version."""
    try:
        document = json.loads(content, parse_float=_finite, parse_constant=_finite, object_pairs_hook=_object)
    except (json.JSONDecodeError, UnicodeDecodeError):
        if FORMAT.encode() in content[:200]:
            raise Malformed("it is cut short, or is no longer JSON") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Foreign(Message("not_a_saved_model"))
    version = typed(document.get("version"), int)
    if version > VERSION:
        raise Foreign(Message("newer_format", version=version, release=__version__, known=VERSION))
    expect(version >= 1, "its version is out of range")
    expect(document.get("sha256") == checksum(document), "its content does not match its checksum")
    model = document["model"]
    for older in range(version, VERSION):
        model = MIGRATIONS[older](model)
    return model


def _finite(text: str) -> float:
    number = float(text)
    expect(math.isfinite(number), "a number is out of range")
    return number


def _object(entries: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(entries)
    expect(len(found) == len(entries), "a key is repeated")
    return found
