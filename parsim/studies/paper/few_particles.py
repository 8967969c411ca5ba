"""Fig. 2: two and three particles, their field, and the force between them."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from parsim.arrays import Arrays, Floats
from parsim.equilibria import equilibrate, field_map, force_parts
from parsim.equilibria.fieldmap import map_arrays
from parsim.physics.model import Model
from parsim.plots.field import FIELD_LABEL
from parsim.plots.snapshot import DEVIATION_LABEL
from parsim.plots.style import Place, room_for
from parsim.studies.paper import look

U_OP = 6.0
# The number of particles, and the interaction.
CASES = {"dimer": (2, "full"), "pair_triangle": (3, "pair"), "full_triangle": (3, "full")}
EXTENT = (-0.45, 0.45, -0.45, 0.45)


def compute(quick: bool) -> Arrays:
    data = {"r": np.linspace(0.1, 0.7, 60 if quick else 300)}
    for name, (count, interaction) in CASES.items():
        model = Model(U_OP, interaction)
        rest = equilibrate(model, _polygon(count, 0.2)).positions
        grid = field_map(model, rest, extent=EXTENT, points=100 if quick else 300)
        data |= look.with_prefix(name, map_arrays(grid, range(count)))
    for name, count in (("dimer", 2), ("triangle", 3)):
        parts = [force_parts(Model(U_OP), _polygon(count, side)) for side in data["r"]]
        # Particle 0 lies to the right of particle 1, so x is the direction of r₀₁.
        data[f"{name}_pair_projection"] = np.array([part.pair[0, 0] for part in parts])
        data[f"{name}_triplet_projection"] = np.array([part.triplet[0, 0] for part in parts])
    return data


def _polygon(count: int, side: float) -> Floats:
    corners = np.array([[0.5, 0], [-0.5, 0], [0, math.sqrt(0.75)]])[:count]
    return side * (corners - corners.mean(axis=0))


def numbers(data: Arrays) -> dict[str, float]:
    found = {}
    for name in CASES:
        found[f"{name}_distance"] = math.dist(*data[f"{name}_positions"][:2])
        found[f"{name}_field"] = float(data[f"{name}_particle_field"].mean())
    return found | {"least_triplet_force": float(data["triangle_triplet_projection"].min())}


def draw(data: Arrays, ax: Place = None) -> FigureBase:
    figure, found = room_for(ax, 10.5, 6.4), numbers(data)
    top, bottom = look.rows(figure, 1.1, 1)
    panels = top.subplots(1, 3, sharey=True)
    titles = ("Two particles", "Three, pair model", "Three, full model")
    for axes, name, letter, text in zip(panels, CASES, "abc", titles, strict=True):
        bands, discs = look.draw_map(axes, data, name, top=30, limit=1, diameter=0.05, line=1.2)
        look.title(axes, letter, f"{text}: $u_i$ = {found[f'{name}_field']:.4g}")
        axes.label_outer()
    top.colorbar(discs, ax=panels, label=DEVIATION_LABEL, pad=0.01, shrink=0.85)
    top.colorbar(bands, ax=panels, label=FIELD_LABEL, pad=0.02, shrink=0.85)

    look.explain_curves(top)
    two, three = bottom.subplots(1, 2)
    _draw_force(two, data["r"], data["dimer_pair_projection"], "full", "both models")
    _mark(two, found["dimer_distance"], "full")
    pair, triplet = data["triangle_pair_projection"], data["triangle_triplet_projection"]
    _draw_force(three, data["r"], pair + triplet, "full", "full force")
    _draw_force(three, data["r"], pair, "pair", "pair part")
    _draw_force(three, data["r"], triplet, "triplet", "triplet part")
    for interaction in ("pair", "full"):
        _mark(three, found[f"{interaction}_triangle_distance"], interaction)
    for axes, letter, text in ((two, "d", "Two particles"), (three, "e", "Equilateral triangle")):
        look.title(axes, letter, f"{text}, ${look.U_OP}$ = {U_OP:g}")
        axes.axhline(0, color="0.5", lw=0.6, zorder=0)
        axes.set(xlabel="$r$", ylabel=r"$\mathbf{F}_i \cdot \hat\mathbf{r}_{ij}$")
        axes.set(xlim=data["r"][[0, -1]], ylim=(-90, 150))
        axes.legend(frameon=False)
    return figure


def _draw_force(axes: Axes, r: Floats, force: Floats, part: str, label: str) -> None:
    axes.plot(r, force, color=look.COLOURS[part], label=label)


def _mark(axes: Axes, distance: float, part: str) -> None:
    axes.axvline(distance, color=look.COLOURS[part], ls=":", lw=1, label=f"$r$ = {distance:.4f}")
