"""The regression coefficients in the user's units, as linear combinations of the parameters."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklm._typing import Floats
from sklm.fitting.fit import Fit
from sklm.inference.covariance import Covariance
from sklm.inference.levels import Levels, infinite_intercepts, infinite_signs
from sklm.messages import Level
from sklm.model.regression import Regression
from sklm.model.terms import Numeric


@dataclass(frozen=True)
class Coefficient:
    """One row of `coef_table`. `level` and `reference` are positions among a factor's levels."""

    part: str
    block: str
    term: str
    weights: dict[int, float]
    covariate: str | None = None
    level: int | None = None
    reference: int | None = None


@dataclass(frozen=True, eq=False)
class Coefficients:
    rows: list[Coefficient]
    contrasts: sparse.csr_array

    @classmethod
    def of(
        cls,
        fit: Fit,
        covariance: Covariance | None,
        per_level: str | None = None,
        hidden: Collection[Level] = (),
    ) -> "Coefficients":
        """Levels are set against the first finite one that is not `hidden`.

        The factor `per_level` absorbs the intercept instead.
        """
        rows = [
            row
            for part in fit.model.regressions
            for block in range(part.n_blocks if part.terms.estimable else 0)
            for row in _block_rows(fit, covariance, part, block, per_level, hidden)
        ]
        values = [weight for row in rows for weight in row.weights.values()]
        positions = np.array([position for row in rows for position in row.weights], dtype=np.intp)
        bounds = np.cumsum([0, *(len(row.weights) for row in rows)])
        return cls(
            rows, sparse.csr_array((values, positions, bounds), (len(rows), fit.model.size), np.float64)
        )

    def estimates(self, limits: "Limits") -> Floats:
        """Infinite where `limits` says so, and NaN for a difference of two infinities or an absent level."""
        direction, signs = self.contrasts.sign(), limits.signs
        net, involved = direction @ signs, abs(direction) @ np.abs(signs)
        infinite = np.where(np.abs(net) == involved, np.copysign(np.inf, net), np.nan)
        values = np.where(involved == 0, self.contrasts @ limits.params, infinite)
        own = np.array([limits.intercepts.get((row.block, row.term), 0.0) for row in self.rows])
        unseen = [row.block in limits.unseen for row in self.rows]
        return np.where(unseen, np.nan, np.where(own == 0, values, np.copysign(np.inf, own)))


@dataclass(frozen=True, eq=False)
class Limits:
    """A fit's parameters, with the signs of the coordinates and of the labelled intercepts that are infinite.

    The `unseen` blocks are those of moves for which nobody was at risk.
    """

    params: Floats
    signs: Floats
    intercepts: dict[tuple[str, str], float]
    unseen: set[str]

    @classmethod
    def of(cls, fit: Fit) -> "Limits":
        logits = dict(zip(fit.model.transitions.moves, fit.model.transitions.logits, strict=True))
        unseen = {(logits[move].label or (logits[move].block,))[0] for move in fit.unseen_moves}
        intercepts = {own.label: own.sign for own in infinite_intercepts(fit)}
        return cls(fit.params, infinite_signs(fit), intercepts, unseen)


def _block_rows(
    fit: Fit,
    covariance: Covariance | None,
    part: Regression,
    block: int,
    per_level: str | None,
    hidden: Collection[Level],
) -> Iterator[Coefficient]:
    terms, title = part.terms, part.blocks[block]
    positions = fit.model.positions(part)[block]
    absorbed = any(factor.name == per_level != terms.random for factor in terms.factors)
    intercept, slopes = {int(positions[0]): 1.0}, []
    for variable in terms.variables:
        name, own = variable.name, positions[terms.columns_of(variable.name)].tolist()
        if isinstance(variable, Numeric):
            intercept[own[0]] = -variable.centre / variable.scale
            slopes.append(Coefficient(terms.part, title, name, {own[0]: 1 / variable.scale}, name))
        elif name != terms.random:
            finite = Levels.of(fit, covariance, part, block, name).finite
            shown = np.array([not hidden or Level(name, level) not in hidden for level in variable.levels])
            reference = int((shown & finite if (shown & finite).any() else shown).argmax())
            against = {} if name == per_level else {own[reference]: -1.0}
            intercept |= dict.fromkeys(against, 1.0)
            slopes += [
                Coefficient(
                    terms.part, title, f"{name}[{level}]", {own[i]: 1.0} | against, name, i, reference
                )
                for i, level in enumerate(variable.levels)
                if own[i] not in against
            ]
    first_offset = fit.model.slices[part].start + part.n_coefficients - part.n_blocks
    logits = [
        (logit, offset) for logit, (b, offset) in zip(part.logits, part.predictors, strict=True) if b == block
    ]
    if not absorbed:
        yield Coefficient(terms.part, *(logits[0][0].label or (title, "intercept")), intercept)
    for logit, offset in logits:
        if offset >= 0 and logit.label:
            label = (
                (logit.label[0], logit.label[1].replace("intercept", "shift")) if absorbed else logit.label
            )
            base = {} if logit.shift or absorbed else intercept
            yield Coefficient(terms.part, *label, base | {int(first_offset + offset): 1.0})
    for row in slopes:
        if row.covariate == per_level and absorbed:
            yield Coefficient(
                row.part, row.block, row.term, intercept | row.weights, row.covariate, row.level
            )
        else:
            yield row
