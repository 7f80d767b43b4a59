"""The choice of continuous time."""

from typing import Any

from sklm.estimator.options import Options


class ContinuousTime(Options):
    """A chain that moves at any moment, and exits at their exact time.

    Coefficients are then log rate ratios, and an interval has the covariates of the row that it leaves.

    Parameters
    ----------
    unit : float, default=1
        How many of the time's own units (days, for dates) make one unit of rates and horizons.
    end_col : str, optional
        The column with the time of the exit, or of the last news of someone who stayed. It may stand on any or
        all of a subject's rows. A last row without answers says the same.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> model.average_rates_.round(2)  # per year
    to       0     1  exit
    from
    0     0.00  0.08  0.00
    1     0.01  0.00  0.16
    """

    def __init__(self, unit: float = 1, end_col: Any = None) -> None:
        self.unit = unit
        self.end_col = end_col
