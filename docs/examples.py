"""Run the manual's examples. As a script, it renews the output and the pictures on the pages that show any.

A `text` block straight after a `python` block is what that block prints, with its warnings.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd

from sklm.exceptions import SklmWarning

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md")), *sorted(DOCS.glob("[a-z]*/*.md"))]
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<output>.*?)```\n)?", re.DOTALL)
_WIDTH = 92


def output_of(code: str | CodeType, names: dict[str, Any], shows_warnings: bool = True) -> str:
    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(textwrap.fill(f"{category.__name__}: {message}", _WIDTH, subsequent_indent="  "))

    matplotlib.use("Agg")
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(),
        pd.option_context("display.width", _WIDTH, "display.max_columns", None),
    ):
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("always" if shows_warnings else "ignore", SklmWarning)
        warnings.showwarning = show
        exec(code, names)
    plt.close("all")
    return re.sub(r" +\n", "\n", printed.getvalue())


def pictures_of(page: Path) -> Iterator[str]:
    """Those that it both draws and shows."""
    text = page.read_text("utf-8")
    return (name for name in re.findall(r'savefig\("(.*?)"\)', text) if f"images/{name})" in text)


def renew(page: Path) -> None:
    names: dict[str, Any] = {"__name__": "__main__"}

    def renewed(example: re.Match[str]) -> str:
        output = output_of(example["code"], names)
        if example["output"] is None:
            return example[0]
        return f"```python\n{example['code']}```\n\n```text\n{output}```\n"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page.write_text(EXAMPLE.sub(renewed, page.read_text("utf-8")), "utf-8")
        for name in pictures_of(page):
            shutil.copy(name, DOCS / "images")


if __name__ == "__main__":
    matplotlib.rcParams["savefig.dpi"] = 110
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        shows_output = any(own["output"] is not None for own in EXAMPLE.finditer(page.read_text("utf-8")))
        if shows_output or any(pictures_of(page)):
            renew(page)
