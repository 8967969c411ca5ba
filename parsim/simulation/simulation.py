"""The Python face of ``parsim run``."""

import copy
import os
import signal
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from numbers import Integral
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats
from parsim.config import Config, load_config, values
from parsim.errors import InputError, ParsimError, StorageError
from parsim.files.paths import anchored, as_given, expanded
from parsim.parallel.failure import compare_ranks, private_team
from parsim.parallel.team import Team
from parsim.parallel.termination import stoppable
from parsim.parallel.world import Communicator, as_team, default_threads, ranks_on_node
from parsim.physics.box import Box, as_positions
from parsim.physics.model import Model, checked_model, compiled, identities
from parsim.process import guest
from parsim.process.progress import Reporter
from parsim.process.stopping import StopSignals
from parsim.process.timing import as_seconds
from parsim.process.watchdog import Watchdog, stall_seconds, watching
from parsim.simulation import independence, preparation
from parsim.simulation.archive import Archive
from parsim.simulation.controller import Controller
from parsim.simulation.observers import Observers
from parsim.simulation.origin import Origin, scheme_of
from parsim.simulation.rescue import rescue
from parsim.simulation.resume import resumed_origin
from parsim.simulation.summary import Summary
from parsim.simulation.triggers import Trigger
from parsim.starts.account import account_text
from parsim.storage.folder import RunFolder
from parsim.storage.state import Physics, State, counted, described

MOST_THREADS = 1024


class Simulation:
    """A run of the model. Under ``mpirun``, every rank makes the same calls.

    Use it to observe a run, or to advance it in pieces. For a whole run, `simulate` is shorter.

    >>> sections = {"model": {"u_op": 6.0}, "system": {"particles": 16, "density": 1.0}}
    >>> simulation = Simulation(sections)
    >>> simulation.advance(steps=100).step, simulation.positions().shape
    (100, (16, 2))

    Parameters
    ----------
    config
        A TOML file, or a mapping of its sections. ``time`` or ``steps`` may be left out if you only
        call `advance`. Unlike in `simulate`, the default ``method`` is the slow direct one.
    out
        The run's folder. Without one, nothing is written.
    overrides
        Changes of keys, as ``{"model.u_op": 4}`` or ``["model.u_op=4"]``.
    positions
        A start of shape (N, 2), in place of the input's.
    comm
        An mpi4py communicator, or ``False`` for this process without MPI. By default it is all
        ranks, except that a pool's worker runs alone.
    threads
        The threads in each rank. By default 1, or ``OMP_NUM_THREADS`` or ``SLURM_CPUS_PER_TASK``.
    resume, overwrite
        Whether to continue the run that ``out`` holds, or to replace it. With neither, a folder
        that holds a run is refused.
    walltime
        Each call checkpoints and returns within this time: seconds, or text like ``"4h"``.
    progress
        Whether to show progress. By default it is shown only in a notebook.
    stall_limit
        The time after which a run that has stopped advancing is ended, or ``"off"``.
    model
        A `Model`, which may have Python functions and values for each particle. Its values replace
        those of the input's ``[model]``. But if the input has species, a schedule or sinks, they
        stay, and a single number as the model's ``u_op`` is ignored.
    """

    def __init__(
        self,
        config: str | os.PathLike[str] | Mapping | Config,
        out: str | os.PathLike[str] | None = None,
        *,
        overrides: Sequence[str] | Mapping[str, object] = (),
        positions: ArrayLike | None = None,
        comm: Communicator = None,
        threads: int | None = None,
        resume: bool = False,
        overwrite: bool = False,
        walltime: float | str | None = None,
        progress: bool | None = None,
        stall_limit: float | str | None = None,
        model: Model | None = None,
    ) -> None:
        self._team = as_team(comm)
        if resume and overwrite:
            raise InputError("--resume and --overwrite exclude each other. Keep one.")
        if threads is not None and not (
            isinstance(threads, Integral) and 1 <= threads <= MOST_THREADS
        ):
            raise InputError(
                f"threads = {threads!r} must be a whole number from 1 to {MOST_THREADS}."
            )
        self._walltime = as_seconds(walltime, "walltime")
        self._stall_limit = stall_seconds(stall_limit, "stall_limit")
        self._resume, self._overwrite, self._threads = resume, overwrite, threads
        self._reporter = Reporter(self._team.leads, progress)
        self._ticks_owed = Fraction()
        self._origin: Origin | None = None
        self._identity: str | None = None  # of the run in the folder, once this has written to it
        self._has_begun = self._has_failed = False
        loaded = None
        with self._call("Simulation") as (team, _):
            with team.together():
                self._given = None if out is None else expanded(out)
                self._place = None if out is None else anchored(out)
                self._positions = None if positions is None else as_positions(positions).copy()
                model = None if model is None else compiled(checked_model(model))
            own = model and identities(model)
            start = None if self._positions is None else zlib.crc32(self._positions.tobytes())
            compare_ranks(team, self._given, (config, overrides, start, own), self._note)
            with team.together():
                if team.leads:
                    loaded = load_config(
                        config, overrides, positions is not None, model, needs_end=False
                    )
                    preparation.check(loaded.with_model(model), self.out, resume, overwrite)
            shared, leaders = cast(Config, team.broadcast(loaded)), team.broadcast(own)
            with team.together():
                if (own or None) != (leaders or None):
                    raise InputError("The ranks were given different models. Give all the same.")
                self.config: Config = shared.with_model(model)
        self._observers = Observers(Physics(self.config.to_dict(), self.config.model.supplied))

    def __repr__(self) -> str:
        """Without the start, which only all ranks together can make."""
        config, origin = self.config, self._origin
        facts = [f"{config.dynamics.method} method", *([f"in {str(self.out)!r}"] * bool(self.out))]
        if origin is not None:
            system = origin.system
            facts.insert(0, described(system.particles, system.box, config.system.dimensions))
        elif config.system.particles:
            facts.insert(0, counted(config.system.particles, "particle"))
        now = "" if origin is None else f" at t = {origin.progress.step * config.dynamics.dt:g}"
        return f"<Simulation{now}: {', '.join(facts)}>"

    @property
    def out(self) -> Path | None:
        """The folder as it was given, or its absolute path if that or the working folder moved."""
        return self._given and self._place and as_given(self._given, self._place)

    def record(self, name: str, function: Callable[[State], float]) -> None:
        """Add a column to the time series.

        Call this before the first step, and again when you resume. After a failure, the same name
        replaces its function.

        Parameters
        ----------
        name
            The column's name.
        function
            Takes a `State` and returns a number. It is called for every row, on rank 0, which
            gathers the whole system for it.
        """
        _check_function(function, "record")
        if self._has_failed and name in self._observers.recorders:
            self._observers.recorders[name] = function
        elif self._has_begun:
            raise InputError(f"The series has begun without {name}. Call record before run.")
        else:
            self._observers.add_recorder(name, function)

    def observe(self, function: Callable[[State], object], every: int | Iterable[int]) -> None:
        """Have a function called as the run goes. This does not change the trajectory.

        Parameters
        ----------
        function
            Takes a `State`. It runs on rank 0, which gathers a copy of the whole system for it.
        every
            The number of steps between calls, counted from step 0, or a list of the steps.
        """
        _check_function(function, "observe")
        self._observers.watchers.append((Trigger(every), function))

    def run(self) -> Summary:
        """Run to the input's end, the wall time or a stop signal, and return a `Summary`.

        Calling it again continues. After a failure it goes on from its last checkpoint, or without
        a folder from where the failed call began.

        A stop signal makes a checkpoint. If your program has a handler for the signal, that is then
        called. Otherwise:

        - Ctrl-C raises ``KeyboardInterrupt``.
        - SIGUSR1 and SIGTERM make the call return, with the signal in ``stopped_by``. After
          SIGTERM only this run can go on, and starting another raises ``SystemExit(143)``.
        - SIGHUP and SIGXCPU end the process, and so does SIGTERM in a pool's worker.

        SIGHUP stays ignored under ``nohup``, and so does any signal that a worker ignores. Python
        gives signals only to the main thread. A run in another thread stops once Ctrl-C has ended
        the main one, and SIGTERM ends it without a checkpoint.
        """
        preparation.refuse_endless(self.config)
        return self._go("Simulation.run", None)

    def advance(self, *, time: float | None = None, steps: int | None = None) -> Summary:
        """Go on from where the simulation stands, and return a `Summary`. It stops as `run` does.

        Pieces give the same bits as one whole run, with every method. Going past the input's end
        moves that end. In a folder, each piece ends with a checkpoint and a frame. The next piece
        drops that frame, unless it was due anyway.

        Parameters
        ----------
        time
            How long to go on. A piece ends at the nearest step, and the next makes up for the
            rounding.
        steps
            In place of ``time``: how many steps of ``dt`` to go on.
        """
        ticks = _ticks_in(time, steps, self.config.dynamics.dt)
        # Ranks that ask for different pieces are told that their calls differ.
        return self._go(f"Simulation.advance by {float(ticks):.15g} steps", ticks)

    def _go(self, call: str, ticks: Fraction | None) -> Summary:
        with (
            self._call(call) as (team, watchdog),
            stoppable(
                team, lambda: independence.names_of(self, self._place, self._resume)
            ) as signals,
            ExitStack() as stack,
        ):
            summary, warning = self._run(ticks, team, signals, watchdog, stack)
        if warning:
            self._reporter.warn(warning)
        # Another rank may have got the signal.
        raises = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if summary.stopped_by == "SIGINT" and raises:
            raise KeyboardInterrupt
        return summary

    def state(self) -> State:
        """The whole system as it is now, on every rank."""
        with self._call("Simulation.state") as (team, _):
            origin = self._present(team)
            controller = Controller(team, self.config, origin, self._observers, 1)
            state = controller.snapshot().state(everywhere=True, physics=self._observers.physics)
        independence.remember(state, self.config, origin.system)
        return state

    def positions(self) -> Floats:
        """The present positions, shape (N, 2), in id order and within the box."""
        return self.state().positions

    def field(self) -> Floats:
        """The field that each particle feels, shape (N,)."""
        return self.state().field

    @property
    def box(self) -> Box | None:
        """``(Lx, Ly)``, or ``None`` for an open boundary."""
        return self._known_origin().system.box

    @property
    def particles(self) -> int:
        """The number of particles, N."""
        return self._known_origin().system.particles

    @property
    def step(self) -> int:
        """The step at which it stands."""
        return self._known_origin().progress.step

    @property
    def time(self) -> float:
        """The time at which it stands."""
        return self.step * self.config.dynamics.dt

    def describe_start(self) -> str:
        """How a start file is read, without running. Empty for a start of another kind."""
        account = self._known_origin().system.start_account
        return account_text(account) if account else ""

    @contextmanager
    def _call(self, name: str) -> Iterator[tuple[Team, Watchdog]]:
        with watching(self._stall_limit) as watchdog, private_team(self._team, name) as team:
            yield team, watchdog

    def _note(self, text: str) -> None:
        self._reporter.note(text.rstrip())

    def _known_origin(self) -> Origin:
        """Collective only the first time."""
        if self._origin is not None:
            return self._origin
        with self._call("Simulation.particles, box, step or time") as (team, _):
            return self._present(team)

    def _present(self, team: Team) -> Origin:
        if self._origin is None:
            folder = RunFolder(team, self.out) if self.out else None
            self._origin, _ = self._find_origin(team, folder, None)
        return self._origin

    def _find_origin(
        self, team: Team, folder: RunFolder | None, series_names: list[str] | None
    ) -> tuple[Origin, Path | None]:
        """With the checkpoint that it comes from, if it does."""
        config, positions = self.config, self._positions

        def note(text: str) -> None:
            self._note(folder.locked.readable(text) if folder and folder.locked else text)

        if folder is not None:
            self._refuse_another_run(folder)
            if self._resume and folder.holds_run():
                preparation.check_size_of_run(team, config, folder.metadata())
                if found := resumed_origin(team, folder, config, positions, series_names, note):
                    return found
        return preparation.new_origin(team, config, positions, note), None

    def _refuse_another_run(self, folder: RunFolder) -> None:
        if self._identity is not None and (found := folder.identity()) != self._identity:
            fate = "now holds another run" if found else "was moved or removed"
            raise StorageError(
                f"{self.out} {fate}, so this Simulation cannot go on there. Put its folder back, "
                "or make a new Simulation, with resume=True where the run is now."
            )

    def _run(
        self,
        ticks: Fraction | None,
        team: Team,
        signals: StopSignals,
        watchdog: Watchdog,
        stack: ExitStack,
    ) -> tuple[Summary, str | None]:
        """With a warning. Until it steps or writes, whatever fails leaves this object as it was."""
        began, config, reporter = time.monotonic(), self.config, self._reporter
        threads = guest.usable_threads(self._threads or default_threads(ranks_on_node(team)))
        names = self._observers.series_names
        stack.callback(reporter.end)
        folder = archive = checkpoint = None
        if self._place is None:
            origin = self._present(team)
            # A failure leaves the particles at no recorded step. A start can be made again.
            self._origin = _copy_of(origin) if self._has_begun else None
        else:
            folder = self._lock(team, self._place, stack)
            self._origin = self._origin if self._has_begun else None
            origin, checkpoint = self._find_origin(team, folder, names)
        if ticks is None:
            preparation.refuse_overrun(config, origin.progress.step, self.out)
            last_step, owed = config.dynamics.total_steps, Fraction()
        else:
            last_step, owed = _end_of_piece(origin.progress.step, self._ticks_owed + ticks)
            config = _reaching(config, last_step)
            origin.scheme = scheme_of(config, origin.system)
        if team.leads and (ticks is None or not self._has_begun):
            reporter.tell(preparation.headline(team, config, origin, threads, self.out))
        if not self._has_begun:
            preparation.check_first_sum(team, config, origin, threads, self._walltime, self._note)
        controller = Controller(team, config, origin, self._observers, threads)
        stack.callback(controller.engine.release)
        if folder is not None:
            archive = Archive(team, folder, config, origin, names, checkpoint)
            stack.callback(archive.close)
            identity, self._origin = folder.identity(), None

        def after_leg(step: int) -> None:
            watchdog.beat(f"after step {step:,}")
            if archive is not None and folder is not None:
                archive.look_at_folder()
                self._follow(folder)

        watchdog.beat(f"at step {origin.progress.step:,}")
        self._has_failed, self.config, self._observers.has_raised = True, config, False
        try:
            summary = controller.run(
                last_step, archive, signals, self._walltime, began, reporter, after_leg
            )
        except BaseException as error:
            if archive is not None and folder is not None and archive.last_checkpoint is not None:
                self._hold(folder, identity)
                self._explain(error, team, archive, origin, controller)
            raise
        if folder is not None:
            self._hold(folder, identity)
        self._origin, self._has_begun, self._has_failed = origin, True, False
        self._ticks_owed = owed if summary.finished else Fraction()
        return summary, controller.warning()

    def _lock(self, team: Team, place: Path, stack: ExitStack) -> RunFolder:
        folder = RunFolder(team, place)
        stack.enter_context(folder.lock())
        self._refuse_another_run(folder)
        # Another job may have come and gone since the constructor looked.
        with team.together():
            if team.leads:
                preparation.check_folder(self.config, folder.path, self._resume, self._overwrite)
        return folder

    def _hold(self, folder: RunFolder, identity: str | None) -> None:
        """From now on, a call continues this run and no other."""
        self._identity, self._has_begun = identity, True
        self._resume, self._overwrite = True, False
        self._follow(folder)

    def _follow(self, folder: RunFolder) -> None:
        if folder.locked and (now := folder.locked.whereabouts()) != self._place:
            self._note(f"{self._place} was moved to {now}. The run goes on there.")
            self._place = folder.locked.place = now

    def _explain(
        self,
        error: BaseException,
        team: Team,
        archive: Archive,
        origin: Origin,
        controller: Controller,
    ) -> None:
        """Say what is left of a failed run. All ranks meet a ``StorageError`` of the archive."""
        assert self._place is not None
        # An observer may raise one too, by reading a run.
        is_shared = isinstance(error, StorageError) and not self._observers.has_raised
        if is_shared and (loss := archive.loss()):
            names = self._observers.series_names
            place, advice = rescue(team, self._place, self.config, origin, names, controller)
            error.args = (f"{loss} {advice}",)
            if place is not None:
                self._place, self._identity = place, RunFolder(team, place).identity()
        elif isinstance(error, Exception):
            archive.mark_failed(error)
            if isinstance(error, ParsimError):
                error.args = (f"{error} {archive.what_is_kept()}",)


def _ticks_in(time: float | None, steps: int | None, dt: float) -> Fraction:
    if (time is None) == (steps is None):
        raise InputError("advance needs either a time or steps, like advance(time=5).")
    name, given = ("time", time) if steps is None else ("steps", steps)
    plain = given.item() if isinstance(given, np.ndarray) and not given.ndim else given
    try:
        if steps is None:
            return Fraction(values.number(plain, zero=True) / dt)
        return Fraction(values.whole_number(plain, least=0))
    except ValueError as error:
        raise InputError(f"advance: {name} = {given!r:.60} {error}") from None


def _end_of_piece(step: int, ticks: Fraction) -> tuple[int, Fraction]:
    """The nearest step, and the part of a tick that the next piece makes up for."""
    end = max(round(step + ticks), step)
    if end > values.MOST_STEPS:
        raise InputError("advance would pass step 2^62. Use a shorter time.")
    return end, step + ticks - end


def _reaching(config: Config, step: int) -> Config:
    """With an end that is not before this step."""
    dynamics = config.dynamics
    if step <= dynamics.total_steps and (dynamics.steps, dynamics.time) != (None, None):
        return config
    dynamics = dynamics.model_copy(update={"steps": step, "time": None})
    return config.model_copy(update={"dynamics": dynamics})


def _check_function(function: object, method: str) -> None:
    if not callable(function):
        raise InputError(f"{method} needs a function of the state, and got {function!r:.60}.")


def _copy_of(origin: Origin) -> Origin:
    twin = copy.copy(origin)
    twin.particles, twin.written = copy.deepcopy((origin.particles, origin.written))
    twin.rows = list(origin.rows)
    return twin
