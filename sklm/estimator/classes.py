"""The choice of classes of subjects."""

from typing import Any

from sklm.estimator.options import Options


class Classes(Options):
    """Classes of subjects, each with its own initial and transition parts. They share the items and any exits.

    Nobody's class is observed, and nobody changes class. Class 0 is the largest of those that move.

    Parameters
    ----------
    n : int, default=2
        With any stayers. 1 is the model without classes, so that a search can include it.
    covariates : list, optional
        They act on the log-odds of each class against class 0, with their values on a subject's first row.
    stayers : bool, default=False
        Whether the last class never moves. With `n=2` this is the mover-stayer model.

    Examples
    --------
    >>> pbc = sklm.datasets.load_pbc()
    >>> model = sklm.LMEstimator(
    ...     2, classes=Classes(2, stayers=True), group_col="id", time_col="day", item_cols=pbc.item_cols,
    ...     initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> list(model.class_probabilities(pbc.frame))
    ['class_0', 'class_1']
    """

    def __init__(self, n: int = 2, covariates: Any = None, stayers: bool = False) -> None:
        self.n = n
        self.covariates = covariates
        self.stayers = stayers
