"""Choosing who takes a step again in halves: those that failed, and a rim around each."""

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive.neighbour_list import NeighbourList
from parsim.kernels.adaptive.sources import RADIUS, VELOCITY, SourceIndex, note_travel, search
from parsim.kernels.adaptive.step import DISTURBED, INCREMENT, Movers, Rules, Step
from parsim.kernels.adaptive.step_error import BINS, tally_stiffness
from parsim.kernels.columns import DRIFT, FAR_EXPIRY, PATH, PATH_HEADING, X, Y
from parsim.kernels.images import Images
from parsim.kernels.jit import compiled, compiled_in_place
from parsim.kernels.pairs import SINGLE_LANES


@compiled_in_place
def draw_lines(
    movers: Movers, copies: Images, places: Indices, step: Step, elapsed: float, lines: Floats
) -> None:
    """Describe the trial steps of the ``copies``. With no shifts, they are the particles."""
    table, rate = movers.table, 1 / step.length
    for number, origin in enumerate(copies.origin):
        particle, place = np.uint32(origin), np.uint32(places[number])
        for axis in range(2):
            start = table[PATH + axis, particle]
            velocity = (table[X + axis, particle] - start) * rate
            start += copies.shift[number, axis] if len(copies.shift) else 0.0
            lines[place, X + axis] = start - velocity * elapsed
            lines[place, VELOCITY + axis] = velocity
        lines[place, RADIUS] = movers.work[DISTURBED, particle]


@compiled_in_place
def spread_disturbances(
    movers: Movers, slots: Indices, index: SourceIndex, step: Step, elapsed: float, room: Indices
) -> None:
    """Deepen the movers around each source that failed, and expire the far sums of all around one
    that has gone far. ``slots`` are the movers' copies, whose lines have been drawn."""
    table, lines, ending = movers.table, index.lines, elapsed + step.length
    for slot in slots:
        place = np.uint32(slot)
        x = lines[place, X] + lines[place, VELOCITY] * ending
        y = lines[place, Y] + lines[place, VELOCITY + 1] * ending
        note_travel(index, slot, x, y)
    for slot in slots:
        radius = lines[np.uint32(slot), RADIUS]
        if not radius:
            continue
        x = lines[slot, X] + lines[slot, VELOCITY] * elapsed
        y = lines[slot, Y] + lines[slot, VELOCITY + 1] * elapsed
        # The margin covers the rounding of the positions on a line.
        for run in range(0, search(index, (x, x, y, y), abs(radius) * 1.0001, room), 2):
            for other in range(room[0, run], room[0, run + 1]):
                particle = index.particle_of[other]
                if particle < 0:
                    continue
                dx = lines[other, X] + lines[other, VELOCITY] * elapsed - x
                dy = lines[other, Y] + lines[other, VELOCITY + 1] * elapsed - y
                if dx * dx + dy * dy > radius * radius:
                    continue
                if radius < 0:
                    expiry = table[FAR_EXPIRY, particle]
                    table[FAR_EXPIRY, particle] = min(expiry, step.time + step.length)
                elif movers.depths[particle] == step.depth:
                    movers.depths[particle] += 1


@compiled
def gather_deeper(
    movers: Movers, depth: int, most: int
) -> tuple[Indices, Integers, Integers]:
    """The particles of this depth, their groups, and the histogram of their last rate × step."""
    table, work, groups, chosen, depths = movers
    particles, kept = np.empty(most + 1, np.int32), np.empty(len(chosen) + 1, np.int64)
    count = group_count = 0
    for group in chosen:
        before = count
        for particle in range(np.uint64(groups[group]), np.uint64(groups[group + 1])):
            particles[count] = particle
            count += depths[particle] == depth
        kept[group_count] = group
        group_count += count > before
    kept, by_lane = kept[:group_count], np.zeros((BINS, SINGLE_LANES), np.int32)
    tally_stiffness(Movers(table, work, groups, kept, depths), depth, by_lane)
    histogram = np.zeros(BINS, np.int64)
    for row in range(BINS):
        for lane in range(SINGLE_LANES):
            histogram[row] += by_lane[row, lane]
    return particles[:count], kept, histogram


@compiled
def find_bystanders(
    movers: Movers, slots: Indices, index: SourceIndex, listed: NeighbourList, lanes: int, depth: int
) -> Indices:
    """Give the movers' ``slots`` their depth, and list the other slots in their neighbour lists."""
    for slot in slots:
        index.depths[slot] = depth
    size = count = 0
    for group in movers.chosen:
        size += listed.bounds[group + 1] - listed.bounds[group]
    found, depths = np.empty(size + 1, np.int32), index.depths
    for group in movers.chosen:
        first = movers.groups[group]
        for lane in range(movers.groups[group + 1] - first):
            if movers.depths[first + lane] == depth:
                for entry in range(listed.bounds[group] + lane, listed.bounds[group + 1], lanes):
                    slot = listed.entries[np.uint64(entry)] >> 1
                    # A slot that is already listed has, for now, a depth beyond any real one.
                    is_new = depths[slot] < depth
                    found[count] = slot
                    depths[slot] += is_new << 16
                    count += is_new
    for slot in found[:count]:
        depths[slot] -= 1 << 16
    return found[:count]


@compiled_in_place
def accept_step(movers: Movers, slots: Indices, index: SourceIndex, rules: Rules, depth: int) -> None:
    """Move the path on for those that passed. The deeper ones, at ``slots``, return to this depth."""
    table, work, groups, chosen, depths = movers
    for slot in slots:
        index.depths[slot] = depth
    for group in chosen:
        for particle in range(np.uint64(groups[group]), np.uint64(groups[group + 1])):
            if depths[particle] == depth:
                for axis in range(2):
                    table[PATH + axis, particle] = table[X + axis, particle]
                    table[DRIFT + axis, particle] = work[INCREMENT + axis, particle]
                if rules.speed:
                    table[PATH_HEADING, particle] = table[rules.heading, particle]
            else:
                depths[particle] = min(depths[particle], depth)
