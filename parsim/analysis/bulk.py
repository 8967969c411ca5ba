"""The inside of a dense phase and of the dilute one beside it, wherever their interfaces lie."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.analysis.order import psi6_in
from parsim.analysis.phases import lattice_strain
from parsim.analysis.points import Points, kd_tree, triangulate
from parsim.arrays import Floats
from parsim.config.slab import ROW_SPACING

# Lengths are in spacings of the dense phase.
_VOID = 1.5  # the radius of an empty circle; a lattice has 0.58, and a vacancy 1
_SURFACE = 3.0  # the depth down to which particles have no weight
_LEAST_DEPTH = 5.0
_SKIN, _CLEARANCE = 2.0, 4.0  # the dilute phase lies this clear of all particles below the skin
_LEAST_PROBES = 12


class Bulk(NamedTuple):
    """Means inside the two phases. ``dilute_density`` is NaN if that phase is too narrow."""

    dense_density: float
    dense_field: float
    dense_strain: float  # along x, less that along y
    dense_psi6: float
    dense_bulge: float  # ln of the density in its very middle over that mean; 0 on a plateau
    dilute_density: float


def bulk_of(points: Points, field: Floats, dilute: NDArray[np.bool_]) -> Bulk | str:
    """Or ``"filled"`` if all is dense, and ``"vanished"`` if nothing dense is thick enough.

    A particle is outside the dense phase if it touches a void, or a Delaunay triangle of three
    that the caller knows to be ``dilute``. The others count by the cube of their depth, since an
    interface strains the layers below it.
    """
    assert points.box is not None
    corners, rows = triangulate(points.xy, points.box, 3 * _VOID * points.spacing())
    is_own = (rows >= 0) & ((corners >= 0) & (corners < points.box)).all(axis=2)
    first, second, third = corners.view(complex)[..., 0].T
    areas = np.abs(((second - first).conj() * (third - first)).imag) / 2
    sides = np.abs((second - first) * (third - second) * (first - third))
    cells = np.bincount(rows[is_own], (is_own * areas[:, None] / 3)[is_own], len(points))
    spacing = math.sqrt(np.median(cells) / ROW_SPACING["hexagonal"])
    # The radius of a triangle's circle is the product of its sides over four times its area.
    is_outside = (sides > 4 * areas * _VOID * spacing) | dilute[rows].all(axis=1)
    outside = np.unique(rows[is_own & is_outside[:, None]])
    if not len(outside):
        return "filled"
    depth = _distance(points.xy, points, outside) / spacing
    if depth.max() < _LEAST_DEPTH:
        return "vanished"
    weights = np.maximum(depth - _SURFACE, 0) ** 3
    cell = float(np.average(cells, weights=weights))
    return Bulk(
        1 / cell,
        float(np.average(field, weights=weights)),
        lattice_strain(points, weights),
        float(abs(np.average(psi6_in(points), weights=weights))),
        math.log(cell / np.average(cells, weights=weights**2)),
        _dilute_density(points, np.flatnonzero(depth > _SKIN), spacing),
    )


def _distance(places: Floats, points: Points, rows: NDArray[np.intp]) -> Floats:
    return kd_tree(points.xy[rows], points.box).query(places)[0]


def _dilute_density(points: Points, dense: NDArray[np.intp], spacing: float) -> float:
    """Particles over area, both weighted by their clearance. A grid of probes gives the area."""
    assert points.box is not None
    counts = np.ceil(np.array(points.box) / spacing).astype(int)
    cell = points.box / counts
    probes = (np.indices(counts.tolist()).reshape(2, -1).T + 0.5) * cell
    particles, area = (
        np.maximum(_distance(places, points, dense) / spacing - _CLEARANCE, 0)
        for places in (points.xy, probes)
    )
    if np.count_nonzero(area) < _LEAST_PROBES:
        return math.nan
    return float(particles.sum() / (area.sum() * cell.prod()))
