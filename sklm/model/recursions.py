"""The scaled forward-backward recursions. They know nothing of items or covariates.

All kernels here and in `log_recursions` take a chain as tables and indices into them:

- `initial[first[subject], 0, state]`
- `transition[step[row], origin, slot]`, for the move into `row`. If `banded`, the slots are (improve,
  stay, worsen); otherwise a slot is the target state.
- `evidence[seen[row], state]`, the probability of what was observed, up to a factor.
"""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints

# Rescaling only when the forward total has shrunk this far keeps a division out of most rows.
RESCALE_BELOW = 1e-25
# A state lost to underflow matters only if later evidence favours it by a factor near this.
TRUSTED_RANGE = 1e240
# Each unrolled kernel costs a second or two to compile, once.
_MOST_UNROLLED = 3


def unrolling(n_states: int) -> tuple[int, ...]:
    """A tuple's length is part of its type, so this gets the shortest loops their own unrolled kernel."""
    return (0,) * (n_states if n_states <= _MOST_UNROLLED else 1)


@kernel
def forward_backward(
    unrolled: tuple[int, ...],
    offsets: Ints,
    weights: Floats,
    initial: Floats,
    first: Ints,
    transition: Floats,
    step: Ints,
    banded: bool,
    evidence: Floats,
    seen: Ints,
    log_likelihoods: Floats,
    posterior: Floats,
    initial_counts: Floats,
    transition_counts: Floats,
    evidence_counts: Floats,
) -> bool:
    """Write each subject's log-likelihood, each row's posterior, and the weighted counts.

    Returns False if underflow may have cost accuracy; `log_recursions` then has the exact answer.
    """
    k = np.uint64(len(unrolled) if len(unrolled) > 1 else evidence.shape[1])
    one = np.uint64(1)
    last = k - one
    scales = np.empty(posterior.shape[0])
    beta = np.empty(evidence.shape[1])
    ahead = np.empty(evidence.shape[1])
    trusted = True
    initial_counts.fill(0.0)
    transition_counts.fill(0.0)
    evidence_counts.fill(0.0)
    for subject in range(len(weights)):
        start, stop = np.uint64(offsets[subject]), np.uint64(offsets[subject + 1])
        log_scale = 0.0
        total = 1.0
        for row in range(start, stop):
            e, u, before = seen[row], step[row], row - one
            total = 0.0
            if row == start:
                u = first[subject]
                for d in range(k):
                    value = initial[u, 0, d] * evidence[e, d]
                    posterior[row, d] = value
                    total += value
            elif banded:
                from_better, here = 0.0, posterior[before, 0]
                for d in range(last):
                    worse = posterior[before, d + one]
                    value = from_better + here * transition[u, d, 1] + worse * transition[u, d + one, 0]
                    value *= evidence[e, d]
                    from_better, here = here * transition[u, d, 2], worse
                    posterior[row, d] = value
                    total += value
                value = (from_better + here * transition[u, last, 1]) * evidence[e, last]
                posterior[row, last] = value
                total += value
            else:
                for d in range(k):
                    value = 0.0
                    for c in range(k):
                        value += posterior[before, c] * transition[u, c, d]
                    value *= evidence[e, d]
                    posterior[row, d] = value
                    total += value
            scales[row] = 1.0
            if not total > RESCALE_BELOW:
                if not total > 1.0 / TRUSTED_RANGE:
                    return False
                scales[row] = 1.0 / total
                log_scale += np.log(total)
                for d in range(k):
                    posterior[row, d] *= scales[row]
                total = 1.0
        log_likelihoods[subject] = log_scale + np.log(total)

        weight = weights[subject]
        for d in range(k):
            beta[d] = 1.0 / total
        for back in range(stop - start):
            at = stop - one - back
            e, u, before, scale = seen[at], step[at], at - one, scales[at]
            reach = 0.0
            for d in range(k):
                value = posterior[at, d] * beta[d]
                posterior[at, d] = value
                evidence_counts[e, d] += weight * value
                ahead[d] = beta[d] * (evidence[e, d] * scale)
                reach += beta[d]
            trusted &= reach * scale < TRUSTED_RANGE
            if at == start:
                u = first[subject]
                for d in range(k):
                    initial_counts[u, 0, d] += weight * posterior[at, d]
            elif banded:
                better, here = 0.0, ahead[0]
                for c in range(k):
                    worse = ahead[c + one] if c < last else 0.0
                    down, stay = transition[u, c, 0] * better, transition[u, c, 1] * here
                    up = transition[u, c, 2] * worse
                    beta[c] = down + stay + up
                    mass = weight * posterior[before, c]
                    transition_counts[u, c, 0] += mass * down
                    transition_counts[u, c, 1] += mass * stay
                    transition_counts[u, c, 2] += mass * up
                    better, here = here, worse
            else:
                for c in range(k):
                    mass, value = weight * posterior[before, c], 0.0
                    for d in range(k):
                        flow = transition[u, c, d] * ahead[d]
                        transition_counts[u, c, d] += mass * flow
                        value += flow
                    beta[c] = value
    return trusted
