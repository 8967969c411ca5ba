"""Finding the sources of the inner shell in every step, and of the far sums that have expired.

A compact group shares its sources. The particles of a local step lie far apart, and so each gets a
list of its own. Either way the sums have the same bits.
"""

import math
from types import SimpleNamespace

import numpy as np

from parsim.arrays import Indices
from parsim.kernels.adaptive.search import Index, search
from parsim.kernels.adaptive.shell_sums import Room, sum_groups
from parsim.kernels.adaptive.sources import Sources, place_on_line
from parsim.kernels.adaptive.step import Movers, MovingGroup, Rules, Step
from parsim.kernels.columns import FAR_EXPIRY, X, Y
from parsim.kernels.jit import compiled_part
from parsim.kernels.pairs import BATCH, Law
from parsim.kernels.pairs import FAR as FAR_PART
from parsim.kernels.simd.lanes import Lanes, Memory, vector_code, when
from parsim.kernels.walls import largest

# Groups are searched for until their runs fill this many entries, and then summed.
RUNS_AT_ONCE = 1024


@vector_code
def _bound(movers: SimpleNamespace, number: Lanes, expiring: Lanes, box: Memory) -> None:
    """The sides of the box around those whose far sums expire by then, and how many they are."""
    # The lanes of single precision hold a group of either.
    group = MovingGroup(movers, number, single=True)
    wanted = group.active & (group.load(FAR_EXPIRY) <= expiring)
    box[4] = wanted.count()
    with when(wanted.any()):
        for axis, lanes in enumerate(group.pair(X)):
            box[2 * axis] = -largest((-lanes).where(wanted, -math.inf))
            box[2 * axis + 1] = largest(lanes.where(wanted, -math.inf))


@compiled_part
def _place_runs(
    sources: Sources, runs: Indices, begin: int, end: int, depth: int, law: Law
) -> None:
    for run in range(begin, end, 2):
        for slot in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
            if sources.depths[slot] < depth:
                place_on_line(sources, slot, law)


@compiled_part
def _list_each(
    movers: Movers,
    group: int,
    sources: Sources,
    index: Index,
    law: Law,
    radius: float,
    expiring: float,
    depth: int,
    room: Room,
    used: int,
) -> int:
    """Give each lane a list of its own, and return the length of the longest."""
    table, runs, entries, lanes = movers.table, room.runs, room.entries, room.lanes
    first, padding, rows = movers.groups[group], 2 * (len(sources.packed) - 1), 0
    for particle in range(first, movers.groups[group + 1]):
        if table[FAR_EXPIRY, particle] > expiring:
            continue
        x, y, entry = table[X, particle], table[Y, particle], particle - first
        end, count = search(index, (x, x, y, y), radius, runs, used), 0
        for run in range(used, end, 2):
            count += runs[run + 1] - runs[run]
        count += -count % BATCH
        for place in range(np.uint64(rows * lanes), np.uint64(count * lanes)):
            entries[place] = padding
        rows = max(rows, count)
        for run in range(used, end, 2):
            for slot in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
                entries[np.uint64(entry)] = slot + slot
                entry += lanes
                if sources.depths[slot] < depth:
                    place_on_line(sources, slot, law)
    return rows


@compiled_part
def sum_shell(
    movers: Movers,
    sources: Sources,
    index: Index,
    law: Law,
    radius: float,
    rules: Rules,
    step: Step,
    room: Room,
) -> None:
    """The inner shell of the movers, or those of their far sums that have expired."""
    groups, runs, used, count = movers.groups, room.runs, 0, 0
    expiring, last = step.time if law.part == FAR_PART else math.inf, len(groups) - 2
    for group in range(last + 1):
        box = room.boxes[count]
        _bound(movers, group, expiring, box)
        left, right, bottom, top, wanted = box[0], box[1], box[2], box[3], box[4]
        if wanted:
            begin = used = used + 2
            # The area that it searches, over that of one particle. Own lists cost more for each.
            spread = (2 * radius + right - left) * (2 * radius + top - bottom) / (2 * radius) ** 2
            if step.depth and spread > 1.5 + wanted / 4:
                end = -_list_each(
                    movers, group, sources, index, law, radius, expiring, step.depth, room, used
                )
            else:
                end = used = search(index, (left, right, bottom, top), radius, runs, begin)
                box[4] = radius
                if step.depth:
                    _place_runs(sources, runs, begin, used, step.depth, law)
            runs[begin - 2], runs[begin - 1], count = group, end, count + 1
        if count and (step.depth or used > RUNS_AT_ONCE or group == last):
            sum_groups(law.code, (movers, room, count, sources, law, rules, step))
            used = count = 0
