"""Tables as users have them: the same fit, or an error that says what to do."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import sklm
from sklm.exceptions import DataError, DataWarning, IdentificationWarning
from sklm.panel import distinct
from tests.panels import ITEMS, ROLES, assert_same_fit, estimator, quietly, standard

COVARIATES = ["x", "gap", "home"]


@pytest.fixture(scope="module")
def base():
    return estimator().fit(standard())


def arrays(k=2, **params):
    return sklm.LMEstimator(k, n_init=1, **params)


def test_both_call_styles_and_all_three_libraries_agree(base):
    frame = standard()
    numbers = frame.assign(home=frame["home"].str[1].astype(int))
    polars = pl.from_pandas(frame)
    positions = {"group_col": 0, "time_col": 1, "item_cols": [5, 6, 7, 8], "categorical": [2]}
    calls = [
        (arrays(), (frame[COVARIATES], frame[ITEMS]), {"groups": frame["id"], "time": frame["t"]}),
        (arrays(), (frame[COVARIATES].to_numpy(), frame[ITEMS].to_numpy()), {"groups": list(frame["id"])}),
        (
            arrays(categorical=[2]),
            (numbers[COVARIATES].to_numpy(), frame[ITEMS].values.tolist()),
            {"groups": frame["id"]},
        ),
        (arrays(), (polars[COVARIATES], polars[ITEMS]), {"groups": polars["id"], "time": polars["t"]}),
        (estimator(), (polars,), {}),
        (
            estimator(),
            (polars.with_columns(pl.col("home").cast(pl.Categorical), pl.col("a").cast(pl.Boolean)),),
            {},
        ),
        (estimator(), (frame.convert_dtypes(),), {}),
        (estimator(), (frame.convert_dtypes(dtype_backend="pyarrow"),), {}),
        (estimator(), (frame.astype(object),), {}),
        (
            arrays(**positions, initial_covariates=[3, 2], transition_covariates=[3, 4, 2]),
            (numbers.to_numpy(),),
            {},
        ),
    ]
    for model, args, kwargs in calls:
        assert_same_fit(model.fit(*args, **kwargs), base)
        np.testing.assert_allclose(model.predict_proba(*args, **kwargs), base.predict_proba(frame), atol=1e-7)


def test_no_covariates_needs_no_x():
    frame = standard()
    model = arrays().fit(None, frame[ITEMS], groups=frame["id"])
    assert_same_fit(model, estimator(initial_covariates=[], transition_covariates=[]).fit(frame))
    assert model.transition_matrices(None, groups=frame["id"]).shape == (len(frame), 2, 2)


def test_subjects_seen_once_are_counted(base):
    assert (standard().groupby("id").size() == 1).sum() > 20
    assert base.n_subjects_ == 300


def test_all_seen_once_is_a_latent_class_model():
    frame = standard()
    first = frame[frame["t"] == 0]
    with pytest.warns(IdentificationWarning, match="transitions are not estimable"):
        model = estimator().fit(first)
    assert model.n_parameters_ == 8 + 5
    assert set(model.coef_table().index.get_level_values("block")) == {"initial"}
    assert np.isnan(model.transition_matrices(first)).all()
    assert model.predict(first).shape == (300,)
    with pytest.raises(DataError, match="not estimable"):
        model.predict(frame)


@pytest.mark.parametrize("timed", [True, False])
def test_shuffled_or_interleaved_rows(base, timed):
    frame = standard()
    mixed = frame.sample(frac=1, random_state=0) if timed else frame.sort_values("t", kind="stable")
    model = estimator(time_col="t" if timed else None).fit(mixed)
    assert_same_fit(model, base, tolerance=1e-12)
    for method in (
        "predict",
        "predict_proba",
        "score_samples",
        "transition_matrices",
        "initial_probabilities",
    ):
        np.testing.assert_allclose(
            getattr(model, method)(mixed), getattr(base, method)(frame)[mixed.index], atol=1e-12
        )


TIMES = {
    "years": lambda t: t + 2011,
    "negative": lambda t: t * 0.5 - 7,
    "dates": lambda t: pd.Timestamp("2011-01-31") + pd.to_timedelta(t * 200, "D"),
    "zoned": lambda t: pd.Timestamp("2011-01-31", tz="Europe/Rome") + pd.to_timedelta(t, "s"),
    "date objects": lambda t: [dt.date(2011 + i, 12 - i, 1) for i in t],
    "iso text": lambda t: [f"{2011 + i}-0{9 - i}-01" for i in t],
    "number text": lambda t: (t * 4).astype(str),
    "periods": lambda t: pd.PeriodIndex([f"{2011 + i}Q1" for i in t], freq="Q"),
    "durations": lambda t: pd.to_timedelta(t, "h"),
    "ordered": lambda t: pd.Categorical.from_codes(
        t, ["w8", "w9", "w10", "w11", "last but one", "last"], ordered=True
    ),
}


@pytest.mark.parametrize("form", TIMES)
def test_forms_of_time(base, form):
    frame = standard().sample(frac=1, random_state=0)
    assert_same_fit(estimator().fit(frame.assign(t=TIMES[form](frame["t"]))), base)


ANSWERS = {
    "1/2": lambda y: y + 1,
    "booleans": lambda y: y.astype(bool),
    "words": lambda y: [("no", "No ", "NO", "Yes", " yes", "YES")[3 * v + i % 3] for i, v in enumerate(y)],
    "number text": lambda y: y.astype(str),
    "ordered": lambda y: pd.Categorical.from_codes(y, ["well", "ill"], ordered=True),
}


@pytest.mark.parametrize("form", ANSWERS)
def test_forms_of_binary_answers(base, form):
    frame = standard()
    recoded = frame.assign(**{item: ANSWERS[form](frame[item]) for item in ITEMS})
    model = estimator().fit(recoded)
    assert_same_fit(model, base)
    np.testing.assert_array_equal(model.predict(recoded), base.predict(frame))
    np.testing.assert_array_equal(
        model.predict(frame.astype(dict.fromkeys(ITEMS, bool))), base.predict(frame)
    )
    drawn = recoded.assign(**model.sample(recoded, random_state=0)[0])
    np.testing.assert_array_equal(
        model.predict(drawn), base.predict(frame.assign(**base.sample(frame, random_state=0)[0]))
    )


@pytest.mark.parametrize(
    ("dtype", "gap"), [(object, None), (object, pd.NA), ("Int64", pd.NA), ("boolean", pd.NA), (str, " ")]
)
def test_forms_of_missing_answers(dtype, gap):
    frame = standard()
    lost = pd.DataFrame(np.random.default_rng(0).random((len(frame), 4)) < 0.3, columns=ITEMS)
    assert lost.all(axis=1).any()
    other = frame.astype(dict.fromkeys(ITEMS, dtype))
    for item in ITEMS:
        other.loc[lost[item], item] = gap
    assert_same_fit(estimator().fit(other), estimator().fit(frame.assign(**frame[ITEMS].mask(lost))))


def changed(**values):
    """The usual panel with a new value in row 7, which is a later visit."""
    frame = standard().astype(dict.fromkeys(values, object))
    assert frame.loc[7, "t"] > 0
    for name, value in values.items():
        frame.loc[7, name] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "params", "message"),
    [
        (changed(t=0), {}, r"Subject \d+ has two rows for time 0 in column 't'.*merge the"),
        (changed(id=None), {}, "subject id column 'id' is missing in row 7"),
        (changed(t=None), {}, r"time column 't' is missing for subject \d+ \(row 7"),
        (
            standard().assign(t=lambda f: "w" + (f["t"] * 2).astype(str)),
            {},
            "column 't' holds text whose order is unknown",
        ),
        (standard().assign(t=lambda f: pd.Categorical("w" + f["t"].astype(str))), {}, "ordered Categorical"),
        (standard().assign(t=lambda f: f["t"].map("0{}/04/2005".format)), {}, "to_datetime"),
        (
            changed(gap=None),
            {},
            r"'gap' is missing \(NaN\) for subject \d+ \(row 7.*transition part.*Fill it in",
        ),
        (changed(home=None), {}, "'home' is missing"),
        (changed(gap=np.inf), {}, "'gap' is inf in row 7"),
        (standard(), {"initial_covariates": ["gap"]}, "'gap' is missing.*initial_covariates"),
        (changed(b=9), {}, r"Item 'b' is binary.*9 \(1×\).*NaN"),
        (changed(b=-99), {}, "Item 'b' is binary.*-99"),
        (changed(b=0.5), {}, "Item 'b' is binary.*0.5"),
        (changed(b="maybe"), {}, "Item 'b' is binary.*maybe"),
        (standard().assign(b=np.nan), {}, "Item 'b' has no answers"),
        (
            standard().assign(b=lambda f: np.where(f["b"], "bad", "good")),
            {},
            "'b' holds text whose order is unknown",
        ),
        (changed(b="x"), {"item_types": "ordinal"}, "'b' holds text whose order is unknown"),
        (changed(b=-1), {"item_types": "poisson"}, "'b' is poisson.*-1"),
        (changed(b=1.5), {"item_types": "poisson"}, "'b' is poisson.*1.5"),
        (changed(b="high"), {"item_types": "gaussian"}, "'b' is gaussian.*high"),
        (
            standard().assign(b=lambda f: f.index),
            {"item_types": "nominal"},
            "the limit for nominal items is 100",
        ),
        (
            standard().assign(z=lambda f: 2 * f["x"] + 1),
            {"initial_covariates": ["x", "home", "z"]},
            "'x', 'z' are collinear",
        ),
        (
            standard().assign(z=lambda f: f["home"] > "H1"),
            {"initial_covariates": ["x", "home", "z"]},
            "'home', 'z' are collinear",
        ),
        (
            standard().assign(z=lambda f: f["home"].str.lower()),
            {"initial_covariates": ["home", "z"]},
            "'home', 'z' are collinear",
        ),
        (standard().assign(z=3), {"initial_covariates": ["z"]}, "'z' is constant.*intercept"),
        (standard(), {"initial_covariates": ["hmoe"]}, "Did you mean 'home'"),
        (standard(), {"initial_covariates": [40]}, "position 40"),
        (standard(), {"initial_covariates": ["x", "x"]}, "'x' more than once"),
        (standard(), {"initial_covariates": ["a"]}, "'a' is both an item and in initial_covariates"),
        (standard(), {"item_cols": ["a", "id"]}, "'id'"),
        (standard(), {"item_types": {"e": "ordinal"}}, "item_types names column 'e'"),
        (standard().rename(columns={"b": "a"}), {}, "'a' more than once"),
        (standard()[:0], {}, "no rows"),
        (standard(), {"group_col": None}, "Pass groups="),
        (standard(), {"item_cols": None}, "no items"),
    ],
)
def test_errors_name_column_cause_and_remedy(frame, params, message):
    with pytest.raises(DataError, match=message):
        estimator(**params).fit(frame)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (lambda f: "note " + f.index.astype(str), "free text"),
        (lambda f: "P" + f["id"].astype(str), "looks like an id"),
        (lambda f: f["id"], "looks like an id"),
        (lambda f: 100_000 - 7 * f["id"], "looks like an id"),
        (lambda f: np.arange(len(f)), "each row its own"),
        (lambda f: pd.Timestamp("2020-01-01") + pd.to_timedelta(f["t"], "D"), "holds dates"),
        (lambda f: f["t"].map("2020-01-1{}".format), "holds dates"),
    ],
)
def test_ids_dates_and_free_text_are_no_default_covariates(column, message):
    frame = standard().assign(extra=column)
    with pytest.raises(DataError, match=f"'extra'.*{message}"):
        sklm.LMEstimator(**ROLES, item_cols=ITEMS).fit(frame)
    assert estimator().fit(frame).converged_


def test_inputs_must_line_up():
    frame = standard()
    X, y, groups = frame[COVARIATES], frame[ITEMS], frame["id"]
    with pytest.raises(DataError, match="X and y have different pandas indexes"):
        arrays().fit(X, y[::-1], groups=groups)
    with pytest.raises(DataError, match="X and groups have different pandas indexes"):
        arrays().fit(X, y, groups=groups.set_axis(groups.index + 1))
    with pytest.raises(DataError, match=f"y has {len(y) - 1}"):
        arrays().fit(X, y.to_numpy()[1:], groups=groups)
    with pytest.raises(DataError, match="not the name 'id'"):
        arrays().fit(X, y, groups="id")
    with pytest.raises(DataError, match="given twice"):
        estimator().fit(frame, y)
    with pytest.raises(DataError, match="groups changes within subject"):
        estimator().fit(frame, groups=frame["t"])
    with pytest.raises(TypeError, match="sparse"):
        arrays().fit(sparse.eye_array(len(y)), y, groups=groups)


def test_default_covariates_leave_out_the_idle():
    model = sklm.LMEstimator(**ROLES, item_cols=ITEMS, n_init=1).fit(standard().assign(same=1, never=np.nan))
    assert model.initial_covariates_ == ["home", "x"]
    assert model.transition_covariates_ == ["home", "x", "gap"]


def test_a_level_has_no_parameter_in_a_part_that_never_sees_it(base):
    frame = standard()
    frame.loc[(frame.groupby("id")["t"].transform("max") == 0) & (frame["home"] == "H0"), "home"] = "A"
    model = estimator(transition_covariates=["home", "t"], categorical=["t"]).fit(frame)
    assert "home[H0]" in model.coef_table().loc["initial"].index
    terms = ["intercept", "home[H1]", "home[H2]", "home[H3]", "t[2]", "t[3]", "t[4]", "t[5]"]
    assert list(model.coef_table().loc["0->1"].index) == terms
    assert model.n_parameters_ == 8 + 6 + 2 * len(terms)
    np.testing.assert_array_equal(
        np.isnan(model.transition_matrices(frame)).all(axis=(1, 2)), frame["t"] == 0
    )
    with pytest.raises(DataError, match=r"level 'A'.*transition part"):
        model.predict(frame.assign(home="A"))
    assert np.isnan(sklm.facility_scores(model, "home").table.loc["A", "overall"])


def test_new_levels_and_answers_are_named(base):
    for method in (base.predict, base.transition_matrices, base.initial_probabilities):
        with pytest.raises(DataError, match="'home' has level 'H9'"):
            method(standard().replace("H3", "H9"))
    with pytest.raises(DataError, match="Item 'b' holds 2, unseen in fit"):
        base.predict(changed(b=2))
    with pytest.raises(DataError, match="'x' was numeric in fit"):
        base.predict(changed(x="tall"))


def test_later_tables_are_matched_by_name(base):
    frame = standard()
    np.testing.assert_array_equal(
        base.predict_proba(frame.iloc[:, ::-1].assign(new="?")), base.predict_proba(frame)
    )
    model = arrays().fit(frame[COVARIATES], frame[ITEMS], groups=frame["id"])
    found = model.predict_proba(frame[COVARIATES[::-1]], frame[ITEMS[::-1]], groups=frame["id"])
    np.testing.assert_allclose(found, base.predict_proba(frame), atol=1e-7)
    reordered = frame.assign(home=pd.Categorical(frame["home"], ["H3", "H1", "H0", "H2", "unused"]))
    np.testing.assert_array_equal(base.predict_proba(reordered), base.predict_proba(frame))
    with pytest.raises(DataError, match="column 'gap', which X lacks"):
        base.predict(frame.drop(columns="gap"))


def test_an_item_that_runs_the_other_way_is_named():
    frame = standard().assign(c=lambda f: 1 - f["c"])
    with pytest.warns(DataWarning, match="Item 'c' runs the other way"):
        estimator().fit(frame)
    assert estimator(monotone=False).fit(frame).notes_ == []


@pytest.mark.parametrize("value", [0, 1])
def test_a_constant_item_changes_nothing_and_its_opposite_is_possible(base, value):
    frame = standard().assign(e=value)
    model = estimator(item_cols=[*ITEMS, "e"]).fit(frame)
    assert model.log_likelihood_ == pytest.approx(base.log_likelihood_, abs=1e-6)
    assert set(model.emission_table().loc["e", "constraint"]) == {"boundary"}
    assert model.notes_ == []
    np.testing.assert_allclose(
        model.predict_proba(frame.assign(e=1 - value)), base.predict_proba(frame), atol=1e-4
    )


@pytest.mark.parametrize(
    ("frame", "params", "message"),
    [
        (changed(home="h1 "), {}, "'home' has levels that differ only in letter case"),
        (standard().assign(b=lambda f: 9 * f["b"]), {}, "'b' is read with 0 as 0 and 9 as 1"),
        (changed(b=99), {"item_types": "ordinal"}, "'b' holds 99, far from its other answers"),
    ],
)
def test_doubtful_codes_are_pointed_out(frame, params, message):
    assert any(message in note for note in quietly(estimator(**params).fit, frame).notes_)


def test_the_data_are_unchanged_and_none_stay_in_the_model():
    frame = standard().assign(id=lambda f: "patient-" + f["id"].astype(str))
    before = frame.copy(deep=True)
    small = pickle.dumps(estimator().fit(frame))
    pd.testing.assert_frame_equal(frame, before)
    assert b"patient-" not in small
    tenfold = pd.concat([frame.assign(id=frame["id"] + f"/{i}", x=frame["x"] + i / 99) for i in range(10)])
    assert len(pickle.dumps(estimator().fit(tenfold))) < 1.1 * len(small)


def test_rows_that_share_a_hash_stay_apart(monkeypatch):
    columns = list(np.random.default_rng(0).integers(0, 3, (3, 200)).astype(float))
    monkeypatch.setattr(distinct, "_MULTIPLIER", np.uint64(0))
    examples, inverse = distinct.distinct_rows(columns, 200)
    assert len(examples) == 27
    np.testing.assert_array_equal(np.array(columns)[:, examples][:, inverse], columns)
