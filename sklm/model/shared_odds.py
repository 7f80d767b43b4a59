"""The recursions of M2 without a table of transitions.

All the states share one odds of improving and one of worsening, so a row's whole matrix follows from two numbers, and
its counts matter only through two sums. The arguments are those of `recursions`, with `odds[direction, step[row]]` for
the chain. There are at least three states.
"""

import numpy as np

from sklm._kernel import SHORT, kernel, short_vector
from sklm._typing import Floats, Ints
from sklm.model.recursions import RESCALE_BELOW, TRUSTED_RANGE


@kernel
def _chances(improve: float, worsen: float) -> tuple[float, float, float, float, float, float, float]:
    """Down, stay and up from a middle state; stay and up from the best; down and stay from the worst."""
    middle, best, worst = 1.0 / (1.0 + improve + worsen), 1.0 / (1.0 + worsen), 1.0 / (1.0 + improve)
    return improve * middle, middle, worsen * middle, best, worsen * best, improve * worst, worst


@kernel
def forward_backward(
    unrolled: tuple[int, ...],
    offsets: Ints,
    weights: Floats,
    initial: Floats,
    first: Ints,
    odds: Floats,
    step: Ints,
    evidence: Floats,
    seen: Ints,
    initial_counts: Floats,
    evidence_counts: Floats,
    residuals: Floats,
    bends: Floats,
) -> float:
    """Add the weighted counts, the derivatives by the two logits and any `bends`, and return the log-likelihood.

    The `bends` are minus the second derivatives: by improving, by both and by worsening. The result is NaN if
    underflow may have cost accuracy.
    """
    k, one = np.uint64(len(unrolled) if len(unrolled) > 1 else evidence.shape[1]), np.uint64(1)
    if k > SHORT:
        return np.nan
    last, longest = k - one, 0
    for subject in range(len(weights)):
        longest = max(longest, offsets[subject + 1] - offsets[subject])
    # The last column holds each row's scale.
    alphas = np.empty((longest, evidence.shape[1] + 1))
    alpha, beta, ahead = short_vector(), short_vector(), short_vector()
    log_likelihood, trusted = 0.0, True
    for subject in range(len(weights)):
        start, length = np.uint64(offsets[subject]), np.uint64(offsets[subject + 1] - offsets[subject])
        weight, log_scale, total = weights[subject], 0.0, 1.0
        for t in range(length):
            e, u = seen[start + t], step[start + t]
            if t == 0:
                for d in range(k):
                    ahead[d] = initial[first[subject], 0, d]
            else:
                down, stay, up, stay_best, up_best, down_worst, stay_worst = _chances(odds[0, u], odds[1, u])
                ahead[0], ahead[1] = alpha[0] * stay_best, alpha[0] * up_best
                for c in range(one, last):
                    ahead[c - one] += alpha[c] * down
                    ahead[c] += alpha[c] * stay
                    ahead[c + one] = alpha[c] * up
                ahead[last - one] += alpha[last] * down_worst
                ahead[last] += alpha[last] * stay_worst
            total, scale = 0.0, 1.0
            for d in range(k):
                alpha[d] = ahead[d] * evidence[e, d]
                total += alpha[d]
            if not total > RESCALE_BELOW:
                if not total > 1.0 / TRUSTED_RANGE:
                    return np.nan
                scale, log_scale, total = 1.0 / total, log_scale + np.log(total), 1.0
                for d in range(k):
                    alpha[d] *= scale
            for d in range(k):
                alphas[t, d] = alpha[d]
            alphas[t, k] = scale
        log_likelihood += weight * (log_scale + np.log(total))

        for d in range(k):
            beta[d] = 1.0 / total
        for back in range(length):
            at = length - one - back
            e, u, scale, reach = seen[start + at], step[start + at], alphas[at, k], 0.0
            for d in range(k):
                alpha[d] = weight * alphas[at, d] * beta[d]
                ahead[d] = beta[d] * (evidence[e, d] * scale)
                reach += beta[d]
            for d in range(k):
                evidence_counts[e, d] += alpha[d]
            trusted &= reach * scale < TRUSTED_RANGE
            if at == 0:
                for d in range(k):
                    initial_counts[first[subject], 0, d] += alpha[d]
                break
            for c in range(k):
                alpha[c] = weight * alphas[at - one, c]
            down, stay, up, stay_best, up_best, down_worst, stay_worst = _chances(odds[0, u], odds[1, u])
            beta[0] = stay_best * ahead[0] + up_best * ahead[1]
            beta[last] = down_worst * ahead[last - one] + stay_worst * ahead[last]
            in_best, in_worst, in_middle = alpha[0] * beta[0], alpha[last] * beta[last], 0.0
            improved, worsened = alpha[last] * down_worst * ahead[last - one], alpha[0] * up_best * ahead[1]
            for c in range(one, last):
                better, worse = down * ahead[c - one], up * ahead[c + one]
                beta[c] = better + stay * ahead[c] + worse
                improved += alpha[c] * better
                worsened += alpha[c] * worse
                in_middle += alpha[c] * beta[c]
            residuals[0, u] += improved - in_middle * down - in_worst * down_worst
            residuals[1, u] += worsened - in_middle * up - in_best * up_best
            if len(bends):
                bends[0, u] += in_middle * down * (stay + up) + in_worst * down_worst * stay_worst
                bends[1, u] -= in_middle * down * up
                bends[2, u] += in_middle * up * (stay + down) + in_best * up_best * stay_best
    return log_likelihood if trusted else np.nan
