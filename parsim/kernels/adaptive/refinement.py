"""Marking who takes a step again in halves: those that failed, and a rim around each."""

import math

import numpy as np

from parsim.kernels.adaptive.sources import draw_line, on_line, search, set_clock
from parsim.kernels.adaptive.step import DISTURBED, Step
from parsim.kernels.adaptive.trial import Block
from parsim.kernels.columns import FAR_EXPIRY, PATH, X, Y
from parsim.kernels.copies import Part, receive, send
from parsim.kernels.jit import compiled_part
from parsim.kernels.noise import LONGEST_GAUSSIAN

# A copy is told the start and the end of its particle's trial, and then DISTURBED.
_RECORD = 5


@compiled_part
def _share_lines(block: Block, count: int, part: Part) -> float:
    """Returns the length of the longest."""
    copies, table, lines, longest = block.copies, block.table, block.sources.lines, 0.0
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
        longest = max(longest, draw_line(lines, block.sources.slots[particle], start, end))
    receive(copies)
    for place in range(len(part.slots)):
        found = copies.inbox[np.uint64(place * _RECORD) :]
        start, end = (found[0], found[1]), (found[2], found[3])
        longest = max(longest, draw_line(lines, part.slots[place], start, end))
    return math.sqrt(longest)


@compiled_part
def _disturb(block: Block, count: int, step: Step, slot: int, radius: float) -> int:
    sources, table, runs, marked = block.sources, block.table, block.runs[0], 0
    x, y = on_line(sources, slot)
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


@compiled_part
def spread_disturbances(block: Block, count: int, part: Part, step: Step, halves: bool) -> int:
    """Expire the far sums of all around a source that has gone far. If the step can be taken in
    ``halves``, mark the movers around each source that failed. Returns how many those are."""
    # The index has noted the first stage's points, which lie within the noise of the lines' starts.
    slack = _share_lines(block, count, part) + LONGEST_GAUSSIAN / 2 * step.stroke
    block.search_index.slack[0] = max(block.search_index.slack[0], slack)
    set_clock(block.sources, step.depth, step.elapsed)
    own, copied = block.work[DISTURBED, :count], block.copies.inbox[_RECORD - 1 :]
    marked = 0
    for radii, stride, slots in ((own, 1, block.sources.slots[:count]), (copied, _RECORD, part.slots)):
        for place in range(len(slots)):
            radius = radii[np.uint64(place * stride)]
            if radius and (halves or radius < 0):
                marked += _disturb(block, count, step, slots[place], radius)
    return marked
