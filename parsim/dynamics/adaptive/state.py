"""Where the adaptive method stands, and the steps that lead on from there."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parsim.dynamics.adaptive.chebyshev import MOST_STAGES, recurrence_of
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.kernels.adaptive import control
from parsim.kernels.adaptive.control import Limits
from parsim.kernels.adaptive.spans import SETTLED, Span, covering, level_of, lowest_level
from parsim.kernels.adaptive.stage_count import SHARES

# In length scales.
FIRST_LIST_RADIUS, LEAST_LIST_RADIUS = 1.6, 0.6
LEAST_DISPLACEMENT_LIMIT = 1.0
# A small system would be mostly halo, so between these the greatest is √N / 4.
GREATEST_DISPLACEMENT_LIMITS = (8.0, 32.0)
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
        least = _least_displacement_limit(scheme)
        return cls(level_of(1e-6 * scheme.time_unit), FIRST_LIST_RADIUS * scheme.length, least)

    @classmethod
    def stored(cls, scheme: AdaptiveScheme, values: dict[str, Any]) -> "ControllerState":
        """Of the first release's state, the time and the effort carry over."""
        if not is_from_first_release(values):
            return cls(**values)
        return replace(cls.first(scheme), **{name: values[name] for name in _CARRIED_OVER})

    def as_record(self) -> NDArray[np.void]:
        """For compiled code, which changes it in place."""
        return np.array([tuple(vars(self).values())], _RECORD)

    def update(self, record: NDArray[np.void]) -> None:
        vars(self).update(zip(vars(self), record.item(), strict=True))
        self.rates = record["rates"][0].tolist()


_RECORD = np.dtype(
    [
        (field.name, (float, len(SHARES)) if field.name == "rates" else field.type)
        for field in fields(ControllerState)
    ],
    align=True,
)


def is_from_first_release(values: dict[str, Any]) -> bool:
    """Whether a stored state is of version 0.1, whose steps followed the mean error."""
    return "list_radius" not in values


def _least_displacement_limit(scheme: AdaptiveScheme) -> float:
    stride = 1.5 * scheme.rules.drift_limit + scheme.longest_kick
    return max(LEAST_DISPLACEMENT_LIMIT * scheme.length, 2 * stride)


def limits_of(scheme: AdaptiveScheme, count: int, halvings: int) -> Limits:
    stiffest, least = recurrence_of(MOST_STAGES).stability_limit, _least_displacement_limit(scheme)
    greatest = float(np.clip(math.sqrt(count) / 4, *GREATEST_DISPLACEMENT_LIMITS)) * scheme.length
    return Limits(count, scheme.highest_level, stiffest, least, max(greatest, least), halvings)


def next_level(scheme: AdaptiveScheme, limits: Limits, state: ControllerState) -> int:
    level, lowest = (
        control.next_level(scheme.rules, limits, state),
        lowest_level(scheme.rules, state.time),
    )
    while level > lowest and scheme.outruns_schedule(state.time, 2.0**level):
        level -= 1
    return level


def side_path(
    scheme: AdaptiveScheme, limits: Limits, state: ControllerState, end: float
) -> Iterator[Span]:
    """Ever shorter steps up to any time. They restore the fluctuations of the stiff modes."""
    time, highest, rate = state.time, next_level(scheme, limits, state), state.rates[-1]
    while (left := end - time) > 0:
        widest, last = min(control.alignment(time), highest), covering(time, left, end)
        is_settled = left * rate <= SETTLED or last.level <= lowest_level(scheme.rules, end)
        if is_settled and last.level <= widest:
            yield last
            return
        level = min(widest, level_of(left) - (not is_settled))
        yield Span(time, level, 1.0, end)
        time += 2.0**level
