"""Writing a run's outputs all or not at all."""

import os
import shutil
import signal
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sklm.cli.entry import handling
from sklm.exceptions import DataError
from sklm.messages import Message


def check_targets(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """Refuse now what would otherwise fail, or do harm, after a long fit. Nothing is left behind."""
    for name in names:
        target = folder / name
        if any(
            target.exists() and os.path.exists(given) and target.samefile(given)
            for given in map(os.path.expanduser, inputs)
        ):
            raise DataError(Message("output_is_input", file=str(target)))
        if target.is_dir():
            raise DataError(Message("output_is_folder", file=str(target)))


def check_folder(folder: Path) -> None:
    """Whether files can be made in the folder, or the folder itself if it is absent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise DataError(Message("output_is_no_folder", file=str(nearest)))
    try:
        with _scratch(nearest):
            pass
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


@contextmanager
def _scratch(folder: Path) -> Iterator[Path]:
    """A hidden folder that goes again, without `tempfile`.

    On Windows that retries for hours where writing is denied, and makes folders whose files stay private to
    their owner wherever they are moved. There, the default mode inherits the parent's permissions.
    """
    scratch = folder / f".sklm-{uuid.uuid4().hex}"
    try:
        scratch.mkdir(0o700 if os.name == "posix" else 0o777)
        yield scratch
    finally:
        with handling(signal.SIG_IGN):
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make a folder, and take away again whichever of its levels were new if they stay empty."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()


@contextmanager
def staged(folder: Path, set_aside: Iterable[str] = ()) -> Iterator[Path]:
    """A place to write, whose files move to `folder` if the block ends well.

    Files in `set_aside` belong to an earlier run, and are renamed by `previous` in the same step.
    """
    with _made(folder), _scratch(folder) as scratch:
        new, old = scratch / "new", scratch / "old"
        new.mkdir()
        old.mkdir()
        try:
            yield new
        except OSError as error:
            if error.filename and Path(error.filename).parent == new:
                error.filename = str(folder / Path(error.filename).name)
            raise
        moves = [(path, folder / path.name) for path in sorted(new.iterdir())]
        moves += [(folder / name, folder / previous(name)) for name in set_aside]
        for source, target in moves:
            if target.is_file():
                shutil.copy2(target, old / target.name)
                shutil.copymode(target, source)
        # The moves take an instant, and a run that has got this far is complete.
        with handling(signal.SIG_IGN):
            _move_all(moves, old)


def previous(name: str) -> str:
    return ".previous.".join(name.rsplit(".", 1))


def _move_all(moves: list[tuple[Path, Path]], old: Path) -> None:
    """A move can fail part-way through the set, as when a spreadsheet has one of the files open."""
    with ExitStack() as undo:
        for source, target in moves:
            try:
                os.replace(source, target)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(target)) from None
            if (old / target.name).exists():
                undo.callback(os.replace, old / target.name, target)
                undo.callback(shutil.copy2, target, source)
            else:
                undo.callback(os.replace, target, source)
        undo.pop_all()
