"""One kind of score for every facility, measured from a reference, with its uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats

from sklm._typing import Floats
from sklm.estimator.fitted import Fitted
from sklm.estimator.tables import wald_columns
from sklm.exceptions import DataError, IdentificationWarning, nearest, warn
from sklm.inference.profile import Profile
from sklm.inference.scores import Score, centred_covariances, scores_of
from sklm.limits import MIN_RANDOM_LEVELS
from sklm.messages import Message
from sklm.model.variables import Factor

SUFFIXES = {
    "estimate": "",
    "std_error": "_se",
    "z": "_z",
    "p_value": "_p",
    "ci_low": "_low",
    "ci_high": "_high",
}


def facility_factor(fitted: Fitted, facility: object) -> Factor:
    """The facility as a covariate of the moves, or an error that says how to refit."""
    fit, columns = fitted.fit, fitted.schema.columns
    name = fitted.column_name(facility)
    terms = fit.spec.transition_terms
    if name not in columns:
        raise DataError(Message("not_in_the_data", column=name, hint=nearest(name, columns)))
    if fit.spec.n_states == 1:
        raise DataError(Message("scores_need_states"))
    if fit.spec.classes.n > 1:
        raise DataError(Message("classes_with_ranking"))
    if not terms.estimable:
        raise DataError(Message("scores_need_visits"))
    if name not in terms.names:
        raise DataError(
            Message("facility_not_in_moves", column=name, keep=[name], covariates=terms.names or "none")
        )
    if not isinstance(terms.variable(name), Factor):
        raise DataError(Message("facility_is_numeric", column=name, columns=[name]))
    if crossed := [own for part in fit.spec.terms for own in part.interactions_with(name)]:
        raise DataError(Message("facility_in_interaction", column=name, terms=list(dict.fromkeys(crossed))))
    if not fit.model.transitions.moves:
        raise DataError(Message("scores_need_states"))
    return terms.factor(name)


def flag_imposed_effects(fitted: Fitted, name: str) -> None:
    """Ties between a facility's own effects only make them fewer, but other constraints decide its place."""
    if fitted.fit.model.constraints.imposed & {("transition", name), ("exit", name)}:
        warn(Message("facility_effects_imposed", column=name), IdentificationWarning)


def facility_model(fitted: Fitted, facility: object) -> tuple[str, dict[str, Score]]:
    """The facility's column name and the model's scores for it."""
    fit, name = fitted.fit, facility_factor(fitted, facility).name
    if fit.model.transitions.direction_blocks() is None:
        raise DataError(Message("scores_need_shared_moves", n=fit.spec.n_states))
    scores = scores_of(fit, fitted.uncertainty.covariance if fitted.uncertainty else None, name)
    if not scores["overall"].eligible.any():
        could_be_random = (
            fit.spec.random is None and len(scores["overall"].factor.levels) >= MIN_RANDOM_LEVELS
        )
        raise DataError(
            Message(
                "no_finite_level", column=name, could_be_random=could_be_random, **fit.spec.simplifications
            )
        )
    return name, scores


@dataclass(frozen=True, eq=False)
class Comparison:
    """`weights` make the reference out of the levels. `profiles` are those of the infinite levels."""

    fitted: Fitted
    score: Score
    weights: Floats
    profiles: dict[int, Profile]

    @classmethod
    def of(cls, fitted: Fitted, title: str, score: Score, weights: Floats) -> "Comparison":
        uncertainty = fitted.uncertainty
        return cls(
            fitted, score, weights, uncertainty.profiles(score.factor.name, title) if uncertainty else {}
        )

    @property
    def signs(self) -> Floats:
        """As `Score.signs`, but no events among nobody at risk leave a score undetermined."""
        signs = self.score.signs
        signs[[level for level, profile in self.profiles.items() if not profile.informative]] = np.nan
        return signs

    @property
    def contrasts(self) -> sparse.csr_array:
        return self.score.contrasts(self.fitted.fit.model.size)

    def covariances(self, other: "Comparison") -> Floats:
        if self.fitted.uncertainty is None:
            return np.full(len(self.weights), np.nan)
        return centred_covariances(
            self.fitted.uncertainty.covariance, self.contrasts, other.contrasts, self.weights
        )

    def columns(self, level: float) -> dict[str, Floats]:
        """Wald inference for finite scores, and profile-likelihood inference for infinite ones."""
        values, signs = self.contrasts @ self.fitted.fit.params, self.signs
        if not self.weights.any() or (signs[self.weights > 0] != 0).any():
            signs = np.full(len(signs), np.nan)
        estimates = np.where(
            signs == 0,
            values - self.weights @ values,
            np.where(np.isnan(signs), np.nan, np.copysign(np.inf, signs)),
        )
        errors = np.where(signs == 0, np.sqrt(np.abs(self.covariances(self))), np.nan)
        errors[self.weights == 1] *= 0
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = wald_columns(estimates, errors, level)
        columns["ci_low"][signs != 0], columns["ci_high"][signs != 0] = -np.inf, np.inf
        if self.fitted.uncertainty is not None and self.profiles:
            gap = sparse.csr_array((self.score.unweighted - self.weights)[None]) @ self.contrasts
            shift = float((gap @ self.fitted.fit.params)[0])
            variance = float(self.fitted.uncertainty.covariance.variances(gap)[0])
            for i, profile in self.profiles.items():
                if not np.isnan(signs[i]):
                    columns["ci_high" if profile.sign < 0 else "ci_low"][i] = (
                        profile.bound(level, variance) + shift
                    )
                    columns["z"][i] = profile.z(-shift, variance)
            columns["p_value"] = 2 * stats.norm.sf(np.abs(columns["z"]))
        return columns

    def draws(self, params: Floats, rng: np.random.Generator) -> Floats:
        """Plausible scores against the unweighted average, (levels, draws), from draws of the parameters.

        An infinite score follows its profile likelihood, as a rate with no events does under Jeffreys' prior.
        """
        values = self.contrasts @ params
        values -= self.score.unweighted @ values
        signs = self.score.signs
        values[signs != 0] = np.where(np.isnan(signs), np.nan, np.copysign(np.inf, signs))[signs != 0, None]
        for i, profile in self.profiles.items():
            values[i] = profile.value_at(rng.standard_normal(values.shape[1]) ** 2 / 2)
        return np.asarray(values)


def score_columns(compared: dict[str, Comparison], level: float) -> dict[str, dict[str, Floats]]:
    """Each score's columns. Where both effects are infinite the same way, their bounds add up to a cautious one."""
    found = {title: comparison.columns(level) for title, comparison in compared.items()}
    improves, worsens, overall = (found[title] for title in ("improvement", "worsening", "overall"))
    unknown = np.isnan(improves["estimate"]) | np.isnan(worsens["estimate"])
    for key, value in {
        "estimate": np.nan,
        "z": np.nan,
        "p_value": np.nan,
        "ci_low": -np.inf,
        "ci_high": np.inf,
    }.items():
        overall[key][unknown] = value
    both = np.isinf(improves["estimate"]) & np.isinf(worsens["estimate"]) & np.isinf(overall["estimate"])
    overall["ci_low"][both] = improves["ci_low"][both] - worsens["ci_high"][both]
    overall["ci_high"][both] = improves["ci_high"][both] - worsens["ci_low"][both]
    return found
