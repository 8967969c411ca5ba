"""The slabs that a search runs: their boxes and times, and what is measured in them."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from parsim.analysis.bulk import Bulk, bulk_of
from parsim.analysis.points import SHELL, Points
from parsim.arrays import Floats
from parsim.config import Config, load_config
from parsim.config.slab import ROW_SPACING
from parsim.config.values import MOST_STEPS
from parsim.physics.functions import VALUES
from parsim.physics.model import Model, response_of
from parsim.storage.run import Run
from parsim.studies.boundary.guess import Guess
from parsim.studies.plateaus import INTACT, columns_of, time_average
from parsim.studies.sweep.points import Point
from parsim.theory import lattice_spacing

# A slab that does not last fills the box, thins out into a gas, or breaks up into clusters.
FILLED, DISSOLVED, CLUSTERED = "filled", "dissolved", "clustered"
FRAMES = 64
_MOST_FRAMES = 0.8  # the share in which an intact slab has its bulk
_PUSHED = 0.8  # the share of particles above their optimum; among optimal ones it is near 1/2
_LABEL = ("system.slab_density", "model.u_op", "system.fill_density", "dynamics.time")
# Each is at least this many layers, and this many screening lengths.
_HEIGHT, _WIDTH, _GAP = (12, 8.0), (32, 24.0), (20, 10.0)
# The first time lies within these, in the slab's time to relax and noise's to cross a spacing.
_RELAXATIONS, _DIFFUSIONS = (5.0, 200.0), (0.025, 0.4)
_FEWEST_RELAXATIONS = 0.3  # which is what it takes to see a slab spread
_SEEDS_EACH = 1000


def rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Layout:
    """A band of perfect lattice with exactly this density, whose rows close across the box.

    At the u_op that is sought the crystal keeps that density, so there the box does not strain it.
    """

    density: float
    rows: int  # particles in a layer
    layers: int
    gap: int  # in layers

    @classmethod
    def first(cls, model: Model, density: float) -> "Layout":
        reach = min(1 / model.kappa, model.cutoff / 4) / lattice_spacing(density)
        in_layers = reach / ROW_SPACING["hexagonal"]
        return cls(
            density,
            max(_HEIGHT[0], math.ceil(_HEIGHT[1] * reach)),
            *(max(least, math.ceil(lengths * in_layers)) for least, lengths in (_WIDTH, _GAP)),
        )

    @property
    def thickness(self) -> float:
        """Of a layer."""
        return lattice_spacing(self.density) * ROW_SPACING["hexagonal"]

    def first_steps(self, base: Config, guess: Guess) -> int:
        """Time for the slab to relax, and for noise to rearrange its faces if it can do so soon.

        Strong noise makes steps costly, so its slabs begin with less.
        """
        mobility, noise = base.model.mobility, base.dynamics.diffusion
        relaxation = (self.layers * self.thickness / math.pi) ** 2 / (guess.diffusivity + noise)
        diffusion = lattice_spacing(self.density) ** 2 / noise if noise else math.inf
        time = np.clip(_DIFFUSIONS[0] * diffusion, *np.multiply(_RELAXATIONS, relaxation))
        time = max(min(time, _DIFFUSIONS[1] * diffusion), _FEWEST_RELAXATIONS * relaxation)
        steps = min(time / mobility / base.dynamics.dt, MOST_STEPS)
        return FRAMES * max(int(rounded(steps / FRAMES, 1)), 1)

    def point(
        self, base: Config, u_op: float, fill: float, steps: int, number: int, doubled: int = 0
    ) -> Point:
        """``fill`` is relative to the slab's density. Each ``number`` has a noise of its own.

        Doubling the steps doubles the frames, whose count would otherwise bound the error.
        """
        length, height = (self.layers + self.gap) * self.thickness, self.rows
        settings = {
            "model.u_op": u_op,
            "system.box": [rounded(length, 8), rounded(height * lattice_spacing(self.density), 8)],
            "system.slab_width": rounded(self.layers * self.thickness, 8),
            "system.slab_density": self.density,
            "system.fill_density": rounded(fill * self.density, 2),
            "system.seed": (base.system.seed * _SEEDS_EACH + number) % 2**64,
            "dynamics.time": rounded(steps * 2**doubled * base.dynamics.dt, 15),
            "output.frames_every": steps // FRAMES,
            "output.series_every": steps // 2,
        }
        return BulkPoint.of(load_config(base, settings), _LABEL)


class BulkPoint(Point):
    """Its record also has the `Bulk` of its phases, as means over the second half of the run."""

    @property
    def further_columns(self) -> tuple[str, ...]:
        return ("bulk", *(column for name in Bulk._fields for column in columns_of(name)))

    def further_cells(self, run: Run, frames: list[int]) -> dict[str, Any]:
        model, spacing = self.config.model.build(), lattice_spacing(self.value(_LABEL[0]))
        found = [
            _frame_bulk(model, Points(run.positions(frame), run.box), run.field(frame), spacing)
            for frame in frames
        ]
        whole = np.array([isinstance(each, Bulk) for each in found])
        if whole.mean() < _MOST_FRAMES:
            fates = Counter(each for each in found if isinstance(each, str))
            return {"bulk": fates.most_common(1)[0][0]}
        cells: dict[str, Any] = {"bulk": INTACT}
        times = run.times[frames][whole]
        series = np.array([each for each in found if isinstance(each, Bulk)]).T
        for name, values in zip(Bulk._fields, series, strict=True):
            if (known := np.isfinite(values)).mean() > 0.5:
                average = time_average(times[known], values[known])
                cells |= dict(zip(columns_of(name), average, strict=True))
        return cells


def _frame_bulk(model: Model, points: Points, field: Floats, spacing: float) -> Bulk | str:
    """In the full model, a particle is dilute if it responds much less than the dense ones do."""
    push, is_full = np.ones(len(points)), model.interaction == "full"
    if is_full:
        # A particle with no other in reach feels exactly 0, where a formula need not be finite.
        felt = field != 0
        push[~felt] = 0
        push[felt] = -model.sensitivity * response_of(model, field[felt], model.u_op, VALUES)[0]
    found = bulk_of(points, field, abs(push) < np.quantile(abs(push), 0.75) / 2)
    if found != "vanished":
        return found
    is_crowded = np.median(points.shell.distances[:, SHELL - 1]) < spacing
    return CLUSTERED if is_crowded or np.mean(push > 0) < _PUSHED else DISSOLVED
