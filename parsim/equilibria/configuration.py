"""A model with its particles and box: from arrays, an input file's start, or a run's frame."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats, summary
from parsim.config import Config, load_config
from parsim.config.sources import override_values
from parsim.config.wording import shown
from parsim.dynamics import limits
from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.physics.box import Box, as_box, as_positions
from parsim.physics.model import (
    FUNCTIONS,
    PROPERTIES,
    SHARED_KEYS,
    SMALLEST_SCALE,
    Model,
    at_time,
    properties,
)
from parsim.process.progress import Reporter

Source = str | os.PathLike[str] | Mapping | Config
Overrides = Sequence[str] | Mapping[str, object]

MOST_PARTICLES = 2000
_RUN_KEYS = (*(f"model.{name}" for name in ("u_op", *SHARED_KEYS)), "dynamics.speed")
# No step is taken, so the input need not give a length or a stable dt.
_STANDSTILL = {"dynamics.steps": 0, "dynamics.dt": SMALLEST_SCALE}


class Configuration(NamedTuple):
    """A model with its particles, as `load_configuration` returns it.

    Unpack it into `evaluate`, `equilibrate` or `field_map`, as in ``equilibrate(*configuration)``.

    Attributes
    ----------
    model
        A `Model`.
    positions
        Shape (N, 2).
    box
        ``(Lx, Ly)``, or ``None`` for an open boundary.
    """

    model: Model
    positions: Floats
    box: Box | None

    def __repr__(self) -> str:
        return summary(self)


def checked_configuration(
    model: Model, positions: ArrayLike, box: ArrayLike | None, time: float = 0.0
) -> Configuration:
    points, sides = as_positions(positions).copy(), as_box(box)
    count = len(points)
    if not count:
        raise InputError("positions is empty. Give at least one particle.")
    properties(model, count)
    if sides is not None and (model.kappa == 0 or math.isinf(model.cutoff)):
        raise InputError("A periodic box needs a positive kappa and a finite cutoff, or box=None.")
    limits.refuse_distant(model, points, np.arange(count), "positions")
    return Configuration(at_time(model, time), points, sides)


def load_configuration(
    source: Source,
    frame: int | None = None,
    overrides: Overrides = (),
    *,
    for_equilibrium: bool = False,
) -> Configuration:
    """The model and the particles of an input's start, or of one frame of a run.

    Parameters
    ----------
    source
        An input, as a TOML file or a mapping of its sections, or a run's folder.
    frame
        The frame of a run or of a start file: 0 is the first. By default it is the last.
    overrides
        Changes of keys, as ``{"model.u_op": 4}`` or ``["model.u_op=4"]``. For a run, only keys of
        the model that all particles share may change, and ``dynamics.speed``.
    for_equilibrium
        Whether to refuse at once what has no equilibrium to find: swimmers, and more particles than
        `equilibrate` takes.

    Returns
    -------
    configuration
        A `Configuration`. For a frame of a run, its formulas have that frame's time for t.
    """
    changes = dict(override_values(overrides))
    if isinstance(source, str | os.PathLike) and expanded(source).is_dir():
        return _from_run(expanded(source), -1 if frame is None else frame, changes, for_equilibrium)
    fixed = _STANDSTILL | ({} if frame is None else {"system.frame": frame})
    if isinstance(overrides, Mapping):
        config = load_config(source, changes | fixed)
    else:
        # Kept as text, so that a fault is laid at the door of --set.
        config = load_config(source, [*overrides, *(f"{key}={fixed[key]}" for key in fixed)])
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "input"
    _refuse_line(name, config.system.dimensions)
    if frame is not None and config.system.is_generated:
        raise InputError(f"{name} has a generated start, without frames. Leave out --frame.")
    if for_equilibrium:
        _refuse_swimmers(name, config.swimming()["speed"])
        check_particle_count(config.system.particles or 0)

    from parsim.simulation import Simulation

    simulation = Simulation(config, comm=False)
    if for_equilibrium:
        check_particle_count(simulation.particles)
    if account := simulation.describe_start():
        Reporter(True, True).tell(account)
    simulation.run()
    state = simulation.state()
    strengths: dict[str, Any] = {
        name: np.array([table[each] for each in state.species_names])[state.species]
        for name, table in config.model.by_species.items()
        if name != "u_op"
    }
    model = replace(config.model.build(_shared(state.u_op)), **strengths)
    return Configuration(model, state.positions, state.box)


def _from_run(
    path: Path, frame: int, changes: dict[str, object], for_equilibrium: bool
) -> Configuration:
    from parsim.storage.run import open_run

    for key in changes.keys() - _RUN_KEYS:
        if not key.removeprefix("model.").startswith("parameters."):
            raise InputError(
                f"--set: {key} cannot be changed for the run in {path}. "
                f"Those that can are {', '.join(_RUN_KEYS)}."
            )
    run = open_run(path)
    stored = run.metadata["input"]
    _refuse_line(path, stored["system"].get("dimensions", 2))
    if (named := stored["model"].get("python", {})).keys() & FUNCTIONS:
        raise InputError(
            f"{path} ran with functions of its own, which its folder does not hold. Give the model "
            "and the frame's positions to parsim.equilibria in Python."
        )
    interaction = {key: stored["model"][key] for key in SHARED_KEYS if key in stored["model"]}
    # A stand-in system lets the input's own rules check the changed model.
    sections = {
        "model": {"u_op": 0} | interaction,
        "system": {"particles": 1, "box": 1, "boundary": stored["system"]["boundary"]},
        "dynamics": {"steps": 0, "dt": SMALLEST_SCALE, "speed": stored["dynamics"].get("speed", 0)},
    }
    config = load_config(sections, changes)
    if for_equilibrium:
        in_python = None if "dynamics.speed" in changes else named.get("speed")
        _refuse_swimmers(path, in_python or config.dynamics.speed)
        check_particle_count(run.particles)
    model, positions = config.model, run.positions(frame)
    if isinstance(model.u_op, dict):
        raise InputError(f"--set: model.u_op must be one number for the run in {path}.")
    u_op = model.u_op if "model.u_op" in changes else _shared(run.u_op(frame))
    strengths: dict[str, Any] = {
        name: _shared(run.read(name, frame, range(run.particles)))
        for name in PROPERTIES[1:]
        if name in run.metadata["quantities"]
    }
    whole = replace(model.build(u_op), **strengths)
    return Configuration(at_time(whole, float(run.times[frame])), positions, run.box)


def _shared(u_op: Floats) -> float | Floats:
    return float(u_op[0]) if (u_op == u_op[0]).all() else u_op


def check_particle_count(count: int) -> None:
    if count > MOST_PARTICLES:
        raise InputError(
            f"{count:,} particles are too many for a dense Jacobian. Take at most "
            f"{MOST_PARTICLES:,}, such as one cluster."
        )


def _refuse_swimmers(source: object, speed: object) -> None:
    if speed:
        raise InputError(
            f"{source}: its particles swim (dynamics.speed = {shown(speed)}), so they do not rest "
            "where the force vanishes. Add --set dynamics.speed=0 for the equilibrium of the force "
            "alone."
        )


def _refuse_line(source: object, dimensions: int) -> None:
    if dimensions != 2:
        raise InputError(
            f"{source}: its particles are on a line (system.dimensions = 1). "
            "Equilibria and field maps need two dimensions."
        )
