"""Which rank holds which particles, as a run goes on."""

import numpy as np

from parsim.arrays import Floats
from parsim.dynamics.particles import Particles
from parsim.kernels.columns import REFERENCE_X, REFERENCE_Y, X, Y
from parsim.parallel.domains import Domains, balanced_domains
from parsim.parallel.migration import migrate
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.process.timing import PhaseClock

# Domains are redrawn when a rank has this much more than the mean work, but not too often.
_IMBALANCE = 1.04
_SUMS_BETWEEN_BALANCING = 200


class Placement:
    """Keeps particles, which may start out on any rank, where their reference positions are."""

    def __init__(
        self, team: Team, box: Box | None, particles: Particles, balance: bool, planar: bool
    ) -> None:
        self.team, self.box, self.particles, self.clock = team, box, particles, PhaseClock()
        self._balance, self._next_balancing = balance and team.size > 1, 0
        x, y = particles.table[REFERENCE_X], particles.table[REFERENCE_Y]
        if box is None or balance or not planar:
            self.domains = balanced_domains(team, box, x, y, np.ones(len(x)))
        else:
            self.domains = Domains.even(box, team.size)
        del x, y
        self._migrate(distance=None)

    def _balancing_is_due(self, sums: int) -> bool:
        return self._balance and sums >= self._next_balancing

    def _redraw(self, work: Floats, sums: int) -> bool:
        """Move the borders if the work is uneven. ``sums`` counts the force sums so far."""
        self._next_balancing = sums + _SUMS_BETWEEN_BALANCING
        own = np.array([int(work.sum())])
        if self.team.largest(own)[0] * self.team.size <= _IMBALANCE * self.team.total(own)[0]:
            return False
        table = self.particles.table
        self.domains = balanced_domains(self.team, self.box, table[X], table[Y], work)
        self.clock.lap("balance")
        return True

    def _migrate(self, distance: float | None) -> None:
        """Hand particles to the ranks of their references, which are within any ``distance``."""
        if self.team.size > 1:
            table = self.particles.table
            peers = None if distance is None else self.domains.peers(self.team.rank, distance)
            owners = self.domains.owners(table[REFERENCE_X], table[REFERENCE_Y])
            self.particles.table = migrate(self.team, table, owners, peers)
        self.clock.lap("migration")
