"""A prior that the data shape: a mixture of normals around 0, from very narrow to wide (Stephens 2017).

Where nearly all levels are alike it holds them there, and still lets a few lie far out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sklm._typing import Floats

# The standard deviations, as shares of a strong effect.
_SCALES = 2.0 ** np.arange(-7, 2)
# So many levels' worth of weight is spread over all scales, so that none is ruled out.
_SPREAD = 1.0
_ITERATIONS, _BISECTIONS = 200, 50


@dataclass(frozen=True, eq=False)
class Shrunken:
    """Each level's `raw` estimate with its `errors`, and the prior's `weights` on its `scales`.

    Attributes
    ----------
    inflation : The errors' variance over that which the likelihood claims.
    ignored : What was taken off every raw estimate, and given to no other parameter.
    """

    raw: Floats
    errors: Floats
    scales: Floats
    weights: Floats
    inflation: float = 1.0
    ignored: float = 0.0

    @cached_property
    def _variances(self) -> Floats:
        """(levels, scales), of the raw estimates."""
        return np.asarray(self.errors[:, None] ** 2 + self.scales**2)

    @cached_property
    def _logs(self) -> Floats:
        return np.asarray(
            np.log(self.weights) - (np.log(self._variances) + self.raw[:, None] ** 2 / self._variances) / 2
        )

    @cached_property
    def memberships(self) -> Floats:
        return np.asarray(special.softmax(self._logs, axis=1))

    @cached_property
    def _kept(self) -> Floats:
        """(levels, scales): the share of a raw estimate that the posterior mean keeps."""
        return np.asarray(self.scales**2 / self._variances)

    @cached_property
    def _share_kept(self) -> Floats:
        return np.asarray((self.memberships * self._kept).sum(axis=1))

    @property
    def means(self) -> Floats:
        return self._share_kept * self.raw

    @property
    def variances(self) -> Floats:
        squares = (self.memberships * self._kept**2).sum(axis=1) * self.raw**2
        return np.asarray(self._share_kept * self.errors**2 + squares - self.means**2)

    @property
    def information(self) -> Floats:
        """As the likelihood has it."""
        return self.inflation / self.errors**2

    @property
    def precision_for_means(self) -> Floats:
        """That of the normal priors which would give the same posterior means."""
        return np.asarray((1 / self._share_kept - 1) * self.information)

    @property
    def precision_for_errors(self) -> Floats:
        """The same for the posterior variances without their inflation, though none is weaker than the widest scale."""
        return np.asarray(
            np.maximum(self.inflation / self.variances - self.information, self.scales.max() ** -2)
        )

    def quantiles(self, share: float) -> Floats:
        means, deviations = self._kept * self.raw[:, None], np.sqrt(self._kept) * self.errors[:, None]
        low, high = (means - 10 * deviations).min(axis=1), (means + 10 * deviations).max(axis=1)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = (self.memberships * special.ndtr((middle[:, None] - means) / deviations)).sum(
                axis=1
            ) < share
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return np.asarray((low + high) / 2)

    def log_occam(self, values: Floats) -> float:
        """What integrating over the prior adds to the log-likelihood at these values."""
        claimed = Shrunken(self.raw + self.ignored, self.information**-0.5, self.scales, self.weights)
        at_values = -np.log(claimed.errors) - ((claimed.raw - values) / claimed.errors) ** 2 / 2
        return float((special.logsumexp(claimed._logs, axis=1) - at_values).sum())


def fit_mixture(raw: Floats, errors: Floats, strong: float, is_centred: bool) -> tuple[Shrunken, float]:
    """The prior by EM, with the raw estimates counted from its centre; and that centre, which is otherwise 0."""
    scales, weights = strong * _SCALES, np.full(len(_SCALES), 1 / len(_SCALES))
    precisions = 1 / (errors**2 + scales[:, None] ** 2)
    centre = np.quantile(raw, 0.5, weights=precisions[-1], method="inverted_cdf") if is_centred else 0.0
    heights, densities = np.sqrt(precisions), None
    for _ in range(_ITERATIONS):
        if densities is None or is_centred:
            # Against the widest scale's tail, so that a far level keeps a density.
            densities = heights * np.exp((precisions[-1] - precisions) * ((raw - centre) ** 2 / 2))
        shares = 1 / (weights @ densities)
        if is_centred:
            centre = np.average(raw, weights=weights @ (densities * precisions) * shares)
        weights = (weights * (densities @ shares) + _SPREAD / len(scales)) / (len(raw) + _SPREAD)
    return Shrunken(raw - centre, errors, scales, weights), float(centre)
