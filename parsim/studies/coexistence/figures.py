"""The pictures of a coexistence study."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from parsim.analysis import density_profile
from parsim.errors import InputError, ParsimError
from parsim.files.paths import expanded
from parsim.plots.style import Panels, Place, headless, panels_in, room_for, save_figure
from parsim.storage.run import open_run
from parsim.studies.coexistence.study import Coexistence
from parsim.studies.coexistence.verdicts import SETTLED
from parsim.studies.scaling.figures import error_bars, literal, shades
from parsim.studies.table import select

_U_OP = r"$u_\mathrm{op}$"
# Each plateau, its title, and the input that says where it began.
_PHASES = {
    "crystal_density": ("Crystal", "slab_density"),
    "fluid_density": ("Fluid", "fill_density"),
}
_PROFILE_FRAMES, _MOST_PROFILES = 16, 12


def save_figures(results: Sequence[Coexistence], sweep: Path, folder: Path) -> Iterator[Path]:
    """Draw each figure as PDF and as PNG, and yield the path of the PNG."""
    with headless():
        pictures = {"coexistence": plot_coexistence(results)}
        for number, result in enumerate(results, 1):
            # A table may have left its runs behind.
            with suppress(InputError):
                pictures[f"profiles_{number}"] = plot_slab_profiles(result, sweep=sweep)
    for name, picture in pictures.items():
        save_figure(picture, folder / f"{name}.pdf")
        yield save_figure(picture, folder / f"{name}.png")


def plot_coexistence(results: Coexistence | Sequence[Coexistence], ax: Place = None) -> Panels:
    """The coexisting densities against u_op: both together, then each with its single runs.

    Circles are means with 95% intervals, and a star is the boundary. A triangle is one run, and
    points the way that its density went from the start. It is hollow if it has not settled.
    Returns the three Axes.
    """
    results = [results] if isinstance(results, Coexistence) else list(results)
    room = room_for(ax, 10.5, 3.6 + 0.2 * (len(results) // 2))
    both, *apart = room.subplots(1, 3)
    values = np.concatenate([result.runs["u_op"] for result in results])
    step = 0.1 * np.ptp(values) / max(len(results), 4)
    for index, result in enumerate(results):
        colour, u_op = f"C{index % 10}", np.array(list(result.plateaus))
        shift = step * (index - (len(results) - 1) / 2)
        means = {}
        for axes, name in zip(apart, _PHASES, strict=True):
            means[name], bars = error_bars([found[name] for found in result.plateaus.values()])
            both.errorbar(means[name], u_op, xerr=bars, fmt="o-", color=colour, ms=3, lw=1)
            _draw_runs(axes, result, name, shift, colour)
            axes.errorbar(u_op + shift, means[name], bars, fmt="o", color=colour, ms=4, lw=1)
        both.fill_betweenx(u_op, *means.values(), color="0.92", label=None, zorder=0)
        both.plot([], [], "o-", color=colour, ms=3, label=literal(result.label) or None)
        if result.boundary.known:
            value, bar = error_bars([result.boundary])
            apart[0].errorbar(value, result.density, xerr=bar, fmt="*", color=colour, ms=8, lw=1)
    apart[0].axhline(results[0].density, color="0.6", lw=0.8, zorder=0)
    both.set(xlabel=r"Density $\rho$", ylabel=_U_OP, title="Fluid, coexistence and crystal")
    for axes, (title, _) in zip(apart, _PHASES.values(), strict=True):
        axes.set(xlabel=_U_OP, ylabel=r"Density $\rho$", title=title)
    if any(result.label for result in results):
        room.legend(loc="outside lower center", ncols=2, frameon=False, fontsize="small")
    return panels_in(room)


def _draw_runs(axes: Axes, result: Coexistence, name: str, shift: float, colour: str) -> None:
    runs = result.runs
    began = np.nan_to_num(runs.get(_PHASES[name][1], np.zeros(len(runs[name]))))
    for marker, went in (("^", runs[name] >= began), ("v", runs[name] < began)):
        faces = [colour if found == SETTLED else "white" for found in runs["verdict"][went]]
        if went.any():
            look = {"facecolors": faces, "edgecolors": colour, "alpha": 0.45, "linewidths": 0.8}
            axes.scatter(runs["u_op"][went] + shift, runs[name][went], 20, marker=marker, **look)  # type: ignore[arg-type]


def plot_slab_profiles(
    result: Coexistence, ax: Place = None, *, sweep: str | os.PathLike[str]
) -> Panels:
    """The density and u/u_op across up to 12 of a result's slabs, over their last 16 frames.

    ``sweep`` is the folder that holds their runs. Dotted lines are the plateaus of the table.
    Returns the two Axes.
    """
    runs = result.runs
    chosen = np.unique(np.linspace(0, len(runs["u_op"]) - 1, _MOST_PROFILES).round().astype(int))
    runs, profiles = select(runs, chosen), {}
    for row, folder in enumerate(runs.get("run", ())):
        with suppress(ParsimError):
            profiles[row] = density_profile(open_run(expanded(sweep) / folder)[-_PROFILE_FRAMES:])
    if not profiles:
        raise InputError(f"{sweep} holds none of these runs. Name the --out folder of the study.")
    room = room_for(ax, 7.0, 5.0)
    density, field = room.subplots(2, sharex=True)
    values = np.unique(runs["u_op"]).tolist()
    colours = dict(zip(values, shades(len(values)), strict=True))
    for row, profile in profiles.items():
        u_op = runs["u_op"][row].item()
        density.plot(profile.position, profile.density, color=colours[u_op], lw=1)
        field.plot(profile.position, profile.mean_field / u_op, color=colours[u_op], lw=1)
        for name in _PHASES:
            density.axhline(runs[name][row], color=colours[u_op], lw=0.6, ls=":")
    for u_op, colour in colours.items():
        density.plot([], [], color=colour, label=f"{u_op:g}")
    room.legend(loc="outside right center", title=_U_OP, frameon=False)
    density.set(ylabel=r"Density $\rho$", title=literal(result.label))
    field.set(xlabel="Position from the slab's centre", ylabel=r"$u/u_\mathrm{op}$")
    return panels_in(room)
