"""The adaptive method on copies of a state. Usage: tiles.py SETTINGS_JSON. Rank 0 prints JSON."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from bench.states import DIFFUSION, STATES, TILE
from bench.timing import time_steps
from parsim.dynamics.adaptive.engine import AdaptiveEngine
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.engine import Progress
from parsim.dynamics.particles import Particles
from parsim.dynamics.workers import Workers
from parsim.parallel.team import Team
from parsim.parallel.world import world
from parsim.physics.model import Model

TICK, WARM_UP = 1e-4, 20


def tiled_engine(
    team: Team, name: str, tile: np.ndarray, copies: tuple[int, int], threads: int = 1
) -> AdaptiveEngine:
    """One tile first finds its steps, so that a large system need not. Each copy has new noise."""
    state = STATES[name]
    scheme = AdaptiveScheme(Model(state.u_op), TICK, DIFFUSION, 2, single=True)
    columns = {"x": tile[:, 0], "y": tile[:, 1], "id": np.arange(TILE), "u_op": state.u_op}
    particles, box = Particles.from_columns(scheme.columns, columns), (state.side, state.side)
    first = AdaptiveEngine(Team(None), box, scheme, particles, Progress(), Workers())
    first.advance(round(WARM_UP / TICK))

    numbers = np.array(team.share(copies[0] * copies[1]))
    whole = Particles(particles.names, np.tile(particles.table, len(numbers)))
    whole["id"][:] += TILE * np.repeat(numbers, TILE)
    for axis, places in zip("xy", np.divmod(numbers, copies[1]), strict=True):
        for column in (axis, f"anchor_{axis}", f"path_{axis}", f"far_at_{axis}"):
            whole[column][:] += state.side * np.repeat(places, TILE)
    box = (state.side * copies[0], state.side * copies[1])
    return AdaptiveEngine(team, box, scheme, whole, first.progress(), Workers(threads))


def measure(engine: AdaptiveEngine, time: float) -> dict[str, object]:
    """For a unit of time, between renewals of all far sums that are about ``time`` apart."""

    def to_next_renewal() -> float:
        seconds, renewals = 0.0, engine.state.far_sums
        while engine.state.far_sums == renewals:
            seconds += time_steps(engine, max(round(engine.state.last_length / TICK), 1))
        return seconds

    to_next_renewal()
    before = asdict(engine.state)
    # A run does not come back to Python after every step, as the search for a renewal has to.
    seconds = time_steps(engine, round((time - 2 * engine.state.last_length) / TICK))
    seconds += to_next_renewal()
    after, count = asdict(engine.state), sum(engine.team.collect(len(engine.particles)))
    span, counts = after["time"] - before["time"], ("steps", "near_sums", "far_sums")
    return {
        "cost": seconds * engine.team.size / (span * count),
        "local_moves": (after["local_moves"] - before["local_moves"]) / (span * count),
        **{name: (after[name] - before[name]) / span for name in counts},
    }


def main(name: str, tile: str, copies: list[int], time: float) -> None:
    team = world()
    engine = tiled_engine(team, name, np.load(tile), (copies[0], copies[1]))
    result = measure(engine, time)
    engine.release()
    if team.leads:
        print(json.dumps(result))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
