"""The cost of other regimes, by the public interface alone, so that a release can run it too.

Usage: regimes.py NAME. Prints JSON.
"""

import json
import sys
from typing import NamedTuple

import parsim


class Regime(NamedTuple):
    """A random start, timed over ``time`` once it has run for as long."""

    model: dict
    time: float
    system: dict = {}  # noqa: RUF012
    dynamics: dict = {}  # noqa: RUF012


def unscreened(count: int, time: float) -> Regime:
    system = {"particles": count, "boundary": "open"}
    return Regime({"u_op": 2.7 * count**0.5, "kappa": 0}, time, system)


CHASING = {
    "u_op": 6,
    "diameter": 0.3,
    "emission": {"A": 0.5, "B": 1},
    "sensitivity": {"A": 1, "B": -0.5},
}
REGIMES = {
    "Crystal at ρ = 3.5, u_op = 8": Regime({"u_op": 8}, 20, {"density": 3.5}),
    "Clusters at D_t = 0.003": Regime({"u_op": 6}, 5, dynamics={"diffusion": 0.003}),
    "Swimmers at speed 1": Regime({"u_op": 6}, 5, dynamics={"speed": 1, "rotational_diffusion": 1}),
    "Cores of 0.3": Regime({"u_op": 6, "diameter": 0.3}, 15),
    "Mixture of u_op = 2 and 6": Regime({"u_op": {"A": 2, "B": 6}}, 15),
    "Pair model at u_op = 0.3": Regime({"u_op": 0.3, "interaction": "pair"}, 50),
    "Chasing mixture": Regime(CHASING, 1, {"density": 0.2}),
    "κ = 0, N = 256": unscreened(256, 0.5),
    "κ = 0, N = 1,024": unscreened(1024, 0.3),
    "κ = 0, N = 4,096": unscreened(4096, 0.05),
}


def main(name: str) -> None:
    regime = REGIMES[name]
    sections = {
        "model": regime.model,
        "system": {"particles": 2048, "density": 1} | regime.system,
        "dynamics": {"method": "adaptive", "precision": "mixed"} | regime.dynamics,
        "output": {"series_every": 10**15, "frames_every": 10**15},
    }
    run = parsim.Simulation(sections, comm=False, threads=1)
    run.advance(time=regime.time)
    seconds = run.advance(time=regime.time).seconds
    print(json.dumps({"cost": seconds / (regime.time * run.particles)}))


if __name__ == "__main__":
    main(sys.argv[1])
