import copy
import re
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from sklm import rank_facilities
from sklm.exceptions import DataError
from sklm.reporting import blocks, evidence, report
from tests.plots.panels import AWKWARD, ITEMS, fit, frame, mixed, model, selector
from tests.reporting.page import Page


@pytest.fixture(scope="module")
def full():
    return Page(
        report(selector(), None, frame(), facility="home", data_notes=["Read as UTF-8."], simulated=True)
    )


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing takes most of a report's time, and tests of its words need none."""
    monkeypatch.setattr(blocks.Picture, "of", lambda caption, *args, **kwargs: blocks.Paragraph(caption))


def test_sections_come_in_order(full):
    assert list(full.text) == [
        "header",
        "findings",
        "data",
        "model",
        "states",
        "effects",
        "facilities",
        "warnings",
    ]
    assert "simulated" in full.text["header"]
    assert "Read as UTF-8." in full.text["data"]
    assert len(full.figures) == 7


def test_findings_name_the_clear_cases(full):
    assert "1 (Good) is clearly better than average and 1 (Poor) is clearly worse" in full.text["findings"]
    table = rank_facilities(selector(), "home", frame()).table
    assert f"expects {100 * table['better'].mean():.1f} to be better" in full.text["findings"]


def test_the_table_is_the_ranking(full):
    ranking = rank_facilities(selector(), "home", frame()).ranking
    for cells, row in zip(full.rows["facilities"][1:], ranking.itertuples(), strict=True):
        shares = 100 * np.array(
            [row.better, row.worse, row.difference, row.difference_low, row.difference_high]
        )
        figures = "{:z.1f}|{:z.1f}|{:z.1f} ({:z.1f} to {:z.1f})".format(*shares).replace("-", "−").split("|")
        assert cells[:7] == [
            row.Index,
            "100",
            f"{row.rank} ({row.rank_low} to {row.rank_high})",
            *figures,
            row.verdict,
        ]


def test_it_is_self_contained_and_lists_nobody(full):
    assert all(link.startswith(("#", "data:")) for link in full.links)
    assert not full.tags & {"script", "link", "iframe", "object"}
    assert "://" not in full.html and "url(" not in full.html
    inner = [
        value for svg in full.figures for node in svg.iter() for key, value in node.items() if "href" in key
    ]
    assert all(link.startswith(("#", "data:")) for link in inner)
    assert "PERSON" not in full.html + full.figure_text


def test_every_note_appears(full):
    assert selector().notes_
    assert all(note in full.text["warnings"] for note in selector().notes_)


def test_text_from_the_data_stays_text():
    data, settings = frame().copy(), matplotlib.rcParams["svg.fonttype"]
    data["home"] = data["home"].map(dict(zip(data["home"].unique(), AWKWARD, strict=True)))
    fitted = fit(data.rename(columns={"age": "<u>age", "a": "<b>a"}), item_cols=["<b>a", *ITEMS[1:]])
    page = Page(report(fitted, facility="home", title="<i>T</i>", data_notes="<em>{{ 1 + 1 }}"))
    assert not page.tags & {"script", "u", "b", "i", "em"}
    assert "<em>{{ 1 + 1 }}" in page.text["data"]
    assert all(name in page.text["facilities"] and name in page.figure_text for name in AWKWARD[:4])
    assert matplotlib.rcParams["svg.fonttype"] == settings


@pytest.mark.usefixtures("no_figures")
class TestWords:
    def test_deaths_count_unless_they_are_said_not_to(self):
        counted, uncounted = (
            Page(report(model(exit_col="left"), None, frame(True), facility="home", bad_exits=bad)).text[
                "findings"
            ]
            for bad in (None, [])
        )
        assert "2 (Good and Poor) are clearly worse" in counted
        assert "Treat the good result of Good with caution" in uncounted
        assert "clearly more common at Good" in counted

    def test_random_effects_are_the_default_facility(self):
        page = Page(report(model(random_effects="home")))
        assert "1 (Good) is clearly better" in page.text["findings"]
        assert "pulled towards the average" in page.text["facilities"]
        assert "simulated" not in page.html

    def test_small_cells_are_held_back(self):
        data = frame().assign(ward=lambda f: np.where(f["age"] > 80, "East", "West"))
        data.loc[data["id"] == "PERSON0001", ["home", *ITEMS]] = ["Rose Cottage", 1, 1, 1, 1]
        data.loc[data["id"] == "PERSON0002", "ward"] = "Annex"
        fitted = fit(data)
        assert "Rose Cottage" in " ".join(fitted.notes_)
        page = Page(report(fitted, None, data, facility="home"))
        assert "Rose" not in page.html and "Annex" not in page.html
        assert (
            "breaks down" in " ".join(fitted.notes_) and "breaks down for 'ward'" not in page.text["warnings"]
        )
        assert "1 facility with fewer than 11" in page.text["findings"]
        assert "Held back: 1 category" in page.text["effects"]
        assert "ward[West] against East" in page.text["effects"]
        assert (
            "Rose Cottage" in Page(report(fitted, None, data, facility="home", min_cell=1)).text["facilities"]
        )

    def test_a_rare_yes_and_a_rare_reason_are_held_back(self):
        data = frame(True).assign(rare=lambda f: f["id"].isin(["PERSON0003", "PERSON0010"]) * 1)
        data.loc[data["left"].dropna().index[:2], "left"] = "fraud"
        page = Page(report(fit(data, exit_col="left"), None, data, facility="home", bad_exits=["death"]))
        assert "rare" not in page.text["effects"] + page.text["warnings"]
        assert "Held back: 1 category" in page.text["effects"]
        assert (
            "fraud" not in page.text["facilities"]
            and "too few left for it: 1 reason" in page.text["findings"]
        )

    def test_nominal_items_have_no_better_or_worse(self):
        page = Page(report(model(item_types="nominal"), None, frame(), facility="home"))
        assert "have no ranking" in page.text["findings"]
        assert not re.search("best|worst|improv|worsening", page.text["findings"] + page.text["effects"])

    def test_without_errors_nobody_is_named(self):
        page = Page(report(model(covariance=None), None, frame(), facility="home"))
        assert "no facility can be called better or worse" in page.text["findings"]
        assert "Good" not in page.text["findings"]
        assert "no standard errors" in page.text["warnings"]

    def test_a_fit_that_did_not_converge_says_so_first(self):
        stopped = copy.copy(model())
        stopped.converged_ = False
        assert Page(report(stopped, facility="home")).text["findings"].split()[1:5] == [
            "The",
            "fit",
            "did",
            "not",
        ]

    @pytest.mark.parametrize(
        ("facility", "why"), [("age", "read as a number"), ("id", "lists no individual")]
    )
    def test_a_facility_without_scores_is_explained(self, facility, why):
        page = Page(report(model(), facility=facility))
        assert why in page.text["findings"]
        assert "facilities" not in page.text

    def test_subjects_as_facilities_are_not_listed(self):
        data = frame().head(120)
        fitted = fit(data, 2, transition_covariates=["id"], initial_covariates=[], covariance=None)
        assert "PERSON" in " ".join(fitted.notes_)
        assert "PERSON" not in report(fitted, None, data, facility="id")

    @pytest.mark.parametrize("k", [1, 3])
    def test_every_item_type(self, k):
        fitted, data = mixed(k)
        page = Page(report(fitted, None, data, facility="home"))
        assert ("With one state" in page.text["findings"]) == (k == 1)
        assert "patterns that it misses" in page.text["findings"]
        assert "nan" not in " ".join(page.text.values()).split()

    def test_effects_are_odds_ratios(self):
        rows = Page(report(model(), facility="home")).rows["effects"]
        (cells,) = (row for row in rows if row[:2] == ["age", "worsening"])
        expected = np.exp(model().coef_table().loc[("worsen", "age"), "estimate"])
        assert float(cells[2].split()[0]) == pytest.approx(expected, abs=1e-3)

    def test_warnings_raised_on_the_way_appear(self, monkeypatch):
        check = evidence.check_fit

        def noisy(*args, **kwargs):
            warnings.warn("Mind the <gap>.", RuntimeWarning, stacklevel=1)
            return check(*args, **kwargs)

        monkeypatch.setattr(evidence, "check_fit", noisy)
        said = Page(report(model(), None, frame().head(600))).text["warnings"]
        assert "Mind the <gap>." in said
        assert "not those that the model was fitted to" in said

    def test_a_misspelt_facility_is_an_error(self):
        with pytest.raises(DataError, match="Did you mean 'home'"):
            report(model(), facility="hom")

    def test_a_failed_write_leaves_the_old_file(self, tmp_path, monkeypatch):
        path = tmp_path / "report.html"
        first = report(model(), path, title="Первый")

        def full_disk(self, content):
            self.write_text("half")
            raise OSError("No space left")

        monkeypatch.setattr(Path, "write_bytes", full_disk)
        with pytest.raises(OSError, match="No space"):
            report(model(), path)
        assert path.read_text("utf-8") == first
        assert list(tmp_path.iterdir()) == [path]


def test_a_large_table_is_pictured_and_checked_by_a_sample_but_ranked_whole(monkeypatch, full):
    assert "random sample" not in full.text["states"] + full.text["model"]
    monkeypatch.setattr(evidence, "_MOST_ROWS", len(frame()) // 2)
    page, n = Page(report(selector(), None, frame(), facility="home")), selector().n_subjects_
    for section in ("states", "model"):
        (sampled,) = re.findall(r"random sample of ([\d,]+) subjects", page.text[section])
        assert int(sampled.replace(",", "")) == pytest.approx(n / 2, abs=1)
    assert page.text["facilities"] == full.text["facilities"]
