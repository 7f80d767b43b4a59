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
    """`LMEstimator` with `transitions="M1"`: each move to a neighbouring state has its own coefficients.

    Parameters
    ----------
    n_states : int, default=2
        The number of hidden states.
    **params
        Any other parameter of `LMEstimator`, but for `transitions`. The methods and fitted attributes are the same too.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.M1Estimator(3, prior_scale=2.5, n_init=1, covariance=None).fit(**data)
    >>> model.coef_table().index.unique("block").tolist()
    ['initial', '0->1', '1->0', '1->2', '2->1']
    """

    transitions = "M1"


class M2Estimator(_FixedTransitions):
    """`LMEstimator` with `transitions="M2"`: one set of coefficients to improve, and one to worsen.

    Parameters
    ----------
    n_states : int, default=2
        The number of hidden states.
    **params
        Any other parameter of `LMEstimator`, but for `transitions`. The methods and fitted attributes are the same too.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.M2Estimator(3, prior_scale=2.5, n_init=1, covariance=None).fit(**data)
    >>> model.coef_table().index.unique("block").tolist()
    ['initial', 'improve', 'worsen']
    """

    transitions = "M2"
