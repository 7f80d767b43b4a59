"""Recursions on logarithms, which cannot underflow. The arguments are those of `recursions`, as logs."""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints


@kernel
def _log_sum(terms: Floats, n: int) -> float:
    largest = -np.inf
    for i in range(n):
        largest = terms[i] if terms[i] > largest else largest
    if largest == -np.inf:
        return largest
    total = 0.0
    for i in range(n):
        total += np.exp(terms[i] - largest)
    return float(largest + np.log(total))


@kernel
def _neighbours(state: int, k: int, banded: bool) -> tuple[int, int]:
    if not banded:
        return 0, k
    return state - 1 if state > 0 else 0, state + 2 if state + 1 < k else k


@kernel
def forward(
    offsets: Ints,
    initial: Floats,
    first: Ints,
    transition: Floats,
    step: Ints,
    banded: bool,
    evidence: Floats,
    seen: Ints,
    filtered: Floats,
    increments: Floats,
) -> None:
    """Write the log of each row's filtered probabilities, and log p(row | the subject's earlier rows)."""
    k = evidence.shape[1]
    terms = np.empty(k)
    for subject in range(len(offsets) - 1):
        for row in range(offsets[subject], offsets[subject + 1]):
            for d in range(k):
                if row == offsets[subject]:
                    predicted = initial[first[subject], 0, d]
                else:
                    low, high = _neighbours(d, k, banded)
                    for c in range(low, high):
                        slot = d - c + 1 if banded else d
                        terms[c - low] = filtered[row - 1, c] + transition[step[row], c, slot]
                    predicted = _log_sum(terms, high - low)
                filtered[row, d] = predicted + evidence[seen[row], d]
            increments[row] = _log_sum(filtered[row], k)
            for d in range(k):
                filtered[row, d] -= increments[row]


@kernel
def backward(
    offsets: Ints,
    weights: Floats,
    first: Ints,
    transition: Floats,
    step: Ints,
    banded: bool,
    evidence: Floats,
    seen: Ints,
    increments: Floats,
    posterior: Floats,
    initial_counts: Floats,
    transition_counts: Floats,
    evidence_counts: Floats,
) -> None:
    """Turn the output of `forward` into posteriors in place, and add up the weighted counts."""
    k = evidence.shape[1]
    beta, ahead, terms = np.empty(k), np.empty(k), np.empty(k)
    for subject in range(len(weights)):
        weight = weights[subject]
        for d in range(k):
            beta[d] = 0.0
        for row in range(offsets[subject + 1] - 1, offsets[subject] - 1, -1):
            for d in range(k):
                posterior[row, d] = np.exp(posterior[row, d] + beta[d])
                evidence_counts[seen[row], d] += weight * posterior[row, d]
                ahead[d] = beta[d] + evidence[seen[row], d] - increments[row]
            for c in range(k):
                if row == offsets[subject]:
                    initial_counts[first[subject], 0, c] += weight * posterior[row, c]
                    continue
                low, high = _neighbours(c, k, banded)
                for d in range(low, high):
                    slot = d - c + 1 if banded else d
                    terms[d - low] = transition[step[row], c, slot] + ahead[d]
                    transition_counts[step[row], c, slot] += weight * np.exp(
                        posterior[row - 1, c] + terms[d - low]
                    )
                beta[c] = _log_sum(terms, high - low)


@kernel
def viterbi(
    offsets: Ints,
    initial: Floats,
    first: Ints,
    transition: Floats,
    step: Ints,
    banded: bool,
    evidence: Floats,
    seen: Ints,
    path: Ints,
) -> None:
    """Write each subject's likeliest sequence of states."""
    k = evidence.shape[1]
    best = np.empty((len(path), k))
    came_from = np.zeros((len(path), k), dtype=np.int64)
    for subject in range(len(offsets) - 1):
        start, stop = offsets[subject], offsets[subject + 1]
        for row in range(start, stop):
            for d in range(k):
                top = -np.inf
                if row == start:
                    top = initial[first[subject], 0, d]
                else:
                    low, high = _neighbours(d, k, banded)
                    for c in range(low, high):
                        value = best[row - 1, c] + transition[step[row], c, d - c + 1 if banded else d]
                        if value > top:
                            top, came_from[row, d] = value, c
                best[row, d] = top + evidence[seen[row], d]
        state = 0
        for d in range(k):
            if best[stop - 1, d] > best[stop - 1, state]:
                state = d
        for row in range(stop - 1, start - 1, -1):
            path[row] = state
            state = came_from[row, state]
