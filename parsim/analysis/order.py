"""Order among neighbours: their distance, the sixfold symmetry of their bonds, their species."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.analysis.points import SHELL, TIE, Neighbours, Points
from parsim.arrays import Floats
from parsim.errors import InputError

WIDEST_TIE = 3 * SHELL


def nearest_distances(
    positions: ArrayLike, box: ArrayLike | None = None, *, dimensions: int = 2
) -> Floats:
    """Each particle's distance to its nearest neighbour.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, in which a particle's own images count as
        neighbours, or ``None`` for an open boundary.
    dimensions
        2, or 1 for particles on a line, whose y is 0.

    Returns
    -------
    distances
        Shape (N,). It is infinite for a lone particle with an open boundary.
    """
    return _nearest(Points(positions, box, dimensions))


def order_parameter(
    positions: ArrayLike,
    box: ArrayLike | None = None,
    *,
    area: float | None = None,
    dimensions: int = 2,
) -> float:
    """The paper's order parameter d̄√ρ, where d̄ is the mean distance to the nearest neighbour.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    area
        With an open boundary, the area that defines ρ = N / ``area``. On a line it is a length.
    dimensions
        2, or 1 for particles on a line, where the order parameter is d̄ρ.

    Returns
    -------
    order_parameter
        1.0746 on a hexagonal lattice, 0.5 for random points, and less for clusters. It is NaN with
        neither a box nor an area.

    Examples
    --------
    >>> order_parameter([[0, 0], [1, 0], [0, 1], [1, 1]], box=2)
    1.0
    """
    points = Points(positions, box, dimensions)
    return mean_distance(_nearest(points)) / points.spacing(area)


def local_psi6(positions: ArrayLike, box: ArrayLike | None = None) -> NDArray[np.complex128]:
    """The bond order ψ₆ of each particle: the mean of exp(6iθ) over its six nearest neighbours.

    θ is the angle of the bond to a neighbour. Neighbours that tie for the sixth place share it.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.

    Returns
    -------
    psi6
        Complex, shape (N,). Its size is 1 in a hexagonal lattice, and its phase is six times the
        lattice's orientation. A particle without neighbours has NaN.

    Examples
    --------
    >>> rows = [[x + y % 2 / 2, y * 3**0.5 / 2] for x in range(4) for y in range(4)]
    >>> print(abs(local_psi6(rows, box=(4, 2 * 3**0.5)).mean()).round(9))
    1.0
    """
    return psi6_in(Points(positions, box))


def _nearest(points: Points) -> Floats:
    distances = np.empty(len(points))
    for rows in points.chunks():
        distances[rows] = points.tree.query(points.xy[rows], [2])[0][:, 0]
    return distances if points.box is None else np.minimum(distances, min(points.box))


def mean_distance(distances: Floats) -> float:
    mean = float(distances.mean())
    return mean if math.isfinite(mean) else math.nan


def psi6_in(points: Points) -> NDArray[np.complex128]:
    psi6 = np.empty(len(points), complex)
    for rows in points.chunks():
        shell = points.shell.take(rows)
        psi6[rows] = _mean_phase(shell)
        last, following = shell.distances[:, SHELL - 1], shell.distances[:, SHELL]
        tied = rows[np.isfinite(following) & (following <= last * (1 + TIE))]
        if len(tied):
            psi6[tied] = _mean_phase(points.neighbours(tied, WIDEST_TIE))
    return psi6


def _mean_phase(neighbours: Neighbours) -> Any:
    distances = neighbours.distances
    last = distances[:, SHELL - 1 : SHELL]
    has_direction = np.isfinite(distances) & (distances > 0)
    inner = has_direction & (distances < last * (1 - TIE))
    tied = has_direction & ~inner & (distances <= last * (1 + TIE))
    places_left = SHELL - inner.sum(axis=1, keepdims=True)
    weights = inner + tied * np.minimum(1, places_left / np.maximum(1, tied.sum(1, keepdims=True)))
    direction = neighbours.bonds / np.where(has_direction, distances, np.inf)
    threefold = direction * direction * direction
    with np.errstate(invalid="ignore"):
        return (weights * threefold * threefold).sum(axis=1) / weights.sum(axis=1)


def demixing(positions: ArrayLike, box: ArrayLike | None, species: ArrayLike) -> float:
    """How far the species of a mixture have separated: (f - f₀)/(1 - f₀).

    f is the mean share of a particle's six nearest neighbours that are of its own species, and f₀
    is what shuffled labels would give.

    Parameters
    ----------
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    species
        Shape (N,): a name or a number for each particle.

    Returns
    -------
    demixing
        0 for a random mixture, 1 for separated species, and negative if unlike particles pair. It
        is NaN for a single species.
    """
    points = Points(positions, box)
    return excess(*like_shares(points, checked_species(species, len(points))))


def checked_species(species: ArrayLike, count: int) -> NDArray[Any]:
    labels = np.asarray(species)
    if labels.shape != (count,):
        raise InputError(f"species has shape {labels.shape}. Give one for each of {count} rows.")
    return labels


def like_shares(points: Points, species: NDArray[Any]) -> tuple[Floats, Floats]:
    """Each particle's share of like neighbours, and what chance would give it."""
    _, kinds, counts = np.unique(species, return_inverse=True, return_counts=True)
    rows = points.shell.rows[:, :SHELL]
    others = (rows >= 0) & (rows != np.arange(len(points))[:, None])
    alike = others & (kinds[rows] == kinds[:, None])
    with np.errstate(invalid="ignore"):
        return alike.sum(axis=1) / others.sum(axis=1), (counts[kinds] - 1) / (len(points) - 1)


def excess(shares: Floats, by_chance: Floats) -> float:
    known = np.isfinite(shares)
    if not known.any() or (chance := by_chance[known].mean()) == 1:
        return math.nan
    return float((shares[known].mean() - chance) / (1 - chance))
