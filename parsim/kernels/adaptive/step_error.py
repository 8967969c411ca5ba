"""Each particle's error in a step, whether it passes, and the statistics of all that took it."""

from types import SimpleNamespace
from typing import NamedTuple

from numba import int32

from parsim.kernels.adaptive.step import (
    DISTURBED,
    FARTHEST,
    HELD_STIFFNESS,
    INCREMENT,
    MOVERS,
    NOISE,
    RULES,
    STEP,
    STIFFNESS,
    SWIMMING,
    MovingGroup,
    moving_groups,
    type_of,
)
from parsim.kernels.columns import DRIFT, FAR_AT, FAR_EXPIRY, PATH, REFERENCE_X, X
from parsim.kernels.forces import external_force
from parsim.kernels.pairs import LAW
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I32,
    I64,
    Lanes,
    Memory,
    Variable,
    loop,
    squared_length,
    vector_code,
    when,
)
from parsim.kernels.simd.variants import Variants

# The statistics are counts of particles, so that they add up alike on any ranks.
(
    FAILED,  # for any reason
    INACCURATE,  # failed for a reason that neither more stages nor a wider list would cure
    MARGINAL,  # would be inaccurate in a step twice as long
    HELD_OVER_LIMIT,
    HELD_OVER_HALF,
    HELD_OVER_QUARTER,
    PAST_SKIN,  # these four by the distance from the reference position
    PAST_QUARTER,
    PAST_HALF,
    PAST_LIMIT,
    EXPIRED,  # far sums, by the step's end
    DISTURBING,  # passed, but have gone far enough to expire the far sums around them
    HISTOGRAM,  # of rate × step
) = range(13)
BINS, BINS_PER_OCTAVE, LEAST_OCTAVE = 96, 4, -8

# The noise's part in the estimate, in strokes: for a unit of rate × step, and in a stiff mode.
SOFT_NOISE, STIFF_NOISE = 0.35, 0.8
_FEWEST_PROBES, _MOST_PROBES = 4, 4096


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


def _difference(first: list[Lanes], second: list[Lanes]) -> list[Lanes]:
    return [a - b for a, b in zip(first, second, strict=True)]


def _probe_external(
    group: MovingGroup, law: SimpleNamespace, rules: SimpleNamespace, step: SimpleNamespace
) -> tuple[Lanes, Lanes]:
    """The error from the external force's change along the move, and its rate × step at the end.

    The stages would miss a wall that they jump or have not yet touched, and a pulse between them.
    """
    start, end = group.pair(PATH), group.pair(X)
    move = [part.where(group.active) for part in _difference(end, start)]

    def rates(found: list[Lanes]) -> list[Lanes]:
        return [(abs(found[k]) + abs(found[k + 1])) * step.length for k in (2, 4)]

    first = external_force(group, law, step.time, with_gain=True, at=start)
    last = external_force(group, law, step.time + step.length, with_gain=True)
    changes = [Variable(abs(last[k] - first[k])) for k in range(2)]
    probes = (squared_length(move).sqrt() / rules.probe_spacing).at_most(_MOST_PROBES)
    probes = (probes.to(I64) + _FEWEST_PROBES).to(F64)
    most = probes.lane(0)
    for lane in range(1, probes.width):
        most = most.at_least(probes.lane(lane))
    with loop(most.like(0), most) as probe:
        # A lane with fewer probes repeats its last.
        share = (probes.like(probe).at_most(probes - 1) + step.probe_phase) / probes
        at = [part.fma(share, origin) for part, origin in zip(move, start, strict=True)]
        found = external_force(group, law, share.fma(step.length, step.time), at=at)
        for k, change in enumerate(changes):
            change.set(change.get().at_least(abs(found[k] - first[k])))
    # Where the force is stiff, a change moves a particle only as far as restores the balance.
    along, across = (
        change.get() * step.length / (rate + 2)
        for change, rate in zip(changes, rates(first), strict=True)
    )
    error = squared_length([along, across.where(rules.planar)]).sqrt()
    return error, rates(last)[0].at_least(rates(last)[1])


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
    single, swims, is_driven = variant
    # The drift of a shorter step before has more of the noise in it.
    ratio = (step.length / step.last_length).at_least(1).at_most(2)
    deviations = rules.noise_deviations * (ratio * ratio * 2 / (ratio + 1)).sqrt()
    for group in moving_groups(movers, step.depth, bool(single)):
        work, end, length = group.work, group.pair(X), step.length
        move = _difference(_difference(end, group.pair(PATH)), group.pair(NOISE, work))
        drift = [Variable(part * (1 / length)) for part in move]
        if swims:
            for part, swimming in zip(drift, group.pair(SWIMMING, work), strict=True):
                part.set(part.get() - swimming)
        velocity, last_velocity = [part.get() for part in drift], group.pair(DRIFT)
        group.store(INCREMENT, velocity, work)

        span = length * (length / (length + step.last_length))
        estimate = Variable(squared_length(_difference(velocity, last_velocity)).sqrt() * span)
        rate = Variable(group.load(STIFFNESS, work))
        if is_driven:
            external_error, external_rate = _probe_external(group, law, rules, step)
            estimate.set(estimate.get().at_least(external_error))
            rate.set(rate.get().at_least(external_rate))
            group.store(STIFFNESS, [rate.get()], work)
        error, stiffness, held = estimate.get(), rate.get(), group.load(HELD_STIFFNESS, work)

        distance = (squared_length(velocity).sqrt() + rules.speed) * length
        smooth = distance.fma(rules.relative_error, rules.negligible)
        softness = (stiffness + held) * SOFT_NOISE
        noise, next_noise = (
            (softness * factor).at_most(STIFF_NOISE) * step.stroke for factor in (1, 2)
        )
        tolerance = noise.fma(deviations, smooth)
        is_slow = (distance <= rules.drift_limit) & (
            group.load(FARTHEST, work) <= step.longest_move * step.longest_move
        )
        is_accurate = (error <= tolerance) & (noise <= step.noise_error) & is_slow
        is_held = held <= rules.held_stiffness
        passes = is_accurate & is_held & (stiffness <= step.stiffness_limit)
        has_room = (
            (error <= noise.fma(deviations, smooth * 0.4))
            & (next_noise * 2**0.5 <= step.noise_error)
            & (distance * 2.2 <= rules.drift_limit)
        )

        travel = squared_length(_difference(end, group.pair(REFERENCE_X)))
        since_far_sums = squared_length(_difference(end, group.pair(FAR_AT)))
        disturbs = passes & (since_far_sums > rules.far_travel * rules.far_travel)
        disturbs &= group.active.like(extents.far_reach > 0)
        radius = Variable(error.like(-extents.far_reach).where(disturbs))
        with when((~passes & group.active).any(), likely=False):
            # The trial says nothing of how far a particle would have come with its whole force.
            skipped = (squared_length(last_velocity).sqrt() * length).at_most(
                extents.displacement_limit
            )
            # Those around it may be at rest, and so get no share of its drift as tolerance.
            doubt = error.at_least(skipped.where(~is_slow)) / noise.fma(
                deviations, rules.negligible
            )
            octaves = ((doubt.at_least(1).at_most(1e30).view(I64) >> 52) - 1023).to(F64)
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
            HELD_OVER_QUARTER: held * 4 > rules.held_stiffness,
            PAST_SKIN: past(extents.skin),
            PAST_QUARTER: past(extents.displacement_limit * 0.25),
            PAST_HALF: past(extents.displacement_limit * 0.5),
            PAST_LIMIT: past(extents.displacement_limit),
            EXPIRED: group.load(FAR_EXPIRY) <= step.time + length,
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


@vector_code
def tally_stiffness(movers: SimpleNamespace, depth: Lanes, histogram: Memory) -> None:
    """Of the last trial, for the particles of this depth. The histogram has a column a lane."""
    for group in moving_groups(movers, depth, single=True):
        _tally(group.load(STIFFNESS, group.work), group.active, histogram)
