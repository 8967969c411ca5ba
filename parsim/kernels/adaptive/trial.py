"""One trial step of some particles, from their path to x and y."""

from typing import NamedTuple

from parsim.arrays import Floats, Indices, Integers
from parsim.kernels.adaptive.neighbour_list import NeighbourList
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.shells import sum_shell
from parsim.kernels.adaptive.sources import (
    Index,
    Sources,
    note_movers,
    on_line,
    place_copies,
    place_movers,
)
from parsim.kernels.adaptive.spans import Span, interval_of
from parsim.kernels.adaptive.stage_count import Recurrences
from parsim.kernels.adaptive.stages import TIME, Recurrence, Unlisted, begin_step, take_stage
from parsim.kernels.adaptive.step import Movers, Rules, Step
from parsim.kernels.adaptive.step_error import Extents, assess_step
from parsim.kernels.columns import X
from parsim.kernels.copies import Copies, Part, pack_points, receive, send
from parsim.kernels.jit import compiled_part
from parsim.kernels.messages import wait_for_threads
from parsim.kernels.pairs import Law, place_source


class Block(NamedTuple):
    """All that one rank's steps need, for as long as the reference positions stay."""

    movers: Movers
    sources: Sources
    copies: Copies
    is_listed: Part  # for each copy, whether a neighbour list may have it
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
    halvings: Indices  # of each particle in the present common step


class Selection(NamedTuple):
    """Particles that take steps together."""

    groups: Integers
    copies: Part
    listed: Part  # those of their copies that the neighbour lists need
    bystanders: Indices  # the other slots in their neighbour lists


class Worker(NamedTuple):
    thread: int
    threads: int
    groups: Integers  # its share of the selection's


@compiled_part
def _place(block: Block, selection: Selection, worker: Worker, is_first_stage: bool) -> None:
    """Bring the sources up to date with the movers. The first thread sees to the copies."""
    (table, work, groups, _, depths), sources = block.movers, block.sources
    part = selection.copies if is_first_stage else selection.listed
    wait_for_threads(block.copies.wire, worker.threads)
    if not worker.thread:
        pack_points(block.copies, part, table, X, 0, 2)
        send(block.copies, part, 2)
    own = Movers(table, work, groups, worker.groups, depths)
    place_movers(own, sources.slots, sources.packed, block.law)
    if not worker.thread:
        if is_first_stage:
            everyone = Movers(table, work, groups, selection.groups, depths)
            note_movers(everyone, sources.slots, block.search_index)
        receive(block.copies)
        place_copies(block.copies, part, sources, block.search_index, block.law, is_first_stage)
    wait_for_threads(block.copies.wire, worker.threads)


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
    """This adds to the worker's counts."""
    table, work, groups, _, depths = block.movers
    movers, rules = Movers(table, work, groups, worker.groups, depths), block.rules
    sources, index, law = block.sources, block.search_index, block.law
    runs = block.runs[worker.thread]
    diffusion = interval_of(span, rules.diffusion, rules.root_level)
    rotation = interval_of(span, rules.rotational_diffusion, rules.rotation_root_level)
    begin_step(
        block.begin, (movers, law, rules, step, recurrence, diffusion, rotation, known[0], known[1])
    )

    for number in range(len(recurrence.stages)):
        _place(block, selection, worker, number == 0)
        for shell in range(0 if number else 2 if extents.far_reach else 1):
            shell_law = block.far_law if shell else block.inner_law
            radius = extents.far_reach if shell else block.inner_radius
            sum_shell(movers, sources, index, shell_law, radius, rules, step, runs)
        elapsed = step.elapsed + recurrence.stages[number, TIME] * step.length
        for slot in selection.bystanders:
            x, y = on_line(table, sources, slot, elapsed)
            place_source(sources.packed, slot, x, y, law)
        listed, packed, rest = block.listed, sources.packed, block.unlisted
        is_last = number == len(recurrence.stages) - 1
        take_stage(
            law.code, (movers, listed, packed, law, rules, step, recurrence, number, is_last, rest)
        )
    assess_step(block.assess, (movers, law, rules, step, extents, block.counts[worker.thread]))
