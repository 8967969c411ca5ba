"""Gathering the particles of a local step into full vectors.

They are few and far apart, and would leave most lanes of their groups idle. So they trade places
with the first in the table, get neighbour lists of their own, and go back afterwards.
"""

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Flags, Floats, Indices, Integers
from parsim.kernels.adaptive.neighbour_list import NeighbourList
from parsim.kernels.adaptive.refinement import find_around
from parsim.kernels.adaptive.step import LASTING_ROWS
from parsim.kernels.adaptive.trial import Block, Selection
from parsim.kernels.copies import Part, receive, send
from parsim.kernels.jit import compiled, compiled_part

# The depth of the slot that pads the neighbour lists, which therefore is never a bystander.
PADDING_DEPTH = 2**15
# Lists are made anew after every so many halvings. A bond that has formed since the block began
# would otherwise be held, and need steps as short as Euler's.
_RELISTING = 4


@compiled_part
def _find_marked(block: Block, outer: Selection, members: Indices, lists: Integers) -> None:
    """Give each its new place plus 1 as a mark. ``lists`` gets its first entry and its length."""
    marks, (bounds, entries), lanes = block.marks, outer.listed, block.lanes
    padding, found, group = 2 * (len(block.sources.packed) - 1), 0, 0
    for particle in range(outer.groups[-1] if len(members) else 0):
        if not marks[np.uint64(particle)]:
            continue
        while outer.groups[group + 1] <= particle:
            group += 1
        first, length = bounds[group] + particle - outer.groups[group], 0
        for entry in range(first, bounds[group + 1], lanes):
            length += entries[np.uint64(entry)] != padding
        members[found], lists[found, 0], lists[found, 1] = particle, first, length
        found += 1
        marks[particle] = found


@compiled_part
def _marked_copies(block: Block, outer: Part, inner: Part) -> tuple[int, int]:
    """Tell the copies which are marked, list those, and return how many are sent and received."""
    copies, sent, received = block.copies, 0, 0
    for place in range(np.uint64(len(outer.sent))):
        mark = copies.outbox[place] = block.marks[np.uint32(outer.origin[place])]
        if mark:
            inner.sent[sent], inner.origin[sent] = outer.sent[place], mark - 1
            sent += 1
    send(copies, outer, 1)
    receive(copies)
    for place in range(np.uint64(len(outer.received))):
        if copies.inbox[place]:
            inner.received[received] = outer.received[place]
            inner.slots[received] = outer.slots[place]
            received += 1
    return sent, received


@compiled
def _new_part(sent: int, received: int) -> Part:
    outgoing, incoming = np.empty((2, sent), np.int32), np.empty((2, received), np.int32)
    return Part(outgoing[0], outgoing[1], incoming[0], incoming[1])


@compiled
def _first_of(part: Part, counts: tuple[int, int]) -> Part:
    sent, received = counts
    return Part(
        part.sent[:sent], part.origin[:sent], part.received[:received], part.slots[:received]
    )


@compiled
def near_part(is_listed: tuple[Flags, Flags], part: Part) -> Part:
    """Those of its copies that a neighbour list may have."""
    near, sent, received = _new_part(len(part.sent), len(part.received)), 0, 0
    for place, number in enumerate(part.sent):
        near.sent[sent], near.origin[sent] = number, part.origin[place]
        sent += is_listed[0][number]
    for place, number in enumerate(part.received):
        near.received[received], near.slots[received] = number, part.slots[place]
        received += is_listed[1][number]
    return _first_of(near, (sent, received))


@compiled_part
def _lay_out(lists: Integers, lanes: int, groups: Integers, bounds: Integers) -> None:
    groups[0] = bounds[0] = 0
    for group in range(len(groups) - 1):
        groups[group + 1], rows = min((group + 1) * lanes, len(lists)), 0
        for member in range(groups[group], groups[group + 1]):
            rows = max(rows, lists[member, 1])
        bounds[group + 1] = bounds[group] + rows * lanes


@compiled_part
def _copy_lists(
    block: Block,
    entries: NDArray[np.uint32],
    stride: int,
    lists: Integers,
    inner: NeighbourList,
    depth: int,
    found: Indices,
) -> int:
    """Those of their slots that take no part are ``found``. Returns their count."""
    depths, lanes, count = block.sources.depths, block.lanes, 0
    for entry in range(np.uint64(len(inner.entries))):
        inner.entries[entry] = 2 * (len(block.sources.packed) - 1)
    for member in range(len(lists)):
        source, target = lists[member, 0], inner.bounds[member // lanes] + member % lanes
        for row in range(lists[member, 1]):
            entry = entries[np.uint64(source + row * stride)]
            inner.entries[np.uint64(target + row * lanes)], slot = entry, entry >> 1
            is_new = depths[slot] < depth
            found[np.uint64(count)] = slot
            # Until the end, this keeps it from being listed again.
            depths[slot] += is_new * PADDING_DEPTH
            count += is_new
    for slot in found[:count]:
        depths[slot] -= PADDING_DEPTH
    return count


@compiled_part
def _trade_rows(rows: Floats, members: Indices, returns: bool) -> None:
    for row in range(len(rows)):
        values = rows[row]
        for turn in range(len(members)):
            place = np.uint64(len(members) - 1 - turn if returns else turn)
            other = np.uint32(members[place])
            values[place], values[other] = values[other], values[place]


@compiled_part
def trade_places(block: Block, members: Indices, copies: Part, depth: int, returns: bool) -> None:
    """Bring the ascending ``members`` to the front or back again, and give them this depth."""
    _trade_rows(block.table, members, returns)
    _trade_rows(block.work[:LASTING_ROWS], members, returns)
    sources = block.sources
    for turn in range(len(members)):
        place = len(members) - 1 - turn if returns else turn
        other = members[place]
        sources.depths[sources.slots[place if returns else other]] = depth
        sources.slots[place], sources.slots[other] = sources.slots[other], sources.slots[place]
        sources.numbers[sources.slots[place]], sources.numbers[sources.slots[other]] = place, other
        block.marks[other] = 0
    for slot in copies.slots:
        sources.depths[slot] = depth


@compiled
def _list_anew(block: Block, members: Indices, lists: Integers) -> NDArray[np.uint32]:
    """From where the step begins. One member's entries follow another's."""
    entries = np.empty(0, np.uint32)
    for is_filling in (False, True):
        total = 0
        for place, particle in enumerate(members):
            length = find_around(block, block.sources.slots[particle], block.list_radius)
            for row in range(length * is_filling):
                entries[total + row] = 2 * block.entries[row]
            lists[place, 0], lists[place, 1], total = total, length, total + length
        entries = entries if is_filling else np.empty(total, np.uint32)
    return entries


@compiled
def select(block: Block, outer: Selection, depth: int, count: int) -> tuple[Selection, Indices]:
    """Bring the ``count`` that are marked to the front. Also returns where they were."""
    members, lists = np.empty(count, np.int32), np.empty((count, 2), np.int64)
    _find_marked(block, outer, members, lists)
    entries, stride = outer.listed.entries, block.lanes
    if depth % _RELISTING == 0:
        entries, stride = _list_anew(block, members, lists), 1
    room = _new_part(len(outer.copies.sent), len(outer.copies.received))
    copies = _first_of(room, _marked_copies(block, outer.copies, room))
    near_copies = near_part(block.is_listed, copies) if depth < _RELISTING else copies
    trade_places(block, members, copies, depth, False)

    groups = np.empty((count + block.lanes - 1) // block.lanes + 1, np.int64)
    bounds = np.empty(len(groups), np.int64)
    _lay_out(lists, block.lanes, groups, bounds)
    listed = NeighbourList(bounds, np.empty(bounds[-1], np.uint32))
    bystanders = np.empty(bounds[-1], np.int32)
    found = _copy_lists(block, entries, stride, lists, listed, depth, bystanders)
    return Selection(groups, listed, copies, near_copies, bystanders[:found]), members
