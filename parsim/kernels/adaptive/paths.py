"""Brownian paths that are the same however finely they are sampled.

Time is cut into root intervals of equal length, with independent increments. Each interval is
halved again and again, and a Brownian bridge shares its increment between the halves (Lévy's
construction). Every random number is a function of the seed, the id and the interval.
"""

from types import SimpleNamespace
from typing import NamedTuple

from parsim.kernels.noise import gaussian_pair, philox
from parsim.kernels.simd.lanes import F64, Lanes, Variable, loop, when

# Halvings that place the end of a step which stops inside its interval.
_FINER = 24
_ROOT_OF_HALF = 0.7071067811865476


class Interval(NamedTuple):
    """One of the intervals that ``depth`` halvings make of the root intervals."""

    size: float  # standard deviation of a root's increment
    depth: int
    number: int
    fraction: float  # of the interval that the step covers, from its beginning


def _draws(key: Lanes, purpose: int, ids: Lanes, depth: Lanes, number: Lanes) -> list[Lanes]:
    # Past 56 bits, the lowest ones tell intervals apart.
    return list(gaussian_pair(philox(key, purpose, (number << 8) | (depth & 255), ids)))


def midway(key: Lanes, purpose: int, ids: Lanes, interval: SimpleNamespace) -> list[Lanes]:
    """How far the paths are off their straight lines in the middle of a whole interval.

    The unit is half the standard deviation of its increment.
    """
    return _draws(key, purpose, ids, interval.depth + 1, interval.number)


def increments(
    key: Lanes,
    purpose: int,
    ids: Lanes,
    interval: SimpleNamespace,
    known: tuple[Lanes, list[Lanes]] | None = None,
) -> list[Lanes]:
    """The changes of two independent paths for each id.

    ``known`` may give a depth, and the changes over the interval of that depth that holds this one.
    """
    zero = ids.to(F64).like(0)
    known_depth, start = known or (interval.depth.like(-1), [zero, zero])
    # Over the present interval, and over the finer ones that the step has covered.
    whole = [Variable(part.where(known_depth > -1)) for part in start]
    passed = [Variable(zero), Variable(zero)]
    size, number, rest = map(Variable, (interval.size, interval.number, interval.fraction))
    finer = interval.depth.like(_FINER).where(interval.fraction < 1)
    with loop(interval.depth.like(0), known_depth + 1) as depth:
        size.set(size.get() * size.get().like(0.5).where(depth < 1, _ROOT_OF_HALF))
    with loop(known_depth + 1, interval.depth + finer + 1) as depth:
        is_finer, is_root = depth > interval.depth, depth < 1
        beyond_half = is_finer & (rest.get() * 2 > 1)
        rest.set((rest.get() * 2 - beyond_half).where(is_finer, rest.get()))
        ancestor = interval.number >> (interval.depth - depth).at_least(0).at_most(63)
        number.set((number.get() * 2 + beyond_half).where(is_finer, ancestor))
        # Two halves draw the same number.
        pair = number.get().where(is_root, number.get() >> 1)
        draws = _draws(key, purpose, ids, depth, pair)
        is_second = ((number.get() & 1) > 0) & ~is_root
        for total, before, draw in zip(whole, passed, draws, strict=True):
            half = draw.fma((-size.get()).where(is_second, size.get()), total.get() * 0.5)
            with when(beyond_half, likely=False):
                before.set(before.get() + (total.get() - half))
            total.set(half)
        size.set(size.get() * size.get().like(0.5).where(is_root, _ROOT_OF_HALF))
    return [
        total.get().fma(rest.get(), before.get())
        for total, before in zip(whole, passed, strict=True)
    ]
