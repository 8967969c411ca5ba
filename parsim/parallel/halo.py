"""The particles and images around a domain that its own particles can feel."""

import copy
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.kernels.images import Images, images_within, locate_images, outside
from parsim.parallel.domains import Domains
from parsim.parallel.team import Channel, Team

_NO_GHOSTS = np.empty((0, 2))


class Halo:
    """Everything within ``width`` of this rank's domain, apart from its own particles.

    ``images`` are periodic copies of this rank's particles, and ``ghosts``, shape (n, 2), are the
    positions that other ranks send. A halo wider than a domain, or than the box, just has more of
    them. Only peers take part in making one.
    """

    def __init__(self, team: Team, domains: Domains, x: Floats, y: Floats, width: float) -> None:
        self._team = team
        self._channel: Channel | None = None
        rim = outside(x, y, domains.rectangle(team.rank, -width))

        def seen_by(rank: int) -> Images:
            surroundings = domains.rectangle(rank, width)
            return images_within(x, y, rim, surroundings, domains.periods, rank != team.rank)

        self.images = seen_by(team.rank)
        self.ghosts = _NO_GHOSTS
        self.peers = domains.peers(team.rank, width)
        if not self.peers:
            return
        self._send({peer: seen_by(peer) for peer in self.peers})
        locate_images(x, y, self.sent, self._outbox)
        received = list(team.trade(self._outgoing, 2).values())
        self.ghosts = np.concatenate(received)
        self._incoming = self._by_peer(self.ghosts, [len(rows) for rows in received])

    def _send(self, parts: Mapping[int, Images]) -> None:
        self._parts = parts
        self.sent = Images(*map(np.concatenate, zip(*parts.values(), strict=True)))
        self._outbox = np.empty((len(self.sent.origin), 2))
        self._outgoing = self._by_peer(self._outbox, [len(part.origin) for part in parts.values()])

    def _by_peer(self, rows: Floats, counts: list[int]) -> dict[int, Floats]:
        slices, start = {}, 0
        for peer, count in zip(self.peers, counts, strict=True):
            slices[peer] = rows[start : start + count]
            start += count
        return slices

    def part(self, is_kept: Callable[[int, Images], NDArray[np.bool_]]) -> tuple["Halo", Integers]:
        """Some of the ghosts as a halo, with their places among this one's.

        Their own rank chooses, from a peer and the copies that it is sent. Ranks that then share
        none are no peers, and so send each other nothing.
        """
        part = copy.copy(self)
        offered = {peer: is_kept(peer, self._parts[peer]).nonzero()[0] for peer in self.peers}
        coming = self._team.trade(
            {p: rows[:, None].astype(float) for p, rows in offered.items()}, 1
        )
        places, first = [np.empty(0, np.int64)], 0
        for peer in self.peers:
            places.append(first + coming[peer][:, 0].astype(np.int64))
            first += len(self._incoming[peer])
        part._channel = None
        part.peers = [peer for peer in self.peers if len(offered[peer]) or len(coming[peer])]
        counts = [len(coming[peer]) for peer in part.peers]
        part.ghosts = np.empty((sum(counts), 2))
        part._incoming = part._by_peer(part.ghosts, counts)
        if part.peers:
            parts = ((peer, self._parts[peer], offered[peer]) for peer in part.peers)
            part._send(
                {peer: Images(sent.origin[rows], sent.shift[rows]) for peer, sent, rows in parts}
            )
        return part, np.concatenate(places)

    def exchange(self, rows: Floats) -> Floats:
        """Send a row for each copy in ``sent``, and return one for each ghost."""
        outgoing = self._by_peer(rows, [len(part) for part in self._outgoing.values()])
        return np.concatenate(list(self._team.trade(outgoing, rows.shape[1]).values()))

    def extended(self, values: Floats) -> Floats:
        """A property of this rank's particles, followed by that of the images and the ghosts."""
        parts = [values, values[self.images.origin]]
        if self.peers:
            parts.append(self.exchange(values[self.sent.origin, np.newaxis])[:, 0])
        return np.concatenate(parts)

    def start_update(self, x: Floats, y: Floats) -> None:
        """Begin to send the same particles' new positions. ``finish_update`` ends it."""
        if self._channel is None:
            self._channel = self._team.channel(
                {peer: rows for peer, rows in self._outgoing.items() if len(rows)},
                {peer: rows for peer, rows in self._incoming.items() if len(rows)},
            )
        locate_images(x, y, self.sent, self._outbox)
        self._channel.start()

    def finish_update(self) -> None:
        assert self._channel is not None
        self._channel.wait()

    def close(self) -> None:
        if self._channel is not None:
            self._channel.close()
