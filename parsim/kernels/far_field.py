"""What is done with each particle's far sums, once in a block."""

import math
from types import SimpleNamespace

import numpy as np

from parsim.arrays import Floats
from parsim.kernels.columns import FAR, HELD, U_OP
from parsim.kernels.forces import Group, descent_weight, mobility_of, with_background
from parsim.kernels.jit import compiled, compiled_in_place
from parsim.kernels.pairs import SINGLE_LANES, Law, group_lanes
from parsim.kernels.simd.lanes import Lanes, Memory, vector_code

# Errors are added as integers, in this many parts of the tolerance, to be the same on any ranks.
ERROR_STEPS = 2**10
LARGEST_ERROR = 2**10


@vector_code
def _weigh(
    table: Memory,
    first: Lanes,
    count: Lanes,
    law: SimpleNamespace,
    time: Lanes,
    sums: Memory,
    weights: Memory,
) -> None:
    group = Group(table, first, count, group_lanes(True, count))
    u_op, mobility = group.load(U_OP), mobility_of(group, law)
    u, descent, *_ = with_background(
        group, law, group.load(0, sums), group.pair(1, sums), u_op, time
    )
    weight, gain = descent_weight(group, law, u, descent, u_op, with_gain=True)
    group.store(0, [weight * mobility, gain * mobility, *descent], weights)


@compiled
def descent_weights(table: Floats, sums: Floats, law: Law, time: float) -> Floats:
    """What turns each particle's descent into a velocity, its derivative by ``u``, and the descent.

    The ``sums`` lack the background, which this adds.
    """
    count = table.shape[1]
    weights = np.empty((4, count))
    for first in range(0, count, SINGLE_LANES):
        _weigh(table, first, min(count - first, SINGLE_LANES), law, time, sums, weights)
    return weights


@compiled_in_place
def _effect(
    table: Floats,
    far: Floats,
    weights: Floats,
    particle: int,
    pairwise: bool,
    duration: float,
) -> tuple[float, float, float]:
    """How far the change in its far sums would have moved a particle in ``duration``.

    With the squared force, and the weight of the far field's gradient in the force.
    """
    descent_x, descent_y = weights[2, particle], weights[3, particle]
    excess, gain, descent = (
        weights[0, particle],
        weights[1, particle],
        descent_x * descent_x + descent_y * descent_y,
    )
    change_u = gain * (far[0, particle] - table[FAR, particle])
    change_x = excess * (far[1, particle] - table[FAR + 1, particle]) + change_u * descent_x
    change_y = excess * (far[2, particle] - table[FAR + 2, particle]) + change_u * descent_y
    # A particle held at u_op by a steep field moves only as far as restores that value.
    response = duration / (1 + duration * (abs(gain) * descent))
    force = excess * excess * descent
    weight = abs(excess) * (table[U_OP, particle] + abs(far[0, particle]) if pairwise else 1)
    error = math.sqrt(change_x * change_x + change_y * change_y) * response
    return error, force, weight


@compiled_in_place
def survey(
    table: Floats,
    far: Floats,
    weights: Floats,
    pairwise: bool,
    duration: float,
    tolerance: float,
) -> tuple[int, float, float, float]:
    """Judge a multirate block of length ``duration``, from the sums at its end.

    Returns the sum of the errors in ``ERROR_STEPS``, the largest error in tolerances, the largest
    force, and the largest weighted far field.
    """
    total, worst, strongest, stiffest = 0, 0.0, 0.0, 0.0
    for particle in range(table.shape[1]):
        error, force, weight = _effect(table, far, weights, particle, pairwise, duration)
        error /= tolerance
        error = error if error < LARGEST_ERROR else LARGEST_ERROR
        total += int(error * ERROR_STEPS)
        worst, strongest = max(worst, error), max(strongest, force)
        stiffest = max(stiffest, weight * abs(far[0, particle]))
    return total, worst, math.sqrt(strongest), stiffest


@compiled_in_place
def hold(table: Floats, far: Floats, lead: float) -> None:
    """Hold the far sums at ``lead`` times their last change ahead of their present values."""
    for row in range(3):
        for particle in range(table.shape[1]):
            now = far[row, particle]
            table[HELD + row, particle] = now + lead * (now - table[FAR + row, particle])
            table[FAR + row, particle] = now
