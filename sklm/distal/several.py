"""Several outcomes at once, for the report and the command."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sklm.distal.outcomes import By, DistalOutcomes, distal_outcomes
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, message_of, warn
from sklm.messages import Message
from sklm.panel.tables import as_list


def all_outcomes(
    model: Any, outcomes: Any, data: Mapping[str, Any], occasion: int | None
) -> list[DistalOutcomes]:
    """Each outcome by state, and by class if there are classes. One that cannot be had gives a warning.

    `outcomes` are columns of X, or a table with the same rows.
    """
    spec, found = fitted_of(model).fit.spec, []
    ways: dict[By, int | None] = (
        {"state": occasion, "class": None} if spec.classes.n > 1 else {"state": occasion}
    )
    for outcome in (
        [own for _, own in outcomes.items()] if isinstance(outcomes, pd.DataFrame) else as_list(outcomes)
    ):
        for by, own in ways.items():
            try:
                found.append(distal_outcomes(model, outcome, **data, by=by, occasion=own))
            except DataError as error:
                name = getattr(outcome, "name", outcome)
                warn(Message("no_outcome_by", column=name, by=by, cause=message_of(error).anonymous))
    return found
