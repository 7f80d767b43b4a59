"""`save` and `load`."""

import os
from pathlib import Path

import numpy as np

from sklm.estimator.estimator import LMEstimator
from sklm.exceptions import DataError, DataWarning, warn
from sklm.io.atomic import write_atomically
from sklm.io.saving.envelope import Foreign, seal, unseal
from sklm.io.saving.models import MODEL
from sklm.io.tables.messages import shorten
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
    """
    fitted = winner_of(model)._fitted
    if fitted.roles.group_col in fitted.level_counts:
        warn(
            f"The subject's id '{fitted.roles.group_col}' is also a covariate or the random effect, so the saved "
            "file lists every id. Keep it as safe as the data.",
            DataWarning,
        )
    written = MODEL.write(model)
    # A file that would be refused must fail now, while the model is still at hand.
    MODEL.read(written)
    content = seal(written)
    if len(content) > MAX_BYTES:
        raise DataError("This model needs over 2 GB, the limit for a saved one. Refit with covariance=None.")
    write_atomically(path, content)


def load(path: str | os.PathLike[str]) -> LMEstimator | BICSelector:
    """Open a model written by `save` or by the command. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    LMEstimator, M1Estimator, M2Estimator or BICSelector
        Of the class that was saved, with the same parameters, predictions and tables.

    Raises
    ------
    DataError
        If the file is absent, damaged, not a model, or written in a newer format.
    """
    name = repr(os.fspath(path))
    content = _content(Path(os.path.expanduser(path)), name)
    try:
        with np.errstate(all="ignore"):
            model: LMEstimator | BICSelector = MODEL.read(unseal(content))
    except Foreign as error:
        raise DataError(f"{name} {error}") from None
    except Exception as error:
        # JSON, NumPy and pandas each have their own errors for content that makes no sense.
        cause = shorten(str(error) or type(error).__name__, 200)
        raise DataError(
            f"{name} is damaged ({cause}). Restore it from a copy, or refit the model."
        ) from error
    return model


def _content(file: Path, name: str) -> bytes:
    try:
        if not file.is_file():
            raise DataError(f"There is no file {name}. Check the name and the folder.")
        if file.stat().st_size > MAX_BYTES:
            raise DataError(f"{name} is over 2 GB, the limit for a saved model. Check that it is one.")
        return file.read_bytes()
    except OSError as error:
        raise DataError(f"{name} cannot be opened ({error.strerror}). Check its permissions.") from None
