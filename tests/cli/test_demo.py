"""The demo, on fewer patients and states."""

from dataclasses import replace
from pathlib import Path

import pytest

import sklm
from sklm.cli import demo
from sklm.cli.figures import FIGURES
from sklm.cli.fit import OUTPUTS


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(demo, "N_PATIENTS", 250)
    monkeypatch.setattr(demo, "PAPER_SEARCH", demo.Search(range(2, 4), ("M1", "M2"), drops_covariates=False))


def test_the_demo_writes_everything_and_ends_with_the_ranking(run, reports):
    outcome = run("demo --jobs 1")
    assert outcome.status == 0, outcome.err
    expected = {*OUTPUTS, *FIGURES, demo.TABLE} - {"assessors.csv", "outcomes.csv"}
    assert {path.name for path in Path("demo-output").iterdir()} == expected
    assert all(Path("demo-output", name).read_bytes().startswith(b"\x89PNG") for name in FIGURES)
    assert reports[0]["simulated"]
    assert "The data are simulated" in outcome.out
    model, frame = sklm.load("demo-output/model.json"), sklm.read_table(Path("demo-output", demo.TABLE))
    ranking = sklm.rank_facilities(model, "home", frame, min_subjects=11).summary()
    assert outcome.out.endswith(f"{ranking}\n")

    (suggested,) = (line.strip() for line in outcome.out.splitlines() if line.startswith("  sklm fit"))
    again = run(f"{suggested.removeprefix('sklm')} --states 2 --starts 2 --out demo-output")
    assert again.status == 0
    assert "are not of this model" in again.err


def test_a_winner_without_scores_gives_way(run, reports, monkeypatch):
    monkeypatch.setattr(demo, "PAPER_SEARCH", replace(demo.PAPER_SEARCH, transitions=("M1",)))
    monkeypatch.setattr(demo, "write_figures", lambda *arguments: None)
    assert "gives the homes no scores" in run("demo --jobs 1 --out there").err
    assert sklm.load("there/model.json").best_params_["transitions"] in ("M2", "parallel")
