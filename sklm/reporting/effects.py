"""The section on the covariates' effects."""

import numpy as np
import pandas as pd

from sklm.estimator.summary import p_value
from sklm.reporting.blocks import Block, Grid, Paragraph
from sklm.reporting.evidence import Evidence
from sklm.reporting.privacy import identifies_subjects
from sklm.reporting.wording import count, estimate, exit_name

_MOST_LEVELS, _MOST_EFFECTS = 30, 300


def effects_section(evidence: Evidence) -> list[Block]:
    sizes = {factor.name: len(factor.levels) for terms in evidence.spec.terms for factor in terms.factors}
    apart = [
        name
        for name, size in sizes.items()
        if name == evidence.facility or size > _MOST_LEVELS or identifies_subjects(evidence.estimator, name)
    ]
    table = evidence.effects[~evidence.effects["covariate"].isin(apart)]
    blocks: list[Block] = [Paragraph("The model has no covariate effects to list here.")]
    if len(table):
        words = (
            "An odds ratio above 1 makes the outcome likelier, for one unit more of a covariate, or for a category "
            "against its reference. Ranges are 95%, and neither they nor the p-values allow for the number of "
            "effects or for any search."
        )
        blocks = [Paragraph(words), _grid(table.head(_MOST_EFFECTS), evidence)]
    asides = []
    if (table["is_unsteady"] & table["p_value"].notna()).any():
        asides.append(
            "‡ The outcome hardly ever, or nearly always, happens for some subjects, so the usual range and test "
            "break down. This p-value is from the likelihood-ratio test of all the covariate's effects in that part "
            "of the model: the first state, the moves or the exits."
        )
    for name in apart:
        is_ranked = name == evidence.facility and evidence.standing is not None
        asides.append(
            f"The effects of {name} are {'in the section on facilities' if is_ranked else 'not listed'}."
        )
    if n_small := sum(level.covariate not in apart for level in evidence.hidden):
        asides.append(
            f"Held back: {count(n_small, 'category', 'categories')} with fewer than {evidence.min_cell} subjects."
        )
    if len(table) > _MOST_EFFECTS:
        asides.append(f"These are the first {_MOST_EFFECTS} of {len(table):,} effects.")
    return [
        *blocks,
        Paragraph(" ".join([*asides, "The model's coef_table() has the intercepts too."]), "aside"),
    ]


def _grid(table: pd.DataFrame, evidence: Evidence) -> Grid:
    rows = list(table.itertuples())
    columns = {
        "Covariate": [
            row.term if pd.isna(row.against) else f"{row.term} against {row.against}" for row in rows
        ],
        "Outcome": [_outcome(row.block, evidence) for row in rows],
        "Odds ratio": [_odds_ratio(row.estimate, row.ci_low, row.ci_high, row.is_unsteady) for row in rows],
        "p": [
            "–" if np.isnan(row.p_value) else p_value(row.p_value) + ("\u00a0‡" if row.is_unsteady else "")
            for row in rows
        ],
    }
    return Grid.of(columns, ["Outcome"])


def _outcome(block: str, evidence: Evidence) -> str:
    if block.startswith("exit"):
        return exit_name(block)
    if block.startswith("initial") and evidence.spec.initial != "ordinal":
        return f"starting in state {block[7:].strip('[]') or 1}, not 0"
    if evidence.is_ordered:
        words = {"initial": "starting in a worse state", "improve": "improving", "worsen": "worsening"}
    else:
        words = {"initial": "starting in a higher state", "improve": "moving down", "worsen": "moving up"}
    return words.get(block, f"moving from {block.replace('->', ' to ')}")


def _odds_ratio(value: float, low: float, high: float, is_unsteady: bool) -> str:
    if np.isinf(value):
        return f"no finite estimate (towards {'∞' if value > 0 else 0})"
    if np.isnan(value) or (is_unsteady and np.isnan(low)):
        return "size undetermined"
    # A slope per day or per gram needs more decimals to differ from 1.
    digits = int(np.clip(1 - np.floor(np.log10(np.fmax(abs(value), high - value) + 1e-12)), 2, 6))
    odds = np.exp(np.clip([value, low, high], -700, 700))
    if is_unsteady:
        return f"{estimate(odds[0], np.nan, np.nan, '.3g')}, very unsure"
    return estimate(odds[0], odds[1], odds[2], ".2g" if (odds > 1e4).any() else f".{digits}f")
