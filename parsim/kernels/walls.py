"""Reflecting walls, which keep a move within the region.

A move is first made freely. A Brownian path between its ends may have touched a wall even if both
lie inside, and the wall pushes the end back by as much as that path would have entered it. With the
normal part ``Δ`` of the move, the variance ``σ²`` of its noise and an exponential random ``E``, the
end is then at least ``(Δ + sqrt(Δ² + 2σ²E)) / 2`` from the wall (Lépingle 1995). For a flat wall
and a steady force this is exact at any step. Without noise, a particle slides along the wall.
"""

import math
from collections.abc import Callable
from copy import copy
from types import SimpleNamespace
from typing import NamedTuple

from parsim.kernels.forces import Group, call_function
from parsim.kernels.simd.lanes import F64, I64, Lanes, Variable, loop, squared_length, when
from parsim.physics.functions import ROUGH_DERIVATIVES, TENTATIVE, VALUES

# A wall's push adds at most so many standard deviations of the noise to the length of a move, and
# its curvature then this factor.
LONGEST_PUSH, LONGEST_DETOUR = 3.4, 1.05
# In the model's length scale. A move is searched for walls at least this finely.
THINNEST_WALL = 0.002
_MOST_LOOKS = 256
_PUSHES = 4  # against further walls, as in a corner
SAME_WALL = 0.7  # the least cosine between two of its normals
_PARALLEL = 0.999  # the cosine from which two walls make no corner
# Relative to the coordinates. It keeps a particle inside however its position is rounded.
_CLEARANCE = 1e-11

Vector = list[Lanes]


def dot(first: Vector, second: Vector) -> Lanes:
    return first[0].fma(second[0], first[1] * second[1])


def difference(first: Vector, second: Vector) -> Vector:
    return [a - b for a, b in zip(first, second, strict=True)]


def length(vector: Vector) -> Lanes:
    return squared_length(vector).sqrt()


def along(start: Vector, direction: Vector, distance: Lanes) -> Vector:
    return [part.fma(distance, origin) for part, origin in zip(direction, start, strict=True)]


def chosen(mask: Lanes, first: Vector, otherwise: Vector) -> Vector:
    return [a.where(mask, b) for a, b in zip(first, otherwise, strict=True)]


def largest(lanes: Lanes) -> Lanes:
    while lanes.width > 1:
        lanes = Lanes.at_least(*lanes.split(2))
    return lanes.lane(0)


class _Point:
    """A vector that changes inside a loop or a branch."""

    def __init__(self, initial: Vector) -> None:
        self._parts = [Variable(part) for part in initial]

    def get(self) -> Vector:
        return [part.get() for part in self._parts]

    def set(self, mask: Lanes, new: Vector) -> None:
        for part, lanes in zip(self._parts, chosen(mask, new, self.get()), strict=True):
            part.set(lanes)


class Wall(NamedTuple):
    """The nearest one to a point. The region's formula need be a distance only up to a factor."""

    distance: Lanes  # negative beyond it
    normal: Vector  # toward the inside
    slope: Lanes  # of the formula

    def is_like(self, other: "Wall") -> Lanes:
        return dot(self.normal, other.normal) > SAME_WALL


def _region(
    group: Group, law: SimpleNamespace, point: Vector, wanted: Lanes, wraps: Lanes, order: int
) -> list[Lanes]:
    sides = [point[0].like(side).where(wraps) for side in (law.period_x, law.period_y)]
    place = [*point, *sides, 1 / law.scale]
    return call_function("region", law, place, wanted, group.count, order)


def nearest_wall(
    group: Group, law: SimpleNamespace, point: Vector, wanted: Lanes, wraps: Lanes | None = None
) -> Wall:
    """The point is wrapped into a periodic box, in all lanes or in those that ``wraps`` names."""
    value, along, across = _region(group, law, point, wanted, wraps or wanted, ROUGH_DERIVATIVES)
    gradient = [along, across.where(law.planar)]
    slope = length(gradient).at_least(1e-100)
    return Wall(value / slope, [part / slope for part in gradient], slope)


class Confinement:
    """Of the moves of a group from ``start``, where ``wall`` is the nearest."""

    def __init__(self, group: Group, law: SimpleNamespace, start: Vector, wall: Wall) -> None:
        self._group, self._start, self._wall = group, start, wall
        # The formula may fail beyond a wall, where no particle goes.
        self._law = copy(law)
        self._law.tentative = law.tentative.like(TENTATIVE)
        self._clearance = (abs(start[0]) + abs(start[1]) + 1 / law.scale) * _CLEARANCE

    def end(
        self,
        free: Vector,
        wanted: Lanes,
        noise: Lanes | None = None,
        draw: Callable[[], Lanes] | None = None,
    ) -> tuple[Vector, Vector]:
        """Where moves to ``free`` end, and the normal there.

        ``noise`` is the standard deviation of a move, for which ``draw`` gives an ``E``.
        """
        start, end, normal = self._start, _Point(free), _Point(self._wall.normal)
        reach = length(difference(free, start))
        reach = reach if noise is None else noise.fma(LONGEST_PUSH, reach)
        self._reach = reach
        value, *_ = _region(self._group, self._law, free, wanted, wanted, VALUES)
        near = wanted & ~((self._wall.distance > reach) & (value > 0))
        with when(near.any()):
            self._spread = noise * noise * draw() * 2 if noise and draw else reach.like(0)
            # A wall along an edge of the box is seen from the side on which the move begins.
            periods = (self._law.period_x, self._law.period_y)
            self._origin = [_whole_periods(*pair) for pair in zip(start, periods, strict=True)]
            found, is_inside, last_normal = self._search(free, near)
            # Where the formula jumps, as it may at an edge of the box, no push leads back inside.
            longest = self._clearance.fma(_PUSHES + 2, reach) * LONGEST_DETOUR
            is_short = length(difference(found, start)) <= longest
            end.set(near, chosen(is_inside & is_short, found, start))
            normal.set(near, last_normal)
        return end.get(), normal.get()

    def _push(self, before: Lanes, after: Lanes) -> Lanes:
        """Along a wall's normal, for a free move between these two distances from it."""
        change = after - before
        least = (change + change.fma(change, self._spread).sqrt()) * 0.5
        return (least.at_least(self._clearance) - after).at_least(0)

    def _search(self, free: Vector, near: Lanes) -> tuple[Vector, Lanes, Vector]:
        group, law, start, wall = self._group, self._law, self._start, self._wall
        move, never = difference(free, start), near & ~near
        there = nearest_wall(group, law, difference(free, self._origin), near, never)
        flat, span = wall.distance + dot(wall.normal, move), length(move)
        # The true distance allows for the wall's curvature, unless it is that of another wall.
        is_same = wall.is_like(there) & (abs(there.distance - flat) < span * 0.25)
        push = self._push(wall.distance, there.distance.where(is_same, flat))
        # A move around a convex wall cuts it by an eighth of this product.
        bend = (length(difference(there.normal, wall.normal)) * span * 0.25).where(is_same)

        end, retreat = _Point(along(free, wall.normal, push)), _Point(start)
        normal, pending, last_push = _Point(wall.normal), Variable(near), Variable(push)
        attempts = group.count.like(_PUSHES + 1)
        with loop(attempts.like(0), attempts) as attempt, when(pending.get().any()):
            # Where the pushes have not led inside, the last try stops at the wall.
            end.set(pending.get() & near.like(attempt > _PUSHES - 1), retreat.get())
            point, lanes = end.get(), pending.get()
            move = difference(point, start)
            share, crosses = self._first_crossing(move, lanes, bend)
            hit = along(start, move, share)
            probe = chosen(crosses, difference(hit, self._origin), point)
            met = nearest_wall(group, law, probe, lanes, ~crosses)
            lanes = lanes & (crosses | ~(met.distance > 0))
            # Past the middle of a thin wall, the nearest face is the far one.
            is_past = crosses & (dot(met.normal, move) > 0) & ~wall.is_like(met)
            inward = chosen(is_past, [-part for part in met.normal], met.normal)
            approach = dot(inward, move)
            before = (met.distance - approach * share).at_least(0)
            after = met.distance + approach * (1 - share)
            depth = self._push(before, after)
            pushed, depth = self._between_walls(point, normal.get(), last_push.get(), inward, depth)
            normal.set(pending.get(), inward)
            end.set(lanes, pushed)
            last_push.set(depth)
            way = (before / (before - after) * 0.999).at_least(0).at_most(1)
            retreat.set(lanes & near.like(attempt < 1), along(start, move, way))
            pending.set(lanes)
        return end.get(), ~pending.get(), normal.get()

    def _between_walls(
        self, point: Vector, first: Vector, first_push: Lanes, second: Vector, depth: Lanes
    ) -> tuple[Vector, Lanes]:
        """Where a point ends that one wall has pushed ``depth`` into a second, and that one's push.

        The two pushes are solved for together, since each has a part along the other's normal.
        """
        cosine = dot(first, second)
        undone = (cosine * depth / (cosine * -cosine + 1)).at_most(first_push)
        push = cosine.fma(undone, depth)
        joint = along(along(point, first, -undone), second, push)
        is_corner = (first_push > 0) & (abs(cosine) < _PARALLEL)
        is_corner &= length(difference(joint, self._start)) <= self._reach
        return chosen(is_corner, joint, along(point, second, depth)), push.where(is_corner, depth)

    def _first_crossing(self, move: Vector, wanted: Lanes, bend: Lanes) -> tuple[Lanes, Lanes]:
        """The share of the move at which it is first seen beyond a wall, or 1, and whether it is.

        Each look is as far past the last as the nearest wall allows.
        """
        span, wall = length(move), self._wall
        start = difference(self._start, self._origin)
        least = (span.like(THINNEST_WALL / self._law.scale) / span).at_least(1 / _MOST_LOOKS)
        looks = largest((1 / least).where(wanted)).to(I64) + 1
        share, distance = Variable(span.like(0)), Variable(wall.distance)
        looking, crosses = Variable(wanted), Variable(wanted & ~wanted)
        with loop(looks.like(0), looks), when(looking.get().any()):
            lanes = looking.get()
            ahead = (share.get() + (distance.get() / span).at_least(least)).at_most(1)
            point, never = along(start, move, ahead), lanes & ~lanes
            value, *_ = _region(self._group, self._law, point, lanes, never, VALUES)
            distance.set(value / wall.slope)
            is_beyond = lanes & (distance.get() < -bend.where(ahead < 1))
            share.set(ahead.where(lanes, share.get()))
            crosses.set(crosses.get() | is_beyond)
            looking.set(lanes & ~is_beyond & (ahead < 1))
        return share.get().where(crosses.get(), 1), crosses.get()


def _whole_periods(coordinate: Lanes, period: Lanes) -> Lanes:
    """What wrapping takes off a coordinate."""
    ratio = coordinate / period.where(period > 0, math.inf)
    whole = ratio.to(I64).to(F64)
    return (whole - (whole > ratio)) * period
