"""The coefficients of SK-ROCK. They use no maths library, so every machine finds the same bits."""

from functools import cache

import numpy as np

from parsim.kernels.adaptive.stage_count import Recurrences
from parsim.kernels.adaptive.stages import Recurrence

# More damping costs stages. It widens the stable region, which the complex rates of a
# non-reciprocal force need, and forgets errors in the stiff modes sooner.
DAMPING = 0.5
MOST_STAGES = 64
NOISE_LEAD = 0.5
# A soft mode feels the mean of the noise's path, which is off its straight line by half as much as
# the middle is. A stiff mode does not, and only suffers from the shift.
DETOUR = 0.25
# A single stage is Euler's step. With this lead, a mode that it resolves has the right variance to
# second order, and one within this limit has at most a quarter too much.
EULER_LEAD, EULER_LIMIT = 0.25, 1.2
_MARGIN = 0.95
# A particle that fails for want of stages costs this many times its share, with its rim's groups.
COMPANY = 20.0
STIFFENING = 1.2


@cache
def recurrence_of(count: int) -> Recurrence:
    """For a step of this many stages.

    >>> recurrence_of(1).stages.tolist()
    [[1.0, 1.0, 0.0]]
    """
    if count == 1:
        return Recurrence(np.array([[1.0, 1.0, 0.0]]), EULER_LIMIT, EULER_LEAD, 1.0, 0.0)
    shift = 1 + DAMPING / (count * count)
    values, slopes = [1.0, shift], [0.0, 1.0]  # of Chebyshev's polynomials, at the shift
    for _ in range(count - 1):
        slopes.append(2 * values[-1] + 2 * shift * slopes[-1] - slopes[-2])
        values.append(2 * shift * values[-1] - values[-2])
    stretch = values[-1] / slopes[-1]
    rows = [(stretch / shift, 1.0, 0.0)]
    for j in range(2, count + 1):
        time = stretch * slopes[j - 1] / values[j - 1]
        rows.append((2 * stretch * values[j - 1] / values[j], values[j - 2] / values[j], time))
    limit, lead = 2 * shift / stretch * _MARGIN, NOISE_LEAD * count * stretch
    return Recurrence(np.array(rows), limit, lead, count * stretch / shift, DETOUR)


@cache
def all_recurrences() -> Recurrences:
    each = [recurrence_of(count) for count in range(1, MOST_STAGES + 1)]
    stages = np.concatenate([recurrence.stages for recurrence in each])
    constants = np.array([recurrence[1:] for recurrence in each])
    return Recurrences(stages, constants, COMPANY, STIFFENING)
