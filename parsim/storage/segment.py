"""A segment file: room for some frames in a row. Its metadata never changes.

The frames' checksums lie in the file's user block, which HDF5 leaves to the application. Each slot
has a row of 64-bit words there: its step plus 1, then a checksum for each quantity, by name.
"""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.errors import StorageError
from parsim.files import disk
from parsim.files.hdf5 import Extent, reading, reserve
from parsim.storage.checksum import MODULUS, checksum
from parsim.storage.h5md import CLOCKS
from parsim.storage.names import SEGMENTS
from parsim.storage.parallel_file import create_draft

UNWRITTEN_STEP = -1


def create_segment(
    path: Path,
    capacity: int,
    particles: int,
    values: Mapping[str, NDArray[Any]],
    writers: int,
    confirm: disk.Confirm,
) -> dict[str, Extent]:
    """Make room for frames with the names, row shapes and types of ``values``."""

    def lay_out(file: h5py.File) -> dict[str, Extent]:
        reserve(file, "step", (capacity,), "<i8")[:] = UNWRITTEN_STEP
        reserve(file, "time", (capacity,), "<f8")
        for name, rows in values.items():
            shape = (capacity, particles, *rows.shape[1:])
            reserve(file, name, shape, rows.dtype.newbyteorder("<"))
        return _extents(file)

    # HDF5 wants a power of two, from 512.
    user_block = max(512, 1 << (8 * capacity * (1 + len(values)) - 1).bit_length())
    extents = create_draft(path, lay_out, user_block, writers, confirm)
    disk.publish(path, confirm)
    return extents


def read_segment(folder: Path, span: range) -> tuple[dict[str, Extent], Integers, Floats]:
    """The extents of the segment that holds the frames ``span``, and their steps and times."""
    path = folder / SEGMENTS.name(span.start)
    with reading(path) as (file, _):
        steps, times = file["step"][: len(span)], file["time"][: len(span)]
        if len(steps) < len(span) or np.any(steps == UNWRITTEN_STEP):
            raise StorageError(f"{path} lacks some of the frames {span[0]} to {span[-1]}.")
        return _extents(file), steps, times


def frame_checksum(rows: NDArray[Any], first_row: int = 0) -> int:
    """Of a quantity's numbers in the order in which they are stored, each as one 64-bit word."""
    words = np.ascontiguousarray(rows).reshape(-1).view(f"<u{rows.itemsize}")
    return checksum(words.astype("<u8", copy=False), first_row * math.prod(rows.shape[1:]))


def record_checksums(
    path: Path,
    slot: int,
    step: int,
    checksums: Mapping[str, int],
    writers: int,
    confirm: disk.Confirm,
) -> None:
    """One writer does not sync: a row that a crash loses only leaves its frame unchecked."""
    words = [step + 1, *(checksums[name] % MODULUS for name in sorted(checksums))]
    row = np.array(words, "<u8").tobytes()
    with disk.opened(path, os.O_RDWR | (os.O_DSYNC if writers > 1 else 0)) as descriptor:
        confirm()
        disk.write_verified(descriptor, slot * len(row), row)


def recorded_checksums(file: h5py.File, descriptor: int, slot: int, step: int) -> dict[str, int]:
    """Empty for a frame that was written without them."""
    names = sorted(set(file) - set(CLOCKS))
    if not file.userblock_size:
        return {}
    row = Extent(0, (slot + 1, 1 + len(names)), np.dtype("<u8")).frame(slot)
    mark, *checksums = row.read(descriptor, range(1 + len(names))).tolist()
    return dict(zip(names, checksums, strict=True)) if mark == step + 1 else {}


def has_checksums(path: Path) -> bool:
    with reading(path) as (file, _):
        return bool(file.userblock_size)


def _extents(file: h5py.File) -> dict[str, Extent]:
    return {name: Extent.of(dataset) for name, dataset in file.items()}
