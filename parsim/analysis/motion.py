"""How far particles move: the mean squared displacement, and its counterpart at a wavelength."""

import math
import tempfile
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.analysis.frames import (
    EVERY_ROW,
    Part,
    area_of,
    each_frame,
    in_one_run,
    is_state,
    points_of,
)
from parsim.analysis.points import Points, checked_positions, positive
from parsim.arrays import Floats, Integers, summary
from parsim.errors import InputError
from parsim.files import disk

HEXAGONAL_PEAK = 2 * math.pi * math.sqrt(2 / math.sqrt(3))  # per mean spacing
_ROUNDING, _UNEVEN = 1e-9, 1e-6  # relative, in positions and in intervals
_STRIPS = 4  # along each axis, which make the regions for the errors
_NUMBERS_PER_CHUNK = 1 << 21


class MeanSquaredDisplacement(NamedTuple):
    time: Floats  # since the first frame
    msd: Floats

    def __repr__(self) -> str:
        return summary(self)


class TimeAveragedMSD(NamedTuple):
    lag: Floats
    msd: Floats
    error: Floats  # the standard error of msd
    origins: Integers  # how many pairs of frames have that lag

    def __repr__(self) -> str:
        return summary(self)


class SelfScattering(NamedTuple):
    time: Floats  # since the first frame
    isf: Floats
    q: float

    def __repr__(self) -> str:
        return summary(self)


def mean_squared_displacement(
    frames: Any, times: Iterable[float] | None = None, *, remove_drift: bool = False
) -> MeanSquaredDisplacement:
    """⟨|r(t) - r(t₀)|²⟩ over the particles, from the first frame. Free diffusion gives 4Dt.

    The first frame is the only origin of time, since a pattern ages. For a steady state,
    `time_averaged_msd` uses them all.

    Parameters
    ----------
    frames
        States, such as a run or ``run[10:]``, or any iterable of *unwrapped* positions of shape
        (N, 2). Only the first and the latest are held. States may go on into a run that started
        from the one before, as in ``[*first, *second]``.
    times
        One for each array; 0, 1, 2, ... by default. States bring their own.
    remove_drift
        Whether to measure from the particles' centre of mass.

    Returns
    -------
    time, msd
        One entry for each frame. Time counts from the first.

    Examples
    --------
    >>> mean_squared_displacement([[[0, 0], [1, 1]], [[3, 4], [1, 2]]]).msd.tolist()
    [0.0, 13.0]
    """
    moves = _squared_moves(each_frame(frames), times, remove_drift)
    return MeanSquaredDisplacement(*np.transpose([(time, each.mean()) for time, each in moves]))


def time_averaged_msd(
    frames: Any, times: Iterable[float] | None = None, *, remove_drift: bool = True
) -> TimeAveragedMSD:
    """⟨|r(t + τ) - r(t)|²⟩ over the particles and all times t, with its standard error.

    It suits a steady state, so leave out the frames in which a pattern still forms. Neighbours
    move together, so the error is from the scatter between 16 regions of the first frame, with
    equally many particles. It misses motion that is correlated over more than a region.

    Parameters
    ----------
    frames, times
        As for `mean_squared_displacement`, but evenly spaced in time. The paths are kept in a
        temporary file, at 16 bytes for each particle and frame.
    remove_drift
        Whether to measure from the particles' centre of mass, which the non-reciprocal force
        moves. Free diffusion then gives 4Dτ(1 - 1/N).

    Returns
    -------
    lag, msd, error, origins
        One entry for each frame: τ, the mean, its standard error, and the number of times t.

    Examples
    --------
    >>> time_averaged_msd([[[0, 0]], [[1, 0]], [[4, 0]]], remove_drift=False).msd.round(9).tolist()
    [0.0, 5.0, 16.0]
    """
    first = next(rest := each_frame(frames))
    regions = _regions(checked_positions(first.positions if is_state(first) else first))
    order, lags = np.concatenate(regions), list[float]()
    folder = Path(tempfile.gettempdir())
    with disk.explained("keep the paths in", folder), tempfile.TemporaryFile() as file:
        last = None
        for time, moves in _moves(chain([first], rest), times, remove_drift):
            # Two runs share the frame at their joint.
            if last is not None and time == lags[-1] and np.allclose(moves, last):
                continue
            lags.append(time)
            _check_spacing(lags)
            file.write((last := moves)[order].tobytes())
        file.flush()
        paths = np.memmap(file, np.float64, "r", shape=(len(lags), len(order), 2))
        sizes = np.array([len(region) for region in regions])
        sums = np.array([_lag_sums(part) for part in np.split(paths, sizes.cumsum()[:-1], axis=1)])
    origins = np.arange(len(lags), 0, -1)
    means, shares = sums / origins / sizes[:, None], sizes / sizes.sum()
    msd = shares @ means
    error = np.sqrt(shares @ (means - msd) ** 2 / (len(sizes) - 1 or math.nan))
    return TimeAveragedMSD(np.array(lags, float), msd, error, origins)


def _regions(xy: Floats) -> list[Integers]:
    strips = np.array_split(np.argsort(xy[:, 0]), _STRIPS)
    tiles = (np.array_split(rows[np.argsort(xy[rows, 1])], _STRIPS) for rows in strips)
    return [rows for rows in chain(*tiles) if len(rows)]


def _check_spacing(lags: list[float]) -> None:
    if len(lags) < 2:
        return
    if not lags[1] > 0:
        raise InputError("A mean over time needs frames whose times rise. Sort them.")
    if abs((interval := lags[-1] - lags[-2]) - lags[1]) > _UNEVEN * lags[1]:
        raise InputError(
            f"A mean over time needs evenly spaced frames. The first two are {lags[1]:g} apart, "
            f"but the one at {lags[-1]:g} after the first follows its predecessor by {interval:g}. "
            "Leave it out, as the frames :-1 do for the last, or run with output.frame_interval."
        )


def _lag_sums(paths: Floats) -> Floats:
    """Σ |r(t + τ) - r(t)|² over t and particles for each τ, from paths of shape (frames, n, 2).

    The square is r(t + τ)² + r(t)² less twice an autocorrelation, which an FFT gives.
    """
    from scipy import fft

    count = len(paths)
    length, width = fft.next_fast_len(2 * count, real=True), max(_NUMBERS_PER_CHUNK // count, 1)
    squares, power = np.zeros(count), np.zeros(length // 2 + 1)
    for first in range(0, paths.shape[1], width):
        chunk = paths[:, first : first + width]
        chunk = chunk - chunk.mean(axis=0)
        squares += np.square(chunk).sum(axis=(1, 2))
        power += np.square(np.abs(fft.rfft(chunk, length, axis=0))).sum(axis=(1, 2))
    sums = (squares + squares[::-1]).cumsum()[::-1] - 2 * fft.irfft(power, length)[:count]
    sums[0] = 0.0
    return np.maximum(sums, 0)


def self_scattering(
    frames: Any,
    times: Iterable[float] | None = None,
    *,
    q: float | None = None,
    box: ArrayLike | None = None,
    dimensions: int | None = None,
) -> SelfScattering:
    """The self intermediate scattering function F_s(q, t) = ⟨exp(i q·[r(t) - r(t₀)])⟩.

    The mean is over particles and over all directions of q, which makes it ⟨J₀(q|Δr|)⟩, or
    ⟨cos(qΔx)⟩ on a line. Free diffusion gives exp(-Dq²t), and a crystal keeps a plateau.

    Parameters
    ----------
    frames, times
        As for `mean_squared_displacement`.
    q
        The wavenumber. By default it is the first peak of the hexagonal lattice of the same
        density, 6.752 √ρ, or 2πρ on a line.
    box
        For arrays, whose density the default ``q`` needs. States bring their own.
    dimensions
        For arrays: 2, which is the default, or 1 for particles on a line.

    Returns
    -------
    time, isf, q
        One entry for each frame, and the wavenumber. Time counts from the first frame.
    """
    from scipy.special import j0

    first = next(rest := each_frame(frames))
    points = points_of(first, box, dimensions)
    q = first_peak(points, area_of(first)) if q is None else positive("q", q)
    wave = j0 if points.dimensions == 2 else np.cos
    moves = _squared_moves(chain([first], rest), times)
    time, isf = np.transpose([(time, wave(q * np.sqrt(squares)).mean()) for time, squares in moves])
    return SelfScattering(time, isf, q)


def first_peak(points: Points, area: float | None) -> float:
    if math.isnan(spacing := points.spacing(area)):
        raise InputError("Without a box there is no density for the default q. Give q.")
    return (HEXAGONAL_PEAK if points.dimensions == 2 else 2 * math.pi) / spacing


def _squared_moves(
    frames: Iterator[Any], times: Any, remove_drift: bool = False
) -> Iterator[tuple[float, Floats]]:
    for time, moves in _moves(frames, times, remove_drift):
        yield time, np.square(moves).sum(axis=1)


def _moves(frames: Iterator[Any], times: Any, remove_drift: bool) -> Iterator[tuple[float, Floats]]:
    """The time since the first frame, and each particle's displacement since then."""
    clock = None if times is None else iter(times)
    previous, moves, elapsed = None, np.empty(0), 0.0
    for index, given in enumerate(frames):
        frame, rows = (given.whole, given.rows) if isinstance(given, Part) else (given, EVERY_ROW)
        time = getattr(frame, "time", index) if clock is None else next(clock, None)
        if time is None:
            raise InputError("times ends before the frames do. Give one for each frame.")
        now = _unwrapped(frame)
        if not index:
            # A generator may fill one array again and again.
            began, start = time, now.copy()
        if len(now) != len(start):
            raise InputError(f"Frame {index} has {len(now)} particles, and the first {len(start)}.")
        # Without a box there are no crossings to lose, and with times no clock.
        if not in_one_run(previous, frame) and (frame.box is not None or clock is None):
            _check_joint(previous, frame, index)
            began, start = time - elapsed if clock is None else began, now - moves
        previous, moves, elapsed = frame, now - start, time - began
        yield elapsed, (moves - np.mean(moves, axis=0) if remove_drift else moves)[rows]
    if clock is not None and next(clock, None) is not None:
        raise InputError("times has more entries than there are frames. Give one for each.")


def _check_joint(last: Any, first: Any, index: int) -> None:
    """A run's crossings and clock begin anew, so only a shared frame ties it to the one before."""
    gaps = first.positions - last.positions
    if first.box is not None:
        gaps -= np.rint(gaps / first.box) * first.box
    if first.box != last.box or np.abs(gaps).max() > _ROUNDING * np.abs(last.positions).max():
        raise InputError(
            f"Frame {index} is of another run than frame {index - 1}, and has other positions, so "
            "the paths between them are not known. Include the last frame of each run and the "
            "first of the next, which must be the same, or measure each run by itself."
        )


def _unwrapped(frame: Any) -> Floats:
    if not is_state(frame):
        return checked_positions(frame)
    positions = checked_positions(frame.positions)
    return positions if frame.box is None else positions + frame.images * np.asarray(frame.box)
