"""Files that users have saved must open in every later release, and give what they gave."""

import json

import numpy as np
import pytest

import sklm
from sklm.io.saving import envelope
from tests.saving import cases


@pytest.mark.parametrize("name", cases.NAMES)
def test_version_1_file_gives_its_results(name, frame):
    path = cases.FOLDER / f"{name}.json"
    assert json.loads(path.read_text())["version"] == 1
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    found = cases.results(name, sklm.load(path), frame)
    assert found.keys() == expected.keys()
    for title, table in expected.items():
        assert found[title]["rows"] == table["rows"], title
        values = (np.array(one["values"], dtype=float) for one in (found[title], table))
        np.testing.assert_allclose(*values, rtol=1e-7, atol=1e-10, err_msg=title)


def test_infinite_effect_keeps_its_bound():
    home = sklm.facility_scores(sklm.load(cases.FOLDER / "m2_infinite.json"), "home").table.loc["E"]
    assert home["improvement"] == -np.inf
    assert np.isfinite(home["improvement_high"])


def test_every_older_version_has_a_migration():
    assert sorted(envelope.MIGRATIONS) == list(range(1, envelope.VERSION))


def test_migrations_run_in_order(monkeypatch):
    content = envelope.seal([])
    start = envelope.VERSION
    monkeypatch.setattr(envelope, "VERSION", start + 2)
    monkeypatch.setattr(envelope, "MIGRATIONS", {start + 1: lambda m: [*m, "b"], start: lambda m: [*m, "a"]})
    assert envelope.unseal(content) == ["a", "b"]
