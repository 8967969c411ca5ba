"""Answers what the compiled steps ask of the other ranks and threads."""

import ctypes
import threading

import numpy as np

from parsim.arrays import Integers
from parsim.kernels.adaptive import trial
from parsim.kernels.adaptive.trial import Block
from parsim.kernels.columns import X, Y
from parsim.parallel.halo import Halo
from parsim.parallel.team import Team
from parsim.process.timing import PhaseClock

_ANSWER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
# Ghosts that are exchanged together, and their places among all the ghosts.
Part = tuple[Halo, Integers]


class Requests:
    """Only the first thread sends messages, and only it takes the local steps."""

    def __init__(
        self, team: Team, block: Block, halo: Halo, listed: Part, threads: int, clock: PhaseClock
    ) -> None:
        self._team, self._block, self._listed, self._clock = team, block, listed, clock
        self._by_depth: list[Part] = [(halo, np.arange(len(halo.ghosts)))]
        self._ghost_slots = block.sources.slots[len(block.sources.slots) - len(halo.ghosts) :]
        self._barrier = threading.Barrier(threads) if threads > 1 else None
        self._failure: BaseException | None = None
        self._function = _ANSWER(self._answer) if threads > 1 or team.size > 1 else None
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0  # type: ignore[arg-type]

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        for halo, _ in (*self._by_depth, self._listed):
            halo.close()
        # The function refers to this object, which would otherwise keep the block's memory.
        self._function = None

    def _answer(self, request: int, depth: int, thread: int) -> int:
        """No exception can pass through compiled code, so the first is kept for the caller."""
        try:
            if self._failure is None:
                if self._barrier and not depth and request != trial.SEND_LINES:
                    self._with_threads(self._barrier, request, thread)
                else:
                    self._serve(request, depth)
        except BaseException as error:
            self._failure = self._failure or error
            if self._barrier:
                self._barrier.abort()
        return self._failure is not None

    def _with_threads(self, barrier: threading.Barrier, request: int, thread: int) -> None:
        barrier.wait()
        if request == trial.TOTAL and not thread:
            self._block.statistics[0] = self._block.statistics.sum(axis=0)
        if request != trial.WAIT and not thread:
            self._serve(request, 0)
        # Each thread places some of the listed ghosts, and so needs them all to have come.
        if request == trial.UPDATE_LISTED and self._listed[0].peers:
            barrier.wait()

    def _serve(self, request: int, depth: int) -> None:
        if self._team.size == 1:
            return
        block, sources = self._block, self._block.sources
        self._clock.lap("steps")
        if request == trial.TOTAL:
            block.statistics[0] = self._team.total(block.statistics[0])
        elif request == trial.SELECT:
            self._select(depth)
        elif request == trial.SEND_LINES:
            halo, places = self._by_depth[depth]
            if halo.peers:
                lines = sources.lines[sources.slots[halo.sent.origin]]
                lines[:, :2] += halo.sent.shift
                sources.lines[self._ghost_slots[places]] = halo.exchange(lines)
        else:
            is_listed = request == trial.UPDATE_LISTED and not depth
            halo, places = self._listed if is_listed else self._by_depth[depth]
            if halo.peers:
                halo.start_update(block.movers.table[X], block.movers.table[Y])
                halo.finish_update()
                if halo.ghosts is not sources.ghosts:
                    sources.ghosts[places] = halo.ghosts
        self._clock.lap("waiting" if request == trial.TOTAL else "halo")

    def _select(self, depth: int) -> None:
        while len(self._by_depth) > depth:
            self._by_depth.pop()[0].close()
        (outer, places), depths = self._by_depth[-1], self._block.movers.depths
        inner, kept = outer.part(lambda _, copies: depths[copies.origin] == depth)
        self._by_depth.append((inner, places[kept]))
        self._block.sources.depths[self._ghost_slots[places[kept]]] = depth
