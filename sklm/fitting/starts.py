"""Starting values. Most share the answer patterns out among the states, and fit the items to those shares."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklm._numbers import TINY
from sklm._typing import Floats
from sklm.fitting.em import run_briefly
from sklm.fitting.likelihood import Likelihood
from sklm.fitting.warm_start import transfer
from sklm.fitting.workspace import Workspace
from sklm.model.assembly import Model
from sklm.model.patterns import Patterns

# The share of every pattern that every state gets, in a fresh start and in one made from a fit.
_BLUR, _SLIGHT_BLUR = 0.1, 0.02
# Random sizes of states are Dirichlet with this parameter.
_EVENNESS = 3.0
# How fast a pattern's share falls with its squared distance from a state's centre.
_SHARPNESS = 3.0
# Each half of a split state keeps this share of the other half's patterns.
_OVERLAP = 0.15
# A tilt is about one logit for each of a few binary items, and no more in all for many.
_TILT_OF_AN_ITEM, _TILT_IN_ALL, _LARGEST_TILT = 0.45, 1.5, 6.0
# Rows times moves, summed over the restarts of rare moves, of which there are at least this many.
_RESTART_BUDGET, _FEWEST_RESTARTS = 320_000, 2
_STEPS_AROUND_VALUES = 10
# The share of the cuts of correlated items that follow the dependence between visits.
_SERIAL_SHARE = 0.7

Recipe = Callable[[Workspace, Model], Floats]


@dataclass(frozen=True, eq=False)
class Given:
    params: Floats

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        return self.params


class Quantiles:
    """The deterministic start: states of equal size, cut from the mean item level."""

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns = workspace.patterns(model)
        return patterns.start(
            model, _cut(patterns.severity(), patterns.weights, np.ones(model.n_states)), _BLUR
        )


@dataclass(frozen=True, eq=False)
class AroundValues:
    """The values that the model `held` has fixed, and for the other parameters what suits those."""

    held: Model

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        likelihood = workspace.likelihood(self.held, sample=True)
        starts = Quantiles()(workspace, self.held), self.held.default()
        runs = [run_briefly(likelihood, params, _STEPS_AROUND_VALUES) for params in starts]
        return transfer(self.held, max(runs, key=lambda run: run.objective).params, model)


@dataclass(frozen=True)
class Random:
    """In turn, random cuts of a randomly weighted item level, and states around random patterns."""

    seed: int
    number: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, rng = workspace.patterns(model), np.random.default_rng([self.seed, self.number])
        if self.number % 2:
            # Items that are correlated within a state can rise together without the states doing so.
            is_serial = model.spec.has_correlated_items and rng.random() < _SERIAL_SHARE
            loadings = patterns.serial_loadings(rng) if is_serial else rng.exponential(size=patterns.n_items)
            severity = patterns.severity(loadings)
            shares = _cut(severity, patterns.weights, rng.dirichlet(np.full(model.n_states, _EVENNESS)))
        else:
            shares = _around_centres(patterns, model.n_states, rng)
        if not (model.spec.monotone and model.spec.has_ordered_items):
            shares = shares * np.sqrt(rng.exponential(size=shares.shape))
        return patterns.start(model, shares / shares.sum(axis=1, keepdims=True), _BLUR)


@dataclass(frozen=True, eq=False)
class Scattered:
    """Another start, with random values for the classes' chains and for the loadings."""

    recipe: Recipe
    seed: int
    number: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        return model.scatter(
            self.recipe(workspace, model), np.random.default_rng([self.seed, self.number, 1])
        )


@dataclass(frozen=True, eq=False)
class Split:
    """Grow a fitted model with one state fewer, by cutting `state` in two at its median item level."""

    smaller: Model
    params: Floats
    state: int

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns = workspace.patterns(self.smaller)
        shares = _split(patterns, patterns.shares(self.smaller, self.params), self.state, patterns.severity())
        return patterns.start(model, shares, _SLIGHT_BLUR)


@dataclass(frozen=True, eq=False)
class Variation:
    """A random change to a good solution."""

    params: Floats
    seed: int
    number: int

    def _begin(self, workspace: Workspace, model: Model) -> tuple[Patterns, Floats, np.random.Generator]:
        patterns = workspace.patterns(model)
        return patterns, patterns.shares(model, self.params), np.random.default_rng([self.seed, self.number])


class Rearranged(Variation):
    """Merge two neighbouring states and cut one in two.

    Most local maxima spend two states on what one could do, and one on what needs two.
    """

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        (patterns, shares, rng), k = self._begin(workspace, model), model.n_states
        if not model.spec.restricts_moves:
            level = patterns.severity() * patterns.weights @ shares / (patterns.weights @ shares + TINY)
            shares = shares[:, np.argsort(level)]
        # What merging costs: the mutual information between the answers and which of the two it is.
        pairs = np.stack([shares[:, :-1], shares[:, 1:]]) * patterns.weights[:, None] + TINY
        sizes = pairs.sum(axis=1, keepdims=True)
        cost = (pairs * np.log(pairs / pairs.sum(axis=0) * sizes.sum(axis=0) / sizes)).sum(axis=(0, 1))
        merged = int(np.argmin(np.abs(cost) * rng.exponential(size=k - 1)))
        shares = np.add.reduceat(shares, np.delete(np.arange(k), merged + 1), axis=1)
        state = int(np.random.default_rng(self.seed).permutation(k - 1)[self.number % (k - 1)])
        # Where the items need not rise together, the halves may differ in any direction.
        draw = rng.normal if model.spec.order_is_open else rng.exponential
        severity = patterns.severity(draw(size=patterns.n_items))
        return patterns.start(model, _split(patterns, shares, state, severity), _SLIGHT_BLUR)


class Reordered(Variation):
    """Move one state to another place in the order."""

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, shares, rng = self._begin(workspace, model)
        taken, place = rng.choice(model.n_states, 2, replace=False)
        order = np.insert(np.delete(np.arange(model.n_states), taken), place, taken)
        return patterns.start(model, shares[:, order], _SLIGHT_BLUR)


class Perturbed(Variation):
    """Tilt every item in every state, to find the maxima close beside the solution."""

    def __call__(self, workspace: Workspace, model: Model) -> Floats:
        patterns, shares, rng = self._begin(workspace, model)
        spread = min(_TILT_OF_AN_ITEM, _TILT_IN_ALL / np.sqrt(patterns.n_items))
        tilts = patterns.levels @ rng.normal(0, spread, (patterns.n_items, model.n_states))
        shares = shares + _SLIGHT_BLUR * (patterns.weights @ shares) / patterns.weights.sum()
        shares *= np.exp(tilts.clip(-_LARGEST_TILT, _LARGEST_TILT))
        return patterns.start(model, shares, 0.0, model.soften(self.params))


def restarts(likelihood: Likelihood, params: Floats, seed: int, count: int) -> list[Floats]:
    """Copies of a maximum with new random values for what has few events, as many as are affordable."""
    model, rng = likelihood.model, np.random.default_rng([seed, 0])
    if not model.spec.covariates:
        return []
    events = model.subspace.pooled(likelihood.evaluate(params).curvature) / likelihood.unit
    work = max(model.spec.n_move_blocks, 1) * sum(chunk.n_rows for chunk in likelihood.chunks)
    n = min(count, max(_RESTART_BUDGET // work, _FEWEST_RESTARTS))
    return [own for _ in range(n) if (own := model.restart(params, events, rng)) is not None]


def _split(patterns: Patterns, shares: Floats, state: int, severity: Floats) -> Floats:
    halves = _cut(severity, patterns.weights * shares[:, state] + TINY, np.ones(2))
    halves = (_OVERLAP + (1 - 2 * _OVERLAP) * halves) * shares[:, [state]]
    return np.hstack([shares[:, :state], halves, shares[:, state + 1 :]])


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
    return np.asarray(np.exp(-_SHARPNESS * excess).T)
