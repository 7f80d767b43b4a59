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
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": None, "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> model = sklm.LMEstimator(2, classes=sklm.Classes(2, stayers=True), n_init=1).fit(**data)
    >>> model.class_shares_.round(2).tolist()
    [0.82, 0.18]
    """

    def __init__(self, n: int = 2, covariates: Any = None, stayers: bool = False) -> None:
        self.n = n
        self.covariates = covariates
        self.stayers = stayers
