"""One rank's sources, neighbour lists and workspace for a block, and its part in the steps."""

from typing import Any

import numpy as np
from numba import typeof

from parsim.arrays import Flags, Floats, Integers
from parsim.dynamics.adaptive.chebyshev import all_recurrences
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.adaptive.state import ControllerState
from parsim.dynamics.laws import search_radius
from parsim.dynamics.neighbourhood import Neighbourhood
from parsim.dynamics.workers import Workers
from parsim.kernels.adaptive.control import Limits
from parsim.kernels.adaptive.halving import TALLIES, Report
from parsim.kernels.adaptive.neighbour_list import NeighbourList, count_neighbours, list_neighbours
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.search import Index, fill_index
from parsim.kernels.adaptive.selection import PADDING_DEPTH, near_part
from parsim.kernels.adaptive.shell_sums import SHELL_SUMS
from parsim.kernels.adaptive.shells import RUNS_AT_ONCE
from parsim.kernels.adaptive.sources import Sources, flag_inside
from parsim.kernels.adaptive.spans import DEEPEST
from parsim.kernels.adaptive.stages import BEGINNINGS, STAGES, Unlisted
from parsim.kernels.adaptive.step import work_rows
from parsim.kernels.adaptive.step_error import ASSESSMENTS, BINS, HISTOGRAM, Extents
from parsim.kernels.adaptive.steps import Stretch, take_steps
from parsim.kernels.adaptive.trial import Block, Selection, Worker
from parsim.kernels.columns import REFERENCE_X, REFERENCE_Y
from parsim.kernels.copies import Copies, Part
from parsim.kernels.pairs import DOUBLE_LANES, FAR, SINGLE_LANES, Features, Law
from parsim.parallel.domains import Domains
from parsim.parallel.team import Team
from parsim.parallel.wire import settle
from parsim.process.timing import PhaseClock

WIDEST_RIM, LEAST_TRAVEL = 8.0, 0.12  # length scales
SKIN = 0.15  # of the list's radius, which a particle may come before it has outgrown its list
# The rest of a group's step costs about as much, in each stage, as this many rows of its list.
_COST_OF_MOVING = 12
_ROUNDING = 1 + 2.0**-14


class StepKernel:
    """One run's compiled steps. Finding the types of its arguments takes longer than a small step,
    and so is done only once."""

    def __init__(self) -> None:
        self._compiled: Any = None

    def of(self, *arguments: Any) -> Any:
        if self._compiled is None:
            dispatcher: Any = take_steps
            self._compiled = dispatcher.compile(tuple(map(typeof, arguments)))
        return self._compiled


def _stage(law: Law) -> int:
    return STAGES.address(*law.variant, *law.features)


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
        self._team, self._domains, self._workers, self._clock = team, domains, workers, clock
        self._lanes = SINGLE_LANES if scheme.law.single else DOUBLE_LANES
        self._references = table[REFERENCE_X : REFERENCE_Y + 1]
        self._widest_rim = min(
            max(search_radius(scheme.law), scheme.length), WIDEST_RIM * scheme.length
        )
        # A rim reaches along the way that its particle has come.
        beyond = max(self._widest_rim + displacement_limit - search_radius(scheme.law), 0.0)
        roaming = displacement_limit + scheme.longest_kick / 2 + beyond / 2
        self._around = Neighbourhood(team, domains, scheme.law, table, REFERENCE_X, roaming, _stage)
        self._packed = self._around.place(self._references)
        self.law, self._known = self._around.law, Interval(0.0, -1, 0, 1.0)

    def count_neighbours(self, radius: float) -> int:
        """Prepare for a list of this radius."""
        self._radius, self._listing = radius, self.law._replace(split=radius * self.law.scale)
        references, groups, rows = self._references, self.groups, self._around.rows
        self._ranges = self._workers.ranges(references, groups, rows, radius * _ROUNDING)
        counts = np.empty(self.table.shape[1], np.int32)
        count_neighbours(references, groups, self._ranges, self._packed, self._listing, counts)
        longest = np.maximum.reduceat(counts, groups[:-1]) if len(counts) else counts
        self._list_rows = longest.astype(np.int64)
        return int(counts.sum(dtype=np.int64))

    def open(self) -> None:
        scheme, law, count = self._scheme, self.law, self.table.shape[1]
        self.costs = self._list_rows + _COST_OF_MOVING
        cuts, copies = self._workers.cuts(self.costs), self._around.halo.copies()
        rules, threads = scheme.rules, len(cuts) - 1
        self._crew = [Worker(k, threads, cuts[k], cuts[k + 1]) for k in range(threads)]
        rows, swims = work_rows(law, rules), bool(rules.heading)
        listed, sources = self._list(), self._sources()
        index, is_listed = self._index(sources), self._is_listed(copies, sources)
        distance = self._radius + scheme.length / 2
        decay = distance * law.kappa * law.scale
        self._block = Block(
            table=self.table,
            # The odd length keeps the rows from competing for the same lines of the cache.
            work=np.zeros((rows, count + 72)),
            sources=sources,
            copies=copies,
            is_listed=is_listed,
            search_index=index,
            lanes=self._lanes,
            list_radius=self._radius,
            unlisted=Unlisted(distance, (1 + decay * decay / (decay + 1)) / 2),
            law=law,
            inner_law=self._compiled(scheme.inner_law),
            inner_radius=search_radius(scheme.inner_law),
            far_law=self._compiled(scheme.far_law or scheme.inner_law),
            far_reach=search_radius(scheme.far_law) if scheme.far_law else 0.0,
            begin=BEGINNINGS.address(law.single, swims, *law.features),
            assess=ASSESSMENTS.address(law.single, swims, bool(law.external), *law.features),
            rules=rules,
            recurrences=all_recurrences(),
            schedule=np.empty((2, 0)) if scheme.schedule is None else scheme.schedule,
            runs=np.empty((threads, RUNS_AT_ONCE + 2 * len(index.travel) + 4), np.int32),
            boxes=np.empty((threads, RUNS_AT_ONCE // 2 + 1, 5)),
            entries=np.empty(len(self._packed) * max(self._lanes, threads), np.int32),
            counts=np.zeros((threads, HISTOGRAM + BINS, SINGLE_LANES), np.int32),
            marks=np.zeros(count, np.int32),
            halvings=np.empty(len(sources.slots), np.int32),
        )
        sent, received = (np.arange(len(flags), dtype=np.int32) for flags in is_listed)
        every = Part(sent, copies.origin, received, sources.slots[count:])
        near = near_part(is_listed, every)
        self._everyone = Selection(self.groups, listed, every, near, np.empty(0, np.int32))
        self._report = Report(*(np.zeros((2, n), np.int64) for n in (HISTOGRAM + BINS, TALLIES)))
        self._clock.lap("neighbour lists")

    def take(
        self, kernel: StepKernel, limits: Limits, state: ControllerState, stretch: Stretch
    ) -> tuple[int, Integers]:
        """Returns how many steps were tried, and the last one's tally."""
        block, crew, record = self._block, self._crew, state.as_record()
        reaches = (self._widest_rim, block.far_reach)
        extents = Extents(SKIN * self._radius, state.displacement_limit, *reaches)
        stretch = stretch._replace(most=1) if len(crew) > 1 else stretch
        rest = (limits, record, stretch, self._known, extents, np.array(state.rates), self._report)
        take = kernel.of(block, self._everyone, crew[0], *rest)
        (tried, self._known), *_ = self._workers.each(
            lambda thread: take(block, self._everyone, crew[thread], *rest), len(crew)
        )
        state.update(record)
        settle(block.copies.wire, self._team, self._clock, "steps")
        return tried, self._report.tally[1]

    def _is_listed(self, copies: Copies, sources: Sources) -> tuple[Flags, Flags]:
        """Which copies may be in the neighbour lists of the rank that they go to."""
        ranks, margin = [self._team.rank, *self._around.halo.peers], self._radius * _ROUNDING
        rectangles = np.array([self._domains.rectangle(rank, margin) for rank in ranks])
        flags = np.empty(len(copies.origin), bool), np.empty(copies.received_starts[-1], bool)
        flag_inside(self.table, copies, rectangles, sources, flags)
        return flags

    def _compiled(self, law: Law) -> Law:
        # Only the far sums' renewal depends on these, and walls do not enter it.
        features = law.features._replace(walls=False) if law.part == FAR else Features()
        law = law._replace(weights=self.law.weights)
        return law._replace(code=SHELL_SUMS.address(*law.variant, *features))

    def _list(self) -> NeighbourList:
        bounds = np.zeros(len(self.groups), np.int64)
        np.add.accumulate(self._list_rows * self._lanes, out=bounds[1:])
        listed = NeighbourList(bounds, np.empty(bounds[-1] + self._lanes, np.uint32))
        references, packed = self._references, self._packed
        list_neighbours(references, self.groups, self._ranges, packed, self._listing, listed)
        del self._ranges
        return listed

    def _sources(self) -> Sources:
        slots, rows = self._around.sources.slots, self._around.rows
        numbers, depths = np.empty_like(slots), np.zeros(len(self._packed), np.int32)
        depths[len(slots) :] = PADDING_DEPTH
        lines, spans = np.empty((len(slots), 2)), np.empty((DEEPEST + 2, 2))
        shares = np.empty(len(spans), np.float32)
        return Sources(slots, rows.x, rows.y, self._packed, numbers, depths, lines, spans, shares)

    def _index(self, sources: Sources) -> Index:
        rows, least = self._around.rows, LEAST_TRAVEL * self._scheme.length
        count, row_count = len(rows.x), len(rows.low)
        cells = np.zeros(count + 1, np.int32), np.empty(row_count)
        index = Index(
            rows, np.empty(count, np.int32), np.full(row_count + 1, least), np.zeros(1), *cells
        )
        fill_index(index, sources.slots, sources.numbers)
        return index
