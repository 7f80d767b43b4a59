"""Transformers for long tables."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklm._typing import Floats, Table
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.panel.ordering import order_rows
from sklm.panel.tables import Frame, is_polars, to_frame


class TimeGap(TransformerMixin, BaseEstimator):
    """Append the time since the subject's previous occasion: in days for dates, and missing on the first.

    The table keeps its kind (NumPy, pandas or Polars), its row order and its index.

    Parameters
    ----------
    group_col, time_col : str or int
        The subject and the time, by name or position. A list of columns names a subject together.
    name : str, default="gap"
        Of the new column.

    Examples
    --------
    >>> import sklm
    >>> import pandas as pd
    >>> visits = pd.DataFrame({"id": [1, 1, 2], "day": [0, 90, 10]})
    >>> sklm.TimeGap("id", "day").fit_transform(visits)
       id  day   gap
    0   1    0   NaN
    1   1   90  90.0
    2   2   10   NaN
    """

    def __init__(self, group_col: Any, time_col: Any, name: str = "gap") -> None:
        self.group_col = group_col
        self.time_col = time_col
        self.name = name

    def fit(self, X: Table, y: Table = None) -> Self:
        """Check the columns. Nothing is learnt.

        Parameters
        ----------
        X : table
            With the subject and the time.
        y : optional
            Ignored.

        Returns
        -------
        self

        Examples
        --------
        >>> import sklm
        >>> import pandas as pd
        >>> visits = pd.DataFrame({"id": [1, 1, 2], "day": [0, 90, 10]})
        >>> sklm.TimeGap("id", "day").fit(visits).n_features_in_
        2
        """
        frame = to_frame(X, "X")
        self._columns(frame)
        self.n_features_in_, self._names = len(frame.columns), list(frame.columns)
        self.__dict__.pop("feature_names_in_", None)
        if frame.named:
            self.feature_names_in_ = np.array(self._names, dtype=object)
        return self

    def transform(self, X: Table) -> Table:
        """A copy of X with the gap as its last column.

        Parameters
        ----------
        X : table
            With the subject and the time.

        Returns
        -------
        table

        Examples
        --------
        >>> import sklm
        >>> import pandas as pd
        >>> visits = pd.DataFrame({"id": [1, 1, 2], "day": [0, 90, 10]})
        >>> sklm.TimeGap("id", "day").fit(visits).transform(visits)["gap"].tolist()
        [nan, 90.0, nan]
        """
        check_is_fitted(self)
        frame = to_frame(X, "X")
        ordering = order_rows(*self._columns(frame), frame.columns)
        steps = np.diff(np.asarray(ordering.times), prepend=np.nan)
        steps[ordering.offsets[:-1]] = np.nan
        gap = np.empty(len(steps))
        gap[ordering.source] = steps
        if isinstance(X, pd.DataFrame):
            return X.assign(**{self.name: gap})
        if is_polars(X):
            import polars

            return X.with_columns(polars.Series(self.name, gap, nan_to_null=True))
        X = np.asarray(X)
        return np.column_stack([X.astype(object) if X.dtype.kind in "US" else X, gap])

    def get_feature_names_out(self, input_features: Any = None) -> Floats:
        """The input's names, and then `name`.

        Parameters
        ----------
        input_features : list of str, optional
            By default, the names seen in `fit`.

        Returns
        -------
        ndarray of str

        Examples
        --------
        >>> import sklm
        >>> import pandas as pd
        >>> visits = pd.DataFrame({"id": [1, 1, 2], "day": [0, 90, 10]})
        >>> sklm.TimeGap("id", "day").fit(visits).get_feature_names_out().tolist()
        ['id', 'day', 'gap']
        """
        check_is_fitted(self)
        return np.array(
            [*(self._names if input_features is None else input_features), self.name], dtype=object
        )

    def _columns(self, frame: Frame) -> tuple[list[pd.Series], pd.Series]:
        if self.name in frame.columns:
            raise DataError(Message("gap_exists", column=self.name))
        return frame.select(self.group_col, "group_col"), frame.column(self.time_col, "time_col")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
