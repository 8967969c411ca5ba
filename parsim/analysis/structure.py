"""How the density varies: the pair correlation g(r), the structure factor S(q), and counts."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.analysis.points import Points, checked_bins, kd_tree, positive
from parsim.arrays import Floats, Integers, summary
from parsim.errors import InputError
from parsim.physics.box import Box

DEFAULT_RANGE = 5.0  # in mean spacings
DEFAULT_WAVENUMBER = 10.0  # per mean spacing; a hexagonal lattice's first peak is at 6.75
DEFAULT_BINS = 100
PAIRS_PER_CHUNK = 1 << 20
WIDTH = 8  # of the window, in grid points
OVERSAMPLING = 1.5
SHAPE = math.pi * math.sqrt((WIDTH * (1 - 0.5 / OVERSAMPLING)) ** 2 - 0.8)
LARGEST_GRID = 1 << 27
GRID_PER_PARTICLE = 32  # allowed beyond that, so that the default range fits at any N
COLUMNS_PER_CHUNK = 64
PARTICLES_PER_WINDOW = 16


class PairCorrelation(NamedTuple):
    r: Floats  # the middle of each ring
    g: Floats

    def __repr__(self) -> str:
        return summary(self)


class StructureFactor(NamedTuple):
    q: Floats  # the mean length of each ring's wave vectors
    s: Floats
    modes: Integers  # how many wave vectors the ring has, counting q and -q as one

    def __repr__(self) -> str:
        return summary(self)


def pair_correlation(
    positions: ArrayLike,
    box: ArrayLike | None = None,
    *,
    r_max: float | None = None,
    bins: int = DEFAULT_BINS,
    area: float | None = None,
) -> PairCorrelation:
    """The pair correlation function g(r), which is 1 for random points.

    It is the number of neighbours that a particle has in a ring, over ρ times the ring's area.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    r_max
        The largest distance. By default it is five mean spacings. It is at most half the box.
    bins
        The number of rings, which have equal widths.
    area
        With an open boundary, the area that defines ρ = N / ``area``. There g falls off at the size
        of the group.

    Returns
    -------
    r, g
        Shape (bins,): the middle of each ring, and g there.

    Examples
    --------
    >>> square = [[x, y] for x in range(8) for y in range(8)]
    >>> r, g = pair_correlation(square, box=8, r_max=1.2, bins=3)
    >>> r.round(1).tolist(), g.round(2).tolist()
    ([0.2, 0.6, 1.0], [0.0, 0.0, 1.59])
    """
    points = Points(positions, box)
    spacing = points.spacing(area)
    if math.isnan(spacing):
        raise InputError("g(r) needs a density, which an open boundary has only with an area.")
    r_max = default_r_max(points, area) if r_max is None else positive("r_max", r_max)
    if r_max > (limit := _half_box(points)):
        raise InputError(f"r_max = {r_max:g} is over half the box. Use at most {limit:g}.")
    edges = np.linspace(0, r_max, checked_bins(bins) + 1)
    counts = np.zeros(bins)
    sample = points.xy[:: math.ceil(len(points) / 256)]
    pairs = points.tree.query_ball_point(sample, r_max, return_length=True).mean() * len(points)
    pieces = min(len(points), math.ceil(pairs / PAIRS_PER_CHUNK))
    for rows in np.array_split(points.tree.indices, pieces):
        piece = kd_tree(points.xy[rows], points.box)
        distances = piece.sparse_distance_matrix(points.tree, r_max, output_type="ndarray")["v"]
        counts += np.bincount((distances * (bins / r_max)).astype(np.int64), minlength=bins)[:bins]
    counts[0] -= len(points)
    expected = len(points) * np.pi * np.diff(edges**2) / spacing**2
    return PairCorrelation((edges[1:] + edges[:-1]) / 2, counts / expected)


def structure_factor(
    positions: ArrayLike, box: ArrayLike, *, q_max: float | None = None, bins: int = DEFAULT_BINS
) -> StructureFactor:
    """The structure factor S(q) = |Σ exp(-i q·r)|² / N, which is 1 for random points.

    It is taken at the wave vectors that fit the box, and averaged over rings of equal width.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)``. It must be periodic.
    q_max
        The largest wavenumber, by default 10 √ρ. A hexagonal lattice has its first peak at 6.75 √ρ.
    bins
        The number of rings.

    Returns
    -------
    q, s, modes
        One entry for each ring that has a wave vector other than 0: their mean length, S, and their
        number, in which q and -q count as one.

    Examples
    --------
    >>> square = [[x, y] for x in range(8) for y in range(8)]
    >>> q, s, modes = structure_factor(square, box=8)
    >>> print(q[s.argmax()].round(1))  # 2π
    6.3
    """
    points = Points(positions, box)
    if points.box is None:
        raise InputError("S(q) needs a periodic box, and this boundary is open.")
    q_max = default_q_max(points) if q_max is None else positive("q_max", q_max)
    sums = np.zeros((3, checked_bins(bins)))
    for q, power in density_modes(points, points.box, q_max):
        rings = np.minimum((q * (bins / q_max)).astype(np.int64), bins - 1)
        sums += [np.bincount(rings, weights, bins) for weights in (q, power, None)]
    q, power, modes = sums[:, sums[2] > 0]
    return StructureFactor(q / modes, power / modes / len(points), modes.astype(np.int64))


def default_r_max(points: Points, area: float | None) -> float:
    return min(DEFAULT_RANGE * points.spacing(area), _half_box(points))


def default_q_max(points: Points) -> float:
    return DEFAULT_WAVENUMBER / points.spacing()


def _half_box(points: Points) -> float:
    return min(points.box or (math.inf,)) / 2


def density_modes(points: Points, box: Box, q_max: float) -> Iterator[tuple[Floats, Floats]]:
    """|q| and |Σ exp(-i q·r)|² in chunks, for one of each pair ±q with 0 < |q| ≤ ``q_max``.

    This is a non-uniform fast Fourier transform: particles are spread on a grid with a
    Kaiser-Bessel window, whose transform is then divided out.
    """
    from scipy import fft

    needed = [max(2 * OVERSAMPLING * q_max * side / (2 * np.pi), 2 * WIDTH) for side in box]
    check_grid(needed, points, f"q_max = {q_max:g}", "Use a smaller one.")
    shape = [fft.next_fast_len(math.ceil(size), real=True) for size in needed]
    last_x, last_y = (int(q_max * side / (2 * np.pi)) for side in box)
    along_y = fft.rfft(spread(points, box, shape, _window, WIDTH), axis=1)
    m = np.arange(-last_x, last_x + 1)[:, None]
    for first in range(0, last_y + 1, COLUMNS_PER_CHUNK):
        n = np.arange(first, min(first + COLUMNS_PER_CHUNK, last_y + 1))
        modes = fft.fft(along_y[:, n], axis=0)[m[:, 0]]
        modes /= _window_transform(m / shape[0]) * _window_transform(n / shape[1])
        q = 2 * np.pi * np.hypot(m / box[0], n / box[1])
        kept = (q <= q_max) & ((n > 0) | (m > 0))
        yield q[kept], np.abs(modes[kept]) ** 2


def check_grid(shape: list[float], points: Points, cause: str, cure: str) -> None:
    allowed = max(LARGEST_GRID, GRID_PER_PARTICLE * len(points))
    if math.prod(shape) > allowed:
        raise InputError(
            f"{cause} needs a grid of {math.prod(shape):.2g} points in this box, and "
            f"the limit is {allowed:.2g}. {cure}"
        )


def spread(
    points: Points, box: Box, shape: list[int], window: Callable[[Floats], Floats], width: int
) -> Floats:
    """A periodic grid on which each particle has left a window of ``width`` points a side.

    ``window`` weighs offsets in grid points, of shape (2, particles, width).
    """
    grid = np.zeros(math.prod(shape))
    for rows in points.chunks():
        places = (points.xy[rows] * np.divide(shape, box)).T[:, :, None]
        nodes = np.ceil(places - width / 2).astype(np.int64) + np.arange(width)
        weights = window(nodes - places)
        cells = (nodes[0] % shape[0] * shape[1])[:, :, None] + (nodes[1] % shape[1])[:, None, :]
        np.add.at(grid, cells.ravel(), (weights[0][:, :, None] * weights[1][:, None, :]).ravel())
    return grid.reshape(shape)


def _window(offsets: Floats) -> Floats:
    from scipy.special import i0

    return i0(SHAPE * np.sqrt(np.maximum(0, 1 - (offsets * (2 / WIDTH)) ** 2)))


def _window_transform(frequency: Floats) -> Floats:
    root = np.sqrt(SHAPE**2 - (np.pi * WIDTH * frequency) ** 2)
    return WIDTH * np.sinh(root) / root


class NumberFluctuations(NamedTuple):
    """One entry for each size of window, smallest first."""

    window: Floats  # the root of its area
    mean: Floats
    variance: Floats

    def __repr__(self) -> str:
        return summary(self)


def number_fluctuations(positions: ArrayLike, box: ArrayLike) -> NumberFluctuations:
    """The mean and the variance of the number of particles in windows of several sizes.

    The windows tile the box, and hold about 1, 2, 4, ... particles. For random points the variance
    equals the mean at every size. It is less in a crystal, and more where there are clusters.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)``. It must be periodic.

    Returns
    -------
    window, mean, variance
        One entry for each size, smallest first. ``window`` is the square root of its area.
    """
    points = Points(positions, box)
    if points.box is None:
        raise InputError("Number fluctuations need a periodic box, and this boundary is open.")
    wanted = 2 ** np.arange(len(points).bit_length())
    tilings = dict.fromkeys(_tiling(points.box, len(points) / mean) for mean in wanted)
    rows = [_moments(points.xy, points.box, shape) for shape in tilings if math.prod(shape) > 1]
    return NumberFluctuations(*np.reshape(rows, (-1, 3)).T)


def fluctuation_in(points: Points) -> float:
    """Variance over mean in windows of about 16 particles; NaN without two such windows."""
    if points.box is None:
        return math.nan
    shape = _tiling(points.box, len(points) / PARTICLES_PER_WINDOW)
    if math.prod(shape) == 1:
        return math.nan
    _, mean, variance = _moments(points.xy, points.box, shape)
    return variance / mean


def _tiling(box: Box, windows: float) -> tuple[int, int]:
    side = max(math.sqrt(math.prod(box) / windows), max(box) / windows)
    return max(1, round(box[0] / side)), max(1, round(box[1] / side))


def _moments(xy: Floats, box: Box, shape: tuple[int, int]) -> tuple[float, float, float]:
    # The shift keeps rounding from splitting a lattice's row that lies on a window's edge.
    cells = (xy * np.divide(shape, box) + 1e-9).astype(np.int64) % shape
    counts = np.bincount(cells[:, 0] * shape[1] + cells[:, 1], minlength=math.prod(shape))
    return math.sqrt(math.prod(box) / len(counts)), float(counts.mean()), float(counts.var(ddof=1))
