"""The loops over groups, spread over threads. Thread ``k`` takes ``bounds[k]:bounds[k + 1]``.

They stand apart because loading any of them starts numba's thread pool.
"""

import numpy as np
from numba import prange

from parsim.arrays import Floats, Integers
from parsim.kernels.brownian import Motion, step_groups
from parsim.kernels.cells import Rows
from parsim.kernels.jit import compiled_for_threads
from parsim.kernels.neighbours import fill_ranges
from parsim.kernels.pairs import Law, Neighbours, sum_groups
from parsim.kernels.sources import Sources


@compiled_for_threads
def fill_ranges_in_threads(
    table: Floats, groups: Integers, bounds: Integers, rows: Rows, radius: float, ranges: Neighbours
) -> None:
    for thread in prange(len(bounds) - 1):
        fill_ranges(table, groups, bounds[thread], bounds[thread + 1], rows, radius, ranges)


@compiled_for_threads
def sum_groups_in_threads(
    table: Floats,
    groups: Integers,
    bounds: Integers,
    neighbours: Neighbours,
    packed: Floats,
    law: Law,
    scratch: Floats,
    sums: Floats,
) -> None:
    for thread in prange(len(scratch)):
        start, stop = bounds[thread], bounds[thread + 1]
        sum_groups(table, groups, start, stop, neighbours, packed, law, scratch[thread], sums)


@compiled_for_threads
def step_groups_in_threads(
    table: Floats,
    groups: Integers,
    chosen: Integers,
    bounds: Integers,
    neighbours: Neighbours,
    sources: Sources,
    law: Law,
    motion: Motion,
    step: int,
    scratch: Floats,
) -> tuple[float, int]:
    strides, counts = np.empty(len(scratch)), np.empty(len(scratch), np.int64)
    for thread in prange(len(scratch)):
        share = chosen[bounds[thread] : bounds[thread + 1]]
        strides[thread], counts[thread] = step_groups(
            table, groups, share, neighbours, sources, law, motion, step, scratch[thread]
        )
    longest, limited = 0.0, 0
    for thread in range(len(scratch)):
        longest, limited = max(longest, strides[thread]), limited + counts[thread]
    return longest, limited
