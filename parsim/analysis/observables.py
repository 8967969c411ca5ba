"""All the single numbers that describe a frame, from one neighbour search."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.analysis.clusters import labels_in
from parsim.analysis.order import checked_species, excess, like_shares, mean_distance, psi6_in
from parsim.analysis.points import Points, per_particle, positive
from parsim.analysis.structure import fluctuation_in
from parsim.analysis.voids import void_in
from parsim.arrays import Floats
from parsim.errors import InputError

OPTIMAL_TOLERANCE = 0.05


def frame_observables(
    positions: ArrayLike,
    box: ArrayLike | None,
    field: ArrayLike,
    u_op: ArrayLike,
    *,
    area: float | None = None,
    dimensions: int = 2,
    species: ArrayLike | None = None,
    link: float | None = None,
    tolerance: float = OPTIMAL_TOLERANCE,
) -> dict[str, float]:
    """All the single numbers that describe one frame, as ``parsim analyze`` prints them.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    field
        Shape (N,): the field u that each particle feels.
    u_op
        The field that particles prefer: a number, or shape (N,).
    area
        With an open boundary, the area that defines ρ = N / ``area``. On a line it is a length.
    dimensions
        2, or 1 for particles on a line, whose y is 0.
    species
        Shape (N,): a name or a number for each particle. It adds `demixing` to the result.
    link
        The distance that joins particles into a cluster, as for `cluster_labels`.
    tolerance
        The largest relative deviation that counts as optimal, as for `optimal_fraction`.

    Returns
    -------
    observables
        A dictionary with the keys below. What is not defined is NaN.
    order_parameter
        d̄√ρ: 1.0746 on a hexagonal lattice, and 0.5 for random points. The paper calls values
        below 1 patterned.
    nearest_distance
        d̄, the mean distance to the nearest neighbour or periodic image.
    mean_field, mean_deviation
        The means of u and of ``abs(u - u_op)``.
    optimal_fraction
        The share of particles whose `relative_deviation` is within ±``tolerance``.
    psi6, psi6_local
        The size of the mean of `local_psi6`, and the mean of its size.
    density_fluctuation
        Variance over mean of the number in windows of about 16 particles: 1 for random points,
        and near 0 on a lattice.
    largest_void
        The radius of the largest empty circle that touches three particles.
    clusters, largest_cluster, mean_cluster_size
        Their number, the particles in the largest, and the size of a particle's cluster as a mean
        over particles.

    Notes
    -----
    With an open boundary there is no ``density_fluctuation``, ``order_parameter`` needs ``area``,
    and a void's centre lies within the particles' convex hull. On a line ``order_parameter`` is
    d̄ρ, ``link`` defaults to 1/ρ, and there is no ψ₆, void or fluctuation.

    Examples
    --------
    >>> found = frame_observables([[0, 0], [3, 4]], None, [5.0, 6.0], 6.0, area=200.0)
    >>> found["order_parameter"], found["mean_deviation"], found["optimal_fraction"]
    (0.5, 0.5, 0.5)
    """
    frame = Measurement(Points(positions, box, dimensions), field, u_op, area, species, tolerance)
    return frame.of_all(link)


class Measurement:
    """Measures one frame, as a whole or a species at a time."""

    def __init__(
        self,
        points: Points,
        field: ArrayLike,
        u_op: ArrayLike,
        area: float | None,
        species: ArrayLike | None,
        tolerance: float,
    ) -> None:
        self._points = points
        self._field = per_particle("field", field, len(points))
        self._u_op = per_particle("u_op", u_op, len(points))
        self._spacing = points.spacing(area)
        self._species = None if species is None else checked_species(species, len(points))
        self._tolerance = positive("tolerance", tolerance)

    def of_all(self, link: float | None) -> dict[str, float]:
        points = self._points
        sizes = np.bincount(labels_in(points, link))
        found = self._of_rows(slice(None))
        if self._points.dimensions == 2:
            found["density_fluctuation"] = fluctuation_in(points)
            found["largest_void"] = void_in(points)
        return found | {
            "clusters": len(sizes),
            "largest_cluster": int(sizes[0]),
            "mean_cluster_size": float((sizes**2).sum() / len(points)),
        }

    def by_species(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """For species given as places in ``names``. Neighbours are of any species."""
        groups = {name: np.flatnonzero(self._species == kind) for kind, name in enumerate(names)}
        return {
            name: {"particles": len(rows)} | self._of_rows(rows)
            for name, rows in groups.items()
            if len(rows)
        }

    def _of_rows(self, rows: Any) -> dict[str, float]:
        field, u_op = self._field[rows], self._u_op[rows]
        distance = mean_distance(self._points.shell.distances[rows, 0])
        found = {
            "order_parameter": distance / self._spacing,
            "mean_deviation": mean_deviation(field, u_op),
            "optimal_fraction": optimal_fraction(field, u_op, self._tolerance),
            "mean_field": float(field.mean()),
            "nearest_distance": distance,
        }
        if self._points.dimensions == 2:
            psi6 = self._psi6[rows][np.isfinite(self._psi6[rows])]
            found["psi6"] = float(abs(psi6.mean())) if len(psi6) else math.nan
            found["psi6_local"] = float(np.abs(psi6).mean()) if len(psi6) else math.nan
        if self._like_shares is not None:
            found["demixing"] = excess(*(shares[rows] for shares in self._like_shares))
        return found

    @cached_property
    def _psi6(self) -> NDArray[np.complex128]:
        return psi6_in(self._points)

    @cached_property
    def _like_shares(self) -> tuple[Floats, Floats] | None:
        return None if self._species is None else like_shares(self._points, self._species)


def mean_deviation(field: ArrayLike, u_op: ArrayLike) -> float:
    """The mean of |u - u_op| over the particles, by which the paper measures self-optimization.

    Parameters
    ----------
    field
        Shape (N,): the field u that each particle feels.
    u_op
        The field that particles prefer: a number, or shape (N,).

    Returns
    -------
    deviation
        In the unit of the field. It is 0 if every particle is optimal.

    Examples
    --------
    >>> mean_deviation([5.0, 6.0, 8.0], 6.0)
    1.0
    """
    felt, preferred = _checked(field, u_op)
    return float(np.abs(felt - preferred).mean())


def relative_deviation(field: ArrayLike, u_op: ArrayLike) -> Floats:
    """How far each particle's field is from its optimum: (u - u_op)/u_op.

    Parameters
    ----------
    field
        Shape (N,): the field u that each particle feels.
    u_op
        The field that particles prefer: a number, or shape (N,).

    Returns
    -------
    deviation
        Shape (N,), positive for a crowded particle. Where u_op is 0, it is u itself.

    Examples
    --------
    >>> relative_deviation([3.0, 0.25], [6.0, 0.0]).tolist()
    [-0.5, 0.25]
    """
    felt, preferred = _checked(field, u_op)
    return (felt - preferred) / np.where(preferred == 0, 1.0, preferred)


def optimal_fraction(
    field: ArrayLike, u_op: ArrayLike, tolerance: float = OPTIMAL_TOLERANCE
) -> float:
    """The share of particles that feel the field that they prefer.

    Parameters
    ----------
    field
        Shape (N,): the field u that each particle feels.
    u_op
        The field that particles prefer: a number, or shape (N,).
    tolerance
        The largest size of `relative_deviation` that counts as optimal.

    Returns
    -------
    fraction
        From 0 to 1.
    """
    deviation = np.abs(relative_deviation(field, u_op))
    return float(np.mean(deviation <= positive("tolerance", tolerance)))


def _checked(field: ArrayLike, u_op: ArrayLike) -> tuple[Floats, Floats]:
    count = np.size(field)
    if not count:
        raise InputError("field is empty. Give one number for each particle.")
    return per_particle("field", field, count), per_particle("u_op", u_op, count)
