"""The exact field and the nearest neighbours of particles that are spread over ranks."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from parsim.arrays import Floats, Integers
from parsim.dynamics.neighbourhood import Grouping, Neighbourhood
from parsim.dynamics.workers import Workers
from parsim.errors import InputError
from parsim.kernels.cells import sort_into_rows
from parsim.kernels.columns import ID, U_OP, X, Y
from parsim.kernels.forces import CORE
from parsim.kernels.images import wrap
from parsim.kernels.neighbours import find_nearer
from parsim.kernels.pairs import Law
from parsim.parallel.domains import Domains
from parsim.parallel.migration import migrate
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.physics.functions import ROUGH_DERIVATIVES, VALUES
from parsim.physics.model import (
    SMALLEST_SCALE,
    Model,
    background_of,
    external_of,
    response_where_felt,
)


@dataclass
class Measurement:
    """One rank's particles, in any order, with what they feel."""

    table: Floats
    sums: Floats  # field and descent of the particles' own sources, and further rows for a core
    nearest: Floats  # distance to the nearest other particle or image
    # The same among only those that are not pinned, if any are and some are not.
    mobile: NDArray[np.bool_] | slice
    nearest_mobile: Floats
    mobile_count: int | None = None  # on all ranks

    def field(self, model: Model, box: Box | None, time: float) -> Floats:
        """With the background, shape (n,)."""
        if not model.background:
            return self.sums[0]
        return self.sums[0] + background_of(model, self.table[[X, Y]].T, box, time, VALUES)[0]

    def force(self, model: Model, law: Law, box: Box | None, time: float = 0.0) -> Floats:
        """Shape (n, 2)."""
        table, force = self.table, self.sums[1:3].copy()
        level, gradient, _ = background_of(model, table[[X, Y]].T, box, time, ROUGH_DERIVATIVES)
        if not law.pairwise:
            force -= gradient
            u, is_steep = self.sums[0] + level, force.any(axis=0)
            force *= -response_where_felt(model, u, is_steep, table[U_OP], VALUES)[0]
        elif law.background:
            is_steep = gradient.any(axis=0)
            force += gradient * response_where_felt(model, level, is_steep, table[U_OP], VALUES)[0]
        if law.sensitivity:
            force *= table[law.sensitivity]
        if law.diameter:
            force += self.sums[CORE : CORE + 2]
        if law.external:
            force += external_of(model, table[[X, Y]].T, box, time, VALUES)[0]
        return force.T


def measure(
    team: Team, domains: Domains, grouping: Grouping, table: Floats, workers: Workers
) -> Measurement:
    """Wrap the particles and sum ``grouping.law`` for them. The caller gives the table up."""
    if domains.box is not None:
        wrap(table, domains.box)
    if team.size > 1:
        table = migrate(team, table, domains.owners(table[X], table[Y]))
    groups, law = grouping(table), grouping.law
    around = [Neighbourhood(team, domains, law, table)]
    sums = around[0].sums(table, groups, workers)
    nearest = _nearest(team, domains, table, around)
    if law.mobility:
        mobile = table[law.mobility] > 0
        if (counts := team.total(np.array([mobile.sum(), (~mobile).sum()]))).all():
            part = np.ascontiguousarray(table[:, mobile])
            among_mobile = _nearest(team, domains, part, [Neighbourhood(team, domains, law, part)])
            return Measurement(table, sums, nearest, mobile, among_mobile, int(counts[0]))
    return Measurement(table, sums, nearest, slice(None), nearest)


def _nearest(team: Team, domains: Domains, table: Floats, held: list[Neighbourhood]) -> Floats:
    """It takes the neighbourhood out of the list, so that its memory is freed early."""
    x, y, around = table[X], table[Y], held.pop()
    well_inside_halo = (around.radius / 2) ** 2
    squares = np.full(len(x), well_inside_halo)
    find_nearer(around.rows, x, y, around.sources.slots[: len(x)], squares)
    del around
    _search_everywhere(team, domains, x, y, np.flatnonzero(squares == well_inside_halo), squares)
    return np.sqrt(squares)


def _search_everywhere(
    team: Team, domains: Domains, x: Floats, y: Floats, lonely: Integers, squares: Floats
) -> None:
    """Ask other ranks about the particles whose nearest neighbour may lie outside the halo.

    The nearest of this rank's own particles bounds the search, and so the ranks that are asked.
    """
    if not team.largest(np.array([len(lonely)]))[0]:
        return
    spacing = max(np.ptp(x), np.ptp(y)) / math.sqrt(len(x)) if len(x) else 0.0
    rows, _ = sort_into_rows(x, y, max(spacing, SMALLEST_SCALE, 1e-15 * np.abs(y).max(initial=0)))
    # The point itself comes first, since what it finds shortens the search around its images.
    shifts = sorted(product(*({-period, 0.0, period} for period in domains.periods)), key=any)

    def nearest(queries: Floats) -> Floats:
        """For rows of x, y and the squared distance to beat."""
        at_x, at_y, best = queries.T.copy()
        unlisted = np.full(len(best), -1, np.int32)
        for dx, dy in shifts:
            find_nearer(rows, at_x + dx, at_y + dy, unlisted, best)
        return best

    own = np.column_stack([x[lonely], y[lonely], np.full(len(lonely), np.inf)])
    own[:, 2] = squares[lonely] = nearest(own)
    # The slack covers rounding, in the distances and in the domains' sides.
    reach = np.sqrt(own[:, 2]) * (1 + 1e-9) + 1e-12 * (
        np.abs(own[:, :2]).sum(axis=1) + max(domains.periods)
    )
    asked = {
        peer: np.flatnonzero(domains.distances(peer, own[:, 0], own[:, 1]) <= reach)
        for peer in domains.peers(team.rank, reach.max(initial=0.0))
    }
    questions = team.scatter_rows({peer: own[chosen] for peer, chosen in asked.items()}, 3)
    answers = team.trade({peer: nearest(some)[:, None] for peer, some in questions.items()}, 1)
    for peer, found in answers.items():
        if len(found):
            np.minimum.at(squares, lonely[asked[peer]], found[:, 0])


def refuse_coincident(team: Team, measured: Measurement, law: Law, source: str) -> None:
    """Particles that the sums cannot tell apart would silently ignore each other."""
    closest = law.closest / law.scale
    touching = measured.table[:, measured.nearest <= closest]
    first = min(team.collect(min(touching[[ID, X, Y]].T.tolist(), default=[np.inf])))
    if first == [np.inf]:
        return
    row, x, y = first
    others = touching[:, touching[ID] != row]
    distances = np.hypot(others[X] - x, others[Y] - y)
    _, partner = min(
        team.collect(min(zip(distances, others[ID], strict=True), default=(np.inf, row)))
    )
    raise InputError(
        f"{source}: rows {row:.0f} and {partner:.0f} (counted from 0) are at the same point, "
        f"({x:g}, {y:g}), where the field is infinite. Move or remove one."
    )
