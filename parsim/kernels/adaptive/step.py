"""What the kernels of one step share: its constants, its workspace and its particles."""

from collections.abc import Iterable, Iterator
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import typeof, types

from parsim.arrays import Floats, Integers
from parsim.kernels.forces import Group
from parsim.kernels.pairs import Law, group_lanes
from parsim.kernels.simd.lanes import Lanes, Memory, loop

# Rows of the workspace. Those from SWIMMING on exist only for the models that need them.
INCREMENT = 0  # of the last stage. After the error estimate, it holds the step's drift
NOISE = 2  # and then any further drifts
KNOWN_NOISE = 4  # over an interval that holds this step and the next few
LASTING_ROWS = 6  # these are still needed after a trial
HELD = 6  # u and -∇u from all sources that are not in the neighbour list
STIFFNESS = 9  # the fastest rate × step of any stage
HELD_STIFFNESS = 10  # the same for the held sources
FARTHEST = 11  # the largest squared distance from the path in any stage
DETOUR = 12  # by which the stages' points are shifted, as two rows of single precision
FAILED_DRIFT = 13  # in a first half: the drifts of the trial that it is half of
SWIMMING, HELD_CORE = 17, 19
FREE = 21  # where the stages would have led without walls
WALL = 23  # the nearest one to the path: its distance, normal and slope
OWN_SUMS = 27  # u and the descent without the background, in the last stage
# For swimmers that follow the field. Four quantities are summed through the stages: the distance
# swum, the change of the heading, and the displacement by swimming.
STEERED, STEERED_INCREMENT, TURN_NOISE = 30, 34, 38
TURN_STIFFNESS = 39  # the heading's rate × step, and its change for a unit of displacement
HELD_DOWNHILL = 41  # in the pair model: -∇u and Σ |Y'|/r, from the start of the step
_ALL_ROWS = 44
# After the error estimate: the radius of a failed step's rim, or minus that of expired far sums.
DISTURBED = FARTHEST

_AHEAD, _DOUBLES_IN_LINE = 48, 8


class Rules(NamedTuple):
    """What holds for all the steps of a run."""

    key: int
    planar: bool
    diffusion: float  # of the most mobile particle, as is the next
    speed: float  # if it is a number
    mobility: float  # of that particle
    rotational_diffusion: float
    heading: int  # the column of θ
    drifts: int  # how many columns of them the table has
    root_level: int  # of the Brownian trees of the positions
    rotation_root_level: int
    drift_limit: float  # the farthest that the forces may move a particle in a step
    longest_swim: float  # the same for a speed that is a formula
    cage_factor: float  # the fastest rate of a cage of springs, over their sum
    relative_error: float  # allowed, of the drift in a step
    negligible: float  # error that is always allowed
    negligible_angle: float
    noise_error: float  # the most of a step's noise that the forces may undo
    noise_angle: float  # the same for the heading
    noise_deviations: float  # of the noise's part in the estimate, that are allowed
    rim: float  # the least radius around a failed particle in which all take the step again
    rim_per_octave: float  # of its error
    noise_share: float  # that they may undo of a strong noise
    held_stiffness: float  # the largest rate × step of the sources that a step holds
    probe_spacing: float  # of the points along a move at which the external force is looked at
    far_error: float  # allowed, of the distance covered while the far sums are held
    far_noise: float  # allowed besides, over the root of that time
    far_change: float  # the share by which the far field may change for that
    far_travel: float  # a particle that comes so far expires the far sums around it
    crawl: float  # a step that is too short to get anywhere


class Step(NamedTuple):
    time: float
    length: float
    last_length: float
    elapsed: float  # since the common step began
    failed_length: float  # of the trial that it is the first half of, or zero
    depth: int  # how often the common step was halved for this one
    u_op_shift: float  # at its start, from the table's value
    u_op_change: float
    stroke: float  # standard deviation of its noise
    noise_error: float  # the most of it that the forces may undo
    longest_move: float  # to any stage, with the noise
    stiffness_limit: float  # the largest rate × step that is accepted
    probe_phase: float  # in (0, 1)
    tentative: int  # TENTATIVE, unless it is so short that a function's fault lies on the path


def work_rows(law: Law, rules: Rules) -> int:
    needs = (rules.heading, law.diameter, law.region, law.background, law.features.steering)
    ends = (HELD_CORE, FREE, OWN_SUMS, STEERED, _ALL_ROWS)
    return max([SWIMMING, *(end for end, need in zip(ends, needs, strict=True) if need)])


class Movers(NamedTuple):
    """The particles that take a step."""

    table: Floats
    work: Floats
    groups: Integers  # the first of each, and then the end of the last


class MovingGroup(Group):
    def __init__(self, movers: SimpleNamespace, number: Lanes, single: bool) -> None:
        first = movers.groups[number]
        count = movers.groups[number + 1] - first
        super().__init__(movers.table, first, count, group_lanes(single, count))
        self.first, self.number, self.work = first, number, movers.work

    def load(self, row: Lanes | int, rows: Memory | None = None) -> Lanes:
        """The workspace has room for whole vectors, and so needs no mask."""
        if rows is None:
            return super().load(row)
        return rows.row(row).after(self.first).load(self.active.width)

    def prefetch(self, columns: Iterable[int], work_rows: Iterable[int] = ()) -> None:
        """For a later group. A core follows only a few streams by itself, and here are many."""
        for memory, rows in ((self.table, columns), (self.work, work_rows)):
            for row, line in product(rows, range(0, self.active.width, _DOUBLES_IN_LINE)):
                memory.row(row).prefetch(self.first + (_AHEAD + line))


def moving_groups(movers: SimpleNamespace, single: bool) -> Iterator[MovingGroup]:
    """A loop over the groups, in vector code."""
    count = movers.groups.row_length - 1
    with loop(count.like(0), count) as number:
        yield MovingGroup(movers, number, single)


def type_of(kind: Any) -> types.Type:
    """numba's type for a named tuple of plain numbers."""
    return typeof(kind(*(annotation() for annotation in kind.__annotations__.values())))


MOVERS = typeof(Movers(np.empty((0, 0)), np.empty((0, 0)), np.empty(0, np.int64)))
RULES, STEP = type_of(Rules), type_of(Step)
