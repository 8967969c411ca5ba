"""Marking who takes a step again in halves: those that failed, and a rim around each."""

import numpy as np

from parsim.kernels.adaptive.sources import draw_line, on_line, search, set_clock
from parsim.kernels.adaptive.step import DISTURBED, Step
from parsim.kernels.adaptive.trial import Block
from parsim.kernels.columns import FAR_EXPIRY, PATH, X, Y
from parsim.kernels.copies import Part, receive, send
from parsim.kernels.jit import compiled_part

# A copy is told the start and the end of its particle's trial, and then DISTURBED.
_RECORD = 5


@compiled_part
def _share_lines(block: Block, count: int, part: Part) -> None:
    copies, table, lines, index = block.copies, block.table, block.sources.lines, block.search_index
    for place in range(len(part.sent)):
        number, particle = np.uint32(part.sent[place]), np.uint32(part.origin[place])
        right, up = copies.shift[number, 0], copies.shift[number, 1]
        start = table[PATH, particle] + right, table[PATH + 1, particle] + up
        end = table[X, particle] + right, table[Y, particle] + up
        record = (*start, *end, block.work[DISTURBED, particle])
        for column in range(_RECORD):
            copies.outbox[np.uint64(place * _RECORD + column)] = record[column]
    send(copies, part, _RECORD)
    for particle in range(np.uint64(count)):
        start = table[PATH, particle], table[PATH + 1, particle]
        end = table[X, particle], table[Y, particle]
        draw_line(lines, index, block.sources.slots[particle], start, end)
    receive(copies)
    for place in range(len(part.slots)):
        found = copies.inbox[np.uint64(place * _RECORD) :]
        draw_line(lines, index, part.slots[place], (found[0], found[1]), (found[2], found[3]))


@compiled_part
def spread_disturbances(block: Block, count: int, part: Part, step: Step, halves: bool) -> int:
    """Expire the far sums of all around a source that has gone far. If the step can be taken in
    ``halves``, mark the movers around each source that failed. Returns how many those are."""
    _share_lines(block, count, part)
    sources, table, runs, marked = block.sources, block.table, block.runs[0], 0
    set_clock(sources, step.depth, step.elapsed)
    for number in range(count + len(part.slots)):
        copy = number - count
        if copy < 0:
            radius = block.work[DISTURBED, np.uint64(number)]
        else:
            radius = block.copies.inbox[np.uint64((copy + 1) * _RECORD - 1)]
        if not (radius and (halves or radius < 0)):
            continue
        x, y = on_line(sources, sources.slots[number] if copy < 0 else part.slots[copy])
        # The margin covers the rounding of the positions on a line.
        for run in range(0, search(block.search_index, (x, x, y, y), abs(radius) * 1.0001, runs, 0), 2):
            for other in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
                particle = np.uint32(sources.numbers[other])
                if particle >= (count if radius > 0 else table.shape[1]):
                    continue
                other_x, other_y = on_line(sources, other)
                dx, dy = other_x - x, other_y - y
                is_within = dx * dx + dy * dy <= radius * radius
                if radius > 0:
                    marked += is_within & (block.marks[particle] == 0)
                    block.marks[particle] |= is_within
                elif is_within:
                    expiry = table[FAR_EXPIRY, particle]
                    table[FAR_EXPIRY, particle] = min(expiry, step.time + step.length)
    return marked
