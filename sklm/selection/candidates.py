"""Fitting candidate models side by side, each warm-started from its neighbours."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from sklm.estimator.estimator import LMEstimator
from sklm.estimator.init import own_start
from sklm.estimator.settings import check_settings, roles_of
from sklm.estimator.training import Training
from sklm.exceptions import DataError, FitError
from sklm.fitting.fit import Fit, fit_models, starting_from
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.messages import Message
from sklm.model.nesting import contains
from sklm.model.specification import Specification
from sklm.panel.inputs import Inputs
from sklm.panel.record import Panel

# Rounding and the stopping rule leave nested models this far apart.
_SLACK = 1e-6
_MOST_NEIGHBOURS = 3
_AFTER_ALL_OTHERS = 1e15


@dataclass(eq=False)
class Candidate:
    """A model to try. `params` are the grid's values, and `covariates` narrows a part's, by part.

    One that `inherits` relies on the starts of a model with other covariates.
    """

    step: str
    params: Mapping[str, Any]
    covariates: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    spec: Specification | None = None
    fit: Fit | None = None
    error: Exception | None = None
    unusable_init: DataError | None = None
    inherits: bool = False

    def value(self, criterion: str) -> float:
        """Lower is better. A likelihood that a variance floor sets cannot be compared with others."""
        if self.fit is None:
            return np.inf
        value = float(getattr(self.fit, criterion))
        return value + _AFTER_ALL_OTHERS if self.fit.model.collapsed(self.fit.params) else value


class ModelSearch(ExitStack):
    """The data, the workers and every candidate so far."""

    def __init__(
        self, estimator: LMEstimator, inputs: Inputs, n_jobs: int | None, seed: int, progress: Any
    ) -> None:
        super().__init__()
        self.estimator, self.inputs, self.n_jobs, self.seed, self.progress = (
            estimator,
            inputs,
            n_jobs,
            seed,
            progress,
        )
        self.candidates: list[Candidate] = []
        self._modelled: tuple[object, ...] | None = None
        self._data: dict[str, tuple[Training, Workers]] = {}
        self._jobs: dict[Candidate, tuple[Workers, Job]] = {}

    def estimator_for(self, candidate: Candidate) -> LMEstimator:
        estimator: LMEstimator = clone(self.estimator).set_params(**candidate.params)
        return estimator

    def data_for(self, estimator: LMEstimator) -> tuple[Training, Workers]:
        """The table is read again only if the grid changes what a column means."""
        roles = [np.asarray(value, dtype=object).tolist() for value in vars(roles_of(estimator)).values()]
        key = repr([roles, estimator.covariance == "sandwich"])
        if key not in self._data:
            training = Training.read(estimator, self.inputs)
            self._data[key] = training, self.enter_context(Workers(training.panel, self.n_jobs))
        return self._data[key]

    def run(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Fit the candidates, and return them with any that was fitted before replaced by the earlier one."""
        found, new = [], []
        for candidate in candidates:
            self._prepare(candidate)
            same = (
                c
                for c in self.candidates
                if c.spec and (c.spec, self._settings(c)) == (candidate.spec, self._settings(candidate))
            )
            found.append(next(same, candidate))
            if found[-1] is candidate:
                self.candidates.append(candidate)
                new.append(candidate)
        self.progress.total = len(self.candidates)
        for candidate, result in self._fit({c: self._first_job(c) for c in new if c.error is None}):
            candidate.fit, candidate.error = (result, None) if isinstance(result, Fit) else (None, result)
        self._respect_nesting()
        self.progress.update(len(new))
        return found

    def confirm(self, candidate: Candidate) -> None:
        """Give a candidate that inherited its maximum all its own starts."""
        old, candidate.inherits = candidate.fit, False
        assert old is not None
        job = starting_from(replace(self._jobs[candidate][1], init=None), [old], old)
        ((_, result),) = self._fit({candidate: job})
        if isinstance(result, Fit) and result.run.objective > old.run.objective - _SLACK:
            candidate.fit = _following(old, result)
        self._respect_nesting()

    def _first_job(self, candidate: Candidate) -> Job:
        job, neighbours = self._jobs[candidate][1], self._neighbours(candidate)
        bare = job.model.spec.without_covariates()
        kin = next((fit for fit in neighbours if fit.spec.without_covariates() == bare), None)
        candidate.inherits = kin is not None and job.is_automatic and job.has_many_maxima
        return starting_from(job, neighbours, kin, may_inherit=candidate.inherits)

    def _settings(self, candidate: Candidate) -> Any:
        job = self._jobs[candidate][1] if candidate in self._jobs else None
        # These two change the panel and leave the specification as it is.
        table = [candidate.params.get(name) for name in ("time_step", "missing_covariates")]
        return job and (job.n_init, job.tol, job.max_iter, table, id(candidate.params.get("init")))

    def _prepare(self, candidate: Candidate) -> None:
        """Wrong settings and unreadable data stop the search. A model that cannot be built only drops out."""
        estimator = self.estimator_for(candidate)
        check_settings(estimator)
        training, workers = self.data_for(estimator)
        candidate.spec = spec = training.specification(estimator).with_covariates(candidate.covariates)
        self._modelled = self._modelled or _modelled(spec, training.panel)
        if _modelled(spec, training.panel) != self._modelled:
            raise ValueError(Message("grid_changes_data"))
        try:
            job = training.job(estimator, spec, self.seed)
        except DataError as error:
            candidate.error = error
            return
        try:
            job = replace(job, init=own_start(estimator.init, job.model))
        except DataError as error:
            candidate.unusable_init = error
        self._jobs[candidate] = workers, job

    def _neighbours(self, candidate: Candidate) -> list[Fit]:
        """The best fits with the same k, the best with one state fewer, and the best nested model."""
        model = self._jobs[candidate][1].model
        spec = model.spec
        fits = [
            c.fit
            for c in self.candidates
            if c.fit and (c.fit.spec.items, c.fit.spec.exit_reasons) == (spec.items, spec.exit_reasons)
        ]
        fits.sort(key=lambda fit: fit.bic)
        chosen = [fit for fit in fits if fit.spec.n_states == spec.n_states][:_MOST_NEIGHBOURS]
        chosen += [fit for fit in fits if fit.spec.n_states == spec.n_states - 1][:1]
        nested = sorted(
            (fit for fit in fits if contains(model, fit.model)), key=lambda fit: -fit.run.objective
        )
        return list(dict.fromkeys(chosen + nested[:1]))

    def _fit(self, jobs: Mapping[Candidate, Job]) -> list[tuple[Candidate, Fit | FitError]]:
        results: list[tuple[Candidate, Fit | FitError]] = []
        for _, workers in self._data.values():
            own = [candidate for candidate in jobs if self._jobs[candidate][0] is workers]
            fits = fit_models(workers, [jobs[candidate] for candidate in own], self.progress.set_postfix_str)
            results += zip(own, fits, strict=True)
        return results

    def _respect_nesting(self) -> None:
        """A model that a model inside it has overtaken was at a local maximum, so it goes on from there."""
        for _ in range(len(self.candidates)):
            fits = {candidate: candidate.fit for candidate in self.candidates if candidate.fit}
            behind = {
                candidate: [f for f in fits.values() if _overtakes(f, fit)] for candidate, fit in fits.items()
            }
            jobs = {
                c: starting_from(replace(self._jobs[c][1], n_init=0, init=None, is_automatic=False), ahead)
                for c, ahead in behind.items()
                if ahead
            }
            improved = False
            for candidate, result in self._fit(jobs):
                old = fits[candidate]
                if isinstance(result, Fit) and result.run.objective > old.run.objective + _SLACK:
                    candidate.fit, improved = _following(old, result), True
            if not improved:
                return


def _following(old: Fit, new: Fit) -> Fit:
    """A candidate's later fit, with the starts and the time of both."""
    starts = tuple(replace(start, best=False) for start in old.starts) + new.starts
    return replace(new, starts=starts, seconds=old.seconds + new.seconds)


def _modelled(spec: Specification, panel: Panel) -> tuple[object, ...]:
    """What the likelihood is of. With exits, even a row without answers is data."""
    items = {(item.name, item.answers.is_continuous) for item in spec.items}
    sizes = (
        panel.n_subjects,
        round(float(panel.weights.sum()), 6),
        panel.n_rows if spec.exit_reasons else None,
        # The density of an exit depends on the unit of time.
        (spec.clock.unit, float(panel.time_ahead.sum())) if spec.exit_reasons and spec.clock else None,
    )
    known = None if panel.states is None else hash(panel.states[panel.states >= 0].tobytes())
    return items, spec.exit_reasons, sizes, known, hash(panel.source[panel.first_rows].tobytes())


def _overtakes(inner: Fit, outer: Fit) -> bool:
    ahead = inner.run.objective > outer.run.objective + _SLACK and not inner.model.collapsed(inner.params)
    return ahead and inner.spec.prior_scale == outer.spec.prior_scale and contains(outer.model, inner.model)
