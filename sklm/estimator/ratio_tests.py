"""Likelihood-ratio tests for the covariates on which Wald's test breaks down.

As an effect runs towards infinity its standard error grows faster than it does, so the strongest evidence
reads as none. The test needs the data, so it is made in `fit` and kept among the notes.
"""

from contextlib import suppress
from itertools import compress

import numpy as np
from scipy import stats

from sklm._typing import Bools
from sklm.exceptions import DataError, note
from sklm.fitting.fit import Fit, fit_models, starting_from
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.inference.coefficients import Coefficients, Limits
from sklm.inference.covariance import Covariance
from sklm.messages import Level, Message
from sklm.model.assembly import Model
from sklm.panel.record import Schema

# A standard error above this, in logits for a level or for two standard deviations, is no guide to the likelihood.
_UNSTEADY = 1.5
# A factor with more levels is a set of facilities, which have their own tests.
_MOST_LEVELS = 6
_STARTS, _TOL, _MAX_ITER = 4, 1e-9, 500


def add_ratio_tests(workers: Workers, fit: Fit, covariance: Covariance, schema: Schema) -> None:
    if not any(terms.removable for terms in fit.spec.terms):
        return
    if fit.spec.random and workers.workspace.is_large:
        # Each test would take as long as the fit.
        return
    indicators = {covariate.name for covariate in schema.covariates if covariate.indicates}
    wanted, terms = _to_test(fit, covariance), {own.part: own for own in fit.spec.terms}
    n_init, jobs = 0 if workers.workspace.is_large else _STARTS, {}
    for part, name in wanted:
        if name in terms[part].removable and name not in indicators:
            spec = fit.spec.with_covariates({part: set(terms[part].fixed_names) - {name}})
            # A covariate that the constraints need cannot be left out.
            with suppress(DataError):
                job = Job(Model(spec), n_init, _TOL, _MAX_ITER, 0)
                jobs[part, name] = starting_from(job, [fit], fit, may_inherit=True)
    for (part, name), without in zip(
        jobs, fit_models(workers, list(jobs.values())) if jobs else (), strict=True
    ):
        if isinstance(without, Fit) and (df := fit.model.n_parameters - without.model.n_parameters):
            statistic = max(2 * (fit.run.log_likelihood - without.run.log_likelihood), 0.0)
            test = {"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}
            # With the levels behind it, a report can hold back a test that only a small cell calls for.
            note(Message("ratio_test", column=name, part=part, levels=wanted[part, name], **test))


def unsteady(fit: Fit, covariance: Covariance, coefficients: Coefficients) -> Bools:
    """Which covariates' effects are infinite, not identified, or all but so. A prior steadies them."""
    is_slope = np.array([row.covariate is not None for row in coefficients.rows], dtype=bool)
    errors = coefficients.standard_errors(covariance) * [row.span for row in coefficients.rows]
    is_steady = np.isfinite(coefficients.estimates(Limits.of(fit))) & (
        errors < (np.inf if fit.spec.prior_scale else _UNSTEADY)
    )
    return np.asarray(is_slope & ~coefficients.is_fixed & ~is_steady)


def _to_test(fit: Fit, covariance: Covariance) -> dict[tuple[str, str], list[Level]]:
    """Each part and covariate with an unsteady effect on something that was at risk, and any levels that have it."""
    coefficients, unseen = Coefficients.of(fit, covariance), Limits.of(fit).unseen
    terms, found = {own.part: own for own in fit.spec.terms}, dict[tuple[str, str], list[Level]]()
    for row in compress(coefficients.rows, unsteady(fit, covariance, coefficients)):
        name = str(row.covariate)
        labels = () if row.level is None else terms[row.part].factor(name).levels
        if row.block not in unseen and len(labels) <= _MOST_LEVELS:
            levels = found.setdefault((row.part, name), [])
            if row.level is not None and row.reference is not None:
                # The cause is whichever of the two has fewer events.
                own, other = fit.statistics.events[list(row.weights)[:2]]
                levels.append(Level(name, labels[row.level if own <= other else row.reference]))
    return found
