"""Finding the sources near a point or a box, wherever they have come since the block began.

A search allows for their travel row by row, so that one fast particle widens few searches.
"""

import math
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.cells import Rows, first_at_least
from parsim.kernels.columns import X, Y
from parsim.kernels.jit import compiled_in_place, compiled_part

_FEW = 40


class Index(NamedTuple):
    """The sources' reference positions, sorted for searching."""

    rows: Rows
    row_of: Indices  # by slot
    travel: Floats  # the farthest that a source of each row has come, and then that of any
    slack: Floats  # one number: how far the lines lead from the points that this has noted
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
def fill_index(index: Index, slots: Indices, numbers: Indices) -> None:
    """This also gives each slot its source's number."""
    for number in range(len(slots)):
        numbers[np.uint32(slots[number])] = number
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
def note_movers(table: Floats, count: int, slots: Indices, index: Index) -> None:
    for particle in range(np.uint64(count)):
        note_travel(index, slots[particle], table[X, particle], table[Y, particle])


@compiled_part
def search(
    index: Index, box: tuple[float, float, float, float], radius: float, runs: Indices, used: int
) -> int:
    """Find runs of slots with every source that is now within ``radius`` of a rectangle.

    Their starts and stops are put after the ``used`` entries of ``runs``, whose count is returned.
    """
    rows, (left, right, bottom, top) = index.rows, box
    radius += index.slack[0]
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
