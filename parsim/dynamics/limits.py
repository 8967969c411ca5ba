"""The memory and time that a system needs, estimated before anything is allocated."""

import math
from typing import TYPE_CHECKING

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.errors import InputError
from parsim.physics.box import Box
from parsim.physics.model import Model, core_range, length_scale, longest_stable_step
from parsim.process.memory import node_memory, process_memory
from parsim.process.progress import readable_seconds

if TYPE_CHECKING:
    from parsim.config import Config

# In units of the model's length scale. Farther out, rounding would defeat the search margins.
LARGEST_COORDINATE = 1e9
MOST_POINTS_PER_RANK = 2**31 - 2**10  # slots are 32-bit
# Peaks, in bytes, from scripts/benchmark_speed.py.
BYTES_PER_PARTICLE, BYTES_PER_GHOST, BYTES_PER_PROCESS = 400, 100, 250e6
BYTES_PER_ADAPTIVE_PARTICLE = 540
# Core-seconds for one particle and step, at the reference density and cutoff.
DIRECT_SECONDS = {"double": 430e-9, "mixed": 200e-9}
REFERENCE_NEIGHBOURS = math.pi * 12**2
# For one particle: the rest of a step, and the lists that multirate makes with each far field.
NEAR_SECONDS, LISTING_SECONDS = 25e-9, 250e-9
# The time for which multirate holds the far field up to density 1, and the most steps.
FAR_HOLD_TIME, LONGEST_HOLD = 0.05, 200
# The adaptive method, for one particle and unit of time: in a crystal, and for each unit of the
# root of a dimer's rate, which sets the stages. Parting a random start costs as much as some time.
CRYSTAL_SECONDS, STIFF_SECONDS, START_TIME = 0.3e-6, 0.03e-6, 20.0
RUN_SECONDS = 0.1
_LONG_SUM_SECONDS, _MANY_NEIGHBOURS = 2.0, 10 * REFERENCE_NEIGHBOURS


def readable_bytes(count: float) -> str:
    """
    >>> readable_bytes(4.2e14)
    '420 TB'
    """
    units = ("B", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(count, 1)) // 3), len(units) - 1)
    return f"{count / 1000**power:.3g} {units[power]}"


def ghosts_per_rank(model: Model, particles: int, box: Box | None, ranks: int, line: bool) -> float:
    """Copies of particles within the cutoff of one rank's domain, at uniform density."""
    if box is None:
        return particles * (1 - 1 / ranks) * math.isinf(model.cutoff)
    if line:
        return particles * 2 * model.cutoff / box[0]
    width = max(min(math.sqrt(box[0] * box[1] / ranks), box[0]), box[0] / ranks)
    height = box[0] * box[1] / ranks / width
    return (
        particles / ranks * ((1 + 2 * model.cutoff / width) * (1 + 2 * model.cutoff / height) - 1)
    )


def bytes_per_rank(particles: int, ghosts: float, ranks: int, method: str = "direct") -> float:
    each = BYTES_PER_ADAPTIVE_PARTICLE if method == "adaptive" else BYTES_PER_PARTICLE
    return particles / ranks * each + ghosts * BYTES_PER_GHOST


def in_reach(config: "Config", particles: int, density: float) -> float:
    """The neighbours of a particle within the cutoff, at uniform density."""
    cutoff = config.model.cutoff
    found = (2 * cutoff if config.system.dimensions == 1 else math.pi * cutoff**2) * density
    return min(found, particles) if config.system.boundary == "open" else found


def seconds_for_a_sum(config: "Config", particles: int, density: float) -> float:
    """On one core, over all pairs in double precision, as for a frame."""
    pairs = particles * in_reach(config, particles, density)
    return pairs * DIRECT_SECONDS["double"] / REFERENCE_NEIGHBOURS


def describe_long_sum(config: "Config", particles: int, density: float, cores: int) -> str | None:
    """If the neighbours, and not just the particles, make one sum a long wait."""
    seconds = seconds_for_a_sum(config, particles, density) / cores
    neighbours = in_reach(config, particles, density)
    if seconds < _LONG_SUM_SECONDS or neighbours < _MANY_NEIGHBOURS:
        return None
    cause = "the density" if math.isfinite(config.model.cutoff) else "kappa = 0"
    return (
        f"Because of {cause}, each particle feels about {neighbours:,.0f} others, and one sum over "
        f"all pairs takes about {readable_seconds(seconds)}. A run needs hundreds of such sums "
        "to get under way, and can stop only between them."
    )


def core_seconds(config: "Config", particles: int, density: float) -> float:
    """For a uniform state; a clustered one costs more. It is the same figure on every machine."""
    neighbours, steps = in_reach(config, particles, density), config.dynamics.total_steps
    step = DIRECT_SECONDS[config.dynamics.precision] * neighbours / REFERENCE_NEIGHBOURS
    if config.dynamics.method == "adaptive":
        stiffness = math.sqrt(2 / longest_stable_step(config.model.build()))
        cost = CRYSTAL_SECONDS * max(density, 1) ** 3 + STIFF_SECONDS * stiffness
        cost *= DIRECT_SECONDS[config.dynamics.precision] / DIRECT_SECONDS["mixed"]
        time = START_TIME + steps * config.dynamics.dt
        return RUN_SECONDS + cost * particles * time / math.sqrt(config.dynamics.accuracy)
    if config.dynamics.method == "multirate":
        hold = FAR_HOLD_TIME / (config.dynamics.dt * max(density, 1) ** 2)
        step = (step + LISTING_SECONDS) / min(max(hold, 1), LONGEST_HOLD)
    return RUN_SECONDS + (NEAR_SECONDS + step) * particles * steps


def refuse_oversize(
    model: Model,
    particles: int,
    box: Box | None,
    ranks: int = 1,
    sharers: int = 1,
    line: bool = False,
    method: str = "direct",
) -> None:
    """Refuse what cannot fit on a node that holds ``sharers`` of the ranks."""
    refuse_wide_core(model, box, line)
    ghosts = ghosts_per_rank(model, particles, box, ranks, line)
    need, memory = bytes_per_rank(particles, ghosts, ranks, method) * sharers, node_memory()
    if ghosts * BYTES_PER_GHOST > particles / ranks * BYTES_PER_PARTICLE:
        cause = f"The cutoff of {model.cutoff:g} takes in {ghosts:.2g} images of particles, which"
        cure = "Use a shorter cutoff; the field beyond 12/kappa is negligible."
    else:
        cause, cure = f"{particles:,} particles", "Use fewer particles, or more nodes."
    if need > memory:
        raise InputError(
            f"{cause} need about {readable_bytes(need)} of memory on this node, "
            f"and it has {readable_bytes(memory)}. {cure}"
        )
    if need / sharers > (room := process_memory()):
        raise InputError(
            f"{cause} need about {readable_bytes(need / sharers)} of memory in each process, and "
            f"its limit (ulimit -v or -d) leaves {readable_bytes(room)}. "
            "Raise the limit, or use more ranks."
        )
    if particles / ranks + ghosts > MOST_POINTS_PER_RANK:
        raise InputError(f"{cause} are past the limit of 2^31 points on a rank. Use more ranks.")


def refuse_wide_core(model: Model, box: Box | None, line: bool) -> None:
    if box is not None and core_range(model) > max(
        model.cutoff, side := box[0] if line else min(box)
    ):
        raise InputError(
            f"model.diameter = {model.diameter:g} is wider than the box, whose side is {side:.4g}, "
            "so every core would overlap its own images. Lengths are in the units of 1/kappa and "
            "of the box: lower the diameter, or the density."
        )


def largest_coordinate(model: Model) -> float:
    return LARGEST_COORDINATE * length_scale(model)


def refuse_vast_box(model: Model, box: Box | None) -> None:
    if box is not None and max(box) > (limit := largest_coordinate(model)):
        raise InputError(
            f"A box of {max(box):g} is too large to resolve the force in. "
            f"Use a box below {limit:.2g}, or a higher density."
        )


def refuse_distant(model: Model, positions: Floats, ids: Integers, source: str) -> None:
    limit = largest_coordinate(model)
    for row in np.flatnonzero(np.abs(positions).max(axis=1, initial=0) > limit)[:1]:
        x, y = positions[row]
        raise InputError(
            f"{source}: row {ids[row]} (counted from 0) is at ({x:g}, {y:g}), too far out to "
            f"resolve the force. Keep coordinates within ±{limit:.2g}."
        )
