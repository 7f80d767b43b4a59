"""Replacing a file only once its successor is complete."""

import os
import shutil
import uuid
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Write a file, so that a failure or a power cut leaves either the old content or the new."""
    given = Path(os.path.expanduser(path))
    target = Path(os.path.realpath(given))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if given.exists() and not given.is_file():
            # A device or a pipe must be written to, not replaced.
            given.write_bytes(content)
            return
        with draft.open("xb") as file:
            if target.exists():
                # Health data that someone has made private must stay so.
                shutil.copymode(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
