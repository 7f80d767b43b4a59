"""From the flags to a fitted selector."""

import signal
from argparse import Namespace
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import parallel_config

from sklm.cli.console import Console
from sklm.cli.constraints import parse_constraints
from sklm.cli.parser import UsageError
from sklm.cli.plan import Plan
from sklm.cli.study import Study
from sklm.estimator.clock import ContinuousTime
from sklm.estimator.constraints import Constraints
from sklm.estimator.estimator import LMEstimator
from sklm.exceptions import DataError, warn
from sklm.io.recipe import attach
from sklm.io.saving import load
from sklm.messages import Message
from sklm.panel.record import INTERACTION
from sklm.panel.states import encode_states, learn_states
from sklm.selection.selector import BICSelector

SCORING = ("M2", "parallel")
_USUAL_STATES = range(1, 11)


@dataclass(frozen=True)
class Search:
    states: range
    transitions: tuple[str, ...]
    drops_covariates: bool
    constraints: Constraints | None = None
    init: Any = None

    @classmethod
    def of(cls, options: Namespace, plan: Plan) -> "Search":
        """With a facility, by default only the models that give it one improvement and one worsening effect."""
        constraints = parse_constraints(options.fix, options.tie, [*plan.columns, *filter(None, [plan.gap])])
        fixed = isinstance(options.states, int) or (options.states is None and plan.state is not None)
        if constraints is not None and not fixed:
            raise UsageError(Message("constraints_need_states"))
        states = options.states or _USUAL_STATES
        states = range(states, states + 1) if isinstance(states, int) else states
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
        init = None if options.init is None else load(options.init)
        return cls(states, transitions, not (fixed or options.keep_covariates), constraints, init)


def _known_states(column: pd.Series) -> range:
    """Just the number of states that the column shows. Codes from 1 would leave an empty state 0, so those ask."""
    names = learn_states(column)
    states = encode_states(names, column)
    if not names and 0 not in states:
        order = {str(column.name): np.unique(states[states >= 0]).tolist()}
        raise DataError(Message("states_from_one", column=column.name, order=order, n=states.max() + 1))
    n = len(names) or int(states.max()) + 1
    if not names and (absent := np.setdiff1d(range(n), states).tolist()):
        facts = {"absent": absent, "highest": n - 1, "missing": {str(column.name): [n - 1]}, "n": n}
        raise DataError(Message("states_with_gaps", column=column.name, **facts))
    return range(n, n + 1)


def fit_selector(study: Study, search: Search, options: Namespace, console: Console) -> BICSelector:
    if study.plan.state is not None and options.states is None:
        search = replace(search, states=_known_states(study.frame[study.plan.state]))
    grid: dict[str, Any] = {"n_states": search.states, "transitions": list(search.transitions)}
    if len(study.plan.classing.numbers) > 1:
        grid["classes__n"] = study.plan.classing.numbers
    selector = BICSelector(
        _estimator(study, search, options),
        grid,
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
    if (
        plan.interactions
        or plan.outside_chain
        or not {plan.time, *plan.keys}.isdisjoint({*plan.covariates, plan.facility} - {None})
    ):
        # The estimator would not take an interaction, the time or a part of the id as a covariate by itself,
        # and would take one that is only for the items or the classes.
        settings |= _listed_covariates(study)
    return LMEstimator(
        search.states[0],
        transitions=search.transitions[0],
        monotone=not options.no_monotone,
        item_types=study.types,
        categorical=[
            name for name in (*plan.categorical, plan.facility) if name and name not in plan.outcomes
        ],
        higher_is_better=plan.higher_is_better,
        time_step=options.time_step,
        clock=None if plan.time_unit is None else ContinuousTime(plan.time_unit, plan.end),
        measurement=plan.measuring.options,
        classes=plan.classing.options,
        missing_covariates=plan.missing_covariates,
        group_col=plan.id if len(plan.keys) == 1 else list(plan.keys),
        time_col=plan.time,
        item_cols=list(plan.items),
        state_col=plan.state,
        constraints=search.constraints,
        init=search.init,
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
    moves = ~first
    if plan.time_unit is not None:
        # An interval has the covariates of the row that it leaves, and with exits one can leave the last row too.
        moves = in_time.duplicated(list(plan.keys), keep="last").sort_index() | (plan.exit is not None)
    lists = {
        f"{part}_covariates": [name for name in names if frame.loc[rows, name].nunique() > 1]
        for part, rows in (("initial", first), ("transition", moves))
    }
    if idle := [name for name in names if not any(name in own for own in lists.values())]:
        study.notes.append(Message("covariates_left_out", columns=idle))
        warn(study.notes[-1])
    for own in lists.values():
        own += [INTERACTION.join(parents) for parents in plan.interactions if set(parents) <= set(own)]
    return lists
