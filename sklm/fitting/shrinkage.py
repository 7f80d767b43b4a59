"""Estimating the priors of shrunk parameters, such as assessors' habits.

In each round, the likelihood of each parameter is taken as normal, with its neighbours free to give way. A mixture
is fitted to those raw estimates, each parameter gets the normal prior that has the mixture's effect on it, and EM
runs under those priors.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklm._typing import Floats
from sklm.fitting.em import Run, run_em
from sklm.fitting.laplace import RandomEffects
from sklm.fitting.likelihood import Likelihood, penalty
from sklm.fitting.local_information import Neighbours, local_information, local_parameters, solver
from sklm.fitting.scale_mixture import Shrunken, fit_mixture
from sklm.model.assembly import Model
from sklm.panel.record import Panel

# The information is found anew in the first few rounds. They end when no mean moves by this share of its error.
_MOST_ROUNDS, _FRESH_ROUNDS, _SETTLED = 8, 2, 0.1
# A raw estimate without information has this many strong effects as its error.
_VAGUE = 100.0
# The precision that keeps an infinite fixed effect from making the information singular.
_RIDGE = 0.01
_LEAST_VARIANCE = 1e-3


def under_priors(likelihood: Likelihood, shrunken: Sequence[Shrunken]) -> Likelihood:
    """With the normal priors under which the mode is the posterior mean."""
    model, precision = likelihood.model, likelihood.model.precision.copy()
    for own, found in zip(model.shrunk, shrunken, strict=True):
        precision[own.positions] = found.precision_for_means
    return replace(likelihood, model=model.with_precision(precision)) if shrunken else likelihood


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
        moved, shrunken = _shrink(model, params, likelihood.score(params)[1], variances, precision)
        changes = (
            np.abs(moved - params)[own.positions] / found.errors
            for own, found in zip(model.shrunk, shrunken, strict=True)
        )
        is_settled = max(change.max() for change in changes) < _SETTLED
        working = under_priors(likelihood, shrunken)
        if model.random:
            squares = (params**2 + np.maximum(variances, 0))[model.random_positions].mean(axis=0)
            working.model.precision[model.random_positions] = 1 / np.maximum(squares, _LEAST_VARIANCE)
        run = run_em(working, moved, tol, max_iter)
        params = run.params
        if is_settled:
            break
    return run, shrunken


def _shrink(
    model: Model, params: Floats, score: Floats, variances: Floats, precision: Floats
) -> tuple[Floats, tuple[Shrunken, ...]]:
    """The parameters at their posterior means, and the priors."""
    moved, shrunken = params.copy(), []
    for own in model.shrunk:
        at = own.positions
        information = np.where(variances[at] > 0, 1 / variances[at] - precision[at], 0.0)
        errors = np.maximum(information, (_VAGUE * own.strong) ** -2) ** -0.5
        raw = params[at] + (errors**2 * score[at]).clip(-_VAGUE * own.strong, _VAGUE * own.strong)
        # Far past a boundary the likelihood is not normal, and says only that the value is on the boundary.
        trial = params.copy()
        trial[at] = raw
        feasible = model.project(trial, trial)[at]
        raw = raw.clip(feasible - errors, feasible + errors)
        found, centre = fit_mixture(raw, errors, own.strong, own.is_centred)
        if own.centre is not None:
            moved[own.centre] += centre
            centre = model.project(moved, params)[own.centre] - params[own.centre]
            moved[own.centre] = params[own.centre] + centre
            found = fit_mixture(raw - centre, errors, own.strong, False)[0]
        moved[at] = found.means
        shrunken.append(found)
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
    """What the other parameters' information loses, since the shrunk ones are not known."""

    information: sparse.csr_array
    solve: Callable[[Floats], Floats]

    @classmethod
    def of(
        cls, likelihood: Likelihood, panel: Panel, params: Floats, shrunken: Sequence[Shrunken]
    ) -> "Nuisance":
        model, precision = likelihood.model, np.zeros(len(params))
        for own, found in zip(model.shrunk, shrunken, strict=True):
            precision[own.positions] = found.precision_for_errors
        information = local_information(likelihood, panel, params)
        return cls(information, solver(information, precision, np.flatnonzero(precision)))

    def of_facilities(self, model: Model, panel: Panel, effects: RandomEffects) -> RandomEffects:
        """The random effects, with the information that is left about each facility's."""
        neighbours, at = Neighbours.of(model, panel, np.arange(panel.n_subjects)), model.random_positions
        lost = neighbours.probe(
            lambda v: self.information @ self.solve(self.information @ v), model.random, model.random
        )
        rows, columns = np.broadcast_arrays(at[:, :, None], at[:, None])
        blocks = lost[rows.ravel(), columns.ravel()].reshape(rows.shape)
        return replace(effects, information=effects.information - (blocks + blocks.mT) / 2)
