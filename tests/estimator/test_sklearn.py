"""Inside scikit-learn's tools, with metadata routing on and off."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from sklearn.base import clone, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklm
from sklm.exceptions import DataError
from tests.panels import ITEMS, assert_same_fit, estimator, standard

CV = GroupKFold(3)


@pytest.fixture(params=[False, True], ids=["routing off", "routing on"])
def routing(request):
    with sklearn.config_context(enable_metadata_routing=request.param):
        yield request.param


def groups_for(frame, routing):
    return {"params": {"groups": frame["id"]}} if routing else {"groups": frame["id"]}


def by_hand(frame):
    """Held-out scores and states, fold by fold."""
    scores, states = [], np.empty(len(frame), dtype=int)
    for train, test in CV.split(frame, groups=frame["id"]):
        model = estimator().fit(frame.iloc[train])
        scores.append(model.score(frame.iloc[test]))
        states[test] = model.predict(frame.iloc[test])
    return scores, states


@pytest.mark.parametrize(
    "wrap", [lambda m: m, make_pipeline, lambda m: sklm.BICSelector(m, {}, select_covariates=False)]
)
def test_one_table_works_everywhere(routing, wrap):
    frame = standard()
    scores, states = by_hand(frame)
    model, given = wrap(estimator()), groups_for(frame, routing)
    np.testing.assert_allclose(cross_val_score(model, frame, cv=CV, error_score="raise", **given), scores)
    np.testing.assert_array_equal(cross_val_predict(model, frame, cv=CV, **given), states)
    np.testing.assert_array_equal(
        cross_val_predict(model, frame, cv=CV, method="predict_proba", **given).argmax(axis=1), states
    )


def test_grid_search_over_a_pipeline(routing):
    frame = standard().drop(columns="gap").assign(t=lambda f: f["t"] ** 2)
    pipeline = make_pipeline(sklm.TimeGap("id", "t"), estimator())
    search = GridSearchCV(pipeline, {"lmestimator__n_states": [1, 2]}, cv=CV, error_score="raise")
    assert search.fit(frame, groups=frame["id"]).best_params_ == {"lmestimator__n_states": 2}
    np.testing.assert_array_equal(search.predict(frame), pipeline.fit_predict(frame))


def test_arrays_with_routing_on():
    frame = standard()
    X, y, given = frame[["x", "gap", "home"]], frame[ITEMS], {"groups": frame["id"], "time": frame["t"]}
    scale = make_column_transformer((StandardScaler(), ["x"]), remainder="passthrough").set_output(
        transform="pandas"
    )
    pipeline = make_pipeline(scale, sklm.LMEstimator(n_init=1))
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(pipeline, X, y, cv=CV, params=given, error_score="raise")
        states = pipeline.fit(X, y, **given).predict(X, y=y, **given)
        np.testing.assert_array_equal(pipeline.fit_predict(X, y, **given), states)
        search = GridSearchCV(sklm.LMEstimator(n_init=1), {"n_states": [1, 2]}, cv=CV, error_score="raise")
        assert search.fit(X, y, **given).best_score_ == pytest.approx(np.mean(scores))
    np.testing.assert_allclose(scores, by_hand(frame)[0], rtol=1e-6)
    np.testing.assert_array_equal(states, estimator().fit_predict(frame))


def test_groups_that_never_arrive_raise():
    frame = standard()
    with pytest.raises(DataError, match="group_col"):
        cross_val_score(
            sklm.LMEstimator(), frame[["x"]], frame[ITEMS], groups=frame["id"], cv=CV, error_score="raise"
        )


@pytest.mark.parametrize("name", ["M1", "M2"])
def test_named_models_clone_and_pickle(routing, name):
    params = estimator(3).get_params()
    del params["transitions"]
    model = clone(getattr(sklm, f"{name}Estimator")(**params))
    assert model.get_params() == params
    assert not is_classifier(model)
    restored = pickle.loads(pickle.dumps(model.fit(standard(3))))
    assert not hasattr(restored, "classes_")
    assert_same_fit(restored, estimator(3, transitions=name).fit(standard(3)), tolerance=0)
    np.testing.assert_array_equal(restored.predict_proba(standard(3)), model.predict_proba(standard(3)))
    with pytest.raises(TypeError, match="fixes transitions"):
        type(model)(transitions="full")


class WithGroups(sklm.LMEstimator):
    """The common checks pass neither groups nor items, so pair up the rows and make X its own items."""

    def fit(self, X, y=None):
        self.item_types, self._given = "gaussian", self.item_types
        try:
            return super().fit(X, **self._arguments(X))
        finally:
            self.item_types = self.__dict__.pop("_given")

    def _arguments(self, X):
        n = X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))
        return {"y": np.sin(np.arange(n)), "groups": np.arange(n) // 2}

    def predict(self, X):
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X, y=None):
        return self.fit(X).predict(X)

    def predict_proba(self, X):
        return super().predict_proba(X, **self._arguments(X))

    def transform(self, X):
        return super().transform(X, **self._arguments(X))

    def fit_transform(self, X, y=None):
        return self.fit(X).transform(X)

    def score_samples(self, X):
        return super().score_samples(X, **self._arguments(X))

    def score(self, X, y=None):
        return super().score(X, **self._arguments(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False
        return tags


INHERENT = {
    "check_methods_sample_order_invariance": "a row's state depends on the rows before it",
    "check_methods_subset_invariance": "a row's state depends on the rows around it",
    "check_estimators_empty_data_messages": "a model without covariates is valid",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [WithGroups(n_init=1, max_iter=5, prior_scale=1.0)], expected_failed_checks=lambda _: INHERENT
)
def test_common_checks(estimator, check):
    check(estimator)


def test_time_gap_keeps_the_table_as_it_is():
    dates = pd.to_datetime(["2020-03-01 12:00", "2020-01-01 00:00", "2020-02-28 00:00", "2020-01-31 00:00"])
    frame = pd.DataFrame({"who": list("abab"), "when": dates}, index=[7, 7, 3, 1])
    expected = [2.5, np.nan, np.nan, 30]
    pd.testing.assert_frame_equal(
        sklm.TimeGap("who", "when").fit_transform(frame), frame.assign(gap=expected)
    )
    assert list(frame.columns) == ["who", "when"]
    text = frame.assign(when=dates.astype(str))
    np.testing.assert_array_equal(sklm.TimeGap("who", "when", "days").fit_transform(text)["days"], expected)
    assert sklm.TimeGap("who", "when").fit_transform(pl.from_pandas(frame))["gap"].to_list() == [
        2.5,
        None,
        None,
        30,
    ]
    gaps = sklm.TimeGap(0, 1).fit(np.array([[1, 5], [1, 2]]))
    np.testing.assert_array_equal(gaps.transform(np.array([[1, 5], [1, 2]])), [[1, 5, 3], [1, 2, np.nan]])
    assert list(gaps.get_feature_names_out()) == ["x0", "x1", "gap"]
    with pytest.raises(DataError, match="already has a column 'who'"):
        sklm.TimeGap("who", "when", "who").fit(frame)
