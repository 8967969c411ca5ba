"""A common step: all particles take it, and those that fail take its halves, again and again.

The halves form a binary tree. A rank walks, in the order of time, only those branches in which it
has particles or ghosts. So local steps need no collective, and a rare event holds up only the ranks
around it. Every choice is made for a particle, or from totals over the whole step.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive import step_error as counts
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.refinement import spread_disturbances
from parsim.kernels.adaptive.selection import select, trade_places
from parsim.kernels.adaptive.spans import (
    Span,
    half_of,
    length_of,
    level_of,
    lowest_level,
    step_over,
)
from parsim.kernels.adaptive.stage_count import choose_recurrence, find_rates
from parsim.kernels.adaptive.step import FAILED_DRIFT, INCREMENT
from parsim.kernels.adaptive.step_error import HISTOGRAM, Extents
from parsim.kernels.adaptive.trial import Block, Selection, Worker, try_step
from parsim.kernels.columns import DRIFT, PATH, PATH_HEADING, X
from parsim.kernels.jit import compiled_part, inlined
from parsim.kernels.messages import ERROR, add_up, wait_for_threads

# Crawling steps in a row that make a run hopeless. Parting the closest pair takes a few hundred.
PATIENCE = 2000
# Entries of a common step's tally. They count particles, so that they add up alike on any ranks.
(
    LEFT_HALO,  # with any of these three the step is given up, and has moved no particle
    TOO_DEAR,
    HOPELESS,
    REJECTIONS,  # moves that failed
    LOCAL_MOVES,
    LIMITED,  # moves that failed in the shortest step there is
    STRAYS,  # moves that ended past half the displacement limit
    BUSY,  # from here on: how many were sent into halves 1, 2, 4, ... times
) = range(8)
TALLIES = BUSY + 32


class Budget(NamedTuple):
    halvings: float  # for any one particle
    moves: float  # in all local steps


class Report(NamedTuple):
    """Each has two rows: this rank's part, and the total."""

    statistics: Integers  # of the trial that all took
    tally: Integers


@register_jitable
def is_given_up(tally: Integers) -> bool:
    return tally[LEFT_HALO] + tally[TOO_DEAR] + tally[HOPELESS] > 0


@compiled_part
def _take_counts(lanes: Indices, totals: Integers) -> None:
    """Add the first rows of a thread's counts to the totals, and clear them."""
    for row in range(len(totals)):
        for lane in range(lanes.shape[1]):
            totals[row] += lanes[row, lane]
            lanes[row, lane] = 0


@compiled_part
def _count_halvings(
    block: Block, movers: int, depth: int, length: float, budget: Budget, tally: Integers
) -> None:
    for slot in block.sources.slots[:movers]:
        count = block.halvings[slot] = block.halvings[slot] + 1 if depth > 1 else 1
        if not count & (count - 1):
            tally[BUSY + level_of(float(count))] += 1
        tally[HOPELESS] += count > PATIENCE and length < block.rules.crawl
        tally[TOO_DEAR] += count > budget.halvings
    tally[LOCAL_MOVES] += 2 * movers


@compiled_part
def _copy_rows(source: Floats, first: int, target: Floats, to: int, rows: int, count: int) -> None:
    for row in range(rows):
        values, places = source[first + row], target[to + row]
        for particle in range(np.uint64(count)):
            places[particle] = values[particle]


@compiled_part
def _accept(block: Block, count: int) -> None:
    """Move the path on to the end of the last trial."""
    table, rules = block.table, block.rules
    _copy_rows(table, X, table, PATH, 2, count)
    _copy_rows(block.work, INCREMENT, table, DRIFT, rules.drifts, count)
    _copy_rows(table, rules.heading, table, PATH_HEADING, int(rules.heading > 0), count)


@compiled_part
def _join_halves(block: Block, early: Floats, late_share: float) -> None:
    """Two halves stand in for the trial that failed, and so give it their mean drift."""
    for axis in range(len(early)):
        for particle in range(early.shape[1]):
            change = block.table[DRIFT + axis, particle] - early[axis, particle]
            block.work[INCREMENT + axis, particle] = early[axis, particle] + late_share * change


@inlined
def take_common_step(
    block: Block,
    everyone: Selection,
    worker: Worker,
    span: Span,
    last_length: float,
    known: tuple[Interval, bool],
    extents: Extents,
    budget: Budget,
    rates: Floats,
    report: Report,
) -> int:
    """All threads try the step, and the first does the rest. Returns the number of stages.

    ``rates`` come from the step before, and are replaced.
    """
    table, work, rules = block.table, block.work, block.rules
    wire, line_spans = block.copies.wire, block.sources.spans
    began, tally, history = span.time, report.tally[0], DRIFT + rules.drifts - PATH_HEADING
    # By depth: who takes the step, where they were, its span, and the drift of its first half.
    selections, members = [everyone], [everyone.bystanders]
    spans, first_halves, before = [span], [np.empty((0, 0))], np.empty((0, 0))
    found, depth, stages, failed_length = np.zeros(HISTOGRAM, np.int64), 0, 0, 0.0
    while True:
        selection, span = selections[depth], spans[depth]
        recurrence = choose_recurrence(block.recurrences, rates, span, depth)
        limit = recurrence.stability_limit
        step = step_over(
            span, rules, block.schedule, began, depth, last_length, failed_length, limit
        )
        line_spans[depth, 0], line_spans[depth, 1] = step.elapsed, 1 / step.length
        trying = Worker(0, 1, 0, len(selection.groups) - 1) if depth else worker
        try_step(block, selection, trying, span, step, recurrence, known, extents)
        known, halves = (known[0], True), span.level > lowest_level(rules, span.time)
        if depth:
            found[:] = 0
            _take_counts(block.counts[0], found)
        else:
            wait_for_threads(wire, worker.threads)
            if worker.thread:
                return 0
            report.statistics[0], report.tally[0] = 0, 0
            for lanes in block.counts:
                _take_counts(lanes, report.statistics[0])
            add_up(wire, report.statistics[0], report.statistics[1])
            find_rates(report.statistics[1, HISTOGRAM:], step.length, rates)
            found, stages = report.statistics[0, :HISTOGRAM], len(recurrence.stages)
        tally[STRAYS] += found[counts.PAST_HALF]
        tally[LEFT_HALO] += found[counts.PAST_LIMIT]
        tally[REJECTIONS if halves else LIMITED] += found[counts.FAILED]

        # A rank that gives up sends no more particles into halves, but goes on serving its peers.
        gives_up = is_given_up(tally)
        # After an error of MPI, its ghosts are stale.
        gives_up = gives_up or tally[LOCAL_MOVES] > budget.moves or wire.state[ERROR] != 0
        total, marked = report.statistics[1], 0
        if depth or total[counts.FAILED] or total[counts.DISTURBING]:
            marked = spread_disturbances(
                block, selection.groups, selection.copies, step, halves and not gives_up
            )
        if halves and total[counts.FAILED]:
            inner, particles = select(block, selection, depth + 1, marked)
            if marked or len(inner.copies.received):
                depth, failed_length = depth + 1, step.length
                _copy_rows(work, INCREMENT, work, FAILED_DRIFT, rules.drifts, marked)
                selections.append(inner)
                members.append(particles)
                spans.append(half_of(span, False))
                first_halves.append(np.empty((rules.drifts, marked)))
                _count_halvings(block, marked, depth, step.length, budget, tally)
                if depth == 1:
                    before = np.empty((history, marked))
                    _copy_rows(table, PATH_HEADING, before, 0, history, marked)
                continue

        # Go up until a second half is left to take.
        while depth:
            _accept(block, len(members[depth]))
            if spans[depth].time == spans[depth - 1].time:
                break
            _join_halves(block, first_halves.pop(), length_of(spans.pop()) / length_of(spans[-1]))
            depth -= 1
            if depth:
                trade_places(block, members.pop(), selections.pop().copies, depth, True)
        if not depth:
            break
        last_length, failed_length = length_of(spans[depth]), 0.0
        _copy_rows(table, DRIFT, first_halves[depth], 0, rules.drifts, len(members[depth]))
        spans[depth] = half_of(spans[depth - 1], True)

    add_up(wire, tally, report.tally[1])
    tally = report.tally[1]
    tally[TOO_DEAR] += tally[LOCAL_MOVES] > budget.moves
    if len(members) > 1:
        if is_given_up(tally):
            _copy_rows(before, 0, table, PATH_HEADING, history, len(members[1]))
        trade_places(block, members[1], selections[1].copies, 0, True)
    if not is_given_up(tally):
        _accept(block, table.shape[1])
    # Local steps have left theirs in the histogram.
    block.counts[0, HISTOGRAM:] = 0
    return stages
