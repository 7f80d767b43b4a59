"""How a model in continuous time measures it."""

from dataclasses import dataclass

import numpy as np

from sklm.panel.record import Panel


@dataclass(frozen=True)
class Clock:
    """`unit` is how many of the time's own units make one of the rates'. `gap` is the usual interval, in the latter.

    Starts and limits are set by the gap, so that the unit changes no result.
    """

    unit: float
    gap: float

    @classmethod
    def of(cls, panel: Panel, unit: float) -> "Clock":
        """The gap is the median between visits, or failing those from a visit to the end."""
        origins, lengths = panel.intervals
        weights, is_last = panel.row_weights[origins], np.isin(origins, panel.last_rows)
        for chosen in (~is_last & (lengths > 0), lengths > 0):
            if chosen.any():
                gap = np.quantile(lengths[chosen], 0.5, weights=weights[chosen], method="inverted_cdf")
                return cls(unit, float(gap) / unit)
        return cls(unit, 1.0)
