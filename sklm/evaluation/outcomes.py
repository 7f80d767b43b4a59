"""Standardised outcomes: what would become of one common case mix in each facility's care."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sklm._kernel import kernel
from sklm._typing import Floats, Ints, Table
from sklm.estimator.settings import check_count, check_level, seed_from
from sklm.estimator.training import Fitted
from sklm.evaluation.comparison import Comparison, facility_model
from sklm.evaluation.facilities import facility_frame
from sklm.evaluation.scenarios import with_values
from sklm.exceptions import DataError
from sklm.inference.scores import Score
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.regression import Regression
from sklm.model.terms import Design, Factor, Numeric, build_design
from sklm.panel.distinct import distinct_rows
from sklm.panel.inputs import Inputs
from sklm.panel.record import Column, Panel
from sklm.selection.selector import winner_of

# Facilities times kinds of patient, for the estimate and for each draw behind the intervals.
_ESTIMATE_BUDGET, _DRAW_BUDGET = 300_000, 20_000
_DRAWS_AT_A_TIME = 100


def standardized_outcomes(
    model: Any,
    facility: str | int,
    X: Table,
    y: Table = None,
    *,
    groups: Table = None,
    time: Table = None,
    sample_weight: Table = None,
    n_occasions: int = 4,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The share of one case mix that would be better, the same, worse or gone in each facility's care.

    The case mix is the subjects of the given data at their first occasion: their states, as that
    occasion shows them, and their covariates, which then stay as they are. A numeric covariate that is
    missing on every first row, such as the time gap, is held at its mean in `fit`.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        As for `facility_scores`.
    facility : str
    X, y, groups, time, sample_weight
        As for `fit`.
    n_occasions : int, default=4
        How many occasions after the first.
    at : dict, optional
        Values at which to hold covariates for everyone, such as `{"gap": 90}`.
    level, n_draws, random_state
        The intervals come from this many draws of the parameters, with the case mix held fixed.

    Returns
    -------
    DataFrame with one row per facility
        `n_subjects`, and the shares `better`, `same`, `worse`, `gone` and `worse_or_gone`, each with `_low`
        and `_high`. With several reasons for leaving, also `gone[death]` and so on.
    """
    check_level(level)
    check_count("n_occasions", n_occasions, 1, 1000)
    check_count("n_draws", n_draws, 100)
    estimator = winner_of(model)
    fitted, fit = estimator._fitted, estimator._fitted.fit
    name, scores = facility_model(fitted, facility)
    panel = estimator._panel(Inputs.gather(X, y, groups, time, sample_weight))
    entry = panel.take_rows(np.arange(panel.n_subjects), panel.first_rows, np.arange(panel.n_subjects + 1))
    starts = decoding.smoothed(fit.model, fit.params, replace(entry, exits=None)) * entry.weights[:, None]
    mix = _CaseMix(
        fitted, scores["overall"].factor, _held_covariates(fitted, entry, at or {}), starts / starts.sum()
    )

    estimates = mix.cohort(_ESTIMATE_BUDGET).outcomes(fit.params, n_occasions)
    ends = np.full((2, *estimates.shape), np.nan)
    if fitted.uncertainty is not None:
        rough, rng = mix.cohort(_DRAW_BUDGET), np.random.default_rng(seed_from(random_state))
        draws = np.empty((n_draws, *estimates.shape), dtype=np.float32)
        for start in range(0, n_draws, _DRAWS_AT_A_TIME):
            params = _plausible_parameters(fitted, scores, min(_DRAWS_AT_A_TIME, n_draws - start), rng)
            draws[start : start + len(params)] = [rough.outcomes(row, n_occasions) for row in params]
        ends = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, overwrite_input=True)
        ends = (ends + estimates - rough.outcomes(fit.params, n_occasions)).clip(0, 1)
        ends = np.array([np.minimum(ends[0], estimates), np.maximum(ends[1], estimates)])

    reasons = (
        [block.replace("exit", "gone", 1) for block in fit.model.exits.blocks] if fit.model.exits else []
    )
    titles = ["better", "same", "worse", "gone", "worse_or_gone", *(reasons if len(reasons) > 1 else ())]
    columns = {
        title + suffix: values[:, j]
        for j, title in enumerate(titles)
        for suffix, values in (("", estimates), ("_low", ends[0]), ("_high", ends[1]))
    }
    table = pd.DataFrame(columns, list(mix.factor.levels))
    for title, score in scores.items():
        unknown = np.isnan(Comparison.of(fitted, title, score, score.unweighted).signs) & (title != "overall")
        table[table.index.isin(np.array(score.factor.levels, dtype=object)[unknown])] = np.nan
    return facility_frame(fitted, name).join(table)


def _held_covariates(fitted: Fitted, entry: Panel, at: Mapping[str, Any]) -> Panel:
    at = {fitted.column_name(key): value for key, value in at.items()}
    variables = [variable for terms in fitted.fit.spec.terms[1:] for variable in terms.variables]
    never = [
        v
        for v in variables
        if isinstance(v, Numeric) and entry.covariates[v.name].missing(entry.first_rows).all()
    ]
    entry = with_values(
        fitted, entry, {variable.name: variable.centre for variable in never} | dict(at), "at"
    )
    for terms in fitted.fit.spec.terms[1:]:
        for name in terms.names:
            if not terms.select([name]).usable(entry, entry.first_rows).all() and name not in at:
                if isinstance(terms.variable(name), Factor) and terms.variable(name) is terms.indexed:
                    continue
                raise DataError(Message("no_value_at_entry", column=name, part=terms.part))
    return entry


@dataclass(frozen=True, eq=False)
class _Cohort:
    """Every kind of patient in every facility. `starts` is each kind's share in each state."""

    fitted: Fitted
    starts: Floats
    designs: list[tuple[Regression, Design]]

    def outcomes(self, params: Floats, n_occasions: int) -> Floats:
        """(facilities, better, same, worse, gone, worse or gone, and then each reason)."""
        model = self.fitted.fit.model
        tables = [(part.probabilities(params[model.slices[part]], d), d.index) for part, d in self.designs]
        moves, index = tables[0]
        leaving = tables[1] if len(tables) > 1 else (np.ones((1, model.n_states, 1)), np.zeros_like(index))
        shares = np.zeros((len(index) // len(self.starts), 2 + leaving[0].shape[2]))
        _follow(
            self.starts, moves, index, model.transitions.banded, leaving[0], leaving[1], n_occasions, shares
        )
        gone = shares[:, 3:].sum(axis=1)
        return np.column_stack([shares[:, :3], gone, shares[:, 2] + gone, shares[:, 3:]])


@dataclass(frozen=True, eq=False)
class _CaseMix:
    fitted: Fitted
    factor: Factor
    entry: Panel
    starts: Floats

    def _parts(self) -> list[Regression]:
        model = self.fitted.fit.model
        return [model.transitions, *([model.exits] if model.exits else [])]

    def _kinds(self, most: int) -> tuple[Ints, Ints]:
        """Subjects whose logits agree to within the finest grid that leaves at most this many kinds."""
        fit, rows = self.fitted.fit, self.entry.first_rows
        entry = with_values(self.fitted, self.entry, {self.factor.name: self.factor.levels[0]}, "facility")
        logits = []
        for part in self._parts():
            design = build_design(part.terms, entry, rows)
            coefficients = part.coefficients(fit.params[fit.model.slices[part]])
            logits += list((coefficients[:, : part.n_dense] @ design.matrix)[:, design.index])
        others = [
            column.values for name, column in entry.covariates.items() if column.levels and self._used(name)
        ]
        width = 0.01
        while True:
            kinds = distinct_rows([*(np.floor(x / width + 0.5) + 0.0 for x in logits), *others], len(rows))
            if len(kinds[0]) <= most or width > 0.5:
                return kinds
            width *= 2

    def _used(self, name: str) -> bool:
        return any(name in part.terms.names for part in self._parts())

    def cohort(self, budget: int) -> _Cohort:
        n_facilities, weights = len(self.factor.levels), self.starts.sum(axis=1)
        examples, kind = self._kinds(budget // n_facilities)
        columns = {}
        for name, column in self.entry.covariates.items():
            if name == self.factor.name:
                columns[name] = Column(np.repeat(self.factor.codes, len(examples)), column.levels)
            elif self._used(name):
                mean = np.bincount(kind, weights * column.values) / np.maximum(
                    np.bincount(kind, weights), 1e-300
                )
                columns[name] = Column(
                    np.tile(column.values[examples] if column.levels else mean, n_facilities), column.levels
                )
        rows = np.arange(n_facilities * len(examples))
        panel = replace(self.entry.take(np.tile(examples, n_facilities)), covariates=columns)
        starts = np.column_stack([np.bincount(kind, share) for share in self.starts.T])
        return _Cohort(
            self.fitted, starts, [(part, build_design(part.terms, panel, rows)) for part in self._parts()]
        )


def _plausible_parameters(
    fitted: Fitted, scores: dict[str, Score], n: int, rng: np.random.Generator
) -> Floats:
    """Normal draws, (n, parameters), with each infinite facility effect drawn from its profile instead."""
    assert fitted.uncertainty is not None
    params = fitted.fit.params[:, None] + fitted.uncertainty.covariance.draw(n, rng)
    for title, score in scores.items():
        comparison = Comparison.of(fitted, title, score, score.unweighted)
        if len(score.terms) == 1 and comparison.profiles:
            positions, infinite = score.terms[0][1].positions, list(comparison.profiles)
            drawn = comparison.draws(params, rng)[infinite].clip(-25, 25)
            params[positions[infinite]] = score.unweighted @ params[positions] + drawn
    return np.ascontiguousarray(params.T)


@kernel
def _follow(
    starts: Floats,
    moves: Floats,
    move_index: Ints,
    banded: bool,
    leaving: Floats,
    leave_index: Ints,
    n_occasions: int,
    shares: Floats,
) -> None:
    """Add up, for each facility, those who end better, the same and worse, and those gone for each reason."""
    n_kinds, k = starts.shape
    now, then = np.empty((k, k)), np.empty((k, k))
    for row in range(len(move_index)):
        facility, kind, u, e = row // n_kinds, row % n_kinds, move_index[row], leave_index[row]
        # now[c, s]: the share that began in state s and is in state c.
        for c in range(k):
            for s in range(k):
                now[c, s] = starts[kind, s] if c == s else 0.0
        for _ in range(n_occasions):
            for c in range(k):
                for s in range(k):
                    then[c, s] = 0.0
            for c in range(k):
                for reason in range(1, leaving.shape[2]):
                    for s in range(k):
                        shares[facility, 2 + reason] += now[c, s] * leaving[e, c, reason]
                for slot in range(moves.shape[2]):
                    d, chance = c + slot - 1 if banded else slot, leaving[e, c, 0] * moves[u, c, slot]
                    if 0 <= d < k:
                        for s in range(k):
                            then[d, s] += now[c, s] * chance
            now, then = then, now
        for c in range(k):
            for s in range(k):
                shares[facility, 0 if c < s else 1 if c == s else 2] += now[c, s]
