"""One timing under a launcher. Usage: on_ranks.py SETTINGS_JSON. Rank 0 prints JSON."""

import json
import sys

from timing import jittered_lattice, make_engine, time_steps

from parsim.parallel.world import world


def main(
    side: int,
    path: str,
    warm: int,
    steps: int,
    threads: int = 1,
    box: float | None = None,
    balance: bool = True,
) -> None:
    team = world()
    share = team.share(side**2)
    positions = jittered_lattice(side, share)
    engine = make_engine(positions, box or side, path, team, share.start, threads, balance)
    engine.advance(warm)
    result = {"seconds_per_step": time_steps(engine, steps) / steps}
    engine.release()
    if team.leads:
        print(json.dumps(result))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
