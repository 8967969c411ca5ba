"""Choosing who takes a step again in halves: those that failed, and a rim around each."""

from types import SimpleNamespace

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive.sources import (
    END,
    LINE_COLUMNS,
    RADIUS,
    START,
    note_movers,
    note_travel,
    on_line,
    search,
)
from parsim.kernels.adaptive.step import DISTURBED, INCREMENT, Movers, Step, moving_groups
from parsim.kernels.adaptive.trial import Block
from parsim.kernels.columns import DRIFT, FAR_EXPIRY, PATH, PATH_HEADING, X
from parsim.kernels.copies import Part, pack_points, receive, send
from parsim.kernels.jit import compiled_part
from parsim.kernels.simd.lanes import Lanes, vector_code, when

# The depth of the slot that pads the neighbour lists, which therefore is never a bystander.
PADDING_DEPTH = 2**15


@compiled_part
def _share_lines(block: Block, movers: Movers, part: Part) -> None:
    """Tell the copies of the movers about their trial, and let searches allow for it."""
    copies, sources, lines = block.copies, block.sources, block.sources.lines
    pack_points(copies, part, movers.table, PATH, START, LINE_COLUMNS)
    pack_points(copies, part, movers.table, X, END, LINE_COLUMNS)
    for place in range(len(part.sent)):
        particle = np.uint32(copies.origin[np.uint32(part.sent[np.uint64(place)])])
        copies.outbox[np.uint64(place * LINE_COLUMNS + RADIUS)] = movers.work[DISTURBED, particle]
    send(copies, part, LINE_COLUMNS)
    note_movers(movers, sources.slots, block.search_index)
    receive(copies)
    for place in range(len(part.received)):
        copy = np.uint32(part.received[np.uint64(place)])
        for column in range(LINE_COLUMNS):
            lines[copy, column] = copies.inbox[np.uint64(place * LINE_COLUMNS + column)]
        slot = sources.slots[np.uint64(movers.table.shape[1] + copy)]
        note_travel(block.search_index, slot, lines[copy, START], lines[copy, START + 1])
        note_travel(block.search_index, slot, lines[copy, END], lines[copy, END + 1])


@compiled_part
def _disturb(block: Block, step: Step, slot: int, radius: float) -> None:
    table, depths, sources = block.movers.table, block.movers.depths, block.sources
    (x, y), runs = on_line(table, sources, slot, step.elapsed), block.runs[0]
    # The margin covers the rounding of the positions on a line.
    for run in range(0, search(block.search_index, (x, x, y, y), abs(radius) * 1.0001, runs, 0), 2):
        for other in range(runs[run], runs[run + 1]):
            particle = np.uint32(sources.numbers[np.uint32(other)])
            if particle >= table.shape[1]:
                continue
            other_x, other_y = on_line(table, sources, other, step.elapsed)
            dx, dy = other_x - x, other_y - y
            is_within = dx * dx + dy * dy <= radius * radius
            if radius > 0:
                depths[particle] += is_within & (depths[particle] == step.depth)
            elif is_within:
                expiry = table[FAR_EXPIRY, particle]
                table[FAR_EXPIRY, particle] = min(expiry, step.time + step.length)


@compiled_part
def spread_disturbances(block: Block, movers: Movers, part: Part, step: Step, halves: bool) -> None:
    """Expire the far sums of all around a source that has gone far. If the step can be taken in
    ``halves``, deepen the movers around each source that failed."""
    _share_lines(block, movers, part)
    sources, bounds = block.sources, movers.groups
    for group in movers.chosen:
        for particle in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
            radius = movers.work[DISTURBED, particle]
            if radius and movers.depths[particle] >= step.depth and (halves or radius < 0):
                _disturb(block, step, sources.slots[particle], radius)
    for copy in part.received:
        radius = sources.lines[np.uint32(copy), RADIUS]
        if radius and (halves or radius < 0):
            _disturb(block, step, sources.slots[movers.table.shape[1] + copy], radius)


@compiled_part
def gather_marked(
    block: Block, outer: Integers, depth: int, groups: Integers, particles: Indices
) -> tuple[int, int]:
    """List those of the ``outer`` groups that have particles of this depth, and the particles."""
    sources, bounds, depths = block.sources, block.movers.groups, block.movers.depths
    group_count = count = 0
    for group in outer:
        before = count
        for particle in range(np.uint64(bounds[group]), np.uint64(bounds[group + 1])):
            if depths[particle] == depth:
                particles[np.uint64(count)] = particle
                sources.depths[np.uint32(sources.slots[particle])] = depth
                count += 1
        groups[np.uint64(group_count)] = group
        group_count += count > before
    return group_count, count


@compiled_part
def gather_copies(block: Block, outer: Part, depth: int, inner: Part) -> tuple[int, int]:
    """Tell the copies which are of this depth, list those, and return the lists' lengths."""
    copies, sources, sent, received = block.copies, block.sources, 0, 0
    for place in range(np.uint64(len(outer.sent))):
        found = block.movers.depths[np.uint32(copies.origin[np.uint32(outer.sent[place])])]
        copies.outbox[place], inner.sent[np.uint64(sent)] = found, outer.sent[place]
        sent += found == depth
    send(copies, outer, 1)
    receive(copies)
    for place in range(np.uint64(len(outer.received))):
        if copies.inbox[place] == depth:
            inner.received[received] = copy = outer.received[place]
            sources.depths[sources.slots[block.movers.table.shape[1] + copy]] = depth
            received += 1
    return sent, received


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


@vector_code
def accept_step(movers: SimpleNamespace, rules: SimpleNamespace, depth: Lanes) -> None:
    """Move the path on for those that passed, and have not gone deeper."""
    # The lanes of single precision hold a group of either.
    for group in moving_groups(movers, depth, single=True):
        is_deeper = movers.depths.after(group.first).load(group.active.width) > depth
        passed = group.active & ~is_deeper
        group.store_where(passed, PATH, group.pair(X))
        group.store_where(passed, DRIFT, group.pair(INCREMENT, group.work))
        with when(rules.drifts > 2, likely=False):
            group.store(DRIFT + 2, group.pair(INCREMENT + 2, group.work))
        with when(rules.heading > 0, likely=False):
            group.store_where(passed, PATH_HEADING, [group.load(rules.heading)])


@compiled_part
def return_to_depth(block: Block, particles: Indices, copies: Indices, depth: int) -> None:
    sources = block.sources
    for particle in particles:
        block.movers.depths[particle] = sources.depths[sources.slots[particle]] = depth
    for copy in copies:
        sources.depths[sources.slots[block.movers.table.shape[1] + copy]] = depth


@compiled_part
def copy_rows(table: Floats, first: int, particles: Indices, kept: Floats, restores: bool) -> None:
    for place, particle in enumerate(particles):
        for row in range(kept.shape[1]):
            if restores:
                table[first + row, particle] = kept[place, row]
            else:
                kept[place, row] = table[first + row, particle]
