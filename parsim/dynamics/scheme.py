"""The constants of a run's time stepping. They follow from the input alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

from parsim.arrays import Floats
from parsim.dynamics.laws import make_law, search_radius
from parsim.kernels import columns
from parsim.kernels.brownian import MOVES, STRAIN_LIMIT, Motion
from parsim.kernels.noise import LONGEST_GAUSSIAN, as_key
from parsim.kernels.pairs import FAR, NEAR, Law
from parsim.kernels.walls import LONGEST_DETOUR, LONGEST_PUSH
from parsim.physics.box import Box
from parsim.physics.model import Model, core_range, largest_mobility, length_scale

LONGEST_BLOCK = 200  # steps
# In units of the model's length scale.
DRIFT_LIMIT = 0.02
_TOLERANCE = 1e-4
# A formula's speed is cut where a step would pass the drift limit, and also either of these.
_FASTEST_SWIMMER, _LONGEST_STROKE = 20.0, 0.25


@dataclass(frozen=True)
class Scheme:
    """``law`` is summed at every step. ``far_law``, if there is one, is summed once in a block."""

    law: Law
    far_law: Law | None
    motion: Motion
    columns: tuple[str, ...]
    longest_block: int  # steps
    roaming: float  # the farthest that a particle can be from its reference when a force is summed
    longest_stride: float
    longest_stroke: float  # the part of that stride which a swimmer swims
    tolerance: float  # multirate: the mean error of position that a block may add
    strain_limit: float
    schedule: Floats | None  # a row of times, and one of u_op


def split_distance(model: Model) -> float:
    """Where the near part ends. A longer cutoff makes far updates dearer, so they get rarer."""
    length = length_scale(model)
    split = length * min(max(1.5 * (model.cutoff / (12 * length)) ** (2 / 3), 0.75), 4)
    return max(split, 1.01 * core_range(model))


def make_scheme(
    model: Model,
    dt: float,
    diffusion: float,
    seed: int,
    *,
    multirate: bool = False,
    single: bool = False,
    accuracy: float = 1.0,
    drift_limit: float | None = None,
    planar: bool = True,
    box: Box | None = None,
    speed: Any = 0.0,
    turning: Any = 0.0,
    rotational_diffusion: float = 0.0,
    schedule: Floats | None = None,
    further_columns: Sequence[str] = (),
) -> Scheme:
    """Swimmers need ``"heading"`` among the ``further_columns``."""
    length, split = length_scale(model), split_distance(model)
    mobility = largest_mobility(model)
    noise = math.sqrt(2 * diffusion * mobility * dt)
    drift_limit = DRIFT_LIMIT * length if drift_limit is None else drift_limit
    if is_steady := isinstance(speed, Real):
        stroke = float(speed) * mobility * dt
    else:
        stroke = max(min(_FASTEST_SWIMMER * dt, _LONGEST_STROKE * length), drift_limit)
    longest_stride = (drift_limit + stroke + LONGEST_GAUSSIAN * noise) * (1 + 1e-3)
    if model.region:
        longest_stride = (longest_stride + LONGEST_PUSH * noise) * LONGEST_DETOUR
    far_law: Law | None = None
    # With a short cutoff, too little lies beyond the split to be worth holding. The pair model's
    # far sums lack the gradient by which swimmers turn.
    splits = multirate and model.cutoff > 2 * split
    splits = splits and not (turning and model.interaction == "pair")
    names = (*(columns.MULTIRATE if splits else columns.STEPPING), *further_columns)
    law_of = partial(
        make_law, model, names, single, box=box, planar=planar, speed=speed, turning=turning
    )
    if splits:
        law, far_law = (law_of(part, split) for part in (NEAR, FAR))
        displacement_limit = max(split / 3, longest_stride)
        # Noise alone must not reach that limit: that takes eight standard deviations.
        steps = (
            min(displacement_limit / (8 * noise), LONGEST_BLOCK) ** 2 if noise else LONGEST_BLOCK
        )
        steps = min(steps, displacement_limit / (4 * stroke)) if stroke else steps
        # A block is laid out for the field's force, and these others can set in at any step.
        if law.diameter or law.external or law.background or law.turning:
            steps = min(steps, displacement_limit / (2 * drift_limit))
    else:
        law, displacement_limit = law_of(), math.inf
        # The halo grows by at most a quarter to allow for the steps of a block.
        steps = search_radius(law) / (8 * longest_stride)
    longest_block = max(1, int(min(steps, LONGEST_BLOCK)))
    motion = Motion(
        dt=float(dt),
        noise=math.sqrt(2 * diffusion * dt),
        drift_limit=float(drift_limit),
        displacement_limit=displacement_limit,
        key=as_key(seed),
        planar=planar,
        stroke=float(speed * dt if is_steady else stroke),
        turn=math.sqrt(2 * rotational_diffusion * dt),
        heading=names.index("heading") if speed or turning else 0,
        code=MOVES.address(single, splits, *law.features) if any(law.features) else 0,
    )
    return Scheme(
        law=law,
        far_law=far_law,
        motion=motion,
        columns=names,
        longest_block=longest_block,
        roaming=min((longest_block - 1) * longest_stride, displacement_limit * (1 + 1e-3)),
        longest_stride=longest_stride,
        longest_stroke=stroke,
        tolerance=_TOLERANCE * accuracy * length,
        # Noise this strong throws particles together all the time, which is no instability.
        strain_limit=math.inf if noise > DRIFT_LIMIT * length / 2 else STRAIN_LIMIT,
        schedule=schedule,
    )
