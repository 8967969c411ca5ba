"""A whole sweep: plan what is left, run it, and write the table."""

from __future__ import annotations

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.parallel.failure import compare_ranks, private_team
from parsim.parallel.team import T, Team
from parsim.parallel.termination import stoppable
from parsim.parallel.world import Communicator, as_team, usable_cores
from parsim.physics.model import Model
from parsim.process.launcher import launch
from parsim.process.progress import Reporter, in_notebook, progress_bar, screen
from parsim.process.watchdog import stall_seconds, watching
from parsim.studies.plateaus import SLAB_COLUMNS, STRAIN_COLUMNS
from parsim.studies.sweep.folder import RUNS, Record, SweepFolder
from parsim.studies.sweep.plan import Task, make_tasks
from parsim.studies.sweep.points import Point
from parsim.studies.sweep.pool import run_in_groups, run_in_pool
from parsim.studies.sweep.runner import Outcome, Stop, run_task
from parsim.studies.sweep.study import Overrides, Source, Study
from parsim.studies.table import OBSERVABLES, Table, as_column, write_table

_WORDS = {"stopped": "stopped early", "busy": "is being run by another job"}
_BAR = "{percentage:3.0f}%|{bar}| {elapsed} gone, about {remaining} left"


class Plan(Protocol):
    """Points to begin with, and those that their results call for. A `Study` is one."""

    points: list[Point]

    def check_starts(self) -> None: ...

    def cautions(self) -> list[str]: ...

    def part(self, part: tuple[int, int] | None) -> list[Point]: ...

    def refined(
        self, points: list[Point], folder: SweepFolder
    ) -> tuple[list[Point], list[str]]: ...


P = TypeVar("P", bound=Plan)
R = TypeVar("R")


@dataclass(frozen=True)
class SweepResult:
    """What `run_sweep` returns. With ``part``, all but ``table`` are about that part alone.

    Attributes
    ----------
    table
        An array for each column, by its name, with a row for every point of the study. Row ``i``
        has its run in the folder ``table["run"][i]`` within ``out``.
    finished
        False if points are left to run.
    failures
        A line for each point that failed.
    notes
        Warnings about the study, such as seeds that give the same run.
    core_seconds
        The CPU time of the points, in this call and in earlier ones.
    """

    table: Table
    finished: bool
    failures: list[str]
    notes: list[str]
    core_seconds: float

    def __repr__(self) -> str:
        states = Counter(self.table["state"].tolist())
        counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
        return f"<SweepResult: {counts}; table has {len(self.table)} columns>"


def run_sweep(
    study: Source,
    out: str | os.PathLike[str],
    *,
    model: Model | None = None,
    overrides: Overrides = (),
    workers: int | None = None,
    part: tuple[int, int] | None = None,
    walltime: float | None = None,
    comm: Communicator = None,
    progress: bool | None = None,
) -> SweepResult:
    """Run a simulation for each combination of inputs, and collect the results in one table.

    Calling it again resumes, and runs only the points that ``out`` does not hold yet.

    Parameters
    ----------
    study
        A TOML file, or a mapping of its sections. Its ``"sweep"`` maps keys to lists of values, and
        each combination is a point. A list of such mappings gives the points of them all, so
        ``[{"u_op": 3, "density": 1}, {"u_op": 1, "density": 0.5}]`` is two points.
    out
        The folder for the runs and the table.
    model
        A `Model`, which may have Python functions. It changes the input as for `Simulation`.
    overrides
        Changes of keys, as ``{"model.u_op": 4}`` or ``["model.u_op=4"]``.
    workers
        The number of processes, by default one for each core. Under MPI, groups of ranks share the
        points instead.
    part
        ``(i, n)`` runs only share i of n, counted from 0, as in a job array.
    walltime
        In seconds. The call checkpoints and returns within this time.
    comm
        An mpi4py communicator, or ``False`` for this process without MPI. By default all ranks.
    progress
        ``True`` prints a line for each point, and a bar. By default only a notebook shows the bar.

    Returns
    -------
    result
        A `SweepResult`.

    Examples
    --------
    >>> import tempfile
    >>> study = {
    ...     "system": {"particles": 16, "density": 1},
    ...     "dynamics": {"steps": 10},
    ...     "sweep": {"u_op": [2, 4], "seed": [1, 2]},
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = run_sweep(study, folder, workers=1).table
    >>> table["u_op"].tolist(), table["order_parameter"].shape
    ([2.0, 2.0, 4.0, 4.0], (4,))
    """
    return run_plan(
        lambda: Study(study, overrides, model),
        out,
        lambda _, __, result: result,
        identity=(study, overrides),
        workers=workers,
        part=part,
        walltime=walltime,
        comm=comm,
        progress=progress,
    )


def run_plan(
    make: Callable[[], P],
    out: str | os.PathLike[str],
    conclude: Callable[[P, SweepFolder, SweepResult], R],
    *,
    identity: object,
    workers: int | None,
    part: tuple[int, int] | None,
    walltime: float | None,
    comm: Communicator,
    progress: bool | None,
    after_round: Callable[[P, SweepFolder], None] = lambda *_: None,
) -> R:
    """Run rounds of points until the plan asks for no more. Only the leader calls the functions.

    ``identity`` is what all ranks should have been given alike.
    """
    began, team = time.monotonic(), as_team(comm)
    workers = _checked_workers(workers, team)
    if walltime is not None and not walltime > 0:
        raise InputError(f"walltime = {walltime!r} must be a positive number of seconds.")
    limit = stall_seconds(None, "")
    with ExitStack() as stack:

        def on_leader(action: str, job: Callable[[], T]) -> T:
            with watching(limit):
                return world.on_leader(action, folder.path, job)

        def prepare() -> SweepFolder:
            folder.prepare()
            stack.enter_context(folder.held())
            return folder

        def remaining() -> list[Task]:
            left = [point for point in read.refined(own, folder)[0] if point.name not in tried]
            return make_tasks(point for point in left if not folder.record(point).final)

        with watching(limit):
            world = stack.enter_context(private_team(team, "run_sweep"))
        folder = SweepFolder(out)
        signals = stack.enter_context(stoppable(world, lambda: {folder.path}))
        stop = Stop(signals, (walltime or math.inf) - (time.monotonic() - began))
        compare_ranks(world, expanded(out), (identity, part), Reporter(world.leads, False).note)
        read = on_leader("read", make)
        own = read.part(part)
        on_leader("read", read.check_starts)
        folder = on_leader("write", prepare)
        folder.require_shared(world)
        tried: set[str] = set()
        stopped = False
        while not stopped and (tasks := on_leader("read", remaining)):
            tried.update(point.name for task in tasks for point in task.points)
            _run_tasks(tasks, folder, world, workers, stop, progress)
            stopped = any(world.collect(stop.requested))
            on_leader("read", lambda: after_round(read, folder))
        return on_leader(
            "write", lambda: conclude(read, folder, _conclude(read, own, folder, stopped))
        )


def _checked_workers(workers: int | None, world: Team) -> int:
    if workers is None:
        return 1 if world.size > 1 or launch() else usable_cores()
    if workers < 1:
        raise InputError(f"workers = {workers} must be at least 1.")
    if workers > 1 and world.size > 1:
        raise InputError(
            f"{workers} workers cannot be combined with {world.size} MPI ranks. Use one of the two."
        )
    return workers


def _run_tasks(
    tasks: Sequence[Task],
    folder: SweepFolder,
    world: Team,
    workers: int,
    stop: Stop,
    tell: bool | None,
) -> None:
    with closing(Display(tasks, tell, alone=world.size == 1)) as progress:

        def work(task: Task, team: Team) -> None:
            for outcome in run_task(task, folder, team, None, stop):
                if team.leads:
                    progress.report(outcome)

        if world.size > 1:
            run_in_groups(world, tasks, work)
        elif workers > 1:
            run_in_pool(tasks, folder, workers, stop, progress.report)
        else:
            for task in tasks:
                work(task, Team(None))


def _conclude(study: Plan, own: list[Point], folder: SweepFolder, stopped: bool) -> SweepResult:
    points, _ = study.refined(study.points, folder)
    table = make_table(points, [folder.record(point) for point in points])
    folder.confirm()
    write_table(folder.path, table)
    own, notes = study.refined(own, folder)
    notes = study.cautions() + notes
    if others := folder.recorded_names() - {point.name for point in points}:
        notes.append(
            f"{folder.path} also holds {len(others):,} points that this study lacks. They are "
            "kept, and return to the table with a study that has them."
        )
    mine = [(point, folder.record(point)) for point in own]
    # A sweep that stopped may not have come to the failed points that it would try again.
    unsettled = ("pending", "failed") if stopped else ("pending",)
    return SweepResult(
        table,
        finished=all(record.final or record.state not in unsettled for _, record in mine),
        failures=[f"{point.label}: {record.error}" for point, record in mine if record.error],
        notes=notes,
        core_seconds=sum(record.core_seconds for _, record in mine),
    )


def make_table(points: Sequence[Point], records: Sequence[Record]) -> Table:
    """Inputs, then ``state``, then observables, which are NaN until a point has finished."""
    further = dict.fromkeys(key for point in points for key in point.further_keys())
    inputs = [point.cells(further) for point in points]
    results = [{"state": record.state} | record.cells for record in records]
    rows = [given | found for given, found in zip(inputs, results, strict=True)]
    names = [*(name for row in inputs for name in row), "state", *OBSERVABLES]
    names += (*SLAB_COLUMNS, *STRAIN_COLUMNS) if any(point.has_slab for point in points) else ()
    names += (name for point in points for name in point.further_columns)
    table = {
        name: as_column(name, [row.get(name) for row in rows]) for name in dict.fromkeys(names)
    }
    return table | {"run": np.array([f"{RUNS}/{point.name}" for point in points], str)}


class Display:
    """A line for each point, and on a screen a bar that weighs the points by their cost."""

    def __init__(self, tasks: Sequence[Task], wanted: bool | None, alone: bool) -> None:
        self._lines = bool(wanted)
        self._weights = {
            point.name: task.seconds / len(task.points) for task in tasks for point in task.points
        }
        self._numbers = {name: number for number, name in enumerate(self._weights, 1)}
        shows = alone and (in_notebook() if wanted is None else wanted)
        total = sum(self._weights.values())
        self._bar = progress_bar(
            shows, total=total, bar_format=_BAR, leave=in_notebook(), smoothing=0
        )

    def report(self, outcome: Outcome) -> None:
        point, state, error = outcome
        self._bar.update(self._weights[point.name])
        if self._lines:
            place = f"Point {self._numbers[point.name]} of {len(self._numbers)} ({point.label})"
            # One write, so that the lines of several ranks do not mix.
            line = f"{place} {_WORDS.get(state, state)}{f': {error}' if error else '.'}\n"
            with suppress(OSError, ValueError):
                self._bar.write(line, file=screen(), end="")

    def close(self) -> None:
        self._bar.close()
