"""Why a run needs such short steps, in words that lead to a cure."""

import math

import numpy as np

from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.particles import Particles
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.physics.model import core_range

_CLOSE_PACKING = math.pi / (2 * math.sqrt(3))


def cause_of_short_steps(
    team: Team, scheme: AdaptiveScheme, particles: Particles, box: Box | None
) -> str:
    """The likeliest cause, and what to change. Collective."""
    model, has_own = scheme.model, "sensitivity" in particles.names
    sensitivity = particles["sensitivity"] if has_own else np.array(model.sensitivity)
    own = np.array([len(particles), np.count_nonzero(sensitivity < 0)])
    count, reversed_ = team.total(own).tolist()
    if not core_range(model) and reversed_:
        return (
            "A particle with a negative sensitivity is drawn into its neighbours, and without a "
            "core nothing stops it. Give the particles a model.diameter."
        )
    if core_range(model) and box is not None:
        size = math.pi / 4 * model.diameter**2 / box[1] if scheme.rules.planar else model.diameter
        if (packing := count * size / box[0]) > _CLOSE_PACKING:
            return (
                f"Cores of diameter {model.diameter:g} would cover the box {packing:.3g} times, "
                "so they are pressed into each other. Lower the diameter or the density."
            )
    if model.external:
        return (
            "An external force that jumps, or is very stiff or strong, does this to the particles "
            "that it holds. Make it smoother, or raise dynamics.accuracy."
        )
    if model.background:
        return (
            "A background that jumps, or is very steep, does this to the particles that it holds. "
            "Make it smoother, or raise dynamics.accuracy."
        )
    if scheme.law.features.steering and not core_range(model):
        return (
            "Swimmers that follow the field meet ever steeper gradients as they near each other. "
            "Give them a model.diameter, or lower dynamics.speed or dynamics.turning."
        )
    if model.response and not core_range(model):
        return (
            "A response that does not push particles apart in a strong field lets them fall into "
            "each other. Give them a model.diameter, or lower u_op or the density."
        )
    if not model.kappa:
        return (
            "Without screening the field, and with it every speed, grows with the size of the "
            "system. Use fewer particles, a lower u_op or a positive kappa."
        )
    return (
        "Bonds stiffen with u_op and the density, and strong noise has to be followed through "
        "them. Lower u_op, the density or the noise, or raise dynamics.accuracy."
    )
