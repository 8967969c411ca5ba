"""A model and its densities, as a plan that a sweep can run."""

import math
import os
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parsim.config import Config
from parsim.config.load import Draft
from parsim.config.rules import SLAB_KEYS
from parsim.config.sources import dotted, file_values, override_values
from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.physics.model import FUNCTIONS, PROPERTIES, Model, checked_model, compiled
from parsim.studies.boundary.crossing import FLOOR, SIDES
from parsim.studies.boundary.search import UNFINISHED, Search, Target
from parsim.studies.sweep.folder import Record, SweepFolder
from parsim.studies.sweep.plan import estimated_seconds, share_of
from parsim.studies.sweep.points import Point
from parsim.studies.sweep.study import Overrides, Source, core_time

ERROR, DOUBLINGS = 0.01, 4
MOST_DENSITIES, MOST_DOUBLINGS = 1000, 20
_DENSITIES = (1e-3, 100.0)  # in particles for a square screening length
# The search sets these for each slab. Here they only make the input whole.
_OWN = {
    **dict.fromkeys(SLAB_KEYS),
    **dict.fromkeys(f"system.{name}" for name in ("particles", "density", "frame", "columns")),
    **dict.fromkeys(
        f"output.{name}" for name in ("frame_interval", "frames_per_decade", "series_interval")
    ),
    "model.u_op": 0.0,
    "system.start": "hexagonal",
    "system.box": [2.0, 1.0],
    "system.slab_width": 1.0,
    "system.slab_density": 1.0,
    "system.slab_orientation": "across",
    "dynamics.steps": None,
    "dynamics.time": 1.0,
    "output.frames_every": 1,
    "output.series_every": 1,
}
_UNEVEN = "makes places differ, and coexistence is of two uniform phases"
_UNLIKE = "makes particles unlike, and their phases would differ in composition too"
_SETS_U_OP = "sets u_op, which is what is sought"
_REFUSED = {
    **{f"model.{name}": _UNEVEN for name in FUNCTIONS if name != "response"},
    **dict.fromkeys(("model.spread", "system.fractions"), _UNLIKE),
    **dict.fromkeys(("model.schedule", "model.c_op", "model.c_inf"), _SETS_U_OP),
}
_USUAL_PILOTS, _USUAL_DOUBLINGS = 2, 0.5
# Beyond a uniform state's cost: its factor for a unit of fill, and a particle's frames in seconds.
_FOAM_COST, _FRAMES_SECONDS = 4.0, 3e-3


class BoundaryStudy:
    """The checked input, and a `Target` for each density in rising order."""

    def __init__(
        self,
        source: Source | None,
        densities: ArrayLike,
        overrides: Overrides = (),
        model: Model | None = None,
        error: float | None = None,
        doublings: int | None = None,
    ) -> None:
        error = _checked_error(ERROR if error is None else error)
        doublings = _checked_doublings(DOUBLINGS if doublings is None else doublings)
        self.base, self._ignored = _read(source, overrides, model)
        self.targets = [
            Target.of(self.base, density, error, doublings)
            for density in _checked_densities(densities, self.base)
        ]
        self.points = [point for search in self.searches(None) for point in search.points]

    def searches(self, folder: SweepFolder | None) -> list[Search]:
        """As far as the folder's records take them."""
        return [Search(target, folder.record if folder else _unknown) for target in self.targets]

    def check_starts(self) -> None:
        from parsim.simulation import Simulation

        for point in self.points:
            Simulation(point.config, comm=False)

    def cautions(self) -> list[str]:
        if not self._ignored:
            return []
        return [f"Not used, since each slab gets its own: {', '.join(self._ignored)}."]

    def part(self, part: tuple[int, int] | None) -> list[Point]:
        """The first points of whole densities."""
        return self.points if part is None else share_of([[one] for one in self.points], part)

    def refined(self, points: list[Point], folder: SweepFolder) -> tuple[list[Point], list[str]]:
        """All that the searches which begin with these points have asked for."""
        densities = {point.config.system.slab_density for point in points}
        own = (Search(one, folder.record) for one in self.targets if one.density in densities)
        return [point for search in own for point in search.points], []


def _unknown(point: Point) -> Record:
    return Record()


def _read(
    source: Source | None, overrides: Overrides, model: Model | None
) -> tuple[Config, list[str]]:
    """The input that all slabs share, and those of its keys that are not used."""
    if source is None or isinstance(source, Mapping):
        values, origin = dotted(source or {}), "input"
    else:
        values, origin = file_values(expanded(source)), str(expanded(source))
    for section in {key.partition(".")[0] for key in values} & {"sweep", "refine"}:
        raise InputError(
            f"{origin}: [{section}] has no place here, since a boundary is of one model and finds "
            "its own runs. Remove it, and give each model its own folder."
        )
    changes = override_values(overrides)
    ignored = [key for key, value in (*values.items(), *changes) if key in _OWN]
    if model is not None:
        values["model"] = model
    if "model" in values and (model is not None or isinstance(values["model"], Model)):
        values["model"] = compiled(checked_model(values["model"]))
    draft = Draft(values, origin, Path())
    for key, value in changes:
        draft.override(key, value, "--set")
    for key, reason in _refusals(draft.values):
        raise InputError(
            f"{draft.override_origins.get(key, origin)}: {key} {reason}. "
            "So this input has no phase boundary to find. Leave the key out."
        )
    draft.values |= _OWN
    if draft.values.get("dynamics.method") is None:
        draft.values["dynamics.method"] = "adaptive"
    if draft.values.get("dynamics.precision") is None:
        is_direct = str(draft.values["dynamics.method"]).strip().lower() == "direct"
        draft.values["dynamics.precision"] = "double" if is_direct else "mixed"
    return draft.checked(), list(dict.fromkeys(ignored))


def _refusals(values: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for key, reason in _REFUSED.items():
        if (value := values.get(key)) is not None and not (key == "model.spread" and value == 0):
            yield key, reason
    for key in (f"model.{name}" for name in PROPERTIES):
        # A tuple holds a model's value for each particle.
        if isinstance(values.get(key), Mapping | tuple):
            yield key, f"has several values, which {_UNLIKE}"
    if values.get("model.mobility") == 0:
        yield "model.mobility", "= 0 pins every particle"
    if values.get("model.kappa") == 0:
        yield "model.kappa", "= 0 makes the field of a bulk phase diverge"
    if str(values.get("system.boundary")).strip().lower() == "open":
        yield "system.boundary", '= "open" lets the dilute phase escape'
    if values.get("system.dimensions") == 1:
        yield "system.dimensions", "= 1 is a line, and a slab needs a plane"


def _checked_error(error: object) -> float:
    if not (isinstance(error, Real) and 2 * FLOOR <= float(error) < 1):
        raise InputError(
            f"error = {error!r} must be a share of u_op from {2 * FLOOR:g} to below 1, "
            "like 0.01 for 1%."
        )
    return float(error)


def _checked_doublings(doublings: object) -> int:
    if not (isinstance(doublings, Integral) and 0 <= int(doublings) <= MOST_DOUBLINGS):
        raise InputError(
            f"doublings = {doublings!r} must be a whole number from 0 to {MOST_DOUBLINGS}."
        )
    return int(doublings)


def _checked_densities(given: ArrayLike, base: Config) -> list[float]:
    try:
        densities = np.array(given, float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"densities = {given!r:.60} must be numbers, like [0.5, 1].") from None
    if not 1 <= len(densities) <= MOST_DENSITIES:
        raise InputError(f"Give from 1 to {MOST_DENSITIES:,} densities, like --density 1.")
    least, most = (bound * base.model.kappa**2 for bound in _DENSITIES)
    for density in densities:
        if not least <= density <= most:
            raise InputError(
                f"density = {density:g} must be from {least:g} to {most:g}, "
                f"at kappa = {base.model.kappa:g}."
            )
    return sorted({float(f"{density:.12g}") for density in densities})


def describe(
    study: BoundaryStudy, out: str | os.PathLike[str] | None, part: tuple[int, int] | None
) -> Iterator[str]:
    """A line for each density, then the cost of what ``out`` does not hold yet."""
    folder = None if out is None else SweepFolder(out)
    if folder:
        folder.check()
    study.check_starts()
    others = {point.name for point in study.points} - {point.name for point in study.part(part)}
    total = np.zeros(2)
    for search in study.searches(folder):
        if search.points and search.points[0].name in others:
            continue
        place = f"density = {search.target.density:g}"
        if search.verdict != UNFINISHED:
            yield f"{place}: {search.verdict}. {search.note}".rstrip()
            continue
        config, costs = search.points[-1].config, _costs(search)
        total += costs
        yield (
            f"{place}: slabs of {config.system.particles:,} particles, next near u_op = "
            f"{config.model.u_op:g} to t = {config.dynamics.time:g}: {_cost(*costs)}"
        )
    yield from study.cautions()
    yield f"Estimated cost: {_cost(*total)}."
    yield f"A density can use up to {len(SIDES)} cores."


def _costs(search: Search) -> tuple[float, float]:
    """The usual and the most that is left to do, unless a layout has to be replaced."""
    point, left = search.points[-1], search.target.doublings - search.doubled
    system = point.config.system
    fill = (system.fill_density or 0) / search.target.density
    last = estimated_seconds(point) * (1 + _FOAM_COST * fill)
    last += _FRAMES_SECONDS * (system.particles or 0) * 2**search.doubled
    usual = min(max(_USUAL_DOUBLINGS - search.doubled, 0), left)
    if search.is_piloting:
        pilots, slabs, done = _USUAL_PILOTS * last, 2 * len(SIDES) * last, 0.0
    else:
        pilots, slabs, done = 0.0, len(SIDES) * last, 0.5 * bool(search.doubled)
    return pilots + slabs * (math.exp2(usual) - done), pilots + slabs * (math.exp2(left) - done)


def _cost(usual: float, most: float) -> str:
    return f"about {core_time(usual)}, or {core_time(most)} with all doublings"
