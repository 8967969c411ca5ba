"""How the change of an observable sharpens with size. It tells the kinds of transition apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.studies.criteria import Curve
from parsim.studies.scaling.boundary import growth_exponent
from parsim.studies.scaling.intervals import Estimate, studentised

LEAST_SIZES, LEAST_VALUES = 3, 4
_EXPONENT_RANGE = (0.0, 1.5)
_HEIGHT_EXPONENT_RANGE = (-0.25, 1.0)
_MOST_KNOTS, _POINTS_PER_KNOT = 12, 4
_STIFFNESS = 1e-9
_WORST_MISFIT = 2.0
RESAMPLES, COLLAPSE_RESAMPLES = 2000, 200
# A gap that holds more than this share of a curve's whole change hides how steep it is.
_MOST_IN_ONE_GAP = 0.5


@dataclass(frozen=True)
class Collapse:
    """The data collapse ``y = y_c + N^−b f((x − x_c) N^θ)``, with a spline as ``f``.

    ``boundary`` is x_c, ``exponent`` θ, ``height_exponent`` b and ``height`` y_c.
    ``misfit`` is the scatter about the common curve in standard errors, so near 1 is good.
    ``sizes`` are those that it rests on.
    """

    boundary: Estimate
    exponent: Estimate
    height_exponent: Estimate
    height: float
    misfit: float
    sizes: list[int]

    @property
    def collapses(self) -> bool:
        return self.misfit <= _WORST_MISFIT

    @property
    def fixes_exponent(self) -> bool:
        """Curves that ignore N fit many pairs of θ and b, so b must be within its range too."""
        low, high = self.exponent.low, self.exponent.high
        height_is_free = self.height_exponent.high < 0.98 * _HEIGHT_EXPONENT_RANGE[1]
        return height_is_free and low > 0.02 and high < min(3 * low, 0.98 * _EXPONENT_RANGE[1])

    def rescaled(self, size: float, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (
            (x - self.boundary.value) * size**self.exponent.value,
            (y - self.height) * size**self.height_exponent.value,
        )


class _Fit:
    """For given x_c, θ and b, the spline and y_c are a linear problem."""

    def __init__(self, sizes: Sequence[int], curves: Sequence[Curve]) -> None:
        self.x = np.concatenate([curve.values for curve in curves])
        particles = np.repeat(sizes, [len(curve.values) for curve in curves])
        self.sizes = particles / np.exp(np.log(particles).mean())
        # One scatter for each size, as few seeds give a poor one for each point.
        scatter = [np.sqrt(np.nanmean(curve.variance()[0])) for curve in curves]
        floor = 1e-6 * max(np.ptp(curve.mean()[0]) for curve in curves) or 1.0
        self.errors = np.concatenate(
            [max(one, floor) / np.sqrt(c.counts) for one, c in zip(scatter, curves, strict=True)]
        )
        self.knots = int(np.clip(len(self.x) // _POINTS_PER_KNOT, 2, _MOST_KNOTS))
        ranges = [(self.x.min(), self.x.max()), _EXPONENT_RANGE, _HEIGHT_EXPONENT_RANGE]
        self.bounds = np.array(ranges).T

    def solve(self, parameters: Floats, y: Floats) -> tuple[Floats, float]:
        """Residuals in standard errors, and y_c."""
        from scipy.interpolate import BSpline

        boundary, exponent, height_exponent = parameters
        z = (self.x - boundary) * self.sizes**exponent
        inner = np.interp(np.linspace(0, len(z) - 1, self.knots), np.arange(len(z)), np.sort(z))
        inner[-1] += 1e-9 * np.ptp(z)
        knots = np.concatenate([[inner[0]] * 3, inner, [inner[-1]] * 3])
        splines = BSpline(knots, np.eye(self.knots + 2), 3)(z)
        columns = [splines * self.sizes[:, None] ** -height_exponent, np.ones((len(z), 1))]
        design = np.hstack(columns) / self.errors[:, None]
        # At b = 0 the spline can stand in for y_c. A slight pull keeps y_c near the mean.
        normal = design.T @ design
        normal += _STIFFNESS * np.trace(normal) * np.eye(len(normal))
        target = (y - y.mean()) / self.errors
        solution = np.linalg.solve(normal, design.T @ target)
        return target - design @ solution, float(solution[-1] + y.mean())

    def best(self, start: Floats, y: Floats) -> tuple[float, Floats]:
        from scipy.optimize import least_squares

        found = least_squares(
            lambda parameters: self.solve(parameters, y)[0],
            start,
            bounds=self.bounds,
            x_scale=self.bounds[1] - self.bounds[0],
            ftol=1e-4,
            max_nfev=30,
        )
        return found.cost, found.x


def collapse(sizes: Sequence[int], curves: Sequence[Curve], means: Sequence[Floats]) -> Collapse:
    """``means`` holds each curve's mean in every replicate, with shape (replicates, values)."""
    fit, replicates = _Fit(sizes, curves), np.hstack(means)
    data = replicates[0]
    places = np.quantile(fit.x, [0.25, 0.5, 0.75])
    starts = [np.array([place, theta, 0.1]) for place in places for theta in (0.1, 0.5, 1.0)]
    cost, best = min((fit.best(start, data) for start in starts), key=lambda found: found[0])
    found = np.array([best, *(fit.best(best, replicate)[1] for replicate in replicates[1:])])
    freedom = max(len(data) - fit.knots - 6, 1)
    boundary, exponent, height_exponent = map(Estimate.of, found.T)
    height, misfit = fit.solve(best, data)[1], float(np.sqrt(2 * cost / freedom))
    return Collapse(boundary, exponent, height_exponent, height, misfit, list(sizes))


@dataclass(frozen=True)
class Moments:
    """Statistics over seeds at each of ``values``, for one size. All have the same shape.

    ``error`` is the standard error of ``mean``, and ``susceptibility`` is N times the variance.
    """

    values: Floats
    seeds: Integers
    mean: Floats
    error: Floats
    susceptibility: Floats
    binder: Floats

    @classmethod
    def of(cls, size: int, curve: Curve) -> "Moments":
        variance, seeds = curve.variance()[0], curve.counts
        error = np.sqrt(variance / seeds)
        return cls(curve.values, seeds, curve.mean()[0], error, size * variance, curve.binder()[0])


@dataclass(frozen=True)
class Sharpness:
    """The powers of N with which the steepest slope and the highest susceptibility grow.

    Both are 0 for a smooth change and 1 for a jump. ``unresolved`` lists the sizes whose values lie
    too far apart to show their slope.
    """

    observable: str
    sizes: dict[int, Moments]
    slope_growth: Estimate
    susceptibility_growth: Estimate
    unresolved: list[int]
    collapse: Collapse | None


def find_sharpness(
    observable: str, curves: dict[int, Curve], random: np.random.Generator
) -> Sharpness:
    moments = {size: Moments.of(size, curve) for size, curve in curves.items()}
    curves = {
        size: curve.resampled(RESAMPLES, random)
        for size, curve in curves.items()
        if len(curve.values) > 2 and curve.counts.max() > 1
    }
    slopes, peaks, unresolved = {}, {}, []
    for size, curve in curves.items():
        changes = np.abs(np.diff(curve.mean()))
        slopes[size] = (changes / np.diff(curve.values)).max(axis=1)
        peaks[size] = size * np.nanmax(curve.variance(), axis=1)
        if changes[0].max() > _MOST_IN_ONE_GAP * changes[0].sum():
            unresolved.append(size)
    slope_growth, peak_growth = (_growth(found, curves, random) for found in (slopes, peaks))
    found = _collapse(curves, random)
    return Sharpness(observable, moments, slope_growth, peak_growth, unresolved, found)


def _typical_seeds(curve: Curve) -> int:
    return int(np.median(curve.counts))


def _growth(
    heights: dict[int, Floats], curves: dict[int, Curve], random: np.random.Generator
) -> Estimate:
    if len(heights) < 2:
        return Estimate()
    logarithms = []
    for size, replicates in heights.items():
        # A replicate that drew one seed only has no variance. Count it as small, not as zero.
        floor = replicates[0] / 20 or np.nan
        seeds = _typical_seeds(curves[size])
        logarithms.append(studentised(np.log(np.maximum(replicates, floor)), seeds, random))
    return Estimate.of(growth_exponent(np.array(list(heights), float), np.column_stack(logarithms)))


def _collapse(curves: dict[int, Curve], random: np.random.Generator) -> Collapse | None:
    usable = {
        size: curve
        for size, curve in curves.items()
        if len(curve.values) >= LEAST_VALUES and _typical_seeds(curve) > 1
    }
    if len(usable) < LEAST_SIZES:
        return None
    means = [
        studentised(curve.mean(), _typical_seeds(curve), random)[: COLLAPSE_RESAMPLES + 1]
        for curve in usable.values()
    ]
    return collapse(list(usable), list(usable.values()), means)
