"""The loop of a run: step to the next event, and do what is due there."""

import math
import signal
import time
from collections.abc import Callable

import numpy as np

from parsim.config import Config
from parsim.dynamics.adaptive.engine import AdaptiveEngine
from parsim.dynamics.engine import Engine, Progress
from parsim.dynamics.laws import check_functions, make_law
from parsim.dynamics.measurement import measure, refuse_coincident
from parsim.dynamics.neighbourhood import Grouping
from parsim.dynamics.particles import Particles
from parsim.dynamics.scheme import Scheme
from parsim.dynamics.workers import Workers
from parsim.kernels.jit import kernels_are_cached
from parsim.parallel.team import Team
from parsim.process.progress import Reporter, readable_seconds
from parsim.process.stopping import Budget, StopSignals
from parsim.simulation.archive import Archive
from parsim.simulation.observers import Observers
from parsim.simulation.origin import Origin
from parsim.simulation.snapshot import Snapshot, snapshot_columns
from parsim.simulation.summary import Summary
from parsim.simulation.triggers import Trigger, frame_trigger, row_trigger
from parsim.storage.state import counted

# The ranks confer this often, which is how soon a stop is noticed.
_SECONDS_PER_LEG = 0.25
# Up to this many particles a rank, the adaptive method keeps its block while they are measured.
_ROOM_TO_KEEP = 2**17
# Euler steps part the overlaps of a start within this many, with their forces cut.
_PARTING_STEPS = 100
# A run is slow if it has taken the first seconds, and at this cost in core-seconds for a particle
# and a unit of time, a hundred times the usual one, would take the second as well.
_SECONDS_TO_JUDGE, _SLOW_COST, _LONG_WAIT = 5.0, 1e-3, 300.0
_STARTING_STEPS = 500
_EFFORT = ("steps", "rejections", "near_sums", "far_sums", "local_moves")


class Controller:
    """Takes an origin to the end of the run, or to a stop. The origin follows along."""

    def __init__(
        self, team: Team, config: Config, origin: Origin, observers: Observers, threads: int
    ) -> None:
        self._team, self._config, self._origin, self._observers = team, config, origin, observers
        system, scheme, self._dt = origin.system, origin.scheme, config.dynamics.dt
        state = (origin.particles, origin.progress, Workers(threads), config.dynamics.balance)
        self.engine: Engine | AdaptiveEngine = (
            Engine(team, system.box, scheme, *state)
            if isinstance(scheme, Scheme)
            else AdaptiveEngine(team, system.box, scheme, *state)
        )
        # Frames hold the field alone, which needs neither the core nor the functions.
        law = make_law(config.model.build(system.largest_u_op), snapshot_columns(system))
        self._grouping = Grouping(law._replace(diameter=0.0, response=0, external=0))
        self._frames, self._rows = frame_trigger(config), row_trigger(config)
        self._checkpoints = Trigger(config.output.checkpoint_steps or ())
        self._snapshot: Snapshot | None = None
        self._archive: Archive | None = None
        self._budget = Budget(math.inf)
        self._compiles = not kernels_are_cached(config.dynamics.method)
        self._latest: dict[str, float] = {}
        self._limited_before = origin.progress.limited
        self._window: tuple[float, int] | None = None  # from which the speed is judged
        self._elapsed, self._is_slow = 0.0, False
        self._saved_step, self._saved_at = -1, time.monotonic()
        if origin.source is not None:
            refuse_coincident(team, self.snapshot().measured, origin.scheme.law, origin.source)
            origin.source = None

    def snapshot(self) -> Snapshot:
        engine, system = self.engine, self._origin.system
        if self._snapshot is None:
            self._show()
            if isinstance(engine, Engine) or system.particles > _ROOM_TO_KEEP * self._team.size:
                engine.release()
            rows = [engine.particles.names.index(name) for name in snapshot_columns(system)]
            measured = measure(
                self._team,
                engine.domains,
                self._grouping,
                engine.particles.table[rows],
                engine.workers,
            )
            self._snapshot = Snapshot(self._team, self._config, system, engine.step, measured)
            engine.clock.lap("measuring")
        return self._snapshot

    def run(
        self,
        last_step: int,
        archive: Archive | None,
        signals: StopSignals,
        walltime: float,
        began: float,
        reporter: Reporter,
        after_leg: Callable[[int], None] = lambda step: None,
    ) -> Summary:
        """``after_leg`` is called on all ranks with the step, whenever they confer."""
        engine = self.engine
        self._archive, self._budget = archive, Budget(walltime)
        if self._compiles:
            reporter.explain_wait("Compiling the kernels, which takes some seconds, once.")
        if self._origin.written.frames:
            self._saved_step = engine.step
        else:
            self._do_events()
            self._checkpoint()
        reporter.begin(engine.step, last_step, self._config.dynamics.dt)
        first_timed, leg, stopped_by = None, 1, None
        while engine.step < last_step and stopped_by is None:
            leg, stopped_by = self._take_leg(last_step, leg, signals, began)
            after_leg(engine.step)
            if first_timed is None:
                first_timed = engine.step
                engine.clock.restart("start-up", time.monotonic() - began)
            self._note_if_slow(last_step, reporter)
            reporter.update(engine.step, self._latest.get("order_parameter"))
        reporter.end()
        self._checkpoint()
        if engine.step == last_step:
            stopped_by = None
            self._close_outputs()
        if archive is not None:
            archive.sync()
            is_over = engine.step == self._config.dynamics.total_steps
            archive.mark(
                "finished" if is_over else "stopped", effort=self._effort(), **self._cuts()
            )
        timed_steps = 0 if first_timed is None else engine.step - first_timed
        return self._summary(stopped_by, timed_steps, time.monotonic() - began)

    def warning(self) -> str | None:
        """About forces that this call has cut, apart from parting the overlaps of a start."""
        engine, progress = self.engine, self._origin.progress
        count, time = progress.limited - self._limited_before, progress.last_limited * self._dt
        if isinstance(engine, Engine):
            if not count or progress.last_limited < _PARTING_STEPS:
                return None
            cure = 'Lower dynamics.dt, or use method = "adaptive".'
        else:
            time = time if count else engine.step * self._dt
            if not (count := count + engine.limited_in_output):
                return None
            cure = f"Even the shortest step was too long. {engine.cause_of_short_steps()}"
        return (
            f"The drift limit has cut the force in {counted(count, 'move')}, the last near "
            f"t = {time:.6g}, so those particles moved less than they should. {cure}"
        )

    def _note_if_slow(self, last_step: int, reporter: Reporter) -> None:
        """Once. All ranks share the elapsed time, and so decide alike."""
        engine, now = self.engine, self._elapsed
        if isinstance(engine, Engine) or self._is_slow:
            return
        since, step = self._window = self._window or (now, engine.step)
        if now - since < _SECONDS_TO_JUDGE:
            return
        self._window, per_tick = (now, engine.step), (now - since) / max(engine.step - step, 1)
        cost = per_tick / self._dt * self._team.size / self._origin.system.particles
        left = per_tick * (last_step - engine.step)
        # Any random start begins with short steps, which grow in proportion to the time.
        if cost > _SLOW_COST and left > _LONG_WAIT and engine.state.steps > _STARTING_STEPS:
            self._is_slow = True
            reporter.note(
                f"This run is slow: at t = {engine.step * self._dt:.3g} its steps are "
                f"{engine.state.last_length:.1e} long, and at that rate it needs another "
                f"{readable_seconds(left)}. {engine.cause_of_short_steps()}"
            )

    def _cuts(self) -> dict[str, int]:
        progress = self._origin.progress
        counts = {"limited_moves": progress.limited, "last_limited_step": progress.last_limited}
        return counts if progress.limited else {}

    def checkpoint_state(self) -> tuple[Particles, Progress]:
        self.engine.check_stability()
        self._show()
        return self.engine.particles, self.engine.progress()

    def _show(self) -> None:
        with self.engine.clock.all_charged_to("measuring"):
            self.engine.show()
        self._check_functions()

    def _check_functions(self) -> None:
        time = self.engine.step * self._dt
        check_functions(self._team, self._origin.scheme.law, time)

    def _take_leg(
        self, last_step: int, leg: int, signals: StopSignals, began: float
    ) -> tuple[int, str | None]:
        """Returns the moves in the next leg, and the reason to stop instead, if there is one."""
        engine, output = self.engine, self._config.output
        triggers = [self._frames, self._rows, self._checkpoints]
        triggers += [trigger for trigger, _ in self._observers.watchers]
        events = [trigger.next_after(engine.step) for trigger in triggers]
        self._snapshot, before, first = None, time.monotonic(), engine.step
        moves = engine.advance(int(min(last_step, *events)), leg)
        self._check_functions()
        # The adaptive method's clock can tick without a step, and step without a tick.
        per_step = (time.monotonic() - before) / moves if moves else _SECONDS_PER_LEG / leg
        if self._compiles:
            # That time will not be needed again, so it must not count against the wall time.
            per_step, self._compiles = _SECONDS_PER_LEG, False
        if engine.step > first:
            self._do_events()

        # Each rank has its own clock and signals, and all must decide alike.
        now, budget = time.monotonic(), self._budget
        own = [signals.received, per_step, now - began, now - self._saved_at]
        own += [budget.slowest_output, budget.slowest_checkpoint]
        received, per_step, elapsed, unsaved, *slowest = self._team.largest(np.array(own)).tolist()
        budget.slowest_output, budget.slowest_checkpoint = slowest
        engine.clock.lap("waiting")
        self._elapsed = elapsed
        if self._checkpoints.fires(engine.step) or unsaved >= (
            output.checkpoint_seconds or math.inf
        ):
            self._checkpoint()
            elapsed += slowest[1]
        leg = max(1, min(int(_SECONDS_PER_LEG / per_step), 4 * leg))
        if received:
            return leg, signal.Signals(int(received)).name
        return leg, None if budget.allows(elapsed, leg * per_step) else "walltime"

    def _do_events(self) -> None:
        step, written, before = self.engine.step, self._origin.written, time.monotonic()
        if self._rows.fires(step):
            self._add_row()
            written.rows, written.last_row = written.rows + 1, step
        if self._frames.fires(step):
            self._add_frame()
            written.frames, written.last_frame = written.frames + 1, step
        if self._observers.due(step):
            self._output(lambda: self._observers.notify(self.snapshot()))
        # At step 0 this would be the time to compile.
        if step:
            self._budget.slowest_output = max(
                self._budget.slowest_output, time.monotonic() - before
            )

    def _close_outputs(self) -> None:
        """The last state is always written. No checkpoint counts it, so a longer run drops it."""
        step, written = self.engine.step, self._origin.written
        if written.last_row != step:
            self._add_row()
        if written.last_frame != step:
            self._add_frame()
        if not self._latest:
            self._latest = self._observers.row(self.snapshot())

    def _add_row(self) -> None:
        snapshot, origin = self.snapshot(), self._origin
        self._latest = values = self._observers.row(snapshot)
        if self._team.leads:
            origin.rows[origin.written.rows :] = [(snapshot.step, snapshot.time, *values.values())]
        self.engine.clock.lap("measuring")
        if archive := self._archive:
            self._output(lambda: archive.add_row(snapshot, values))

    def _add_frame(self) -> None:
        if archive := self._archive:
            planned = (
                self._frames.count(self.engine.step, self._config.dynamics.total_steps - 1) + 1
            )
            self._output(lambda: archive.add_frame(self.snapshot(), planned))

    def _output(self, write: Callable[[], None]) -> None:
        write()
        self.engine.clock.lap("output")

    def _checkpoint(self) -> None:
        engine, before = self.engine, time.monotonic()
        particles, self._origin.progress = self.checkpoint_state()
        if self._saved_step == engine.step:
            return
        if archive := self._archive:
            self._output(lambda: archive.add_checkpoint(particles, self._origin.progress))
        self._saved_step, self._saved_at = engine.step, time.monotonic()
        budget = self._budget
        budget.slowest_checkpoint = max(budget.slowest_checkpoint, self._saved_at - before)

    def _effort(self) -> dict[str, int]:
        pace = self._origin.progress.pace or {}
        return {name: pace[name] for name in _EFFORT if name in pace}

    def _summary(self, stopped_by: str | None, timed_steps: int, seconds: float) -> Summary:
        team, origin, progress = self._team, self._origin, self._origin.progress
        clocks = team.collect(dict(self.engine.clock.seconds))
        phases = {}
        for phase in dict.fromkeys(name for clock in clocks for name in clock):
            times = [clock.get(phase, 0.0) for clock in clocks]
            phases[phase] = (min(times), sum(times) / len(times), max(times))
        running = sum(mean for phase, (_, mean, _) in phases.items() if phase != "start-up")
        names = ["step", "time", *self._observers.series_names]
        columns = map(np.array, zip(*team.broadcast(origin.rows), strict=True))
        observables = {} if stopped_by else dict(self._latest)
        if observables and (c_inf := self._config.model.c_inf) is not None:
            observables["mean_concentration"] = c_inf - self.snapshot().mean_field
        return Summary(
            step=progress.step,
            time=progress.step * self._config.dynamics.dt,
            stopped_by=stopped_by,
            observables=observables,
            series=dict(zip(names, columns, strict=True)),
            limited_moves=progress.limited,
            last_limited_step=progress.last_limited if progress.limited else None,
            seconds=team.broadcast(seconds),
            phases=phases,
            seconds_per_particle_step=running / (timed_steps * origin.system.particles)
            if timed_steps > 0
            else None,
            effort=self._effort(),
        )
