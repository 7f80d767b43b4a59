"""The sections on how subjects differ for good, and on their outcomes."""

import numpy as np

from sklm.distal.outcomes import DistalOutcomes
from sklm.estimator.summary import p_value
from sklm.plots import plot_transitions
from sklm.plots.canvas import percent
from sklm.reporting.blocks import Block, Grid, Heading, Paragraph, Picture
from sklm.reporting.evidence import LEVEL, Evidence
from sklm.reporting.wording import count, estimate, joined, signed


def mixture_facts(evidence: Evidence) -> list[str]:
    spec, facts = evidence.spec, []
    if spec.classes.n > 1:
        stayers = " The last never moves." if spec.classes.stayers else ""
        facts.append(
            f"{spec.classes.n} classes of subjects, each with its own first states and moves.{stayers}"
        )
    if spec.has_random_intercept:
        facts.append(
            "Each subject has a lasting level of their own, which shifts the answers in every state."
        )
    if spec.holds_items:
        facts.append("The states were defined without the covariates, and held while those were added.")
    return facts


def separation(evidence: Evidence) -> list[Block]:
    """How surely the answers show the states."""
    estimator, table = evidence.estimator, evidence.estimator.classification_table_
    words = (
        f"The entropy is {estimator.entropy_:.2f}, where 1 would mean that the data leave no doubt about anyone. The "
        f"smallest state has {percent(estimator.state_shares_.min())} of the occasions."
    )
    if table is None:
        return [Paragraph(words)]
    columns = {
        "Likeliest state": table.index,
        **{f"In {state}": map(percent, table[state]) for state in table},
    }
    return [
        Paragraph(f"{words} Where each state is the likeliest, the mean chance of being in each is:"),
        Grid.of(columns),
    ]


def subjects_section(evidence: Evidence) -> list[Block]:
    return [*_classes(evidence), *_intercept(evidence)]


def _classes(evidence: Evidence) -> list[Block]:
    estimator, classes = evidence.estimator, evidence.spec.classes
    if classes.n == 1:
        return []
    initial = estimator.class_initial_
    columns = {
        "Class": [f"{c} (never moves)" if c == classes.n_moving else c for c in initial.index],
        "Share": map(percent, estimator.class_shares_),
        "Sure": map(percent, np.diag(estimator.class_classification_table_)),
        **{f"Starts in {state}": map(percent, initial[state]) for state in initial},
    }
    words = (
        "A class is a way of moving between the states. It is inferred, and may only stand for a gradual difference "
        "between subjects. “Sure” is the mean chance of a class among those for whom it is the likeliest."
    )
    figures = "rates of change" if evidence.spec.clock else "chances from one occasion to the next"
    pictures = [
        Picture.of(f"Class {c}: average {figures}.", plot_transitions, estimator, latent_class=c)
        for c in range(classes.n_moving)
    ]
    return [Heading("Classes"), Paragraph(words), Grid.of(columns), *pictures]


def _intercept(evidence: Evidence) -> list[Block]:
    if not evidence.spec.has_random_intercept:
        return []
    table = evidence.estimator.coef_table(level=LEVEL).loc["loading"]
    cells = table[["estimate", "ci_low", "ci_high"]].to_numpy(dtype=float)
    words = (
        "Some subjects answer higher than others in every state. The states are then changes around a subject's own "
        "level, and their answers are shown for a subject at the average. One standard deviation of that level adds "
        "this much to each item, in log-odds or in a measurement's own units, with its 95% range:"
    )
    columns = {
        "Item": table.index,
        "Loading": [estimate(value, low, high, ".3g") for value, low, high in cells],
    }
    return [Heading("Lasting levels"), Paragraph(words), Grid.of(columns)]


def outcomes_section(evidence: Evidence) -> list[Block]:
    words = (
        "These had no say in the model. They are corrected for the doubt about each subject's state or class, on the "
        "assumption that an outcome goes with the answers only through that. Ranges are 95%."
    )
    return [
        Paragraph(words),
        *(block for own in evidence.outcomes for block in _outcome(own, evidence.min_cell)),
    ]


def _outcome(found: DistalOutcomes, min_cell: int) -> list[Block]:
    table, is_share = found.table, found.table.index.nlevels > 1
    heading = Heading(f"{found.outcome} by {found.by}")
    # With the others' figures, that of a small cell could be worked out.
    totals = (table["n"] * table["estimate"]).groupby(level=-1).sum() if is_share else table["n"]
    if min(table["n"].min(), totals.min() + 0.5) < min_cell:
        return [
            heading,
            Paragraph(f"Held back: a {found.by} or a category has fewer than {min_cell} subjects.", "aside"),
        ]
    cells = table[["estimate", "ci_low", "ci_high"]].to_numpy()
    digits = int(np.clip(1 - np.floor(np.log10(np.fmax(table["std_error"].median(), 1e-6))), 0, 6))
    columns = {
        found.by.capitalize(): table.index.get_level_values(0),
        "Subjects": map("{:,.0f}".format, table["n"]),
    }
    form = ".1%" if is_share else f",.{digits}f"
    if is_share:
        columns["Category"] = table.index.get_level_values(1)
    columns["Share" if is_share else "Mean"] = [
        estimate(value, low, high, form) for value, low, high in cells
    ]
    columns["Uncorrected"] = [signed(value, form) for value in table["uncorrected"]]
    clear = found.differences.index[found.differences["p_adjusted"] < 1 - LEVEL]
    pairs = list(dict.fromkeys(f"{pair[0]} against {pair[1]}" for pair in clear))
    verdict = (
        f"{count(len(pairs), 'pair')} clearly {'differs' if len(pairs) == 1 else 'differ'}: {joined(pairs)}."
    )
    words = (
        f"{found.description} The test that all are the same has p {p_value(found.p_value)}. "
        f"{verdict if pairs else 'No pair clearly differs.'}"
    )
    doubt = (
        f"This outcome goes with the answers beyond the {found.by}, against the assumption. The corrected differences "
        "and their tests are biased, and most often too large."
    )
    alerts = [Paragraph(doubt, "alert")] if found.is_doubtful else []
    return [heading, *alerts, Paragraph(words), Grid.of(columns, ["Category"])]
