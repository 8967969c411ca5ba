"""Fig. 5: fourteen particles wander among equilibria until all are optimal."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from parsim.arrays import Arrays
from parsim.equilibria import Equilibrium, equilibrate, field_map
from parsim.equilibria.fieldmap import map_arrays
from parsim.physics.model import Model
from parsim.plots.field import FIELD_LABEL
from parsim.plots.snapshot import DEVIATION_LABEL
from parsim.plots.style import Place, legend_entry, room_for
from parsim.storage.run import Run
from parsim.studies.paper import look
from parsim.studies.paper.workspace import Workspace, square_cluster

PARTICLES, BOX, DIFFUSION = 14, 10.0, 0.003
U_OP = {"pair": 0.5, "full": 6.0}
SOON, ROW_INTERVAL = 0.1, 0.4
TIMES, QUICK_TIMES = (SOON, 5, 10, 20, 50), (SOON, 5, 10, 15, 20)
RUNS, QUICK_RUNS = 50, 5
MARGIN = 0.45


def study(quick: bool, workspace: Workspace) -> dict[str, Any]:
    seeds = {"from": 1, "to": QUICK_RUNS if quick else RUNS}
    end = (QUICK_TIMES if quick else TIMES)[-1]
    return {
        "system": {"box": BOX, "start": workspace.start("grid", square_cluster(PARTICLES) + 3.5)},
        "dynamics": {"method": "adaptive", "diffusion": DIFFUSION, "precision": "mixed"},
        "output": {"frame_interval": 5.0, "series_interval": ROW_INTERVAL},
        "sweep": [
            {"interaction": name, "u_op": U_OP[name], "seed": seeds, "time": times}
            for name, times in (("pair", [end]), ("full", [SOON, end]))
        ],
    }


def compute(quick: bool, workspace: Workspace) -> Arrays:
    """``optimal`` and the like have a row for each run of the full model, and a column a time."""
    times, seeds = QUICK_TIMES if quick else TIMES, range(1, (QUICK_RUNS if quick else RUNS) + 1)
    data = {"times": np.array(times)}
    for name in U_OP:
        runs = [workspace.run(interaction=name, seed=seed, time=times[-1]) for seed in seeds]
        # A run that was interrupted may have rows in between.
        series = [run.series for run in runs]
        every = round(ROW_INTERVAL / runs[0].metadata["input"]["dynamics"]["dt"])
        regular = [columns["step"] % every == 0 for columns in series]
        data["series_time"] = series[0]["time"][regular[0]]
        data[f"{name}_deviation"] = np.array(
            [columns["mean_deviation"][rows] for columns, rows in zip(series, regular, strict=True)]
        )

    model = Model(U_OP["full"])
    found = []
    for seed in seeds:
        short, long = (workspace.run(interaction="full", seed=seed, time=times[i]) for i in (0, -1))
        found.append([_equilibrium(model, short if t == SOON else long, t) for t in times])
    for key in ("converged", "optimal", "zero_modes", "unstable_modes", "largest_move"):
        data[key] = np.array([[getattr(each, key) for each in row] for row in found])
    # Like the paper's, the example is a run that becomes optimal early: the first of the best.
    example = int(np.argmax(data["optimal"][:, 2:].min(axis=1)))
    data["example_seed"] = np.array(seeds[example])
    data["eigenvalues"] = np.array([each.eigenvalues for each in found[example]])
    shapes = [each.positions - each.positions.mean(axis=0) for each in found[example]]
    extent = (np.abs(shapes).max() + MARGIN) * np.array([-1, 1, -1, 1])
    for index, centred in enumerate(shapes):
        grid = field_map(model, centred, BOX, extent=extent, points=100 if quick else 250)
        data |= look.with_prefix(f"map{index}", map_arrays(grid, range(PARTICLES)))
    return data


def _equilibrium(model: Model, run: Run, time: float) -> Equilibrium:
    frame = int(np.argmin(np.abs(run.times - time)))
    return equilibrate(model, run.positions(frame, unwrapped=True), run.box)


def numbers(data: Arrays) -> dict[str, float]:
    optimal, clock = data["optimal"], data["series_time"]
    found: dict[str, float] = {
        "runs": len(optimal),
        "example_seed": int(data["example_seed"]),
        "equilibria": optimal.size,
        "equilibria_converged": int(data["converged"].sum()),
        "equilibria_with_a_zero_mode_per_optimal": int((optimal == data["zero_modes"]).sum()),
        "equilibria_unstable": int((data["unstable_modes"] > 0).sum()),
        "median_largest_move": float(np.median(data["largest_move"])),
        f"runs_with_11_optimal_at_time_{SOON:g}": int((optimal[:, 0] == 11).sum()),
    }
    for time, counts in zip(data["times"], optimal.T, strict=True):
        found[f"runs_fully_optimal_at_time_{time:g}"] = int((counts == PARTICLES).sum())
    for name in U_OP:
        for row in (1, int(np.argmin(abs(clock - 10))), -1):
            values = data[f"{name}_deviation"][:, row]
            found[f"{name}_deviation_at_time_{clock[row]:g}"] = float(values.mean())
            found[f"{name}_deviation_spread_at_time_{clock[row]:g}"] = float(values.std(ddof=1))
    return found


def draw(data: Arrays, ax: Place = None) -> FigureBase:
    figure = room_for(ax, 12.5, 8.2)
    top, bottom = look.rows(figure, 1.65, 1)
    maps, spectra = top.subplots(2, len(data["times"]), sharey="row", height_ratios=(1.15, 1))
    example = int(data["example_seed"]) - 1
    for index, time in enumerate(data["times"]):
        axes, optimal = maps[index], data["optimal"][example, index]
        bands, discs = look.draw_map(
            axes, data, f"map{index}", top=20, limit=0.4, diameter=0.15, line=0.6
        )
        look.title(axes, "abcde"[index], f"$t$ = {time:g}: {optimal} optimal")
        zero_modes = data["zero_modes"][example, index]
        _draw_spectrum(spectra[index], data["eigenvalues"][index], zero_modes)
        unstable = data["unstable_modes"][example, index]
        text = f"{zero_modes} zero, {unstable} growing" if unstable else f"{zero_modes} zero modes"
        look.title(spectra[index], "fghij"[index], text)
        axes.set_ylabel("" if index else "$y$")
    spectra[0].set_ylabel(r"Re $\lambda_i$")
    for key, label in ((discs, DEVIATION_LABEL), (bands, FIELD_LABEL)):
        top.colorbar(key, ax=maps, label=label, pad=0.01, shrink=0.8, fraction=0.03)
    dot = {"marker": "o", "color": look.COLOURS["full"]}
    modes = legend_entry("zero mode", **dot), legend_entry("other mode", mfc="white", **dot)
    look.explain_curves(top, *modes)
    _draw_deviation(bottom.subplots(1, 2), data)
    return figure


def _draw_spectrum(axes: Axes, eigenvalues: Any, zero_modes: int) -> None:
    zero = np.isin(range(len(eigenvalues)), np.argsort(np.abs(eigenvalues))[:zero_modes])
    colour = look.COLOURS["full"]
    faces = np.where(zero, colour, "white").tolist()
    axes.scatter(range(1, len(zero) + 1), eigenvalues.real, s=13, c=faces, edgecolors=colour)
    axes.axhline(0, color="0.5", lw=0.6, zorder=0)
    # On a linear scale, the slow modes would pass for zero.
    axes.set_yscale("symlog", linthresh=0.1, linscale=0.7)
    axes.set_yticks(
        [-1000, -100, -10, -1, 0, 1, 10], ["−1000", "−100", "−10", "−1", "0", "1", "10"]
    )
    axes.set(xlabel="$i$", ylim=(-3000, 30))


def _draw_deviation(panels: Any, data: Arrays) -> None:
    # The start itself is far off the scale.
    time = data["series_time"][1:]
    for axes, name, letter in zip(panels, ("full", "pair"), "kl", strict=True):
        values = data[f"{name}_deviation"][:, 1:]
        mean, spread = values.mean(axis=0), values.std(axis=0, ddof=1)
        colour = look.COLOURS[name]
        axes.fill_between(time, mean - spread, mean + spread, color=colour, alpha=0.25, lw=0)
        axes.plot(time, mean, color=colour)
        axes.set(xlim=(0, time[-1]), ylim=(0, 1.15 * (mean + spread).max()), xlabel="$t$")
        axes.set_ylabel(rf"$\langle|u - {look.U_OP}|\rangle$")
        text = f"{look.NAMES[name].capitalize()}, ${look.U_OP}$ = {U_OP[name]:g}"
        look.title(axes, letter, f"{text}: mean and standard deviation of {len(values)} runs")
