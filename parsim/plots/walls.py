"""The walls of a region, with what lies beyond them shaded."""

import numpy as np
from matplotlib.axes import Axes

from parsim.physics.region import Region
from parsim.plots.snapshot import View

WALL_COLOUR, OUTSIDE_COLOUR = "0.15", "0.86"
_POINTS = 500


def draw_walls(axes: Axes, region: Region, view: View) -> None:
    x, y = np.linspace(*view[:2], _POINTS), np.linspace(*view[2:], _POINTS)
    if region.line:
        is_outside = ~(region.values(x, 0.0) >= 0)
        span = axes.get_xaxis_transform()
        axes.fill_between(x, 0, 1, where=is_outside, transform=span, color=OUTSIDE_COLOUR, zorder=0)
        return
    distance, _ = region.distances(x, y[:, None])
    cell = max(x[1] - x[0], y[1] - y[0])
    distance = np.clip(np.nan_to_num(distance, nan=-cell), -3 * cell, 3 * cell)
    # Half a cell inside, so that a wall also shows if it is thinner than one.
    level = 0.51 * cell
    if distance.min() < level:
        axes.contourf(x, y, distance, [-4 * cell, level], colors=[OUTSIDE_COLOUR], zorder=0.2)
    if distance.min() < level < distance.max():
        axes.contour(x, y, distance, [level], colors=[WALL_COLOUR], linewidths=1.2, zorder=0.3)
