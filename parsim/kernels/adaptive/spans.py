"""A step's place in time, and the constants that follow from it.

A step is a power of two in time, and begins at a multiple of its length. So it is an interval of
the Brownian paths, and so are its halves. Python and compiled code share these functions.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from parsim.arrays import Floats
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.step import Rules, Step
from parsim.kernels.noise import LONGEST_GAUSSIAN
from parsim.physics.functions import TENTATIVE

SETTLED = 0.5  # rate × step at which the last steps before a frame resolve the stiff modes
# A step is at least 2^-this of the time so far, and is then taken whatever its error.
_RESOLUTION = 44
DEEPEST = 200  # halvings of a root interval
_GOLDEN = 0.6180339887498949


class Span(NamedTuple):
    """The first ``fraction`` of the time from ``time`` to ``time + 2^level``."""

    time: float
    level: int
    fraction: float  # above a half. Only the last step before a frame has less than 1
    frame: float  # the time of the frame that it leads to, or infinity


@register_jitable
def level_of(length: float) -> int:
    """Of the longest step within this length."""
    return math.frexp(length)[1] - 1


@register_jitable
def length_of(span: Span) -> float:
    return math.ldexp(span.fraction, span.level)


@register_jitable
def covering(time: float, length: float, frame: float) -> Span:
    level = level_of(length)
    level += math.ldexp(1.0, level) < length
    return Span(time, level, math.ldexp(length, -level), frame)


@register_jitable
def half_of(span: Span, is_second: bool) -> Span:
    """
    >>> [half_of(Span(4.0, 2, 0.625, 6.5), is_second)[:3] for is_second in (False, True)]
    [(4.0, 1, 1.0), (6.0, -1, 1.0)]
    """
    half = math.ldexp(0.5, span.level)
    if is_second:
        return covering(span.time + half, length_of(span) - half, span.frame)
    return covering(span.time, half, span.frame)


@register_jitable
def lowest_level(rules: Rules, time: float) -> int:
    lowest = min(rules.root_level, rules.rotation_root_level) - DEEPEST
    return max(level_of(time) - _RESOLUTION, lowest) if time else lowest


@register_jitable
def interval_of(span: Span, coefficient: float, root_level: int) -> Interval:
    size = math.sqrt(math.ldexp(2 * coefficient, root_level))
    number = int(math.ldexp(span.time, -span.level))
    return Interval(size, root_level - span.level, number, span.fraction)


@register_jitable
def _scheduled(schedule: Floats, time: float) -> float:
    """``schedule`` has a row of times and one of ``u_op``, which may be empty."""
    low, high = 0, schedule.shape[1] - 1
    if high < 0:
        return 0.0
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if schedule[0, middle] <= time else (low, middle)
    if not schedule[0, low] < time < schedule[0, high]:
        return schedule[1, high if time >= schedule[0, high] else low]
    share = (time - schedule[0, low]) / (schedule[0, high] - schedule[0, low])
    return schedule[1, low] + share * (schedule[1, high] - schedule[1, low])


@register_jitable
def step_over(
    span: Span,
    rules: Rules,
    schedule: Floats,
    began: float,
    depth: int,
    last_length: float,
    failed_length: float,
    stability_limit: float,
) -> Step:
    """``began`` is the start of the common step, whose ``u_op`` the table has."""
    time, length = span.time, length_of(span)
    variance, u_op = 2 * rules.diffusion * length, _scheduled(schedule, time)
    swimming = rules.speed * length
    stroke = math.sqrt(variance + swimming * swimming * rules.rotational_diffusion * length)
    # No periodic drive stays in step with an irrational turn.
    turns = (int(math.ldexp(time, -span.level)) % 2**30 + 1) * _GOLDEN
    return Step(
        time,
        length,
        last_length,
        time - began,
        failed_length,
        depth,
        u_op - _scheduled(schedule, began),
        _scheduled(schedule, time + length) - u_op,
        stroke,
        max(rules.noise_error, rules.noise_share * stroke),
        1.5 * rules.drift_limit + LONGEST_GAUSSIAN * math.sqrt(variance),
        # Steps that shrink with the time left restore the fluctuations of the stiff modes.
        SETTLED if time + 2 * length > span.frame else stability_limit,
        turns - math.floor(turns),
        TENTATIVE * (length > rules.crawl and span.level > lowest_level(rules, time)),
    )
