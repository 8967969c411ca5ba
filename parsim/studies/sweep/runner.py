"""Runs the points of a task on one team, and records what each gives."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parsim.analysis import fluid_fraction, frame_observables
from parsim.analysis.phases import is_compressed
from parsim.errors import InputError, InstabilityError, ParsimError
from parsim.files.lock import is_running
from parsim.parallel.team import Team
from parsim.process.stopping import StopSignals
from parsim.process.watchdog import stall_seconds, watching
from parsim.storage.folder import LostFolderError, SupersededError
from parsim.storage.run import Run, open_run
from parsim.studies.plateaus import frame_plateaus, slab_cells
from parsim.studies.sweep.folder import Record, SweepFolder
from parsim.studies.sweep.plan import Task
from parsim.studies.sweep.points import Point, fingerprint

_INSTANT = 1e-6
# A point, what became of it, and why if it failed.
Outcome = tuple[Point, str, str]
HALFWAY = ("order_parameter", "mean_deviation")


class Stop:
    """``requested`` stays true once it is. The runs share ``signals``, so none is missed."""

    def __init__(self, signals: StopSignals, seconds: float) -> None:
        self._signals, self._requested = signals, False
        self._deadline = time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        """Always positive, as a run's wall time must be, and infinite without a limit."""
        return max(self._deadline - time.monotonic(), _INSTANT)

    @property
    def requested(self) -> bool:
        return self._requested or bool(self._signals.received) or self.seconds_left <= _INSTANT

    def request(self) -> None:
        self._requested = True


def run_task(
    task: Task, folder: SweepFolder, team: Team, threads: int | None, stop: Stop
) -> Iterator[Outcome]:
    """Collective. Every rank of the team gets the same outcomes."""
    for point in task.points:
        if any(team.collect(stop.requested)):
            return
        try:
            with watching(stall_seconds(None, "")):
                state, error = _run_point(point, folder, team, threads, stop)
        except LostFolderError:
            stop.request()
            return
        except ParsimError as failure:
            state, error = "failed", str(failure)
        yield point, state, error
        if state == "stopped":
            stop.request()
        if state in ("stopped", "busy"):
            return


def _run_point(
    point: Point, folder: SweepFolder, team: Team, threads: int | None, stop: Stop
) -> tuple[str, str]:
    from parsim.simulation import Simulation

    began = time.process_time()
    path = team.on_leader("read", folder.path, lambda: folder.run(point))
    before = team.on_leader("read", path, lambda: folder.record(point))
    if before.final:
        return before.state, before.error
    record, finished = Record(), False
    try:
        if team.on_leader("read", path, lambda: fingerprint(point.config)) != point.path:
            raise InputError(
                f"{point.config.system.start_file} has changed since the sweep began, or differs "
                "between its nodes. Run the sweep again, with a start that all nodes share."
            )
        team.on_leader("write", path, lambda: folder.inherit(point))
        simulation = Simulation(
            point.config,
            path,
            comm=False if team.comm is None else team.comm,
            threads=threads,
            resume=True,
            walltime=team.broadcast(stop.seconds_left),
        )
        finished = not any(team.collect(stop.requested)) and simulation.run().finished
        del simulation
        if finished:
            cells = team.on_leader("read", path, lambda: measure(folder.run(point), point))
            record = Record("finished", final=True, cells=cells)
    except SupersededError:
        raise
    except ParsimError as error:
        if isinstance(error, InputError) and team.broadcast(is_running(path)):
            return "busy", ""
        # The same input is unstable again. A full disk may have been cleared by the next call.
        record = Record("failed", isinstance(error, InstabilityError), str(error))
    except Exception as error:
        # Only this rank knows of it, and the others would wait for ever.
        if team.size > 1:
            raise
        record = Record("failed", error=f"{type(error).__name__}: {error}")
    record.core_seconds = before.core_seconds + sum(team.collect(time.process_time() - began))
    team.on_leader("write", path, lambda: _save_unless_done(folder, point, record))
    return "stopped" if record.state == "pending" else record.state, record.error


def _save_unless_done(folder: SweepFolder, point: Point, record: Record) -> None:
    # Another job may have finished the point meanwhile.
    if not folder.record(point).final:
        folder.save(point, record)


def measure(path: Path, point: Point) -> dict[str, Any]:
    """The observables of a run's last frame, and two from the middle of its time series."""
    from parsim.simulation.triggers import row_trigger

    run = open_run(path)
    cells: dict[str, Any] = {"particles": run.particles}
    system, area = point.config.system, run.metadata["area"]
    if system.density is None and area:
        cells["density"] = run.particles / area
    last = run[-1].without_pinned()
    cells |= frame_observables(
        last.positions,
        run.box,
        last.field,
        last.u_op,
        area=area,
        dimensions=system.dimensions,
        species=last.species if len(run.species_names) > 1 else None,
    )
    diffusion = point.config.dynamics.diffusion
    cells["fluid_fraction"] = fluid_fraction(last.field, last.u_op, diffusion)
    if point.has_slab:
        frames = _second_half(run, point)
        cells |= slab_cells((run.times[at], _plateaus(run, at, diffusion)) for at in frames)
        cells |= point.further_cells(run, frames)
    series, halfway = run.series, row_trigger(point.config).last_until(point.steps // 2)
    # Rows at other steps come from interruptions, which must not change the table.
    (rows,) = np.nonzero(series["step"] == halfway)
    for name in ("time", *HALFWAY):
        known = len(rows) and halfway
        cells[f"halfway_{name}"] = float(series[name][rows[0]]) if known else math.nan
    return cells


def _second_half(run: Run, point: Point) -> list[int]:
    """The frames that the input asks for, whatever else the run has."""
    from parsim.simulation.triggers import frame_trigger

    asked, steps = frame_trigger(point.config), enumerate(run.steps.tolist())
    return [frame for frame, step in steps if 2 * step >= point.steps > 0 and asked.fires(step)]


def _plateaus(run: Run, frame: int, diffusion: float) -> dict[str, float] | str:
    assert run.box is not None
    field = run.field(frame)
    compressed = is_compressed(field, run.u_op(frame), diffusion)
    return frame_plateaus(run.positions(frame), run.box, field, compressed)
