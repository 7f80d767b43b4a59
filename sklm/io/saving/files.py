"""`save` and `load`."""

import os
from pathlib import Path

import numpy as np

from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, message_of, warn
from sklm.io.atomic import write_atomically
from sklm.io.saving.envelope import Foreign, seal, unseal
from sklm.io.saving.models import MODEL
from sklm.messages import Message, shorten
from sklm.selection.selector import BICSelector, winner_of

MAX_BYTES = 2**31


def save(model: LMEstimator | BICSelector, path: str | os.PathLike[str]) -> None:
    """Write a fitted model as JSON that every later release of sklm can open.

    The file holds estimates, totals, and the names of columns, answers and facilities. It holds no rows.

    Parameters
    ----------
    model : LMEstimator, M1Estimator, M2Estimator or BICSelector
        Fitted.
    path : str or path-like
        An existing file is replaced only once the new one is complete.

    Raises
    ------
    TypeError
        If the model is of another class, or a parameter holds an object that JSON cannot describe.
    OSError
        If the file cannot be written.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.save(model, "model.json")
    >>> sklm.load("model.json").bic_ == model.bic_
    True
    """
    fitted = fitted_of(winner_of(model))
    if fitted.roles.group_col in fitted.level_counts:
        warn(Message("saved_ids", column=fitted.roles.group_col))
    written = MODEL.write(model)
    # A file that would be refused must fail now, while the model is still at hand.
    MODEL.read(written)
    content = seal(written)
    if len(content) > MAX_BYTES:
        raise DataError(Message("too_large_to_save"))
    write_atomically(path, content)


def load(path: str | os.PathLike[str]) -> LMEstimator | BICSelector:
    """Open a model written by `save` or by the command. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    LMEstimator, M1Estimator, M2Estimator or BICSelector
        Of the class that was saved, with the same parameters, predictions and tables.

    Raises
    ------
    DataError
        If the file is absent, damaged, not a model, or written in a newer format.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, n_init=1).fit(**data)
    >>> sklm.save(model, "model.json")
    >>> sklm.load("model.json").bic_ == model.bic_
    True
    """
    name = os.fspath(path)
    content = _content(Path(os.path.expanduser(path)), name)
    try:
        with np.errstate(all="ignore"):
            model: LMEstimator | BICSelector = MODEL.read(unseal(content))
    except Foreign as error:
        raise DataError(Message("foreign_model", file=name, cause=message_of(error))) from None
    except Exception as error:
        # JSON, NumPy and pandas each have their own errors for content that makes no sense.
        cause = shorten(str(error) or type(error).__name__, 200)
        raise DataError(Message("damaged_model", file=name, cause=cause)) from error
    return model


def _content(file: Path, name: str) -> bytes:
    try:
        if not file.is_file():
            raise DataError(Message("no_such_file", file=name))
        if file.stat().st_size > MAX_BYTES:
            raise DataError(Message("too_large_to_load", file=name))
        return file.read_bytes()
    except OSError as error:
        raise DataError(Message("cannot_open", file=name, cause=error.strerror)) from None
