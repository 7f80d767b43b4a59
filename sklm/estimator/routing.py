"""What the estimator and the selector both tell scikit-learn about themselves."""

from typing import Any, ClassVar

from sklearn.base import BaseEstimator

_Request = dict[str, bool | None]


class PanelEstimator(BaseEstimator):
    """With metadata routing on, `groups` and `time` are always wanted, and `y` by the decoding methods."""

    __metadata_request__fit: ClassVar[_Request] = {"groups": True, "time": True}
    __metadata_request__predict: ClassVar[_Request] = {"y": True, "groups": True, "time": True}
    __metadata_request__predict_proba: ClassVar[_Request] = {"y": True, "groups": True, "time": True}
    __metadata_request__score: ClassVar[_Request] = {"groups": True, "time": True, "sample_weight": None}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "density_estimator"
        tags.input_tags.allow_nan = tags.input_tags.string = True
        tags.target_tags.multi_output = True
        return tags
