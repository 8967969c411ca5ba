"""The periodic grid of the mean-field solver, and its Fourier modes."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.theory.checks import positive, whole

Modes = NDArray[np.complex128]

FEWEST_POINTS = 8
MOST_CELLS = 2048**2
# Products of waves below this share of the highest wavenumber do not alias onto one another.
TRUSTED_SHARE = 2 / 3


class Grid:
    """Equally spaced points in a periodic box, on which the mean field is solved.

    Parameters
    ----------
    box
        The side of the box, or one for each axis.
    points
        The number of points on each axis. A single number counts along the longer side, and the
        other side gets about the same spacing.
    dimensions
        2, or 1 for a density that is uniform along y.

    Attributes
    ----------
    shape
        The points on each axis. Arrays on the grid have this shape, and are indexed [x, y].
    axes, spacing
        For each axis, the points' coordinates from 0, and the distance between them.

    Examples
    --------
    >>> Grid(box=(20, 10), points=128).shape
    (128, 64)
    """

    def __init__(self, box: ArrayLike, points: ArrayLike, dimensions: int = 2) -> None:
        self.dimensions = whole("dimensions", dimensions, 1, 2)
        self.box = tuple(positive("box", side) for side in self._per_axis("box", box))
        counts = [whole("points", n, FEWEST_POINTS) for n in self._per_axis("points", points)]
        if np.size(points) == 1:
            longest = max(self.box)
            counts = [
                min(n, FEWEST_POINTS * math.ceil(side / longest * n / FEWEST_POINTS))
                for n, side in zip(counts, self.box, strict=True)
            ]
        self.shape = tuple(counts)
        if math.prod(self.shape) > MOST_CELLS:
            raise InputError(
                f"A grid of {' × '.join(map(str, self.shape))} points is beyond the limit of "
                f"{MOST_CELLS:,} in all. Use fewer points."
            )
        self.spacing = tuple(side / n for side, n in zip(self.box, self.shape, strict=True))
        self.axes = tuple(np.arange(n) * h for n, h in zip(self.shape, self.spacing, strict=True))
        cycles = [*map(np.fft.fftfreq, self.shape[:-1]), np.fft.rfftfreq(self.shape[-1])]
        per_point = np.array(np.meshgrid(*cycles, indexing="ij"))
        self.wave_vectors = 2 * math.pi * (per_point.T / self.spacing).T
        self.squared_wavenumbers = np.sum(self.wave_vectors**2, axis=0)
        highest = np.isclose(np.abs(per_point), 0.5, rtol=0, atol=1e-12)
        # The highest mode's derivative is a sine that vanishes on every point.
        self.gradient = np.where(highest, 0, 1j * self.wave_vectors)
        # A real transform holds only one of each pair of opposite modes.
        self._copies = np.where((per_point[-1] == 0) | highest[-1], 1.0, 2.0)
        self._tail = self._copies * np.any(2 * np.abs(per_point) > TRUSTED_SHARE, axis=0)
        self._varying = self._copies * (self.squared_wavenumbers > 0)

    def __repr__(self) -> str:
        return f"Grid(box={self.box}, points={self.shape}, dimensions={self.dimensions})"

    def to_modes(self, values: Floats) -> Modes:
        """The Fourier amplitudes of an array, of which the first is its mean.

        Parameters
        ----------
        values
            Real, of the grid's shape. The result is laid out as that of ``numpy.fft.rfftn``.
        """
        # Axis by axis, since on a line the overhead of rfftn outweighs the transform.
        modes = np.fft.rfft(values, norm="forward")
        return modes if self.dimensions == 1 else np.fft.fft(modes, axis=0, norm="forward")

    def to_values(self, modes: Modes) -> Floats:
        """The array of the grid's shape that has these Fourier amplitudes.

        Parameters
        ----------
        modes
            As `to_modes` returns them.
        """
        rows = modes if self.dimensions == 1 else np.fft.ifft(modes, axis=0, norm="forward")
        return np.fft.irfft(rows, self.shape[-1], norm="forward")

    def deviation(self, modes: Modes) -> float:
        """The standard deviation of an array over the grid.

        Parameters
        ----------
        modes
            Its Fourier amplitudes, from `to_modes`.
        """
        return math.sqrt(np.vdot(modes, self._varying * modes).real)

    def tail(self, modes: Modes) -> float:
        """The spectral tail of an array, which is small if the grid resolves it.

        That is the root mean square of the top third of its spectrum, over that of all of it.

        Parameters
        ----------
        modes
            Its Fourier amplitudes, from `to_modes`.
        """
        power = modes.real**2 + modes.imag**2
        return math.sqrt(np.vdot(self._tail, power) / np.vdot(self._copies, power))

    def _per_axis(self, name: str, value: Any) -> list[Any]:
        listed = np.array(value, dtype=object).ravel().tolist()
        if len(listed) not in (1, self.dimensions):
            raise InputError(
                f"{name} has {len(listed)} values, and dimensions = {self.dimensions}. "
                "Give one value, or one for each axis."
            )
        return listed * (self.dimensions // len(listed))
