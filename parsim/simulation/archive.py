"""What a run writes into its folder."""

import json
import platform
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import llvmlite
import mpi4py
import numba
import numpy as np

from parsim.config import Config
from parsim.dynamics.engine import Progress
from parsim.dynamics.particles import Particles
from parsim.errors import ParsimError, StorageError
from parsim.files.versions import __version__
from parsim.kernels.jit import target_cpu
from parsim.kernels.simd.lanes import vector_bits
from parsim.parallel.team import Team
from parsim.parallel.world import is_mpi_error, mpi_library
from parsim.simulation.origin import Origin
from parsim.simulation.snapshot import Snapshot
from parsim.storage.checkpoint import write_checkpoint
from parsim.storage.folder import RunFolder, SupersededError
from parsim.storage.h5md import Contents
from parsim.storage.series import SeriesWriter
from parsim.storage.trajectory import TrajectoryWriter, kept_frames

_WHOLE_NUMBERS = ("id", "image_x", "image_y", "species")
_SECONDS_BETWEEN_LOOKS = 1.0


class Archive:
    """Continues a folder from the origin, dropping any output that lies beyond it. Collective.

    Without a ``last_checkpoint`` the run is new. It replaces what the folder holds only when it has
    a checkpoint of its own: until then, ``close`` leaves the folder as it was.
    """

    def __init__(
        self,
        team: Team,
        folder: RunFolder,
        config: Config,
        origin: Origin,
        series_names: Sequence[str],
        last_checkpoint: Path | None,
    ) -> None:
        self._team, self._folder, self._config, self._origin = team, folder, config, origin
        self.last_checkpoint = last_checkpoint
        self._facts: dict[str, Any] = {
            "input": config.to_dict(),
            "versions": versions(team),
            "series": list(series_names),
        }
        self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        if last_checkpoint is None:
            folder.set_aside()
        with ExitStack() as stack:
            stack.callback(self._settle)
            self.mark("running")
            self._series = SeriesWriter(
                team, folder.path, series_names, origin.written.rows, folder.confirm
            )
            stack.callback(self._series.close)
            self._trajectory = self._open_trajectory()
            self._closing = stack.pop_all()

    def _open_trajectory(self) -> TrajectoryWriter:
        system, folder = self._origin.system, self._folder
        lock = folder.locked.lock if folder.locked else None
        return TrajectoryWriter(
            self._team,
            folder.path,
            particles=system.particles,
            box=system.box,
            parameters={
                "input": self._config.to_toml(),
                "versions": json.dumps(self._facts["versions"]),
                "species": json.dumps(system.species),
            },
            keep=self._origin.written.frames,
            confirm=folder.confirm,
            anew=lock is not None and lock.owner_may_wake,
        )

    def _metadata(self, state: str, **more: object) -> dict[str, Any]:
        return {"state": state, **more, **asdict(self._origin.system), **self._facts}

    def mark(self, state: str, **more: object) -> None:
        self._folder.describe(self._config.to_toml(), self._metadata(state, **more))

    def mark_failed(self, error: BaseException) -> None:
        """Not collective, since the other ranks may not have failed.

        An error of MPI tells of a lost rank. The run is then interrupted, and a job may go on.
        """
        if self._team.leads and self.last_checkpoint is not None and not is_mpi_error(error):
            cause = str(error) if isinstance(error, ParsimError) else repr(error)
            if locked := self._folder.locked:
                cause = locked.readable(cause)
            with suppress(ParsimError, OSError):
                metadata = self._metadata("failed", error=cause)
                self._folder.describe_alone(self._config.to_toml(), metadata)

    def what_is_kept(self) -> str:
        if self.last_checkpoint is None:
            return ""
        return f"The last good checkpoint is {self.last_checkpoint}."

    def look_at_folder(self) -> None:
        """Raise on all ranks if it is lost. Between writes, this looks about once a second."""
        with self._team.together():
            if time.monotonic() > self._next_look:
                self._folder.confirm()
                self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS

    def loss(self) -> str | None:
        """After a failure to write: why the run cannot be resumed in its folder, if it cannot."""
        cause = None
        with self._team.together():
            if self._team.leads and self.last_checkpoint is not None:
                try:
                    self._folder.confirm()
                    system = self._origin.system
                    empty = Contents(system.particles, system.box)
                    kept_frames(self._folder.path, empty, self._trajectory.frames)
                except SupersededError:
                    raise  # The run goes on there, and nothing is to be rescued.
                except StorageError as error:
                    cause = str(error)
        return self._team.broadcast(cause)

    def add_frame(self, snapshot: Snapshot, planned: int) -> None:
        """``planned`` counts the frames still to come, this one included."""
        self._trajectory.append(snapshot.step, snapshot.time, snapshot.frame(), planned)

    def add_rows(self, rows: Sequence[tuple[float, ...]]) -> None:
        for step, moment, *values in rows:
            self._series.append(
                int(step), moment, dict(zip(self._facts["series"], values, strict=True))
            )

    def add_row(self, snapshot: Snapshot, values: Mapping[str, float]) -> None:
        self._series.append(snapshot.step, snapshot.time, values)

    def add_checkpoint(self, particles: Particles, progress: Progress) -> None:
        self._series.sync()
        header = {
            **self._facts,
            "system": asdict(self._origin.system),
            "progress": asdict(progress),
            "written": asdict(self._origin.written),
        }
        columns = {
            name: column.astype(np.int64) if name in _WHOLE_NUMBERS else column
            for name, column in particles.columns().items()
        }
        folder, before = self._folder, self.last_checkpoint
        self.last_checkpoint = write_checkpoint(
            self._team, folder.path, progress.step, header, columns, before, folder.confirm
        )
        if before is None:
            self._settle()

    def sync(self) -> None:
        self._series.sync()

    def close(self) -> None:
        """Not collective, and never fails."""
        self._closing.close()

    def _settle(self) -> None:
        """Of an old run and the new one that overwrites it, keep one."""
        if self._team.leads:
            with suppress(ParsimError, OSError):
                if self.last_checkpoint is None:
                    self._folder.restore()
                else:
                    self._folder.drop_replaced()


def versions(team: Team) -> dict[str, str]:
    modules = (np, numba, llvmlite, h5py, mpi4py)
    return {
        "parsim": __version__,
        "python": platform.python_version(),
        **{module.__name__: module.__version__ for module in modules},
        "hdf5": h5py.version.hdf5_version,
        "mpi": "none" if team.comm is None else mpi_library(),
        "cpu": f"{platform.machine()} {target_cpu()[0]}, {vector_bits()}-bit vectors",
    }
