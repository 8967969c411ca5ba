"""One trial step of some particles, from their path to x and y."""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive.neighbour_list import NeighbourList
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.shells import sum_shell
from parsim.kernels.adaptive.sources import Index, Sources, on_line, place_sources
from parsim.kernels.adaptive.spans import Span, interval_of
from parsim.kernels.adaptive.stage_count import Recurrences
from parsim.kernels.adaptive.stages import TIME, Recurrence, Unlisted, begin_step, take_stage
from parsim.kernels.adaptive.step import Movers, Rules, Step
from parsim.kernels.adaptive.step_error import Extents, assess_step
from parsim.kernels.jit import compiled_part
from parsim.kernels.pairs import Law, place_source

# What compiled code asks of the other ranks and threads, through Python.
(
    WAIT,  # for the other threads
    UPDATE,  # the ghosts that take the step
    UPDATE_LISTED,  # those of them that are in neighbour lists
    TOTAL,  # of the counts, into the statistics
    SEND_LINES,
    SELECT,  # the ghosts that were marked for this depth
) = range(6)


class Block(NamedTuple):
    """All that one rank's steps need, for as long as the reference positions stay."""

    movers: Movers
    sources: Sources
    search_index: Index
    listed: NeighbourList
    lanes: int
    unlisted: Unlisted
    law: Law  # of the list, with the address of its stage
    inner_law: Law
    inner_radius: float
    far_law: Law  # whose radius is in the extents
    begin: int  # the addresses of the other variants
    assess: int
    rules: Rules
    recurrences: Recurrences
    schedule: Floats
    runs: Indices  # room for the searches of each thread
    counts: Indices  # of each thread, by statistic and lane
    statistics: Integers


class Selection(NamedTuple):
    """Particles that take steps together."""

    groups: Integers
    numbers: Indices  # of their copies among the sources
    listed: Indices  # those of the copies that the neighbour lists need
    bystanders: Indices  # the other slots in their neighbour lists


class Worker(NamedTuple):
    thread: int
    threads: int
    requests: int  # the address of the function that answers them, or 0 if none is needed


@intrinsic
def _call(_: Any, address: Any, *_numbers: Any) -> Any:
    def generate(_: Any, builder: ir.IRBuilder, __: Any, values: list[ir.Value]) -> ir.Value:
        numbers = [builder.extract_value(values[1], place) for place in range(3)]
        kind = ir.FunctionType(values[0].type, [number.type for number in numbers])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), numbers)

    return types.int64(types.int64, types.StarArgTuple([types.int64] * 3)), generate


@compiled_part
def ask(worker: Worker, request: int, depth: int) -> int:
    """Returns 1 if the step has to be given up."""
    return _call(worker.requests, request, depth, worker.thread) if worker.requests else 0


@compiled_part
def try_step(
    block: Block,
    selection: Selection,
    worker: Worker,
    span: Span,
    step: Step,
    recurrence: Recurrence,
    known: tuple[Interval, bool],
    extents: Extents,
) -> None:
    """Each thread has its own part of the groups. This adds to its counts."""
    table, work, groups, _, depths = block.movers
    movers, rules = Movers(table, work, groups, selection.groups, depths), block.rules
    sources, index, law, runs = (
        block.sources,
        block.search_index,
        block.law,
        block.runs[worker.thread],
    )
    diffusion = interval_of(span, rules.diffusion, rules.root_level)
    rotation = interval_of(span, rules.turning, rules.turning_root_level)
    begin_step(
        block.begin, (movers, rules, step, recurrence, diffusion, rotation, known[0], known[1])
    )

    count = len(selection.listed)
    first, stop = (
        count * worker.thread // worker.threads,
        count * (worker.thread + 1) // worker.threads,
    )
    for number in range(len(recurrence.stages)):
        ask(worker, UPDATE_LISTED if number else UPDATE, step.depth)
        # Threads would race to note the travel.
        placed = selection.listed[first:stop] if number else selection.numbers
        if number or not worker.thread:
            place_sources(table, sources, placed, index, law, number == 0)
        if worker.threads > 1:
            ask(worker, WAIT, step.depth)
        for shell in range(0 if number else 2 if extents.far_reach else 1):
            shell_law = block.far_law if shell else block.inner_law
            radius = extents.far_reach if shell else block.inner_radius
            sum_shell(movers, sources, index, shell_law, radius, rules, step, runs)
        elapsed = step.elapsed + recurrence.stages[number, TIME] * step.length
        for slot in selection.bystanders:
            x, y = on_line(sources.lines, slot, elapsed)
            place_source(sources.packed, slot, x, y, law)
        listed, packed, rest = block.listed, sources.packed, block.unlisted
        take_stage(law.code, (movers, listed, packed, law, rules, step, recurrence, number, rest))
    assess_step(block.assess, (movers, law, rules, step, extents, block.counts[worker.thread]))
