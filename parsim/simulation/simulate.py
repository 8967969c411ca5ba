"""A whole run in one call."""

import inspect
import math
import os
import zlib
from collections.abc import Mapping, Sized
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats
from parsim.config.load import KEY_OF_NAME
from parsim.config.rules import refuse_unused_parameter
from parsim.config.sections import KEYS, SECTIONS, DynamicsSection
from parsim.config.wording import closest
from parsim.errors import InputError, ParsimError
from parsim.files.paths import anchored
from parsim.parallel.failure import private_team
from parsim.parallel.team import Team
from parsim.parallel.world import Communicator, as_team, ranks_on_node
from parsim.physics.box import as_positions
from parsim.physics.model import MODEL_KEYS, PROPERTIES, Model
from parsim.process.progress import Reporter, is_watched
from parsim.simulation.simulation import Simulation
from parsim.storage.folder import RunFolder
from parsim.storage.run import Run
from parsim.storage.temporary import Hold, hold_if_temporary, new_temporary

# A frame costs as much as several long steps, so more would slow a short run noticeably.
_MOST_INTERVALS = 25
# Default frames take 32 bytes a particle, and about 320 MB in all.
_PARTICLES_IN_ALL_FRAMES, _PARTICLES_IF_UNKNOWN = 10**7, 10**6
_BY_NAME = {key.partition(".")[2]: key for key in KEYS}
_FRAME_KEYS = {"output.frames_every", "output.frame_interval", "output.frames_per_decade"}
_ROW_KEYS = {"output.series_every", "output.series_interval"}


class _Interrupted(NamedTuple):
    run: Run  # which keeps a temporary folder
    identity: str | None


# By the call that made them, since its assignment never happened.
_interrupted: dict[tuple[object, ...], _Interrupted] = {}
# The temporary folders of failed runs, whose errors have named their checkpoints.
_failed: list[Hold] = []


def simulate(
    *,
    model: Model | None = None,
    positions: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    threads: int | None = None,
    comm: Communicator = None,
    progress: bool | None = None,
    walltime: float | str | None = None,
    stall_limit: float | str | None = None,
    **keys: Any,
) -> Run:
    """Run a simulation and return its `Run`. Under ``mpirun``, every rank makes the same call.

    The method is adaptive and the precision mixed. ``method="direct"``, the reference, stays in
    double precision. Unless a key asks for others, 10 to 25 evenly spaced frames and rows of the
    series are kept, and fewer frames of over 400,000 particles.

    Ctrl-C, or interrupting a notebook's cell, keeps what has been computed and raises
    ``KeyboardInterrupt``. The same call then goes on from there.

    Parameters
    ----------
    **keys
        Any key of the input by its bare name, as ``u_op=6``, or in full, as
        ``**{"system.seed": 7}``. As in a `Model`, a function may stand for a formula, and ``u_op``
        may have a value for each particle. ``start`` may be a `Run`, to begin from its last frame.
    model
        A `Model`. Keys that are given beside it change it, and ``parameters`` those that they name.
    positions
        The start, shape (N, 2). It needs a ``box`` or a ``density``; ``box=None`` is open.
    out
        The run's folder. Without one, the run lies in the system's temporary folder for as long as
        it is in use, and `Run.save` keeps it.
    resume, overwrite, threads, comm, walltime, stall_limit
        As for `Simulation`. A run that the wall time or a signal stops is returned as far as it
        came, with a note.
    progress
        Whether to show progress. By default it is shown in a notebook and at a terminal.

    Returns
    -------
    run
        A `Run`, which is a sequence of `State` objects.

    Examples
    --------
    >>> run = simulate(u_op=6, particles=64, density=1, time=2)
    >>> run[-1].time, run[-1].positions.shape
    (2.0, (64, 2))
    """
    team = as_team(comm)
    if isinstance(model, Mapping):
        keys, model = keys | {"model": model}, None
    if resume and out is None:
        raise InputError("resume=True needs the run's folder. Give it as out=.")
    positions = None if positions is None else as_positions(positions)
    values = _input_values(keys, positions)
    changed, overrides = _model_of(values, model)
    hold = _shared_temporary(team) if out is None else None

    def prepared(folder: Any, resume: bool, overwrite: bool) -> Simulation:
        return Simulation(
            values,
            folder,
            overrides=overrides,
            positions=positions,
            model=changed,
            comm=comm,
            threads=threads,
            resume=resume,
            overwrite=overwrite,
            walltime=walltime,
            stall_limit=stall_limit,
            progress=progress,
        )

    folder: Any = hold.folder if hold else out
    if _all_agree(team, bool(_interrupted)):
        call = _call_of(prepared(None, resume, overwrite), positions, out)
        if _all_agree(team, _can_go_on(call)):
            folder, resume, overwrite = out or _interrupted[call].run.path, True, False
            Reporter(team.leads, False).note("The interrupted run goes on from where it stopped.")
    simulation = prepared(folder, resume, overwrite)
    for name in changed.parameters.keys() - model.parameters.keys() if model and changed else ():
        refuse_unused_parameter([simulation.config], name, "parameters")
    call = _call_of(simulation, positions, out)
    simulation._reporter.draws = is_watched()
    try:
        summary = simulation.run()
    except KeyboardInterrupt as interrupt:
        _keep(call, simulation, interrupt, is_temporary=out is None)
        raise
    except ParsimError as error:
        if out is None and (kept := hold_if_temporary(folder)) and str(kept.folder) in str(error):
            _failed.append(kept)
            error.args = (f"{error} Without out=, the folder lasts only until Python ends.",)
        raise
    assert simulation.out is not None
    run = Run(simulation.out, model=simulation.config.model.build())
    _interrupted.pop(call, None)
    if not summary.finished:
        cure = "Save it, and continue" if out is None else "Continue it"
        Reporter(team.leads, False).note(
            f"The run was stopped by {summary.stopped_by} at t = {summary.time:g}. "
            f"{cure} with out= and resume=True."
        )
    # No rank may let go of the folder, or write to it again, before all have opened it.
    _all_agree(team, True)
    return run


def _input_values(keys: Mapping[str, Any], positions: Floats | None) -> dict[str, Any]:
    """By dotted key, with the defaults that differ from an input file's."""
    values: dict[str, Any] = {}
    for name, given in keys.items():
        is_section = name in SECTIONS and isinstance(given, Mapping)
        named = {f"{name}.{key}": given[key] for key in given} if is_section else {name: given}
        for each, value in named.items():
            if (key := _full_key(each)) in values:
                raise InputError(f"{key} is given twice. Keep one.")
            values[key] = _plain(value)
    if isinstance(start := values.get("system.start"), Run):
        values["system.start"] = start.path
    is_open = "system.box" in values and values["system.box"] is None and positions is not None
    values = {key: value for key, value in values.items() if value is not None}
    if is_open and "system.density" not in values:
        values.setdefault("system.boundary", "open")
    if values.keys().isdisjoint({"dynamics.time", "dynamics.steps"}):
        raise InputError("time or steps is missing. Give the length of the run, like time=100.")
    method = str(values.setdefault("dynamics.method", "adaptive")).strip().lower()
    values.setdefault("dynamics.precision", "double" if method == "direct" else "mixed")
    # The input's own checks explain a value that is no number.
    with suppress(TypeError, ValueError, ArithmeticError):
        particles = values.get("system.particles", _PARTICLES_IF_UNKNOWN)
        values |= _even_output(values, float(particles if positions is None else len(positions)))
    return values


def _full_key(name: str) -> str:
    # A key with a section is checked with the input.
    if "." in name or name in _BY_NAME:
        return _BY_NAME.get(name, name)
    known = {
        each: each
        for each in (*_BY_NAME, *inspect.signature(simulate).parameters)
        if each != "keys"
    }
    known |= {other: key.partition(".")[2] for other, key in KEY_OF_NAME.items()}
    if meant := closest(name, known) or closest(name, known, likeness=0.55):
        raise InputError(f"{name} is not a key. Did you mean {known[meant]}?")
    raise InputError(f"{name} is not a key. The keys are {', '.join(_BY_NAME)}.")


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def _even_output(values: Mapping[str, Any], particles: float) -> dict[str, Any]:
    most_frames = min(max(_PARTICLES_IN_ALL_FRAMES / particles, 2), _MOST_INTERVALS)
    defaults: dict[str, Any] = {}
    dt = float(values.get("dynamics.dt", DynamicsSection().dt))
    steps = float(values.get("dynamics.steps", 0)) or float(values.get("dynamics.time", 0)) / dt
    for key, given, most in (
        ("output.frame_interval", _FRAME_KEYS, most_frames),
        ("output.series_interval", _ROW_KEYS, _MOST_INTERVALS),
    ):
        if given.isdisjoint(values) and 0 < steps < 2**62 and 1e-30 <= dt <= 1e10:
            defaults[key] = _round_from(max(steps / most, 1) * dt)
    return defaults


def _round_from(least: float) -> float:
    """
    >>> _round_from(2.0), _round_from(0.3), _round_from(60.0)
    (2.0, 0.5, 100.0)
    """
    decade = math.floor(math.log10(least))
    rounds = (float(f"{digit}e{decade}") for digit in (1, 2, 5, 10))
    return next(number for number in rounds if number >= least * (1 - 1e-9))


def _model_of(values: dict[str, Any], model: Model | None) -> tuple[Model | None, dict[str, Any]]:
    """The model with the keys that change it, and overrides. Takes what no input holds out."""
    single = [key for key in values if key.startswith(("parameters.", "model.parameters."))]
    overrides = {key: values.pop(key) for key in single}
    given = {name: values[key] for name in MODEL_KEYS if (key := f"model.{name}") in values}
    if isinstance(model, Model) and isinstance(given.get("parameters"), Mapping):
        given["parameters"] = {**model.parameters, **given["parameters"]}
    in_python = [
        name
        for name, value in given.items()
        if name in PROPERTIES and isinstance(value, Sized) and not isinstance(value, str | Mapping)
    ]
    for name in in_python:
        del values[f"model.{name}"]
    if not (isinstance(model, Model) or (model is None and in_python)):
        return model, overrides
    # Values by species stay with the input, to which the number 1 yields.
    given |= {name: 1.0 for name in PROPERTIES if isinstance(given.get(name), Mapping)}
    if model is None:
        if "u_op" in given:
            return Model(**given), overrides
        return Model(0.0, **given), overrides | {"model.u_op": None}
    if "kappa" in given and model.cutoff == Model(0.0, kappa=model.kappa).cutoff:
        given.setdefault("cutoff", None)
    return replace(model, **given), overrides


def _shared_temporary(team: Team) -> Hold:
    hold = None
    with private_team(team, "simulate") as own:
        several_nodes = ranks_on_node(own) < own.size
        with own.together():
            if own.leads:
                hold = new_temporary(several_nodes)
        folder = own.broadcast(hold.folder if hold else None)
        with own.together():
            if folder is not None and not own.leads:
                try:
                    hold = Hold(folder)
                except ParsimError:
                    raise InputError(
                        f"Rank {own.rank} does not see the temporary folder {folder.parent}. "
                        "Give out=, on a file system that all nodes share."
                    ) from None
    assert hold is not None
    return hold


def _all_agree(team: Team, own: bool) -> bool:
    with private_team(team, "simulate") as private:
        return all(private.collect(own))


def _call_of(simulation: Simulation, positions: Floats | None, out: Any) -> tuple[object, ...]:
    """All that decides what a call computes, and where."""
    start: object = None if positions is None else zlib.crc32(positions.tobytes())
    if (path := simulation.config.system.start_file) is not None:
        with suppress(OSError):
            start = path.stat().st_mtime_ns
    return simulation.config.to_toml(), start, None if out is None else anchored(out)


def _can_go_on(call: tuple[object, ...]) -> bool:
    found = _interrupted.get(call)
    return found is not None and RunFolder(Team(None), found.run.path).identity() == found.identity


def _keep(
    call: tuple[object, ...],
    simulation: Simulation,
    interrupt: KeyboardInterrupt,
    is_temporary: bool,
) -> None:
    """Not collective."""
    assert simulation.out is not None
    with suppress(ParsimError):
        run = Run(simulation.out)
        if run.metadata["input"] != simulation.config.to_dict():
            return  # The run that was to be overwritten is still there.
        _interrupted[call] = _Interrupted(run, RunFolder(Team(None), run.path).identity())
        fate = " Without out=, it lasts until Python ends." if is_temporary else ""
        advice = (
            f"The run so far is kept, and the same call goes on from there. Its frames are in "
            f"parsim.open_run({str(run.path)!r}).{fate}"
        )
        interrupt.args = (advice,)
