"""The sums that a step holds: the inner shell, taken anew in every step, and the far sums.

Within the split, the far part of ``Y`` is its tangent in ``r²`` and the inner shell has the rest.
So both are smooth, and a pair that crosses the split changes neither by a jump. Each particle keeps
its far sums for as long as their last change allows.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import int32, int64

from parsim.arrays import Indices
from parsim.kernels.adaptive.neighbour_list import listed_row
from parsim.kernels.adaptive.pair_terms import CHUNK, PairBuffer, bond_slope, size_of
from parsim.kernels.adaptive.sources import Index, Sources, place_on_line, search
from parsim.kernels.adaptive.step import (
    HELD,
    HELD_CORE,
    HELD_DOWNHILL,
    MOVERS,
    RULES,
    STEP,
    Movers,
    MovingGroup,
    Rules,
    Step,
)
from parsim.kernels.columns import FAR, FAR_AT, FAR_EXPIRY, FAR_TIME, PATH, U_OP, X, Y
from parsim.kernels.forces import (
    CoreSums,
    descent_weight,
    mobility_of,
    swimmers_function,
    with_background,
)
from parsim.kernels.jit import compiled_part
from parsim.kernels.pairs import FAR as FAR_PART
from parsim.kernels.pairs import (
    LAW,
    NEAR,
    ROWS,
    WHOLE,
    Features,
    Law,
    Targets,
    pair_weight,
    specialise,
)
from parsim.kernels.simd.lanes import F64, I64, Lanes, Memory, Variable, cases, loop, squared_length, when
from parsim.kernels.simd.variants import Variants
from parsim.kernels.walls import length

# Groups are searched for until their runs fill this many entries, and then summed.
RUNS_AT_ONCE = 1024
# The far sums' next hold is at most this many times their last.
_GROWTH = 4
_SHORTEST = 2.0**-10  # of a step


class Room(NamedTuple):
    """For one thread's searches."""

    runs: Indices
    own_lists: Indices  # of one group, laid out like a neighbour list
    lanes: int


def _sum_runs(
    targets: Targets,
    runs: Memory,
    bounds: tuple[Lanes, Lanes],
    own_lists: Memory,
    packed: Memory,
    law: SimpleNamespace,
    u_op: Lanes,
) -> tuple[list[Lanes], CoreSums]:
    """``u``, ``-∇u`` and ``Σ |Y'|/r`` in the model's units, with the pair model's weights.

    For its swimmers, the last two follow again without those.
    """
    zero, scale, (begin, end) = targets.zero, law.scale, bounds
    optimum, cores, pairs = zero.like(u_op / scale), CoreSums(zero, law), PairBuffer(zero, law)
    u, along, across, slopes = totals = [Variable(zero) for _ in range(4)]
    plain = [Variable(zero) for _ in range(3 * (law.has_downhill and law.part != FAR_PART))]
    intercept = law.smooth_0 - law.smooth_1 * law.split * law.split

    def drain() -> None:
        for dx, dy, distance, counts, field, slope, emission in pairs.drain():
            terms, softness = [field, slope], size_of(slope, law)
            for total, part in zip(plain, (slope * dx, slope * dy, softness), strict=False):
                total.set(total.get() + part)
            if law.pairwise:
                lanes, with_gain = counts & targets.active, law.part != FAR_PART
                weight, gain = pair_weight(law, field, optimum, lanes, with_gain)
                terms[1], softness = slope * weight, bond_slope(softness, distance, weight, gain)
            if law.part != WHOLE:
                inside = counts if law.part == NEAR else counts & (distance < law.split)
                tangent = [(distance * distance).fma(law.smooth_1, intercept)]
                tangent.append(zero.like(law.smooth_1 * -2))
                tangent = [term * emission if emission else term for term in tangent]
                if law.pairwise:
                    tangent[1] *= pair_weight(law, tangent[0], optimum, inside & targets.active)[0]
                terms = [
                    whole - part.where(inside) if law.part == NEAR else part.where(inside, whole)
                    for whole, part in zip(terms, tangent, strict=True)
                ]
            u.set(u.get() + terms[0])
            if law.part != FAR_PART:
                slopes.set(slopes.get() + softness)
            along.set(terms[1].fma(dx, along.get()))
            across.set(terms[1].fma(dy, across.get()))

    with loop(begin, end, 2) as run:
        start, stop = runs[run], runs[run + 1].to(I64)
        with loop(start.at_least(0), stop, CHUNK) as first:
            for is_listed in cases(start < 0):
                with loop(first, stop.at_most(first + CHUNK)) as slot:
                    if is_listed:
                        row = own_lists.after(slot * zero.width)
                        dx, dy, square, emission = listed_row(targets, row, packed, law)
                    else:
                        dx, dy, square = targets.separation(packed, slot)
                        emission = zero.like(law.weights[slot]) if law.weights else None
                    pairs.add(dx, dy, square, emission, thins=True)
                    if law.has_core:
                        cores.add(dx, dy, square)
            with when(pairs.count.get() > CHUNK):
                drain()
    drain()
    unit = scale * scale * (scale if law.pairwise else 1)
    units = (scale, unit, unit, unit * scale, scale * scale, scale * scale, scale * scale * scale)
    return [
        total.get().to(F64) * by for total, by in zip(totals + plain, units, strict=False)
    ], cores


def _renew(
    group: MovingGroup,
    far: list[Lanes],
    u_op: Lanes,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    features: Features,
) -> None:
    """Keep the far sums that have expired, until a time that follows from their change."""
    expiry, since = group.load(FAR_EXPIRY), group.load(FAR_TIME)
    elapsed, here = (since - step.time) * -1, group.pair(PATH)
    u, *descent = (part + group.load(HELD + k, group.work) for k, part in enumerate(far))
    if features.background:
        u, descent, *_ = with_background(group, law, u, descent, u_op, step.time, at=here)
    weight, gain = descent_weight(group, law, u, descent, u_op, with_gain=True)
    own = mobility_of(group, law) if features.mobility else 1.0
    weight, gain = weight * own, gain * own
    field, *change = (part - group.load(FAR + k) for k, part in enumerate(far))
    force = [
        weight * part + gain * field * down for part, down in zip(change, descent, strict=True)
    ]
    # A particle held at u_op by a steep field moves only as far as restores that value.
    mobility = elapsed / (elapsed * abs(gain)).fma(squared_length(descent), 1)
    error = squared_length(force).sqrt() * mobility * 0.5
    moved = squared_length([a - b for a, b in zip(here, group.pair(FAR_AT), strict=True)])
    tolerance = moved.sqrt().fma(rules.far_error, elapsed.sqrt() * rules.far_noise)
    if features.steering:
        _, speed_gain = swimmers_function("speed", group, law, u, u_op, with_gain=True)
        error = abs(speed_gain * field * own).fma(elapsed * 0.5, error)
    room = (tolerance + rules.negligible) / error
    if features.steering:
        turning, turning_gain = swimmers_function("turning", group, law, u, u_op, with_gain=True)
        turn = abs(turning) * length(descent) * elapsed
        angle = abs(turning) * length(change) + abs(turning_gain * field) * length(descent)
        diffused = (elapsed * (rules.rotational_diffusion * 2)).sqrt()
        bound = (turn.at_most(1) + diffused).fma(rules.far_error, rules.negligible_angle)
        room = room.at_most(bound * (turn + 1) * 2 / (angle * elapsed))
    allowed = elapsed * room.sqrt()
    allowed = allowed.at_most(elapsed.at_least(expiry - since) * _GROWTH)
    # A hold may end within this step, for the sake of the step's halves.
    allowed = allowed.at_least(step.length * _SHORTEST).where(elapsed > 0, step.length)
    # Holds are powers of two that end on their multiples, so that neighbours renew together.
    hold = (allowed.view(I64) & (0x7FF << 52)).view(F64)
    ending = (((hold.like(step.time) / hold).to(I64) + 1).to(F64) * hold).at_least(step.time)
    renewed = enumerate([*far, hold.like(step.time), ending, *here], FAR)
    group.store(FAR, (new.where(expiry <= step.time, group.load(row)) for row, new in renewed))


def _sum_shell(
    variant: list[Any],
    movers: SimpleNamespace,
    runs: Memory,
    count: Lanes,
    own_lists: Memory,
    packed: Memory,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
) -> None:
    """``runs`` has, for each of ``count`` groups, its number, the end of its runs, and those."""
    features = specialise(law, variant)
    # The far sums outlast a step that is rejected, and so have to be whole.
    law.tentative = law.tentative if law.part == FAR_PART else step.tentative
    place = Variable(count.like(0))
    with loop(count.like(0), count):
        number, begin, end = runs[place.get()].to(I64), place.get() + 2, runs[place.get() + 1]
        place.set(end.to(I64))
        group = MovingGroup(movers, number, law.single)
        targets = Targets(group.table, group.first, group.count, law.scale, law.single)
        u_op = group.load(U_OP) + step.u_op_shift
        sums, cores = _sum_runs(targets, runs, (begin, end), own_lists, packed, law, u_op)
        if law.part == FAR_PART:
            law.tentative = step.tentative
            _renew(group, sums[:3], u_op, law, rules, step, features)
        else:
            # The first stage takes the listed pairs off these.
            *force, stiffness = cores.totals()
            group.store(HELD, [*sums[:3], stiffness, sums[3]], group.work)
            if law.has_downhill:
                group.store(HELD_DOWNHILL, sums[4:], group.work)
            if law.has_core:
                group.store(HELD_CORE, force, group.work)


SHELL_SUMS = Variants(_sum_shell, MOVERS, int32[::1], int64, int32[::1], ROWS, LAW, RULES, STEP)
_call = SHELL_SUMS.call


@compiled_part
def _place_runs(sources: Sources, runs: Indices, begin: int, end: int, depth: int, law: Law) -> None:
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
    table, runs, entries, lanes = movers.table, room.runs, room.own_lists, room.lanes
    first, padding, rows = movers.groups[group], 2 * (len(sources.packed) - 1), 0
    for particle in range(first, movers.groups[group + 1]):
        if table[FAR_EXPIRY, particle] > expiring:
            continue
        x, y, entry = table[X, particle], table[Y, particle], particle - first
        end, count = search(index, (x, x, y, y), radius, runs, used), 0
        for run in range(used, end, 2):
            count += runs[run + 1] - runs[run]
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
    table, groups, runs, used, count = movers.table, movers.groups, room.runs, 0, 0
    expiring, last = step.time if law.part == FAR_PART else math.inf, len(groups) - 2
    for group in range(last + 1):
        left, right, bottom, top, wanted = math.inf, -math.inf, math.inf, -math.inf, 0
        for particle in range(np.uint64(groups[group]), np.uint64(groups[group + 1])):
            if table[FAR_EXPIRY, particle] <= expiring:
                x, y, wanted = table[X, particle], table[Y, particle], wanted + 1
                left, right = x if x < left else left, x if x > right else right
                bottom, top = y if y < bottom else bottom, y if y > top else top
        spread = (1 + (right - left) / (2 * radius)) * (1 + (top - bottom) / (2 * radius))
        is_scattered = wanted > 1 and step.depth > 0 and spread > 1.5 + wanted / 4
        if wanted:
            begin, count = used + 2, count + 1
            if is_scattered:
                used = begin + 2
                rows = _list_each(
                    movers, group, sources, index, law, radius, expiring, step.depth, room, used
                )
                runs[begin], runs[begin + 1] = -1, rows
            else:
                used = search(index, (left, right, bottom, top), radius, runs, begin)
                if step.depth:
                    _place_runs(sources, runs, begin, used, step.depth, law)
            runs[begin - 2], runs[begin - 1] = group, used
        if count and (is_scattered or used > RUNS_AT_ONCE or group == last):
            _call(law.code, (movers, runs, count, room.own_lists, sources.packed, law, rules, step))
            used = count = 0
