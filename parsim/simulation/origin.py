"""Where one call of ``run`` begins: a new start, a checkpoint, or the end of the last call."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parsim.config import Config
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.engine import Progress
from parsim.dynamics.particles import Particles
from parsim.dynamics.scheme import Scheme, make_scheme
from parsim.starts.start import Start
from parsim.starts.system import System


@dataclass
class Written:
    """How much output belongs to the run so far, and the steps of its latest entries."""

    frames: int = 0
    rows: int = 0
    last_frame: int = -1
    last_row: int = -1


@dataclass
class Origin:
    system: System
    scheme: Scheme | AdaptiveScheme
    particles: Particles
    progress: Progress = field(default_factory=Progress)
    written: Written = field(default_factory=Written)
    rows: list[tuple[float, ...]] = field(default_factory=list)  # of the time series, on rank 0
    source: str | None = None  # a start that was read, and has yet to be checked

    @classmethod
    def of_start(cls, config: Config, start: Start) -> "Origin":
        scheme = scheme_of(config, start.system)
        particles = Particles.from_columns(scheme.columns, start.columns)
        return cls(start.system, scheme, particles, source=start.source)


def scheme_of(config: Config, system: System) -> Scheme | AdaptiveScheme:
    dynamics, schedule = config.dynamics, config.model.schedule
    model = config.model.build(system.largest_u_op)
    arguments = (model, dynamics.dt, dynamics.diffusion, config.system.seed)
    options: dict[str, Any] = {
        "single": dynamics.precision == "mixed",
        "accuracy": dynamics.accuracy,
        "drift_limit": dynamics.drift_limit,
        "planar": config.system.dimensions == 2,
        "box": system.box,
        **config.swimming(),
        "rotational_diffusion": dynamics.rotational_diffusion,
        "schedule": np.array(schedule).T.copy() if schedule else None,
        "further_columns": [name for name in system.quantities if name != "u_op"],
    }
    if dynamics.method == "adaptive":
        options |= {"last_step": dynamics.total_steps, "longest_step": dynamics.longest_step}
        return AdaptiveScheme(*arguments, **options)
    return make_scheme(*arguments, multirate=dynamics.method == "multirate", **options)
