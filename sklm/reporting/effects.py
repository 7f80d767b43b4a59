"""The section on the covariates' effects."""

import numpy as np
import pandas as pd

from sklm.estimator.summary import p_value
from sklm.model.names import IN_CLASS
from sklm.reporting.blocks import Block, Grid, Paragraph
from sklm.reporting.evidence import Evidence
from sklm.reporting.privacy import identifies_subjects
from sklm.reporting.wording import PARTS, count, estimate, exit_name

_MOST_LEVELS, _MOST_EFFECTS = 30, 300
_MEANING = "An odds ratio above 1 makes the outcome likelier"
_MEANING_OF_RATES = (
    "A ratio (of rates, or for the first state of odds) above 1 makes the outcome sooner or likelier"
)
_MEANING_FOR_ITEMS = (
    "Effects on the answers of people in the same state. Above 0, the answer is higher: in log-odds for categories, "
    "in the log of the mean for counts, and in its own units for a measurement."
)


def effects_section(evidence: Evidence) -> list[Block]:
    sizes = {factor.name: len(factor.levels) for terms in evidence.spec.terms for factor in terms.factors}
    apart = [
        name
        for name, size in sizes.items()
        if name == evidence.facility or size > _MOST_LEVELS or identifies_subjects(evidence.estimator, name)
    ]
    table = evidence.effects[~evidence.effects["covariate"].isin(apart)]
    of_chain, of_items = table[table["part"] != "item"], table[table["part"] == "item"]
    blocks: list[Block] = (
        [] if len(table) else [Paragraph("The model has no covariate effects to list here.")]
    )
    if len(of_chain):
        words = (
            f"{_MEANING if evidence.spec.clock is None else _MEANING_OF_RATES}, for one unit more of a covariate, or "
            "for a category against its reference. Ranges are 95%, and neither they nor the p-values allow for the "
            "number of effects or for any search."
        )
        blocks = [Paragraph(words), _grid(of_chain.head(_MOST_EFFECTS), evidence)]
    if len(of_items):
        blocks += [Paragraph(_MEANING_FOR_ITEMS), _item_grid(of_items.head(_MOST_EFFECTS), evidence)]
    asides = []
    if any(terms.interactions for terms in evidence.spec.terms):
        asides.append(
            "An interaction, written a:b, multiplies the ratio of a for each unit, or for that category, of b. "
            "The ratio of a alone then holds where b is 0, or at its reference."
        )
    if _ratio_tests(table, evidence):
        asides.append(
            "‡ An outcome hardly ever, or nearly always, happens for some subjects, so the usual range and test "
            "break down. This is the likelihood-ratio test of all those effects together. It does not say which of "
            "them matters."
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
    if (n := max(len(of_chain), len(of_items))) > _MOST_EFFECTS:
        asides.append(f"These are the first {_MOST_EFFECTS} of {n:,} effects.")
    return [
        *blocks,
        Paragraph(" ".join([*asides, "The model's coef_table() has the intercepts too."]), "aside"),
    ]


def _ratio_tests(table: pd.DataFrame, evidence: Evidence) -> dict[tuple[str, str], float]:
    """The p-value for each part and covariate that has an unsteady row here."""
    unsteady = set(table.loc[table["is_unsteady"], ["part", "covariate"]].itertuples(index=False, name=None))
    tests = {
        (note.facts["part"], note.facts["column"]): note.facts["p_value"]
        for note in evidence.notes("ratio_test")
    }
    return {key: p for key, p in tests.items() if key in unsteady}


def _grid(table: pd.DataFrame, evidence: Evidence) -> Grid:
    rows, tests = [], _ratio_tests(table, evidence)
    for part, own in table.groupby("part", sort=False):
        for row in own.itertuples():
            term = row.term if pd.isna(row.against) else f"{row.term} against {row.against}"
            odds = _odds_ratio(row.estimate, row.ci_low, row.ci_high, row.is_unsteady)
            if row.is_fixed:
                odds = f"{np.exp(row.estimate):.3g}, fixed"
            elif row.is_tied:
                odds += ", tied"
            rows.append([term, _outcome(row.block, evidence), odds, p_value(row.p_value) or "–"])
        for name in (name for tested, name in tests if tested == part):
            rows.append([name, f"any effect on {PARTS[part]}", "", f"{p_value(tests[part, name])}\u00a0‡"])
    ratio = "Odds ratio" if evidence.spec.clock is None else "Ratio"
    return Grid(["Covariate", "Outcome", ratio, "p"], rows, ["Outcome"])


def _item_grid(table: pd.DataFrame, evidence: Evidence) -> Grid:
    rows, by_state = [], evidence.spec.measurement is not None and evidence.spec.measurement.by_state
    for row in table.itertuples():
        term, name = (
            row.term if pd.isna(row.against) else f"{row.term} against {row.against}",
            row.block[5:-1],
        )
        effect = estimate(row.estimate, row.ci_low, row.ci_high, ".3g") + (", fixed" if row.is_fixed else "")
        item = " in state ".join(name.rsplit(", ", 1)) if by_state else name
        rows.append([term, item, effect, p_value(row.p_value) or "–"])
    for part, name in (tests := _ratio_tests(table, evidence)):
        rows.append([name, f"any effect on {PARTS[part]}", "", f"{p_value(tests[part, name])}\u00a0‡"])
    return Grid(["Covariate", "Item", "Effect", "p"], rows, ["Item"])


def _outcome(block: str, evidence: Evidence) -> str:
    if IN_CLASS in block:
        own, _, number = block.rpartition(IN_CLASS)
        return f"{_outcome(own, evidence)}, in class {number}"
    if block.startswith("class["):
        return f"being in class {block[6:-1]}, not 0"
    if block.startswith("exit"):
        return exit_name(block)
    origin, _, target = block.partition("->")
    if target.startswith("exit"):
        return f"{exit_name(target)} from state {origin}"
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
