"""The section that lists every facility with its uncertainty."""

import numpy as np

from sklm.estimator.summary import p_value
from sklm.plots import plot_ellipses, plot_funnel, plot_outcomes, plot_ranking, plot_scores
from sklm.plots.canvas import percent
from sklm.reporting.blocks import Block, Grid, Heading, Paragraph, Picture
from sklm.reporting.evidence import Comparisons
from sklm.reporting.wording import count, estimates, exit_name, ranks

_MOST_WITH_ELLIPSES = 30
_VERDICTS = {1: "better", -1: "worse", 0: "unclear"}


def facilities_section(found: Comparisons) -> list[Block]:
    scores = found.scores
    few = found.has_errors and len(found.table) <= _MOST_WITH_ELLIPSES
    blocks: list[Block] = [
        Paragraph(
            "The improvement and worsening scores are log-odds against the unweighted average of the facilities. "
            "The overall score is the first less the second, so higher is better, and 0.7 doubles the odds of "
            "improving rather than worsening."
        ),
        Paragraph(_rule(found)),
        Picture.of(
            "The two scores apart. A facility at the top right sees more change both ways, which can reflect how "
            "it assesses as much as how it cares.",
            plot_ellipses if few else plot_scores,
            scores,
        ),
    ]
    if found.has_errors:
        caption = (
            "Facilities about which the data say least are on the left, and need a larger score to stand out."
        )
        blocks.append(Picture.of(caption, plot_funnel, scores))
    if found.outcomes is not None:
        caption = (
            f"The same subjects after {count(found.horizon, 'more occasion')} in each facility, with 95% ranges. "
            "A facility with much change has more who are better and more who are worse, whatever its rank."
        )
        blocks.append(Picture.of(caption, plot_outcomes, found.outcomes))
    for name in scores.exits:
        caption = f"Scores for {exit_name(name)}, for subjects in the same state."
        blocks.append(Picture.of(caption, plot_ranking, scores, score=name))
    blocks += [Heading("Every facility"), _ranking(found)]
    if np.isinf(found.table[["overall", *scores.exits]].to_numpy(dtype=float)).any():
        words = "A score given as “below” or “above” has no finite estimate. The number is its bound."
        blocks.append(Paragraph(words, "aside"))
    if scores.exits:
        blocks += [Heading("Leaving, by facility"), _leaving(found)]
    return blocks


def _rule(found: Comparisons) -> str:
    if not found.has_errors:
        return "The model has no standard errors, so there are no ranges and no verdicts."
    if found.scores.random:
        return (
            "Scores are shrunken posterior means with 95% posterior intervals. Facilities are called clearly better "
            "or worse from the surest down, for as long as the chance that any of them is on the wrong side of "
            "average stays within 2.5%. That chance rests on the estimated spread between facilities, which is "
            "itself uncertain when they are few."
        )
    return (
        "A facility is called clearly better or worse if its p-value is below 0.05 after Holm's adjustment for "
        "the number of facilities. The 95% ranges are not adjusted, so one can exclude zero without that verdict."
    )


def _ranking(found: Comparisons) -> Grid:
    table = found.table
    columns = {"Facility": list(table.index), "Subjects": [f"{n:,.0f}" for n in table["n_subjects"]]}
    columns |= {"Rank": ranks(table), "Overall score": estimates(table, "overall")}
    if found.has_errors:
        columns["Verdict"] = list(table["verdict"].map(_VERDICTS).mask(table["overall"].isna(), "–"))
        if found.scores.random:
            columns["Chance better"] = [percent(np.clip(p, 1e-3, 0.999)) for p in table["prob_better"]]
        else:
            columns["Adjusted p"] = [p_value(p) or "–" for p in table["overall_p_adjusted"]]
    for name in () if found.outcomes is None else ("better", "worse"):
        columns[f"{name.capitalize()}, per 100"] = estimates(found.outcomes, name, 100, ".0f")
    return Grid.of(columns)


def _leaving(found: Comparisons) -> Grid:
    table = found.table
    columns = {"Facility": list(table.index)}
    for name in found.scores.exits:
        marks = table[f"verdict {name}"].map({1: " clearly\u00a0more", -1: " clearly\u00a0fewer", 0: ""})
        columns[f"Score for {exit_name(name)}"] = [
            a + b for a, b in zip(estimates(table, name), marks, strict=True)
        ]
    if found.outcomes is not None:
        columns["Gone, per 100"] = estimates(found.outcomes, "gone", 100, ".0f")
    return Grid.of(columns)
