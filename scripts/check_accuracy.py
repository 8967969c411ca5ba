#!/usr/bin/env python
"""How right the adaptive method is, beside short Euler steps and exact values."""

import argparse
import math

import numpy as np
from bench.regimes import CHASING
from bench.states import ADAPTIVE, DIFFUSION, FAST, NO_OUTPUT, STATES, State, simulate
from bench.timing import print_table

import parsim
from parsim.analysis import frame_observables
from parsim.equilibria import equilibrate


def unwrapped(simulation: parsim.Simulation) -> np.ndarray:
    state = simulation.state()
    return state.positions + state.images * (state.box or 0)


def order(simulation: parsim.Simulation) -> float:
    return simulation.run().observables["order_parameter"]


def with_error(values: object, digits: int) -> str:
    error = np.std(values, ddof=1) / math.sqrt(np.size(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def paths_error(state: State, found: dict, expected: dict, realisations: int = 6) -> list[float]:
    """Over t = 5: the median error and its 99th percentile, over those of the displacements.

    The two give the model and keys of the dynamics. Last comes the order parameter's largest error.
    """
    errors, moves, orders = [], [], []
    for seed in range(1, 1 + realisations):
        start, system = state.positions(seed), {"box": state.side, "seed": 100 + seed}
        runs = [
            simulate(system=system, positions=start, time=5, **{"u_op": state.u_op} | keys)
            for keys in (found, expected)
        ]
        errors.append(np.linalg.norm(unwrapped(runs[0]) - unwrapped(runs[1]), axis=1))
        moves.append(np.linalg.norm(start - unwrapped(runs[1]), axis=1))
        orders.append(abs(order(runs[0]) - order(runs[1])))
    return [*np.quantile(errors, [0.5, 0.99]) / np.quantile(moves, [0.5, 0.99]), max(orders)]


def trajectories() -> None:
    """Without noise the reference is multirate, and with it accuracy = 0.01."""
    rows = []
    for name, state in STATES.items():
        quiet, row = {"diffusion": 0}, [name]
        euler = quiet | FAST | {"dt": state.dt / 2, "accuracy": 0.1}
        for *errors, order_error in (
            paths_error(state, quiet, euler, realisations=2),
            paths_error(state, {}, {"accuracy": 0.01}),
        ):
            row += [*(f"{error:.1%}" for error in errors), f"{order_error:.4f}"]
        rows.append(row)
    columns = ["median", "99th percentile", "d̄√ρ"]
    print_table(
        ["State", *(f"{noise}: {c}" for noise in ("No noise", "Noise") for c in columns)], rows
    )


def shorter_cutoffs() -> None:
    """The median error, as above with noise, of the cutoffs that the benchmark gives LAMMPS."""
    rows, strict = [], {"accuracy": 0.01}
    for name, state in STATES.items():
        model = {"u_op": state.lowered_u_op, "cutoff": state.cutoff}
        error, *_ = paths_error(state, strict | {"u_op": model}, strict)
        rows.append([name, state.cutoff, f"{error:.1%}"])
    print_table(["State", "Cutoff", "Median error"], rows)


def transport() -> None:
    """The slope of the mean squared displacement between two lags, over all time origins."""
    # The model, the density, D_t, Euler's dt, and the shorter lag.
    fluids = {
        "Yukawa fluid": (
            parsim.Model(1.0, response=lambda u, u_op: -1.0),
            1 / math.pi,
            0.05,
            4e-3,
            20,
        ),
        "Optimal particles": (parsim.Model(3.0), 0.5, 3e-3, 1e-3, 10),
        "Chasing mixture": (None, 0.2, DIFFUSION, 5e-5, 1),
    }
    rows = []
    for name, (model, density, diffusion, dt, lag) in fluids.items():
        cells = []
        for keys in (ADAPTIVE, FAST | {"dt": dt}):
            sections = {
                "system": {"particles": 1024, "density": density},
                "dynamics": {"diffusion": diffusion, "time": 22 * lag} | keys,
                "output": NO_OUTPUT,
            } | ({} if model else {"model": CHASING})
            run, seen = parsim.Simulation(sections, model=model, comm=False), []
            run.observe(
                lambda now, seen=seen: seen.append(now.positions + now.images * now.box),
                round(lag / 2 / run.config.dynamics.dt),
            )
            run.run()
            at = np.array(seen[4:])
            at -= at.mean(axis=1, keepdims=True)
            early, late = (np.square(at[k:] - at[:-k]).sum(axis=2).mean(axis=0) for k in (2, 4))
            cells.append(with_error((late - early) / (4 * lag), 4))
        rows.append([name, *cells])
    print_table(["Long-time diffusion", "Adaptive", "Euler"], rows)


def free_particles() -> None:
    rows, count = [], 65_536
    sections = {
        "model": {"u_op": 6, "cutoff": 1e-3},
        "system": {"particles": count, "density": 1e-4},
        "output": {"series_every": 10**15},
    }
    for time in (1e-4, 0.7, 1000):
        run = parsim.Simulation(
            sections | {"dynamics": {"method": "adaptive", "time": time}}, comm=False
        )
        start = unwrapped(run)
        run.run()
        rows.append([time, with_error((unwrapped(run) - start) ** 2 / (2 * DIFFUSION * time), 3)])
    print_table(["Free particles, t", "Variance over 2 D_t t"], rows)


def fluctuations() -> None:
    """In eight frames up to t = 1, so close to the start that only the noise sets them apart."""
    rows = []
    for name, state in STATES.items():
        cells = []
        for keys in (
            {"method": "adaptive"},
            {"method": "multirate", "dt": min(state.dt / 16, 1e-4)},
        ):
            sections = {
                "model": {"u_op": state.u_op},
                "system": {"box": state.side, "seed": 2},
                "dynamics": {"time": 1, "precision": "mixed"} | keys,
            }
            run, seen = parsim.Simulation(sections, positions=state.positions(), comm=False), []
            steps = run.config.dynamics.total_steps
            run.observe(
                lambda now, seen=seen: seen.append(abs(now.field - now.u_op)),
                [steps * k // 10 for k in range(3, 11)],
            )
            run.run()
            cells.append(
                [with_error(np.mean(seen, 1), 4), with_error(np.sum(np.less(seen, 0.005), 1), 0)]
            )
        rows.append([name, *np.transpose(cells).ravel()])
    print_table(["State", "Mean deviation", "Euler", "Within 0.005 of u_op", "Euler"], rows)


def self_optimization() -> None:
    """Fig. 5's cluster, as 900 copies that are out of each other's reach."""
    grid = 0.3 * np.column_stack(np.divmod(np.arange(14), 4))
    start = (40.0 * np.indices((30, 30)).reshape(2, -1).T[:, None] + grid).reshape(-1, 2)
    rows = []
    for name, keys in {"Adaptive": {}, "Euler, dt = 1e-4": {"method": "direct"}}.items():
        positions, row = start, [name]
        for seed, time in enumerate((5, 5, 10)):
            system = {"boundary": "open", "seed": seed}
            positions = simulate(
                6, system, positions, time=time, diffusion=0.003, **keys
            ).positions()
            model, clusters = parsim.Model(6.0), positions.reshape(-1, 14, 2)
            row.append(with_error([equilibrate(model, each, None).optimal for each in clusters], 2))
        rows.append(row)
    print_table(["Optimal particles of 14", "t = 5", "10", "20"], rows)


def hole_growth() -> None:
    """Crystals with a few holes, made at u_op = 3, go on for t = 200 at 3.15."""
    changes = {"Adaptive": [], "Euler, dt = 2.5e-3": []}
    for seed in range(32):
        first = simulate(3.0, {"particles": 512, "density": 1, "seed": seed}, time=160)
        system = {"box": first.box, "seed": 100 + seed}
        for found, keys in zip(changes.values(), ({}, FAST | {"dt": 2.5e-3}), strict=True):
            ends = (
                first.state(),
                simulate(3.15, system, first.positions(), time=200, **keys).state(),
            )
            before, after = (frame_observables(s.positions, s.box, s.field, s.u_op) for s in ends)
            found.append([after[key] - before[key] for key in ("order_parameter", "largest_void")])
    changes["Difference, from the same starts"] = np.subtract(*changes.values())
    rows = [
        [name, *(with_error(part, 4) for part in np.transpose(found))]
        for name, found in changes.items()
    ]
    print_table(["Growth of holes", "Change in d̄√ρ", "Change in the largest void"], rows)


PARTS = {
    part.__name__: part
    for part in (
        trajectories,
        shorter_cutoffs,
        transport,
        free_particles,
        fluctuations,
        self_optimization,
        hole_growth,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    for chosen in parser.parse_args().only:
        PARTS[chosen]()
