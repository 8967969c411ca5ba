"""One rank's particles together with all that they can feel."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.dynamics.laws import row_height, search_radius
from parsim.dynamics.workers import Workers
from parsim.kernels.cells import group_particles
from parsim.kernels.columns import X
from parsim.kernels.neighbours import source_lists
from parsim.kernels.pairs import DOUBLE_LANES, GROUP_SUMS, NEAR, SINGLE_LANES, Law, Neighbours
from parsim.kernels.sources import place_halo, place_particles, sort_sources
from parsim.parallel.domains import Domains
from parsim.parallel.halo import Halo
from parsim.parallel.team import Team


@dataclass
class Grouping:
    """Packs particles into vector lanes. It learns the local density, and affects speed only."""

    law: Law
    height: float = 0.0

    def __call__(self, table: Floats) -> Integers:
        """Reorder the table, and return the bounds of its groups."""
        lanes = SINGLE_LANES if self.law.single else DOUBLE_LANES
        unit = 1 / self.law.scale
        height = self.height or math.sqrt(lanes) * unit
        widest_gap = 2 * max(search_radius(self.law), height)
        groups, square = group_particles(table, height, lanes, widest_gap)
        self.height = min(max(square, unit / 8), 16 * unit)
        return groups


class Neighbourhood:
    """The sources for one law, in the order given by the positions in rows ``at`` of the table.

    It stays complete while no particle is farther than ``roaming`` from those positions. Its own
    ``law`` is the one to sum with, for as long as its ``weights`` are kept.
    """

    def __init__(
        self,
        team: Team,
        domains: Domains,
        law: Law,
        table: Floats,
        at: int = X,
        roaming: float = 0.0,
        code: Callable[[Law], int] = lambda law: GROUP_SUMS.address(*law.variant),
    ) -> None:
        x, y = table[at], table[at + 1]
        self.radius = search_radius(law)
        self.halo = Halo(team, domains, x, y, self.radius + 2 * roaming)
        self.rows, self.sources = sort_sources(
            x, y, self.halo.images, self.halo.ghosts, row_height(law), law
        )
        self.weights = np.zeros(self.sources.packed.shape[1] * bool(law.emission))
        if law.emission:
            self.weights[self.sources.slots] = self.halo.extended(table[law.emission])
            law = law._replace(weights=self.weights.ctypes.data)
        self.law = law._replace(code=code(law))

    def place(self, table: Floats, step: int = 0) -> Floats:
        """Pack the present positions for ``step``, and return them."""
        slots, packed = self.sources.slots, self.sources.packed[step & 1]
        place_particles(table, 0, table.shape[1], slots, packed, self.law)
        place_halo(table, self.halo.images, self.halo.ghosts, slots, packed, self.law)
        return packed

    def neighbours(
        self,
        table: Floats,
        groups: Integers,
        packed: Floats,
        workers: Workers,
        travelled: float = 0.0,
        allowance: float = 0.0,
    ) -> Neighbours:
        """Each group's sources, valid until a particle has moved a further ``allowance``.

        ``travelled`` bounds how far the sources have come from where they were sorted.
        """
        radius = self.radius + 2 * allowance
        ranges = workers.ranges(table, groups, self.rows, radius + travelled)
        if self.law.part != NEAR:
            return ranges
        return source_lists(table, groups, ranges, packed, self.law, radius)

    def sums(self, table: Floats, groups: Integers, workers: Workers) -> Floats:
        """The sums of particles that have not moved since the sorting."""
        packed = self.place(table)
        neighbours = self.neighbours(table, groups, packed, workers)
        return workers.sums(table, groups, neighbours, packed, self.law)
