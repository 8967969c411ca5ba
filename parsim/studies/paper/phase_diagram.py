"""Fig. 3: the phase diagram of both models, and seven snapshots."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import FigureBase, SubFigure
from matplotlib.patheffects import withStroke

from parsim.analysis import relative_deviation
from parsim.arrays import Arrays, Floats
from parsim.plots.snapshot import DEVIATION_LABEL, draw_snapshot
from parsim.plots.style import Place, room_for
from parsim.studies.paper import look
from parsim.studies.paper.reference import PARTICLES, Reference
from parsim.studies.paper.workspace import Workspace
from parsim.theory import lattice_field, mean_field_critical_u_op

# The paper says t = 20, but the authors' data are of t = 40.
TIME, QUICK_TIME, QUICK_PARTICLES = 40.0, 5.0, 64
# Above this density the state is a crystal, whose d̄√ρ depends on the defects that it traps.
MODERATE_DENSITY = 1.31
# The paper's test, d̄√ρ < 1, calls every dilute state patterned: weak forces order it slowly.
DROP = 0.95
LETTERS = "cdefghi"
LARGEST_DEVIATION = 40.0
COLOURS, SCALE = "YlGnBu_r", Normalize(0.1, 1.08)
U_OP_TICKS = {"full": (0, 0.25, 1, 2, 4, 6, 9), "pair": (0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5)}


class Point(NamedTuple):
    """``box`` is the side that gives the point's density to 256 particles."""

    interaction: str
    box: float
    u_op: float

    @property
    def density(self) -> float:
        return PARTICLES / self.box**2


SNAPSHOTS = (
    *(Point("full", box, u_op) for box, u_op in ((16, 1.96), (32, 6), (16, 6), (14, 6))),
    *(Point("pair", box, 0.49) for box in (48, 24, 16)),
)
# These run again with the paper's Euler step. They lie where d̄√ρ is most sensitive.
STEP_CHECKS = (
    *(Point("full", box, u_op) for box, u_op in ((16, 3.24), (24, 1), (32, 0.49))),
    Point("pair", 24, 0.16),
)


def diagram_points(quick: bool, reference: Reference | None) -> list[Point]:
    """``u_op`` goes in even steps of its root, as the authors' does, and starts from 0."""
    points = []
    for box in (12, 16, 24, 32) if quick else (8, 10, 12, 14, 16, 20, 24, 32):
        lattice = lattice_field(PARTICLES / box**2)
        stride = 4 if quick else 5 if box < 12 else 2
        for tenths in range(31):
            u_op = tenths**2 / 100
            if tenths % stride == 0 or (not quick and 0.5 < u_op / lattice < 1.3 and box >= 12):
                points.append(Point("full", box, u_op))
    for box in (16, 24, 32) if quick else (12, 14, 16, 20, 24, 32):
        for twentieths in (0, 4, 8, 12, 16) if quick else (0, 2, 4, 5, 6, 7, 8, 10, 12, 14):
            points.append(Point("pair", box, twentieths**2 / 400))
    return list(dict.fromkeys(points + compared_points(reference)))


def compared_points(reference: Reference | None) -> list[Point]:
    if reference is None:
        return []
    pairs = zip(reference.box.tolist(), reference.u_op.tolist(), strict=True)
    return [Point("full", box, u_op) for box, u_op in pairs]


def study(quick: bool, workspace: Workspace) -> dict[str, Any]:
    particles = QUICK_PARTICLES if quick else PARTICLES
    points = [*diagram_points(quick, workspace.reference), *SNAPSHOTS]
    runs = [(point, "adaptive") for point in points]
    runs += [] if quick else [(point, "multirate") for point in STEP_CHECKS]
    blocks: dict[tuple[str, float, str], dict[str, Any]] = {}
    for point, method in dict.fromkeys(runs):
        side = point.box * math.sqrt(particles / PARTICLES)
        block = {"interaction": point.interaction, "box": side, "method": method, "u_op": []}
        if workspace.reference is not None:
            block["start"] = workspace.start(f"box{side:.15g}", workspace.reference.start * side)
        blocks.setdefault((point.interaction, side, method), block)["u_op"].append(point.u_op)
    time = QUICK_TIME if quick else TIME
    return {
        "system": {"particles": particles},
        "dynamics": {"time": time, "precision": "mixed"},
        "output": {"series_interval": time / 2},
        "sweep": list(blocks.values()),
    }


def compute(quick: bool, workspace: Workspace) -> Arrays:
    def cells(point: Point) -> dict[str, Any]:
        return {name: getattr(point, name) for name in ("interaction", "density", "u_op")}

    def order(points: Any, method: str = "adaptive") -> Any:
        rows = [workspace.row(**cells(point), method=method) for point in points]
        return workspace.table["order_parameter"][rows]

    points = diagram_points(quick, workspace.reference)
    data = {name: np.array([cells(point)[name] for point in points]) for name in cells(points[0])}
    runs = [workspace.run(**cells(point)) for point in SNAPSHOTS]
    data |= {
        "order_parameter": order(points),
        "time": np.array(runs[0].times[-1]),
        "snapshot_positions": np.array([run.positions() for run in runs]),
        "snapshot_deviation": np.array([relative_deviation(r.field(), r.u_op()) for r in runs]),
        "snapshot_box": np.array([run.box for run in runs]),
    }
    if not quick:
        data["step_difference"] = order(STEP_CHECKS) - order(STEP_CHECKS, "multirate")
    if workspace.reference is not None:
        compared = compared_points(workspace.reference)
        data["reference_density"] = np.array([point.density for point in compared])
        data["reference_u_op"] = workspace.reference.u_op
        data["reference_difference"] = order(compared) - workspace.reference.order_parameter
    return data


def numbers(data: Arrays) -> dict[str, float]:
    found = {}
    for interaction in ("full", "pair"):
        for density, u_op in zip(*boundary(data, interaction), strict=True):
            found[f"{interaction}_boundary_at_density_{density:.3g}"] = float(u_op)
    found["lattice_boundary_at_density_1"] = lattice_field(1.0)
    found["mean_field_boundary_at_density_1"] = mean_field_critical_u_op(1.0)
    for letter, deviation in zip(LETTERS, data["snapshot_deviation"], strict=True):
        found[f"snapshot_{letter}_share_within_5_percent"] = float(np.mean(abs(deviation) < 0.05))
    if "step_difference" in data:
        found["worst_difference_from_paper_step"] = float(np.abs(data["step_difference"]).max())
    if "reference_difference" in data:
        difference = np.abs(data["reference_difference"])
        moderate = difference[data["reference_density"] <= MODERATE_DENSITY]
        for name, part in (("reference", difference), ("reference_up_to_density_1.31", moderate)):
            found[f"{name}_points"] = len(part)
            if len(part):
                found[f"{name}_mean_difference"] = float(part.mean())
                found[f"{name}_worst_difference"] = float(part.max())
    return found


def columns(data: Arrays, interaction: str) -> Iterator[tuple[float, Floats, Floats]]:
    """Each density in rising order, with its rising ``u_op`` and their order parameters."""
    own = data["interaction"] == interaction
    for density in np.unique(data["density"][own]):
        rows = np.flatnonzero(own & (data["density"] == density))
        rows = rows[np.argsort(data["u_op"][rows])]
        yield float(density), data["u_op"][rows], data["order_parameter"][rows]


def boundary(data: Arrays, interaction: str) -> tuple[Floats, Floats]:
    """Densities, and the ``u_op`` past which d̄√ρ stays below 0.95 of its value at the lowest."""
    found = []
    for density, u_op, order in columns(data, interaction):
        level = DROP * order[0]
        last = np.flatnonzero(order >= level)[-1]
        if last + 1 < len(order):
            found.append(
                (density, np.interp(level, order[[last + 1, last]], u_op[[last + 1, last]]))
            )
    densities, optima = np.reshape(found, (-1, 2)).T
    return densities, optima


def draw(data: Arrays, ax: Place = None) -> FigureBase:
    figure = room_for(ax, 11, 10.4)
    top, middle, bottom = look.rows(figure, 1.7, 1, 1)
    panels = top.subplots(1, 2, width_ratios=(1.3, 1))
    key = ScalarMappable(SCALE, COLOURS)
    particles = data["snapshot_positions"].shape[1]
    for axes, letter, interaction in zip(panels, "ab", ("full", "pair"), strict=True):
        _draw_diagram(axes, data, interaction)
        text = f"{look.NAMES[interaction].capitalize()}, $N$ = {particles}, $t$ = {data['time']:g}"
        look.title(axes, letter, text)
    top.colorbar(key, ax=panels, label=r"$\bar d\,\sqrt{\rho}$", pad=0.01)
    handles, labels = panels[0].get_legend_handles_labels()
    top.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    _draw_snapshots(middle, data, "full")
    _draw_snapshots(bottom, data, "pair")
    return figure


def _edges(centres: Floats) -> Floats:
    halves = np.diff(centres) / 2
    return np.concatenate(
        [[centres[0] - halves[0]], centres[:-1] + halves, [centres[-1] + halves[-1]]]
    )


def draw_cells(axes: Axes, data: Arrays, interaction: str) -> Floats:
    """A cell for each run, without interpolation. Returns the densities at their edges."""
    strips = list(columns(data, interaction))
    densities = np.array([density for density, _, _ in strips])
    sides, ceiling = np.exp(_edges(np.log(densities))), np.inf
    for index, (_, u_op, order) in enumerate(strips):
        rungs = np.maximum(_edges(np.sqrt(u_op)), 0) ** 2
        axes.pcolormesh(sides[index : index + 2], rungs, order[:, None], cmap=COLOURS, norm=SCALE)
        ceiling = min(ceiling, rungs[-1])
    axes.set_xscale("log")
    axes.set_yscale("function", functions=(lambda u: np.sqrt(np.maximum(u, 0)), np.square))
    axes.set_xticks(densities, [f"{density:.3g}" for density in densities])
    axes.set_yticks(U_OP_TICKS[interaction], [f"{tick:g}" for tick in U_OP_TICKS[interaction]])
    axes.minorticks_off()
    axes.set(xlim=sides[[0, -1]], ylim=(0, ceiling), xlabel=r"$\rho$", ylabel=f"${look.U_OP}$")
    return sides


def _draw_diagram(axes: Axes, data: Arrays, interaction: str) -> None:
    sides = draw_cells(axes, data, interaction)
    halo = [withStroke(linewidth=3.2, foreground="white")]
    for model, style in (("full", "o-"), ("pair", "s-.")):
        label = f"boundary, {look.NAMES[model]}"
        colour = look.COLOURS[model]
        axes.plot(*boundary(data, model), style, color=colour, ms=4, label=label, path_effects=halo)
    smooth = np.geomspace(sides[0], sides[-1], 60)
    for theory, style, label in (
        (lattice_field, ":", r"lattice, $u_\mathrm{hex}(\rho)$"),
        (mean_field_critical_u_op, "--", r"mean field, $2\pi\rho$"),
    ):
        line = [theory(density) for density in smooth]
        axes.plot(smooth, line, style, color="black", lw=1.3, label=label, path_effects=halo)

    axes.text(0.97, 0.04, "A: uniform", ha="right", transform=axes.transAxes, path_effects=halo)
    clear_of_lines = 0.03 if interaction == "full" else 0.35
    axes.text(clear_of_lines, 0.93, "B: patterned", transform=axes.transAxes, path_effects=halo)


def _draw_snapshots(row: SubFigure, data: Arrays, interaction: str) -> None:
    indices = [at for at, point in enumerate(SNAPSHOTS) if point.interaction == interaction]
    panels = row.subplots(1, len(indices))
    # One scale for both models, whose deviations differ a hundredfold.
    scale = SymLogNorm(0.1, vmin=-LARGEST_DEVIATION, vmax=LARGEST_DEVIATION)
    for axes, index in zip(panels, indices, strict=True):
        positions, deviation, box = (
            data[f"snapshot_{name}"][index] for name in ("positions", "deviation", "box")
        )
        key = draw_snapshot(axes, positions, deviation, box, scale=scale)
        point = SNAPSHOTS[index]
        text = f"{interaction}, ${look.U_OP}$ = {point.u_op:g}, $\\rho$ = {point.density:.2g}"
        look.title(axes, LETTERS[index], text)
        axes.set(xlabel="", ylabel="", xticks=(0, box[0]), yticks=())
    bar = row.colorbar(key, ax=panels, label=DEVIATION_LABEL, pad=0.015, shrink=0.85)
    bar.set_ticks([-1, -0.1, 0, 0.1, 1, 10], labels=["−1", "−0.1", "0", "0.1", "1", "10"])
    bar.minorticks_off()
    bar.ax.set_ylim(-1, LARGEST_DEVIATION)
