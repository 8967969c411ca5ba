#!/usr/bin/env python
"""How the adaptive method scales, with each rank's traffic, and a projection to 4,096 ranks.

On more ranks than cores the times mean nothing, but the counts still hold. The projection uses
only the counts, the times on one and two ranks, and the network that you describe.
"""

import argparse
import math
import tempfile
from pathlib import Path

from bench.children import on_ranks, own_launcher
from bench.states import SPANS, STATES, TILE, saved_tile
from bench.timing import hardware, print_table

from parsim.parallel.domains import grid_shape

PROJECTED_RANKS, PROJECTED_SHARES = (16, 256, 4096), (1024, 4096, 32_768)


def run(options: argparse.Namespace, program: str, ranks: int, particles: int) -> dict:
    """With the nearest whole number of tiles."""
    copies = grid_shape(max(round(particles / TILE), 1), 1.0, 1.0)
    time = SPANS[options.state] * (0.01 if options.quick else min(1, 8 * TILE * ranks / particles))
    tile = saved_tile(options.state, options.scratch)
    settings = {"name": options.state, "tile": tile, "copies": copies, "time": time}
    return on_ranks(options.launcher, ranks, program, **settings)


def network_seconds(options: argparse.Namespace, counted: dict, share: int, ranks: int) -> float:
    """For a unit of time. Traffic grows with a domain's perimeter, and nothing overlaps."""
    perimeter = math.sqrt(max(share * counted["ranks"] / counted["particles"], 1))
    halo = counted["waits"] * options.latency + counted["bytes"] / options.bandwidth
    return halo * perimeter + counted["collectives"] * 2 * math.log2(ranks) * options.latency


def project(options: argparse.Namespace, counted: dict) -> None:
    """Two ranks on one node have all the costs of many, but for the network and uneven work."""
    rows = []
    for share in PROJECTED_SHARES:
        pair = run(options, "efficiency.py", 2, 2 * share)
        ideal = pair["cost"] * share
        work = ideal / pair["ranks"] * counted["imbalance"]
        times = (work + network_seconds(options, counted, share, p) for p in PROJECTED_RANKS)
        efficiencies = [pair["ranks"], *(ideal / time for time in times)]
        rows.append([f"{share:,}", *(f"{efficiency:.0%}" for efficiency in efficiencies)])
    print(f"Projection for {options.latency * 1e6:g} µs and {options.bandwidth / 1e9:g} GB/s\n")
    columns = [f"{ranks:,} ranks" for ranks in PROJECTED_RANKS]
    print_table(["Particles per rank", "2 ranks, measured", *columns], rows)


def main(options: argparse.Namespace) -> None:
    def fastest(ranks: int) -> dict:
        total = options.particles or (TILE if options.quick else 65_536)
        particles = options.per_rank * ranks if options.per_rank else total
        repeats = 1 if options.quick else options.repeats
        rounds = [run(options, "traffic.py", ranks, particles) for _ in range(repeats)]
        return min(rounds, key=lambda found: found["cost"])

    results = [fastest(ranks) for ranks in sorted({1, *options.ranks})]
    print(f"{hardware()}; {options.state}; the mean over ranks, for a unit of time\n")
    print_table(
        ["Ranks", "N", "Efficiency", "Messages", "Waits", "kB", "Collectives", "Imbalance"],
        [
            [
                found["ranks"],
                f"{found['particles']:,}",
                f"{results[0]['cost'] / found['cost']:.0%}",
                f"{found['messages']:.0f}",
                f"{found['waits']:.0f}",
                f"{found['bytes'] / 1e3:.0f}",
                f"{found['collectives']:.1f}",
                f"{found['imbalance']:.2f}",
            ]
            for found in results
        ],
    )
    if results[-1]["ranks"] < 9:
        print("For a projection, include 9 ranks or more, where a domain has all its neighbours.")
    else:
        project(options, results[-1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--launcher", default=own_launcher(), help="is given -n RANKS")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4, 8, 16])
    sizes = parser.add_mutually_exclusive_group()
    sizes.add_argument("--particles", type=int, help="in all; 65,536 by default")
    sizes.add_argument("--per-rank", type=int, help="particles on each rank instead")
    parser.add_argument("--state", choices=STATES, default="Foam")
    parser.add_argument("--repeats", type=int, default=3, help="of which the fastest counts")
    parser.add_argument("--quick", action="store_true", help="only see that it runs")
    parser.add_argument("--latency", type=float, default=2e-6, help="seconds a message")
    parser.add_argument("--bandwidth", type=float, default=2e8, help="bytes a second for each rank")
    # Ranks on other nodes have to read the tile.
    with tempfile.TemporaryDirectory(dir=".") as scratch:
        main(parser.parse_args(namespace=argparse.Namespace(scratch=Path(scratch).absolute())))
