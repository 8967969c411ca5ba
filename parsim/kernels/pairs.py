"""The sums over neighbours, which take nearly all the time.

Each lane holds one particle of a compact *group*. The *sources* near the group are broadcast one at
a time, in an order that is the same on any rank, and one out of reach adds exactly zero. So a
particle's sums do not depend on its group, its rank or the width of the vector.

The sums are ``u = Σ eY`` and the *descent* ``-Σ w ∇eY``. In the full model ``w = 1``, so that it is
``-∇u``, and the force is ``-sR(u, u_op)`` times it, triplets included. In the pair model
``w = -R(eY, u_op)``, and the force is ``s`` times the descent.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import float64, int64, typeof

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.columns import U_OP, X, Y
from parsim.kernels.forces import DOWNHILL, CoreSums, respond, respond_in_line
from parsim.kernels.jit import compiled_in_place
from parsim.kernels.simd.elementary import decay, polynomial
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I32,
    I64,
    Lanes,
    Memory,
    Variable,
    cases,
    join,
    loop,
    vector_bits,
    vector_code,
)
from parsim.kernels.simd.variants import Variants
from parsim.physics import formulas
from parsim.physics.functions import BY_ADDRESS

# Parts of the field. FAR is Y with a parabola in r² inside the split, and NEAR is the rest.
WHOLE, NEAR, FAR = range(3)

SINGLE_LANES = vector_bits() // 32
DOUBLE_LANES = max(4, vector_bits() // 64)
# Sources in flight at once. One alone would leave the core waiting on a long chain of results.
BATCH = 4
# Where the sources that pad a batch stand, in kernel lengths.
NOWHERE = 1e18


class Law(NamedTuple):
    """What to sum. Lengths are multiplied by ``scale``, a power of two that brings them near 1."""

    part: int
    pairwise: bool
    single: bool
    scale: float
    kappa: float
    closest: float  # anything nearer is the particle itself
    reach: float
    split: float
    smooth_0: float  # the far part inside the split, as a polynomial in r² - split²
    smooth_1: float
    smooth_2: float
    # What sets a model apart from the paper's, in its own units. Zero stands for none.
    emission: int = 0  # a column of the table, as are the next two
    sensitivity: int = 0
    mobility: int = 0
    diameter: float = 0.0
    repulsion: float = 0.0
    response: int = 0  # the address of a user's function, as are the next five
    external: int = 0
    background: int = 0
    region: int = 0
    speed: int = 0
    turning: int = 0
    tentative: int = 0  # TENTATIVE while those are called in a step that may yet be rejected
    period_x: float = 0.0
    period_y: float = 0.0
    planar: bool = True
    # Addresses, which a neighbourhood fills in: of each slot's emission, and of the compiled sums.
    weights: int = 0
    code: int = 0

    @property
    def variant(self) -> tuple[Any, ...]:
        """What its sums are compiled for."""
        of_pairs = (self.pairwise and self.response, self.pairwise and self.features.steering)
        changes = (self.weights, self.diameter, *of_pairs)
        # The pair model responds to every pair, so there a call would cost more than the sums.
        formula = BY_ADDRESS[self.response].short_formula if of_pairs[0] else ()
        return self.part, self.single, self.pairwise, formula, *map(bool, changes)

    @property
    def features(self) -> "Features":
        changes = (self.mobility, self.background, self.region, self.speed or self.turning)
        return Features(*map(bool, changes))


class Features(NamedTuple):
    """What the code that moves particles is compiled for. The paper's model has none of them."""

    mobility: bool = False
    background: bool = False
    walls: bool = False
    steering: bool = False  # swimmers whose speed or turning follows the field


def specialise(law: SimpleNamespace, variant: list[Any]) -> Features:
    """In the code of one variant, these are known as it is written. Its features may follow."""
    law.part, law.single, law.pairwise, law.short_formula, is_weighted, *rest = variant
    law.has_core, law.has_response, law.has_downhill, *features = rest
    law.weights = Memory.at(law.weights, F64) if is_weighted else None
    return Features(*map(bool, features))


class Neighbours(NamedTuple):
    """Each group's sources, in ``entries[begin[group]:end[group]]`` and in whole batches.

    For the near part the entries are the sources' slots. Otherwise they are (start, stop) pairs.
    """

    begin: Integers
    end: Integers
    entries: Indices


def group_lanes(single: bool, count: Lanes) -> Lanes:
    """Mask of the lanes that hold a particle."""
    return count.to(I32).lane_numbers(SINGLE_LANES if single else DOUBLE_LANES) < count


def _pack(coordinate: Lanes, single: bool) -> list[Lanes]:
    """In single precision a coordinate is two numbers, so differences stay exact in a large box."""
    if not single:
        return [coordinate]
    coarse = coordinate.to(F32)
    return [coarse, (coordinate - coarse).to(F32)]


def place_point(packed: Memory, slot: Lanes, point: Lanes, law: SimpleNamespace) -> None:
    """Store a vector of x and y in the 16 bytes of a slot, as the sums read it."""
    place = packed.after(slot.to(I64) * 2)
    for single in cases(law.single):
        record = join(_pack(point * law.scale, single))
        place.view(record.kind).store(record)


@vector_code
def place_source(packed: Memory, slot: Lanes, x: Lanes, y: Lanes, law: SimpleNamespace) -> None:
    place_point(packed, slot, x.spread(2).where(slot.lane_numbers(2) < 1, y), law)


class Targets:
    """The particles of one group, a lane each."""

    def __init__(
        self, table: Memory, first: Lanes, count: Lanes, scale: Lanes, single: bool
    ) -> None:
        self.active = group_lanes(single, count)
        self.axes = [
            _pack(table.row(axis).after(first).load_where(self.active) * scale, single)
            for axis in (X, Y)
        ]
        self.zero = self.axes[0][0].like(0)

    def separation(self, packed: Memory, slot: Lanes) -> tuple[Lanes, Lanes, Lanes]:
        """``dx``, ``dy`` and ``r²`` from a source to each target."""
        source = packed.after(slot.to(I64) * 2).view(self.zero.kind)
        return self.separation_from([source[place] for place in range(2 * len(self.axes[0]))])

    def separation_from(self, source: list[Lanes]) -> tuple[Lanes, Lanes, Lanes]:
        """The same from the numbers in a slot, which may differ between lanes."""
        dx, dy = (
            pieces[0] - source[axis]
            if len(pieces) == 1
            else (pieces[0] - source[axis]) + (pieces[1] - source[axis + 2])
            for axis, pieces in enumerate(self.axes)
        )
        return dx, dy, dx.fma(dx, dy * dy)


# dx, dy and r² from a source to each target, and for a weighted law its emission.
Source = list[Lanes]


def shared_source(targets: Targets, slot: Lanes, packed: Memory, law: SimpleNamespace) -> Source:
    found = [*targets.separation(packed, slot)]
    return [*found, targets.zero.like(law.weights[slot])] if law.weights else found


def in_reach(square: Lanes, law: SimpleNamespace) -> Lanes:
    return (square < law.reach * law.reach) & (square > law.closest * law.closest)


def pair_weight(
    law: SimpleNamespace, field: Lanes, u_op: Lanes, counts: Lanes, with_gain: bool = False
) -> tuple[Lanes, Lanes]:
    """``w`` of the pair model, and the derivative of ``R``."""
    if not law.has_response:
        return -formulas.linear_response(field, u_op), field.like(formulas.LINEAR_GAIN)
    lanes = law.response.like(field.width)
    wanted = counts & (abs(field) > 0)
    if law.short_formula:
        response, gain = respond_in_line(law, field, u_op, wanted, with_gain)
    else:
        response, gain = respond(law, field, u_op, lambda: wanted, lanes, with_gain, law.scale)
    return -response, gain


class _Sums:
    """A group's running sums, taken in two overlapping stages.

    One batch's roots and divisions are begun while the batch before is finished. Done in turn,
    their long chain of results leaves the core waiting: a third of the time on Zen 3.
    """

    def __init__(self, targets: Targets, law: SimpleNamespace, u_op: Lanes | None) -> None:
        self._law, self._part, self._u_op, self._active = law, law.part, u_op, targets.active
        # A call to a user's response is made once for the whole batch, whose work then overlaps.
        self._calls = law.has_response and not law.short_formula
        if u_op and self._calls:
            self._u_op, self._active = join([u_op] * BATCH), join([targets.active] * BATCH)
        self.u, self.descent_x, self.descent_y = (Variable(targets.zero) for _ in range(3))
        self.downhill = [Variable(targets.zero) for _ in range(2 * law.has_downhill)]
        # At distance zero, this first batch adds nothing.
        count = 5 + bool(law.weights)
        self._begun = [Variable(join([targets.zero] * BATCH)) for _ in range(count)]

    def add(self, sources: list[Source]) -> None:
        earlier = [variable.get() for variable in self._begun]
        dx, dy, square, *emission = (join(list(parts)) for parts in zip(*sources, strict=True))
        distance = square.sqrt()
        begun = (distance, 1 / distance, dx, dy, square, *emission)
        for variable, lanes in zip(self._begun, begun, strict=True):
            variable.set(lanes)
        self._finish(*earlier)

    def close(self) -> None:
        self._finish(*(variable.get() for variable in self._begun))

    def _finish(self, distance: Lanes, inverse: Lanes, *sources: Lanes) -> None:
        law, (dx, dy, square, *emission) = self._law, sources
        field, slope = formulas.yukawa(distance, inverse, law.kappa, decay)
        if self.downhill:
            plain = (slope * emission[0] if emission else slope).where(in_reach(square, law))
            for total, part in zip(self.downhill, (dx, dy), strict=True):
                for factor, lanes in zip(plain.split(BATCH), part.split(BATCH), strict=True):
                    total.set(factor.fma(lanes, total.get()))
        if self._calls:
            field, slope = self._terms(field, slope, square, *emission)
        batch = (lanes.split(BATCH) for lanes in (field, slope, *sources))
        for field, slope, dx, dy, *rest in zip(*batch, strict=True):
            if not self._calls:
                field, slope = self._terms(field, slope, *rest)
            self.u.set(self.u.get() + field)
            self.descent_x.set(slope.fma(dx, self.descent_x.get()))
            self.descent_y.set(slope.fma(dy, self.descent_y.get()))

    def _terms(
        self, field: Lanes, slope: Lanes, square: Lanes, emission: Lanes | None = None
    ) -> tuple[Lanes, Lanes]:
        """One source's part of the field, and of the descent divided by the separation."""
        law, counts = self._law, in_reach(square, self._law)

        def weighted(field: Lanes, slope: Lanes, counts: Lanes) -> tuple[Lanes, Lanes]:
            if emission is not None:
                field, slope = field * emission, slope * emission
            if self._u_op is None:
                return field, slope
            return field, slope * pair_weight(law, field, self._u_op, counts & self._active)[0]

        field, slope = weighted(field, slope, counts)
        if self._part != WHOLE:
            depth, inside = square - law.split * law.split, square < law.split * law.split
            smooth_field, smooth_slope = weighted(
                polynomial(depth, [law.smooth_0, law.smooth_1, law.smooth_2]),
                polynomial(depth, [law.smooth_1 * -2, law.smooth_2 * -4]),
                counts & inside,
            )
            if self._part == NEAR:
                field, slope = field - smooth_field, slope - smooth_slope
            else:
                field, slope = smooth_field.where(inside, field), smooth_slope.where(inside, slope)
        return field.where(counts), slope.where(counts)


def batches(neighbours: SimpleNamespace, group: Lanes, listed: bool) -> Iterator[list[Lanes]]:
    """A loop over a group's sources. Its body is given the slots of a batch."""
    begin, end, entries = neighbours.begin[group], neighbours.end[group], neighbours.entries
    if listed:
        with loop(begin, end, BATCH) as entry:
            yield [entries[entry + k] for k in range(BATCH)]
    else:
        with loop(begin, end, 2) as entry, loop(entries[entry], entries[entry + 1], BATCH) as slot:
            yield [slot + k for k in range(BATCH)]


def _sum_group(
    variant: list[Any],
    table: Memory,
    first: Lanes,
    count: Lanes,
    group: Lanes,
    neighbours: SimpleNamespace,
    packed: Memory,
    law: SimpleNamespace,
    sums: Memory,
) -> None:
    specialise(law, variant)
    targets, u_op = Targets(table, first, count, law.scale, law.single), None
    if law.pairwise:
        u_op = table.row(U_OP).after(first).load_where(targets.active) / law.scale
        u_op = targets.zero.like(u_op)
    total = _Sums(targets, law, u_op)
    cores = CoreSums(targets.zero, law)
    for slots in batches(neighbours, group, listed=law.part == NEAR):
        sources = [shared_source(targets, slot, packed, law) for slot in slots]
        for source in sources if law.has_core else ():
            cores.add(*source[:3])
        total.add(sources)
    total.close()
    descent_unit = law.scale * law.scale * (law.scale if law.pairwise else 1)
    sums.row(0).store(total.u.get().to(F64) * law.scale)
    sums.row(1).store(total.descent_x.get().to(F64) * descent_unit)
    sums.row(2).store(total.descent_y.get().to(F64) * descent_unit)
    for row, part in enumerate(total.downhill, DOWNHILL):
        sums.row(row).store(part.get().to(F64) * (law.scale * law.scale))
    if law.has_core:
        cores.store(sums)


LAW, ROWS = typeof(Law(0, False, False, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)), float64[:, ::1]
_NEIGHBOURS = typeof(
    Neighbours(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int32))
)
GROUP_SUMS = Variants(_sum_group, ROWS, int64, int64, int64, _NEIGHBOURS, ROWS, LAW, ROWS)
# Writes a group's field, descent and core force into the last argument, a lane a column.
sum_group = GROUP_SUMS.call


@compiled_in_place
def sum_groups(
    table: Floats,
    groups: Integers,
    start: int,
    stop: int,
    neighbours: Neighbours,
    packed: Floats,
    law: Law,
    scratch: Floats,
    sums: Floats,
) -> None:
    """Field and descent of the particles in groups ``start:stop``, into the rows of ``sums``."""
    for group in range(start, stop):
        first, count = groups[group], groups[group + 1] - groups[group]
        sum_group(law.code, (table, first, count, group, neighbours, packed, law, scratch))
        for row in range(len(sums)):
            for particle in range(groups[group], groups[group + 1]):
                sums[row, particle] = scratch[row, particle - groups[group]]


@vector_code
def list_close_sources(
    table: Memory,
    first: Lanes,
    count: Lanes,
    group: Lanes,
    ranges: SimpleNamespace,
    packed: Memory,
    law: SimpleNamespace,
    radius: Lanes,
    listed: SimpleNamespace,
) -> None:
    """List those sources in the group's ranges that are within ``radius`` of one of its lanes."""
    # The margin covers the rounding of single precision.
    limit = radius * law.scale * (1 + 2.0**-16)
    for single in cases(law.single):
        targets = Targets(table, first, count, law.scale, single)
        end = Variable(listed.begin[group])
        for slots in batches(ranges, group, listed=False):
            for slot in slots:
                *_, square = targets.separation(packed, slot)
                listed.entries[end.get()] = slot
                end.set(end.get() + ((square < limit * limit) & targets.active).any())
        listed.end[group] = end.get()


def new_scratch(threads: int) -> Floats:
    """Room for each thread's lanes, a page apart so that they share no cache line."""
    return np.zeros((threads, 32, 16))
