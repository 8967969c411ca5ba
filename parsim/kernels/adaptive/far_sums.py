"""How long a particle keeps its far sums: for as long as their last change allows."""

from types import SimpleNamespace

from parsim.kernels.adaptive.step import HELD, HELD_STIFFNESS, MovingGroup
from parsim.kernels.columns import FAR, FAR_AT, FAR_EXPIRY, FAR_TIME, PATH
from parsim.kernels.forces import descent_weight, mobility_of, swimmers_function, with_background
from parsim.kernels.pairs import Features
from parsim.kernels.simd.lanes import F64, I64, Lanes, squared_length
from parsim.kernels.walls import difference, length

# The far sums' next hold is at most this many times their last.
_GROWTH = 4
_SHORTEST = 2.0**-10  # of a step


def _dimers_push(
    group: MovingGroup, law: SimpleNamespace, far: list[Lanes], change: list[Lanes], moved: Lanes
) -> Lanes:
    """How much the far sums' change alters the speed of a dimer, for a unit of the response's gain.

    Both of its ends have their ``u`` from the one bond, which cannot make up for a difference
    between their far fields. That difference drives it instead, and changes as it turns.
    """
    u, *descent = (abs(group.load(HELD + k, group.work)) for k in range(3))
    slope, slopes = length(descent), group.load(HELD_STIFFNESS, group.work)
    # This is 1 with a single neighbour, and its power is 0.1 with two.
    share = (slope * slope / (u * slope.fma(law.kappa * law.scale, slopes))).at_least(0).at_most(1)
    for _ in range(3):
        share = share * share
    # The bond is about u / slope long.
    return share * (length(far[1:]) * (slope * moved).at_most(u) + u * length(change)) * 0.5


def renew(
    group: MovingGroup,
    far: list[Lanes],
    u_op: Lanes,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    features: Features,
) -> None:
    """Keep the far sums that have expired, until a time that follows from their change."""
    expiry, since = group.load(FAR_EXPIRY), group.load(FAR_TIME)
    elapsed, here = (since - step.time) * -1, group.pair(PATH)
    u, *descent = (part + group.load(HELD + k, group.work) for k, part in enumerate(far))
    if features.background:
        u, descent, *_ = with_background(group, law, u, descent, u_op, step.time, at=here)
    weight, gain = descent_weight(group, law, u, descent, u_op, with_gain=True)
    own = mobility_of(group, law) if features.mobility else 1.0
    weight, gain = weight * own, gain * own
    field, *change = (part - group.load(FAR + k) for k, part in enumerate(far))
    force = [
        weight * part + gain * field * down for part, down in zip(change, descent, strict=True)
    ]
    # A particle held at u_op by a steep field moves only as far as restores that value.
    mobility = elapsed / (elapsed * abs(gain)).fma(squared_length(descent), 1)
    error = squared_length(force).sqrt() * mobility * 0.5
    moved = length(difference(here, group.pair(FAR_AT)))
    tolerance = moved.fma(rules.far_error, rules.negligible)
    if features.steering:
        _, speed_gain = swimmers_function("speed", group, law, u, u_op, with_gain=True)
        error = abs(speed_gain * field * own).fma(elapsed * 0.5, error)
    # Noise hides the jostling of many sources. A field that changes by much of itself is that of
    # a few, which may be on their way, and its lag would add up from one hold to the next.
    steadiness = far[0] * rules.far_change / field
    hidden = (elapsed.sqrt().fma(rules.far_noise, tolerance) / error).at_most(
        steadiness * steadiness
    )
    pushed = abs(gain) * _dimers_push(group, law, far, change, moved) * elapsed * 0.5
    room = (tolerance / error).at_least(hidden).at_most(tolerance / pushed)
    if features.steering:
        turning, turning_gain = swimmers_function("turning", group, law, u, u_op, with_gain=True)
        turn = abs(turning) * length(descent) * elapsed
        angle = abs(turning) * length(change) + abs(turning_gain * field) * length(descent)
        diffused = (elapsed * (rules.rotational_diffusion * 2)).sqrt()
        bound = (turn.at_most(1) + diffused).fma(rules.far_error, rules.negligible_angle)
        room = room.at_most(bound * (turn + 1) * 2 / (angle * elapsed))
    allowed = elapsed * room.sqrt()
    allowed = allowed.at_most(elapsed.at_least(expiry - since) * _GROWTH)
    # A hold may end within this step, for the sake of the step's halves. One that follows no
    # other does so at once.
    allowed = allowed.at_least(step.length * _SHORTEST)
    # Holds are powers of two that end on their multiples, so that neighbours renew together.
    hold = (allowed.view(I64) & (0x7FF << 52)).view(F64)
    ending = (((hold.like(step.time) / hold).to(I64) + 1).to(F64) * hold).at_least(step.time)
    renewed = enumerate([*far, hold.like(step.time), ending, *here], FAR)
    group.store(FAR, (new.where(expiry <= step.time, group.load(row)) for row, new in renewed))
