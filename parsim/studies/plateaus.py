"""What a slab's run says about the two phases: their plateaus, as means over time with errors."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.analysis.phases import lattice_strain
from parsim.analysis.points import Points
from parsim.arrays import Floats
from parsim.physics.box import Box

PLATEAUS = ("crystal_density", "crystal_field", "fluid_density", "crystal_width")
STRAIN = "crystal_strain"  # along the box, less that across it
INTACT = "intact"
LEAST_FRAMES = 16
_LEAST_LAYERS = 5
# The share of a phase's width, about its middle, that counts as its plateau.
_CORE = 0.8
# How much of a plateau must be of its own phase, and in how many of the frames.
_PURE_CRYSTAL, _PURE_FLUID, _MOST_FRAMES = 0.9, 0.6, 0.8


class TimeAverage(NamedTuple):
    """``drift`` is the change of a fitted line over the series. Errors are standard errors."""

    mean: float
    error: float
    drift: float
    drift_error: float
    samples: float  # how many independent values the series is worth


def frame_plateaus(
    positions: Floats, box: Box, field: Floats, compressed: NDArray[np.bool_]
) -> dict[str, float] | str:
    """The `PLATEAUS` and the `STRAIN` of one frame, or what has become of its slab."""
    axis = int(box[1] > box[0])
    x, length, height = positions[:, axis], box[axis], box[1 - axis]
    begin, width, count = _band(x, compressed, length)
    layers = math.sqrt(count * width / height)
    if layers < _LEAST_LAYERS:
        return "vanished"
    if (length - width) / width * layers < _LEAST_LAYERS:
        return "filled"
    crystal = _window(x, begin + width / 2, width, length)
    fluid = _window(x, begin + (width + length) / 2, length - width, length)
    if crystal[compressed].sum() <= _PURE_CRYSTAL * crystal.sum():
        return "broken"
    if fluid[~compressed].sum() < _PURE_FLUID * fluid.sum():
        return "broken"
    return {
        "crystal_density": crystal.sum() / height,
        "crystal_field": float(np.average(field, weights=crystal)),
        "fluid_density": fluid.sum() / height,
        "crystal_width": width,
        STRAIN: lattice_strain(Points(positions, box), crystal) * (-1 if axis else 1),
    }


def _band(x: Floats, compressed: NDArray[np.bool_], length: float) -> tuple[float, float, int]:
    """Begin, width and count of the stretch in which compressed particles lead by the most.

    Unlike a centre of mass, it is not moved by the droplets and holes beside it.
    """
    order = np.argsort(x, kind="stable")
    lead = np.concatenate([[0], np.cumsum(np.where(compressed[order], 1, -1))])
    gain, loss = lead - np.minimum.accumulate(lead), np.maximum.accumulate(lead) - lead
    if gain.max() >= lead[-1] + loss.max():
        end = int(gain.argmax())
        first = int(lead[: end + 1].argmin())
    else:  # across the periodic edge: all but the stretch in which they trail by the most
        first = int(loss.argmax())
        end = int(lead[: first + 1].argmax()) + len(x)
    if end == first:
        return 0.0, 0.0, 0
    begin, last = x[order[first % len(x)]], x[order[(end - 1) % len(x)]]
    return float(begin), float((last - begin) % length), end - first


def _window(x: Floats, middle: float, width: float, length: float) -> Floats:
    """A Hann window of unit area. A sharp one would jump with each layer of a crystal."""
    reach = _CORE * width / 2
    offset = ((x - middle + length / 2) % length - length / 2) / reach
    return np.where(abs(offset) < 1, np.cos(math.pi / 2 * offset) ** 2 / reach, 0)


def time_average(times: Floats, values: Floats) -> TimeAverage:
    """Of evenly spaced values that are correlated in time."""
    scaled = (times - times.mean()) / np.ptp(times)
    drift = float(scaled @ values / (scaled @ scaled))
    centred = values - values.mean()
    noise = _long_run_variance(centred, 1)
    noise_about_line = _long_run_variance(centred - drift * scaled, 2)
    return TimeAverage(
        float(values.mean()),
        math.sqrt(noise / len(values)),
        drift,
        math.sqrt(noise_about_line / (scaled @ scaled)),
        float(centred @ centred / noise) if noise else len(values),
    )


def _long_run_variance(residuals: Floats, fitted: int) -> float:
    """The sum of the autocovariance over all lags, by Geyer's initial positive sequence.

    Each fitted parameter takes a 1/n of that sum from every lag, which is put back.
    """
    count = len(residuals)
    covariance = np.correlate(residuals, residuals, "full")[count - 1 :] / count
    pairs = covariance[: count // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = int(np.argmin(np.append(pairs > 0, False)))
    total = max(2 * pairs[:kept].sum() - covariance[0], covariance[0])
    return float(total * (1 + fitted * max(4 * kept - 1, 1) / count))


def slab_cells(frames: Iterable[tuple[float, dict[str, float] | str]]) -> dict[str, Any]:
    """The table's cells from (time, plateaus) of frames. Only an intact slab has plateaus."""
    frames = list(frames)
    whole = [(time, found) for time, found in frames if not isinstance(found, str)]
    fates = Counter(found for _, found in frames if isinstance(found, str))
    if len(whole) < _MOST_FRAMES * len(frames):
        return {"slab": fates.most_common(1)[0][0]}
    if len(whole) < LEAST_FRAMES:
        return {"slab": "too few frames"}
    cells: dict[str, Any] = {"slab": INTACT}
    times = np.array([time for time, _ in whole])
    for name in whole[0][1]:
        average = time_average(times, np.array([found[name] for _, found in whole]))
        cells |= dict(zip(columns_of(name), average, strict=True))
    return cells


def columns_of(plateau: str) -> list[str]:
    """
    >>> columns_of("fluid_density")[:3]
    ['fluid_density', 'fluid_density_error', 'fluid_density_drift']
    """
    return [plateau, *(f"{plateau}_{part}" for part in TimeAverage._fields[1:])]


SLAB_COLUMNS = ("slab", *(column for name in PLATEAUS for column in columns_of(name)))
STRAIN_COLUMNS = (STRAIN, f"{STRAIN}_error")  # which the tables of parsim 0.1.0 lack
