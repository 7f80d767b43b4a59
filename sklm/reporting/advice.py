"""What to do about the findings, and what they cannot show."""

from sklm.reporting.blocks import Bullets
from sklm.reporting.evidence import Evidence, Standing
from sklm.reporting.wording import joined, leaving_for

_MOST_NAMED = 5
_MANY_FACILITIES = 30


def next_steps(standing: Standing) -> Bullets:
    better, worse, steps = standing.called("better").index, standing.called("worse").index, []
    if not standing.ranking.has_errors:
        steps.append("Refit with standard errors before using this ranking.")
    elif not standing.ranking.has_verdicts:
        steps.append("Refit as the warnings at the top of this page say, before using this ranking.")
    if len(worse):
        steps.append(
            f"Look first at {standing.named(worse, _MOST_NAMED)}. Check how assessments are made and recorded, "
            "and whether the subjects differ in ways the data miss; then review the care."
        )
    for reason in standing.ranking.exits:
        if len(many := standing.leaving(reason, "more")):
            steps.append(
                f"Find out why {leaving_for(reason)} is so common at {standing.named(many, _MOST_NAMED)}."
            )
    if len(better):
        steps.append(
            f"At {standing.named(better, _MOST_NAMED)}, check that the result does not come from how assessments "
            "are made. If it stands, find out what is done there that others could copy."
        )
    steps.append("Do not reward or penalise a facility for its rank alone. Quote a rank with its range.")
    steps.append("Repeat the analysis on a later period. A real difference should show again.")
    return Bullets(steps)


def limits(evidence: Evidence) -> Bullets:
    spec, standing = evidence.spec, evidence.standing
    if standing is None:
        found = ["Cause. The effects are associations, allowing only for the covariates in the model."]
    else:
        found = _limits_of_a_ranking(evidence, standing)
    if not spec.exit_reasons:
        flattery = (
            ", so a facility whose worst-off subjects die or move away can look good" if standing else ""
        )
        found.append(f"What became of those who left. Exits are not modelled{flattery}.")
    elif standing and spec.exit_terms and evidence.facility not in spec.exit_terms.names:
        found.append(
            "Whether subjects in the same state leave some facilities sooner. The model assumes not."
        )
    if spec.has_known_states and evidence.is_ordered:
        found.append("Which way is better. The given states are taken to run as the top of this page says.")
    elif spec.n_states > 1 and evidence.is_ordered and spec.monotone:
        found.append(
            "Which way is better. The items are taken to run as the top of this page says; if they all run the "
            "other way, “better” and “worse” swap throughout."
        )
    elif spec.n_states > 1 and evidence.is_ordered:
        found.append(
            "Which way is better. The states go by their mean over the items, and nothing makes each item follow "
            "that order. Check their profiles before trusting the words “better” and “worse”."
        )
    misfits = evidence.notes("wrong_shape") or any(len(part) for part in evidence.departures())
    doubt = ", and the check of fit below finds patterns that it misses" if misfits else ""
    found.append(f"Whether the model is right. Every range takes its states and covariates as given{doubt}.")
    return Bullets(found)


def _limits_of_a_ranking(evidence: Evidence, standing: Standing) -> list[str]:
    ranking, spec = standing.ranking, evidence.spec
    others = [name for name in spec.transition_terms.names if name not in (ranking.facility, *ranking.traits)]
    allowed = f"each subject's state and for {joined(others)}" if others else "each subject's state only"
    habits = "" if spec.assessors is None else f" beyond their {joined(spec.assessors.habits)}"
    found = [
        f"Cause. The comparison allows for {allowed}. Any other difference between the facilities' subjects, or in "
        f"how staff assess them{habits}, shows up as a difference between facilities.",
        "Quality outright. Results are relative to these facilities' average, which may itself be good or poor.",
    ]
    if evidence.assessments is None and spec.items:
        found.append(
            "Whether facilities assess differently. The screen for that needs the data and three facilities."
        )
    if ranking.traits:
        found.append(
            f"What a facility would achieve with another {joined(ranking.traits)}. That has one value in each "
            "facility, so its effect counts as the facility's own, even if it describes the subjects."
        )
    if ranking.random or spec.prior_scale:
        found.append(
            "Much about small facilities. Their effects are pulled towards the average, so a small one can be very "
            "good or very poor and not stand out."
        )
    if not ranking.random and len(standing.ranked) > _MANY_FACILITIES:
        found.append(
            "Who is at the very top or bottom. With so many facilities and fixed effects, those with the least data "
            "crowd the ends by chance. Random effects rank them better."
        )
    return found
