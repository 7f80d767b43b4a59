"""The forward-backward recursions in continuous time, without any transition matrix.

Where few intervals are alike, a matrix would be used once, and costs k times as much as its product with a vector.
So subjects go through their intervals in step, one to a lane of `series`. The arguments are those of `recursions`,
with these for the chain:

- `interval[row]` is the one that leaves the row, with `matrices[interval]` and `spans[interval]`.
- `hazards[matrix, state, reason]` is the density of an exit, which ends the last interval of a subject with `exits`.
"""

import numpy as np

from sklm._kernel import kernel
from sklm._typing import Floats, Ints
from sklm.model import series
from sklm.model.recursions import TRUSTED_RANGE
from sklm.model.series import EXACT, FOR_SLOPES, LANES, Bands

# A running product of likelihoods keeps a logarithm out of most rows, until it is this far from 1.
_LARGEST_PRODUCT = 1e50


@kernel
def _take_intervals(
    step: int,
    starts: Ints,
    stops: Ints,
    interval: Ints,
    matrices: Ints,
    spans: Floats,
    fastest: Floats,
    own: Ints,
    lengths: Floats,
) -> float:
    """Give each lane its subject's interval number `step`, or one of no length. Return the largest λt."""
    longest = 0.0
    for lane in range(LANES):
        lengths[lane] = 0.0
        if starts[lane] + step < stops[lane]:
            u = interval[starts[lane] + step]
            own[lane], lengths[lane] = matrices[u], spans[u]
            longest = max(longest, fastest[own[lane]] * lengths[lane])
    return longest


@kernel
def _gather(
    step: int, starts: Ints, stops: Ints, evidence: Floats, seen: Ints, ends: Floats, factors: Floats
) -> None:
    """Write what each lane's row number `step` says of the states. One past the last is the end of the record."""
    k, lanes, t = np.uint64(evidence.shape[1]), np.uint64(LANES), np.uint64(step)
    for i in range(k * lanes):
        factors[t, i] = 1.0
    for lane in range(lanes):
        row = starts[lane] + step
        if row < stops[lane]:
            pattern = seen[np.uint64(row)]
            for c in range(k):
                factors[t, c * lanes + lane] = evidence[pattern, c]
        elif row == stops[lane]:
            for c in range(k):
                factors[t, c * lanes + lane] = ends[lane, c]


@kernel
def _scatter(
    step: int, starts: Ints, stops: Ints, posterior: Floats, seen: Ints, evidence_counts: Floats, ends: Floats
) -> None:
    """The reverse of `_gather`."""
    k, lanes = np.uint64(evidence_counts.shape[1]), np.uint64(LANES)
    for lane in range(lanes):
        row = starts[lane] + step
        if row < stops[lane]:
            pattern = seen[np.uint64(row)]
            for c in range(k):
                evidence_counts[pattern, c] += posterior[c * lanes + lane]
        elif row == stops[lane]:
            for c in range(k):
                ends[lane, c] = posterior[c * lanes + lane]


@kernel
def _normalise(step: int, total: Floats, factors: Floats, filtered: Floats, masses: Floats) -> bool:
    """Write `total` × `factors` as shares, with its `masses`, and scale `factors` to give those shares."""
    lanes, t, is_trusted = np.uint64(LANES), np.uint64(step), True
    for lane in range(lanes):
        masses[0, lane] = 0.0
    for c in range(np.uint64(len(total) // LANES)):
        for lane in range(lanes):
            masses[0, lane] += total[c * lanes + lane] * factors[t, c * lanes + lane]
    for lane in range(lanes):
        is_trusted &= masses[0, lane] > 1.0 / TRUSTED_RANGE
        masses[1, lane] = 1.0 / masses[0, lane]
    for c in range(np.uint64(len(total) // LANES)):
        for lane in range(lanes):
            i = c * lanes + lane
            factors[t, i] *= masses[1, lane]
            filtered[t, i] = total[i] * factors[t, i]
    return is_trusted


@kernel
def forward_backward(
    order: Ints,
    n_intervals: Ints,
    offsets: Ints,
    weights: Floats,
    initial: Floats,
    first: Ints,
    evidence: Floats,
    seen: Ints,
    bands: Bands,
    entries: Floats,
    fastest: Floats,
    hazards: Floats,
    interval: Ints,
    matrices: Ints,
    spans: Floats,
    exits: Ints,
    initial_counts: Floats,
    evidence_counts: Floats,
    by_entry: Floats,
    exit_counts: Floats,
) -> float:
    """Add the weighted counts and the derivative by the entries, and return the log-likelihood.

    `order` has the subjects with most intervals first. The result is NaN if underflow may have cost accuracy.
    """
    k, size = evidence.shape[1], np.uint64(bands.size)
    diagonals, terms, by_term, by_diagonal = series.work_arrays(bands)
    own, lengths, masses = np.zeros(LANES, dtype=np.uint32), np.empty(LANES), np.empty((2, LANES))
    starts, stops = np.empty(LANES, dtype=np.int64), np.empty(LANES, dtype=np.int64)
    ends, products, logs = np.empty((LANES, k)), np.empty(LANES), np.empty(LANES)
    most = n_intervals[order[0]]
    # `factors[step]` turn the series' total into `filtered[step]`.
    filtered, factors = np.empty((most + 1, bands.size)), np.empty((most + 1, bands.size))
    total, beta = np.empty(bands.size), np.empty(bands.size)
    log_likelihood = 0.0
    for team in range(0, len(order), LANES):
        # Spare lanes repeat the last subject, with no weight.
        n_members = min(LANES, len(order) - team)
        for lane in range(LANES):
            subject = order[team + min(lane, n_members - 1)]
            starts[lane], stops[lane] = offsets[subject], offsets[subject + 1]
            products[lane], logs[lane], lengths[lane] = 1.0, 0.0, 0.0
            last, reason = matrices[interval[stops[lane] - 1]], exits[subject]
            for c in range(k):
                total[c * LANES + lane] = initial[first[subject], 0, c]
                beta[c * LANES + lane] = weights[subject] if lane < n_members else 0.0
                ends[lane, c] = hazards[last, c, reason - 1] if reason else 1.0

        n_steps = n_intervals[order[team]]
        for step in range(n_steps + 1):
            if step:
                longest = _take_intervals(
                    step - 1, starts, stops, interval, matrices, spans, fastest, own, lengths
                )
                series.load(bands.places, entries, own, lengths, diagonals)
                n_terms = series.count_terms(longest, bands.furthest, EXACT)
                series.expand(bands, diagonals, filtered[step - 1], terms, n_terms, total)
            _gather(step, starts, stops, evidence, seen, ends, factors)
            if not _normalise(step, total, factors, filtered, masses):
                return np.nan
            for lane in range(LANES):
                products[lane] *= masses[0, lane]
                logs[lane] -= fastest[own[lane]] * lengths[lane]
                if step == n_steps or not 1.0 / _LARGEST_PRODUCT < products[lane] < _LARGEST_PRODUCT:
                    logs[lane], products[lane] = logs[lane] + np.log(products[lane]), 1.0

        for step in range(n_steps, -1, -1):
            t, reach = np.uint64(step), 0.0
            for i in range(size):
                total[i] = filtered[t, i] * beta[i]
                beta[i] *= factors[t, i]
                reach += beta[i]
            if not reach < TRUSTED_RANGE:
                return np.nan
            _scatter(step, starts, stops, total, seen, evidence_counts, ends)
            if step:
                longest = _take_intervals(
                    step - 1, starts, stops, interval, matrices, spans, fastest, own, lengths
                )
                n_terms = series.count_terms(longest, bands.furthest, FOR_SLOPES)
                series.load(bands.places, entries, own, lengths, diagonals)
                series.expand(bands, diagonals, filtered[step - 1], terms, n_terms - 1, total)
                series.contract(bands, diagonals, terms, n_terms, beta, by_term, by_diagonal)
                series.unload(bands.places, by_diagonal, own, lengths, by_entry)

        for lane in range(n_members):
            subject = order[team + lane]
            last, reason = matrices[interval[stops[lane] - 1]], exits[subject]
            log_likelihood += weights[subject] * logs[lane]
            for c in range(k):
                initial_counts[first[subject], 0, c] += total[c * LANES + lane]
                if reason:
                    exit_counts[last, c, reason - 1] += ends[lane, c]
    return log_likelihood
