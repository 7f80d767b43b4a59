"""The regression coefficients in the user's units, as linear combinations of the parameters."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklm._typing import Bools, Floats
from sklm.fitting.fit import Fit
from sklm.inference.covariance import Covariance
from sklm.inference.levels import Levels
from sklm.messages import Level
from sklm.model.constraints import contrast_matrix
from sklm.model.names import Coefficient, Effects


@dataclass(frozen=True, eq=False)
class Coefficients:
    """`is_fixed` marks the rows that constraints leave no freedom."""

    rows: list[Coefficient]
    contrasts: sparse.csr_array
    is_fixed: Bools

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
        model = fit.model

        def reference(effects: Effects) -> int:
            name, levels = effects.factor.name, effects.factor.levels
            shown = np.array([not hidden or Level(name, level) not in hidden for level in levels])
            # Constraints name their effects against the first level.
            if model.subspace.involved[effects.positions].any():
                return int(shown.argmax())
            usable = shown & Levels.of(fit, covariance, effects).finite
            return int((usable if usable.any() else shown).argmax())

        rows = model.coefficient_rows(reference, per_level)
        contrasts = contrast_matrix(rows, model.size)
        return cls(rows, contrasts, model.subspace.determines(contrasts))

    def estimates(self, limits: "Limits") -> Floats:
        """Infinite where `limits` says so, and NaN for a difference of two infinities or an absent level."""
        direction, signs = self.contrasts.sign(), limits.signs
        net, involved = direction @ signs, abs(direction) @ np.abs(signs)
        infinite = np.where(np.abs(net) == involved, np.copysign(np.inf, net), np.nan)
        values = np.where(involved == 0, self.contrasts @ limits.params, infinite)
        own = np.array([limits.intercepts.get((row.block, row.term), 0.0) for row in self.rows])
        unseen = [row.block in limits.unseen for row in self.rows]
        values = np.where(unseen, np.nan, np.where(own == 0, values, np.copysign(np.inf, own)))
        return np.where(self.is_fixed, self.contrasts @ limits.params, values)

    def standard_errors(self, covariance: Covariance | None) -> Floats:
        if covariance is None:
            return np.full(len(self.rows), np.nan)
        return np.where(self.is_fixed, np.nan, covariance.standard_errors(self.contrasts))

    def estimable(self, covariance: Covariance) -> Bools:
        return self.is_fixed | covariance.estimable(self.contrasts)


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
        intercepts = {own.label: float(np.sign(own.logit)) for own, _ in fit.infinite_intercepts}
        return cls(fit.params, fit.infinite_signs, intercepts, set(fit.unseen_moves.values()))
