import dataclasses
import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

import sklm
from sklm.estimator.attributes import install
from sklm.estimator.fitted import fitted_of
from sklm.exceptions import DataWarning
from sklm.io.recipe import recipe_of
from sklm.io.saving.values import VALUE
from sklm.model.assembly import Model
from tests.saving import cases


def assert_same(one, other):
    """Exactly, through every field, so that a field or parameter that the format lacks shows up."""
    if isinstance(one, np.generic):
        one = one.item()
    assert type(one) is type(other)
    if isinstance(one, Model):
        assert_same(one.spec, other.spec)
    elif isinstance(one, BaseEstimator):
        assert_same(*(dict(sorted(vars(model).items())) for model in (one, other)))
    elif dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    elif isinstance(one, pd.DataFrame | pd.Series):
        pd.testing.assert_frame_equal(pd.DataFrame(one), pd.DataFrame(other), check_exact=True)
    elif isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    elif isinstance(one, np.random.RandomState | np.random.Generator):
        assert one.standard_normal(5).tolist() == other.standard_normal(5).tolist()
    else:
        assert one == other or (one != one and other != other)


@pytest.mark.parametrize("name", cases.CASES)
def test_every_kind_of_model_comes_back_whole(name, frame, reload, path):
    model = cases.fit(name, frame)
    loaded = reload(model)
    assert_same(model, loaded)
    assert cases.results(name, loaded, frame) == cases.results(name, model, frame)
    assert loaded.summary() == model.summary()
    json.loads(path.read_text(), parse_constant=pytest.fail)
    assert not any(patient in path.read_text() for patient in frame["patient"].unique())


@pytest.mark.filterwarnings("ignore::sklm.exceptions.SklmWarning")
def test_a_search_over_masks_and_priors(frame, reload):
    grid = {"transitions": [cases.MASK, "M2"], "prior_scale": (None, 2.5), "n_states": np.array([3])}
    selector = sklm.BICSelector(cases.make(), grid, select_covariates=False).fit(frame)
    assert_same(selector, reload(selector))


@pytest.mark.parametrize(
    "value",
    [
        range(1, 11, 2),
        {0: "ordinal", "0": "nominal"},
        ((True, False), (True, True)),
        np.array(["a", "bc"]),
        np.array(["a", 1], dtype=object),
        np.array([[1.5, np.nan], [np.inf, -0.0]], dtype=np.float32),
        np.int64(3),
        {"a", 2},
        np.random.RandomState(1),
        np.random.RandomState(np.random.PCG64(1)),
        np.random.default_rng(1),
        np.random.Generator(np.random.Philox(1)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_parameters_keep_their_type(value):
    assert_same(value, VALUE.read(json.loads(json.dumps(VALUE.write(value), allow_nan=False))))


def test_a_pandas_index_becomes_a_list():
    assert VALUE.read(VALUE.write(pd.Index(["a", "b"]))) == ["a", "b"]


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text()


@settings(max_examples=100)
@given(
    st.recursive(
        SCALARS,
        lambda inner: (
            st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text() | st.integers(), inner)
        ),
        max_leaves=8,
    )
)
def test_any_nested_value_is_exact(value):
    assert repr(VALUE.read(json.loads(json.dumps(VALUE.write(value), allow_nan=False)))) == repr(value)


def test_what_cannot_be_saved_is_refused(path):
    class Own(sklm.LMEstimator):
        pass

    model = sklm.load(cases.FOLDER / "m1.json")
    with pytest.raises(NotFittedError):
        sklm.save(sklm.LMEstimator(), path)
    with pytest.raises(TypeError, match="Own cannot be saved"):
        sklm.save(install(Own(), fitted_of(model)), path)
    with pytest.raises(TypeError, match="holds a function"):
        sklm.save(model.set_params(item_types=lambda: None), path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "model.json"
    target.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"model\.json"):
        sklm.save(sklm.load(cases.FOLDER / "m1.json"), target)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("model.json", "earlier")]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_private_file_stays_private(tmp_path):
    target = tmp_path / "model.json"
    target.touch(0o600)
    sklm.save(sklm.load(cases.FOLDER / "m1.json"), target)
    assert target.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_a_pipe_is_written_to_and_not_replaced():
    reader, writer = os.pipe()
    with os.fdopen(reader) as source:
        with os.fdopen(writer, "w"):
            sklm.save(sklm.load(cases.FOLDER / "one_state.json"), f"/dev/fd/{writer}")
        assert json.load(source)["format"] == "sklm-model"


@pytest.mark.filterwarnings("ignore::sklm.exceptions.IdentificationWarning")
def test_ids_as_levels_are_not_saved_in_silence(frame, path):
    model = cases.make(sklm.M2Estimator, k=2, random_effects="patient").fit(frame.head(100))
    with pytest.warns(DataWarning, match="lists every id"):
        sklm.save(model, path)


@pytest.mark.filterwarnings("ignore::sklm.exceptions.SklmWarning")
def test_the_commands_settings_last_until_a_refit(frame, reload):
    model = sklm.load(cases.FOLDER / "command.json")
    assert recipe_of(reload(pickle.loads(pickle.dumps(model)))).missing["age"] == ("-9",)
    winner = model.best_estimator_.set_params(transition_covariates=[])
    assert recipe_of(reload(winner.fit(frame))) is None
