"""Panels in continuous time, and the model written out again with SciPy's matrix exponential."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import expm

import sklm
from tests.oracle import Oracle, linear, log_answers
from tests.panels import ITEMS, ROLES, at_random_parameters, noise

# Yearly rates of `simulate`, at x = 0 in an average home: to improve, to worsen, and to die in each state.
IMPROVE, WORSEN, DIE = 0.4, 0.6, np.array([0.05, 0.2, 0.5])
SLOPES = {"improve": -0.3, "worsen": 0.4, "exit": 0.5}


def simulate(n=400, seed=0, n_homes=4, home_sd=0.3, years=4.0):
    """Three states, jump by jump, with visits at irregular times in years. `end` is on every row."""
    rng, rows = np.random.default_rng(seed), []
    homes = rng.normal(0, home_sd, (n_homes, 3))
    for subject in range(n):
        home, x, state, now = subject % n_homes, rng.normal(), rng.choice(3, p=[0.5, 0.3, 0.2]), rng.random()
        factors, due, end, own = np.exp(homes[home] + x * np.array(list(SLOPES.values()))), now, years, []
        while True:
            rates = factors * [IMPROVE * (state > 0), WORSEN * (state < 2), DIE[state]]
            now += rng.exponential(1 / rates.sum())
            while due < min(now, years):
                own.append([subject, due, f"H{home}", x, state, 0])
                due += rng.uniform(0.1, 0.8)
            event = rng.choice(3, p=rates / rates.sum())
            if now > years or event == 2:
                end, own[-1][-1] = min(now, years), int(now <= years)
                break
            state += 2 * event - 1
        rows += [[*row, end] for row in own]
    frame = pd.DataFrame(rows, columns=["id", "t", "home", "x", "state", "died", "end"])
    for j, item in enumerate(ITEMS):
        frame[item] = (rng.random(len(frame)) < np.where(frame["state"] > j % 2, 0.9, 0.1)).astype(int)
    return frame


def estimator(k=3, unit=1, end_col="end", **params):
    settings = {
        **ROLES,
        "item_cols": ITEMS,
        "transitions": "M2",
        "exit_col": "died",
        "initial_covariates": [],
        "transition_covariates": ["x"],
        "clock": sklm.ContinuousTime(unit, end_col),
        "n_init": 1,
        "random_state": 0,
    }
    return sklm.LMEstimator(k, **settings | params)


def timed_noise(rng, kinds, n_subjects, exits, longest):
    """`noise` with gaps from a day to `longest` years, in days. Some records end on their last visit."""
    frame = noise(rng, kinds, n_subjects, 4, exits).drop(columns="gap")
    gaps = pd.Series(np.exp(rng.uniform(0, np.log(365.25 * longest), len(frame))))
    frame["t"] = gaps[frame.sort_values("t").index].groupby(frame["id"]).cumsum()
    if exits:
        after = np.where(rng.random(n_subjects) < 0.3, 0, gaps[:n_subjects])
        frame["end"] = (frame.groupby("id")["t"].max() + after)[frame["id"]].to_numpy()
    return frame


def at_random_rates(frame, kinds, k, rng, **params):
    clock = sklm.ContinuousTime(365.25, "end" if "end" in frame else None)
    return at_random_parameters(
        frame, kinds, k, rng, clock=clock, transition_covariates=["x", "home", "sex"], **params
    )


class TimedOracle(Oracle):
    def rates(self, row):
        """(from, to and then each exit), with minus the total on the diagonal."""
        structure, exits = self.model.transitions, self.model.average_exit_
        reasons, is_shared = [] if exits is None else list(exits), str(structure) in ("M2", "parallel")
        rates = np.zeros((self.k, self.k + len(reasons)))
        for c, d in product(range(self.k), repeat=2):
            allowed = (
                structure == "full" or abs(c - d) == 1 if isinstance(structure, str) else structure[c][d]
            )
            if c != d and allowed:
                shared = self.eta("improve" if d < c else "worsen", row) if is_shared else 0
                rates[c, d] = np.exp(linear(self.table, f"{c}->{d}", row) + shared)
        for c, (r, name) in product(range(self.k), enumerate(reasons)):
            own = self.eta(name, row) + self.table[name][f"intercept[{c}]"] if is_shared else None
            rates[c, self.k + r] = np.exp(own if is_shared else linear(self.table, f"{c}->{name}", row))
        return rates - np.eye(*rates.shape) * rates.sum(axis=1, keepdims=True)

    def chances(self, row, span):
        """(from, to and then each exit), over a span in the clock's unit."""
        rates = self.rates(row)
        return expm(np.vstack([rates, np.zeros((rates.shape[1] - self.k, rates.shape[1]))]) * span)[: self.k]

    def between(self, row, time):
        return self.chances(row, (time - row["t"]) / self.model.clock.unit)[:, : self.k]

    def paths(self, rows, has_end=True):
        paths = np.array(list(product(range(self.k), repeat=len(rows))))
        joint, evidence = (
            self.initial(rows[0])[paths[:, 0]],
            np.exp(log_answers(self.model, pd.DataFrame(rows))),
        )
        for t, row in enumerate(rows):
            joint = joint * evidence[t, paths[:, t]]
            if t:
                joint = joint * self.between(rows[t - 1], row["t"])[paths[:, t - 1], paths[:, t]]
        if has_end and self.model.exit_col is not None:
            last, reasons = rows[-1], self.model.exit_reasons_
            reason = last[self.model.exit_col]
            ending = (
                self.rates(last)[:, self.k + reasons.index(reason)] if reason in reasons else np.ones(self.k)
            )
            joint = joint * (self.between(last, last["end"]) @ ending)[paths[:, -1]]
        return paths, joint
