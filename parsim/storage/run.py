"""Reads a run folder, without MPI, also while the run is writing."""

import bisect
import operator
import os
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Indices, Integers
from parsim.errors import InputError, StorageError
from parsim.files import disk
from parsim.files.hdf5 import Extent, reading
from parsim.files.lock import patiently
from parsim.files.paths import anchored, as_given, expanded
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.physics.model import Model, checked_model
from parsim.storage.copying import copy_run, run_files
from parsim.storage.folder import RunFolder
from parsim.storage.h5md import CLOCKS, Contents, read_contents
from parsim.storage.names import CHECKPOINTS, SEGMENTS, SERIES, TRAJECTORY
from parsim.storage.segment import frame_checksum, read_segment, recorded_checksums
from parsim.storage.series import read_series
from parsim.storage.state import Physics, State, States, described, state_of
from parsim.storage.temporary import Hold, hold_if_temporary, new_temporary

# Where to look for the run that a later start was taken from.
RECENT_FOLDERS: deque[Path] = deque(maxlen=16)


class NoSuchFrameError(InputError, IndexError):
    """A frame beyond those that the run has."""


class Run(States):
    """A stored run: a sequence of `State`, each read when it is asked for.

    ``len(run)``, ``run[-1]``, ``run[::10]`` and ``for state in run`` work as for a list, and
    ``run[run.times > 10]`` as for an array. A selection is such a sequence too, with ``steps``,
    ``times`` and ``animate``. The methods that take a ``frame`` read just one quantity.

    It has the frames that were complete when it was opened, so open it again to see later ones. No
    file is held open. If the folder is removed or overwritten, every read raises `StorageError`.

    Parameters
    ----------
    path, model
        As for `open_run`, which is the usual way to get one, besides `simulate`.

    Attributes
    ----------
    steps, times
        Shape (frames,): the step and the time of each frame.
    particles
        Their number, N. Arrays are in id order, and a particle's id is its row in the start.
    box
        ``(Lx, Ly)``, or ``None`` for an open boundary.
    metadata
        The facts in ``run.json``, with the whole ``"input"`` and the ``"state"`` of the run.
    """

    _hold: Hold | None = None

    def __init__(self, path: str | os.PathLike[str], *, model: Model | None = None) -> None:
        self._given, self._folder = expanded(path), anchored(path)
        self._hold = hold_if_temporary(self._folder)
        patiently(self._folder, self._open)
        if model is not None:
            self._physics.take_functions(checked_model(model))

    def _open(self) -> None:
        self._identity, metadata = RunFolder(Team(None), self._given).identified()
        self.metadata: dict[str, Any] = metadata
        with self._still_this_run():
            self._read_contents()

    def _read_contents(self) -> None:
        folder = self._folder
        with disk.explained("read", folder):
            begun = SEGMENTS.whole(folder) or CHECKPOINTS.whole(folder)
            begun_or_beginning = begun or (folder / TRAJECTORY).exists()
        contents = read_contents(folder) if begun_or_beginning else Contents(0, None)
        self.particles: int = contents.particles
        self.box: Box | None = contents.box
        self.steps: Integers = np.empty(contents.frames, np.int64)
        self.times: Floats = np.empty(contents.frames)
        self._firsts = contents.firsts
        for span in contents.spans():
            frames = slice(span.start, span.stop)
            _, self.steps[frames], self.times[frames] = read_segment(folder, span)
        self._steps, self._times = self.steps.copy(), self.times.copy()

    @contextmanager
    def _still_this_run(self) -> Iterator[None]:
        """Looks afterwards, because a new run names itself before it writes anything else."""
        try:
            yield
        finally:
            if (found := RunFolder(Team(None), self._folder).identity()) != self._identity:
                fate = "was rewritten by another run" if found else "was moved or removed"
                raise StorageError(f"{self.path} {fate}. Open the run again.") from None

    @property
    def path(self) -> Path:
        """The folder as it was given, or its absolute path if the working folder has changed."""
        return as_given(self._given, self._folder)

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        name = "(temporary)" if self._hold else repr(str(self.path))
        system = described(self.particles, self.box, self._physics.dimensions, self.species_names)
        status = self.metadata.get("state", "finished")
        unfinished = "" if status == "finished" else f", {status}"
        return f"<Run {name}: {system}, {self._extent()}{unfinished}>"

    @cached_property
    def _physics(self) -> Physics:
        return Physics(self.metadata["input"])

    def _state(self, frame: int) -> State:
        frame, rows = self._index(frame), range(self.particles)
        self._remember()
        values = self._read(
            ("position", "image", "field", *self.metadata["quantities"]), frame, rows
        )
        if "u_op" not in values:
            values["u_op"] = self.u_op(frame)
        step, time = int(self._steps[frame]), float(self._times[frame])
        area = self.metadata["area"]
        return state_of(step, time, self.box, area, values, self.species_names, self._physics)

    @property
    def model(self) -> Model:
        """The `Model` of the last frame, as `simulate` and `evaluate` take it.

        What differs between particles, as in a mixture, has a value for each. Under a schedule,
        ``run[i].model`` has the ``u_op`` of each time.
        """
        return self[-1].model

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> "Run":
        """Copy the run to a folder, where it can be resumed, and return that copy as a `Run`.

        Under ``mpirun``, one rank may call this, or all.

        Parameters
        ----------
        path
            The new folder.
        overwrite
            Whether to replace another run in that folder.
        """
        with self._still_this_run():
            disk.retried(lambda: copy_run(self._folder, self._identity, anchored(path), overwrite))
        saved = Run(path)
        saved._physics = self._physics
        return saved

    def __getstate__(self) -> dict[str, Any]:
        """A temporary run takes its files along, since its folder goes with its process."""
        if self._hold is None:
            return vars(self)
        with self._still_this_run(), disk.explained("read", self._folder):
            files = {name: (self._folder / name).read_bytes() for name in run_files(self._folder)}
        return vars(self) | {"_hold": None, "_files": files}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if files := vars(self).pop("_files", None):
            self._hold = new_temporary()
            self._given = self._folder = self._hold.folder
            with disk.explained("write", self._folder):
                for name, content in files.items():
                    (self._folder / name).parent.mkdir(parents=True, exist_ok=True)
                    (self._folder / name).write_bytes(content)

    def _remember(self) -> None:
        if self._folder not in RECENT_FOLDERS:
            RECENT_FOLDERS.append(self._folder)

    @property
    def series(self) -> dict[str, NDArray[Any]]:
        """The time series as it is now, by column, as ``pandas.DataFrame`` takes it."""
        return patiently(self._folder, self._read_series)

    def _read_series(self) -> dict[str, NDArray[Any]]:
        with self._still_this_run(), disk.explained("read", self._folder):
            if not len(self) and not (self._folder / SERIES).exists():
                return {}
            return read_series(self._folder)

    def positions(self, frame: int = -1, unwrapped: bool = False) -> Floats:
        """The particles' positions in one frame, shape (N, 2).

        Parameters
        ----------
        frame
            The frame's number: 0 is the first, and -1 the last.
        unwrapped
            Whether to undo the crossings of a periodic box. Otherwise all lie within the box.
        """
        self._remember()
        positions = self.read("position", frame, range(self.particles))
        if unwrapped and self.box is not None:
            positions += self.images(frame) * np.array(self.box)
        return positions

    def displacements(self, frame: int = -1, since: int = 0) -> Floats:
        """How far each particle has moved between two frames, shape (N, 2).

        Crossings of a periodic box are undone.

        Parameters
        ----------
        frame, since
            The numbers of the later frame and the earlier one.
        """
        moves = self.positions(frame) - self.positions(since)
        if self.box is not None:
            moves += (self.images(frame) - self.images(since)) * np.array(self.box)
        return moves

    def seeds(self, frame: int = -1) -> list[int]:
        """The seeds whose noise has shaped a frame: of the runs before this one, then its own.

        Parameters
        ----------
        frame
            The frame's number: 0 is the first, and -1 the last.
        """
        own = [self.metadata["input"]["system"]["seed"]] if self._steps[self._index(frame)] else []
        return list(dict.fromkeys([*self.metadata.get("earlier_seeds", []), *own]))

    def images(self, frame: int = -1) -> Indices:
        """Each particle's net crossings of the box along x and y, shape (N, 2).

        Parameters
        ----------
        frame
            The frame's number: 0 is the first, and -1 the last.
        """
        return self.read("image", frame, range(self.particles))

    def field(self, frame: int = -1) -> Floats:
        """The field that each particle feels, shape (N,).

        Parameters
        ----------
        frame
            The frame's number: 0 is the first, and -1 the last.
        """
        return self.read("field", frame, range(self.particles))

    def u_op(self, frame: int = -1) -> Floats:
        """The field that each particle prefers, shape (N,).

        Parameters
        ----------
        frame
            The frame's number: 0 is the first, and -1 the last.
        """
        if "u_op" in self.metadata["quantities"]:
            return self.read("u_op", frame, range(self.particles))
        return np.full(self.particles, self.metadata["largest_u_op"])

    @property
    def species_names(self) -> list[str]:
        """The names of the species. A run without a mixture has one."""
        return list(self.metadata["species"])

    def species(self) -> Indices:
        """Each particle's species, as an index into ``species_names``, shape (N,)."""
        if "species" in self.metadata["quantities"]:
            return self.read("species", 0, range(self.particles))
        return np.zeros(self.particles, np.int32)

    def read(self, name: str, frame: int, rows: range) -> NDArray[Any]:
        """One stored quantity of some particles, without reading the rest of the frame.

        Parameters
        ----------
        name
            Its name in the trajectory, such as ``"position"``, ``"field"`` or ``"heading"``.
        frame
            The frame's number: 0 is the first, and -1 the last.
        rows
            Consecutive ids, as ``range(100, 200)``. If these are all, the checksum is verified.
        """
        frame = self._index(frame)
        if rows.step != 1 or not 0 <= rows.start <= rows.stop <= self.particles:
            raise InputError(f"{rows} must be consecutive rows within range({self.particles}).")
        return self._read([name], frame, rows)[name]

    def _read(self, names: Sequence[str], frame: int, rows: range) -> dict[str, NDArray[Any]]:
        return patiently(self._folder, lambda: self._read_once(names, frame, rows))

    def _read_once(self, names: Sequence[str], frame: int, rows: range) -> dict[str, NDArray[Any]]:
        first = self._firsts[bisect.bisect_right(self._firsts, frame) - 1]
        path, slot = self._folder / SEGMENTS.name(first), frame - first
        with self._still_this_run(), reading(path) as (file, descriptor):
            held = [name for name in file if name not in CLOCKS]
            for name in set(names) - set(held):
                raise InputError(f"{self.path} has no {name!r}, only {', '.join(held)}.")
            extents = {name: Extent.of(file[name]) for name in names}
            found = {name: extents[name].frame(slot).read(descriptor, rows) for name in names}
            (step,) = Extent.of(file["step"]).read(descriptor, range(slot, slot + 1)).tolist()
            checksums = recorded_checksums(file, descriptor, slot, step)
        if step != self._steps[frame] or extents[names[0]].shape[1] != self.particles:
            raise StorageError(f"Frame {frame} of {self.path} was rewritten. Open the run again.")
        for name, values in found.items() if len(rows) == self.particles else ():
            if checksums.get(name) not in (None, frame_checksum(values)):
                raise StorageError(
                    f"{path} is damaged: {name} of frame {frame} fails its checksum."
                )
        return found

    def _index(self, frame: int) -> int:
        if not -len(self) <= operator.index(frame) < len(self):
            has = f"frames 0 to {len(self) - 1}" if len(self) else "no frames yet"
            raise NoSuchFrameError(f"{self.path} has no frame {frame}: it has {has}.")
        return int(frame) % len(self)


def open_run(path: str | os.PathLike[str], *, model: Model | None = None) -> Run:
    """Open a run's folder for reading, also while a job is still writing it.

    Reading needs neither MPI nor numba, until a force is asked for.

    Parameters
    ----------
    path
        The folder.
    model
        Only for a run whose model had Python functions, which a folder cannot hold: that `Model`
        again. Without it, forces cannot be computed. Other functions than the run's are refused.

    Returns
    -------
    run
        A `Run`, which is a sequence of `State` objects.

    Examples
    --------
    >>> import parsim
    >>> made = parsim.simulate(u_op=6, particles=64, density=1, time=2, frame_interval=1)
    >>> run = open_run(made.path)
    >>> run.times.tolist(), run[-1].field.shape
    ([0.0, 1.0, 2.0], (64,))
    """
    return Run(path, model=model)
