"""Where the sources stand in a step, and finding those near a point.

They keep the slots that their reference positions gave them, and with those the order of summation.
A search allows for how far they have come since, row by row, so that one fast particle widens few
searches. A source that takes no part in a step moves along the line of its own, longer one.
"""

import math
from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from parsim.arrays import Flags, Floats, Indices
from parsim.kernels.adaptive.step import MovingGroup, moving_groups
from parsim.kernels.cells import Rows, first_at_least
from parsim.kernels.columns import PATH, REFERENCE_X, X, Y
from parsim.kernels.copies import Copies
from parsim.kernels.jit import compiled_in_place, compiled_part
from parsim.kernels.pairs import SINGLE_LANES, Law, Targets, place_point, place_source
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I64,
    Lanes,
    Memory,
    Variable,
    cases,
    join,
    squared_length,
    transposed,
    vector_code,
)
from parsim.kernels.walls import difference, largest

_FEW = 40


class Sources(NamedTuple):
    """They are numbered with the rank's particles first, and then the copies that it receives."""

    slots: Indices  # by number
    x: Floats  # by slot, as are the next five: the reference position
    y: Floats
    packed: Floats
    numbers: Indices
    depths: Indices
    # From the reference position to the start of its last trial, and from there to the end. They
    # are four numbers of single precision in the kernels' unit, which take the room of two.
    lines: Floats
    spans: Floats  # by depth: when that step began within the common one, and 1 over its length
    shares: NDArray[np.float32]  # by depth: how much of that step has passed


_ROW, _ROWS, _INDICES = np.empty(0), np.empty((0, 0)), np.empty(0, np.int32)
SOURCES = typeof(
    Sources(_INDICES, _ROW, _ROW, _ROWS, _INDICES, _INDICES, _ROWS, _ROWS, np.empty(0, np.float32))
)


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


@compiled_in_place
def flag_inside(
    table: Floats, copies: Copies, rectangles: Floats, sources: Sources, flags: tuple[Flags, Flags]
) -> None:
    """Which copies that are sent, and which that are received, have their reference positions in
    the rectangle of the rank that they go to. This rank's comes first."""
    first = 0
    for rank, stop in enumerate(copies.sent_starts):
        for number in range(np.uint64(first), np.uint64(stop)):
            origin, shift = np.uint32(copies.origin[number]), copies.shift[number]
            x, y = table[REFERENCE_X, origin] + shift[0], table[REFERENCE_X + 1, origin] + shift[1]
            flags[0][number] = _is_inside(x, y, rectangles[rank])
        first = stop
    for number, slot in enumerate(sources.slots[table.shape[1] :]):
        x, y = sources.x[np.uint32(slot)], sources.y[np.uint32(slot)]
        flags[1][number] = _is_inside(x, y, rectangles[0])


@compiled_part
def _is_inside(x: float, y: float, sides: Floats) -> bool:
    return (sides[0] <= x) & (x <= sides[1]) & (sides[2] <= y) & (y <= sides[3])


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


def _scatter(group: MovingGroup, fields: list[Lanes], slots: Memory, records: Memory) -> None:
    """Store each lane's fields in the 16 bytes of its slot."""
    for is_partial in cases((~group.active).any()):
        # A lane past the last particle writes to that one's slot, and so goes first.
        for lane, record in reversed(list(enumerate(_records(fields)))):
            slot = slots[group.first + ((group.count - 1).at_most(lane) if is_partial else lane)]
            records.after(slot.to(I64) * 2).view(record.kind).store(record)


@vector_code
def place_movers(movers: SimpleNamespace, sources: SimpleNamespace, law: SimpleNamespace) -> None:
    for single in cases(law.single):
        for group in moving_groups(movers, single):
            group.prefetch((X, Y))
            x, y = Targets(movers.table, group.first, group.count, law.scale, single).axes
            fields = [piece for pair in zip(x, y, strict=True) for piece in pair]
            _scatter(group, fields, sources.slots, sources.packed)


@vector_code
def draw_lines(
    movers: SimpleNamespace, sources: SimpleNamespace, law: SimpleNamespace, longest: Memory
) -> None:
    """Of the movers' trial. ``longest`` gets the greatest of their squared lengths."""
    squares = Variable(law.scale.to(F32).like(0).spread(SINGLE_LANES))
    # The lanes of single precision hold a group of either.
    for group in moving_groups(movers, single=True):
        points = [group.pair(row) for row in (REFERENCE_X, PATH, X)]
        parts = (part for start, end in pairwise(points) for part in difference(end, start))
        fields = [(part * law.scale).to(F32) for part in parts]
        squares.set(squared_length(fields[2:]).at_least(squares.get()))
        _scatter(group, fields, sources.slots, sources.lines)
    longest[0] = largest(squares.get())


def _records(fields: list[Lanes]) -> list[Lanes]:
    """A record of 128 bits for each lane. Transposing twice changes nothing."""
    blocks = fields[0].width // len(fields)
    squares = zip(*(field.split(blocks) for field in fields), strict=True)
    turned = transposed([row for square in squares for row in square])
    return [row for rows in zip(*(v.split(blocks) for v in turned), strict=True) for row in rows]


@compiled_part
def place_copies(
    inbox: Floats, slots: Indices, packed: Floats, index: Index, law: Law, noting: bool
) -> None:
    """Pack the positions in the inbox. A search needs ``noting``, a list does not."""
    for place in range(len(slots)):
        x, y = inbox[np.uint64(2 * place)], inbox[np.uint64(2 * place + 1)]
        place_source(packed, slots[place], x, y, law)
        if noting:
            note_travel(index, slots[place], x, y)


@compiled_part
def set_clock(sources: Sources, depth: int, elapsed: float) -> None:
    """For the lines down to this depth, to a time since the common step began."""
    for level in range(depth + 1):
        sources.shares[level] = (elapsed - sources.spans[level, 0]) * sources.spans[level, 1]


def on_line(sources: SimpleNamespace, slot: Lanes, law: SimpleNamespace) -> Lanes:
    """The vector of x and y at which a source's last trial has it, at the time of the clock."""
    slot = slot.to(I64)
    start, move = sources.lines.after(slot * 2).view(F32).load(4).split(2)
    offset = move.fma(sources.shares[sources.depths[slot]], start).to(F64)
    reference = join([axis.after(slot).load(1) for axis in (sources.x, sources.y)])
    return offset.fma(1 / law.scale, reference)


@vector_code
def place_on_line(sources: SimpleNamespace, slot: Lanes, law: SimpleNamespace) -> None:
    place_point(sources.packed, slot, on_line(sources, slot, law), law)


@vector_code
def locate_on_line(
    sources: SimpleNamespace, slot: Lanes, law: SimpleNamespace, point: Memory
) -> None:
    point.store(on_line(sources, slot, law))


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
