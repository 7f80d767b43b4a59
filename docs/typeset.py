"""A Sphinx extension that typesets equations as SVG, so that the site needs no script, font or network for them."""

import html
from typing import Any

import ziamath
from docutils import nodes
from sphinx.application import Sphinx

# The size at which they are drawn, and the text's on that scale.
_SIZE, _EM = 24, 21.5


def _svg(node: nodes.Node, is_inline: bool) -> str:
    source = " ".join(node.astext().split())
    equation = ziamath.Latex(source, size=_SIZE, inline=is_inline, color="currentColor")
    svg = equation.svgxml()
    _, top, width, height = (float(number) / _EM for number in svg.attrib["viewBox"].split())
    style = f"width: {width:.3f}em; height: {height:.3f}em; vertical-align: {-top - height:.3f}em"
    return equation.svg().replace(
        "<svg ", f'<svg role="img" aria-label="{html.escape(source)}" style="{style}" ', 1
    )


def _inline(translator: Any, node: nodes.math) -> None:
    translator.body.append(_svg(node, True))
    raise nodes.SkipNode


def _display(translator: Any, node: nodes.math_block) -> None:
    translator.body.append(f'<div class="equation">{_svg(node, False)}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    # Plain paths, since several equations on a page would otherwise repeat their glyphs' ids.
    ziamath.config.svg2, ziamath.config.precision = False, 2
    app.add_html_math_renderer("svg", (_inline, None), (_display, None))
    return {"parallel_read_safe": True}
