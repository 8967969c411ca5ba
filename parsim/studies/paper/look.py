"""What the figures share: the paper's colours, and panels of the field."""

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import FigureBase, SubFigure
from matplotlib.lines import Line2D

from parsim.arrays import Arrays
from parsim.plots.field import CURVE_COLOUR, draw_curves, draw_field
from parsim.plots.snapshot import draw_snapshot
from parsim.plots.style import legend_entry

COLOURS = {"full": "#6A3D9A", "pair": "#E08214", "triplet": "#1B9E77"}
NAMES = {"full": "full model", "pair": "pair model"}
U_OP = r"u_\mathrm{op}"


def title(axes: Axes, letter: str, text: str = "") -> None:
    axes.set_title(f"({letter}) {text}", loc="left", fontsize=10)


def rows(figure: FigureBase, *heights: float) -> list[SubFigure]:
    """Parts of the figure, one above the other, with heights in these proportions."""
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    return [figure.add_subfigure(grid[row]) for row in range(len(heights))]


def explain_curves(part: FigureBase, *more: Line2D) -> None:
    """A legend for the dashed curves of `draw_map`, below its panels."""
    text = f"where one particle would feel ${U_OP}$, with the others fixed"
    keys = [legend_entry(text, color=CURVE_COLOUR, linestyle="--"), *more]
    part.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}_{name}": values for name, values in arrays.items()}


def draw_map(
    axes: Axes, data: Arrays, prefix: str, top: float, limit: float, diameter: float, line: float
) -> tuple[ScalarMappable, ScalarMappable]:
    """The `map_arrays` under a prefix. Returns the keys of the field and of the particles."""
    x, y, field, curves, positions, felt, u_op = (
        data[f"{prefix}_{name}"]
        for name in ("x", "y", "field", "curves", "positions", "particle_field", "u_op")
    )
    bands = draw_field(axes, x, y, field, top)
    draw_curves(axes, curves, line)
    view = (x[0], x[-1], y[0], y[-1])
    discs = draw_snapshot(
        axes, positions, felt / u_op - 1, None, limit=limit, view=view, diameter=diameter
    )
    return bands, discs
