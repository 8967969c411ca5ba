#!/usr/bin/env python
"""Speed, accuracy and memory, as ratios to baselines in the same run. Needs the bench extra.

All runs have density 1, u_op = 6 and cutoff 12. Each time is the best of --repeats rounds, and a
round takes the compared programs in turn, so that a busy spell does not favour one.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from bench.children import HERE, lammps_cost, last_json, on_ranks, own_launcher
from bench.peak_rate import operations_per_second
from bench.timing import (
    FAST,
    MODEL,
    PATHS,
    hardware,
    jittered_lattice,
    make_engine,
    print_table,
    tiled,
    time_steps,
    unwrapped,
)

import parsim
from parsim.dynamics.workers import COST_OF_MOVING

SIDE = 128
# Steps before the clock starts, and on it. The multirate mixed's blocks begin short and grow.
STEPS = {"direct double": (1, 40), "direct mixed": (1, 80), FAST: (200, 1000)}
# Multiplications and multiply-adds for a pair, in kernels/pairs.py.
PRODUCTS_PER_PAIR = {"direct double": 19, "direct mixed": 14}
EXAMPLE = Path(__file__).parents[1] / "examples" / "pattern.toml"


def best_of(repeats: int, measures: dict[object, Callable[[], float]]) -> dict[object, float]:
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(repeats)]
    return {name: min(found[name] for found in rounds) for name in measures}


def cost(positions: np.ndarray, side: float, path: str, steps: int | None = None) -> float:
    engine = make_engine(positions, side, path)
    engine.advance(STEPS[path][0])
    steps = steps or STEPS[path][1]
    return time_steps(engine, steps) / (steps * len(positions))


def evolved(positions: np.ndarray, side: float, path: str, steps: int) -> np.ndarray:
    engine = make_engine(positions, side, path)
    engine.advance(steps)
    return unwrapped(engine)


def beside_lammps(options: argparse.Namespace) -> None:
    states = {
        "jittered lattice": jittered_lattice(SIDE),
        "clusters at t = 20": tiled(
            evolved(jittered_lattice(32), 32, FAST, 200_000), 32, SIDE // 32
        ),
    }
    rows = []
    for state, positions in states.items():
        start = options.scratch / "start.npy"
        np.save(start, positions)
        measures = {
            kind: lambda kind=kind, start=start: lammps_cost(start, SIDE, 10, kind)
            for kind in ("table", "exact")
        }
        measures |= {
            path: lambda path=path, positions=positions: cost(positions, SIDE, path)
            for path in PATHS
        }
        costs = best_of(options.repeats, measures)
        force, theirs = parsim.evaluate(MODEL, positions, SIDE).force, np.load(f"{start}.force.npy")
        assert np.linalg.norm(theirs - force) < 1e-9 * np.linalg.norm(force), "not the same model"
        for name, seconds in costs.items():
            ratios = [f"{costs[kind] / seconds:.1f}" for kind in ("exact", "table")]
            rows.append(
                [
                    state,
                    name if name in PATHS else f"LAMMPS, {name}",
                    f"{seconds * 1e9:,.0f}",
                    *ratios,
                ]
            )
    print_table(
        ["State", "Program", "ns per particle-step", "× LAMMPS exact", "× LAMMPS table"], rows
    )


def accuracy(options: argparse.Namespace) -> None:
    positions = jittered_lattice(SIDE)
    exact, mixed = (
        parsim.evaluate(MODEL, positions, SIDE, precision=kind).force
        for kind in ("double", "mixed")
    )
    relaxed = evolved(jittered_lattice(32), 32, FAST, 20_000)
    direct, fast = (evolved(relaxed, 32, path, 5000) for path in ("direct double", FAST))
    distances = np.linalg.norm(fast - direct, axis=1)
    rows = [
        [
            "Force in mixed precision, relative rms",
            f"{np.linalg.norm(mixed - exact) / np.linalg.norm(exact):.1e}",
        ],
        ["Multirate mixed from direct double after t = 0.5, median", f"{np.median(distances):.1e}"],
        ["The same, 99th percentile", f"{np.quantile(distances, 0.99):.1e}"],
    ]
    print_table(["Error", "Value"], rows)


def sizes(options: argparse.Namespace) -> None:
    """Copies of one tile, so that every size has the same local structure and the same blocks."""
    tile, rows = jittered_lattice(16), []
    for path in ("direct double", FAST):
        steps = {1: STEPS[path][1], 8: STEPS[path][1], 63: 200 if path == FAST else 3}
        if path == FAST:
            steps[1] = steps[8] = steps[63]
        measures = {
            k: lambda k=k, path=path, n=n: cost(tiled(tile, 16, k), 16 * k, path, n)
            for k, n in steps.items()
        }
        # The best of many short runs would flatter them beside a long one, so they are averaged.
        for small in (1, 8):
            measures[small] = lambda once=measures[small]: np.mean([once() for _ in range(10)])
        costs = best_of(options.repeats, measures)
        rows.append([path, f"{costs[1] / costs[8]:.2f}", f"{costs[63] / costs[8]:.2f}"])
    print_table(
        ["Cost per particle-step over that at N = 16,384", "N = 256", "N = 1,016,064"], rows
    )


def two_cores(options: argparse.Namespace) -> None:
    cases = {
        "2 ranks, direct double": ("direct double", 2, {}, {}),
        "2 ranks, multirate mixed": (FAST, 2, {}, {}),
        "2 threads, multirate mixed": (FAST, 1, {"threads": 2}, {}),
        "2 ranks, multirate mixed, all in one corner": (FAST, 2, {}, {"box": 1024}),
    }
    rows = []
    for name, (path, ranks, extra, shared) in cases.items():
        warm, steps = STEPS[path]
        settings = {"side": 256, "path": path, "warm": warm, "steps": steps // 2, **shared}

        def seconds(ranks: int, settings: dict) -> Callable[[], float]:
            return lambda: on_ranks(options.launcher, ranks, **settings)["seconds_per_step"]

        # Two cores are seldom both undisturbed, so this takes more rounds.
        times = best_of(
            3 * options.repeats, {1: seconds(1, settings), 2: seconds(ranks, settings | extra)}
        )
        rows.append([name, f"{times[1] / times[2] / 2:.0%}"])
    print_table(["N = 65,536", "Efficiency"], rows)


def run_process(*arguments: object) -> tuple[float, int]:
    """Seconds, and peak bytes."""
    usage = last_json([sys.executable, HERE / "usage.py", sys.executable, *arguments])
    return usage["seconds"], usage["peak_bytes"]


def footprint(options: argparse.Namespace) -> None:
    def run(**keys: object) -> tuple[float, int]:
        changes = [f"--set={key.replace('_', '.', 1)}={value}" for key, value in keys.items()]
        return run_process(
            "-m",
            "parsim",
            "run",
            EXAMPLE,
            "--out",
            options.scratch / "run",
            "--overwrite",
            *changes,
        )

    rows, direct = [], {"dynamics_method": "direct", "dynamics_precision": "double"}
    for name, keys in {
        "direct double": direct,
        "multirate mixed": {"dynamics_method": "multirate"},
    }.items():
        run(system_particles=1, dynamics_steps=4, **keys)
        empty, full = (
            run(system_particles=count, dynamics_steps=4, **keys)[1] for count in (1, 10**6)
        )
        rows.append(
            [
                f"Peak memory at N = 10⁶ above an empty run, {name}",
                f"{(full - empty) / 1e6:.0f} bytes per particle",
            ]
        )
    times = best_of(
        3 * options.repeats,
        {
            "imports": lambda: run_process("-c", "import numpy, numba, h5py, mpi4py.MPI")[0],
            "run": lambda: run(system_particles=256, dynamics_steps=1, **direct)[0],
        },
    )
    rows.append(
        [
            "A one-step run over importing its libraries",
            f"{times['run'] / times['imports']:.1f} × ({times['run']:.1f} s)",
        ]
    )
    print_table(["Footprint", "Value"], rows)


def room(options: argparse.Namespace) -> None:
    rows, positions = [], jittered_lattice(SIDE)
    for path, products in PRODUCTS_PER_PAIR.items():
        single = path == "direct mixed"
        seconds = min(cost(positions, SIDE, path) for _ in range(options.repeats))
        engine = make_engine(positions, SIDE, path)
        engine.advance(1)
        lanes = len(positions) / (len(engine.groups) - 1)
        summed = engine.work().mean() * lanes - COST_OF_MOVING
        rates = [
            np.pi * MODEL.cutoff**2 / seconds,
            summed / seconds,
            operations_per_second(single, roots=False) / products,
            operations_per_second(single, roots=True),
        ]
        rows.append([path, *(f"{rate / 1e6:,.0f}" for rate in rates)])
    print_table(
        [
            "Million pairs a second",
            "Within the cutoff",
            "Evaluated",
            "Multipliers allow",
            "Divider allows",
        ],
        rows,
    )
    engine = make_engine(positions, SIDE, FAST)
    engine.advance(STEPS[FAST][0])
    whole, blocks = time_steps(engine, STEPS[FAST][1]), engine.blocks
    shares = [[phase, f"{spent / whole:.0%}"] for phase, spent in engine.clock.seconds.items()]
    print_table(
        [f"Multirate mixed, {engine.step / blocks:.0f} steps a block", "Share of the time"], shares
    )


PARTS = {
    part.__name__: part for part in (beside_lammps, accuracy, sizes, two_cores, footprint, room)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--launcher", default=own_launcher(), help="is given -n RANKS")
    with tempfile.TemporaryDirectory() as scratch:
        chosen = parser.parse_args(namespace=argparse.Namespace(scratch=Path(scratch)))
        print(hardware(), end="\n\n")
        for name in chosen.only:
            PARTS[name](chosen)
