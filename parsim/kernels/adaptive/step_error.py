"""Each particle's error in a step, whether it passes, and the statistics of all that took it."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

from numba import int32

from parsim.kernels.adaptive.probes import probe_background, probe_external
from parsim.kernels.adaptive.stages import confinement
from parsim.kernels.adaptive.steering import Swum, take_swum
from parsim.kernels.adaptive.step import (
    DISTURBED,
    FAILED_DRIFT,
    FARTHEST,
    FREE,
    HELD_STIFFNESS,
    INCREMENT,
    MOVERS,
    NOISE,
    RULES,
    STEP,
    STIFFNESS,
    SWIMMING,
    TURN_STIFFNESS,
    WALL,
    MovingGroup,
    moving_groups,
    type_of,
)
from parsim.kernels.columns import (
    DRIFT,
    FAR_AT,
    FAR_EXPIRY,
    ID,
    PATH,
    REFERENCE_X,
    REFERENCE_Y,
    X,
    Y,
)
from parsim.kernels.forces import mobility_of, unpinned
from parsim.kernels.noise import WALL_CONTACT, exponential, philox
from parsim.kernels.pairs import LAW, Features
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I32,
    I64,
    Lanes,
    Memory,
    Variable,
    squared_length,
    when,
)
from parsim.kernels.simd.variants import Variants
from parsim.kernels.walls import SAME_WALL, Vector, along, difference, dot, length

# The statistics are counts of particles, so that they add up alike on any ranks.
(
    FAILED,  # for any reason
    INACCURATE,  # failed for a reason that neither more stages nor a wider list would cure
    MARGINAL,  # would be inaccurate in a step twice as long
    HELD_OVER_LIMIT,
    HELD_OVER_HALF,
    PAST_SKIN,  # these four by the distance from the reference position
    PAST_QUARTER,
    PAST_HALF,
    PAST_LIMIT,
    EXPIRED,  # far sums, by the step's end
    DISTURBING,  # passed, but have gone far enough to expire the far sums around them
    HISTOGRAM,  # of rate × step
) = range(12)
BINS, BINS_PER_OCTAVE, LEAST_OCTAVE = 96, 4, -8

# The noise's part in the estimate, in strokes: for a unit of rate × step, and in a stiff mode.
SOFT_NOISE, STIFF_NOISE = 0.35, 0.8


class Extents(NamedTuple):
    """Distances that hold for a block."""

    skin: float  # a particle that has come this far has outgrown its neighbour list
    displacement_limit: float  # one that has come farther has left the halo
    widest_rim: float
    far_reach: float  # zero if there are no far sums


def bin_of(stiffness: Lanes) -> Lanes:
    """The exponent and the first two bits of the mantissa."""
    code = (stiffness.to(F32).view(I32) >> 21) - (127 + LEAST_OCTAVE) * BINS_PER_OCTAVE
    return code.at_least(0).at_most(BINS - 1)


def _reflect(
    group: MovingGroup,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    mobility: Lanes,
) -> tuple[Vector, Lanes, Lanes]:
    """End the step within the walls. Returns their push, its error and its rate × step."""
    free, walls = group.pair(FREE, group.work), confinement(group, law)
    noise = (mobility * (rules.diffusion / rules.mobility * step.length * 2)).sqrt()
    # A step's time has its lowest bits free, which leaves room for its length's exponent.
    counter = step.time.view(I64) + (step.length.view(I64) >> 52)
    end, normal = walls.end(
        free,
        unpinned(group, law),
        noise,
        lambda: exponential(philox(rules.key, WALL_CONTACT, counter, group.load(ID).to(I64))),
    )
    group.store(X, end)
    # The push has the direction of the normal at the start, which turns along a curved wall.
    push, first = difference(end, free), group.pair(WALL + 1, group.work)
    moved, is_smooth = length(difference(end, group.pair(PATH))), dot(normal, first) > SAME_WALL
    # In a corner the normal jumps in any step, which does no harm to a particle that stays there.
    error = (length(push) * length(difference(normal, first)) * 0.5).at_most(moved)
    rate = (error * 2 / moved).at_most(1).where(is_smooth & (error > rules.negligible))
    return push, error.where(is_smooth, error.at_most((moved - noise * 5).at_least(0))), rate


def _beyond_push(push: Vector, vector: Vector) -> Lanes:
    """A particle that is pressed against a wall stays there, whatever changes along the push."""
    share = (dot(vector, push) / squared_length(push)).at_most(1).at_least(-1)
    return length(along(vector, push, -share))


def _size(vector: Vector) -> Lanes:
    return length(vector) if len(vector) > 1 else abs(vector[0])


def _estimate(
    group: MovingGroup,
    step: SimpleNamespace,
    drifts: Vector,
    row: int,
    diffusion: Lanes,
    size: Callable[[Vector], Lanes] = _size,
) -> Lanes:
    """The error of a step, from the change of these drifts. The first is that of this ``row``."""
    h, places = step.length, range(row, row + len(drifts))
    change = difference(drifts, [group.load(DRIFT + place) for place in places])

    def error_after(last_length: Lanes) -> Lanes:
        return size([part * (h * (h / (h + last_length))) for part in change])

    # The drift of a much longer step would hide a change that is just beginning.
    error = Variable(error_after(step.last_length.at_most(h * 2)))
    # A drift that is steady by now, but unlike the last one, would then fail in half after half.
    # The failed trial shows such a change too, though not in the forces that both steps held. So
    # it is believed only where no more is at stake than the last step's noise.
    with when(step.failed_length > 0):
        failed = [group.load(FAILED_DRIFT + place, group.work) for place in places]
        span, bound = h * (h / (step.failed_length - h)), error.get()
        beginning = size([part * span for part in difference(drifts, failed)])
        closer = error_after(step.last_length).at_least(beginning).at_most(bound)
        error.set(closer.where(bound * bound < diffusion * step.last_length * 2, bound))
    return error.get()


def _judge_heading(
    group: MovingGroup,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    swum: Swum,
    error: Lanes,
    stroke: Lanes,
    deviations: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """As for the position. Returns whether it passes, whether with room, and the sure turn."""
    stiffness, jostling = group.pair(TURN_STIFFNESS, group.work)
    spread = (rules.rotational_diffusion * step.length * 2).sqrt()
    undone, next_undone = (
        (stiffness * (SOFT_NOISE * factor)).at_most(STIFF_NOISE) * spread for factor in (1, 2)
    )
    noise = (jostling * stroke * 2 / (stiffness + 2)).fma(SOFT_NOISE, undone) * deviations
    turn, most = (
        abs(swum.turning_rate) * step.length,
        (rules.noise_share * spread).at_least(rules.noise_angle),
    )
    smooth = turn.fma(rules.relative_error, rules.negligible_angle)
    passes = (error <= smooth + noise) & (undone <= most)
    has_room = (error <= smooth.fma(0.4, noise)) & (next_undone * 2**0.5 <= most)
    return passes, has_room, (turn - noise).at_least(0)


def _assess(
    variant: list[int],
    movers: SimpleNamespace,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    extents: SimpleNamespace,
    counts: Memory,
) -> None:
    """Add to the ``counts``, in which each lane has a column. This leaves the drift and
    ``DISTURBED`` in the workspace."""
    single, swims, is_driven, *flags = map(bool, variant)
    features, law.tentative = Features(*flags), step.tentative
    # The drift of a shorter step before has more of the noise in it.
    ratio = (step.length / step.last_length).at_least(1).at_most(2)
    deviations = rules.noise_deviations * (ratio * ratio * 2 / (ratio + 1)).sqrt()
    for group in moving_groups(movers, single):
        columns = (X, Y, REFERENCE_X, REFERENCE_Y, *range(FAR_EXPIRY, DRIFT + 2))
        group.prefetch(columns, (*range(NOISE + 2), STIFFNESS, HELD_STIFFNESS, FARTHEST))
        work, h = group.work, step.length
        free = group.pair(FREE, work) if features.walls else group.pair(X)
        move = difference(difference(free, group.pair(PATH)), group.pair(NOISE, work))
        velocity, last_velocity = [part * (1 / h) for part in move], group.pair(DRIFT)
        mobility, speed, stroke = velocity[0].like(1), rules.speed, step.stroke
        if features.mobility:
            mobility = mobility_of(group, law)
            speed = mobility * (rules.speed / rules.mobility)
        if features.steering:
            swum = take_swum(group, step)
            velocity, speed = difference(velocity, swum.velocity), abs(swum.speed)
            wobble = (speed * speed * (h * h * h * rules.rotational_diffusion)).where(law.speed > 0)
            stroke = (wobble + stroke * stroke).sqrt()
        elif swims:
            velocity = difference(velocity, group.pair(SWIMMING, work))
        group.store(INCREMENT, velocity, work)

        distance = covered = (length(velocity) + speed) * h
        stiffness, held = group.load(STIFFNESS, work), group.load(HELD_STIFFNESS, work)
        if features.walls:
            push, wall_error, wall_rate = _reflect(group, law, rules, step, mobility)
            error = (
                _estimate(group, step, velocity, 0, rules.diffusion, partial(_beyond_push, push))
                + wall_error
            )
            covered = _beyond_push(push, [part * h for part in velocity]) + speed * h
            stiffness = stiffness + wall_rate
        else:
            error = _estimate(group, step, velocity, 0, rules.diffusion)
        probed, rate, angle = error.like(0), error.like(0), error.like(0)
        if is_driven:
            probed, rate = probe_external(group, law, rules, step, mobility)
        if features.background:
            sensed = probe_background(group, law, rules, step, mobility, features.steering)
            probed, rate, angle = probed + sensed[0], rate + sensed[1], sensed[2]
        if features.steering:
            speed_error = _estimate(group, step, [swum.speed], 2, rules.diffusion)
            turn_error = _estimate(group, step, [swum.turning_rate], 3, rules.rotational_diffusion)
            angle = turn_error.at_least(angle)
            heading = _judge_heading(group, rules, step, swum, angle, stroke, deviations)
            # A step follows a curve only to first order.
            span = h * (h / (h + step.last_length.at_most(h * 2)))
            error = (speed * heading[2]).fma(span, error + speed_error)
        if is_driven or features.background:
            error, stiffness = error.at_least(probed), stiffness.at_least(rate)
        if is_driven or features.background or features.walls:
            group.store(STIFFNESS, [stiffness], work)

        smooth = covered.fma(rules.relative_error, rules.negligible)
        softness = (stiffness + held) * SOFT_NOISE
        noise, next_noise = ((softness * factor).at_most(STIFF_NOISE) * stroke for factor in (1, 2))
        tolerance = noise.fma(deviations, smooth)
        is_slow = (distance <= rules.drift_limit) & (
            group.load(FARTHEST, work) <= step.longest_move * step.longest_move
        )
        is_accurate = (error <= tolerance) & (noise <= step.noise_error) & is_slow
        has_room = (
            (error <= noise.fma(deviations, smooth * 0.4))
            & (next_noise * 2**0.5 <= step.noise_error)
            & (distance * 2.2 <= rules.drift_limit)
        )
        if features.steering:
            is_accurate &= heading[0] & (speed * h <= rules.longest_swim)
            has_room &= heading[1] & (speed * h * 2 <= rules.longest_swim)
        is_held = held <= rules.held_stiffness
        passes = is_accurate & is_held & (stiffness <= step.stiffness_limit)

        end = group.pair(X)
        travel = squared_length(difference(end, group.pair(REFERENCE_X)))
        since_far_sums = squared_length(difference(end, group.pair(FAR_AT)))
        disturbs = passes & (since_far_sums > rules.far_travel * rules.far_travel)
        disturbs &= group.active.like(extents.far_reach > 0)
        radius = Variable(error.like(-extents.far_reach).where(disturbs))
        with when((~passes & group.active).any(), likely=False):
            # The trial says nothing of how far a particle would have come with its whole force.
            skipped = (length(last_velocity) * h).at_most(extents.displacement_limit)
            # Those around it may be at rest, and so get no share of its drift as tolerance.
            excess = error.at_least(skipped.where(~is_slow)) / noise.fma(
                deviations, rules.negligible
            )
            octaves = ((excess.at_least(1).at_most(1e30).view(I64) >> 52) - 1023).to(F64)
            rim = octaves.fma(rules.rim_per_octave, rules.rim).at_most(extents.widest_rim)
            radius.set(radius.get().where(passes, rim + skipped))
        group.store(DISTURBED, [radius.get()], work)

        def past(distance: Lanes, travel: Lanes = travel) -> Lanes:
            return ~(travel <= distance * distance)

        found = {
            FAILED: ~passes,
            INACCURATE: ~is_accurate,
            MARGINAL: ~has_room,
            HELD_OVER_LIMIT: ~is_held,
            HELD_OVER_HALF: held * 2 > rules.held_stiffness,
            PAST_SKIN: past(extents.skin),
            PAST_QUARTER: past(extents.displacement_limit * 0.25),
            PAST_HALF: past(extents.displacement_limit * 0.5),
            PAST_LIMIT: past(extents.displacement_limit),
            EXPIRED: group.load(FAR_EXPIRY) <= step.time + h,
            DISTURBING: disturbs,
        }
        for row, mask in found.items():
            total = counts.row(row)
            total.store(total.load(mask.width) + (mask & group.active).to(I32))
        _tally(stiffness, group.active, counts.row(HISTOGRAM))


def _tally(stiffness: Lanes, active: Lanes, histogram: Memory) -> None:
    """Each lane has a histogram of its own, so that no count waits for another."""
    bins, ones = bin_of(stiffness), active.to(I32)
    for lane in range(bins.width):
        place = histogram.row(bins.lane(lane).to(I64)).after(lane)
        place[0] = place[0] + ones.lane(lane)


ASSESSMENTS = Variants(_assess, MOVERS, LAW, RULES, STEP, type_of(Extents), int32[:, ::1])
assess_step = ASSESSMENTS.call
