"""Looks at the external force and the background along a move, and at times within its step.

The stages would miss a steep place that they jump or have not touched yet, and a brief pulse.
"""

from collections.abc import Callable
from types import SimpleNamespace

from parsim.kernels.adaptive.step import HELD_DOWNHILL, OWN_SUMS, TURN_STIFFNESS, MovingGroup
from parsim.kernels.columns import PATH, U_OP, X
from parsim.kernels.forces import descent_weight, external_force, swimmers_function, with_background
from parsim.kernels.simd.lanes import F64, I64, Lanes, Variable, loop, squared_length
from parsim.kernels.walls import Vector, along, difference, largest, length

_FEWEST_PROBES, _MOST_PROBES = 4, 4096


def _largest_changes(
    group: MovingGroup,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    first: list[Lanes],
    last: list[Lanes],
    look: Callable[[Vector, Lanes], list[Lanes]],
) -> list[Lanes]:
    """Of what ``look`` gives at a place and a time, from the ``first`` values. NaN if any is."""
    start = group.pair(PATH)
    move = [part.where(group.active) for part in difference(group.pair(X), start)]
    changes = [Variable(abs(part)) for part in difference(last, first)]
    probes = (length(move) / rules.probe_spacing).at_most(_MOST_PROBES)
    probes = (probes.to(I64) + _FEWEST_PROBES).to(F64)
    most = largest(probes)
    with loop(most.like(0), most) as probe:
        # A lane with fewer probes repeats its last.
        share = (probes.like(probe).at_most(probes - 1) + step.probe_phase) / probes
        found = look(along(start, move, share), share.fma(step.length, step.time))
        for change, part in zip(changes, difference(found, first), strict=True):
            change.set(change.get().at_least(abs(part)) + change.get() * 0)
    return [change.get() for change in changes]


def probe_external(
    group: MovingGroup,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    mobility: Lanes,
) -> tuple[Lanes, Lanes]:
    """The error from the force's change along the move, and its rate × step at the end."""
    span = mobility * step.length

    def rates(found: list[Lanes]) -> list[Lanes]:
        return [(abs(found[k]) + abs(found[k + 1])) * span for k in (2, 4)]

    first = external_force(group, law, step.time, with_gain=True, at=group.pair(PATH))
    last = external_force(group, law, step.time + step.length, with_gain=True)
    changes = _largest_changes(
        group,
        rules,
        step,
        first[:2],
        last[:2],
        lambda at, t: external_force(group, law, t, at=at)[:2],
    )
    # Where the force is stiff, a change moves a particle only as far as restores the balance.
    right, up = (part * span / (rate + 2) for part, rate in zip(changes, rates(first), strict=True))
    return length([right, up.where(rules.planar)]), rates(last)[0].at_least(rates(last)[1])


def probe_background(
    group: MovingGroup,
    law: SimpleNamespace,
    rules: SimpleNamespace,
    step: SimpleNamespace,
    mobility: Lanes,
    steers: bool,
) -> tuple[Lanes, Lanes, Lanes]:
    """The same for the background, with the error of the heading. The particles' own sums stay."""
    work, span = group.work, mobility * step.length
    own, *own_descent = (group.load(OWN_SUMS + k, work) for k in range(3))
    u_op = step.u_op_change.fma(0.5, step.u_op_shift) + group.load(U_OP)

    def look(at: Vector, time: Lanes, with_gain: bool = False) -> list[Lanes]:
        """Its weight, the descent, the speed and ``χ ∇u``. Then the two rates of the force."""
        u, descent, slope, _, bound = with_background(
            group, law, own, own_descent, u_op, time, with_gain, at
        )
        weight, gain = descent_weight(group, law, u, descent, u_op, with_gain)
        found = [weight, *descent]
        if steers:
            held = group.pair(HELD_DOWNHILL, work)
            downhill = (a.where(law.pairwise, b) for a, b in zip(held, own_descent, strict=True))
            speed, turning = (
                swimmers_function(role, group, law, u, u_op)[0] for role in ("speed", "turning")
            )
            found += [speed, *(part * turning for part in difference(slope, list(downhill)))]
        rates = [abs(gain) * squared_length(descent) * span, abs(weight) * bound * span]
        return found + rates if with_gain else found

    *first, by_field, by_slope = look(group.pair(PATH), step.time, with_gain=True)
    *last, last_by_field, last_by_slope = look(
        group.pair(X), step.time + step.length, with_gain=True
    )
    weight, right, up, *swimming = _largest_changes(group, rules, step, first, last, look)
    error = weight * length(first[1:3]) / (by_field + 2)
    error = (error + (abs(first[0]) + weight) * length([right, up]) / (by_slope + 2)) * span
    angle = error.like(0)
    if steers:
        error = (swimming[0] * span).fma(0.5, error)
        angle = length(swimming[1:]) * step.length / (group.load(TURN_STIFFNESS, work) + 2)
    return error, last_by_field + last_by_slope, angle
