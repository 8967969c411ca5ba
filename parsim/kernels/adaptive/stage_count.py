"""How many stages a step takes, from the stiffness that the step before it met."""

import math
from typing import NamedTuple

from parsim.arrays import Floats, Integers
from parsim.kernels.adaptive.spans import Span, length_of
from parsim.kernels.adaptive.stages import Recurrence
from parsim.kernels.adaptive.step_error import BINS, BINS_PER_OCTAVE, LEAST_OCTAVE
from parsim.kernels.jit import compiled, compiled_part

# The shares of the particles that a step may leave to fail for want of stages.
SHARES = (0.0, 0.0003, 0.001, 0.003, 0.01, 0.03)
_RARE = SHARES.index(0.003)
_TOP = 2.0 ** (LEAST_OCTAVE + BINS // BINS_PER_OCTAVE)  # of the histogram
_OTHER_WORK = 4  # the rest of a step costs as much as this many stages


class Recurrences(NamedTuple):
    """Those of every number of stages, from one."""

    stages: Floats  # the rows of all, in turn
    constants: Floats  # a row for each, with its other fields
    company: float  # a particle that fails costs this many times its share, with its rim's groups
    stiffening: float  # of the greatest rate, that each halving allows for


@compiled_part
def find_rates(histogram: Integers, length: float, rates: Floats) -> None:
    """Bounds on the rates that the ``SHARES`` exceed, from a step's histogram of rate × step."""
    count = 0
    for number in range(BINS):
        count += histogram[number]
    number, above = BINS - 1, histogram[BINS - 1]
    for place in range(len(SHARES)):
        while number and above <= count * SHARES[place]:
            number -= 1
            above += histogram[number]
        octave, quarters = divmod(number + 1, BINS_PER_OCTAVE)
        top = math.ldexp(1 + quarters / BINS_PER_OCTAVE, octave + LEAST_OCTAVE)
        # The lowest bin has no lower end, and so counts as zero.
        rates[place] = top / length if number else 0.0


@compiled_part
def _stages_for(recurrences: Recurrences, stiffness: float, count: int) -> int:
    """The fewest from ``count`` on that keep this rate × step stable, or else the most."""
    while count < len(recurrences.constants) and recurrences.constants[count - 1, 0] < stiffness:
        count += 1
    return count


@compiled
def choose_recurrence(
    recurrences: Recurrences, rates: Floats, span: Span, depth: int
) -> Recurrence:
    """A common step takes the cheapest. A local one has the ``rates`` of its common step.

    Nothing else may enter, since a rank knows only of the local steps near it.
    """
    length, best = length_of(span), 1
    if not depth:
        count, least = 1, math.inf
        for place in range(len(SHARES) - 1, -1, -1):
            count = _stages_for(recurrences, rates[place] * length, count)
            cost = (count + _OTHER_WORK) * (1 + SHARES[place] * recurrences.company)
            if cost < least:
                best, least = count, cost
    elif span.time + 2 * length <= span.frame:
        # Those that fail again and again are likely the stiffest, or have become stiffer still.
        rate = min(rates[0] * recurrences.stiffening**depth, rates[_RARE] * 4.0**depth)
        is_off_scale = math.ldexp(rates[0] * length, depth) >= _TOP
        least_count = min(depth, len(recurrences.constants))
        best = _stages_for(recurrences, math.inf if is_off_scale else rate * length, least_count)
    first, row = best * (best - 1) // 2, recurrences.constants[best - 1]
    return Recurrence(recurrences.stages[first : first + best], row[0], row[1], row[2], row[3])
