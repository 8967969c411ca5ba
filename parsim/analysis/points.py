"""Checked positions in their box, with the searches that several measures share."""

import math
from functools import cached_property
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats, Integers
from parsim.errors import InputError
from parsim.physics.box import Box, as_box

SHELL = 6  # the neighbours of a particle in a hexagonal lattice
TIE = 1e-9  # distances that differ by less than this share count as equal
ROWS_PER_CHUNK = 1 << 16
MOST_BINS = 1_000_000


class Neighbours(NamedTuple):
    """Nearest first, each of shape (n, k). A missing neighbour is infinitely far, with row -1."""

    distances: Floats
    rows: Integers
    bonds: Any  # complex: dx + i dy, from the particle to its neighbour

    def take(self, index: Any) -> "Neighbours":
        return Neighbours(self.distances[index], self.rows[index], self.bonds[index])


class Points:
    """``xy`` has shape (N, 2) and lies within the box, if there is one."""

    def __init__(self, positions: ArrayLike, box: ArrayLike | None, dimensions: int = 2) -> None:
        if dimensions not in (1, 2):
            raise InputError(f"dimensions = {dimensions!r} must be 1 or 2.")
        self.dimensions = dimensions
        self.box: Box | None = as_box(box)
        if self.box is not None and dimensions == 1:
            # A line has no images above or below it, so these are put out of reach.
            self.box = (self.box[0], (SHELL + 1) * self.box[0])
        self.xy = wrapped(checked_positions(positions), self.box)

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def tree(self) -> Any:
        """A k-d tree that measures to the nearest image."""
        return kd_tree(self.xy, self.box)

    @cached_property
    def shell(self) -> Neighbours:
        """Each particle's six nearest neighbours, and the next one, which shows a tie."""
        shape = (len(self), SHELL + 1)
        shell = Neighbours(np.empty(shape), np.empty(shape, np.int64), np.empty(shape, complex))
        for rows in self.chunks():
            for whole, part in zip(shell, self.neighbours(rows, SHELL + 1), strict=True):
                whole[rows] = part
        return shell

    def chunks(self) -> list[Integers]:
        """All rows, in groups that are close in space, so that searches stay in the cache."""
        return np.array_split(self.tree.indices, math.ceil(len(self) / ROWS_PER_CHUNK))

    def spacing(self, area: float | None = None) -> float:
        """The mean spacing, ρ^(-1/dimensions). NaN with neither a box nor an area."""
        if area is None and self.box is not None:
            area = math.prod(self.box[: self.dimensions])
        if area is None:
            return math.nan
        return (positive("area", area) / len(self)) ** (1 / self.dimensions)

    def neighbours(self, rows: Integers, count: int) -> Neighbours:
        """The nearest ``count`` among all particles and all their images."""
        found = self._search(self.tree, self.xy[rows], count + 1)
        if self.box is not None:
            bonds = found.bonds
            bonds.real -= self.box[0] * np.rint(bonds.real / self.box[0])
            bonds.imag -= self.box[1] * np.rint(bonds.imag / self.box[1])
            # From half the box on, a second image may be nearer than another particle's first.
            far = found.distances[:, -1] >= min(self.box) / 2
            if far.any():
                exact = self._search_images(rows[far], count + 1, self.box)
                for whole, part in zip(found, exact, strict=True):
                    whole[far] = part
        distances, others, bonds = found.take(np.s_[:, 1:])
        # Among particles at one point, the search may list another before the particle itself.
        itself = (others == rows[:, None]) & (distances == 0)
        return Neighbours(distances, np.where(itself, found.rows[:, :1], others), bonds)

    def _search(self, tree: Any, places: Floats, count: int) -> Neighbours:
        distances, rows = tree.query(places, count)
        rows[rows == len(self)] = -1
        return Neighbours(distances, rows, self.xy.view(complex)[rows, 0] - places.view(complex))

    def _search_images(self, rows: Integers, count: int, box: Box) -> Neighbours:
        reach = count // 2 * min(box)  # a particle's own images fill the list by then
        spans = [math.ceil(reach / side) for side in box]
        shifts = np.array(list(product(*(range(-span, span + 1) for span in spans)))) * box
        tree = kd_tree(self.xy, None)
        best = self._search(tree, self.xy[rows] + shifts[0], count)
        for shift in shifts[1:]:
            more = self._search(tree, self.xy[rows] + shift, count)
            both = [np.hstack(pair) for pair in zip(best, more, strict=True)]
            order = np.argsort(both[0], axis=1, kind="stable")[:, :count]
            best = Neighbours(*(np.take_along_axis(part, order, 1) for part in both))
        return best


def kd_tree(xy: Floats, box: Box | None) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(xy, boxsize=box, balanced_tree=False)


def wrapped(xy: Floats, box: Box | None) -> Floats:
    if box is None:
        return xy
    inside = np.mod(xy, box)
    # A tiny negative x wraps to exactly L.
    inside[inside >= box] = 0.0
    return inside


def checked_positions(positions: ArrayLike) -> Floats:
    xy = _numbers("positions", positions)
    if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy):
        raise InputError(f"positions has shape {xy.shape}. Give (N, 2), with N of 1 or more.")
    return np.ascontiguousarray(xy)


def per_particle(name: str, values: ArrayLike, count: int) -> Floats:
    """Shape (count,), from that many numbers or from one."""
    numbers = _numbers(name, values)
    if numbers.shape not in ((), (count,)):
        raise InputError(f"{name} has shape {numbers.shape}. Give one number, or {count}.")
    return np.broadcast_to(numbers, count)


def positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} = {value!r} must be a positive, finite number.")
    return float(value)


def checked_bins(bins: int) -> int:
    if not (isinstance(bins, Integral) and 1 <= bins <= MOST_BINS):
        raise InputError(f"bins = {bins!r} must be a whole number from 1 to {MOST_BINS:,}.")
    return bins


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if not np.isfinite(numbers).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(numbers)))[0, 0]
        raise InputError(f"{name} is not finite in row {row}.")
    return numbers


def triangulate(xy: Floats, box: Box | None, margin: float) -> tuple[Floats, Integers]:
    """Corners (T, 3, 2) and their rows in ``xy`` (T, 3), with images up to ``margin`` outside.

    Four distant points, whose row is -1, frame the others, which may then be few or collinear.
    """
    from scipy.spatial import Delaunay

    rows = np.arange(len(xy))
    for axis, side in enumerate(box or ()):
        shift = side * np.eye(2)[axis]
        low, high = xy[:, axis] <= margin, xy[:, axis] >= side - margin
        xy = np.vstack([xy, xy[low] + shift, xy[high] - shift])
        rows = np.concatenate([rows, rows[low], rows[high]])
    centre = (xy.min(axis=0) + xy.max(axis=0)) / 2
    size = np.ptp(xy, axis=0).max() or margin
    frame = 4 * size * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    xy, rows = np.vstack([xy, centre + frame]), np.append(rows, [-1] * len(frame))
    triangles = Delaunay((xy - centre) / size).simplices
    return xy[triangles], rows[triangles]
