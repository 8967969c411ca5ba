"""Periodic geometry: wrapping, the images that fall in a rectangle, and who owns a point."""

import math
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.cells import first_at_least
from parsim.kernels.columns import IMAGE_X, X
from parsim.kernels.jit import compiled, compiled_in_place

Rectangle = tuple[float, float, float, float]  # left, right, bottom, top


class Images(NamedTuple):
    """Copies of particles. One stands at its origin's position plus its shift, on any rank."""

    origin: Indices
    shift: Floats  # (n, 2)


@compiled_in_place
def wrap(table: Floats, box: tuple[float, float]) -> None:
    """Bring positions into [0, L), and count the crossings."""
    for axis in range(2):
        length, row, particle = box[axis], table[X + axis], 0
        while True:
            # In one loop with the rest, the compiler would take every particle's remainder.
            while particle < len(row) and 0 < row[np.uint64(particle)] < length:
                particle += 1
            if particle == len(row):
                break
            coordinate = row[particle]
            wrapped = coordinate % length
            # A tiny negative x wraps to exactly L, which lies outside the box.
            row[particle] = wrapped if 0 < wrapped < length else 0.0
            table[IMAGE_X + axis, particle] += np.rint((coordinate - row[particle]) / length)
            particle += 1


@compiled
def outside(x: Floats, y: Floats, rectangle: Rectangle) -> Indices:
    """Indices of the points that are not strictly inside the rectangle."""
    left, right, bottom, top = rectangle
    found, count = np.empty(len(x), np.int32), 0
    for point in range(len(x)):
        found[count] = point
        count += not (
            (left < x[point]) & (x[point] < right) & (bottom < y[point]) & (y[point] < top)
        )
    return found[:count]


@compiled_in_place
def _periods(coordinate: float, low: float, high: float, length: float) -> tuple[int, int]:
    """The range of ``k`` with ``low <= coordinate + k length <= high``. Length 0 has no images."""
    if length == 0:
        return 0, int(low <= coordinate <= high)
    return math.ceil((low - coordinate) / length), math.floor((high - coordinate) / length) + 1


@compiled
def images_within(
    x: Floats,
    y: Floats,
    candidates: Indices,
    rectangle: Rectangle,
    periods: tuple[float, float],
    with_originals: bool,
) -> Images:
    """All images of the candidates in the rectangle. An open boundary has periods of 0."""
    left, right, bottom, top = rectangle
    images = Images(np.empty(0, np.int32), np.empty((0, 2)))
    for filling in (False, True):
        count = 0
        for point in candidates:
            first_x, stop_x = _periods(x[point], left, right, periods[0])
            first_y, stop_y = _periods(y[point], bottom, top, periods[1])
            for across in range(first_x, stop_x):
                for up in range(first_y, stop_y):
                    if across == 0 and up == 0 and not with_originals:
                        continue
                    if filling:
                        images.origin[count] = point
                        images.shift[count, 0] = across * periods[0]
                        images.shift[count, 1] = up * periods[1]
                    count += 1
        if not filling:
            images = Images(np.empty(count, np.int32), np.empty((count, 2)))
    return images


@compiled_in_place
def locate_images(x: Floats, y: Floats, images: Images, positions: Floats) -> None:
    """Write the images' positions into the first rows of ``positions``, shape (n, 2)."""
    for image, origin in enumerate(images.origin):
        positions[image, 0] = x[origin] + images.shift[image, 0]
        positions[image, 1] = y[origin] + images.shift[image, 1]


@compiled
def owners(x: Floats, y: Floats, y_cuts: Floats, x_cuts: Floats) -> Indices:
    """The rank of each point. Strip ``k`` lies in ``(y_cuts[k], y_cuts[k + 1]]``.

    ``x_cuts[k]`` divides that strip in the same way. The outermost cuts are not looked at.
    """
    strips, columns = len(y_cuts) - 1, x_cuts.shape[1] - 1
    ranks = np.empty(len(x), np.int32)
    for point in range(len(x)):
        strip = first_at_least(y_cuts, np.int64(1), strips, y[point]) - 1
        column = first_at_least(x_cuts[strip], np.int64(1), columns, x[point]) - 1
        ranks[point] = strip * columns + column
    return ranks
