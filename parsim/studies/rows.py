"""The rows that a study uses, in groups of equal inputs, with notes on those that it leaves out."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.arrays import Integers
from parsim.config.wording import shown
from parsim.errors import InputError
from parsim.studies.table import KEY_OF_NAME, Table, read_numbered_table, select

Source = str | os.PathLike[str] | Mapping[str, ArrayLike]
_MOST_RANGES = 20


@dataclass
class Rows:
    """``numbers`` are the rows' lines in a text file, or else their places from 0."""

    table: Table
    origin: str
    numbers: Integers
    are_lines: bool = False
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: Source) -> "Rows":
        """From a sweep's folder, a table's file, or columns by name."""
        if isinstance(source, Mapping):
            table, lines = {name: np.asarray(source[name]) for name in source}, None
            origin = "The table"
        else:
            (table, lines), origin = read_numbered_table(source), os.fspath(source)
        places = np.arange(len(next(iter(table.values()), ())))
        return cls(table, origin, places if lines is None else lines, lines is not None)

    def leave_out(self, rows: NDArray[np.bool_], reason: str) -> None:
        self.note(rows, f"Left out, as {reason}")
        self.table, self.numbers = select(self.table, ~rows), self.numbers[~rows]

    def note(self, rows: NDArray[np.bool_], text: str) -> None:
        """Say this of the rows, if there are any."""
        if not rows.any():
            return
        named = f"{'line' if self.are_lines else 'row'}{'s' * int(rows.sum() > 1)}"
        counting = "" if self.are_lines else ", counted from 0"
        self.notes.append(f"{text}: {named} {_ranges(self.numbers[rows])}{counting}.")

    def refusal(self, message: str) -> InputError:
        """The rows that were left out may be the cause."""
        return InputError(" ".join([message, *self.notes]))


def input_names(table: Table) -> list[str]:
    """The columns that are inputs of the runs, and not their results."""
    return [name for name in table if name.partition(".")[0] in KEY_OF_NAME]


def rounded(value: float) -> float:
    """A density that was worked out from the box differs in its last digits from size to size."""
    return float(f"{value:.12g}")


def cell(table: Table, name: str, row: int) -> str:
    """As text, in which rounding errors do not show, and NaN equals itself."""
    value = table[name][row].item()
    if isinstance(value, str):
        return value
    return shown(rounded(value) if isinstance(value, float) else value)


def groups(table: Table, names: Sequence[str]) -> list[NDArray[np.intp]]:
    """The rows that agree in these columns, in the order of each group's first."""
    found: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(next(iter(table.values())))):
        found.setdefault(tuple(cell(table, name, row) for name in names), []).append(row)
    return [np.array(rows) for rows in found.values()]


def varying(table: Table, names: Sequence[str]) -> list[str]:
    """Those of these columns in which the rows differ."""
    return [name for name in names if len(groups(table, [name])) > 1]


def _ranges(numbers: Integers) -> str:
    """
    >>> _ranges(np.array([2, 3, 4, 9, 11, 12]))
    '2 to 4, 9, 11 to 12'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    named = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    rest = sum(map(len, runs[_MOST_RANGES:]))
    return ", ".join(named[:_MOST_RANGES]) + f" and {rest:,} more" * bool(rest)
