"""The threads of one rank."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import TypeVar

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.kernels.cells import Rows
from parsim.kernels.forces import CORE
from parsim.kernels.neighbours import fill_ranges, range_lengths, room_for_ranges
from parsim.kernels.pairs import NEAR, Law, Neighbours, new_scratch, sum_groups

# Moving a group costs about as much as summing this many sources for it.
COST_OF_MOVING = 16
# Fewer groups than this are done sooner than another thread wakes.
_GROUPS_FOR_THREADS = 256

T = TypeVar("T")


def group_work(neighbours: Neighbours, law: Law) -> Integers:
    """The cost of a step for each group, in sources summed."""
    listed = law.part == NEAR
    return (
        neighbours.end - neighbours.begin if listed else range_lengths(neighbours)
    ) + COST_OF_MOVING


class Workers:
    """Shares loops over groups among threads. With one, no thread pool is ever started."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self.scratch = new_scratch(threads)

    def engage(self) -> None:
        """Size numba's pool, which is a setting of the calling thread that others may change."""
        if self.threads > 1:
            import numba

            numba.set_num_threads(min(self.threads, numba.config.NUMBA_NUM_THREADS))

    def bounds(self, work: Integers) -> Integers:
        """Cuts that divide a sequence of groups into equal work for each thread."""
        done = np.cumsum(work)
        shares = np.arange(self.threads + 1) * (done[-1] if len(done) else 0) // self.threads
        return np.searchsorted(done, shares, side="right")

    def cuts(self, work: Integers) -> list[int]:
        """As ``bounds``, for as many threads as pay."""
        if self.threads == 1 or len(work) < _GROUPS_FOR_THREADS:
            return [0, len(work)]
        return [0, *self.bounds(work)[1:-1].tolist(), len(work)]

    def each(self, job: Callable[[int], T], count: int) -> list[T]:
        """Call ``job`` with the numbers below ``count``, each in a thread of its own."""
        others = [self._pool.submit(job, number) for number in range(1, count)]
        return [job(0), *(other.result() for other in others)]

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads - 1)

    def ranges(self, table: Floats, groups: Integers, rows: Rows, radius: float) -> Neighbours:
        """For each group, the runs of slots that hold every point within ``radius`` of it."""
        ranges = room_for_ranges(table, groups, rows, radius)
        if self.threads == 1:
            fill_ranges(table, groups, 0, len(groups) - 1, rows, radius, ranges)
        else:
            from parsim.kernels.threaded import fill_ranges_in_threads

            self.engage()
            bounds = self.bounds(ranges.end - ranges.begin + 1)
            fill_ranges_in_threads(table, groups, bounds, rows, radius, ranges)
        return ranges

    def sums(
        self, table: Floats, groups: Integers, neighbours: Neighbours, packed: Floats, law: Law
    ) -> Floats:
        """Field and descent of every particle, shape (3, n), and further rows for a core."""
        sums = np.empty((CORE + 2 if law.diameter else 3, table.shape[1]))
        if self.threads == 1:
            stop = len(groups) - 1
            sum_groups(table, groups, 0, stop, neighbours, packed, law, self.scratch[0], sums)
        else:
            from parsim.kernels.threaded import sum_groups_in_threads

            self.engage()
            bounds = self.bounds(group_work(neighbours, law))
            sum_groups_in_threads(
                table, groups, bounds, neighbours, packed, law, self.scratch, sums
            )
        return sums
