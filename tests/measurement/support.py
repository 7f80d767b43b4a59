"""The measurement models written out again with SciPy's distributions, and panels that have habits."""

import numpy as np
import pandas as pd
from scipy import special, stats

import sklm
from sklm.estimator.fitted import fitted_of
from tests.oracle import Oracle, linear
from tests.panels import ROLES, at_random_parameters, noise, with_parameters

SCALES = ["a", "b", "c", "d", "e", "f"]


def random_model(seed, kinds, k, **options):
    """Noise with waves and raters, and a model of it at random parameters."""
    rng = np.random.default_rng(seed)
    frame = noise(rng, kinds, 60, 4).sort_values(["id", "t"], ignore_index=True)
    frame = frame.assign(wave=frame["t"] % 2, rater=rng.choice(list("pqrs"), len(frame)))
    model = at_random_parameters(frame, kinds, k, rng, measurement=sklm.Measurement(**options))
    fit = fitted_of(model).fit
    values = fit.params.copy()
    if (slopes := fit.model.answers.slopes) is not None:
        values[fit.model.slices[slopes]] *= ~slopes.frozen
    for own in fit.model.shrunk:
        size = len(own.positions)
        values[own.positions] = (
            rng.normal(0, 0.7, size) if own.name in ("severity", "drift") else rng.uniform(0.05, 0.4, size)
        )
    return frame, with_parameters(model, values)


class MeasuredOracle(Oracle):
    """From the public tables, the training `frame`, and the habits by their saved names."""

    def __init__(self, model, frame):
        super().__init__(model)
        self.options, self.items = model.measurement, model.item_cols
        self.filled = frame[frame[self.items].notna().any(axis=1)]
        fit = fitted_of(model).fit
        self.habits = {
            key[1::2]: value
            for key, value in zip(fit.model.keys, fit.params, strict=True)
            if key[0] == "assessor"
        }
        numbers = self.filled[["x"]].mean().to_dict()
        self.average = numbers | {name: self.filled[name].mode()[0] for name in ("home", "sex")}

    def habit(self, name, row):
        return self.habits.get((name, row.get(self.options.assessors)), 0.0) + self.habits.get(
            (name, None), 0.0
        )

    def severity(self, row):
        if not self.habits:
            return 0.0
        own = self.filled[self.filled[self.options.assessors] == row[self.options.assessors]]
        return self.habit("severity", row) + self.habit("drift", row) * (row["t"] - own["t"].mean()) / np.ptp(
            self.filled["t"]
        )

    def slope(self, name, row, state):
        block = f"item[{name}, {state}]" if self.options.slopes == "by_state" else f"item[{name}]"
        return linear(self.table, block, row) - linear(self.table, block, self.average)

    def value(self, label, row, state):
        emissions, by = self.model.emissions_, self.options.by_column
        return emissions[label if label in emissions else f"{label}|{by}={row[by]}"][state]

    def chance(self, item, row, state):
        kind, y, severity = self.model.item_types[item], row[item], self.severity(row)
        if kind in ("poisson", "negative_binomial"):
            mean = self.value(item if kind == "poisson" else f"{item}[mean]", row, state)
            mean *= np.exp(self.slope(item, row, state) + severity / 2)
            if kind == "poisson":
                return stats.poisson.pmf(y, mean)
            size = 1 / self.value(f"{item}[dispersion]", row, state)
            return stats.nbinom.pmf(y, size, size / (size + mean))
        levels = sorted(self.filled[item].dropna().unique().astype(int))
        if kind == "binary":
            chances = np.array([1 - self.value(item, row, state), self.value(item, row, state)])
        else:
            chances = np.array([self.value(f"{item}[{level}]", row, state) for level in levels])
        if kind == "nominal":
            return special.softmax(
                np.log(chances) + [self.slope(f"{item}={level}", row, state) for level in levels]
            )[levels.index(y)]
        above = special.expit(
            special.logit(1 - chances.cumsum()[:-1]) + self.slope(item, row, state) + severity
        )
        return -np.diff([1, *above, 0])[levels.index(y)] * (1 - self.habit("noise", row)) + self.habit(
            "noise", row
        ) / len(levels)

    def density(self, items, row, state):
        means = [
            self.value(f"{item}[mean]", row, state)
            + self.slope(item, row, state)
            + self.severity(row) * self.filled[item].std(ddof=0) / 2
            for item in items
        ]
        deviations, matrix = (
            np.array([self.value(f"{item}[sd]", row, state) for item in items]),
            np.eye(len(items)),
        )
        for i, j in (
            zip(*np.triu_indices(len(items), 1), strict=True) if self.options.covariance != "diag" else ()
        ):
            matrix[i, j] = matrix[j, i] = self.value(f"{items[i]}[corr {items[j]}]", row, state)
        return stats.multivariate_normal.pdf(
            [row[item] for item in items], means, matrix * np.outer(deviations, deviations)
        )

    def log_evidence(self, row):
        given = [item for item in self.items if pd.notna(row[item])]
        normal, chances = (
            [item for item in given if self.model.item_types[item] == "gaussian"],
            np.ones(self.k),
        )
        for state in range(self.k):
            chances[state] = np.prod([self.chance(item, row, state) for item in given if item not in normal])
            chances[state] *= self.density(normal, row, state) if normal else 1
        earlier = self.filled[(self.filled["id"] == row["id"]) & (self.filled["t"] < row["t"])]
        if given and len(earlier) and earlier.iloc[-1][given].notna().all():
            is_same = all(earlier.iloc[-1][item] == row[item] for item in given)
            chances = (1 - self.habit("copying", row)) * chances + self.habit("copying", row) * is_same
        return np.log(chances)


def rated(n=600, seed=0, n_homes=6, n_raters=6, crossed=True):
    """Three states and six four-point scales, over four waves. Rater R0 is harsh, R1 noisy, and R2 copies."""
    rng, rows = np.random.default_rng(seed), []
    worsens = special.expit(-1.2 + rng.normal(0, 0.3, n_homes))
    for subject in range(n):
        home, state, answers = subject % n_homes, rng.integers(3), None
        for t in range(4):
            rater = rng.integers(n_raters) if crossed else home
            state = min(state + (t > 0 and rng.random() < worsens[home]), 2) - (
                state > 0 and t > 0 and rng.random() < 0.1
            )
            if answers is None or rater != 2 or rng.random() > 0.4:
                latent = (
                    np.where(state > np.arange(6) % 2, 2.0, -2.0) + 1.2 * (rater == 0) + rng.logistic(size=6)
                )
                answers = np.digitize(latent, [-1.5, 0, 1.5])
                answers = np.where((rater == 1) & (rng.random(6) < 0.3), rng.integers(4, size=6), answers)
            rows.append([subject, t, f"H{home}", f"R{rater}", *answers])
    return pd.DataFrame(rows, columns=["id", "t", "home", "rater", *SCALES])


def rated_estimator(k=3, assessors="rater", **params):
    settings = {
        **ROLES, "item_cols": SCALES, "item_types": "ordinal", "transitions": "M2", "initial_covariates": [],
        "transition_covariates": ["home"], "measurement": sklm.Measurement(assessors=assessors), "n_init": 1,
    }  # fmt: skip
    return sklm.LMEstimator(k, random_state=0, **settings | params)
