"""What the runs will cost, and who does which."""

import heapq
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from parsim.dynamics.limits import core_seconds
from parsim.errors import InputError
from parsim.studies.sweep.points import Point

T = TypeVar("T")

# With fewer, a rank spends more time on its halo than on its own particles.
LEAST_PARTICLES_PER_RANK = 2048
_UNKNOWN_PARTICLES = 1024


@dataclass(frozen=True)
class Task:
    """Points on one path, shortest first. Each continues the one before."""

    points: tuple[Point, ...]
    seconds: float

    @property
    def most_cores(self) -> int:
        return max(1, _particles(self.points[0]) // LEAST_PARTICLES_PER_RANK)


def _particles(point: Point) -> int:
    return point.config.system.particles or _UNKNOWN_PARTICLES


def estimated_seconds(point: Point) -> float:
    return core_seconds(point.config, _particles(point), point.cells()["density"] or 1.0)


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def make_tasks(points: Iterable[Point]) -> list[Task]:
    """Longest first, so that the short ones fill the gaps at the end."""
    paths = [
        sorted(path, key=lambda point: point.steps)
        for path in grouped(points, lambda point: point.path)
    ]
    tasks = [Task(tuple(path), estimated_seconds(path[-1])) for path in paths]
    return sorted(tasks, key=lambda task: -task.seconds)


def split(bundles: Sequence[list[Point]], parts: int) -> list[list[Point]]:
    """Whole bundles in parts of like cost. The result depends on the study alone."""
    costs = [sum(task.seconds for task in make_tasks(bundle)) for bundle in bundles]
    shares: list[list[Point]] = [[] for _ in range(min(parts, len(bundles)))]
    loads = [(0.0, part) for part in range(len(shares))]
    for index in sorted(range(len(bundles)), key=lambda index: -costs[index]):
        load, part = loads[0]
        heapq.heapreplace(loads, (load + costs[index], part))
        shares[part] += bundles[index]
    return shares


def share_of(bundles: Sequence[list[Point]], part: tuple[int, int]) -> list[Point]:
    """Share i of n, which is empty if there are too few bundles."""
    index, count = part
    if not 0 <= index < count:
        raise InputError(f"There is no part {index} of {count}. Parts count from 0, as in 0/4.")
    shares = split(bundles, count)
    return shares[index] if index < len(shares) else []


def assign_ranks(tasks: Sequence[Task], ranks: int) -> list[range]:
    """The ranks of each task. Every rank takes its tasks in the order given.

    A task gets one rank unless it would then outlast half of a rank's fair share of all the work.
    Groups come from halving the ranks, so that they nest and leave few ranks waiting.
    """
    levels = [[range(ranks)]]
    while len(levels[-1]) < ranks:
        levels.append([half for group in levels[-1] for half in _halves(group)])
    longest = sum(task.seconds for task in tasks) / (2 * ranks)
    busy_until, groups = [0.0] * ranks, []
    for task in tasks:
        allowed = [level for level in levels if max(map(len, level)) <= task.most_cores]
        enough = [level for level in allowed if task.seconds <= longest * min(map(len, level))]
        end, group = min(
            (
                (max(busy_until[group.start : group.stop]) + task.seconds / len(group), group)
                for group in (enough[-1] if enough else allowed[0])
            ),
            key=lambda choice: choice[0],
        )
        busy_until[group.start : group.stop] = [end] * len(group)
        groups.append(group)
    return groups


def _halves(group: range) -> list[range]:
    middle = len(group) // 2
    return [group[:middle], group[middle:]] if middle else [group]
