"""A fitted model on one page, for a terminal or a notebook."""

import html
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sklm.estimator.directions import item_directions
from sklm.estimator.fitted import fitted_of
from sklm.estimator.tables import whose_chances
from sklm.estimator.units import unit_words

_MOST_ROWS = 150

Section = tuple[str, pd.DataFrame | str]


class Summary(str):
    """Plain text that a notebook shows as tables."""

    _html: str = ""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def render(title: str, sections: Sequence[Section], notes: Sequence[str] = ()) -> Summary:
    """Lay out tables, whose cells are already text, and paragraphs."""
    text, page = [title, "=" * len(title)], [f"<h3>{html.escape(title)}</h3>"]
    for heading, body in [*sections, *(("" if i else "Notes", note) for i, note in enumerate(notes))]:
        if heading:
            text += ["", heading, "-" * len(heading)]
            page.append(f"<h4>{html.escape(heading)}</h4>")
        if isinstance(body, str):
            text += [textwrap.fill(line, 100) for line in body.splitlines()]
            page += [f"<p>{html.escape(line)}</p>" for line in body.splitlines()]
        else:
            text.append(body.to_string(max_rows=_MOST_ROWS, min_rows=_MOST_ROWS // 2, line_width=120))
            page.append(body.to_html(max_rows=_MOST_ROWS, border=0))
    summary = Summary("\n".join(line.rstrip() for line in "\n".join(text).splitlines()))
    summary._html = "\n".join(page)
    return summary


def number(value: float, digits: int = 3) -> str:
    """Fixed decimals, or significant figures where those would show nothing; blank for NaN."""
    if np.isnan(value):
        return ""
    small_or_huge = value != 0 and (abs(value) < 10.0 ** (1 - digits) or abs(value) >= 1e6)
    return f"{value:.2g}" if small_or_huge and digits > 2 else f"{value:.{digits}f}"


def p_value(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def summarise(estimator: Any) -> Summary:
    fit = fitted_of(estimator).fit
    spec, description = fit.spec, fit.statistics
    structure = spec.transitions if isinstance(spec.transitions, str) else "masked"
    facts = (
        f"{description.n_subjects:,.0f} subjects, {description.n_rows:,.0f} rows, {len(spec.items)} items, "
        f"{estimator.n_parameters_:,} parameters{'' if estimator.converged_ else '; NOT CONVERGED'}\n"
        f"{'Marginal log' if fit.random or fit.shrunken else 'Log'}-likelihood {estimator.log_likelihood_:,.3f}, "
        f"BIC {estimator.bic_:,.1f}, sample-size adjusted {estimator.sabic_:,.1f}, "
        f"AIC {estimator.aic_:,.1f}, R² {estimator.r2_:.3f}"
    )
    if spec.n_states > 1:
        facts += (
            f"\nEntropy {estimator.entropy_:.3f}, classification index {estimator.classification_index_:.3f}. "
            f"The smallest state has {description.occupancy.min():.1%} of the rows."
        )
    if description.integration_error is not None:
        facts += f"\nFiner integration moves the log-likelihood by {description.integration_error:.1g}."
    if spec.holds_items:
        facts += "\nThe items are those of a first step without covariates."
    if fit.n_found is not None and len(fit.starts) > 1:
        facts += f"\n{fit.n_found} of {len(fit.starts)} starts reached this maximum; most others are given up early."
    sections: list[Section] = [("", "\n".join([facts, *item_directions(fitted_of(estimator))]))]
    if spec.items:
        items = estimator.emission_table()
        marks = items["constraint"].map({"free": " ", "tied": "=", "boundary": "!", "fixed": "*"})
        cells = (items["estimate"].map("{:.3f}".format) + marks).unstack(sort=False)
        fixed = ", * fixed" if spec.constraints.emissions else ""
        where = " at average covariates" if spec.item_terms and spec.item_terms.names else ""
        where += ", for a random intercept of 0" if spec.has_random_intercept else ""
        sections.append((f"Items by state{where} (= tied with a neighbour, ! on the boundary{fixed})", cells))
    whose = whose_chances(fitted_of(estimator).fit)
    if spec.clock is not None:
        sections += _rates(estimator)
    elif spec.n_states > 1:
        chain = pd.concat(
            [
                estimator.average_initial_.to_frame("initial").T,
                estimator.transition_shares_.rename("from {}".format),
            ]
        )
        sections.append((f"Average initial and transition probabilities, {whose}", chain.map(_chance)))
    if estimator.class_shares_ is not None:
        sections += _classes(estimator)
    for rows, table in (
        ("state", estimator.classification_table_),
        ("class", estimator.class_classification_table_),
    ):
        if table is not None and len(table) > 1:
            sections.append((f"Mean probability of each {rows}, by the likeliest", table.map(_chance)))
    if estimator.exit_shares_ is not None and spec.clock is None:
        sections.append(
            (
                f"Average probability of leaving after an occasion, {whose}",
                estimator.exit_shares_.T.map("{:.3f}".format),
            )
        )
    table = estimator.coef_table()
    if len(table):
        shown = table.map(lambda cell: cell if isinstance(cell, str) else number(cell)).assign(
            z=table["z"].map(lambda z: number(z, 2)), p_value=table["p_value"].map(p_value)
        )
        kind = {"observed": "observed information", "sandwich": "sandwich", None: "no standard errors"}
        prior = f"; normal prior with scale {spec.prior_scale:g}" if spec.prior_scale else ""
        scale = "" if spec.clock is None else "moves and exits in logs of rates and of their ratios; "
        sections.append((f"Coefficients ({scale}{kind[estimator.covariance]}; 95% intervals{prior})", shown))
    if estimator.random_covariance_ is not None:
        covariance = estimator.random_covariance_
        deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
        spread = np.where(deviations > 1e-3, deviations, np.nan)
        effects = (covariance / np.outer(spread, spread)).add_prefix("corr. ")
        effects.insert(0, "std. dev.", deviations)
        title = f"Random effects of {spec.random} ({len(estimator.random_effects_):,} levels)"
        sections.append((title, effects.map(lambda x: "" if np.isnan(x) else f"{x:.3f}")))
    if spec.assessors is not None:
        name, n = spec.assessors.factor.name, len(spec.assessors.factor.levels)
        words = f"Each {name} ({n:,} levels) has its own {', '.join(spec.assessors.habits)}: see sklm.assessor_scores."
        sections.append(("Assessors", words))
    states = f"{spec.n_states} states, {structure} transitions" if spec.n_states > 1 else "1 state"
    if spec.classes.n > 1:
        states += f", {spec.classes.n} classes"
    if spec.has_random_intercept:
        states += ", a random intercept"
    clock = "" if spec.clock is None else " in continuous time"
    return render(f"Latent Markov model{clock}: {states}", sections, estimator.notes_)


def _chance(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.3f}"


def _classes(estimator: Any) -> list[Section]:
    classes, sections = fitted_of(estimator).fit.spec.classes, list[Section]()
    for c, share in estimator.class_shares_.items():
        initial = estimator.class_initial_.loc[[c]].set_axis(["initial"]).map(_chance)
        if c == classes.n_moving:
            sections.append((f"Class {c}, which never moves: {share:.1%} of the subjects", initial))
            continue
        if estimator.class_rates_ is None:
            moves = estimator.class_transition_.loc[c].map(_chance).rename("from {}".format)
        else:
            moves = estimator.class_rates_.loc[c, list(initial)].map(_rate).rename("rate from {}".format)
        sections.append((f"Class {c}: {share:.1%} of the subjects", pd.concat([initial, moves])))
    return sections


def _rate(value: float) -> str:
    return f"{value:.3g}" if value > 0 else ""


def _rates(estimator: Any) -> list[Section]:
    rates, unit = estimator.average_rates_, unit_words(fitted_of(estimator))
    table = rates.map(_rate).rename_axis(columns=None)
    table = table.rename(columns=lambda to: to if isinstance(to, str) else f"to {to}").rename_axis("state")
    table.insert(0, "initial", estimator.average_initial_.map("{:.3f}".format))
    table["stay at these rates"] = (1 / rates.sum(axis=1, skipna=False)).map(
        lambda stay: "" if np.isnan(stay) else f"{stay:.3g}"
    )
    return [(f"Initial probabilities, and average rates per {unit}", table)]
