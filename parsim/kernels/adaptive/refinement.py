"""Choosing who takes a step again in halves: those that failed, and a rim around each."""

import numpy as np

from parsim.arrays import Indices, Integers
from parsim.kernels.adaptive.sources import RADIUS, VELOCITY, note_travel, on_line, search
from parsim.kernels.adaptive.step import DISTURBED, INCREMENT, Step
from parsim.kernels.adaptive.trial import Block, Selection
from parsim.kernels.columns import DRIFT, FAR_EXPIRY, PATH, PATH_HEADING, X, Y
from parsim.kernels.jit import compiled_part

# The depth of the slot that pads the neighbour lists, which therefore is never a bystander.
PADDING_DEPTH = 2**15


@compiled_part
def draw_lines(block: Block, selection: Selection, step: Step) -> None:
    """Describe the trial step of the particles and their images, which come after them."""
    table, sources, rate = block.movers.table, block.sources, 1 / step.length
    images, slots, lines, count = sources.images, sources.slots, sources.lines, table.shape[1]
    for number in selection.numbers:
        slot, particle = np.uint32(slots[np.uint32(number)]), np.uint32(number)
        if number < count:
            for axis in range(2):
                start = table[PATH + axis, particle]
                velocity = (table[X + axis, particle] - start) * rate
                lines[slot, X + axis] = start - velocity * step.elapsed
                lines[slot, VELOCITY + axis] = velocity
            lines[slot, RADIUS] = block.movers.work[DISTURBED, particle]
        elif number - count < len(images.origin):
            image = np.uint32(number - count)
            origin = np.uint32(slots[np.uint32(images.origin[image])])
            for axis in range(2):
                lines[slot, X + axis] = lines[origin, X + axis] + images.shift[image, axis]
                lines[slot, VELOCITY + axis] = lines[origin, VELOCITY + axis]
            lines[slot, RADIUS] = lines[origin, RADIUS]


@compiled_part
def spread_disturbances(block: Block, selection: Selection, step: Step) -> None:
    """Deepen the movers around each source that failed, and expire the far sums of all around one
    that has gone far."""
    table, depths, sources, index = (
        block.movers.table,
        block.movers.depths,
        block.sources,
        block.search_index,
    )
    lines, runs = sources.lines, block.runs[0]
    for number in selection.numbers:
        slot = sources.slots[np.uint32(number)]
        # No point of a line is farther from the reference position than both of its ends.
        for elapsed in (step.elapsed, step.elapsed + step.length):
            x, y = on_line(lines, slot, elapsed)
            note_travel(index, slot, x, y)
    for number in selection.numbers:
        slot = sources.slots[np.uint32(number)]
        radius = lines[np.uint32(slot), RADIUS]
        if not radius:
            continue
        x, y = on_line(lines, slot, step.elapsed)
        # The margin covers the rounding of the positions on a line.
        for run in range(0, search(index, (x, x, y, y), abs(radius) * 1.0001, runs, 0), 2):
            for other in range(runs[run], runs[run + 1]):
                particle = sources.numbers[np.uint32(other)]
                other_x, other_y = on_line(lines, other, step.elapsed)
                dx, dy = other_x - x, other_y - y
                if particle >= table.shape[1] or dx * dx + dy * dy > radius * radius:
                    continue
                if radius < 0:
                    expiry = table[FAR_EXPIRY, particle]
                    table[FAR_EXPIRY, particle] = min(expiry, step.time + step.length)
                elif depths[particle] == step.depth:
                    depths[particle] += 1


@compiled_part
def gather_marked(
    block: Block, outer: Selection, depth: int, groups: Integers, numbers: Indices
) -> tuple[int, int]:
    """List the groups and the copies of the particles with this depth, and return their counts."""
    sources, bounds, depths = block.sources, block.movers.groups, block.movers.depths
    first_image, origins = block.movers.table.shape[1], sources.images.origin
    group_count = count = 0
    for group in outer.groups:
        deepest = 0
        for particle in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
            deepest = max(deepest, depths[particle])
        groups[np.uint64(group_count)] = group
        group_count += deepest == depth
    for number in outer.numbers:
        if number < first_image:
            found = depths[np.uint32(number)]
        elif number - first_image < len(origins):
            found = depths[np.uint32(origins[np.uint32(number - first_image)])]
        else:
            found = sources.depths[sources.slots[number]]
        if found == depth:
            numbers[count], sources.depths[sources.slots[number]] = number, depth
            count += 1
    return group_count, count


@compiled_part
def find_bystanders(block: Block, groups: Integers, depth: int, found: Indices) -> int:
    """List the slots in the movers' neighbour lists that take no part, and return their count."""
    bounds, listed, depths, count = block.movers.groups, block.listed, block.sources.depths, 0
    for group in groups:
        for lane in range(bounds[group + 1] - bounds[group]):
            if block.movers.depths[bounds[group] + lane] < depth:
                continue
            for entry in range(listed.bounds[group] + lane, listed.bounds[group + 1], block.lanes):
                slot = listed.entries[np.uint64(entry)] >> 1
                is_new = depths[slot] < depth
                found[count] = slot
                # Until the end, this keeps it from being listed again.
                depths[slot] += is_new * PADDING_DEPTH
                count += is_new
    for slot in found[:count]:
        depths[slot] -= PADDING_DEPTH
    return count


@compiled_part
def accept_step(block: Block, selection: Selection, deeper: Indices, depth: int) -> None:
    """Move the path on for those that passed. The ``deeper`` copies return to this depth."""
    (table, work, bounds, _, depths), rules = block.movers, block.rules
    for group in selection.groups:
        for particle in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
            if depths[particle] == depth:
                table[PATH, particle], table[PATH + 1, particle] = (
                    table[X, particle],
                    table[Y, particle],
                )
                for axis in range(2):
                    table[DRIFT + axis, particle] = work[INCREMENT + axis, particle]
                if rules.speed:
                    table[PATH_HEADING, particle] = table[rules.heading, particle]
    for number in deeper:
        block.sources.depths[block.sources.slots[number]] = depth
        if number < table.shape[1]:
            depths[number] = depth
