"""What Sphinx needs to build this manual: its contents, the generated references, and MathML."""

import inspect
import json
import re
from xml.etree import ElementTree

import click
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

from parsim import cli
from parsim.config.sections import SECTIONS


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """The lists of the first page are the contents, so that it also works as plain Markdown."""
    if page != app.config.root_doc:
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.partition("\n")[0]
        links = re.findall(r"^- \[(.+?)\]\((.+?)\.\w+\)", part, re.MULTILINE)
        entries = "".join(f"{title} <{path}>\n" for title, path in links)
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def add_generated_parts(app: Sphinx, page: str, source: list[str]) -> None:
    """Replaces the marks in a reference page with Markdown, whose headings can be linked to."""
    generators = {"commands": commands, "input keys": input_keys}
    source[0] = re.sub(
        r"<!-- generated: (.+?) -->",
        lambda mark: generators.get(mark[1], lambda: package(mark[1]))(),
        source[0],
    )


def package(name: str) -> str:
    return f"```{{eval-rst}}\n.. automodule:: {name}\n```"


def input_keys() -> str:
    parts, described = [], ModuleAnalyzer.for_module("parsim.config.sections").find_attr_docs()
    for name, section in SECTIONS.items():
        parts += [f"## `[{name}]`", inspect.getdoc(section)]
        for key, field in section.model_fields.items():
            default = "" if field.default is None else f" = {json.dumps(field.default)}"
            meaning = field.description or " ".join(described[section.__name__, key])
            parts.append(f"`{key}{default}`\n: {meaning}")
    return "\n\n".join(parts)


def plain(text: str) -> str:
    """Text for a terminal, as one line in which Markdown finds nothing but the options."""
    pieces = re.split(r"((?<![\w-])--[a-z][a-z-]*)", " ".join(text.split()))
    return "".join(
        f"`{piece}`" if place % 2 else re.sub(r"([\\`*_<>\[\]$|#&])", r"\\\1", piece)
        for place, piece in enumerate(pieces)
    )


def paragraphs(text: str | None) -> list[str]:
    """As click shows them: one that begins with a backspace keeps its lines."""
    return [
        f"```text{block[1:]}\n```" if block.startswith("\b") else plain(block)
        for block in inspect.cleandoc(text or "").split("\n\n")
    ]


def commands() -> str:
    root, parts = click.Context(cli.parsim, info_name="parsim"), []
    for name in cli.parsim.list_commands(root):
        command = cli.parsim.get_command(root, name)
        context = click.Context(command, root, info_name=name)
        usage = " ".join(["parsim", name, *command.collect_usage_pieces(context)])
        parts += [f"## parsim {name}", f"```text\n{usage}\n```", *paragraphs(command.help)]
        options = (one for one in command.params if isinstance(one, click.Option))
        for flags, meaning in filter(None, (one.get_help_record(context) for one in options)):
            parts.append(f"`{flags}`\n: {plain(meaning)}")
        parts += paragraphs(command.epilog)
    return "\n\n".join(parts)


def tidy_docstring(
    app: Sphinx, kind: str, name: str, found: object, options: object, lines: list[str]
) -> None:
    """Bars are absolute values, which reST would take for substitutions."""
    if lines and lines[0].startswith(("Alias for field number", "Built-in immutable sequence")):
        lines.clear()
    in_example = False
    for number, line in enumerate(lines):
        in_example = bool(line.strip()) and (in_example or line.lstrip().startswith(">>>"))
        if not in_example:
            lines[number] = re.sub(r"(``.*?``)|\|", lambda bar: bar[1] or r"\|", line)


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
    app.connect("source-read", add_generated_parts)
    app.connect("autodoc-process-docstring", tidy_docstring)
    app.add_html_math_renderer("mathml", (visit_inline_math, None), (visit_block_math, None))
