"""Time stepping of particles that are spread over ranks.

Time is cut into *blocks* of steps. At the start of one, particles are wrapped, migrate to their
owners and take *reference positions*, which fix the halo and the order of summation for the block.
Blocks are laid out from global facts alone, and stopping inside one changes nothing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsim.arrays import Floats
from parsim.dynamics.block import Block, Tally
from parsim.dynamics.multirate import hold_far_field
from parsim.dynamics.neighbourhood import Grouping, Neighbourhood
from parsim.dynamics.particles import Particles
from parsim.dynamics.placement import Placement
from parsim.dynamics.scheme import Scheme
from parsim.dynamics.workers import Workers, group_work
from parsim.errors import InstabilityError
from parsim.kernels.brownian import take_references
from parsim.kernels.columns import ID, REFERENCE_X, STRAIN, U_OP
from parsim.kernels.images import wrap
from parsim.parallel.team import Team
from parsim.physics.box import Box


@dataclass
class Progress:
    """Where a run stands. With the particles, this is all that a checkpoint needs."""

    step: int = 0
    block_start: int = 0
    block_end: int = 0
    limited: int = 0  # moves that a limit cut short
    last_limited: int = -1  # the last step that had one
    pace: dict[str, Any] | None = None  # the adaptive method's


class Engine(Placement):
    """Advances particles by Euler steps of one tick each."""

    def __init__(
        self,
        team: Team,
        box: Box | None,
        scheme: Scheme,
        particles: Particles,
        progress: Progress,
        workers: Workers,
        balance: bool = True,
    ) -> None:
        self.box, self.scheme, self.particles, self.workers = box, scheme, particles, workers
        self.step = progress.step
        self.blocks = 0
        self._block_start, self._block_end = progress.block_start, progress.block_end
        self._tally = Tally(progress.limited if team.leads else 0, progress.last_limited)
        self._grouping = Grouping(scheme.law)
        self._block: Block | None = None
        self._far_work: Floats | float = 0.0

        if self.step == self._block_end:
            self._take_references(relief=0)
        super().__init__(team, box, particles, balance, scheme.motion.planar)

    def advance(self, last_step: int, moves: float = math.inf) -> int:
        """Go to ``last_step``, or stop after ``moves`` steps. Returns the steps taken."""
        first_step, last_step = self.step, int(min(last_step, self.step + moves))
        self.clock.lap("other")
        self._follow_schedule()
        while self.step < last_step:
            if self.step == self._block_end:
                self._begin_block()
            elif self._block is None:
                self._open_block(rejoining=True)
            assert self._block is not None
            stop = (
                min(last_step, self._block_end) if self.scheme.schedule is None else self.step + 1
            )
            self._block.advance(self.step, stop, self._block_end)
            self.step = stop
            self._follow_schedule()
        return self.step - first_step

    def show(self) -> None:
        """The particles are always at the clock's time."""

    def progress(self) -> Progress:
        tallies = self.team.collect((self._tally.limited, self._tally.last_limited))
        limited, last_limited = zip(*tallies, strict=True)
        return Progress(
            self.step, self._block_start, self._block_end, sum(limited), max(last_limited)
        )

    def check_stability(self) -> None:
        """Raise on all ranks if the drift limit has kept acting on a particle."""
        self._judge_strain(self.particles.table[STRAIN].max(initial=0.0))

    def work(self) -> Floats:
        """Each particle's share of the cost of a step in the present block."""
        if self._block is None:
            return np.ones(len(self.particles))
        sizes = np.diff(self.groups)
        return np.repeat((self._block.work() + self._far_work) / sizes, sizes)

    def release(self) -> None:
        """Free what the present block holds. It is rebuilt, to the same effect, when needed."""
        if self._block is not None:
            self._block.close()
        self._block, self._far_work = None, 0.0

    def _begin_block(self) -> None:
        last_length = self._block_end - self._block_start
        due = self._balancing_is_due(self.step) and self._block is not None
        work = self.work() if due else None
        self.release()
        self._judge_strain(self._take_references(relief=last_length))
        redrawn = work is not None and self._redraw(work, self.step)
        self._migrate(None if redrawn else self.scheme.roaming + self.scheme.longest_stride)
        self._open_block()
        length = self.scheme.longest_block
        if self.scheme.far_law is not None:
            length = self._update_far_field(last_length)
        self._block_start, self._block_end = self.step, self.step + length
        self.blocks += 1

    def _take_references(self, relief: int) -> float:
        if self.box is not None:
            wrap(self.particles.table, self.box)
        return take_references(self.particles.table, relief)

    def _open_block(self, rejoining: bool = False) -> None:
        scheme = self.scheme
        self.groups = self._grouping(self.particles.table)
        table = self.particles.table
        around = Neighbourhood(
            self.team, self.domains, scheme.law, table, REFERENCE_X, scheme.roaming
        )
        self._block = Block(
            table,
            self.groups,
            around,
            scheme.motion,
            scheme.roaming,
            self.workers,
            self._tally,
            self.clock,
        )
        if rejoining:
            self._block.rejoin()
        self._block.open(self.step, self._block_end - self._block_start)

    def _update_far_field(self, last_length: int) -> int:
        assert self.scheme.far_law is not None and self._block is not None
        table = self.particles.table
        around = Neighbourhood(self.team, self.domains, self.scheme.far_law, table)
        packed = around.place(table)
        neighbours = around.neighbours(table, self.groups, packed, self.workers)
        far = self.workers.sums(table, self.groups, neighbours, packed, around.law)
        near = self._block.sums(self.step)
        length = hold_far_field(self.team, self.scheme, table, near, far, self.step, last_length)
        if self._balancing_is_due(self.step + length):
            self._far_work = group_work(neighbours, around.law) / length
        self.clock.lap("far field")
        return length

    def _follow_schedule(self) -> None:
        if self.scheme.schedule is not None:
            time = self.step * self.scheme.motion.dt
            self.particles.table[U_OP] = np.interp(time, *self.scheme.schedule)

    def _judge_strain(self, strain: float) -> None:
        if self.team.largest(np.array([strain]))[0] < self.scheme.strain_limit:
            return
        table = self.particles.table
        own = max(zip(table[STRAIN], table[ID], strict=True), default=(0, 0))
        _, worst = max(self.team.collect(own))
        dt = self.scheme.motion.dt
        raise InstabilityError(
            f"The run is unstable at step {self.step:,}: the drift limit keeps acting on particle "
            f"{worst:.0f}. Use a shorter step than dynamics.dt = {dt:g}, such as {dt / 4:g}."
        )
