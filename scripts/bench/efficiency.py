"""Two ranks against one, on the very same steps. Usage: mpirun -n 2 efficiency.py SETTINGS_JSON.

The machine's speed drifts, so the runs take turns over short stretches. Rank 0 prints JSON.
"""

import json
import sys
from pathlib import Path
from time import sleep

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from bench.tiles import TICK, tiled_engine
from bench.timing import time_steps
from parsim.parallel.team import Team
from parsim.parallel.world import world

STRETCHES = 9


def main(name: str, tile: str, copies: list[int], time: float) -> None:
    """``apart`` is what two independent runs reach, and so the machine's own limit."""
    team, state = world(), (name, np.load(tile), (copies[0], copies[1]))
    runs = {"apart": tiled_engine(Team(None), *state), "ranks": tiled_engine(team, *state)}
    own = {"alone": 1, "threads": 2}
    alone = {key: tiled_engine(Team(None), *state, own[key]) for key in own if team.leads}
    ticks, rounds = round(time / STRETCHES / TICK), []
    for _ in range(1 + STRETCHES):
        seconds = {key: time_steps(engine, ticks) for key, engine in alone.items()}
        # A rank that spun while it waited would slow the other.
        done = team.comm.Ibarrier()
        while not done.Test():
            sleep(0.002)
        seconds |= {key: np.mean(team.collect(time_steps(run, ticks))) for key, run in runs.items()}
        rounds.append(seconds)
    if team.leads:
        cores = {"apart": 1, "ranks": 2, "threads": 2}
        found = {
            key: np.median([took["alone"] / took[key] / cores[key] for took in rounds[1:]])
            for key in cores
        }
        seconds = np.median([took["alone"] for took in rounds[1:]])
        cost = seconds / (ticks * TICK * len(alone["alone"].particles))
        print(json.dumps(found | {"cost": cost}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
