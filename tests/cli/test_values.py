"""Answers and categories mean the same however a file spells them, in `fit` and again in `predict`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from tests.cli.conftest import ROLES

PAIN = {0: "None", 1: "1-2 times", 2: "3+ times"}


def assert_same_fit(run, one, other, file):
    assert one.log_likelihood_ == pytest.approx(other.log_likelihood_, abs=1e-8)
    np.testing.assert_allclose(one.emissions_, other.emissions_, atol=1e-8)
    np.testing.assert_allclose(one.coef_table(), other.coef_table(), atol=1e-6)
    assert run(f"predict out/model.json {file}").out == Path("out/states.csv").read_text("utf-8-sig")


@pytest.mark.parametrize("words", [("Yes", "No"), ("Ja", "Nein"), ("Present", "Absent")])
def test_labelled_yes_and_no_go_by_their_words(fit, run, frame, words):
    frame = frame.assign(old=(frame["age"] > 80) * 1, died=(frame["left"] == "death") * 1)
    frame.to_csv("panel.csv", index=False)
    flipped = [*"abcd", "old", "died"]
    pyreadstat.write_sav(
        frame.assign(**{name: 2 - frame[name] for name in flipped}),
        "panel.sav",
        variable_value_labels={name: dict(enumerate(words, 1)) for name in flipped},
    )
    # Only yes and no become numbers. Other labels stay categories, in the order of their meaning.
    flags = f"--{'categorical' if 'Present' in words else 'covariates'} old --exit died"
    assert_same_fit(run, fit(flags)[0], fit(flags, "panel.sav")[0], "panel.sav")
    assert run("predict out/model.json panel.csv").out == run("predict out/model.json panel.sav").out


def test_a_labelled_category_has_the_reference_that_text_has(fit, run, frame):
    names = {1: "west", 2: "east", 3: "north"}
    frame.assign(count=frame["count"].map(names)).to_csv("panel.csv", index=False)
    pyreadstat.write_sav(frame, "panel.sav", variable_value_labels={"count": names})
    assert_same_fit(run, fit("--covariates count")[0], fit("--covariates count", "panel.sav")[0], "panel.csv")


@pytest.mark.parametrize(
    "order", ["'none,1-2 times,3+ times'", "none '1-2 times' '3+ times'", "'PAIN=none, 1-2 times, 3+ times'"]
)
def test_order_of_text_answers(fit, run, frame, order):
    coded, _ = fit("--items pain --item-types pain=ordinal")
    frame.assign(pain=frame["pain"].map(PAIN)).to_csv("words.csv", index=False)
    assert_same_fit(run, coded, fit(f"--items pain --order {order}", "words.csv")[0], "words.csv")


def test_none_alone_in_a_new_file_is_still_an_answer(fit, run, frame):
    worded = frame.assign(pain=frame["pain"].map(PAIN))
    worded.to_csv("panel.csv", index=False)
    model, _ = fit("--items pain --order 'none,1-2 times,3+ times'")
    few = worded[worded["pain"] == "None"]
    few.to_csv("few.csv", index=False)
    assert run("predict out/model.json few.csv --out new.csv").status == 0
    np.testing.assert_allclose(pd.read_csv("new.csv")["prob_1"], model.predict_proba(few)[:, 1], rtol=1e-9)


@pytest.mark.parametrize(("spelling", "order"), [({0: "yes", 1: "no"}, "yes,no"), ({0: 1, 1: 0}, "1,0")])
def test_an_item_where_yes_is_good(fit, run, frame, spelling, order):
    frame.assign(a=frame["a"].map(spelling)).to_csv("good.csv", index=False)
    assert_same_fit(run, fit()[0], fit(f"--order a={order}", "good.csv")[0], "good.csv")


def test_an_order_that_fits_an_item_in_part_is_refused(refusal):
    message = refusal(f"fit panel.csv {ROLES} pain --order 3,2,1 --out out")
    assert "'a' holds 0, but --order has only '3', '2', '1'" in message


def test_labelled_times_can_be_ordered_but_give_no_gap(fit, run, refusal, frame):
    names = ["start", "spring", "summer", "autumn", "end"]
    frame.assign(day=[names[day // 30] for day in frame["day"]])[::-1].to_csv("waves.csv", index=False)
    assert "--order" in refusal(f"fit waves.csv {ROLES} --out out")
    order = f"--order day={','.join(names)}"
    assert "--gap needs dates or numbers" in refusal(f"fit waves.csv {ROLES} {order} --gap --out out")
    assert_same_fit(run, fit()[0], fit(order, "waves.csv")[0], "waves.csv")


def test_missing_codes_spare_the_id_and_the_facility(fit, run, frame):
    frame = frame.assign(patient=frame["patient"].str[1:].astype(int), day=frame["day"] + 100)
    holes = frame.index % 7 == 0
    frame.assign(a=frame["a"].mask(holes), b=frame["b"].mask(holes)).to_csv("panel.csv", index=False)
    frame.assign(a=frame["a"].mask(holes, -8), b=frame["b"].mask(holes, 77)).to_csv("codes.csv", index=False)
    clean, _ = fit("--facility region")
    coded, outcome = fit("--facility region --missing -9,-8 9 b=77", "codes.csv")
    assert_same_fit(run, clean, coded, "codes.csv")
    assert "'9' in 'region' was kept as a facility" in outcome.err


@pytest.mark.parametrize(("code", "flags"), [("NA", ""), ("-9", "--missing -9")])
def test_a_missing_category_is_no_level(refusal, frame, code, flags):
    frame.assign(place=frame["place"].mask(frame.index == 0, code)).to_csv("panel.csv", index=False)
    message = refusal(f"fit panel.csv {ROLES} --categorical place {flags} --states 2 --out out")
    assert "'place' is missing" in message
    assert "subject P0000 (data row 1)" in message


def test_a_word_for_staying(fit, run, refusal, frame):
    frame.fillna({"left": "alive"}).to_csv("alive.csv", index=False)
    assert "a word that means staying in --missing" in refusal(f"fit alive.csv {ROLES} --exit left --out out")
    worded = "--exit left --missing left=alive"
    assert_same_fit(run, fit("--exit left")[0], fit(worded, "alive.csv")[0], "alive.csv")


def test_a_facility_is_not_split_in_silence(fit, frame):
    assert "changes for" not in fit("--facility home")[1].err
    homes = frame["home"].replace("A", "Sant'Anna")
    frame.assign(home=homes.mask(frame.index == 0, "Sant’Anna")).to_csv("panel.csv", index=False)
    said = fit("--facility home --prior-scale 2.5")[1].err
    assert "such as 'Sant'Anna', 'Sant’Anna'. They are kept apart" in said
    assert "warning: 'home' changes for 1 subject," in said


def test_facilities_are_names_in_their_natural_order(fit, run, frame):
    frame.astype({"region": float}).to_csv("floats.csv", index=False)
    model, _ = fit("--facility region")
    assert_same_fit(run, model, fit("--facility region", "floats.csv")[0], "floats.csv")
    assert model.coef_table().loc["initial"].index[1:].tolist() == [f"region[{i}]" for i in range(1, 12)]
