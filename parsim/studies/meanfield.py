"""The mean field for a set of options: from noise or a run's particles, into a folder."""

import math
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from parsim.arrays import Floats
from parsim.errors import InputError, ParsimError
from parsim.physics.model import SWIMMING_KEYS, departures
from parsim.plots import style
from parsim.plots.meanfield import mean_field_figure
from parsim.storage.run import open_run
from parsim.theory import Grid, MeanField, MeanFieldSolution, solver, starts
from parsim.theory.continuum import PAPER_FIELD_DIFFUSION
from parsim.theory.solution import FILE_NAME

_POINTS = {1: 1024, 2: 192}
_PLOTS = ("meanfield.png", "meanfield.pdf")


def solve_into(out: Path, overwrite: bool, **options: Any) -> MeanFieldSolution:
    """``options`` are those of ``parsim meanfield``. An interruption keeps the frames so far."""
    given = {name: value for name, value in options.items() if value is not None}
    limits = _those(given, "time", "frames", "tolerance", "tail_limit")
    evolution = solver.Evolution(*_problem(given), **limits)
    _prepare(out, overwrite)
    try:
        evolution.run(progress=True)
    except (KeyboardInterrupt, ParsimError):
        _write(evolution.solution(), out, overwrite)
        print(f"Stopped. The frames so far are in {out}.", file=sys.stderr)
        raise
    _write(solution := evolution.solution(), out, overwrite)
    return solution


def _problem(given: dict[str, Any]) -> tuple[MeanField, Grid, Floats]:
    if ("density" in given) == ("start" in given):
        raise InputError("Give either --density, or --start with a run's folder.")
    for name, needs in (
        ("noise", "density"),
        ("seed", "density"),
        ("frame", "start"),
        ("smoothing", "start"),
    ):
        if name in given and needs not in given:
            raise InputError(f"--{name} has a meaning only with --{needs}. Leave it out.")
    if "box" in given:
        given["box"] = re.split("[x×]", given["box"].lower())
    positions = _take_from_run(given) if "start" in given else None
    if "box" not in given:
        raise InputError("Give --box: the mean field is solved in a periodic box.")
    if ("u_op" in given) == ("density_op" in given):
        raise InputError("Give either --u-op, or --density-op for the volume-filling model.")
    if given.get("field") == "instant" and "field_diffusion" in given:
        raise InputError("--field instant has no --field-diffusion. Leave one of them out.")
    rate = PAPER_FIELD_DIFFUSION if given.get("field") == "finite-rate" else math.inf
    equations = MeanField(
        field_diffusion=given.get("field_diffusion", rate),
        **_those(given, "u_op", "density_op", "diffusion", "kappa"),
    )
    dimensions = given["dimensions"]
    grid = Grid(given["box"], given.get("points", _POINTS[dimensions]), dimensions)
    if positions is None:
        chosen = _those(given, "density", "noise", "seed")
        return equations, grid, starts.noisy_density(equations, grid, **chosen)
    if given["open"]:
        extent = np.ptp(positions, axis=0)
        if np.any(extent >= grid.box):
            raise InputError(
                f"The particles span {extent[0]:.3g} × {extent[1]:.3g}. Use a larger --box."
            )
        positions = positions - positions.min(axis=0) + (grid.box - extent) / 2
    return equations, grid, starts.smoothed_density(positions, grid, given.get("smoothing"))


def _take_from_run(given: dict[str, Any]) -> Floats:
    """The frame's positions. The run's parameters fill the gaps in ``given``."""
    if given["dimensions"] != 2:
        raise InputError("--start needs two dimensions. Leave out --dimensions.")
    run, frame = open_run(given["start"]), given.get("frame", -1)
    stored = run.metadata["input"]
    if stored["system"].get("dimensions", 2) != 2:
        raise InputError(
            f"{run.path} is a run on a line, and the mean field is that of particles in a plane. "
            "Start from another run, or from --density."
        )
    positions, model = run.positions(frame), stored["model"]
    if "u_op" not in given and "density_op" not in given:
        optima = np.unique(run.u_op(frame))
        kinds = {
            "a mixture": len(optima) > 1,
            "the pair model": model["interaction"] != "full",
            **{
                f"swimmers with a {name}"
                if name in SWIMMING_KEYS
                else f"a model with its own {name}": True
                for name in departures(model | stored["dynamics"])
            },
        }
        for kind in filter(kinds.get, kinds):
            raise InputError(
                f"{run.path} is a run of {kind}, and the mean field is that of the paper's full "
                "model with one u_op and no swimming. Give --u-op."
            )
        given["u_op"] = float(optima[0])
    given.setdefault("kappa", model["kappa"])
    given["open"] = run.box is None
    if run.box is not None:
        if "box" in given:
            raise InputError(f"{run.path} has its own periodic box. Leave out --box.")
        given["box"] = run.box
    return positions


def _those(given: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: given[name] for name in names if name in given}


def _prepare(out: Path, overwrite: bool) -> None:
    """Find out before the work whether its result can be written."""
    style.refuse_existing([out / name for name in (FILE_NAME, *_PLOTS)], overwrite)
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another --out."
        ) from None


def _write(solution: MeanFieldSolution, out: Path, overwrite: bool) -> None:
    solution.save(out / FILE_NAME, overwrite)
    figure = mean_field_figure(solution)
    for name in _PLOTS:
        style.save_figure(figure, out / name)
