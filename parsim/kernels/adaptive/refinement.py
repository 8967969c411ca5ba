"""Marking who takes a step again in halves: those that failed, and a rim around each."""

import math

import numpy as np

from parsim.arrays import Integers
from parsim.kernels.adaptive.search import search
from parsim.kernels.adaptive.sources import draw_lines, locate_on_line, set_clock
from parsim.kernels.adaptive.step import DISTURBED, Movers, Step
from parsim.kernels.adaptive.trial import Block
from parsim.kernels.columns import FAR_EXPIRY
from parsim.kernels.copies import LINE_RECORD, Part, receive, send
from parsim.kernels.jit import compiled_part
from parsim.kernels.noise import LONGEST_GAUSSIAN

_LEAD = 0.5  # bounds the share of the noise at which a first force is taken, with its detour


@compiled_part
def _share_lines(block: Block, groups: Integers, part: Part) -> float:
    """Returns the length of the longest."""
    copies, sources, scratch = block.copies, block.sources, block.boxes[0, 0]
    draw_lines(Movers(block.table, block.work, groups), sources, block.law, scratch)
    lines, outbox, inbox, longest = sources.lines, copies.outbox, copies.inbox, scratch[0]
    for place in range(len(part.origin)):
        particle = np.uint32(part.origin[place])
        slot = np.uint32(sources.slots[particle])
        record = (lines[slot, 0], lines[slot, 1], block.work[DISTURBED, particle])
        for column in range(LINE_RECORD):
            outbox[np.uint64(place * LINE_RECORD + column)] = record[column]
    send(copies, part, LINE_RECORD)
    receive(copies)
    singles = inbox.view(np.float32)
    for place in range(len(part.slots)):
        slot, first = np.uint32(part.slots[place]), place * LINE_RECORD
        lines[slot, 0], lines[slot, 1] = inbox[np.uint64(first)], inbox[np.uint64(first + 1)]
        dx, dy = singles[np.uint64(2 * first + 2)], singles[np.uint64(2 * first + 3)]
        if dx * dx + dy * dy > longest:
            longest = dx * dx + dy * dy
    return math.sqrt(longest) / block.law.scale


@compiled_part
def find_around(block: Block, slot: int, radius: float) -> int:
    """Put the slots within a radius of one, on their lines, into the block's entries.

    Returns their count.
    """
    sources, runs, point, found = block.sources, block.runs[0], block.boxes[0, 0], block.entries
    locate_on_line(sources, slot, block.law, point)
    x, y, count = point[0], point[1], 0
    # The margin covers the rounding of the positions on a line.
    for run in range(0, search(block.search_index, (x, x, y, y), radius * 1.0001, runs, 0), 2):
        for other in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
            locate_on_line(sources, other, block.law, point)
            dx, dy, found[np.uint64(count)] = point[0] - x, point[1] - y, other
            count += dx * dx + dy * dy <= radius * radius
    return count


@compiled_part
def _disturb(block: Block, count: int, step: Step, slot: int, radius: float) -> int:
    expiry, marked = block.table[FAR_EXPIRY], 0
    for other in block.entries[: find_around(block, slot, abs(radius))]:
        particle = np.uint32(block.sources.numbers[np.uint32(other)])
        if radius < 0 and particle < len(expiry):
            expiry[particle] = min(expiry[particle], step.time + step.length)
        elif radius > 0 and particle < count:
            marked += block.marks[particle] == 0
            block.marks[particle] = 1
    return marked


@compiled_part
def spread_disturbances(
    block: Block, groups: Integers, part: Part, step: Step, halves: bool
) -> int:
    """Expire the far sums of all around a source that has gone far. If the step can be taken in
    ``halves``, mark the movers around each source that failed. Returns how many those are."""
    # The index has noted the first stage's points, which lie within the noise of the lines' starts.
    slack = _share_lines(block, groups, part) + LONGEST_GAUSSIAN * _LEAD * step.stroke
    block.search_index.slack[0] = max(block.search_index.slack[0], slack)
    count = groups[-1]
    set_clock(block.sources, step.depth, step.elapsed)
    own = (block.work[DISTURBED, :count], 1, block.sources.slots[:count])
    copied, marked = (block.copies.inbox[LINE_RECORD - 1 :], LINE_RECORD, part.slots), 0
    for radii, stride, slots in (own, copied):
        for place in range(len(slots)):
            radius = radii[np.uint64(place * stride)]
            if radius and (halves or radius < 0):
                marked += _disturb(block, count, step, slots[place], radius)
    return marked
