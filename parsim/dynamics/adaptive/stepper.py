"""One rank's part in the steps of a block, for all its particles or for some of them."""

from dataclasses import dataclass

import numpy as np

from parsim.arrays import Floats, Indices, Integers
from parsim.dynamics.adaptive.scheme import AdaptiveScheme, Plan
from parsim.dynamics.laws import search_radius
from parsim.dynamics.neighbourhood import Neighbourhood
from parsim.dynamics.workers import Workers
from parsim.kernels.adaptive.neighbour_list import (
    LIST_BATCH,
    NeighbourList,
    count_neighbours,
    list_neighbours,
)
from parsim.kernels.adaptive.refinement import (
    accept_step,
    draw_lines,
    find_bystanders,
    gather_deeper,
    spread_disturbances,
)
from parsim.kernels.adaptive.shells import SHELL_SUMS, sum_shell
from parsim.kernels.adaptive.sources import LINE_COLUMNS, Copies, SourceIndex, place_copies
from parsim.kernels.adaptive.stages import STAGES, begin_step, take_stages
from parsim.kernels.adaptive.step import HELD_CORE, SWIMMING, WORK_ROWS, Movers, Step
from parsim.kernels.adaptive.step_error import Extents, assess_step
from parsim.kernels.columns import ANCHOR_X, ANCHOR_Y, X, Y
from parsim.kernels.images import Images
from parsim.kernels.pairs import BATCH, DOUBLE_LANES, SINGLE_LANES, Law
from parsim.parallel.domains import Domains
from parsim.parallel.halo import Halo
from parsim.parallel.team import Team
from parsim.process.timing import PhaseClock

# The rest of a group's step costs about as much, in each stage, as this many rows of its list.
_COST_OF_MOVING = 12
_NO_SLOTS, _NO_SHIFTS = np.empty(0, np.int32), np.empty((0, 2))
_NO_COPIES = Copies(_NO_SLOTS, Images(_NO_SLOTS, _NO_SHIFTS), _NO_SHIFTS, _NO_SLOTS)
# The depth of the slots that pad a batch, which therefore never count as bystanders.
_PADDING_DEPTH = 2**15


@dataclass
class Selection:
    """Particles that take steps together, with their copies in the halo."""

    movers: Movers
    shares: list[Movers]  # one for each thread
    halo: Halo
    copies: Copies
    bystanders: Indices  # the other slots in their neighbour lists
    # A narrower halo may do for the neighbour lists.
    listed_halo: Halo
    listed_copies: Copies


class Stepper:
    """It follows from the reference positions alone, and so can be made again at any time.

    Making it only sorts the sources. ``open`` lists the neighbours, which takes most of the memory.
    """

    def __init__(
        self,
        team: Team,
        domains: Domains,
        table: Floats,
        groups: Integers,
        scheme: AdaptiveScheme,
        displacement_limit: float,
        workers: Workers,
        clock: PhaseClock,
    ) -> None:
        self.table, self.groups, self._scheme = table, groups, scheme
        self._workers, self._clock = workers, clock
        self._lanes = SINGLE_LANES if scheme.law.single else DOUBLE_LANES
        self._references = table[ANCHOR_X : ANCHOR_Y + 1]
        self.widest_rim = max(search_radius(scheme.inner_law), 2 * scheme.length)
        # A rim reaches along the way that its particle has come.
        beyond = max(self.widest_rim + displacement_limit - search_radius(scheme.law), 0.0)
        roaming = displacement_limit + scheme.longest_kick / 2 + beyond / 2
        self._around = Neighbourhood(team, domains, scheme.law, table, ANCHOR_X, roaming, STAGES)
        self._packed = self._around.place(self._references)
        self.law = self._around.law

    def count_neighbours(self, radius: float) -> int:
        """Prepare for a list of this radius."""
        self._radius, self._listing = radius, self.law._replace(split=radius * self.law.scale)
        references, groups, rows = self._references, self.groups, self._around.rows
        self._ranges = self._workers.ranges(references, groups, rows, radius * (1 + 2.0**-14))
        counts = np.empty(self.table.shape[1], np.int32)
        count_neighbours(references, groups, self._ranges, self._packed, self._listing, counts)
        longest = np.maximum.reduceat(counts, groups[:-1]) if len(counts) else counts
        self._list_rows = -(-longest.astype(np.int64) // LIST_BATCH) * LIST_BATCH
        return int(counts.sum(dtype=np.int64))

    def open(self) -> None:
        scheme, around, count = self._scheme, self._around, self.table.shape[1]
        bounds = np.append(0, np.cumsum(self._list_rows * self._lanes))
        self._listed = NeighbourList(bounds, np.empty(bounds[-1] + self._lanes, np.uint32))
        list_neighbours(
            self._references, self.groups, self._ranges, self._packed, self._listing, self._listed
        )
        del self._ranges
        # Half of ∇²Y over -Y'/r, where the unlisted pairs act most, turns their slopes into a rate.
        decay = self._radius * self.law.kappa * self.law.scale + 1
        self._curvature_ratio = (1 + (decay - 1) * decay / (1 + decay)) / 2 if decay > 1 else 0.5
        self.costs = self._list_rows + _COST_OF_MOVING
        self._shells = [
            self._shell(law, phase)
            for law, phase in ((scheme.inner_law, "inner shell"), (scheme.far_law, "far field"))
            if law is not None
        ]
        self._index = self._make_index()
        self._rooms = np.zeros((self._workers.threads, 2, 2 * len(around.rows.low)), np.int32)
        rows = WORK_ROWS if self.law.diameter else HELD_CORE if scheme.rules.speed else SWIMMING
        # The odd length keeps the rows from competing for the same lines of the cache.
        work, depths = np.zeros((rows, count + 72)), np.zeros(count + SINGLE_LANES, np.int32)
        movers = Movers(self.table, work, self.groups, np.arange(len(self.groups) - 1), depths)
        halo, slots = around.halo, around.sources.slots
        copies = Copies(np.arange(count, dtype=np.int32), halo.images, halo.ghosts, slots)
        near, places = halo.within(*self._references, self._radius * (1 + 2.0**-14))
        near_slots = np.concatenate([slots[:count], slots[count + places]])
        near_copies = Copies(copies.particles, near.images, near.ghosts, near_slots)
        self.everyone = Selection(
            movers, self._shared(movers), halo, copies, _NO_SLOTS, near, near_copies
        )
        self._clock.lap("neighbour lists")

    def close(self) -> None:
        self.everyone.halo.close()
        self.everyone.listed_halo.close()

    def _shell(self, law: Law, phase: str) -> tuple[Law, float, str]:
        law = law._replace(weights=self.law.weights)
        return law._replace(code=SHELL_SUMS.address(*law.variant)), search_radius(law), phase

    def _make_index(self) -> SourceIndex:
        rows, slots, count = self._around.rows, self._around.sources.slots, self.table.shape[1]
        particle_of, depths = np.full(len(slots) + BATCH, -1, np.int32), np.zeros(len(slots) + BATCH, np.int32)
        particle_of[slots[:count]], depths[len(slots) :] = np.arange(count), _PADDING_DEPTH
        row_of = np.repeat(np.arange(len(rows.low), dtype=np.int32), np.diff(rows.start))
        lines, travel = np.empty((len(slots), LINE_COLUMNS)), np.zeros(len(rows.low) + 1)
        return SourceIndex(rows, self._packed, row_of, particle_of, depths, lines, travel)

    def _shared(self, movers: Movers) -> list[Movers]:
        shares = self._workers.shares(movers.chosen, self.costs)
        return [movers] if len(shares) == 1 else [movers._replace(chosen=part) for part in shares]

    def attempt(self, selection: Selection, plan: Plan, extents: Extents, began: float) -> Integers:
        """Take a trial step from the path to x and y, and return this rank's statistics."""
        rules, index, shares = self._scheme.rules, self._index, selection.shares
        step, each, lap = plan.step, self._workers.each, self._clock.lap
        if not len(selection.copies.slots):
            return assess_step(selection.movers, self.law, rules, step, extents)
        elapsed, count = step.time - began, len(shares)
        each(lambda k: begin_step(shares[k], rules, *plan), count)
        lap("noise")
        self._update(selection.halo)
        place_copies(self.table, selection.copies, index, self.law, True)
        for law, radius, phase in self._shells:
            each(
                lambda k, law=law, radius=radius: sum_shell(  # type: ignore[misc]
                    shares[k], index, law, radius, rules, step, elapsed, self._rooms[k]
                ),
                count,
            )
            lap(phase)
        self._take_stages(selection, plan, elapsed)
        found = each(lambda k: assess_step(shares[k], self.law, rules, step, extents), count)
        lap("checking")
        return sum(found[1:], found[0])

    def _take_stages(self, selection: Selection, plan: Plan, elapsed: float) -> None:
        halo, shares, stages = selection.listed_halo, selection.shares, len(plan.recurrence.stages)
        placed = (selection.listed_copies, selection.bystanders)
        fixed = (self._index, self._listed, self.law, self._scheme.rules, *plan[:2])

        def take(movers: Movers, placed: tuple[Copies, Indices], first: int, stop: int) -> None:
            take_stages(movers, *placed, *fixed, (first, stop), elapsed, self._curvature_ratio)

        # Ranks and threads wait for each other after every stage.
        at_once = 1 if halo.peers or len(shares) > 1 else stages
        for first in range(0, stages, at_once):
            if first:
                self._update(halo)
            if len(shares) == 1:
                take(shares[0], placed, first, first + at_once)
            else:
                take(shares[0]._replace(chosen=shares[0].chosen[:0]), placed, first, first + 1)
                self._workers.each(
                    lambda k, first=first: take(shares[k], (_NO_COPIES, _NO_SLOTS), first, first + 1),  # type: ignore[misc]
                    len(shares),
                )
            self._clock.lap("stages")

    def _update(self, halo: Halo) -> None:
        if halo.peers:
            halo.start_update(self.table[X], self.table[Y])
            halo.finish_update()
            self._clock.lap("halo")

    def spread_disturbances(self, selection: Selection, step: Step, began: float) -> None:
        """After a trial: mark who takes it again, and let the others follow their lines."""
        movers, halo, lines = selection.movers, selection.halo, self._index.lines
        particles, images, _, slots = selection.copies
        elapsed, first_ghost = step.time - began, len(particles) + len(images.origin)
        draw_lines(movers, Images(particles, _NO_SHIFTS), slots, step, elapsed, lines)
        draw_lines(movers, images, slots[len(particles) :], step, elapsed, lines)
        if halo.peers:
            sent = np.empty((len(halo.sent.origin), LINE_COLUMNS))
            draw_lines(movers, halo.sent, np.arange(len(sent), dtype=np.int32), step, elapsed, sent)
            lines[slots[first_ghost:]] = halo.exchange(sent)
        spread_disturbances(movers, slots, self._index, step, elapsed, self._rooms[0])

    def select_marked(self, selection: Selection, depth: int) -> tuple[Selection, Integers]:
        """Those that were marked for this depth, and the histogram of their rate × step."""
        outer, count = selection.copies, len(selection.copies.particles)
        particles, chosen, histogram = gather_deeper(selection.movers, depth, count)
        movers = selection.movers._replace(chosen=chosen)
        halo, places = selection.halo.of_particles(movers.depths, depth)
        slots = np.concatenate([self._around.sources.slots[particles], outer.slots[count + places]])
        copies = Copies(particles, halo.images, halo.ghosts, slots)
        bystanders = find_bystanders(movers, slots, self._index, self._listed, self._lanes, depth)
        self._clock.lap("refining")
        inner = Selection(movers, self._shared(movers), halo, copies, bystanders, halo, copies)
        return inner, histogram

    def accept(self, selection: Selection, inner: Selection | None, depth: int) -> None:
        """End a step, which ``inner`` has taken in halves."""
        slots = _NO_SLOTS if inner is None else inner.copies.slots
        accept_step(selection.movers, slots, self._index, self._scheme.rules, depth)
        self._clock.lap("checking")
