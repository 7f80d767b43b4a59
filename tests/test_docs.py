"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import sklm
from sklm.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"```(python|bash)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "demo-output"
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


@pytest.mark.filterwarnings("ignore::sklm.exceptions.SklmWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, request, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    if any("demo-output/" in code for _, code in blocks(page)):
        shutil.copytree(request.getfixturevalue("demo"), "demo-output")
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        for line in code.replace("\\\n", " ").splitlines() if language == "bash" else ():
            if line.startswith(("sklm fit", "sklm predict")):
                assert main(shlex.split(line, comments=True)[1:]) == 0
    plt.close("all")
    if page.name == "paper.md":
        assert names["search"].n_parameters_ == 104
        assert list(names["scores"].table.query("not finite").index) == ["H08"]
        assert {path.name for path in tmp_path.glob("*.png")} == {
            path.name
            for path in (ROOT / "docs/images").iterdir()
            if f"images/{path.name}" in page.read_text("utf-8")
        }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_every_page_and_public_name_is_listed():
    readme, api = (path.read_text("utf-8") for path in (ROOT / "README.md", ROOT / "docs/api.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    for name in set(sklm.__all__) - {"__version__"}:
        assert f"`{name}" in api
        assert getattr(sklm, name).__doc__
