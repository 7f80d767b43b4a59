"""The sections on the data, the search and the states."""

from collections.abc import Sequence

import numpy as np

from sklm.checking.residuals import FitCheck
from sklm.estimator.fitted import fitted_of
from sklm.estimator.units import units_words
from sklm.limits import MAX_STATES
from sklm.model.constraints import Restrictions
from sklm.model.items.profile import ProfileRow
from sklm.panel.item import Item
from sklm.plots import (
    plot_flows,
    plot_prevalence,
    plot_selection,
    plot_state_shares,
    plot_states,
    plot_transitions,
)
from sklm.plots.canvas import percent
from sklm.plots.search import candidate_names
from sklm.plots.states import cells_of, profile_rows
from sklm.reporting.assessments import invariance, measurement_facts, n_small_groups
from sklm.reporting.blocks import Block, Bullets, Grid, Heading, Paragraph, Picture
from sklm.reporting.evidence import Evidence
from sklm.reporting.subjects import mixture_facts, separation
from sklm.reporting.wording import PARTS, count, estimate, joined, signed
from sklm.selection.selector import BICSelector
from sklm.selection.strategies import TIE

_NOTABLE_CHANGE = 0.1
# The occasions between which flows are drawn.
_FLOWS = 4
_STRUCTURES = {
    "M1": "moves to a neighbouring state, each with its own effects (M1)",
    "M2": "moves to a neighbouring state, with one set of effects on improving and one on worsening (M2)",
    "parallel": "moves to a neighbouring state, each at its own base rate, with shared effects (parallel)",
    "full": "moves between any two states, each with its own effects (full)",
}


def data_section(evidence: Evidence, notes: Sequence[str]) -> list[Block]:
    spec, panel, sizes = evidence.spec, evidence.panel, fitted_of(evidence.estimator).fit.statistics
    facts = (
        f"The model was fitted to {count(sizes.n_subjects, 'subject')} with {count(sizes.n_rows, 'occasion')} "
        f"in all, {sizes.n_rows / sizes.n_subjects:.1f} each on average."
    )
    items = {"Item": [item.name for item in spec.items], "Read as": [_coding(item) for item in spec.items]}
    if panel is None:
        facts += (
            " The data were not given to this report, so it does not check their answers against the model."
        )
    else:
        answered = np.bincount(panel.subject, panel.answered)
        once = float(np.average(answered == 1, weights=panel.counts))
        facts += f" In the data given, {percent(once)} were seen only once."
        if n_blank := float(panel.counts @ (panel.lengths - answered)):
            facts += f" Nothing was answered on {count(n_blank, 'occasion')}."
        rows = np.bincount(panel.pattern, panel.counts[panel.subject], len(panel.patterns))
        items["Missing"] = [percent(n / rows.sum()) for n in rows @ np.isnan(panel.patterns)]
    assumed = [
        _of_time(evidence),
        *(
            ["A missing answer says nothing about the state beyond what the other answers do."]
            if spec.items
            else []
        ),
        f"Subjects leave for {count(len(spec.exit_reasons), 'recorded reason')}. A record that ends without one "
        "says nothing about what came next."
        if spec.exit_reasons
        else "The end of a subject's record says nothing about what came next.",
    ]
    if spec.has_known_states:
        assumed.append(
            "A state that is given is right. That it is given, or missing, says nothing more about it."
        )
    blocks: list[Block] = [Paragraph(facts)]
    if spec.items:
        blocks.append(Grid.of(items, ["Read as"]))
    if notes:
        blocks += [Heading("How the data were read"), Bullets(notes)]
    return [*blocks, Heading("What is assumed"), Bullets(assumed)]


def _of_time(evidence: Evidence) -> str:
    step = fitted_of(evidence.estimator).roles.time_step
    if evidence.spec.clock is not None:
        return (
            "A subject can change state at any moment, at rates that depend only on the state and on the covariates "
            "at the last visit. When a visit takes place says nothing about the state."
        )
    if step is None:
        return (
            "One step runs from a subject's occasion to the next, however long that takes, unless a covariate "
            "gives the gap."
        )
    return (
        f"One step is {step:g} of the time's units (days, for dates). An absent wave counts as an occasion "
        "without answers."
    )


def _coding(item: Item) -> str:
    if not item.answers.has_order:
        return f"unordered: {joined(item.levels)}"
    if item.levels:
        return f"{item.type.title}, from best to worst: {', '.join(map(str, item.levels[:: item.direction]))}"
    return f"{item.type.title}; higher is {'better' if item.higher_is_better else 'worse'}"


def model_section(evidence: Evidence) -> list[Block]:
    estimator, spec, model = evidence.estimator, evidence.spec, evidence.model
    moves = _STRUCTURES.get(str(spec.transitions), "a given set of moves, each with its own effects")
    facts = [
        f"{spec.n_states} states, and {moves}." if spec.n_states > 1 else "One state.",
        *(
            f"Covariates for {PARTS[terms.part]}: {joined(terms.all_names, 40) or 'none'}."
            for terms in spec.terms
            if spec.n_states > 1 or terms.part in ("exit", "item")
        ),
        *measurement_facts(evidence),
        *mixture_facts(evidence),
        f"The effects of {spec.random} are random: drawn from one distribution." if spec.random else "",
        f"A normal prior with scale {spec.prior_scale:g} keeps effects finite." if spec.prior_scale else "",
        "Each subject's first state is taken as given." if spec.first_states else "",
        *_constraints(spec.constraints),
        f"{count(estimator.n_parameters_, 'parameter')}, log-likelihood {signed(estimator.log_likelihood_, ',.1f')}, "
        f"BIC {signed(estimator.bic_, ',.1f')}, and sample-size adjusted {signed(estimator.sabic_, ',.1f')}. "
        f"The fit {'converged' if estimator.converged_ else 'did not converge'}"
        f", from {count(len(estimator.starts_), 'start')}"
        + (
            f", of which {estimator.n_found_} reached this maximum."
            if estimator.n_found_ and len(estimator.starts_) > 1
            else "."
        ),
    ]
    blocks: list[Block] = [Bullets([fact for fact in facts if fact]), Heading("The search")]
    if isinstance(model, BICSelector):
        blocks += _search(model)
    else:
        blocks.append(Paragraph("No search is recorded with this model."))
    checks: list[Block] = [Paragraph(evidence.wording.say(note)) for note in evidence.notes("wrong_shape")]
    checks += _check(evidence, evidence.check) if evidence.check else []
    return [*blocks, *([Heading("Check of fit"), *checks] if checks else []), *invariance(evidence)]


def _constraints(constraints: Restrictions) -> list[str]:
    """Only how many, since a name may be that of a level which the page holds back."""
    kinds = {
        "fixed item parameter": constraints.emissions,
        "fixed coefficient": constraints.fixed,
        "tie": constraints.tied,
    }
    given = [count(len(own), kind) for kind, own in kinds.items() if own]
    return [f"Imposed on the fit: {joined(given)}."] if given else []


def _search(selector: BICSelector) -> list[Block]:
    results, criterion = selector.results_, selector.criterion.upper()
    if len(results) == 1:
        return [Paragraph("Only this model was tried.")]
    values = results[selector.criterion].to_numpy(dtype=float)
    words = (
        f"The search tried {count(len(results), 'model')}. The one with the lowest {criterion}, which "
        "weighs fit against complexity, was chosen."
    )
    if passed_over := np.flatnonzero(values < values[selector.best_index_] - TIE).tolist():
        words = (
            f"The search tried {count(len(results), 'model')}, and compared them by {criterion}, which weighs fit "
            f"against complexity. It passed over {joined(candidate_names(selector)[i] for i in passed_over)}, where "
            f"an item has next to no variance in some state, which makes the {criterion} arbitrary. It chose the "
            "lowest of the others."
        )
    # Two names for one model differ only by rounding, and are no contest.
    excess = values - values[selector.best_index_]
    rivals = np.flatnonzero(excess > 1e-3)
    if len(rivals):
        second = rivals[np.argmin(excess[rivals])]
        close = ", which is too close to call" if excess[second] < 2 else ""
        words += (
            f" The next best ({candidate_names(selector)[second]}) is {excess[second]:,.1f} behind{close}."
        )
    caption = (
        f"The models in the order tried, with their {criterion}. Each “drop” starts from the best so far."
    )
    return [Paragraph(words), Picture.of(caption, plot_selection, selector)]


def _check(evidence: Evidence, check: FitCheck) -> list[Block]:
    (drift, linked), cells, pairs = evidence.departures(), evidence.checked_occasions, check.item_pairs
    blocks: list[Block] = []
    if len(drift):
        worst = drift.sort_values("z", key=np.abs, ascending=False).head(6)
        columns = {
            "Item": worst.index.get_level_values(0),
            "Occasion": worst.index.get_level_values(1),
            **{name.capitalize(): map(signed, worst[name]) for name in ("observed", "expected", "z")},
        }
        words = (
            f"In {len(drift):,} of {len(cells):,} cases, an item's average at an occasion is far from what the model "
            "expects. That suggests a trend, or selective dropout, that the model lacks. The largest:"
        )
        blocks += [Paragraph(words), Grid.of(columns)]
    elif len(cells):
        blocks.append(Paragraph("No item's average at any occasion is far from what the model expects."))
    else:
        blocks.append(Paragraph("Too few subjects were seen to check the answers occasion by occasion."))
    if len(linked):
        columns = {
            "Items": [joined(pair) for pair in linked.index[:6]],
            **{name.capitalize(): map(signed, linked[name].head(6)) for name in ("correlation", "z")},
        }
        words = (
            f"In {len(linked):,} of {len(pairs):,} pairs, items go together more than the states explain. More "
            "states, or one item fewer, may fit better, and the ranges here may be too narrow. The largest:"
        )
        blocks += [Paragraph(words), Grid.of(columns)]
    elif len(pairs):
        blocks.append(Paragraph("No two items go together much more than the states explain."))
    return blocks + _sampling(evidence, "This check is")


def states_section(evidence: Evidence) -> list[Block]:
    estimator, k, panel = evidence.estimator, evidence.spec.n_states, evidence.panel
    blocks: list[Block] = [Paragraph(_what_a_state_is(evidence))]
    if rows := profile_rows(estimator, evidence.min_cell):
        blocks.append(
            Picture.of("The answers in each state.", plot_states, estimator, min_subjects=evidence.min_cell)
        )
    if n_small := n_small_groups(evidence):
        words = f"Held back: the answers of {count(n_small, 'group')} with fewer than {evidence.min_cell} subjects."
        blocks.append(Paragraph(words, "aside"))
    if k == 1:
        return [*blocks, *_prevalence(evidence)]
    if rows:
        changes = [_largest_changes(rows, state) for state in range(1, k)]
        blocks += [Paragraph("What changes most from each state to the next:"), Bullets(changes)]
    blocks += separation(evidence)
    if evidence.spec.clock is not None:
        rates = Picture.of(
            "Average rates of change, and the stays at just those rates.", plot_transitions, estimator
        )
        return [*blocks, rates, *_times(evidence), *_prevalence(evidence)]
    blocks.append(Picture.of("Average chances from one occasion to the next.", plot_transitions, estimator))
    if panel is not None and panel.counts.sum() >= evidence.min_cell:
        shown = {"X": evidence.sample, "min_subjects": max(evidence.min_cell, 1)}
        caption = "The states over time, counted from each subject's first occasion."
        blocks.append(Picture.of(caption, plot_state_shares, estimator, **shown))
        if panel.lengths.max() > 1:
            blocks.append(
                Picture.of(
                    "The flows between the states.", plot_flows, estimator, **shown, n_occasions=_FLOWS
                )
            )
        blocks += _sampling(evidence, "The states over time and the flows are those")
    return blocks


def _sampling(evidence: Evidence, subject: str) -> list[Block]:
    if evidence.n_sampled is None:
        return []
    return [Paragraph(f"{subject} of a random sample of {evidence.n_sampled:,.0f} subjects.", "aside")]


def _times(evidence: Evidence) -> list[Block]:
    if evidence.stays is None:
        return []
    unit = units_words(fitted_of(evidence.estimator))
    cells = evidence.stays[["estimate", "ci_low", "ci_high"]].to_numpy()
    columns = {
        "State": evidence.stays.index,
        "Mean stay": [estimate(stay, low, high, ".3g") for stay, low, high in cells],
    }
    words = (
        f"How long one stay in a state lasts, in {unit}, on average over the subjects, with its 95% range:"
    )
    return [Paragraph(words), Grid.of(columns)]


def _prevalence(evidence: Evidence) -> list[Block]:
    table = evidence.prevalence
    if table is None or table.index.unique("time").size < 2:
        return []
    caption = (
        "The states over time, as observed and as the model expects. Where the points leave the band for good, "
        "the rates differ over time, or between states, in a way that the model lacks."
    )
    return [Picture.of(caption, plot_prevalence, table, unit=units_words(fitted_of(evidence.estimator)))]


def _what_a_state_is(evidence: Evidence) -> str:
    fitted = fitted_of(evidence.estimator)
    if not evidence.spec.has_known_states:
        return "A state is a typical pattern of answers. It is inferred from them, and never observed."
    names = [f"{state} is {name}" for state, name in enumerate(fitted.schema.state_names)]
    key = f" State {joined(names, MAX_STATES)}." if names else ""
    return f"The state is that in '{fitted.roles.state_col}', and is inferred where that is missing.{key}"


def _largest_changes(rows: Sequence[ProfileRow], state: int) -> str:
    """Means are put on the scale of probabilities by their range over the states."""
    gains = [
        r.direction * (r.values[state] - r.values[state - 1]) / (1 if r.is_share else np.ptp(r.values) or 1)
        for r in rows
    ]
    top = [rows[i] for i in np.argsort(gains)[::-1][:3] if gains[i] >= _NOTABLE_CHANGE]
    shifts = [
        f"{row.item.name}{row.detail} from {cells_of(row)[state - 1]} to {cells_of(row)[state]}".replace(
            "\n", " "
        )
        for row in top
    ]
    return f"State {state} against {state - 1}: {'; '.join(shifts) or 'no answer changes much'}."
