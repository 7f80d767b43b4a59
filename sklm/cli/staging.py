"""Writing a run's outputs all or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sklm.exceptions import DataError


def check_targets(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """Refuse now what would otherwise fail, or do harm, after a long fit. Nothing is left behind."""
    for name in names:
        target = folder / name
        if any(
            target.exists() and os.path.exists(given) and target.samefile(given)
            for given in map(os.path.expanduser, inputs)
        ):
            raise DataError(f"The output {str(target)!r} would replace an input. Choose another --out.")
        if target.is_dir():
            raise DataError(f"{str(target)!r} is a folder, so it cannot be written. Choose another --out.")


def check_folder(folder: Path) -> None:
    """Whether files can be made in the folder, or the folder itself if it is absent."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise DataError(f"{str(nearest)!r} is not a folder. Choose another --out.")
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


@contextmanager
def staged(folder: Path, set_aside: Iterable[str] = ()) -> Iterator[Path]:
    """A place to write, whose files move to `folder` if the block ends well.

    Files in `set_aside` belong to an earlier run, and are renamed by `previous` in the same step.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".sklm-", dir=folder) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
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
        with _undisturbed():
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


@contextmanager
def _undisturbed() -> Iterator[None]:
    """The moves take an instant, and a run that has got this far is complete."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                restore.callback(
                    signal.signal, number, signal.signal(number, signal.SIG_IGN) or signal.SIG_DFL
                )
        yield
