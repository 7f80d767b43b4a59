"""--continuous, --end and --horizon."""

import numpy as np
import pandas as pd
import pytest

import sklm
from tests.cli.conftest import ROLES
from tests.continuous.support import estimator, simulate

OWN_ROLES = "--id id --time t --items a b c d --exit died"
TIMED = "--continuous 365.25 --end end"


@pytest.fixture
def dated(run):
    table = simulate(200).drop(columns="state")
    days = (table[["t", "end"]] * 365.25).round()
    dates = {name: (pd.Timestamp("2020-01-01") + pd.to_timedelta(days[name], "D")) for name in days}
    table.assign(**{name: own.dt.strftime("%d/%m/%Y") for name, own in dates.items()}).to_csv(
        "dated.csv", index=False
    )
    return table.assign(**days)


def test_the_command_fits_ranks_and_predicts_as_python_does(dated, fit, run, reports):
    found, outcome = fit(f"{TIMED} --covariates x --facility home --horizon 1.5", "dated.csv", OWN_ROLES)
    covariates = dict.fromkeys(("initial_covariates", "transition_covariates"), ("x", "home"))
    model = estimator(2, 365.25, **covariates).fit(dated)
    assert found.log_likelihood_ == pytest.approx(model.log_likelihood_)
    ranking = sklm.rank_facilities(model, "home", dated, horizon=1.5).ranking
    np.testing.assert_allclose(pd.read_csv("out/ranking.csv")["net"], ranking["net"], atol=1e-4)
    assert "after 1.5 years" in outcome.out and reports[0]["horizon"] == 1.5
    assert run("predict out/model.json dated.csv --out again.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("again.csv"), pd.read_csv("out/states.csv"))


def test_a_death_on_its_own_row_may_share_the_day_of_a_visit(dated, fit):
    closing = dated.groupby("id").tail(1).assign(**dict.fromkeys("abcd"))
    closing["t"] = closing["t"].where(closing["id"] % 2 == 0, closing["end"])
    pd.concat([closing, dated.assign(died=0)]).to_csv("rows.csv", index=False)
    assert fit("--continuous", "rows.csv", OWN_ROLES)[0].n_subjects_ == 200


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--end age", 2, "--end needs --continuous"),
        ("--continuous --end age", 2, "Set --exit"),
        ("--continuous --gap", 2, "leave out --gap"),
        ("--continuous 0", 2, "a positive number"),
        ("--facility home --horizon 1.5", 2, "add --continuous"),
        ("--continuous --exit left", 1, "with that time in --end"),
        ("--continuous --exit left --end count", 1, "is before the last row of subject P0000 (data row"),
    ],
)
def test_wrong_flags(refusal, flags, status, words):
    assert words in refusal(f"fit panel.csv {ROLES} --states 2 --out out {flags}", status)
