"""The table of a sweep: a row for each point, a column for each input and observable.

It is stored as HDF5 and as CSV, which still reads after a spreadsheet has saved it.
"""

import io
import json
import math
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Integers
from parsim.config.sections import KEYS, SECTIONS
from parsim.errors import InputError
from parsim.exchange.cells import (
    DELIMITERS,
    MISSING,
    UNDECODED,
    NumberReader,
    holds_cells,
    is_numeric,
    joined_lines,
    split_cells,
)
from parsim.files import disk
from parsim.files.disk import retried
from parsim.files.hdf5 import LIBRARY_VERSIONS, reading
from parsim.files.paths import anchored, expanded
from parsim.files.text import as_csv_text, from_csv_text
from parsim.files.versions import SWEEP_FORMAT

Table = dict[str, NDArray[Any]]

WHOLE_COLUMNS = {"particles": np.int64, "seed": np.uint64}
OBSERVABLES = (
    *("order_parameter", "mean_deviation", "optimal_fraction", "mean_field", "nearest_distance"),
    *("psi6", "psi6_local", "demixing", "density_fluctuation", "largest_void"),
    *("clusters", "largest_cluster", "mean_cluster_size", "fluid_fraction"),
    *("halfway_time", "halfway_order_parameter", "halfway_mean_deviation"),
)
TEXT_COLUMNS = (
    *("start", "interaction", "boundary", "method", "precision", "box", "slab_orientation"),
    *("state", "slab", "run"),
)
_PLAIN = re.compile(r"(?:\w[\w./-]*+(?: [\w./-]++)*+|/[\w./-]++)?")  # text that needs no quotes
_VERSION = "parsim_sweep_format"
# A sweep may give these a number at one point, and a formula at another.
_FORMULAS = ("speed", "turning", "response", "background", "region")
MOST_POINTS = 100_000
_MOST_TITLES, _MOST_LINES = 100, 10 * MOST_POINTS
Row = tuple[int, list[str]]  # its line from 1, and its cells
MARKER, TABLE_CSV, TABLE_HDF5 = "sweep.json", "table.csv", "table.h5"
KEY_OF_NAME = {key.rpartition(".")[2]: key for key in KEYS}


def as_column(name: str, cells: Sequence[Any]) -> NDArray[Any]:
    """None becomes NaN, or empty text."""
    if any(isinstance(cell, str) for cell in cells):
        return np.array(["" if cell is None else cell for cell in cells], dtype=str)
    return np.array(cells, dtype=WHOLE_COLUMNS.get(name, np.float64))


def select(table: Table, rows: NDArray[Any]) -> Table:
    return {name: column[rows] for name, column in table.items()}


def holds_sweep(folder: Path) -> bool:
    try:
        version = json.loads(disk.read_bytes(folder / MARKER))[_VERSION]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    if isinstance(version, int):
        SWEEP_FORMAT.refuse_newer(folder, version)
    return isinstance(version, int)


def write_table(folder: Path, table: Table) -> None:
    """The same table gives the same bytes, in both files."""
    rows = [table, *zip(*(column.tolist() for column in table.values()), strict=True)]
    text = "".join(",".join(map(_written, row)) + "\n" for row in rows)
    disk.replace_file(folder / TABLE_CSV, text.encode(), contested=True)

    image = io.BytesIO()
    with h5py.File(image, "w", libver=LIBRARY_VERSIONS, track_order=True) as file:
        file.attrs[_VERSION] = SWEEP_FORMAT.version
        for name, column in table.items():
            if column.dtype.kind == "U":
                column = np.char.encode(column, "utf-8")
                column = column.astype(h5py.string_dtype("utf-8", max(column.itemsize, 1)))
            # A slash in a species' name would make a group.
            key = quote(name, safe="") if "/" in name else name
            stored = file.create_dataset(key, data=column, track_times=False)
            if key != name:
                stored.attrs["name"] = name
    disk.replace_file(folder / TABLE_HDF5, image.getvalue(), contested=True)


def _written(cell: object) -> str:
    return as_csv_text(cell) if isinstance(cell, str) and not _PLAIN.fullmatch(cell) else str(cell)


def read_table(path: str | os.PathLike[str]) -> Table:
    """Read the table of a sweep, which has a row for each point.

    Parameters
    ----------
    path
        The sweep's folder, or a table in HDF5 or CSV, also one that a spreadsheet has saved.

    Returns
    -------
    table
        An array for each column, by its name. ``pandas.DataFrame`` takes it as it is.
    """
    return read_numbered_table(path)[0]


def read_numbered_table(path: str | os.PathLike[str]) -> tuple[Table, Integers | None]:
    """With each row's line from 1, if the table is text."""
    path = expanded(path)
    if path.is_dir():
        if not holds_sweep(anchored(path)):
            raise InputError(f"{path} holds no sweep. Name the --out folder of parsim sweep.")
        if not (path / TABLE_HDF5).exists():
            raise InputError(f"{path} has no {TABLE_HDF5}. Run its sweep again to write it.")
        path = path / TABLE_HDF5
    if path.suffix.lower() not in (".h5", ".hdf5") or not path.exists():
        return retried(partial(_read_text_table, path))
    return retried(partial(_read_hdf5_table, path)), None


def _read_hdf5_table(path: Path) -> Table:
    with reading(path) as (file, _):
        if _VERSION not in file.attrs:
            raise InputError(f"{path} is not the table of a sweep. Name a sweep's {TABLE_HDF5}.")
        SWEEP_FORMAT.refuse_newer(path, int(file.attrs[_VERSION]))
        return {
            column.attrs.get("name", name): np.char.decode(column[:], "utf-8")
            if column.dtype.kind == "S"
            else column[:]
            # Older h5py keeps the columns' order only through the root group.
            for name, column in file["/"].items()
        }


def _read_text_table(path: Path) -> tuple[Table, Integers]:
    """The header is the first line that names ``particles`` and ``seed``."""
    delimiter, names, rows = _rows(path)
    sample = [cell for _, cells in rows[:300] for cell in cells if is_numeric(cell)]
    numbers, table = NumberReader(sample, delimiter), {}
    for index, name in enumerate(names):
        cells = [(line, row[index]) for line, row in rows]
        if not name:
            continue
        numeric = [is_numeric(cell.strip()) for _, cell in cells if cell]
        if name in TEXT_COLUMNS or not any(numeric) or (name in _FORMULAS and not all(numeric)):
            for line in (line for line, cell in cells if UNDECODED.search(cell)):
                raise InputError(f"{path}: line {line}, {name} is not UTF-8. Save it as UTF-8.")
            table[name] = as_column(name, [from_csv_text(cell) for _, cell in cells])
            continue
        values = []
        for line, cell in cells:
            try:
                values.append(_number(cell.strip(), name in WHOLE_COLUMNS, numbers))
            except ValueError as error:
                raise InputError(f"{path}: line {line}, {name} = {cell[:40]!r} {error}") from None
        table[name] = as_column(name, values)
    return table, np.array([line for line, _ in rows])


def _rows(path: Path) -> tuple[str | None, list[str], list[Row]]:
    names: list[str] = []
    delimiter, rows = None, []
    for line, text in joined_lines(path, "\n"):
        if line > (_MOST_LINES if names else _MOST_TITLES):
            if names:
                raise InputError(f"{path}: it has over {_MOST_LINES:,} lines. Split the table.")
            break
        if not holds_cells(text):
            continue
        if not names:
            delimiter, names = _header(text)
        elif _names(cells := split_cells(text, delimiter, verbatim=True)) != names:
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise InputError(
                    f"{path}: line {line} has {len(cells)} cells, but the header has "
                    f"{len(names)}. Correct it, or begin the line with #."
                )
            rows.append((line, cells))
    if not rows:
        raise InputError(
            f"{path}: it needs a header with the columns particles and seed, and rows below it. "
            "Name a sweep's folder or its table."
        )
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path}: the header has {twice[0]} twice. Keep one.")
    return delimiter, names, rows


def _header(text: str) -> tuple[str | None, list[str]]:
    for delimiter in DELIMITERS:
        names = _names(split_cells(text, delimiter, verbatim=True))
        if WHOLE_COLUMNS.keys() <= set(names):
            while not names[-1]:
                names.pop()
            return delimiter, names
    return None, []


def _names(cells: list[str]) -> list[str]:
    """A species' name, after a dot, stays as it is."""
    parts = (cell.partition(".") for cell in cells)
    return [
        re.sub(r"[\s-]+", "_", name.strip().lower()) + dot + species for name, dot, species in parts
    ]


def _number(cell: str, whole: bool, numbers: NumberReader) -> float:
    if not whole:
        if cell.lower().lstrip("+-") in ("inf", "infinity"):
            return float(cell)
        return math.nan if not cell or MISSING.fullmatch(cell) else numbers.read(cell)
    # A seed may have more digits than a float.
    value = int(cell) if cell.isdecimal() else numbers.read(cell)
    if not (0 <= value < 2**64 and value == int(value)) or re.fullmatch(r"\d+[.,]\d{3}", cell):
        raise ValueError("must be a whole number, without thousands separators.")
    return int(value)


def short_name(key: str) -> str:
    """A key without its section, as the table has it."""
    section, _, name = key.partition(".")
    return name if section in SECTIONS else key
