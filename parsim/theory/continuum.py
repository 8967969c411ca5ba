"""The mean-field equations' parameters, and the linear stability of their uniform state."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.theory.checks import finite_array, positive

PAPER_DIFFUSION = 3e-5
PAPER_FIELD_DIFFUSION = 1 / (4 * math.pi)


@dataclass(frozen=True, kw_only=True)
class MeanField:
    """The mean-field equations for the density ρ, and the stability of their uniform state.

    The density obeys ``∂ρ/∂t = ∇·[ρ (u - u_op) ∇u] + D_t ∇²ρ``. Here ``u`` is the value, in the
    particles' plane, of a field that obeys ``∂u/∂t = D [∇²u - κ²u + 4πρ δ(z)]``.

    Parameters
    ----------
    u_op
        The field that the density seeks.
    density_op
        In place of ``u_op``, for the volume-filling model: ``ρ - density_op`` replaces
        ``u - u_op``.
    diffusion
        The particles' diffusion coefficient D_t.
    kappa
        The inverse screening length κ.
    field_diffusion
        D. It is infinite for a field that follows at once, as the particles' does, and ``1/4π`` in
        the paper's Methods.
    """

    u_op: float | None = None
    density_op: float | None = None
    diffusion: float = PAPER_DIFFUSION
    kappa: float = 1.0
    field_diffusion: float = math.inf

    def __post_init__(self) -> None:
        if (self.u_op is None) == (self.density_op is None):
            raise InputError("Give either u_op, or density_op for the volume-filling model.")
        for name, allowed in {
            "density_op" if self.u_op is None else "u_op": {"zero": True},
            "diffusion": {"zero": True},
            "kappa": {},
            "field_diffusion": {"infinite": True},
        }.items():
            object.__setattr__(self, name, positive(name, getattr(self, name), **allowed))

    @property
    def instant(self) -> bool:
        """Whether the field follows the density without delay."""
        return math.isinf(self.field_diffusion)

    def excess(self, density: Floats | float, field: Floats | float) -> Floats | float:
        """``u - u_op``, or ``ρ - density_op``. Where it is negative, the density climbs ``u``.

        Parameters
        ----------
        density, field
            ρ and u: numbers, or arrays of one shape, which the result has too.
        """
        return density - (self.density_op or 0.0) if self.u_op is None else field - self.u_op

    def uniform_field(self, density: float) -> float:
        """``2πρ/κ``, the field of a uniform density.

        Parameters
        ----------
        density
            ρ, in particles per area.
        """
        return 2 * math.pi * positive("density", density) / self.kappa

    def unstable_densities(self) -> tuple[float, float]:
        """The two densities between which the uniform state is unstable, or NaN if it never is.

        Examples
        --------
        >>> [round(root, 4) for root in MeanField(u_op=6, diffusion=1).unstable_densities()]
        [0.0273, 0.9276]
        """
        per_field = self.kappa / (2 * math.pi)
        # The roots of ρ² - total ρ + product.
        total, product = self.density_op or 0.0, self.diffusion * per_field
        if self.u_op is not None:
            total, product = self.u_op * per_field, product * per_field
        if total**2 < 4 * product:
            return math.nan, math.nan
        upper = (total + math.sqrt(total**2 - 4 * product)) / 2
        return (product / upper if upper else 0.0), upper

    def growth_rate(self, wavenumber: ArrayLike, density: float) -> NDArray[np.complex128]:
        """The growth rate ``σ`` of a small wave ``exp(iqx + σt)``, which is the paper's ``-λ``.

        It solves ``(σ + D_t q²) sqrt(κ² + q² + σ/D) = -2πρ excess q²``, and is the slowest to
        decay where there are two roots. A finite-rate field can make a decaying wave oscillate,
        at the frequency that the imaginary part gives.

        Such a field also gives every wave a transient that dies at the rate ``D (κ² + q²)``. A wave
        whose ``σ`` decays faster than that ends up following the transient.

        Parameters
        ----------
        wavenumber
            q: a number or an array. The result is complex, and has its shape.
        density
            The uniform density on which the wave lies.

        Examples
        --------
        >>> print(MeanField(u_op=6, diffusion=0).growth_rate(1.0, 0.5).real.round(4))
        6.3498
        """
        q2 = finite_array("wavenumber", wavenumber) ** 2
        drive, spreading = self._attraction(density) * q2, self.diffusion * q2
        decay = np.sqrt(self.kappa**2 + q2 + 0j)
        if not self.instant:
            # The field falls off the plane as exp(-decay |z|), and decay solves a cubic.
            companion = np.zeros((*q2.shape, 3, 3))
            companion[..., 1, 0] = companion[..., 2, 1] = 1
            companion[..., 0, 1] = self.kappa**2 + q2 - spreading / self.field_diffusion
            companion[..., 0, 2] = drive / self.field_diffusion
            roots = np.linalg.eigvals(companion).astype(complex)
            decay = np.sort(roots, axis=-1)[..., -1]
        rate = np.divide(drive, decay, out=np.zeros(q2.shape, complex), where=decay != 0)
        return rate.real - spreading + 1j * np.abs(rate.imag)

    def marginal_wavenumber(self, density: float) -> float:
        """The wavenumber below which waves grow, with either kind of field, or 0 if none does.

        Parameters
        ----------
        density
            The uniform density on which the waves lie.
        """
        attraction = self._attraction(density)
        if attraction <= self.diffusion * self.kappa:
            return 0.0
        if self.diffusion == 0:
            return math.inf
        return math.sqrt((attraction / self.diffusion) ** 2 - self.kappa**2)

    def fastest_wave(self, density: float) -> tuple[float, float]:
        """Wavenumber and growth rate of the wave that grows fastest.

        Both are 0 in a stable state, and infinite in an unstable one without diffusion.

        Parameters
        ----------
        density
            The uniform density on which the waves lie.
        """
        from scipy.optimize import minimize_scalar

        marginal = self.marginal_wavenumber(density)
        if marginal in (0, math.inf):
            return marginal, marginal
        best = minimize_scalar(
            lambda share: -float(self.growth_rate(share * marginal, density).real),
            bounds=(0, 1),
            options={"xatol": 1e-12},
        )
        return float(best.x * marginal), float(-best.fun)

    def _attraction(self, density: float) -> float:
        density = positive("density", density)
        return -2 * math.pi * density * float(self.excess(density, self.uniform_field(density)))


def mean_field_critical_density(
    u_op: float, diffusion: float = PAPER_DIFFUSION, kappa: float = 1.0
) -> float:
    """The density above which the mean field's uniform state is stable.

    Parameters
    ----------
    u_op
        The field that particles prefer.
    diffusion
        The particles' diffusion coefficient D_t.
    kappa
        The inverse screening length κ.

    Returns
    -------
    density
        ``κ (u_op + sqrt(u_op² - 4 D_t)) / 4π``, or NaN for ``u_op² < 4 D_t``.
        `MeanField.unstable_densities` also gives the lower root, below which it is stable again.

    Examples
    --------
    >>> round(mean_field_critical_density(6.0), 4)
    0.9549
    """
    return MeanField(u_op=u_op, diffusion=diffusion, kappa=kappa).unstable_densities()[1]


def mean_field_critical_u_op(
    density: float, diffusion: float = PAPER_DIFFUSION, kappa: float = 1.0
) -> float:
    """The ``u_op`` above which the mean field's uniform state is unstable.

    Parameters
    ----------
    density
        ρ, in particles per area.
    diffusion
        The particles' diffusion coefficient D_t.
    kappa
        The inverse screening length κ.

    Returns
    -------
    u_op
        ``U + D_t/U``, where ``U = 2πρ/κ`` is the uniform field.

    Examples
    --------
    >>> round(mean_field_critical_u_op(1.0), 4)
    6.2832
    """
    equations = MeanField(u_op=0.0, diffusion=diffusion, kappa=kappa)
    field = equations.uniform_field(density)
    return field + equations.diffusion / field
