"""The opening of the report: what was found, what to do about it, and what it cannot show."""

import numpy as np
import pandas as pd

from sklm.estimator.directions import item_directions
from sklm.plots import plot_ranking
from sklm.plots.canvas import percent
from sklm.plots.verdicts import verdicts
from sklm.reporting.blocks import Block, Bullets, Grid, Heading, Paragraph, Picture
from sklm.reporting.evidence import Comparisons, Evidence, departures
from sklm.reporting.wording import count, estimates, exit_name, facilities, joined, ranks

_MOST_LISTED, _MOST_NAMED = 15, 30


def findings(evidence: Evidence) -> list[Block]:
    found, blocks = evidence.comparisons, list[Block]()
    if not evidence.estimator.converged_:
        blocks.append(
            Paragraph(
                "The fit did not converge, so every number here may be wrong. Refit before acting on it.",
                "alert",
            )
        )
    if evidence.obstacle:
        blocks.append(
            Paragraph(
                f"Facilities ({evidence.facility}) cannot be compared. {evidence.wording.say(evidence.obstacle)}",
                "alert",
            )
        )
    if found is None:
        lead, facts = _course(evidence, "lead")
        return [
            *blocks,
            lead,
            _directions(evidence),
            facts,
            Heading("What this cannot show"),
            _limits(evidence),
        ]
    lead, *meaning = _headline(found)
    blocks += [lead, _directions(evidence), *meaning]
    for side, word in ((1, "better"), (-1, "worse")):
        blocks += _clear_cases(found, side, word)
    blocks += _unclear_cases(found)
    blocks += _exits(found)
    blocks.append(
        Picture.of(
            "Facilities from the highest score down. Where lines overlap widely, the order could easily be "
            "another.",
            plot_ranking,
            found.scores,
        )
    )
    blocks += [Heading("Across all facilities"), *_course(evidence, "")]
    return [
        *blocks,
        Heading("What to do next"),
        _steps(found),
        Heading("What this cannot show"),
        _limits(evidence),
    ]


def _directions(evidence: Evidence) -> Paragraph:
    return Paragraph(" ".join(map(evidence.wording.say, item_directions(evidence.spec))))


def _headline(found: Comparisons) -> list[Block]:
    table, n = found.table, len(found.table)
    meaning = Paragraph(
        "A facility does better when its subjects, from the same state, have higher odds of improving rather "
        "than worsening between one occasion and the next."
        + (
            f" “Clearly” means that the difference from the average facility is too large to put down to chance, "
            f"even among {n:,} comparisons. A range in brackets shows what the data leave open (95%)."
            if found.has_errors
            else ""
        )
    )
    if not found.has_errors:
        lead = (
            "The model has no standard errors, so no facility can be called better or worse than average. "
            "Any of the order below may be chance."
        )
        return [Paragraph(lead, "alert"), meaning]
    better, worse = (table.index[table["verdict"] == side] for side in (1, -1))
    lead = f"None of the {facilities(n)} is clearly better or worse than average."
    if len(better) or len(worse):
        lead = f"Of {facilities(n)}, {_some(better)} clearly better than average and {_some(worse)} clearly worse."
    blocks: list[Block] = [Paragraph(lead, "lead")]
    flattered = table.index[_flattered(found)]
    if len(flattered):
        blocks.append(
            Paragraph(
                f"Treat the good rank of {joined(flattered)} with caution: unusually many subjects leave, and the "
                "rank counts only those who stay.",
                "alert",
            )
        )
    return [*blocks, meaning]


def _some(names: pd.Index) -> str:
    listed = f" ({joined(names)})" if len(names) <= 4 else ""
    return f"{len(names):,}{listed} {'is' if len(names) == 1 else 'are'}" if len(names) else "none is"


def _excess_exits(found: Comparisons) -> pd.Series:
    return (found.table[[f"verdict {name}" for name in found.scores.exits]] == 1).any(axis=1)


def _flattered(found: Comparisons) -> pd.Series:
    """Excess exits at a facility that scores above average, or ranks in the upper half."""
    ranked = found.table["rank"].astype(float)
    return _excess_exits(found) & ((found.table["overall"] > 0) | (ranked <= ranked.count() / 2))


def _clear_cases(found: Comparisons, side: int, word: str) -> list[Block]:
    everyone = found.table[found.table["verdict"] == side].iloc[::side]
    if everyone.empty:
        return []
    table, exits = everyone.head(_MOST_LISTED), found.scores.exits
    marks = np.where(_excess_exits(found).loc[table.index], " †", "")
    columns = {
        "Facility": [f"{name}{mark}" for name, mark in zip(table.index, marks, strict=True)],
        "Subjects": [f"{n:,.0f}" for n in table["n_subjects"]],
        "Rank": ranks(table),
    }
    if found.outcomes is None:
        odds = np.exp(table[["overall", "overall_low", "overall_high"]].clip(upper=700))
        odds["overall"] = odds["overall"].where(np.isfinite(table["overall"]), table["overall"])
        columns["Odds against average"] = estimates(odds, "overall")
        words = "The odds are those of improving rather than worsening, where the average facility has 1."
    else:
        for name in ("better", "worse", *(["gone"] if exits else [])):
            columns[f"{name.capitalize()}, per 100"] = estimates(
                found.outcomes.loc[table.index], name, 100, ".0f"
            )
        words = _per_hundred(found, found.outcomes, table.index[0])
    asides = [
        f"These are the {len(table)} most extreme of {len(everyone):,}; the section on facilities has them all."
        * (len(everyone) > len(table)),
        _mixed_picture(found, table, side),
        "† Unusually many subjects leave this facility." * any(marks),
        *(
            f"{joined(table.index[table[name] == -np.inf])}: the model finds no {name} at all, so the score is only a "
            "bound. Check that assessments there are made afresh each time."
            for name in ("improvement", "worsening")
            if (table[name] == -np.inf).any()
        ),
    ]
    blocks: list[Block] = [Heading(f"Clearly {word} than average"), Paragraph(words), Grid.of(columns)]
    return blocks + [Paragraph(aside, "aside") for aside in asides if aside]


def _mixed_picture(found: Comparisons, table: pd.DataFrame, side: int) -> str:
    """A good overall score can hide much worsening, and a poor one little."""
    worsening = pd.Series(verdicts(found.scores, "worsening"), found.scores.table.index)
    mixed = table.index[worsening.loc[table.index] == side]
    if not len(mixed):
        return ""
    how, odds = ("more", "higher") if side > 0 else ("less", "lower")
    return (
        f"At {joined(mixed)}, subjects change state {how} often than average in both directions: the odds of a "
        f"step for the worse are clearly {odds} too. Check how they are assessed."
    )


def _per_hundred(found: Comparisons, outcomes: pd.DataFrame, name: object) -> str:
    def fates(shares: pd.Series) -> str:
        kinds = ("better", "worse", *(["gone"] if found.scores.exits else []))
        return joined(f"{100 * shares[kind]:.0f} {kind}" for kind in kinds)

    own = outcomes.iloc[outcomes.index.get_indexer([name])[0]]
    there = "" if np.isnan(own["better"]) else f"about {fates(own)} at {name}, against "
    return (
        f"Take the same 100 subjects and follow them for {count(found.horizon, 'more occasion')}. The model "
        f"expects {there}{fates(outcomes.mean())} on average over all facilities."
    )


def _unclear_cases(found: Comparisons) -> list[Block]:
    table, blocks = found.table, list[Block]()
    unclear, unranked = table[(table["verdict"] == 0) & table["rank"].notna()], table[table["rank"].isna()]
    if found.has_errors and len(unclear):
        width = float((unclear["rank_high"] - unclear["rank_low"] + 1).astype(float).median())
        names = f": {joined(unclear.index, _MOST_NAMED)}" if len(unclear) <= _MOST_NAMED else ""
        blocks += [
            Heading("Cannot be told apart from average"),
            Paragraph(
                f"{facilities(len(unclear))}{names}. That does not show that they are average, only that these "
                f"data cannot settle it. The range of ranks open to one of them typically spans "
                f"{count(width, 'place')} out of {table['rank'].count():,}."
            ),
        ]
        blocks += _near_misses(unclear, table)
        if found.outcomes is not None and not table["verdict"].any():
            blocks.append(Paragraph(_typical(found, found.outcomes)))
    if len(unranked):
        blocks.append(
            Paragraph(
                f"The data do not determine a place for {facilities(len(unranked))}, left without a rank: "
                f"{joined(unranked.index)}."
            )
        )
    return blocks


def _near_misses(unclear: pd.DataFrame, table: pd.DataFrame) -> list[Block]:
    """Explain what would puzzle a reader of the figure. Among many facilities, likely chance findings go unnamed."""
    sides, sentences = [], []
    for word, near in (("better", unclear["overall_low"] > 0), ("worse", unclear["overall_high"] < 0)):
        if near.any():
            who = joined(unclear.index[near]) if len(table) <= _MOST_NAMED else f"{near.sum():,} of them"
            sides.append(f"{who} would look {word}")
    if sides:
        sentences.append(
            f"Each taken alone, {'; '.join(sides)}. Among so many comparisons, some such results come by chance."
        )
    if unclear["overall"].max() > table.loc[table["verdict"] == 1, "overall"].min():
        sentences.append(
            "A facility can outrank a clearly better one and still be here, if its data say less."
        )
    return [Paragraph(" ".join(sentences))] if sentences else []


def _typical(found: Comparisons, outcomes: pd.DataFrame) -> str:
    shares = 100 * outcomes.mean()
    gone = f", and {shares['gone']:.0f} have left" if found.scores.exits else ""
    return (
        f"On average over all facilities, after {count(found.horizon, 'more occasion')} about "
        f"{shares['better']:.0f} of 100 subjects are better and {shares['worse']:.0f} worse{gone}."
    )


def _exits(found: Comparisons) -> list[Block]:
    if not found.scores.exits or not found.has_errors:
        return []
    table, lines = found.table, []
    for name in found.scores.exits:
        more, fewer = (table[table[f"verdict {name}"] == side] for side in (1, -1))
        parts = [
            f"clearly {word} common at "
            + joined((f"{label} (rank {rank})" for label, rank in _plain_ranks(rows)), 25)
            for word, rows in (("more", more), ("less", fewer))
            if len(rows)
        ]
        title = exit_name(name)
        lines.append(
            f"{title[0].upper()}{title[1:]} is {'; '.join(parts) or 'not clearly unusual at any facility'}."
        )
    return [
        Heading("Who leaves"),
        Paragraph(
            "The rank leaves exits out, so a facility can rank well because those who do badly leave it. The "
            "model does not know whether a reason for leaving is good or bad. Compared with the average "
            "facility, for subjects in the same state:"
        ),
        Bullets(lines),
        Paragraph("The section on facilities has every facility's figures for leaving.", "aside"),
    ]


def _plain_ranks(table: pd.DataFrame) -> list[tuple[object, str]]:
    return [(name, "unknown" if pd.isna(rank) else f"{rank:,.0f}") for name, rank in table["rank"].items()]


def _course(evidence: Evidence, style: str) -> list[Block]:
    """How subjects fare, whatever their facility."""
    estimator, k = evidence.estimator, evidence.spec.n_states
    subjects = count(estimator.n_subjects_, "subject")
    if k == 1:
        words = f"The model has one state for all {subjects}, so it describes their answers but no change."
    else:
        words = f"The answers of {subjects} are summed up in {k} states, from 0 (best) to {k - 1} (worst)."
    lines, moves = [], estimator.average_transition_.to_numpy()
    shares = estimator.state_shares_.to_numpy()
    if k > 1:
        start = estimator.average_initial_.to_numpy()
        lines.append(
            f"At the first occasion {percent(start[0])} are in the best state and {percent(start[-1])} in the worst."
        )
    if k > 1 and not np.isnan(moves).any():
        up, down = (shares @ part.sum(axis=1) for part in (np.tril(moves, -1), np.triu(moves, 1)))
        lines.append(
            f"Of those seen again, roughly {percent(up)} have improved by the next occasion and {percent(down)} "
            "have worsened."
        )
    for name, chances in () if estimator.average_exit_ is None else estimator.average_exit_.items():
        worst = f" in the best state and {percent(chances.iloc[-1])} in the worst" if k > 1 else ""
        lines.append(
            f"The chance of {exit_name(str(name))} after an occasion is {percent(chances.iloc[0])}{worst}."
        )
    if evidence.facility is None:
        lines.append("No facility column was named, so no facilities are compared.")
    return [Paragraph(words, style), Bullets(lines)]


def _steps(found: Comparisons) -> Bullets:
    better, worse = (found.table.index[found.table["verdict"] == side][::side] for side in (1, -1))
    leaving, steps = found.table.index[_excess_exits(found)], []
    if not found.has_errors:
        steps.append("Refit with standard errors before using this ranking.")
    if len(worse):
        steps.append(
            f"Look first at {joined(worse, 5)}. Check how assessments are made and recorded, and whether the "
            "subjects differ in ways the data miss; then review the care."
        )
    if len(leaving):
        steps.append(f"Find out who leaves {joined(leaving, 5)}, and why.")
    if len(better):
        steps.append(
            f"At {joined(better, 5)}, check that the result does not come from how assessments are made. If it "
            "stands, find out what is done there that others could copy."
        )
    steps.append("Do not reward or penalise a facility for its rank alone. Quote a rank with its range.")
    steps.append("Repeat the analysis on a later period. A real difference should show again.")
    return Bullets(steps)


def _limits(evidence: Evidence) -> Bullets:
    spec, found, limits = evidence.spec, evidence.comparisons, []
    if found is not None:
        others = [name for name in spec.transition_terms.names if name != evidence.facility]
        allowed = f"each subject's state and for {joined(others)}" if others else "each subject's state only"
        limits += [
            f"Cause. The comparison allows for {allowed}. Any other difference between the facilities' subjects, "
            "or in how staff assess them, shows up as a difference between facilities.",
            "Quality outright. Scores are relative to these facilities' average, which may itself be good or poor.",
        ]
        if found.scores.random or spec.prior_scale:
            limits.append(
                "Much about small facilities. Their scores are pulled towards the average, so a small one can be "
                "very good or very poor and not stand out."
            )
        if not found.scores.random and len(found.table) > _MOST_NAMED:
            limits.append(
                "Who is at the very top or bottom. With so many facilities and fixed effects, those with the least "
                "data crowd the ends by chance, so the ranges of ranks are wide. Random effects rank them better."
            )
    else:
        limits.append("Cause. The effects are associations, allowing only for the covariates in the model.")
    if not spec.exit_reasons:
        limits.append(
            "What became of those who left. Exits are not modelled"
            + (", so a facility whose worst-off subjects die or move away can look good." if found else ".")
        )
    elif found is not None and not found.scores.exits:
        limits.append(
            "Whether facilities differ in who leaves: the facility is not among the exit covariates."
        )
    if spec.n_states > 1:
        ordered = spec.monotone and any(item.kind != "nominal" for item in spec.items)
        limits.append(
            "Which way is better. The items are taken to run as the top of this page says; if they all run the "
            "other way, “better” and “worse” swap throughout."
            if ordered
            else "Which way is better. Nothing forces these states to run from best to worst, so check their "
            "profiles before trusting the words “better” and “worse”."
        )
    misfit = evidence.check is not None and any(len(part) for part in departures(evidence.check))
    limits.append(
        "Whether the model is right. Every range takes its states and covariates as given"
        + (", and the check of fit below finds patterns that it misses." if misfit else ".")
    )
    return Bullets(limits)
