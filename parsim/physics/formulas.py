"""The model's equations. They take NumPy arrays, and the kernels' vectors just as well.

    u_i = b + Σ_j e_j Y(r_ij)
    full:  F_i = s_i R(u_i, u_op) ∇_i u_i + core + external
    pair:  F_i = s_i Σ_j R(e_j Y_ij, u_op) ∇_i e_j Y_ij + s_i R(b, u_op) ∇b + core + external

A function of the distance comes with its *slope* ``-f'/r``, which times the separation is ``-∇f``,
and its *curvature* ``f''``.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

CORE_RANGE = 1.122462048309373  # 2^(1/6) diameters


def _decay(distance: Any, kappa: Any) -> Any:
    return np.exp(-kappa * distance) if kappa else 1.0


def yukawa(
    distance: Any, inverse: Any, kappa: Any, decay: Callable[[Any, Any], Any] = _decay
) -> tuple[Any, Any]:
    """``Y = exp(-κr)/r`` and its slope. The kernels bring their own ``1/r`` and ``exp(-κr)``.

    >>> [round(float(value), 4) for value in yukawa(1.0, 1.0, 1.0)]
    [0.3679, 0.7358]
    """
    field = decay(distance, kappa) * inverse
    return field, field * ((inverse + kappa) * inverse)


def yukawa_curvature(field: Any, slope: Any, kappa: Any) -> Any:
    """By the equation that ``Y`` solves. It is linear, so it also holds for sums over pairs."""
    return field * (kappa * kappa) + (slope + slope)


def yukawa_series(kappa: float, distance: float) -> tuple[float, float, float]:
    """The first terms of ``Y`` as a series in ``r²``, which joins ``Y`` with a smooth force."""
    decay = kappa * distance
    field = math.exp(-decay) / distance
    return (
        field,
        -field * (decay + 1) / (2 * distance**2),
        field * (decay**2 + 3 * decay + 3) / (8 * distance**4),
    )


def linear_response(u: Any, u_op: Any) -> Any:
    """The paper's ``R``, whose derivative is ``LINEAR_GAIN``."""
    return u_op - u


LINEAR_GAIN = -1.0


def core(square: Any, diameter: Any, repulsion: Any) -> tuple[Any, Any]:
    """Slope and curvature of ``4ε[(σ/r)¹² - (σ/r)⁶]``, which acts within ``CORE_RANGE``."""
    inverse = 1 / square
    ratio = inverse * (diameter * diameter)
    sixth = ratio * ratio * ratio
    weight = sixth * inverse * (repulsion * 24)
    return weight * (sixth * 2 - 1), weight * (sixth * 26 - 7)
