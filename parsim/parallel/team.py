"""The ranks that work on one run. Only it, and the wire that it lends, send messages."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats
from parsim.errors import ParsimError
from parsim.files.disk import explained
from parsim.process.launcher import cores_are_shared

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
Array = TypeVar("Array", bound=NDArray[Any])

# MPI counts are 32-bit before MPI 4, and Linux moves at most 2 GiB in one call.
LARGEST_MESSAGE_BYTES = 2**30
_ROWS_TAG, _CHANNEL_TAG, COMPILED_TAG = 1, 2, 3
_NAP_SECONDS = 2e-5
_LIMB_BITS, _LIMBS = 26, 3  # 2^37 terms fit a limb, and 78 bits are kept of the largest


@dataclass
class Traffic:
    """What one rank has sent to its neighbours, and how often it waited for them or for all."""

    messages: int = 0
    bytes: int = 0
    waits: int = 0
    collectives: int = 0


class Team:
    """A communicator, with the few operations that parsim needs.

    Every method is collective unless it says otherwise. ``Team(None)`` is one process that
    never touches MPI.
    """

    def __init__(self, comm: MPI.Intracomm | None) -> None:
        self.comm = comm
        self.rank = comm.Get_rank() if comm is not None else 0
        self.size = comm.Get_size() if comm is not None else 1
        self.traffic = Traffic()
        self.naps = self.size > 1 and cores_are_shared()

    @property
    def leads(self) -> bool:
        """Whether this is rank 0, which speaks for the team. Not collective."""
        return self.rank == 0

    def share(self, count: int) -> range:
        """This rank's part when ``count`` rows are split evenly, in rank order. Not collective."""
        return range(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def broadcast(self, value: T) -> T:
        """Rank 0's small Python object, on every rank."""
        return value if self.size == 1 else self._collective().bcast(value)

    def collect(self, value: T) -> list[T]:
        """Every rank's small Python object, on every rank."""
        return [value] if self.size == 1 else self._collective().allgather(value)

    def on_leader(self, action: str, path: Path, job: Callable[[], T]) -> T:
        """Do a job on a file on rank 0, and give every rank its result or its failure."""
        result: Any = None
        with self.together(), explained(action, path):
            if self.leads:
                result = job()
        return self.broadcast(result)

    def total(self, values: Array) -> Array:
        """Sum over ranks. Only integers give the same bits on any number of ranks."""
        return self._reduce(values, "SUM")

    def largest(self, values: Array) -> Array:
        """Maximum over ranks, element by element."""
        return self._reduce(values, "MAX")

    @contextmanager
    def together(self) -> Iterator[None]:
        """Raise on every rank the ``ParsimError`` that any rank meets in the block.

        A rank that fails skips the rest of the block, so it must hold no collective.
        """
        failure = None
        try:
            yield
        except ParsimError as error:
            failure = error
        for rank, shared in enumerate(self.collect(failure)):
            if shared is not None:
                raise failure if failure is not None and rank == self.rank else shared

    def trade(self, outgoing: Mapping[int, Floats], width: int) -> dict[int, Floats]:
        """Send each peer its rows, shape (n, width), and return the rows that each sent back.

        Only the peers take part. Each of them must name this rank too.
        """
        if not outgoing:
            return {}
        assert self.comm is not None
        pieces = {peer: _pieces(rows) for peer, rows in outgoing.items()}
        sends = [
            self.comm.Isend(piece, peer, _ROWS_TAG) for peer in pieces for piece in pieces[peer]
        ]
        self.traffic.messages += len(sends)
        self.traffic.waits += 1
        self.traffic.bytes += sum(rows.nbytes for rows in outgoing.values())
        incoming = {peer: self._receive(peer).reshape(-1, width) for peer in outgoing}
        _wait(sends, self.naps)
        return incoming

    def scatter_rows(self, outgoing: Mapping[int, Floats], width: int) -> dict[int, Floats]:
        """As ``trade``, when a rank cannot know which others have rows for it."""
        if self.size == 1:
            return {}
        sending = np.zeros(self.size, np.int8)
        sending[[peer for peer, rows in outgoing.items() if len(rows)]] = 1
        receiving = np.empty_like(sending)
        self._collective().Alltoall(sending, receiving)
        nothing = np.empty((0, width))
        peers = np.flatnonzero(sending | receiving).tolist()
        return self.trade({peer: outgoing.get(peer, nothing) for peer in peers}, width)

    def gather_rows(self, rows: Floats, everywhere: bool) -> Floats:
        """All ranks' rows in rank order, on every rank or on rank 0 alone. Others get none."""
        if self.size == 1:
            return rows
        width = rows.shape[1]
        if self.leads:
            others = self.trade(dict.fromkeys(range(1, self.size), rows[:0]), width)
            whole = np.concatenate([rows, *others.values()])
        else:
            whole = self.trade({0: rows}, width)[0]
        if everywhere:
            count = self.broadcast(len(whole))
            whole = np.ascontiguousarray(whole) if self.leads else np.empty((count, width))
            for piece in _pieces(whole):
                self._collective().Bcast(piece)
        return whole

    def channel(self, outgoing: Mapping[int, Floats], incoming: Mapping[int, Floats]) -> Channel:
        """An exchange that is repeated between the same buffers. Only the peers take part."""
        assert self.comm is not None
        requests = [self.comm.Recv_init(incoming[peer], peer, _CHANNEL_TAG) for peer in incoming]
        requests += [self.comm.Send_init(outgoing[peer], peer, _CHANNEL_TAG) for peer in outgoing]
        return Channel(requests, list(outgoing.values()), self.traffic, self.naps)

    def _collective(self) -> MPI.Intracomm:
        assert self.comm is not None
        self.traffic.collectives += 1
        if self.naps:
            _nap_until(self.comm.Ibarrier().Test)
        return self.comm

    def _reduce(self, values: Array, operation: str) -> Array:
        if self.size == 1:
            return values
        from mpi4py import MPI

        result = np.empty_like(values)
        self._collective().Allreduce(values, result, getattr(MPI, operation))
        return result

    def _receive(self, peer: int) -> Floats:
        from mpi4py import MPI

        assert self.comm is not None
        status, pieces = MPI.Status(), []
        while True:
            if self.naps:
                _nap_until(partial(self.comm.Iprobe, peer, _ROWS_TAG))
            self.comm.Probe(peer, _ROWS_TAG, status)
            pieces.append(np.empty(status.Get_count(MPI.DOUBLE)))
            self.comm.Recv(pieces[-1], peer, _ROWS_TAG)
            if pieces[-1].nbytes < LARGEST_MESSAGE_BYTES:
                return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _nap_until(ready: Callable[[], bool]) -> None:
    """MPICH spins while it waits, which on a shared core starves the rank that it waits for."""
    while not ready():
        time.sleep(_NAP_SECONDS)


def _wait(requests: Sequence[MPI.Request], naps: bool) -> None:
    for request in requests:
        if naps:
            _nap_until(request.Test)
        else:
            request.Wait()


def _pieces(rows: Floats) -> list[Floats]:
    """The rows in messages that MPI can carry. One shorter than the limit marks the end."""
    flat = np.ascontiguousarray(rows, dtype=np.float64).reshape(-1)
    length = LARGEST_MESSAGE_BYTES // flat.itemsize
    return [flat[start : start + length] for start in range(0, flat.size + 1, length)]


class Channel:
    """Persistent messages between neighbours: ``start``, do other work, then ``wait``."""

    def __init__(
        self, requests: list[MPI.Prequest], sent: Sequence[Floats], traffic: Traffic, naps: bool
    ) -> None:
        from mpi4py import MPI

        self._requests = requests
        self._start_all, self._wait_all = MPI.Prequest.Startall, MPI.Prequest.Waitall
        self._messages, self._bytes = len(sent), sum(buffer.nbytes for buffer in sent)
        self._traffic, self.naps = traffic, naps

    def start(self) -> None:
        self._start_all(self._requests)
        self._traffic.messages += self._messages
        self._traffic.bytes += self._bytes
        self._traffic.waits += 1

    def wait(self) -> None:
        if self.naps:
            _wait(self._requests, naps=True)
        else:
            self._wait_all(self._requests)

    def close(self) -> None:
        while self._requests:
            self._requests.pop().Free()


def exact_mean(team: Team, values: Floats) -> float:
    """Mean of all ranks' non-negative values, with the same bits however they are spread."""
    largest = float(team.largest(np.array([values.max(initial=0.0)]))[0])
    if not math.isfinite(largest):
        return largest
    exponent = math.frexp(largest)[1]
    rest = np.ldexp(values, -exponent)
    sums = [len(values)]
    for _ in range(_LIMBS):
        rest *= 2.0**_LIMB_BITS
        whole = rest.astype(np.int64)
        rest -= whole
        sums.append(int(whole.sum()))
    count, *limbs = team.total(np.array(sums, np.int64)).tolist()
    total = sum(limb << (_LIMB_BITS * place) for place, limb in enumerate(reversed(limbs)))
    return math.ldexp(total / count, exponent - _LIMB_BITS * _LIMBS)
