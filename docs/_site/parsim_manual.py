"""What Sphinx needs to build this manual: its contents, and MathML."""

import re
from xml.etree import ElementTree

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The lists of the first page are the contents, so that it also works as plain Markdown."""
    if page == "reference/python":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\npython/*\n```\n"
    if page != app.config.root_doc:
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.partition("\n")[0]
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.\w+\)", part, re.MULTILINE)
        entries = "".join(f"{title} <{path}>\n" for title, path in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def mathml(node: nodes.Element, display: str) -> str:
    """Browsers typeset MathML themselves, so the site needs no script and no font."""
    markup = convert(node.astext(), display=display)
    if "\\" in "".join(ElementTree.fromstring(markup).itertext()):
        logging.getLogger(__name__).warning("unknown command in %s", node.astext(), location=node)
    # Browsers would space a sign and a slash like a binary operator, and a function like a letter.
    markup = markup.replace("&#x00028;</mo><mo>", '&#x00028;</mo><mo form="prefix">')
    markup = markup.replace("<mo>&#x0002F;", '<mo lspace="0" rspace="0">&#x0002F;')
    return markup.replace("</mi><mi>exp", '</mi><mspace width="0.17em"></mspace><mi>exp')


def visit_inline_math(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block_math(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_contents)
    app.add_html_math_renderer("mathml", (visit_inline_math, None), (visit_block_math, None))
