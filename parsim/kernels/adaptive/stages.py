"""The stages of one step of SK-ROCK (Abdulle, Almuslimani and Vilmart 2018).

They follow Chebyshev's recurrence, so ``s`` of them keep rates up to about ``s²/h`` stable. A
particle that is stiffer or faster than the step allows is held back, only so that it
does not throw its neighbours about. Its step then fails, and is taken again in halves.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import boolean, int64, typeof

from parsim.arrays import Floats
from parsim.kernels.adaptive.neighbour_list import (
    ListedSums,
    NeighbourList,
    sum_listed,
)
from parsim.kernels.adaptive.paths import Interval, increments, midway
from parsim.kernels.adaptive.steering import Steering, begin_steering
from parsim.kernels.adaptive.step import (
    DETOUR,
    FARTHEST,
    FREE,
    HELD,
    HELD_CORE,
    HELD_DOWNHILL,
    HELD_STIFFNESS,
    INCREMENT,
    KNOWN_NOISE,
    LASTING_ROWS,
    MOVERS,
    NOISE,
    OWN_SUMS,
    RULES,
    STEP,
    STIFFNESS,
    SWIMMING,
    WALL,
    MovingGroup,
    moving_groups,
    type_of,
)
from parsim.kernels.columns import FAR, ID, PATH, PATH_HEADING, U_OP, X, Y
from parsim.kernels.forces import (
    Sensed,
    descent_weight,
    external_force,
    mobility_of,
    unpinned,
    with_background,
)
from parsim.kernels.noise import DIFFUSION_PATH, ROTATION_PATH
from parsim.kernels.pairs import LAW, ROWS, Features, Targets, specialise
from parsim.kernels.simd.elementary import cos_sin, principal_angle
from parsim.kernels.simd.lanes import (
    F32,
    F64,
    I64,
    Lanes,
    Memory,
    Variable,
    squared_length,
    when,
)
from parsim.kernels.simd.variants import Variants
from parsim.kernels.walls import (
    Confinement,
    Vector,
    Wall,
    along,
    chosen,
    difference,
    length,
    nearest_wall,
)

# Columns of the table of stages.
FORCE_WEIGHT, MOMENTUM, TIME = range(3)


class Recurrence(NamedTuple):
    stages: Floats  # a row for each
    stability_limit: float  # the largest rate × step that they keep stable
    noise_lead: float  # the share of the noise at which the first force is taken
    noise_weight: float  # the share that the first stage moves by
    detour: float  # the share of the noise's bend in the middle that all forces are taken at


class Unlisted(NamedTuple):
    """What turns the sum of the unlisted pairs' slopes into rates."""

    distance: float  # at which they act most
    curvature_ratio: float  # half of ∇²Y over -Y'/r there


def _begin_step(
    variant: list[int],
    movers: SimpleNamespace,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    recurrence: SimpleNamespace,
    diffusion: SimpleNamespace,
    rotation: SimpleNamespace,
    known: SimpleNamespace,
    is_known: Lanes,
) -> None:
    """Draw the movers' noise, turn their headings, and put them where the first force is taken.

    The ``known`` interval holds the step. Its noise is drawn unless it ``is_known`` already.
    """
    single, swims, *flags = map(bool, variant)
    features = Features(*flags)
    bend = (rules.diffusion * step.length / 2).sqrt() * recurrence.detour
    bend = bend.where(~(diffusion.fraction < 1))
    for group in moving_groups(movers, single):
        group.prefetch((X, Y, ID, PATH, PATH + 1), range(LASTING_ROWS))
        ids, work = group.load(ID), group.work
        noise = [Variable(ids.like(0)) for _ in range(4)]
        with when(diffusion.size > 0):
            with when(~is_known):
                group.store(
                    KNOWN_NOISE, increments(rules.key, DIFFUSION_PATH, ids.to(I64), known), work
                )
            ancestor = (known.depth, group.pair(KNOWN_NOISE, work))
            drawn = increments(rules.key, DIFFUSION_PATH, ids.to(I64), diffusion, ancestor)
            drawn += (
                part * bend for part in midway(rules.key, DIFFUSION_PATH, ids.to(I64), diffusion)
            )
            for place, (part, lanes) in enumerate(zip(noise, drawn, strict=True)):
                part.set(lanes.where(rules.planar) if place % 2 else lanes)
        scaled = [part.get() for part in noise]
        if features.mobility:
            share = mobility_of(group, law) / rules.mobility
            scaled = [part * share.sqrt() for part in scaled]
        kicks, start = scaled[:2], group.pair(PATH)
        detour = [part.to(F32) for part in scaled[2:]]
        weighted = [kick * recurrence.noise_weight for kick in kicks]
        group.store(INCREMENT, [*weighted, *kicks], work)
        group.store(2 * DETOUR, detour, work.view(F32))
        first = along(
            [a + b for a, b in zip(start, detour, strict=True)], kicks, recurrence.noise_lead
        )
        if features.walls:
            wall = nearest_wall(group, law, start, unpinned(group, law))
            group.store(WALL, [wall.distance, *wall.normal, wall.slope], work)
            first, _ = Confinement(group, law, start, wall).end(first, unpinned(group, law))
        group.store(X, first)
        if swims:
            before = group.load(PATH_HEADING)
            turn, _ = increments(rules.key, ROTATION_PATH, ids.to(I64), rotation)
            after = principal_angle(before + turn)
            group.store(rules.heading, [after])
            ends = zip(cos_sin(before), cos_sin(after), strict=True)
            speed = share * rules.speed if features.mobility else rules.speed
            speed = speed.like(1) if features.steering else speed
            group.store(SWIMMING, ((a + b) * (speed * 0.5) for a, b in ends), work)
            if features.steering:
                begin_steering(group, rules, recurrence, turn)


def _hold(
    group: MovingGroup,
    near: ListedSums,
    cores: list[Lanes],
    u_op: Lanes,
    background: list[Lanes],
    mobility: Lanes | None,
    law: SimpleNamespace,
    step: SimpleNamespace,
    unlisted: SimpleNamespace,
) -> None:
    """From the inner shell and the far sums, keep all but the listed pairs for the later stages."""
    work, listed = group.work, (near.field, *near.descent)
    u, *descent = (group.load(HELD + k, work) + group.load(FAR + k) for k in range(3))
    held = [whole - part for whole, part in zip((u, *descent), listed, strict=True)]
    if background:
        u, *descent = (own + part for own, part in zip((u, *descent), background, strict=True))
    weight, gain = descent_weight(group, law, u, descent, u_op, with_gain=True)
    slopes = abs(group.load(HELD_STIFFNESS, work) - near.slopes)
    rate = abs(weight) * slopes * unlisted.curvature_ratio + abs(gain) * squared_length(held[1:])
    if cores:
        forces = (group.load(HELD_CORE + k, work) - cores[k] for k in range(2))
        group.store(HELD_CORE, forces, work)
        rate = rate + abs(group.load(STIFFNESS, work) - cores[2]) * 2
    # The held sources also jostle a particle through u, which its noise allowance has to know.
    jostling = abs(gain) * squared_length(descent).sqrt() * slopes * unlisted.distance
    if mobility:
        jostling, rate = ((part * mobility).where(mobility > 0) for part in (jostling, rate))
    group.store(HELD, [*held, jostling * step.length, rate * step.length], work)
    group.store(FARTHEST, [u.like(0)], work)


def _steering(
    group: MovingGroup,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    fields: tuple[Lanes, Lanes],
    descent: Vector,
    near: ListedSums,
    sensed: Sensed,
    mobility: Lanes | None,
) -> Steering:
    gradient, steepness, curvature = [-part for part in descent], near.steepness, near.curvature
    if law.pairwise:
        *downhill, slopes = (group.load(HELD_DOWNHILL + k, group.work) for k in range(3))
        gradient = difference(sensed.gradient, downhill)
        steepness, curvature = length(downhill), slopes * 3
    curvature, mobility = curvature + sensed.curvature, mobility or curvature.like(1)
    return Steering(group, law, rules, fields, gradient, steepness, curvature, mobility)


def confinement(group: MovingGroup, law: SimpleNamespace) -> Confinement:
    """Of the moves from the path."""
    distance, *normal, slope = (group.load(WALL + k, group.work) for k in range(4))
    return Confinement(group, law, group.pair(PATH), Wall(distance, normal, slope))


def _take_stage(
    variant: list[Any],
    movers: SimpleNamespace,
    listed: SimpleNamespace,
    packed: Memory,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    recurrence: SimpleNamespace,
    number: Lanes,
    is_last: Lanes,
    unlisted: SimpleNamespace,
) -> None:
    features, law.tentative = specialise(law, variant), step.tentative
    stage = recurrence.stages.row(number)
    u_op_shift = stage[TIME].fma(step.u_op_change, step.u_op_shift)
    time, weight = stage[TIME].fma(step.length, step.time), stage[FORCE_WEIGHT] * step.length
    is_first = number < 1
    turn = time.like(is_first) - is_last
    for group in moving_groups(movers, law.single):
        group.prefetch(
            (X, Y, U_OP, PATH, PATH + 1), (INCREMENT, INCREMENT + 1, *range(HELD, FARTHEST + 1))
        )
        targets = Targets(group.table, group.first, group.count, law.scale, law.single)
        u_op, work = group.load(U_OP) + u_op_shift, group.work
        near, cores = sum_listed(targets, group.number, listed, packed, law, u_op)
        mobility, background, zero = None, [], u_op.like(0)
        if features.mobility:
            mobility = mobility_of(group, law)
        sensed = Sensed(zero, [zero, zero], [zero, zero], zero, zero)
        if features.background:
            sensed = with_background(group, law, zero, [zero, zero], u_op, time, with_gain=True)
            background = [sensed.u, *sensed.descent]
        with when(is_first):
            group.prefetch(range(FAR, FAR + 3))
            _hold(group, near, cores, u_op, background, mobility, law, step, unlisted)

        parts = enumerate((near.field, *near.descent))
        u, *descent = (part + group.load(HELD + row, work) for row, part in parts)
        if background:
            group.store(OWN_SUMS, [u, *descent], work)
            u, *descent = (own + part for own, part in zip((u, *descent), background, strict=True))
        response, gain = descent_weight(group, law, u, descent, u_op, with_gain=True)
        # Gershgorin's bounds on the rates from the change in ∇u, and from that in u.
        rate = abs(response) * near.curvature * rules.cage_factor
        if background:
            rate = abs(response).fma(sensed.stiffness, rate)
        if not law.pairwise:
            slope = squared_length(descent).sqrt()
            rate = abs(gain).fma(slope * (slope + near.steepness), rate)
        force = [part * response for part in descent]
        if cores:
            force = [force[k] + (cores[k] + group.load(HELD_CORE + k, work)) for k in range(2)]
            rate = cores[2].fma(2, rate)
        totals = [Variable(part) for part in (*force, rate)]
        with when(law.external > 0, likely=False):
            right, up, *slopes = external_force(group, law, time, with_gain=True)
            rate = (abs(slopes[0]) + abs(slopes[1])).at_least(abs(slopes[2]) + abs(slopes[3]))
            for total, part in zip(totals, (right, up.where(rules.planar), rate), strict=True):
                total.set(total.get() + part)

        if mobility:
            for total in totals:
                total.set((total.get() * mobility).where(mobility > 0))
        if features.steering:
            steering = _steering(group, law, rules, (u, u_op), descent, near, sensed, mobility)
            totals[2].set(totals[2].get() + steering.rate)

        velocity, stiffness = totals[:2], totals[2].get() * step.length
        is_stable = stiffness <= recurrence.stability_limit
        with when((~is_stable & group.active).any(), likely=False):
            for axis in velocity:
                cut = axis.get() * (recurrence.stability_limit / stiffness)
                axis.set(axis.get().where(is_stable, cut))
        if features.steering:
            share = (recurrence.stability_limit / stiffness).where(~is_stable, 1)
            swum = steering.advance(weight, stage[MOMENTUM], step.length, share)
            for axis, swimming in zip(velocity, swum, strict=True):
                axis.set(axis.get() + swimming)
        else:
            with when(rules.speed > 0, likely=False):
                for axis, swimming in zip(velocity, group.pair(SWIMMING, work), strict=True):
                    axis.set(axis.get() + swimming)

        start, before = (
            group.pair(PATH),
            group.pair(FREE, work) if features.walls else group.pair(X),
        )
        shifted = [Variable(part) for part in before]
        # The first stage sets out on the detour, and the last comes back from it.
        with when(is_first | is_last):
            detour = [part.to(F64) for part in group.pair(2 * DETOUR, work.view(F32))]
            ends = along(chosen(is_first, start, before), detour, turn)
            for axis, lanes in zip(shifted, ends, strict=True):
                axis.set(lanes)
        here = [part.get() for part in shifted]
        moves = [
            Variable(part.get().fma(weight, last * stage[MOMENTUM]))
            for part, last in zip(velocity, group.pair(INCREMENT, work), strict=True)
        ]
        away = [(here[k] - start[k]) + moves[k].get() for k in range(2)]
        square = squared_length(away)
        is_near = square <= step.longest_move * step.longest_move
        with when((~is_near & group.active).any(), likely=False):
            for k, move in enumerate(moves):
                # A force that overflows has no direction; the noise then moves the particle on.
                held_back = (away[k] * (step.longest_move / square.sqrt())).where(
                    square < math.inf, group.load(NOISE + k, work)
                )
                move.set(move.get().where(is_near, held_back - (here[k] - start[k])))
        group.store(INCREMENT, (move.get() for move in moves), work)
        reached = [here[k] + moves[k].get() for k in range(2)]
        if features.walls:
            # The recurrence runs on as without walls, and only its forces are taken within them.
            group.store(FREE, reached, work)
            # The last stage's end is left to the error test.
            with when(~is_last):
                group.store(X, confinement(group, law).end(reached, unpinned(group, law))[0])
        else:
            group.store(X, reached)
        for row, lanes in ((STIFFNESS, stiffness), (FARTHEST, square)):
            group.store(row, [lanes.at_most(1e30).at_least(group.load(row, work))], work)


_LIST = typeof(NeighbourList(np.empty(0, np.int64), np.empty(0, np.uint32)))
_RECURRENCE, _INTERVAL = typeof(Recurrence(np.empty((0, 0)), 0.0, 0.0, 0.0, 0.0)), type_of(Interval)
BEGINNINGS = Variants(_begin_step, MOVERS, LAW, RULES, STEP, _RECURRENCE, *[_INTERVAL] * 3, boolean)
STAGES = Variants(
    _take_stage,
    MOVERS,
    _LIST,
    ROWS,
    LAW,
    RULES,
    STEP,
    _RECURRENCE,
    int64,
    boolean,
    type_of(Unlisted),
)
begin_step, take_stage = BEGINNINGS.call, STAGES.call
