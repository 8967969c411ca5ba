"""The neighbour list, whose pairs are summed in every stage of a step.

It has the pairs that were close when the block began. Every other pair is summed too, once in a
step, so the list needs no skin: an old one makes steps shorter, but never loses a force. With so
few sources a group shares little, and so each lane follows a list of its own, in the order of the
slots.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.kernels.adaptive.pair_terms import CHUNK, PairBuffer, bond_slope, size_of
from parsim.kernels.forces import CoreSums
from parsim.kernels.jit import compiled_in_place
from parsim.kernels.pairs import Law, Neighbours, Source, Targets, batches, pair_weight
from parsim.kernels.simd.lanes import (
    F64,
    I32,
    I64,
    Lanes,
    Memory,
    Variable,
    cases,
    join,
    loop,
    transposed,
    vector_code,
)
from parsim.physics import formulas

_AHEAD = 512  # entries


class NeighbourList(NamedTuple):
    """Group ``g`` has ``entries[bounds[g]:bounds[g + 1]]``, in rows with an entry for each lane.

    An entry is twice a slot, which the CPU can scale to an address. Padding ends a short list.
    """

    bounds: Integers
    entries: NDArray[np.uint32]


class ListedSums(NamedTuple):
    """In the model's units. The last three bound how fast the force changes with the positions."""

    field: Lanes
    descent: list[Lanes]  # -∇u, or in the pair model the force
    slopes: Lanes  # Σ |Y'|/r, or of ``bond_slope``
    curvature: Lanes  # Σ |Y''|, or in the pair model the sum of the bonds' spring constants
    steepness: Lanes  # Σ |Y'|, in the full model


def _is_listed(square: Lanes, targets: Targets, law: SimpleNamespace) -> Lanes:
    return (square <= law.split * law.split) & (square > law.closest * law.closest) & targets.active


@vector_code
def _count_neighbours(
    table: Memory,
    first: Lanes,
    count: Lanes,
    group: Lanes,
    ranges: SimpleNamespace,
    packed: Memory,
    law: SimpleNamespace,
    counts: Memory,
) -> None:
    for single in cases(law.single):
        targets = Targets(table, first, count, law.scale, single)
        found = Variable(targets.zero.to(I32))
        for slots in batches(ranges, group, listed=False):
            for slot in slots:
                *_, square = targets.separation(packed, slot)
                found.set(found.get() + _is_listed(square, targets, law))
        counts.after(first).store_where(targets.active, found.get())


@compiled_in_place
def count_neighbours(
    references: Floats,
    groups: Integers,
    ranges: Neighbours,
    packed: Floats,
    law: Law,
    counts: NDArray[np.int32],
) -> None:
    for group in range(len(groups) - 1):
        first = groups[group]
        _count_neighbours(
            references, first, groups[group + 1] - first, group, ranges, packed, law, counts
        )


@vector_code
def _list_neighbours(
    table: Memory,
    first: Lanes,
    count: Lanes,
    group: Lanes,
    ranges: SimpleNamespace,
    packed: Memory,
    law: SimpleNamespace,
    listed: SimpleNamespace,
    padding: Lanes,
) -> None:
    entries = listed.entries.after(listed.bounds[group])
    for single in cases(law.single):
        targets = Targets(table, first, count, law.scale, single)
        width = targets.zero.width
        ends = Variable(count.to(I32).lane_numbers(width))

        def put(entry: Lanes, ends: Variable = ends, width: int = width) -> None:
            for lane in range(width):
                entries[ends.get().lane(lane)] = entry

        # Every source is written and only a neighbour kept, as a branch could not be predicted.
        for slots in batches(ranges, group, listed=False):
            for slot in slots:
                *_, square = targets.separation(packed, slot)
                put(slot * 2)
                ends.set(ends.get() + _is_listed(square, targets, law).to(I32) * width)
        put(padding)


@compiled_in_place
def list_neighbours(
    references: Floats,
    groups: Integers,
    ranges: Neighbours,
    packed: Floats,
    law: Law,
    listed: NeighbourList,
) -> None:
    """Fill the entries, which need a spare row at their end."""
    padding = 2 * (len(packed) - 1)
    for group in range(len(groups) - 1):
        first, count = groups[group], groups[group + 1] - groups[group]
        for entry in range(listed.bounds[group], listed.bounds[group + 1]):
            listed.entries[np.uint64(entry)] = padding
        _list_neighbours(references, first, count, group, ranges, packed, law, listed, padding)


def listed_row(targets: Targets, entries: Memory, packed: Memory, law: SimpleNamespace) -> Source:
    """A neighbour for each lane."""
    zero = targets.zero
    places = [entries[lane].to(I64) & 0xFFFFFFFF for lane in range(zero.width)]
    fields = 2 * len(targets.axes[0])
    records = [packed.after(place).view(zero.kind).load(fields) for place in places]
    found = [*targets.separation_from(transposed(records))]
    if law.weights:
        found.append(zero.like(join([law.weights.after(place >> 1).load(1) for place in places])))
    return found


def sum_listed(
    targets: Targets,
    group: Lanes,
    listed: SimpleNamespace,
    packed: Memory,
    law: SimpleNamespace,
    u_op: Lanes,
) -> tuple[ListedSums, list[Lanes]]:
    """With the totals of ``CoreSums``, if there are cores."""
    zero, kappa, scale = targets.zero, law.kappa, law.scale
    optimum = zero.like(u_op / scale) if law.pairwise else None
    field, along, across, slopes, stiffness = totals = [Variable(zero) for _ in range(5)]
    sizes = Variable(zero) if law.weights else field
    pairs, cores, end = PairBuffer(zero, law), CoreSums(zero, law), listed.bounds[group + 1]
    with loop(listed.bounds[group], end, CHUNK * zero.width) as first:
        with loop(first, end.at_most(first + CHUNK * zero.width), zero.width) as entry:
            listed.entries.prefetch(entry + _AHEAD)
            source = listed_row(targets, listed.entries.after(entry), packed, law)
            pairs.add(*source)
            if law.has_core:
                cores.add(*source[:3])
        for dx, dy, r, y, slope in pairs.drain():
            field.set(field.get() + y)
            size = size_of(slope, law)
            if optimum is None:
                stiffness.set(size.fma(r, stiffness.get()))
                slopes.set(slopes.get() + size)
                if law.weights:
                    sizes.set(sizes.get() + abs(y))
            else:
                weight, gain = pair_weight(law, y, optimum, targets.active, with_gain=True)
                pull, curvature = slope * r, formulas.yukawa_curvature(y, slope, kappa)
                weighted = slope * weight
                # A negative sensitivity turns the springs around.
                spring = weight * curvature
                spring = spring.at_least(-weighted).where(law.sensitivity < 1, abs(spring))
                stiffness.set(stiffness.get() + (pull * abs(gain)).fma(pull, spring))
                slopes.set(slopes.get() + bond_slope(size, r, weight, gain))
            slope = slope if optimum is None else weighted
            along.set(slope.fma(dx, along.get()))
            across.set(slope.fma(dy, across.get()))

    u, x, y, slope, stiff = (total.get().to(F64) for total in totals)
    unit = scale * scale * (scale if law.pairwise else 1)
    curvature = (
        stiff if law.pairwise else formulas.yukawa_curvature(sizes.get().to(F64), slope, kappa)
    )
    slope, curvature = slope * (unit * scale), curvature * (unit * scale)
    sums = ListedSums(u * scale, [x * unit, y * unit], slope, curvature, stiff * unit)
    return sums, cores.totals() if law.has_core else []
