"""Starting values. Each shares the answer patterns out among the states and takes one M-step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.warm_start import soften
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.estep import expect
from sklm.model.terms import Numeric

# Every state gets this share of every pattern, since EM cannot move a probability away from zero.
_BLUR = 0.1
_MOST_CHUNKS = 8
# Rows times blocks, summed over the restarts of rare moves.
_KICK_BUDGET = 320_000


@dataclass(frozen=True)
class Patterns:
    """A sample of the answers: features, weights, and item levels in deviations for the worse (0 if missing)."""

    features: Floats
    weights: Floats
    levels: Floats
    answered: Floats

    @classmethod
    def of(cls, likelihood: Likelihood) -> "Patterns":
        chunks, model = _some_chunks(likelihood), likelihood.model
        features = np.vstack([chunk.features for chunk in chunks])
        weights = np.concatenate([chunk.pattern_weights for chunk in chunks])
        counts, means, start = [], [], 0
        for family in model.families:
            # With each pattern as a state of its own, a state's mean answers are that pattern's answers.
            single = type(family)(family.items, len(features), False)
            found = single.observed_means(features[:, start : start + family.n_features].T.ravel())
            counts.append(found[0])
            means.append(found[1] * family.directions)
            start += family.n_features
        answered, levels = np.vstack(counts).T, np.vstack(means).T
        total = weights @ answered + TINY
        levels = (levels - weights @ (levels * answered) / total) * answered
        return cls(
            features, weights, levels / np.maximum(np.sqrt(weights @ levels**2 / total), 1e-9), answered
        )

    def severity(self, loadings: Floats | None = None) -> Floats:
        """A weighted mean of each pattern's item levels."""
        loadings = np.ones(self.levels.shape[1]) if loadings is None else loadings
        return np.asarray(self.levels @ loadings / np.maximum(self.answered @ np.abs(loadings), TINY))


def _some_chunks(likelihood: Likelihood) -> list[Chunk]:
    return list(likelihood.chunks[:: -(-len(likelihood.chunks) // _MOST_CHUNKS)])


Recipe = Callable[[Workspace, Model], Floats]


@dataclass(frozen=True, eq=False)
class Given:
    params: Floats

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        return self.params


class Quantiles:
    """The deterministic start: states of equal size, cut from the mean item level."""

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns = _patterns(workspace, model)
        return _from_shares(
            model, patterns, _cut(patterns.severity(), patterns.weights, np.ones(model.n_states))
        )


@dataclass(frozen=True)
class Random:
    """In turn, random cuts of a randomly weighted item level, and states around random patterns."""

    seed: int
    number: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, rng = _patterns(workspace, model), np.random.default_rng([self.seed, self.number])
        if self.number % 2:
            severity = patterns.severity(rng.exponential(size=patterns.levels.shape[1:]))
            shares = _cut(severity, patterns.weights, rng.dirichlet(np.full(model.n_states, 3.0)))
        else:
            shares = _around_centres(patterns, model.n_states, rng)
        if not any(family.monotone for family in model.families):
            shares = shares * rng.exponential(size=shares.shape) ** 0.5
        return _from_shares(model, patterns, shares / shares.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Split:
    """Grow a fitted model with one state fewer, by cutting `state` in two at its median item level."""

    smaller: Model
    params: Floats
    state: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, shares = _fitted_shares(workspace, self.smaller, self.params)
        return _from_shares(model, patterns, _split(patterns, shares, self.state, patterns.severity()), 0.02)


@dataclass(frozen=True, eq=False)
class Rearranged:
    """From a good solution, merge two neighbouring states and cut one in two, both at random.

    Most local maxima spend two states on what one could do, and one on what needs two.
    """

    params: Floats
    seed: int
    number: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, shares = _fitted_shares(workspace, model, self.params)
        rng, k = np.random.default_rng([self.seed, self.number]), model.n_states
        order = np.argsort(
            patterns.severity() * patterns.weights @ shares / (patterns.weights @ shares + TINY)
        )
        shares = shares if model.transitions.banded else shares[:, order]
        # What merging costs: the mutual information between the answers and which of the two it is.
        pairs = np.stack([shares[:, :-1], shares[:, 1:]]) * patterns.weights[:, None] + TINY
        sizes = pairs.sum(axis=1, keepdims=True)
        cost = (pairs * np.log(pairs / pairs.sum(axis=0) * sizes.sum(axis=0) / sizes)).sum(axis=(0, 1))
        merged = int(np.argmin(np.abs(cost) * rng.exponential(size=k - 1)))
        shares = np.add.reduceat(shares, np.delete(np.arange(k), merged + 1), axis=1)
        state = int(np.random.default_rng(self.seed).permutation(k - 1)[self.number % (k - 1)])
        severity = patterns.severity(rng.exponential(size=patterns.levels.shape[1:]))
        return _from_shares(model, patterns, _split(patterns, shares, state, severity), 0.02)


@dataclass(frozen=True, eq=False)
class Perturbed:
    """A good solution with every item tilted at random in every state, to find the maxima close beside it."""

    params: Floats
    seed: int
    number: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, shares = _fitted_shares(workspace, model, self.params)
        n_items, rng = patterns.levels.shape[1], np.random.default_rng([self.seed, self.number])
        # About one logit for each of a few binary items, and no more in all for many.
        tilts = rng.normal(0, min(0.45, 1.5 / np.sqrt(n_items)), (n_items, model.n_states))
        shares = shares + _BLUR / 5 * (patterns.weights @ shares) / patterns.weights.sum()
        tilted = _from_shares(model, patterns, shares * np.exp((patterns.levels @ tilts).clip(-6, 6)), 0.0)
        return np.append(
            tilted[: model.n_item_parameters], soften(model, self.params)[model.n_item_parameters :]
        )


def _fitted_shares(workspace: Workspace, model: Model, params: Floats) -> tuple[Patterns, Floats]:
    likelihood = workspace.likelihood(model, sample=True)
    patterns = Patterns.of(likelihood)
    counts = [expect(model, params, chunk).pattern_counts.copy() for chunk in _some_chunks(likelihood)]
    return patterns, np.vstack(counts) / patterns.weights[:, None]


def _split(patterns: Patterns, shares: Floats, state: int, severity: Floats) -> Floats:
    halves = _cut(severity, patterns.weights * shares[:, state] + TINY, np.ones(2))
    return np.hstack([shares[:, :state], (0.15 + 0.7 * halves) * shares[:, [state]], shares[:, state + 1 :]])


def kick_rare_moves(likelihood: Likelihood, params: Floats, seed: int, count: int) -> list[Floats]:
    """Copies of a maximum with new random slopes for moves that have fewer events than coefficients.

    Numeric covariates can single out so few events in several ways, each a separate local maximum, and
    starts with zero slopes all find the same one.
    """
    model, part = likelihood.model, likelihood.model.transitions
    if not any(isinstance(variable, Numeric) for variable in part.terms.variables):
        return []
    positions = model.positions(part)
    events = likelihood.evaluate(params).curvature[positions[:, 0]] / likelihood.unit
    rare = positions[events < len(part.terms.dense_keys) + 2]
    rng, kicked = np.random.default_rng([seed, 0]), []
    affordable = _KICK_BUDGET // (part.n_blocks * sum(chunk.n_rows for chunk in likelihood.chunks))
    for _ in range(min(count, max(affordable, 2)) if rare.size else 0):
        slopes = 4.0 * rng.normal(size=rare.shape)
        slopes[:, part.n_dense :] -= 8.0
        kicked.append(params.copy())
        kicked[-1][rare] = model.default()[rare] + slopes * ~model.frozen[rare]
    return kicked


def _patterns(workspace: Workspace, model: Model) -> Patterns:
    return Patterns.of(workspace.likelihood(model, sample=True))


def _cut(severity: Floats, weights: Floats, sizes: Floats) -> Floats:
    """Give each state its share of the weight, in order of severity. Equal severities are treated alike."""
    _, rank = np.unique(severity.round(9), return_inverse=True)
    mass = np.bincount(rank, weights) / weights.sum()
    top, edges = np.cumsum(mass)[:, None], np.append(0, np.cumsum(sizes) / sizes.sum())
    overlap = np.maximum(np.minimum(top, edges[1:]) - np.maximum(top - mass[:, None], edges[:-1]), 0) + TINY
    return np.asarray((overlap / overlap.sum(axis=1, keepdims=True))[rank])


def _around_centres(patterns: Patterns, k: int, rng: np.random.Generator) -> Floats:
    """Pick centres as k-means++ does, in order of severity, and share the patterns by their distance."""
    levels, nearest, distances, centres = patterns.levels, np.ones(len(patterns.weights)), [], []
    for _ in range(k):
        chances = patterns.weights * (nearest + 1e-9)
        centres.append(levels[rng.choice(len(levels), p=chances / chances.sum())])
        distances.append(((levels - centres[-1]) ** 2).mean(axis=1))
        nearest = np.min(distances, axis=0)
    excess = np.array(distances)[np.argsort(np.sum(centres, axis=1), kind="stable")] - nearest
    return np.asarray(np.exp(-3 * excess).T)


def _from_shares(model: Model, patterns: Patterns, shares: Floats, blur: float = _BLUR) -> Floats:
    counts = shares * patterns.weights[:, None]
    sizes = counts.sum(axis=0) / counts.sum() + 1e-3
    counts = (1 - blur) * counts + blur * np.outer(patterns.weights, sizes)
    statistics, params = (patterns.features.T @ counts).ravel(), model.default()
    for family in model.families:
        at = model.slices[family]
        params[at] = family.maximise(params[at], statistics[model.statistics_slices[family]])
    return params
