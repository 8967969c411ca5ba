"""The step controller: the length of the common step, and when a block ends.

Each particle's error is held by its own test, so these choices decide only the cost. They follow
from counts of particles, which are the same on any ranks, and the clock's tick plays no part.
Python and compiled code share these functions. A ``state`` has the fields of ``ControllerState``.
"""

import math
from typing import Any, NamedTuple

from numba.extending import register_jitable

from parsim.arrays import Integers
from parsim.kernels.adaptive import step_error as counts
from parsim.kernels.adaptive.spans import level_of, lowest_level
from parsim.kernels.adaptive.step import Rules

# Shares of the particles.
HALVE, DOUBLE = 0.012, 0.005  # inaccurate; and that would be, in a step twice as long
WIDEN, NARROW = 0.006, 0.001  # whose unlisted pairs are too stiff; and half as stiff as that
OUTGROWN = 0.1  # that have moved past the skin
EXPIRED = 0.2  # whose far sums have

LIST_FACTOR = 1.15
# In steps. A block costs about as much as one, and a wider list or halo makes it last longer.
_SHORT_BLOCK, _LONG_BLOCK = 8, 20


class Limits(NamedTuple):
    """Those of a whole run."""

    particles: int
    highest_level: int
    stiffest: float  # the rate × step that the most stages keep stable
    least_displacement_limit: float
    greatest_displacement_limit: float
    halvings: int  # of one particle in a common step, after which the next is shorter


@register_jitable
def alignment(time: float) -> int:
    """The level of the longest step that may begin at this time."""
    mantissa, exponent = math.frexp(time)
    digits = int(math.ldexp(mantissa, 53))
    return level_of(float(digits & -digits)) + exponent - 53 if time else 1023


@register_jitable
def next_level(rules: Rules, limits: Limits, state: Any) -> int:
    level, rate = min(state.level, limits.highest_level), state.rates[-2]
    if rate:
        level = min(level, level_of(limits.stiffest / rate))
    return min(max(level, lowest_level(rules, state.time)), alignment(state.time))


@register_jitable
def choose_level(limits: Limits, state: Any, level: int, statistics: Integers) -> None:
    """After a common step of this level, set the next one's."""
    inaccurate, marginal = statistics[counts.INACCURATE], statistics[counts.MARGINAL]
    if not state.can_widen:
        inaccurate = max(inaccurate, statistics[counts.HELD_OVER_LIMIT])
        marginal = max(marginal, statistics[counts.HELD_OVER_HALF])
    if inaccurate > HALVE * limits.particles:
        state.level = level - 1
    elif marginal <= DOUBLE * limits.particles:
        state.level = max(state.level, level + 1)
    else:
        state.level = level


@register_jitable
def plan_block(
    limits: Limits, state: Any, level: int, statistics: Integers, has_strayed: bool
) -> None:
    """After a common step, decide on a new block and its extents."""
    count, state.block_steps = limits.particles, state.block_steps + 1
    # A step that is short only to reach a longer one's beginning says little about the list.
    growth = min(state.level, limits.highest_level) - level
    too_stiff = statistics[counts.HELD_OVER_HALF if growth > 0 else counts.HELD_OVER_LIMIT]
    is_too_narrow = too_stiff > WIDEN * count and state.can_widen
    is_soft = growth <= 0 and statistics[counts.HELD_OVER_HALF] <= NARROW * count
    is_short = state.block_steps < _SHORT_BLOCK
    is_outgrown = statistics[counts.PAST_SKIN] > OUTGROWN * count
    is_too_wide = state.can_narrow and is_soft and not is_short
    state.block_is_over = is_too_narrow or is_too_wide or is_outgrown or has_strayed
    if not state.block_is_over:
        return
    if is_too_narrow and is_short:
        state.list_radius *= LIST_FACTOR
    elif state.can_narrow and (is_soft or state.block_steps >= _LONG_BLOCK):
        state.list_radius /= LIST_FACTOR
    limit = state.displacement_limit
    if has_strayed and is_short and not is_outgrown:
        limit = min(2 * limit, limits.greatest_displacement_limit)
    elif not statistics[counts.PAST_QUARTER]:
        limit = max(limit / 2, limits.least_displacement_limit)
    state.displacement_limit = limit


@register_jitable
def start_afresh(limits: Limits, state: Any, level: int) -> None:
    """After a step of this level was given up, try a much shorter one in a wider halo."""
    state.level, state.block_is_over = level - 3, True
    state.displacement_limit = min(2 * state.displacement_limit, limits.greatest_displacement_limit)


@register_jitable
def renews_all(limits: Limits, statistics: Integers) -> bool:
    """Whether so many far sums expire that their groups would take in nearly everyone."""
    return statistics[counts.EXPIRED] > EXPIRED * limits.particles
