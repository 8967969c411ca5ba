"""The boundary by one criterion: at each size, in time, and for infinitely many particles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.studies.criteria import Criterion, Curve
from parsim.studies.scaling.conditions import Condition
from parsim.studies.scaling.intervals import Estimate, spanning, studentised

_EXPONENT_RANGE = (0.1, 3.0)
_ANCHORED_EXPONENTS = np.linspace(-1, 3, 2001)
_COARSE_STEPS, _FINE_STEPS = 16, 16
_WIDEST_RATIO = 3.0  # between the ends of an interval that counts as fixing θ
_WIDTH_IN_ERRORS = 3.92  # of a normal 95% interval
RESAMPLES = 2000


@dataclass(frozen=True)
class Extrapolation:
    """The boundary of an infinite system, from ``boundary(N) = limit + a N^−θ``.

    ``limit`` is from the fit with a free ``exponent`` if the data fix that.
    If not, ``exponent`` is unknown and ``limit`` spans the fits in ``assumed``, by exponent.
    ``misfit`` says that the sizes scatter around the fit by more than their intervals allow.
    """

    limit: Estimate
    exponent: Estimate
    assumed: dict[float, Estimate]
    amplitudes: dict[float, float]
    misfit: bool

    def above(self, floor: float) -> "Extrapolation":
        """A fit that ends below the least possible value does not hold."""
        assumed = {theta: limit.within(floor) for theta, limit in self.assumed.items()}
        misfit = self.misfit or self.limit.value < floor
        return replace(self, limit=self.limit.within(floor), assumed=assumed, misfit=misfit)


def extrapolate(
    sizes: Floats, boundaries: Floats, seeds: Floats, thetas: Sequence[float]
) -> Extrapolation:
    """``boundaries`` has shape (replicates, sizes), for two sizes or more.

    The weights take a run's variance to fall as 1/N, because the variances that few seeds give
    would be too noisy. The intervals come from the replicates, and do not rest on that.
    """
    weights = sizes * seeds / np.sum(sizes * seeds)
    fits = {theta: fit_lines(sizes**-theta, boundaries, weights) for theta in thetas}
    assumed = {theta: Estimate.of(fit.intercepts) for theta, fit in fits.items()}
    amplitudes = {theta: float(fit.slopes[0]) for theta, fit in fits.items()}
    if len(sizes) > 2:
        exponents = best_rates(np.log(sizes), boundaries, weights, _EXPONENT_RANGE)
        exponent, (least, most) = Estimate.of(exponents), _EXPONENT_RANGE
        inside = 1.01 * least < exponent.low and exponent.high < 0.99 * most
        if inside and exponent.high < _WIDEST_RATIO * exponent.low:
            free = fit_lines(sizes ** -exponents[:, None], boundaries, weights)
            amplitudes[exponent.value] = float(free.slopes[0])
            misfit = len(sizes) > 3 and scatters(free.residuals)
            return Extrapolation(
                Estimate.of(free.intercepts), exponent, assumed, amplitudes, misfit
            )
    limit = spanning(assumed.values())
    misfit = len(sizes) > 2 and all(scatters(fit.residuals) for fit in fits.values())
    return Extrapolation(limit, Estimate(), assumed, amplitudes, misfit)


def anchored_exponent(sizes: Floats, shifts: Floats, seeds: Floats) -> Estimate:
    """θ of ``shift = a N^−θ``, for shifts (replicates, sizes) from a limit that is known.

    Without the limit to fit, far fewer data fix θ. The weights are those of `extrapolate`.
    """
    weights, powers = sizes * seeds, sizes ** -_ANCHORED_EXPONENTS[:, None]
    explained = (shifts @ (weights * powers).T) ** 2 / (powers**2 @ weights)
    best = _ANCHORED_EXPONENTS[np.nan_to_num(explained).argmax(axis=1)]
    is_inside = (best > _ANCHORED_EXPONENTS[0]) & (best < _ANCHORED_EXPONENTS[-1])
    return Estimate.of(np.where(is_inside, best, np.nan))


class Lines(NamedTuple):
    intercepts: Floats
    slopes: Floats
    residuals: Floats


def fit_lines(x: Floats, y: Floats, weights: Floats) -> Lines:
    """A straight line for each row of y. x has one row, or as many. The weights add up to 1."""
    x_mean, y_mean = x @ weights, y @ weights
    dx, dy = x - np.expand_dims(x_mean, -1), y - y_mean[:, None]
    slopes = (dx * dy) @ weights / (dx**2 @ weights)
    return Lines(y_mean - slopes * x_mean, slopes, dy - slopes[:, None] * dx)


def growth_exponent(sizes: Floats, logarithms: Floats) -> Floats:
    """The power of N with which heights grow, from their logarithms (replicates, sizes)."""
    return fit_lines(np.log(sizes), logarithms, np.full(len(sizes), 1 / len(sizes))).slopes


def best_rates(z: Floats, boundaries: Floats, weights: Floats, span: tuple[float, float]) -> Floats:
    """The k within ``span`` for which ``limit + a exp(−k z)`` fits each replicate best.

    All replicates at once take the best of a coarse grid, and then ever smaller steps from it.
    """

    def cost(logarithm: Floats) -> Floats:
        x = np.exp(-np.exp(logarithm)[..., None] * z)
        return np.nan_to_num(fit_lines(x, boundaries, weights).residuals ** 2 @ weights)

    grid = np.log(np.geomspace(*span, _COARSE_STEPS))
    costs = np.array([cost(np.array(value)) for value in grid])
    best, lowest = grid[costs.argmin(axis=0)], costs.min(axis=0)
    for halvings in range(1, _FINE_STEPS):
        step = (grid[1] - grid[0]) / 2**halvings
        for trial in np.clip([best - step, best + step], grid[0], grid[-1]):
            found = cost(trial)
            best, lowest = np.where(found < lowest, trial, best), np.minimum(found, lowest)
    return np.where(np.isfinite(boundaries).all(axis=1), np.exp(best), np.nan)


def scatters(residuals: Floats) -> bool:
    """Whether a point lies off the fit by half as much again as its interval allows."""
    estimates = (Estimate.of(column) for column in residuals.T)
    return any(
        math.isfinite(found.width) and abs(found.value) > 0.75 * found.width for found in estimates
    )


@dataclass(frozen=True)
class AtSize:
    """``drift`` is how far the boundary moved in the second half of the runs."""

    boundary: Estimate
    seeds: int
    drift: Estimate
    grid_error: float


@dataclass(frozen=True, repr=False)
class Boundary:
    """``infinite`` rests on the sizes in ``fitted``, and is None if fewer than two have a value.

    ``anchored_exponent`` is that of the approach to a limit that was given, and otherwise None.
    """

    criterion: Criterion
    sizes: dict[int, AtSize]
    fitted: list[int]
    infinite: Extrapolation | None
    anchored_exponent: Estimate | None = None

    @property
    def best(self) -> tuple[Estimate, float]:
        """The limit if there is one, or else the boundary at the largest size; and its N."""
        if self.infinite:
            return self.infinite.limit, math.inf
        known = [(at.boundary, size) for size, at in self.sizes.items() if at.boundary.known]
        return known[-1] if known else (Estimate(), math.nan)

    def summary(self) -> str:
        found, size = self.best
        where = " for infinite N" if self.infinite else f" at N = {size}" if found.known else ""
        return f"{self.criterion.name} {found}{where}"

    def __repr__(self) -> str:
        return f"<Boundary by {self.summary()}, from N = {', '.join(map(str, self.sizes))}>"


def find_boundary(
    condition: Condition,
    criterion: Criterion,
    random: np.random.Generator,
    limit: Estimate | None = None,
) -> Boundary:
    sizes, replicates = {}, {}
    drifts = _drifts(condition, criterion, random)
    for size, curve in condition.curves(criterion.observable).items():
        places, seeds = _located(curve.resampled(RESAMPLES, random), criterion)
        replicates[size] = studentised(places, seeds, random)
        if step := criterion.step(curve, places[0]):
            replicates[size][1:] += random.uniform(*step, RESAMPLES) - places[0]
        found = Estimate.of(replicates[size]).within(condition.floor)
        grid_error = criterion.grid_error(curve) if found.known else np.nan
        sizes[size] = AtSize(found, seeds, drifts.get(size, Estimate()), grid_error)
    # One size without an interval would leave the limit without one.
    fitted = [size for size in sizes if np.isfinite(sizes[size].boundary.width)]
    if len(fitted) < 2:
        fitted = [size for size in sizes if sizes[size].boundary.known]
    if len(fitted) < 2:
        return Boundary(criterion, sizes, [], None)
    particles, counts = np.array([(size, sizes[size].seeds) for size in fitted], float).T
    places = np.column_stack([replicates[size] for size in fitted])
    infinite = extrapolate(particles, places, counts, criterion.exponents).above(condition.floor)
    if limit is None:
        return Boundary(criterion, sizes, fitted, infinite)
    anchors = random.normal(limit.value, limit.width / _WIDTH_IN_ERRORS, len(places))
    anchors[0] = limit.value
    exponent = anchored_exponent(particles, places - anchors[:, None], counts)
    return Boundary(criterion, sizes, fitted, infinite, exponent)


def _located(curve: Curve, criterion: Criterion) -> tuple[Floats, int]:
    """The boundary in every replicate, and the number of seeds that it rests on."""
    places = criterion.locate(curve)
    return places, int(curve.counts.max()) if np.isnan(places[0]) else curve.seeds_near(places[0])


def _drifts(
    condition: Condition, criterion: Criterion, random: np.random.Generator
) -> dict[int, Estimate]:
    """Both times get the same draws of seeds, so that their common scatter cancels."""
    rows, earlier = condition.rows, f"halfway_{criterion.observable}"
    if earlier not in rows or rows[earlier].dtype.kind != "f":
        return {}
    both = np.isfinite(rows[earlier]) & np.isfinite(rows[criterion.observable])
    halfway, drifts = condition.curves(earlier, both), {}
    for size, curve in condition.curves(criterion.observable, both).items():
        curve = curve.resampled(RESAMPLES, random)
        places, seeds = _located(curve, criterion)
        before = criterion.locate(replace(curve, samples=halfway[size].samples))
        drift = drifts[size] = Estimate.of(studentised(places - before, seeds, random))
        if drift.width == 0 and (step := criterion.step(curve, places[0])):
            # A step that stays in its gap may have moved anywhere within it.
            gap = float(step[1] - step[0])
            drifts[size] = Estimate(drift.value, drift.value - gap, drift.value + gap)
    return drifts
