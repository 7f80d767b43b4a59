"""Tables of the chain, for a model that has a chain for each class."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import pandas as pd

from sklm.estimator.by_class import class_estimators
from sklm.estimator.fitted import fitted_of
from sklm.selection.selector import winner_of

Function = TypeVar("Function", bound=Callable[..., pd.DataFrame])


def for_each_class(function: Function) -> Function:
    """With classes, the table gets a first level "class". Stayers have rows only if they have rates of exit."""

    @wraps(function)
    def by_class(model: Any, *args: Any, **kwargs: Any) -> pd.DataFrame:
        estimators = class_estimators(winner_of(model))
        if len(estimators) == 1:
            return function(model, *args, **kwargs)
        spec = fitted_of(model).fit.spec
        n = spec.classes.n if spec.clock and spec.exit_reasons else spec.classes.n_moving
        return pd.concat({c: function(estimators[c], *args, **kwargs) for c in range(n)}, names=["class"])

    return cast(Function, by_class)
