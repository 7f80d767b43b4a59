"""The model written out again, slowly, from a fitted estimator's public tables alone."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special, stats


def linear(table, block, row):
    """A block's slopes times one row's covariates, with its plain intercept if it has one."""
    total = 0.0
    for term, value in table.get(block, {}).items():
        name, _, level = term.removesuffix("]").partition("[")
        if term == "intercept":
            total += value
        elif name in row:
            total += value * (str(row[name]) == level if level else row[name])
    return total


class Oracle:
    def __init__(self, model):
        self.model, self.k = model, model.n_states
        estimates = model.coef_table()["estimate"]
        self.table = {block: own.droplevel(0).to_dict() for block, own in estimates.groupby(level=0)}

    def eta(self, block, row):
        effects = self.model.random_effects_
        own = 0.0 if effects is None else effects[block].get(row[effects.index.name], 0.0)
        return linear(self.table, block, row) + own

    def initial(self, row):
        if self.k == 1:
            return np.ones(1)
        if self.model.initial == "multinomial" and self.k > 2:
            return special.softmax([0] + [self.eta(f"initial[{c}]", row) for c in range(1, self.k)])
        shifts = [0] + [self.table["initial"][f"shift[{c}]"] for c in range(2, self.k)]
        return -np.diff([1, *special.expit(self.eta("initial", row) + np.array(shifts)), 0])

    def transition(self, row):
        structure, logits = self.model.transitions, np.where(np.eye(self.k), 0.0, -np.inf)
        for c, d in product(range(self.k), repeat=2):
            allowed = (
                structure == "full" or abs(c - d) == 1 if isinstance(structure, str) else structure[c][d]
            )
            if c != d and allowed:
                shared = isinstance(structure, str) and structure in ("M2", "parallel")
                logits[c, d] = linear(self.table, f"{c}->{d}", row)
                logits[c, d] += self.eta("improve" if d < c else "worsen", row) if shared else 0
        return special.softmax(logits, axis=1)

    def leaving(self, row):
        """(states, 1 + reasons), with staying first."""
        blocks = list(self.model.average_exit_.columns)
        logits = [
            [self.eta(b, row) + self.table[b][f"intercept[{c}]"] for b in blocks] for c in range(self.k)
        ]
        return special.softmax(np.column_stack([np.zeros(self.k), logits]), axis=1)

    def log_evidence(self, row):
        total = log_answers(self.model, pd.DataFrame([row]))[0]
        if self.model.exit_col is not None:
            reasons, outcome = self.model.exit_reasons_, row[self.model.exit_col]
            total = total + np.log(
                self.leaving(row)[:, reasons.index(outcome) + 1 if outcome in reasons else 0]
            )
        return total

    def paths(self, rows):
        """Every path of states for one subject's rows, and its joint probability with the data."""
        paths = np.array(list(product(range(self.k), repeat=len(rows))))
        joint = self.initial(rows[0])[paths[:, 0]]
        for t, row in enumerate(rows):
            joint = joint * np.exp(self.log_evidence(row))[paths[:, t]]
            if t:
                joint = joint * self.transition(row)[paths[:, t - 1], paths[:, t]]
        return paths, joint


def log_answers(model, frame):
    """log p(answers | state), (rows, states)."""
    emissions, total = model.emissions_, np.zeros((len(frame), model.n_states))
    for item in model.item_cols:
        kind = model.item_types if isinstance(model.item_types, str) else model.item_types.get(item, "binary")
        answered = frame[item].notna().to_numpy()
        answers = frame[item].to_numpy()[answered]
        if kind in ("ordinal", "nominal"):
            names = [f"{item}[{a if isinstance(a, str) else int(a)}]" for a in answers]
            total[answered] += np.log(emissions[names].to_numpy().T)
            continue
        values = answers.astype(float)[:, None]
        if kind == "gaussian":
            total[answered] += stats.norm.logpdf(values, emissions[f"{item}[mean]"], emissions[f"{item}[sd]"])
        elif kind == "negative_binomial":
            mean, size = emissions[f"{item}[mean]"], 1 / emissions[f"{item}[dispersion]"]
            # SciPy loses its digits at the Poisson limit.
            spread = stats.nbinom.logpmf(values, size, size / (size + mean))
            total[answered] += np.where(size > 1e9, stats.poisson.logpmf(values, mean), spread)
        else:
            total[answered] += (stats.bernoulli if kind == "binary" else stats.poisson).logpmf(
                values, emissions[item]
            )
    return total


def forward_log_likelihood(model, frame, weights=None):
    """The log-likelihood by a forward pass on logarithms, for panels with too many paths to list."""
    frame = frame.assign(weight=1.0 if weights is None else weights).sort_values(
        [model.group_col, model.time_col]
    )
    evidence = log_answers(model, frame)
    occasion = frame.groupby(model.group_col).cumcount().to_numpy()
    with np.errstate(divide="ignore"):
        forward = np.log(model.initial_probabilities(frame)) + evidence
        moves = np.log(model.transition_matrices(frame))
    for t in range(1, occasion.max() + 1):
        rows = np.flatnonzero(occasion == t)
        forward[rows] = special.logsumexp(forward[rows - 1, :, None] + moves[rows], axis=1) + evidence[rows]
    last = np.append(occasion[1:] == 0, True)
    return frame["weight"].to_numpy()[last] @ special.logsumexp(forward[last], axis=1)
