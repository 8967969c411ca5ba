"""The scales between a physical system and the dimensionless model."""

import math
import sys
from dataclasses import dataclass
from numbers import Real

from parsim.errors import InputError


@dataclass(frozen=True, init=False)
class Units:
    """The scales that turn parsim's dimensionless numbers into physical ones.

    The field obeys ``∂u/∂t = D ∇²u - k_d u + k_s Σ δ(r - r_j)``, and a particle
    ``γ dr/dt = -λ (u - u_op) ∇u``. Give these constants in any consistent units. Multiply a result
    of parsim by the scale of its dimension to get it in those units.

    Parameters
    ----------
    D, k_d
        The field's diffusion coefficient and its rate of decay.
    k_s
        A particle's rate of emission.
    lambda_, gamma
        The strength λ of a particle's response, and its drag γ.
    length
        Another unit of length than the screening length. ``k_d = 0`` needs one.

    Attributes
    ----------
    length
        L, by default ``sqrt(D / k_d)``.
    field
        ``A / L``, with ``A = k_s / 4πD``.
    time
        ``γ L⁴ / λA²``.
    kappa
        The model's κ in these units: 1, unless ``length`` is given.

    Examples
    --------
    >>> units = Units(D=100.0, k_d=1.0, k_s=4000 * math.pi, lambda_=2.0, gamma=1.0)
    >>> units.length, round(units.field, 9), round(units.time, 9), units.kappa
    (10.0, 1.0, 50.0, 1.0)
    """

    length: float
    field: float
    time: float
    kappa: float

    def __init__(
        self,
        *,
        D: float,
        k_d: float,
        k_s: float,
        lambda_: float,
        gamma: float,
        length: float | None = None,
    ) -> None:
        positive = {"D": D, "k_s": k_s, "lambda": lambda_, "gamma": gamma}
        for name, value in (positive | ({} if length is None else {"length": length})).items():
            if not (_is_number(value) and value > 0):
                raise InputError(f"{name} = {value!r} must be a positive, finite number.")
        if not (_is_number(k_d) and k_d >= 0):
            raise InputError(f"k_d = {k_d!r} must be 0, or a positive, finite number.")
        if length is None and k_d == 0:
            raise InputError(
                "k_d = 0 leaves no screening length to measure in. "
                "Give a length, such as the spacing of the particles."
            )
        unit = math.sqrt(D / k_d) if length is None else float(length)
        try:
            field = k_s / (4 * math.pi * D) / unit
            time = gamma / lambda_ * (unit / field) ** 2
        except ArithmeticError:
            field = time = math.inf
        if not all(1e-100 < scale < 1e100 for scale in (unit, field, time)):
            raise InputError("These constants give units beyond 1e±100. Check their exponents.")
        kappa = 1.0 if length is None else unit * math.sqrt(k_d / D)
        for name, scale in {"length": unit, "field": field, "time": time, "kappa": kappa}.items():
            object.__setattr__(self, name, scale)


def _is_number(value: object) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and abs(value) <= sys.float_info.max  # type: ignore[arg-type]
