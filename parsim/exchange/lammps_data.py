"""LAMMPS data files, as write_data, ASE and OVITO write them."""

import math
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.exchange.blocks import Block, filled, numbered_lines
from parsim.exchange.cells import finite_numbers
from parsim.exchange.sheet import AXES, Cell, Request, Sheet, frame_of, shown

COUNT = re.compile(r"^[ \t]*+(\d{1,18})[ \t]++atoms[ \t]*+(?:#.*)?$", re.MULTILINE)
HEADER_LINE = re.compile(r"\s*+((?:[-+.\d]\S*+\s++)++)(.*)")
LONGEST_PREAMBLE = 1_000_000  # lines above the Atoms; 1000 types have half as many pairs
# The columns between id and x. A hybrid style has its own after z.
STYLES = {
    style: columns.split()
    for styles, columns in {
        "atomic hybrid": "type",
        "charge dipole": "type q",
        "angle bond molecular": "mol type",
        "full amoeba": "mol type q",
        "sphere": "type diameter density",
        "ellipsoid": "type ellipsoidflag density",
        "body": "type bodyflag mass",
        "line tri": "mol type flag density",
        "bpm/sphere": "mol type diameter density",
    }.items()
    for style in styles.split()
}
# What a file that names no style may have, unless its header counts something that needs another.
PLAIN_STYLES = ["atomic", "charge", "molecular", "full", "sphere", "dipole"]
STYLES_THAT_HAVE = {
    "(bond|angle|dihedral|improper)(s| types)": ["molecular", "full", "bpm/sphere"],
    "ellipsoids": ["ellipsoid"],
    "bodies": ["body"],
    "lines|triangles": ["line"],
}


def recognises(head: str) -> bool:
    return bool(COUNT.search(head)) and any(key in head for key in ("atom types", "xhi", "avec"))


def open_data(request: Request) -> Sheet:
    path, lines = request.path, numbered_lines(request.path)
    request.frame_among(1)
    header: dict[str, list[str]] = {}
    labels: dict[str, dict[str, str]] = {"Atom Type Labels": {}, "Masses": {}}
    sections: dict[str, None] = {}
    section, block = "", None
    # The first line is a title, whatever it says.
    for number, text in filled(islice(lines, 1, None)):
        if section not in ("", "Atoms", *labels) and not text.lstrip()[0].isalpha():
            continue
        if not block and number > LONGEST_PREAMBLE:
            break
        content, _, comment = (part.strip() for part in text.partition("#"))
        words = content.split()
        # A row may begin with a type's label, but a section's name has no numbers.
        if content[:1].isalpha() and not any(word[0] in "0123456789.-" for word in words[1:2]):
            section = " ".join(words)
            sections[section] = None
            if section == "Atoms":
                count = "".join(header.get("atoms", []))
                block = Block(path, [(number, text)], int(count) if count.isdecimal() else 0)
                request.refuse_too_many(block.count)
                block.pass_over(lines)
        elif not section and (found := HEADER_LINE.match(content)):
            header[" ".join(found[2].split())] = found[1].split()
        elif block and section == "Atoms" and words:
            raise _miscounted(block)
        elif section in labels and len(words) == 2:
            name = comment if section == "Masses" else words[1]
            labels[section] |= {words[0]: name} if len(name.split()) == 1 else {}
    if block is None or not block.count:
        raise InputError(f"{path}: this LAMMPS data file has no Atoms. Write it again with them.")
    if not block.is_whole:
        raise _miscounted(block)
    place = f"{path}: line {block.header[0][0]}"
    names = _column_names(request, block, header)
    number_of = {label: kind for kind, label in labels["Atom Type Labels"].items()}
    return Sheet(
        "LAMMPS data file",
        place,
        names,
        block.sample(),
        partial(block.chunks, len(names)),
        {axis: names.index(axis) for axis in AXES if axis in names},
        frame=frame_of(0, 1),
        cell=_cell(str(path), header),
        sorts_by_id=True,
        spellings=[partial(_renamed, names) for names in (*labels.values(), number_of) if names],
        skipped=[shown(name) for name in sections if name not in ("Atoms", "Atom Type Labels")],
    )


def _renamed(names: dict[str, str], kind: str) -> str:
    return names.get(kind, kind)


def _miscounted(block: Block) -> InputError:
    return InputError(
        f"{block.path}: the header counts {block.count:,} atoms, but the Atoms at line "
        f"{block.header[0][0]} have another number of rows. Correct the count, or copy it again."
    )


def _column_names(request: Request, block: Block, header: dict[str, list[str]]) -> list[str]:
    """By the style after "Atoms #", or else by all the styles that fit, if they read alike."""
    (number, title), rows = block.header[0], block.sample()
    width, hint = len(rows[0]), "".join(title.partition("#")[2].split()[:1]).removesuffix("/kk")
    whole = all(re.fullmatch(r"[-+]?\d+", cell) for row in rows for cell in row[-3:])

    def layouts(styles: list[str]) -> Iterator[list[str]]:
        for style in styles:
            names = ["id", *STYLES[style], *AXES, *("mux", "muy", "muz") * (style == "dipole")]
            images = ["ix", "iy", "iz"] if whole and width >= len(names) + 3 else []
            others = width - len(names) - len(images)
            if others == 0 or (others > 0 and style == "hybrid"):
                yield names + [""] * others + images

    if hint:
        readings = list(layouts([hint] if hint in STYLES else []))
    else:
        counted = [key for key, count in header.items() if count != ["0"]]
        needed = [
            style
            for things, styles in STYLES_THAT_HAVE.items()
            if any(re.fullmatch(things, key) for key in counted)
            for style in styles
        ]
        types = "".join(header.get("atom types", []))
        readings = _possible(block, list(layouts(needed)), types)
        if not readings:
            readings = list(layouts(PLAIN_STYLES))
            # Three whole numbers at the end of a row are its images, rather than a dipole.
            readings = [names for names in readings if "ix" in names] or readings
            readings = _possible(block, readings, types) if len(readings) > 1 else readings
    compared = [*AXES, *["type"] * ("species" not in request.columns)]
    if readings and all(_alike(block, readings, name) for name in compared):
        return readings[0]
    if isinstance(request.columns.get("x"), int):
        return ["id"] + [""] * (width - 1)
    raise InputError(
        f"{request.path}: line {number}, {title[:80]!r}, names no atom style that parsim knows "
        f"and that fits its {width} columns. Write the style there, like Atoms # full, or choose "
        "by number, like system.columns = { x = 5, y = 6, species = 3 }."
    )


def _possible(block: Block, readings: list[list[str]], types: str) -> list[list[str]]:
    """Those that LAMMPS would take, in every row."""
    most = int(types) if types.isdecimal() else math.inf
    allowed: dict[str, Callable[[str], bool]] = {
        "type": lambda cell: cell[0].isalpha() or (cell.isdecimal() and 1 <= int(cell[:9]) <= most),
        "mol": str.isdecimal,
        "density": lambda cell: not re.fullmatch(r"-.*|[+0.]*(?:[eE].*)?", cell),
    }
    for row in block.rows() if readings else ():
        readings = [
            names
            for names in readings
            if all(allowed[n](cell) for n, cell in zip(names, row, strict=False) if n in allowed)
        ]
    return readings


def _alike(block: Block, readings: list[list[str]], name: str) -> bool:
    places = {names.index(name) for names in readings}
    return len(places) == 1 or all(
        len({cell for at, cell in enumerate(row) if at in places}) == 1 for row in block.rows()
    )


def _cell(place: str, header: dict[str, list[str]]) -> Cell | None:
    def numbers(key: str, *default: float) -> Floats:
        complaint = f"{place}: the line with {key} needs {len(default)} numbers."
        return finite_numbers(header.get(key, list(map(str, default))), len(default), complaint)

    # The file does not say how the box ends.
    ends = ("unknown",) * 3
    for pair in ({"avec", "bvec"}, {"xlo xhi", "ylo yhi"}):
        if len(lacking := pair - header.keys()) == 1:
            raise InputError(f"{place}: its box lacks a line with {lacking.pop()}. Add it.")
    if "avec" in header:
        edges = [numbers(f"{name}vec", *unit) for name, unit in zip("abc", np.eye(3), strict=True)]
        return Cell(np.array(edges), numbers("abc origin", 0, 0, -0.5), ends)
    if "xlo xhi" not in header:
        return None
    lows, highs = np.transpose([numbers(f"{axis}lo {axis}hi", -0.5, 0.5) for axis in AXES])
    (lx, ly, lz), (xy, xz, yz) = highs - lows, numbers("xy xz yz", 0, 0, 0)
    return Cell(np.array([[lx, 0, 0], [xy, ly, 0], [xz, yz, lz]]), lows, ends)
