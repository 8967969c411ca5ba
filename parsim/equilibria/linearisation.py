"""The force and its analytic derivatives, as dense arrays over all pairs of particles."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.physics import formulas
from parsim.physics.box import Box
from parsim.physics.model import (
    Model,
    background_of,
    core_range,
    external_of,
    length_scale,
    response_where_felt,
)

# Of a background's gradient, which is a difference, relative to its value over a length scale.
_GRADIENT_ROUNDING = 2e-10


class Linearisation(NamedTuple):
    field: Floats  # (N,)
    gradient: Floats  # (N, 2), of the field that each particle feels
    force: Floats  # (N, 2)
    jacobian: Floats  # (2N, 2N), with coordinates in the order x₀, y₀, x₁, ...
    rounding: float  # the force that a background's gradient is uncertain by

    @property
    def residual(self) -> float:
        """The strongest force on any particle."""
        return float(np.hypot(*self.force.T).max())


def linearise(model: Model, positions: Floats, box: Box | None) -> Linearisation:
    """With ``H`` the Hessian of ``eY`` at ``r_i - r_j``, the block ``∂F_i/∂r_j`` for ``j ≠ i`` is

    - full: ``-s_i (R' ∇u_i ⊗ ∇eY + R H)``
    - pair: ``-s_i (R' ∇eY ⊗ ∇eY + R H)``

    plus the core's Hessian, summed over the images of ``j``. Moving all particles together changes
    only the external force and the background, which gives the diagonal blocks.
    """
    count, kappa, touching = len(positions), model.kappa, core_range(model)
    u_op, sensitivity = (
        np.broadcast_to(v, count)[:, None] for v in (model.u_op, model.sensitivity)
    )
    pairwise = model.interaction == "pair"
    field, force = np.zeros(count), np.zeros((2, count))
    slopes = np.zeros((2, count, count))
    blocks = np.zeros((2, 2, count, count))
    core_blocks = np.zeros_like(blocks) if touching else None
    for separation, distance in _images(positions, box, max(model.cutoff, touching)):
        inverse = (distance < model.cutoff) / distance
        terms, slope = (part * model.emission for part in formulas.yukawa(distance, inverse, kappa))
        curvature = formulas.yukawa_curvature(terms, slope, kappa)
        field += terms.sum(axis=1)
        slopes -= slope * separation
        if pairwise:
            response, gain = (
                sensitivity * part for part in response_where_felt(model, terms, False, u_op)
            )
            pull = np.divide(slope, inverse, out=np.zeros_like(slope), where=inverse > 0)
            slope, curvature = -response * slope, -response * curvature - gain * pull**2
            force += (slope * separation).sum(axis=2)
        _add_hessians(blocks, separation, distance, slope, curvature)
        if core_blocks is not None:
            square = np.where(distance < touching, distance, np.inf) ** 2
            slope, curvature = formulas.core(square, model.diameter, model.repulsion)
            force += (slope * separation).sum(axis=2)
            _add_hessians(core_blocks, separation, distance, slope, curvature)

    level, tilt, bend = background_of(model, positions, box)
    field, gradient = field + level, slopes.sum(axis=2) + tilt
    # The pair model responds to the background as to one more source.
    u, slope = (level, tilt) if pairwise else (field, gradient)
    felt = response_where_felt(model, u[:, None], slope.T.any(axis=1, keepdims=True), u_op)
    response, gain = (sensitivity * part for part in felt)
    force += response.T * slope
    if not pairwise:
        blocks = -response * blocks - (gain.T * gradient)[:, None, :, None] * slopes
    if core_blocks is not None:
        blocks += core_blocks
    own, (external, derivatives) = np.arange(count), external_of(model, positions, box)
    derivatives += response.T * bend + (gain.T * slope)[:, None] * tilt
    blocks[..., own, own] += derivatives - blocks.sum(axis=3)
    jacobian = blocks.transpose(2, 0, 3, 1).reshape(2 * count, 2 * count)
    rounding = _GRADIENT_ROUNDING * np.abs(response.T * level).max() / length_scale(model)
    return Linearisation(field, gradient.T, (force + external).T, jacobian, float(rounding))


def linearise_motion(model: Model, positions: Floats, box: Box | None) -> Linearisation:
    """Of the velocity, which is the mobility times the force. A pinned particle has no part."""
    state = linearise(model, positions, box)
    if np.all(model.mobility == 1):
        return state
    mobility = np.broadcast_to(model.mobility, len(positions))[:, None]
    rows = mobility.repeat(2, axis=0)
    return state._replace(
        force=state.force * mobility, jacobian=state.jacobian * rows * (rows.T > 0)
    )


def _add_hessians(
    blocks: Floats, separation: Floats, distance: Floats, slope: Floats, curvature: Floats
) -> None:
    """Of a function of the distance: its curvature along the separation, and ``f'/r`` across."""
    blocks += ((curvature + slope) / distance**2 * separation)[:, None] * separation
    blocks[0, 0] -= slope
    blocks[1, 1] -= slope


def image_reach(box: Box | None, cutoff: float) -> tuple[int, int]:
    """How many boxes, along x and y, an image within the cutoff can be from the nearest one."""
    if box is None:
        return 0, 0
    return math.floor(cutoff / box[0] + 0.5), math.floor(cutoff / box[1] + 0.5)


def _nearest_separations(positions: Floats, box: Box | None) -> Floats:
    separation = positions.T[:, :, None] - positions.T[:, None, :]
    if box is not None:
        sides = np.reshape(box, (2, 1, 1))
        separation -= sides * np.round(separation / sides)
    return np.ascontiguousarray(separation)


def _images(positions: Floats, box: Box | None, cutoff: float) -> Iterator[tuple[Floats, Floats]]:
    """``r_i - r_j``, shape (2, N, N), and its length, which is infinite for pairs out of reach."""
    nearest = _nearest_separations(positions, box)
    sides = np.reshape(box or (0.0, 0.0), (2, 1, 1))
    for shift in itertools.product(*(range(-far, far + 1) for far in image_reach(box, cutoff))):
        separation = nearest + sides * np.reshape(shift, (2, 1, 1))
        distance = np.sqrt(separation[0] ** 2 + separation[1] ** 2)
        distance[distance >= cutoff] = np.inf
        if not any(shift):
            np.fill_diagonal(distance, np.inf)
        yield separation, distance
