"""Two ways to a state without force. Neither slides along the zero modes of the Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import dgetrf, dgetrs

from parsim.analysis import nearest_distances
from parsim.arrays import Floats, Integers
from parsim.equilibria.linearisation import Linearisation, linearise_motion
from parsim.errors import InputError
from parsim.physics.box import Box
from parsim.physics.model import Model, length_scale
from parsim.physics.region import Region

POLISH_REACH = 0.25  # of the median distance to the nearest neighbour
POLISH_ITERATIONS = 60
# In the model's length scale, and the time that goes with it.
PATH_ERROR = 1e-3
LONGEST_MOVE = 0.1
LONGEST_TIME_STEP = 1e7
PATIENCE = 100  # iterations
_EPSILON = float(np.finfo(np.float64).eps)


@dataclass
class Search:
    """Seeks a residual below ``tolerance``, and counts its iterations against ``most``."""

    model: Model
    box: Box | None
    tolerance: float
    most: int
    report: Callable[[float], None]
    iterations: int = 0

    def target(self, positions: Floats, state: Linearisation) -> float:
        """The tolerance, or the force that rounding the coordinates leaves, if that is more."""
        length = length_scale(self.model)
        rounding = 4 * _EPSILON * np.abs(positions).max() * np.abs(state.jacobian).max()
        # The cap keeps two particles that nearly touch from excusing any force at all.
        rounding = max(rounding, state.rounding)
        return float(np.clip(rounding, self.tolerance, max(self.tolerance, 1e-6 / length**3)))

    def arrived(self, positions: Floats, state: Linearisation) -> bool:
        return state.residual <= self.target(positions, state)

    def outside(self, positions: Floats) -> Integers:
        """The rows that lie beyond a wall."""
        inside = Region(self.model, self.box).holds(positions) if self.model.region else True
        return np.flatnonzero(~np.asarray(inside))

    def polish(self, start: Floats) -> Floats | None:
        """The equilibrium that minimum-norm Newton steps reach, unless it is far from ``start``.

        The steps are damped in proportion to the force (Levenberg and Marquardt). Off the
        equilibrium, the future zero modes have eigenvalues of that size, and an undamped step
        would leap along them.
        """
        positions, state = start, linearise_motion(self.model, start, self.box)
        spacing = float(np.median(nearest_distances(start, self.box)))
        # A lone particle in a background or a trap has no neighbour to measure by.
        spacing = spacing if np.isfinite(spacing) else length_scale(self.model)
        for _ in range(POLISH_ITERATIONS):
            if self.arrived(positions, state) or self.iterations >= self.most:
                break
            force, jacobian = state.force.ravel(), state.jacobian
            normal = jacobian @ jacobian.T
            floor = len(force) * _EPSILON * normal.diagonal().max()
            normal[np.diag_indices_from(normal)] += force @ force / spacing**2 + floor
            step = jacobian.T @ cho_solve(cho_factor(normal), force)
            positions = positions - step.reshape(-1, 2)
            if (
                np.hypot(*(positions - start).T).max() > POLISH_REACH * spacing
                or self.outside(positions).size
            ):
                return None
            state = self._iterate(positions)
        return positions if self.arrived(positions, state) else None

    def follow(self, start: Floats) -> Floats:
        """Where the dynamics without noise leads, or the state in which the search gave up.

        Linearly implicit Euler steps, whose length follows their error, turn into Newton's
        method as the motion dies out.
        """
        length = length_scale(self.model)
        positions, state = start, linearise_motion(self.model, start, self.box)
        dt = 1 / max(np.abs(state.jacobian).max(), length**-4)
        milestone, last_progress = positions, self.iterations
        while not self.arrived(positions, state) and self.iterations < self.most:
            # A pair can be trapped on the cutoff, where the force jumps across zero.
            if np.abs(positions - milestone).max() > 10 * PATH_ERROR * length:
                milestone, last_progress = positions, self.iterations
            elif self.iterations - last_progress > PATIENCE:
                break
            factors, pivots, singular = dgetrf(np.eye(start.size) / dt - state.jacobian)
            step = dgetrs(factors, pivots, state.force.ravel())[0].reshape(-1, 2)
            if singular or not np.abs(step).max() <= LONGEST_MOVE * length:
                dt /= 3
                continue
            trial = self._iterate(positions + step)
            change = dgetrs(factors, pivots, (trial.force - state.force).ravel())[0]
            error = np.abs(change).max() / (2 * PATH_ERROR * length)
            if error <= 1:
                positions, state = positions + step, trial
                for row in self.outside(positions)[:1]:
                    raise InputError(
                        f"Row {row} (counted from 0) runs into a wall of model.region, and the "
                        "search knows only states that rest without one. Simulate with "
                        "diffusion = 0 instead."
                    )
            growth = max(0.2, 0.8 / np.sqrt(max(error, 0.07)))
            dt = min(dt * growth, LONGEST_TIME_STEP * length**4)
        return positions

    def _iterate(self, positions: Floats) -> Linearisation:
        state = linearise_motion(self.model, positions, self.box)
        self.iterations += 1
        self.report(state.residual)
        return state
