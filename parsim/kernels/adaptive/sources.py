"""Where the sources stand in a step.

They keep the slots that their reference positions gave them, and with those the order of summation.
A source that takes no part in a step moves along the line of its own, longer one.
"""

from itertools import pairwise
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from parsim.arrays import Flags, Floats, Indices
from parsim.kernels.adaptive.search import Index, note_travel
from parsim.kernels.adaptive.step import MovingGroup, moving_groups
from parsim.kernels.columns import PATH, REFERENCE_X, X, Y
from parsim.kernels.copies import Copies
from parsim.kernels.jit import compiled_in_place, compiled_part
from parsim.kernels.pairs import SINGLE_LANES, Law, Targets, place_point, place_source
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I64,
    Lanes,
    Memory,
    Variable,
    cases,
    join,
    squared_length,
    transposed,
    vector_code,
)
from parsim.kernels.walls import difference, largest


class Sources(NamedTuple):
    """They are numbered with the rank's particles first, and then the copies that it receives."""

    slots: Indices  # by number
    x: Floats  # by slot, as are the next five: the reference position
    y: Floats
    packed: Floats
    numbers: Indices
    depths: Indices
    # From the reference position to the start of its last trial, and from there to the end. They
    # are four numbers of single precision in the kernels' unit, which take the room of two.
    lines: Floats
    spans: Floats  # by depth: when that step began within the common one, and 1 over its length
    shares: NDArray[np.float32]  # by depth: how much of that step has passed


_ROW, _ROWS, _INDICES = np.empty(0), np.empty((0, 0)), np.empty(0, np.int32)
SOURCES = typeof(
    Sources(_INDICES, _ROW, _ROW, _ROWS, _INDICES, _INDICES, _ROWS, _ROWS, np.empty(0, np.float32))
)


@compiled_in_place
def flag_inside(
    table: Floats, copies: Copies, rectangles: Floats, sources: Sources, flags: tuple[Flags, Flags]
) -> None:
    """Which copies that are sent, and which that are received, have their reference positions in
    the rectangle of the rank that they go to. This rank's comes first."""
    first = 0
    for rank, stop in enumerate(copies.sent_starts):
        for number in range(np.uint64(first), np.uint64(stop)):
            origin, shift = np.uint32(copies.origin[number]), copies.shift[number]
            x, y = table[REFERENCE_X, origin] + shift[0], table[REFERENCE_X + 1, origin] + shift[1]
            flags[0][number] = _is_inside(x, y, rectangles[rank])
        first = stop
    for number, slot in enumerate(sources.slots[table.shape[1] :]):
        x, y = sources.x[np.uint32(slot)], sources.y[np.uint32(slot)]
        flags[1][number] = _is_inside(x, y, rectangles[0])


@compiled_part
def _is_inside(x: float, y: float, sides: Floats) -> bool:
    return (sides[0] <= x) & (x <= sides[1]) & (sides[2] <= y) & (y <= sides[3])


def _records(fields: list[Lanes]) -> list[Lanes]:
    """A record of 128 bits for each lane. Transposing twice changes nothing."""
    blocks = fields[0].width // len(fields)
    squares = zip(*(field.split(blocks) for field in fields), strict=True)
    turned = transposed([row for square in squares for row in square])
    return [row for rows in zip(*(v.split(blocks) for v in turned), strict=True) for row in rows]


def _scatter(group: MovingGroup, fields: list[Lanes], slots: Memory, records: Memory) -> None:
    """Store each lane's fields in the 16 bytes of its slot."""
    for is_partial in cases((~group.active).any()):
        # A lane past the last particle writes to that one's slot, and so goes first.
        for lane, record in reversed(list(enumerate(_records(fields)))):
            slot = slots[group.first + ((group.count - 1).at_most(lane) if is_partial else lane)]
            records.after(slot.to(I64) * 2).view(record.kind).store(record)


@vector_code
def place_movers(movers: SimpleNamespace, sources: SimpleNamespace, law: SimpleNamespace) -> None:
    for single in cases(law.single):
        for group in moving_groups(movers, single):
            group.prefetch((X, Y))
            x, y = Targets(movers.table, group.first, group.count, law.scale, single).axes
            fields = [piece for pair in zip(x, y, strict=True) for piece in pair]
            _scatter(group, fields, sources.slots, sources.packed)


@vector_code
def draw_lines(
    movers: SimpleNamespace, sources: SimpleNamespace, law: SimpleNamespace, longest: Memory
) -> None:
    """Of the movers' trial. ``longest`` gets the greatest of their squared lengths."""
    squares = Variable(law.scale.to(F32).like(0).spread(SINGLE_LANES))
    # The lanes of single precision hold a group of either.
    for group in moving_groups(movers, single=True):
        points = [group.pair(row) for row in (REFERENCE_X, PATH, X)]
        parts = (part for start, end in pairwise(points) for part in difference(end, start))
        fields = [(part * law.scale).to(F32) for part in parts]
        squares.set(squared_length(fields[2:]).at_least(squares.get()))
        _scatter(group, fields, sources.slots, sources.lines)
    longest[0] = largest(squares.get())


@compiled_part
def place_copies(
    inbox: Floats, slots: Indices, packed: Floats, index: Index, law: Law, noting: bool
) -> None:
    """Pack the positions in the inbox. A search needs ``noting``, a list does not."""
    for place in range(len(slots)):
        x, y = inbox[np.uint64(2 * place)], inbox[np.uint64(2 * place + 1)]
        place_source(packed, slots[place], x, y, law)
        if noting:
            note_travel(index, slots[place], x, y)


@compiled_part
def set_clock(sources: Sources, depth: int, elapsed: float) -> None:
    """For the lines down to this depth, to a time since the common step began."""
    for level in range(depth + 1):
        sources.shares[level] = (elapsed - sources.spans[level, 0]) * sources.spans[level, 1]


def on_line(sources: SimpleNamespace, slot: Lanes, law: SimpleNamespace) -> Lanes:
    """The vector of x and y at which a source's last trial has it, at the time of the clock."""
    slot = slot.to(I64)
    start, move = sources.lines.after(slot * 2).view(F32).load(4).split(2)
    offset = move.fma(sources.shares[sources.depths[slot]], start).to(F64)
    reference = join([axis.after(slot).load(1) for axis in (sources.x, sources.y)])
    return offset.fma(1 / law.scale, reference)


@vector_code
def place_on_line(sources: SimpleNamespace, slot: Lanes, law: SimpleNamespace) -> None:
    place_point(sources.packed, slot, on_line(sources, slot, law), law)


@vector_code
def locate_on_line(
    sources: SimpleNamespace, slot: Lanes, law: SimpleNamespace, point: Memory
) -> None:
    point.store(on_line(sources, slot, law))
