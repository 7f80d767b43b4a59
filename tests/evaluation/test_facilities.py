"""Facility scores, their bounds and their ranks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sklm
from sklm.estimator.attributes import install
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataError, IdentificationWarning, InfiniteEffectWarning
from sklm.inference import uncertainty
from tests.panels import ITEMS, estimator, likelihood_of, quietly, simulate, standard


@pytest.fixture(scope="module")
def frame():
    return simulate(900, k=3, n_homes=6).query("home != 'H0' or id < 400")


@pytest.fixture(scope="module")
def model(frame):
    return estimator(3, transitions="M2").fit(frame)


@pytest.fixture(scope="module")
def separated(frame):
    """In H2 nobody's answers ever change for the better."""
    frame = frame.copy()
    own = frame["home"] == "H2"
    level = frame[own].groupby("id")["state"].cummax().to_numpy()
    frame.loc[own, ITEMS] = (level[:, None] > [0, 1, 0, 1]).astype(int)
    with pytest.warns(InfiniteEffectWarning, match=r"home\[H2\] \(improve\)"):
        return estimator(3, transitions="M2").fit(frame), frame


def test_scores_are_centred_effects(model, frame):
    table = sklm.facility_scores(model, "home").table
    effects = model.coef_table(per_level="home")["estimate"]
    for name, block in (("improvement", "improve"), ("worsening", "worsen")):
        own = effects[block].filter(like="home")
        np.testing.assert_allclose(table[name], own - own.mean(), atol=1e-12)
    np.testing.assert_allclose(table["overall"], table["improvement"] - table["worsening"], atol=1e-12)
    first, second = table["improvement_se"], table["worsening_se"]
    np.testing.assert_allclose(
        table["overall_se"] ** 2, first**2 + second**2 - 2 * table["correlation"] * first * second
    )
    np.testing.assert_allclose(
        table["overall_high"] - table["overall"], 1.959964 * table["overall_se"], rtol=1e-6
    )
    np.testing.assert_array_equal(table["n_subjects"], frame.groupby("home")["id"].nunique())
    np.testing.assert_array_equal(table["rank"], stats.rankdata(-table["overall"]))
    quadrants = {(True, True): 1, (False, True): 2, (False, False): 3, (True, False): 4}
    assert list(table["quadrant"]) == [
        quadrants[a > 0, b > 0] for a, b in table[["improvement", "worsening"]].to_numpy()
    ]


def test_references_shift_scores_and_keep_ranks(model):
    plain, sized, named = (
        sklm.facility_scores(model, "home", reference).table for reference in ("unweighted", "size", "H0")
    )
    assert sized["overall"] @ sized["n_subjects"] == pytest.approx(0, abs=1e-9)
    assert abs(sized["overall"].sum()) > 1e-3
    for other in (sized, named):
        assert np.ptp(other["overall"] - plain["overall"]) < 1e-12
        pd.testing.assert_frame_equal(other.filter(like="rank"), plain.filter(like="rank"))
    against_first = model.coef_table().loc["improve"].filter(like="home", axis=0)
    np.testing.assert_allclose(
        named[["improvement", "improvement_se"]][1:], against_first[["estimate", "std_error"]]
    )
    assert list(named.loc["H0", ["overall", "overall_se"]]) == [0, 0]


def test_partial_order_and_adjusted_p_values(model):
    scores = sklm.facility_scores(model, "home")
    table = scores.table
    for name, row in table.iterrows():
        beaten = table.index[
            (table["improvement"] < row["improvement"]) & (table["worsening"] > row["worsening"])
        ]
        assert scores.beats(name) == list(beaten) == list(table.index[scores.dominance.loc[name]])
    assert scores.dominance.any(axis=None)
    p = np.sort(table["overall_p"])
    holm = [min(1, max(p[j] * (6 - j) for j in range(i + 1))) for i in range(6)]
    np.testing.assert_allclose(np.sort(table["overall_p_adjusted"]), holm)
    fdr = sklm.facility_scores(model, "home", adjust="fdr").table["overall_p_adjusted"]
    np.testing.assert_allclose(fdr, stats.false_discovery_control(table["overall_p"]))


def test_rank_intervals_count_the_facilities_that_differ(model):
    table = sklm.facility_scores(model, "home", level=0.8).table
    for name in table.index:
        others = sklm.facility_scores(model, "home", name, level=0.8 ** (1 / 5)).table
        expected = [1 + (others["overall_low"] > 0).sum(), 6 - (others["overall_high"] < 0).sum()]
        assert list(table.loc[name, ["rank_low", "rank_high"]]) == expected
    assert (table["rank_high"] - table["rank_low"]).min() < 4


@pytest.mark.parametrize("params", [{}, {"prior_scale": 2.5}, {"random_effects": "home"}])
def test_rank_intervals_hold_at_the_ends_among_many_small_facilities(params):
    frame = simulate(3000, n_homes=100, home_sd=0.4)
    table = sklm.facility_scores(quietly(estimator(transitions="M2", **params).fit, frame), "home").table
    effects = np.random.default_rng(0).normal(0, 0.4, (100, 3))
    truth = pd.Series(effects[:, 1] - effects[:, 2], [f"H{i}" for i in range(100)])
    ranked = table.dropna(subset="rank").sort_values("rank")
    covered = truth.rank(ascending=False)[ranked.index].between(ranked["rank_low"], ranked["rank_high"])
    assert covered.mean() > 0.9
    assert pd.concat([covered[:10], covered[-10:]]).mean() >= 0.85


@pytest.mark.parametrize("score", ["improvement", "overall"])
def test_bound_is_where_the_profile_likelihood_falls_by_1_92(separated, score):
    model, frame = separated
    row = sklm.facility_scores(model, "home").table.loc["H2"]
    assert (row[score], row[f"{score}_low"], row["finite"], row["rank"]) == (-np.inf, -np.inf, False, 6)
    likelihood, params = likelihood_of(model, frame)[0], fitted_of(model).fit.params
    improve, worsen = (own.positions for own in likelihood.model.effects_of("home") if own.score)
    contrast, weights = np.zeros(len(params)), np.where(np.arange(6) == 2, 1, -1 / 5)
    contrast[improve], contrast[worsen] = weights, -weights * (score == "overall")
    basis = likelihood.model.free_directions(params).toarray()
    basis /= np.sqrt(likelihood.evaluate(params).curvature @ basis**2 + 1)

    def loss(moves, value):
        point = params + basis @ moves
        point[improve[2]] += value - contrast @ point
        found, gradient = likelihood.score(point)
        return model.log_likelihood_ - found, -(gradient - gradient[improve[2]] * contrast) @ basis

    def profile(value):
        return optimize.minimize(loss, np.zeros(basis.shape[1]), (value,), jac=True, method="L-BFGS-B").fun

    assert profile(row[f"{score}_high"]) == pytest.approx(1.9207, abs=0.01)
    assert np.sqrt(2 * profile(0.0)) == pytest.approx(-row[f"{score}_z"], abs=0.02)


def test_quick_bounds_for_many_facilities_are_near_the_exact_ones(separated, monkeypatch):
    model, frame = separated
    monkeypatch.setattr(uncertainty, "EXACT_WORK", 0)
    quick, exact = (
        sklm.facility_scores(m, "home").table
        for m in (quietly(estimator(3, transitions="M2").fit, frame), model)
    )
    np.testing.assert_allclose(quick.filter(like="_high"), exact.filter(like="_high"), atol=0.02)


def test_an_infinite_facility_leaves_the_others_alone(separated):
    model, frame = separated
    scores = sklm.facility_scores(model, "home")
    without = sklm.facility_scores(
        estimator(3, transitions="M2").fit(frame.query("home != 'H2'")), "home"
    ).table
    np.testing.assert_allclose(
        scores.table.drop("H2")[["overall", "overall_se"]], without[["overall", "overall_se"]], atol=0.12
    )
    assert f"< {scores.table.loc['H2', 'overall_high']:.2f}" in repr(scores)
    row = model.coef_table().loc[("improve", "home[H2]")]
    against_first = sklm.facility_scores(model, "home", "H0").table.loc["H2"]
    assert (row["estimate"], row["ci_high"]) == (-np.inf, pytest.approx(against_first["improvement_high"]))
    with pytest.raises(DataError, match="reference 'H2' has an effect that is not finite"):
        sklm.facility_scores(model, "home", "H2")


@pytest.mark.parametrize("extra", [[], ["ward"]], ids=["as the index", "as dummies"])
def test_the_infinite_facility_may_be_the_first_and_largest(separated, extra):
    _, frame = separated
    larger = pd.concat([frame, frame.query("home == 'H2'").assign(id=lambda f: -1 - f["id"])])
    larger = larger.assign(home=larger["home"].replace("H2", "A"), ward=(larger["id"] % 7).astype(str))
    model = quietly(estimator(3, transitions="M2", transition_covariates=["home", *extra]).fit, larger)
    table = sklm.facility_scores(model, "home").table
    assert list(table["finite"]) == [False] + [True] * 5
    assert table.loc["A", "overall"] == -np.inf
    assert -9 < table.loc["A", "overall_high"] < 0
    assert table["overall_se"][1:].between(0.1, 1).all()
    improve = model.coef_table().loc["improve"]
    assert list(improve.index[~np.isfinite(improve["std_error"])]) == ["home[A]"]


def test_an_average_of_one_facility_has_no_interval(separated):
    model = quietly(estimator(3, transitions="M2").fit, separated[1].query("home in ('H1', 'H2')"))
    with pytest.warns(IdentificationWarning, match="overall score is finite for only 1 of 2"):
        table = sklm.facility_scores(model, "home").table
    assert table.loc["H1", ["overall_se", "overall_low", "overall_high", "overall_p"]].isna().all()
    assert np.isfinite(table.loc["H2", "overall_high"])


def test_a_facility_where_nobody_moves_has_no_overall_score(frame):
    frame, own = frame.copy(), frame["home"] == "H2"
    frame.loc[own, ITEMS] = [1, 0, 1, 0]
    scores = sklm.facility_scores(quietly(estimator(3, transitions="M2").fit, frame), "home")
    row = scores.table.loc["H2"]
    assert (row["improvement"], row["worsening"], row["overall_low"], row["overall_high"]) == (
        -np.inf,
        -np.inf,
        -np.inf,
        np.inf,
    )
    assert pd.isna(row["overall"])
    assert pd.isna(row["rank"])
    assert sorted(scores.table["rank"].dropna()) == [1, 2, 3, 4, 5]
    assert "unknown" in repr(scores)


def test_two_states_and_parallel_transitions_give_scores(model, frame):
    first, second = (
        sklm.facility_scores(estimator(transitions=name).fit(standard()), "home").table
        for name in ("M1", "M2")
    )
    pd.testing.assert_frame_equal(first.iloc[:, :19], second.iloc[:, :19], atol=1e-4)
    parallel = sklm.facility_scores(estimator(3, transitions="parallel").fit(frame), "home").table
    np.testing.assert_allclose(
        parallel["overall"], sklm.facility_scores(model, "home").table["overall"], atol=0.1
    )


@pytest.mark.parametrize(
    ("params", "facility", "message"),
    [
        ({"n_states": 3}, "home", "Refit with transitions='M2' or 'parallel'"),
        ({"n_states": 1}, "home", "n_states >= 2"),
        ({"transition_covariates": ["x"]}, "home", r"keep=\['home'\]"),
        ({}, "x", r"categorical=\['x'\]"),
        ({}, "homes", "Did you mean 'home'"),
    ],
)
def test_models_without_scores_say_how_to_refit(params, facility, message):
    with pytest.raises(DataError, match=message):
        sklm.facility_scores(quietly(estimator().set_params(**params).fit, standard(3)), facility)


def test_scores_without_errors_come_with_a_warning(model):
    bare = install(estimator(3, transitions="M2"), replace(fitted_of(model), uncertainty=None))
    with pytest.warns(IdentificationWarning, match="no standard errors"):
        table = sklm.facility_scores(bare, "home").table
    np.testing.assert_array_equal(table["overall"], sklm.facility_scores(model, "home").table["overall"])
    assert table[["overall_se", "rank_low"]].isna().all(axis=None)


def test_raw_change_scores_by_hand():
    rows = [
        (1, 3, "A", 1, 1), (1, 1, "A", 0, 0), (1, 2, "A", 1, 0),
        (2, 1, "A", 1, 1), (2, 2, "A", 0, np.nan),
        (3, 1, "B", 1, 0), (3, 2, "B", 0, 0), (3, 3, "B", np.nan, np.nan),
        (4, 1, "C", 1, 1),
    ]  # fmt: skip
    frame = pd.DataFrame(rows, columns=["id", "t", "home", "a", "b"])
    table = sklm.raw_change_scores(
        frame[["a", "b"]], groups=frame["id"], facility=frame["home"], time=frame["t"]
    )
    expected = [[2, 3, 0, np.sqrt(5000), 2], [1, 1, -50, 0, 1], [0, 0, np.nan, np.nan, np.nan]]
    np.testing.assert_allclose(table.to_numpy(float, na_value=np.nan), expected)
    assert (table.index.name, list(table.index)) == ("home", ["A", "B", "C"])
