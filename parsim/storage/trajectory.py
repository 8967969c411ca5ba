"""Appends frames so that a kill at any instant leaves a readable trajectory.

Rows are written in place into a segment, synced and read back. Only then is ``trajectory.h5``
replaced by one that includes them.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.errors import StorageError
from parsim.files import disk
from parsim.files.hdf5 import Extent
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.storage.h5md import CLOCKS, Contents, publish_view, read_contents
from parsim.storage.names import SEGMENTS, TRAJECTORY
from parsim.storage.parallel_file import Slab, write_slabs
from parsim.storage.segment import (
    create_segment,
    frame_checksum,
    has_checksums,
    read_segment,
    record_checksums,
)


def segment_capacity(frames: int, planned: int) -> int:
    """Frames that a new segment holds, after ``frames`` with ``planned`` still to come.

    The floor keeps the number of segments logarithmic, however often a run is extended. The
    ceiling keeps a run that stops early from reserving much more than it wrote.

    >>> segment_capacity(0, 5), segment_capacity(0, 1000), segment_capacity(800, 1)
    (5, 16, 101)
    """
    return min(max(planned, 1 + frames // 8), max(16, frames))


class TrajectoryWriter:
    """Continues a run's trajectory after its first ``keep`` frames. It holds no file open.

    ``anew`` leaves the existing segments alone, for when another job may still write to them.
    """

    def __init__(
        self,
        team: Team,
        folder: Path,
        *,
        particles: int,
        box: Box | None,
        parameters: Mapping[str, str],
        keep: int,
        confirm: disk.Confirm = disk.unguarded,
        anew: bool = False,
    ) -> None:
        self._team, self._folder, self._parameters = team, folder, dict(parameters)
        self._confirm, self._anew = confirm, anew
        self._contents, self._extents = team.on_leader(
            "write", folder / TRAJECTORY, lambda: self._cut(Contents(particles, box), keep)
        )

    @property
    def frames(self) -> int:
        return self._contents.frames

    def append(
        self, step: int, time: float, values: Mapping[str, NDArray[Any]], planned: int
    ) -> None:
        """Add a frame. ``values`` holds the rows ``team.share(particles)``, in id order.

        ``planned`` counts the frames still expected, this one included.
        """
        team, contents, extents = self._team, self._contents, self._extents
        share = team.share(contents.particles)
        with team.together():
            self._check(values, len(share))
        if not team.on_leader("write", self._folder / TRAJECTORY, self._has_room):
            path = self._folder / SEGMENTS.name(self.frames)
            capacity = segment_capacity(self.frames, planned)
            extents = team.on_leader(
                "write",
                path,
                lambda: create_segment(
                    path, capacity, contents.particles, values, team.size, self._confirm
                ),
            )
            contents = replace(contents, firsts=(*contents.firsts, self.frames))

        slot = self.frames - contents.firsts[-1]
        slabs = [Slab(name, share.start, values[name], slot) for name in sorted(values)]
        for name, value in (("time", time), ("step", step)):
            slabs.append(Slab(name, slot, np.array([value] if team.leads else [])))
        path = self._folder / SEGMENTS.name(contents.firsts[-1])
        write_slabs(team, path, extents, slabs, self._confirm)
        names = sorted(values)
        parts = [
            frame_checksum(np.asarray(values[name], extents[name].dtype), share.start)
            for name in names
        ]
        checksums = dict(zip(names, team.total(np.array(parts, np.uint64)).tolist(), strict=True))

        contents = replace(contents, frames=self.frames + 1)
        with team.together(), disk.explained("write", path):
            if team.leads:
                record_checksums(path, slot, step, checksums, team.size, self._confirm)
                publish_view(self._folder, contents, extents, self._parameters, self._confirm)
        self._contents, self._extents, self._anew = contents, extents, False

    def _has_room(self) -> bool:
        """Whether the last segment can take a frame. One that a copy shares is left as it is."""
        self._confirm()
        firsts = self._contents.firsts
        if self._anew or not firsts or self.frames - firsts[-1] == self._extents["step"].shape[0]:
            return False
        return not disk.is_shared(self._folder / SEGMENTS.name(firsts[-1]))

    def _check(self, values: Mapping[str, NDArray[Any]], rows: int) -> None:
        names = sorted(self._extents.keys() - CLOCKS if self.frames else {*values, "position"})
        if sorted(values) != names or any(len(column) != rows for column in values.values()):
            given = {name: column.shape for name, column in values.items()}
            raise StorageError(
                f"A frame of {self._folder} needs {rows} rows of {', '.join(names)}, not {given}."
            )

    def _cut(self, contents: Contents, keep: int) -> tuple[Contents, dict[str, Extent]]:
        folder = self._folder
        contents, extents = kept_frames(folder, contents, keep)
        self._anew |= bool(keep) and not has_checksums(folder / SEGMENTS.name(contents.firsts[-1]))
        # The view goes first, so that it never names a missing segment.
        publish_view(folder, contents, extents, self._parameters, self._confirm)
        needed = {folder / SEGMENTS.name(first) for first in contents.firsts}
        for path in {*SEGMENTS.whole(folder), *SEGMENTS.unfinished(folder)} - needed:
            self._confirm()
            path.unlink()
        return contents, extents


def kept_frames(folder: Path, empty: Contents, keep: int) -> tuple[Contents, dict[str, Extent]]:
    """The first ``keep`` frames, which must be there, and the extents of their last segment."""
    extents = _no_frames(empty.particles)
    if not keep:
        return empty, extents
    found = read_contents(folder)
    if found.frames < keep or found.particles != empty.particles:
        raise StorageError(
            f"{folder / TRAJECTORY} has {found.frames} frames of {found.particles} "
            f"particles, but the run needs {keep} of {empty.particles} to continue."
        )
    firsts = tuple(first for first in found.firsts if first < keep)
    contents = replace(empty, frames=keep, firsts=firsts)
    for span in contents.spans():
        extents, _, _ = read_segment(folder, span)
    return contents, extents


def _no_frames(particles: int) -> dict[str, Extent]:
    return {
        "step": Extent(0, (0,), np.dtype("<i8")),
        "time": Extent(0, (0,), np.dtype("<f8")),
        "position": Extent(0, (0, particles, 2), np.dtype("<f8")),
    }
