"""The sums that a step holds: the inner shell, taken anew in every step, and the far sums.

Within the split, the far part of ``Y`` is its tangent in ``r²`` and the inner shell has the rest.
So both are smooth, and a pair that crosses the split changes neither by a jump. Each particle keeps
its far sums for as long as their last change allows.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import int64, typeof

from parsim.arrays import Floats, Indices
from parsim.kernels.adaptive.neighbour_list import Source, listed_row, shared_source
from parsim.kernels.adaptive.pair_terms import bond_slope, size_of
from parsim.kernels.adaptive.sources import SOURCES, Index, Sources, place_on_line, search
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
from parsim.kernels.pairs import (
    BATCH,
    LAW,
    NEAR,
    SINGLE_LANES,
    WHOLE,
    Features,
    Law,
    Targets,
    in_reach,
    pair_weight,
    specialise,
)
from parsim.kernels.pairs import FAR as FAR_PART
from parsim.kernels.simd.elementary import decay
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I32,
    I64,
    Lanes,
    Memory,
    Variable,
    join,
    loop,
    squared_length,
    vector_code,
    when,
)
from parsim.kernels.simd.variants import Variants
from parsim.kernels.walls import largest, length
from parsim.physics import formulas

# Groups are searched for until their runs fill this many entries, and then summed.
RUNS_AT_ONCE = 1024
# The far sums' next hold is at most this many times their last.
_GROWTH = 4
_SHORTEST = 2.0**-10  # of a step


class Room(NamedTuple):
    """For one thread's searches."""

    runs: Indices
    boxes: Floats  # of the groups whose runs those are
    entries: Indices  # the slots that one group shares, or its lanes' own lists
    lanes: int


class _Sums:
    """``u``, ``-∇u`` and ``Σ |Y'|/r``, with the pair model's weights.

    For its swimmers, the last two follow again without those.
    """

    def __init__(self, targets: Targets, law: SimpleNamespace, u_op: Lanes) -> None:
        zero, self._law = targets.zero, law
        self._optimum = join([zero.like(u_op / law.scale)] * BATCH)
        self._active, self.cores = join([targets.active] * BATCH), CoreSums(zero, law)
        count = 7 if law.has_downhill and law.part != FAR_PART else 4
        self._totals = [Variable(zero) for _ in range(count)]

    def add(self, batch: list[Source]) -> None:
        """The sources of a batch are worked on side by side, and added in their order."""
        law = self._law
        for source in batch if law.has_core else ():
            self.cores.add(*source[:3])
        dx, dy, square, *emission = (join(list(parts)) for parts in zip(*batch, strict=True))
        distance, counts = square.sqrt(), in_reach(square, law)
        field, slope = formulas.yukawa(distance, 1 / distance, law.kappa, decay)
        if emission:
            field, slope = field * emission[0], slope * emission[0]
        weighted = slope
        softness = plain_softness = size_of(slope, law)
        if law.pairwise:
            lanes, with_gain = counts & self._active, law.part != FAR_PART
            weight, gain = pair_weight(law, field, self._optimum, lanes, with_gain)
            weighted, softness = slope * weight, bond_slope(softness, distance, weight, gain)
        if law.part != WHOLE:
            inside = counts if law.part == NEAR else counts & (square < law.split * law.split)
            intercept = law.smooth_0 - law.smooth_1 * law.split * law.split
            tangent = [square.fma(law.smooth_1, intercept), square.like(law.smooth_1 * -2)]
            tangent = [term * emission[0] if emission else term for term in tangent]
            if law.pairwise:
                tangent[1] *= pair_weight(law, tangent[0], self._optimum, inside & self._active)[0]
            field, weighted = (
                whole - part if law.part == NEAR else part.where(inside, whole)
                for whole, part in zip((field, weighted), tangent, strict=True)
            )
        terms = [(field,), (weighted, dx), (weighted, dy), (softness,)]
        terms += [(slope, dx), (slope, dy), (plain_softness,)]
        for total, factors in zip(
            self._totals[: 3 if law.part == FAR_PART else 7], terms, strict=False
        ):
            for mask, term, *by in zip(
                *(part.split(BATCH) for part in (counts, *factors)), strict=True
            ):
                added = term.fma(by[0], total.get()) if by else total.get() + term
                total.set(added.where(mask, total.get()))

    def totals(self) -> list[Lanes]:
        """In the model's units."""
        scale = self._law.scale
        unit, plain = scale * scale * (scale if self._law.pairwise else 1), scale * scale
        units = (scale, unit, unit, unit * scale, plain, plain, plain * scale)
        return [total.get().to(F64) * by for total, by in zip(self._totals, units, strict=False)]


def _near_box(
    runs: Memory,
    bounds: tuple[Lanes, Lanes],
    box: Memory,
    packed: Memory,
    law: SimpleNamespace,
    kept: Memory,
) -> Lanes:
    """Keep the slots of the runs that are within reach of a box, and return their count.

    ``box`` has its left, right, bottom and top, and that reach.
    """
    kind, fields = (F32, 4) if law.single else (F64, 2)
    left, right, bottom, top, reach = (box[k] * law.scale for k in range(5))
    middle = [(left + right) * 0.5, (bottom + top) * 0.5]
    half_width, half_height = right - middle[0], top - middle[1]
    # This covers the finer halves of the coordinates, which are left out.
    margin = (abs(middle[0]) + abs(middle[1]) + half_width + half_height + reach) * 2.0**-21
    count = Variable(bounds[0].like(0))
    with loop(*bounds, 2) as run, loop(runs[run], runs[run + 1], SINGLE_LANES) as first:
        records = packed.after(first * 2).view(kind).load(fields * SINGLE_LANES)
        gaps = [
            (abs(records.every(fields, axis) - middle[axis]) - (half + margin)).at_least(0)
            for axis, half in enumerate((half_width, half_height))
        ]
        slots = first.to(I32).lane_numbers(SINGLE_LANES) + first
        is_near = (squared_length(gaps) <= reach * reach) & (slots < runs[run + 1])
        count.set(count.get() + kept.after(count.get()).store_chosen(is_near, slots))
    return count.get()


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
    # A hold may end within this step, for the sake of the step's halves. One that follows no
    # other does so at once.
    allowed = allowed.at_least(step.length * _SHORTEST)
    # Holds are powers of two that end on their multiples, so that neighbours renew together.
    hold = (allowed.view(I64) & (0x7FF << 52)).view(F64)
    ending = (((hold.like(step.time) / hold).to(I64) + 1).to(F64) * hold).at_least(step.time)
    renewed = enumerate([*far, hold.like(step.time), ending, *here], FAR)
    group.store(FAR, (new.where(expiry <= step.time, group.load(row)) for row, new in renewed))


def _sum_shell(
    variant: list[Any],
    movers: SimpleNamespace,
    room: SimpleNamespace,
    count: Lanes,
    sources: SimpleNamespace,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
) -> None:
    """The runs have, for each of ``count`` groups, its number, the end of its runs, and those.

    The last may instead have minus the rows of its lanes' own lists.
    """
    features, runs, packed = specialise(law, variant), room.runs, sources.packed
    # The far sums outlast a step that is rejected, and so have to be whole.
    law.tentative = law.tentative if law.part == FAR_PART else step.tentative
    place, padding = Variable(count.like(0)), sources.depths.row_length - 1
    with loop(count.like(0), count) as turn:
        number, begin, end = runs[place.get()].to(I64), place.get() + 2, runs[place.get() + 1]
        place.set(end.to(I64))
        group = MovingGroup(movers, number, law.single)
        targets = Targets(group.table, group.first, group.count, law.scale, law.single)
        u_op, width = group.load(U_OP) + step.u_op_shift, targets.zero.width
        found = _Sums(targets, law, u_op)
        with when(end < 0), loop(end.like(0), end * -width, BATCH * width) as entry:
            rows = (room.entries.after(entry + k * width) for k in range(BATCH))
            found.add([listed_row(targets, row, packed, law) for row in rows])
        with when(end > 0):
            kept = _near_box(runs, (begin, end), room.boxes.row(turn), packed, law, room.entries)
            room.entries.after(kept).store(padding.to(I32).spread(BATCH))
            with loop(kept.like(0), kept, BATCH) as entry:
                slots = [room.entries[entry + k] for k in range(BATCH)]
                found.add([shared_source(targets, slot, packed, law) for slot in slots])
        sums, cores = found.totals(), found.cores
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


_ROOM = typeof(Room(np.empty(0, np.int32), np.empty((0, 0)), np.empty(0, np.int32), 0))
SHELL_SUMS = Variants(_sum_shell, MOVERS, _ROOM, int64, SOURCES, LAW, RULES, STEP)
_call = SHELL_SUMS.call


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
            _call(law.code, (movers, room, count, sources, law, rules, step))
            used = count = 0
