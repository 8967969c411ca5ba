"""The frames of a mean-field run, and their HDF5 file."""

import io
import os
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.files.versions import MEAN_FIELD_FORMAT, __version__
from parsim.theory.continuum import MeanField
from parsim.theory.grid import Grid

FORMAT = "parsim-meanfield"
FILE_NAME = "meanfield.h5"
_ARRAYS = ("times", "density", "field", "tail", "steps", "clipped_mass")
_SETTINGS = ("end_time", "tolerance", "tail_limit")


@dataclass(frozen=True, eq=False, repr=False)
class MeanFieldSolution:
    """The frames that `solve_mean_field` has computed.

    Attributes
    ----------
    equations, grid
        The `MeanField` and the `Grid`.
    times
        Shape (frames,).
    density, field
        ρ and u, of shape ``(frames, *grid.shape)``.
    tail
        Shape (frames,): the density's spectral tail, as `Grid.tail` defines it.
    steps
        Shape (frames,): the time steps taken since the start.
    clipped_mass
        Shape (frames,): the share of the mass that has been moved since the start, to keep the
        density from going negative.
    end_time, tolerance, tail_limit
        What the solver was asked for.
    """

    equations: MeanField
    grid: Grid
    times: Floats
    density: Floats
    field: Floats
    tail: Floats
    steps: Integers
    clipped_mass: Floats
    end_time: float
    tolerance: float
    tail_limit: float

    def __repr__(self) -> str:
        ending = "" if self.finished else ", stopped early" if self.resolved else ", NOT resolved"
        span = f"{len(self.times)} frames to t = {self.times[-1]:g}"
        return f"<MeanFieldSolution: {span} on {self.grid}{ending}>"

    @property
    def resolved(self) -> bool:
        """Whether the grid resolved the pattern up to the last frame."""
        return bool(self.tail[-1] <= self.tail_limit)

    @property
    def finished(self) -> bool:
        """Whether ``end_time`` was reached, with the pattern resolved."""
        return self.resolved and bool(self.times[-1] == self.end_time)

    @property
    def contrast(self) -> Floats:
        """Each frame's standard deviation of the density, over its mean."""
        return np.array([frame.std() / frame.mean() for frame in self.density])

    def summary(self) -> dict[str, Any]:
        """Figures of the last frame, and of the run's accuracy."""
        means = np.array([frame.mean() for frame in self.density])
        return {
            "finished": self.finished,
            "resolved": self.resolved,
            "time": float(self.times[-1]),
            "steps": int(self.steps[-1]),
            "mean_density": float(means[0]),
            "lowest_density": float(self.density[-1].min()),
            "highest_density": float(self.density[-1].max()),
            "contrast": float(self.contrast[-1]),
            "mass_error": float(np.abs(means / means[0] - 1).max()),
            "clipped_mass": float(self.clipped_mass[-1]),
            "tail": float(self.tail[-1]),
        }

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write an HDF5 file, whole or not at all.

        Its attributes are ``format`` ("parsim-meanfield"), ``format_version`` (1),
        ``parsim_version``, the parameters of `MeanField`, ``box``, ``end_time``, ``tolerance``,
        ``tail_limit`` and ``resolved`` (0 or 1). Its datasets, which carry checksums, are the
        grid's points ``x`` and in two dimensions ``y``, and this solution's ``times``, ``density``,
        ``field``, ``tail``, ``steps`` and ``clipped_mass``.

        Parameters
        ----------
        path
            The file, which `read_mean_field` reads again.
        overwrite
            Whether to replace a file that is there.
        """
        import h5py

        from parsim.files import disk, hdf5

        path = expanded(path)
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        content = io.BytesIO()
        with h5py.File(content, "w", libver=hdf5.LIBRARY_VERSIONS) as file:
            file.attrs.update(
                format=hdf5.fixed_string(FORMAT),
                format_version=MEAN_FIELD_FORMAT.version,
                parsim_version=hdf5.fixed_string(__version__),
                box=self.grid.box,
                resolved=int(self.resolved),
                **{name: getattr(self, name) for name in _SETTINGS},
                **{
                    key: value for key, value in asdict(self.equations).items() if value is not None
                },
            )
            arrays = dict(zip("xy", self.grid.axes, strict=False))
            for name, values in (arrays | {name: getattr(self, name) for name in _ARRAYS}).items():
                file.create_dataset(name, data=values, fletcher32=True, track_times=False)
        with disk.explained("write", path):
            disk.make_folder(path.parent)
        disk.replace_file(path, content.getvalue())


def read_mean_field(path: str | os.PathLike[str]) -> MeanFieldSolution:
    """Read a stored solution of the mean-field equations.

    Parameters
    ----------
    path
        A file of `MeanFieldSolution.save`, or a folder that ``parsim meanfield`` wrote.

    Returns
    -------
    solution
        A `MeanFieldSolution`.
    """
    from parsim.files import hdf5

    path = expanded(path)
    path = path / FILE_NAME if path.is_dir() else path
    with hdf5.reading(path) as (file, _):
        stored = file.attrs
        if not np.array_equal(stored.get("format"), FORMAT.encode()):
            raise InputError(f"{path} is not a mean-field solution of parsim's.")
        MEAN_FIELD_FORMAT.refuse_newer(path, stored["format_version"])
        names = [field.name for field in fields(MeanField) if field.name in stored]
        found = {name: file[name][()] for name in _ARRAYS}
        found |= {name: float(stored[name]) for name in _SETTINGS}
        return MeanFieldSolution(
            equations=MeanField(**{name: stored[name] for name in names}),
            grid=Grid(stored["box"], found["density"].shape[1:], len(stored["box"])),
            **found,
        )
