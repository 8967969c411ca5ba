"""The field on a grid, the curves on which particles would be optimal, and the force's parts."""

import itertools
import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Arrays, Floats, summary
from parsim.equilibria.configuration import Configuration, checked_configuration
from parsim.errors import InputError
from parsim.physics.formulas import yukawa
from parsim.physics.functions import TENTATIVE, VALUES
from parsim.physics.model import Model, background_of, bond_length, length_scale

POINTS = 400
MOST_POINTS = 4000
MOST_CURVES_UNASKED = 20
MOST_TERMS = 2e10  # minutes of work
_TERMS_PER_PATCH = 2000  # what the loop's overhead is worth
# The field is infinite on a particle. Capped, it can be drawn and have that particle taken out.
_CLOSEST = 1e-6

Extent = tuple[float, float, float, float]


class ForceParts(NamedTuple):
    """The two parts of the full model's force, whose sum it is.

    Attributes
    ----------
    pair
        Shape (N, 2): the force of the pair model.
    triplet
        Shape (N, 2): the rest, which has the three-body terms.
    """

    pair: Floats
    triplet: Floats

    def __repr__(self) -> str:
        return summary(self)


def force_parts(
    model: Model, positions: ArrayLike, box: ArrayLike | None = None, *, time: float = 0.0
) -> ForceParts:
    """Split the full model's force into the pair model's force and the three-body rest.

    Parameters
    ----------
    model
        A `Model`. Its ``interaction`` does not matter.
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    time
        The t at which a background and an external force are taken.

    Returns
    -------
    parts
        `ForceParts`, with ``pair`` and ``triplet`` of shape (N, 2).
    """
    from parsim.dynamics.evaluation import evaluate

    full, pair = (
        evaluate(replace(model, interaction=interaction), positions, box, time=time).force
        for interaction in ("full", "pair")
    )
    return ForceParts(pair, full - pair)


@dataclass(frozen=True, eq=False, repr=False)
class FieldMap:
    """The field of all particles on a grid, as `field_map` returns it.

    Attributes
    ----------
    x, y
        The grid's coordinates, of shapes (nx,) and (ny,).
    field
        Shape (ny, nx): ``field[row, column]`` is u at ``(x[column], y[row])``.
    configuration
        The `Configuration` that makes this field.
    """

    x: Floats
    y: Floats
    field: Floats
    configuration: Configuration

    def __repr__(self) -> str:
        x, y = self.x, self.y
        return (
            f"<FieldMap of {len(self.configuration.positions):,} particles on {len(x)} × {len(y)} "
            f"points, x from {x[0]:.4g} to {x[-1]:.4g}, y from {y[0]:.4g} to {y[-1]:.4g}>"
        )

    def felt_by(self, particle: int) -> Floats:
        """The field that one particle would feel at each grid point, shape (ny, nx).

        Parameters
        ----------
        particle
            Its row in the positions. The others stay where they are.
        """
        model, positions, box = self.configuration
        if not 0 <= operator.index(particle) < len(positions):
            raise InputError(f"There is no particle {particle}: ids are 0 to {len(positions) - 1}.")
        emission = np.broadcast_to(model.emission, len(positions))[particle]
        alike = replace(model, emission=emission)
        own = Configuration(alike, positions[[particle]], box)
        # Its periodic images move with it, so they add the same everywhere.
        images = np.hypot(*_sources(Configuration(alike, np.zeros((1, 2)), box), [0] * 4)[:, :2].T)
        images = images[(images > 0) & (images < model.cutoff)]
        from_images = emission * yukawa(images, 1 / images, model.kappa)[0].sum()
        return self.field - _summed(own, self.x, self.y) + from_images

    def optimal_curves(self, particle: int) -> list[Floats]:
        """The lines on which one particle would feel its ``u_op``, each of shape (M, 2).

        Parameters
        ----------
        particle
            Its row in the positions. The others stay where they are.
        """
        from contourpy import contour_generator

        model, positions, _ = self.configuration
        felt = self.felt_by(particle)
        u_op = np.broadcast_to(model.u_op, len(positions))[particle]
        if u_op == 0 and not (model.background or np.any(model.emission < 0)):
            return []
        # Near a source 1/u is nearly linear in the distance, so it interpolates better than u.
        excess = (felt - u_op) / (np.abs(felt) + (u_op or 1 / length_scale(model)))
        contours = contour_generator(self.x, self.y, -excess, line_type="Separate")
        return [np.asarray(line) for line in contours.lines(0.0)]


def field_map(
    model: Model,
    positions: ArrayLike,
    box: ArrayLike | None = None,
    *,
    extent: ArrayLike | None = None,
    points: int = POINTS,
    time: float = 0.0,
) -> FieldMap:
    """The field u(x, y) of some particles, on a grid. `plot_field_map` draws it.

    Parameters
    ----------
    model
        A `Model`.
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    extent
        ``(left, right, bottom, top)``. By default it is the box, or with an open boundary all
        particles and a margin.
    points
        The number of grid points on the longer side, at most 4,000.
    time
        The t at which a background is taken, which the map includes.

    Returns
    -------
    map
        A `FieldMap`.

    Examples
    --------
    >>> lone = field_map(Model(u_op=6.0), [[0, 0]], extent=(1, 2, 0, 1), points=2)
    >>> lone.field[0].round(4).tolist()
    [0.3679, 0.0677]
    """
    if not (isinstance(points, Integral) and 2 <= points <= MOST_POINTS):
        raise InputError(f"points = {points!r} must be a whole number from 2 to {MOST_POINTS}.")
    configuration = checked_configuration(model, positions, box, time)
    left, right, bottom, top = _default_extent(configuration) if extent is None else _extent(extent)
    spacing = max(right - left, top - bottom) / (points - 1)
    x = np.linspace(left, right, max(2, round((right - left) / spacing) + 1))
    y = np.linspace(bottom, top, max(2, round((top - bottom) / spacing) + 1))
    field = _summed(configuration, x, y)
    if model.background:
        field += _background(configuration, x, y)
    return FieldMap(x, y, field, configuration)


def _background(configuration: Configuration, x: Floats, y: Floats) -> Floats:
    """NaN where it fails, as it may beyond a wall."""
    model, _, box = configuration
    if box is not None:
        # The far edges would wrap to the near ones, where a background may differ.
        x, y = (
            np.where(v == side, np.nextafter(side, 0), v)
            for v, side in zip((x, y), box, strict=True)
        )
    points = np.reshape(np.meshgrid(x, y), (2, -1)).T
    return background_of(model, points, box, order=VALUES | TENTATIVE)[0].reshape(len(y), len(x))


def _extent(extent: ArrayLike) -> Extent:
    try:
        left, right, bottom, top = np.asarray(extent, dtype=np.float64).reshape(4).tolist()
    except (TypeError, ValueError):
        left = right = bottom = top = math.nan
    if not (0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise InputError(
            f"extent = {extent!r} must be four finite numbers: left < right, then bottom < top."
        )
    return left, right, bottom, top


def _default_extent(configuration: Configuration) -> Extent:
    model, positions, box = configuration
    if box is not None:
        return 0.0, box[0], 0.0, box[1]
    low, high = positions.min(axis=0), positions.max(axis=0)
    margin = 2 * min(bond_length(model), 2 * length_scale(model)) + 0.1 * (high - low).max()
    return low[0] - margin, high[0] + margin, low[1] - margin, high[1] + margin


def _sources(configuration: Configuration, extent: ArrayLike) -> Floats:
    """The particles and images whose field may reach into the extent: x, y and the emission."""
    model, positions, box = configuration
    corners = np.reshape(extent, (2, 2)).T
    low, high = corners[0] - model.cutoff, corners[1] + model.cutoff
    shifts = np.zeros((1, 2))
    if box is not None:
        positions = positions % box
        first, last = np.floor(low / box), np.floor(high / box)
        _check_work(np.prod(last - first + 1) * (len(positions) + _TERMS_PER_PATCH) * 10)
        shifts = np.array(list(itertools.product(*map(np.arange, first, last + 1)))) * box
    emission = np.broadcast_to(model.emission, len(positions))
    copies = (np.column_stack([positions + shift, emission]) for shift in shifts)
    return np.concatenate([c[((c[:, :2] > low) & (c[:, :2] < high)).all(axis=1)] for c in copies])


def _summed(configuration: Configuration, x: Floats, y: Floats) -> Floats:
    model = configuration.model
    sources = _sources(configuration, (x[0], x[-1], y[0], y[-1]))
    reach = np.array([-model.cutoff, model.cutoff])
    columns = np.searchsorted(x, sources[:, :1] + reach)
    rows = np.searchsorted(y, sources[:, 1:2] + reach)
    _check_work(np.sum(np.diff(columns) * np.diff(rows) + _TERMS_PER_PATCH))
    closest = _CLOSEST * length_scale(model)
    field = np.zeros((len(y), len(x)))
    for source, (left, right), (bottom, top) in zip(sources, columns, rows, strict=True):
        squares = (x[left:right] - source[0]) ** 2 + (y[bottom:top, None] - source[1]) ** 2
        distance = np.maximum(np.sqrt(squares), closest)
        terms, _ = yukawa(distance, (distance < model.cutoff) / distance, model.kappa)
        field[bottom:top, left:right] += source[2] * terms
    return field


def _check_work(terms: float) -> None:
    if terms > MOST_TERMS:
        raise InputError(
            f"This field map needs about {terms:.0e} terms, and the limit is {MOST_TERMS:.0e}. "
            "Use fewer points, a smaller extent or a shorter cutoff."
        )


def map_arrays(grid: FieldMap, curves_of: Iterable[int] | None) -> Arrays:
    """A field map with its particles, their forces, and the optimal curves of some."""
    from parsim.dynamics.evaluation import evaluate

    model, positions, _ = grid.configuration
    if curves_of is None:
        curves_of = range(len(positions) if len(positions) <= MOST_CURVES_UNASKED else 0)
    felt, parts = evaluate(*grid.configuration), force_parts(*grid.configuration)
    curves = {particle: _joined(grid.optimal_curves(particle)) for particle in curves_of}
    lengths = np.array([len(curve) for curve in curves.values()], np.int64)
    return {
        "x": grid.x,
        "y": grid.y,
        "field": grid.field,
        "positions": positions,
        "u_op": np.broadcast_to(model.u_op, len(positions)),
        "particle_field": felt.field,
        "force": felt.force,
        "pair_force": parts.pair,
        "triplet_force": parts.triplet,
        "curves": np.vstack([np.empty((0, 2)), *curves.values()]),
        "curve_ids": np.array(list(curves), np.int64).repeat(lengths),
    }


def _joined(curves: Iterable[Floats]) -> Floats:
    """Several lines as one array of shape (M, 2), with a row of NaN after each."""
    gap = np.full((1, 2), np.nan)
    return np.vstack([np.empty((0, 2)), *(part for curve in curves for part in (curve, gap))])
