"""The scaled forward-backward recursions. They know nothing of items or covariates.

All kernels here and in `log_recursions` take a chain as tables and indices into them:

- `initial[first[subject], 0, state]`
- `transition[step[row], origin, slot]`, for the move into `row`. If `banded`, the slots are (improve,
  stay, worsen); otherwise a slot is the target state.
- `evidence[seen[row], state]`, the probability of what was observed, up to a factor.
"""

import numpy as np

from sklm._kernel import SHORT, kernel, short_vector
from sklm._typing import Floats, Ints

# Rescaling only when the forward total has shrunk this far keeps a division out of most rows.
RESCALE_BELOW = 1e-25
# A state lost to underflow matters only if later evidence favours it by a factor near this.
TRUSTED_RANGE = 1e240
# An unrolled kernel is a third faster, and costs a second to compile, once. That pays from this many rows a cell.
_MOST_UNROLLED, _ROWS_TO_UNROLL = 10, 1000


def unrolling(n_states: int, n_rows: int) -> tuple[int, ...]:
    """A tuple's length is part of its type, so this gets a number of states its own kernel, on a panel that long."""
    pays = n_states <= _MOST_UNROLLED and n_rows >= _ROWS_TO_UNROLL * n_states**2
    return (0,) * (n_states if pays else 1)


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
    scales: Floats,
) -> bool:
    """Write each subject's log-likelihood and each row's posterior, and add the weighted counts.

    Returns False if underflow may have cost accuracy; `log_recursions` then has the exact answer.
    """
    k, one = np.uint64(len(unrolled) if len(unrolled) > 1 else evidence.shape[1]), np.uint64(1)
    if k > SHORT:
        return False
    last, trusted = k - one, True
    alpha, beta, ahead = short_vector(), short_vector(), short_vector()
    for subject in range(len(weights)):
        start, stop = np.uint64(offsets[subject]), np.uint64(offsets[subject + 1])
        log_scale = 0.0
        total = 1.0
        for row in range(start, stop):
            e, u = seen[row], step[row]
            if row == start:
                for d in range(k):
                    ahead[d] = initial[first[subject], 0, d]
            elif banded:
                from_better = 0.0
                for d in range(last):
                    from_worse = alpha[d + one] * transition[u, d + one, 0]
                    ahead[d] = from_better + alpha[d] * transition[u, d, 1] + from_worse
                    from_better = alpha[d] * transition[u, d, 2]
                ahead[last] = from_better + alpha[last] * transition[u, last, 1]
            else:
                for d in range(k):
                    value = 0.0
                    for c in range(k):
                        value += alpha[c] * transition[u, c, d]
                    ahead[d] = value
            total = 0.0
            for d in range(k):
                alpha[d] = ahead[d] * evidence[e, d]
                total += alpha[d]
            scale = 1.0
            if not total > RESCALE_BELOW:
                if not total > 1.0 / TRUSTED_RANGE:
                    return False
                scale = 1.0 / total
                log_scale += np.log(total)
                for d in range(k):
                    alpha[d] *= scale
                total = 1.0
            scales[row] = scale
            for d in range(k):
                posterior[row, d] = alpha[d]
        log_likelihoods[subject] = log_scale + np.log(total)

        weight = weights[subject]
        for d in range(k):
            beta[d] = 1.0 / total
        for back in range(stop - start):
            at = stop - one - back
            e, u, before, scale = seen[at], step[at], at - one, scales[at]
            reach = 0.0
            for d in range(k):
                alpha[d] *= beta[d]
                ahead[d] = beta[d] * (evidence[e, d] * scale)
                reach += beta[d]
            for d in range(k):
                posterior[at, d] = alpha[d]
                evidence_counts[e, d] += weight * alpha[d]
            trusted &= reach * scale < TRUSTED_RANGE
            if at == start:
                u = first[subject]
                for d in range(k):
                    initial_counts[u, 0, d] += weight * alpha[d]
            elif banded:
                better, here = 0.0, ahead[0]
                for c in range(k):
                    worse = ahead[c + one] if c < last else 0.0
                    down, stay = transition[u, c, 0] * better, transition[u, c, 1] * here
                    up = transition[u, c, 2] * worse
                    beta[c] = down + stay + up
                    alpha[c] = posterior[before, c]
                    mass = weight * alpha[c]
                    transition_counts[u, c, 0] += mass * down
                    transition_counts[u, c, 1] += mass * stay
                    transition_counts[u, c, 2] += mass * up
                    better, here = here, worse
            else:
                for c in range(k):
                    alpha[c] = posterior[before, c]
                    mass, value = weight * alpha[c], 0.0
                    for d in range(k):
                        flow = transition[u, c, d] * ahead[d]
                        transition_counts[u, c, d] += mass * flow
                        value += flow
                    beta[c] = value
    return trusted
