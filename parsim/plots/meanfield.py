"""Pictures of mean-field densities."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.plots.style import Panels, Place, figure_of, headless, panels_in, room_for
from parsim.theory.solution import MeanFieldSolution

DENSITY_COLOURS = "viridis"
DENSITY_COLOUR, FIELD_COLOUR = "#5e3c99", "#e66101"
DENSITY_LABEL, FIELD_LABEL = "density $\\rho$", "field $u$"
_MOST_PIXELS = 2000
_SMALLEST_SHOWN = 1e-16


def draw_map(
    axes: Axes, values: Floats, box: tuple[float, ...], colours: str = DENSITY_COLOURS
) -> AxesImage:
    """Values on a two-dimensional grid, indexed [x, y], each pixel centred on its point."""
    (width, height), (dx, dy) = box, np.divide(box, values.shape) / 2
    extent = (-dx, width - dx, -dy, height - dy)
    axes.set(xlabel="$x$", ylabel="$y$")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    return axes.imshow(values.T, origin="lower", extent=extent, cmap=colours)


def draw_profile(axes: Axes, density: Floats, field: Floats, length: float, kappa: float) -> None:
    """A density on a line, with its field in units in which the two agree when uniform."""
    x = np.linspace(0, length, len(density) + 1)
    for values, label, colour, dashes in (
        (density, DENSITY_LABEL, DENSITY_COLOUR, "-"),
        (field * kappa / (2 * np.pi), "field $\\kappa u/2\\pi$", FIELD_COLOUR, "--"),
    ):
        axes.plot(x, np.append(values, values[0]), dashes, color=colour, label=label, lw=1.3)
    axes.set(xlabel="$x$", ylabel="$\\rho$,  $\\kappa u/2\\pi$", xlim=(0, length))
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])
    axes.legend(loc="upper center", ncols=2, frameon=False)


def mean_field_figure(solution: MeanFieldSolution) -> Figure:
    """The figure of `plot_mean_field`, which needs no display and which pyplot does not hold."""
    with headless():
        return figure_of(plot_mean_field(solution))


def plot_mean_field(solution: MeanFieldSolution, ax: Place = None) -> Panels:
    """Draw a solution of the mean-field equations.

    The panels show the density through time, the last state, the growth of the contrast, and the
    spectral tail that tells whether the pattern is resolved.

    Parameters
    ----------
    solution
        What `solve_mean_field` returned.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.

    Returns
    -------
    panels
        An array of the Axes.
    """
    if not isinstance(solution, MeanFieldSolution):
        raise InputError(f"Give the result of solve_mean_field, not {type(solution).__name__}.")
    figure = room_for(ax, 11, 6.4)
    top, bottom = figure.subfigures(2, 1, squeeze=False)[:, 0]
    (_draw_line if solution.grid.dimensions == 1 else _draw_snapshots)(top, solution)
    last, growth, resolution = bottom.subplots(1, 3)
    if solution.grid.dimensions == 1:
        _draw_spectrum(last, solution)
    else:
        image = draw_map(last, solution.field[-1], solution.grid.box, "magma")
        bottom.colorbar(image, ax=last, label=FIELD_LABEL)
    last.set_title(f"$t$ = {solution.times[-1]:.4g}")
    _draw_series(growth, solution, solution.contrast, "contrast, std$(\\rho)\\,/\\,\\bar\\rho$")
    _draw_series(resolution, solution, solution.tail, "spectral tail")
    resolution.set_yscale("log")
    resolution.axhline(solution.tail_limit, color="grey", ls="--", label="limit")
    resolution.legend(loc="best", frameon=False)
    figure.suptitle(_title(solution), color="black" if solution.finished else "firebrick")
    return panels_in(figure)


def _title(solution: MeanFieldSolution) -> str:
    equations = solution.equations
    parts = [
        f"volume filling, $\\rho_{{op}}$ = {equations.density_op:g}"
        if equations.u_op is None
        else f"$u_{{op}}$ = {equations.u_op:g}",
        f"$\\bar\\rho$ = {solution.density[0].mean():.4g}",
        f"$D_t$ = {equations.diffusion:g}",
        f"$\\kappa$ = {equations.kappa:g}",
        "instant field" if equations.instant else f"field $D$ = {equations.field_diffusion:.3g}",
        f"{' × '.join(map(str, solution.grid.shape))} points",
    ]
    if not solution.finished:
        parts.append("stopped early" if solution.resolved else "last frame not resolved")
    return ",   ".join(parts)


def _draw_snapshots(figure: FigureBase, solution: MeanFieldSolution) -> None:
    # The start, the frame in which the contrast is half way, and the ever slower change after it.
    change, last = np.abs(solution.contrast - solution.contrast[0]), len(solution.times) - 1
    onset = max(1, int(np.argmax(change >= change.max() / 2)))
    frames = np.unique(np.minimum([0, onset, round(math.sqrt(onset * last)), last], last))
    panels = figure.subplots(1, len(frames), sharey=True, squeeze=False)[0]
    shown = solution.density[frames]
    for axes, density, time in zip(panels, shown, solution.times[frames], strict=True):
        image = draw_map(axes, density, solution.grid.box)
        image.set_clim(shown.min(), shown.max())
        axes.set_title(f"$t$ = {time:.4g}")
        axes.label_outer()
    figure.colorbar(image, ax=panels, label=DENSITY_LABEL, pad=0.02)


def _draw_line(figure: FigureBase, solution: MeanFieldSolution) -> None:
    history, last = figure.subplots(1, 2)
    grid = solution.grid
    rows, columns = (slice(None, None, n // _MOST_PIXELS + 1) for n in solution.density.shape)
    shown = grid.axes[0][columns], solution.times[rows], solution.density[rows, columns]
    mesh = history.pcolormesh(*shown, cmap=DENSITY_COLOURS, rasterized=True)
    history.set(xlabel="$x$", ylabel="$t$", ylim=(0, solution.times[-1] or None))
    figure.colorbar(mesh, ax=history, label=DENSITY_LABEL)
    density, field = solution.density[-1], solution.field[-1]
    draw_profile(last, density, field, grid.box[0], solution.equations.kappa)
    last.set_title(f"$t$ = {solution.times[-1]:.4g}")


def _draw_spectrum(axes: Axes, solution: MeanFieldSolution) -> None:
    amplitudes = np.abs(solution.grid.to_modes(solution.density[-1]))
    relative = np.maximum(amplitudes / amplitudes[0], _SMALLEST_SHOWN)
    axes.semilogy(solution.grid.wave_vectors[0, :-1], relative[:-1], color=DENSITY_COLOUR, lw=0.8)
    axes.set(xlabel="wavenumber $q$", ylabel="$|\\hat\\rho(q)|\\,/\\,\\bar\\rho$")


def _draw_series(axes: Axes, solution: MeanFieldSolution, values: Floats, label: str) -> None:
    axes.plot(solution.times, np.maximum(values, _SMALLEST_SHOWN), ".-", color=DENSITY_COLOUR)
    axes.set(xlabel="$t$", ylabel=label)
    if values.max() > 10 * values.min():
        axes.set_yscale("log")
