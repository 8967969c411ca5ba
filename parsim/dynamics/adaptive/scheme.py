"""The constants of an adaptive run, and a step as the kernels take it.

A step is a power of two in time, and begins at a multiple of its length. So it is an interval of
the Brownian paths, and so are its halves.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.dynamics.laws import make_law
from parsim.kernels import columns
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.stages import Recurrence
from parsim.kernels.adaptive.step import Rules, Step
from parsim.kernels.noise import LONGEST_GAUSSIAN, as_key
from parsim.kernels.pairs import FAR, NEAR, Law
from parsim.physics.model import Model, core_range, length_scale

# Tolerances at accuracy 1. Lengths are in units of the model's length scale.
RELATIVE_ERROR = 0.05  # of a step's drift
NEGLIGIBLE = 5e-5
NOISE_ERROR = 0.008
FAR_ERROR = 0.05  # of the distance covered while the far sums are held
HELD_STIFFNESS = 1.0
DRIFT_LIMIT = 0.15
LONGEST_STROKE = 0.03  # standard deviation of a step's noise
LONGEST_TURN = 0.1  # variance of a step's change in heading
LONGEST_EXTERNAL_STEP = 0.25  # in time, since a pulse of force could fall between two looks
PROBE_SPACING = 0.002
U_OP_CHANGE = 0.01  # of a schedule in a step, over its largest value
SETTLED = 0.5  # rate × step at which the last step before a frame has resolved the stiff modes

SPLIT = 4.5  # screening lengths, between the inner shell and the far sums
_CAGED = 0.3  # of free diffusion
_CORE_SHARE = 0.25  # of a diameter, which a step may drift so that no core is jumped
# A step is at least 2^-this of the time so far, and is then taken whatever its error.
_RESOLUTION = 44
_LOWEST_DEPTH = 200
# A step crawls if it is far shorter than both the tick and the run.
_STEPS_PER_TICK, _STEPS_PER_RUN = 1e3, 1e10
_GOLDEN = 0.6180339887498949


def level_of(length: float) -> int:
    """Of the longest step within this length."""
    return math.frexp(length)[1] - 1


def alignment(time: float) -> float:
    """The level of the longest step that may begin at this time."""
    numerator, denominator = time.as_integer_ratio()
    return (numerator & -numerator).bit_length() - denominator.bit_length() if time else math.inf


class Span(NamedTuple):
    """The first ``fraction`` of the time from ``time`` to ``time + 2^level``."""

    time: float
    level: int
    fraction: float = 1.0  # above a half. Only the last step before a frame has less than 1
    settles: bool = False  # whether it is that step

    @property
    def length(self) -> float:
        return math.ldexp(self.fraction, self.level)

    def halves(self) -> tuple["Span", "Span"]:
        """
        >>> [half[:3] for half in Span(4.0, 2, 0.625).halves()]
        [(4.0, 1, 1.0), (6.0, -1, 1.0)]
        """
        first = Span(self.time, self.level - 1)
        return first, covering(self.time + first.length, self.length - first.length, self.settles)


def covering(time: float, length: float, settles: bool) -> Span:
    fraction, level = math.frexp(length)
    return Span(time, level, fraction, settles) if fraction > 0.5 else Span(time, level - 1, 1.0, settles)


class Plan(NamedTuple):
    """One step, as the kernels take it."""

    step: Step
    recurrence: Recurrence
    diffusion: Interval
    rotation: Interval


class AdaptiveScheme:
    """The constants of a run, which follow from its input alone."""

    def __init__(
        self,
        model: Model,
        dt: float,
        diffusion: float,
        seed: int,
        *,
        single: bool = False,
        accuracy: float = 1.0,
        drift_limit: float | None = None,
        planar: bool = True,
        speed: float = 0.0,
        rotational_diffusion: float = 0.0,
        schedule: Floats | None = None,
        further_columns: Sequence[str] = (),
        last_step: int = 0,
        longest_step: float | None = None,
    ) -> None:
        """``schedule`` has a row of times and one of ``u_op``. Swimmers need ``"heading"``."""
        self.model, self.columns = model, (*columns.ADAPTIVE, *further_columns)
        self.law: Law = make_law(model, self.columns, single)
        self.dt, self.schedule, self._accuracy = dt, schedule, accuracy
        self.diffusion, self._turning = diffusion, rotational_diffusion if speed else 0.0
        length, root = length_scale(model), math.sqrt(accuracy)
        self.length, self.time_unit = length, (length * length) * (length * length)
        self.crawl = dt * min(1 / _STEPS_PER_TICK, last_step / _STEPS_PER_RUN)

        split = max(SPLIT / model.kappa if model.kappa else math.inf, core_range(model))
        self.inner_law, self.far_law = self.law, None
        if split < self.law.reach / self.law.scale:
            self.inner_law = make_law(model, self.columns, single, NEAR, split)
            self.far_law = make_law(model, self.columns, single, FAR, split)

        if drift_limit is None:
            drift_limit = DRIFT_LIMIT * length
            if core_range(model):
                drift_limit = min(drift_limit, _CORE_SHARE * model.diameter)
        # Errors that the noise makes fall faster than the step does.
        strictness = root * math.sqrt(root)
        self._noise_error = NOISE_ERROR * length * strictness
        self.rules = Rules(
            key=as_key(seed),
            planar=planar,
            speed=float(speed),
            heading=self.columns.index("heading") if speed else 0,
            length_scale=length,
            drift_limit=float(drift_limit),
            cage_factor=1.25 if planar and not self.law.pairwise else 2.0,
            relative_error=RELATIVE_ERROR * strictness,
            negligible=NEGLIGIBLE * length * accuracy,
            held_stiffness=HELD_STIFFNESS * min(root, 1),
            probe_spacing=PROBE_SPACING * length * root,
            far_error=FAR_ERROR * strictness,
            caged_diffusion=_CAGED * _CAGED * 4 * diffusion,
        )

        # The roots of the Brownian trees must not depend on the accuracy, or the paths would.
        def longest(stroke: float) -> float:
            """Strong noise drowns the forces, and may take steps like those of Euler's method."""
            by_noise = stroke * stroke / (2 * diffusion) if diffusion else math.inf
            return min(max(by_noise, 5e-4 * self.time_unit), 2**30 * self.time_unit)

        self._root = level_of(longest(2 * LONGEST_STROKE * length))
        self._turning_root = level_of(1 / self._turning) if self._turning else self._root
        limits = [longest(LONGEST_STROKE * length) * accuracy, longest_step or math.inf]
        limits += [LONGEST_TURN * accuracy / (2 * self._turning)] if self._turning else []
        limits += [2 * LONGEST_STROKE * length * root / speed] if speed else []
        limits += [LONGEST_EXTERNAL_STEP * accuracy] if model.external else []
        self.highest_level = min(level_of(min(limits)), self._root, self._turning_root)
        self.longest_kick = LONGEST_GAUSSIAN * math.sqrt(2 * diffusion * 2.0**self.highest_level)

    def u_op(self, time: float) -> float:
        return 0.0 if self.schedule is None else float(np.interp(time, *self.schedule))

    def lowest_level(self, time: float) -> int:
        by_time = level_of(time) - _RESOLUTION if time else -math.inf
        return int(max(by_time, min(self._root, self._turning_root) - _LOWEST_DEPTH))

    def outruns_schedule(self, time: float, length: float) -> bool:
        if self.schedule is None:
            return False
        times, optima = self.schedule
        corners = optima[np.searchsorted(times, time) : np.searchsorted(times, time + length)]
        change = np.ptp([self.u_op(time), self.u_op(time + length), *corners])
        return bool(change > U_OP_CHANGE * math.sqrt(self._accuracy) * optima.max())

    def plan(
        self, span: Span, recurrence: Recurrence, last_length: float, depth: int, began: float
    ) -> Plan:
        """``began`` is the start of the common step, whose ``u_op`` the table has."""
        time, level, fraction, settles = span
        length, number, rules = span.length, int(math.ldexp(time, -level)), self.rules
        variance = 2 * self.diffusion * length
        swerve = rules.speed * length * math.sqrt(self._turning * length)
        stroke, u_op = math.sqrt(variance + swerve * swerve), self.u_op(time)
        step = Step(
            time=time,
            length=length,
            # The drift of a much longer step would hide a change that is just beginning.
            last_length=min(last_length, 2 * length),
            depth=depth,
            u_op_shift=u_op - self.u_op(began),
            u_op_change=self.u_op(time + length) - u_op,
            stroke=stroke,
            noise_error=max(self._noise_error, 0.3 * self._accuracy * stroke),
            longest_move=1.5 * rules.drift_limit + LONGEST_GAUSSIAN * math.sqrt(variance),
            stiffness_limit=SETTLED if settles else recurrence.stability_limit,
            # No periodic drive stays in step with an irrational turn.
            probe_phase=(number % 2**30 + 1) * _GOLDEN % 1,
        )
        paths = (
            Interval(math.sqrt(2 * coefficient * 2.0**root), root - level, number, fraction)
            for coefficient, root in (
                (self.diffusion, self._root),
                (self._turning, self._turning_root),
            )
        )
        return Plan(step, recurrence, *paths)
