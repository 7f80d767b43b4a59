"""`fitting` and `inference` know a component only by its protocol, so they can fit one that they have never seen."""

import ast
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special

import sklm
from sklm.estimator.fitted import fitted_of
from sklm.fitting.fit import fit_models
from sklm.fitting.job import Job
from sklm.fitting.workers import Workers
from sklm.inference.uncertainty import assess
from sklm.model import decoding
from sklm.model.assembly import Model
from sklm.model.classes import Chain
from sklm.model.component import Component
from sklm.model.items import FAMILIES
from sklm.model.tables import Table
from tests.panels import ITEMS, estimator, likelihood_of, simulate

PACKAGE = Path(sklm.__file__).parent
FILES = [path for layer in ("fitting", "inference") for path in sorted((PACKAGE / layer).glob("*.py"))]


def subclasses(kind):
    return {kind}.union(*map(subclasses, kind.__subclasses__()))


KINDS = {kind for kind in subclasses(Component) - {Component} if kind.__module__.startswith("sklm.")}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_no_kind_of_component_is_imported_or_picked_out(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    homes = {kind.__module__ for kind in KINDS} | {"sklm.model.items"}
    assert [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module in homes] == []
    assert [node.value for node in nodes if isinstance(node, ast.Constant) and node.value in FAMILIES] == []
    by_kind = {"families", "initial", "transitions", "exits", "by_item", "columns_of"}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    on_model = [
        node for node in attributes if ast.unparse(node.value).rpartition(".")[2] in ("model", "free", "held")
    ]
    assert [ast.unparse(node) for node in on_model if node.attr in by_kind] == []
    protocol = {*dir(Component("", 1)), *Component.__annotations__}
    on_component = [node for node in attributes if ast.unparse(node.value) in ("component", "c")]
    assert [ast.unparse(node) for node in on_component if node.attr not in protocol] == []


class OneLogit(Component):
    """Its table is a row or a matrix of two states, and the chance of the cells in `marked` has the logit."""

    def __init__(self, name="initial", marked=((0, 1),)):
        super().__init__(name, 2, 1, 2)
        self.role, self.marked, self.is_logit = name, np.array([marked], dtype=bool), np.ones(1, dtype=bool)

    def prepare(self, rows):
        return np.zeros(len(rows.subjects if self.role == "initial" else rows.rows), dtype=np.uint32)

    def table(self, params, prepared):
        return Table(special.expit(np.where(self.marked, params[0], -params[0])), prepared)

    def accumulate(self, params, prepared, table, counts, statistics, second):
        chance = special.expit(params[0])
        statistics += counts[self.marked].sum() - chance * counts.sum(), chance * (1 - chance) * counts.sum()

    def curvature(self, params, statistics):
        return statistics[1:]

    def maximise(self, params, statistics, gradient, precision):
        return params + gradient / statistics[1:]


class Symmetric(Model):
    def build(self):
        super().build()
        self.chains = [Chain(OneLogit(), OneLogit("transition", ((0, 1), (1, 0))))]
        return [*self.families, self.initial, self.transitions]


def test_new_components_are_fitted_with_errors():
    frame = simulate(250, 2, most_visits=5, seed=1)
    plain = estimator(initial_covariates=[], transition_covariates=[]).fit(frame)
    model, panel = Symmetric(fitted_of(plain).fit.spec), likelihood_of(plain, frame)[1]
    with Workers(panel, 1) as workers:
        (fit,) = fit_models(workers, [Job(model, 4, 1e-13, 500, 0)])
        covariance = assess(workers, fit, "observed").covariance.factor
    subjects = [own[ITEMS].to_numpy()[:, :, None] for _, own in frame.groupby("id")]

    def log_likelihood(params):
        chances, (first, move), total = params[:8].reshape(4, 2), special.expit(params[8:]), 0.0
        for answers in subjects:
            paths = np.array(list(product(range(2), repeat=len(answers))))
            evidence = (
                np.where(answers, chances, 1 - chances).prod(axis=1)[range(len(answers)), paths].prod(axis=1)
            )
            moved = np.diff(paths) != 0
            chain = np.where(paths[:, 0], first, 1 - first) * np.where(moved, move, 1 - move).prod(axis=1)
            total += np.log(evidence @ chain)
        return total

    assert fit.run.converged and model.n_parameters == 10
    assert fit.run.log_likelihood == pytest.approx(log_likelihood(fit.params), abs=1e-8)
    assert np.abs(optimize.approx_fprime(fit.params, log_likelihood)).max() < 1e-2
    step = 1e-3 * np.eye(10)[8]
    bend = (
        2 * log_likelihood(fit.params) - log_likelihood(fit.params + step) - log_likelihood(fit.params - step)
    ) / 1e-6
    assert np.linalg.inv(covariance @ covariance.T)[8, 8] == pytest.approx(bend, rel=1e-3)
    assert decoding.smoothed(model, fit.params, panel).shape == (len(frame), 2)
