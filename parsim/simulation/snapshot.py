"""The particles at one step, measured on a copy, so that looking changes nothing."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.config import Config
from parsim.dynamics.laws import stopped_by_function
from parsim.dynamics.measurement import Measurement
from parsim.dynamics.particles import Particles
from parsim.errors import InputError
from parsim.kernels.columns import STATE, U_OP
from parsim.parallel.migration import in_id_order
from parsim.parallel.team import Team, exact_mean
from parsim.starts.system import System
from parsim.storage.state import Physics, State, state_of

OBSERVABLES = ("order_parameter", "mean_deviation")


def snapshot_columns(system: System) -> tuple[str, ...]:
    return (*STATE, *(name for name in system.quantities if name not in STATE))


class Snapshot:
    """Every method is collective."""

    def __init__(
        self, team: Team, config: Config, system: System, step: int, measured: Measurement
    ) -> None:
        self.step, self.time = step, step * config.dynamics.dt
        self.team, self.measured = team, measured
        self._system, self._dimensions = system, config.system.dimensions
        self.field = measured.sums[0]
        if config.model.has("background"):
            with team.together():
                try:
                    model = config.model.build(system.largest_u_op)
                    self.field = measured.field(model, system.box, self.time)
                except InputError as fault:
                    raise stopped_by_function(self.time, str(fault)) from None

    @cached_property
    def observables(self) -> dict[str, float]:
        """Of the particles that are not pinned."""
        system, measured = self._system, self.measured
        count = measured.mobile_count or system.particles
        density = count / system.area if system.area else math.nan
        per_length = math.sqrt(density) if self._dimensions == 2 else density
        order = exact_mean(self.team, measured.nearest_mobile) * per_length
        deviation = exact_mean(
            self.team, np.abs(self.field - measured.table[U_OP])[measured.mobile]
        )
        return dict(zip(OBSERVABLES, (order, deviation), strict=True))

    @property
    def mean_field(self) -> float:
        field = self.field[self.measured.mobile]
        above, below = (exact_mean(self.team, np.maximum(sign * field, 0)) for sign in (1, -1))
        return above - below

    def frame(self) -> dict[str, NDArray[Any]]:
        """This rank's share of a frame."""
        return self._frame_of(self._share())

    def state(self, everywhere: bool, physics: Physics) -> State:
        """The whole system on every rank, or on rank 0 while the others get no particles."""
        share, system = self._share(), self._system
        whole = Particles(share.names, self.team.gather_rows(share.table.T, everywhere).T)
        frame = self._frame_of(whole) | {"u_op": whole["u_op"]}
        frame = {name: np.array(values, order="C") for name, values in frame.items()}
        return state_of(
            self.step, self.time, system.box, system.area, frame, system.species, physics
        )

    def _frame_of(self, particles: Particles) -> dict[str, NDArray[Any]]:
        values: dict[str, NDArray[Any]] = {
            "position": particles.pairs("x", "y"),
            "image": particles.pairs("image_x", "image_y").astype(np.int64).astype(np.int32),
            "field": particles["field"],
        }
        for name in self._system.quantities:
            column = particles[name]
            values[name] = column.astype(np.int32) if name == "species" else column
        return values

    def _share(self) -> Particles:
        table = np.vstack([self.measured.table, self.field])
        names = (*snapshot_columns(self._system), "field")
        return Particles(names, in_id_order(self.team, table, self._system.particles))
