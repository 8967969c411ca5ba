"""The space within the walls: which points lie in it, how far it reaches, and its area."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats
from parsim.physics.box import Box
from parsim.physics.functions import ROUGH_DERIVATIVES, TENTATIVE, VALUES, compile_function
from parsim.physics.model import Model, length_scale

# In the model's length scale. A formula such as a Gaussian tells nothing from far away.
_SEARCHED = (1e6, 1e3, 30.0)
_CELLS, _ZOOMS = 129, 10
_FIBONACCI = 317811, 196418  # two in a row, which spread points evenly over a rectangle


class Extent(NamedTuple):
    """A rectangle around the region, as ``(x, y)`` of its corners."""

    low: Floats
    high: Floats
    encloses: bool  # whether walls bound the region on every side


class Region:
    """A model's, in a periodic ``box`` or with an open boundary. It may lie on a ``line``."""

    def __init__(self, model: Model, box: Box | None, line: bool = False) -> None:
        function = compile_function("region", model.region)
        assert function is not None
        self._function, self.box, self.line = function, box, line
        self.length = length_scale(model)

    def _rows(self, x: Any, y: Any, order: int) -> Floats:
        sides = self.box or (0.0, 0.0)
        return self._function(x, y, *sides, self.length, order=order | TENTATIVE)

    def values(self, x: Any, y: Any) -> Floats:
        """The formula's, which are NaN where it fails."""
        return self._rows(x, y, VALUES)[0]

    def holds(self, positions: Floats) -> NDArray[np.bool_]:
        """For each row of shape (N, 2). A point on a wall is inside."""
        return self.values(*positions.T) >= 0

    def distances(self, x: Any, y: Any) -> tuple[Floats, Floats]:
        """To the nearest wall and positive inside, with the normal along a new first axis."""
        value, *gradient = self._rows(x, y, ROUGH_DERIVATIVES)[:3]
        gradient[1] *= not self.line
        slope = np.maximum(np.hypot(*gradient), 1e-100)
        return value / slope, gradient / slope

    def _grid(self, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
        """The cells' centres, their size, and how far inside they are, in cells."""
        counts = (_CELLS**2, 1) if self.line else (_CELLS, _CELLS)
        size = (high - low) / counts * (1, not self.line)
        axes = (
            low[k] * (not (k and self.line)) + (np.arange(counts[k]) + 0.5) * size[k]
            for k in (0, 1)
        )
        centres = np.reshape(np.meshgrid(*axes), (2, -1))
        distance, normal = self.distances(*centres)
        with np.errstate(all="ignore"):
            return centres, size, distance / (size @ np.abs(normal))

    def extent(self, sides: Box | None = None) -> Extent | None:
        """Where the region is unbounded, a rectangle of these ``sides`` at the origin ends it.

        ``None`` if nothing is found inside.
        """
        if self.box is not None:
            first = [(np.zeros(2), np.array(self.box))]
        else:
            first = [
                (np.full(2, -far * self.length), np.full(2, far * self.length)) for far in _SEARCHED
            ]
        for low, high in first:
            if (found := self._bounds(low, high)) is not None:
                break
        else:
            return None
        is_open = np.array([found[0] <= low, found[1] >= high]) & (self.box is None)
        is_open[:, 1] &= not self.line
        sizes = np.array(sides or (self.length, self.length))
        for _ in range(_ZOOMS):
            margin = (high - low) * (3 / _CELLS)
            low, high = found
            start = np.where(is_open[1], 0.0, np.minimum(high - margin, sizes) - sizes)
            stop = np.where(is_open[0], 0.0, np.maximum(low + margin, 0.0)) + sizes
            low, high = np.where(is_open[0], start, low), np.where(is_open[1], stop, high)
            if (found := self._bounds(low, high)) is None:
                return None
        low, high = found
        return Extent(low, high, not is_open.any())

    def _bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats] | None:
        """Of the cells that may hold a point of the region."""
        centres, size, depth = self._grid(low, high)
        if not (near := centres[:, depth > -1]).size:
            return None
        return np.maximum(near.min(axis=1) - size, low), np.minimum(near.max(axis=1) + size, high)

    def area(self, extent: Extent) -> float:
        """Within that rectangle, to three or four digits. On a line it is a length."""
        (count, stride), sides = _FIBONACCI, extent.high - extent.low
        # A square grid would fall into step with an array of pillars.
        shares = (np.arange(count)[:, None] * [1, stride] % count + 0.5) / count
        points = (extent.low + shares * sides) * (1, not self.line)
        return float(self.holds(points).mean() * math.prod(sides[: 2 - self.line]))

    def has_slope(self) -> bool:
        """A formula that only tells inside from outside has none, and so gives no normals."""
        for far in _SEARCHED:
            high = np.array(self.box or (far * self.length,) * 2)
            # These points avoid the round numbers at which such a formula would jump.
            spread = np.arange(1, 1025)[:, None] * np.sqrt([2, 3]) % 1
            x, y = (high * (spread if self.box else 2 * spread - 1)).T
            if self.distances(x, y * (not self.line))[1].any():
                return True
        return False

    def broken_axes(self) -> list[str]:
        """Those along which one edge of a periodic box is inside, and the opposite one is not."""
        found = []
        for axis in range(2 - self.line if self.box else 0):
            assert self.box is not None
            across = (np.arange(_CELLS) + 0.5) / _CELLS * self.box[1 - axis] * (not self.line)
            edges = np.array([[0], [np.nextafter(self.box[axis], 0)]])
            distance, _ = self.distances(*((edges, across), (across, edges))[axis])
            is_shut = ~(distance.min(axis=0) > 1e-9 * self.box[axis])
            if (is_shut & (distance.max(axis=0) > 0.01 * self.length)).any():
                found.append("xy"[axis])
        return found
