"""A dense slab beside a dilute phase: where it is, and the profile across it."""

import math
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from parsim.analysis.frames import each_frame, is_state, points_of
from parsim.analysis.observables import OPTIMAL_TOLERANCE, relative_deviation
from parsim.analysis.points import Points, checked_bins, per_particle, positive
from parsim.arrays import Floats, summary
from parsim.errors import InputError

BIN_WIDTH = 2.0  # in mean spacings, at which a crystal's rows hardly beat against the bins
FEWEST_BINS, MOST_BINS = 16, 200  # by default
CELLS_PER_SPACING, FEWEST_CELLS, MOST_CELLS = 8, 64, 1024
SMOOTHING = 0.7  # in mean spacings, which hides a crystal's rows
# 1/2 is least squares, which takes one large void for the dilute phase. 0 blurs a narrow gap.
WIDTH_EXPONENT = 0.4
NOISE_MODES, LONGEST_WAVES = 24, 6
SIGNIFICANCE = 4.5  # standard deviations, which the best band among random points seldom reaches


class DensityProfile(NamedTuple):
    """One entry for each bin. The last two are NaN where no particle was, or without a field."""

    position: Floats  # the middle of the bin, from the slab's centre
    density: Floats
    mean_field: Floats
    optimal_fraction: Floats

    def __repr__(self) -> str:
        return summary(self)


def slab_centre(
    positions: ArrayLike,
    box: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    dimensions: int = 2,
    axis: str | None = None,
) -> float:
    """Where a dense slab lies along one side of the box.

    Two plateaus are fitted to the density, over every place and width of the denser one, so the
    slab may be narrow, fill most of the box, or lie across its edge. It counts as a slab if it
    stands 4.5 standard deviations above the long waves of density that the fit leaves over.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)``. It must be periodic.
    weights
        Shape (N,): how much each particle counts. With ``abs(local_psi6(...))``, a crystal is found
        even in a fluid of the same density.
    dimensions
        2, or 1 for particles on a line, whose y is 0.
    axis
        ``"x"`` or ``"y"``. By default it is the longer side, or x in a square.

    Returns
    -------
    centre
        The coordinate of the slab's middle, or NaN if there is no slab.

    Examples
    --------
    >>> x = np.arange(-10, 10.1, 0.5)
    >>> round(slab_centre(np.column_stack([x + 95, 0 * x]), (100, 1)), 1)
    95.0
    """
    points = Points(positions, box, dimensions)
    counted = per_particle("weights", 1 if weights is None else weights, len(points))
    return centre_of(points, counted, axis)


def density_profile(
    frames: Any,
    box: ArrayLike | None = None,
    field: Any = None,
    u_op: ArrayLike | None = None,
    *,
    bins: int | None = None,
    centre: Any = None,
    tolerance: float = OPTIMAL_TOLERANCE,
    dimensions: int | None = None,
    axis: str | None = None,
) -> DensityProfile:
    """The density, mean u and optimal fraction along one side of the box, as a mean over frames.

    Each frame is first centred on its slab. A particle is shared between the two nearest bins in
    proportion to its nearness, so that a crystal's rows do not beat against them. The mean of
    ``density`` is N over the box's area.

    Parameters
    ----------
    frames
        Positions of shape (N, 2), a state, or any iterable of either, such as ``run[-10:]``.
        One frame is held at a time.
    box, field, u_op
        For arrays; states bring their own. ``field`` has shape (N,) for each frame, and ``u_op``
        is a number or (N,).
    bins
        By default they are two mean spacings wide, and from 16 to 200 in number.
    centre
        The coordinate that becomes position 0: a number, or one for each frame. By default it is
        each frame's `slab_centre`. A frame without a slab keeps the centre of the one before, or
        the middle of the box, so that a uniform state comes out flat.
    tolerance
        That of `optimal_fraction`.
    axis
        ``"x"`` or ``"y"``. By default the profile runs along the longer side, or x in a square.
    dimensions
        For arrays: 2, which is the default, or 1 for particles on a line.

    Returns
    -------
    position, density
        Shape (bins,): the middle of each bin, measured from the centre, and the density there.
    mean_field, optimal_fraction
        Shape (bins,): the mean u of the particles in each bin, and the share that is optimal. They
        are NaN for an empty bin, or if no field was given.
    """
    fields = repeat(None) if field is None else _each_field(field)
    centres = iter(centre) if np.iterable(centre) else repeat(centre)
    slab, sums = SlabTracker(axis), ProfileSums(bins, tolerance, axis)
    for frame in each_frame(frames):
        points = points_of(frame, box, dimensions)
        felt, given = _next("field", fields), _next("centre", centres)
        preferred = u_op
        if is_state(frame):
            felt = frame.field if felt is None else felt
            preferred = frame.u_op if u_op is None else u_op
        sums.add(points, slab.follow(points, given), felt, preferred)
    for name, given, rest in (("field", field, fields), ("centre", centre, centres)):
        if np.iterable(given) and next(rest, None) is not None:
            raise InputError(f"{name} has more entries than there are frames. Give one for each.")
    return sums.profile()


def _each_field(field: Any) -> Any:
    is_one = np.isscalar(field) or (hasattr(field, "__len__") and np.ndim(field[0]) == 0)
    return iter([field] if is_one else field)


def _next(name: str, values: Any) -> Any:
    try:
        return next(values)
    except StopIteration:
        raise InputError(f"{name} ends before the frames do. Give one for each frame.") from None


class SlabTracker:
    """The centre of one frame after another. Centring on noise would make a slab out of none."""

    def __init__(self, axis: str | None) -> None:
        self._last, self._axis = math.nan, axis

    def follow(self, points: Points, given: float | None = None) -> float:
        found = (
            centre_of(points, np.ones(len(points)), self._axis) if given is None else float(given)
        )
        if math.isinf(found):
            raise InputError(f"centre = {given!r} must be finite.")
        if not math.isnan(found):
            self._last = found
        return _along(points, self._axis)[1] / 2 if math.isnan(self._last) else self._last


class ProfileSums:
    """Sums over frames of the particles in each bin, of their fields, and of the optimal ones."""

    def __init__(self, bins: int | None, tolerance: float, axis: str | None) -> None:
        self._axis = axis
        self._bins = None if bins is None else checked_bins(bins)
        self._tolerance = positive("tolerance", tolerance)
        self._sums: Any = 0.0
        self._volume = self._length = 0.0

    def add(
        self, points: Points, centre: float, field: Any, u_op: Any, rows: Any = slice(None)
    ) -> None:
        x, length = _along(points, self._axis)
        if self._length not in (0.0, length):
            raise InputError("The frames have different boxes. Take a profile of each run.")
        wanted = round(length / (BIN_WIDTH * points.spacing()))
        bins = self._bins = self._bins or min(max(wanted, FEWEST_BINS), MOST_BINS)
        values = np.full((3, len(points)), np.nan)
        values[0] = 1.0
        if field is not None:
            values[1] = per_particle("field", field, len(points))
            if u_op is not None:
                values[2] = np.abs(relative_deviation(values[1], u_op)) <= self._tolerance
        places = ((x[rows] - centre) / length + 0.5) * bins
        self._sums += np.array([_shared(places, each[rows], bins) for each in values])
        self._volume += len(points) * points.spacing() ** points.dimensions / bins
        self._length = length

    def profile(self) -> DensityProfile:
        counts, fields, optimal = self._sums
        position = (np.arange(len(counts)) + (1 - len(counts)) / 2) * self._length / len(counts)
        held = np.where(counts > 0, counts, np.nan)
        return DensityProfile(position, counts / self._volume, fields / held, optimal / held)


def centre_of(points: Points, weights: Floats, axis: str | None) -> float:
    x, length = _along(points, axis)
    spacings = length / points.spacing()
    cells = int(np.clip(CELLS_PER_SPACING * spacings, FEWEST_CELLS, MOST_CELLS))
    # A grid that moves with the particles gives a shifted frame exactly the shifted centre.
    phases = 2 * np.pi / length * x
    origin = math.atan2(weights @ np.sin(phases), weights @ np.cos(phases)) / (2 * np.pi)
    modes = np.fft.rfft(_shared((x / length - origin) * cells, weights, cells))
    modes[0] = 0.0
    rows = spacings / (2 * np.pi * SMOOTHING)
    # Clusters and voids may drown a faint slab, but they have little weight in the longest waves.
    for cutoff, waves in ((rows, NOISE_MODES), (min(rows, LONGEST_WAVES / 2), LONGEST_WAVES)):
        window = np.exp(-0.5 * (np.arange(len(modes)) / cutoff) ** 2)
        first, width = _densest_band(np.fft.irfft(modes * window, cells))
        band = np.fft.rfft(np.roll(np.arange(cells) < width, first))
        tested = slice(1, 1 + int(np.clip(spacings / 2, 2, waves)))
        if _stands_out(band[tested], modes[tested]):
            return float((origin + (first + width / 2) / cells) % 1 * length)
    return math.nan


def _densest_band(excess: Floats) -> tuple[int, int]:
    """The first cell and the width of the periodic stretch that best fits a raised plateau."""
    cells = len(excess)
    running = np.cumsum(np.concatenate([[0.0], excess, excess]))
    widths = np.arange(1, cells)
    held = sliding_window_view(running, cells)[:cells, 1:] - running[:cells, None]
    best = int(np.argmax(held / (widths * (cells - widths)) ** WIDTH_EXPONENT))
    return best // len(widths), int(widths[best % len(widths)])


def _stands_out(band: Any, density: Any) -> bool:
    """Student's test of the band's amplitude, on Fourier modes with two components each."""
    explained = np.vdot(band, density).real ** 2 / np.vdot(band, band).real
    left_over = np.vdot(density, density).real - explained
    return bool(explained * (2 * len(band) - 1) > SIGNIFICANCE**2 * left_over)


def _along(points: Points, axis: str | None) -> tuple[Floats, float]:
    """The coordinates along an axis, by default the longer, and the box's length there."""
    if points.box is None:
        raise InputError("A profile needs a periodic box, and this boundary is open.")
    names = ("x", "y")[: points.dimensions]
    if axis is not None and axis not in names:
        raise InputError(f"axis = {axis!r} must be {' or '.join(map(repr, names))}.")
    index = names.index(axis) if axis else int(np.argmax(points.box[: points.dimensions]))
    return points.xy[:, index], points.box[index]


def _shared(places: Floats, weights: Floats, bins: int) -> Any:
    """Sums of ``weights`` in periodic bins of width 1, each shared between the nearest two."""
    below = np.floor(places - 0.5)
    upper, index = weights * (places - 0.5 - below), below.astype(np.int64) % bins
    return np.bincount(index, weights - upper, bins) + np.roll(np.bincount(index, upper, bins), 1)
