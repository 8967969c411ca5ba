"""Which particles belong to the crystal, and how the crystal is strained."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.analysis.points import SHELL, Points, per_particle
from parsim.arrays import Floats
from parsim.errors import InputError


def is_compressed(field: Floats, u_op: Floats, diffusion: float) -> NDArray[np.bool_]:
    """The crystal's particles: their field is above the optimum by more than noise explains.

    An optimal particle's field has a variance near D_t, whatever its neighbours.
    """
    return field > 1.005 * u_op + 5 * math.sqrt(diffusion)


def fluid_fraction(field: ArrayLike, u_op: ArrayLike, diffusion: float) -> float:
    """The share of particles in the fluid: those with u ≤ 1.005 u_op + 5 √D_t.

    A particle of the crystal is too crowded to reach its optimum, and one of the fluid is not.

    Parameters
    ----------
    field
        Shape (N,): the field u that each particle feels.
    u_op
        A number, or shape (N,).
    diffusion
        The run's D_t, which sets how far noise moves a particle's field from its optimum.

    Returns
    -------
    fraction
        From 0 to 1.

    Examples
    --------
    >>> fluid_fraction([3.0, 3.02, 3.25, 3.25], 3.0, diffusion=3e-5)
    0.5
    """
    if not (count := np.size(field)):
        raise InputError("field is empty. Give one number for each particle.")
    if not 0 <= diffusion < math.inf:
        raise InputError(f"diffusion = {diffusion!r} must be a finite number, 0 or more.")
    felt, preferred = per_particle("field", field, count), per_particle("u_op", u_op, count)
    return float(np.mean(~is_compressed(felt, preferred, diffusion)))


def lattice_strain(points: Points, weights: Floats) -> float:
    """ε_xx − ε_yy around the weighted particles: ln s for a lattice stretched by s along x.

    It compares the squared x and y of their bonds, whose sums are equal in a hexagonal lattice of
    any orientation, and in a liquid.
    """
    rows = np.flatnonzero(weights)
    bonds = points.neighbours(rows, SHELL).bonds
    along_x, along_y = (weights[rows] @ (part**2).sum(axis=1) for part in (bonds.real, bonds.imag))
    return math.log(along_x / along_y) / 2
