"""The sources of the field on one rank: its particles, their images, and other ranks' ghosts."""

import math
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.cells import Rows, sort_into_rows
from parsim.kernels.columns import X, Y
from parsim.kernels.images import Images
from parsim.kernels.jit import compiled, compiled_in_place
from parsim.kernels.pairs import NOWHERE, SINGLE_LANES, Law, place_source


class Sources(NamedTuple):
    """Current positions in the order of summation, which is fixed for a block of steps.

    A step reads ``packed[step % 2]`` and fills the other half. Slots past the last source pad
    the batches, and a whole vector of slots.
    """

    slots: Indices  # of the particles, then the images, then the ghosts
    packed: Floats  # (2, slots, 2)


@compiled
def sort_sources(
    x: Floats, y: Floats, images: Images, ghosts: Floats, height: float, law: Law
) -> tuple[Rows, Sources]:
    """Give every source its slot. ``ghosts`` has shape (n, 2)."""
    first_image = len(x)
    first_ghost = first_image + len(images.origin)
    count = first_ghost + len(ghosts)
    all_x, all_y = np.empty(count), np.empty(count)
    for particle in range(first_image):
        all_x[particle], all_y[particle] = x[particle], y[particle]
    for image, origin in enumerate(images.origin):
        all_x[first_image + image] = x[origin] + images.shift[image, 0]
        all_y[first_image + image] = y[origin] + images.shift[image, 1]
    for ghost in range(len(ghosts)):
        all_x[first_ghost + ghost], all_y[first_ghost + ghost] = ghosts[ghost, 0], ghosts[ghost, 1]
    rows, order = sort_into_rows(all_x, all_y, height)

    sources = Sources(np.empty(count, np.int32), np.empty((2, count + SINGLE_LANES, 2)))
    for slot in range(count):
        sources.slots[order[slot]] = slot
    for half in range(2):
        for slot in range(count, count + SINGLE_LANES):
            place_source(sources.packed[half], slot, NOWHERE / law.scale, 0.0, law)
    return rows, sources


@compiled_in_place
def place_particles(
    table: Floats, start: int, stop: int, slots: Indices, packed: Floats, law: Law
) -> None:
    for particle in range(np.uint64(start), np.uint64(stop)):
        place_source(packed, slots[particle], table[X, particle], table[Y, particle], law)


@compiled_in_place
def place_halo(
    table: Floats, images: Images, ghosts: Floats, slots: Indices, packed: Floats, law: Law
) -> None:
    first_image = table.shape[1]
    for image, origin in enumerate(images.origin):
        x, y = table[X, origin] + images.shift[image, 0], table[Y, origin] + images.shift[image, 1]
        place_source(packed, slots[first_image + image], x, y, law)
    first_ghost = first_image + len(images.origin)
    for ghost in range(len(ghosts)):
        place_source(packed, slots[first_ghost + ghost], ghosts[ghost, 0], ghosts[ghost, 1], law)


@compiled_in_place
def catch_up(remembered: Floats, ghosts: Floats) -> float:
    """Copy the ghosts' positions into ``remembered``, and return the farthest that one moved."""
    farthest = 0.0
    for ghost in range(len(ghosts)):
        dx, dy = ghosts[ghost, 0] - remembered[ghost, 0], ghosts[ghost, 1] - remembered[ghost, 1]
        farthest = max(farthest, dx * dx + dy * dy)
        remembered[ghost, 0], remembered[ghost, 1] = ghosts[ghost, 0], ghosts[ghost, 1]
    return math.sqrt(farthest)
