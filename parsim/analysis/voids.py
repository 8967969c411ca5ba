"""The largest circle without a particle in it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.analysis.points import SHELL, TIE, Points, triangulate, wrapped
from parsim.arrays import Floats
from parsim.physics.box import Box

SAMPLED_PARTICLES = 4096
PROBES_PER_SIDE = 64
MOST_PROBES_PER_PARTICLE = 2  # beyond it, as among equal voids, triangles are cheaper
PROBING_COST = 0.1  # of probing the box, relative to triangulating all its particles
FINEST_SLACK = 0.1  # in mean spacings
QUARTERS = np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, -0.5], [0.5, 0.5]])
ROUNDING = 1e-7  # of a circumcentre, relative to its radius


def largest_void(positions: ArrayLike, box: ArrayLike | None = None) -> float:
    """The size of the largest hole: the radius of the largest empty circle through three particles.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary. There the
        circle's centre must lie within the particles' convex hull.

    Returns
    -------
    radius
        0.62 mean spacings in a hexagonal lattice, and 0 if there is no such circle.

    Examples
    --------
    >>> round(largest_void([[1, 1]], box=(6, 8)), 9)
    5.0
    """
    return void_in(Points(positions, box))


def void_in(points: Points) -> float:
    """Triangulates only the particles that could touch a larger void than a sample of them does."""
    is_inside = _inside_test(points)
    sample = np.arange(0, len(points), math.ceil(len(points) / SAMPLED_PARTICLES))
    offsets = _cell_corners(points, sample)
    best = _largest_empty(points, points.xy[sample].view(complex), offsets, is_inside)
    reach = np.empty(len(points))
    for rows in points.chunks():
        reach[rows] = np.abs(_cell_corners(points, rows)).max(axis=1)
    may_touch = ~(reach <= best * (1 + TIE))
    if points.box is not None and may_touch.sum() > max(
        SAMPLED_PARTICLES, len(points) * PROBING_COST
    ):
        may_touch &= _beside_emptiest_cells(points, points.box)
    candidates = points.xy[may_touch]
    if not len(candidates):
        return best
    corners = triangulate(candidates, points.box, _upper_bound(points))[0].view(complex)[..., 0]
    first, second, third = corners.T
    offsets = _circumcentre(second - first, third - first)
    larger = np.abs(offsets) > best
    return max(best, _largest_empty(points, first[larger], offsets[larger], is_inside))


def _beside_emptiest_cells(points: Points, box: Box) -> NDArray[np.bool_]:
    """Which particles could touch the largest void, by quartering cells that could hold its centre.

    No point of a cell is clearer of particles than its middle, plus half its diagonal.
    """
    middles, sides = _probes(box)
    while len(middles) <= MOST_PROBES_PER_PARTICLE * len(points):
        clearance, slack = points.tree.query(middles)[0], np.hypot(*sides) / 2
        kept = clearance + slack >= clearance.max()
        if slack < FINEST_SLACK * points.spacing():
            beside = np.zeros(len(points), bool)
            for rows in points.tree.query_ball_point(middles[kept], clearance[kept] + 2 * slack):
                beside[rows] = True
            return beside
        sides = sides / 2
        middles = (middles[kept, None] + QUARTERS * sides).reshape(-1, 2)
    return np.ones(len(points), bool)


def _circumcentre(a: Any, b: Any) -> Any:
    """Of the triangle 0, a, b in the complex plane."""
    with np.errstate(all="ignore"):
        return 1j * (b * (a * a.conj()).real - a * (b * b.conj()).real) / (-2 * (a.conj() * b).imag)


def _cell_corners(points: Points, rows: Any) -> Any:
    """Offsets whose longest bounds each particle's Voronoi cell, or NaN where none is known."""
    bonds = points.shell.bonds[rows, :SHELL]
    bonds = np.take_along_axis(bonds, np.argsort(np.angle(bonds), axis=1), 1)
    following = np.roll(bonds, -1, axis=1)
    encloses = ((bonds.conj() * following).imag > 0) & (
        points.shell.rows[rows, SHELL - 1 : SHELL] >= 0
    )
    return np.where(encloses, _circumcentre(bonds, following), np.nan)


def _largest_empty(
    points: Points, origins: Any, offsets: Any, is_inside: Callable[[Floats], Any]
) -> float:
    """Among the circles about ``origins + offsets`` that pass through their origin."""
    known = np.isfinite(offsets)
    centres = (origins + offsets)[known].view(np.float64).reshape(-1, 2)
    inside = is_inside(centres)
    clearance = points.tree.query(wrapped(centres[inside], points.box))[0]
    is_empty = clearance >= np.abs(offsets[known][inside]) * (1 - ROUNDING)
    return float(clearance[is_empty].max(initial=0.0))


def _inside_test(points: Points) -> Callable[[Floats], Any]:
    from scipy.spatial import ConvexHull, Delaunay, QhullError

    if points.box is not None:
        return lambda centres: np.ones(len(centres), bool)
    middle = points.xy.mean(axis=0)
    try:
        hull = Delaunay(points.xy[ConvexHull(points.xy - middle).vertices] - middle)
    except (QhullError, ValueError):  # collinear points enclose nothing
        return lambda centres: np.zeros(len(centres), bool)
    return lambda centres: hull.find_simplex(centres - middle, tol=TIE) >= 0


def _upper_bound(points: Points) -> float:
    if points.box is None:
        return float(np.ptp(points.xy, axis=0).max()) or 1.0
    middles, sides = _probes(points.box)
    return float(points.tree.query(middles)[0].max() + np.hypot(*sides))


def _probes(box: Box) -> tuple[Floats, Floats]:
    """The middles of a coarse grid's cells, and their sides."""
    sides = np.array(box) / PROBES_PER_SIDE
    return (np.indices((PROBES_PER_SIDE,) * 2).reshape(2, -1).T + 0.5) * sides, sides
