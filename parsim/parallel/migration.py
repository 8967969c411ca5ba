"""Moving particles between ranks. A table has a row for each property, as in ``Particles``."""

import math

import numpy as np

from parsim.arrays import Floats, Indices
from parsim.kernels.columns import ID
from parsim.parallel.team import Team

_RANKS_FOR_TWO_HOPS = 32


def migrate(
    team: Team, table: Floats, destinations: Indices, peers: list[int] | None = None
) -> Floats:
    """The table without the particles bound for other ranks, and with those bound for this one.

    If ``peers`` is given, particles may go only there, and no collective is needed.
    """
    leaving = (destinations != team.rank).nonzero()[0]
    ranks = destinations[leaving]
    order = ranks.argsort(kind="stable")
    rows, ranks = table.T[leaving[order]], ranks[order]
    outgoing = {
        rank: rows[ranks.searchsorted(rank) : ranks.searchsorted(rank, "right")]
        for rank in np.bincount(ranks).nonzero()[0].tolist()
    }
    if peers is None:
        incoming = team.scatter_rows(outgoing, len(table))
    else:
        assert outgoing.keys() <= set(peers), "a particle outran the bound on its travel"
        nobody = np.empty((0, len(table)))
        incoming = team.trade({peer: outgoing.get(peer, nobody) for peer in peers}, len(table))
    del rows, outgoing
    return _replace(table, leaving, list(incoming.values()))


def _replace(table: Floats, leaving: np.ndarray, arrivals: list[Floats]) -> Floats:
    arriving = sum(map(len, arrivals))
    if not len(leaving) and not arriving:
        return table
    # The last particles fill the holes, so that the rest can be copied in one piece.
    staying = table.shape[1] - len(leaving)
    is_filler = np.ones(len(leaving), bool)
    is_filler[leaving[leaving >= staying] - staying] = False
    result = np.empty((len(table), staying + arriving))
    result[:, :staying] = table[:, :staying]
    result[:, leaving[leaving < staying]] = table[:, staying:][:, is_filler]
    for rows in arrivals:
        result[:, staying : staying + len(rows)] = rows.T
        staying += len(rows)
    return result


def in_id_order(team: Team, table: Floats, count: int) -> Floats:
    """This rank's ``team.share(count)`` of the particles, by ascending id."""
    if team.size > 1:
        stops = [count * (rank + 1) // team.size for rank in range(team.size)]

        def holders() -> Indices:
            return np.searchsorted(stops, table[ID], "right").astype(np.int32)

        if team.size >= _RANKS_FOR_TWO_HOPS:
            # Every rank has rows for every other. With the ranks as a square, the rows go along
            # the sender's line and then down the holder's column, in 2 √ranks messages.
            side = math.isqrt(team.size)
            line = min(team.rank // side, team.size // side - 1)
            table = migrate(team, table, line * side + holders() % side)
        table = migrate(team, table, holders())
    order = np.empty(table.shape[1], np.int64)
    order[table[ID].astype(np.int64) - team.share(count).start] = np.arange(len(order))
    return table.take(order, axis=1)
