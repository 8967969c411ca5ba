"""Writes the manual's reference from the source: input keys, commands and Python functions.

    python scripts/reference.py

A page keeps what stands above its mark, and all below the mark is replaced. So this also settles
a merge conflict there. The pages in docs/reference/python/ are replaced whole.
"""

import ast
import importlib
import inspect
import json
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby, pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import click

import parsim
from parsim import cli
from parsim.config.sections import SECTIONS

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
MARK = "<!-- `python scripts/reference.py` writes all below this line, from the source. -->"
# These gather names for parsim's own use.
INTERNAL = ("parsim.config", "parsim.simulation")
LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def pages() -> dict[Path, str]:
    """Every page that is written here, with the text that it should have."""
    packages = public_packages()
    links = {
        name: f"{package.__name__}.md#{name.lower()}"
        for package in packages
        for name in package.__all__
    }
    parts = {
        "input.md": input_keys(),
        "commands.md": commands(),
        "python.md": index(packages, links),
    }
    found = {}
    for name, part in parts.items():
        head, mark, _ = (FOLDER / name).read_text("utf-8").partition(MARK)
        if not mark:
            raise SystemExit(f"{FOLDER / name} has lost this line. Put it back:\n{MARK}")
        found[FOLDER / name] = head + _joined([MARK, *part])
    for package in packages:
        text = _joined([MARK, *package_page(package, links)])
        found[FOLDER / "python" / f"{package.__name__}.md"] = text
    return found


def _joined(parts: list[str]) -> str:
    return "\n\n".join(filter(None, parts)) + "\n"


def _table(header: list[str], rows: list[list[str]]) -> str:
    def line(cells: list[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)]) if rows else ""


def _escaped(text: str) -> str:
    """Plain text, in which Markdown finds nothing."""
    return re.sub(r"[\\*$]|<(?=\w)|(?<!\w)_|\](?=\()", lambda found: f"\\{found[0]}", text)


# Input keys


def input_keys() -> Iterator[str]:
    for name, section in SECTIONS.items():
        described = _attribute_docstrings(section)
        rows = [
            [
                f"`{key}`",
                "" if field.default is None else f"`{json.dumps(field.default)}`",
                field.description or described[key],
            ]
            for key, field in section.model_fields.items()
        ]
        yield from (f"## `[{name}]`", inspect.getdoc(section) or "")
        yield _table(["Key", "Default", "Meaning"], rows)


def _attribute_docstrings(section: type) -> dict[str, str]:
    """Python drops the string that follows an attribute, so it is taken from the source."""
    body = ast.parse(inspect.getsource(section)).body[0].body
    return {
        first.target.id: second.value.value
        for first, second in pairwise(body)
        if isinstance(first, ast.AnnAssign) and isinstance(second, ast.Expr)
    }


# Commands


def commands() -> Iterator[str]:
    root = click.Context(cli.parsim)
    found = {name: cli.parsim.get_command(root, name) for name in cli.parsim.list_commands(root)}
    rows = [[f"[`{name}`](#parsim-{name})", _summary(one.help)] for name, one in found.items()]
    yield _table(["Command", "Purpose"], rows)
    for name, command in found.items():
        arguments = [one for one in command.params if isinstance(one, click.Argument)]
        options = [one for one in command.params if isinstance(one, click.Option)]
        usage = ["parsim", name, *(one.metavar or _argument(one) for one in arguments), "[OPTIONS]"]
        yield from (f"## parsim {name}", f"```text\n{' '.join(usage)}\n```")
        yield from _help(command.help)
        yield _table(["Option", "Meaning"], [_option(one) for one in options if not one.hidden])
        yield from _help(command.epilog)


def _argument(argument: click.Argument) -> str:
    return argument.name.upper() if argument.required else f"[{argument.name.upper()}]"


def _option(option: click.Option) -> list[str]:
    """Not in click's own layout, which changes between its versions."""
    choices = "|".join(map(str, getattr(option.type, "choices", ())))
    value = "" if option.is_flag else option.metavar or choices or option.type.name.upper()
    flags = " ".join(
        [" / ".join(option.opts + option.secondary_opts), value.removesuffix(" RANGE")]
    )
    meaning = option.help or ""
    if shown := option.show_default:
        meaning += f" [default: {shown if isinstance(shown, str) else option.default}]"
    return [f"`{flags.strip()}`", _terminal_text(meaning + " [required]" * option.required)]


def _help(text: str | None) -> Iterator[str]:
    """As click shows it: a paragraph that begins with a backspace keeps its lines."""
    for block in inspect.cleandoc(text or "").split("\n\n"):
        yield f"```text{block[1:]}\n```" if block.startswith("\b") else _terminal_text(block)


def _terminal_text(text: str) -> str:
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", _escaped(text))


# The library


def public_packages() -> list[ModuleType]:
    names = [one.name for one in pkgutil.walk_packages(parsim.__path__, "parsim.") if one.ispkg]
    found = [importlib.import_module(name) for name in names if name not in INTERNAL]
    return [parsim, *(package for package in found if hasattr(package, "__all__"))]


def members(owner: object) -> dict[str, Any]:
    """The public methods and properties that a class has from parsim."""
    bases = [base for base in getattr(owner, "__mro__", ()) if base.__module__.startswith("parsim")]
    kinds = (property, cached_property, classmethod, staticmethod)
    return {
        name: getattr(owner, name)
        for base in bases
        for name, member in vars(base).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds))
    }


def parameters(function: Any) -> list[inspect.Parameter]:
    if inspect.isclass(function) and issubclass(function, BaseException):
        return []
    found = inspect.signature(function).parameters.values()
    return [one for one in found if one.name != "self" and not one.name.startswith("_")]


def sections(documented: object) -> dict[str, str]:
    """The parts of a docstring in NumPy's style, by their headings. The first has none."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(documented) or "", flags=re.MULTILINE)
    return dict(zip(["", *parts[1::2]], parts[::2], strict=True))


def entries(section: str) -> list[tuple[list[str], str]]:
    """The names on each line that is not indented, and the text below it."""
    found = re.findall(r"^(\S.*)\n?((?:(?: .*)?(?:\n|$))*)", section, re.MULTILINE)
    return [(names.split(", "), textwrap.dedent(text).strip()) for names, text in found]


def index(packages: list[ModuleType], links: dict[str, str]) -> Iterator[str]:
    def title(package: ModuleType) -> str:
        return [*package.__name__.split("."), "runs and models"][1].capitalize()

    for heading, group in groupby(packages, title):
        yield f"## {heading}"
        for package in group:
            rows = [
                [f"[`{name}`](python/{links[name]})", _summary(inspect.getdoc(found))]
                for name in _in_reading_order(package)
                if callable(found := getattr(package, name))
            ]
            page = f"[`{package.__name__}`](python/{package.__name__}.md)"
            yield _table([f"In {page}", "Purpose"], rows)


def _in_reading_order(package: ModuleType) -> list[str]:
    """Functions, then the classes that they take and return, then errors."""

    def rank(name: str) -> int:
        found = getattr(package, name)
        return inspect.isclass(found) + (inspect.isclass(found) and issubclass(found, Exception))

    return sorted(package.__all__, key=rank)


def _summary(text: str | None) -> str:
    return _prose(inspect.cleandoc(text or "").partition("\n\n")[0], {})


def package_page(package: ModuleType, links: dict[str, str]) -> Iterator[str]:
    yield f"# {package.__name__}"
    yield from _docstring(package, links)
    for name in _in_reading_order(package):
        yield f"## {name}"
        if not callable(found := getattr(package, name)):
            yield f"`{found!r}`"
            continue
        yield _signature(name, found)
        yield from _docstring(found, links)
        methods = {key: member for key, member in members(found).items() if callable(member)}
        if values := [(key, one) for key, one in members(found).items() if key not in methods]:
            yield "**Properties**"
            yield "\n".join(_item([key], inspect.getdoc(one) or "", links) for key, one in values)
        for key, method in methods.items():
            yield from (f"### {name}.{key}", _signature(key, method))
            yield from _docstring(method, links)


def _signature(name: str, function: Any) -> str:
    """A class that only holds a result, and that no user makes, has none."""
    if inspect.isclass(function) and "Parameters" not in sections(function):
        return ""
    bare = [one.replace(annotation=one.empty) for one in parameters(function)]
    lines = textwrap.wrap(f"{name}{inspect.Signature(bare)}", 100, subsequent_indent="    ")
    return "\n".join(["```py", *lines, "```"])


def _docstring(documented: object, links: dict[str, str]) -> Iterator[str]:
    for heading, text in sections(documented).items():
        yield heading and f"**{heading}**"
        if heading in LISTS:
            yield "\n".join(_item(names, meaning, links) for names, meaning in entries(text))
            continue
        for block in text.strip("\n").split("\n\n"):
            if block.startswith(">>>"):
                yield f"```pycon\n{block}\n```"
            elif block.startswith(" "):
                yield f"```text\n{textwrap.dedent(block)}\n```"
            else:
                yield _prose(block, links)


def _item(names: list[str], meaning: str, links: dict[str, str]) -> str:
    label = ", ".join(f"`{name}`" for name in names)
    return f"- {label}: {textwrap.indent(_prose(meaning, links), '  ').lstrip()}"


def _prose(text: str, links: dict[str, str]) -> str:
    """Docstrings put code in double backticks, and names that can be looked up in single ones."""
    pieces = re.split(r"(``.+?``|`.+?`)", text, flags=re.DOTALL)
    for place, piece in enumerate(pieces):
        code = f"`{piece.strip('`')}`"
        target = next((links[name] for name in piece[1:-1].split(".") if name in links), None)
        if place % 2 == 0:
            pieces[place] = _escaped(piece)
        else:
            pieces[place] = f"[{code}]({target})" if target and piece == code else code
    return "".join(pieces)


def main() -> None:
    written = pages()
    (FOLDER / "python").mkdir(exist_ok=True)
    for path in set((FOLDER / "python").glob("*.md")) - set(written):
        path.unlink()
    for path, text in written.items():
        path.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
