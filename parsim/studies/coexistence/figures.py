"""The pictures of a coexistence study."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from parsim.analysis import density_profile
from parsim.errors import InputError, ParsimError
from parsim.files.paths import expanded
from parsim.plots.style import (
    Panels,
    Place,
    error_bars,
    filled_panels,
    headless,
    legend_entry,
    panels_in,
    room_for,
    save_figure,
    shades,
)
from parsim.plots.words import literal
from parsim.storage.run import open_run
from parsim.studies.coexistence.study import Coexistence
from parsim.studies.coexistence.verdicts import SETTLED
from parsim.studies.plateaus import INTACT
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
        is_intact = any(INTACT in result.runs["slab"] for result in results)
        pictures = {"coexistence": plot_coexistence(results)} if is_intact else {}
        for number, result in enumerate(results, 1):
            # A table may have left its runs behind.
            with suppress(InputError):
                pictures[f"profiles_{number}"] = plot_slab_profiles(result, sweep=sweep)
    for name, picture in pictures.items():
        save_figure(picture, folder / f"{name}.pdf")
        yield save_figure(picture, folder / f"{name}.png")


def plot_coexistence(results: Coexistence | Sequence[Coexistence], ax: Place = None) -> Panels:
    """Draw the coexisting densities against u_op: both together, then each with its single runs.

    A triangle is one run, and points the way that its density went from the start.

    Parameters
    ----------
    results
        What `find_coexistence` returned, or one of them.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.

    Returns
    -------
    panels
        The three Axes, of which one without data is invisible.
    """
    results = [results] if isinstance(results, Coexistence) else list(results)
    runs = {
        name: np.concatenate([one.runs[name] for one in results]) for name in ("u_op", *_PHASES)
    }
    has_means = any(result.plateaus for result in results)
    filled = [has_means, True, bool((runs["fluid_density"] > 0).any())]
    room, panels = filled_panels(ax, filled, 3.5, 3.3, 0.8 + 0.2 * (len(results) // 2))
    both, *apart = panels
    step = 0.1 * np.ptp(runs["u_op"]) / max(len(results), 4)
    entries = []
    for index, result in enumerate(results):
        colour, u_op = f"C{index % 10}", np.array(list(result.plateaus))
        shift = step * (index - (len(results) - 1) / 2)
        means = {}
        for axes, name in zip(apart, _PHASES, strict=True):
            means[name], bars = error_bars([found[name] for found in result.plateaus.values()])
            both.errorbar(means[name], u_op, xerr=bars, fmt="o-", color=colour, ms=3, lw=1)
            _draw_runs(axes, result, name, shift, colour)
            axes.errorbar(u_op + shift, means[name], bars, fmt="o", color=colour, ms=4, lw=1)
        both.fill_betweenx(u_op, *means.values(), color="0.92", zorder=0)
        if result.label:
            entries.append(Patch(color=colour, label=literal(result.label)))
        if result.boundary.known:
            value, bar = error_bars([result.boundary])
            apart[0].errorbar(value, result.density, xerr=bar, fmt="*", color=colour, ms=8, lw=1)
    both.set(xlabel=r"Density $\rho$", ylabel=_U_OP, title="Fluid, coexistence and crystal")
    for axes, (title, _) in zip(apart, _PHASES.values(), strict=True):
        axes.set(xlabel=_U_OP, ylabel=r"Density $\rho$", title=title)
    if np.isnan(runs["crystal_density"]).all():
        apart[0].text(0.5, 0.5, "No slab is intact.", ha="center", transform=apart[0].transAxes)
        apart[0].set_axis_off()
        return panels
    keys = [
        legend_entry("run that grew denser", marker="^"),
        legend_entry("run that grew thinner", marker="v"),
        legend_entry("run that is not settled", marker="^", markerfacecolor="white"),
        *[legend_entry("mean, with its 95% interval", marker="o")] * has_means,
    ]
    if any(result.boundary.known for result in results):
        apart[0].axhline(density := results[0].density, color="0.6", lw=0.8, zorder=0)
        keys.append(legend_entry(rf"boundary at $\rho$ = {density:g}", marker="*", markersize=8))
    columns = 2 if entries or sum(filled) < 3 else len(keys)
    look: Any = {"loc": "outside lower center", "frameon": False, "fontsize": "small"}
    room.legend(handles=keys + entries, ncols=columns, **look)
    return panels


def _draw_runs(axes: Axes, result: Coexistence, name: str, shift: float, colour: str) -> None:
    runs = result.runs
    began = np.nan_to_num(runs.get(_PHASES[name][1], np.zeros(len(runs[name]))))
    for marker, went in (("^", runs[name] >= began), ("v", runs[name] < began)):
        faces = [colour if found == SETTLED else "white" for found in runs["verdict"][went]]
        if went.any():
            look = {"facecolors": faces, "edgecolors": colour, "alpha": 0.6, "linewidths": 0.8}
            axes.scatter(runs["u_op"][went] + shift, runs[name][went], 20, marker=marker, **look)  # type: ignore[arg-type]


def plot_slab_profiles(
    result: Coexistence, ax: Place = None, *, sweep: str | os.PathLike[str]
) -> Panels:
    """Draw the density and u/u_op across up to 12 slabs, as means over their last 16 frames.

    Dotted lines are the plateaus in the table.

    Parameters
    ----------
    result
        A `Coexistence`.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.
    sweep
        The folder that holds its runs.

    Returns
    -------
    panels
        The two Axes.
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
    values = np.unique(runs["u_op"][list(profiles)]).tolist()
    colours = dict(zip(values, shades(len(values)), strict=True))
    for row, profile in profiles.items():
        u_op = runs["u_op"][row].item()
        density.plot(profile.position, profile.density, color=colours[u_op], lw=1)
        field.plot(profile.position, profile.mean_field / u_op, color=colours[u_op], lw=1)
        for name in _PHASES:
            density.axhline(runs[name][row], color=colours[u_op], lw=0.6, ls=":")
    keys = [legend_entry(f"{_U_OP} = {u:g}", color=colours[u], linestyle="-") for u in colours]
    keys += [legend_entry("plateaus", linestyle=":")] * (INTACT in runs["slab"])
    room.legend(handles=keys, loc="outside right center", frameon=False)
    density.set(ylabel=r"Density $\rho$", title=literal(result.label))
    field.set(xlabel="Position from the slab's centre", ylabel=r"$u/u_\mathrm{op}$")
    return panels_in(room)
