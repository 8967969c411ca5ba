"""The equilibrium near a configuration, and its spectrum."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from parsim.analysis import nearest_distances
from parsim.arrays import Floats, Integers
from parsim.equilibria.configuration import (
    Configuration,
    check_particle_count,
    checked_configuration,
)
from parsim.equilibria.linearisation import image_reach, linearise, linearise_motion
from parsim.errors import InputError
from parsim.physics.model import Model, length_scale

MOST_PAIRS = 2e8  # with images
MOST_IMAGES = 1e5
CLOSEST = 1e-12  # of the model's length scale
TOLERANCE = 1e-10
ITERATIONS = 3000
# A zero mode's eigenvalue is off by the residual over a length, which can be a tenth of a bond.
ZERO_MODE_MARGIN = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What `equilibrate` found. Unless ``converged``, it describes the last state on the way.

    Attributes
    ----------
    converged, residual
        Whether the strongest force on any particle is within the tolerance, and that force.
    method, iterations
        ``"polish"`` for Newton steps or ``"dynamics"``, and the evaluations of the Jacobian.
    largest_move
        The farthest that a particle went.
    optimal_ids, zero_gradient_ids
        The particles that feel ``u_op``, and those that feel no gradient, by their row in the
        start. A particle may be both, and in the pair model is usually neither.
    zero_modes, unstable_modes
        How many eigenvalues are zero, and how many others have a positive real part.
    eigenvalues
        Of the Jacobian ∂F/∂r, shape (2N,), by falling real part. Negative ones relax. Each row
        is times its particle's mobility, and pinned particles have none.
    positions
        Shape (N, 2). They are not wrapped, so subtracting the start gives each particle's move.
    field
        Shape (N,): the field that each particle feels.
    """

    converged: bool
    residual: float
    iterations: int
    method: str
    largest_move: float
    optimal_ids: Integers
    zero_gradient_ids: Integers
    zero_modes: int
    unstable_modes: int
    eigenvalues: NDArray[np.complex128]
    positions: Floats
    field: Floats

    def __repr__(self) -> str:
        return (
            f"<Equilibrium of {len(self.field):,} particles: "
            f"{'' if self.converged else 'NOT '}converged, residual {self.residual:.1e}, "
            f"{self.optimal} optimal, {self.zero_modes} zero and "
            f"{self.unstable_modes} unstable modes>"
        )

    @property
    def optimal(self) -> int:
        """How many particles feel ``u_op``."""
        return len(self.optimal_ids)

    @property
    def zero_gradient(self) -> int:
        """How many particles feel no gradient."""
        return len(self.zero_gradient_ids)


def jacobian(
    model: Model, positions: ArrayLike, box: ArrayLike | None = None, *, time: float = 0.0
) -> Floats:
    """The derivatives of the forces with respect to the positions, ``∂F_a/∂r_b``.

    Parameters
    ----------
    model
        A `Model`.
    positions
        Shape (N, 2), with N at most 2,000.
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    time
        The t at which a background and an external force are taken.

    Returns
    -------
    jacobian
        Shape (2N, 2N), with the coordinates in the order x₀, y₀, x₁, ... In the full model it is
        not symmetric.
    """
    return linearise(*_small_configuration(model, positions, box, time)).jacobian


def equilibrate(
    model: Model,
    positions: ArrayLike,
    box: ArrayLike | None = None,
    *,
    tolerance: float = TOLERANCE,
    iterations: int = ITERATIONS,
    progress: Callable[[float], None] | None = None,
    time: float = 0.0,
) -> Equilibrium:
    """Find the nearby state in which no particle feels a force, and its spectrum.

    If there is one within a quarter of the particles' spacing, minimum-norm Newton steps find it,
    stable or not. Otherwise the particles follow the dynamics without noise until they rest.
    A search that fails raises no error, so check ``converged``. The Jacobian is dense, so an
    iteration costs N³, and at most 2,000 particles are accepted. Pinned particles stay where they
    are. A search that runs into a wall is refused.

    Parameters
    ----------
    model
        A `Model`.
    positions
        Shape (N, 2): where the search starts.
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    tolerance
        The largest force that may be left. It is raised to the force that rounding the coordinates
        leaves, if that is more. A particle counts as optimal if ``|u - u_op|`` is below its square
        root, and as at zero gradient if ``|∇u|`` is. An eigenvalue counts as zero below 1,000 times
        the tolerance. These bounds are in units of the model's own length scale.
    iterations
        The most evaluations of the Jacobian.
    progress
        A function that is given the largest force after every iteration.
    time
        The t at which a background and an external force are taken.

    Returns
    -------
    equilibrium
        An `Equilibrium`.

    Examples
    --------
    >>> triangle = equilibrate(Model(u_op=6.0), [[0, 0], [0.25, 0], [0.1, 0.2]])
    >>> triangle.converged, triangle.optimal, triangle.zero_modes
    (True, 3, 3)
    """
    from parsim.equilibria.search import Search

    if not (isinstance(tolerance, Real) and 0 < tolerance <= 1e-3):
        raise InputError(f"tolerance = {tolerance!r} must be above 0 and at most 1e-3.")
    if not (isinstance(iterations, Integral) and iterations >= 0):
        raise InputError(f"iterations = {iterations!r} must be a whole number, 0 or more.")
    model, start, box = _small_configuration(model, positions, box, time)
    if not np.any(model.mobility):
        raise InputError("All particles have a mobility of 0, so none can move to an equilibrium.")
    length = length_scale(model)
    search = Search(model, box, tolerance / length**3, iterations, progress or (lambda _: None))
    for row in search.outside(start)[:1]:
        raise InputError(f"positions: row {row} (counted from 0) lies outside model.region.")
    # Small coordinates round less, but a function of the place depends on them.
    centre = (
        np.zeros(2) if model.external or model.background or model.region else start.mean(axis=0)
    )
    polished = search.polish(start - centre)
    found = search.follow(start - centre) if polished is None else polished

    state = linearise_motion(model, found, box)
    target = search.target(found, state)
    # The full force is the product of these two factors, so at rest one is below its root.
    small = math.sqrt(target / length)
    optimal = np.abs(state.field - model.u_op) <= small * length
    flat = np.hypot(*state.gradient.T) <= small
    free = np.broadcast_to(model.mobility, len(start)).repeat(2) > 0
    eigenvalues = np.sort_complex(np.linalg.eigvals(state.jacobian[free][:, free]))[::-1]
    zero = np.abs(eigenvalues) <= ZERO_MODE_MARGIN * target / length
    move = found - (start - centre)
    return Equilibrium(
        converged=state.residual <= target,
        residual=state.residual,
        iterations=search.iterations,
        method="dynamics" if polished is None else "polish",
        largest_move=float(np.hypot(*move.T).max()),
        optimal_ids=np.flatnonzero(optimal),
        zero_gradient_ids=np.flatnonzero(flat),
        zero_modes=int(zero.sum()),
        unstable_modes=int((~zero & (eigenvalues.real > 0)).sum()),
        eigenvalues=eigenvalues,
        positions=start + move,
        field=state.field,
    )


def failure_message(found: Equilibrium, iterations: int) -> str:
    """Why a search that was allowed so many iterations has not converged, and the cure."""
    state = f"not converged: a force of {found.residual:.1e} is left after"
    if found.iterations >= iterations:
        return (
            f"{state} {found.iterations} iterations. Allow more with --iterations, or simulate "
            "first and equilibrate the run's last frame."
        )
    return (
        f"{state} the particles have stopped moving. The force jumps where a pair crosses the "
        "cutoff, so set model.cutoff to 25/kappa, or a --tolerance above that force."
    )


def _small_configuration(
    model: Model, positions: ArrayLike, box: ArrayLike | None, time: float
) -> Configuration:
    configuration = checked_configuration(model, positions, box, time)
    check_particle_count(len(configuration.positions))
    images = math.prod(2 * far + 1 for far in image_reach(configuration.box, model.cutoff))
    if images > MOST_IMAGES or images * len(configuration.positions) ** 2 > MOST_PAIRS:
        raise InputError(
            f"cutoff = {model.cutoff:g} takes in {images:,} images of the box, too many for a "
            "dense Jacobian. Use a shorter cutoff or a larger box."
        )
    distances = nearest_distances(configuration.positions, configuration.box)
    touching = np.flatnonzero(distances < CLOSEST * length_scale(model))
    if len(touching):
        raise InputError(
            f"positions: rows {', '.join(map(str, touching[:10]))} (counted from 0) each lie on "
            "another particle, where the field is infinite. Move them apart."
        )
    return configuration
