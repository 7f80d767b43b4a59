"""The section that lists every facility with its uncertainty."""

import pandas as pd

from sklm.estimator.summary import p_value
from sklm.plots import plot_funnel
from sklm.reporting.blocks import Block, Grid, Heading, Paragraph, Picture
from sklm.reporting.evidence import Standing
from sklm.reporting.wording import estimates, leaving_for, ranks, signed


def facilities_section(standing: Standing) -> list[Block]:
    blocks: list[Block] = [Paragraph(_rule(standing))]
    if standing.ranking.has_verdicts:
        caption = "Facilities about which the data say least are on the left, and must lie further out to stand out."
        blocks.append(Picture.of(caption, plot_funnel, standing.ranking))
    blocks += [Heading("Every facility"), ranking_grid(standing, standing.ranked, with_verdicts=True)]
    if standing.ranking.exits:
        blocks += [Heading("Leaving, by facility"), _leaving(standing)]
    return blocks


def _rule(standing: Standing) -> str:
    if not standing.ranking.has_errors:
        return "The model has no standard errors, so there are no ranges and no verdicts."
    if not standing.ranking.has_verdicts:
        return "The estimates are in doubt, so there are no verdicts, and the 95% ranges may be far off."
    words = (
        "A facility is called clearly better or worse if its p-value is below 0.05 after Holm's adjustment for the "
        "number of facilities. The 95% ranges are not adjusted, so one can exclude zero without that verdict."
    )
    if standing.ranking.random:
        return f"{words} Estimates are pulled towards the average, and ranges and p-values come from their posterior."
    return words


def ranking_grid(standing: Standing, table: pd.DataFrame, with_verdicts: bool = False) -> Grid:
    """These rows of the ranking, per 100 subjects."""
    columns = {"Facility": list(table.index), "Subjects": [f"{n:,.0f}" for n in table["n_subjects"]]}
    columns["Rank"] = ranks(table)
    for name in ("better", "worse"):
        columns[f"{name.capitalize()}, per 100"] = [signed(100 * share, ".1f") for share in table[name]]
    if standing.ranking.standardize == "indirect":
        columns["Net expected of its subjects"] = [signed(100 * net, ".1f") for net in table["expected"]]
    columns["Net, against average"] = estimates(table, "difference", 100, ".1f")
    if with_verdicts and standing.ranking.has_verdicts:
        columns |= {
            "Verdict": list(table["verdict"]),
            "Adjusted p": [p_value(p) for p in table["p_adjusted"]],
        }
    return Grid.of(columns)


def _leaving(standing: Standing) -> Grid:
    columns = {"Facility": list(standing.ranked.index)}
    for reason, everyone in standing.ranking.exits.items():
        table, title = everyone.loc[standing.ranked.index], leaving_for(reason)
        marks = ["" if verdict == "unclear" else f" clearly\u00a0{verdict}" for verdict in table["verdict"]]
        differences = estimates(table, "difference", 100, ".1f")
        columns[f"{title[0].upper()}{title[1:]}, per 100"] = [
            f"{100 * share:.1f}" for share in table["share"]
        ]
        columns[f"Against average, for {title}"] = [a + b for a, b in zip(differences, marks, strict=True)]
    return Grid.of(columns)
