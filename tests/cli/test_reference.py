"""The reference panels give one fit, however they are saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.files.test_reference import WAYS, panel  # noqa: F401

FLAGS = {
    "id": ("--id id --time day", "--covariates age sex --categorical trt --exit died"),
    "patient": ("--id patient --time date", "--covariates age female --facility home"),
}
_clean_fits = {}


def padded(frame, items, path):
    frame.assign(**{frame.columns[0]: frame.iloc[:, 0].map("{:05d}".format)}).to_csv(path, index=False)


@pytest.mark.parametrize("way", [*WAYS, "leading zeros"])
def test_same_fit(panel, way, fit):  # noqa: F811
    clean, items = panel
    if "home" in clean:
        clean = clean[clean["patient"] % 4 == 0]
    keys, flags = FLAGS[clean.columns[0]]

    def fitted(way):
        path = Path("panel.xlsx" if way == "xlsx" else "panel")
        WAYS.get(way, padded)(clean, items, path)
        model, _ = fit(f"{flags} --gap", path, f"{keys} --items {' '.join(items)}")
        return model, pd.read_csv("out/states.csv")

    if keys not in _clean_fits:
        _clean_fits[keys] = fitted("clean")
    (expected, expected_states), (model, states) = _clean_fits[keys], fitted(way)
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_, abs=1e-7)
    pd.testing.assert_frame_equal(model.coef_table(), expected.coef_table(), atol=1e-5)
    np.testing.assert_allclose(model.emissions_, expected.emissions_, atol=1e-6)
    pd.testing.assert_frame_equal(states, expected_states, atol=1e-6)
