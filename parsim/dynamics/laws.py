"""From a model to the constants of the compiled sums."""

import math
from collections.abc import Sequence
from itertools import chain
from numbers import Real
from typing import Any

from parsim.errors import InstabilityError
from parsim.kernels.pairs import FAR, NEAR, WHOLE, Law
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.physics.formulas import CORE_RANGE, yukawa_series
from parsim.physics.functions import BY_ADDRESS, ROLES, Compiled, checked_function, compile_function
from parsim.physics.model import FUNCTIONS, PROPERTIES, Model, core_range, length_scale

_ENDLESS = 1e15


def make_law(
    model: Model,
    columns: Sequence[str],
    single: bool = False,
    part: int = WHOLE,
    split: float = 0.0,
    *,
    box: Box | None = None,
    planar: bool = True,
    speed: Any = 0.0,
    turning: Any = 0.0,
) -> Law:
    """The law for one part of the field, on a table with these ``columns``.

    ``split`` is where the near part ends. ``speed`` and ``turning`` are numbers or functions.
    """
    scale = 2.0 ** -round(math.log2(length_scale(model)))
    kappa, split = model.kappa / scale, split * scale
    # Past this many screening lengths, the field would underflow.
    screened = (60 if single else 600) / kappa if kappa else math.inf
    reach = split if part == NEAR else min(model.cutoff * scale, screened, _ENDLESS)
    closest = 1e-8 if single else 1e-30
    smooth = yukawa_series(kappa, split) if part != WHOLE else (0.0, 0.0, 0.0)
    pairwise = model.interaction == "pair"
    changes: dict[str, Any] = {
        name: columns.index(name) for name in PROPERTIES[1:] if name in columns
    }
    functions = {role: getattr(model, role) for role in FUNCTIONS}
    # The steps themselves take a speed that is a number.
    functions["speed"] = None if isinstance(speed, Real) else speed
    if turning:
        constant = isinstance(turning, Real) and checked_function(
            "turning", "c", {"c": float(turning)}
        )
        functions["turning"] = constant or turning
    for role, given in functions.items():
        if function := compile_function(role, given):
            changes[role] = function.address
    changes |= dict(zip(("period_x", "period_y"), map(float, box or ()), strict=False))
    changes["planar"] = planar
    if core_range(model) and part != FAR:
        changes |= {"diameter": model.diameter, "repulsion": model.repulsion}
    return Law(part, pairwise, single, scale, kappa, closest, reach, split, *smooth, **changes)


def functions_of(law: Law) -> list[Compiled]:
    return [BY_ADDRESS[address] for role in ROLES if (address := getattr(law, role))]


def check_functions(team: Team, law: Law, time: float) -> None:
    """Raise on all ranks if a user's function has given no finite value on one."""
    if functions := functions_of(law):
        for fault in chain(*team.collect([function.take_fault() for function in functions])):
            if fault:
                raise stopped_by_function(time, fault)


def stopped_by_function(time: float, fault: str) -> InstabilityError:
    return InstabilityError(f"The run cannot go on near t = {time:.6g}: {fault}")


def search_radius(law: Law) -> float:
    """A distance past which no source counts, even after rounding in single precision."""
    return max(law.reach, 1e-3, CORE_RANGE * law.diameter * law.scale) * (1 + 2.0**-14) / law.scale


def row_height(law: Law) -> float:
    """Height of the rows of sources. It sets the order of summation, so only the law enters."""
    return min(max(1.5, law.reach / 8), max(law.reach, 1e-3)) / law.scale
