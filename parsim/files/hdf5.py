"""HDF5 metadata, made in memory and read through Python files.

The library is never given a path here. So it cannot take a lock, whatever
``HDF5_USE_FILE_LOCKING`` says, and it never meets a failed write, after which it cannot close.
"""

import io
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from parsim.errors import ParsimError, StorageError
from parsim.files.disk import read_into, retried, write_verified

# The 1.8 format has checksums on its metadata, and no "open for writing" flag that a killed job
# would leave set. Virtual datasets need 1.10.
LIBRARY_VERSIONS = ("v108", "v110")


@dataclass(frozen=True)
class Extent:
    """Where a contiguous dataset lies in its file."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @classmethod
    def of(cls, dataset: h5py.Dataset) -> "Extent":
        return cls(dataset.id.get_offset() if dataset.size else 0, dataset.shape, dataset.dtype)

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def frame(self, index: int) -> "Extent":
        """One entry along the first axis."""
        return Extent(self.row_offset(index), self.shape[1:], self.dtype)

    def row_offset(self, row: int) -> int:
        return self.offset + row * math.prod(self.shape[1:]) * self.dtype.itemsize

    def read(self, descriptor: int, rows: range) -> NDArray[Any]:
        values = np.empty((len(rows), *self.shape[1:]), self.dtype)
        read_into(descriptor, self.row_offset(rows.start), values)
        return values


class Skeleton(io.RawIOBase):
    """A file in memory that holds only what was written, so reserved datasets cost nothing."""

    def __init__(self) -> None:
        self._writes: list[tuple[int, bytes]] = []
        self._position = self._size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, buffer: Any) -> int:
        content = bytes(buffer)
        self._writes.append((self._position, content))
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def readinto(self, buffer: Any) -> int:
        found = bytearray(len(buffer))
        for offset, content in self._writes:
            shift = offset - self._position
            start, stop = max(shift, 0), min(shift + len(content), len(found))
            if start < stop:
                found[start:stop] = content[start - shift : stop - shift]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def as_hdf5(self, user_block: int = 0) -> h5py.File:
        return h5py.File(self, "w", libver=LIBRARY_VERSIONS, userblock_size=user_block)

    def save(self, descriptor: int) -> None:
        os.ftruncate(descriptor, self._size)
        for offset, content in self._writes:
            write_verified(descriptor, offset, content)


def reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file at once, and is never filled."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(np.dtype(dtype)), h5py.h5s.create_simple(shape)
    return h5py.Dataset(h5py.h5d.create(group.id, name.encode(), kind, space, dcpl=properties))


def fixed_string(text: str) -> NDArray[np.bytes_]:
    encoded = text.encode(errors="backslashreplace")
    encoding = "ascii" if encoded.isascii() else "utf-8"
    return np.array(encoded, h5py.string_dtype(encoding, max(len(encoded), 1)))


@contextmanager
def reading(path: Path) -> Iterator[tuple[h5py.File, int]]:
    """The file and its descriptor. Whatever goes wrong in the block is blamed on the file."""

    def open_both() -> tuple[ExitStack, h5py.File, int]:
        with ExitStack() as stack:
            stream = stack.enter_context(path.open("rb"))
            file = stack.enter_context(h5py.File(stream, "r"))
            return stack.pop_all(), file, stream.fileno()

    try:
        closing, file, descriptor = retried(open_both)
        with closing:
            yield file, descriptor
    except (ParsimError, MemoryError):
        raise
    except FileNotFoundError:
        raise StorageError(f"{path} is missing.") from None
    except Exception as error:  # h5py reports damage under half a dozen classes.
        if isinstance(error, OSError) and error.strerror:
            raise StorageError(f"Cannot read {path}: {error.strerror}.") from None
        cause = "it is cut short" if "truncated file" in str(error) else str(error).strip("'\"")
        raise StorageError(f"{path} is damaged: {cause}.") from None
