"""Text tables: their delimiter, header and rows, which the first lines show."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from parsim.errors import InputError
from parsim.exchange.cells import (
    COMMENT_MARK,
    DELIMITERS,
    WHITESPACE,
    Chunk,
    Line,
    RowReader,
    Wanted,
    holds_cells,
    is_numeric,
    joined_lines,
    split_cells,
)
from parsim.exchange.sheet import (
    BLOCKS,
    CHOOSE_XY,
    MOST_COLUMNS,
    ROLE_NAMES,
    SAMPLE_ROWS,
    UNIT,
    Request,
    Sheet,
    frame_of,
    named_columns,
    role_columns,
    shown,
)
from parsim.files.text import from_csv_text, read_lines

SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars", WHITESPACE: "spaces", ",": "commas"}
SAMPLE_LINES, SAMPLE_CHARACTERS, HEADER_LINES = 100_000, 2_000_000, 1000
OPENS_LIST = re.compile(r"[\[{]\s*+[-+]?\.?\d")
FRAME_COMMENT = re.compile(r"\s*+[#%!/]++\s*+(?:frame|step|time\s?step|time|t)[\s=:]++\d", re.I)
# What R, MATLAB and spreadsheets call a column that has no name.
STAND_IN = re.compile(r"(?:(?:v|var|col|column)[ _]?\d+)?", re.IGNORECASE)
# A title may have as many words as the table has columns.
TITLE = re.compile(r"\b(?:positions|coordinates|configuration|particles|initial|start|run|data)\b")
PROSE_WORDS = {"and", "of", "the", "in", "are"}


@dataclass
class Layout:
    """How a table is written. ``rows`` are its first rows, from ``first_line`` on."""

    delimiter: str | None
    names: list[str] | None
    header: Line | None
    titles: list[Line]  # between the header, or the top, and the rows
    first_line: int
    rows: list[list[str]]


def open_table(request: Request) -> Sheet:
    path, columns = request.path, dict(request.columns)
    if by_blocks := columns.get("frame") == BLOCKS:
        del columns["frame"]
    wanted = [column for column in columns.values() if isinstance(column, str)]

    def is_header(names: list[str]) -> bool:
        if not wanted and "x" not in columns:
            return bool(role_columns(names, "x") and role_columns(names, "y"))
        return bool(wanted) and all(named_columns(names, name) for name in wanted)

    sample = _first_lines(path)
    layout = _find_layout(path, sample, is_header)
    roles = {}
    if layout.names is None:
        _skip_count(path, layout, sample)
        if "x" in columns:
            _take_any_header(layout, sample)
        else:
            roles = _unnamed_positions(path, layout)

    # Spaces around a quoted name are padding, except in an export or where the input has them too.
    verbatim = "box_x" in (layout.names or ()) or any(n != n.strip() for n in request.species)

    def chunks(columns: Mapping[int, Wanted]) -> Iterator[Chunk]:
        lines = (line for at, line in _rows(path, layout, sheet) if block in (None, at))
        return RowReader(path, layout.delimiter, layout.rows, columns, verbatim).chunks(lines)

    sheet = Sheet(
        f"table, separated by {SEPARATORS[layout.delimiter]}",
        f"{path}: line {layout.first_line}",
        _with_units(layout),
        layout.rows,
        chunks,
        roles,
        spellings=[from_csv_text],
        skipped=[
            f"line {line[0]} ({shown(line[1].strip())})"
            for line in sample
            if line[0] < layout.first_line and line != layout.header and re.search(r"\w", line[1])
        ],
    )
    block = None
    if by_blocks:
        count = 1 + max(at for at, _ in _rows(path, layout, sheet))
        block = request.frame_among(count)
        sheet.frame = frame_of(block, count, "blocks of rows")
    return sheet


def _first_lines(path: Path) -> list[Line]:
    sample, rows, size = [], 0, 0
    for line in islice(joined_lines(path, " "), SAMPLE_LINES):
        sample.append(line)
        rows, size = rows + holds_cells(line[1]), size + len(line[1])
        if rows == SAMPLE_ROWS or size > SAMPLE_CHARACTERS:
            break
    return sample


def _rows(path: Path, layout: Layout, sheet: Sheet) -> Iterator[tuple[int, Line]]:
    """Each row with its block, from 0. Empty rows, comments and the header divide blocks."""
    header = layout.header[1] if layout.header else None
    block = rows = 0
    gap: Line | None = None
    has_rows = has_clock = is_frame = False
    for line in joined_lines(path, " "):
        number, text = line
        if text == header or not holds_cells(text):
            is_clock = bool(FRAME_COMMENT.match(text))
            if has_rows and (text == header or (is_clock and has_clock)):
                gap, is_frame = line, True
            elif rows > 1:  # a table may be double-spaced
                gap = gap or line
            has_clock, rows = has_clock or is_clock, 0
        elif number >= layout.first_line:
            if gap and (not sheet.divider or is_frame > sheet.divider[1]):
                sheet.divider = f"line {gap[0]}, {gap[1][:80]!r},", is_frame
            block, gap, rows = block + bool(gap), None, rows + 1
            has_rows = True
            yield block, line


def _find_layout(path: Path, lines: list[Line], is_header: Callable[[list[str]], bool]) -> Layout:
    content = [line for line in lines if holds_cells(line[1])]
    delimiter, width = _delimiter_and_width(path, content, len(lines))
    cells = {number: split_cells(text, delimiter) for number, text in content}
    full = [number for number, row in cells.items() if len(row) == width and _is_row(row)]
    # Settings such as "box 16 16" may stand above the header, but rows of numbers do not.
    first_plain = next((number for number in full if is_numeric(cells[number][0])), None)
    headers = _possible_headers(lines, first_plain or full[0], delimiter, last=True)
    header, names = next((found for found in headers if is_header(found[1])), (None, None))
    below = [line for line in content if header is None or line[0] > header[0]]
    if len(full) > 1 and _is_numbered_header([cells[number] for number, _ in below]):
        if cells[below[0][0]][0]:
            raise InputError(
                f"{path}: line {below[0][0]} may be a particle, or the column numbers that pandas "
                "writes. Put names such as x and y in its place, or give it decimal points."
            )
        del below[0]
    titles = 0
    while _is_title(cells[below[titles][0]], width, first_plain is not None and names is None):
        titles += 1
    rows = [
        cells[line[0]]
        for line in below[titles:]
        if len(cells[line[0]]) == width and (header is None or line[1] != header[1])
    ]
    if names is not None and len(names := _aligned(names, rows)) != width:
        raise InputError(
            f"{path}: line {header and header[0]} names {len(names)} columns, but line "
            f"{below[titles][0]} has {width}. Name each column once, or give system.columns by "
            "number, like [1, 2]."
        )
    return Layout(delimiter, names, header, below[:titles], below[titles][0], rows)


def _is_row(cells: list[str]) -> bool:
    return len(list(islice(filter(is_numeric, cells), 2))) == 2


def _delimiter_and_width(path: Path, content: list[Line], lines: int) -> tuple[str | None, int]:
    """The way of splitting that makes the most lines into rows of one width."""
    if not content:
        what = f"its first {lines:,} lines are empty or comments" if lines > 99 else "it is empty"
        raise InputError(f"{path}: {what}. Give a row of x and y for each particle.")
    votes: Counter[tuple[str | None, int]] = Counter()
    for delimiter in DELIMITERS:
        for _, text in content:
            cells = split_cells(text, delimiter)
            if len(cells) > MOST_COLUMNS or not _is_row(cells):
                continue
            padded_commas = delimiter in ("\t", WHITESPACE) and any(
                cell.startswith((",", ";")) or cell.endswith((",", ";")) for cell in cells
            )
            # Numbers within a quoted name are not cells.
            cuts_quotes = delimiter != "," and any(',"' in cell or '",' in cell for cell in cells)
            votes[delimiter, len(cells)] += not (padded_commas or cuts_quotes)
    if not (votes := +votes):
        number, text = content[-1] if len(content) < 3 else content[1]
        raise InputError(
            f"{path}: no row has two numbers, in up to {MOST_COLUMNS:,} columns; line {number} is "
            f"{text[:80]!r}. Give a row of x and y for each particle, like 1.5, 2.5."
        )
    return max(votes, key=votes.__getitem__)


def _possible_headers(
    lines: list[Line], first_row: int, delimiter: str | None, last: bool
) -> Iterator[tuple[Line, list[str]]]:
    """The lines above the rows, from the ``last`` up or else down, split in every way."""
    above = [line for line in lines if line[0] < first_row and line[1].strip()][-HEADER_LINES:]
    # A header in a comment counts only where there is no plain one.
    plain = [line for line in above if holds_cells(line[1])]
    comments = [line for line in above if not holds_cells(line[1])]
    for line in plain[:: -1 if last else 1] + comments[::-1]:
        text = line[1]
        if mark := COMMENT_MARK.match(text):
            text = re.sub(r"^\s*+(?:[\w ]++:(?=\s))?\s*", "", text[mark.end() :])
        units_attached = UNIT.sub(lambda unit: "".join(unit[0].split()), text)
        # numpy.savetxt does not put its delimiter into the header.
        for separator in dict.fromkeys((delimiter, *DELIMITERS)):
            names = split_cells(text if separator else units_attached, separator)
            if len(names) <= MOST_COLUMNS and PROSE_WORDS.isdisjoint(names) and not _is_row(names):
                yield line, names


def _take_any_header(layout: Layout, sample: list[Line]) -> None:
    """Where x and y are chosen by number, a header still names the other columns."""
    best = 0
    for line, names in _possible_headers(sample, layout.first_line, layout.delimiter, last=False):
        if len(names := _aligned(names, layout.rows)) != len(layout.rows[0]):
            continue
        known = sum(bool(role_columns(names, role)) for role in ROLE_NAMES)
        is_title = not layout.delimiter and TITLE.search(line[1].lower())
        if (score := 2 * known + holds_cells(line[1]) - 3 * bool(is_title)) > best:
            best, layout.header, layout.names = score, line, names


def _with_units(layout: Layout) -> list[str]:
    """The names, and where a row of units says so, that a column is in degrees."""
    names = layout.names or [""] * len(layout.rows[0])
    for _, text in layout.titles:
        if len(units := split_cells(text, layout.delimiter)) == len(names):
            degrees = (re.fullmatch(r"\W?(?:deg\w*|°|\udcb0)\W?", unit, re.I) for unit in units)
            names = [name + " (deg)" * bool(d) for name, d in zip(names, degrees, strict=True)]
    return names


def _is_title(cells: list[str], width: int, rows_begin_with_number: bool) -> bool:
    """Whether a line above the rows is surely not a damaged row."""
    text = " ".join(cells)
    # As in "p = [[1.5, 2.5],", which holds the first row of a list.
    if OPENS_LIST.search(text) and sum(map(text.count, "[({")) > sum(map(text.count, "])}")):
        return False
    if not any(map(is_numeric, cells[:MOST_COLUMNS])):
        return not any(re.match(r"[-+.]?\d", cell) for cell in cells[:1])
    return rows_begin_with_number and cells[0][:1].isalpha() and len(cells) != width


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Whether the first line reads 0, 1, ... above rows whose numbers are not written so."""
    labels = rows[0] if any(rows[0][:1]) else rows[0][1:]
    numbered = len(labels) > 1 and labels == [str(place) for place in range(len(labels))]
    whole = (cell.isdigit() for row in rows[1:] for cell in row[-2:])
    return numbered and len(rows) > 1 and not any(whole)


def _aligned(names: list[str], rows: list[list[str]]) -> list[str]:
    """Names for every column, where the header leaves out empty ones or an index, as R's does."""
    given = [name for name in names if name]
    if len(names) == len(rows[0]) or len(given) + 1 < sum(map(bool, rows[0])):
        return names
    columns = list(zip(*rows, strict=True))
    named = [place for place, column in enumerate(columns) if any(column)]
    if len(named) == len(given) + 1 and _counts_up(columns[named[0]]):
        del named[0]
    if len(named) != len(given):
        return names
    name_at = dict(zip(named, given, strict=True))
    return [name_at.get(place, "") for place in range(len(columns))]


def _counts_up(column: Sequence[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in column]
    except ValueError:
        return False
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _skip_count(path: Path, layout: Layout, sample: list[Line]) -> None:
    """Many programs write the number of rows above them."""
    text = dict(sample)[layout.first_line]
    count, *others = [cell for cell in split_cells(text, layout.delimiter) if cell] or [""]
    whole_numbers = sum(row[0].isdecimal() for row in layout.rows[1:])
    if not count.isdecimal() or (others and 2 * whole_numbers >= len(layout.rows)):
        return
    rows = sum(map(holds_cells, islice(read_lines(path), layout.first_line, None)))
    if others and count == str(rows) and rows > 2:
        raise InputError(
            f"{path}: line {layout.first_line}, {text[:80]!r}, may be a particle or a count of "
            f"them. Begin it with #, or write {count}.0 if it is a particle."
        )
    layout.first_line += not others and count == str(rows)


def _unnamed_positions(path: Path, layout: Layout) -> dict[str, int]:
    """The roles in a table that does not name x and y, if only one reading fits."""
    columns = list(zip(*layout.rows, strict=True))
    for number, text in layout.titles:
        cells = split_cells(text, layout.delimiter)
        # A spreadsheet pads a title, which fills one cell, to the width of the table.
        names_columns = len(cells) == len(columns) and not all(map(STAND_IN.fullmatch, cells[1:]))
        if names_columns and (layout.delimiter or not TITLE.search(text.lower())):
            raise InputError(
                f"{path}: line {number}, {text[:80]!r}, does not name x and y. {CHOOSE_XY} "
                "If the line is a title, begin it with #."
            )
    numeric = [place for place, column in enumerate(columns) if not all(map(_is_label, column))]
    roles = {}
    if len(numeric) == 3:
        first, last = columns[numeric[0]], columns[numeric[2]]
        is_flat = all(re.fullmatch(r"[-+]?0[.,]?0*(?:[edED][-+]?0+)?", z) for z in last)
        # With a constant last column, a count could be the x of a row of particles in x, y, z.
        if _counts_up(first) and len(set(last)) > 1:
            roles["id"] = numeric.pop(0)
        elif is_flat and len(layout.rows) > 2 and not _counts_up(first):
            roles["z"] = numeric.pop()
    place = f"{path}: line {layout.first_line}"
    if [cell.lower() for cell in columns[0]] == ["x", "y"]:
        raise InputError(f"{place} begins a row of x values. Save the transpose of the table.")
    if len(numeric) != 2:
        advice = "Save its transpose, if its two rows are x and y. " * (len(layout.rows) == 2)
        raise InputError(
            f"{place} has {len(columns)} columns, none named x or y. {advice}{CHOOSE_XY}"
        )
    whole = all(re.fullmatch(r"[-+]?\d+,\d+", ",".join(row)) for row in layout.rows)
    if whole and layout.delimiter == ",":
        raise InputError(
            f'{place}, "{",".join(layout.rows[0])[:80]}", may be x and y or one number with a '
            'decimal comma. For x and y, add the header "x,y" or set system.columns = [1, 2].'
        )
    return roles | {"x": numeric[0], "y": numeric[1]}


def _is_label(cell: str) -> bool:
    return not cell or (cell[0].isalpha() and not is_numeric(cell))
