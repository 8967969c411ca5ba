"""Whole reads and writes, files that appear at once, and failures that name the file."""

import errno
import os
import stat
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from parsim.errors import ParsimError, StorageError

T = TypeVar("T")

# Raises unless this job may still write. Rank 0 calls it at the last moment before a change.
Confirm = Callable[[], None]
PARTIAL_SUFFIX = ".partial"
NOT_READ_BACK = "what was written does not read back"
_READ_BACK_BYTES = 2**18
RETRY_PAUSES_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)


@contextmanager
def explained(action: str, path: Path) -> Iterator[None]:
    """Turn an ``OSError`` into "Cannot <action> <path>: <cause>."."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cure = " Free some space, then resume." if full else ""
        raise StorageError(f"Cannot {action} {path}: {error.strerror or error}.{cure}") from None


def is_stale(error: BaseException | None) -> bool:
    """Whether it comes from a file that another host has replaced on a network file system."""
    while error is not None and getattr(error, "errno", None) != errno.ESTALE:
        error = error.__context__
    return error is not None


def retried(read: Callable[[], T], may_pass: Callable[[Exception], bool] = is_stale) -> T:
    """Read again, for about 3 s, after each failure that may pass. ``read`` opens by name."""
    for pause in RETRY_PAUSES_SECONDS:
        try:
            return read()
        except (OSError, ParsimError) as error:
            if not may_pass(error):
                raise
        time.sleep(pause)
    return read()


def read_bytes(path: Path) -> bytes:
    return retried(path.read_bytes)


def comes_into_view(path: Path, is_seen: Callable[[], bool], seconds: float) -> bool:
    """Wait until this host sees at ``path`` what another has put there."""
    deadline = time.monotonic() + seconds
    while True:
        with suppress(OSError, ParsimError):
            if is_seen():
                return True
        if time.monotonic() > deadline:
            return False
        # Opening a folder makes NFS ask the server about it.
        for parent in path.parents:
            with suppress(OSError), opened(parent):
                pass
        time.sleep(0.1)


@contextmanager
def opened(path: Path, flags: int = os.O_RDONLY) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def as_bytes(values: NDArray[Any]) -> NDArray[np.uint8]:
    """The memory of a contiguous array, not copied."""
    return values.reshape(-1).view(np.uint8)


def write_at(descriptor: int, offset: int, content: bytes | NDArray[np.uint8]) -> None:
    rest = memoryview(content)  # type: ignore[arg-type,unused-ignore]
    while len(rest):
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def read_into(descriptor: int, offset: int, values: NDArray[Any]) -> None:
    rest = as_bytes(values).data
    while len(rest):
        count = os.preadv(descriptor, [rest], offset)
        if count == 0:
            raise OSError("the file is cut short")
        rest, offset = rest[count:], offset + count


def forget_cached(descriptor: int) -> None:
    """Have the next read come from the disk or the server, and not from this node's memory."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def holds(descriptor: int, offset: int, content: bytes | NDArray[np.uint8]) -> bool:
    for start in range(0, len(content), _READ_BACK_BYTES):
        expected = bytes(content[start : start + _READ_BACK_BYTES])
        if os.pread(descriptor, len(expected), offset + start) != expected:
            return False
    return True


def write_verified(descriptor: int, offset: int, content: bytes) -> None:
    write_at(descriptor, offset, content)
    if not holds(descriptor, offset, content):
        raise OSError(NOT_READ_BACK)


def is_shared(path: Path) -> bool:
    """Whether writing into the file would change another too, as in a copy made of links."""
    status = path.lstat()
    return status.st_nlink > 1 or stat.S_ISLNK(status.st_mode)


def sync_folder(folder: Path) -> None:
    with opened(folder) as descriptor:
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network file systems cannot sync a folder.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):
                raise


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.parent)


def partial(path: Path) -> Path:
    """The name of a file until it is whole."""
    return path.with_name(path.name + PARTIAL_SUFFIX)


def unguarded() -> None:
    """The ``Confirm`` of a file that no other job can claim."""


@contextmanager
def drafting(
    path: Path, create: Callable[[Path], bool] = lambda _: False, confirm: Confirm = unguarded
) -> Iterator[int]:
    """A new, empty ``partial(path)``, which is removed if the block fails.

    ``create`` may make the file in a way of its own, and says whether it has.
    """
    draft = partial(path)
    confirm()
    # A rank of a killed job may still be writing to the old one.
    draft.unlink(missing_ok=True)
    try:
        anew = 0 if create(draft) else os.O_CREAT | os.O_EXCL
        with opened(draft, os.O_RDWR | anew) as descriptor:
            yield descriptor
    except BaseException:
        discard(draft)
        raise


def publish(path: Path, confirm: Confirm = unguarded, target: Path | None = None) -> None:
    """Put ``partial(path)`` in place, so that a crash leaves the old file or the new one."""
    try:
        with opened(partial(path), os.O_WRONLY) as descriptor:
            os.fsync(descriptor)
        confirm()
        partial(path).replace(target or path)
    except OSError:
        discard(partial(path))
        raise
    sync_folder(path.parent)


def unique(path: Path) -> Path:
    """A name beside ``path`` that no other job uses."""
    return path.with_name(f"{path.name}.{uuid.uuid4().hex[:12]}")


def replace_file(
    path: Path, content: bytes, contested: bool = False, confirm: Confirm = unguarded
) -> None:
    """``contested`` says that another job may be doing the same."""
    name = unique(path) if contested else path
    with explained("write", path):
        with drafting(name, confirm=confirm) as descriptor:
            write_verified(descriptor, 0, content)
        publish(name, confirm, path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft for a library to write, which becomes ``path`` whole or not at all."""
    with explained("write", path):
        make_folder(path.parent)
        with drafting(path):
            yield partial(path)
            publish(path)


def discard(path: Path) -> None:
    """Tidy up after a failure, without hiding it behind another."""
    with suppress(OSError):
        path.unlink()
