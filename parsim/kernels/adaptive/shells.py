"""The sums that a step holds: the inner shell, taken anew in every step, and the far sums.

Within the split, the far part of ``Y`` is its tangent in ``r²`` and the inner shell has the rest.
So both are smooth, and a pair that crosses the split changes neither by a jump. Each particle keeps
its far sums for as long as their last change allows.
"""

import math
from types import SimpleNamespace

import numpy as np
from numba import int32, int64, typeof

from parsim.arrays import Indices
from parsim.kernels.adaptive.sources import SourceIndex, place_on_line, search
from parsim.kernels.adaptive.step import (
    HELD,
    HELD_CORE,
    HELD_STIFFNESS,
    STIFFNESS,
    Movers,
    MovingGroup,
    Rules,
    Step,
    sample_arguments,
)
from parsim.kernels.columns import FAR, FAR_AT, FAR_EXPIRY, FAR_TIME, PATH, U_OP, X, Y
from parsim.kernels.forces import CoreSums, push_weight
from parsim.kernels.jit import compiled_in_place
from parsim.kernels.pairs import (
    BATCH,
    LAW,
    NEAR,
    ROWS,
    WHOLE,
    Law,
    Targets,
    in_reach,
    pair_weight,
    specialise,
)
from parsim.kernels.pairs import FAR as FAR_PART
from parsim.kernels.simd.elementary import decay
from parsim.kernels.simd.lanes import F64, I64, Lanes, Memory, Variable, join, loop, squared_length
from parsim.kernels.simd.variants import Variants
from parsim.physics import formulas

# The far sums' next hold is at most this many times their last.
_GROWTH = 4


def _sum_runs(
    targets: Targets, runs: Memory, count: Lanes, packed: Memory, law: SimpleNamespace, u_op: Lanes
) -> tuple[list[Lanes], CoreSums]:
    """``u``, ``-∇u`` and ``Σ -Y'/r`` in the model's units, with the pair model's weights."""
    zero, scale = targets.zero, law.scale
    optimum, cores = zero.like(u_op / scale), CoreSums(targets.zero, law)
    u, along, across, slopes = totals = [Variable(zero) for _ in range(4)]

    def weighted(field: Lanes, slope: Lanes, counts: Lanes, emission: list[Lanes]) -> list[Lanes]:
        field, slope = (term * emission[0] if emission else term for term in (field, slope))
        if law.pairwise:
            slope = slope * pair_weight(law, field, optimum, counts & targets.active)[0]
        return [field, slope]

    def add(distance: Lanes, inverse: Lanes, *sources: Lanes) -> None:
        terms = formulas.yukawa(distance, inverse, law.kappa, decay)
        batch = (lanes.split(BATCH) for lanes in (*terms, *sources))
        for y, y_slope, dx, dy, square, *emission in zip(*batch, strict=True):
            counts = in_reach(square, law)
            field, slope = weighted(y, y_slope, counts, emission)
            if law.part != WHOLE:
                inside = square < law.split * law.split
                tangent = square.fma(law.smooth_1, law.smooth_0 - law.smooth_1 * law.split * law.split)
                smooth = weighted(tangent, zero.like(law.smooth_1 * -2), counts & inside, emission)
                field, slope = (
                    whole - part if law.part == NEAR else part.where(inside, whole)
                    for whole, part in zip((field, slope), smooth, strict=True)
                )
            field, slope = field.where(counts), slope.where(counts)
            u.set(u.get() + field)
            slopes.set(slopes.get() + slope)
            along.set(slope.fma(dx, along.get()))
            across.set(slope.fma(dy, across.get()))

    # One batch's roots are begun while the batch before is finished. The first adds nothing.
    begun = [Variable(join([zero] * BATCH)) for _ in range(5 + bool(law.weights))]
    with loop(count.like(0), count, 2) as run, loop(runs[run], runs[run + 1], BATCH) as first:
        earlier = [variable.get() for variable in begun]
        sources = [[*targets.separation(packed, first + k)] for k in range(BATCH)]
        for k, source in enumerate(sources):
            if law.has_core:
                cores.add(*source)
            source += [zero.like(law.weights[first + k])] if law.weights else []
        joined = [join(list(parts)) for parts in zip(*sources, strict=True)]
        distance = joined[2].sqrt()
        for variable, lanes in zip(begun, (distance, 1 / distance, *joined), strict=True):
            variable.set(lanes)
        add(*earlier)
    add(*(variable.get() for variable in begun))
    unit = scale * scale * (scale if law.pairwise else 1)
    units = (scale, unit, unit, unit * scale)
    return [total.get().to(F64) * by for total, by in zip(totals, units, strict=True)], cores


def _renew(
    group: MovingGroup,
    far: list[Lanes],
    u_op: Lanes,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
) -> None:
    """Keep the far sums that have expired, until a time that follows from their change."""
    expiry, since = group.load(FAR_EXPIRY), group.load(FAR_TIME)
    elapsed, here = (since - step.time) * -1, group.pair(PATH)
    u, *descent = (part + group.load(HELD + k, group.work) for k, part in enumerate(far))
    weight, gain = push_weight(group, law, u, u_op, with_gain=True)
    field, *change = (part - group.load(FAR + k) for k, part in enumerate(far))
    force = [weight * part + gain * field * down for part, down in zip(change, descent, strict=True)]
    # A particle held at u_op by a steep field moves only as far as restores that value.
    mobility = elapsed / (elapsed * abs(gain)).fma(squared_length(descent), 1)
    error = squared_length(force).sqrt() * mobility * 0.5
    moved = squared_length([a - b for a, b in zip(here, group.pair(FAR_AT), strict=True)])
    covered = moved.at_least(elapsed * rules.caged_diffusion).sqrt()
    allowed = elapsed * (covered.fma(rules.far_error, rules.negligible) / error).sqrt()
    allowed = allowed.at_most(elapsed.at_least(expiry - since) * _GROWTH).at_least(step.length)
    # Holds are powers of two that end on their multiples, so that neighbours renew together.
    hold = (allowed.view(I64) & (0x7FF << 52)).view(F64)
    ending = (((hold.like(step.time) / hold).to(I64) + 1).to(F64) * hold).at_least(step.time)
    renewed = [*far, hold.like(step.time), ending, *here]
    group.store_where(group.active & (expiry <= step.time), FAR, renewed)


def _sum_shell(
    variant: list[int],
    movers: SimpleNamespace,
    number: Lanes,
    runs: Memory,
    count: Lanes,
    packed: Memory,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
) -> None:
    specialise(law, variant)
    group = MovingGroup(movers, number, step.depth, law.single)
    targets = Targets(group.table, group.first, group.count, law.scale, law.single)
    targets.active, u_op = group.active, group.load(U_OP) + step.u_op_shift
    sums, cores = _sum_runs(targets, runs, count, packed, law, u_op)
    if law.part == FAR_PART:
        _renew(group, sums[:3], u_op, law, rules, step)
        return
    # The first stage takes the listed pairs off these.
    group.everyone.store(HELD, sums[:3], group.work)
    group.everyone.store(HELD_STIFFNESS, sums[3:], group.work)
    if law.has_core:
        *force, stiffness = cores.totals()
        group.everyone.store(HELD_CORE, force, group.work)
        group.everyone.store(STIFFNESS, [stiffness], group.work)


_MOVERS, _RULES, _STEP = map(typeof, sample_arguments())
SHELL_SUMS = Variants(_sum_shell, _MOVERS, int64, int32[:, ::1], int64, ROWS, LAW, _RULES, _STEP)
_call = SHELL_SUMS.call


@compiled_in_place
def sum_shell(
    movers: Movers,
    index: SourceIndex,
    law: Law,
    radius: float,
    rules: Rules,
    step: Step,
    elapsed: float,
    room: Indices,
) -> int:
    """The inner shell of the movers, or their far sums that have expired. Returns for how many."""
    table, groups, total = movers.table, movers.groups, 0
    for group in movers.chosen:
        left, right, bottom, top = math.inf, -math.inf, math.inf, -math.inf
        for particle in range(np.uint64(groups[group]), np.uint64(groups[group + 1])):
            if movers.depths[particle] >= step.depth and (
                law.part != FAR_PART or table[FAR_EXPIRY, particle] <= step.time
            ):
                left, right = min(left, table[X, particle]), max(right, table[X, particle])
                bottom, top = min(bottom, table[Y, particle]), max(top, table[Y, particle])
                total += 1
        if left > right:
            continue
        count = search(index, (left, right, bottom, top), radius, room)
        for run in range(0, count if step.depth else 0, 2):
            for slot in range(room[0, run], room[0, run + 1]):
                if index.depths[np.uint32(slot)] < step.depth:
                    place_on_line(index, slot, elapsed, law)
        _call(law.code, (movers, group, room, count, index.packed, law, rules, step))
    return total
