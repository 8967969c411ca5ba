"""The way to the boundary at one density. Each step follows from the results so far alone.

So a search has no state of its own: it resumes and extends by being played again from the records.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from parsim.config import Config
from parsim.physics.model import core_range
from parsim.studies.boundary.crossing import OFFSET, SIDES, STARTS, Crossing, find_crossing
from parsim.studies.boundary.guess import DECADES, Guess, first_guess
from parsim.studies.boundary.slabs import CLUSTERED, FILLED, Layout, rounded
from parsim.studies.coexistence.verdicts import COMPRESSED, RELAXED
from parsim.studies.plateaus import INTACT
from parsim.studies.sweep.folder import Record
from parsim.studies.sweep.points import Point

REACHED, NOT_REACHED, NO_COEXISTENCE = "reached", "error not reached", "no coexistence"
UNFINISHED, FAILED = "unfinished", "failed"
MOST_PILOTS, MOST_LAYOUTS = 12, 5
# In ln u_op: a pilot this near is the last, and no step between two is longer.
_NEAR, _FIRST_STEP, _LONGEST_STEP = 0.04, 0.1, 0.7
_CLEAR = 0.01  # in ln ρ; nearer than this, one slab does not tell which side it is on
_MISFIT = 0.003  # the error in ln u_op that a layout may cause
_DENSEST_FILL, _EMPTY = 0.8, 0.005  # relative to the slab
_UNDER = 0.93  # the first fill's field, relative to the lattice's
_MISFITS = {"strain": "were strained by their box", "thickness": "were too thin for a plateau"}
_DIGITS = 4

Cells = dict[str, Any]


@dataclass(frozen=True)
class Target:
    """What is asked for at one density, and where the search for it begins."""

    base: Config
    density: float
    error: float
    doublings: int
    guess: Guess | None

    @classmethod
    def of(cls, base: Config, density: float, error: float, doublings: int) -> "Target":
        return cls(base, density, error, doublings, first_guess(base.model.build(), density))


class _Trial(NamedTuple):
    """``x`` is ±ln u_op, with the sign for which the density rises with it."""

    x: float
    excess: float  # ln ρ over the wanted one; ±inf if the slab did not last
    is_clear: bool


class _EndError(Exception):
    def __init__(self, verdict: str, note: str = "") -> None:
        self.verdict, self.note = verdict, note


class Search:
    """``points`` are those that it has asked for, of which the last may be yet to run."""

    def __init__(self, target: Target, record: Callable[[Point], Record]) -> None:
        self.target, self._record = target, record
        self.points: list[Point] = []
        self.crossing: Crossing | None = None
        self.measured: list[Point] = []  # the slabs that gave the crossing
        self.is_piloting, self.doubled = True, 0
        self._trials: list[_Trial] = []
        self._sign = math.copysign(1, target.guess.slope if target.guess else 1)
        try:
            if target.guess is None:
                raise _EndError(
                    NO_COEXISTENCE,
                    f"No u_op within {DECADES} decades of a lattice's own field holds that lattice "
                    "together, so no slab was run.",
                )
            self._guess, self._model = target.guess, target.base.model.build()
            self._layout = Layout.first(self._model, target.density)
            self._steps = self._layout.first_steps(target.base, target.guess)
            self._measure(*self._pilot())
        except _EndError as end:
            self.verdict, self.note = end.verdict, end.note

    @property
    def bracket(self) -> tuple[float, float]:
        """The nearest u_op at which the dense phase was clearly too thin, and too dense."""
        clear = [trial for trial in self._trials if trial.is_clear]
        low = max((trial.x for trial in clear if trial.excess < 0), default=-math.inf)
        high = min((trial.x for trial in clear if trial.excess > 0), default=math.inf)
        ends = (rounded(math.exp(self._sign * x), _DIGITS) for x in (low, high))
        first, second = sorted(ends)
        return first, second

    def _u_op(self, x: float) -> float:
        return rounded(math.exp(self._sign * x), _DIGITS)

    def _run(self, points: list[Point]) -> list[Cells]:
        self.points += points
        records = [self._record(point) for point in points]
        if any(record.state == "pending" for record in records):
            raise _EndError(UNFINISHED)
        for point, record in zip(points, records, strict=True):
            if "bulk" not in record.cells:
                cause = record.error or "It was run by a plain sweep. Choose another folder."
                raise _EndError(FAILED, f"The slab with {point.label} failed: {cause}")
        slabs = [record.cells for record in records]
        self._trials += map(self._trial, points, slabs)
        return slabs

    def _trial(self, point: Point, slab: Cells) -> _Trial:
        x = self._sign * math.log(point.config.model.u_op)
        if slab["bulk"] != INTACT:
            # Beside the boundary, a slab that does not last only shows a poor layout.
            return _Trial(x, math.inf if slab["bulk"] == CLUSTERED else -math.inf, self.is_piloting)
        dense = slab["dense_density"]
        excess = math.log(dense / self.target.density)
        error = (3 * slab["dense_density_error"] + abs(slab["dense_density_drift"])) / dense
        return _Trial(x, excess, abs(excess) > error + _CLEAR)

    def _pilot(self) -> tuple[float, float]:
        """Single short slabs, until one is near. Returns the x to go on at, and the fill."""
        x, fill = self._sign * math.log(self._guess.first_u_op), self._first_fill()
        for number in range(MOST_PILOTS):
            point = self._layout.point(self.target.base, self._u_op(x), fill, self._steps, number)
            (slab,) = self._run([point])
            last, (low, high) = self._trials[-1], self._enclosure()
            x = last.x + self._step()
            if slab["bulk"] == INTACT and abs(x - last.x) < _NEAR:
                return x, _fitting_fill(fill, slab, self.target.density)
            if math.isinf(high.excess - low.excess):
                if high.x - low.x < 2 * _NEAR:
                    break
            elif high.x - low.x < _NEAR:
                return (low.x + high.x) / 2, _fitting_fill(fill, slab, self.target.density)
            if not low.x < x < high.x:
                x = (low.x + high.x) / 2
        raise _EndError(NO_COEXISTENCE, self._why_none())

    def _first_fill(self) -> float:
        """Random particles that feel just under the lattice's field. Denser ones would clump."""
        if self._model.interaction != "full":
            return 0.0
        emission = np.abs(self._model.emission).item()
        fill = self._guess.field * self._model.kappa / (2 * math.pi * emission)
        return min(_UNDER * fill / self.target.density, _DENSEST_FILL)

    def _enclosure(self) -> tuple[_Trial, _Trial]:
        below = (trial for trial in self._trials if trial.excess < 0)
        above = (trial for trial in self._trials if trial.excess >= 0)
        return (
            max(below, default=_Trial(-math.inf, -math.inf, False)),
            min(above, default=_Trial(math.inf, math.inf, False)),
        )

    def _step(self) -> float:
        """By the secant, within a factor of the lattice's slope. Blind steps grow."""
        last, slope = self._trials[-1], abs(self._guess.slope)
        if math.isinf(last.excess):
            step = -math.copysign(_FIRST_STEP * 2 ** (len(self._trials) - 1), last.excess)
        else:
            others = [one for one in self._trials if math.isfinite(one.excess) and one.x != last.x]
            if others:
                secant = (last.excess - others[-1].excess) / (last.x - others[-1].x)
                slope = min(max(secant, slope / 4), slope * 4)
            step = -last.excess / slope
        return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)

    def _why_none(self) -> str:
        def told(trial: _Trial) -> str:
            if math.isfinite(trial.excess):
                fate = f"has density {self.target.density * math.exp(trial.excess):.3g}"
            else:
                fate = "breaks up into clusters" if trial.excess > 0 else "spreads out"
            return f"at u_op = {self._u_op(trial.x):g} the slab {fate}"

        ends = [told(trial) for trial in self._enclosure() if math.isfinite(trial.x)]
        return (
            f"No dense phase of this density was found beside a dilute one: {', and '.join(ends)}."
        )

    def _measure(self, x: float, fill: float) -> None:
        """Two starts on each side of x, for ever longer. They move if x or the layout was poor."""
        self.is_piloting, layout, target, base = False, self._layout, self.target, self.target.base
        is_stiff = self._model.interaction == "full" and not core_range(self._model)
        softness = (COMPRESSED if is_stiff else RELAXED).softness
        for attempt in range(1, MOST_LAYOUTS + 1):
            u_op = [rounded(math.exp(self._sign * x + side * OFFSET), _DIGITS) for side in SIDES]
            fills = fill, min(1.5 * fill, (1 + fill) / 2)
            steps, first = 2 * self._steps, MOST_PILOTS * attempt
            while True:
                points = [
                    layout.point(base, u_op[run], fills[start], steps, first + run, self.doubled)
                    for run, start in enumerate(STARTS)
                ]
                slabs = self._run(points)
                self.crossing = None
                if lost := {slab["bulk"] for slab in slabs} - {INTACT}:
                    part = "gap" if FILLED in lost else "layers"
                    layout = replace(layout, **{part: getattr(layout, part) * 3 // 2})
                    trouble = "did not keep both phases"
                    break
                found = find_crossing(target.density, u_op, slabs, softness)
                if found and not found.is_enclosed:
                    step = self._sign * math.log(found.u_op) - x
                    x += min(max(step, -_FIRST_STEP), _FIRST_STEP)
                    trouble = "did not enclose the boundary"
                    break
                self.crossing, self.measured = found, points
                if found and math.expm1(found.reach) <= target.error:
                    raise _EndError(REACHED)
                if found and self.doubled and (trouble := _misfit(found)):
                    # Twice the rows halve the strain that any crystal has to put up with.
                    part = "rows" if trouble == _MISFITS["strain"] else "layers"
                    layout = replace(layout, **{part: 2 * getattr(layout, part)})
                    break
                if self.doubled >= target.doublings:
                    raise _EndError(NOT_REACHED, _why_not_reached(found))
                self.doubled += 1
        raise _EndError(
            NOT_REACHED,
            f"After {MOST_LAYOUTS} layouts, the slabs still {trouble}. "
            "Larger slabs, with parsim coexistence, may do better.",
        )


def _fitting_fill(fill: float, slab: Cells, density: float) -> float:
    """The thinner of two fills, which should lie on both sides of the dilute phase's density."""
    # Without a dilute phase to measure, the fill has condensed and closed the gap.
    dilute = slab.get("dilute_density", 0.0) / density
    if fill / 2 < dilute < 1.5 * fill:
        return fill
    return min(0.8 * dilute, _DENSEST_FILL) * (dilute > _EMPTY)


def _misfit(found: Crossing) -> str:
    """What is wrong with the layout, if that makes most of the error. No time would cure it."""
    most = max(_MISFIT, found.reach / 2)
    return next((_MISFITS[cause] for cause in _MISFITS if found.errors[cause] > most), "")


def _why_not_reached(found: Crossing | None) -> str:
    cure = "Allow more doublings of the time."
    if found is None:
        return (
            "The slabs on the two sides do not differ in density beyond their errors and the "
            f"scatter between their fills. {cure}"
        )
    parts = sorted(found.errors.items(), key=lambda part: -part[1])
    causes = ", ".join(f"{cause} {error:.2%}" for cause, error in parts)
    return f"The error is {math.expm1(found.reach):.2%}, by cause: {causes}. {cure}"
