"""From lines of text to columns: the cells of a line, and the numbers and names in them."""

import csv
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.errors import InputError
from parsim.files.text import read_lines

Line = tuple[int, str]  # its number from 1, and its text
Chunk = dict[int, NDArray[Any]]  # some rows of the columns in these places, from 0

WHITESPACE = None  # as a delimiter, in the manner of str.split
# The comma comes last, because it also splits a line of decimal commas into numbers.
DELIMITERS = (";", "\t", "|", WHITESPACE, ",")
CHUNK_CHARACTERS, LINES_IN_A_CELL = 1 << 19, 50
NOT_A_NUMBER = "is not a number. Correct it, or begin the line with #."

# A line may have a million characters, so no pattern may scan one again from each of them.
# A row that begins with #DIV/0!, #N/A or their translations must not pass for a comment.
EXCEL_ERROR = r"#(?:[^\s#,;!?]{2,40}+[!?]|N/?[ADV]\b|#{2,255}+(?=\"?[,;\t]))"
COMMENT_MARK = re.compile(rf"\s*+\"?(?!{EXCEL_ERROR})(?:[#%!]+|//|```)")
TRAILING_COMMENT = re.compile(rf"(?<=\d)\s*+(?!{EXCEL_ERROR})#|\s(?:#\s|!|//)")
EMPTY_ROW = re.compile(r"[][(){}\s,;|\"\ufeff]*+")
OPENS_CELL = re.compile(r'(?:^|[,;\t])"(?:[^"]|"")++$')
CLOSES_CELL = re.compile(r'(?:[^"]|"")*+"(?:[,;\t]|\s*$)')
# A row of a printed list, or one that a spreadsheet kept in a single cell.
WRAPPED_ROW = re.compile(
    r'\s*+(?:(?:array|tensor)?[\[({][\[({\s]*+([^][(){}"]*+)[])}]++[,;]?'
    r'|"([^",;\t]*+[,;\t][^"]*+)")\s*+'
)
NUMBER = re.compile(
    r"[-+−]?(?:\d++(?:[.,]\d++)*+\.?|[.,]\d++)(?:[edqEDQ][-+−]?\d++|\*\^-?\d++|[-+][1-3]\d\d)?"
)
MISSING = re.compile(rf"[-+]?(?:nan|inf|infinity)|na|n/a|null|none|{EXCEL_ERROR}", re.IGNORECASE)
GROUPING_SPACE = re.compile(r"(?<=\d)['’\xa0\u202f](?=\d{3}(?!\d))")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*+(?!\1)[.,]\d++")
DECIMAL_OR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
PYTHON_SPELLING = str.maketrans("dDqQ−*", "eeee-e", "^")
# Fortran drops the letter from an exponent of three digits.
BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")
LONG_FLOAT = re.compile(r"\d++\.\d{6,}+(?:[eE]\+\d\d)?")
UNDECODED = re.compile("[\udc80-\udcff\ufffd]")
CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
SUMMARIES = {
    form
    for word in ("total", "sum", "mean", "average")
    for form in (word, word.title(), word.upper())
}
# Signs of a row that NumPy's parser would split in another way than `split_cells`, or let pass.
IRREGULAR = ("#", "!", "//", "(", "[", "{", "\ufeff", ' "', '" ', *SUMMARIES)


class Wanted(NamedTuple):
    """How to read a column: as finite numbers, as names of species, or as any text."""

    role: str
    kind: str = "number"


def holds_cells(line: str) -> bool:
    """False for a comment or an empty row."""
    return line[:1].isalnum() or not (EMPTY_ROW.fullmatch(line) or COMMENT_MARK.match(line))


def joined_lines(path: Path, joint: str) -> Iterator[Line]:
    """The lines of a table, with ``joint`` for each line break within a quoted cell."""
    lines = enumerate(read_lines(path), start=1)
    for number, text in lines:
        if '"' in text and text.count('"') % 2 and holds_cells(text) and OPENS_CELL.search(text):
            for _, more in islice(lines, LINES_IN_A_CELL):
                if '"' in more.replace('""', "") and not CLOSES_CELL.match(more):
                    break
                text += joint + more
                if text.count('"') % 2 == 0:
                    break
            if text.count('"') % 2:
                raise InputError(
                    f"{path}: line {number}, {text[:80]!r}, opens a quote that does not close. "
                    "Close or remove it."
                )
        yield number, text


def split_cells(line: str, delimiter: str | None, verbatim: bool = False) -> list[str]:
    """The cells of a line, without quotes, padding or a comment at its end.

    With ``verbatim``, spaces within quotes are no padding.
    """
    if ("#" in line or "!" in line or "//" in line) and (
        comment := TRAILING_COMMENT.search(line, line.rfind('"') + 1)
    ):
        line = line[: comment.start()]
    if not line[:1].isdigit():
        line = line.lstrip("\ufeff")
        if wrapped := WRAPPED_ROW.fullmatch(line):
            line = wrapped[1] or wrapped[2] or ""
    if '"' not in line:
        cells = line.split(delimiter)
    else:
        line = line if delimiter else " ".join(line.split())
        try:
            cells = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            cells = [line]
        if verbatim:
            return [c if '"' + c.replace('"', '""') + '"' in line else c.strip() for c in cells]
    return [cell.strip() for cell in cells]


def is_numeric(cell: str) -> bool:
    """Whether a cell holds a number, or stands for a missing one."""
    return bool(NUMBER.fullmatch(GROUPING_SPACE.sub("", cell)) or MISSING.fullmatch(cell))


class NumberReader:
    """Reads the numbers of one table, which must agree on their decimal mark."""

    def __init__(self, sample: list[str], delimiter: str | None) -> None:
        self.mark = ""
        # Semicolons separate the cells where commas are decimal marks.
        self.commas_are_decimal = delimiter == ";" or any(
            "," in cell and "." not in cell and not DECIMAL_OR_THOUSANDS.fullmatch(cell)
            for cell in sample
        )

    def read(self, cell: str) -> float:
        """The number in a cell. A ValueError completes the sentence "x = cell ..."."""
        if "_" in cell:  # which float() would skip
            raise ValueError(NOT_A_NUMBER)
        try:
            if self.mark == "." or ("." not in cell and "," not in cell):
                return float(cell)
            if self.mark == "," and "." not in cell:
                return float(cell.replace(",", "."))
        except ValueError:
            pass
        return self._read_unusual(cell)

    def _read_unusual(self, cell: str) -> float:
        text = GROUPING_SPACE.sub("", cell)
        if NUMBER.fullmatch(text):
            text = text.translate(PYTHON_SPELLING)
            text = BARE_EXPONENT.sub("e", text) if "." in text else text
        if BARE_EXPONENT.search(text):
            raise ValueError(NOT_A_NUMBER)
        if grouped := GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if not NUMBER.fullmatch(text) or text.count(".") + text.count(",") > 1:
            raise ValueError(NOT_A_NUMBER)
        mark = "," if "," in text else "." if "." in text else self.mark
        if self.mark not in ("", mark):
            raise ValueError(
                f'has "{mark}" where earlier numbers have the decimal mark "{self.mark}". '
                "Use one mark, and no thousands separators."
            )
        if not self.commas_are_decimal and DECIMAL_OR_THOUSANDS.fullmatch(cell):
            raise ValueError(
                "may have a decimal comma or a thousands separator. "
                "Save the table with decimal points."
            )
        self.mark = mark
        return float(text.replace(",", "."))


def finite_numbers(cells: list[str], count: int, complaint: str) -> NDArray[np.float64]:
    """The numbers of a header, such as a box."""
    try:
        numbers = list(map(NumberReader(cells, WHITESPACE).read, cells))
        return np.asarray_chkfinite(numbers, np.float64).reshape(count)
    except ValueError:
        raise InputError(complaint) from None


@lru_cache(maxsize=1024)
def species_name(cell: str) -> str:
    """A ValueError completes the sentence "species = cell ..."."""
    if not cell:
        raise ValueError("is empty. Name the species of every particle.")
    if UNDECODED.search(cell):
        raise ValueError("is in an unknown code page. Save the file as UTF-8.")
    if CONTROL.search(cell):
        raise ValueError("has a control character. Remove it.")
    # numpy.savetxt writes the type 1 as 1.000000000000000000e+00.
    if LONG_FLOAT.fullmatch(cell) and float(cell).is_integer():
        return f"{float(cell):.0f}"
    return cell.replace("\xa0", " ")


class RowReader:
    """Reads some columns of rows that are like those of ``sample``.

    NumPy's parser takes the regular rows. Those that it cannot take are read a cell at a time,
    which knows more spellings and names the place of a fault.
    """

    def __init__(
        self,
        path: Path,
        delimiter: str | None,
        sample: Sequence[Sequence[str]],
        wanted: Mapping[int, Wanted],
        verbatim: bool = False,
    ) -> None:
        self._verbatim = verbatim
        self._path, self._delimiter, self._wanted = path, delimiter, wanted
        self._width = len(sample[0])
        # Empty cells at the end of a row may come and go.
        self._filled = max((at + 1 for row in sample for at, c in enumerate(row) if c), default=1)
        numeric = [at for at, column in wanted.items() if column.kind == "number"]
        self._numbers = NumberReader([row[at] for row in sample for at in numeric], delimiter)
        self._types = dict.fromkeys(wanted, "O") | dict.fromkeys(numeric, "f8")
        self._rows_read = 0

    def chunks(self, lines: Iterable[Line]) -> Iterator[Chunk]:
        """Numbers are float64, and text is an array of objects."""
        batch, size = [], 0
        for line in lines:
            batch.append(line)
            if (size := size + len(line[1])) > CHUNK_CHARACTERS:
                yield self._chunk(batch)
                batch, size = [], 0
        if batch:
            yield self._chunk(batch)

    def _chunk(self, lines: list[Line]) -> Chunk:
        try:
            chunk = self._regular([text for _, text in lines])
        except ValueError:
            rows = [self._row(*line, row) for row, line in enumerate(lines, self._rows_read)]
            columns = zip(self._types.items(), zip(*rows, strict=True), strict=True)
            chunk = {at: np.array(values, dtype) for (at, dtype), values in columns}
        self._rows_read += len(lines)
        return chunk

    def _regular(self, texts: list[str]) -> Chunk:
        whole = "\n".join(texts)
        # One character is found many times faster than a word.
        is_irregular = any(sign.strip()[0] in whole and sign in whole for sign in IRREGULAR)
        if is_irregular or self._numbers.mark == ",":
            raise ValueError
        fields = [(str(at), self._types.get(at, "U1")) for at in range(self._width)]
        table = np.loadtxt(texts, fields, None, self._delimiter, quotechar='"', ndmin=1)
        if len(table) != len(texts):
            raise ValueError
        chunk = {}
        for at, (_, kind) in self._wanted.items():
            if kind == "number":
                chunk[at] = np.asarray_chkfinite(table[str(at)].copy())
                self._numbers.mark = "." if (chunk[at] % 1).any() else self._numbers.mark
                continue
            cells = list(map(str.strip, table[str(at)].tolist()))
            chunk[at] = np.array(
                list(map(species_name, cells)) if kind == "name" else cells, object
            )
        return chunk

    def _row(self, number: int, text: str, row: int) -> list[Any]:
        cells, width = split_cells(text, self._delimiter, self._verbatim), self._width
        if len(cells) != width:
            if len(cells) < self._filled or any(cells[width:]):
                raise InputError(
                    f"{self._path}: line {number} (row {row}), {text[:80]!r}, does not have the "
                    f"{width} cells of the other rows. Correct it, or begin the line with #."
                )
            cells += [""] * (width - len(cells))
        if not SUMMARIES.isdisjoint(cells) and not any(
            cells[at] in SUMMARIES for at, (role, _) in self._wanted.items() if role == "species"
        ):
            raise InputError(
                f"{self._path}: line {number}, {text[:80]!r}, looks like a summary of the rows. "
                "Begin it with #, or give the particle another label."
            )
        values: list[Any] = []
        for at, (role, kind) in self._wanted.items():
            try:
                if kind != "number":
                    values.append(species_name(cells[at]) if kind == "name" else cells[at])
                elif math.isfinite(value := self._numbers.read(cells[at])):
                    values.append(value)
                else:
                    raise ValueError("is not finite. Correct it, or remove the row.")
            except ValueError as error:
                raise InputError(
                    f"{self._path}: line {number} (row {row}): {role} = {cells[at][:40]!r} {error}"
                ) from None
        return values
