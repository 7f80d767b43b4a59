"""Outcomes by state and by class, against the textbook's weights, the jackknife and simulated truth."""

import numpy as np
import pandas as pd
import pytest

import sklm
from sklm.exceptions import DataError, DataWarning, IdentificationWarning, MisfitWarning
from tests.panels import quietly
from tests.subjects.support import estimator, movers_and_stayers, simulate, with_intercept


@pytest.fixture(scope="module")
def fitted():
    frame = simulate(3000, n_waves=3).drop(columns="d")
    return frame, estimator(item_cols=list("abc")).fit(frame)


def assert_near(found, truth):
    assert ((found.table["estimate"] - np.ravel(truth)).abs() < 3 * found.table["std_error"]).all()


@pytest.mark.parametrize("assignment", ["modal", "soft"])
def test_one_occasion_gives_the_textbooks_estimate(assignment):
    frame = simulate(400, n_waves=1)
    model = quietly(estimator(transition_covariates=[]).fit, frame)
    posterior = model.predict_proba(frame)
    assigned = np.eye(2)[posterior.argmax(axis=1)] if assignment == "modal" else posterior
    weights = assigned @ np.linalg.inv(posterior.T @ assigned / posterior.sum(axis=0)[:, None])
    table = sklm.distal_outcomes(model, "later", frame, assignment=assignment).table
    np.testing.assert_allclose(table["estimate"], frame["later"] @ weights / weights.sum(axis=0), atol=1e-5)
    np.testing.assert_allclose(
        table["uncorrected"], frame["later"] @ assigned / assigned.sum(axis=0), atol=1e-5
    )


def test_errors_equal_the_jackknife_of_both_steps():
    frame = simulate(1500, n_waves=2, seed=1).assign(later=lambda own: (own["later"] > 1).astype(float))
    wide = frame.pivot(index="id", columns="t", values=["a", "b", "later"]).iloc[:, :5]
    kinds = wide.groupby(list(wide)).ngroup()
    few = frame[frame["id"].isin(kinds.drop_duplicates().index)]
    counts = few["id"].map(kinds.map(kinds.value_counts()))

    def found(weights):
        model = estimator(item_cols=["a", "b"], transition_covariates=[], tol=1e-14).fit(
            few, sample_weight=weights
        )
        return sklm.distal_outcomes(
            model, "later", few, sample_weight=weights, occasion=1, assignment="soft"
        ).table

    whole, subjects = found(counts), few["id"].unique()
    moved = np.array([found(counts + (few["id"] == one))["estimate"] - whole["estimate"] for one in subjects])
    np.testing.assert_allclose(whole["std_error"], np.sqrt(counts[::2].to_numpy() @ moved**2), rtol=0.03)


def test_the_correction_finds_the_truth_at_any_occasion(fitted):
    frame, model = fitted
    for occasion, wave in ((None, 2), (1, 0), (-2, 1)):
        found = sklm.distal_outcomes(model, "later", frame, occasion=occasion)
        assert_near(found, frame[frame["t"] == wave].groupby("state")["later"].mean())
        assert found.table.equals(sklm.distal_outcomes(model, frame["later"], frame, when=wave).table)
    last = sklm.distal_outcomes(model, "later", frame, assign_by="history")
    assert_near(last, [0, 2])
    assert np.diff(last.table["uncorrected"]) < 1.9 and list(last.table["sd"]) == pytest.approx(
        [1, 1], abs=0.07
    )
    assert (last.df, last.statistic) == (1, pytest.approx(last.differences["z"].item() ** 2))


def test_an_outcome_that_is_missing_more_often_in_one_state_and_stands_on_one_row(fitted):
    frame, model = fitted
    is_given = (frame["t"] == 2) & ((frame["state"] == 0) | (frame["id"] % 4 == 0))
    assert_near(sklm.distal_outcomes(model, frame["later"].where(is_given), frame), [0, 2])


def test_shares_add_up_and_one_that_varies_is_taken_at_the_occasion(fitted):
    frame, model = fitted
    grade = pd.cut(frame["state"] + frame["z"], [-9, 0, 1, 9], labels=["low", "mid", "high"])
    found = sklm.distal_outcomes(model, grade, frame, occasion=2)
    assert_near(found, pd.crosstab(frame["state"][frame["t"] == 1], grade, normalize="index"))
    np.testing.assert_allclose(found.table["estimate"].unstack().sum(axis=1), 1)
    assert found.df == 2 and "same occasion" in found.summary()


def test_by_class_and_with_clusters():
    frame, model = movers_and_stayers()
    frame = frame.assign(income=3 * frame["stays"] + frame["intercept"], region=frame["id"] // 10)
    found = sklm.distal_outcomes(model, "income", frame, by="class")
    assert_near(found, [0, 3])
    frame["income"] += frame["region"] % 7
    errors = [
        sklm.distal_outcomes(
            estimator(covariance="sandwich", cluster_col=column).fit(frame), "income", frame
        ).table["std_error"]
        for column in (None, "region")
    ]
    assert (errors[1] > 1.5 * errors[0]).all()


@pytest.mark.parametrize(
    ("outcome", "options", "words"),
    [
        ("a", {}, "part of what defines the states"),
        ("latter", {}, "Did you mean 'later'"),
        ("later", {"by": "class"}, "only one class"),
        ("later", {"occasion": 0}, "1 for the first"),
        ("later", {"occasion": 4}, "Nobody has answers at 4"),
        ("later", {"occasion": 1, "when": 0}, "give one of them"),
        ("later", {"categorical": True}, "3,000 categories"),
        ("t", {}, "varies within subjects, so it was read at the chosen occasion"),
        ([1, 2], {}, "outcome"),
    ],
)
def test_refusals(fitted, outcome, options, words):
    with pytest.raises(ValueError, match=f"(?i){words}"):
        sklm.distal_outcomes(fitted[1], outcome, fitted[0], **options)


def test_doubts(fitted):
    frame, model = fitted
    with pytest.warns(DataWarning, match="is a covariate of the model"):
        sklm.distal_outcomes(model, "x", frame)
    with pytest.warns(MisfitWarning), pytest.warns(IdentificationWarning, match="outside the range"):
        sklm.distal_outcomes(model, frame[list("abc")].sum(axis=1) > 1, frame)
    with pytest.warns(IdentificationWarning, match="Fewer than 30"):
        sklm.distal_outcomes(model, "later", frame.head(120))
    three = quietly(estimator(3, item_cols=["a"], max_iter=5, covariance=None).fit, frame)
    with pytest.raises(DataError, match="assign_by='history'"):
        sklm.distal_outcomes(three, "later", frame)


def test_an_outcome_that_follows_the_random_intercept_is_not_taken_on_trust():
    frame, model = with_intercept()
    with pytest.warns(MisfitWarning, match="goes with the answers beyond what the state explains"):
        sklm.distal_outcomes(model, "intercept", frame)
    for occasion, wave in ((-1, 4), (3, 2)):
        found = sklm.distal_outcomes(model, "later", frame, occasion=occasion)
        assert_near(found, frame[frame["t"] == wave].groupby("state")["later"].mean())


def test_an_outcome_that_follows_the_length_of_follow_up_makes_no_difference_between_classes():
    frame = movers_and_stayers()[0]
    frame = frame[frame["t"] <= frame["id"] % 5].assign(visits=lambda own: own["id"] % 5 + own["intercept"])
    model = estimator(classes=sklm.Classes(2, stayers=True)).fit(frame)
    found = sklm.distal_outcomes(model, "visits", frame, by="class")
    assert_near(found, [2, 2])
    assert not found.is_doubtful
    with pytest.warns(MisfitWarning):
        sklm.distal_outcomes(model, "visits", frame, by="class", assignment="modal")


def test_the_assumption_is_tested_with_observed_states_and_with_one_item():
    frame = movers_and_stayers()[0]
    model = estimator(item_cols=None, state_col="state", classes=sklm.Classes(2, stayers=True)).fit(frame)
    with pytest.warns(MisfitWarning):
        sklm.distal_outcomes(model, "later", frame, by="class")
    frame, start = with_intercept()
    model = quietly(estimator(item_cols=["a"], measurement=start.measurement, init=start).fit, frame)
    with pytest.warns(MisfitWarning):
        sklm.distal_outcomes(model, "intercept", frame)


def test_forgotten_weights_and_a_shuffled_outcome(fitted):
    frame, model = fitted
    with pytest.raises(DataError, match="index"):
        sklm.distal_outcomes(model, frame["later"], frame[::-1])
    weighted = estimator().fit(few := simulate(200), sample_weight=1 + few["id"] % 2)
    with pytest.warns(DataWarning, match="fitted with weights"):
        sklm.distal_outcomes(weighted, "later", few)
