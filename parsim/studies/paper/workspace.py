"""The output folder: which files are the figures', their simulations, and their kept arrays."""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from parsim.arrays import Arrays, Floats
from parsim.errors import InputError
from parsim.files import disk
from parsim.files.versions import PAPER_FORMAT, __version__
from parsim.plots.style import FORMAT_KEY, save_arrays
from parsim.storage.run import Run, open_run
from parsim.studies.paper.reference import Reference
from parsim.studies.sweep import read_table
from parsim.studies.table import Table

STUDY = "study.toml"
GRID_SPACING = 0.3
_ADVICE = (
    "# To change a parameter, copy this file beside itself and run: parsim sweep COPY --out DIR\n\n"
)
MARKER = "paper.json"
SUFFIXES = (".png", ".npz", ".json", "")
_VERSION_KEY = "parsim_version"


def square_cluster(count: int) -> Floats:
    """The paper's start for clusters: the first sites of a square grid, column by column.

    >>> square_cluster(3).tolist()
    [[0.0, 0.0], [0.0, 0.3], [0.3, 0.0]]
    """
    return GRID_SPACING * np.column_stack(np.divmod(np.arange(count), math.isqrt(count - 1) + 1))


@dataclass(frozen=True)
class Workspace:
    folder: Path
    reference: Reference | None = None

    def start(self, name: str, positions: Floats) -> str:
        """Write a start table, and return its path as the study gives it."""
        rows = "".join(f"{x:.15g},{y:.15g}\n" for x, y in positions)
        self._write(f"starts/{name}.csv", f"x,y\n{rows}")
        return f"starts/{name}.csv"

    def write_study(self, study: dict[str, Any]) -> None:
        self._write(STUDY, _ADVICE + tomli_w.dumps(study))

    @cached_property
    def table(self) -> Table:
        return read_table(self.folder)

    def row(self, **cells: float | str) -> int:
        """The row of the sweep's table that has these cells."""
        matches = [
            self.table[name] == cell
            if isinstance(cell, str)
            else np.isclose(self.table[name], cell)
            for name, cell in cells.items()
        ]
        return int(np.flatnonzero(np.all(matches, axis=0))[0])

    def run(self, **cells: float | str) -> Run:
        return open_run(self.folder / self.table["run"][self.row(**cells)])

    def _write(self, name: str, text: str) -> None:
        path = self.folder / name
        with disk.explained("write", path):
            if not path.exists():
                disk.make_folder(path.parent)
                disk.replace_file(path, text.encode())
            elif path.read_bytes() != text.encode():
                raise InputError(
                    f"{path} is not what this figure needs: it was edited, or made from other "
                    "data or by another version. Move it, or choose another folder."
                )


def reserve(folder: Path, stems: Sequence[str]) -> None:
    """Record that the files with these stems are ours, unless one is there and is not."""
    reserved = _reserved(folder)
    for stem in (stem for stem in stems if stem not in reserved):
        for path in filter(os.path.lexists, (folder / f"{stem}{end}" for end in SUFFIXES)):
            raise _in_the_way(path)
    content = {"parsim_paper_format": PAPER_FORMAT.version, "figures": sorted({*reserved, *stems})}
    disk.replace_file(folder / MARKER, f"{json.dumps(content)}\n".encode())


def _reserved(folder: Path) -> list[str]:
    path = folder / MARKER
    if not os.path.lexists(path):
        return []
    try:
        content = json.loads(path.read_bytes())
        PAPER_FORMAT.refuse_newer(path, content["parsim_paper_format"])
        return list(map(str, content["figures"]))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError):
        raise _in_the_way(path) from None


def _in_the_way(path: Path) -> InputError:
    return InputError(f"{path} is not from parsim paper. Move it, or choose another folder.")


def keep_arrays(path: Path, arrays: Arrays) -> None:
    save_arrays(path, arrays | {_VERSION_KEY: np.array(__version__)})


def kept_arrays(path: Path) -> Arrays | None:
    """Nothing if the file is absent, damaged, or from another version."""
    try:
        with path.open("rb") as raw, np.load(raw) as file:
            arrays = dict(file)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    arrays.pop(FORMAT_KEY, None)
    return arrays if str(arrays.pop(_VERSION_KEY, "")) == __version__ else None
