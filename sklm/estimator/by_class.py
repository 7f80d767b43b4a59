"""A model with classes, seen one class at a time. Whatever works on a single chain then works on each."""

from copy import copy
from dataclasses import replace
from typing import TypeVar

from sklearn.base import BaseEstimator

from sklm.estimator.attributes import install
from sklm.estimator.fitted import fitted_of
from sklm.estimator.settings import check_count
from sklm.exceptions import DataError
from sklm.messages import Message

Estimator = TypeVar("Estimator", bound=BaseEstimator)


def class_estimators(estimator: Estimator) -> list[Estimator]:
    """For internal use, since what they say of the fit as a whole, such as its likelihood, is not their own."""
    fitted = fitted_of(estimator)
    if fitted.fit.spec.classes.n == 1:
        return [estimator]
    found = []
    for number in range(fitted.fit.spec.classes.n):
        own, at = replace(fitted, fit=fitted.fit.of_class(number)), fitted.fit.model.of_class(number)[1]
        if fitted.uncertainty is not None:
            covariance = fitted.uncertainty.covariance
            covariance = replace(covariance, factor=covariance.factor[at], flat=covariance.flat[at])
            own = replace(own, uncertainty=replace(fitted.uncertainty, covariance=covariance))
        found.append(install(copy(estimator), own))
    return found


def in_class(estimator: Estimator, latent_class: int | None, caller: str) -> Estimator:
    """The class asked for. A model with several must be told which."""
    n = fitted_of(estimator).fit.spec.classes.n
    if latent_class is None and n > 1:
        raise DataError(Message("which_class", name=caller, last=n - 1))
    check_count("latent_class", latent_class or 0, 0, n - 1)
    return class_estimators(estimator)[latent_class or 0]
