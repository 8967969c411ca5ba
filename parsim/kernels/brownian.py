"""The Euler–Maruyama step, ``r += (F + v e) dt + sqrt(2 D_t dt) ξ``.

A swimmer's direction ``e`` has the angle ``θ``, with ``θ += sqrt(2 D_r dt) ξ``.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

from parsim.arrays import Floats, Integers
from parsim.kernels.columns import HELD, ID, REFERENCE_X, REFERENCE_Y, STRAIN, U_OP, X, Y
from parsim.kernels.forces import TALLIES, Group, add_other_forces, descent_weight
from parsim.kernels.images import Images
from parsim.kernels.jit import compiled_in_place
from parsim.kernels.noise import DIFFUSION, ROTATION, gaussian_pair, philox
from parsim.kernels.pairs import NEAR, Law, Neighbours, group_lanes, sum_group
from parsim.kernels.simd.elementary import cos_sin, principal_angle
from parsim.kernels.simd.lanes import (
    F64,
    I64,
    Lanes,
    Memory,
    Variable,
    cases,
    squared_length,
    vector_code,
    when,
)
from parsim.kernels.sources import Sources, place_halo, place_particles

_STRIDE_SQUARED, _LIMITED = TALLIES, TALLIES + 1

# A limited move adds 1 to a particle's strain, and every step takes a little away. The close pairs
# of a random start never get near the limit, and a bond that dt cannot follow soon passes it.
STRAIN_LIMIT = 200
_RELIEF_PER_STEP = 0.25


class Motion(NamedTuple):
    """The constants of a step."""

    dt: float
    noise: float  # sqrt(2 D_t dt)
    drift_limit: float  # the longest F dt
    displacement_limit: (
        float  # multirate: the farthest from the reference, on which the narrow halo relies
    )
    key: int
    planar: bool  # on a line, y does not change
    stroke: float  # v dt
    turn: float  # sqrt(2 D_r dt)
    heading: int  # the column of θ


def _limit_drift(drift: list[Lanes], excessive: Lanes, limit: Lanes) -> list[Lanes]:
    length = squared_length(drift).sqrt()
    # A force that overflows has no direction; the noise then moves the particle on.
    return [
        (part / length * limit).where(length < math.inf).where(excessive, part) for part in drift
    ]


@vector_code
def _move_group(
    table: Memory,
    first: Lanes,
    count: Lanes,
    step: Lanes,
    law: SimpleNamespace,
    motion: SimpleNamespace,
    scratch: Memory,
) -> None:
    for single in cases(law.single):
        for multirate in cases((law.part ^ NEAR) < 1):
            group = Group(table, first, count, group_lanes(single, count))
            _move(group, step, law, motion, scratch, multirate)


def _move(
    group: Group,
    step: Lanes,
    law: SimpleNamespace,
    motion: SimpleNamespace,
    scratch: Memory,
    multirate: bool,
) -> None:
    column, active = group.load, group.active

    def tally(row: int) -> Lanes:
        return scratch.row(row).load(active.width)

    u, *descent = (tally(k) + column(HELD + k) if multirate else tally(k) for k in range(3))
    mobility = descent_weight(group, law, u, column(U_OP), with_gain=False)[0] * motion.dt
    stride = [Variable(part * mobility) for part in descent]
    add_other_forces(stride, motion.dt, group, law, scratch, motion.dt * step, motion.planar)
    drift = [part.get() for part in stride]

    excessive = ~(squared_length(drift) <= motion.drift_limit * motion.drift_limit) & active
    with when(excessive.any(), likely=False):
        for part, limited in zip(
            stride, _limit_drift(drift, excessive, motion.drift_limit), strict=True
        ):
            part.set(limited)
        group.store(STRAIN, [column(STRAIN) + excessive])
        scratch.row(_LIMITED).store(tally(_LIMITED) + excessive)

    with when(motion.noise > 0):
        kicks = gaussian_pair(philox(motion.key, DIFFUSION, step, column(ID).to(I64)))
        sizes = (motion.noise, motion.noise.where(motion.planar))
        for part, kick, size in zip(stride, kicks, sizes, strict=True):
            part.set(kick.fma(size, part.get()))

    with when(motion.stroke > 0, likely=False):
        heading = column(motion.heading)
        for part, direction in zip(stride, cos_sin(heading), strict=True):
            part.set(direction.fma(motion.stroke, part.get()))
        kick, _ = gaussian_pair(philox(motion.key, ROTATION, step, column(ID).to(I64)))
        turned = principal_angle(kick.fma(motion.turn, heading))
        group.store(motion.heading, [turned])

    moved = [column(X + axis) + stride[axis].get() for axis in range(2)]
    moving = active
    if multirate:
        excursion = squared_length([moved[axis] - column(REFERENCE_X + axis) for axis in range(2)])
        moving = active & (excursion <= motion.displacement_limit * motion.displacement_limit)
        stopped = active & ~moving & ~excessive
        with when(stopped.any(), likely=False):
            scratch.row(_LIMITED).store(tally(_LIMITED) + stopped.to(F64))
    group.store(X, (new.where(moving, old) for new, old in zip(moved, group.pair(X), strict=True)))
    length = squared_length([part.get() for part in stride])
    longest = tally(_STRIDE_SQUARED)
    scratch.row(_STRIDE_SQUARED).store(length.where(active & (length > longest), longest))


@vector_code
def _prefetch_move(table: Memory, first: Lanes) -> None:
    """Fetch what the next group's move reads. This saves a third of a step at 10⁶ particles."""
    for column in (X, Y, ID, U_OP, REFERENCE_X, REFERENCE_Y, HELD, HELD + 1, HELD + 2):
        for ahead in (16, 24):
            table.prefetch(table.row_length * column + first + ahead)


@compiled_in_place
def take_references(table: Floats, steps_done: int) -> float:
    """Start a block of steps at the present positions. Returns the largest strain before it."""
    largest = 0.0
    for particle in range(table.shape[1]):
        table[REFERENCE_X, particle], table[REFERENCE_Y, particle] = (
            table[X, particle],
            table[Y, particle],
        )
        strain = table[STRAIN, particle]
        if strain > 0:
            largest = max(largest, strain)
            table[STRAIN, particle] = max(strain - _RELIEF_PER_STEP * steps_done, 0.0)
    return largest


@compiled_in_place
def step_groups(
    table: Floats,
    groups: Integers,
    chosen: Integers,
    neighbours: Neighbours,
    sources: Sources,
    law: Law,
    motion: Motion,
    step: int,
    scratch: Floats,
) -> tuple[float, int]:
    """Take the chosen groups from ``step`` to the next.

    Returns the longest stride, and how many particles were limited.
    """
    lanes = scratch.shape[1]
    for lane in range(lanes):
        scratch[_STRIDE_SQUARED, lane] = scratch[_LIMITED, lane] = 0.0
    present, following = sources.packed[step & 1], sources.packed[(step + 1) & 1]
    for group in chosen:
        first, stop = groups[group], groups[group + 1]
        _prefetch_move(table, first)
        sum_group(law.code, (table, first, stop - first, group, neighbours, present, law, scratch))
        _move_group(table, first, stop - first, step, law, motion, scratch)
        place_particles(table, first, stop, sources.slots, following, law)
    longest, limited = 0.0, 0.0
    for lane in range(lanes):
        longest = max(longest, scratch[_STRIDE_SQUARED, lane])
        limited += scratch[_LIMITED, lane]
    return math.sqrt(longest), int(limited)


@compiled_in_place
def step_alone(
    table: Floats,
    groups: Integers,
    chosen: Integers,
    neighbours: Neighbours,
    sources: Sources,
    images: Images,
    no_ghosts: Floats,
    law: Law,
    motion: Motion,
    step: int,
    last_step: int,
    allowance: float,
    scratch: Floats,
) -> tuple[int, float, int, int]:
    """Step a rank without peers until ``last_step``, or until its neighbour lists expire.

    They expire when a particle may have travelled farther than ``allowance``. Returns the step
    reached, the bound on that travel, the number of limited moves and the last step with one.
    """
    travel, limited, last_limited = 0.0, 0, -1
    while step < last_step and travel <= allowance:
        stride, count = step_groups(
            table, groups, chosen, neighbours, sources, law, motion, step, scratch
        )
        step += 1
        place_halo(table, images, no_ghosts, sources.slots, sources.packed[step & 1], law)
        travel += stride
        if count:
            limited, last_limited = limited + count, step
    return step, travel, limited, last_limited
