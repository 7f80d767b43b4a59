"""The tables that the command writes and prints."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sklm._typing import Floats
from sklm.estimator.estimator import LMEstimator
from sklm.estimator.fitted import fitted_of
from sklm.estimator.later import panel_of
from sklm.estimator.methods import likeliest
from sklm.estimator.subjects import subject_table
from sklm.estimator.summary import render
from sklm.exceptions import muted
from sklm.panel.inputs import Inputs
from sklm.selection.selector import BICSelector


def states_table(keys: pd.DataFrame, model: LMEstimator, data: Mapping[str, Any]) -> pd.DataFrame:
    """Each row's id and time, its likeliest state and the probability of each, and any class and random intercept."""
    fitted, tables = fitted_of(model), [_chances(model.predict_proba(**data), "state", "prob_")]
    if fitted.fit.spec.is_mixed:
        with muted():
            panel = panel_of(model, Inputs.gather(*map(data.get, ("X", "y", "groups", "time"))), "rows")
        subjects = subject_table(fitted, panel)
        rows = pd.DataFrame(
            panel.in_input_order(subjects.to_numpy()[panel.subject]), columns=subjects.columns
        )
        if fitted.fit.spec.classes.n > 1:
            tables.append(_chances(rows.filter(like="class_").to_numpy(), "class", "class_prob_"))
        if fitted.fit.spec.has_random_intercept:
            tables.append(rows.filter(like="intercept"))
    return side_by_side(keys, pd.concat(tables, axis=1).set_axis(keys.index))


def _chances(probabilities: Floats, name: str, prefix: str) -> pd.DataFrame:
    table = pd.DataFrame(probabilities).add_prefix(prefix)
    table.insert(0, name, pd.Series(likeliest(probabilities), dtype="Int64").replace(-1, pd.NA))
    return table


def selection_table(selector: BICSelector) -> pd.DataFrame:
    """`results_` without the timings, so that reruns give the same file."""
    table = selector.results_.drop(columns="fit_time")
    for name in table.columns[table.columns.str.endswith("_covariates")]:
        table[name] = table[name].map(", ".join)
    table.insert(0, "chosen", table.index == selector.best_index_)
    return table.rename_axis("candidate").reset_index()


def side_by_side(own: pd.DataFrame, made: pd.DataFrame) -> pd.DataFrame:
    """The user's column gives way if it has the name of one of ours, as an id called 'state' would."""
    return pd.concat(
        [own.rename(columns=lambda name: f"input_{name}" if name in made else name), made], axis=1
    )


def overview(selector: BICSelector) -> str:
    """The search and the states, for a terminal."""
    results = selector.results_
    shown: dict[str, Any] = {
        "step": results["step"].map(lambda step: step if len(step) <= 40 else f"{step[:37]}..."),
        "states": results["n_states"],
        "moves": results["transitions"],
        **({"classes": results["classes__n"]} if "classes__n" in results else {}),
        "parameters": results["n_parameters"].map("{:,.0f}".format),
        "log-likelihood": results["log_likelihood"].map("{:,.1f}".format),
        "BIC": results["bic"].map("{:,.1f}".format),
        "": np.where(results.index == selector.best_index_, "chosen", ""),
    }
    chosen = (
        f"Covariates of the first state: {', '.join(selector.initial_covariates_) or 'none'}\n"
        f"Covariates of the moves: {', '.join(selector.transition_covariates_) or 'none'}"
    )
    if selector.item_covariates_:
        chosen += f"\nCovariates of the answers: {', '.join(selector.item_covariates_)}"
    if selector.class_shares_ is not None:
        shares = ", ".join(f"{share:.0%}" for share in selector.class_shares_)
        chosen += f"\nClasses: {shares}, with covariates: {', '.join(selector.class_covariates_) or 'none'}"
    states = pd.concat([selector.state_shares_.rename("(share of rows)"), selector.emissions_], axis=1).T
    # An item with levels and a single row shows the chance of its last level.
    items = fitted_of(selector).schema.items
    worded = [item for item in items if item.name in states.index and item.levels not in ((), (0, 1))]
    states = states.rename({item.name: f"{item.name}[{item.levels[-1]}]" for item in worded})
    n_states = len(selector.emissions_)
    return render(
        f"{n_states} {'state' if n_states == 1 else 'states'} for {selector.n_subjects_:,.0f} subjects",
        [
            ("Models compared (lower BIC is better)", pd.DataFrame(shown).replace("nan", "")),
            ("", chosen),
            ("Answers in each state" if items else "The states", states.map("{:.2f}".format)),
        ],
    )
