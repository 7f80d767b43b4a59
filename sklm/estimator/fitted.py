"""The record of a fit, and the way to it for the layers above."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from sklm._typing import Floats
from sklm.fitting.fit import Fit
from sklm.inference.uncertainty import Uncertainty
from sklm.messages import Message
from sklm.panel.inputs import Roles
from sklm.panel.record import Schema

# The estimator's attribute that holds its record.
RECORD = "_record"


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a fitted estimator knows.

    `level_counts` gives the subjects at each level of each factor, and at either value of a number that has only two.
    """

    roles: Roles
    schema: Schema
    fit: Fit
    uncertainty: Uncertainty | None
    level_counts: Mapping[str, Floats]
    notes: tuple[Message, ...]

    @property
    def has_settled(self) -> bool:
        """Whether the estimates are sure enough to be what the model says, so that a facility may be judged by them."""
        return self.fit.run.converged and all(note.kind != "effects_have_many_modes" for note in self.notes)

    def column_name(self, key: object) -> str:
        """A column's name from its label, or from its position in the table given to `fit`."""
        columns = self.schema.columns
        by_position = isinstance(key, Integral) and str(key) not in columns and 0 <= int(key) < len(columns)
        return columns[int(str(key))] if by_position and not isinstance(key, bool) else str(key)


def fitted_of(model: BaseEstimator) -> Fitted:
    """The record of an estimator, or of a selector's winner. `attributes.install` sets it."""
    if RECORD not in vars(model):
        check_is_fitted(model)
    fitted: Fitted = getattr(vars(model).get("best_estimator_", model), RECORD)
    return fitted
