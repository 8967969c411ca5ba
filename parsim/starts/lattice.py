"""Square and hexagonal lattices, and those that fit a number of particles."""

import math
from dataclasses import dataclass

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.config.slab import ROW_SPACING
from parsim.errors import InputError
from parsim.physics.box import Box

_LONGEST_ASPECT = 2.0


@dataclass(frozen=True)
class Lattice:
    """Sites are numbered column by column. In a hexagonal one, odd rows are shifted."""

    kind: str
    columns: int
    rows: int

    @property
    def aspect(self) -> float:
        """``Lx / Ly`` of the box that it fits without strain."""
        return self.columns / (self.rows * ROW_SPACING[self.kind])

    def sites(self, ids: Integers, box: Box) -> Floats:
        column, row = np.divmod(ids, self.rows)
        across = 0.25 + 0.5 * (row % 2) if self.kind == "hexagonal" else 0.5
        return np.column_stack(
            [(column + across) * (box[0] / self.columns), (row + 0.5) * (box[1] / self.rows)]
        )


def _misfit(lattice: Lattice, aspect: float) -> float:
    return abs(math.log(lattice.aspect / aspect))


def _whole(kind: str, count: int, aspect: float) -> Lattice | None:
    """The periodic lattice of exactly ``count`` sites that best fits a box, if any comes near."""
    ideal = math.sqrt(count / (aspect * ROW_SPACING[kind]))
    slack = math.sqrt(_LONGEST_ASPECT) * (1 + 1e-9)
    rows = np.arange(max(math.ceil(ideal / slack), 1), min(int(ideal * slack), count) + 1)
    rows = rows[(count % rows == 0) & ((rows % 2 == 0) | (kind == "square"))]
    lattices = [Lattice(kind, count // number, number) for number in rows.tolist()]
    return min(lattices, key=lambda lattice: _misfit(lattice, aspect), default=None)


def periodic_lattice(kind: str, count: int, aspect: float = 1.0) -> Lattice:
    """
    >>> periodic_lattice("hexagonal", 256)
    Lattice(kind='hexagonal', columns=16, rows=16)
    """
    if lattice := _whole(kind, count, aspect):
        return lattice
    rows = max(2 * round(math.sqrt(count / (aspect * ROW_SPACING[kind])) / 2), 2)
    near = [rows * max(count // rows + more, 1) for more in (0, 1)]
    raise InputError(
        f"system.particles = {count} cannot fill a periodic {kind} lattice without gaps. "
        f"Use a product of two similar numbers, such as {' or '.join(map(str, sorted(set(near))))}."
    )


def open_lattice(kind: str, count: int, aspect: float = 1.0) -> Lattice:
    """A patch whose last column may be incomplete."""
    rows = min(math.ceil(math.sqrt(count / (aspect * ROW_SPACING[kind]))), count)
    return Lattice(kind, -(-count // rows), rows)
