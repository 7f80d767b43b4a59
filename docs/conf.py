"""The settings of the site, which `make docs` builds."""

import re
import sys
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS

import sklm

sys.path.insert(0, str(Path(__file__).parent))

project, author, release = "sklm", "The sklm developers", sklm.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "typeset"]
templates_path, exclude_patterns = ["_templates"], ["_build"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
# These would turn the command's flags into dashes.
smartquotes = False

# A name in backticks becomes a link if the reference has it.
default_role = "py:obj"
autodoc_typehints = "none"
numpydoc_show_class_members = False
# Of the words in a type, only the classes that the reference lists become links.
_listed = (Path(__file__).parent / "reference/index.md").read_text("utf-8")
numpydoc_xref_param_type, numpydoc_xref_ignore = True, "all"
numpydoc_xref_aliases = {
    name: f"sklm.{module}{name}"
    for module, name in re.findall(r"^   ~?([a-z.]*)([A-Z]\w+)$", _listed, re.MULTILINE)
}
# By default, these link to Python's and NumPy's manuals, which are not at hand offline.
numpydoc_xref_aliases |= {word: word for word in DEFAULT_LINKS}

html_theme = "pydata_sphinx_theme"
html_title = "sklm"
html_math_renderer = "svg"
html_static_path, html_css_files = ["_static"], ["sklm.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_sidebars = {"index": []}
html_theme_options = {"navbar_align": "left", "footer_start": [], "footer_end": []}
