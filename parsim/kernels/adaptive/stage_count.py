"""How many stages a step takes, from the stiffness that the step before it met."""

import math
from typing import NamedTuple

from parsim.arrays import Floats, Integers
from parsim.kernels.adaptive.stages import Recurrence
from parsim.kernels.adaptive.step_error import BINS, BINS_PER_OCTAVE, LEAST_OCTAVE
from parsim.kernels.jit import compiled, compiled_part

# The shares of the particles that a step may leave to fail for want of stages.
SHARES = (0.0, 0.0003, 0.001, 0.003, 0.01, 0.03)
_OTHER_WORK = 4  # the rest of a step costs as much as this many stages


class Recurrences(NamedTuple):
    """Those of every number of stages, from one."""

    stages: Floats  # the rows of all, in turn
    constants: Floats  # a row for each, with its other fields
    company: float  # a particle that fails costs this many times its share, with its rim's groups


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


@compiled
def cheapest_recurrence(recurrences: Recurrences, rates: Floats, length: float) -> Recurrence:
    constants, count, best, least = recurrences.constants, 1, 1, math.inf
    for place in range(len(SHARES) - 1, -1, -1):
        while count < len(constants) and constants[count - 1, 0] < rates[place] * length:
            count += 1
        cost = (count + _OTHER_WORK) * (1 + SHARES[place] * recurrences.company)
        if cost < least:
            best, least = count, cost
    first, row = best * (best - 1) // 2, constants[best - 1]
    return Recurrence(recurrences.stages[first : first + best], row[0], row[1], row[2])
