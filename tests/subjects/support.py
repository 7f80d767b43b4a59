"""Classes and random intercepts written out again, from a fitted estimator's public tables."""

from copy import copy
from functools import cache

import numpy as np
import pandas as pd
from scipy import special, stats

import sklm
from tests.continuous.support import TimedOracle
from tests.oracle import Oracle, linear, log_answers
from tests.panels import ITEMS, ROLES, quietly

# Gauss-Legendre nodes, which share nothing with sklm's own.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(500)
INTERCEPTS, PRIOR = 12 * _NODES, 12 * _WEIGHTS * stats.norm.pdf(12 * _NODES)


class MixedOracle:
    def __init__(self, model):
        self.model, self.k = model, model.n_states
        self.table = Oracle(model).table
        self.chains = [self._chain(c) for c in range(model.classes.n if model.classes else 1)]
        self.intercepts, self.prior = (
            (np.zeros(1), np.ones(1)) if model.loadings_ is None else (INTERCEPTS, PRIOR)
        )

    def _chain(self, number):
        """An oracle of that class's chain and the exits, without items."""
        bare = copy(self.model)
        bare.item_cols, classes = [], bare.classes
        oracle = (TimedOracle if bare.clock else Oracle)(bare)
        oracle.table |= {name.removesuffix(f"|class={number}"): own for name, own in oracle.table.items()}
        if classes and classes.stayers and number == classes.n - 1:
            oracle.table |= {
                name.partition("|")[0]: {"intercept": -np.inf}
                for name in self.table
                if "|" in name and "initial" not in name
            }
        return oracle

    def membership(self, row):
        return special.softmax([linear(self.table, f"class[{c}]", row) for c in range(len(self.chains))])

    def chances(self, item):
        """(levels, states, intercepts), for a binary or an ordinal item."""
        own = self.model.emissions_.filter(regex=rf"^{item}\b").to_numpy().T
        above = own if len(own) == 1 else own[::-1].cumsum(axis=0)[-2::-1]
        above = special.expit(special.logit(above)[:, :, None] + self.model.loadings_[item] * self.intercepts)
        return -np.diff(above, axis=0, prepend=1, append=0)

    def evidence(self, row):
        """(states, intercepts)."""
        model, plain = self.model, copy(self.model)
        loaded = {} if model.loadings_ is None else model.loadings_.to_dict()
        plain.item_cols = [item for item in model.item_cols if item not in loaded]
        found = np.exp(log_answers(plain, pd.DataFrame([row]))).T * np.ones(len(self.prior))
        for item, loading in ((item, own) for item, own in loaded.items() if pd.notna(row[item])):
            if f"{item}[sd]" in model.emissions_:
                mean, sd = (model.emissions_[[f"{item}[{name}]"]].to_numpy() for name in ("mean", "sd"))
                found *= stats.norm.pdf(row[item], mean + loading * self.intercepts, sd)
            else:
                found *= self.chances(item)[int(row[item])]
        return found

    def paths(self, rows, **options):
        """Every path, and its joint probability with the data by (path, class, intercept)."""
        paths, by_class = zip(*(chain.paths(rows, **options) for chain in self.chains), strict=True)
        answers = np.prod(
            [self.evidence(row)[states] for row, states in zip(rows, paths[0].T, strict=True)], axis=0
        )
        return paths[0], (np.transpose(by_class) * self.membership(rows[0]))[:, :, None] * (
            answers * self.prior
        )[:, None]


def simulate(n=500, seed=0, n_waves=5, loading=0.0, stayers=0.0):
    """Two states and four items. x acts on moving up, and z on being a stayer. `later` follows the last state."""
    rng = np.random.default_rng(seed)
    x, z, intercept = rng.normal(size=(3, n))
    stays = rng.random(n) < special.expit(special.logit(stayers) + z)
    states = [rng.random(n) < 0.4]
    for _ in range(n_waves - 1):
        chance = np.where(states[-1], 0.3, special.expit(-1 + 0.8 * x))
        states.append(states[-1] ^ (~stays & (rng.random(n) < chance)))
    by_subject = {"id": np.arange(n), "x": x, "z": z, "intercept": intercept, "stays": stays}
    frame = pd.DataFrame(by_subject | {"later": 2 * states[-1] + rng.normal(size=n)}).loc[
        np.arange(n).repeat(n_waves)
    ]
    frame = frame.assign(t=np.tile(np.arange(n_waves), n), state=np.transpose(states).ravel().astype(int))
    for item in ITEMS:
        logits = 4 * frame["state"] - 2 + loading * frame["intercept"]
        frame[item] = (rng.random(len(frame)) < special.expit(logits)).astype(int)
    return frame.reset_index(drop=True)


def estimator(k=2, **params):
    lists = {"initial_covariates": [], "transition_covariates": ["x"]}
    return sklm.LMEstimator(
        k, **{**ROLES, "item_cols": ITEMS, **lists, "n_init": 1, "random_state": 0} | params
    )


@cache
def movers_and_stayers():
    frame = simulate(900, seed=1, stayers=0.4)
    return frame, quietly(estimator(classes=sklm.Classes(2, ["z"], stayers=True)).fit, frame)


@cache
def with_intercept():
    frame = simulate(900, seed=1, loading=1.5)
    return frame, quietly(estimator(measurement=sklm.Measurement(random_intercept=True)).fit, frame)
