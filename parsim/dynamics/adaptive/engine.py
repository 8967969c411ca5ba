"""Adaptive steps of particles that are spread over ranks.

The steps make one *path*, whatever is asked for along the way. The path stays at least half a step
behind the clock, and the state at the clock's time is reached by a side path that leaves no trace.
Steps come in *blocks*, at whose start particles migrate and take new reference positions.
"""

import math
from dataclasses import asdict, replace

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.dynamics.adaptive.diagnosis import cause_of_short_steps
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.adaptive.state import (
    LEAST_LIST_RADIUS,
    ControllerState,
    is_from_first_release,
    limits_of,
    next_level,
    side_path,
)
from parsim.dynamics.adaptive.stepper import StepKernel, Stepper
from parsim.dynamics.engine import Progress
from parsim.dynamics.laws import check_functions, functions_of, search_radius
from parsim.dynamics.neighbourhood import Grouping
from parsim.dynamics.particles import Particles
from parsim.dynamics.placement import Placement
from parsim.dynamics.workers import Workers
from parsim.errors import InstabilityError
from parsim.kernels.adaptive import halving
from parsim.kernels.adaptive.control import LIST_FACTOR
from parsim.kernels.adaptive.halving import Budget
from parsim.kernels.adaptive.spans import Span
from parsim.kernels.adaptive.steps import AHEAD, Stretch, most_steps
from parsim.kernels.columns import (
    FAR,
    FAR_AT,
    FAR_TIME,
    PATH,
    PATH_HEADING,
    REFERENCE_X,
    U_OP,
    X,
    Y,
)
from parsim.kernels.images import wrap
from parsim.parallel.team import Team
from parsim.physics.box import Box

# The mean number of listed neighbours has a bound. Dense states run faster with many, but at four
# bytes each only a small system can afford them.
_NEIGHBOURS_IN_ALL, _LEAST_BOUND, _GREATEST_BOUND = 2**24, 32, 200
_FEW_NEIGHBOURS = 7  # cost less than the rest of a stage
_WIDEST_LIST = 1e3  # length scales
# A common step is followed by a shorter one if it sent a particle into halves more often than this.
# A large system, whose steps cost more, may have one more for every so many particles.
_HALVINGS, _PARTICLES_PER_HALVING = 256, 256
# It is given up for a shorter one at this many times as many, or as many local moves for each
# particle, so that a run soon answers a signal. A small system may have a number of moves.
_GIVEN_UP, _LOCAL_MOVES = 16.0, 2**17
_NO_BUDGET = Budget(math.inf, math.inf)
# Compiled code takes at most about this many moves of a rank in a row, so that signals are seen.
_MOVES_AT_ONCE = 2**18
_KEPT_BYTES = 2**24


class AdaptiveEngine(Placement):
    """Advances particles to a tick of the clock. ``show`` then brings x and y to that time."""

    def __init__(
        self,
        team: Team,
        box: Box | None,
        scheme: AdaptiveScheme,
        particles: Particles,
        progress: Progress,
        workers: Workers,
        balance: bool = True,
    ) -> None:
        self.scheme, self.workers, self.step = scheme, workers, progress.step
        self._limited, self._last_limited = progress.limited, progress.last_limited
        self.limited_in_output = 0  # moves of side paths, which are no part of the progress
        # The rows that steps change, and where the path keeps them.
        self._shown, self._kept = [X, Y], [PATH, PATH + 1]
        if scheme.rules.heading:
            self._shown.append(scheme.rules.heading)
            self._kept.append(PATH_HEADING)
        self._stepper: Stepper | None = None
        # Once it has freed so much at once, glibc keeps a small block's memory for the next block.
        # It would otherwise hand that back, and page faults would take a third of a block's time.
        np.empty(_KEPT_BYTES, np.uint8)
        self._grouping, self._kernel = Grouping(scheme.inner_law), StepKernel()
        self._travel: float | None = None  # a bound on that in the present block, if it is known
        self.particles = particles
        if progress.pace is None:
            self.state = ControllerState.first(scheme)
            self._take_references(box)
        else:
            self.state = ControllerState.stored(scheme, progress.pace)
        if progress.pace is None or is_from_first_release(progress.pace):
            table = particles.table
            table[FAR:FAR_TIME], table[FAR_TIME:FAR_AT] = 0.0, self.state.time
            table[FAR_AT:PATH] = table[PATH : PATH + 2]
        self._shown_step = self.step
        super().__init__(team, box, particles, balance, scheme.rules.planar)
        count = int(team.total(np.array([len(particles)]))[0])
        many = _HALVINGS + count // _PARTICLES_PER_HALVING
        self._limits = limits_of(scheme, count, many)
        self._budget = Budget(_GIVEN_UP * many, _GIVEN_UP * count + _LOCAL_MOVES)
        # Python has to follow a schedule, and to ask a user's functions how they have fared.
        is_watched = scheme.schedule is not None or functions_of(scheme.law)
        self._at_once = 1 if is_watched else 1 + _MOVES_AT_ONCE * team.size // max(count, 4096)

    def advance(self, last_step: int, moves: float = math.inf) -> int:
        """Go to ``last_step``, or to an earlier one after about ``moves`` steps. Returns those."""
        self.clock.lap("other")
        state, dt, taken = self.state, self.scheme.dt, 0
        while True:
            level = next_level(self.scheme, self._limits, state)
            needed = state.time + AHEAD * 2.0**level
            if needed > last_step * dt:
                self.step = last_step
                return taken
            if taken >= moves:
                # Every later tick needs the steps so far. This one does too, unless it is long.
                last_step = min(last_step, max(self._tick_from(state.needed), self.step))
                if taken >= 2 * moves and needed <= last_step * dt:
                    self.step = max(last_step - 1, self.step)
                    return taken
                if needed > last_step * dt:
                    continue
            state.needed = max(state.needed, needed)
            most = int(min(max(moves - taken, 1), self._at_once))
            first = Span(state.time, level, 1.0, math.inf)
            taken += self._take_steps(Stretch(first, most, last_step * dt, self._budget))

    def show(self) -> None:
        """Put the state at the clock's time into x, y, the heading and u_op."""
        if self._shown_step == self.step:
            return
        time = self.step * self.scheme.dt
        if self.state.block_is_over:
            self._begin_block()
        table, state = self._open(self.state).table, replace(self.state)
        history = table[self.scheme.history].copy()
        for span in side_path(self.scheme, self._limits, self.state, time):
            self._take_side_step(state, span)
        self._copy(self._kept, self._shown)
        table[self.scheme.history] = history
        self._follow_schedule(time)
        self._shown_step = self.step

    def progress(self) -> Progress:
        return Progress(self.step, 0, 0, self._limited, self._last_limited, asdict(self.state))

    def cause_of_short_steps(self) -> str:
        return cause_of_short_steps(self.team, self.scheme, self.particles, self.box)

    def check_stability(self) -> None:
        """Every step is checked as it is taken."""

    def release(self) -> None:
        """Free what the present block holds. It is rebuilt, to the same effect, when needed."""
        self._stepper = None

    def _tick_from(self, time: float) -> int:
        """The first whose time is not before this one."""
        tick = math.ceil(time / self.scheme.dt)
        return tick - ((tick - 1) * self.scheme.dt >= time) + (tick * self.scheme.dt < time)

    def _copy(self, sources: list[int], targets: list[int]) -> None:
        table = self.particles.table
        for source, target in zip(sources, targets, strict=True):
            table[target] = table[source]

    def _follow_schedule(self, time: float) -> None:
        if self.scheme.schedule is not None:
            self.particles.table[U_OP] = self.scheme.u_op(time)

    def _take_steps(self, stretch: Stretch) -> int:
        state, self._shown_step = self.state, -1
        if state.block_is_over:
            self._begin_block()
        tried, tally = self._try(state, stretch)
        if tally[halving.LIMITED] and not halving.is_given_up(tally):
            self._limited += int(tally[halving.LIMITED])
            self._last_limited = self._tick_from(state.time)
        return tried

    def _take_side_step(self, state: ControllerState, span: Span) -> None:
        """In as wide a halo as it turns out to need."""
        while True:
            groups = self._open(state).groups
            _, tally = self._try(state, Stretch(span, 1, span.frame, _NO_BUDGET))
            if not tally[halving.LEFT_HALO]:
                break
            state.displacement_limit *= 2
            # The caller counts on the order of the particles.
            self._open(state, groups)
        if tally[halving.HOPELESS]:
            raise self._hopeless(span.time, self.scheme.rules.crawl)
        self.limited_in_output += int(tally[halving.LIMITED])

    def _try(self, state: ControllerState, stretch: Stretch) -> tuple[int, Integers]:
        """Returns how many steps were tried, and the last one's tally. The state follows them."""
        self._follow_schedule(state.time)
        tried, tally = self._open(state).take(self._kernel, self._limits, state, stretch)
        check_functions(self.team, self.scheme.law, stretch.first.time)
        if halving.is_given_up(tally):
            self.release()
        elif state.crawling > halving.PATIENCE:
            length = state.last_length
            raise self._hopeless(state.time - length, length / most_steps(tally))
        return tried, tally

    def _hopeless(self, time: float, length: float) -> InstabilityError:
        self.release()
        return InstabilityError(
            f"The run cannot be followed past t = {time:.6g}: a particle's last "
            f"{halving.PATIENCE:,} steps have had to be as short as {length:.1e}, so it would "
            f"never end. {self.cause_of_short_steps()}"
        )

    def _take_references(self, box: Box | None) -> None:
        table = self.particles.table
        if box is not None:
            table[FAR_AT:PATH] -= table[:2]
            wrap(table, box)
            table[FAR_AT:PATH] += table[:2]
        self._copy([*self._shown, X, Y], [*self._kept, REFERENCE_X, REFERENCE_X + 1])

    def _new_stepper(self, state: ControllerState, groups: Integers | None = None) -> Stepper:
        self._copy(self._kept, self._shown)
        table, limit = self.particles.table, state.displacement_limit
        layout = (
            self.team,
            self.domains,
            table,
            self._grouping(table) if groups is None else groups,
        )
        return Stepper(*layout, self.scheme, limit, self.workers, self.clock)

    def _open(self, state: ControllerState, groups: Integers | None = None) -> Stepper:
        if self._stepper is None:
            stepper = self._new_stepper(state, groups)
            stepper.count_neighbours(state.list_radius)
            stepper.open()
            self._stepper = stepper
        return self._stepper

    def _begin_block(self) -> None:
        state, work = self.state, self._work()
        self.release()
        self._copy(self._kept, self._shown)
        self._take_references(self.box)
        redrawn = work is not None and self._redraw(work, state.near_sums)
        self._migrate(None if redrawn else self._travel)
        self._travel = 2 * state.displacement_limit
        stepper, count = self._new_stepper(state), self._limits.particles
        bound = min(max(_NEIGHBOURS_IN_ALL, _LEAST_BOUND * count), _GREATEST_BOUND * count)
        widest = min(search_radius(self.scheme.inner_law), _WIDEST_LIST * self.scheme.length)
        state.list_radius, factor = min(state.list_radius, widest), LIST_FACTOR
        while (listed := self._count_neighbours(stepper)) > bound:
            state.list_radius /= 1.5 if listed > 2 * bound else factor
        has_room = listed * factor * factor <= bound and listed < count * (count - 1)
        state.can_widen = has_room and state.list_radius < widest
        is_wide = state.list_radius > LEAST_LIST_RADIUS * self.scheme.length * factor
        state.can_narrow = is_wide and listed > _FEW_NEIGHBOURS * count
        stepper.open()
        self._stepper, state.block_steps, state.block_is_over = stepper, 0, False

    def _count_neighbours(self, stepper: Stepper) -> int:
        own = stepper.count_neighbours(self.state.list_radius)
        return int(self.team.total(np.array([own]))[0])

    def _work(self) -> Floats | None:
        """Each particle's cost, if it is time to balance them."""
        if not (self.state.steps and self._balancing_is_due(self.state.near_sums)):
            return None
        stepper = self._open(self.state)
        sizes = np.diff(stepper.groups)
        return np.repeat(8 * stepper.costs / sizes, sizes)
