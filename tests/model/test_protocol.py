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
from sklm.model.component import Component
from sklm.model.items import FAMILIES
from sklm.model.space import LatentSpace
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
    protocol = {*dir(Stayers()), *Component.__annotations__}
    on_component = [node for node in attributes if ast.unparse(node.value) in ("component", "c")]
    assert [ast.unparse(node) for node in on_component if node.attr not in protocol] == []


class Stayers(Component):
    """A share of the subjects, whose logit is the parameter, is in a second stratum."""

    role = "initial"

    def __init__(self):
        super().__init__("initial", 2, 1, 2)
        self.is_logit = np.ones(1, dtype=bool)

    def prepare(self, rows):
        return np.zeros(len(rows.subjects), dtype=np.uint32)

    def table(self, params, prepared):
        return Table(np.repeat(special.expit([-params[0], params[0]]), 2)[None, None] / 2, prepared)

    def accumulate(self, params, prepared, table, counts, statistics, second):
        share = special.expit(params[0])
        statistics += counts[0, 0, 2:].sum() - share * counts.sum(), share * (1 - share) * counts.sum()

    def curvature(self, params, statistics):
        return statistics[1:]

    def maximise(self, params, statistics, gradient, precision):
        return params + gradient / statistics[1:]


class MovesInOneStratum(Component):
    role = "transition"

    def __init__(self):
        super().__init__("transition", 2, 1, 2)

    def prepare(self, rows):
        return np.zeros(len(rows.rows), dtype=np.uint32)

    def table(self, params, prepared):
        values = np.eye(4)
        values[:2, :2] = special.expit(params[0] * np.array([[-1, 1], [1, -1]]))
        return Table(values[None], prepared)

    def accumulate(self, params, prepared, table, counts, statistics, second):
        chance, n = special.expit(params[0]), counts[0, :2].sum()
        statistics += counts[0, 0, 1] + counts[0, 1, 0] - chance * n, chance * (1 - chance) * n

    curvature, maximise = Stayers.curvature, Stayers.maximise


class MoverStayer(Model):
    def build(self):
        super().build()
        self.initial, self.transitions = Stayers(), MovesInOneStratum()
        return LatentSpace(2, 2), [*self.families, self.initial, self.transitions]


def test_new_components_over_a_wider_space_are_fitted_with_errors():
    frame = simulate(250, 2, most_visits=5, seed=1)
    stays = frame["id"] % 3 == 0
    frame.loc[stays, ITEMS] = frame[stays].groupby("id")[ITEMS].transform("first")
    plain = estimator(initial_covariates=[], transition_covariates=[]).fit(frame)
    model, panel = MoverStayer(fitted_of(plain).fit.spec), likelihood_of(plain, frame)[1]
    with Workers(panel, 1) as workers:
        (fit,) = fit_models(workers, [Job(model, 4, 1e-13, 500, 0)])
        covariance = assess(workers, fit, "observed").covariance.factor
    subjects = [own[ITEMS].to_numpy()[:, :, None] for _, own in frame.groupby("id")]

    def log_likelihood(params):
        chances, (stayers, move), total = params[:8].reshape(4, 2), special.expit(params[8:]), 0.0
        for answers in subjects:
            paths = np.array(list(product(range(2), repeat=len(answers))))
            evidence = (
                np.where(answers, chances, 1 - chances).prod(axis=1)[range(len(answers)), paths].prod(axis=1)
            )
            moved = np.diff(paths) != 0
            chain = (1 - stayers) * np.where(moved, move, 1 - move).prod(axis=1) + stayers * ~moved.any(
                axis=1
            )
            total += np.log(evidence @ chain / 2)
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
