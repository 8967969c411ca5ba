"""One trial step of some particles, from their path to x and y."""

from typing import NamedTuple

from parsim.arrays import Flags, Floats, Indices, Integers
from parsim.kernels.adaptive.neighbour_list import NeighbourList
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.search import Index, note_movers
from parsim.kernels.adaptive.shell_sums import Room
from parsim.kernels.adaptive.shells import sum_shell
from parsim.kernels.adaptive.sources import (
    Sources,
    place_copies,
    place_movers,
    place_on_line,
    set_clock,
)
from parsim.kernels.adaptive.spans import Span, interval_of
from parsim.kernels.adaptive.stage_count import Recurrences
from parsim.kernels.adaptive.stages import TIME, Recurrence, Unlisted, begin_step, take_stage
from parsim.kernels.adaptive.step import Movers, Rules, Step
from parsim.kernels.adaptive.step_error import Extents, assess_step
from parsim.kernels.copies import Copies, Part, pack_points, receive, send
from parsim.kernels.jit import compiled_part
from parsim.kernels.messages import wait_for_threads
from parsim.kernels.pairs import Law


class Block(NamedTuple):
    """All that one rank's steps need, for as long as the reference positions stay."""

    table: Floats
    work: Floats
    sources: Sources
    copies: Copies
    is_listed: tuple[Flags, Flags]  # whether a list may have a copy that is sent, or received
    search_index: Index
    lanes: int
    list_radius: float
    unlisted: Unlisted
    law: Law  # of the list, with the address of its stage
    inner_law: Law
    inner_radius: float
    far_law: Law
    far_reach: float  # zero if there are no far sums
    begin: int  # the addresses of the other variants
    assess: int
    rules: Rules
    recurrences: Recurrences
    schedule: Floats
    runs: Indices  # room for the searches of each thread, as are the next two
    boxes: Floats
    entries: Indices
    counts: Indices  # of each thread, by statistic and lane
    marks: Indices  # of each particle, while those for a local step are chosen
    halvings: Indices  # of each slot's particle in the present common step


class Selection(NamedTuple):
    """Particles that take steps together. They stand first in the table."""

    groups: Integers
    listed: NeighbourList
    copies: Part
    near_copies: Part  # those that the neighbour lists need
    bystanders: Indices  # the other slots in their neighbour lists


class Worker(NamedTuple):
    thread: int
    threads: int
    first: int  # of the selection's groups that it takes
    stop: int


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
    """This adds to the worker's counts. The first thread sees to the copies."""
    table, rules, copies = block.table, block.rules, block.copies
    sources, index, law = block.sources, block.search_index, block.law
    movers = Movers(table, block.work, selection.groups[worker.first : worker.stop + 1])
    listed = NeighbourList(selection.listed.bounds[worker.first :], selection.listed.entries)
    # Only local steps need more room than for every slot once, and they have no other threads.
    entries = block.entries[worker.thread * len(sources.packed) :]
    room = Room(block.runs[worker.thread], block.boxes[worker.thread], entries, block.lanes)
    diffusion = interval_of(span, rules.diffusion, rules.root_level)
    rotation = interval_of(span, rules.rotational_diffusion, rules.rotation_root_level)
    begin_step(
        block.begin, (movers, law, rules, step, recurrence, diffusion, rotation, known[0], known[1])
    )

    for number in range(len(recurrence.stages)):
        part = selection.near_copies if number else selection.copies
        wait_for_threads(copies.wire, worker.threads)
        if not worker.thread:
            pack_points(copies, part, table)
            send(copies, part, 2)
        place_movers(movers, sources, law)
        if not worker.thread:
            index.slack[0] *= step.depth > 0  # A common step begins without lines.
            note_movers(table, 0 if number else selection.groups[-1], sources.slots, index)
            passed = recurrence.stages[number, TIME] * step.length
            set_clock(sources, step.depth, step.elapsed + passed)
            for slot in selection.bystanders:
                place_on_line(sources, slot, law)
            receive(copies)
            place_copies(copies.inbox, part.slots, sources.packed, index, law, number == 0)
        wait_for_threads(copies.wire, worker.threads)

        for shell in range(0 if number else 2 if block.far_reach else 1):
            shell_law = block.far_law if shell else block.inner_law
            radius = block.far_reach if shell else block.inner_radius
            sum_shell(movers, sources, index, shell_law, radius, rules, step, room)
        is_last, packed, rest = number == len(recurrence.stages) - 1, sources.packed, block.unlisted
        take_stage(
            law.code, (movers, listed, packed, law, rules, step, recurrence, number, is_last, rest)
        )
    assess_step(block.assess, (movers, law, rules, step, extents, block.counts[worker.thread]))
