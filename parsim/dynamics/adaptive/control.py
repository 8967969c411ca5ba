"""The step controller: the length of the common step, its stages, and when a block ends.

Each particle's error is held by its own test, so these choices decide only the cost. They follow
from counts of particles, which are the same on any ranks, and the clock's tick plays no part.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from parsim.arrays import Integers
from parsim.dynamics.adaptive.chebyshev import MOST_STAGES, recurrence_of
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.kernels.adaptive import step_error as counts
from parsim.kernels.adaptive.spans import SETTLED, Span, covering, level_of, lowest_level
from parsim.kernels.adaptive.stage_count import SHARES
from parsim.kernels.adaptive.step_error import HISTOGRAM

# Shares of the particles.
HALVE, DOUBLE = 0.012, 0.005  # inaccurate; and that would be, in a step twice as long
WIDEN, NARROW = 0.003, 0.001  # whose unlisted pairs are too stiff; and half as stiff as that
OUTGROWN = 0.02  # that have moved past the skin
EXPIRED = 0.2  # whose far sums have

LIST_FACTOR = 1.15
# In length scales.
FIRST_LIST_RADIUS, LEAST_LIST_RADIUS = 2.0, 0.6
LEAST_DISPLACEMENT_LIMIT, GREATEST_DISPLACEMENT_LIMIT = 1.0, 8.0
_SHORT_BLOCK = 8  # steps
_CARRIED_OVER = ("time", "last_length", "needed", "steps", "rejections", "near_sums", "far_sums")


@dataclass
class ControllerState:
    """Where the adaptive method stands. With the particles, it is all that a checkpoint needs."""

    level: int  # of the next common step, if nothing shortens it
    list_radius: float
    displacement_limit: float  # from the reference positions, for which the halo is made
    time: float = 0.0  # at which the last common step ended
    last_length: float = 0.0
    needed: float = 0.0  # the steps so far are those that output at this time needs
    rates: Sequence[float] = (0.0,) * len(SHARES)  # that each of the SHARES exceeded in it
    block_steps: int = 0
    block_is_over: bool = True
    can_widen: bool = True  # whether the block's list leaves room for that
    can_narrow: bool = True  # whether that would save anything
    crawling: int = 0  # steps in a row that were too short to get anywhere
    steps: int = 0
    rejections: int = 0
    near_sums: int = 0
    far_sums: int = 0
    local_moves: int = 0

    @classmethod
    def first(cls, scheme: AdaptiveScheme) -> "ControllerState":
        least, _ = displacement_limits(scheme)
        return cls(level_of(1e-6 * scheme.time_unit), FIRST_LIST_RADIUS * scheme.length, least)

    @classmethod
    def stored(cls, scheme: AdaptiveScheme, values: dict[str, Any]) -> "ControllerState":
        """Of the first release's state, the time and the effort carry over."""
        if not is_from_first_release(values):
            return cls(**values)
        return replace(cls.first(scheme), **{name: values[name] for name in _CARRIED_OVER})


def is_from_first_release(values: dict[str, Any]) -> bool:
    """Whether a stored state is of version 0.1, whose steps followed the mean error."""
    return "list_radius" not in values


def displacement_limits(scheme: AdaptiveScheme) -> tuple[float, float]:
    stride = 1.5 * scheme.rules.drift_limit + scheme.longest_kick
    least = max(LEAST_DISPLACEMENT_LIMIT * scheme.length, 2 * stride)
    return least, max(GREATEST_DISPLACEMENT_LIMIT * scheme.length, least)


def _alignment(time: float) -> float:
    """The level of the longest step that may begin at this time."""
    numerator, denominator = time.as_integer_ratio()
    return (numerator & -numerator).bit_length() - denominator.bit_length() if time else math.inf


def next_level(scheme: AdaptiveScheme, state: ControllerState) -> int:
    level, lowest = min(state.level, scheme.highest_level), lowest_level(scheme.rules, state.time)
    if rate := state.rates[-2]:
        level = min(level, level_of(recurrence_of(MOST_STAGES).stability_limit / rate))
    while level > lowest and scheme.outruns_schedule(state.time, 2.0**level):
        level -= 1
    return int(min(max(level, lowest), _alignment(state.time)))


def choose_level(state: ControllerState, level: int, statistics: Integers) -> None:
    """After a common step of this level, set the next one's."""
    count = int(statistics[HISTOGRAM:].sum())
    inaccurate, marginal = int(statistics[counts.INACCURATE]), int(statistics[counts.MARGINAL])
    if not state.can_widen:
        inaccurate = max(inaccurate, int(statistics[counts.HELD_OVER_LIMIT]))
        marginal = max(marginal, int(statistics[counts.HELD_OVER_HALF]))
    if inaccurate > HALVE * count:
        state.level = level - 1
    elif marginal <= DOUBLE * count:
        state.level = max(state.level, level + 1)
    else:
        state.level = level


def plan_block(
    scheme: AdaptiveScheme,
    state: ControllerState,
    level: int,
    statistics: Integers,
    has_strayed: bool,
) -> None:
    """After a common step, decide on a new block and its extents."""
    count, found = int(statistics[HISTOGRAM:].sum()), statistics.tolist()
    # A step that is short only to reach a longer one's beginning says little about the list.
    growth = min(state.level, scheme.highest_level) - level
    too_stiff = found[counts.HELD_OVER_HALF if growth > 0 else counts.HELD_OVER_LIMIT]
    widens = too_stiff > WIDEN * count and state.can_widen
    narrows = state.can_narrow and growth <= 0 and found[counts.HELD_OVER_HALF] <= NARROW * count
    state.block_steps += 1
    state.block_is_over = (
        widens
        or has_strayed
        or found[counts.PAST_SKIN] > OUTGROWN * count
        or (narrows and state.block_steps >= _SHORT_BLOCK)
    )
    if not state.block_is_over:
        return
    if widens:
        state.list_radius *= LIST_FACTOR
    elif narrows:
        state.list_radius /= LIST_FACTOR
    least, greatest = displacement_limits(scheme)
    if has_strayed and state.block_steps < _SHORT_BLOCK:
        state.displacement_limit *= 2
    elif not found[counts.PAST_QUARTER]:
        state.displacement_limit /= 2
    state.displacement_limit = min(max(state.displacement_limit, least), greatest)


def start_afresh(scheme: AdaptiveScheme, state: ControllerState, level: int) -> None:
    """After a step of this level was given up, try a much shorter one in a wider halo."""
    state.level, state.block_is_over = level - 3, True
    state.displacement_limit = min(2 * state.displacement_limit, displacement_limits(scheme)[1])


def renews_all(scheme: AdaptiveScheme, statistics: Integers) -> bool:
    """Whether so many far sums expire that their groups would take in nearly everyone."""
    count = int(statistics[HISTOGRAM:].sum())
    return scheme.far_law is not None and int(statistics[counts.EXPIRED]) > EXPIRED * count


def side_path(scheme: AdaptiveScheme, state: ControllerState, end: float) -> Iterator[Span]:
    """Ever shorter steps up to any time. They restore the fluctuations of the stiff modes."""
    time, highest, rate = state.time, next_level(scheme, state), state.rates[-1]
    while (left := end - time) > 0:
        widest, last = int(min(_alignment(time), highest)), covering(time, left, end)
        is_settled = left * rate <= SETTLED or last.level <= lowest_level(scheme.rules, end)
        if is_settled and last.level <= widest:
            yield last
            return
        level = min(widest, level_of(left) - (not is_settled))
        yield Span(time, level, 1.0, end)
        time += 2.0**level
