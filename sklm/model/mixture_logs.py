"""A mixture's posteriors in full detail, by one run of `log_recursions` for each class and node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from sklm._kernel import kernel
from sklm._typing import Floats, Ints, Scalar
from sklm.model import log_recursions

# Pairs are worked out for about this many cells at a time.
_MOST_CELLS = 3_000_000


@dataclass(frozen=True, eq=False)
class Pairs:
    """The `posterior` of (row, state before, state, class, node). On a first row, the state before is the same.

    Its subjects are cut at `offsets`, and their `log_likelihoods` lack the evidence's shifts.
    """

    posterior: Floats
    offsets: Ints
    log_likelihoods: Floats


@dataclass(frozen=True, eq=False)
class MixedLogs:
    """The logarithms of the tables of `mixture_recursions`, which cannot underflow."""

    offsets: Ints
    starts: Floats
    moves: Floats
    step: Ints
    evidence: Floats
    seen: Ints
    ends: Floats
    prior: Floats

    def filtered(self) -> tuple[Floats, Floats]:
        """p(state | the subject's rows so far), and log p(row | the earlier rows) less the row's shift."""
        joint, first = np.full((len(self.seen), self.starts.shape[2]), -np.inf), self.offsets[:-1]
        for _, _, chain in self._chains():
            logs, increments = _forward(chain)
            logs += _running(increments, self.offsets)[:, None]
            # Nothing follows a row that is impossible in this class.
            joint = np.logaddexp(joint, np.where(np.isnan(logs), -np.inf, logs))
        so_far = logsumexp(joint, axis=1)
        increments = np.diff(so_far, prepend=0.0)
        increments[first] = so_far[first]
        return np.exp(joint - so_far[:, None]), increments

    def from_pairs(self, summary: Callable[[Pairs], NDArray[Scalar]]) -> NDArray[Scalar]:
        """A summary by row or by subject, for everyone."""
        return np.concatenate([summary(pairs) for pairs in self.pairs()])

    def pairs(self) -> Iterator[Pairs]:
        """For some subjects at a time, in order."""
        _, n_classes, k = self.starts.shape
        n_rows = max(_MOST_CELLS // (k * k * n_classes * len(self.prior)), 1)
        cuts = np.unique(np.searchsorted(self.offsets, [*range(0, len(self.seen), n_rows), len(self.seen)]))
        for a, b in pairwise(cuts):
            rows, offsets = slice(self.offsets[a], self.offsets[b]), self.offsets[a : b + 1] - self.offsets[a]
            by_subject = {"offsets": offsets, "starts": self.starts[a:b], "ends": self.ends[a:b]}
            yield replace(self, **by_subject, step=self.step[rows], seen=self.seen[rows])._pairs()

    def _pairs(self) -> Pairs:
        (n, n_classes, k), first = self.starts.shape, self.offsets[:-1]
        pairs = np.zeros((n_classes, len(self.prior), len(self.seen), k, k))
        totals, states = np.empty((n_classes, len(self.prior), n)), np.arange(k)
        for c, q, chain in self._chains():
            logs, increments = _forward(chain)
            totals[c, q] = np.add.reduceat(increments, first)
            counts = np.zeros((n, 1, k)), pairs[c, q], np.zeros(logs.shape)
            log_recursions.backward(self.offsets, np.ones(n), *chain[2:], increments, logs, *counts)  # type: ignore[call-arg]
            pairs[c, q, first[:, None], states, states] = counts[0][:, 0]
        totals[np.isnan(totals)], pairs[np.isnan(pairs)] = -np.inf, 0.0
        log_likelihoods = logsumexp(totals, axis=(0, 1))
        pairs *= np.exp(totals - log_likelihoods).repeat(np.diff(self.offsets), axis=2)[..., None, None]
        return Pairs(np.ascontiguousarray(pairs.transpose(2, 3, 4, 0, 1)), self.offsets, log_likelihoods)

    def _chains(self) -> Iterator[tuple[int, int, tuple[Any, ...]]]:
        """Each class and node, with tables by row, as the kernels take them."""
        (n, n_classes, k), rows = self.starts.shape, np.arange(len(self.seen), dtype=np.uint32)
        later, moves = np.delete(rows, self.offsets[:-1]), np.zeros((len(rows), k, k))
        for c in range(n_classes):
            moves[later] = self.moves[c, self.step[later]]
            for q, prior in enumerate(self.prior):
                starts, seen = self.starts[:, c, None] + prior, self.evidence[:, :, q][self.seen]
                seen[self.offsets[1:] - 1] += self.ends[:, c]
                yield c, q, (self.offsets, starts, rows[:n], moves, rows, False, seen, rows)


def _forward(chain: tuple[Any, ...]) -> tuple[Floats, Floats]:
    logs, increments = np.empty(chain[-2].shape), np.empty(len(chain[-1]))
    log_recursions.forward(*chain, logs, increments)  # type: ignore[call-arg]
    return logs, increments


@kernel
def _running(values: Floats, offsets: Ints) -> Floats:
    """Each subject's running totals."""
    totals = values.copy()
    for subject in range(len(offsets) - 1):
        for row in range(offsets[subject] + 1, offsets[subject + 1]):
            totals[row] += totals[row - 1]
    return totals
