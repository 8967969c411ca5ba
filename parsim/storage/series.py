"""``series.csv``: a few numbers per recorded step, written so that they read back exactly."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.errors import StorageError
from parsim.files import disk
from parsim.parallel.team import Team
from parsim.storage.names import SERIES


class SeriesWriter:
    """Continues the series after its first ``keep`` rows. ``names`` follow step and time.

    It appends only to a file that it has made itself, and that no copy of the run shares.
    """

    def __init__(
        self,
        team: Team,
        folder: Path,
        names: Sequence[str],
        keep: int,
        confirm: disk.Confirm = disk.unguarded,
    ) -> None:
        self.rows = keep
        self._team, self._path, self._names = team, folder / SERIES, tuple(names)
        self._confirm, self._verified = confirm, 0
        self._descriptor: int | None = None
        with team.together(), disk.explained("write", self._path):
            if team.leads:
                self._text = bytearray(kept_rows(folder, names, keep))
                self._write_anew()

    def append(self, step: int, time: float, values: Mapping[str, float]) -> None:
        """Add rank 0's values as a row. ``sync`` makes it last, and shows it to other hosts."""
        with self._team.together(), disk.explained("write", self._path):
            if self._team.leads:
                numbers = [float(time), *(float(values[name]) for name in self._names)]
                line = (",".join(map(repr, [int(step), *numbers])) + "\n").encode()
                disk.write_at(self._own_file(), len(self._text), line)
                self._text += line
        self.rows += 1

    def sync(self) -> None:
        """Call this before a checkpoint that counts on the rows."""
        with self._team.together(), disk.explained("write", self._path):
            if self._team.leads:
                os.fsync(descriptor := self._own_file())
                if not disk.holds(descriptor, self._verified, bytes(self._text[self._verified :])):
                    self._write_anew()
                self._verified = len(self._text)

    def close(self) -> None:
        """Not collective and never fails, so that it is safe after a failure on one rank."""
        if self._descriptor is not None:
            with suppress(OSError):
                os.close(self._descriptor)
            self._descriptor = None

    def _own_file(self) -> int:
        """Made anew if it was linked to, removed, or saved by an editor."""
        assert self._descriptor is not None, "the series is closed"
        with suppress(FileNotFoundError):
            named = self._path.lstat()
            untouched = (named.st_nlink, named.st_size) == (1, len(self._text))
            if untouched and os.path.samestat(named, os.fstat(self._descriptor)):
                return self._descriptor
        return self._write_anew()

    def _write_anew(self) -> int:
        disk.replace_file(self._path, bytes(self._text), confirm=self._confirm)
        self.close()
        self._descriptor, self._verified = os.open(self._path, os.O_RDWR), len(self._text)
        # Or else the file that was opened might be a later job's.
        self._confirm()
        return self._descriptor


def kept_rows(folder: Path, names: Sequence[str], keep: int) -> bytes:
    """The header and the first ``keep`` rows, which must be there."""
    path, header = folder / SERIES, (",".join(("step", "time", *names)) + "\n").encode()
    if not keep:
        return header
    with disk.explained("read", path), path.open("rb") as file:
        if file.readline().rstrip() != header.rstrip():
            raise StorageError(f"{path} does not start with {header.decode().strip()}.")
        rows = [row for row in islice(file, keep) if row.endswith(b"\n")]
    if len(rows) < keep:
        raise StorageError(f"{path} has {len(rows)} rows, but the run needs {keep} to continue.")
    return b"".join([header, *rows])


def read_series(folder: Path, rows: int | None = None) -> dict[str, NDArray[Any]]:
    """The columns by name, up to so many rows: ``step`` as int64, the others as float64."""
    path = folder / SERIES
    with disk.explained("read", path):
        # What follows the last newline is nothing, or a row that is still being written.
        lines = path.read_text("utf-8", errors="replace").split("\n")[:-1]
    lines = lines if rows is None else lines[: rows + 1]
    if not lines or not lines[0].startswith("step,"):
        raise StorageError(f"{path} is damaged: its header is missing.")
    names = lines[0].split(",")
    try:
        row = np.dtype([(name, np.int64 if name == "step" else np.float64) for name in names])
        table = (
            np.loadtxt(lines[1:], row, delimiter=",", ndmin=1) if lines[1:] else np.empty(0, row)
        )
    except ValueError as error:
        raise StorageError(f"{path} is damaged: {str(error).rstrip('.')}.") from None
    return {name: table[name].copy() for name in names}
