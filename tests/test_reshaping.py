"""From a wide table to a long one."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sklm
from sklm.exceptions import DataError, DataWarning
from tests.files.support import values


@pytest.mark.parametrize(
    "style", ["{name}_{wave}", "{name}{wave}", "{name}.t{wave}", "w{wave}_{name}", "T{wave}{name}"]
)
def test_same_as_pandas(style):
    rng = np.random.default_rng(0)
    cells = {(name, wave): rng.random(5) for wave in (10, 1, 2) for name in ("mood", "pay")}
    fixed = {"id": list("edcba"), "age": rng.random(5)}
    usual = pd.DataFrame(fixed | {f"{name}_{wave}": own for (name, wave), own in cells.items()})
    wide = pd.DataFrame(
        fixed | {style.format(name=name, wave=wave): own for (name, wave), own in cells.items()}
    )
    expected = pd.wide_to_long(usual, ["mood", "pay"], "id", "wave", sep="_").reset_index()
    expected = expected.sort_values(["id", "wave"], ascending=[False, True])
    for table in (wide, pl.from_pandas(wide)):
        assert values(sklm.to_long(table, "id", ["mood"], covariates=["pay"])) == values(expected)


@pytest.mark.parametrize(
    ("columns", "options", "waves"),
    [
        (["y.pre", "y.2m", "y.10m"], {}, [0, 2, 10]),
        (["y.-2", "y.-1", "y.0", "y.1"], {}, [-2, -1, 0, 1]),
        (["y-1", "y-2"], {}, [1, 2]),
        (["y.0.25", "y.0.5", "y.1", "y.1.25"], {}, [0.25, 0.5, 1, 1.25]),
        (["ypre", "y2w", "y8w"], {}, [0, 2, 8]),
        (["yk", "y1", "y2"], {"waves": ["k", 1, 2]}, ["k", "1", "2"]),
        (["pre_y", "post_y"], {}, ["pre", "post"]),
        (["y_spring", "y_autumn"], {"waves": ["spring", "autumn"]}, ["spring", "autumn"]),
        (["y_98", "y_02"], {"waves": ["98", "02"]}, ["98", "02"]),
    ],
)
def test_order_of_waves(columns, options, waves):
    wide = pd.DataFrame({name: [i] for i, name in reversed(list(enumerate(columns)))})
    long = sklm.to_long(wide, None, ["y"], **options)
    assert values(long) == {"id": [1] * len(waves), "wave": waves, "y": list(range(len(waves)))}


def test_listed_columns_and_absent_waves():
    wide = pd.DataFrame({"id": [7], "q47": [1], "q12": [2], "y_1": [3], "y_2": [4], "y1_2": [5]})
    long = sklm.to_long(wide, "id", {"mood": ["q47", "q12"], "y": None, "y1": None})
    assert values(long) == {"id": [7, 7], "wave": [1, 2], "mood": [1, 2], "y": [3, 4], "y1": [None, 5]}


def test_an_exit_goes_to_the_last_wave_with_an_answer():
    wide = pd.DataFrame({"y1": [0, 0], "y2": [1, None], "y3": [None, None], "died": [1, 0]})
    long = values(sklm.to_long(wide, None, ["y"], exit_col="died"))
    assert (long["id"], long["died"]) == ([1, 1, 2, 2, 2], [None, 1, 0, 0, 0])


def test_each_wave_may_lack_some_answers_of_the_scale():
    scale = ["none", "mild", "severe"]
    wide = pd.DataFrame({f"y{i}": pd.Categorical(scale[i : i + 2], scale[i : i + 2], True) for i in (1, 0)})
    assert list(sklm.to_long(wide, None, ["y"])["y"].cat.categories) == scale


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"id": [1, 1], "y1": 0, "y2": 0}, "one row for each subject"),
        ({"id": [1], "z1": 0, "z2": 0}, "no columns for the waves of 'y'"),
        ({"id": [1], "y_spring": 0, "y_autumn": 0}, "do not show their order"),
        ({"id": [1], "y_98": 0, "y_02": 0}, "do not show their order"),
        ({"id": [1], "y_1219": 0, "y_0120": 0}, "do not show their order"),
        ({"id": [1], "yk": 0, "y1": 0, "y2": 0}, "do not show their order"),
        ({"id": [1], "y1": 0, "y2": 0, "yfinal": 0}, "do not show their order"),
        ({"id": [1], "y": 0, "y1": 0, "y2": 0}, "a column of its own"),
        ({"id": [1], "y1": 0, "y2": "low"}, "of different kinds"),
        ({"id": [1], "y1": 0, "y2": 0, "wave": 3}, "already has a column 'wave'"),
    ],
)
def test_refused(columns, message):
    with pytest.raises(DataError, match=message):
        sklm.to_long(pd.DataFrame(columns), "id", ["y"])


def test_a_wide_table_given_as_long_gets_the_hint():
    wide = pd.DataFrame(np.random.default_rng(0).integers(2, size=(50, 3)), columns=["y1", "y2", "y3"])
    wide["id"] = wide.index
    with pytest.raises(DataError, match="to_long"):
        sklm.LMEstimator(group_col="id", item_cols=["y"]).fit(wide)
    with pytest.warns(UserWarning, match="to_long"):
        sklm.LMEstimator(group_col="id", item_cols=["y1", "y2", "y3"], n_init=1).fit(wide)


def test_a_wave_named_in_another_style_is_not_lost_in_silence():
    with pytest.warns(UserWarning, match="leaves out 'y3'"):
        sklm.to_long(pd.DataFrame({"y_1": [0], "y_2": 0, "y3": 0, "year": 0, "y_total_1": 0}), None, ["y"])


def test_listed_columns_line_up_with_named_ones():
    wide = pd.DataFrame({"q9": [5], "q3": 6, "q7": 7, "xk": 0, "x1": 1, "x2": 2})
    items, expected = {"y": ["q9", "q3", "q7"]}, {"y": [5, 6, 7], "x": [0, 1, 2]}
    with pytest.raises(DataError, match="do not show their order"):
        sklm.to_long(wide, None, items, covariates=["x"])
    with pytest.raises(DataError, match="lists 3 columns, but the waves are '1', '2'"):
        sklm.to_long(wide.drop(columns="xk"), None, items, covariates=["x"])
    for options in ({"covariates": ["x"], "waves": ["k", 1, 2]}, {"covariates": {"x": ["xk", "x1", "x2"]}}):
        assert values(sklm.to_long(wide, None, items, **options)[["y", "x"]]) == expected


def test_items_named_with_their_waves():
    with pytest.raises(DataError, match="without its wave, as 'y'"):
        sklm.to_long(pd.DataFrame({"y1": [0], "y2": 0}), None, ["y1", "y2"])


def test_one_wave_alone_is_warned_of_and_given_labels_need_no_separator():
    wide = pd.DataFrame({"id": [1, 2], "aritPRET": [3, 4], "aritPOST": [5, 6]})
    with pytest.warns(DataWarning, match=r"Only one wave was found, in 'aritPOST'.*waves"):
        sklm.to_long(wide, "id", ["arit"])
    long = sklm.to_long(wide, "id", ["arit"], waves=["PRET", "POST"])
    assert long.to_numpy().tolist() == [[1, "PRET", 3], [1, "POST", 5], [2, "PRET", 4], [2, "POST", 6]]
