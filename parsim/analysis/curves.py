"""Every curve by its name, measured on states: of all particles, and of each species alone."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from parsim.analysis import domains, structure
from parsim.analysis.clusters import default_link, labels_in
from parsim.analysis.density import default_smoothing, density_distribution
from parsim.analysis.frames import (
    EVERY_ROW,
    Part,
    area_of,
    diffusion_in,
    dimensions_in,
    points_of,
    watched,
)
from parsim.analysis.motion import (
    first_peak,
    mean_squared_displacement,
    self_scattering,
    time_averaged_msd,
)
from parsim.analysis.observables import OPTIMAL_TOLERANCE
from parsim.analysis.phases import is_compressed
from parsim.analysis.points import Points, positive
from parsim.analysis.slabs import ProfileSums, SlabTracker
from parsim.analysis.structure import DEFAULT_BINS
from parsim.arrays import Floats, Integers
from parsim.errors import InputError

Curve = dict[str, NDArray[Any]]
MOST_SPECIES = 16  # each costs about as much as the whole


class ClusterCounts(NamedTuple):
    size: Integers
    clusters: Floats  # of that size, per frame


class DomainLengths(NamedTuple):
    time: Floats
    length: Floats
    crystal_length: Floats  # of the crystal's particles alone


# Each takes one group's frames, and then its options. Default lengths come from the first state
# as a whole, so that the species' curves compare.
Parts = Iterator[Part]


def _gr(parts: Parts, first: Any, upto: float | None = None, bins: int = DEFAULT_BINS) -> Any:
    area, points = area_of(first), _plane(first)
    r_max = structure.default_r_max(points, area) if upto is None else upto
    options: Any = {"r_max": r_max, "bins": bins, "area": area}
    return _mean("g", (structure.pair_correlation(p.positions, p.box, **options) for p in parts))


def _sq(parts: Parts, first: Any, upto: float | None = None, bins: int = DEFAULT_BINS) -> Any:
    default = structure.default_q_max(_plane(first))
    options: Any = {"q_max": default if upto is None else upto, "bins": bins}
    return _mean("s", (structure.structure_factor(p.positions, p.box, **options) for p in parts))


def _fluctuations(parts: Parts, first: Any) -> Any:
    _plane(first)
    return _mean("variance", (structure.number_fluctuations(p.positions, p.box) for p in parts))


def _clusters(parts: Parts, first: Any, link: float | None = None) -> Any:
    counts: Counter[int] = Counter()
    frames = 0
    for part in parts:
        whole = points_of(part.whole)
        points = whole if part.rows is EVERY_ROW else points_of(part)
        reach = default_link(whole) or None if link is None else positive("link", link)
        counts.update(np.bincount(labels_in(points, reach)).tolist())
        frames += 1
    sizes, totals = np.array(sorted(counts.items())).T
    return ClusterCounts(sizes, totals / frames)


def _profile(
    parts: Parts,
    first: Any,
    bins: int | None = None,
    tolerance: float = OPTIMAL_TOLERANCE,
    axis: str | None = None,
) -> Any:
    slab, sums = SlabTracker(axis), ProfileSums(bins, tolerance, axis)
    for part in parts:
        points = points_of(whole := part.whole)
        sums.add(points, slab.follow(points), whole.field, whole.u_op, part.rows)
    return sums.profile()


def _density(
    parts: Parts,
    first: Any,
    upto: float | None = None,
    bins: int = DEFAULT_BINS,
    smoothing: float | None = None,
) -> Any:
    smoothing = default_smoothing(points_of(first)) if smoothing is None else smoothing
    return density_distribution(parts, smoothing=smoothing, bins=bins, upto=upto)


def _msd(parts: Parts, first: Any) -> Any:
    return mean_squared_displacement(parts)


def _tamsd(parts: Parts, first: Any) -> Any:
    return time_averaged_msd(parts)


def _domains(parts: Parts, first: Any, smoothing: float | None = None) -> Any:
    width = domains.SMOOTHING * _plane(first).spacing() if smoothing is None else smoothing

    def length(positions: Floats) -> float:
        if not len(positions):
            return np.nan
        return domains.domain_length(positions, first.box, smoothing=width)

    rows = []
    for part in parts:
        whole, positions = part.whole, part.positions
        crystal = is_compressed(whole.field, whole.u_op, diffusion_in(whole))[part.rows]
        rows.append((part.time, length(positions), length(positions[crystal])))
    return DomainLengths(*np.transpose(rows))


def _isf(parts: Parts, first: Any, q: float | None = None) -> Any:
    q = first_peak(points_of(first), area_of(first)) if q is None else q
    return self_scattering(parts, q=q)


CURVES: dict[str, Callable[..., Any]] = {
    "gr": _gr,
    "sq": _sq,
    "fluctuations": _fluctuations,
    "clusters": _clusters,
    "profile": _profile,
    "density": _density,
    "msd": _msd,
    "tamsd": _tamsd,
    "isf": _isf,
    "domains": _domains,
}
OVER_TIME = ("msd", "tamsd", "isf", "domains")


def options_of(curve: str) -> list[str]:
    if curve not in CURVES:
        raise InputError(f"curve = {curve!r} must be one of {', '.join(CURVES)}.")
    return list(inspect.signature(CURVES[curve]).parameters)[2:]


def measure_curve(states: Sequence[Any], curve: str, **options: Any) -> dict[str | None, Any]:
    """The result for all particles under ``None``, and in a mixture each species' by its name."""
    known = options_of(curve)
    given = {name: value for name, value in options.items() if value is not None}
    for name in given.keys() - known:
        raise InputError(f"The curve {curve} takes {', '.join(known) or 'nothing'}, not {name}.")
    first = states[0]
    return {
        group: CURVES[curve]((Part(state, rows) for state in watched(states)), first, **given)
        for group, rows in _groups(first).items()
    }


def columns_of(result: Any) -> Curve:
    """A result as a table, in which a single number fills its column."""
    return dict(zip(result._fields, np.broadcast_arrays(*result), strict=True))


def _groups(state: Any) -> dict[str | None, Any]:
    groups: dict[str | None, Any] = {None: EVERY_ROW}
    if 1 < len(names := state.species_names) <= MOST_SPECIES:
        groups |= {names[kind]: state.species == kind for kind in np.unique(state.species)}
    return groups


def _plane(state: Any) -> Points:
    if dimensions_in(state) == 1:
        raise InputError("This is a run on a line, and the curve needs a plane.")
    return points_of(state)


def _mean(column: str, results: Iterable[Any]) -> Any:
    total, frames = 0.0, 0
    for result in results:
        total, frames = total + getattr(result, column), frames + 1
    return result._replace(**{column: total / frames})
