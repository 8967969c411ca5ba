"""The particles and images around a domain that its own particles can feel."""

import copy
from collections.abc import Mapping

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
        self._team, self._domains = team, domains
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

    def within(self, x: Floats, y: Floats, width: float) -> tuple["Halo", Integers]:
        """A narrower halo for the same positions, as ``of_particles`` returns it."""

        def is_near(rank: int, copies: Images) -> NDArray[np.bool_]:
            left, right, bottom, top = self._domains.rectangle(rank, width)
            at = np.empty_like(copies.shift)
            locate_images(x, y, copies, at)
            return (at[:, 0] >= left) & (at[:, 0] <= right) & (at[:, 1] >= bottom) & (at[:, 1] <= top)

        sent = {peer: is_near(peer, self._parts[peer]) for peer in self.peers}
        return self._part(is_near(self._team.rank, self.images), sent)

    def of_particles(self, labels: NDArray[np.int32], label: int) -> tuple["Halo", Integers]:
        """The copies of the particles with this label on their own ranks, as a halo.

        With their places among this halo's images, followed by its ghosts. Ranks that share no
        such particle are no peers in it, and so send each other nothing.
        """
        sent = {peer: labels[self._parts[peer].origin] == label for peer in self.peers}
        return self._part(labels[self.images.origin] == label, sent)

    def _part(
        self, images: NDArray[np.bool_], sent: Mapping[int, NDArray[np.bool_]]
    ) -> tuple["Halo", Integers]:
        part, kept = copy.copy(self), images.nonzero()[0]
        part.images = Images(*(array.take(kept, axis=0) for array in self.images))
        part._channel, part.ghosts, part.peers = None, _NO_GHOSTS, []
        if not self.peers:
            return part, kept
        offered = {peer: mask.nonzero()[0] for peer, mask in sent.items()}
        coming = self._team.trade({peer: rows[:, None] * 1.0 for peer, rows in offered.items()}, 1)
        places, first = [kept], len(self.images.origin)
        for peer in self.peers:
            places.append(first + coming[peer][:, 0].astype(np.int64))
            first += len(self._incoming[peer])
        part.peers = [peer for peer in self.peers if len(offered[peer]) or len(coming[peer])]
        if part.peers:
            part._send(
                {
                    peer: Images(*(array[offered[peer]] for array in self._parts[peer]))
                    for peer in part.peers
                }
            )
            counts = [len(coming[peer]) for peer in part.peers]
            part.ghosts = np.empty((sum(counts), 2))
            part._incoming = part._by_peer(part.ghosts, counts)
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
