"""Random and lattice starts, which fill the box or form a slab."""

import math
from collections.abc import Callable

import numpy as np

from parsim.arrays import Floats, Integers
from parsim.config import Config
from parsim.physics.box import Box
from parsim.starts.lattice import Lattice, open_lattice, periodic_lattice
from parsim.starts.system import given_box
from parsim.starts.walled import WalledStart

_NOTABLE_STRETCH = 0.02


def generated_start(
    config: Config, note: Callable[[str], None]
) -> "WholeStart | SlabStart | WalledStart":
    """A start whose positions follow from the input and the ids."""
    if config.system.slab:
        return SlabStart(config, note)
    return (WalledStart if config.model.has("region") else WholeStart)(config, note)


class WholeStart:
    """Particles all over the box."""

    def __init__(self, config: Config, note: Callable[[str], None]) -> None:
        system, self._config = config.system, config
        assert system.particles is not None
        self.particles = count = system.particles
        self._lattice: Lattice | None = None
        aspect = system.box[0] / system.box[1] if system.box else 1.0
        if system.start != "random" and system.dimensions == 1:
            self._lattice = Lattice("square", count, 1)
        elif system.start != "random":
            fit = periodic_lattice if system.boundary == "periodic" else open_lattice
            self._lattice = fit(system.start, count, aspect)
        box = given_box(config, count, self._lattice.aspect if self._lattice else 1.0)
        assert box is not None
        self.box: Box = box
        self._filled = box
        if self._lattice is None or system.dimensions == 1:
            return
        stretch = box[0] / box[1] / self._lattice.aspect
        if system.boundary == "open":
            # An open patch keeps the lattice's shape, at the density of the input.
            growth = math.sqrt(self._lattice.columns * self._lattice.rows / count)
            self._filled = (
                box[0] * growth / math.sqrt(stretch),
                box[1] * growth * math.sqrt(stretch),
            )
        elif abs(stretch - 1) > 1e-6:
            note(
                f"The {system.start} lattice is stretched by {stretch:.4g} along x to fit "
                "system.box. Give system.density instead for a perfect one."
            )

    def positions(self, ids: Integers) -> Floats:
        if self._lattice is not None:
            return self._lattice.sites(ids, self._filled)
        return _scattered(self._config, ids) * np.array(self.box)


class SlabStart:
    """The slab's particles have the first ids, and those of the fill the rest."""

    def __init__(self, config: Config, note: Callable[[str], None]) -> None:
        slab, box = config.system.slab, config.system.box
        assert slab is not None and box is not None
        self._config, self._slab, self.box, self.particles = config, slab, box, slab.particles
        if abs(slab.stretch - 1) > _NOTABLE_STRETCH:
            note(
                f"The slab's lattice is stretched by {slab.stretch:.4g} along the box, to close "
                f"across it. A shorter side of {box[1 - slab.axis] * math.sqrt(slab.stretch):.6g} "
                "gives a perfect one."
            )

    def positions(self, ids: Integers) -> Floats:
        slab, system = self._slab, self._config.system
        length, height = self.box[slab.axis], self.box[1 - slab.axis]
        inside = ids < slab.layers * slab.per_layer
        xy = _scattered(self._config, ids)
        xy[inside] *= slab.width, height
        xy[~inside] = xy[~inside] * (length - slab.width, height) + (slab.width, 0)
        if system.start != "random" and system.slab_orientation == "across":
            layer, place = np.divmod(ids[inside], slab.per_layer)
            turned = Lattice(system.start, slab.per_layer, slab.layers)
            xy[inside] = turned.sites(place * slab.layers + layer, (height, slab.width))[:, ::-1]
        elif system.start != "random":
            lattice = Lattice(system.start, slab.layers, slab.per_layer)
            xy[inside] = lattice.sites(ids[inside], (slab.width, height))
        xy[:, 0] = (xy[:, 0] + (length - slab.width) / 2) % length
        return xy[:, ::-1] if slab.axis else xy


def _scattered(config: Config, ids: Integers) -> Floats:
    """Uniform in the unit square."""
    from parsim.kernels.noise import START, uniform_pairs

    return uniform_pairs(config.system.seed, START, ids)
