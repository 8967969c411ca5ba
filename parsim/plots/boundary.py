"""The picture of a phase boundary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.plots.style import Panels, Place, panels_for

_U_OP = r"$u_\mathrm{op}$"
_NEEDED = ("density", "u_op", "u_op_low", "u_op_high", "verdict", "lattice_u_op")
_REACHED = "reached"


def plot_boundary(table: Mapping[str, Any], ax: Place = None) -> Panels:
    """A boundary's ``u_op`` against the density, and below it its ratio to the perfect lattice's.

    Error bars are 95% intervals. A bar without a point is a bracket, and a triangle is the one
    known end of a bracket.

    Parameters
    ----------
    table
        The columns of ``boundary.csv``, as `parsim.studies.boundary.read_boundary` gives them.
    ax
        Where to draw. The two Axes of an earlier call take another line.

    Returns
    -------
    numpy.ndarray
        The two Axes.
    """
    for name in _NEEDED:
        if name not in table:
            raise InputError(f"The table has no column {name}. Give that of a boundary.")
    columns = {name: np.asarray(table[name]) for name in table}
    panels = line, ratio = panels_for(ax, 2, 6.4, 6.4)
    density, lattice = columns["density"], columns["lattice_u_op"]
    (guide,) = line.plot(density, lattice, "_:", markersize=10, label="lattice without pressure")
    colour = guide.get_color()
    ratio.axhline(1, color="0.5", linestyle=":", linewidth=1)
    _draw_points(line, columns, np.ones(len(density)), colour)
    _draw_points(ratio, columns, lattice, colour)
    if np.isfinite(thin := columns.get("dilute_density_low", np.nan) + columns["u_op"]).any():
        ends = [columns[f"dilute_density_{end}"] for end in ("low", "high")]
        line.errorbar(
            *(np.mean(ends, axis=0), np.where(np.isfinite(thin), columns["u_op"], np.nan)),
            xerr=(ends[1] - ends[0]) / 2,
            fmt="s",
            color=colour,
            alpha=0.45,
            markersize=4,
            label="dilute phase, from two fills",
        )
    if not np.isfinite(lattice).any():
        ratio.text(0.5, 0.7, "No coexistence", ha="center", transform=ratio.transAxes)
    line.set(ylabel=_U_OP)
    ratio.set(xlabel=r"Density $\rho$", ylabel=f"{_U_OP} over the lattice's")
    ratio.ticklabel_format(axis="y", useOffset=False)
    line.legend(frameon=False, fontsize="small")
    return panels


def _draw_points(axes: Axes, table: Mapping[str, Any], unit: Floats, colour: Any) -> None:
    x, verdicts = table["density"], table["verdict"]
    y, low, high = (table[name] / unit for name in ("u_op", "u_op_low", "u_op_high"))
    axes.plot(x, y, color=colour, linewidth=1)
    phases = table.get("dense_phase", np.full(len(x), "dense phase"))
    for phase, verdict in dict.fromkeys(zip(phases.tolist(), verdicts.tolist(), strict=True)):
        rows = (phases == phase) & (verdicts == verdict)
        if (found := rows & np.isfinite(y)).any():
            axes.errorbar(
                *(x[found], y[found], [(y - low)[found], (high - y)[found]]),
                fmt="D" if phase == "liquid" else "o",
                color=colour,
                markerfacecolor=colour if verdict == _REACHED else "white",
                markersize=4,
                capsize=2,
                label=phase if verdict == _REACHED else f"{phase}, {verdict}",
            )
        has_low, has_high = (rows & ~found & (end > 0) & np.isfinite(end) for end in (low, high))
        shade = "0.3" if verdict == "no coexistence" else "C3"
        if (has_low | has_high).any():
            both = has_low & has_high
            axes.vlines(x[both], low[both], high[both], color=shade, linewidth=1)
            axes.plot(x[has_low], low[has_low], "^", label=f"{verdict}: bracket", color=shade, ms=5)
            axes.plot(x[has_high], high[has_high], "v", color=shade, ms=5)
