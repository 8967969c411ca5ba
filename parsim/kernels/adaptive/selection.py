"""Gathering the particles of a local step into full vectors.

They are few and far apart, and would leave most lanes of their groups idle. So they trade places
with the first in the table, get neighbour lists of their own, and go back afterwards.
"""

import numpy as np

from parsim.arrays import Flags, Floats, Indices, Integers
from parsim.kernels.adaptive.neighbour_list import NeighbourList
from parsim.kernels.adaptive.step import LASTING_ROWS
from parsim.kernels.adaptive.trial import Block, Selection
from parsim.kernels.copies import Part, receive, send
from parsim.kernels.jit import compiled, compiled_part

# The depth of the slot that pads the neighbour lists, which therefore is never a bystander.
PADDING_DEPTH = 2**15


@compiled_part
def find_marked(block: Block, outer: Selection, members: Indices, lists: Integers) -> None:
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
def marked_copies(block: Block, outer: Part, inner: Part) -> tuple[int, int]:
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
def new_part(sent: int, received: int) -> Part:
    outgoing, incoming = np.empty((2, sent), np.int32), np.empty((2, received), np.int32)
    return Part(outgoing[0], outgoing[1], incoming[0], incoming[1])


@compiled
def first_of(part: Part, counts: tuple[int, int]) -> Part:
    sent, received = counts
    return Part(
        part.sent[:sent], part.origin[:sent], part.received[:received], part.slots[:received]
    )


@compiled
def near_part(is_listed: tuple[Flags, Flags], part: Part) -> Part:
    """Those of its copies that a neighbour list may have."""
    near, sent, received = new_part(len(part.sent), len(part.received)), 0, 0
    for place, number in enumerate(part.sent):
        near.sent[sent], near.origin[sent] = number, part.origin[place]
        sent += is_listed[0][number]
    for place, number in enumerate(part.received):
        near.received[received], near.slots[received] = number, part.slots[place]
        received += is_listed[1][number]
    return first_of(near, (sent, received))


@compiled_part
def lay_out(lists: Integers, lanes: int, groups: Integers, bounds: Integers) -> None:
    groups[0] = bounds[0] = 0
    for group in range(len(groups) - 1):
        groups[group + 1], rows = min((group + 1) * lanes, len(lists)), 0
        for member in range(groups[group], groups[group + 1]):
            rows = max(rows, lists[member, 1])
        bounds[group + 1] = bounds[group] + rows * lanes


@compiled_part
def copy_lists(
    block: Block,
    outer: Selection,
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
            entry = outer.listed.entries[np.uint64(source + row * lanes)]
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
