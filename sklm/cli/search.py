"""From the flags to a fitted selector."""

import signal
from argparse import Namespace
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import Any

from joblib import parallel_config

from sklm.cli.console import Console
from sklm.cli.parser import UsageError
from sklm.cli.study import Study
from sklm.cli.wording import in_flags
from sklm.estimator.estimator import LMEstimator
from sklm.exceptions import listing
from sklm.io.recipe import attach
from sklm.selection.selector import BICSelector

SCORING = ("M2", "parallel")


@dataclass(frozen=True)
class Search:
    states: range
    transitions: tuple[str, ...]
    drops_covariates: bool

    @classmethod
    def of(cls, options: Namespace) -> "Search":
        """With a facility, only the models that give scores."""
        fixed = isinstance(options.states, int)
        states = range(options.states, options.states + 1) if fixed else options.states
        usual = SCORING if options.facility else ("M1", "M2")
        transitions = tuple(dict.fromkeys(options.transitions)) or usual[: 1 if fixed else 2]
        if options.random_effects and not options.facility:
            raise UsageError("--random-effects needs --facility, the column whose effects are random.")
        if options.random_effects and options.sandwich:
            raise UsageError("--random-effects already allows for clustering. Leave out --sandwich.")
        if options.facility:
            states = range(max(states.start, 2), states.stop)
            if not states:
                raise UsageError(
                    "With one state nobody improves or worsens. --facility needs --states 2 or more."
                )
            # With two states, every kind has one improvement and one worsening.
            if not set(transitions) <= set(SCORING) and (states[-1] > 2 or options.random_effects):
                raise UsageError(
                    "--facility needs one improvement and one worsening effect for each facility. Use "
                    "--transitions M2 or parallel."
                )
        return cls(states, transitions, not (fixed or options.keep_covariates))


def fit_selector(study: Study, search: Search, options: Namespace, console: Console) -> BICSelector:
    selector = BICSelector(
        _estimator(study, search, options),
        {"n_states": search.states, "transitions": list(search.transitions)},
        select_covariates=search.drops_covariates,
        keep=[study.plan.facility] if study.plan.facility else [],
        n_jobs=options.jobs,
        verbose=int(console.shows_progress),
    )
    with _quiet_workers(options.jobs):
        selector.fit(study.frame, sample_weight=study.weights).set_params(verbose=0)
    winner = selector.best_estimator_
    # The report repeats these to someone who knows only the flags.
    winner._adopt(replace(winner._fitted, notes=tuple(in_flags(note) for note in winner.notes_)))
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
    if plan.time in plan.covariates:
        # The estimator would not take the time as a covariate by itself.
        settings |= _listed_covariates(study)
    return LMEstimator(
        search.states[0],
        transitions=search.transitions[0],
        monotone=not options.no_monotone,
        item_types=study.types,
        categorical=[*plan.categorical, *([plan.facility] if plan.facility else [])],
        group_col=plan.id,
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
    first = ~frame.sort_values(plan.time, kind="stable")[plan.id].duplicated().sort_index()
    return {
        f"{part}_covariates": [name for name in names if frame.loc[rows, name].nunique() > 1]
        for part, rows in (("initial", first), ("transition", ~first))
    }


def coding_notes(study: Study, selector: BICSelector) -> list[str]:
    """What only the fit shows: which way each item was read, and which covariates could not be used."""
    by_order: dict[tuple[str, tuple[Any, ...]], list[str]] = {}
    for item in selector.best_estimator_._fitted.schema.items:
        if item.kind in ("binary", "ordinal"):
            by_order.setdefault((item.kind, item.levels), []).append(item.name)
    notes = []
    for (kind, levels), names in by_order.items():
        order = "from best to worst" if selector.best_estimator_.monotone else "from low to high"
        notes.append(f"The answers to {listing(names, 50)} are {kind}, {order}: {listing(levels, 20)}.")
    results = selector.results_
    tried = {
        name
        for part in ("initial", "transition")
        for names in results[f"{part}_covariates"]
        for name in names
    }
    unused = [name for name in (*study.plan.covariates, study.plan.gap) if name and name not in tried]
    if unused:
        one_state = results["n_states"].max() == 1
        cause = (
            "one state has no use for covariates" if one_state else "constant or empty where they would apply"
        )
        notes.append(f"Left out of the first state and the moves ({cause}): {listing(unused, 50)}.")
    return notes
