"""Estimating the priors of shrunk parameters, such as assessors' habits.

In each round, the likelihood of each parameter is taken as normal, with its neighbours free to give way. A mixture
is fitted to those raw estimates, each parameter gets the normal prior that has the mixture's effect on it, and EM
runs under those priors.

Real subjects differ in lasting ways that a few states miss, so their rows say less than the likelihood claims. The raw
estimates' variances are therefore inflated by as much as the subjects' scores show, as a sandwich would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklm._typing import Floats
from sklm.fitting.em import Run, run_em
from sklm.fitting.laplace import RandomEffects
from sklm.fitting.likelihood import Likelihood, penalty
from sklm.fitting.local_information import (
    Neighbours,
    diagonal_blocks,
    local_information,
    local_parameters,
    solver,
)
from sklm.fitting.scale_mixture import Shrunken, fit_mixture
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk
from sklm.model.estep import expect
from sklm.panel.record import Panel

# The information is found anew in the first few rounds. They end when no mean moves by this share of its error.
_MOST_ROUNDS, _FRESH_ROUNDS, _SETTLED = 8, 2, 0.1
# A raw estimate without information has this many strong effects as its error.
_VAGUE = 100.0
# The precision that keeps an infinite fixed effect from making the information singular.
_RIDGE = 0.01
_LEAST_VARIANCE = 1e-3
# For the subjects' scores: the sets of random signs, and a step that leaves a chance on its floor positive.
_SIGNS, _STEP = 3, 1e-8


def under_priors(likelihood: Likelihood, shrunken: Sequence[Shrunken]) -> Likelihood:
    """With the normal priors under which the mode is the posterior mean."""
    model = likelihood.model
    precision, tilt = model.precision.copy(), model.tilt.copy()
    for own, found in zip(model.shrunk, shrunken, strict=True):
        precision[own.positions], tilt[own.positions] = (
            found.precision_for_means,
            found.ignored * found.information,
        )
    return replace(likelihood, model=model.with_prior(precision, tilt)) if shrunken else likelihood


def run_shrinkage(
    likelihood: Likelihood, panel: Panel, params: Floats, tol: float, max_iter: int
) -> tuple[Run, tuple[Shrunken, ...]]:
    """From a fit under the working priors. Any random effects get a rough variance of their own meanwhile."""
    model, working = likelihood.model, likelihood
    local, neighbours = local_parameters(model), Neighbours.of(model, panel, np.arange(panel.n_subjects))
    positions = np.concatenate([own.positions[~model.frozen[own.positions]] for own in local])
    for number in range(_MOST_ROUNDS):
        if number < _FRESH_ROUNDS:
            information = local_information(likelihood, panel, params)
        precision = working.model.precision
        solve = solver(information, np.maximum(precision, _RIDGE), positions)
        variances = neighbours.probe(solve, local, local).diagonal()
        variances = np.where(variances > 0, variances, 1 / np.maximum(precision, _RIDGE))
        if number < _FRESH_ROUNDS:
            inflations = _inflations(likelihood, params, information, solve, variances)
        moved, shrunken = _shrink(
            model, params, likelihood.score(params)[1], 1 / variances - precision, inflations
        )
        changes = (
            np.abs(moved - params)[own.positions] / found.errors
            for own, found in zip(model.shrunk, shrunken, strict=True)
        )
        is_settled = max(change.max() for change in changes) < _SETTLED
        working = under_priors(likelihood, shrunken)
        if model.random:
            squares = (params**2 + variances)[model.random_positions].mean(axis=0)
            working.model.precision[model.random_positions] = 1 / np.maximum(squares, _LEAST_VARIANCE)
        run = run_em(working, moved, tol, max_iter)
        params = run.params
        if is_settled:
            break
    return run, shrunken


def _inflations(
    likelihood: Likelihood,
    params: Floats,
    information: sparse.csr_array,
    solve: Callable[[Floats], Floats],
    variances: Floats,
) -> list[float]:
    """For each kind: the variance of the subjects' scores over the information, and at least 1.

    Both are along moves of all its levels at once, with their neighbours giving way. Random signs cancel the terms
    between levels.
    """
    model, rng = likelihood.model, np.random.default_rng(0)
    directions = np.zeros((len(model.shrunk), _SIGNS, model.size))
    for own, moves in zip(model.shrunk, directions, strict=True):
        moves[:, own.positions] = rng.choice([-1, 1], (_SIGNS, len(own.positions))) / variances[own.positions]
    directions = solve(directions.reshape(-1, model.size).T).T

    def squares(chunk: Chunk) -> Floats:
        centre, *moved = (
            expect(model, params + _STEP * own, chunk).subject_log_likelihoods(chunk)
            for own in (0, *directions)
        )
        return np.asarray(((np.array(moved) - centre) / _STEP) ** 2 @ chunk.weights)

    found, claimed = (
        sum(likelihood.map(squares, likelihood.chunks)),
        (directions.T * (information @ directions.T)).sum(axis=0),
    )
    ratios = np.reshape(found, (-1, _SIGNS)).sum(axis=1) / claimed.reshape(-1, _SIGNS).sum(axis=1)
    return list(np.fmax(ratios, 1.0).tolist())


def _shrink(
    model: Model, params: Floats, score: Floats, information: Floats, inflations: Sequence[float]
) -> tuple[Floats, tuple[Shrunken, ...]]:
    """The parameters at their posterior means, and the priors. `information` is each one's own."""
    moved, shrunken = params.copy(), []
    for own, inflation in zip(model.shrunk, inflations, strict=True):
        at, furthest = own.positions, _VAGUE * own.strong
        variances = 1 / np.maximum(information[at], furthest**-2)
        trial, errors = params.copy(), np.sqrt(inflation * variances)
        trial[at] += (variances * score[at]).clip(-furthest, furthest)
        # Far past a boundary the likelihood is not normal, and says only that the value is on the boundary.
        feasible = model.project(trial, trial)[at]
        raw = trial[at].clip(feasible - errors, feasible + errors)
        found, centre = fit_mixture(raw, errors, own.strong, own.usual != "zero")
        if isinstance(own.usual, int):
            moved[own.usual] += centre
            moved[own.usual] = model.project(moved, params)[own.usual]
            found = fit_mixture(raw - moved[own.usual] + params[own.usual], errors, own.strong, False)[0]
        moved[at] = found.means
        shrunken.append(
            replace(found, inflation=inflation, ignored=centre if own.usual == "ignored" else 0.0)
        )
    return model.project(moved, moved), tuple(shrunken)


def integrated(run: Run, likelihood: Likelihood, shrunken: Sequence[Shrunken]) -> Run:
    """A run `under_priors`, with the likelihood marginal over the shrunk parameters."""
    model, others = likelihood.model, run.params.copy()
    value = run.log_likelihood
    for own, found in zip(model.shrunk, shrunken, strict=True):
        value += found.log_occam(run.params[own.positions])
        others[own.positions] = 0
    others[model.random_positions] = 0
    return replace(run, log_likelihood=value, objective=value - penalty(model, others))


@dataclass(frozen=True, eq=False)
class Nuisance:
    """What the other parameters' information loses, since the shrunk ones are not known.

    `excess` is the part of each one's variance that the likelihood does not know of.
    """

    information: sparse.csr_array
    solve: Callable[[Floats], Floats]
    excess: Floats

    @classmethod
    def of(
        cls, likelihood: Likelihood, panel: Panel, params: Floats, shrunken: Sequence[Shrunken]
    ) -> "Nuisance":
        model, (precision, excess) = likelihood.model, np.zeros((2, len(params)))
        for own, found in zip(model.shrunk, shrunken, strict=True):
            precision[own.positions] = found.precision_for_errors
            excess[own.positions] = found.variances * (1 - 1 / found.inflation)
        information = local_information(likelihood, panel, params)
        solve = solver(information, precision, np.flatnonzero(precision))
        return cls(information, solve, excess)

    def of_facilities(self, model: Model, panel: Panel, effects: RandomEffects) -> RandomEffects:
        """The random effects, with the information that is left about each facility's."""
        neighbours, at = Neighbours.of(model, panel, np.arange(panel.n_subjects)), model.random_positions
        lost = neighbours.probe(
            lambda v: self.information @ self.solve(self.information @ v), model.random, model.random
        )
        blocks = diagonal_blocks(lost, at)
        return replace(effects, information=effects.information - (blocks + blocks.mT) / 2)
