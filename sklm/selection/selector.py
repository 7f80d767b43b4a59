"""The model selector."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from sklm._typing import Table
from sklm.estimator.attributes import install
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.routing import PanelEstimator
from sklm.estimator.settings import OPTIONS, check_choice, check_count, seed_from
from sklm.estimator.training import Training
from sklm.exceptions import (
    DataError,
    FitError,
    IdentificationWarning,
    collect_notes,
    message_of,
    nearest,
    note,
    warn,
)
from sklm.limits import MAX_STATES
from sklm.messages import Message
from sklm.model.specification import Specification
from sklm.panel.formulas import Formula
from sklm.panel.inputs import Inputs
from sklm.panel.record import list_of
from sklm.selection import strategies
from sklm.selection.candidates import Candidate, ModelSearch

Strategy = Literal["backward", "exhaustive"]
Criterion = Literal["bic", "aic", "icl", "sabic"]


def _passed_on(method: Callable[..., Any]) -> Any:
    """The winner's method, with its signature and docstring."""

    @wraps(method)
    def passed_on(self: "BICSelector", *args: Any, **kwargs: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.best_estimator_, method.__name__)(*args, **kwargs)

    return passed_on


class BICSelector(PanelEstimator):
    """Choose the number of states, the structure and the covariates, by an information criterion.

    The winner's methods and fitted attributes are available on the selector itself.

    Parameters
    ----------
    estimator : LMEstimator, optional
        Gives every setting that the grid does not.
    param_grid : dict, optional
        Values to try for any of the estimator's parameters. The default is 1 to 10 states under "M1"
        and "M2". With `random_effects` it is "M2" and "parallel", and an estimator that sets
        `transitions` to something else keeps that. With `state_col` the default keeps the estimator's number of
        states, and with `constraints` its transitions too. `init` serves the candidates that it fits.
    strategy : {"backward", "exhaustive"}, default="backward"
        "backward" raises k under the first value of every other key until the criterion rises, and then
        tries the other values at that k. "exhaustive" fits the whole grid.
    select_covariates : bool, default=True
        Whether to go on to drop covariates from each part while that helps.
    keep : list, default=()
        Covariates and interactions that are never dropped.
    criterion : {"bic", "aic", "icl", "sabic"}, default="bic"
        What the winner has least of.
    n_jobs, random_state : optional
        None takes the estimator's.
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    best_estimator_ : LMEstimator
        The only candidate for which standard errors are computed.
    best_params_ : dict
        Its values from the grid, and the covariates that it kept.
    best_index_ : int
        Its row in `results_`.
    best_bic_ : float
        Its BIC, whatever the criterion.
    results_ : DataFrame
        A row for each candidate. `fit_time` is the seconds that its starts took, added up. `sabic`, `entropy`
        and `n_found` are as the estimator's attributes, `smallest_share` is the rarest state's share of the rows, and
        `smallest_class_share` the rarest class's of the subjects.

    Examples
    --------
    >>> import sklm
    >>> pbc = sklm.datasets.load_pbc()
    >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
    >>> grid = {"n_states": [1, 2, 3], "transitions": ["M2"]}
    >>> search = sklm.BICSelector(param_grid=grid, select_covariates=False, random_state=0).fit(**data)
    >>> search.results_[["n_states", "n_parameters", "bic"]].round()
       n_states  n_parameters      bic
    0         1             5  11011.0
    1         2            16   8949.0
    2         3            22   8483.0
    """

    def __init__(
        self,
        estimator: LMEstimator | None = None,
        param_grid: Mapping[str, Iterable[Any]] | None = None,
        *,
        strategy: Strategy = "backward",
        select_covariates: bool = True,
        keep: Any = (),
        criterion: Criterion = "bic",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.strategy = strategy
        self.select_covariates = select_covariates
        self.keep = keep
        self.criterion = criterion
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Table,
        y: Table = None,
        *,
        groups: Table = None,
        time: Table = None,
        sample_weight: Table = None,
    ) -> Self:
        """Run the search.

        Parameters
        ----------
        X, y, groups, time, sample_weight
            As for `LMEstimator.fit`.

        Returns
        -------
        self

        Examples
        --------
        >>> import sklm
        >>> pbc = sklm.datasets.load_pbc()
        >>> data = {"X": pbc.X[["age"]], "y": pbc.y, "groups": pbc.groups, "time": pbc.time}
        >>> search = sklm.BICSelector(param_grid={"n_states": [1, 2]}, random_state=0).fit(**data)
        >>> search.best_params_["n_states"]
        2
        """
        check_choice("strategy", self.strategy, get_args(Strategy))
        check_choice("criterion", self.criterion, get_args(Criterion))
        base = LMEstimator() if self.estimator is None else self.estimator
        if not isinstance(base, LMEstimator):
            raise TypeError(Message("not_an_estimator"))
        grid, inputs = _grid(self.param_grid, base), Inputs.gather(X, y, groups, time, sample_weight)
        keep = Formula.parse(inputs.X, self.keep, "keep")
        n_jobs = base.n_jobs if self.n_jobs is None else self.n_jobs
        random_state = base.random_state if self.random_state is None else self.random_state
        progress = tqdm(total=1, desc="Models", unit="model", disable=not self.verbose)
        with (
            collect_notes() as notes,
            progress,
            ModelSearch(base, inputs, n_jobs, seed_from(random_state), progress) as search,
        ):
            getattr(strategies, self.strategy)(search, grid, self.criterion)
            if self.select_covariates and any(candidate.fit for candidate in search.candidates):
                strategies.drop_covariates(search, self.criterion, keep.spellings)
            best = strategies.confirmed_best(search, self.criterion)
            if best.fit is None:
                cause = best.error and message_of(best.error)
                if isinstance(best.error, DataError) and (base.constraints or base.state_col is not None):
                    raise best.error
                raise FitError(Message("every_candidate_failed", cause=cause)) from best.error
            progress.set_postfix_str("")
            progress.close()
            winner = search.estimator_for(best)
            training, workers = search.data_for(winner)
            _review_covariates(training, best.fit.spec, keep)
            _review(search.candidates, best, grid, self.criterion)
            fitted = training.finish(winner, workers, best.fit, notes, grid["n_states"])
        # An indicator of missing values is no column, and comes back with its covariate.
        indicators = {covariate.name for covariate in training.schema.covariates if covariate.indicates}
        covariates: dict[str, Any] = {
            list_of(terms.part): [name for name in terms.fixed_names if name not in indicators]
            for terms in best.fit.spec.terms
        }
        if best.fit.spec.measurement is not None and (takers := best.fit.spec.measurement.takers):
            kept = covariates.get(list_of("item"), [])
            covariates[list_of("item")] = {
                item: [name for name in kept if name in own] for item, own in takers
            }
        self.best_params_ = {**best.params, **covariates}
        self.best_estimator_: LMEstimator = install(
            winner.set_params(**covariates, random_state=random_state), fitted
        )
        self.best_index_, self.best_bic_ = search.candidates.index(best), best.fit.bic
        self.results_ = _results(search.candidates)
        return self

    def _has_item_columns(self) -> bool:
        return self.estimator is not None and self.estimator.item_cols is not None

    def __getattr__(self, name: str) -> Any:
        if name.endswith("_") and not name.startswith("_") and "best_estimator_" in vars(self):
            return getattr(self.best_estimator_, name)
        raise AttributeError(f"'{type(self).__name__}' object has no attribute '{name}'")

    predict = _passed_on(LMEstimator.predict)
    predict_proba = _passed_on(LMEstimator.predict_proba)
    transform = _passed_on(LMEstimator.transform)
    get_feature_names_out = _passed_on(LMEstimator.get_feature_names_out)
    score_samples = _passed_on(LMEstimator.score_samples)
    score = _passed_on(LMEstimator.score)
    bic = _passed_on(LMEstimator.bic)
    aic = _passed_on(LMEstimator.aic)
    class_probabilities = _passed_on(LMEstimator.class_probabilities)
    random_intercepts = _passed_on(LMEstimator.random_intercepts)
    initial_probabilities = _passed_on(LMEstimator.initial_probabilities)
    transition_matrices = _passed_on(LMEstimator.transition_matrices)
    exit_probabilities = _passed_on(LMEstimator.exit_probabilities)
    sample = _passed_on(LMEstimator.sample)
    coef_table = _passed_on(LMEstimator.coef_table)
    emission_table = _passed_on(LMEstimator.emission_table)
    summary = _passed_on(LMEstimator.summary)


def winner_of(model: Any) -> LMEstimator:
    """The fitted estimator behind an estimator or a selector."""
    if not isinstance(model, LMEstimator | BICSelector):
        raise TypeError(Message("not_a_model", name=type(model).__name__))
    check_is_fitted(model)
    return model.best_estimator_ if isinstance(model, BICSelector) else model


def _default_grid(base: LMEstimator) -> dict[str, Iterable[Any]]:
    """A mask and constraints are written for one set of states and moves, and known states for one set of states."""
    grid: dict[str, Iterable[Any]] = {}
    if not isinstance(base.transitions, str) or base.constraints is not None:
        return grid
    if base.state_col is None:
        grid["n_states"] = range(1, 11)
    if "transitions" in base.get_params() and base.transitions in ("M1", "M2"):
        grid["transitions"] = ["M1", "M2"] if base.random_effects is None else ["M2", "parallel"]
    return grid


def _grid(given: Mapping[str, Iterable[Any]] | None, base: LMEstimator) -> dict[str, list[Any]]:
    nested = [f"{name}__{field}" for name, kind in OPTIONS.items() for field in kind().get_params()]
    known = [*base.get_params(), *nested]
    given = _default_grid(base) if given is None else given
    if not isinstance(given, Mapping):
        raise TypeError(Message("grid_not_a_dict"))
    grid: dict[str, list[Any]] = {"n_states": [base.n_states]}
    for name, values in given.items():
        if name not in known:
            raise ValueError(
                Message("grid_unknown_name", name=name, owner=type(base).__name__, hint=nearest(name, known))
            )
        grid[name] = [] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
        if not grid[name]:
            raise ValueError(Message("grid_without_values", name=name, given=repr(values)))
    for k in grid["n_states"]:
        check_count("n_states", k, 1, MAX_STATES)
    return grid | {"n_states": sorted({int(k) for k in grid["n_states"]})}


def _review(candidates: Sequence[Candidate], best: Candidate, grid: strategies.Grid, criterion: str) -> None:
    for i, candidate in enumerate(candidates):
        if candidate.error is not None:
            warn(
                Message("candidate_failed", number=i, cause=message_of(candidate.error).anonymous),
                IdentificationWarning,
            )
        elif (
            candidate.fit
            and getattr(candidate.fit, criterion) < getattr(best.fit, criterion) - strategies.TIE
        ):
            columns = candidate.fit.model.collapsed(candidate.fit.params)
            note(Message("candidate_on_a_floor", number=i, criterion=criterion.upper(), columns=columns))
        elif candidate.fit and candidate is not best and not candidate.fit.run.converged:
            note(Message("candidate_not_converged", number=i, criterion=criterion.upper()))
    if all(candidate.unusable_init for candidate in candidates if candidate.fit) and best.unusable_init:
        warn(Message("init_fits_no_candidate", cause=message_of(best.unusable_init)))
    if len(grid["n_states"]) > 1 and best.params["n_states"] == grid["n_states"][-1]:
        note(Message("most_states_tried", n=grid["n_states"][-1]))


def _review_covariates(training: Training, spec: Specification, keep: Formula) -> None:
    offered = dict.fromkeys(name for names in training.reading.needs.values() for name in names)
    dropped = [name for name in offered if name not in spec.covariates and name in training.schema.columns]
    crossed = dict.fromkeys(
        name for own in training.reading.formulas.values() for name in own.terms[len(own.main) :]
    )
    dropped += [name for name in crossed if not any(name in terms.fixed_names for terms in spec.terms)]
    if dropped and spec.n_states == 1:
        note(Message("one_state_has_no_covariates", columns=dropped))
    elif dropped:
        note(Message("search_dropped", columns=dropped, keep=[*keep.terms, *dropped]))
    if strangers := [name for name in keep.names if name not in training.panel.covariates]:
        warn(Message("kept_but_no_covariate", columns=strangers))


def _results(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """A candidate that lacks a part has no covariates in it."""
    parts = dict.fromkeys(terms.part for c in candidates if c.spec for terms in c.spec.terms)
    table = pd.DataFrame([_row(candidate, parts) for candidate in candidates])
    return table if "class" in parts else table.drop(columns="smallest_class_share")


def _row(candidate: Candidate, parts: Iterable[str]) -> dict[str, Any]:
    spec, fit = candidate.spec, candidate.fit
    assert spec is not None
    structure = spec.transitions if isinstance(spec.transitions, str) else "mask"
    row: dict[str, Any] = {"step": candidate.step, "n_states": spec.n_states, "transitions": structure}
    row |= {name: value for name, value in candidate.params.items() if name not in row}
    row |= {f"{part}_covariates": [] for part in parts}
    row |= {f"{terms.part}_covariates": list(terms.fixed_names) for terms in spec.terms}
    return row | {
        "n_parameters": fit.model.n_parameters if fit else np.nan,
        "log_likelihood": fit.run.log_likelihood if fit else np.nan,
        **{name: getattr(fit, name, np.nan) for name in ("bic", "aic", "icl", "r2")},
        "classification_index": fit.statistics.classification_index if fit else np.nan,
        "converged": bool(fit and fit.run.converged),
        "fit_time": fit.seconds if fit else np.nan,
        "error": None if candidate.error is None else str(message_of(candidate.error).anonymous),
        "sabic": fit.sabic if fit else np.nan,
        "entropy": fit.relative_entropy if fit else np.nan,
        "smallest_share": fit.statistics.occupancy.min() if fit else np.nan,
        "smallest_class_share": fit.statistics.classes.shares.min()
        if fit and fit.statistics.classes
        else np.nan,
        "n_found": fit.n_found if fit and fit.n_found is not None else np.nan,
    }
