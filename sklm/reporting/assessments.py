"""What the page says about how the answers are filled in, and about whether the items mean the same everywhere."""

from sklm.assessing.flags import FLAGS
from sklm.estimator.summary import p_value
from sklm.messages import Message
from sklm.plots import plot_assessors
from sklm.reporting.blocks import Block, Bullets, Grid, Heading, Paragraph, Picture
from sklm.reporting.evidence import Evidence
from sklm.reporting.habits import Assessments
from sklm.reporting.wording import count, estimate, joined

_MOST_NAMED, _MOST_LISTED = 20, 200
_NO_BLAME = (
    "That is no finding of fault. It can come from other training, other forms, or subjects who differ in ways that "
    "the states miss."
)


def assessments_finding(evidence: Evidence) -> list[Block]:
    found = evidence.assessments
    if found is None:
        return []
    heading, differs = Heading("How the answers are filled in"), (found.flags != "").any(axis=1)
    column, is_modelled = found.flags.index.name, found.scores is not None
    held_back = (
        f" This leaves out {found.n_held_back:,} with too few subjects to name." if found.n_held_back else ""
    )
    if not differs.any():
        finder = f"The model allows each {column} its own habits, and" if is_modelled else "A quick screen"
        words = f"{finder} finds none of {len(differs):,} whose assessments clearly differ from the others'."
        return [heading, Paragraph(words + held_back)]
    lead = (
        f"The assessments of {differs.sum():,} of {len(differs):,} differ from those of the usual {column}."
    )
    lead += held_back
    if differs.mean() > 0.5:
        lead += " With so many, none is really usual."
    if is_modelled:
        advice = (
            "The model and any ranking allow for these habits, as far as they have the forms that it knows."
        )
    else:
        lead, advice = (
            f"{lead} This is from a quick screen.",
            evidence.wording.say(Message("screen_advice", column=column)),
        )
    return [heading, Paragraph(f"{lead} {_NO_BLAME}"), Bullets(_who_does_what(found)), Paragraph(advice)]


def _who_does_what(found: Assessments) -> list[str]:
    lines, column = [], found.flags.index.name
    for habit, flags in found.flags.items():
        for flag, meaning in FLAGS[str(habit)].items():
            if names := [
                f"{column} {name}" if str(name).isdigit() else name for name in flags.index[flags == flag]
            ]:
                lines.append(f"{meaning.capitalize()}: {joined(names, _MOST_NAMED)}.")
    return lines


def assessors_section(found: Assessments) -> list[Block]:
    scores = found.scores
    assert scores is not None
    table, name = scores.table[scores.table["flagged"]], str(scores.table.index.name)
    blocks: list[Block] = [Bullets(scores.meanings)]
    if len(scores.table):
        blocks.append(Picture.of(f"Each {name}'s habits.", plot_assessors, scores))
    if len(shown := table.head(_MOST_LISTED)):
        columns = {name: list(shown.index)}
        for habit in scores.habits:
            ends = (100 * shown[[habit, f"{habit}_low", f"{habit}_high"]]).to_numpy()
            cells = zip(ends, shown[f"{habit}_flag"], strict=True)
            columns[habit.capitalize()] = [
                estimate(value, low, high, ".1f") if flag else "–" for (value, low, high), flag in cells
            ]
        only = f", for the first {len(shown):,} of {len(table):,}" if len(shown) < len(table) else ""
        words = f"The habits that clearly differ, per 100 with 95% ranges{only}:"
        blocks += [Paragraph(words), Grid.of(columns)]
    if found.n_held_back:
        blocks.append(
            Paragraph(f"Held back: {count(found.n_held_back, 'level')} with too few subjects.", "aside")
        )
    return blocks


def measurement_facts(evidence: Evidence) -> list[str]:
    measurement, facts = evidence.spec.measurement, list[str]()
    if measurement is None:
        return facts
    if measurement.by_state:
        facts.append("Each state has its own effects on the answers.")
    if measurement.by is not None:
        facts.append(
            f"Each {measurement.by.column} has its own parameters for {joined(measurement.by.items, 40)}."
        )
    if measurement.covariance != "diag":
        whose = "the same in all states" if measurement.covariance == "tied" else "each state's own"
        facts.append(
            f"The measurements are correlated within a state, with variances and correlations that are {whose}."
        )
    if measurement.assessors is not None:
        habits = joined(measurement.assessors.habits)
        facts.append(
            f"Each {measurement.assessors.factor.name} has its own {habits}, shrunk towards the usual."
        )
    return facts


def n_small_groups(evidence: Evidence) -> int:
    """Among those with their own item parameters."""
    by = evidence.spec.measurement.by if evidence.spec.measurement else None
    return sum(size < evidence.min_cell for size in by.sizes) if by else 0


def invariance(evidence: Evidence) -> list[Block]:
    test = evidence.invariance
    if test is None:
        return []
    differing = list(test.items.index[test.items["differs"]])
    words = (
        f"The likelihood-ratio test of the same item parameters at every {test.by} gives p {p_value(test.p_value)}, "
        f"and BIC favours {'the same parameters' if test.bic_difference < 0 else 'separate ones'}. "
        + (
            f"These clearly differ: {joined(differing, 40)}. "
            if differing
            else "No one item clearly differs. "
        )
        + "Where many differ, a state does not mean the same throughout, and nor does a move."
    )
    columns = {
        "Item": test.items.index,
        "Largest difference": test.items["largest_difference"].map("{:.2f}".format),
        "Adjusted p": test.items["p_adjusted"].map(p_value),
    }
    if n_small_groups(evidence):
        del columns["Largest difference"]
    return [Heading(f"Do the items mean the same at every {test.by}?"), Paragraph(words), Grid.of(columns)]
