"""The size of dense and dilute domains, which grows as a pattern coarsens."""

import math

import numpy as np
from numpy.typing import ArrayLike

from parsim.analysis.points import Points, positive
from parsim.analysis.structure import density_modes
from parsim.errors import InputError

SMOOTHING = 1.0  # in mean spacings, which hides a crystal's rows
_LARGEST_WAVENUMBER = 4.0  # per smoothing length; the weight beyond it is e⁻¹⁶
_RINGS, _DISTANCES = 2048, 128
_FLAT = 1e-5  # a smaller relative variation of the density is the error of the transform


def domain_length(positions: ArrayLike, box: ArrayLike, *, smoothing: float | None = None) -> float:
    """The distance at which the autocorrelation of the smoothed density falls to one half.

    That is C(r) = Σ_q S(q) exp(-q²σ²) J₀(qr), over the box's wave vectors q ≠ 0. Holes count like
    droplets, and it does not matter whether domains touch, as it does for the sizes of clusters.
    Separate discs of radius R ≫ σ give 0.81 R, and random points give 1.67 σ.

    Parameters
    ----------
    positions
        Shape (N, 2). Those of one species give the size of its domains in a mixture. Those of
        the crystal alone show it best, since a fluid has small voids of its own at all times.
    box
        ``L`` or ``(Lx, Ly)``. It must be periodic.
    smoothing
        σ, the width of the Gaussian on each particle. By default it is one mean spacing of the
        given particles. To compare frames in which their number differs, give it.

    Returns
    -------
    length
        In the unit of the positions. It is NaN for a perfect lattice, which has no domains.
    """
    from scipy.optimize import brentq
    from scipy.special import j0

    points = Points(positions, box)
    if points.box is None:
        raise InputError("A domain length needs a periodic box, and this boundary is open.")
    width = SMOOTHING * points.spacing() if smoothing is None else positive("smoothing", smoothing)
    q_max, sums = _LARGEST_WAVENUMBER / width, np.zeros((2, _RINGS + 1))
    for q, power in density_modes(points, points.box, q_max):
        rings, weights = (
            (q * (_RINGS / q_max)).astype(np.int64),
            power * np.exp(-((q * width) ** 2)),
        )
        sums += [np.bincount(rings, each, _RINGS + 1) for each in (weights, weights * q)]
    weights, moments = sums[:, sums[0] > 0]
    if weights.sum() <= (_FLAT * len(points)) ** 2:
        return math.nan

    def above_half(distance: float) -> float:
        return float(weights @ j0(moments / weights * distance) / weights.sum() - 0.5)

    # By half the longer side, even the longest wave has fallen below one half.
    distances = np.geomspace(1 / q_max, max(points.box) / 2, _DISTANCES)
    beyond = next(distance for distance in distances if above_half(distance) < 0)
    return float(brentq(above_half, beyond * distances[0] / distances[1], beyond))
