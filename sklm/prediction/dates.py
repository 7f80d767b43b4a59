"""A subject's state at any time: between visits, at the last news, or ahead."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sklm._typing import Bools, Floats, Ints, Table
from sklm.estimator.applying import timeline_of
from sklm.estimator.fitted import Fitted, fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.settings import check_count, check_level, seed_from
from sklm.estimator.subjects import subject_title
from sklm.exceptions import DataError, warn
from sklm.messages import Message
from sklm.model import decoding
from sklm.model.assembly import Model
from sklm.model.chunks import Chunk, split
from sklm.model.intervals import Regimes
from sklm.model.passage import Passage, has_rates, regimes_of
from sklm.panel.inputs import Inputs
from sklm.panel.insertion import last_news, with_rows_at
from sklm.panel.labels import plain
from sklm.panel.missing import carried_forward
from sklm.panel.record import Panel
from sklm.prediction.rates import PRESENT, continuous_winner

# Times that are worked on at once, with all their derivatives.
_TIMES_AT_A_TIME = 5_000
# A derivative is taken over this share of a standard error, and a chance this near 0 or 1 has no interval.
_STEP, _CERTAIN = 1e-5, 1e-9


def states_at(
    model: Any,
    X: Table,
    y: Table = None,
    *,
    when: Any,
    groups: Table = None,
    time: Table = None,
    level: float = 0.95,
    n_draws: int = 200,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The probability of each state at any time or date, given all that is known of the subject.

    After the last news it is a forecast, with the covariates at their last values. Before the first visit it is NaN.

    Parameters
    ----------
    model : LMEstimator or BICSelector
        Fitted with a `clock`.
    X, y, groups, time
        The histories, as for `predict`.
    when : time, list of times, Series or dict
        On the scale of the table's own times. One time or a list holds for everyone. A Series is indexed by
        subject, and a dict gives a subject one time or several.
    level, n_draws, random_state
        The intervals are by the delta method, along at most this many directions in the parameters, which are
        random if the model has more. With 0 there are none.

    Returns
    -------
    DataFrame indexed by (subject, time)
        `state_0`, `state_1`, ... each with `_low` and `_high`. With exits these hold given that the subject is still
        there; `present` is the chance of that, and each exit's column the chance of having left by it.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc(follow_up=True)
    >>> model = sklm.LMEstimator(
    ...     2, clock=sklm.ContinuousTime(unit=365.25, end_col="end_day"), exit_col="died", group_col="id",
    ...     time_col="day", item_cols=pbc.item_cols, initial_covariates=[], transition_covariates=[], n_init=1,
    ... ).fit(pbc.frame)
    >>> found = sklm.states_at(model, pbc.frame, when={2: [1000, 6000]})  # patient 2, on two days
    >>> found[["state_0", "state_1", "present"]].round(2)
             state_0  state_1  present
    id day
    2  1000     0.52     0.48     1.00
       6000     0.07     0.93     0.71
    """
    check_level(level)
    check_count("n_draws", n_draws, 0)
    estimator, inputs = continuous_winner(model, "states_at"), Inputs.gather(X, y, groups, time)
    fitted, panel = fitted_of(estimator), carried_forward(panel_of(estimator, inputs, "rows"))
    subjects, given = _questions(panel, when)
    times = timeline_of(fitted, inputs).place(given)
    if not np.isfinite(times).all():
        raise DataError(Message("when_is_missing"))
    if panel.times is not None and (times < panel.times[panel.first_rows[subjects]]).all():
        warn(Message("when_before_visits"))
    axes = error_axes(fitted, n_draws, random_state)
    found, unknown = [], []
    for batch in np.array_split(np.arange(len(times)), len(times) // _TIMES_AT_A_TIME + 1):
        own, position = np.unique(subjects[batch], return_inverse=True)
        dates = Dates.of(fitted.fit.model, panel.take(own), position, times[batch])
        found.append(with_intervals(dates.chances, fitted.fit.params, axes, level))
        unknown.append(subjects[batch][dates.is_unknown])
    flag_unknown_covariates(fitted, panel, panel.last_rows[np.unique(np.concatenate(unknown))])
    exits = fitted.fit.model.exits
    names = [*estimator.get_feature_names_out(), *([PRESENT, *exits.reasons] if exits else [])]
    values, ends = np.concatenate(found, axis=1), ("", "_low", "_high") if n_draws else ("",)
    columns = {name + end: values[i, :, j] for j, name in enumerate(names) for i, end in enumerate(ends)}
    titles = [subject_title(fitted), fitted.roles.time_col or "time"]
    return pd.DataFrame(columns, pd.MultiIndex.from_arrays([panel.ids[subjects], given], names=titles))


def positions_of(panel: Panel, ids: Any, kind: str) -> Ints:
    """Of these subjects in the panel. `kind` is the message for those who are not there."""
    position = {str(plain(name)): i for i, name in enumerate(panel.ids)}
    if strangers := [plain(name) for name in ids if str(plain(name)) not in position]:
        raise DataError(Message(kind, subjects=list(dict.fromkeys(strangers))))
    return np.array([position[str(plain(name))] for name in ids], dtype=np.intp)


def _questions(panel: Panel, when: Any) -> tuple[Ints, pd.Series]:
    """The subject and the time of each row of the result."""
    if isinstance(when, dict):
        when = pd.Series(when, dtype=object).explode().infer_objects()
    if isinstance(when, pd.Series):
        subjects, times = positions_of(panel, when.index, "when_of_strangers"), when
    else:
        listed = pd.Series(list(when) if np.ndim(when) else [when])
        subjects, position = np.indices((panel.n_subjects, len(listed))).reshape(2, -1)
        times = listed.iloc[position]
    if not len(times):
        raise DataError(Message("when_is_missing"))
    return subjects, times.reset_index(drop=True).rename("when")


def flag_unknown_covariates(fitted: Fitted, panel: Panel, rows: Ints) -> None:
    if len(rows):
        variables = [(terms, variable) for terms in fitted.fit.spec.chain_terms for variable in terms.inputs]
        names = {v.name for terms, v in variables if not terms.only([v]).usable(panel, rows).all()}
        warn(Message("no_rates_ahead", columns=sorted(names), n=len(rows)))


@dataclass(frozen=True, eq=False)
class Dates:
    """Some subjects and times, and all that their states need of the data.

    Attributes
    ----------
    panel, rows : With a row for each time that `is_present`: at it, or at the last news if it is later.
    fates : (times, 1 + reasons) Being there and having left for each reason, as far as the data tell.
    ahead, spans, regimes : The times after the last news, how long after, and the covariates until then.
    is_unknown : Those after the last news for which covariates are lacking.
    """

    model: Model
    panel: Panel
    chunks: list[Chunk]
    subjects: Ints
    rows: Ints
    is_present: Bools
    fates: Floats
    ahead: Ints
    spans: Floats
    regimes: Regimes
    is_unknown: Bools

    @classmethod
    def of(cls, model: Model, panel: Panel, subjects: Ints, times: Floats) -> "Dates":
        assert panel.times is not None and model.spec.clock is not None
        news = last_news(panel)[subjects]
        exits = np.zeros(len(times), dtype=np.intp) if panel.exits is None else panel.exits[subjects]
        fates = np.eye(len(model.spec.exit_reasons) + 1)[np.where(times >= news, exits, 0)]
        is_ahead = (times > news) & (exits == 0)
        is_unknown = is_ahead & ~has_rates(model, panel, panel.last_rows)[subjects]
        fates[is_unknown | (times < panel.times[panel.first_rows[subjects]])] = np.nan
        is_present, ahead = fates[:, 0] == 1, np.flatnonzero(is_ahead & ~is_unknown)
        grown, rows = with_rows_at(panel, subjects[is_present], np.minimum(times, news)[is_present])
        regimes = regimes_of(model, panel, panel.last_rows[subjects[ahead]])
        spans = (times - news)[ahead] / model.spec.clock.unit
        chunks = list(split(model, grown))
        return cls(model, grown, chunks, subjects, rows, is_present, fates, ahead, spans, regimes, is_unknown)

    def chances(self, params: Floats) -> Floats:
        """(times, each state given presence, and then the fates)."""
        k, fates = self.model.n_states, self.fates.copy()
        states = np.full((len(fates), k), np.nan)
        states[self.is_present] = decoding.smoothed(self.model, params, self.panel, self.chunks)[self.rows]
        if len(self.ahead):
            passages = (
                Passage.of(self.model, params, self.regimes, c) for c in range(len(self.model.chains))
            )
            chances = np.hstack([passage.chances(self.spans, self.regimes.index) for passage in passages])
            now = states[self.ahead]
            if self.model.membership is not None:
                standing = decoding.Standing.of(self.model, params, self.panel, self.chunks)
                now = standing.joint[self.subjects[self.ahead]].sum(axis=3).reshape(len(now), -1)
            states[self.ahead], fates[self.ahead] = carried_on(now, fates[self.ahead], chances)
        return np.hstack([states, fates])


def carried_on(states: Floats, fates: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Both after a span, whose `chances` are (people, first state, last state and then each exit).

    The first states may be those of every class, side by side.
    """
    k, later = chances.shape[2] + 1 - fates.shape[1], np.einsum("nc,ncd->nd", states, chances)
    stays = later[:, :k].sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        return later[:, :k] / stays, np.hstack(
            [fates[:, :1] * stays, fates[:, 1:] + fates[:, :1] * later[:, k:]]
        )


def error_axes(fitted: Fitted, n_draws: int, random_state: Any) -> Floats:
    """Rows whose outer products add up to the estimates' covariance: exactly, or if that takes more, over draws."""
    if fitted.uncertainty is None or not n_draws:
        return np.zeros((0, fitted.fit.model.size))
    covariance = fitted.uncertainty.covariance
    if covariance.factor.shape[1] <= n_draws and not covariance.positions.size:
        return covariance.factor.T
    return np.asarray(
        covariance.draw(n_draws, np.random.default_rng(seed_from(random_state))).T / np.sqrt(n_draws)
    )


def with_intervals(
    function: Callable[[Floats], Floats], params: Floats, axes: Floats, level: float
) -> Floats:
    """Some chances, and the two ends of their delta-method intervals, which are symmetric in the logit."""
    estimates = function(params)
    if not len(axes):
        return np.array([estimates, estimates * np.nan, estimates * np.nan])
    variances = sum(((function(params + _STEP * axis) - estimates) / _STEP) ** 2 for axis in axes)
    inside = estimates.clip(_CERTAIN, 1 - _CERTAIN)
    margins = stats.norm.ppf((1 + level) / 2) * np.sqrt(variances) / (inside * (1 - inside))
    low, high = (special.expit(special.logit(inside) + side * margins) for side in (-1, 1))
    return np.array([estimates, *(np.where(inside == estimates, end, estimates) for end in (low, high))])
