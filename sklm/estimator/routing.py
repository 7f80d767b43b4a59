"""What the estimator and the selector share as members of scikit-learn's tools."""

from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from sklm._typing import Floats, Ints, Table

_Request = dict[str, bool | None]


class PanelEstimator(TransformerMixin, BaseEstimator):
    """With metadata routing on, `groups` and `time` are always wanted, and `y` by the decoding methods."""

    __metadata_request__fit: ClassVar[_Request] = {"groups": True, "time": True}
    __metadata_request__predict: ClassVar[_Request] = {"y": True, "groups": True, "time": True}
    __metadata_request__predict_proba: ClassVar[_Request] = {"y": True, "groups": True, "time": True}
    __metadata_request__transform: ClassVar[_Request] = {"y": True, "groups": True, "time": True}
    __metadata_request__score: ClassVar[_Request] = {"groups": True, "time": True, "sample_weight": None}

    def fit_predict(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> Ints:
        """`fit`, then each row's likeliest state.

        Parameters
        ----------
        X, y, groups, time, sample_weight
            As for `fit`.

        Returns
        -------
        ndarray of shape (rows,)

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> sklm.LMEstimator(2, n_init=1).fit_predict(**data)[:5].tolist()
        [1, 1, 1, 1, 1]
        """
        self.fit(X, y, groups=groups, time=time, sample_weight=sample_weight)
        return np.asarray(self.predict(X, y, groups=groups, time=time))

    def fit_transform(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> Floats:
        """`fit`, then `transform`. If the items are columns of X, y is a later step's target and is ignored.

        Parameters
        ----------
        X, y, groups, time, sample_weight
            As for `fit`.

        Returns
        -------
        ndarray of shape (rows, n_states)

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> sklm.LMEstimator(2, n_init=1).fit_transform(**data).shape
        (1945, 2)
        """
        answers = None if self._has_item_columns() else y
        self.fit(X, answers, groups=groups, time=time, sample_weight=sample_weight)
        features: Floats = self.transform(X, answers, groups=groups, time=time)
        return features

    def _has_item_columns(self) -> bool:
        return self.item_cols is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.target_tags.multi_output = True
        return tags
