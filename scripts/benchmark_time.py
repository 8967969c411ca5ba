#!/usr/bin/env python
"""What a unit of physical time costs, beside baselines in the same run. Needs the bench extra.

Each round takes the compared programs in turn, and a ratio is the median over the rounds.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from bench.children import HERE, lammps_cost, last_json, on_ranks, own_launcher
from bench.regimes import REGIMES
from bench.states import ADAPTIVE, NO_OUTPUT, SPANS, STATES, State, saved_tile, simulate
from bench.tiles import measure, tiled_engine
from bench.timing import hardware, print_table, tiled
from scipy.sparse.linalg import LinearOperator, eigs

import parsim
from parsim.parallel.team import Team


def spectral_radius(state: State, positions: np.ndarray) -> float:
    model = parsim.Model(state.u_op)

    def response(move: np.ndarray) -> np.ndarray:
        shift = 1e-6 * move.reshape(-1, 2)
        ahead, behind = (parsim.evaluate(model, positions + s, state.side) for s in (shift, -shift))
        return (ahead.force - behind.force).ravel() / 2e-6

    jacobian = LinearOperator((positions.size, positions.size), response, dtype=float)
    return abs(eigs(jacobian, 1, tol=0.02, return_eigenvectors=False)[0])


def usual_spectral_radius(state: State, positions: np.ndarray, time: float) -> float:
    """The stiffest bond comes and goes, so this is the median of nine moments within ``time``."""
    rates = []
    for seed in range(9):
        rates.append(spectral_radius(state, positions))
        system = {"box": state.side, "seed": 10 + seed}
        positions = simulate(state.u_op, system, positions, time=time / 8).positions()
    return float(np.median(rates))


def states(options: argparse.Namespace) -> None:
    """8,192 particles. LAMMPS has the state's cutoff, a table and a skin of 0.1. Its cost is that
    of a step of about 1/λ, times λ/2 steps, the fewest that are stable.

    One stiff bond sets λ, so each round has a realisation of its own.
    """
    rows, efforts, start = [], [], options.scratch / "start.npy"
    counts = ("steps", "near_sums", "far_sums", "local_moves")
    for name, state in STATES.items():
        rounds = []
        for seed in range(1, 1 + options.repeats):
            tile = state.positions(seed)
            np.save(start, tiled(tile, state.side, 2))
            rate = usual_spectral_radius(state, tile, SPANS[name])
            dt = 1 / max(rate, spectral_radius(state, tile))
            tuned = ("table", state.lowered_u_op, state.cutoff, 0.1, dt)
            found = measure(tiled_engine(Team(None), name, tile, (2, 2)), SPANS[name])
            theirs = lammps_cost(start, 2 * state.side, 100, *tuned) * rate / 2
            costs = [found["cost"] * 1e6, theirs * 1e6, theirs / found["cost"]]
            rounds.append([rate, *costs, *(found[key] for key in counts)])
        rate, ours, theirs, lead, *effort = np.median(rounds, axis=0)
        leads = np.transpose(rounds)[3]
        costs = [f"{ours:.2f}", f"{theirs:,.0f}", f"{lead:.0f}"]
        rows.append(
            [name, f"{rate:,.0f}", state.cutoff, *costs, f"{min(leads):.0f} to {max(leads):.0f}"]
        )
        efforts.append([name, *(f"{value:.3g}" for value in effort)])
    print_table(["State", "λ", "Cutoff", "parsim", "LAMMPS", "Lead", "Its range"], rows)
    print_table(["State", "Steps", "Stages", "Far sums", "Local moves"], efforts)


def regimes(options: argparse.Namespace) -> None:
    """With --baseline, beside that checkout of an earlier version."""
    rows, paths = [], [HERE.parents[1], *filter(None, [options.baseline])]
    for name in REGIMES:
        command = [sys.executable, HERE / "regimes.py", name]
        rounds = np.array(
            [
                [last_json(command, {"PYTHONPATH": str(path)})["cost"] for path in paths]
                for _ in range(options.repeats)
            ]
        )
        ratio = np.median(rounds[:, 0] / rounds[:, -1])
        rows.append([name, f"{np.median(rounds[:, 0]) * 1e6:,.1f}", f"{ratio:.2f}"])
    print_table(["Regime", "Core-µs", "Over the baseline"], rows)


def fast_particle(options: argparse.Namespace) -> None:
    """A pair chases itself at a speed of 4, far from the particles of the state Holes."""
    state = STATES["Holes"]
    crowd, pair = tiled(state.positions(), state.side, 4), [[0.0, -60.0], [1.0, -60.0]]
    sections = {
        "system": {"boundary": "open"},
        "dynamics": ADAPTIVE,
        "output": NO_OUTPUT,
    }

    def cost(sensitivity: float) -> float:
        u_op, sensitivities = np.full(len(crowd) + 2, state.u_op), np.ones(len(crowd) + 2)
        u_op[:2], sensitivities[1] = 6 if sensitivity < 0 else math.exp(-1), sensitivity
        model, start = parsim.Model(u_op, sensitivity=sensitivities), np.vstack([pair, crowd])
        run = parsim.Simulation(sections, positions=start, comm=False, model=model, threads=1)
        run.advance(time=20)
        return run.advance(time=60).seconds

    ratios = [cost(-1) / cost(1) for _ in range(options.repeats)]
    print_table(["N", "Cost with a fast pair"], [[f"{len(crowd):,}", f"{np.median(ratios):.2f}"]])


def output(options: argparse.Namespace) -> None:
    """Of the default rows, frames and checkpoints of 16,384 particles, up to t = 1,000."""
    rows = []
    for u_op in (3, 4):
        sections = {
            "model": {"u_op": u_op},
            "system": {"particles": 16_384, "density": 1},
            "dynamics": {"time": 1000, **ADAPTIVE},
        }
        keys = {"comm": False, "threads": 1, "overwrite": True}
        phases = parsim.Simulation(sections, options.scratch / "run", **keys).run().phases
        seconds = {phase: mean for phase, (_, mean, _) in phases.items() if phase != "start-up"}
        share = (seconds["measuring"] + seconds["output"]) / sum(seconds.values())
        rows.append([u_op, f"{share:.0%}"])
    print_table(["u_op", "Share of the output"], rows)


def in_process(
    options: argparse.Namespace,
    name: str,
    ranks: int,
    program: str = "tiles.py",
    **settings: object,
) -> dict:
    tile = saved_tile(name, options.scratch)
    return on_ranks(options.launcher, ranks, program, name=name, tile=tile, **settings)


def million(options: argparse.Namespace) -> None:
    """One round, between two of the small system."""
    rows = []
    for name in options.states:
        sizes = [([2, 2], SPANS[name]), ([16, 32], SPANS[name] / 20), ([2, 2], SPANS[name])]
        costs = [in_process(options, name, 1, copies=c, time=time)["cost"] for c, time in sizes]
        rows.append([name, f"{costs[1] / np.mean(costs[::2]):.2f}"])
    print_table(["State", "Cost at N = 1,048,576 over that at 8,192"], rows)


def memory(options: argparse.Namespace) -> None:
    """Of a whole run with its frames and checkpoints, above that of one tile."""
    state, peaks = STATES["Clusters"], []
    for copies in (1, 1, 23):
        np.save(options.scratch / "start.npy", tiled(state.positions(), state.side, copies))
        sections = {
            "model": {"u_op": state.u_op},
            "system": {"start": "start.npy", "box": state.side * copies},
            "dynamics": {"time": 0.1, **ADAPTIVE},
        }
        (options.scratch / "run.toml").write_text(tomli_w.dumps(sections))
        run = ["-m", "parsim", "run", options.scratch / "run.toml", "--overwrite"]
        command = [sys.executable, HERE / "usage.py", sys.executable, *run]
        peaks.append(last_json([*command, "--out", options.scratch / "run"])["peak_bytes"])
    count = (23**2 - 1) * len(state.positions())
    print_table(
        ["N", "Peak bytes per particle"], [[f"{count:,}", f"{(peaks[2] - peaks[1]) / count:.0f}"]]
    )


def two_cores(options: argparse.Namespace) -> None:
    """The efficiency against one core, for each state and as the median of those."""
    rows = []
    for copies, factor in (([1, 1], 2), ([2, 2], 1), ([4, 8], 0.5)):
        found = [
            in_process(options, name, 2, "efficiency.py", copies=copies, time=span * factor)
            for name, span in SPANS.items()
        ]
        medians = [np.median([one[key] for one in found]) for key in ("ranks", "threads", "apart")]
        shares = [*(one["ranks"] for one in found), *medians]
        rows.append([f"{1024 * math.prod(copies):,}", *(f"{share:.0%}" for share in shares)])
    print_table(["Particles each", *STATES, "2 ranks", "2 threads", "2 separate runs"], rows)


def stepping_seconds(summary: parsim.Summary) -> float:
    apart = ("start-up", "measuring", "output")
    return sum(mean for phase, (_, mean, _) in summary.phases.items() if phase not in apart)


def own_response(options: argparse.Namespace) -> None:
    """A user's response that equals the paper's, so that both take the same steps, in turns."""
    formula = {"response": "(a * u_op - a * u) / a", "parameters": {"a": 2.0}}
    product = formula | {"response": "0.5 * (a * u_op - a * u)"}
    function = {"response": lambda u, u_op: (2 * u_op - 2 * u) / 2}
    pair = {"u_op": 0.3, "interaction": "pair"}
    cases = {
        "Formula, in Holes": ("Holes", {"u_op": 3.05}, formula, 80),
        "Formula, in Clusters": ("Clusters", {"u_op": 6.0}, formula, 2),
        "Formula, pair model": ("Holes", pair, formula, 20),
        "The same without a division": ("Holes", pair, product, 20),
        "Function, in Clusters": ("Clusters", {"u_op": 6.0}, function, 2),
    }
    rows = []
    for case, (name, keys, own, time) in cases.items():
        state, row = STATES[name], [case]
        for method, steps in {"adaptive": time / state.dt, "multirate": 400, "direct": 50}.items():
            dynamics = {"method": method, "precision": "mixed", "dt": state.dt}
            system = {"box": state.side, "seed": 2}
            sections = {"system": system, "dynamics": dynamics, "output": NO_OUTPUT}
            runs = [
                parsim.Simulation(
                    sections, positions=state.positions(), comm=False, model=model, threads=1
                )
                for model in (parsim.Model(**keys, **own), parsim.Model(**keys))
            ]
            rounds = [
                np.divide(*(stepping_seconds(run.advance(steps=round(steps))) for run in runs))
                for _ in range(1 + 3 * options.repeats)
            ]
            row.append(f"{np.median(rounds[1:]):.2f}")
        rows.append(row)
    print_table(["Cost over that of the paper's response", "Adaptive", "Multirate", "Direct"], rows)


PARTS = {
    part.__name__: part
    for part in (states, regimes, fast_particle, output, own_response, million, memory, two_cores)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument(
        "--states",
        nargs="+",
        choices=STATES,
        default=["Holes", "Clusters"],
        help="for the part million",
    )
    parser.add_argument("--baseline", type=Path, help="a checkout, for the part regimes")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--launcher", default=own_launcher(), help="is given -n RANKS")
    with tempfile.TemporaryDirectory() as scratch:
        chosen = parser.parse_args(namespace=argparse.Namespace(scratch=Path(scratch)))
        print(hardware(), end="\n\n")
        for part in chosen.only:
            PARTS[part](chosen)
