"""A common step: all particles take it, and those that fail take its halves, again and again."""

from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive import step_error as counts
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.refinement import (
    accept_step,
    draw_lines,
    find_bystanders,
    gather_marked,
    spread_disturbances,
)
from parsim.kernels.adaptive.spans import DEEPEST, Span, half_of, length_of, lowest_level, step_over
from parsim.kernels.adaptive.stage_count import SHARES, cheapest_recurrence, find_rates
from parsim.kernels.adaptive.step import Movers
from parsim.kernels.adaptive.step_error import HISTOGRAM, Extents, tally_stiffness
from parsim.kernels.adaptive.trial import (
    SELECT,
    SEND_LINES,
    TOTAL,
    Block,
    Selection,
    Worker,
    ask,
    try_step,
)
from parsim.kernels.columns import DRIFT, HISTORY
from parsim.kernels.jit import compiled, compiled_part

# How a common step ends. Unless it is TAKEN, it has moved no particle.
TAKEN, LEFT_HALO, TOO_DEEP, HOPELESS, INTERRUPTED = range(5)
# Crawling steps in a row that make a run hopeless. Parting the closest pair takes a few hundred.
PATIENCE = 2000
# Entries of a common step's tally.
(
    STAGES,  # of the trial that all took
    REJECTIONS,  # steps that some particle failed
    LOCAL_STEPS,
    LOCAL_MOVES,  # particles in those, summed
    LIMITED,  # moves that failed in the shortest step there is
    STRAYS,  # moves that ended past half the displacement limit
    CRAWLING,
    SHORTEST,  # the level of the shortest step
    TALLIES,
) = range(9)
_FIRST_ROW, _ROWS = HISTORY.start, HISTORY.stop - HISTORY.start


class Report(NamedTuple):
    """``rates`` and the count of crawling steps come with their values so far."""

    statistics: Integers  # of the trial that all took
    rates: Floats
    tally: Integers


@compiled_part
def _total(block: Block, worker: Worker, depth: int) -> int:
    """Add up the counts of all lanes, threads and ranks, and clear them."""
    own = block.counts[worker.thread]
    for row in range(len(own)):
        total = 0
        for lane in range(own.shape[1]):
            total += own[row, lane]
            own[row, lane] = 0
        block.statistics[worker.thread, row] = total
    return ask(worker, TOTAL, depth)


@compiled_part
def _copy_rows(table: Floats, first: int, numbers: Indices, kept: Floats, restores: bool) -> None:
    for place, number in enumerate(numbers):
        for row in range(kept.shape[1] if number < table.shape[1] else 0):
            if restores:
                table[first + row, number] = kept[place, row]
            else:
                kept[place, row] = table[first + row, number]


@compiled
def take_common_step(
    block: Block,
    everyone: Selection,
    share: Integers,
    worker: Worker,
    span: Span,
    last_length: float,
    known: tuple[Interval, bool],
    extents: Extents,
    budget: tuple[float, float],
    report: Report,
) -> int:
    """All threads try the step, each for its ``share`` of the groups. The first does the rest.

    It is given up after the ``budget`` of local steps, or of moves in them.
    """
    table, work, bounds, _, depths = block.movers
    rules, statistics, tally, began = block.rules, block.statistics[0], report.tally, span.time
    # By depth: who takes the step, its span, and the drift of the first half of that.
    selections, spans, first_halves = [everyone], [span], [np.empty((0, 2))]
    rates, before = np.empty((DEEPEST + 2, len(SHARES))), np.empty((0, _ROWS))
    for place in range(len(SHARES)):
        rates[0, place] = report.rates[place]
    trying, depth = Selection(share, everyone.numbers, everyone.listed, everyone.bystanders), 0
    while True:
        selection, span = selections[depth], spans[depth]
        recurrence = cheapest_recurrence(block.recurrences, rates[depth], length_of(span))
        limit = recurrence.stability_limit
        step = step_over(span, rules, block.schedule, began, depth, last_length, limit)
        try_step(block, trying, worker, span, step, recurrence, known, extents)
        outcome = INTERRUPTED if _total(block, worker, depth) else TAKEN
        if worker.thread:
            return outcome
        find_rates(statistics[HISTOGRAM:], step.length, rates[depth])
        if not depth:
            worker, known = Worker(0, 1, worker.requests), (known[0], True)
            tally[STAGES] = len(recurrence.stages)
            for place in range(len(statistics)):
                report.statistics[place] = statistics[place]
            for place in range(len(SHARES)):
                report.rates[place] = rates[0, place]

        tally[STRAYS] += statistics[counts.PAST_HALF]
        tally[SHORTEST] = min(tally[SHORTEST], span.level)
        halves = statistics[counts.FAILED] > 0 and span.level > lowest_level(rules, span.time)
        if not halves:
            tally[LIMITED] += statistics[counts.FAILED]
            tally[CRAWLING] = tally[CRAWLING] + 1 if step.length < rules.crawl else 0
        if outcome == TAKEN:
            outcome = LEFT_HALO if statistics[counts.PAST_LIMIT] else outcome
            is_dear = tally[LOCAL_STEPS] > budget[0] or tally[LOCAL_MOVES] > budget[1]
            outcome = TOO_DEEP if is_dear else outcome
            outcome = HOPELESS if tally[CRAWLING] > PATIENCE else outcome
        if outcome != TAKEN:
            _copy_rows(
                table,
                _FIRST_ROW,
                selections[min(depth, 1)].numbers[: len(before)],
                before,
                True,
            )
            return outcome

        if halves or statistics[counts.DISTURBING]:
            draw_lines(block, selection, step)
            ask(worker, SEND_LINES, depth)
            spread_disturbances(block, selection, step)
        if halves:
            depth += 1
            ask(worker, SELECT, depth)
            groups = np.empty(len(selection.groups) + 1, np.int64)
            numbers = np.empty(len(selection.numbers), np.int32)
            group_count, count = gather_marked(block, selection, depth, groups, numbers)
            groups, numbers, entries = groups[:group_count], numbers[:count], 1
            for group in groups:
                entries += block.listed.bounds[group + 1] - block.listed.bounds[group]
            bystanders = np.empty(entries, np.int32)
            bystanders = bystanders[: find_bystanders(block, groups, depth, bystanders)]
            trying = Selection(groups, numbers, numbers, bystanders)
            selections.append(trying)
            spans.append(half_of(span, False))
            first_halves.append(np.empty((count, 2)))
            if depth == 1:
                before = np.empty((count, _ROWS))
                _copy_rows(table, _FIRST_ROW, numbers, before, False)
            movers = Movers(table, work, bounds, groups, depths)
            tally_stiffness(movers, depth, block.counts[0, HISTOGRAM:])
            _total(block, worker, depth)
            find_rates(statistics[HISTOGRAM:], step.length, rates[depth])
            tally[REJECTIONS] += 1
            tally[LOCAL_STEPS] += 2
            for place in range(HISTOGRAM, len(statistics)):
                tally[LOCAL_MOVES] += 2 * statistics[place]
            continue

        accept_step(block, selection, selection.numbers[:0], depth)
        # Go up until a second half is left to take.
        while depth and spans[depth].time > spans[depth - 1].time:
            numbers, early = selections.pop().numbers, first_halves.pop()
            late = length_of(spans.pop()) / length_of(spans[-1])
            # The next step compares itself with this whole one.
            for place, number in enumerate(numbers):
                for axis in range(2 if number < table.shape[1] else 0):
                    change = table[DRIFT + axis, number] - early[place, axis]
                    table[DRIFT + axis, number] = early[place, axis] + late * change
            depth -= 1
            accept_step(block, selections[depth], numbers, depth)
        if not depth:
            return TAKEN
        trying, last_length = selections[depth], length_of(spans[depth])
        _copy_rows(table, DRIFT, trying.numbers, first_halves[depth], False)
        spans[depth] = half_of(spans[depth - 1], True)
