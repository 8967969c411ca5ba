"""One rank's sources, neighbour lists and workspace for a block, and its part in the steps."""

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.dynamics.adaptive.chebyshev import all_recurrences
from parsim.dynamics.adaptive.requests import Requests
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.laws import search_radius
from parsim.dynamics.neighbourhood import Neighbourhood
from parsim.dynamics.workers import Workers
from parsim.kernels.adaptive.halving import Report, take_common_step
from parsim.kernels.adaptive.neighbour_list import NeighbourList, count_neighbours, list_neighbours
from parsim.kernels.adaptive.paths import Interval
from parsim.kernels.adaptive.refinement import PADDING_DEPTH
from parsim.kernels.adaptive.shells import RUNS_AT_ONCE, SHELL_SUMS
from parsim.kernels.adaptive.sources import LINE_COLUMNS, Index, Sources, fill_index
from parsim.kernels.adaptive.spans import Span, interval_of
from parsim.kernels.adaptive.stages import BEGINNINGS, STAGES, Unlisted
from parsim.kernels.adaptive.step import HELD_CORE, SWIMMING, WORK_ROWS, Movers
from parsim.kernels.adaptive.step_error import ASSESSMENTS, BINS, HISTOGRAM, Extents
from parsim.kernels.adaptive.trial import Block, Selection, Worker
from parsim.kernels.columns import REFERENCE_X, REFERENCE_Y
from parsim.kernels.images import Images, locate_images
from parsim.kernels.pairs import BATCH, DOUBLE_LANES, SINGLE_LANES, Law
from parsim.parallel.domains import Domains
from parsim.parallel.team import Team
from parsim.process.timing import PhaseClock

WIDEST_RIM = 8.0  # length scales
SKIN = 0.15  # of the list's radius, which a particle may come before it has outgrown its list
# The rest of a group's step costs about as much, in each stage, as this many rows of its list.
_COST_OF_MOVING = 12
# The noise is kept for an interval of this many halvings more than the step, which saves draws.
_KNOWN_LEVELS = 2
_ROUNDING = 1 + 2.0**-14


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
        self._around = Neighbourhood(team, domains, scheme.law, table, REFERENCE_X, roaming, STAGES)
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
        self._shares = self._workers.shares(self.costs)
        rules, threads = scheme.rules, len(self._shares)
        rows = WORK_ROWS if law.diameter else HELD_CORE if rules.speed else SWIMMING
        # The odd length keeps the rows from competing for the same lines of the cache.
        work, depths = np.zeros((rows, count + 72)), np.zeros(count + SINGLE_LANES, np.int32)
        groups, index = np.arange(len(self.costs)), self._index()
        distance = self._radius + scheme.length / 2
        decay = distance * law.kappa * law.scale
        self._block = Block(
            movers=Movers(self.table, work, self.groups, groups, depths),
            sources=self._sources(),
            search_index=index,
            listed=self._list(),
            lanes=self._lanes,
            unlisted=Unlisted(distance, (1 + decay * decay / (decay + 1)) / 2),
            law=law,
            inner_law=self._compiled(scheme.inner_law),
            inner_radius=search_radius(scheme.inner_law),
            far_law=self._compiled(scheme.far_law or scheme.inner_law),
            begin=BEGINNINGS.address(law.single, bool(rules.speed)),
            assess=ASSESSMENTS.address(law.single, bool(rules.speed), bool(law.external)),
            rules=rules,
            recurrences=all_recurrences(),
            schedule=np.empty((2, 0)) if scheme.schedule is None else scheme.schedule,
            runs=np.empty((threads, RUNS_AT_ONCE + 2 * len(index.travel) + 2), np.int32),
            counts=np.zeros((threads, HISTOGRAM + BINS, SINGLE_LANES), np.int32),
            statistics=np.zeros((threads, HISTOGRAM + BINS), np.int64),
        )
        halo, numbers = self._around.halo, np.arange(len(index.row_of), dtype=np.int32)
        listed, ghosts = halo.part(self._is_listed)
        images = self._is_listed(self._team.rank, halo.images).nonzero()[0]
        near = [numbers[:count], count + images, count + len(halo.images.origin) + ghosts]
        self._everyone = Selection(
            groups, numbers, np.concatenate(near, dtype=np.int32), numbers[:0]
        )
        self._requests = Requests(
            self._team, self._block, halo, (listed, ghosts), threads, self._clock
        )
        self._clock.lap("neighbour lists")

    def close(self) -> None:
        self._requests.close()

    def take(
        self,
        span: Span,
        last_length: float,
        displacement_limit: float,
        budget: tuple[float, float],
        report: Report,
    ) -> int:
        """Take a common step, and return how it ended."""
        far_reach = search_radius(self._scheme.far_law) if self._scheme.far_law else 0.0
        extents = Extents(SKIN * self._radius, displacement_limit, self._widest_rim, far_reach)
        rest = (span, last_length, self._known_noise(span), extents, budget, report)

        def take_share(thread: int) -> int:
            worker = Worker(thread, len(self._shares), self._requests.address)
            return take_common_step(
                self._block, self._everyone, self._shares[thread], worker, *rest
            )

        outcome = self._workers.each(take_share, len(self._shares))[0]
        self._requests.raise_failure()
        self._clock.lap("steps")
        return outcome

    def _known_noise(self, span: Span) -> tuple[Interval, bool]:
        """An interval that holds this step, and whether the workspace has its noise already."""
        rules, known = self._scheme.rules, self._known
        own = interval_of(span, rules.diffusion, rules.root_level)
        finer = own.depth - known.depth
        if (
            known.depth >= 0
            and 0 <= finer <= 2 * _KNOWN_LEVELS
            and own.number >> finer == known.number
        ):
            return known, True
        finer = min(_KNOWN_LEVELS, own.depth)
        self._known = Interval(own.size, own.depth - finer, own.number >> finer, 1.0)
        return self._known, False

    def _is_listed(self, rank: int, copies: Images) -> NDArray[np.bool_]:
        """Which of these copies may be in a rank's neighbour lists."""
        left, right, bottom, top = self._domains.rectangle(rank, self._radius * _ROUNDING)
        (x, y), at = self._references, np.empty_like(copies.shift)
        locate_images(x, y, copies, at)
        return (at[:, 0] >= left) & (at[:, 0] <= right) & (at[:, 1] >= bottom) & (at[:, 1] <= top)

    def _compiled(self, law: Law) -> Law:
        law = law._replace(weights=self.law.weights)
        return law._replace(code=SHELL_SUMS.address(*law.variant))

    def _list(self) -> NeighbourList:
        bounds = np.append(0, np.cumsum(self._list_rows * self._lanes))
        listed = NeighbourList(bounds, np.empty(bounds[-1] + self._lanes, np.uint32))
        references, packed = self._references, self._packed
        list_neighbours(references, self.groups, self._ranges, packed, self._listing, listed)
        del self._ranges
        return listed

    def _sources(self) -> Sources:
        halo, slots = self._around.halo, self._around.sources.slots
        numbers, depths = np.empty_like(slots), np.zeros(len(slots) + BATCH, np.int32)
        numbers[slots], depths[len(slots) :] = np.arange(len(slots), dtype=np.int32), PADDING_DEPTH
        lines = np.empty((len(slots), LINE_COLUMNS))
        return Sources(halo.images, halo.ghosts, slots, self._packed, numbers, depths, lines)

    def _index(self) -> Index:
        rows = self._around.rows
        count, row_count = len(rows.x), len(rows.low)
        cells = np.zeros(count + 1, np.int32), np.empty(row_count)
        index = Index(rows, np.empty(count, np.int32), np.zeros(row_count + 1), *cells)
        fill_index(index)
        return index
