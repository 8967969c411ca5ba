"""Checkpoints: the particles' columns and a JSON header, with every byte under a checksum."""

import json
import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from parsim.errors import ParsimError, StorageError
from parsim.files import disk
from parsim.files.hdf5 import Extent, fixed_string, reading, reserve
from parsim.files.versions import RUN_FORMAT
from parsim.parallel.team import Team
from parsim.storage.checksum import MODULUS, checksum
from parsim.storage.names import CHECKPOINTS
from parsim.storage.parallel_file import Slab, create_draft, write_slabs

_BLOCK_ROWS = 2**17


@dataclass(frozen=True)
class Checkpoint:
    """A verified checkpoint. ``columns`` holds the rows ``team.share(particles)``."""

    path: Path
    step: int
    header: dict[str, Any]
    particles: int
    columns: dict[str, NDArray[Any]]


@dataclass(frozen=True)
class _Metadata:
    step: int
    header: dict[str, Any]
    particles: int
    extents: dict[str, Extent]
    checksums: dict[str, int]


def list_checkpoints(folder: Path) -> list[Path]:
    """The checkpoint files of a run folder, oldest first. Not collective."""
    with disk.explained("list", folder / CHECKPOINTS.subfolder):
        return CHECKPOINTS.whole(folder)


def is_checkpoint(path: Path) -> bool:
    """Whether a file is HDF5, which no other kind of start is. Not collective."""
    with suppress(OSError), path.open("rb") as file:
        return file.read(4) == b"\x89HDF"
    return False


def write_checkpoint(
    team: Team,
    folder: Path,
    step: int,
    header: dict[str, Any],
    columns: Mapping[str, NDArray[Any]],
    known_good: Path | None = None,
    confirm: disk.Confirm = disk.unguarded,
) -> Path:
    """Write each rank's columns, 1-D float64 or int64 of one length, in rank order.

    It gets its name only when it has verified. Then, of the other checkpoints, only the newest
    earlier one that verifies is kept. One that this job has written or read is ``known_good``,
    which saves reading it again.
    """
    path = folder / CHECKPOINTS.name(step)
    with team.together():
        length = _common_length(columns)
    lengths = team.collect(length)
    first_row, particles = sum(lengths[: team.rank]), sum(lengths)
    checksums = _summed(team, {name: checksum(rows, first_row) for name, rows in columns.items()})

    def lay_out(file: h5py.File) -> dict[str, Extent]:
        file.attrs.update(format=np.int64(RUN_FORMAT.version), step=np.int64(step))
        file.attrs["particles"] = np.int64(particles)
        text = json.dumps(header)
        file["header"] = fixed_string(text)
        file["header"].attrs["crc32"] = np.uint32(zlib.crc32(text.encode()))
        extents = {"seal": Extent.of(reserve(file, "seal", (1,), "<u4"))}
        group = file.create_group("columns", track_order=True)
        for name, rows in columns.items():
            dataset = reserve(group, name, (particles,), rows.dtype)
            dataset.attrs["checksum"] = np.uint64(checksums[name])
            extents[f"columns/{name}"] = Extent.of(dataset)
        return extents

    def draft() -> dict[str, Extent]:
        return create_draft(path, lay_out, writers=team.size, confirm=confirm)

    def seal() -> None:
        with disk.opened(disk.partial(path), os.O_RDWR | os.O_DSYNC) as descriptor:
            crc = _crc_outside(descriptor, extents.values())
            confirm()
            disk.write_at(descriptor, extents["seal"].offset, crc.to_bytes(4, "little"))

    try:
        extents = team.on_leader("write", path, draft)
        slabs = [Slab(f"columns/{name}", first_row, columns[name]) for name in sorted(columns)]
        write_slabs(team, disk.partial(path), extents, slabs, confirm)
        team.on_leader("write", path, seal)
        if problem := _problem(team, disk.partial(path)):
            raise StorageError(f"Cannot write {path}: {disk.NOT_READ_BACK}. {problem}")
        team.on_leader("write", path, lambda: disk.publish(path, confirm))
    except ParsimError:
        if team.leads:
            with suppress(ParsimError):
                confirm()
                disk.discard(disk.partial(path))
        raise
    _prune(team, folder, step, known_good, confirm)
    return path


def read_checkpoint(team: Team, path: Path) -> Checkpoint:
    """This rank's share of a checkpoint. Damage anywhere is a ``StorageError`` on all ranks."""
    metadata = team.on_leader("read", path, lambda: _read_metadata(path))
    share = team.share(metadata.particles)

    def read_share() -> dict[str, NDArray[Any]]:
        with disk.opened(path) as descriptor:
            return {name: at.read(descriptor, share) for name, at in metadata.extents.items()}

    with team.together(), disk.explained("read", path):
        columns = disk.retried(read_share)
    parts = {name: checksum(rows, share.start) for name, rows in columns.items()}
    _compare(path, metadata, _summed(team, parts))
    return Checkpoint(path, metadata.step, metadata.header, metadata.particles, columns)


def newest_checkpoint(team: Team, folder: Path, warn: Callable[[str], None]) -> Checkpoint | None:
    """The newest checkpoint that verifies, or ``None`` if there is no checkpoint file.

    ``warn`` is called on every rank, once for each damaged file that was passed over.
    """
    problems: list[str] = []
    for path in reversed(team.on_leader("list", folder, lambda: list_checkpoints(folder))):
        try:
            checkpoint = read_checkpoint(team, path)
        except StorageError as error:
            problems.append(str(error))
            continue
        for problem in problems:
            warn(f"{problem} Falling back to the checkpoint at step {checkpoint.step}.")
        return checkpoint
    if problems:
        raise StorageError(
            f"{folder} has no good checkpoint. {' '.join(problems)} Nothing was deleted. "
            "Restore a checkpoint from a backup, or start again with --overwrite."
        )
    return None


def verify_checkpoint(path: Path) -> str | None:
    """What is wrong with a checkpoint, if anything. Not collective, and needs little memory."""
    return _problem(Team(None), path)


def _problem(team: Team, path: Path) -> str | None:
    try:
        metadata = team.on_leader("read", path, lambda: _read_metadata(path))
        with team.together(), disk.explained("read", path):
            parts = disk.retried(lambda: _checksums_of_share(team, path, metadata))
        _compare(path, metadata, _summed(team, parts))
    except ParsimError as error:
        return str(error)
    return None


def _checksums_of_share(team: Team, path: Path, metadata: _Metadata) -> dict[str, int]:
    share, parts = team.share(metadata.particles), dict.fromkeys(metadata.extents, 0)
    with disk.opened(path) as descriptor:
        if team.size > 1:
            disk.forget_cached(descriptor)
        for name, extent in metadata.extents.items():
            for start in share[::_BLOCK_ROWS]:
                rows = range(start, min(start + _BLOCK_ROWS, share.stop))
                parts[name] += checksum(extent.read(descriptor, rows), start)
    return parts


def _prune(
    team: Team, folder: Path, step: int, known_good: Path | None, confirm: disk.Confirm
) -> None:
    paths = team.on_leader("list", folder, lambda: list_checkpoints(folder))
    earlier = [path for path in paths if CHECKPOINTS.number(path) < step]
    # Later ones were passed over by a resume, which dropped the frames that they count on.
    doomed = [path for path in paths if CHECKPOINTS.number(path) > step]
    while len(earlier) > 1 and earlier[-1] != known_good and _problem(team, earlier[-1]):
        doomed.append(earlier.pop())

    def remove() -> None:
        for path in [*doomed, *earlier[:-1], *CHECKPOINTS.unfinished(folder)]:
            confirm()
            path.unlink(missing_ok=True)

    team.on_leader("remove old checkpoints of", folder, remove)


def _common_length(columns: Mapping[str, NDArray[Any]]) -> int:
    length = len(next(iter(columns.values()), ()))
    for name, rows in columns.items():
        if rows.shape != (length,) or rows.dtype not in (np.dtype("<f8"), np.dtype("<i8")):
            raise StorageError(
                f"Checkpoint column {name} is {rows.dtype} {rows.shape}, "
                f"not float64 or int64 ({length},)."
            )
    return length


def _summed(team: Team, parts: Mapping[str, int]) -> dict[str, int]:
    names = sorted(parts)
    totals = team.total(np.array([parts[name] % MODULUS for name in names], np.uint64))
    return dict(zip(names, totals.tolist(), strict=True))


def _compare(path: Path, metadata: _Metadata, checksums: Mapping[str, int]) -> None:
    for name, expected in metadata.checksums.items():
        if checksums[name] != expected:
            raise StorageError(f"{path} is damaged: column {name} fails its checksum.")


def _read_metadata(path: Path) -> _Metadata:
    return disk.retried(lambda: _read_metadata_once(path))


def _read_metadata_once(path: Path) -> _Metadata:
    with reading(path) as (file, descriptor):
        RUN_FORMAT.refuse_newer(path, int(file.attrs["format"]))
        datasets = {name: file["columns"][name] for name in file["columns"]}
        extents = {name: Extent.of(dataset) for name, dataset in datasets.items()}
        text = bytes(file["header"][()])
        if zlib.crc32(text) != file["header"].attrs["crc32"]:
            raise StorageError(f"{path} is damaged: its header fails its checksum.")
        seal = file["seal"]
        if _crc_outside(descriptor, [*extents.values(), Extent.of(seal)]) != seal[0]:
            raise StorageError(f"{path} is damaged: its metadata fails its checksum.")
        checksums = {name: int(dataset.attrs["checksum"]) for name, dataset in datasets.items()}
        step, particles = int(file.attrs["step"]), int(file.attrs["particles"])
        return _Metadata(step, json.loads(text), particles, extents, checksums)


def _crc_outside(descriptor: int, extents: Iterable[Extent]) -> int:
    """CRC-32 of the rest of the file. HDF5's own checksums leave gaps."""
    size = os.fstat(descriptor).st_size
    crc = position = 0
    for start, end in [*sorted((extent.offset, extent.end) for extent in extents), (size, size)]:
        for offset in range(position, start, 2**20):
            crc = zlib.crc32(os.pread(descriptor, min(start - offset, 2**20), offset), crc)
        position = end
    return crc
