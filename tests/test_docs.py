"""The manual's examples run and print what it shows, its links lead somewhere, and its reference is complete."""

import doctest
import inspect
import re
import shlex
import shutil

import pytest
from numpydoc.docscrape import NumpyDocString

import sklm
from docs.examples import DOCS, EXAMPLE, PAGES, output_of, pictures_of
from sklm.cli import main
from sklm.io.tables import csv_text, write_csv

NUMBER = re.compile(r"(-?\d[\d,]*\.?\d*)")
PUBLIC = {name: getattr(sklm, name) for name in sklm.__all__ if callable(getattr(sklm, name))}
PUBLIC |= {name: getattr(module, name) for module in (sklm.plots, sklm.datasets) for name in module.__all__}
PUBLIC |= {"write_csv": write_csv, "csv_text": csv_text}
METHODS = {
    f"{owner.__name__}.{name}": method
    for owner in (sklm.LMEstimator, sklm.TimeGap)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_") and method.__module__.startswith("sklm")
}
DOCUMENTED = PUBLIC | METHODS | {"BICSelector.fit": sklm.BICSelector.fit}


def says_the_same(shown, printed):
    """The same words, and numbers that differ at most as rounding their last digit can make them."""
    pieces = [NUMBER.split(" ".join(text.split())) for text in (shown, printed)]
    if ["".join(own.split()) for own in pieces[0][::2]] != ["".join(own.split()) for own in pieces[1][::2]]:
        return False
    for one, other in zip(pieces[0][1::2], pieces[1][1::2], strict=True):
        decimals = max(len(own.partition(".")[2]) for own in (one, other))
        gap = abs(float(one.replace(",", "")) - float(other.replace(",", "")))
        if gap > (1.01 * 10**-decimals if decimals else 0):
            return False
    return True


def test_outputs_may_differ_in_rounding_alone():
    assert says_the_same("rate  0.21, n 1,093", "rate 0.2, n 1,093")
    assert not says_the_same("rate 0.21", "rate 0.23")
    assert not says_the_same("3 states", "4 states")
    assert not says_the_same("0.5 better", "0.5 worse")


def name_of(page):
    return str(page.relative_to(DOCS.parent))


def commands(text):
    blocks = re.findall(r"```bash\n(.*?)```", text, re.DOTALL)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [
        shlex.split(line, comments=True)[1:]
        for line in lines
        if line.startswith(("sklm fit", "sklm predict"))
    ]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "demo-output"
    assert main(["demo", "--out", str(folder)]) == 0
    return folder


@pytest.mark.filterwarnings("ignore::sklm.exceptions.SklmWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name_of
)
def test_examples_run_and_print_what_the_page_shows(page, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    if "demo-output/nursing_homes.csv" in text:
        shutil.copytree(request.getfixturevalue("demo"), "demo-output")
    for example in EXAMPLE.finditer(text):
        printed = output_of(example["code"], names)
        assert example["output"] is None or says_the_same(example["output"], printed), printed
    for arguments in commands(text):
        assert main(arguments) == 0
    assert all((tmp_path / name).exists() for name in pictures_of(page))


def test_every_picture_is_drawn_by_one_page():
    drawn = [name for page in PAGES for name in pictures_of(page)]
    assert sorted(drawn) == sorted(path.name for path in (DOCS / "images").iterdir())


@pytest.mark.parametrize("page", [*PAGES, DOCS.parent / "CONTRIBUTING.md"], ids=name_of)
def test_links_lead_somewhere(page):
    for target, _, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^ +(?:\w+\.)*(\w+)$", (DOCS / "reference/index.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(PUBLIC) <= set(listed)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_has_every_parameter_and_the_result(name):
    own = DOCUMENTED[name]
    sections = NumpyDocString(inspect.getdoc(own))
    described = {
        one.strip("* ") for entry in sections["Parameters"] if entry.desc for one in entry.name.split(",")
    }
    if name in ("M1Estimator", "M2Estimator"):
        assert described == {"n_states", "params"}
    else:
        assert described == set(inspect.signature(own).parameters) - {"self"}
    assert sections["Returns"] or inspect.isclass(own) or own in (sklm.save, write_csv)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_docstring_has_an_example_that_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, names = doctest.DocTestParser().get_examples(inspect.getdoc(DOCUMENTED[name])), {}
    assert examples
    for example in examples:
        printed = output_of(compile(example.source, name, "single"), names, shows_warnings=False)
        assert says_the_same(example.want.replace("<BLANKLINE>", ""), printed), printed
