"""The rows that a study uses, with a note for all those that it leaves out."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.arrays import Integers
from parsim.errors import InputError
from parsim.studies.table import Table, read_numbered_table, select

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


def _ranges(numbers: Integers) -> str:
    """
    >>> _ranges(np.array([2, 3, 4, 9, 11, 12]))
    '2 to 4, 9, 11 to 12'
    """
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    named = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    rest = sum(map(len, runs[_MOST_RANGES:]))
    return ", ".join(named[:_MOST_RANGES]) + f" and {rest:,} more" * bool(rest)
