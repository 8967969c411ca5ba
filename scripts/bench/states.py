"""The four states on which the cost and the error of physical time are measured."""

import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import parsim

TILE, DIFFUSION = 2048, 3e-5
ADAPTIVE = {"method": "adaptive", "precision": "mixed"}
FAST = {"method": "multirate", "precision": "mixed"}
NO_OUTPUT = {"series_every": 10**15, "frames_every": 10**15}


class State(NamedTuple):
    """A random start of ``TILE`` particles, run to ``time``."""

    density: float
    u_op: float
    time: float
    dt: float  # about the longest that the Euler methods accept
    cutoff: float  # with which Euler steps err a little more than the adaptive method

    @property
    def side(self) -> float:
        return math.sqrt(TILE / self.density)

    @property
    def lowered_u_op(self) -> float:
        """Less the mean field from beyond the ``cutoff``."""
        return self.u_op - math.tau * self.density * math.exp(-self.cutoff)

    @cache  # noqa: B019
    def positions(self, seed: int = 1) -> np.ndarray:
        system = {"particles": TILE, "density": self.density, "seed": seed}
        return simulate(self.u_op, system, time=self.time).positions()


STATES = {
    "Holes": State(1, 3.05, 160, 4e-3, 5.6),
    "Foam": State(1, 4, 80, 1.6e-3, 5.5),
    "Clusters": State(1, 6, 40, 4e-4, 5.0),
    "Dilute": State(0.25, 6, 40, 4e-4, 4.5),
}
# The physical time to measure over, for four tiles.
SPANS = {"Holes": 160, "Foam": 40, "Clusters": 20, "Dilute": 20}


def saved_tile(name: str, folder: Path) -> str:
    """For other processes to read."""
    np.save(path := folder / f"{name}.npy", STATES[name].positions())
    return str(path)


def simulate(
    u_op: float | dict, system: dict, positions: np.ndarray | None = None, **dynamics: object
) -> parsim.Simulation:
    """A finished run, by the adaptive method unless another is given. ``u_op`` may be a whole
    section of the model."""
    model = u_op if isinstance(u_op, dict) else {"u_op": u_op}
    sections = {"model": model, "system": system, "dynamics": ADAPTIVE | dynamics}
    simulation = parsim.Simulation(
        sections | {"output": NO_OUTPUT}, positions=positions, comm=False
    )
    simulation.run()
    return simulation
