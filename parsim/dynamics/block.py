"""The steps between two migrations, in which every rank keeps its particles and its halo."""

from dataclasses import dataclass

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.dynamics.neighbourhood import Neighbourhood
from parsim.dynamics.workers import Workers, group_work
from parsim.kernels.brownian import Motion, step_alone, step_groups
from parsim.kernels.columns import X, Y
from parsim.kernels.sources import catch_up, place_halo
from parsim.process.timing import PhaseClock


@dataclass
class Tally:
    """What one rank has counted, from block to block."""

    limited: int = 0  # moves cut short
    last_limited: int = -1  # the last step that had one
    stride: float = 0.0  # the fastest particle's recent distance per step


class Block:
    """Steps one rank's particles, with messages to peers only.

    Each rank renews its neighbour lists when its own particles and ghosts require it. The ranks
    need not agree on that, since lists have no effect on the sums.
    """

    def __init__(
        self,
        table: Floats,
        groups: Integers,
        around: Neighbourhood,
        motion: Motion,
        roaming: float,
        workers: Workers,
        tally: Tally,
        clock: PhaseClock,
    ) -> None:
        self._table, self._groups, self._around, self._motion = table, groups, around, motion
        self._roaming, self._workers, self._tally, self._clock = roaming, workers, tally, clock
        self._travelled = 0.0  # by any source since the block began, at most
        self._allowance = -1.0  # travel left before the lists expire
        self._order = np.arange(len(groups) - 1)
        self._edge_count = 0
        halo = around.halo
        if halo.peers:
            self._remembered = halo.ghosts.copy()
            is_inner = np.ones(len(groups) - 1, bool)
            is_inner[np.searchsorted(groups, halo.sent.origin, side="right") - 1] = False
            self._order = np.argsort(is_inner, kind="stable")
            self._edge_count = len(is_inner) - int(is_inner.sum())

    def rejoin(self) -> None:
        """Take up a block in its middle, when the particles have left their references."""
        self._travelled = self._roaming
        halo = self._around.halo
        if halo.peers:
            halo.start_update(self._table[X], self._table[Y])
            halo.finish_update()
            catch_up(self._remembered, halo.ghosts)

    def open(self, step: int, remaining: int) -> None:
        """Get ready for about ``remaining`` steps from ``step``."""
        self._around.place(self._table, step)
        self._renew_lists(step, remaining)

    def close(self) -> None:
        self._around.halo.close()

    def work(self) -> Integers:
        """The cost of a step for each group."""
        return group_work(self._neighbours, self._around.law)

    def sums(self, step: int) -> Floats:
        packed, law = self._around.sources.packed[step & 1], self._around.law
        return self._workers.sums(self._table, self._groups, self._neighbours, packed, law)

    def advance(self, step: int, last_step: int, block_end: int) -> None:
        alone = not self._around.halo.peers and self._workers.threads == 1
        while step < last_step:
            if self._allowance < 0:
                self._renew_lists(step, block_end - step)
            reached, travel = (self._step_alone if alone else self._step_in_company)(
                step, last_step
            )
            self._tally.stride = travel / (reached - step)
            self._travelled = min(self._travelled + travel, self._roaming)
            self._allowance -= travel
            step = reached

    def _renew_lists(self, step: int, remaining: int) -> None:
        around = self._around
        # A wider skin makes every step dearer, and a narrower one has to be renewed sooner.
        widest = 0.08 * min(around.radius, 2 / around.law.scale)
        self._allowance = min(1.3 * self._tally.stride * remaining + widest / 16, widest)
        packed = around.sources.packed[step & 1]
        self._neighbours = around.neighbours(
            self._table, self._groups, packed, self._workers, self._travelled, self._allowance
        )
        stages = [self._order[: self._edge_count], self._order[self._edge_count :]]
        if self._workers.threads > 1:
            work = self.work()
            self._stages = [(stage, self._workers.bounds(work[stage])) for stage in stages]
        else:
            self._stages = [(stage, stage) for stage in stages]
        self._clock.lap("neighbours")

    def _step_alone(self, step: int, last_step: int) -> tuple[int, float]:
        around, tally = self._around, self._tally
        step, travel, limited, last_limited = step_alone(
            self._table,
            self._groups,
            self._order,
            self._neighbours,
            around.sources,
            around.halo.images,
            around.halo.ghosts,
            around.law,
            self._motion,
            step,
            last_step,
            self._allowance,
            self._workers.scratch[0],
        )
        tally.limited += limited
        tally.last_limited = max(tally.last_limited, last_limited)
        self._clock.lap("forces and moves")
        return step, travel

    def _step_in_company(self, step: int, last_step: int) -> tuple[int, float]:
        """Groups that peers can see move first. Their messages travel while the others move."""
        table, halo, law, lap = self._table, self._around.halo, self._around.law, self._clock.lap
        slots, packed = self._around.sources
        x, y = table[X], table[Y]
        edge, inner = self._stages
        self._workers.engage()
        travel = 0.0
        while step < last_step and travel <= self._allowance:
            stride = self._move(*edge, step)
            if halo.peers:
                halo.start_update(x, y)
            stride = max(stride, self._move(*inner, step))
            lap("forces and moves")
            step += 1
            if halo.peers:
                halo.finish_update()
                stride = max(stride, catch_up(self._remembered, halo.ghosts))
            place_halo(table, halo.images, halo.ghosts, slots, packed[step & 1], law)
            lap("halo")
            travel += stride
        return step, travel

    def _move(self, chosen: Integers, bounds: Integers, step: int) -> float:
        if not len(chosen):
            return 0.0
        table, groups, scratch = self._table, self._groups, self._workers.scratch
        physics = (self._neighbours, self._around.sources, self._around.law, self._motion, step)
        if self._workers.threads == 1:
            stride, limited = step_groups(table, groups, chosen, *physics, scratch[0])
        else:
            from parsim.kernels.threaded import step_groups_in_threads

            stride, limited = step_groups_in_threads(
                table, groups, chosen, bounds, *physics, scratch
            )
        if limited:
            self._tally.limited += limited
            self._tally.last_limited = step + 1
        return stride
