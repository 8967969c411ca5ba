"""The u_op at which the dense phase has the wanted density, from four slabs around it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.studies.coexistence.pooling import Fit

# Of the four slabs: the side of the centre that u_op is on, and whether the fill is dense.
SIDES, STARTS = (-1, -1, 1, 1), (0, 1, 0, 1)
OFFSET = 0.02  # of ln u_op from the centre
# Of ln u_op. It covers the curvature between the sides, and what the slab's size shifts.
FLOOR = 0.001
# A slab that is too thin for a plateau misses its density by about this many times its bulge.
_BULGE = 3.0


class Crossing(NamedTuple):
    """``errors`` are the parts of the interval's half-width in ln u_op, by their cause."""

    u_op: float
    errors: dict[str, float]
    is_enclosed: bool  # by the two sides
    means: dict[str, float]  # of the slabs' cells, at that u_op
    dilute: tuple[float, float]  # the density, from the thin and from the dense fill

    @property
    def reach(self) -> float:
        return sum(self.errors.values())


def find_crossing(
    density: float, u_op: Sequence[float], slabs: Sequence[Mapping[str, Any]], softness: float
) -> Crossing | None:
    """None unless the two sides differ in their density beyond their errors.

    ``softness`` is the relative shift of the density for a unit of strain. The errors are added,
    and not their squares, since all but the first are biases.
    """

    def column(name: str) -> Floats:
        return np.array([slab.get(name, math.nan) for slab in slabs], float)

    x, dense = np.log(u_op), column("dense_density")
    y, errors = np.log(dense / density), column("dense_density_error") / dense
    fit = Fit(x, y, errors, column("dense_density_samples"), 1)
    first, last = fit.at(x.min()), fit.at(x.max())
    if not (first.high < last.low or last.high < first.low):
        return None
    slope, intercept = fit.coefficients.tolist()
    root = -intercept / slope
    share = min(max((root - x.min()) / np.ptp(x), 0), 1)
    weights = np.where(np.array(SIDES) > 0, share, 1 - share) / 2

    def beyond_noise(values: Floats, errors: Floats) -> float:
        """The mean's size less its standard error, so that the noise is counted only once."""
        return max(float(abs(weights @ values) - np.linalg.norm(weights * errors)), 0.0)

    drifts, drift_errors = (column(f"dense_density_drift{end}") / dense for end in ("", "_error"))
    shifts = {
        "noise": fit.at(root).width / 2,
        "start": beyond_noise(np.where(STARTS, y, -y), errors),
        "drift": beyond_noise(drifts, drift_errors),
        "strain": abs(weights @ column("dense_strain")) * softness,
        "thickness": _BULGE * beyond_noise(column("dense_bulge"), column("dense_bulge_error")),
    }
    parts = {cause: float(shift / abs(slope)) for cause, shift in shifts.items()}
    names = ("dense_field", "dense_strain", "dense_psi6")
    thin, full = (2 * np.bincount(STARTS, weights * column("dilute_density"))).tolist()
    return Crossing(
        math.exp(min(max(root, x.min() - 1), x.max() + 1)),
        parts | {"size": FLOOR},
        bool(x.min() <= root <= x.max()),
        {name: float(weights @ column(name)) for name in names},
        (thin, full),
    )
