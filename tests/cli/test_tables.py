"""The command takes a table as Python does, and the flags that its messages name work."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sklm
from tests.cli.conftest import ROLES
from tests.panels import quietly


def states():
    return pd.read_csv("out/states.csv")


def in_python(frame, **params):
    roles = {"group_col": "patient", "time_col": "day", "item_cols": list("abcd")}
    lists = {"initial_covariates": [], "transition_covariates": []}
    return quietly(sklm.LMEstimator(2, n_init=2, random_state=0, **roles | lists | params).fit, frame)


@pytest.fixture
def waves(frame):
    return frame.assign(day=frame.groupby("patient").cumcount() + 1)


@pytest.mark.parametrize(
    ("flags", "params"),
    [
        ("--higher-is-better", {"higher_is_better": True}),
        ("--higher-is-better A c", {"higher_is_better": ["a", "c"]}),
        ("--time-step 1", {"time_step": 1}),
        *(
            (
                f"--covariates age --missing-covariates {way}",
                {"initial_covariates": ["age"], "transition_covariates": ["age"], "missing_covariates": way},
            )
            for way in ("drop", "fill")
        ),
    ],
)
def test_python_and_the_command_agree(fit, run, waves, flags, params):
    table = waves[waves.index % 7 != 3].assign(age=lambda f: f["age"].mask(f["region"] == 2))
    coded = table.assign(**{item: 2 - table[item] for item in "abcd"})
    pyreadstat.write_sav(coded, "p.sav", variable_value_labels={item: {1: "Yes", 2: "No"} for item in "abcd"})
    model = fit(flags, "p.sav")[0]
    for frame in (sklm.read_table("p.sav"), table):
        own = in_python(frame, **params)
        assert own.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-6)
        np.testing.assert_array_equal(quietly(own.predict, frame), states()["state"].fillna(-1))
    assert run("predict out/model.json p.sav").out == Path("out/states.csv").read_text("utf-8-sig")


def test_a_wide_file(fit, run, refusal, waves):
    wide = waves.pivot(index=["patient", "age"], columns="day", values=list("abcd"))
    wide.set_axis([f"w{wave}_{item}" for item, wave in wide], axis=1).reset_index().to_csv(
        "w.csv", index=False
    )
    roles = "--id patient --items a b c d --covariates age"
    assert refusal(f"fit w.csv {roles} --out out").endswith("Add --wide.\n")
    model = fit("--wide", "w.csv", roles)[0]
    own = in_python(waves, initial_covariates=["age"], transition_covariates=["age"])
    assert model.log_likelihood_ == pytest.approx(own.log_likelihood_, abs=1e-3)
    assert list(states()["wave"][:6]) == [1, 2, 3, 4, 5, 1]
    assert run("predict out/model.json w.csv").out == Path("out/states.csv").read_text("utf-8-sig")


def test_a_file_without_a_header(fit, run, refusal, frame):
    frame[["patient", "day", *"abcd"]].to_csv("p.dat", sep=" ", header=False, index=False)
    assert "--names" in refusal(f"fit p.dat {ROLES} --out out")
    assert fit("--names patient day a b c d", "p.dat")[0].log_likelihood_ == in_python(frame).log_likelihood_
    frame[["patient", "day", *"dcba"]].to_csv("p.csv", index=False)
    for file in ("p.dat", "p.csv"):
        assert run(f"predict out/model.json {file}").out == Path("out/states.csv").read_text("utf-8-sig")
    assert "in other columns" in refusal(f"fit p.csv {ROLES} --names patient day a b c d --out out")


def test_grades_in_their_order(fit, waves):
    waves.assign(day=waves["day"].map(dict(enumerate("K1234", 1)))).iloc[::-1].to_csv("p.csv", index=False)
    model = fit("--order day=K,1,2,3,4", "p.csv")[0]
    assert model.log_likelihood_ == pytest.approx(in_python(waves).log_likelihood_)


def test_ids_reused_across_facilities(fit, refusal, waves):
    waves.assign(patient=waves["patient"].str[1:].astype(int) // 5).to_csv("p.csv", index=False)
    assert "Add --id-within home" in refusal(f"fit p.csv {ROLES} --out out")
    assert fit("--id-within home", "p.csv")[0].n_subjects_ == 120


def test_a_covariate_that_the_search_drops_can_be_kept(run, reports):
    line = f"fit panel.csv {ROLES} --covariates count --states 2-2 --starts 2 --out out"
    assert re.search("warning: The search left 'count' out.*--keep count", run(line).err)
    assert "warning" not in run(f"{line} --keep count").err
    assert "count" in sklm.load("out/model.json").transition_covariates_


def test_the_report_says_early_which_way_items_run(run):
    line = "fit panel.csv --id patient --items weight --item-types gaussian --higher-is-better"
    assert run(f"{line} --states 2 --starts 2 --out out").status == 0
    page = html.unescape(Path("out/report.html").read_text("utf-8"))
    assert page.index("In 'weight', higher is better.") < page.index("<img" if "<img" in page else "<svg")


def test_a_labelled_time_goes_by_its_codes(fit, refusal, waves):
    table, labels = waves[waves["day"] != 3], {"day": {day: f"visit {day}" for day in range(1, 6)}}
    pyreadstat.write_sav(table, "p.sav", variable_value_labels=labels)
    model, said = fit("--time-step 1", "p.sav")
    assert model.log_likelihood_ == pytest.approx(in_python(table, time_step=1).log_likelihood_)
    assert "in the order 'visit 1', 'visit 2', 'visit 4', 'visit 5'" in said.err
    assert "held labels in fit and holds numbers now" in refusal("predict out/model.json panel.csv")
    later = sklm.read_table("p.sav")
    later.attrs = {}
    with pytest.raises(sklm.exceptions.DataError, match="not spaced as they were"):
        model.predict(later)


def test_labels_in_alphabetical_order(fit, waves):
    labels = {"day": dict(enumerate(["day 10", "day 14", "day 3", "day 5", "day 7"], 1))}
    coded = waves.assign(day=(waves["day"] + 1) % 5 + 1)
    pyreadstat.write_dta(coded, "p.dta", variable_value_labels=labels)
    remedy = re.search(r"warning: The time .* as in (--order .*)\.", fit("", "p.dta")[1].err)[1]
    assert fit(remedy, "p.dta")[0].log_likelihood_ == pytest.approx(in_python(waves).log_likelihood_)


def test_a_word_for_staying_on_last_rows_alone(fit, frame):
    is_last = ~frame["patient"].duplicated(keep="last")
    frame.assign(left=frame["left"].fillna("Alive").where(is_last)).to_csv("p.csv", index=False)
    assert "list it in --missing left=WORD" in fit("--exit left", "p.csv")[1].err
    assert list(fit("--exit left --missing left=alive", "p.csv")[0].exit_reasons_) == ["death", "moved"]


def test_the_ranking_is_that_of_python(fit, refusal, frame, reports):
    flags = "--facility home --exit left --horizon 2 --standardize indirect"
    assert "Did you mean 'death'" in refusal(f"fit panel.csv {ROLES} {flags} --bad-exits deth --out out")
    model, said = fit(f"{flags} --bad-exits death")
    options = {"horizon": 2, "standardize": "indirect", "bad_exits": ["death"]}
    ranking = sklm.rank_facilities(model, "home", frame, **options)
    np.testing.assert_allclose(pd.read_csv("out/ranking.csv")["difference"], ranking.ranking["difference"])
    assert str(ranking) in said.out
    assert reports[0].items() >= options.items()


def test_any_structure_is_ranked_though_it_has_no_scores(fit, run):
    fit("--facility home")
    assert (
        run(f"fit panel.csv {ROLES} --facility home --states 3 --transitions M1 --starts 2 --out out").status
        == 0
    )
    assert len(pd.read_csv("out/ranking.csv").dropna()) == 5
    assert not Path("out/facilities.csv").exists() and Path("out/facilities.previous.csv").exists()
