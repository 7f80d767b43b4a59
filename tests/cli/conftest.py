import shlex
from dataclasses import dataclass

import pytest

import sklm.reporting
from sklm.cli import main
from tests.saving import cases

ROLES = "--id patient --time day --items a b c d"


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def frame():
    return cases.panel()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, frame):
    """Run a command line in a folder that holds panel.csv."""
    monkeypatch.chdir(tmp_path)
    frame.to_csv("panel.csv", index=False)

    def run_line(line):
        status = main(shlex.split(line))
        return Outcome(status, *capsys.readouterr())

    return run_line


@pytest.fixture
def reports(monkeypatch):
    """What the report was given. Drawing it takes most of a small run, so only a few tests do."""
    calls = []

    def record(model, path, X, **keywords):
        calls.append(keywords)
        path.write_text(f"report {len(calls)}")

    monkeypatch.setattr(sklm.reporting, "report", record)
    return calls


@pytest.fixture
def fit(run, reports):
    """Fit a small model, and return it with what was said."""

    def fit_file(flags="", file="panel.csv", roles=ROLES, out="out"):
        outcome = run(f"fit {file} {roles} --states 2 --starts 2 --out {out} {flags}")
        assert outcome.status == 0, outcome.err
        return sklm.load(f"{out}/model.json"), outcome

    return fit_file


@pytest.fixture
def refusal(run, reports):
    """The one line with which a command fails."""

    def message(line, status=1):
        outcome = run(line)
        assert (outcome.status, outcome.out) == (status, ""), outcome.err
        assert len(outcome.err.splitlines()) == 1, outcome.err
        assert outcome.err.startswith("sklm: error: ")
        assert "unexpectedly" not in outcome.err
        return outcome.err

    return message
