"""Field and force of a given configuration."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats
from parsim.dynamics import limits
from parsim.dynamics.laws import make_law
from parsim.dynamics.measurement import measure, refuse_coincident
from parsim.dynamics.neighbourhood import Grouping
from parsim.dynamics.particles import Particles
from parsim.dynamics.workers import Workers
from parsim.errors import InputError
from parsim.kernels.columns import ID, STATE
from parsim.parallel.domains import Domains
from parsim.parallel.team import Team
from parsim.physics.box import as_box, as_positions
from parsim.physics.functions import BY_ADDRESS
from parsim.physics.model import Model, checked_model, compiled, properties


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` returns, in the order of the positions.

    Attributes
    ----------
    field
        Shape (N,): the field u that each particle feels.
    force
        Shape (N, 2): the force on each particle, with the core's and the external one.
    """

    field: Floats
    force: Floats

    def __repr__(self) -> str:
        if not len(self.field):
            return "<Evaluation of no particles>"
        return (
            f"<Evaluation, N = {len(self.field):,}: field from {self.field.min():.6g} to "
            f"{self.field.max():.6g}, force up to {np.hypot(*self.force.T).max():.6g}>"
        )


def evaluate(
    model: Model,
    positions: ArrayLike,
    box: ArrayLike | None = None,
    *,
    precision: str = "double",
    time: float = 0.0,
) -> Evaluation:
    """The field that each particle feels and the force on it, for given positions.

    It runs in this process, without MPI.

    Parameters
    ----------
    model
        A `Model`.
    positions
        Shape (N, 2).
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, of which all images within the cutoff count, or
        ``None`` for an open boundary.
    precision
        ``"double"``, or ``"mixed"`` for pair terms in single precision.
    time
        The t at which formulas that depend on time are taken.

    Returns
    -------
    evaluation
        An `Evaluation`, with ``field`` of shape (N,) and ``force`` of shape (N, 2).

    Examples
    --------
    >>> result = evaluate(Model(u_op=6.0), [[0.0, 0.0], [1.0, 0.0]])
    >>> result.field.round(6).tolist()
    [0.367879, 0.367879]
    """
    positions, sides = as_positions(positions), as_box(box)
    count = len(positions)
    if precision not in ("double", "mixed"):
        raise InputError(f'precision = {precision!r} is unknown. Use "double" or "mixed".')
    if not (isinstance(time, Real) and math.isfinite(time)):
        raise InputError(f"time = {time!r:.60} must be a finite number.")
    model, own = compiled(checked_model(model)), properties(model, count)
    if sides is not None and (model.kappa == 0 or math.isinf(model.cutoff)):
        raise InputError("A periodic box needs a positive kappa and a finite cutoff, or box=None.")
    if not count:
        return Evaluation(np.empty(0), np.empty((0, 2)))
    limits.refuse_vast_box(model, sides)
    limits.refuse_oversize(model, count, sides)
    limits.refuse_distant(model, positions, np.arange(count), "positions")

    columns = {"x": positions[:, 0], "y": positions[:, 1], "id": np.arange(count), **own}
    names = tuple(dict.fromkeys([*STATE, *own]))
    alone, law = Team(None), make_law(model, names, single=precision == "mixed")
    measured = measure(
        alone,
        Domains.even(sides, 1),
        Grouping(law),
        Particles.from_columns(names, columns).table,
        Workers(),
    )
    refuse_coincident(alone, measured, law, "positions")
    if model.response and (fault := BY_ADDRESS[law.response].take_fault()):
        raise InputError(fault)
    ids = measured.table[ID].astype(np.int64)
    result = Evaluation(np.empty(count), np.empty((count, 2)))
    result.field[ids] = measured.field(model, sides, time)
    result.force[ids] = measured.force(model, law, sides, time)
    return result
