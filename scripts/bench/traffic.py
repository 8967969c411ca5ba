"""A rank's mean traffic in a unit of time. Usage: traffic.py SETTINGS_JSON. Rank 0 prints JSON."""

import json
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from bench.tiles import TICK, tiled_engine
from bench.timing import time_steps
from parsim.parallel.team import Traffic
from parsim.parallel.world import world


def main(name: str, tile: str, copies: list[int], time: float) -> None:
    team, ticks = world(), round(time / TICK)
    engine = tiled_engine(team, name, np.load(tile), (copies[0], copies[1]))
    # Meanwhile the tiles come to differ, and the ranks find their first balance.
    time_steps(engine, ticks // 4)
    team.traffic = Traffic()
    seconds = time_steps(engine, ticks)
    traffic, counts = team.collect(asdict(team.traffic)), team.collect(len(engine.particles))
    work = np.array(team.collect(engine._open(engine.state).costs.sum()))
    result = {
        "ranks": team.size,
        "particles": sum(counts),
        "cost": seconds * team.size / (time * sum(counts)),
        "imbalance": work.max() / work.mean(),
        **{name: np.mean([own[name] for own in traffic]) / time for name in traffic[0]},
    }
    if team.leads:
        print(json.dumps(result))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
