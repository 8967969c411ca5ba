"""The perfect hexagonal lattice: its field and its modes.

Sums are taken with the spacing as the unit of length, so they depend on one number, the
``screening`` κa. Weak screening would need (40/κa)² sites, so there Ewald's split is used.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats, summary
from parsim.errors import InputError
from parsim.physics.formulas import yukawa, yukawa_curvature
from parsim.theory.checks import finite_array, positive, whole

_CELL = np.array([[1.0, 0.0], [0.5, math.sqrt(3) / 2]])
_CELL_AREA = math.sqrt(3) / 2
_RECIPROCAL_CELL = 2 * math.pi * np.linalg.inv(_CELL).T
_EWALD_BELOW = 2.0
_SPLIT = 1.9  # in inverse spacings; the two halves then converge alike
_EWALD_SHELLS = 6
_DECAY_LENGTHS = 45  # exp(-45) is below rounding
_VECTORS_AT_ONCE = 1024


class ZonePath(NamedTuple):
    """Wave vectors (n, 2), the distance (n,) along the path, and that of Γ, K, M and Γ."""

    wave_vectors: Floats
    distance: Floats
    corners: Floats

    def __repr__(self) -> str:
        return summary(self)


def lattice_spacing(density: float) -> float:
    """The distance between neighbours in a hexagonal lattice.

    Parameters
    ----------
    density
        ρ, in particles per area.

    Returns
    -------
    spacing
        ``sqrt(2 / (√3 ρ))``.

    Examples
    --------
    >>> round(lattice_spacing(1.0), 4)
    1.0746
    """
    return 1 / math.sqrt(_CELL_AREA * positive("density", density))


def lattice_field(density: float, kappa: float = 1.0) -> float:
    """The field ``u_hex`` that each particle of a perfect hexagonal lattice feels.

    In the full model every mode of the lattice decays for ``u_op < u_hex`` and grows above.

    Parameters
    ----------
    density
        ρ, in particles per area.
    kappa
        The inverse screening length κ.

    Returns
    -------
    u_hex
        The sum of ``exp(-κr)/r`` over all other sites, without a cutoff.

    Examples
    --------
    >>> round(lattice_field(1.0), 6)
    3.250643
    """
    spacing = lattice_spacing(density)
    return _unit_field(positive("kappa", kappa) * spacing) / spacing


def lattice_critical_density(u_op: float, kappa: float = 1.0) -> float:
    """The density above which the hexagonal lattice is linearly stable in the full model.

    Parameters
    ----------
    u_op
        The field that particles prefer.
    kappa
        The inverse screening length κ.

    Returns
    -------
    density
        The density at which `lattice_field` equals ``u_op``.

    Examples
    --------
    >>> round(lattice_critical_density(3.2506426792), 8)
    1.0
    """
    from scipy.optimize import brentq

    kappa = positive("kappa", kappa)
    target = positive("u_op", u_op, zero=True) / kappa
    if target == 0:
        return 0.0

    def mismatch(log_screening: float) -> float:
        screening = math.exp(log_screening)
        return math.log(_unit_field(screening) / screening / target)

    screening = math.exp(brentq(mismatch, math.log(1e-32), math.log(200), xtol=1e-15))
    return (kappa / screening) ** 2 / _CELL_AREA


def lattice_growth_rates(
    wave_vectors: ArrayLike, density: float, u_op: float, kappa: float = 1.0
) -> Floats:
    """The growth rates of displacement waves on the hexagonal lattice, in the full model.

    They are ``u_op - u_hex`` times the eigenvalues of ``Σ_R (1 - cos q·R) ∇∇Y(R)``.

    Parameters
    ----------
    wave_vectors
        Shape (..., 2), such as those of `zone_path`. The lattice's rows run along x.
    density
        ρ, in particles per area.
    u_op
        The field that particles prefer.
    kappa
        The inverse screening length κ.

    Returns
    -------
    rates
        Shape (..., 2): the softer (transverse) mode, then the stiffer (longitudinal) one. Negative
        rates decay.
    """
    vectors = finite_array("wave_vectors", wave_vectors)
    if vectors.shape[-1:] != (2,):
        raise InputError(f"wave_vectors has shape {vectors.shape}. Give pairs (qx, qy).")
    spacing = lattice_spacing(density)
    screening = positive("kappa", kappa) * spacing
    excess = positive("u_op", u_op, zero=True) - lattice_field(density, kappa)
    turns = vectors.reshape(-1, 2) * spacing @ _CELL.T / (2 * math.pi)
    folded = (turns - np.round(turns)) @ _RECIPROCAL_CELL
    parts = np.array_split(folded, len(folded) // _VECTORS_AT_ONCE + 1)
    stiffness = np.concatenate([_unit_stiffness(part, screening) for part in parts])
    return excess / spacing**3 * np.linalg.eigvalsh(stiffness).reshape(vectors.shape)


def zone_path(density: float, points: int = 40) -> ZonePath:
    """The path Γ–K–M–Γ through the hexagonal lattice's Brillouin zone.

    Parameters
    ----------
    density
        ρ, in particles per area.
    points
        The number of steps on each of the three legs.

    Returns
    -------
    wave_vectors, distance
        Shapes (n, 2) and (n,), with n = 3 ``points`` + 1: the path, and the distance along it.
    corners
        Shape (4,): that distance at Γ, K, M and Γ.
    """
    points = whole("points", points, 1, 100_000)
    corners = np.array([[0, 0], [4 / 3, 0], [1, 1 / math.sqrt(3)], [0, 0]])
    corners *= math.pi / lattice_spacing(density)
    reached = np.append(0.0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    legs = np.arange(3 * points + 1) / points
    x, y, distance = (np.interp(legs, range(4), column) for column in (*corners.T, reached))
    return ZonePath(np.column_stack([x, y]), distance, reached)


def _sites(cell: Floats, shells: int) -> Floats:
    """Lattice points around the origin, without it."""
    indices = np.mgrid[-shells : shells + 1, -shells : shells + 1].reshape(2, -1).T
    return indices[indices.any(axis=1)] @ cell


def _near_terms(screening: float) -> tuple[Floats, Floats, Floats]:
    """Sites (n, 2), and there the value (n,) and Hessian (n, 2, 2) of Y or its short part."""
    split = screening < _EWALD_BELOW
    shells = _EWALD_SHELLS if split else math.ceil((1 + _DECAY_LENGTHS / screening) / _CELL_AREA)
    sites = _sites(_CELL, shells)
    r = np.hypot(*sites.T)
    value, slope = yukawa(r, 1 / r, screening)
    bell = np.zeros_like(r)
    if split:
        shift = screening / (2 * _SPLIT)
        falling = _erfc(_SPLIT * r - shift) / 2 * (value, slope)
        rising = _erfc(_SPLIT * r + shift) / 2 * yukawa(r, 1 / r, -screening)
        bell = 2 * _SPLIT / math.sqrt(math.pi) * np.exp(-((_SPLIT * r) ** 2) - shift**2)
        value, slope = falling + rising
    slope = slope + bell / r**2
    curvature = yukawa_curvature(value, slope, screening) + 2 * _SPLIT**2 * bell
    radial = np.einsum("n,ni,nj->nij", (curvature + slope) / r**2, sites, sites)
    return sites, value, radial - np.multiply.outer(slope, np.eye(2))


def _far_transform(vectors: Floats, screening: float) -> Floats:
    """Fourier transform of Y's long part, per cell."""
    decay = np.sqrt(screening**2 + np.sum(vectors**2, axis=-1))
    return 2 * math.pi / _CELL_AREA * _erfc(decay / (2 * _SPLIT)) / decay


def _reciprocal_sites() -> Floats:
    return np.vstack([[0.0, 0.0], _sites(_RECIPROCAL_CELL, _EWALD_SHELLS)])


def _unit_field(screening: float) -> float:
    field = _near_terms(screening)[1].sum()
    if screening < _EWALD_BELOW:
        shift = screening / (2 * _SPLIT)
        own = 2 * _SPLIT / math.sqrt(math.pi) * math.exp(-(shift**2)) - screening * math.erfc(shift)
        field += _far_transform(_reciprocal_sites(), screening).sum() - own
    return float(field)


def _unit_stiffness(vectors: Floats, screening: float) -> Floats:
    sites, _, hessians = _near_terms(screening)
    stiffness = np.tensordot(2 * np.sin(vectors @ sites.T / 2) ** 2, hessians, axes=1)
    if screening < _EWALD_BELOW:
        waves = np.vstack([[0.0, 0.0], vectors])[:, None] + _reciprocal_sites()
        far = np.einsum("qg,qgi,qgj->qij", _far_transform(waves, screening), waves, waves)
        stiffness += far[1:] - far[0]
    return stiffness


# A few hundred values are not worth the time that importing scipy takes.
_erfc = np.vectorize(math.erfc, otypes=[np.float64])
