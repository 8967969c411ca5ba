"""An observable against the control parameter, and ways to place the boundary on it.

Each way gives NaN where the curve does not bracket the boundary.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.errors import InputError

# The largest void's radius, times the root of the density, is 0.62 on the hexagonal lattice and
# 0.7 to 0.8 at its defects. The holes of the patterned state give 1.3 to 2.5.
VOID_LEVEL = 1.2
# The powers θ of a shift N^−θ. 1/2 is a shift like 1/L. 1 is that of a discontinuous transition,
# or of no transition.
USUAL_EXPONENTS = (0.5, 1.0)
# At a fixed density in the plane, a droplet first appears at this power of N from coexistence
# (Biskup, Chayes and Kotecký, Europhys. Lett. 60, 21).
DROPLET_EXPONENT = 1 / 3
DERIVED = ("relative_void", "has_hole")
_SUBDIVISIONS = 8
_ROUNDING = 1e-12
_STEP_RATIO = 4  # of the slope in a gap to those beside it


@dataclass(frozen=True)
class Curve:
    """``samples`` has shape (values, seeds), with NaN where a seed was not run.

    ``draws`` has shape (replicates, seeds), and says how often each bootstrap replicate holds each
    seed. Row 0 is the data. A seed is drawn with all its values, which share a start and a noise.
    """

    values: Floats
    samples: Floats
    draws: Floats
    seeds: NDArray[Any]

    @classmethod
    def of(cls, values: Floats, seeds: NDArray[Any], observed: Floats) -> "Curve":
        """From the rows of a table."""
        known = np.isfinite(observed)
        grid, rows = np.unique(values[known], return_inverse=True)
        distinct, columns = np.unique(seeds[known], return_inverse=True)
        samples = np.full((len(grid), len(distinct)), np.nan)
        samples[rows, columns] = observed[known]
        return cls(grid, samples, np.ones((1, len(distinct))), distinct)

    def resampled(self, count: int, random: np.random.Generator) -> "Curve":
        """With ``count`` more replicates."""
        return replace(self, draws=seed_draws(len(self.seeds), count, random))

    @property
    def counts(self) -> Integers:
        """Seeds at each value."""
        return np.isfinite(self.samples).sum(axis=1)

    def seeds_near(self, value: float) -> int:
        """The fewest seeds at the two values that enclose this one."""
        above = int(np.searchsorted(self.values, value))
        return int(self.counts[max(above - 1, 0) : above + 1].min())

    def mean(self) -> Floats:
        """Shape (replicates, values), as for the other statistics."""
        return self._centre()[:, 0] + self._average(self.samples - self._centre())

    def variance(self) -> Floats:
        """Unbiased for the data. NaN with one seed."""
        counts = self.counts
        return self._central_moments()[0] * counts / np.where(counts > 1, counts - 1, np.nan)

    def binder(self) -> Floats:
        """``1 − μ₄ / 3μ₂²``: near 0 for one Gaussian peak, and 2/3 for two equal sharp ones."""
        second, fourth = self._central_moments()
        known = (self.counts > 3) & (second > 1e-12 * second[0])
        return 1 - fourth / (3 * np.where(known, second, np.nan) ** 2)

    def _centre(self) -> Floats:
        return np.nansum(self.samples, axis=1, keepdims=True) / self.counts[:, np.newaxis]

    def _average(self, terms: Floats) -> Floats:
        """A replicate that holds none of a value's seeds takes the data's average there."""
        weights = self.draws @ np.isfinite(terms).T
        sums = self.draws @ np.nan_to_num(terms).T
        return np.where(weights > 0, sums / np.maximum(weights, 1), sums[0] / weights[0])

    def _central_moments(self) -> tuple[Floats, Floats]:
        offsets = self.samples - self._centre()
        m1, m2, m3, m4 = (self._average(offsets**power) for power in (1, 2, 3, 4))
        return np.maximum(m2 - m1**2, 0), m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4


def seed_draws(seeds: int, count: int, random: np.random.Generator) -> Floats:
    """The data, and ``count`` replicates. Drawing n − 1 of n seeds makes variances unbiased."""
    if seeds < 2:
        return np.ones((count + 1, seeds))
    draws = random.multinomial(seeds - 1, np.full(seeds, 1 / seeds), count)
    return np.vstack([np.ones(seeds), draws])


@dataclass(frozen=True)
class Criterion:
    """Where an observable's mean crosses ``level``, or else where its slope or variance peaks.

    ``exponents`` are assumed of its shift with N, where the data do not fix one.
    """

    name: str
    observable: str
    level: float | None = None
    peak_of_variance: bool = False
    exponents: tuple[float, ...] = USUAL_EXPONENTS

    def locate(self, curve: Curve) -> Floats:
        """The boundary in each replicate of the curve."""
        if self.level is not None:
            return crossing(curve.values, curve.mean() - self.level)
        return peak(*self.peaked(curve))

    def grid_error(self, curve: Curve) -> float:
        """How far the gaps between the values may have moved a boundary that was found."""
        if self.level is not None:
            heights = curve.mean()[:1] - self.level
            smooth, straight = (crossing(curve.values, heights, way) for way in (True, False))
            return float(abs(smooth - straight)[0])
        values, heights = self.peaked(curve)
        top = int(heights[0].argmax())
        falls_between_values = max(heights[0, top - 1], heights[0, top + 1]) < heights[0, top] / 2
        return float(values[top + 1] - values[top - 1]) / 4 if falls_between_values else 0.0

    def step(self, curve: Curve, place: float) -> tuple[float, float] | None:
        """The gap around a crossing, if the mean steps there: it may do so anywhere within."""
        if self.level is None or math.isnan(place):
            return None
        slopes = self.peaked(curve)[1][0]
        gap = int(np.clip(np.searchsorted(curve.values, place) - 1, 0, len(slopes) - 1))
        beside = [slopes[other] for other in (gap - 1, gap + 1) if 0 <= other < len(slopes)]
        # Seeds that all say no, and then all yes, give a bootstrap nothing to vary.
        is_unanimous = set(np.nanmean(curve.samples[gap : gap + 2], axis=1)) == {0, 1}
        if is_unanimous or (beside and slopes[gap] > _STEP_RATIO * max(beside)):
            return curve.values[gap], curve.values[gap + 1]
        return None

    def peaked(self, curve: Curve) -> tuple[Floats, Floats]:
        """Places (n,) and heights (replicates, n) of the variance, or of the absolute slope."""
        if self.peak_of_variance:
            several = curve.counts > 1
            return curve.values[several], curve.variance()[:, several]
        slopes = np.diff(curve.mean()) / np.diff(curve.values)
        return (curve.values[1:] + curve.values[:-1]) / 2, np.abs(slopes)


CRITERIA = {
    criterion.name: criterion
    for criterion in (
        Criterion("threshold", "order_parameter", level=1.0),
        Criterion("voids", "relative_void", level=VOID_LEVEL),
        Criterion("steepest", "order_parameter"),
        Criterion("susceptibility", "order_parameter", peak_of_variance=True),
        Criterion("hole", "has_hole", level=0.5, exponents=(DROPLET_EXPONENT,)),
    )
}
DEFAULT_CRITERIA = tuple(one for one in CRITERIA.values() if one.name != "hole")


def with_derived(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A table or one of its rows, with the `DERIVED` columns if it has what they take."""
    columns = dict(columns)
    void, density = (np.asarray(columns.get(name)) for name in ("largest_void", "density"))
    if void.dtype.kind in "fiu" and density.dtype.kind in "fiu":
        columns.setdefault("relative_void", void * np.sqrt(np.abs(density)))
    if (void := np.asarray(columns.get("relative_void"))).dtype.kind in "fiu":
        columns.setdefault("has_hole", np.where(np.isfinite(void), void > VOID_LEVEL, np.nan))
    return columns


def parse_criterion(text: str) -> Criterion:
    """A name, or an observable with its level.

    >>> parse_criterion("psi6 = 0.5").level
    0.5
    """
    name, _, written = (part.strip() for part in text.lower().partition("="))
    if name in CRITERIA and not written:
        return CRITERIA[name]
    try:
        level = float(written)
    except ValueError:
        level = math.nan
    if not (math.isfinite(level) and name.isidentifier()):
        raise InputError(
            f'the criterion "{text}" is unknown. Use {", ".join(CRITERIA)}, '
            "or an observable and its level, like psi6=0.5."
        )
    return Criterion(f"{name}={written}", name, level)


def crossing(values: Floats, heights: Floats, smooth: bool = True) -> Floats:
    """Where each row of ``heights`` passes zero, on a monotone cubic through its points.

    Of several crossings, that one counts which best parts the positive heights from the negative.
    """
    if len(values) < 2:
        return np.full(len(heights), np.nan)
    falling = heights * (1 if heights[0, 0] >= heights[0, -1] else -1)
    if smooth and len(values) > 2:
        steps = np.arange((len(values) - 1) * _SUBDIVISIONS + 1) / _SUBDIVISIONS
        fine = np.interp(steps, np.arange(len(values)), values)
        values, falling = fine, _monotone_cubic(values, falling, fine)
    # A height that the running sum would round away counts as zero.
    falling = np.where(np.abs(falling) < _ROUNDING * np.abs(falling).max(), 0.0, falling)
    rows, last = np.arange(len(falling)), np.cumsum(falling, axis=1).argmax(axis=1)
    last = np.minimum(last, len(values) - 2)
    before, after = falling[rows, last], falling[rows, last + 1]
    drop = np.where((before >= 0) & (after <= 0) & (before > after), before - after, np.nan)
    return values[last] + np.diff(values)[last] * before / drop


def _monotone_cubic(x: Floats, y: Floats, places: Floats) -> Floats:
    """A spline through each row of y, with its slopes limited so that it never overshoots.

    PCHIP is no better than a straight line near an inflection, which is where boundaries lie.
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    secants = np.pad(np.diff(y) / np.diff(x), ((0, 0), (1, 1)), mode="edge")
    before, after = secants[:, :-1], secants[:, 1:]
    least = 3 * np.minimum(np.maximum(before, after), 0)
    most = 3 * np.maximum(np.minimum(before, after), 0)
    slopes = np.clip(CubicSpline(x, y, axis=1)(x, 1), least, most)
    return CubicHermiteSpline(x, y, slopes, axis=1)(places)


def peak(values: Floats, heights: Floats) -> Floats:
    """The top of the parabola through each row's highest point and its two neighbours."""
    if len(values) < 3:
        return np.full(len(heights), np.nan)
    top = heights.argmax(axis=1)
    rows, middle = np.arange(len(heights)), np.clip(top, 1, len(values) - 2)
    left, right = values[middle] - values[middle - 1], values[middle + 1] - values[middle]
    rise = (heights[rows, middle] - heights[rows, middle - 1]) / left
    fall = (heights[rows, middle] - heights[rows, middle + 1]) / right
    bend = np.where((top == middle) & (rise + fall > 0), rise + fall, np.nan)
    return values[middle] - left / 2 + (left + right) / 2 * rise / bend
