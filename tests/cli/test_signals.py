"""Ctrl-C and SIGTERM end the command with one line, and leave no file."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli.conftest import ROLES

# The process signals itself, so that no test depends on timing.
WHILE_IMPORTING = """
class Finder:
    def find_spec(self, name, *_):
        if name == "numpy":
            signal.raise_signal({number})
sys.meta_path.insert(0, Finder())
"""
WHILE_WRITING = """
import sklm.reporting
sklm.reporting.report = lambda *_, **__: signal.raise_signal({number})
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("moment", [WHILE_IMPORTING, WHILE_WRITING], ids=["importing", "writing"])
def test_a_signal(run, moment, number):
    start = "import signal, sys\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code = start + moment.format(number=int(number)) + "from sklm.cli import main\nsys.exit(main())"
    line = f"fit panel.csv {ROLES} --states 2 --starts 2 --out new/out"
    done = subprocess.run(
        [sys.executable, "-c", code, *line.split()], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (128 + number, "sklm: error: Interrupted.")
    assert "Traceback" not in done.stderr
    assert os.listdir() == ["panel.csv"]


def test_outputs_are_staged_without_tempfile(fit, monkeypatch):
    """On Windows its folders are private to their owner, and it retries for hours where writing is denied."""
    for name in ("mkdtemp", "mkstemp", "TemporaryFile", "NamedTemporaryFile"):
        monkeypatch.delattr(f"tempfile.{name}")
    fit()
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "model.json",
        "report.html",
        "selection.csv",
        "states.csv",
    ]
