"""Whole paths of states, summed over classes and nodes. That sum is no Markov chain, so no recursion gives them.

A stratum is a class with a node.
"""

from itertools import pairwise

import numpy as np
from scipy.special import xlogy

from sklm._kernel import kernel
from sklm._numbers import TINY
from sklm._typing import Floats, Ints
from sklm.model.mixture_logs import Pairs

# The search for a subject's likeliest path gives up proving it after this many more steps than it has rows.
_MOST_STEPS = 20_000
# A path must beat the best so far by this much in its logarithm.
_CLEARLY = 1e-10
# Beyond this many beginnings of paths, the entropy follows a systematic sample of them.
_MOST_PATHS = 256
_NEGLIGIBLE = 1e-12
_GOLDEN = (5**0.5 - 1) / 2


def _conditional(pairs: Floats, offsets: Ints) -> Floats:
    """The chance of each state, given the state before, the stratum and the data.

    A first row has the chance of the state and the stratum together, after a state 0.
    """
    chances, first = pairs / (pairs.sum(axis=2, keepdims=True) + TINY), offsets[:-1]
    chances[first] = 0.0
    chances[first, 0] = pairs[first].sum(axis=1)
    return np.asarray(chances)


def likeliest_paths(given: Pairs) -> Ints:
    """A state for each row."""
    pairs, offsets = given.posterior, given.offsets
    chances, path = _conditional(pairs, offsets).reshape(*pairs.shape[:3], -1), np.zeros(len(pairs), np.int64)
    for start, stop in pairwise(offsets):
        _search(chances[start:stop], path[start:stop])
    return path


def entropies(given: Pairs) -> Floats:
    """Of each subject's class and path together, given the data."""
    pairs, offsets = given.posterior, given.offsets
    chances = _conditional(pairs, offsets)
    if pairs.shape[4] == 1:
        classes = pairs[offsets[:-1]].sum(axis=1)
        by_row = xlogy(pairs, chances + TINY).sum(axis=(1, 2, 3, 4))
        by_row[offsets[:-1]] = xlogy(classes, classes).sum(axis=(1, 2, 3))
        return -np.add.reduceat(by_row, offsets[:-1])
    found = np.zeros(len(offsets) - 1)
    for c in range(pairs.shape[3]):
        _add_entropies(np.ascontiguousarray(chances[:, :, :, c]), offsets, found)
    return found


@kernel
def _best_futures(chances: Floats) -> tuple[Floats, Floats]:
    """After each (row, state, stratum), the chance of the likeliest rest, over a factor whose log is by row."""
    n, k, _, n_strata = chances.shape
    best, logs = np.zeros((n, k, n_strata)), np.zeros(n)
    best[n - 1].fill(1.0)
    for t in range(n - 1, 0, -1):
        largest = TINY
        for a in range(k):
            for b in range(k):
                for s in range(n_strata):
                    best[t - 1, a, s] = max(best[t - 1, a, s], chances[t, a, b, s] * best[t, b, s])
                    largest = max(largest, best[t - 1, a, s])
        for a in range(k):
            for s in range(n_strata):
                best[t - 1, a, s] /= largest
        logs[t - 1] = logs[t] + np.log(largest)
    return best, logs


@kernel
def _search(chances: Floats, path: Ints) -> None:
    """Branch and bound. No path that begins in some way beats the sum of each stratum's own best ending."""
    n, k, _, n_strata = chances.shape
    futures, future_logs = _best_futures(chances)
    shares, logs = np.ones((n, n_strata)), np.zeros(n)
    bounds, trial = np.empty((n, k)), np.zeros(n + 1, dtype=np.int64)
    record, t, is_new, steps = -np.inf, 0, True, 0
    while t >= 0 and steps < n + _MOST_STEPS:
        before, state = trial[t], 0
        for b in range(k):
            if is_new:
                total = 0.0
                for s in range(n_strata):
                    total += shares[t, s] * chances[t, before, b, s] * futures[t, b, s]
                bounds[t, b] = logs[t] + future_logs[t] + np.log(total)
            state = b if bounds[t, b] > bounds[t, state] else state
        bound, bounds[t, state], trial[t + 1], is_new = bounds[t, state], -np.inf, state, False
        if not bound > record + _CLEARLY:
            t -= 1
        elif t == n - 1:
            record = bound
            for row in range(n):
                path[row] = trial[row + 1]
        else:
            total = 0.0
            for s in range(n_strata):
                shares[t + 1, s] = shares[t, s] * chances[t, before, state, s]
                total += shares[t + 1, s]
            for s in range(n_strata):
                shares[t + 1, s] /= total
            logs[t + 1], t, is_new, steps = logs[t] + np.log(total), t + 1, True, steps + 1


@kernel
def _add_entropies(chances: Floats, offsets: Ints, found: Floats) -> None:
    """For one class, by the chain rule over the beginnings of paths, each with its `mass` and its nodes' `shares`."""
    k, n_nodes = chances.shape[2:]
    shares, mass = np.empty((2, _MOST_PATHS + 1, n_nodes)), np.empty((2, _MOST_PATHS + 1))
    states, onward = np.zeros((2, _MOST_PATHS + 1), dtype=np.int64), np.empty((_MOST_PATHS + 1, k))
    for subject in range(len(found)):
        now, n = 0, 1
        shares[0, 0].fill(1.0)
        mass[0, 0], states[0, 0] = 1.0, 0
        for row in range(offsets[subject], offsets[subject + 1]):
            total, n_onward = 0.0, 0
            for i in range(n):
                for b in range(k):
                    chance = 0.0
                    for q in range(n_nodes):
                        chance += shares[now, i, q] * chances[row, states[now, i], b, q]
                    onward[i, b] = chance if mass[now, i] * chance > _NEGLIGIBLE else 0.0
                    if onward[i, b] > 0.0:
                        found[subject] -= mass[now, i] * chance * np.log(chance)
                        total, n_onward = total + mass[now, i] * chance, n_onward + 1
            spacing, passed, kept = total / _MOST_PATHS, (row * _GOLDEN) % 1.0, 0
            for i in range(n):
                for b in range(k):
                    own = mass[now, i] * onward[i, b]
                    if n_onward > _MOST_PATHS:
                        before, passed = passed, passed + own / spacing
                        own = spacing * (np.floor(passed) - np.floor(before))
                    if own > 0.0:
                        for q in range(n_nodes):
                            share = shares[now, i, q] * chances[row, states[now, i], b, q]
                            shares[1 - now, kept, q] = share / onward[i, b]
                        mass[1 - now, kept], states[1 - now, kept], kept = own, b, kept + 1
            now, n = 1 - now, kept
