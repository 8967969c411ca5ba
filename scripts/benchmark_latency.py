#!/usr/bin/env python
"""Checks the projection's term for latency, between two test hosts on a delayed link.

Needs root, `scripts/check_hosts.sh install`, and Debian's vde-switch and vde-wirefilter.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from bench.children import HERE
from bench.states import SPANS, STATES, saved_tile
from bench.timing import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from private_cluster import CONTROL, Cluster, obstacle

PING_PONG = """
import json, time, numpy
from mpi4py import MPI
world, number, times = MPI.COMM_WORLD, numpy.zeros(1), []
for _ in range(100):
    began = time.perf_counter()
    for sender in (0, 1):
        world.Bcast(number, sender)
    times.append(time.perf_counter() - began)
if not world.rank:
    print(json.dumps({"latency": numpy.median(times) / 2}))
"""
# The host's link goes through a pair of tap devices, between which a program holds each packet.
DELAY = """
exec </dev/null >>{control}/delay.log 2>&1
ip tuntap add near mode tap
ip tuntap add far mode tap
ip link add side type bridge
for link in n1 near; do ip link set $link master side up; done
ip link set far master bridge up
ip link set side up
vde_switch --daemon --hub --tap near --sock /run/hub
setsid -f sh -c 'sleep infinity | wirefilter -v /run/hub:tap://far -d {milliseconds}'
"""


def measure(folder: Path, milliseconds: float, name: str) -> dict:
    """The latency that MPI sees, and the traffic and the seconds for a unit of time."""
    cluster = Cluster(folder)

    def on_two_hosts(*words: object) -> dict:
        srun = ("srun", "--mpi=pmi2", "--nodelist=n1,n2", "--ntasks=2", sys.executable)
        return json.loads(cluster.on("head", *srun, *words).splitlines()[-1])

    tile = CONTROL / Path(saved_tile(name, folder)).name
    settings = {"name": name, "tile": str(tile), "copies": [2, 2], "time": SPANS[name] / 4}
    try:
        cluster.start(node_timeout=3600)
        cluster.shell("switch", DELAY.format(control=CONTROL, milliseconds=milliseconds))
        found = on_two_hosts("-c", PING_PONG)
        found |= on_two_hosts(HERE / "traffic.py", json.dumps(settings))
    finally:
        cluster.stop()
    return found | {"seconds": found["cost"] * found["particles"] / 2}


def main(options: argparse.Namespace) -> None:
    if reason := obstacle():
        sys.exit(reason)
    rows = []
    for name in options.states:
        runs = []
        for milliseconds in options.delays:
            with tempfile.TemporaryDirectory() as folder:
                runs.append(measure(Path(folder), milliseconds, name))
        latency, seconds = (runs[1][key] - runs[0][key] for key in ("latency", "seconds"))
        projected = (runs[1]["waits"] + 2 * runs[1]["collectives"]) * latency
        rows.append([name, *(f"{1e3 * value:.3g}" for value in (latency, projected, seconds))])
    print_table(["State", "Added latency, ms", "Projected ms a unit of time", "Measured"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", nargs="+", choices=STATES, default=["Holes", "Foam"])
    parser.add_argument("--delays", nargs=2, type=float, default=[1, 5], help="milliseconds")
    main(parser.parse_args())
