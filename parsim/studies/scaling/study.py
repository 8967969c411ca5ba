"""The finite-size scaling of a whole table."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parsim import theory
from parsim.errors import InputError
from parsim.studies.criteria import DEFAULT_CRITERIA, parse_criterion, with_derived
from parsim.studies.rows import Rows, Source
from parsim.studies.scaling import verdicts
from parsim.studies.scaling.boundary import Boundary, find_boundary
from parsim.studies.scaling.conditions import (
    Condition,
    apart_from,
    chosen_conditions,
    find_conditions,
    require_numbers,
)
from parsim.studies.scaling.intervals import Estimate
from parsim.studies.scaling.long_time import LongTime, find_long_times
from parsim.studies.scaling.sharpness import Sharpness, find_sharpness
from parsim.studies.table import Table, short_name

# The theory knows nothing else.
_PLAIN_MODEL = {
    "interaction": "full",
    "boundary": "periodic",
    "dimensions": 2,
    "spread": 0,
}
# In screening lengths. A shorter cutoff moves the boundary by half a percent or more.
_LEAST_CUTOFF = 6


@dataclass(frozen=True, repr=False)
class Scaling:
    """What `finite_size_scaling` has found for one combination of the inputs.

    Attributes
    ----------
    settings, label
        The inputs that its rows share, and as text those that set it apart from the other results.
    along
        The input in which the boundary is located, such as ``"u_op"``.
    boundaries
        By the criterion's name. Of each, ``sizes[N].boundary`` is the `Estimate` at one size, and
        ``infinite.limit`` that for infinite N. ``infinite`` is ``None`` with fewer than two sizes.
    sharpness
        How the transition sharpens with N. Its ``slope_growth`` and ``susceptibility_growth`` are
        powers of N, which are 0 for a smooth change and 1 for a jump.
    theory
        The boundaries of the ``"lattice"`` and the ``"mean_field"``, where these theories apply.
    notes
        What the data do not establish, and which rows of the table were left out.
    rows
        The rows of the table that were used, by column.
    long_time
        A `LongTime` for each criterion, if the table has these settings at several times. The
        results for all those times share it.
    """

    label: str
    settings: dict[str, Any]
    along: str
    boundaries: dict[str, Boundary]
    sharpness: Sharpness
    theory: dict[str, float]
    notes: list[str]
    rows: Table
    long_time: dict[str, LongTime] = field(default_factory=dict)

    def __repr__(self) -> str:
        where = f" at {self.label}" if self.label else ""
        found = [one.summary() for one in self.boundaries.values() if one.best[0].known]
        return f"<Scaling in {self.along}{where}: {'; '.join(found) or 'no boundary found'}>"


def finite_size_scaling(
    table: Source,
    *,
    along: str = "u_op",
    criteria: Sequence[str] = (),
    observable: str = "order_parameter",
    merge: Sequence[str] = (),
    only: Mapping[str, object] | None = None,
    limit: float | Sequence[float] | None = None,
) -> list[Scaling]:
    """Find the phase boundary at each size in a sweep's table, and for infinitely many particles.

    Parameters
    ----------
    table
        A sweep's folder, a table's file, or arrays by column name.
    along
        The input that crosses the boundary.
    criteria
        The ways to locate it: ``"threshold"``, ``"voids"``, ``"steepest"``, ``"susceptibility"``,
        ``"hole"``, or a level such as ``"psi6=0.5"``. By default the first four, as far as the
        table has their columns.
    observable
        The column whose susceptibility, Binder cumulant and data collapse are found.
    merge
        Inputs that may vary within one result.
    only
        Keeps the results with these inputs, like ``{"time": 40}``.
    limit
        The boundary for infinite N, if it is known, as from slabs: a number, or
        ``(value, low, high)`` with its 95% interval. Each boundary then has an
        ``anchored_exponent``, the power of 1/N with which it approaches that limit.

    Returns
    -------
    results
        A `Scaling` for each combination of the inputs other than ``along``, N and the seed.

    Examples
    --------
    >>> table = {
    ...     "u_op": [2.9, 2.9, 3.1, 3.1],
    ...     "particles": [256, 256, 256, 256],
    ...     "seed": [1, 2, 1, 2],
    ...     "order_parameter": [1.04, 1.06, 0.94, 0.96],
    ... }
    >>> (found,) = finite_size_scaling(table, criteria=["threshold"])
    >>> round(found.boundaries["threshold"].sizes[256].boundary.value, 6)
    3.0
    """
    along, merge = short_name(along), [short_name(name) for name in merge]
    source = Rows.of(table)
    columns = source.table = with_derived(source.table)
    conditions = chosen_conditions(find_conditions(source, along, merge), only or {})
    for name in map(short_name, only or {}):
        if source.table[name].dtype.kind == "f":
            source.note(np.isnan(source.table[name]), f"Left out, as {name} is no number")
    chosen = [parse_criterion(text) for text in criteria]
    for name in (observable, *(criterion.observable for criterion in chosen)):
        require_numbers(columns, name, source.origin)
    chosen = chosen or [known for known in DEFAULT_CRITERIA if known.observable in columns]
    for name in dict.fromkeys([observable, *(criterion.observable for criterion in chosen)]):
        source.note(~np.isfinite(source.table[name]), f"Left out of {name}, as it is no number")

    anchor = None if limit is None else _checked_limit(limit, conditions)
    found = [
        {one.name: find_boundary(condition, one, _random(one.name), anchor) for one in chosen}
        for condition in conditions
    ]
    long_times = {
        one.name: find_long_times(conditions, [each[one.name] for each in found], _random)
        for one in chosen
    }
    results = []
    for index, (condition, boundaries) in enumerate(zip(conditions, found, strict=True)):
        long_time = {name: each[index] for name, each in long_times.items() if index in each}
        curves = condition.curves(observable)
        sharpness = find_sharpness(observable, curves, _random(observable))
        predicted = theory_boundaries(condition.settings, along)
        notes = list(source.notes)
        for one in boundaries.values():
            notes += verdicts.boundary_notes(one, condition, predicted.get("lattice", math.nan))
        notes += verdicts.sharpness_notes(sharpness)
        changed = [
            name
            for name in _departures(condition.settings)
            if name.partition(".")[0] not in _PLAIN_MODEL
        ]
        if changed:
            notes.append(f"The theory is left out, as it does not hold with {', '.join(changed)}.")
        label, settings, rows = condition.label(), condition.settings, condition.rows
        results.append(
            Scaling(
                label, settings, along, boundaries, sharpness, predicted, notes, rows, long_time
            )
        )
    for result in results:
        for other in results:
            if other is not result and _differ_in_start(result, other):
                for name, own in result.boundaries.items():
                    start = other.settings["start"]
                    result.notes.extend(
                        verdicts.hysteresis_note(own, other.boundaries[name], start)
                    )
    return results


def _checked_limit(limit: float | Sequence[float], conditions: Sequence[Condition]) -> Estimate:
    try:
        anchor = Estimate(*np.broadcast_to(np.asarray(limit, float), 3).tolist())
    except (TypeError, ValueError):
        anchor = Estimate()
    if not -math.inf < anchor.low <= anchor.value <= anchor.high < math.inf:
        raise InputError(
            f"limit = {limit!r} must be a finite number, or one with the ends of its interval."
        )
    if len({apart_from(one.settings, "time", "start") for one in conditions}) > 1:
        others = [name for name in conditions[0].varying if name not in ("time", "start")]
        raise InputError(
            f"One limit cannot hold for points that differ in {', '.join(others)}. "
            "Choose among them with --only."
        )
    return anchor


def _random(purpose: str) -> np.random.Generator:
    """The same table gives the same intervals, whatever else is asked of it."""
    return np.random.default_rng(zlib.crc32(purpose.encode()))


def _differ_in_start(first: Scaling, second: Scaling) -> bool:
    return apart_from(first.settings, "start") == apart_from(second.settings, "start")


def _departures(settings: Mapping[str, Any]) -> list[str]:
    """The settings that the theory does not know. One by species has a column for each."""
    from parsim.physics.model import departures

    return departures(settings) + [
        name
        for name, value in settings.items()
        if value == value and value != _PLAIN_MODEL.get(name.partition(".")[0], value)
    ]


def theory_boundaries(settings: Mapping[str, Any], along: str) -> dict[str, float]:
    """Where the hexagonal lattice and the uniform mean field of the full model turn unstable."""
    fixed = settings.get({"u_op": "density", "density": "u_op"}.get(along, ""), math.nan)
    kappa, diffusion = settings.get("kappa", 1.0), settings.get("diffusion", 0.0)
    numbers = all(isinstance(value, int | float) for value in (fixed, kappa, diffusion))
    if not (numbers and fixed > 0 and kappa > 0 and diffusion >= 0):
        return {}
    if _departures(settings):
        return {}
    if isinstance(cutoff := settings.get("cutoff"), int | float) and cutoff * kappa < _LEAST_CUTOFF:
        return {}
    if along == "u_op":
        lattice = theory.lattice_field(fixed, kappa)
        mean_field = theory.mean_field_critical_u_op(fixed, diffusion, kappa)
    else:
        lattice = theory.lattice_critical_density(fixed, kappa)
        mean_field = theory.mean_field_critical_density(fixed, diffusion, kappa)
    return {"lattice": lattice, "mean_field": mean_field}
