"""Draws the figures of docs/phase-boundary.md from the tables in examples/studies."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patheffects import withStroke

import parsim
from parsim import theory
from parsim.plots.style import figure_of
from parsim.studies.boundary import find_boundary, read_boundary
from parsim.studies.coexistence import find_coexistence
from parsim.studies.paper import look, phase_diagram
from parsim.studies.scaling import finite_size_scaling
from parsim.studies.sweep import read_table
from parsim.studies.table import TABLE_CSV

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "examples" / "studies"
U_OP = f"${look.U_OP}$"
OUTLINED = {"path_effects": [withStroke(linewidth=3.2, foreground="white")]}


def draw_lines() -> Axes:
    diagram = read_table(STUDIES / "diagram.csv")
    figure, panels = plt.subplots(1, 2, figsize=(10.5, 4.8), layout="constrained")
    for axes, model in zip(panels, ("full", "pair"), strict=True):
        sides = phase_diagram.draw_cells(axes, diagram, model)
        line = read_boundary(STUDIES / "lines" / f"{model}.csv")
        axes.plot(line["density"], line["u_op"], "o-", color="C3", label="coexistence", **OUTLINED)
        threshold = phase_diagram.boundary(diagram, model)
        axes.plot(*threshold, "s-.", color="0.35", ms=4, label="the paper's threshold", **OUTLINED)
        axes.set_title(look.NAMES[model].capitalize())
    densities = np.geomspace(sides[0], sides[-1], 60)
    for limit, style, label in (
        (theory.lattice_field, "k:", "the lattice's limit"),
        (theory.mean_field_critical_u_op, "k--", "mean field"),
    ):
        panels[0].plot(densities, list(map(limit, densities)), style, label=label, **OUTLINED)
    key = ScalarMappable(phase_diagram.SCALE, phase_diagram.COLOURS)
    figure.colorbar(key, ax=panels, label=r"$\bar d\,\sqrt{\rho}$ at $N$ = 256 and $t$ = 40")
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    return panels[0]


def draw_holes() -> Axes:
    (slabs,) = find_coexistence(STUDIES / "slabs.csv", merge=["box", "slab_orientation"])
    limit, million = slabs.boundary, read_table(STUDIES / "million.csv")
    _, (sizes, times) = plt.subplots(1, 2, figsize=(10.5, 3.9), layout="constrained")
    for result in finite_size_scaling(STUDIES / "holes.csv", criteria=["hole"]):
        found = result.boundaries["hole"].sizes
        value, low, high = np.transpose([at.boundary for at in found.values()])
        place, errors = np.array([*found]) ** (-1 / 3), [value - low, high - value]
        label = f"$t$ = {result.settings['time']:,g}"
        sizes.errorbar(place, value, errors, fmt="o-", ms=4, lw=1, capsize=2, label=label)
    sizes.axhspan(limit.low, limit.high, color="0.8", label="slabs")
    sizes.set_xticks([0, *place], ["∞", *(f"{size:,}" for size in found)], rotation=45)
    sizes.set(xlabel="$N$, placed at $N^{-1/3}$", ylabel=U_OP, title="Where a hole just survives")
    sizes.legend(frameon=False, fontsize="small")
    times.plot(million["time"], million["fluid_fraction"], "ko-", ms=4, lw=1)
    times.set(xlabel="$t$", xscale="log", ylabel="Fluid fraction", ylim=(0, None))
    times.set_title(f"$N$ = {million['particles'][0]:,} at {U_OP} = {million['u_op'][0]:g}")
    return sizes


def draw_states(runs: Path) -> Axes:
    slab, million = (
        parsim.open_run(runs / study / read_table(runs / study)["run"][-1])[-1]
        for study in ("slabs", "million")
    )
    _, panels = plt.subplot_mosaic(
        "SS;MZ", figsize=(10.5, 8.6), height_ratios=(0.7, 1), layout="constrained"
    )
    slab.plot(panels["S"], limit=0.1)
    million.plot(panels["M"], limit=0.1, colorbar=False)
    return million.plot(panels["Z"], limit=0.1, colorbar=False, view=(0, 100, 0, 100))


def rerun(runs: Path) -> None:
    for source in sorted(STUDIES.glob("lines/*.toml")):
        table, out = source.with_suffix(".csv"), runs / source.stem
        find_boundary(source, out, read_boundary(table)["density"].tolist())
        shutil.copyfile(out / "boundary.csv", table)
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
    pictures |= {"boundary.png": draw_lines(), "holes.png": draw_holes()}
    options.images.mkdir(parents=True, exist_ok=True)
    for name, axes in pictures.items():
        figure_of(axes).savefig(options.images / name, dpi=110)
    print(f"The figures are in {options.images}.")


if __name__ == "__main__":
    main()
