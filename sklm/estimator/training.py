"""The steps of `fit`, which the selector takes too."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sklm.estimator.classes import Classes
from sklm.estimator.constraints import restrictions_of
from sklm.estimator.diagnostics import diagnose
from sklm.estimator.dispersion import flag_narrow_types
from sklm.estimator.fitted import Fitted
from sklm.estimator.measurement import learn_measurement
from sklm.estimator.ratio_tests import add_ratio_tests
from sklm.estimator.settings import roles_of, structure_of
from sklm.estimator.shape import check_shape
from sklm.exceptions import DataError, note, warn
from sklm.fitting.fit import Fit
from sklm.fitting.fit_statistics import level_counts, pair_counts
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.inference.sandwich import refuse_effects_within_clusters
from sklm.inference.uncertainty import assess
from sklm.limits import MAX_PARAMETERS, MIN_RANDOM_LEVELS
from sklm.messages import Message
from sklm.model.assembly import Model
from sklm.model.chunks import movers
from sklm.model.classes import ONE_CLASS, ClassSpec
from sklm.model.clock import Clock
from sklm.model.items import FAMILIES
from sklm.model.known_states import first_shares, refuse_impossible_states
from sklm.model.measurement.settings import emission_columns
from sklm.model.specification import Specification
from sklm.model.specify import learn_all_terms
from sklm.model.terms import Terms
from sklm.model.transitions import allowed_moves
from sklm.panel import checks
from sklm.panel.follow_up import flag_ends_as_covariates, flag_odd_records
from sklm.panel.inputs import Inputs
from sklm.panel.later import named_roles
from sklm.panel.reading import Reading, read_training
from sklm.panel.record import Panel, Schema
from sklm.panel.tables import Frame

_ROWS_IN_ALL_STARTS, _FEWEST_STARTS, _MOST_STARTS = 120_000, 24, 60


@dataclass(eq=False)
class Training:
    """The training data, read once."""

    reading: Reading
    X: Frame
    time: pd.Series | None
    _terms: dict[bool, dict[str, Terms]] = field(default_factory=dict)

    @property
    def panel(self) -> Panel:
        return self.reading.panel

    @property
    def schema(self) -> Schema:
        return self.reading.schema

    @classmethod
    def read(cls, estimator: Any, inputs: Inputs) -> "Training":
        reading = read_training(inputs, roles_of(estimator), FAMILIES)
        panel, schema, random = reading.panel, reading.schema, reading.choices.random
        if estimator.covariance != "sandwich":
            checks.flag_weights(panel.weights, has_errors=estimator.covariance is not None, random=random)
        else:
            if not np.isclose(panel.weights.mean(), 1):
                note(Message("weights_scaled", mean=panel.weights.mean()))
            panel, schema = panel.with_unit_weights(), replace(schema, scales_weights=True)
        checks.flag_final_answers(panel, schema.items)
        checks.flag_no_stayers(panel, schema.exit_reasons, str(estimator.exit_col))
        flag_odd_records(panel, roles_of(estimator))
        checks.flag_order_of_labels(inputs.time_column(roles_of(estimator)))
        if random is not None:
            if len(panel.covariates[random].levels or ()) < MIN_RANDOM_LEVELS:
                raise DataError(Message("too_few_random_levels", column=random, limit=MIN_RANDOM_LEVELS))
            n_movers = int(panel.counts @ movers(panel, random))
            if n_movers > panel.counts.sum() / 2:
                warn(Message("changes_facility", column=random, n=n_movers))
        return cls(
            replace(reading, panel=panel, schema=schema), inputs.X, inputs.time_column(roles_of(estimator))
        )

    def specification(self, estimator: Any) -> Specification:
        k, reading = int(estimator.n_states), self.reading
        if (k > 1) not in self._terms:
            self._terms[k > 1] = learn_all_terms(
                self.panel, reading.needs, reading.formulas, reading.choices.random, k
            )
        terms, measurement = self._terms[k > 1], learn_measurement(estimator.measurement, reading, self.X)
        initial, transition, leaving = terms["initial"], terms["transition"], terms.get("exit")
        scale = None if estimator.prior_scale is None else float(estimator.prior_scale)
        structure = structure_of(estimator)
        if k * (k - 1) and not allowed_moves(structure, k):
            transition = Terms("transition")
        classes = self._classes(estimator.classes)
        spec = Specification(
            k, self.schema.items, bool(estimator.monotone), estimator.initial, structure,
            initial, transition, leaving, self.schema.exit_reasons, scale,
            restrictions_of(estimator.constraints, emission_columns(self.schema.items, measurement)),
            self.panel.states is not None, first_shares(self.panel),
            estimator.clock and Clock.of(self.panel, float(estimator.clock.unit)),
            terms.get("item"), measurement, classes, terms.get("class", Terms("class")) if classes.n > 1 else None,
            bool(estimator.measurement and estimator.measurement.two_step),
        ).with_states(k)  # fmt: skip
        refuse_effects_within_clusters(spec, self.panel)
        return spec

    def _classes(self, options: Classes | None) -> ClassSpec:
        if options is None or options.n == 1:
            return ONE_CLASS
        if not len(self.panel.rows_for("transition")):
            raise DataError(Message("classes_need_visits"))
        return ClassSpec(int(options.n), bool(options.stayers))

    def job(self, estimator: Any, spec: Specification, seed: int) -> Job:
        """With `n_init='auto'`, a small panel gets more starts: they are cheap, and it has more maxima.

        Those with a random intercept are not cheap.
        """
        column = named_roles(roles_of(estimator), self.schema).state_col
        refuse_impossible_states(self.panel, column, spec.transitions, spec.n_states)
        logits = 1 if spec.initial == "ordinal" else spec.n_states - 1
        size = spec.n_move_blocks * len(spec.transition_terms.keys) + logits * len(spec.initial_terms.keys)
        if (size := size * spec.classes.n) > MAX_PARAMETERS:
            raise DataError(
                Message("too_many_parameters", n=size, limit=MAX_PARAMETERS, **spec.simplifications)
            )
        automatic = int(np.clip(_ROWS_IN_ALL_STARTS // self.panel.n_rows, _FEWEST_STARTS, _MOST_STARTS))
        automatic = _FEWEST_STARTS if spec.has_random_intercept else automatic
        n_init = automatic if isinstance(estimator.n_init, str) else int(estimator.n_init)
        if spec.holds_items:
            # Whatever keeps the first step from being built is said now.
            Model(spec.first_step())
        return Job(
            Model(spec),
            n_init,
            float(estimator.tol),
            int(estimator.max_iter),
            seed,
            is_automatic=isinstance(estimator.n_init, str),
        )

    def finish(
        self, estimator: Any, workers: Workers, fit: Fit, notes: list[Message], searched: Sequence[int] = ()
    ) -> Fitted:
        """Add the standard errors and the warnings. `notes` is the list that `warn` is filling.

        A search passes the numbers of states that it was offered.
        """
        uncertainty = assess(workers, fit, estimator.covariance) if estimator.covariance else None
        roles = named_roles(roles_of(estimator), self.schema)
        if roles.time_step is None and fit.spec.clock is None and fit.spec.n_states > 1:
            checks.flag_skipped_waves(self.panel, fit.spec.transition_terms.fixed_names, self.time)
        if not searched and estimator.classes is not None:
            _flag_idle_classes(estimator.classes, fit.spec)
        checks.flag_final_states(self.panel, roles.state_col, fit.spec.allowed)
        checks.flag_rows_at_changes(self.panel, roles.state_col)
        flag_ends_as_covariates(self.panel, fit.spec.covariates)
        diagnose(fit, uncertainty, estimator.covariance is not None, estimator.max_iter, estimator.n_init)
        if uncertainty is not None and estimator.covariance == "observed" and not fit.spec.prior_scale:
            add_ratio_tests(workers, fit, uncertainty.covariance, self.schema)
        # One start, or no errors, asks for a quick look.
        if searched or (estimator.n_init != 1 and estimator.covariance):
            check_shape(workers, fit, may_add_state=fit.spec.n_states + 1 in searched)
            flag_narrow_types(workers.workspace, fit)
        used = tuple(
            covariate for covariate in self.schema.covariates if covariate.name in fit.spec.covariates
        )
        counts = {c.name: level_counts(self.panel, c.name) for c in used if c.levels is not None}
        counts |= {
            c.name: n for c in used if c.levels is None and (n := pair_counts(self.panel, c.name)) is not None
        }
        of_chain = {name for terms in fit.spec.latent_terms for name in terms.names}
        traits = {
            name: {trait: values for trait, values in own.items() if trait in of_chain}
            for name, own in self.schema.traits.items()
            if name in counts
        }
        return Fitted(
            roles,
            replace(
                self.schema, covariates=used, traits=traits, has_weights=bool(np.ptp(self.panel.weights))
            ),
            fit.for_the_record(),
            uncertainty,
            counts,
            tuple(notes),
        )


def _flag_idle_classes(classes: Classes, spec: Specification) -> None:
    if classes.n == 1 and classes.stayers:
        warn(Message("one_class_has_no_stayers"))
    elif classes.n > spec.classes.n:
        warn(Message("one_state_has_no_classes"))
