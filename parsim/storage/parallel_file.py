"""All ranks write their own rows into one HDF5 file, whose metadata rank 0 made beforehand."""

from __future__ import annotations

import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from numpy.typing import NDArray

from parsim.errors import InputError, StorageError
from parsim.files import disk, lustre
from parsim.files.hdf5 import Extent, Skeleton
from parsim.parallel.team import LARGEST_MESSAGE_BYTES, T, Team
from parsim.storage.locking import DESCRIPTORS

if TYPE_CHECKING:
    from mpi4py import MPI

ROUTES = ("mpio", "mpi-io", "plain")
# Open MPI copies the path, with a suffix, into a buffer of 256 bytes.
_LONGEST_MPI_PATH = 200


@dataclass(frozen=True)
class Slab:
    """One rank's rows: ``dataset[first_row:]``, or ``dataset[frame, first_row:]``."""

    dataset: str
    first_row: int
    rows: NDArray[Any]
    frame: int | None = None

    def offset(self, extents: Mapping[str, Extent]) -> int:
        whole = extents[self.dataset]
        return (whole if self.frame is None else whole.frame(self.frame)).row_offset(self.first_row)


def write_route(team: Team, folder: Path | None = None) -> str:
    """How this team writes, into the folder if given: one of ``ROUTES``. Not collective."""
    forced = os.environ.get("PARSIM_HDF5", "")
    has_mpio = h5py.get_config().mpi
    if forced and forced not in ROUTES:
        raise InputError(f"PARSIM_HDF5={forced} must be one of {', '.join(ROUTES)}, or unset.")
    if forced == "mpio" and not has_mpio:
        raise InputError("PARSIM_HDF5=mpio, but this h5py has no mpio driver. Unset it.")
    if team.comm is None:
        return "plain"
    if folder is not None:
        with suppress(OSError), tempfile.TemporaryFile(dir=folder) as probe:
            if not _can_lock(probe.fileno()):
                return "plain"
    return forced or ("mpio" if has_mpio else "mpi-io")


def create_draft(
    path: Path,
    lay_out: Callable[[h5py.File], T],
    user_block: int = 0,
    writers: int = 1,
    confirm: disk.Confirm = disk.unguarded,
) -> T:
    """Make ``partial(path)`` with the groups and datasets of ``lay_out``. Not collective."""
    skeleton = Skeleton()
    with skeleton.as_hdf5(user_block) as file:
        result = lay_out(file)
    with disk.explained("write", path):
        if not path.parent.is_dir():
            confirm()
            disk.make_folder(path.parent)
        stripe = partial(lustre.create_striped, size=skeleton.seek(0, os.SEEK_END), writers=writers)
        with disk.drafting(path, stripe, confirm) as descriptor:
            skeleton.save(descriptor)
    return result


def write_slabs(
    team: Team,
    path: Path,
    extents: Mapping[str, Extent],
    slabs: Sequence[Slab],
    confirm: disk.Confirm = disk.unguarded,
) -> None:
    """Write every rank's slabs, and return once all are on disk and have been read back.

    All ranks name the same datasets in the same order, with no rows where they have none.
    """
    with disk.explained("write", path), ExitStack() as stack:
        with team.together(), disk.explained("write", path):
            slabs = [_conformed(slab, extents[slab.dataset]) for slab in slabs]
            # Linux's NFS client widens any other write to whole pages, from its own stale copy.
            flags = os.O_RDWR | (os.O_DSYNC if team.size > 1 else 0)
            # Open throughout, because a delayed write error is reported only to open files.
            descriptor = stack.enter_context(disk.opened(path, flags))
            route = write_route(team)
            # On NFS, MPI-IO locks what it writes, and aborts the job if it cannot.
            if team.leads and route != "plain" and not _can_lock(descriptor):
                route = "plain"
            name = stack.enter_context(_name_for_mpi(path)) if route != "plain" else ""
        # After all have opened the file, so that none has opened a later job's of that name.
        with team.together():
            confirm()
        routes, counts = zip(*team.collect((route, list(map(_piece_count, slabs)))), strict=True)
        # Nodes may differ in their h5py or their environment.
        route = route if len(set(routes)) == 1 else "plain"

        complaints: list[str] = []
        if route != "plain":
            assert team.comm is not None
            pieces = [
                _piece(slab, index)
                for slab, count in zip(slabs, np.max(counts, axis=0), strict=True)
                for index in range(count)
            ]
            write = _write_by_mpio if route == "mpio" else _write_by_mpi_io
            with _noting(complaints), _hints() as hints:
                write(team.comm, name, hints, extents, pieces, complaints)
            complaints = [text for texts in team.collect(complaints) for text in texts]

        # Closing is part of the block: it can fail, and it frees the space of a discarded file.
        with team.together(), disk.explained("write", path), stack:
            if route == "plain":
                _write_plainly(descriptor, extents, slabs)
            os.fsync(descriptor)

    # Only now, when all have synced, can no rank's write undo another's any more.
    losers = _losers(team, path, extents, slabs)
    for rank in losers:
        with team.together():
            confirm()
        # One at a time, they cannot collide again. Open MPI reports success on a full disk, and
        # this finds the cause in the system's own words.
        with team.together(), disk.explained("write", path):
            if rank == team.rank:
                with disk.opened(path, flags) as descriptor:
                    disk.forget_cached(descriptor)
                    _write_plainly(descriptor, extents, slabs)
                    os.fsync(descriptor)
    if route != "plain" and (complaints or losers):
        cause = complaints[0] if complaints else "rows were lost without an error"
        raise StorageError(
            f"Cannot write {path} by {route}: {cause}. PARSIM_HDF5=plain writes without MPI-IO."
        )
    if losers and _losers(team, path, extents, slabs):
        raise StorageError(f"Cannot write {path}: {disk.NOT_READ_BACK}. Use another file system.")


def _write_plainly(descriptor: int, extents: Mapping[str, Extent], slabs: Sequence[Slab]) -> None:
    for slab in slabs:
        disk.write_at(descriptor, slab.offset(extents), disk.as_bytes(slab.rows))


def _losers(
    team: Team, path: Path, extents: Mapping[str, Extent], slabs: Sequence[Slab]
) -> list[int]:
    """The ranks whose rows are not in the file."""
    # NFS shows what other nodes wrote only to a file that is opened afterwards.
    with team.together(), disk.explained("write", path), disk.opened(path) as descriptor:
        if team.size > 1:
            disk.forget_cached(descriptor)
        whole = all(
            disk.holds(descriptor, slab.offset(extents), disk.as_bytes(slab.rows)) for slab in slabs
        )
    return [rank for rank, found in enumerate(team.collect(whole)) if not found]


def _conformed(slab: Slab, extent: Extent) -> Slab:
    rows = np.ascontiguousarray(slab.rows, extent.dtype)
    length, *row_shape = extent.shape if slab.frame is None else extent.shape[1:]
    if list(rows.shape[1:]) != row_shape or slab.first_row + len(rows) > length:
        raise StorageError(f"Rows of shape {rows.shape} do not fit {slab.dataset} {extent.shape}.")
    return replace(slab, rows=rows)


def _rows_per_piece(slab: Slab) -> int:
    return max(LARGEST_MESSAGE_BYTES // slab.rows[:1].nbytes, 1) if slab.rows.size else 1


def _piece_count(slab: Slab) -> int:
    return -(-len(slab.rows) // _rows_per_piece(slab))


def _piece(slab: Slab, index: int) -> Slab:
    length = _rows_per_piece(slab)
    start = min(index * length, len(slab.rows))
    return replace(slab, first_row=slab.first_row + start, rows=slab.rows[start : start + length])


def _write_by_mpi_io(
    comm: MPI.Intracomm,
    name: str,
    hints: MPI.Info,
    extents: Mapping[str, Extent],
    pieces: Sequence[Slab],
    complaints: list[str],
) -> None:
    from mpi4py import MPI

    file = MPI.File.Open(comm, name, MPI.MODE_RDWR, hints)
    for piece in pieces:
        with _noting(complaints):
            file.Write_at_all(piece.offset(extents), [disk.as_bytes(piece.rows), MPI.BYTE])
    file.Close()


def _write_by_mpio(
    comm: MPI.Intracomm,
    name: str,
    hints: MPI.Info,
    extents: Mapping[str, Extent],
    pieces: Sequence[Slab],
    complaints: list[str],
) -> None:
    transfer = h5py.h5p.create(h5py.h5p.DATASET_XFER)
    transfer.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    with h5py.File(name, "r+", driver="mpio", comm=comm, info=hints) as file:
        for piece in pieces:
            # h5py's slicing skips an empty write, which would leave the other ranks waiting.
            dataset = h5py.h5d.open(file.id, piece.dataset.encode())
            target, source = dataset.get_space(), h5py.h5s.create_simple(piece.rows.shape)
            corner, shape = (piece.first_row,) + (0,) * (piece.rows.ndim - 1), piece.rows.shape
            if piece.frame is not None:
                corner, shape = (piece.frame, *corner), (1, *shape)
            if piece.rows.size:
                target.select_hyperslab(corner, shape)
            else:
                target.select_none()
                source.select_none()
            with _noting(complaints):
                dataset.write(source, target, piece.rows, dxpl=transfer)


@contextmanager
def _noting(complaints: list[str]) -> Iterator[None]:
    """Go on after a failure, because the other ranks wait in the next collective call."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        complaints.append(" ".join(str(error).split()))


@contextmanager
def _hints() -> Iterator[MPI.Info]:
    """Have each rank write its own bytes: a rank that fails to write for others hangs them."""
    from mpi4py import MPI

    # Open MPI reads these when it opens its first file.
    os.environ.setdefault("OMPI_MCA_fcoll", "individual")
    # These shared file pointers write one side file for all ranks, and hang if one rank cannot.
    os.environ.setdefault("OMPI_MCA_sharedfp", "^sm,lockedfile")
    hints = MPI.Info.Create({"romio_cb_write": "disable", "romio_ds_write": "disable"})
    try:
        yield hints
    finally:
        hints.Free()


@contextmanager
def _name_for_mpi(path: Path) -> Iterator[str]:
    """A short, plain name for the file. ROMIO takes what precedes a colon for a driver."""
    from mpi4py import MPI

    name = str(path)
    with ExitStack() as stack:
        if MPI.get_vendor()[0] == "Open MPI":
            # Each rank makes two side files beside the name, and with no shared file pointer at
            # all, opening fails. Beside a link they stay on the node, in what mpirun cleans up.
            session = os.environ.get("OMPI_FILE_LOCATION", "")
            with suppress(OSError):
                scratch = tempfile.TemporaryDirectory(
                    dir=session if session and Path(session).is_dir() else None
                )
                link = Path(stack.enter_context(scratch), "file.h5")
                folder = stack.enter_context(disk.opened(path.parent))
                short = DESCRIPTORS / str(folder) if DESCRIPTORS.is_dir() else path.parent
                link.symlink_to(short.absolute() / path.name)
                name = str(link)
        harmless = ":" not in name and name.isascii() and len(name) <= _LONGEST_MPI_PATH
        if not harmless and DESCRIPTORS.is_dir():
            folder = stack.enter_context(disk.opened(Path(name).parent))
            name = f"{DESCRIPTORS}/{folder}/{Path(name).name}"
        yield name


def _can_lock(descriptor: int) -> bool:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.lockf(descriptor, fcntl.LOCK_UN)
    except OSError:
        return False
    return True
