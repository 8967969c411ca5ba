"""Finding the sources that a group may feel, and a point's nearest neighbour."""

import math

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.cells import Rows, extent, first_at_least
from parsim.kernels.columns import X, Y
from parsim.kernels.jit import compiled, compiled_in_place
from parsim.kernels.pairs import BATCH, Law, Neighbours, list_close_sources

_WINDOW, _LOOK_BACK = 16, 3


@compiled_in_place
def _first_near(values: Floats, start: int, stop: int, bound: float, guess: int) -> int:
    """As ``first_at_least``, and several times quicker if the answer is just past ``guess``."""
    first = max(min(guess - _LOOK_BACK, stop - _WINDOW), start)
    if first + _WINDOW <= stop:
        below = 0
        for offset in range(_WINDOW):
            below += values[np.uint64(first + offset)] < bound
        if (below > 0 or first == start) and (below < _WINDOW or first + _WINDOW == stop):
            return first + below
    return first_at_least(values, start, stop, bound)


@compiled
def room_for_ranges(table: Floats, groups: Integers, rows: Rows, radius: float) -> Neighbours:
    """Two entries for each row within ``radius`` of each group. The first holds the lowest row."""
    count, row_count = len(groups) - 1, len(rows.low)
    begin, end = np.empty(count, np.int64), np.empty(count, np.int64)
    first_row, size = np.empty(count, np.int64), 0
    for group in range(count):
        bottom, top = extent(table[Y, groups[group] : groups[group + 1]])
        first_row[group] = first_at_least(rows.high, np.int64(0), row_count, bottom - radius)
        last_row = first_at_least(rows.low, first_row[group], row_count, top + radius)
        begin[group] = size
        size += 2 * (last_row - first_row[group])
        end[group] = size
    entries = np.empty(size, np.int32)
    for group in range(count):
        if begin[group] < end[group]:
            entries[begin[group]] = first_row[group]
    return Neighbours(begin, end, entries)


@compiled
def fill_ranges(
    table: Floats,
    groups: Integers,
    first_group: int,
    stop_group: int,
    rows: Rows,
    radius: float,
    ranges: Neighbours,
) -> None:
    """For these groups, the runs of slots that hold every point within ``radius`` of them."""
    begin, end, entries = ranges
    # Groups follow each other along the rows, so one's range is a good guess at the next one's.
    last = np.zeros((len(rows.low), 2), np.int64)
    for group in range(first_group, stop_group):
        if begin[group] == end[group]:
            continue
        left, right = extent(table[X, groups[group] : groups[group + 1]])
        bottom, top = extent(table[Y, groups[group] : groups[group + 1]])
        row, taken = np.int64(entries[begin[group]]), 0
        for entry in range(begin[group], end[group], 2):
            gap = max(rows.low[row] - top, bottom - rows.high[row], 0.0)
            half_chord = math.sqrt(max(radius * radius - gap * gap, 0.0))
            low, high = rows.start[row], rows.start[row + 1]
            start = last[row, 0] = _first_near(rows.x, low, high, left - half_chord, last[row, 0])
            stop = last[row, 1] = _first_near(rows.x, low, high, right + half_chord, last[row, 1])
            # Filling a batch may run into the next row, whose range must not repeat those slots.
            start = max(start, taken)
            taken = start + (max(stop - start, 0) + BATCH - 1) // BATCH * BATCH
            entries[entry], entries[entry + 1] = start, taken
            row += 1


@compiled
def range_lengths(ranges: Neighbours) -> Integers:
    """How many sources each group's ranges hold."""
    lengths = np.zeros(len(ranges.begin), np.int64)
    for group in range(len(lengths)):
        for entry in range(ranges.begin[group], ranges.end[group], 2):
            lengths[group] += ranges.entries[entry + 1] - ranges.entries[entry]
    return lengths


@compiled
def source_lists(
    table: Floats, groups: Integers, ranges: Neighbours, packed: Floats, law: Law, radius: float
) -> Neighbours:
    """Thin the ranges down to the sources that are now within ``radius`` of a particle."""
    count = len(groups) - 1
    room = 0
    for length in range_lengths(ranges):
        room += length
    listed = Neighbours(
        np.empty(count, np.int64), np.empty(count, np.int64), np.empty(room, np.int32)
    )
    end = 0
    for group in range(count):
        first, listed.begin[group] = groups[group], end
        list_close_sources(
            table, first, groups[group + 1] - first, group, ranges, packed, law, radius, listed
        )
        end = listed.end[group]
        while end % BATCH:
            listed.entries[end] = len(packed) - 1
            end += 1
        listed.end[group] = end
    return listed


@compiled_in_place
def _nearest_in_row(rows: Rows, row: int, x: float, y: float, skip: int, best: float) -> float:
    start, stop = rows.start[row], rows.start[row + 1]
    middle = skip if start <= skip < stop else first_at_least(rows.x, start, stop, x)
    for direction in (-1, 1):
        slot = middle if direction > 0 else middle - 1
        while start <= slot < stop and (rows.x[slot] - x) ** 2 < best:
            square = (rows.x[slot] - x) ** 2 + (rows.y[slot] - y) ** 2
            if slot != skip and (skip >= 0 or square > 0):
                best = min(best, square)
            slot += direction
    return best


@compiled_in_place
def find_nearer(rows: Rows, x: Floats, y: Floats, own_slots: Indices, squares: Floats) -> None:
    """Lower each point's entry of ``squares`` to the squared distance of the nearest other one.

    A point whose own slot is given as -1 takes anything at distance zero for itself.
    """
    row_count = len(rows.low)
    for point in range(len(x)):
        best = squares[point]
        middle = first_at_least(rows.high, np.int64(0), row_count, y[point])
        for direction in (1, -1):
            row = middle if direction > 0 else middle - 1
            while 0 <= row < row_count:
                if max(rows.low[row] - y[point], y[point] - rows.high[row], 0.0) ** 2 > best:
                    break
                best = _nearest_in_row(rows, row, x[point], y[point], own_slots[point], best)
                row += direction
        squares[point] = best
