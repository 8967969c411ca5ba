"""The particles and images around a domain that its own particles can feel."""

import numpy as np

from parsim.arrays import Floats
from parsim.kernels.copies import LINE_RECORD, Copies
from parsim.kernels.images import Images, images_within, locate_images, outside
from parsim.parallel.domains import Domains
from parsim.parallel.team import Channel, Team
from parsim.parallel.wire import new_wire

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
        self._parts = {peer: seen_by(peer) for peer in self.peers}
        self._incoming: dict[int, Floats] = {}
        if not self.peers:
            return
        self.sent = Images(*map(np.concatenate, zip(*self._parts.values(), strict=True)))
        self._outbox = np.empty((len(self.sent.origin), 2))
        counts = [len(part.origin) for part in self._parts.values()]
        self._outgoing = self._by_peer(self._outbox, counts)
        locate_images(x, y, self.sent, self._outbox)
        received = list(team.trade(self._outgoing, 2).values())
        self.ghosts = np.concatenate(received)
        self._incoming = self._by_peer(self.ghosts, [len(rows) for rows in received])

    def _by_peer(self, rows: Floats, counts: list[int]) -> dict[int, Floats]:
        slices, start = {}, 0
        for peer, count in zip(self.peers, counts, strict=True):
            slices[peer] = rows[start : start + count]
            start += count
        return slices

    def copies(self) -> Copies:
        """For compiled code, which then keeps the images and the ghosts up to date."""
        sent = [self.images, *self._parts.values()]
        counts = [len(self.images.origin), *map(len, self._incoming.values())]
        origin, shift = map(np.concatenate, zip(*sent, strict=True))
        return Copies(
            origin=origin,
            shift=shift,
            peers=np.array(self.peers, np.int64),
            sent_starts=np.cumsum([len(part.origin) for part in sent]),
            received_starts=np.cumsum(counts),
            outbox=np.empty(LINE_RECORD * len(origin)),
            inbox=np.zeros(LINE_RECORD * sum(counts)),
            wire=new_wire(self._team, len(self.peers)),
        )

    def extended(self, values: Floats) -> Floats:
        """A property of this rank's particles, followed by that of the images and the ghosts."""
        parts = [values, values[self.images.origin]]
        if self.peers:
            sent = {peer: values[part.origin, np.newaxis] for peer, part in self._parts.items()}
            parts += [rows[:, 0] for rows in self._team.trade(sent, 1).values()]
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
