"""How long the far field may be held."""

import math

import numpy as np

from parsim.arrays import Floats
from parsim.dynamics.scheme import Scheme
from parsim.kernels.far_field import ERROR_STEPS, descent_weights, hold, survey
from parsim.parallel.team import Team

# One particle may err this many times more than the mean is allowed to.
_OUTLIER = 100


def hold_far_field(
    team: Team,
    scheme: Scheme,
    table: Floats,
    near: Floats,
    far: Floats,
    step: int,
    last_length: int,
) -> int:
    """Store the far sums for the coming block, and return its length in steps.

    The length follows from integer sums and maxima over all particles, so every rank count finds
    the same one. ``last_length`` is that of the block before, and 0 at the start.
    """
    dt, law = scheme.motion.dt, scheme.law
    sums = (far, descent_weights(table, near[:3] + far[:3], law, step * dt))
    errors, *extremes = survey(table, *sums, law.pairwise, last_length * dt, scheme.tolerance)
    errors, count = team.total(np.array([errors, table.shape[1]])).tolist()
    worst, strongest, stiffest = team.largest(np.array(extremes)).tolist()

    error = max(errors / (ERROR_STEPS * count), worst / _OUTLIER)
    split = law.split / law.scale
    fastest = min(strongest * dt, scheme.motion.drift_limit) + scheme.longest_stroke
    limits = [
        scheme.longest_block,
        2 * last_length,
        last_length / math.sqrt(error) if error else math.inf,
        scheme.motion.displacement_limit / fastest if fastest else math.inf,
        # A held field that is too stiff for the block would overshoot.
        split**2 / (3 * stiffest * dt) if stiffest else math.inf,
    ]
    length = max(1, int(min(limits)))
    # Extrapolating to the middle of the block cuts the error three to seven times.
    hold(table, far, (length - 1) / (2 * last_length) if last_length else 0.0)
    return length
