"""The opening of the report: what was found."""

import numpy as np
import pandas as pd

from sklm.estimator.directions import item_directions
from sklm.estimator.fitted import fitted_of
from sklm.estimator.units import span_words
from sklm.messages import Message
from sklm.plots import plot_ranking
from sklm.plots.canvas import percent
from sklm.reporting.advice import limits, next_steps
from sklm.reporting.assessments import assessments_finding
from sklm.reporting.blocks import Block, Bullets, Heading, Paragraph, Picture
from sklm.reporting.evidence import Evidence, Standing
from sklm.reporting.facilities import ranking_grid
from sklm.reporting.wording import count, exit_name, facilities, leaving_for, signed

_MOST_IN_THE_LEAD, _MOST_LISTED, _MOST_NAMED = 4, 15, 30
_ALARMING = (
    "rows_at_changes",
    "fixed_values_contradicted",
    "wrong_shape",
    "type_too_narrow",
    "found_only_once",
    "stayers_end_at_last_visit",
    "stayers_without_ends",
    "ends_far_off",
    "end_as_covariate",
    "final_answer",
    "final_state",
    "rates_too_fast",
    "habits_look_like_states",
    "inexact_integration",
    "effects_have_many_modes",
)
# Below this reliability, more of the spread between facilities is noise than not.
_MOSTLY_CHANCE = 0.5


def findings(evidence: Evidence) -> list[Block]:
    standing, blocks = evidence.standing, _alerts(evidence)
    directions = Paragraph(
        " ".join(map(evidence.wording.say, item_directions(fitted_of(evidence.estimator))))
    )
    if standing is None:
        blocks += [
            Paragraph(_states(evidence), "lead"),
            directions,
            _course(evidence),
            *assessments_finding(evidence),
        ]
    else:
        blocks += [_headline(standing), directions, *_cautions(standing), *_meaning(evidence, standing)]
        blocks += [
            *_clear_cases(standing, "better"),
            *_clear_cases(standing, "worse"),
            *_unclear_cases(standing),
        ]
        blocks += _exits(standing)
        caption = (
            "Facilities from the best down. Where lines overlap widely, the order could easily be another."
        )
        blocks.append(Picture.of(caption, plot_ranking, standing.ranking))
        blocks += assessments_finding(evidence)
        blocks += [Heading("Across all facilities"), Paragraph(_states(evidence)), _course(evidence)]
        blocks += [Heading("What to do next"), next_steps(standing)]
    return [*blocks, Heading("What this cannot show"), limits(evidence)]


def _alerts(evidence: Evidence) -> list[Block]:
    alerts = []
    if not evidence.estimator.converged_:
        alerts.append(
            "The fit did not converge, so every number here may be wrong. Refit before acting on it."
        )
    alerts += map(evidence.wording.say, (note for kind in _ALARMING for note in evidence.notes(kind)))
    alerts += map(evidence.wording.say, evidence.standing.doubts if evidence.standing else ())
    if evidence.obstacle:
        why = evidence.wording.say(evidence.obstacle)
        alerts.append(f"Facilities ({evidence.facility}) cannot be compared. {why}")
    return [Paragraph(alert, "alert") for alert in alerts]


def _headline(standing: Standing) -> Paragraph:
    if not standing.ranking.has_errors:
        words = "The model has no standard errors, so no facility can be called better or worse than average."
        return Paragraph(f"{words} Any of the order below may be chance.", "alert")
    better, worse = standing.called("better").index, standing.called("worse").index
    compared = facilities(len(standing.ranked))
    if not standing.ranking.has_verdicts:
        return Paragraph(
            f"The {compared} were not tested, so nothing is said of which do better or worse.", "lead"
        )
    if better.empty and worse.empty:
        return Paragraph(f"None of the {compared} is clearly better or worse than average.", "lead")
    above, below = _some(standing, better), _some(standing, worse)
    return Paragraph(f"Of {compared}, {above} clearly better than average and {below} clearly worse.", "lead")


def _some(standing: Standing, names: pd.Index) -> str:
    if names.empty:
        return "none is"
    listed = f" ({standing.named(names)})" if len(names) <= _MOST_IN_THE_LEAD else ""
    return f"{len(names):,}{listed} {'is' if len(names) == 1 else 'are'}"


def _cautions(standing: Standing) -> list[Block]:
    """A facility can look good because those who would count against it leave."""
    above = standing.ranked.index[standing.ranked["difference"] > 0]
    return [
        Paragraph(
            f"Treat the good result of {standing.named(flattered)} with caution: {leaving_for(reason)} is clearly more "
            "common there, and those who leave so count as neither better nor worse.",
            "alert",
        )
        for reason in standing.uncounted_exits
        if len(flattered := above.intersection(standing.leaving(reason, "more"), sort=False))
    ]


def _meaning(evidence: Evidence, standing: Standing) -> list[Block]:
    ranking, table = standing.ranking, standing.ranked
    if ranking.standardize == "indirect":
        who = "Take 100 of each facility's own subjects as they came in"
    elif evidence.panel is None:
        who = "Give each facility the same 100 subjects with typical covariates"
    else:
        who = "Give each facility the same 100 subjects, a cross-section of all who came in"
    worse = "worse or gone for a bad reason" if ranking.bad_exits else "worse"
    better, worsened, net = 100 * table[["better", "worse", "net"]].mean()
    sentences = [
        f"{who}, and follow them for {ranking.ahead}. On average over the facilities, the "
        f"model expects {better:.1f} to be better and {worsened:.1f} {worse}: a net outcome of {signed(net, '.1f')}.",
        "Each facility is ranked by how far its net outcome lies from what the same people would have on average.",
    ]
    if ranking.has_verdicts:
        so = ", so their order is mostly chance" if ranking.reliability < _MOSTLY_CHANCE else ""
        sentences += [
            "“Clearly” means that this difference is too large to put down to chance, allowing for the number of "
            "facilities. A range in brackets shows what the data leave open (95%).",
            f"About {percent(ranking.reliability)} of the spread between facilities is not noise{so}.",
        ]
    blocks: list[Block] = [Paragraph(" ".join(sentences))]
    if standing.n_held_back:
        words = (
            f"Held back, to protect their subjects: {facilities(standing.n_held_back)} with fewer than "
            f"{evidence.min_cell}. The average, the ranks and the figures are of the others. "
            f"{evidence.wording.say(Message('lower_min_cell'))}"
        )
        blocks.append(Paragraph(words, "aside"))
    return blocks


def _clear_cases(standing: Standing, verdict: str) -> list[Block]:
    everyone = standing.called(verdict)
    if everyone.empty:
        return []
    shown = everyone.head(_MOST_LISTED)
    blocks: list[Block] = [Heading(f"Clearly {verdict} than average"), ranking_grid(standing, shown)]
    if len(everyone) > len(shown):
        words = f"These are the {len(shown)} most extreme of {len(everyone):,}; the section on facilities has them all."
        blocks.append(Paragraph(words, "aside"))
    return blocks


def _unclear_cases(standing: Standing) -> list[Block]:
    unclear, blocks = standing.called("unclear"), list[Block]()
    if standing.ranking.has_verdicts and len(unclear):
        width = (unclear["rank_high"] - unclear["rank_low"] + 1).astype(int).quantile(0.5, "higher")
        names = f": {standing.named(unclear.index, _MOST_NAMED)}" if len(unclear) <= _MOST_NAMED else ""
        words = (
            f"{facilities(len(unclear))}{names}. That does not show that they are average, only that these data "
            f"cannot settle it. The range of ranks open to one of them typically spans {count(width, 'place')} out "
            f"of {len(standing.ranked):,}."
        )
        blocks += [Heading("Cannot be told apart from average"), Paragraph(words), *_near_misses(standing)]
    if len(standing.unranked):
        nobody = "was seen again there" + (
            ", or started there" if standing.ranking.standardize == "indirect" else ""
        )
        words = f"{standing.named(standing.unranked)} cannot be ranked, since nobody {nobody}."
        blocks.append(Paragraph(words))
    return blocks


def _near_misses(standing: Standing) -> list[Block]:
    """Explain what would puzzle a reader of the figure. Among many facilities, likely chance findings go unnamed."""
    unclear, sides, sentences = standing.called("unclear"), [], []
    for word, near in (("better", unclear["difference_low"] > 0), ("worse", unclear["difference_high"] < 0)):
        if near.any():
            who = (
                standing.named(unclear.index[near])
                if len(standing.ranked) <= _MOST_NAMED
                else f"{near.sum():,} of them"
            )
            sides.append(f"{who} would look {word}")
    if sides:
        sentences.append(f"By its own range alone, {'; '.join(sides)}. Some such results come by chance.")
    above, below = standing.called("better")["difference"].min(), standing.called("worse")["difference"].max()
    if (unclear["difference"] > above).any() or (unclear["difference"] < below).any():
        sentences.append(
            "A facility can lie further out than a clear case and still be here, if its data say less."
        )
    if (standing.ranked["rank"] == 1).all():
        sentences.append(
            "The model finds no difference between the facilities at all, so they share one rank."
        )
    return [Paragraph(" ".join(sentences))] if sentences else []


def _exits(standing: Standing) -> list[Block]:
    if not standing.ranking.has_verdicts:
        return []
    lines = []
    for reason in standing.ranking.exits:
        places = {"more": standing.leaving(reason, "more"), "less": standing.leaving(reason, "fewer")}
        found = [
            f"clearly {word} common at {standing.named(names, 25)}"
            for word, names in places.items()
            if len(names)
        ]
        counts = "worse" if reason in standing.ranking.bad_exits else "neither better nor worse"
        title = leaving_for(reason)
        lines.append(
            f"{title[0].upper()}{title[1:]} counts as {counts}. It is "
            f"{'; '.join(found) or 'not clearly unusual at any facility'}."
        )
    if standing.n_rare_reasons:
        lines.append(
            f"Not shown by facility, since too few left for it: {count(standing.n_rare_reasons, 'reason')}."
        )
    return [Heading("Who leaves"), Bullets(lines)] if lines else []


def _states(evidence: Evidence) -> str:
    k, subjects = evidence.spec.n_states, count(evidence.estimator.n_subjects_, "subject")
    if k == 1:
        return f"The model has one state for all {subjects}, so it describes their answers but no change."
    order = (
        f"from 0 (best) to {k - 1} (worst)"
        if evidence.is_ordered
        else "which do not run from better to worse"
    )
    if evidence.spec.has_known_states:
        return f"The {subjects} move between {k} given states, {order}."
    return f"The answers of {subjects} are summed up in {k} states, {order}."


def _course(evidence: Evidence) -> Bullets:
    """How subjects fare, whatever their facility."""
    estimator, k, lines = evidence.estimator, evidence.spec.n_states, []
    first, last = ("the best state", "the worst") if evidence.is_ordered else ("state 0", f"state {k - 1}")
    found = fitted_of(estimator).fit.statistics
    if k > 1:
        start = found.initial
        lines.append(
            f"At the first occasion {percent(start[0])} are in {first} and {percent(start[-1])} in {last}."
        )
    clock, moves = evidence.spec.clock, estimator.transition_shares_.fillna(0)
    until, after = "by the next occasion", "after an occasion"
    if clock is not None:
        gap = span_words(fitted_of(estimator), clock.gap, 3)
        until, after = f"after the usual gap of {gap}", f"within {gap}"
    has_shares = found.shares is not None or clock is not None or not evidence.spec.transition_terms.names
    if k > 1 and evidence.spec.transition_terms.estimable and has_shares:
        at_risk = found.occupancy if found.at_risk is None or not found.at_risk.any() else found.at_risk
        up, down = (
            at_risk @ part.sum(axis=1) / at_risk.sum() for part in (np.tril(moves, -1), np.triu(moves, 1))
        )
        moved = f"{percent(up)} have improved and {percent(down)} have worsened"
        if not evidence.is_ordered:
            moved = f"{percent(up + down)} have changed state"
        lines.append(f"By the model, of those seen again, {moved} {until}.")
    for name, chances in () if estimator.exit_shares_ is None else estimator.exit_shares_.items():
        by_state = f" in {first} and {percent(chances.iloc[-1])} in {last}" if k > 1 else ""
        lines.append(f"The chance of {exit_name(str(name))} {after} is {percent(chances.iloc[0])}{by_state}.")
    if evidence.facility is None:
        lines.append("No facility column was named, so no facilities are compared.")
    return Bullets(lines)
