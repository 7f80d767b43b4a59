"""The user's own start, the order of a progressive chain, and a maximum that was found only once."""

from itertools import permutations

import numpy as np
import pytest
from sklearn.base import clone

import sklm
from benchmarks import orders
from sklm.exceptions import DataError, DataWarning, LocalMaximumWarning
from sklm.fitting.orders import best_order
from sklm.fitting.starts import Quantiles
from tests.panels import estimator, quietly, standard


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("items", orders.ITEMS)
def test_default_starts_find_the_order_of_a_progressive_chain(items, seed):
    chain = orders.simulate(items, seed)
    assert chain.fit(random_state=seed).log_likelihood_ >= chain.log_likelihood


def test_the_local_search_for_an_order_equals_trying_all():
    rng, costs = np.random.default_rng(0), np.tril(np.ones((7, 7)), -1)
    every = np.array(list(permutations(range(7))))
    for flows in rng.exponential(size=(5, 7, 7)):
        order = best_order(flows, costs)
        least = (flows[every[:, :, None], every[:, None, :]] * costs).sum(axis=(1, 2)).min()
        assert (flows[np.ix_(order, order)] * costs).sum() == pytest.approx(least)


@pytest.fixture(scope="module")
def chain():
    """One that the deterministic start gets wrong, and its best fit."""
    chain = orders.simulate("one label", 1)
    best = chain.fit(random_state=0)
    assert chain.fit(n_init=1).log_likelihood_ < best.log_likelihood_ - 10
    return chain, best


@pytest.mark.parametrize(
    "spelling",
    [
        lambda model: model,
        lambda model: model.emissions_,
        lambda model: model.emission_table()["estimate"],
        lambda model: {
            **model.emission_table()["estimate"],
            **model.coef_table()["estimate"].drop("initial"),
        },
        lambda model: {(name, state): 0.9 for state, name in model.emissions_.idxmax(axis=1).items()},
    ],
    ids=["model", "emissions", "series", "dict", "some"],
)
def test_init_is_one_more_start(chain, spelling):
    chain, best = chain
    model = chain.fit(n_init=1, init=spelling(best))
    assert model.log_likelihood_ == pytest.approx(best.log_likelihood_, abs=1e-3)
    assert list(model.starts_["kind"]) == ["quantiles", "init"]
    assert model.n_parameters_ == best.n_parameters_


def test_a_maximum_that_one_start_found_is_warned_of(chain):
    chain, best = chain
    groups = np.repeat(np.arange(orders.N_SUBJECTS), orders.N_OCCASIONS)
    model = sklm.LMEstimator(**chain.settings, n_init=2, random_state=0, init=best)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sklm.fitting.job.Job.fresh_starts", lambda job: [("quantiles", Quantiles())] * 2)
        with pytest.warns(LocalMaximumWarning, match="Only one of 3 starts.*n_init=12"):
            model.fit(None, chain.answers, groups=groups)
    assert "1 of 3 starts" in model.summary()
    assert "found_only_once" not in [note.kind for note in best.notes_]


def test_a_model_starts_where_another_ended_whatever_its_covariates_and_units():
    first = estimator(3, transitions="M2").fit(standard(3))
    again = estimator(3, transitions="M2", init=first).fit(standard(3))
    assert again.starts_["n_iter"].iloc[-1] <= 1
    part = standard(3).query("id < 200 and home != 'H1'")
    wider = quietly(
        estimator(3, init=first, initial="multinomial", initial_covariates=["x"], item_cols=list("cba")).fit,
        part,
    )
    assert wider.starts_["log_likelihood"].iloc[-1] == pytest.approx(wider.log_likelihood_, abs=1e-3)


def test_init_survives_clone_even_when_it_is_the_model_itself(tmp_path):
    model = estimator().fit(standard())
    twin = clone(model.set_params(init=model)).fit(standard())
    assert twin.init is model and "init" in list(twin.starts_["kind"])
    assert not [name for name in twin.get_params() if name.startswith("init__")]
    sklm.save(model.fit(standard()), tmp_path / "model.json")
    assert sklm.load(tmp_path / "model.json").init.log_likelihood_ == model.log_likelihood_


def test_the_search_gives_init_to_the_candidates_that_it_fits():
    start = estimator(3).fit(standard(3))
    selector = sklm.BICSelector(estimator(init=start), {"n_states": [2, 3]}, select_covariates=False)
    assert "init" in list(selector.fit(standard(3)).starts_["kind"])
    with pytest.warns(DataWarning, match="No model of the search could use init"):
        selector.set_params(param_grid={"n_states": [1, 2]}).fit(standard(3))


@pytest.mark.parametrize(
    ("init", "words"),
    [
        (estimator, "has not been fitted"),
        (lambda: estimator(3).fit(standard(3)), "has 3 states, and this model has 2"),
        (lambda: estimator(item_types="nominal").fit(standard()), "no item of the same name and type"),
        (lambda: {("0->1", "age"): 0.1}, "init names 'age'"),
        (lambda: {("a", 0): 2}, "init gives 'a' the value 2"),
        (lambda: "random", "init needs values by name"),
    ],
)
def test_a_wrong_init_is_a_clear_error(init, words):
    with pytest.raises(DataError, match=words):
        estimator(init=init()).fit(standard())
