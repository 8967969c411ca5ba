"""Keeping the copies of particles up to date: this rank's own images, and others' ghosts.

Both are made by the same arithmetic, so a sum does not depend on where the ranks' borders are.
"""

from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.cells import first_at_least
from parsim.kernels.columns import X, Y
from parsim.kernels.jit import compiled_part
from parsim.kernels.messages import HALO_TIME, PENDING, WAITS, Wire, complete, post

# The widest record: the line of a particle's trial, and the radius that it disturbs.
LINE_RECORD = 3


class Copies(NamedTuple):
    """They are numbered by the rank that they go to or come from, with the images first."""

    origin: Indices  # of those that are sent, as is the next
    shift: Floats
    peers: Integers
    sent_starts: Integers  # the first number for each peer, and then the count
    received_starts: Integers
    outbox: Floats
    inbox: Floats
    wire: Wire


class Part(NamedTuple):
    """Some of the copies, by ascending number. Two ranks choose the same ones between them."""

    sent: Indices
    origin: Indices  # of those: where their particles now stand in the table
    received: Indices
    slots: Indices  # of those


@compiled_part
def _post_all(copies: Copies, numbers: Indices, width: int, sends: bool) -> int:
    """Returns how many are images."""
    starts = copies.sent_starts if sends else copies.received_starts
    box = copies.outbox if sends else copies.inbox
    images = first = first_at_least(numbers, np.int64(0), len(numbers), starts[0])
    for place in range(len(copies.peers) if first < len(numbers) else 0):
        stop = first_at_least(numbers, first, len(numbers), starts[place + 1])
        if stop > first:
            post(copies.wire, copies.peers[place], box, first * width, stop * width, sends)
        first = stop
    return images


@compiled_part
def send(copies: Copies, part: Part, width: int) -> None:
    """Begin to pass a record of ``width`` numbers for each copy from the outbox to its inbox.

    Ranks that share none of this part send each other nothing.
    """
    state = copies.wire.state
    _post_all(copies, part.received, width, False)
    expected = state[PENDING]
    for place in range(np.uint64(_post_all(copies, part.sent, width, True) * width)):
        copies.inbox[place] = copies.outbox[place]
    # A rank that only sends, or only receives, holds nobody up.
    state[WAITS] += 0 < expected < state[PENDING]


@compiled_part
def receive(copies: Copies) -> None:
    complete(copies.wire, HALO_TIME)


@compiled_part
def pack_points(copies: Copies, part: Part, table: Floats) -> None:
    """Put x and y, shifted, into records of two numbers."""
    for place in range(len(part.sent)):
        number, particle = np.uint32(part.sent[place]), np.uint32(part.origin[place])
        copies.outbox[np.uint64(2 * place)] = table[X, particle] + copies.shift[number, 0]
        copies.outbox[np.uint64(2 * place + 1)] = table[Y, particle] + copies.shift[number, 1]
