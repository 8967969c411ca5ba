"""The sums that a step holds, in vector code: the inner shell and the far sums.

Within the split, the far part of ``Y`` is its tangent in ``r²`` and the inner shell has the rest.
So both are smooth, and a pair that crosses the split changes neither by a jump.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import int64, typeof

from parsim.arrays import Floats, Indices
from parsim.kernels.adaptive.far_sums import renew
from parsim.kernels.adaptive.neighbour_list import listed_row
from parsim.kernels.adaptive.pair_terms import bond_slope, size_of
from parsim.kernels.adaptive.sources import SOURCES
from parsim.kernels.adaptive.step import (
    HELD,
    HELD_CORE,
    HELD_DOWNHILL,
    MOVERS,
    RULES,
    STEP,
    MovingGroup,
)
from parsim.kernels.columns import U_OP
from parsim.kernels.forces import CoreSums
from parsim.kernels.pairs import (
    BATCH,
    LAW,
    NEAR,
    SINGLE_LANES,
    WHOLE,
    Source,
    Targets,
    in_reach,
    pair_weight,
    shared_source,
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
    when,
)
from parsim.kernels.simd.variants import Variants
from parsim.physics import formulas


class Room(NamedTuple):
    """For one thread's searches."""

    runs: Indices
    boxes: Floats  # of the groups whose runs those are
    entries: Indices  # the slots that one group shares, or its lanes' own lists
    lanes: int


class _Sums:
    """``u``, ``-∇u`` and ``Σ |Y'|/r``, with the pair model's weights.

    For its swimmers, the last two follow again without those. The far sums leave out the third.
    """

    def __init__(self, targets: Targets, law: SimpleNamespace, u_op: Lanes) -> None:
        zero, self._law = targets.zero, law
        self._optimum = join([zero.like(u_op / law.scale)] * BATCH)
        self._active, self.cores = join([targets.active] * BATCH), CoreSums(zero, law)
        count = 3 if law.part == FAR_PART else 7 if law.has_downhill else 4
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
        for total, factors in zip(self._totals, terms, strict=False):
            sources = zip(*(part.split(BATCH) for part in (counts, *factors)), strict=True)
            for mask, term, *by in sources:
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
            renew(group, sums[:3], u_op, law, rules, step, features)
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
sum_groups = SHELL_SUMS.call
