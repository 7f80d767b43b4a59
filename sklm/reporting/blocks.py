"""What a page is made of. Blocks hold plain text, which only the template turns into HTML."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

from sklm._optional import require
from sklm.plots.canvas import mpl, offscreen

# Text stays text, so that the browser finds a font for any name. The salt makes the file reproducible.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "sklm"}


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Paragraph:
    """`style` is "", "lead", "alert" or "aside"."""

    kind: ClassVar[str] = "paragraph"
    text: str
    style: str = ""


@dataclass(frozen=True)
class Bullets:
    kind: ClassVar[str] = "bullets"
    lines: Sequence[str]


@dataclass(frozen=True)
class Grid:
    """A table. Its first column heads the rows, and the columns in `words` hold prose, not numbers."""

    kind: ClassVar[str] = "grid"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[str] = ()

    @classmethod
    def of(cls, columns: Mapping[str, Iterable[Any]], words: Sequence[str] = ()) -> "Grid":
        rows = [[str(cell) for cell in row] for row in zip(*columns.values(), strict=True)]
        return cls(list(columns), rows, words)


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    svg: str
    inches: float
    caption: str

    @classmethod
    def of(cls, caption: str, plot: Callable[..., Any], *args: Any, **kwargs: Any) -> "Picture":
        """Draw a figure in matplotlib's default style, whatever the caller's, and keep it as base64."""
        buffer, matplotlib = io.BytesIO(), require("matplotlib", "report")
        with mpl("style").context("default"), matplotlib.rc_context(_SVG), offscreen():
            figure = plot(*args, **kwargs).figure
            blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
            figure.savefig(buffer, format="svg", dpi=200, metadata=blank)
        return cls(base64.b64encode(buffer.getvalue()).decode(), figure.get_figwidth(), caption)


Block: TypeAlias = Heading | Paragraph | Bullets | Grid | Picture


@dataclass(frozen=True)
class Section:
    anchor: str
    title: str
    blocks: Sequence[Block]
