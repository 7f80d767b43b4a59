"""How often default starts find the order of a progressive chain: python -m benchmarks.orders [N_CHAINS]."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import sklm
from benchmarks.common import print_table, quietly

N_SUBJECTS, N_OCCASIONS = 400, 10
ITEMS = ("one label", "three labels", "yes or no", "measurements")


@dataclass(frozen=True)
class Chain:
    """Simulated answers, the settings of the model that made them, and their log-likelihood under it."""

    answers: pd.DataFrame
    settings: dict[str, Any]
    log_likelihood: float

    def fit(self, **params: Any) -> sklm.LMEstimator:
        model = sklm.LMEstimator(**self.settings, covariance=None, **params)
        return quietly(model.fit, None, self.answers, groups=np.repeat(np.arange(N_SUBJECTS), N_OCCASIONS))


def simulate(items: str, seed: int) -> Chain:
    """4 to 6 states that can only be passed in order, one at a time or with skips. The answers show no order."""
    rng, k = np.random.default_rng([seed, ITEMS.index(items)]), 4 + seed % 3
    mask = (
        np.triu(np.ones((k, k), dtype=bool))
        if seed % 2
        else np.eye(k, dtype=bool) | np.eye(k, k=1, dtype=bool)
    )
    moves = mask * rng.uniform(0.1, 0.35, (k, 1)) * 0.3 ** np.abs(np.arange(k) - np.arange(k)[:, None] - 1.0)
    np.fill_diagonal(moves, 1.0)
    moves /= moves.sum(axis=1, keepdims=True)
    initial = np.eye(k)[0] if seed % 4 < 2 else rng.dirichlet(8 * 0.5 ** np.arange(k))
    states = [_draw(np.tile(initial, (N_SUBJECTS, 1)), rng)]
    for _ in range(N_OCCASIONS - 1):
        states.append(_draw(moves[states[-1]], rng))
    answers, logs, settings = _answers(items, np.column_stack(states).ravel(), k, rng)
    with np.errstate(divide="ignore"):
        logs, forward = logs.reshape(N_SUBJECTS, N_OCCASIONS, k), np.log(initial)
        for t in range(N_OCCASIONS):
            ahead = special.logsumexp(forward[:, :, None] + np.log(moves), axis=1) if t else forward
            forward = ahead + logs[:, t]
    settings |= {"n_states": k, "transitions": mask}
    return Chain(pd.DataFrame(answers).add_prefix("y"), settings, special.logsumexp(forward, axis=1).sum())


def _draw(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def _answers(
    items: str, states: np.ndarray, k: int, rng: np.random.Generator
) -> tuple[Any, np.ndarray, dict]:
    """The answers, their log-probability in each state, and the settings that they need."""
    if items == "measurements":
        means = 2.5 * np.column_stack([rng.permutation(k), rng.permutation(k) / 2])
        answers = rng.normal(means[states])
        logs = stats.norm.logpdf(answers[:, None], means).sum(axis=2)
        return answers, logs, {"item_types": "gaussian", "monotone": False}
    if items == "yes or no":
        usual, n_levels = (rng.permutation(8)[:k, None] >> np.arange(3)).T % 2, 2
    else:
        usual, n_levels = np.array([rng.permutation(k) for _ in range(1 if items == "one label" else 3)]), k
    noise = rng.uniform(0.01, 0.25 if items == "three labels" else 0.1)
    tables = np.where(usual[:, :, None] == np.arange(n_levels), 1 - noise, noise / (n_levels - 1))
    codes = np.column_stack([_draw(table[states], rng) for table in tables])
    logs = sum(np.log(table[:, column].T) for table, column in zip(tables, codes.T, strict=True))
    return np.array(list("abcdef"))[codes], logs, {"item_types": "nominal"}


def _outcome(items: str, seed: int) -> tuple[float, bool]:
    chain = simulate(items, seed)
    model = chain.fit(random_state=seed)
    return model.log_likelihood_ - chain.log_likelihood, any(
        note.kind == "found_only_once" for note in model.notes_
    )


def main(n_chains: int = 20) -> None:
    rows = []
    for items in ITEMS:
        gains, warned = np.array(Parallel(-1)(delayed(_outcome)(items, seed) for seed in range(n_chains))).T
        rows.append([items, f"{(gains >= 0).sum()} of {n_chains}", f"{gains.min():+.1f}", int(warned.sum())])
    print_table(["Items", "Reach the true parameters' likelihood", "Worst", "Found only once"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
