import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sklm
from tests.cli.conftest import ROLES
from tests.saving import cases

FIT = f"fit panel.csv {ROLES} --states 2 --starts 2 --out out"


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def raising(error):
    def fail(*args, **keywords):
        raise error

    return fail


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--states 51", "from 1 to 50"),
        ("--states 5-2", "rising range"),
        ("--states 1 --facility home", "--states 2 or more"),
        ("--states 3 --facility home --transitions M1 --random-effects", "M2"),
        ("--horizon 2", "--horizon needs --facility"),
        ("--random-effects", "needs --facility"),
        ("--jobs 0", "-1 for all"),
        ("--seed -1", "from 0"),
        ("--prior-scale nan", "positive number"),
        ("--item-types ordnal", "Did you mean 'ordinal'?"),
        ("--item-types binary ordinal", "one for each"),
        ("--covariates age --missing agee=9", "Did you mean 'age'?"),
        ("--order a=no yes", "two or more different answers"),
        ("--covariates A", "both --items and --covariates"),
        ("--facility patient", "both --id and --facility"),
        ("--colour", "--colour"),
    ],
)
def test_bad_flags(refusal, flags, cause):
    assert cause in refusal(f"{FIT} {flags}", status=2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--covariates aeg", "Did you mean 'age'?"),
        ("--covariates age,count", "spaces, not commas"),
        ("--items pain", "in --missing, or give the type, as in --item-types pain=ordinal."),
        (
            "--items place --item-types place=ordinal",
            "in --missing, use numbers, or give it the type 'nominal' in",
        ),
        ("--items weight --item-types weight=ordinal", "the limit for ordinal items is 100"),
        ("--order low,high", "no item has any of these answers"),
        ("--weights falls", "--weights changes within subject"),
        ("--exit region", "--exit 'region' holds 11 reasons"),
        ("--time age", "(data row 1, and data row 2)"),
        ("--encoding nonsense", "--encoding"),
    ],
)
def test_bad_data(refusal, flags, cause):
    assert cause in refusal(f"{FIT} {flags}")
    assert not Path("out").exists()


def test_too_many_parameters_are_refused_before_fitting(refusal, frame):
    many = frame.sample(3000, replace=True, random_state=0).assign(patient=[i // 2 for i in range(3000)])
    many.assign(day=range(3000), ward=many["patient"] % 500).to_csv("panel.csv", index=False)
    message = refusal(f"{FIT} --categorical ward --states 50 --transitions full")
    assert "the limit is 1,000,000" in message
    assert "--transitions M2" in message


def test_a_missing_facility(refusal):
    assert "--facility 'home' is missing in data row 1" in refusal(f"{FIT} --facility home --missing home=A")


def test_absent_file_and_command(refusal):
    assert "There is no file 'none.csv'" in refusal(FIT.replace("panel", "none"))
    assert "{fit,predict,demo}" in refusal("", status=2)


@pytest.mark.parametrize("line", ["--help", "fit --help", "predict --help", "demo --help", "--version"])
def test_help_and_version(run, line):
    outcome = run(line)
    assert (outcome.status, outcome.err) == (0, "")
    assert outcome.out.startswith(f"sklm {sklm.__version__}" if "version" in line else "usage: sklm")


def test_the_folder_and_the_extra_are_checked_before_the_fit(refusal, monkeypatch):
    monkeypatch.setattr(sklm.BICSelector, "fit", raising(AssertionError()))
    assert "'panel.csv' is not a folder" in refusal(f"{FIT} --out panel.csv")
    Path("out/states.csv").mkdir(parents=True)
    assert "is a folder" in refusal(FIT)
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.mkdir", raising(PermissionError(13, "Permission denied")))
        assert "'locked' cannot be written (Permission denied)" in refusal(f"{FIT} --out locked")
    monkeypatch.setitem(sys.modules, "jinja2", None)
    assert 'pip install ".[report]"' in refusal(f"{FIT} --out other")


@pytest.mark.parametrize(
    ("error", "status", "text"),
    [
        (KeyboardInterrupt(), 130, "Interrupted."),
        (OSError(28, "No space left on device"), 1, "No space left"),
        (MemoryError(), 1, "not enough memory"),
        (KeyError("x"), 1, "SKLM_DEBUG=1"),
    ],
)
def test_a_failed_run_leaves_earlier_outputs_whole(fit, run, monkeypatch, error, status, text):
    fit("--facility home")
    before = contents()
    monkeypatch.setattr("sklm.reporting.report", raising(error))
    outcome = run(FIT)
    assert (outcome.status, len(outcome.err.splitlines())) == (status, 1)
    assert text in outcome.err
    assert contents() == before


def test_a_file_held_open_undoes_the_other_moves(fit, run, monkeypatch):
    fit()
    before, replace = contents(), os.replace

    def held_open(source, target):
        if Path(target) == Path("out/states.csv"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_open)
    assert "states.csv' cannot be written" in run(f"{FIT} --facility home").err
    assert contents() == before


def test_ctrl_c_during_the_moves_leaves_a_complete_set(fit, monkeypatch):
    replace = os.replace

    def interrupted(source, target):
        if Path(target).parent == Path("out"):
            signal.raise_signal(signal.SIGINT)
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    fit()
    assert len(contents()) == 4


def test_earlier_scores_do_not_pass_for_the_new_models(fit):
    fit("--facility home")
    earlier = contents()["facilities.csv"]
    assert "It is now facilities.previous.csv" in fit()[1].err
    assert "facilities.csv" not in contents()
    assert contents()["facilities.previous.csv"] == earlier


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["predict", cases.FOLDER / "m1.json", cases.FOLDER / "panel.csv"]
    with os.fdopen(writer, "wb") as closed:
        done = subprocess.run(
            [sys.executable, "-m", "sklm", *arguments],
            stdout=closed,
            stderr=subprocess.PIPE,
            text=True,
            cwd=Path(sklm.__file__).parent.parent,
        )
    assert done.returncode == 141
    assert done.stderr.splitlines()[-1] == "sklm: error: The output was closed before everything was written."
    assert all(line.startswith("sklm: ") for line in done.stderr.splitlines())
