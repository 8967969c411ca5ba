"""Where the sources stand in a step, and finding those near a point.

They keep the slots that their reference positions gave them, and with those the order of summation.
A search allows for how far they have come since, row by row, so that one fast particle widens few
searches. A source that takes no part in a step moves along the line of its own, longer one.
"""

import math
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.cells import Rows, first_at_least
from parsim.kernels.columns import X, Y
from parsim.kernels.images import Images
from parsim.kernels.jit import compiled_in_place, compiled_part
from parsim.kernels.pairs import Law, place_source

# Columns of a source's line: where it is when the common step begins, its velocity, and DISTURBED.
LINE_COLUMNS, VELOCITY, RADIUS = 5, 2, 4
_FEW = 40


class Sources(NamedTuple):
    """They are numbered with the rank's particles first, then the images, then the ghosts."""

    images: Images
    ghosts: Floats
    slots: Indices  # by number
    packed: Floats  # by slot, as are the next three
    numbers: Indices
    depths: Indices
    lines: Floats


class Index(NamedTuple):
    """The sources' reference positions, sorted for searching."""

    rows: Rows
    row_of: Indices  # by slot
    travel: Floats  # the farthest that a source of each row has come, and then that of any
    # A row is cut into as many equal cells as it has sources. These have the first slot of each,
    # and each row's cells for a unit of length.
    cell_starts: Indices
    cell_density: Floats


@compiled_part
def _cell_of(index: Index, row: int, x: float) -> int:
    first, stop = index.rows.start[np.uint64(row)], index.rows.start[np.uint64(row + 1)]
    place = (x - index.rows.x[np.uint64(first)]) * index.cell_density[np.uint64(row)]
    return first + int(min(max(place, 0.0), stop - first - 1))


@compiled_in_place
def fill_index(index: Index) -> None:
    rows = index.rows
    for row in range(len(rows.low)):
        first, stop = rows.start[row], rows.start[row + 1]
        index.cell_density[row] = (stop - first) / max(rows.x[stop - 1] - rows.x[first], 1e-100)
        # A cell's start is the number of the row's sources in the cells before it.
        for slot in range(first, stop):
            index.row_of[np.uint64(slot)] = row
            index.cell_starts[np.uint64(_cell_of(index, row, rows.x[np.uint64(slot)]) + 1)] += 1
    total = 0
    for cell in range(len(index.cell_starts)):
        total += index.cell_starts[cell]
        index.cell_starts[cell] = total


@compiled_part
def note_travel(index: Index, slot: int, x: float, y: float) -> None:
    place = np.uint32(slot)
    dx, dy, row = x - index.rows.x[place], y - index.rows.y[place], np.uint32(index.row_of[place])
    square, travel = dx * dx + dy * dy, index.travel
    if square > travel[row] * travel[row]:
        travel[row] = math.sqrt(square)
        travel[-1] = max(travel[-1], travel[row])


@compiled_part
def place_sources(
    table: Floats, sources: Sources, chosen: Indices, index: Index, law: Law, noting: bool
) -> None:
    """Pack the positions of the ``chosen`` numbers. A search needs ``noting``, a list does not."""
    images, first_image = sources.images, np.uint64(table.shape[1])
    first_ghost = first_image + np.uint64(len(images.origin))
    for place in range(np.uint64(len(chosen))):
        number = np.uint64(chosen[place])
        if number < first_image:
            x, y = table[X, number], table[Y, number]
        elif number < first_ghost:
            particle = np.uint32(images.origin[number - first_image])
            x = table[X, particle] + images.shift[number - first_image, 0]
            y = table[Y, particle] + images.shift[number - first_image, 1]
        else:
            x, y = sources.ghosts[number - first_ghost, 0], sources.ghosts[number - first_ghost, 1]
        place_source(sources.packed, sources.slots[number], x, y, law)
        if noting:
            note_travel(index, sources.slots[number], x, y)


@compiled_part
def on_line(lines: Floats, slot: int, elapsed: float) -> tuple[float, float]:
    place = np.uint32(slot)
    x = lines[place, X] + lines[place, VELOCITY] * elapsed
    return x, lines[place, Y] + lines[place, VELOCITY + 1] * elapsed


@compiled_part
def search(
    index: Index, box: tuple[float, float, float, float], radius: float, runs: Indices, used: int
) -> int:
    """Find runs of slots with every source that is now within ``radius`` of a rectangle.

    Their starts and stops are put after the ``used`` entries of ``runs``, whose count is returned.
    """
    rows, (left, right, bottom, top) = index.rows, box
    widest, row_count = radius + index.travel[-1], np.uint64(len(rows.low))
    row = np.uint64(first_at_least(rows.high, np.int64(0), len(rows.low), bottom - widest))
    while row < row_count and rows.low[row] <= top + widest:
        gap = max(rows.low[row] - top, bottom - rows.high[row], 0.0)
        reach = radius + index.travel[row]
        if gap <= reach:
            half_chord = math.sqrt(reach * reach - gap * gap)
            low, high, number = left - half_chord, right + half_chord, int(np.int64(row))
            start = int(np.int64(index.cell_starts[np.uint64(_cell_of(index, number, low))]))
            stop = int(np.int64(index.cell_starts[np.uint64(_cell_of(index, number, high) + 1)]))
            # Where a row is crowded in places, a cell may hold many sources.
            if stop - start > _FEW:
                stop = first_at_least(rows.x, start, stop, high)
                start = first_at_least(rows.x, start, stop, low)
            runs[np.uint64(used)], runs[np.uint64(used + 1)] = start, stop
            used += 2
        row += np.uint64(1)
    return used
