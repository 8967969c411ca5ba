"""The distribution of local density."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.analysis.frames import each_frame, points_of
from parsim.analysis.points import Points, checked_bins, positive
from parsim.analysis.structure import DEFAULT_BINS, check_grid, spread
from parsim.arrays import Floats, summary
from parsim.errors import InputError

SMOOTHING = 0.6  # in mean spacings: the least that leaves a lattice flat to 0.2%
STENCIL = 10  # grid points, which lie one smoothing length apart
FIRST_RANGE = 3  # in mean densities


class DensityDistribution(NamedTuple):
    density: Floats  # the middle of each bin
    probability: Floats  # per unit of density

    def __repr__(self) -> str:
        return summary(self)


def density_distribution(
    frames: Any,
    box: ArrayLike | None = None,
    *,
    smoothing: float | None = None,
    bins: int = DEFAULT_BINS,
    upto: float | None = None,
    dimensions: int | None = None,
) -> DensityDistribution:
    """P(ρ), the share of the box's area that has each local density, as a mean over frames.

    The local density is a sum of Gaussians of width σ, one on each particle, sampled on a grid.
    Unlike with counts in windows, a crystal then has one sharp peak wherever its rows lie. Unlike
    with Voronoi cells, voids count by their area, at ρ near 0. The distribution's mean is N over
    the area, and random points have the variance ρ/(4πσ²).

    Parameters
    ----------
    frames
        Positions of shape (N, 2), a state, or any iterable of either, such as ``run[-10:]``.
        One frame is held at a time.
    box
        For arrays; states bring their own. It must be periodic.
    smoothing
        σ, by default 0.6 mean spacings. A few spacings average over clusters and voids, so that
        coexisting phases give a peak each.
    bins, upto
        The bins reach from 0 to ``upto``. By default that is about three times the mean density,
        doubled until it holds every sample.
    dimensions
        For arrays: 2, which is the default, or 1 for particles on a line.

    Returns
    -------
    density, probability
        Shape (bins,): the middle of each bin, and the probability per unit of density.
    """
    counts: Any = np.zeros(checked_bins(bins))
    samples = 0
    width = None if upto is None else positive("upto", upto) / bins
    for frame in each_frame(frames):
        points = points_of(frame, box, dimensions)
        density = _sampled(points, default_smoothing(points) if smoothing is None else smoothing)
        # The mean lies in the middle of a bin, so that rounding does not split a crystal's peak.
        width = width or points.spacing() ** -points.dimensions / (bins // FIRST_RANGE + 0.5)
        while upto is None and density.max() >= bins * width:
            counts, width = np.bincount(np.arange(bins) // 2, counts, bins), 2 * width
        counts += np.histogram(density, bins, (0, bins * width))[0]
        samples += density.size
    assert width is not None
    return DensityDistribution((np.arange(bins) + 0.5) * width, counts / (samples * width))


def default_smoothing(points: Points) -> float:
    return SMOOTHING * points.spacing()


def _sampled(points: Points, smoothing: float) -> Floats:
    if points.box is None:
        raise InputError("The local density needs a periodic box, and this boundary is open.")
    sides = points.box[: points.dimensions]
    needed = [max(1.0, side / positive("smoothing", smoothing)) for side in sides]
    check_grid(needed, points, f"smoothing = {smoothing:g}", "Use a larger one.")
    shape = [*map(round, needed), 1][:2]
    in_cells = np.minimum(smoothing * np.divide(shape, points.box), STENCIL)[:, None, None]
    in_cells[points.dimensions :] = 1.0

    def gaussian(offsets: Floats) -> Floats:
        weights = np.exp(-0.5 * (offsets / in_cells) ** 2)
        return weights / weights.sum(axis=2, keepdims=True)

    grid = spread(points, points.box, shape, gaussian, STENCIL)
    return grid * (grid.size / math.prod(sides))
