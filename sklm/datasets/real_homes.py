"""Simulated nursing homes as they really run: in continuous time, with deaths, and with habits of assessing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import expit, logit
from sklearn.utils import Bunch

from sklm._typing import Bools, Floats, Ints, Labels
from sklm.datasets.nursing_homes import AGE_SLOPE, EMISSIONS, ITEMS, SHIFTS, home_names
from sklm.estimator.settings import check_choice, check_count, seed_from
from sklm.messages import Message, Setting

HABITS = ("plain", "schedule", "harsh", "noisy", "drift", "copying", "triggered", "sicker")
_ON_REQUEST = ("selective",)

_YEAR, _STUDY_YEARS, _ENTRY_YEARS = 365.25, 3.0, 2.5
_N_STATES = len(EMISSIONS)
_DEAD = _N_STATES
_ITEM_LOGITS = logit(EMISSIONS.clip(0.03, 0.97))
_MEAN_AGE, _AGE_SD, _INITIAL_INTERCEPT = 81.0, 8.0, -1.2
# Improvements, worsenings and deaths a year, and how the last rises with the state and with a year of age.
_RATES = np.array([0.25, 0.70, 0.08])
_DEATH_BY_STATE, _DEATH_BY_AGE = 1.45, 0.03
_INTERVAL, _LONG_INTERVAL, _INTERVAL_SD = 91.0, 182.0, 10.0
_HARSHER, _HARSHER_A_YEAR, _SICKER = 1.0, 0.6, 1.2
_HARSHER_ON_SOME = 1.5 * np.char.startswith(ITEMS, "ADL")
_WRONG_ANSWERS, _COPIED_FORMS, _NOTICED_WORSENINGS, _DAYS_TO_NOTICE = 0.08, 0.4, 0.7, 7.0

_DESCRIPTION = """\
Simulated data: no row is a real resident. Health moves between the seven states of Bartolucci, Lupparelli and
Montanari (2009) in continuous time, residents die, and each home has its own rates and its own habit of assessing.

patient, day, home    who, when (in days from the study's start) and where
age, gap              age at entry, and days since the previous assessment
CC1-3, ADL1-4, SC1-2  1 for a problem with cognition, daily living or the skin
died, end_day         1 on the last row of one who died; the day of death, or of the study's end
"""


def make_real_homes(
    n_patients: int = 12_800,
    n_homes: int = 64,
    habits: str | Sequence[str] = HABITS,
    care_sd: float = 0.25,
    random_state: Any = None,
) -> Bunch:
    """Simulate homes that break the model's assumptions, with the truth that a ranking should find.

    Residents enter during the first 2.5 of 3 years, and are assessed then and about every 91 days.

    Parameters
    ----------
    n_patients : int, default=12800
        In all homes together.
    n_homes : int, default=64
        They are of one size.
    habits : str or list of str, default=the first eight
        The homes take these in turn. None changes the care.

        - "plain": nothing unusual
        - "schedule": assesses every 182 days
        - "harsh": adds 1 to every item's logit
        - "noisy": gets 8% of the answers wrong
        - "drift": adds 0.6 to every item's logit for each year of the study
        - "copying": repeats the previous answers 40% of the time
        - "triggered": assesses a week after 70% of worsenings, and restarts the schedule from there
        - "sicker": adds 1.2 to the logits of the first state
        - "selective": adds 1.5 to the logits of the four items of daily living
    care_sd : float, default=0.25
        The standard deviation of the logs of each home's factors on its rates of improvement, worsening and
        death. With 0, all homes give the same care.
    random_state : int, Generator, RandomState or None
        As in scikit-learn.

    Returns
    -------
    Bunch
        `frame` is the whole table. `X` (age, gap, home), `y`, `groups` and `time` are its parts, and `item_cols`
        names the items. `states` are the true states. `truth` has each home's `habit`, its three yearly rates,
        and the shares `better` and `worse` (or dead) and their difference `net`, a year after an intake aged 81.

    Examples
    --------
    >>> import sklm
    >>> homes = sklm.datasets.make_real_homes(800, 8, random_state=0)
    >>> homes.truth[["habit", "net"]].head(3).round(2)
             habit   net
    home
    H01      plain -0.57
    H02   schedule -0.43
    H03      harsh -0.33
    """
    check_count("n_homes", n_homes, 1)
    check_count("n_patients", n_patients, n_homes)
    habits = [habits] if isinstance(habits, str) else list(habits)
    for habit in habits or [""]:
        check_choice("habits", habit, (*HABITS, *_ON_REQUEST))
    if not care_sd >= 0:
        raise ValueError(
            Message("invalid_setting", setting=Setting("care_sd"), wanted="0 or more", given=repr(care_sd))
        )
    rng = np.random.default_rng(seed_from(random_state))
    rates = _RATES * rng.lognormal(0, care_sd, (n_homes, len(_RATES)))
    home_habits, names = np.resize(habits, n_homes), home_names(n_homes)
    home = np.arange(n_patients) * n_homes // n_patients
    age = rng.normal(_MEAN_AGE, _AGE_SD, n_patients).round()

    patient, day, states, end = _live(rates[home], age, home_habits[home], rng)
    is_first = np.diff(patient, prepend=-1) > 0
    is_last = np.append(is_first[1:], True)
    columns = {
        "patient": patient + 1,
        "day": day,
        "home": pd.Categorical.from_codes(home[patient], names),
        "age": age[patient],
        "gap": np.where(is_first, np.nan, np.diff(day, prepend=0)),
        **dict(zip(ITEMS, _answers(states, day, is_first, home_habits[home][patient], rng).T, strict=True)),
        "died": (is_last & (end < _STUDY_YEARS * _YEAR)[patient]).astype(np.int8),
        "end_day": np.ceil(end).astype(np.int64)[patient],
    }
    frame = pd.DataFrame(columns)
    truth = pd.DataFrame(map(_outcomes, rates), pd.Index(names, name="home"))
    truth = truth.assign(habit=home_habits, **dict(zip(("improve", "worsen", "die"), rates.T, strict=True)))
    parts = {
        "X": frame[["age", "gap", "home"]],
        "y": frame[ITEMS],
        "groups": frame["patient"],
        "time": frame["day"],
    }
    return Bunch(frame=frame, **parts, item_cols=list(ITEMS), states=states, truth=truth, DESCR=_DESCRIPTION)


def _chances_above(age: Floats, shift: Floats) -> Floats:
    """(residents, states - 1): of starting in a worse state than each."""
    return np.asarray(expit((_INITIAL_INTERCEPT + AGE_SLOPE * age + shift)[:, None] + SHIFTS))


def _intensities(rates: Floats, state: Ints, age: Floats) -> Floats:
    """(residents, 3): the yearly rates of improving, worsening and dying in these states."""
    mortality = _DEATH_BY_STATE**state * np.exp(_DEATH_BY_AGE * (age - _MEAN_AGE))
    return np.asarray(rates * np.column_stack([state > 0, state < _N_STATES - 1, mortality]))


def _live(
    rates: Floats, age: Floats, habit: Floats, rng: np.random.Generator
) -> tuple[Ints, Ints, Ints, Floats]:
    """The resident, day and state of each assessment, and when each resident's time ends.

    In each round, everyone who is still there gets to their next change or their next assessment.
    """
    n, closing = len(age), _STUDY_YEARS * _YEAR
    state = (rng.random((n, 1)) < _chances_above(age, _SICKER * (habit == "sicker"))).sum(axis=1)
    now = rng.integers(0, int(_ENTRY_YEARS * _YEAR), n).astype(np.float64)
    due, end, visits = now.copy(), np.full(n, closing), []
    interval, there = np.where(habit == "schedule", _LONG_INTERVAL, _INTERVAL), np.arange(n)
    while len(there):
        bounds = _intensities(rates[there], state[there], age[there]).cumsum(axis=1)
        change = now[there] + _YEAR * rng.exponential(1 / bounds[:, -1])
        is_seen = due[there] <= change
        event = (rng.random((len(there), 1)) * bounds[:, -1:] > bounds).sum(axis=1)
        now[there] = np.minimum(change, due[there])
        is_open = now[there] < closing
        seen = there[is_seen & is_open]
        visits.append(np.column_stack([seen, now[seen].astype(np.int64), state[seen]]))
        due[seen] += np.maximum(rng.normal(interval[seen], _INTERVAL_SD).round(), 1)
        improved, worsened, died = (there[~is_seen & is_open & (event == kind)] for kind in range(3))
        state[improved] -= 1
        state[worsened] += 1
        state[died], end[died] = _DEAD, now[died]
        noticed = worsened[
            (habit[worsened] == "triggered") & (rng.random(len(worsened)) < _NOTICED_WORSENINGS)
        ]
        due[noticed] = np.minimum(due[noticed], np.ceil(now[noticed]) + _DAYS_TO_NOTICE)
        there = there[is_open & (state[there] != _DEAD)]
    rows = np.vstack(visits)
    patient, day, states = rows[np.argsort(rows[:, 0], kind="stable")].T
    return patient, day, states, end


def _answers(states: Ints, day: Ints, is_first: Bools, habit: Labels, rng: np.random.Generator) -> Ints:
    severity = _HARSHER * (habit == "harsh") + _HARSHER_A_YEAR * day / _YEAR * (habit == "drift")
    logits = _ITEM_LOGITS[states] + severity[:, None]
    logits[habit == "selective"] += _HARSHER_ON_SOME
    answers = rng.random(logits.shape) < expit(logits)
    answers ^= (habit == "noisy")[:, None] & (rng.random(answers.shape) < _WRONG_ANSWERS)
    is_copy = (habit == "copying") & ~is_first & (rng.random(len(states)) < _COPIED_FORMS)
    return np.asarray(
        answers[np.maximum.accumulate(np.where(is_copy, 0, np.arange(len(states))))], dtype=np.int8
    )


def _outcomes(rates: Floats) -> dict[str, float]:
    """A year after the common intake, by the matrix exponential."""
    states, age = np.arange(_N_STATES), np.full(_N_STATES, _MEAN_AGE)
    improve, worsen, die = _intensities(rates, states, age).T
    generator = np.diag(np.append(improve[1:], 0), -1) + np.diag(worsen, 1)
    generator[states, _DEAD] += die
    generator -= np.diag(generator.sum(axis=1))
    intake = -np.diff(_chances_above(age[:1], np.zeros(1))[0], prepend=1, append=0)
    joint = intake[:, None] * linalg.expm(generator)[:_DEAD]
    better, worse = float(np.tril(joint, -1).sum()), float(np.triu(joint, 1).sum())
    return {"better": better, "worse": worse, "net": better - worse}
