"""Where the sources stand in a step, and finding those near a point.

They keep the slots that their reference positions gave them, and with those the order of summation.
A search allows for how far they have come since, row by row, so that one fast particle widens few
searches. A source that takes no part in a step moves along the straight line of its own, longer one.
"""

import math
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.cells import Rows, first_at_least
from parsim.kernels.columns import X, Y
from parsim.kernels.images import Images
from parsim.kernels.jit import compiled_in_place
from parsim.kernels.neighbours import first_near
from parsim.kernels.pairs import BATCH, Law, place_source

# Columns of a source's line: where it is at the block's ``epoch``, its velocity, and DISTURBED.
LINE_COLUMNS, VELOCITY, RADIUS = 5, 2, 4


class SourceIndex(NamedTuple):
    rows: Rows
    packed: Floats
    row_of: Indices  # by slot, as are the next three
    particle_of: Indices  # -1 for an image or a ghost
    depths: Indices
    lines: Floats
    travel: Floats  # the farthest that a source of each row has come, and then that of any


class Copies(NamedTuple):
    """Some of a rank's particles, with the images and ghosts of the same kind."""

    particles: Indices
    images: Images
    ghosts: Floats
    slots: Indices  # of all three, in this order


@compiled_in_place
def note_travel(index: SourceIndex, slot: int, x: float, y: float) -> None:
    place = np.uint32(slot)
    dx, dy, row = x - index.rows.x[place], y - index.rows.y[place], np.uint32(index.row_of[place])
    square, travel = dx * dx + dy * dy, index.travel
    if square > travel[row] * travel[row]:
        travel[row] = math.sqrt(square)
        travel[-1] = max(travel[-1], travel[row])


@compiled_in_place
def place_copies(table: Floats, copies: Copies, index: SourceIndex, law: Law, noting: bool) -> None:
    """A search needs ``noting``. The neighbour list does not."""
    images, ghosts, slots, packed = copies.images, copies.ghosts, copies.slots, index.packed
    first_image = len(copies.particles)
    first_ghost = first_image + len(images.origin)
    for number in range(np.uint64(len(slots))):
        if number < np.uint64(first_image):
            particle = np.uint32(copies.particles[number])
            x, y = table[X, particle], table[Y, particle]
        elif number < np.uint64(first_ghost):
            image = number - np.uint64(first_image)
            particle = np.uint32(images.origin[image])
            x = table[X, particle] + images.shift[image, 0]
            y = table[Y, particle] + images.shift[image, 1]
        else:
            ghost = number - np.uint64(first_ghost)
            x, y = ghosts[ghost, 0], ghosts[ghost, 1]
        place_source(packed, slots[number], x, y, law)
        if noting:
            note_travel(index, slots[number], x, y)


@compiled_in_place
def place_on_line(index: SourceIndex, slot: int, elapsed: float, law: Law) -> None:
    """``elapsed`` counts from the start of the common step."""
    place = np.uint32(slot)
    x = index.lines[place, X] + index.lines[place, VELOCITY] * elapsed
    y = index.lines[place, Y] + index.lines[place, VELOCITY + 1] * elapsed
    place_source(index.packed, slot, x, y, law)


@compiled_in_place
def search(
    index: SourceIndex, box: tuple[float, float, float, float], radius: float, room: Indices
) -> int:
    """Find runs of slots with every source that is now within ``radius`` of a rectangle.

    Their starts and stops go into the first row of ``room``, and their count is returned, doubled.
    The second row remembers them, as the guess for the next search.
    """
    rows, (left, right, bottom, top) = index.rows, box
    widest, row_count = radius + index.travel[-1], len(rows.low)
    row, count, taken = first_at_least(rows.high, np.int64(0), row_count, bottom - widest), 0, 0
    while row < row_count and rows.low[row] <= top + widest:
        gap = max(rows.low[row] - top, bottom - rows.high[row], 0.0)
        reach = radius + index.travel[row]
        if gap <= reach:
            half_chord = math.sqrt(reach * reach - gap * gap)
            low, high = rows.start[row], rows.start[row + 1]
            start = first_near(rows.x, low, high, left - half_chord, np.int64(room[1, 2 * row]))
            stop = first_near(rows.x, low, high, right + half_chord, np.int64(room[1, 2 * row + 1]))
            room[1, 2 * row], room[1, 2 * row + 1] = start, stop
            # Filling a batch may run into the next row, whose run must not repeat those slots.
            start = max(start, taken)
            if start < stop:
                taken = start + (stop - start + BATCH - 1) // BATCH * BATCH
                room[0, count], room[0, count + 1] = start, taken
                count += 2
        row += 1
    return count
