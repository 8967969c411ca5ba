"""Common steps in a row, with the controller between them.

In a small domain, going back to Python after each step would cost a tenth of the time.
"""

import math
from typing import Any, NamedTuple

from numba.extending import register_jitable

from parsim.arrays import Floats, Integers
from parsim.kernels.adaptive import control, halving
from parsim.kernels.adaptive.control import Limits
from parsim.kernels.adaptive.halving import Budget, Report, take_common_step
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.spans import Span, interval_of, length_of
from parsim.kernels.adaptive.step import Rules
from parsim.kernels.adaptive.step_error import Extents
from parsim.kernels.adaptive.trial import Block, Selection, Worker
from parsim.kernels.columns import FAR_EXPIRY
from parsim.kernels.jit import compiled, compiled_part
from parsim.kernels.messages import ERROR
from parsim.kernels.references import by_reference

# The noise is kept for an interval of this many halvings more than the step, which saves draws.
_KNOWN_LEVELS = 2
# The steps stay this many of their lengths behind the time that they are needed for.
AHEAD = 1.5


class Stretch(NamedTuple):
    """The steps to take. One that leads to a frame is taken alone, and without the controller."""

    first: Span
    most: int
    until: float  # they are needed for this time
    budget: Budget


@register_jitable
def most_steps(tally: Integers) -> int:
    """That a particle took within a common step, or as few as half of that."""
    octaves = 0
    for count in tally[halving.BUSY :]:
        octaves += count > 0
    return 1 + (1 << octaves >> 1)


@compiled_part
def _known_noise(rules: Rules, span: Span, known: Interval) -> tuple[Interval, bool]:
    """An interval that holds this step, and whether that is the one that is ``known`` already."""
    own = interval_of(span, rules.diffusion, rules.root_level)
    finer = own.depth - known.depth
    if known.depth >= 0 and 0 <= finer <= 2 * _KNOWN_LEVELS and own.number >> finer == known.number:
        return known, True
    finer = min(_KNOWN_LEVELS, own.depth)
    return Interval(own.size, own.depth - finer, own.number >> finer, 1.0), False


@compiled_part
def _follow(
    block: Block, limits: Limits, state: Any, span: Span, rates: Floats, report: Report, stages: int
) -> bool:
    """Bring the state up to date with a step. Returns whether the next may follow at once."""
    statistics, tally, expiry = report.statistics[1], report.tally[1], block.table[FAR_EXPIRY]
    if halving.is_given_up(tally):
        # Which reason was met first, and what had expired by then, depends on the ranks.
        expiry[:] = state.time
        if span.frame == math.inf:
            control.start_afresh(limits, state, span.level)
        return False
    state.last_length, steps = length_of(span), most_steps(tally)
    state.time = span.time + state.last_length
    for place, rate in enumerate(rates):
        state.rates[place] = rate
    crawls = state.last_length / steps < block.rules.crawl
    state.crawling = state.crawling + steps if crawls else 0
    if span.frame < math.inf:
        return False

    state.steps += 1
    state.near_sums += stages
    state.rejections += tally[halving.REJECTIONS]
    state.local_moves += tally[halving.LOCAL_MOVES]
    control.choose_level(limits, state, span.level, statistics)
    if steps > limits.halvings:
        state.level = min(state.level, span.level - 1)
    control.plan_block(limits, state, span.level, statistics, tally[halving.STRAYS] > 0)
    if block.far_reach and control.renews_all(limits, statistics):
        for particle in range(len(expiry)):
            expiry[particle] = min(expiry[particle], state.time)
        state.far_sums += 1
    return not (state.block_is_over or crawls or tally[halving.LIMITED])


@compiled
def take_steps(
    arrays: Block,
    everyone: Selection,
    worker: Worker,
    limits: Limits,
    states: Any,
    stretch: Stretch,
    known: Interval,
    extents: Extents,
    rates: Floats,
    report: Report,
) -> tuple[int, Interval]:
    """Returns how many were tried, and the interval whose noise the workspace then has.

    ``states`` is an array of one record. The ``report`` is that of the last step. Several threads
    can take only one.
    """
    block: Block = by_reference(arrays)
    state, span, tried = states[0], stretch.first, 0
    while True:
        known, is_known = _known_noise(block.rules, span, known)
        noise, budget, tried = (known, is_known), stretch.budget, tried + 1
        stages = take_common_step(
            block, everyone, worker, span, state.last_length, noise, extents, budget, rates, report
        )
        if worker.thread or not _follow(block, limits, state, span, rates, report, stages):
            return tried, known
        level = control.next_level(block.rules, limits, state)
        needed = state.time + math.ldexp(AHEAD, level)
        if tried >= stretch.most or needed > stretch.until or block.copies.wire.state[ERROR]:
            return tried, known
        state.needed, span = max(state.needed, needed), Span(state.time, level, 1.0, math.inf)
