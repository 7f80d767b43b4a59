"""The paper's two models under their own names."""

from inspect import signature
from typing import Any

from sklm.estimator.estimator import LMEstimator
from sklm.messages import Message

_GENERAL = signature(LMEstimator.__init__)


class _FixedTransitions(LMEstimator):
    """`transitions` is a class attribute here, and no parameter."""

    def __init__(self, n_states: int = 2, **params: Any) -> None:
        if "transitions" in params:
            raise TypeError(Message("fixed_transitions", name=type(self).__name__))
        super().__init__(n_states, **params)
        del self.transitions

    # scikit-learn, and help(), read the parameters from this signature.
    __init__.__signature__ = _GENERAL.replace(  # type: ignore[attr-defined]
        parameters=[parameter for name, parameter in _GENERAL.parameters.items() if name != "transitions"]
    )


class M1Estimator(_FixedTransitions):
    """`LMEstimator` with `transitions="M1"`: each move to a neighbouring state has its own coefficients."""

    transitions = "M1"


class M2Estimator(_FixedTransitions):
    """`LMEstimator` with `transitions="M2"`: one set of coefficients to improve, and one to worsen."""

    transitions = "M2"
