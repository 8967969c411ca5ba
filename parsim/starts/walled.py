"""Starts within walls: one that fills the inside, and the check of one that is given."""

import math
from collections.abc import Callable

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.config import Config
from parsim.config.slab import ROW_SPACING
from parsim.errors import InputError
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.physics.region import Region
from parsim.starts.lattice import Lattice
from parsim.starts.system import area_of, given_box

_LEAST_SHARE = 1e-3  # of the rectangle around it, that the region must cover to be filled
_MOST_ROWS_SHOWN = 10
_SITES_AT_ONCE = 2**20


def region_of(config: Config, box: Box | None) -> Region:
    """``box`` is the start's, which an open boundary ignores."""
    system = config.system
    periodic_box = box if system.boundary == "periodic" else None
    region = Region(config.model.build(), periodic_box, system.dimensions == 1)
    if not region.has_slope():
        raise InputError(
            "model.region has no slope, so it does not tell where its walls are. Give the distance "
            'to the nearest wall, positive inside, like "8 - hypot(x, y)" or "min(y, 10 - y)".'
        )
    return region


def area_within(config: Config, box: Box | None) -> float | None:
    """What gives the density: the box's area, or what walls leave of it or enclose."""
    if config.model.has("region"):
        region = region_of(config, box)
        if (extent := region.extent(box)) and (extent.encloses or config.system.is_generated):
            return region.area(extent) or None
    return area_of(config, box)


class WalledStart:
    """Particles all over the inside of the walls."""

    def __init__(self, config: Config, note: Callable[[str], None]) -> None:
        system, self._config = config.system, config
        assert system.particles is not None
        self.particles = count = system.particles
        box = given_box(config, count)
        self._region = region = region_of(config, box)
        extent = region.extent(box)
        if extent is not None and not (box or extent.encloses):
            raise InputError(
                "system.density or system.box is missing. The walls of model.region do not enclose "
                "the particles, so give one, like density = 1."
            )
        area = region.area(extent) if extent else 0.0
        if not extent or area <= _LEAST_SHARE * math.prod(
            (extent[1] - extent[0])[: 2 - region.line]
        ):
            where = f" in the box from (0, 0) to ({box[0]:g}, {box[1]:g})" if box else ""
            raise InputError(
                f"model.region leaves too little room{where} to make a start in. It must be "
                "positive inside the walls. Move them, or give a file as system.start."
            )
        self._low, self._sides, self._area = extent.low, extent.high - extent.low, area
        self.box: Box = box or (float(self._sides[0]), float(self._sides[1]) or 1.0)
        if box and region.box is None and extent.encloses:
            note(
                f"The start fills the walls of model.region, at a density of {count / area:.4g}. "
                f"system.{'box' if system.box else 'density'} is not used."
            )

    def positions(self, ids: Integers) -> Floats:
        return self._scattered(ids) if self._config.system.start == "random" else self._sites(ids)

    def _scattered(self, ids: Integers) -> Floats:
        """Each particle draws points until one is inside."""
        from parsim.kernels.noise import START, uniform_pairs

        xy, pending, attempt = np.empty((len(ids), 2)), np.arange(len(ids)), 0
        while len(pending):
            drawn = uniform_pairs(self._config.system.seed, START, ids[pending], attempt)
            xy[pending] = self._low + drawn * self._sides
            pending, attempt = pending[~self._region.holds(xy[pending])], attempt + 1
        return xy

    def _sites(self, ids: Integers) -> Floats:
        """Of the widest lattice that has enough sites inside, those farthest from the walls."""
        kind, sides = self._config.system.start, (self._sides[0], self._sides[1])
        spacing = self._area / self.particles
        spacing = spacing if self._region.line else math.sqrt(spacing / ROW_SPACING[kind])
        while True:
            # An even number of rows closes a hexagonal lattice across a periodic box.
            period = 2 if kind == "hexagonal" else 1
            rows = period * max(round(sides[1] / (spacing * ROW_SPACING[kind] * period)), 1)
            lattice = Lattice(kind, max(round(sides[0] / spacing), 1), rows)
            every, numbers, depths = range(lattice.columns * rows), [], []
            for first in every[::_SITES_AT_ONCE]:
                some = np.arange(first, min(first + _SITES_AT_ONCE, len(every)))
                values = self._region.values(*(self._low + lattice.sites(some, sides)).T)
                numbers.append(some[values > 0])
                depths.append(values[values > 0])
            if sum(map(len, numbers)) >= self.particles:
                break
            spacing *= 0.995
        deepest = np.argsort(-np.concatenate(depths), kind="stable")[: self.particles]
        return self._low + lattice.sites(np.sort(np.concatenate(numbers)[deepest])[ids], sides)


def check_walls(
    team: Team,
    config: Config,
    box: Box | None,
    columns: dict[str, Floats],
    source: str,
    note: Callable[[str], None],
) -> None:
    """Refuse particles that lie beyond a wall. Collective."""
    with team.together():
        region = region_of(config, box)
    positions = np.column_stack([columns["x"], columns["y"]])
    is_outside = ~region.holds(positions)
    if count := int(team.total(np.array([is_outside.sum()]))[0]):
        own = np.column_stack([columns["id"], positions])[is_outside]
        own = own[np.argsort(own[:, 0])[:_MOST_ROWS_SHOWN]].tolist()
        found = sorted(row for rows in team.collect(own) for row in rows)[:_MOST_ROWS_SHOWN]
        rows = ", ".join(f"{row[0]:.0f}" for row in found)
        rows += f" and {count - len(found):,} more" * (count > len(found))
        raise InputError(
            f"{source}: {'rows' if count > 1 else 'row'} {rows} (counted from 0) "
            f"{'lie' if count > 1 else 'lies'} outside model.region, the first at "
            f"({found[0][1]:g}, {found[0][2]:g}). Move or remove them, or move the walls."
        )
    if axes := region.broken_axes():
        note(
            f"model.region does not repeat with the periodic box along {' and '.join(axes)}: a "
            "wall covers one edge, and not the opposite one. Particles cannot cross into it. The "
            "box runs from 0 to its side, so centre the walls in it, or use "
            'system.boundary = "open".'
        )
