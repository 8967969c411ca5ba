"""A whole boundary: run what its searches ask for, then write its table and its picture."""

import os
from functools import partial

from numpy.typing import ArrayLike

from parsim.parallel.world import Communicator
from parsim.physics.model import Model
from parsim.process.progress import Reporter
from parsim.studies.boundary.result import PICTURE, Boundary, standing, table_of, write_boundary
from parsim.studies.boundary.study import DOUBLINGS, ERROR, BoundaryStudy
from parsim.studies.sweep.driver import SweepResult, run_plan
from parsim.studies.sweep.folder import SweepFolder
from parsim.studies.sweep.study import Overrides, Source


def find_boundary(
    source: Source | None,
    out: str | os.PathLike[str],
    densities: ArrayLike,
    *,
    model: Model | None = None,
    overrides: Overrides = (),
    error: float = ERROR,
    doublings: int = DOUBLINGS,
    workers: int | None = None,
    part: tuple[int, int] | None = None,
    walltime: float | None = None,
    comm: Communicator = None,
    progress: bool | None = None,
) -> Boundary:
    """The ``u_op`` at which a dense phase of each density coexists with a dilute one.

    It lays out and runs slabs until each value has the wanted error, and writes ``boundary.csv``
    and ``boundary.png``. The same call resumes. With more densities, a smaller error or more
    doublings, it goes on from the slabs that ``out`` holds. Under ``mpirun``, every rank makes the
    same call.

    Parameters
    ----------
    source
        A TOML file or a mapping of sections, with only what differs from the paper's model and
        noise, like ``{"model": {"interaction": "pair"}}``. None is the paper's own.
    out
        The folder for the results, which is also that of a sweep over the slabs.
    densities
        Of the dense phase: a number, or several.
    model
        A `Model`, which may have a Python function, in place of the source's. Its ``u_op`` is not
        used.
    overrides
        Changes to the source, like ``{"dynamics.diffusion": 3e-4}``.
    error
        The half-width of the 95% interval to reach, as a share of ``u_op``, from 0.002.
    doublings
        How often the slabs' time may be doubled to reach it. Each doubles the cost.
    workers, part, walltime, comm, progress
        As for `run_sweep`. A part takes whole densities, and draws no picture.

    Returns
    -------
    Boundary
        The table, and a note for each density that has not reached the error.
    """
    arguments = source, densities, overrides, model, error, doublings
    told: set[str] = set()

    def tell(study: BoundaryStudy, folder: SweepFolder) -> None:
        for search in study.searches(folder) if progress else ():
            if len(search.points) > 1 and (line := standing(search)) not in told:
                told.add(line)
                Reporter(True, True).tell(line)

    return run_plan(
        partial(BoundaryStudy, *arguments),
        out,
        partial(_conclude, draws=part is None),
        identity=(source, densities, overrides, error, doublings),
        workers=workers,
        part=part,
        walltime=walltime,
        comm=comm,
        progress=progress,
        after_round=tell,
    )


def _conclude(
    study: BoundaryStudy, folder: SweepFolder, sweep: SweepResult, draws: bool
) -> Boundary:
    searches = study.searches(folder)
    result = Boundary(
        table_of(searches),
        [f"Density {one.target.density:g}: {one.note}" for one in searches if one.note]
        + sweep.notes,
        sweep.finished,
        [sum(folder.record(point).core_seconds for point in one.points) for one in searches],
    )
    write_boundary(folder.path, result.table)
    # A job that is stopped has no time to spare.
    if draws and sweep.finished:
        from parsim.plots.style import headless, save_figure

        with headless():
            save_figure(result.plot(), folder.path / PICTURE)
    return result
