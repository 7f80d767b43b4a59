"""Finding covariates that repeat one another."""

from collections.abc import Iterable

import numpy as np

from sklm._numbers import TINY
from sklm.exceptions import DataError
from sklm.limits import MIN_RANDOM_LEVELS
from sklm.messages import Message
from sklm.model.design import Design
from sklm.model.terms import Terms

# On standardised columns. Nearer dependence than this leaves no digits in the standard errors.
_TOLERANCE = 1e-10


def refuse_collinear(terms: Terms, designs: Iterable[Design]) -> None:
    """Raise, naming them, if some covariates are a linear function of the others."""
    if len(terms.fixed_names) < 2 and not terms.interactions:
        return
    width = len(terms.dense_keys)
    absorbed = terms.indexed if terms.random is None else None
    gram = np.zeros((width, width))
    sums = np.zeros((len(absorbed.levels) if absorbed else 1, width))
    for design in designs:
        gram += design.matrix @ design.matrix.T
        if absorbed is None:
            sums += design.matrix.sum(axis=1)
        elif design.n_distinct:
            sums[design.levels] += np.add.reduceat(design.matrix, design.bounds[:-1].astype(int), axis=1).T
    # What varies within the levels of the indexed factor, with one level of each other factor left out.
    within = gram - sums.T @ (sums / np.maximum(sums[:, :1], 1))
    left_out = {(factor.name, factor.levels[0]) for factor in terms.factors}
    kept = [i for i, key in enumerate(terms.dense_keys) if i and key not in left_out]
    scale = np.sqrt(np.diag(gram)[kept] + TINY)
    values, vectors = np.linalg.eigh(within[np.ix_(kept, kept)] / np.outer(scale, scale))
    if not len(kept) or values[0] > _TOLERANCE:
        return
    relation = vectors[:, 0] / scale
    culprits = {terms.dense_terms[i] for i, size in zip(kept, vectors[:, 0], strict=True) if abs(size) > 1e-4}
    if absorbed and np.ptp(sums[:, kept] @ relation / sums[:, 0]) > 1e-4 * np.abs(relation).max():
        culprits.add(absorbed.name)
    can_be_random = absorbed and absorbed.name in culprits and len(absorbed.levels) >= MIN_RANDOM_LEVELS
    factor = absorbed.name if absorbed and can_be_random else None
    columns = [name for name in terms.all_names if name in culprits]
    if len(columns) == 1 and columns[0] not in terms.names:
        raise DataError(Message("interaction_needs_a_term", name=columns[0], part=terms.part))
    raise DataError(Message("collinear", columns=columns, part=terms.part, factor=factor))
