"""The Euler–Maruyama step, ``r += m (F + v p) dt + sqrt(2 m D_t dt) ξ``.

A swimmer's direction ``p`` has the angle ``θ``, with ``θ += χ (p × ∇u) dt + sqrt(2 D_r dt) ξ``.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

from numba import int64, typeof

from parsim.arrays import Floats, Integers
from parsim.kernels.columns import HELD, ID, REFERENCE_X, REFERENCE_Y, STRAIN, U_OP, X, Y
from parsim.kernels.forces import (
    DOWNHILL,
    TALLIES,
    Group,
    add_other_forces,
    descent_weight,
    mobility_of,
    swimmers_function,
    with_background,
)
from parsim.kernels.images import Images
from parsim.kernels.jit import compiled_in_place
from parsim.kernels.noise import (
    DIFFUSION,
    ROTATION,
    WALL_CONTACT,
    exponential,
    gaussian_pair,
    philox,
)
from parsim.kernels.pairs import LAW, NEAR, ROWS, Features, Law, Neighbours, group_lanes, sum_group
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
from parsim.kernels.simd.variants import Variants
from parsim.kernels.sources import Sources, place_halo, place_particles
from parsim.kernels.walls import Confinement, difference, length, nearest_wall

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
    stroke: float  # v dt, or for a formula the longest m v dt
    turn: float  # sqrt(2 D_r dt)
    heading: int  # the column of θ
    code: int = 0  # the address of the move, if the law has features


def _limit_drift(drift: list[Lanes], excessive: Lanes, limit: Lanes) -> list[Lanes]:
    size = length(drift)
    # A force that overflows has no direction; the noise then moves the particle on.
    return [(part / size * limit).where(size < math.inf).where(excessive, part) for part in drift]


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
            _move(group, step, law, motion, scratch, multirate, Features())


def _move_with_features(
    variant: list[int],
    table: Memory,
    first: Lanes,
    count: Lanes,
    step: Lanes,
    law: SimpleNamespace,
    motion: SimpleNamespace,
    scratch: Memory,
) -> None:
    single, multirate, *features = map(bool, variant)
    group = Group(table, first, count, group_lanes(single, count))
    _move(group, step, law, motion, scratch, multirate, Features(*features))


_MOTION = typeof(Motion(0.0, 0.0, 0.0, 0.0, 0, True, 0.0, 0.0, 0))
MOVES = Variants(_move_with_features, ROWS, int64, int64, int64, LAW, _MOTION, ROWS)
_call_move = MOVES.call


def _steer(
    group: Group,
    law: SimpleNamespace,
    motion: SimpleNamespace,
    u: Lanes,
    gradient: list[Lanes],
    mobility: Lanes,
) -> tuple[Lanes, list[Lanes], Lanes]:
    """The stroke, ``χ ∇u dt``, and whether either was too long and has been cut."""
    speed, turning = (
        swimmers_function(role, group, law, u, group.load(U_OP))[0] * motion.dt
        for role in ("speed", "turning")
    )
    stroke = mobility * speed.where(law.speed > 0, motion.stroke)
    is_fast = (abs(stroke) > motion.stroke) & group.active.like(law.speed > 0)
    stroke = stroke.at_most(motion.stroke).at_least(-motion.stroke).where(is_fast, stroke)
    # A longer step would turn a swimmer past the gradient.
    rate = abs(turning) * length(gradient)
    torque = [(part * turning / rate.at_least(1)).where(rate < math.inf) for part in gradient]
    return stroke, torque, is_fast | (rate > 1)


def _move(
    group: Group,
    step: Lanes,
    law: SimpleNamespace,
    motion: SimpleNamespace,
    scratch: Memory,
    multirate: bool,
    features: Features,
) -> None:
    column, active = group.load, group.active

    def tally(row: int) -> Lanes:
        return scratch.row(row).load(active.width)

    u, *descent = (tally(k) + column(HELD + k) if multirate else tally(k) for k in range(3))
    u_op, time, noise, stroke = column(U_OP), motion.dt * step, motion.noise, motion.stroke
    gradient = [-tally(DOWNHILL + k).where(law.pairwise, descent[k]) for k in range(2)]
    if features.background:
        u, descent, slopes, *_ = with_background(group, law, u, descent, u_op, time)
        gradient = [part + slope for part, slope in zip(gradient, slopes, strict=True)]
    weight = descent_weight(group, law, u, descent, u_op, with_gain=False)[0] * motion.dt
    stride = [Variable(part * weight) for part in descent]
    add_other_forces(stride, motion.dt, group, law, scratch, time, motion.planar)
    mobility, moving = u.like(1), active
    if features.mobility:
        mobility = mobility_of(group, law)
        moving, noise, stroke = mobility > 0, mobility.sqrt() * noise, mobility * stroke
        for part in stride:
            part.set((part.get() * mobility).where(moving))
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
        sizes = (noise, noise.where(motion.planar))
        for part, kick, size in zip(stride, kicks, sizes, strict=True):
            part.set(kick.fma(size, part.get()))

    with when(motion.heading > 0, likely=False):
        heading = column(motion.heading)
        cos, sin = cos_sin(heading)
        if features.steering:
            stroke, torque, is_cut = _steer(group, law, motion, u, gradient, mobility)
            heading = heading + (cos * torque[1] - sin * torque[0])
            scratch.row(_LIMITED).store(tally(_LIMITED) + (is_cut & active & ~excessive))
        for part, direction in zip(stride, (cos, sin), strict=True):
            part.set(direction.fma(stroke, part.get()))
        kick, _ = gaussian_pair(philox(motion.key, ROTATION, step, column(ID).to(I64)))
        turned = principal_angle(kick.fma(motion.turn, heading))
        group.store(motion.heading, [turned])

    moved = [column(X + axis) + stride[axis].get() for axis in range(2)]
    if features.walls:
        start = group.pair(X)
        walls = Confinement(group, law, start, nearest_wall(group, law, start, moving))
        moved, _ = walls.end(
            moved,
            moving,
            u.like(noise),
            lambda: exponential(philox(motion.key, WALL_CONTACT, step, column(ID).to(I64))),
        )
        for part, lanes in zip(stride, difference(moved, start), strict=True):
            part.set(lanes)
    if multirate:
        excursion = squared_length([moved[axis] - column(REFERENCE_X + axis) for axis in range(2)])
        is_near = excursion <= motion.displacement_limit * motion.displacement_limit
        moving, stopped = moving & is_near, active & ~is_near & ~excessive
        with when(stopped.any(), likely=False):
            scratch.row(_LIMITED).store(tally(_LIMITED) + stopped.to(F64))
    group.store(X, (new.where(moving, old) for new, old in zip(moved, group.pair(X), strict=True)))
    square = squared_length([part.get() for part in stride])
    longest = tally(_STRIDE_SQUARED)
    scratch.row(_STRIDE_SQUARED).store(square.where(active & (square > longest), longest))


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
        if motion.code:
            _call_move(motion.code, (table, first, stop - first, step, law, motion, scratch))
        else:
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
