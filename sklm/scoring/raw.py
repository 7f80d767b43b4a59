"""Raw change scores: the paper's preliminary comparison, which uses no model."""

import numpy as np
import pandas as pd

from sklm._typing import Table
from sklm.exceptions import DataError
from sklm.messages import Message
from sklm.model.items import FAMILIES
from sklm.panel import labels
from sklm.panel.inputs import Inputs, Roles
from sklm.panel.reading import read_training
from sklm.panel.tables import check_indexes, to_column


def raw_change_scores(
    y: Table,
    *,
    groups: Table,
    facility: Table,
    time: Table = None,
    item_types: Table = "binary",
    higher_is_better: Table = False,
) -> pd.DataFrame:
    """How the percentage of problems changes from one occasion to the next, by facility.

    A row's score is the percentage of its answered items that are 1. A change needs a score at both ends,
    and counts for the facility on its later row. Nothing is adjusted for case mix.

    Parameters
    ----------
    y : array or table of shape (rows, items)
        The answers.
    groups, facility, time : arrays of shape (rows,)
        Each row's subject, facility and time. Without the time, a subject's rows are taken as they appear.
    item_types : "binary", "ordinal" or a dict by item
        An ordinal answer counts from 0 at its lowest level to 1 at its highest.
    higher_is_better : bool or list, default=False
        True, or the items that count the other way.

    Returns
    -------
    DataFrame with one row per facility
        `n_subjects` and `n_changes` that it rests on; `mean_change`, negative where patients improve; `sd`,
        with the square root that the paper's printed values lack; and `rank`, 1 for the lowest change.

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_nursing_homes(random_state=0)  # simulated
    >>> scores = sklm.raw_change_scores(homes.y, groups=homes.groups, facility=homes.X["home"])
    >>> scores[["n_subjects", "mean_change"]].head(3).round(1)
          n_subjects  mean_change
    home
    H01          113         -0.5
    H02           96          0.6
    H03           81          0.2
    """
    inputs, column = Inputs.gather(None, y, groups, time), to_column(facility, "facility")
    check_indexes({"y": y, "groups": groups, "facility": facility})
    if len(column) != inputs.X.n_rows:
        raise DataError(Message("facility_length", n=len(column), n_rows=inputs.X.n_rows))
    reading = read_training(inputs, Roles(item_types=item_types, higher_is_better=higher_is_better), FAMILIES)
    panel, schema = reading.panel, reading.schema
    for item in schema.items:
        if not item.answers.is_scale:
            raise DataError(Message("item_without_percentage", column=item.name, type=item.kind))
    codes, levels = labels.factorize(column)
    scaled = 100 * panel.patterns / [max(len(item.levels) - 1, 1) for item in schema.items]
    scaled = np.where([item.higher_is_better for item in schema.items], 100 - scaled, scaled)
    answered = (~np.isnan(scaled)).sum(axis=1)
    score = (np.nansum(scaled, axis=1) / np.where(answered, answered, np.nan))[panel.pattern]
    rows = panel.later_rows
    changes = pd.DataFrame(
        {
            "level": codes[panel.source[rows]],
            "subject": panel.subject[rows],
            "change": score[rows] - score[rows - 1],
        }
    )
    if (changes["level"] < 0).any():
        raise DataError(Message("facility_missing_for", place=panel.locate(rows[changes["level"].argmin()])))
    by_level, everyone = changes.dropna().groupby("level"), range(len(levels))
    counts = {"n_subjects": by_level["subject"].nunique(), "n_changes": by_level.size()}
    table = pd.DataFrame(counts).reindex(everyone, fill_value=0)
    table["mean_change"], table["sd"] = by_level["change"].mean(), by_level["change"].std(ddof=0)
    table["rank"] = whole_numbers(table["mean_change"].rank(method="min"))
    return table.set_axis(pd.Index(levels, name=column.name or "facility"))


def whole_numbers(values: Table) -> Table:
    """Integers, of the nullable kind only if some are missing."""
    return pd.array(values, dtype="Int64") if np.isnan(values).any() else np.asarray(values, dtype=np.int64)
