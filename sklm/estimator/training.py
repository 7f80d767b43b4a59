"""The steps of `fit`, which the selector takes too."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np

from sklm._typing import Floats
from sklm.estimator.diagnostics import diagnose
from sklm.estimator.settings import roles_of, structure_of
from sklm.exceptions import DataError, DataWarning, warn
from sklm.fitting.description import level_counts
from sklm.fitting.fit import Fit
from sklm.fitting.multistart import Job
from sklm.fitting.workers import Workers
from sklm.inference.sandwich import refuse_effects_within_clusters
from sklm.inference.uncertainty import Uncertainty, assess
from sklm.limits import MAX_PARAMETERS
from sklm.model.assembly import Model
from sklm.model.specification import Specification
from sklm.model.specify import learn_all_terms
from sklm.model.terms import Terms
from sklm.model.transitions import allowed_moves
from sklm.panel.reading import Choices, Inputs, Roles, named_roles, read_training
from sklm.panel.record import Panel, Schema


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a fitted estimator knows. `level_counts` gives the subjects at each level of each factor."""

    roles: Roles
    schema: Schema
    fit: Fit
    uncertainty: Uncertainty | None
    level_counts: Mapping[str, Floats]
    notes: tuple[str, ...]

    def column_name(self, key: object) -> str:
        """A column's name from its label, or from its position in the table given to `fit`."""
        columns = self.schema.columns
        by_position = isinstance(key, Integral) and str(key) not in columns and 0 <= int(key) < len(columns)
        return columns[int(str(key))] if by_position and not isinstance(key, bool) else str(key)


@dataclass(eq=False)
class Training:
    """The training data, read once."""

    panel: Panel
    schema: Schema
    choices: Choices
    _terms: dict[bool, tuple[Terms, Terms, Terms | None]] = field(default_factory=dict)

    @classmethod
    def read(cls, estimator: Any, inputs: Inputs) -> "Training":
        training = cls(*read_training(inputs, roles_of(estimator)))
        weights = training.panel.weights
        if estimator.covariance == "observed" and not np.array_equal(weights, weights.round()):
            warn(
                "sample_weight is not all whole numbers, yet standard errors and BIC treat weights as counts "
                "of subjects. For sampling weights, scale them to a mean of 1 and use covariance='sandwich'.",
                DataWarning,
            )
        random = training.choices.random
        if random is not None and len(training.panel.covariates[random].levels or ()) < 3:
            raise DataError(
                f"random_effects '{random}' has fewer than 3 levels, too few to estimate a variance from. "
                "List it among the covariates instead."
            )
        return training

    def specification(self, estimator: Any) -> Specification:
        k = int(estimator.n_states)
        if (k > 1) not in self._terms:
            self._terms[k > 1] = learn_all_terms(self.panel, self.choices, k)
        initial, transition, leaving = self._terms[k > 1]
        scale = None if estimator.prior_scale is None else float(estimator.prior_scale)
        structure = structure_of(estimator)
        if k * (k - 1) and not allowed_moves(structure, k):
            transition = Terms("transition")
        spec = Specification(
            k, self.schema.items, bool(estimator.monotone), estimator.initial, structure,
            initial, transition, leaving, self.schema.exit_reasons, scale,
        ).with_states(k)  # fmt: skip
        refuse_effects_within_clusters(spec, self.panel)
        return spec

    def job(self, estimator: Any, spec: Specification, seed: int) -> Job:
        """With `n_init='auto'`, a small panel gets more starts: they are cheap, and it has more maxima."""
        moves = (
            2
            if spec.transitions in ("M2", "parallel")
            else len(allowed_moves(spec.transitions, spec.n_states))
        )
        logits = 1 if spec.initial == "ordinal" else spec.n_states - 1
        size = moves * len(spec.transition_terms.keys) + logits * len(spec.initial_terms.keys)
        if size > MAX_PARAMETERS:
            raise DataError(
                f"This model has about {size:,} parameters, and the limit is {MAX_PARAMETERS:,}. Use fewer "
                "states or levels, or transitions='M2'."
            )
        automatic = int(np.clip(120_000 // self.panel.n_rows, 24, 60))
        n_init = automatic if isinstance(estimator.n_init, str) else int(estimator.n_init)
        return Job(Model(spec), n_init, float(estimator.tol), int(estimator.max_iter), seed)

    def finish(self, estimator: Any, workers: Workers, fit: Fit, notes: list[str]) -> Fitted:
        """Add the standard errors and the warnings. `notes` is the list that `warn` is filling."""
        uncertainty = assess(workers, fit, estimator.covariance) if estimator.covariance else None
        diagnose(fit, uncertainty, wanted_errors=estimator.covariance is not None)
        used = tuple(
            covariate for covariate in self.schema.covariates if covariate.name in fit.spec.covariates
        )
        counts = {c.name: level_counts(self.panel, c.name) for c in used if c.levels is not None}
        roles = named_roles(roles_of(estimator), self.schema)
        return Fitted(roles, replace(self.schema, covariates=used), fit, uncertainty, counts, tuple(notes))
