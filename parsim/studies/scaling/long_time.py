"""The boundary at infinite time: at each size, for infinite N, and between two starts."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from parsim.arrays import Floats
from parsim.studies.criteria import Criterion, Curve, seed_draws
from parsim.studies.scaling.approach import Approach, find_approach
from parsim.studies.scaling.boundary import RESAMPLES, Boundary, fit_lines
from parsim.studies.scaling.conditions import Condition, alike_sizes, apart_from
from parsim.studies.scaling.intervals import aligned, studentised

_ROUNDING = 1e-9  # a smaller relative change is no drift, even between equal seeds


@dataclass(frozen=True)
class Bracket:
    """Where the boundary ends, if the starts ``below`` and ``above`` it end in one place.

    ``low`` and ``high`` are the outer ends of their latest intervals, so nothing is extrapolated.
    ``particles`` is None for infinite N. ``closing`` names the starts that were seen to drift
    toward the other.
    """

    particles: int | None
    low: float
    high: float
    below: str
    above: str
    closing: list[str]

    def __str__(self) -> str:
        digits = max(2 - math.floor(math.log10(self.high - self.low)), 0)
        return f"{self.low:.{digits}f} to {self.high:.{digits}f}"


@dataclass(frozen=True, repr=False)
class LongTime:
    """How the boundary by one criterion moves as the runs get longer. ``print`` gives a table.

    Attributes
    ----------
    label, settings, along
        As in `Scaling`, without the time.
    criterion
        The criterion's name.
    sizes
        An `Approach` for each N.
    infinite
        The `Approach` of the limit for infinite N, which is taken at each time first. It is
        ``None`` unless some time has two sizes.
    brackets
        The ranges in which the boundary must end, where this start and another approach it from
        opposite sides. Each has ``low``, ``high`` and ``particles``.
    """

    label: str
    settings: dict[str, Any]
    along: str
    criterion: str
    sizes: dict[int, Approach]
    infinite: Approach | None
    brackets: list[Bracket] = field(default_factory=list)

    @property
    def by_size(self) -> dict[int | None, Approach]:
        """``sizes``, and then ``infinite`` under None if there is one."""
        every = [*self.sizes.items(), (None, self.infinite)]
        return {size: approach for size, approach in every if approach}

    @property
    def notes(self) -> list[str]:
        """What each limit or bound rests on, in sentences."""
        return [*_verdict_notes(self), *_bracket_notes(self.brackets)]

    def __str__(self) -> str:
        rows = [["N", "times", "last boundary", "drift per tenfold time", "at infinite time"]]
        for size, one in self.by_size.items():
            times = f"{len(one.times)} up to {one.times[-1]:g}"
            rows.append([_named(size), times, str(one.last), str(one.drift), str(one)])
        where = f" at {self.label}" if self.label else ""
        title = f"Boundary in {self.along} at long times{where}, by {self.criterion}"
        return "\n".join([title, *aligned(rows), *(f"- {note}" for note in self.notes)])

    def __repr__(self) -> str:
        size, largest = list(self.by_size.items())[-1]
        name = ", ".join(filter(None, (self.criterion, self.label)))
        return f"<LongTime {name}: {self.along} {largest}, at N = {_named(size)}>"


def _named(size: int | None) -> str:
    return "infinite" if size is None else str(size)


def find_long_times(
    conditions: Sequence[Condition],
    boundaries: Sequence[Boundary],
    random_for: Callable[[str], np.random.Generator],
) -> dict[int, LongTime]:
    """By the index of each condition that has a sibling at another time."""
    families: dict[object, dict[float, int]] = {}
    for index, condition in enumerate(conditions):
        time = condition.settings.get("time")
        if isinstance(time, int | float) and 0 < time < math.inf:
            families.setdefault(apart_from(condition.settings, "time"), {})[time] = index
    shared: dict[int, LongTime] = {}
    distinct = []
    for family in (family for family in families.values() if len(family) > 1):
        stages = {time: (conditions[at], boundaries[at]) for time, at in sorted(family.items())}
        found = _long_time(stages, random_for(boundaries[0].criterion.name))
        if found.sizes:
            shared |= dict.fromkeys(family.values(), found)
            distinct.append(found)
    for below, above in itertools.permutations(distinct, 2):
        if apart_from(below.settings, "start") == apart_from(above.settings, "start"):
            for bracket in _brackets(below, above):
                below.brackets.append(bracket)
                above.brackets.append(bracket)
    return shared


def _long_time(
    stages: dict[float, tuple[Condition, Boundary]], random: np.random.Generator
) -> LongTime:
    condition, boundary = stages[max(stages)]
    criterion = boundary.criterion
    boundaries = {time: boundary for time, (_, boundary) in stages.items()}
    curves = {time: one.curves(criterion.observable) for time, (one, _) in stages.items()}
    sizes, replicates = {}, {}
    for size in sorted({size for one in boundaries.values() for size in one.sizes}):
        every = {time: one.sizes[size] for time, one in boundaries.items() if size in one.sizes}
        known = {time: at for time, at in every.items() if at.boundary.known}
        used = {time: at for time, at in known.items() if np.isfinite(at.boundary.width)} or known
        if not used:
            continue
        seeds = min(at.seeds for at in used.values())
        joint = _joint_replicates([curves[time][size] for time in used], criterion, seeds, random)
        estimates = [at.boundary for at in used.values()]
        if np.isnan(estimates[-1].width):
            joint[1:] = np.nan
        replicates[size] = dict(zip(used, joint.T, strict=True))
        found = find_approach(np.array(list(used), float), estimates, joint)
        lost = [curves[time][size] for time in every if time > max(used) and time not in known]
        if any(curve.values[0] < found.limit.value < curve.values[-1] for curve in lost):
            found = found.without_limit("contradicted")
        sizes[size] = found.above(condition.floor)
    settings = {name: value for name, value in condition.settings.items() if name != "time"}
    infinite = _infinite(boundaries, replicates, sizes)
    infinite = infinite and infinite.above(condition.floor)
    label = condition.label("time")
    return LongTime(label, settings, condition.along, criterion.name, sizes, infinite)


def _joint_replicates(
    curves: Sequence[Curve], criterion: Criterion, seeds: int, random: np.random.Generator
) -> Floats:
    """The boundary in each replicate and at each time. A seed is drawn with all of its times."""
    everyone = np.unique(np.concatenate([curve.seeds for curve in curves]))
    draws = seed_draws(len(everyone), RESAMPLES, random)
    columns = []
    for curve in curves:
        own = draws[:, np.searchsorted(everyone, curve.seeds)]
        places = criterion.locate(replace(curve, draws=own))
        offsets = np.nan_to_num(places - places[0])
        if len(curve.seeds) < len(everyone) and offsets.any():
            # Draws from more seeds than this time has give its correlations, but not its spread.
            alone = criterion.locate(curve.resampled(RESAMPLES, random))
            offsets *= np.sqrt(np.nanmean((alone - alone[0]) ** 2) / np.mean(offsets**2))
        columns.append(places[0] + offsets)
    replicates = studentised(np.column_stack(columns), seeds, random)
    # The error of interpolation changes as the boundary moves, and must not pass for a trend.
    places_in_gap: dict[tuple[float, float], Floats] = {}
    for curve, column in zip(curves, replicates.T, strict=True):
        blur = max(criterion.grid_error(curve) / 2, _ROUNDING * abs(column[0]))
        column[1:] += random.normal(0, blur, RESAMPLES)
        if gap := criterion.step(curve, column[0]):
            column[1:] += places_in_gap.setdefault(gap, random.uniform(*gap, RESAMPLES)) - column[0]
    return replicates


def _infinite(
    boundaries: dict[float, Boundary],
    replicates: dict[int, dict[float, Floats]],
    sizes: dict[int, Approach],
) -> Approach | None:
    """N goes to infinity first, so a size counts at those times that it has reached."""
    fits = {time: one.infinite for time, one in boundaries.items() if one.infinite}
    fits = {time: fit for time, fit in fits.items() if np.isfinite(fit.limit.width)} or fits
    if not fits:
        return None
    end = max(fits)
    exponent = fits[end].exponent
    assumed = list(fits[end].assumed)
    thetas = (exponent.low, exponent.high) if exponent.known else (assumed[0], assumed[-1])
    columns = []
    for time, fit in fits.items():
        fitted = boundaries[time].fitted
        if np.isnan(fit.limit.width):
            columns.append(np.full(RESAMPLES + 1, np.nan))
            continue
        particles = np.array(fitted, float)
        weights = particles * [boundaries[time].sizes[size].seeds for size in fitted]
        places = np.column_stack([replicates[size][time] for size in fitted])
        one, other = (
            fit_lines(particles**-theta, places, weights / weights.sum()).intercepts
            for theta in thetas
        )
        # A replicate keeps one of the two exponents at all times, and the data take their mean.
        column = np.where(np.arange(len(one)) % 2, one, other)
        column[0] = (one[0] + other[0]) / 2
        columns.append(column)
    limits = [fit.limit for fit in fits.values()]
    found = find_approach(np.array(list(fits), float), limits, np.column_stack(columns))
    if found.limit.known and fits[end].misfit:
        return found.without_limit("sizes_misfit")
    longer = [one for one in sizes.values() if one.times[-1] > end and not one.limit.known]
    if found.limit.known and any(one.drift.excludes(0) for one in longer):
        return found.without_limit("contradicted")
    return found


def _brackets(below: LongTime, above: LongTime) -> Iterator[Bracket]:
    """Where neither start drifts away from the other, and at least one drifts toward it."""
    alike = alike_sizes(below.sizes, above.sizes)
    nearest = dict(sorted(alike, key=lambda pair: (pair[0], -abs(pair[0] - pair[1]))))
    starts = [str(one.settings["start"]) for one in (below, above)]
    for size, other in [*nearest.items(), (None, None)]:
        lower, upper = below.by_size.get(size), above.by_size.get(other)
        if lower and upper and lower.direction >= 0 >= upper.direction:
            moves = (lower.direction, upper.direction)
            closing = list(itertools.compress(starts, moves))
            if closing and lower.last.low < upper.last.high:
                yield Bracket(size, lower.last.low, upper.last.high, starts[0], starts[1], closing)


def _verdict_notes(found: LongTime) -> Iterator[str]:
    groups: dict[tuple[bool, str], list[str]] = {}
    for size, one in found.by_size.items():
        groups.setdefault((one.limit.known, one.reason), []).append(_named(size))
    for (has_limit, reason), sizes in groups.items():
        yield f"{'A' if has_limit else 'No'} limit at N = {', '.join(sizes)}: {reason}."
    if any(one.direction and not one.limit.known for one in found.by_size.values()):
        yield "A bound is the end of the last interval. It holds unless the drift turns round."


def _bracket_notes(brackets: Sequence[Bracket]) -> Iterator[str]:
    for one in brackets:
        caveat = f' Only "{one.closing[0]}" is seen to drift.' if len(one.closing) < 2 else ""
        yield (
            f'Bracket at N = {_named(one.particles)}: {one}, if "{one.below}" from below and '
            f'"{one.above}" from above end in one place.{caveat}'
        )
