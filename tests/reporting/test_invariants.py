"""On small, sparse and one-way panels, no part of the report contradicts another, or shows a small cell."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, reject, settings
from hypothesis import strategies as st

import sklm
from sklm.exceptions import DataError
from sklm.plots import plot_ranking
from sklm.reporting import blocks
from tests.panels import quietly
from tests.reporting.page import Page

NUMBER = r"[−\d.,]+"


@pytest.fixture(scope="module")
def pictured():
    """The facilities that each figure was given. Drawing them all would take too long."""
    found = []

    def keep(caption, plot, subject, *_, **__):
        if plot is plot_ranking:
            found[:] = [subject.table]
        return blocks.Paragraph(caption)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks.Picture, "of", keep)
        yield found


def panel(rng, sizes, improving, worsening, exits):
    rows = []
    for home, size in enumerate(sizes):
        up, down = np.array([improving, worsening]) * rng.lognormal(0, 0.8, 2)
        for _ in range(size):
            subject, state, ward = (
                len(rows),
                rng.integers(3),
                rng.choice(["Annex", "East", "West"], p=[0.04, 0.48, 0.48]),
            )
            for _ in range(rng.integers(1, 6)):
                left = rng.choice([None, *exits], p=[1 - 0.05 * len(exits), *[0.05] * len(exits)])
                answers = rng.random(4) < np.where(state > np.array([0, 0, 1, 1]), 0.95, 0.05)
                rows.append((subject, f"Home{home}x", ward, left, *answers * 1))
                if left:
                    break
                state = np.clip(state - (rng.random() < up) + (rng.random() < down), 0, 2)
    return pd.DataFrame(rows, columns=["id", "home", "ward", "left", *"abcd"])


def numbers(text):
    return [float(word.replace("−", "-").replace(",", "")) for word in re.findall(NUMBER, text)]


@settings(max_examples=60, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.sampled_from([1, 3, 10, 11, 15, 40, 90]), min_size=3, max_size=7).filter(
        lambda s: sum(s) > 40
    ),
    rates=st.sampled_from([(0.15, 0.2), (0, 0.2), (0.2, 0), (0.01, 0.01)]),
    exits=st.sampled_from([(), ("death",), ("death", "moved")]),
    k=st.sampled_from([2, 3]),
    params=st.sampled_from(
        [{}, {"random_effects": "home"}, {"transitions": "M1"}, {"prior_scale": 2.5}, {"covariance": None}]
    ),
    standardize=st.sampled_from(["direct", "indirect"]),
)
def test_the_page_agrees_with_itself(pictured, seed, sizes, rates, exits, k, params, standardize):
    frame = panel(np.random.default_rng(seed), sizes, *rates, exits)
    has_exits = frame["left"].notna().any()
    frame = frame if has_exits else frame.drop(columns="left")
    roles = {"group_col": "id", "item_cols": list("abcd"), "exit_col": "left" if has_exits else None}
    model = sklm.LMEstimator(k, n_init=1, max_iter=200, **{"transitions": "M2"} | roles | params)
    try:
        quietly(model.fit, frame)
    except DataError as error:
        assert "collinear" in str(error)
        reject()
    page = Page(sklm.report(model, None, frame, facility="home", standardize=standardize))
    found = " ".join(page.text["findings"].split())

    counts = {name: frame.groupby(name)["id"].nunique() for name in ("home", "ward")}
    small = [level for own in counts.values() for level in own.index[own < 11]]
    assert [level for level in small if level in page.html] == []
    assert not {"nan", "inf", "none"} & set(re.findall(r"\w+", str(page.rows["facilities"]).lower()))
    assert "nan" not in found.split()
    shown = counts["home"].index[counts["home"] >= 11]
    if len(shown) < 2:
        assert "cannot be compared" in found and "facilities" not in page.text
        return
    if n_small := len(sizes) - len(shown):
        assert re.search(f"Held back, to protect their subjects: {n_small} facilit", found)

    header, *rows = page.rows["facilities"][: len(shown) + 1]
    rows = [
        [cell for title, cell in zip(header, row, strict=True) if "expected" not in title] for row in rows
    ]
    assert sorted(row[0] for row in rows) == sorted(shown) == sorted(pictured[-1].index)
    differences = [numbers(row[5])[0] for row in rows]
    assert differences == sorted(differences, reverse=True)
    assert standardize == "indirect" or abs(sum(differences)) <= 0.05 * len(rows)
    if "covariance" in params:
        assert "no standard errors" in found and "Clearly" not in found
        return
    verdicts = {row[0]: row[6] for row in rows}
    assert verdicts == pictured[-1]["verdict"].to_dict()
    for _, _, place, better, worse, difference, verdict, p in rows:
        (rank, best, worst), (value, low, high) = numbers(place), numbers(difference)
        assert 1 <= best <= rank <= worst <= len(rows)
        assert low <= value <= high and float(better) + float(worse) <= 100.1
        assert p == "0.050" or (verdict != "unclear") == (float(p.lstrip("<")) < 0.05)
        assert {"better": low >= 0, "worse": high <= 0, "unclear": True}[verdict]
    n_better, n_worse = (list(verdicts.values()).count(word) for word in ("better", "worse"))
    if n_better or n_worse:
        assert re.search(
            f"Of {len(rows)} facilities, {n_better or 'none'} .*? and {n_worse or 'none'} ", found
        )
    else:
        assert f"None of the {len(rows)} facilities" in found
    assert sum(row[0] in verdicts for row in page.rows["findings"]) == n_better + n_worse
    for span, total in re.findall(r"spans (\d+) places? out of (\d+)", found):
        assert int(span) <= int(total) == len(rows)
