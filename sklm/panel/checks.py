"""Signs that a table means something other than the model takes it to mean."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from sklm._numbers import are_whole
from sklm._typing import Bools, Floats, Ints, Label
from sklm.exceptions import note, warn
from sklm.messages import Message
from sklm.panel.item import Item
from sklm.panel.labels import is_ordered, plain, spelling, title, was_read
from sklm.panel.occasions import GRID_TOLERANCE
from sklm.panel.record import Panel
from sklm.panel.waves import wave_times

# Counts of identical subjects are seldom this large; sampling weights that sum to a population usually are.
_POPULATION_WEIGHT = 50
# An answer ends a subject's rows by design if chance would do so this rarely.
_BY_CHANCE = 1e-4
# Times lie on a grid only if this share of the gaps is a single step.
_SINGLE_STEPS = 0.1
# Times are waves if there are no more of them than this, and on average this many rows at each.
_MOST_WAVES, _ROWS_A_WAVE = 60, 20
# A covariate stands for the gap if their ranks agree this well.
_GAP_CORRELATION = 0.9
_WORDS_FOR_STAYING = {"alive", "living", "censored", "stayed", "ongoing", "active"}
# A state that repeats on under this share of at least so many rows is recorded only when it changes.
_HARDLY_EVER, _FEWEST_PAIRS = 0.05, 10


def flag_weights(weights: Floats, has_errors: bool, random: str | None) -> None:
    """For weights that are taken as counts of subjects. Random effects cannot have the sandwich."""
    can_sandwich = random is None
    if np.median(weights) >= _POPULATION_WEIGHT:
        warn(Message("population_weights", total=weights.sum(), n=len(weights), can_sandwich=can_sandwich))
    elif has_errors and not are_whole(weights):
        warn(Message("fractional_weights", can_sandwich=can_sandwich, has_random_effects=not can_sandwich))


def flag_final_answers(panel: Panel, items: tuple[Item, ...]) -> None:
    """Warn of an answer, such as 'dead', after which no subject ever answers again."""
    rows, ends = _could_be_followed(panel)
    pattern, size, counts = panel.pattern[rows], len(panel.patterns), panel.counts[panel.subject[rows]]
    seen, ending = np.bincount(pattern, counts, size), np.bincount(pattern, counts * ends, size)
    for item, answers in zip(items, panel.patterns.T, strict=True):
        given = ~np.isnan(answers)
        if item.levels:
            for code in _always_ending(answers[given].astype(np.intp), seen[given], ending[given]):
                warn(Message("final_answer", column=item.name, answer=[item.levels[code]]))


def flag_final_states(panel: Panel, column: str, allowed: Bools) -> None:
    """The same for a known state, unless the model knows that nobody leaves it."""
    if panel.states is None:
        return
    rows, ends = _could_be_followed(panel)
    states, counts = panel.states[rows], panel.counts[panel.subject[rows]]
    given = states >= 0
    for state in _always_ending(states[given], counts[given], (counts * ends)[given]):
        if allowed[state].any():
            warn(Message("final_state", column=column, state=state))


def flag_rows_at_changes(panel: Panel, column: str) -> None:
    """Warn if a known state hardly ever repeats: the rows are then its changes, and no visits.

    A row that closes a record does not count, since such tables repeat the state there.
    """
    if panel.states is None:
        return
    closing = (
        panel.last_rows if panel.times is None else panel.last_rows[panel.time_ahead[panel.last_rows] == 0]
    )
    rows = np.setdiff1d(panel.later_rows, closing)
    before, now = panel.states[rows - 1], panel.states[rows]
    is_repeat = (before == now)[(before >= 0) & (now >= 0)]
    if len(is_repeat) >= _FEWEST_PAIRS and is_repeat.mean() < _HARDLY_EVER:
        warn(Message("rows_at_changes", column=column, share=1 - is_repeat.mean()))


def _could_be_followed(panel: Panel) -> tuple[Ints, Bools]:
    """The rows with answers before the study's last wave, and which of them are their subjects' last."""
    rows = np.flatnonzero(panel.answered)
    subject, is_early = panel.subject[rows], panel.occasion[rows] < panel.lengths.max() - 1
    return rows[is_early], np.append(subject[1:] != subject[:-1], True)[is_early]


def _always_ending(codes: Ints, seen: Floats, ending: Floats) -> list[int]:
    if not seen.any():
        return []
    n_seen, n_ending = np.bincount(codes, seen), np.bincount(codes, ending)
    chance = (n_ending.sum() / n_seen.sum()) ** n_seen
    return list(np.flatnonzero((n_seen == n_ending) & (chance < _BY_CHANCE)).tolist())


def flag_no_stayers(panel: Panel, reasons: tuple[Label, ...], column: str) -> None:
    """Warn if one of the reasons for leaving may be the word for staying."""
    if panel.exits is None or len(reasons) < 2:
        return
    n_stay, *n_leave = np.bincount(panel.exits, panel.counts, len(reasons) + 1).astype(int)
    if not n_stay or _WORDS_FOR_STAYING.intersection(map(spelling, reasons)):
        counts = [Message("times", value=[reason], n=n) for reason, n in zip(reasons, n_leave, strict=True)]
        warn(Message("nobody_stays", column=column, counts=counts))


def flag_order_of_labels(time: pd.Series | None) -> None:
    """Say in which order labelled times were taken. Programs sort 'day 10' before 'day 3' unless told."""
    if time is None or not is_ordered(time):
        return
    order = [str(plain(wave)) for wave in time.cat.categories]
    rising = list(wave_times(order) or order)
    if order == sorted(order) != rising:
        facts = {"order": order, "rising": {str(time.name): rising}}
        warn(Message("waves_in_alphabetical_order", time=title(time), **facts))
    elif was_read(time, "value_labels"):
        note(Message("order_of_waves", time=title(time), order=order))


def flag_skipped_waves(panel: Panel, covariates: Sequence[str], time: pd.Series | None) -> None:
    """Warn if times lie on a grid with holes, unless one of the moves' covariates stands for the gap."""
    later = panel.later_rows
    if time is None or panel.times is None or not len(later):
        return
    gaps = panel.times[later] - panel.times[later - 1]
    step = float(np.median(gaps[gaps <= (1 + GRID_TOLERANCE) * gaps.min()]))
    steps = np.round(gaps / step)
    counts = panel.counts[panel.subject[later]]
    is_often_single = np.average(steps == 1, weights=counts) >= _SINGLE_STEPS
    on_grid = np.abs(gaps / step - steps).max() <= GRID_TOLERANCE and is_often_single
    if not on_grid:
        waves, wave = np.unique(panel.times, return_inverse=True)
        if len(waves) > min(_MOST_WAVES, float(panel.counts @ panel.lengths) / _ROWS_A_WAVE):
            return
        steps = (wave[later] - wave[later - 1]).astype(float)
    if steps.max() > 1 and not any(
        _gives_gap(panel, name, gaps, steps, name == time.name) for name in covariates
    ):
        usable = float(f"{step:.6g}")
        facts = {
            "n": int(counts[steps > 1].sum()),
            "n_moves": int(counts.sum()),
            "on_grid": bool(on_grid),
            "is_uneven": not on_grid,
        }
        warn(
            Message(
                "skipped_waves",
                is_measured=not is_ordered(time),
                step=int(usable) if usable.is_integer() else usable,
                **facts,
            )
        )


def _gives_gap(panel: Panel, name: str, gaps: Floats, steps: Floats, is_time: bool) -> bool:
    column, later = panel.covariates[name], panel.later_rows
    values = column.values[later]
    if column.levels is not None:
        # Categories give the gap if each has one gap of its own, as waves do that everyone attends.
        has_one_gap = len(np.unique(np.column_stack([values, steps]), axis=0)) == len(np.unique(values))
        return has_one_gap and (is_time or bool(column.missing(panel.first_rows).all()))
    # A trait that goes with the gap, such as a facility that skips waves, is the very thing that it distorts.
    if np.array_equal(values, column.values[later - 1]) or np.ptp(values) == 0:
        return False
    return bool(abs(stats.spearmanr(values, gaps).statistic) > _GAP_CORRELATION)
