"""Contours of the field, with the particles, their optimal curves and their forces."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap

from parsim.arrays import Arrays, Floats
from parsim.equilibria.configuration import Configuration
from parsim.equilibria.fieldmap import FieldMap, map_arrays
from parsim.errors import InputError
from parsim.physics.region import Region
from parsim.plots.snapshot import draw_snapshot, is_strip, size_of
from parsim.plots.style import Place, axes_for
from parsim.plots.walls import draw_walls

FIELD_LABEL = "$u(x, y)$"
CURVE_COLOUR = "#D6219C"
BANDS = 10
ARROWS = ("total", "pair", "triplet")


def draw_field(
    axes: Axes, x: Floats, y: Floats, field: Floats, top: float, bottom: float = 0.0
) -> ScalarMappable:
    """Bands of ``field[row, column]`` between about these values, for a colour bar to take."""
    from matplotlib.ticker import MaxNLocator

    levels = np.asarray(MaxNLocator(BANDS).tick_values(bottom, top or float(not bottom)))
    # Pale enough for the curves and particles to stand out.
    colours = ListedColormap(colormaps["YlGnBu"](np.linspace(0, 0.62, 256)))
    bands = axes.contourf(
        x, y, field, levels, cmap=colours, extend="both" if bottom else "max", zorder=0
    )
    if np.nanmin(field) < levels[-1] and np.nanmax(field) > levels[1]:
        axes.contour(x, y, field, levels[1:], colors="0.45", linewidths=0.25, zorder=0.1)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), aspect="equal", xlabel="$x$", ylabel="$y$")
    return bands


def draw_curves(axes: Axes, curves: Floats, width: float = 1.0) -> None:
    """``curves`` has shape (M, 2), with a row of NaN after each line."""
    axes.plot(*curves.T, "--", color=CURVE_COLOUR, lw=width, zorder=0.5, scalex=False, scaley=False)


def plot_field_map(
    grid: FieldMap,
    ax: Place = None,
    *,
    curves: Iterable[int] | None = None,
    arrows: str | None = None,
) -> Axes:
    """Draw the contours of the field, with the particles and their optimal curves.

    Parameters
    ----------
    grid
        What `field_map` returned.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.
    curves
        The particles whose optimal curves are dashed: by default all, if there are at most 20.
        Such a curve is where one particle would feel its ``u_op`` if the others stayed put.
    arrows
        The force to draw: ``"total"``, ``"pair"`` or ``"triplet"``. The last two share one scale.

    Returns
    -------
    axes
        The Axes.
    """
    if not isinstance(grid, FieldMap):
        raise InputError(f"Give the result of field_map, not {type(grid).__name__}.")
    if arrows not in (None, *ARROWS):
        raise InputError(f"arrows = {arrows!r} must be one of {', '.join(ARROWS)}.")
    return draw_field_map(ax, map_arrays(grid, curves), grid.configuration, arrows)


def draw_field_map(
    ax: Place, data: Arrays, configuration: Configuration, arrows: str | None
) -> Axes:
    """`plot_field_map` from the `map_arrays` that the command also saves."""
    x, y, positions = data["x"], data["y"], data["positions"]
    view, aspect = (x[0], x[-1], y[0], y[-1]), float(np.ptp(y) / np.ptp(x))
    size = (10, 2.4 + 9.3 * aspect) if is_strip(view) else (7.4, min(0.9 + 4.6 * aspect, 7.0))
    axes = axes_for(ax, *size)
    figure = axes.figure
    felt = max(float(np.median(data["particle_field"])), float(np.median(data["u_op"])))
    (low, high), (model, _, box) = np.nanquantile(data["field"], [0.02, 0.9]), configuration
    bands = draw_field(axes, x, y, data["field"], max(2.5 * felt, high), min(low, 0.0))
    if model.region:
        draw_walls(axes, Region(model, box), view)
    draw_curves(axes, data["curves"])
    diameter = size_of(view) * min(1 / 40, 0.35 / np.sqrt(len(positions)))
    excess = data["particle_field"] - data["u_op"]
    key = draw_snapshot(axes, positions, excess, box, view=view, diameter=diameter)
    bar: Any = {"location": "bottom", "shrink": 0.5, "aspect": 40} if is_strip(view) else {}
    figure.colorbar(bands, ax=axes, label=FIELD_LABEL, pad=0.01, **bar)
    figure.colorbar(key, ax=axes, label=r"$u_i - u_\mathrm{op}$", pad=0.03, **bar)
    if arrows is not None:
        force = data["force" if arrows == "total" else f"{arrows}_force"]
        strongest = float(np.hypot(*force.T).max())
        # All parts share one scale, so that pictures of them can be compared.
        largest = max(np.hypot(*data[key].T).max() for key in ("pair_force", "triplet_force"))
        scale = (strongest if arrows == "total" else largest) / (6 * diameter) or 1.0
        axes.quiver(*positions.T, *force.T, angles="xy", scale_units="xy", scale=scale, width=0.004)
        axes.set_title(f"{arrows.capitalize()} force; the longest arrow is {strongest:.3g}")
    return axes
