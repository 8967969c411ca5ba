"""The first guess: the u_op at which a perfect lattice without noise has no pressure.

For the pair model that is the boundary itself. For the full model without a core it is where the
lattice turns unstable, some way beyond the boundary.
"""

import math
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.config.slab import ROW_SPACING
from parsim.errors import InputError
from parsim.physics import formulas
from parsim.physics.functions import VALUES
from parsim.physics.model import Model, core_range, response_of
from parsim.theory import lattice_spacing

DECADES = 8  # that are searched on both sides of the lattice's own field
_STEPS_PER_DECADE = 8
_REACH = 20.0  # in screening lengths
_NUDGE = 1e-3  # relative, for derivatives
_FULL_MODEL_LEAD = 0.1  # the paper's model coexists at 0.83 to 0.96 of its lattice's limit


class Guess(NamedTuple):
    lattice_u_op: float
    first_u_op: float  # the first to try
    slope: float  # d ln ρ / d ln u_op
    diffusivity: float  # with which the lattice evens out its density
    field: float  # that its particles feel


class _Lattice:
    """The distances at which a particle has neighbours, and how many it has at each."""

    def __init__(self, model: Model, density: float) -> None:
        self._model, self._density = model, density
        spacing = lattice_spacing(density)
        reach = min(model.cutoff, spacing + _REACH / model.kappa)
        rows = math.ceil(max(reach, core_range(model)) / spacing / ROW_SPACING["hexagonal"]) + 1
        i, j = np.mgrid[-rows : rows + 1, -rows : rows + 1]
        squares, counts = np.unique(i * i + i * j + j * j, return_counts=True)
        self._distances, self._counts = spacing * np.sqrt(squares[1:]), counts[1:]
        # Fixed here, so that no shell crosses the cutoff within a derivative.
        self._is_felt = self._distances < reach

    def _fields(self, squeeze: float) -> tuple[Floats, Floats, Floats]:
        distances = self._distances / math.sqrt(squeeze)
        field, slope = formulas.yukawa(distances, 1 / distances, self._model.kappa)
        emission = self._model.emission * self._is_felt
        return distances, emission * field, emission * slope

    def field(self, squeeze: float = 1.0) -> float:
        return float(self._counts @ self._fields(squeeze)[1])

    def pressure(self, u_op: float, squeeze: float = 1.0, felt: float | None = None) -> float:
        """The virial at ``squeeze`` times the density. The full model responds to ``felt``."""
        model, (distances, fields, slopes) = self._model, self._fields(squeeze)
        if model.interaction == "full":
            fields = np.array([self.field(squeeze) if felt is None else felt])
        else:
            fields = np.where(self._is_felt, fields, fields[0])
        slopes = -model.sensitivity * response_of(model, fields, u_op, VALUES)[0] * slopes
        core = formulas.core(distances**2, model.diameter, model.repulsion)[0]
        slopes += np.where(distances < core_range(model), core, 0)
        return float(self._density * squeeze / 4 * self._counts @ (slopes * distances**2))

    def modulus(self, u_op: float, felt: float | None = None) -> float:
        """dP / d ln ρ"""
        more, less = (self.pressure(u_op, 1 + side * _NUDGE, felt) for side in (1, -1))
        return (more - less) / (2 * _NUDGE)


def first_guess(model: Model, density: float) -> Guess | None:
    """None if the lattice is pushed apart, or collapses, at every u_op."""
    lattice = _Lattice(model, density)
    if not (field := abs(lattice.field())):
        return None
    for u_op in sorted(_zeros(lattice, field), key=lambda u_op: abs(math.log(u_op / field))):
        more, less = (lattice.pressure(u_op * (1 + side * _NUDGE)) for side in (1, -1))
        if (modulus := lattice.modulus(u_op)) > 0 and more != less:
            slope = (less - more) / (2 * _NUDGE) / modulus
            first = u_op * math.exp(
                -math.copysign(_FULL_MODEL_LEAD, slope) * (model.interaction == "full")
            )
            # A sound wave leaves the full model's response as it is, to first order.
            held = abs(lattice.modulus(first, lattice.field()))
            return Guess(u_op, first, slope, (held or modulus) / density, field)
    return None


def _zeros(lattice: _Lattice, scale: float) -> list[float]:
    from scipy.optimize import brentq

    # The offset keeps the full model's zero, which is the scale itself, off the grid.
    grid = scale * 1.1 * np.logspace(-DECADES, DECADES, 2 * DECADES * _STEPS_PER_DECADE + 1)
    pressures = np.full(len(grid), np.nan)
    for index, u_op in enumerate(grid.tolist()):
        # A formula need not be finite for every u_op.
        with suppress(InputError):
            pressures[index] = lattice.pressure(u_op)
    if np.isnan(pressures).all():
        lattice.pressure(scale)
    signs = np.sign(pressures)
    known = np.flatnonzero(abs(signs) == 1)
    return [
        brentq(lattice.pressure, grid[low], grid[high], xtol=1e-300, rtol=1e-12)
        for low, high in pairwise(known)
        if signs[low] != signs[high] and not np.isnan(signs[low:high]).any()
    ]
