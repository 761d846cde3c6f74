"""Sphinx's settings for the site. It loads nothing from the network, so equations become MathML."""

import re
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

sys.path.insert(0, str(Path(__file__).parent.parent))

from docs.tools import reference

project = html_title = "hmjax"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_allow_digits = False
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_show_sphinx = html_copy_source = False
html_show_search_summary = False  # a page opened from a file cannot fetch the others


def _mathml(display: str) -> Any:
    def visit(translator: Any, node: nodes.Element) -> None:
        markup = convert(node.astext(), display=display)
        scrolling = f'<div class="math-wrapper">{markup}</div>'
        translator.body.append(markup if display == "inline" else scrolling)
        raise nodes.SkipNode

    return visit, None


def _expand(_: Any, page: str, source: list[str]) -> None:
    # Pages from outside docs/ are offered as files.
    written = re.sub(r"\]\(([./]+hmjax/\S+\.md)\)", r"](path:\1)", source[0])
    source[0] = written + reference.generated(page)


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", _mathml("inline"), _mathml("block"))
    app.connect("source-read", _expand)
