"""From the flags to a fitted selector."""

import signal
from argparse import Namespace
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from typing import Any

from joblib import parallel_config

from sklm.cli.console import Console
from sklm.cli.parser import UsageError
from sklm.cli.study import Study
from sklm.estimator.estimator import LMEstimator
from sklm.exceptions import warn
from sklm.io.recipe import attach
from sklm.messages import Message
from sklm.selection.selector import BICSelector

SCORING = ("M2", "parallel")


@dataclass(frozen=True)
class Search:
    states: range
    transitions: tuple[str, ...]
    drops_covariates: bool

    @classmethod
    def of(cls, options: Namespace) -> "Search":
        """With a facility, by default only the models that give it one improvement and one worsening effect."""
        fixed = isinstance(options.states, int)
        states = range(options.states, options.states + 1) if fixed else options.states
        usual = SCORING if options.facility else ("M1", "M2")
        transitions = tuple(dict.fromkeys(options.transitions)) or usual[: 1 if fixed else 2]
        if options.random_effects and not options.facility:
            raise UsageError(Message("random_effects_need_facility"))
        if options.random_effects and options.sandwich:
            raise UsageError(Message("random_effects_with_sandwich"))
        if options.facility:
            states = range(max(states.start, 2), states.stop)
            if not states:
                raise UsageError(Message("facility_needs_states"))
            if options.random_effects and not set(transitions) <= set(SCORING):
                raise UsageError(Message("random_effects_need_shared_moves"))
        return cls(states, transitions, not (fixed or options.keep_covariates))


def fit_selector(study: Study, search: Search, options: Namespace, console: Console) -> BICSelector:
    selector = BICSelector(
        _estimator(study, search, options),
        {"n_states": search.states, "transitions": list(search.transitions)},
        select_covariates=search.drops_covariates,
        keep=list(dict.fromkeys([*filter(None, [study.plan.facility]), *study.plan.keep])),
        n_jobs=options.jobs,
        verbose=int(console.shows_progress),
    )
    with _quiet_workers(options.jobs):
        selector.fit(study.frame, sample_weight=study.weights).set_params(verbose=0)
    attach(selector, study.recipe)
    return selector


def _quiet_workers(n_jobs: int) -> Any:
    """Ctrl-C reaches the worker processes too. They leave it to this one, or each would print a traceback."""
    if n_jobs != 1:
        # Before 1.5, joblib takes no initializer.
        with suppress(TypeError):
            return parallel_config(
                "loky", initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
            )
    return nullcontext()


def _estimator(study: Study, search: Search, options: Namespace) -> LMEstimator:
    plan = study.plan
    settings: dict[str, Any] = {"n_init": options.starts, "max_iter": options.max_iter}
    if not {plan.time, *plan.keys}.isdisjoint({*plan.covariates, plan.facility} - {None}):
        # The estimator would not take the time, or a part of the id, as a covariate by itself.
        settings |= _listed_covariates(study)
    return LMEstimator(
        search.states[0],
        transitions=search.transitions[0],
        monotone=not options.no_monotone,
        item_types=study.types,
        categorical=[*plan.categorical, *([plan.facility] if plan.facility else [])],
        higher_is_better=plan.higher_is_better,
        time_step=options.time_step,
        missing_covariates=plan.missing_covariates,
        group_col=plan.id if len(plan.keys) == 1 else list(plan.keys),
        time_col=plan.time,
        item_cols=list(plan.items),
        random_effects=plan.facility if options.random_effects else None,
        exit_col=plan.exit,
        prior_scale=options.prior_scale,
        covariance="sandwich" if options.sandwich else "observed",
        random_state=options.seed,
        **{name: value for name, value in settings.items() if value is not None},
    )


def _listed_covariates(study: Study) -> dict[str, list[str]]:
    """For each part, the covariates that vary on the rows that it uses."""
    plan, frame = study.plan, study.frame
    names = [name for name in (plan.facility, *plan.covariates, plan.gap) if name is not None]
    in_time = frame if plan.time is None else frame.sort_values(plan.time, kind="stable")
    first = ~in_time.duplicated(list(plan.keys)).sort_index()
    lists = {
        f"{part}_covariates": [name for name in names if frame.loc[rows, name].nunique() > 1]
        for part, rows in (("initial", first), ("transition", ~first))
    }
    if idle := [name for name in names if not any(name in own for own in lists.values())]:
        study.notes.append(Message("covariates_left_out", columns=idle))
        warn(study.notes[-1])
    return lists
