"""A cheap check of a model against unordered states and free moves.

It compares models without covariates, on a sample if the panel is large, from a few starts. A rough fit
understates a rival, so it can miss a better one but hardly invents one. A rival that wins is then given the
covariates too, where that is cheap, since its further effects may cost more than it gains.
"""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklm.exceptions import MisfitWarning, note, warn
from sklm.fitting.fit import Fit, fit_models
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.messages import Message, Setting
from sklm.model.assembly import Model
from sklm.model.specification import Specification

# A difference in BIC that counts as very strong evidence.
_DECISIVE = 10.0
_MOST_ROWS = 20_000
_STARTS, _TOL, _MAX_ITER = 4, 1e-6, 100

Settings = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Rival:
    """A model with other settings, and how much lower its BIC is."""

    settings: Settings
    fit: Fit
    gain: float

    @property
    def named(self) -> list[Setting]:
        return [Setting(name, value) for name, value in self.settings.items()]


def check_shape(workers: Workers, fit: Fit, may_add_state: bool) -> None:
    """Warn of the setting that fits far better, if there is one."""
    freest, panel = _freest(fit.spec), workers.workspace.panel
    if not freest or not fit.spec.transition_terms.estimable:
        return
    with ExitStack() as stack:
        basis, checkers = Message("shape_basis") if fit.spec.covariates else None, workers
        if panel.n_rows > _MOST_ROWS:
            sample = panel.sample_rows(_MOST_ROWS)
            checkers = stack.enter_context(Workers(sample, 1))
            basis = Message("shape_basis_sample", n=sample.n_subjects)
        rivals = _better_shapes(checkers, fit, freest, may_add_state)
    if not rivals:
        return
    best = rivals[0]
    needs_fixed = fit.spec.random is not None and best.settings.get("transitions") == "full"
    if basis and not needs_fixed and not workers.workspace.is_large:
        confirmed = _with_covariates(workers, fit, rivals)
        if confirmed is None:
            note(Message("shape_costs_too_much", settings=best.named, gain=best.gain))
            return
        best, basis = confirmed, None
    meaning = Message("states_differ_in_kind") if "monotone" in best.settings else None
    facts = {"basis": basis, "meaning": meaning, "needs_fixed": needs_fixed, "can_refit": not needs_fixed}
    warn(Message("wrong_shape", settings=best.named, gain=best.gain, **facts), MisfitWarning)


def _with_covariates(workers: Workers, fit: Fit, rivals: list[Rival]) -> Rival | None:
    """The first rival that still wins as the user would refit it."""
    for rival in rivals:
        if fit.spec.random and rival.settings.get("transitions") == "full":
            continue
        starts = [(one.model, one.params) for one in (fit, rival.fit)]
        model = Model(replace(fit.spec, **rival.settings))
        (whole,) = fit_models(workers, [Job(model, 0, _TOL, _MAX_ITER, 0, starts)])
        if isinstance(whole, Fit) and not model.collapsed(whole.params) and fit.bic - whole.bic > _DECISIVE:
            return Rival(rival.settings, whole, fit.bic - whole.bic)
    return None


def _freest(spec: Specification) -> Settings:
    """What this model imposes and could do without. A mask or a constraint is the user's own knowledge."""
    settings: Settings = {}
    if spec.constraints:
        return settings
    if spec.n_states > 1 and spec.monotone and spec.has_ordered_items:
        settings["monotone"] = False
    if spec.n_states > 2 and spec.transitions in ("M1", "M2", "parallel"):
        settings["transitions"] = "full"
    return settings


def _better_shapes(workers: Workers, fit: Fit, freest: Settings, may_add_state: bool) -> list[Rival]:
    """The rivals that win without covariates, the best first."""
    bare = fit.spec.without_covariates()

    def fitted(
        choices: list[Settings], starts: list[Fit], n_init: int = _STARTS
    ) -> list[tuple[Settings, Fit]]:
        neighbours = [(start.model, start.params) for start in starts]
        specs = [replace(bare, **settings) for settings in choices]
        fits = fit_models(
            workers, [Job(Model(spec), n_init, _TOL, _MAX_ITER, 0, neighbours) for spec in specs]
        )
        pairs = zip(choices, fits, strict=True)
        return [
            (own, one) for own, one in pairs if isinstance(one, Fit) and not one.model.collapsed(one.params)
        ]

    freed = fitted([freest], [fit])
    # The model's own shape needs fresh starts only if it seems to lose without them.
    for n_init in (0, _STARTS):
        pair = fitted([{}], [fit], n_init) + freed
        if len(pair) < 2:
            return []
        (_, own), (_, free) = pair
        # Chance alone gains about one for each dimension that is set free.
        if 2 * (free.run.log_likelihood - own.run.log_likelihood) < 2 * _n_freed(free, own) + _DECISIVE:
            return []
    choices = [{name: value} for name, value in freest.items() if len(freest) > 1]
    if "transitions" in freest and fit.spec.transitions == "M2":
        choices.append({"transitions": "parallel"})
    if may_add_state and isinstance(fit.spec.transitions, str):
        choices.append(freest | {"transitions": "full", "n_states": fit.spec.n_states + 1})

    def evidence(rival: Fit) -> float:
        """BIC counts tied item parameters as free, so here undoing a tie is charged as a parameter."""
        gain = 2 * (rival.run.log_likelihood - own.run.log_likelihood)
        return float(gain - _n_freed(rival, own) * np.log(own.statistics.n_subjects))

    rivals = [*freed, *(fitted(choices, [own, free]) if choices else ())]
    # Each further setting must earn its place.
    rivals.sort(key=lambda pair: _DECISIVE * len(pair[0]) - evidence(pair[1]))
    return [Rival(settings, one, own.bic - one.bic) for settings, one in rivals if evidence(one) > _DECISIVE]


def _n_freed(rival: Fit, own: Fit) -> int:
    n_free, n_own = (one.model.free_directions(one.params).shape[1] for one in (rival, own))
    return int(max(n_free - n_own, rival.model.n_parameters - own.model.n_parameters))
