"""Scores, Newton steps and the information matrix against finite differences."""

import numpy as np
import pytest

from sklm.estimator.fitted import fitted_of
from sklm.inference.information import observed_information
from sklm.model import regression_kernels
from tests.panels import ITEM_TYPES, STRUCTURES, at_random_parameters, likelihood_of, noise, structure


def setting(name, kinds, initial="ordinal", exits=False, n_homes=3, moving=0.2, **params):
    rng = np.random.default_rng(len(name) + len(kinds[0]))
    frame = noise(rng, kinds, 20 * n_homes, 4, exits, n_homes, moving)
    model = at_random_parameters(
        frame, kinds, 4, rng, transitions=structure(name, 4), initial=initial, **params
    )
    return likelihood_of(model, frame, 1.0 + frame["id"] % 3)[0], fitted_of(model).fit.params


@pytest.mark.parametrize("kind", ITEM_TYPES)
@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize(
    ("initial", "exits", "monotone"), [("ordinal", True, True), ("multinomial", False, False)]
)
def test_score_equals_finite_differences(name, kind, initial, exits, monotone):
    likelihood, params = setting(name, [kind, kind], initial, exits, monotone=monotone)
    basis = likelihood.model.free_directions(params).toarray().T
    numeric = [
        (likelihood.score(params + 1e-6 * d)[0] - likelihood.score(params - 1e-6 * d)[0]) / 2e-6
        for d in basis
    ]
    np.testing.assert_allclose(basis @ likelihood.score(params)[1], numeric, rtol=1e-6, atol=2e-6)
    assert monotone or len(basis) == likelihood.model.n_parameters


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("initial", ["ordinal", "multinomial"])
def test_newton_step_solves_the_complete_data_system(name, initial):
    likelihood, params = setting(name, ["binary"], initial, exits=True)
    model, chunk, rng = likelihood.model, likelihood.chunks[0], np.random.default_rng(0)
    *_, initial, transition, leaving = chunk.prepared.values()
    for part, design in {
        model.initial: initial,
        model.transitions: transition,
        model.exits: leaving.design,
    }.items():
        own = params[model.slices[part]]
        counts = part.probabilities(own, design) * rng.exponential(size=part.probabilities(own, design).shape)

        def statistics(values, part=part, design=design, counts=counts):
            found = np.zeros(part.n_statistics)
            part.add_derivatives(values, design, part.probabilities(values, design), counts, found, True)
            return found

        steps = 1e-6 * np.eye(part.size)
        information = np.array(
            [(statistics(own - s) - statistics(own + s))[: part.size] / 2e-6 for s in steps]
        )
        gradient, free = statistics(own)[: part.size], ~part.frozen
        np.testing.assert_allclose(
            part.curvature(own, statistics(own)), np.diag(information), rtol=1e-6, atol=1e-7
        )
        information += np.diag(regression_kernels.damping(own, gradient, np.diag(information), part.frozen))
        step = part.newton_step(own, gradient, statistics(own), np.zeros(part.size))
        np.testing.assert_allclose(
            step[free], np.linalg.solve(information[free][:, free], gradient[free]), atol=1e-5
        )
        assert not step[~free].any()


@pytest.mark.parametrize(("name", "moving"), [("M2", 0.0), ("M2", 0.05), ("parallel", 0.05), ("M1", 0.0)])
def test_information_for_many_facilities_equals_one_at_a_time(name, moving):
    likelihood, params = setting(name, ["binary"], exits=True, n_homes=22, moving=moving)
    assert likelihood.model.spec.bulk is not None
    assert any(chunk.moving for chunk in likelihood.chunks) == bool(moving)
    basis = likelihood.model.free_directions(params)
    dense = basis.toarray().T
    numeric = [
        dense @ (likelihood.score(params - 1e-5 * d)[1] - likelihood.score(params + 1e-5 * d)[1]) / 2e-5
        for d in dense
    ]
    np.testing.assert_allclose(observed_information(likelihood, params, basis), numeric, rtol=1e-5, atol=1e-5)
