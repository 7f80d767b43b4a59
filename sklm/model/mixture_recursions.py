"""The scaled forward-backward recursions for all classes and nodes at once.

A subject keeps one class and one node for good, so their work grows with the number of those and not with its square.
The nodes of a class share their moves and lie side by side, which vectorises. The tables are:

- `starts[subject, class, state]`, the chance of both.
- `moves[class, step[row], origin, target]`, for the move into `row`.
- `evidence[seen[row], state, node]`, up to a factor.
- `ends[subject, class, state]`, the evidence after the last row.
- `prior[node]`.
"""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model import recursions
from sklm.model.recursions import RESCALE_BELOW, TRUSTED_RANGE


def unrolling(n_states: int, n_rows: int, n_nodes: int) -> tuple[int, ...]:
    """As in `recursions` for a lone node, whose kernel has no loops over nodes either. Otherwise it is empty."""
    return recursions.unrolling(n_states, n_rows) if n_nodes == 1 else ()


@kernel
def forward_backward(
    unrolled: tuple[int, ...],
    offsets: Ints,
    weights: Floats,
    starts: Floats,
    moves: Floats,
    step: Ints,
    evidence: Floats,
    seen: Ints,
    ends: Floats,
    prior: Floats,
    log_likelihoods: Floats,
    posterior: Floats,
    firsts: Floats,
    lasts: Floats,
    move_counts: Floats,
    evidence_counts: Floats,
) -> bool:
    """Write each subject's log-likelihood, and add to zeros the posteriors and the weighted counts.

    `posterior` is by row and state, `firsts` like `starts`, and `lasts` by subject, class, state and node.
    Returns False if underflow may have cost accuracy.
    """
    n_classes, k = (
        np.uint64(starts.shape[1]),
        np.uint64(len(unrolled) if len(unrolled) > 1 else starts.shape[2]),
    )
    n, one = np.uint64(1 if len(unrolled) else len(prior)), np.uint64(1)
    longest = 1
    for subject in range(len(weights)):
        longest = max(longest, offsets[subject + 1] - offsets[subject])
    alpha, scales = np.empty((longest, starts.shape[1], starts.shape[2], len(prior))), np.empty(longest)
    beta, ahead = np.empty(alpha.shape[1:]), np.empty(alpha.shape[2:])
    trusted = True
    for subject in range(len(weights)):
        start, length = np.uint64(offsets[subject]), np.uint64(offsets[subject + 1] - offsets[subject])
        log_scale, last = 0.0, length - one
        for t in range(length):
            e, u, total = seen[start + t], step[start + t], 0.0
            for c in range(n_classes):
                for d in range(k):
                    first = starts[subject, c, d] if t == 0 else 0.0
                    for q in range(n):
                        alpha[t, c, d, q] = first * prior[q]
                    for origin in range(k if t else np.uint64(0)):
                        chance = moves[c, u, origin, d]
                        if chance > 0.0:
                            for q in range(n):
                                alpha[t, c, d, q] += alpha[t - one, c, origin, q] * chance
                    for q in range(n):
                        alpha[t, c, d, q] *= evidence[e, d, q]
                        total += alpha[t, c, d, q]
            scales[t] = 1.0
            if not total > RESCALE_BELOW:
                if not total > 1.0 / TRUSTED_RANGE:
                    return False
                scales[t], log_scale = 1.0 / total, log_scale + np.log(total)
                for c in range(n_classes):
                    for d in range(k):
                        for q in range(n):
                            alpha[t, c, d, q] *= scales[t]
        total = 0.0
        for c in range(n_classes):
            for d in range(k):
                for q in range(n):
                    total += alpha[last, c, d, q] * ends[subject, c, d]
        if not total > 1.0 / TRUSTED_RANGE:
            return False
        log_likelihoods[subject], weight = log_scale + np.log(total), weights[subject]

        for c in range(n_classes):
            for d in range(k):
                ending = ends[subject, c, d] / total
                for q in range(n):
                    beta[c, d, q] = ending
                    lasts[subject, c, d, q] = alpha[last, c, d, q] * ending
            for back in range(length):
                t = last - back  # type: ignore[assignment]
                e, u, scale, reach = seen[start + t], step[start + t], scales[t], 0.0
                for d in range(k):
                    share = 0.0
                    for q in range(n):
                        value = alpha[t, c, d, q] * beta[c, d, q]
                        evidence_counts[e, d, q] += weight * value
                        ahead[d, q] = beta[c, d, q] * (evidence[e, d, q] * scale)
                        share += value
                        reach += beta[c, d, q]
                    posterior[start + t, d] += share
                    firsts[subject, c, d] = share
                trusted &= reach * scale < TRUSTED_RANGE
                for origin in range(k if t else np.uint64(0)):
                    for q in range(n):
                        beta[c, origin, q] = 0.0
                    for d in range(k):
                        chance, flow = moves[c, u, origin, d], 0.0
                        if chance > 0.0:
                            for q in range(n):
                                beta[c, origin, q] += chance * ahead[d, q]
                                flow += alpha[t - one, c, origin, q] * ahead[d, q]
                            move_counts[c, u, origin, d] += weight * chance * flow
    return trusted
