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
from sklm.model.series import LANES, Bands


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
def forward_backward(
    order: Ints,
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

    `order` has the subjects with most rows first. The result is NaN if underflow may have cost accuracy.
    """
    k, size = np.uint64(evidence.shape[1]), np.uint64(bands.size)
    lanes = np.uint64(LANES)
    diagonals, terms, by_term, by_diagonal = series.work_arrays(bands)
    own, lengths, totals = np.zeros(LANES, dtype=np.uint32), np.empty(LANES), np.empty(LANES)
    starts, stops = np.empty(LANES, dtype=np.int64), np.empty(LANES, dtype=np.int64)
    reasons, weight = np.empty(LANES, dtype=np.int64), np.empty(LANES)
    most = offsets[order[0] + 1] - offsets[order[0]]
    # `factors[step]` turn the series' total into `filtered[step]`.
    filtered, factors = np.empty((most + 1, bands.size)), np.empty((most + 1, bands.size))
    total, beta = np.zeros(bands.size), np.empty(bands.size)
    log_likelihood = 0.0
    for team in range(0, len(order), LANES):
        for lane in range(lanes):
            place = team + np.int64(lane)
            subject = order[place if place < len(order) else len(order) - 1]
            starts[lane], stops[lane], reasons[lane] = offsets[subject], offsets[subject + 1], exits[subject]
            weight[lane] = weights[subject] if place < len(order) else 0.0
            for c in range(k):
                total[c * lanes + lane] = initial[first[subject], 0, c]
        n_steps = stops[0] - starts[0]
        lengths.fill(0.0)
        for step in range(n_steps + 1):
            t = np.uint64(step)
            if step:
                longest = _take_intervals(
                    step - 1, starts, stops, interval, matrices, spans, fastest, own, lengths
                )
                series.load(bands.places, entries, own, lengths, diagonals)
                n_terms = series.count_terms(longest, bands.furthest)
                series.expand(bands, diagonals, filtered[step - 1], terms, n_terms, total)
            for lane in range(lanes):
                row, mass = starts[lane] + step, 0.0
                for c in range(k):
                    factor = 1.0
                    if row < stops[lane]:
                        factor = evidence[seen[np.uint64(row)], c]
                    elif row == stops[lane] and reasons[lane]:
                        factor = hazards[own[lane], c, reasons[lane] - 1]
                    factors[t, c * lanes + lane] = factor
                    mass += factor * total[c * lanes + lane]
                if not mass > 1.0 / TRUSTED_RANGE:
                    return np.nan
                totals[lane] = 1.0 / mass
                log_likelihood += weight[lane] * (np.log(mass) - fastest[own[lane]] * lengths[lane])
            for c in range(k):
                for lane in range(lanes):
                    factors[t, c * lanes + lane] *= totals[lane]
            for i in range(size):
                filtered[t, i] = total[i] * factors[t, i]

        for c in range(k):
            for lane in range(lanes):
                beta[c * lanes + lane] = weight[lane]
        for step in range(n_steps, -1, -1):
            t, reach = np.uint64(step), 0.0
            for lane in range(lanes):
                row = starts[lane] + step
                if row < stops[lane]:
                    for c in range(k):
                        cell = c * lanes + lane
                        evidence_counts[seen[np.uint64(row)], c] += filtered[t, cell] * beta[cell]
                elif row == stops[lane] and reasons[lane]:
                    matrix = matrices[interval[row - 1]]
                    for c in range(k):
                        cell = c * lanes + lane
                        exit_counts[matrix, c, reasons[lane] - 1] += filtered[t, cell] * beta[cell]
            if step == 0:
                break
            for i in range(size):
                beta[i] *= factors[t, i]
                reach += beta[i]
            if not reach < TRUSTED_RANGE:
                return np.nan
            longest = _take_intervals(
                step - 1, starts, stops, interval, matrices, spans, fastest, own, lengths
            )
            n_terms = series.count_terms(longest, bands.furthest)
            series.load(bands.places, entries, own, lengths, diagonals)
            series.expand(bands, diagonals, filtered[step - 1], terms, n_terms, total)
            series.contract(bands, diagonals, terms, n_terms, beta, by_term, by_diagonal)
            series.unload(bands.places, by_diagonal, own, lengths, by_entry)
        for lane in range(np.uint64(min(LANES, len(order) - team))):
            u = first[order[np.uint64(team) + lane]]
            for c in range(k):
                initial_counts[u, 0, c] += filtered[0, c * lanes + lane] * beta[c * lanes + lane]
    return log_likelihood
