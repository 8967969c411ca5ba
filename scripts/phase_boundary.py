"""Draws the figures of docs/phase-boundary.md from the tables in examples/studies."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import parsim
from parsim.plots.style import figure_of
from parsim.studies.coexistence import Coexistence, find_coexistence, plot_coexistence
from parsim.studies.sweep import read_table
from parsim.studies.table import TABLE_CSV, Table, select

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "examples" / "studies"
U_OP = r"$u_\mathrm{op}$"
COLOURS = {1024: "C0", 4096: "C1", 16_384: "C2"}
STYLES = {"random": "o-", "hexagonal": "s--"}
FOLLOWED_IN_TIME = (3.05, 3.1, 3.15)


def where(table: Table, **values: object) -> Table:
    return select(table, np.all([table[name] == values[name] for name in values], axis=0))


def draw_means(axes: Axes, rows: Table, along: str, **look: object) -> None:
    places = np.unique(rows[along])
    seeds = [rows["fluid_fraction"][rows[along] == place] for place in places]
    errors = [np.std(one) / np.sqrt(max(len(one) - 1, 1)) for one in seeds]
    axes.errorbar(places, list(map(np.mean, seeds)), errors, markersize=4, linewidth=1, **look)


def lever_rule(slabs: Coexistence, u_op: np.ndarray) -> np.ndarray:
    """The share of particles in the fluid at density 1, from lines through the plateaus."""
    runs = where(slabs.runs, pooled=True)
    crystal, fluid = (
        np.polyval(np.polyfit(runs["u_op"], runs[name], 1), u_op)
        for name in ("crystal_density", "fluid_density")
    )
    return np.maximum(fluid * (crystal - 1) / (crystal - fluid), 0)


def draw_bulk(slabs: Coexistence) -> Axes:
    table, million = (read_table(STUDIES / f"{name}.csv") for name in ("boundary", "million"))
    _, (ends, times) = plt.subplots(1, 2, figsize=(10.5, 3.9), layout="constrained")
    for particles in np.unique(table["particles"]).tolist():
        colour, of_size = COLOURS[particles], where(table, particles=particles)
        for start in np.unique(of_size["start"])[::-1]:
            rows, style = where(of_size, start=start), STYLES[start]
            last = rows["time"].max()
            label = f"{start}, $N$ = {particles:,}, $t$ = {last:,g}"
            draw_means(ends, where(rows, time=last), "u_op", fmt=style, color=colour, label=label)
        for u_op in FOLLOWED_IN_TIME:
            rows = where(of_size, start="random", u_op=u_op)
            draw_means(times, rows, "time", fmt="o-", color=colour)
        times.plot([], [], "o-", color=colour, markersize=4, label=f"$N$ = {particles:,}")
    draw_means(times, million, "time", fmt="*", color="k", label="$N$ = 1,048,576", zorder=5)
    times.plot([], [], ":", color="0.5", label=f"lever rule, by {U_OP}")
    for u_op in FOLLOWED_IN_TIME:
        share = lever_rule(slabs, np.array(u_op)).item()
        times.axhline(share, color="0.5", linewidth=1, linestyle=":")
        times.text(1.01, share, f"{u_op:g}", transform=times.get_yaxis_transform(), va="center")
    values = np.linspace(3, 3.2, 200)
    ends.plot(values, lever_rule(slabs, values), ":", color="0.3", label="lever rule of the slabs")
    ends.set(xlabel=U_OP, ylabel="Fluid fraction", title="At the last time")
    times.set(xlabel="$t$", xscale="log", title=f"Random starts at three {U_OP}")
    ends.locator_params(axis="x", nbins=5)
    times.set_ylim(top=0.085)
    ends.legend(frameon=False, fontsize="small")
    times.legend(frameon=False, fontsize="small", loc="upper right", ncols=2)
    return ends


def draw_states(runs: Path) -> Axes:
    slab, million = (
        parsim.open_run(runs / study / read_table(runs / study)["run"][-1])[-1]
        for study in ("slab-checks", "million")
    )
    _, panels = plt.subplot_mosaic(
        "SS;MZ", figsize=(10.5, 8.6), height_ratios=(0.7, 1), layout="constrained"
    )
    slab.plot(panels["S"], limit=0.1)
    million.plot(panels["M"], limit=0.1, colorbar=False)
    return million.plot(panels["Z"], limit=0.1, colorbar=False, view=(0, 100, 0, 100))


def rerun(runs: Path) -> None:
    for study in sorted(STUDIES.glob("*.toml")):
        command = [sys.executable, "-m", "parsim", "sweep", study, "--out", runs / study.stem]
        subprocess.run(["mpirun", "-n", "2"] * (study.stem == "million") + command, check=True)
        shutil.copyfile(runs / study.stem / TABLE_CSV, study.with_suffix(".csv"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--images", type=Path, default=ROOT / "docs" / "images", metavar="FOLDER")
    parser.add_argument(
        "--rerun",
        type=Path,
        metavar="FOLDER",
        help="run or resume the studies there first, replace their tables, and draw their states",
    )
    options = parser.parse_args()
    pictures = {}
    if options.rerun:
        rerun(options.rerun)
        pictures["boundary-states.jpg"] = draw_states(options.rerun)
    (slabs,) = find_coexistence(STUDIES / "slabs.csv", merge=["box", "slab_orientation"])
    pictures["coexistence.png"] = plot_coexistence(slabs)[0]
    pictures["boundary.png"] = draw_bulk(slabs)
    options.images.mkdir(parents=True, exist_ok=True)
    for name, axes in pictures.items():
        figure_of(axes).savefig(options.images / name, dpi=110)
    print(f"The boundary at density 1 is u_op = {slabs.boundary}. Figures: {options.images}")


if __name__ == "__main__":
    main()
