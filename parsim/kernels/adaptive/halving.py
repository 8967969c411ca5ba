"""A common step: all particles take it, and those that fail take its halves, again and again.

The halves form a binary tree. A rank walks, in the order of time, only those branches in which it
has particles or ghosts. So local steps need no collective, and a rare event holds up only the ranks
around it. Every choice is made for a particle, or from totals over the whole step.
"""

from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive import step_error as counts
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.refinement import (
    accept_step,
    copy_rows,
    find_bystanders,
    gather_copies,
    gather_marked,
    return_to_depth,
    spread_disturbances,
)
from parsim.kernels.adaptive.spans import (
    Span,
    half_of,
    length_of,
    level_of,
    lowest_level,
    step_over,
)
from parsim.kernels.adaptive.stage_count import choose_recurrence, find_rates
from parsim.kernels.adaptive.step import Movers
from parsim.kernels.adaptive.step_error import HISTOGRAM, Extents
from parsim.kernels.adaptive.trial import Block, Selection, Worker, try_step
from parsim.kernels.columns import DRIFT, PATH_HEADING
from parsim.kernels.copies import Part
from parsim.kernels.jit import compiled, compiled_part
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


@compiled_part
def _take_counts(lanes: Indices, totals: Integers) -> None:
    """Add the first rows of a thread's counts to the totals, and clear them."""
    for row in range(len(totals)):
        for lane in range(lanes.shape[1]):
            totals[row] += lanes[row, lane]
            lanes[row, lane] = 0


@compiled_part
def _count_halvings(
    block: Block, particles: Indices, depth: int, length: float, budget: Budget, tally: Integers
) -> None:
    for particle in particles:
        count = block.halvings[particle] = block.halvings[particle] + 1 if depth > 1 else 1
        if not count & (count - 1):
            tally[BUSY + level_of(float(count))] += 1
        tally[HOPELESS] += count > PATIENCE and length < block.rules.crawl
        tally[TOO_DEAR] += count > budget.halvings
    tally[LOCAL_MOVES] += 2 * len(particles)


@compiled
def _select(block: Block, outer: Selection, depth: int) -> tuple[Selection, Indices]:
    """Those that were marked for this depth, and this rank's particles among them."""
    groups = np.empty(len(outer.groups) + 1, np.int64)
    particles = np.empty(len(outer.groups) * block.lanes, np.int32)
    group_count, count = gather_marked(block, outer.groups, depth, groups, particles)
    groups, entries = groups[:group_count], 1
    room = Part(np.empty_like(outer.copies.sent), np.empty_like(outer.copies.received))
    sent, received = gather_copies(block, outer.copies, depth, room)
    copies = Part(room.sent[:sent], room.received[:received])
    for group in groups:
        entries += block.listed.bounds[group + 1] - block.listed.bounds[group]
    bystanders = np.empty(entries, np.int32)
    bystanders = bystanders[: find_bystanders(block, groups, depth, bystanders)]
    near = block.is_listed
    listed = Part(_among(copies.sent, near.sent), _among(copies.received, near.received))
    return Selection(groups, copies, listed, bystanders), particles[:count]


@compiled
def _among(numbers: Indices, is_kept: Indices) -> Indices:
    kept, count = np.empty_like(numbers), 0
    for number in numbers:
        kept[count] = number
        count += is_kept[number]
    return kept[:count]


@compiled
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

    ``rates`` come from the step before, and are replaced. The ``report`` comes as zeros.
    """
    table, work, bounds, _, depths = block.movers
    rules, wire, began, tally = block.rules, block.copies.wire, span.time, report.tally[0]
    # By depth: who takes the step, its span, and the drift of the first half of that.
    selections, members = [everyone], [everyone.bystanders]
    history = DRIFT + rules.drifts - PATH_HEADING
    spans, first_halves, before = [span], [np.empty((0, 2))], np.empty((0, history))
    found, depth, stages = np.zeros(HISTOGRAM, np.int64), 0, 0
    while True:
        selection, span = selections[depth], spans[depth]
        recurrence = choose_recurrence(block.recurrences, rates, span, depth)
        limit = recurrence.stability_limit
        step = step_over(span, rules, block.schedule, began, depth, last_length, limit)
        block.sources.spans[depth, 0], block.sources.spans[depth, 1] = step.elapsed, 1 / step.length
        trying = Worker(0, 1, selection.groups) if depth else worker
        try_step(block, selection, trying, span, step, recurrence, known, extents)
        known, movers = (known[0], True), Movers(table, work, bounds, selection.groups, depths)
        halves = span.level > lowest_level(rules, span.time)
        if depth:
            found[:] = 0
            _take_counts(block.counts[0], found)
        else:
            wait_for_threads(wire, worker.threads)
            if worker.thread:
                return 0
            for lanes in block.counts:
                _take_counts(lanes, report.statistics[0])
            add_up(wire, report.statistics[0], report.statistics[1])
            find_rates(report.statistics[1, HISTOGRAM:], step.length, rates)
            found, stages = report.statistics[0, :HISTOGRAM], len(recurrence.stages)
        tally[STRAYS] += found[counts.PAST_HALF]
        tally[LEFT_HALO] += found[counts.PAST_LIMIT]
        tally[REJECTIONS if halves else LIMITED] += found[counts.FAILED]

        # A rank that gives up sends no more particles into halves, but goes on serving its peers.
        gives_up = tally[LEFT_HALO] or tally[TOO_DEAR] or tally[HOPELESS]
        # After an error of MPI, its ghosts are stale.
        gives_up = gives_up or tally[LOCAL_MOVES] > budget.moves or wire.state[ERROR] != 0
        total = report.statistics[1]
        if depth or total[counts.FAILED] or total[counts.DISTURBING]:
            spread_disturbances(block, movers, selection.copies, step, halves and not gives_up)
        if halves and total[counts.FAILED]:
            inner, particles = _select(block, selection, depth + 1)
            if len(particles) or len(inner.copies.received):
                depth += 1
                selections.append(inner)
                members.append(particles)
                spans.append(half_of(span, False))
                first_halves.append(np.empty((len(particles), rules.drifts)))
                _count_halvings(block, particles, depth, step.length, budget, tally)
                if depth == 1:
                    before = np.empty((len(particles), history))
                    copy_rows(table, PATH_HEADING, particles, before, False)
                continue

        if depth:
            accept_step(movers, rules, depth)
        # Go up until a second half is left to take.
        while depth and spans[depth].time > spans[depth - 1].time:
            inner, particles, early = selections.pop(), members.pop(), first_halves.pop()
            late = length_of(spans.pop()) / length_of(spans[-1])
            # The next step compares itself with this whole one.
            for place, particle in enumerate(particles):
                for axis in range(rules.drifts):
                    change = table[DRIFT + axis, particle] - early[place, axis]
                    table[DRIFT + axis, particle] = early[place, axis] + late * change
            depth -= 1
            if not depth:
                selections.append(inner)
                members.append(particles)
                break
            accept_step(Movers(table, work, bounds, selections[depth].groups, depths), rules, depth)
            return_to_depth(block, particles, inner.copies.received, depth)
        if not depth:
            break
        last_length = length_of(spans[depth])
        copy_rows(table, DRIFT, members[depth], first_halves[depth], False)
        spans[depth] = half_of(spans[depth - 1], True)

    add_up(wire, tally, report.tally[1])
    tally = report.tally[1]
    tally[TOO_DEAR] += tally[LOCAL_MOVES] > budget.moves
    if tally[LEFT_HALO] or tally[TOO_DEAR] or tally[HOPELESS]:
        copy_rows(table, PATH_HEADING, members[-1], before, True)
    else:
        accept_step(Movers(table, work, bounds, everyone.groups, depths), rules, 0)
    if len(members) > 1:
        return_to_depth(block, members[1], selections[1].copies.received, 0)
    # Local steps have left theirs in the histogram.
    block.counts[0, HISTOGRAM:] = 0
    return stages
