"""Where the sources stand in a step, and finding those near a point.

They keep the slots that their reference positions gave them, and with those the order of summation.
A search allows for how far they have come since, row by row, so that one fast particle widens few
searches. A source that takes no part in a step moves along the line of its own, longer one.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.adaptive.step import Movers
from parsim.kernels.cells import Rows, first_at_least
from parsim.kernels.columns import PATH, REFERENCE_X, X, Y
from parsim.kernels.copies import Copies, Part
from parsim.kernels.jit import compiled_in_place, compiled_part
from parsim.kernels.pairs import Law, Targets, place_source
from parsim.kernels.simd.lanes import I64, Lanes, Memory, cases, loop, transposed, vector_code

# Columns of a copy's line: the start and the end of its last trial, and DISTURBED.
START, END, RADIUS, LINE_COLUMNS = 0, 2, 4, 5
_FEW = 40


class Sources(NamedTuple):
    """They are numbered with the rank's particles first, and then the copies that it receives."""

    slots: Indices  # by number
    packed: Floats  # by slot, as are the next two
    numbers: Indices
    depths: Indices
    lines: Floats  # of the copies. A particle's own goes from its path to x and y
    spans: Floats  # by depth: when that step began within the common one, and 1 over its length


class Index(NamedTuple):
    """The sources' reference positions, sorted for searching."""

    rows: Rows
    row_of: Indices  # by slot
    travel: Floats  # the farthest that a source of each row has come, and then that of any
    least_travel: float  # that every row allows for, so that only few particles need noting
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
def note_movers(movers: Movers, slots: Indices, index: Index) -> None:
    """No point of a line is farther from the reference position than both of its ends."""
    table, bounds, least = movers.table, movers.groups, index.least_travel**2
    for group in movers.chosen:
        for particle in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
            for row in (X, PATH):
                x, y = table[np.uint32(row), particle], table[np.uint32(row + 1), particle]
                dx, dy = x - table[REFERENCE_X, particle], y - table[REFERENCE_X + 1, particle]
                if dx * dx + dy * dy > least:
                    note_travel(index, slots[particle], x, y)


@vector_code
def place_movers(
    movers: SimpleNamespace, slots: Memory, packed: Memory, law: SimpleNamespace
) -> None:
    """Pack the positions of whole groups. Those that take no part have to be placed afterwards."""
    for single in cases(law.single):
        with loop(movers.chosen.row_length.like(0), movers.chosen.row_length) as place:
            first = movers.groups[movers.chosen[place]]
            count = movers.groups[movers.chosen[place] + 1] - first
            x, y = Targets(movers.table, first, count, law.scale, single).axes
            fields = [piece for pair in zip(x, y, strict=True) for piece in pair]
            # A lane past the last particle writes to that one's slot, and so goes first.
            for lane, record in reversed(list(enumerate(_records(fields)))):
                slot = slots[first + (count - 1).at_most(lane)].to(I64)
                packed.after(slot * 2).view(record.kind).store(record)


def _records(fields: list[Lanes]) -> list[Lanes]:
    """A record of 128 bits for each lane. Transposing twice changes nothing."""
    blocks = fields[0].width // len(fields)
    squares = zip(*(field.split(blocks) for field in fields), strict=True)
    turned = transposed([row for square in squares for row in square])
    return [row for rows in zip(*(v.split(blocks) for v in turned), strict=True) for row in rows]


@compiled_part
def place_copies(
    copies: Copies, part: Part, sources: Sources, index: Index, law: Law, noting: bool
) -> None:
    """Pack the positions in the inbox. A search needs ``noting``, a list does not."""
    first = len(sources.slots) - len(sources.lines)
    for place in range(len(part.received)):
        slot = sources.slots[np.uint64(first + part.received[np.uint64(place)])]
        x, y = copies.inbox[np.uint64(2 * place)], copies.inbox[np.uint64(2 * place + 1)]
        place_source(sources.packed, slot, x, y, law)
        if noting:
            note_travel(index, slot, x, y)


@compiled_part
def on_line(table: Floats, sources: Sources, slot: int, elapsed: float) -> tuple[float, float]:
    """Where a source's last trial has it, this long after the common step began."""
    number, depth = np.uint32(sources.numbers[np.uint32(slot)]), sources.depths[np.uint32(slot)]
    share = (elapsed - sources.spans[np.uint32(depth), 0]) * sources.spans[np.uint32(depth), 1]
    if number < table.shape[1]:
        x, y = table[PATH, number], table[PATH + 1, number]
        return x + (table[X, number] - x) * share, y + (table[Y, number] - y) * share
    lines, copy = sources.lines, np.uint32(number - table.shape[1])
    x, y = lines[copy, START], lines[copy, START + 1]
    return x + (lines[copy, END] - x) * share, y + (lines[copy, END + 1] - y) * share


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
