"""The line that the searches have found: its table, its file and its text."""

import csv
import io
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parsim.errors import InputError
from parsim.files import disk
from parsim.files.paths import expanded
from parsim.files.versions import BOUNDARY_FORMAT
from parsim.studies.boundary.search import Search
from parsim.studies.scaling.intervals import Estimate, aligned
from parsim.studies.table import Table, as_column, read_table

if TYPE_CHECKING:
    from parsim.plots.style import Panels, Place

TABLE, PICTURE = "boundary.csv", "boundary.png"
_VERSION = "parsim_boundary_format"
_NUMBERS = ("density", "u_op", "u_op_low", "u_op_high")
_MEASURED = (
    *("error", "dense_phase", "dense_psi6", "dense_field", "dense_strain"),
    *("dilute_density_low", "dilute_density_high", "time", "particles"),
)
_CRYSTAL = 0.5  # |ψ₆| of the whole bulk, which is near 0.1 in a liquid of this size
_DIGITS = 6


@dataclass(frozen=True)
class Boundary:
    """A phase boundary, with a row for each density.

    Attributes
    ----------
    table
        The columns of ``boundary.csv`` by name. ``density``, ``u_op``, and the 95% interval from
        ``u_op_low`` to ``u_op_high`` give the line, and ``verdict`` says how each search ended.
    notes
        Why a density has not reached the error, and what to do about it.
    finished
        False if slabs are left to run.
    core_seconds
        The CPU time of each density, in this call and in earlier ones.
    """

    table: Table
    notes: list[str] = field(repr=False)
    finished: bool
    core_seconds: list[float] = field(repr=False)

    def __repr__(self) -> str:
        return "\n".join([*_lines(self.table), *(f"- {note}" for note in self.notes)])

    def plot(self, ax: "Place" = None) -> "Panels":
        """Draw the line, as `parsim.plots.plot_boundary` does.

        Parameters
        ----------
        ax
            Where to draw. By default it is a new figure.

        Returns
        -------
        numpy.ndarray
            The two Axes.
        """
        from parsim.plots.boundary import plot_boundary

        return plot_boundary(self.table, ax)


def _row(search: Search) -> dict[str, Any]:
    target, found = search.target, search.crossing
    low, high = search.bracket
    row: dict[str, Any] = dict(zip(_NUMBERS, (target.density, None, low, high), strict=True))
    row |= {"verdict": search.verdict, **dict.fromkeys(_MEASURED), "particles": 0}
    row["dense_phase"] = ""
    if found:
        factor, configs = math.exp(found.reach), [point.config for point in search.measured]
        measured = found.means | {
            "u_op": found.u_op,
            "u_op_low": found.u_op / factor,
            "u_op_high": found.u_op * factor,
            "error": factor - 1,
            "dilute_density_low": np.min(found.dilute),
            "dilute_density_high": np.max(found.dilute),
        }
        row |= {name: float(f"{value:.{_DIGITS}g}") for name, value in measured.items()}
        row["dense_phase"] = "crystal" if found.means["dense_psi6"] > _CRYSTAL else "liquid"
        row["time"] = configs[0].dynamics.time
        row["particles"] = max(config.system.particles or 0 for config in configs)
    return row | {
        "lattice_u_op": target.guess and float(f"{target.guess.lattice_u_op:.{_DIGITS}g}"),
        "interaction": target.base.model.interaction,
        "diffusion": target.base.dynamics.diffusion,
        "seed": target.base.system.seed,
    }


def table_of(searches: Sequence[Search]) -> Table:
    rows = [_row(search) for search in searches]
    return {name: as_column(name, [row[name] for row in rows]) for name in rows[0]}


def standing(search: Search) -> str:
    """One line on what is known so far."""
    row = _row(search)
    return f"Density {row['density']:g}: u_op is {_interval(row)} ({row['verdict']})."


def _interval(row: dict[str, Any]) -> str:
    _, value, low, high = (math.nan if row[name] is None else row[name] for name in _NUMBERS)
    if not math.isnan(value):
        return str(Estimate(value, low, high))
    ends = [f"above {low:g}"] * (low > 0) + [f"below {high:g}"] * (high < math.inf)
    return " and ".join(ends) or "unknown"


def _lines(table: Table) -> Iterator[str]:
    lines = [
        ["density", "u_op [95% interval]", "error", "dense phase", "dilute density", "verdict"]
    ]
    for index in range(len(table["density"])):
        row = {name: column[index].item() for name, column in table.items()}
        ends = dict.fromkeys(f"{row[f'dilute_density_{end}']:.2g}" for end in ("low", "high"))
        cells = [f"{row['density']:g}", _interval(row), f"{row['error']:.2%}", row["dense_phase"]]
        cells += [" to ".join(ends), row["verdict"]]
        lines.append([cell if cell and "nan" not in cell else "-" for cell in cells])
    return aligned(lines)


def write_boundary(folder: Path, table: Table) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*table, _VERSION])
    for row in zip(*(column.tolist() for column in table.values()), strict=True):
        writer.writerow([*row, BOUNDARY_FORMAT.version])
    disk.replace_file(folder / TABLE, text.getvalue().encode(), contested=True)


def read_boundary(path: str | os.PathLike[str]) -> Table:
    """The table that `find_boundary` has written.

    Parameters
    ----------
    path
        Its folder, or the file ``boundary.csv``.

    Returns
    -------
    dict
        The columns by name, as in `Boundary`.
    """
    path = expanded(path)
    path = path / TABLE if path.is_dir() else path
    table = read_table(path)
    for name, column in table.items():
        # A column without a finite number reads as text.
        if column.dtype.kind == "U" and name != "dense_phase" and set(column) <= {"", "nan", "inf"}:
            table[name] = np.array([cell or "nan" for cell in column.tolist()], float)
    for name in (_VERSION, *_NUMBERS):
        if name not in table or table[name].dtype.kind != "f":
            raise InputError(f"{path} has no numbers as {name}. Name a {TABLE}, or its folder.")
    BOUNDARY_FORMAT.refuse_newer(path, int(np.nan_to_num(table.pop(_VERSION), posinf=1e9).max()))
    return table
