"""Swimmers whose speed or turning follows the field, in the stages and in the error test.

The heading is a third coordinate of the same recurrence as x and y. The distance swum and the
displacement by swimming are summed by it too, so that the error test can tell them from the drift.
"""

from types import SimpleNamespace
from typing import NamedTuple

from parsim.kernels.adaptive.step import (
    NOISE,
    STEERED,
    STEERED_INCREMENT,
    SWIMMING,
    TURN_NOISE,
    TURN_STIFFNESS,
    MovingGroup,
)
from parsim.kernels.columns import PATH_HEADING
from parsim.kernels.forces import swimmers_function
from parsim.kernels.simd.elementary import cos_sin, principal_angle
from parsim.kernels.simd.lanes import Lanes
from parsim.kernels.walls import Vector, chosen, length


def begin_steering(
    group: MovingGroup, rules: SimpleNamespace, recurrence: SimpleNamespace, turn: Lanes
) -> None:
    """``turn`` is the heading's noise in the step."""
    zero, first = turn.like(0), turn.fma(recurrence.noise_lead, group.load(PATH_HEADING))
    group.store(rules.heading, [principal_angle(first)])
    increments = [zero, turn * recurrence.noise_weight, zero, zero]
    group.store(STEERED, [*[zero] * 4, *increments, turn, zero, zero], group.work)


class Steering:
    """In one stage. ``steepness`` is ``Σ |Y'|``, and ``curvature`` bounds that of ``u``."""

    def __init__(
        self,
        group: MovingGroup,
        law: SimpleNamespace,
        rules: SimpleNamespace,
        fields: tuple[Lanes, Lanes],
        gradient: Vector,
        steepness: Lanes,
        curvature: Lanes,
        mobility: Lanes,
    ) -> None:
        self._group, self._rules, slope = group, rules, length(gradient)
        speed, speed_gain = swimmers_function("speed", group, law, *fields, with_gain=True)
        turning, turning_gain = swimmers_function("turning", group, law, *fields, with_gain=True)
        self._speed = (speed + rules.speed / rules.mobility) * mobility
        # Without turning, the mean direction over the step is known from its start.
        direction = list(cos_sin(group.load(rules.heading)))
        self._direction = chosen(law.turning > 0, direction, group.pair(SWIMMING, group.work))
        self._torque = (direction[0] * gradient[1] - direction[1] * gradient[0]) * turning
        self._turning_rate = abs(turning) * slope
        self._jostling = abs(turning).fma(
            curvature, abs(turning_gain) * slope * (slope + steepness)
        )
        self.rate = abs(speed_gain) * mobility * (slope + steepness) + self._turning_rate

    def advance(self, weight: Lanes, momentum: Lanes, step: Lanes, share: Lanes) -> Vector:
        """Take the stage at this ``share`` of the rates, and return the swimming velocity."""
        group, work, speed = self._group, self._group.work, self._speed * share
        velocity = [part * speed for part in self._direction]
        increments = [
            rate.fma(weight, group.load(STEERED_INCREMENT + k, work) * momentum)
            for k, rate in enumerate((speed, self._torque * share, *velocity))
        ]
        totals = [part + group.load(STEERED + k, work) for k, part in enumerate(increments)]
        group.store(STEERED, [*totals, *increments], work)
        group.store(self._rules.heading, [principal_angle(group.load(PATH_HEADING) + totals[1])])
        rates = enumerate((self._turning_rate, self._jostling), TURN_STIFFNESS)
        group.store(
            TURN_STIFFNESS, [(r * step).at_least(group.load(k, work)) for k, r in rates], work
        )
        return velocity


class Swum(NamedTuple):
    """What the stages of a step have summed, as means over it."""

    speed: Lanes
    turning_rate: Lanes
    velocity: Vector


def take_swum(group: MovingGroup, step: SimpleNamespace) -> Swum:
    """This leaves the two drifts in place of the noise, behind those of x and y."""
    distance, turn, *moved = (group.load(STEERED + k, group.work) for k in range(4))
    rates = [part / step.length for part in (distance, turn - group.load(TURN_NOISE, group.work))]
    group.store(NOISE, rates, group.work)
    return Swum(rates[0], rates[1], [part / step.length for part in moved])
