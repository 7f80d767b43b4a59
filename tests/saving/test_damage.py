"""`load` gives the model that was saved or a one-line `DataError`, and nothing else."""

import json
import pickle
from functools import reduce
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sklm
from sklm.exceptions import DataError
from sklm.io.saving.models import MODEL
from tests.saving import cases

FILES = {name: (cases.FOLDER / f"{name}.json").read_bytes() for name in cases.VERSION_1}
FILES |= {
    f"../version{n}/{name}": (cases.folder(n) / f"{name}.json").read_bytes()
    for n in (2, 3)
    for name in cases.NAMES[n]
}
FITTED = ("model", "estimator", "fitted")


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(DataError) as caught:
        sklm.load(path)
    assert len(str(caught.value).splitlines()) == 1
    return str(caught.value)


def edited(name, place, value):
    document = json.loads(FILES[name])
    reduce(getitem, place[:-1], document)[place[-1]] = value
    return document


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not a saved sklm model"),
        (b"id,time\n1,2\n", "not a saved sklm model"),
        (b"[1]", "not a saved sklm model"),
        (pickle.dumps({"a": 1}), "not a saved sklm model"),
        (b"[" * 100_000, "damaged"),
        (FILES["m1"][:3000], "cut short"),
        (FILES["m1"].replace(b'"n_states":3', b'"n_states":4'), "checksum"),
        (FILES["m1"].replace(b'"n_states":3', b'"n_states":4,"n_states":3'), "repeated"),
        (FILES["m1"].replace(b'"n_states":3', b'"n_states":NaN'), "out of range"),
        (FILES["m1"].replace(b'"version":1', b'"version":99'), "version 99, which is newer"),
        (FILES["m1"].replace(b'"version":1', b'"version":true'), "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(path, content, cause):
    assert cause in refusal(path, content)


def test_absent_file_and_folder(tmp_path):
    for place in (tmp_path / "none.json", tmp_path):
        with pytest.raises(DataError, match="There is no file"):
            sklm.load(place)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editors_layout_does_no_harm(path, encoding):
    text = json.dumps(json.loads(FILES["item_types"]), indent=2, ensure_ascii=False, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert sklm.load(path).bic_ == sklm.load(cases.FOLDER / "item_types.json").bic_


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        (("fit", "spec", "n_states"), 10**9, "number of states"),
        (("fit", "spec", "n_states"), 4, "number of estimates"),
        (("fit", "spec", "n_states"), "3", "n_states: expected int"),
        (("fit", "spec", "monotone"), 1, "expected bool"),
        (("fit", "spec", "transitions"), {"mask": [[True]]}, "mask has the wrong shape"),
        (
            ("fit", "spec", "transition_terms", "variables", 1, "factor", "codes", 0),
            10**12,
            "levels disagree",
        ),
        (("fit", "run", "params", "shape"), [10**15], "wrong shape"),
        (("fit", "run", "params", "data"), "not base64", "damaged"),
        (("uncertainty", "covariance", "flat"), {"shape": [0, 10**12], "data": ""}, "wrong shape"),
        (("uncertainty", "bounds", 0, "level"), 5, "no level"),
        (("level_counts",), [], "level counts"),
        (("roles", "group_col"), "other", "column is unknown"),
    ],
)
def test_pieces_that_do_not_fit_despite_the_checksum(resealed, place, value, cause):
    with pytest.raises(DataError, match=cause):
        resealed(edited("m2_infinite", (*FITTED, *place), value))


def test_no_class_is_taken_from_the_file(resealed):
    with pytest.raises(DataError, match="no known kind"):
        resealed(edited("m1", ("model", "estimator", "parameters"), {"pathlib.Path": {}}))


@settings(max_examples=300)
@given(
    st.sampled_from(list(FILES)),
    st.randoms(use_true_random=True),
    st.binary(max_size=2) | st.sampled_from([b"0", b"7", b"A"]),
)
def test_changed_bytes_never_give_another_model(path, name, rng, inserted):
    content = FILES[name]
    start = rng.randrange(len(content))
    path.write_bytes(content[:start] + inserted + content[start + rng.choice([0, 1, 1, 9, 10**6]) :])
    try:
        model = sklm.load(path)
    except DataError:
        return
    assert MODEL.write(model) == MODEL.write(sklm.load(cases.FOLDER / f"{name}.json"))


def places(value, above=()):
    inner = (
        value.items() if isinstance(value, dict) else enumerate(value[:3]) if isinstance(value, list) else ()
    )
    for key, child in inner:
        yield (*above, key)
        yield from places(child, (*above, key))


ODD = [None, True, -1, 0, 1, 2, 10**12, 10**400, 0.5, -1e300, "", "x", "nan", [], [[]], {}, {"float": "inf"}]


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=400)
@given(st.sampled_from(list(FILES)), st.randoms(use_true_random=True), st.sampled_from(ODD))
def test_any_value_in_any_place_is_refused_or_usable(resealed, frame, name, rng, value):
    document = json.loads(FILES[name])
    try:
        model = resealed(edited(name, rng.choice(list(places(document["model"], ("model",)))), value))
        args, keywords = cases.data(name.rpartition("/")[2] if "version3" in name else name, frame.head(10))
        assert len(model.predict(*args, **keywords)) == 10
        model.coef_table()
    except DataError as error:
        assert len(str(error).splitlines()) == 1
