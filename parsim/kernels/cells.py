"""Sorting points into rows, and particles into groups.

A row is a strip ``k h <= y < (k + 1) h`` of the whole plane, sorted by ``x``. Only occupied rows
are stored, so empty space costs nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.jit import compiled, compiled_in_place

_DIGIT_BITS = 11
_COLUMNS_PER_HEIGHT = 8


class Rows(NamedTuple):
    """Points by row, then ``x``, then ``y``. A point's place in this order is its *slot*."""

    x: Floats
    y: Floats
    start: Integers  # first slot of each row, and the number of points
    low: Floats  # least and greatest y in each row
    high: Floats


@compiled
def _radix_order(keys: Integers, bits: int) -> tuple[Integers, Indices]:
    """The keys sorted, and where each came from. Overwrites ``keys``."""
    count = len(keys)
    order, spare_order = np.empty(count, np.int32), np.empty(count, np.int32)
    spare_keys = np.empty(count, np.int64)
    for index in range(count):
        order[index] = index
    passes = (bits + _DIGIT_BITS - 1) // _DIGIT_BITS
    width = (bits + passes - 1) // passes
    mask = (1 << width) - 1
    for shift in range(0, bits, width):
        places = np.zeros(mask + 2, np.int64)
        for key in keys:
            places[((key >> shift) & mask) + 1] += 1
        for digit in range(mask):
            places[digit + 1] += places[digit]
        for index in range(count):
            digit = (keys[index] >> shift) & mask
            place = places[digit]
            spare_keys[place], spare_order[place] = keys[index], order[index]
            places[digit] = place + 1
        keys, spare_keys, order, spare_order = spare_keys, keys, spare_order, order
    return keys, order


@compiled_in_place
def extent(values: Floats) -> tuple[float, float]:
    """Least and greatest value; ``(inf, -inf)`` of none."""
    low, high = math.inf, -math.inf
    for value in values:
        low = value if value < low else low
        high = value if value > high else high
    return low, high


@compiled_in_place
def _bit_length(number: int) -> int:
    bits = 1
    while number >> bits:
        bits += 1
    return bits


@compiled
def sort_into_rows(x: Floats, y: Floats, height: float) -> tuple[Rows, Indices]:
    """The points in rows, and the index of the point in each slot.

    The order of two points follows from their coordinates and ``height`` alone.
    """
    count = len(x)
    left, right = extent(x) if count else (0.0, 0.0)
    bottom, top = extent(y) if count else (0.0, 0.0)
    rows_per_length = 1 / height
    first_row = math.floor(bottom * rows_per_length)
    row_bits = _bit_length(math.floor(top * rows_per_length) - first_row)
    # Cells only speed the sort up: their width has no effect on its result.
    cells = min(_COLUMNS_PER_HEIGHT * (right - left) * rows_per_length, 2.0 ** (60 - row_bits))
    cells = max(cells, count / 2.0 ** (row_bits - 1))
    cell_bits = _bit_length(int(cells) + 1)
    cells_per_length = cells / max(right - left, 1e-100)
    keys = np.empty(count, np.int64)
    for index in range(count):
        row = math.floor(y[index] * rows_per_length) - first_row
        keys[index] = (row << cell_bits) + int((x[index] - left) * cells_per_length)
    keys, order = _radix_order(keys, row_bits + cell_bits)

    sorted_x, sorted_y = np.empty(count), np.empty(count)
    row_count = 0
    for slot in range(count):
        index, place = order[slot], slot
        while (
            place
            and keys[place - 1] == keys[slot]
            and (
                sorted_x[place - 1] > x[index]
                or (sorted_x[place - 1] == x[index] and sorted_y[place - 1] > y[index])
            )
        ):
            sorted_x[place], sorted_y[place] = sorted_x[place - 1], sorted_y[place - 1]
            order[place] = order[place - 1]
            place -= 1
        sorted_x[place], sorted_y[place], order[place] = x[index], y[index], index
        row_count += slot == 0 or keys[slot] >> cell_bits != keys[slot - 1] >> cell_bits

    start = np.empty(row_count + 1, np.int64)
    low, high = np.empty(row_count), np.empty(row_count)
    start[0] = row = 0
    for slot in range(1, count + 1):
        if slot == count or keys[slot] >> cell_bits != keys[slot - 1] >> cell_bits:
            start[row + 1] = slot
            low[row], high[row] = extent(sorted_y[start[row] : slot])
            row += 1
    return Rows(sorted_x, sorted_y, start, low, high), order


@compiled_in_place
def first_at_least(values: Floats | Indices, start: Any, stop: int, bound: float) -> int:
    """Index of the first of the ascending ``values[start:stop]`` that reaches ``bound``.

    Give a constant ``start`` as ``np.int64``, or numba compiles this again for that literal.
    """
    length = stop - start
    while length > 1:
        half = length >> 1
        start += half * (values[np.uint64(start + half - 1)] < bound)
        length -= half
    return start + (length == 1 and values[start] < bound)


@compiled
def group_particles(
    table: Floats, height: float, lanes: int, widest_gap: float
) -> tuple[Integers, float]:
    """Reorder a table, whose first two rows are x and y, so that runs of particles are compact.

    Returns the first particle of each group followed by their number, and the height of row that
    would have made the groups square.
    """
    rows, order = sort_into_rows(table[0], table[1], height)
    count = len(order)
    # In place, because a new table of a million particles costs more in page faults than in copies.
    spare = np.empty(count)
    for slot in range(count):
        table[0, slot], table[1, slot] = rows.x[slot], rows.y[slot]
    for column in range(2, len(table)):
        for slot in range(count):
            spare[slot] = table[column, np.uint32(order[slot])]
        for slot in range(count):
            table[column, slot] = spare[slot]

    groups = np.empty(count + 1, np.int64)
    group_count, covered = 0, 0.0
    for row in range(len(rows.low)):
        for slot in range(rows.start[row], rows.start[row + 1]):
            gap = rows.x[slot] - rows.x[slot - 1] if slot > rows.start[row] else math.inf
            covered += min(gap, height)
            if gap > widest_gap or slot - groups[group_count - 1] == lanes:
                groups[group_count] = slot
                group_count += 1
    groups[group_count] = count
    square_height = math.sqrt(lanes * height * covered / count) if count else height
    return groups[: group_count + 1].copy(), square_height
