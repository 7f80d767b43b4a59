"""The nodes over which a random intercept is integrated out.

They are evenly spaced. For such integrands the error of that rule falls exponentially with the spacing h, and unlike
adaptive Gauss-Hermite nodes they need no posterior with a single peak. If moving the intercept by `a` off the real
line multiplies the integrand by at most G, the relative error is at most about 2 G exp(-2πa / h). So h follows from
the parameters and the number of answers, anew for every pass.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklm._typing import Floats

# The distances off the real line that are tried.
HEIGHTS: Floats = np.geomspace(0.01, 7.0, 48)
# In each subject's likelihood.
_ERROR = 1e-9
# In standard deviations: how far the nodes go at first, and at the most.
_REACH, _FURTHEST = 7.0, 56.0
_MOST_ON_A_SIDE = 500
# A subject with more of the posterior than this on an outermost node needs nodes further out.
_ON_THE_EDGE = 1e-7


@dataclass(frozen=True, eq=False)
class Nodes:
    """Values of a standard normal variable."""

    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def log_weights(self) -> Floats:
        logs = -(self.values**2) / 2
        return np.asarray(logs - np.log(np.exp(logs).sum()))

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(np.exp(self.log_weights))


# For a model without a random intercept.
ONE_NODE = Nodes(np.zeros(1))


@dataclass(frozen=True)
class Rule:
    """How far the nodes go, and how many times closer they are than the bound asks."""

    reach: float = _REACH
    fineness: int = 1

    def nodes(self, growth: Floats) -> Nodes:
        """`growth` is the log of G for the answers, at each of the `HEIGHTS`."""
        spacing = (2 * np.pi * HEIGHTS / (np.log(2 / _ERROR) + HEIGHTS**2 / 2 + growth)).max()
        n = self.fineness * int(np.ceil(np.fmin(self.reach / max(spacing, _ERROR), _MOST_ON_A_SIDE)))
        return Nodes(np.linspace(-self.reach, self.reach, 2 * n + 1))

    def widened(self, posterior: Floats) -> "Rule | None":
        """The rule to try next, if the (..., nodes) posterior under this one has not died away at its ends."""
        if posterior.shape[-1] == 1 or self.reach >= _FURTHEST:
            return None
        return Rule(2 * self.reach, self.fineness) if posterior[..., [0, -1]].max() > _ON_THE_EDGE else None


USUAL_RULE, STRICTER_RULE = Rule(), Rule(1.5 * _REACH, 2)
