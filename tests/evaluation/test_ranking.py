"""`rank_facilities`, against following each subject through each facility by hand."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import sklm
from sklm.estimator.attributes import install
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, DataWarning, IdentificationWarning
from sklm.inference.levels import selection
from sklm.ranking import differences
from tests.oracle import Oracle
from tests.panels import (
    ITEMS,
    STRUCTURES,
    at_random_parameters,
    estimator,
    noise,
    quietly,
    simulate,
    structure,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklm.exceptions.InfiniteEffectWarning")


def by_hand(model, frame, homes, horizon, bad, **held):
    """(subjects, facilities, better and worse), and each subject's own facility."""
    oracle, first = Oracle(model), frame.sort_values("t").drop_duplicates("id")
    fates = np.zeros((len(first), len(homes), 2))
    for i, (row, start) in enumerate(zip(first.to_dict("records"), model.transform(first), strict=True)):
        for j, (home, traits) in enumerate(homes.items()):
            there, joint = row | held | traits | {"home": home}, np.diag(start)
            for _ in range(horizon):
                if model.exit_col is not None:
                    leaving = oracle.leaving(there)
                    fates[i, j, 1] += joint.sum(axis=0) @ leaving[:, 1:] @ np.isin(model.exit_reasons_, bad)
                    joint = joint * leaving[:, 0]
                joint = joint @ oracle.transition(there)
            fates[i, j] += np.tril(joint, -1).sum(), np.triu(joint, 1).sum()
    return fates, first["home"].to_numpy()


@pytest.mark.parametrize("name", STRUCTURES)
def test_shares_equal_a_calculation_by_hand(name):
    rng, kinds = np.random.default_rng(0), ["gaussian", "ordinal"]
    frame = noise(rng, kinds, 40, 4, exits=True)
    model = at_random_parameters(frame, kinds, 3, rng, transitions=structure(name, 3))
    homes, options = {f"H{i}": {} for i in range(3)}, {"horizon": 3, "bad_exits": ["death"], "at": {"gap": 2}}
    fates, own = by_hand(model, frame, homes, 3, ["death"], gap=2)

    direct = quietly(sklm.rank_facilities, model, "home", frame, **options).table
    np.testing.assert_allclose(direct[["better", "worse"]], fates.mean(axis=0), atol=1e-6)
    net = fates @ [1, -1]
    np.testing.assert_allclose(direct["difference"], net.mean(axis=0) - net.mean(), atol=1e-6)
    assert list(direct["rank"]) == list(stats.rankdata(-net.mean(axis=0)))

    indirect = quietly(sklm.rank_facilities, model, "home", frame, standardize="indirect", **options).table
    expected = [[net[own == home, j].mean(), net[own == home].mean()] for j, home in enumerate(homes)]
    np.testing.assert_allclose(indirect[["net", "expected"]], expected, atol=2e-5)


@pytest.fixture(scope="module")
def frame():
    frame = simulate(900, k=3, n_homes=6).drop(columns="state")
    is_last = ~frame["id"].duplicated(keep="last")
    reason = np.array([None, "death", "moved"])[(frame["id"] // 6 + frame["a"]) % 3]
    return frame.assign(left=np.where(is_last, reason, None))


@pytest.mark.parametrize("standardize", ["direct", "indirect"])
@pytest.mark.parametrize(
    "params",
    [
        {"transitions": "M1"},
        {"transitions": "parallel", "exit_covariates": ["x"]},
        {"transitions": "M2", "random_effects": "home"},
    ],
)
def test_errors_equal_the_delta_method_by_finite_differences(frame, params, standardize, monkeypatch):
    model = quietly(estimator(3, exit_col="left", prior_scale=2.5, **params).fit, frame)
    fitted, options = fitted_of(model), {"bad_exits": ["death"], "standardize": standardize, "horizon": 3}
    monkeypatch.setattr(differences, "_variances_if_average", lambda *_: [np.zeros(6)] * 2)
    found = sklm.rank_facilities(model, "home", frame, **options).table["difference_se"]

    def at(values):
        fit = replace(fitted.fit, run=replace(fitted.fit.run, params=values))
        moved = install(copy.copy(model), replace(fitted, fit=fit, uncertainty=None))
        return quietly(sklm.rank_facilities, moved, "home", frame, **options).table["difference"].to_numpy()

    positions = np.arange(fitted.fit.model.slices[fitted.fit.model.transitions].start, fitted.fit.model.size)
    steps, centre = 1e-5 * np.eye(fitted.fit.model.size)[positions], at(fitted.fit.params)
    slopes = np.array([at(fitted.fit.params + step) - centre for step in steps]) / 1e-5
    covariance = fitted.uncertainty.covariance.between(selection(positions, len(steps.T)))
    # The average's random effects are taken as they act on their own intakes, which matters by 1 / facilities.
    is_approximate = standardize == "indirect" and "random_effects" in params
    np.testing.assert_allclose(
        found, np.sqrt(np.diag(slopes.T @ covariance @ slopes)), rtol=0.02 if is_approximate else 0.001
    )


@pytest.fixture(scope="module")
def model(frame):
    return estimator(3, transitions="M2", exit_col="left").fit(frame)


def test_it_agrees_with_standardized_outcomes(model, frame):
    outcomes = sklm.standardized_outcomes(model, "home", frame, n_occasions=2, n_draws=100)
    ranking = sklm.rank_facilities(model, "home", frame, horizon=2, bad_exits=["Death", "moved"])
    np.testing.assert_allclose(ranking.table[["better", "worse"]], outcomes[["better", "worse_or_gone"]])
    np.testing.assert_allclose(ranking.exits["moved"]["share"], outcomes["gone[moved]"])


def test_which_exits_count(model, frame):
    with pytest.warns(DataWarning, match=r"bad_exits=\['death'\]"):
        unnamed = sklm.rank_facilities(model, "home", frame)
    pd.testing.assert_frame_equal(
        unnamed.table, sklm.rank_facilities(model, "home", frame, bad_exits=[]).table
    )
    with pytest.raises(DataError, match="Did you mean 'death'"):
        sklm.rank_facilities(model, "home", frame, bad_exits=["deth"])
    deaths = frame.assign(left=frame["left"] == "death")
    lone = estimator(transitions="M2", exit_col="left").fit(deaths)
    counted, not_counted = (sklm.rank_facilities(lone, "home", deaths, bad_exits=bad) for bad in (None, []))
    np.testing.assert_allclose(
        counted.table["worse"] - not_counted.table["worse"], counted.exits[True]["share"]
    )


def test_the_default_horizon_is_the_median_follow_up(frame):
    frame = frame.drop(columns="left")
    steps = frame.groupby("id")["t"].max()
    model = estimator(transitions="M2").fit(frame)
    assert sklm.rank_facilities(model, "home", frame).horizon == steps[steps > 0].median() == 3
    assert sklm.rank_facilities(model, "home", frame[frame["t"] < 2]).horizon == 1


def test_weights_are_copies(frame):
    frame = frame.drop(columns="left")
    weights = 1 + frame["id"] % 2
    copies = pd.concat([frame, frame[weights == 2].assign(id=lambda f: f["id"] + 1000)])
    weighted, copied = (
        sklm.rank_facilities(
            estimator(tol=1e-13).fit(table, sample_weight=own), "home", table, sample_weight=own
        ).table
        for table, own in ((frame, weights), (copies, None))
    )
    columns = ["n_subjects", "net", "difference_se", "p_adjusted"]
    np.testing.assert_allclose(weighted[columns], copied[columns], atol=5e-4)


def stuck(frame, home):
    """Nobody in this home ever improves."""
    frame = frame.drop(columns="left")
    own = frame["home"] == home
    frame.loc[own, ITEMS] = frame[own].groupby("id")[ITEMS].cummax()
    return frame


def test_an_infinite_effect_has_a_finite_outcome_and_is_in_the_average(frame):
    frame = stuck(frame, "H1")
    model = estimator(transitions="M2").fit(frame)
    assert model.coef_table().loc[("improve", "home[H1]"), "estimate"] == -np.inf
    table = sklm.rank_facilities(model, "home", frame).table
    assert np.isfinite(table.drop(columns="verdict").to_numpy(float)).all()
    assert table["difference"].sum() == pytest.approx(0, abs=1e-12)
    assert (table.loc["H1", "better"], table.loc["H1", "verdict"]) == (pytest.approx(0, abs=1e-6), "worse")


def test_no_events_among_a_few_subjects_are_no_evidence(frame):
    frame = frame.drop(columns="left")
    few = pd.DataFrame({"id": [-1, -1, -2, -2], "t": [0, 1] * 2, "home": "Tiny", "x": 0.0, "gap": 2.0})
    frame = pd.concat([frame, few.assign(**dict.fromkeys(ITEMS, (0, 1, 1, 1)))], ignore_index=True)
    model = quietly(estimator(transitions="M2").fit, frame)
    table = sklm.rank_facilities(model, "home", frame).table
    assert table.loc["Tiny", "verdict"] == "unclear"
    assert table.loc["Tiny", "difference_se"] > 3 * table["difference_se"].median()
    without = sklm.rank_facilities(model, "home", frame, min_subjects=3).table
    assert without.loc["Tiny"].drop("n_subjects").isna().all()
    assert without["difference"].sum() == pytest.approx(0, abs=1e-12)


def test_a_trait_goes_with_the_facility(frame, tmp_path):
    frame = frame.drop(columns="left").assign(private=lambda f: f["id"] % 2)
    lists = {"initial_covariates": ["x"], "transition_covariates": ["x", "private"]}
    model = quietly(estimator(transitions="M2", random_effects="home", **lists).fit, frame)
    sklm.save(model, tmp_path / "model.json")
    # Even the people of one home alone get each other home's own trait.
    for people in (frame, frame[frame["home"] == "H0"]):
        fates = by_hand(model, people, {f"H{i}": {"private": i % 2} for i in range(6)}, 2, [])[0].mean(axis=0)
        ranking = sklm.rank_facilities(sklm.load(tmp_path / "model.json"), "home", people, horizon=2)
        outcomes = sklm.standardized_outcomes(model, "home", people, n_occasions=2, n_draws=100)
        assert ranking.traits == ("private",)
        for table in (ranking.table, outcomes):
            np.testing.assert_allclose(table[["better", "worse"]], fates, atol=1e-6)
    assert not sklm.rank_facilities(model, "home", frame, at={"private": 0}).traits


def test_the_first_wave_need_not_be_a_level_of_the_moves(frame):
    frame = frame.drop(columns="left")
    model = estimator(transitions="M2", transition_covariates=["t", "home"], categorical=["t"]).fit(frame)
    found, second = (
        sklm.rank_facilities(model, "home", frame, at=at).table["net"] for at in (None, {"t": 1})
    )
    np.testing.assert_allclose(found, second)


def test_nominal_items_give_no_ranking(frame):
    frame = frame.drop(columns="left")
    model = estimator(item_types="nominal").fit(frame)
    with pytest.raises(DataError, match="no state is better or worse"):
        sklm.rank_facilities(model, "home", frame)
    with pytest.warns(IdentificationWarning, match="no state is better or worse"):
        assert sklm.facility_scores(model, "home").table["rank"].isna().all()


def test_the_spelling_of_a_nominal_item_does_not_order_the_states(frame):
    frame, nets = frame.drop(columns="left"), []
    for words in (["able", "unable"], ["independent", "dependent"]):
        worded = frame.assign(**{item: np.array(words)[frame[item]] for item in "bcd"})
        model = estimator(item_types=dict.fromkeys("bcd", "nominal"), monotone=False, n_init=4).fit(worded)
        nets.append(quietly(sklm.rank_facilities, model, "home", worded).table["net"])
    np.testing.assert_allclose(*nets, atol=1e-4)


def test_the_papers_score_warns_of_a_rare_move_and_a_thin_average(frame):
    one_way = frame.drop(columns="left")
    one_way[ITEMS] = one_way.groupby("id")[ITEMS].cummax()
    with pytest.warns(IdentificationWarning, match="hardly any improvement"):
        sklm.facility_scores(quietly(estimator(transitions="M2", prior_scale=2.5).fit, one_way), "home")
    mixed = one_way.where(~frame["home"].isin(["H0", "H1"]), frame.drop(columns="left"))
    with pytest.warns(IdentificationWarning, match="finite for only 2 of 6"):
        table = sklm.facility_scores(quietly(estimator(transitions="M2").fit, mixed), "home").table
    assert table["overall_p_adjusted"].isna().all()


@pytest.fixture(scope="module")
def homes():
    return sklm.datasets.make_real_homes(3200, 16, habits="plain", care_sd=0.4, random_state=0)


def rank_real(homes, **options):
    roles = {"group_col": "patient", "time_col": "day", "item_cols": homes.item_cols, "exit_col": "died"}
    lists = {
        "initial_covariates": ["age"],
        "transition_covariates": ["home"],
        "exit_covariates": ["age", "home"],
    }
    model = sklm.M2Estimator(7, n_init=1, **roles, **lists, **options).fit(homes.frame)
    return sklm.rank_facilities(model, "home", homes.frame, horizon=4, at={"age": 81})


@pytest.mark.parametrize("random_effects", [None, "home"])
def test_it_finds_the_truth_in_simulated_homes(homes, random_effects):
    ranking, truth = rank_real(homes, random_effects=random_effects), homes.truth["net"]
    table, difference = ranking.table, truth - truth.mean()
    assert table["net"].corr(truth, method="spearman") > 0.9
    assert difference.between(table["difference_low"], table["difference_high"]).sum() >= 14
    assert truth.rank(ascending=False).between(table["rank_low"], table["rank_high"]).sum() >= 14
    assert (difference[table["verdict"] == "better"] > 0).all() and (table["verdict"] == "better").any()
    assert ranking.reliability == pytest.approx(table["net"].corr(truth) ** 2, abs=0.06)


def test_another_schedule_gets_a_warning():
    homes = sklm.datasets.make_real_homes(800, 4, ["plain"] * 3 + ["schedule"], random_state=0)
    with pytest.warns(
        DataWarning,
        match="other intervals in 'H04'. In the first, the mean gap is 18[123] against the usual 91",
    ):
        rank_real(homes)


@pytest.mark.parametrize("random_effects", [None, "home"])
def test_an_outcome_near_its_limit_is_not_thereby_sure(random_effects):
    """Nearly all improve in time. A small home in which all do so at once is no clear case."""
    rng, homes = np.random.default_rng(0), np.repeat(np.arange(21), [80] * 20 + [3])
    chances = np.append(special.expit(rng.normal(0, 0.5, 20)), 1)[homes]
    is_ill = np.arange(6) < rng.geometric(chances)[:, None]
    answers = is_ill.reshape(-1, 1) ^ (rng.random((is_ill.size, 4)) < 0.02)
    frame = pd.DataFrame(answers * 1, columns=ITEMS).assign(
        id=lambda f: f.index // 6, t=lambda f: f.index % 6
    )
    frame["home"] = [f"H{home}" for home in homes[frame["id"]]]
    lists = {"initial_covariates": [], "transition_covariates": ["home"]}
    model = quietly(estimator(transitions="M2", random_effects=random_effects, **lists).fit, frame)
    table = sklm.rank_facilities(model, "home", frame).table
    assert table.loc["H20", "p_value"] > 0.05
    excludes_zero = (table["difference_low"] > 0) | (table["difference_high"] < 0)
    assert excludes_zero.equals(table["p_value"] < 0.05)
    assert (table["expected"] + table["difference_high"] <= 1).all()


def test_a_short_follow_up_gets_a_warning(frame):
    cut = frame[(frame["home"] != "H2") | (frame["t"] < 2)].drop(columns="left")
    with pytest.warns(DataWarning, match="Nobody in 'H2' was followed for as long"):
        sklm.rank_facilities(estimator(transitions="M2").fit(cut), "home", cut, horizon=1)


def test_an_infinite_effect_is_no_surer_than_its_profile(frame):
    frame = stuck(frame, "H1")
    model = estimator(transitions="M2").fit(frame)
    scores, found = (
        sklm.facility_scores(model, "home").table.loc["H1"],
        sklm.rank_facilities(model, "home", frame),
    )
    most = np.hypot(scores["improvement_z"], scores["worsening_z"])
    assert stats.norm.isf(found.table.loc["H1", "p_value"] / 2) <= most + 1e-6
