"""The constants of an adaptive run."""

import math
from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from parsim.arrays import Floats
from parsim.dynamics.laws import make_law
from parsim.kernels import columns
from parsim.kernels.adaptive.spans import level_of
from parsim.kernels.adaptive.step import Rules
from parsim.kernels.noise import LONGEST_GAUSSIAN, as_key
from parsim.kernels.pairs import FAR, NEAR, Law
from parsim.physics.box import Box
from parsim.physics.model import Model, core_range, largest_mobility, length_scale

# Tolerances at accuracy 1. Lengths are in units of the model's length scale.
RELATIVE_ERROR = 0.02  # of a step's drift
NEGLIGIBLE, NEGLIGIBLE_ANGLE = 5e-5, 2e-4
NOISE_ERROR = 0.008  # the most of a step's noise that a cage may undo
NOISE_DEVIATIONS = 3.8  # of the noise's part in the error estimate
RIM, RIM_PER_OCTAVE = 0.8, 0.3  # its radius, and more for each doubling of the error
FAR_ERROR = 0.01  # of the distance covered while the far sums are held
FAR_NOISE = 0.4  # of the distance that a free particle diffuses meanwhile
FAR_CHANGE = 0.04  # of the far field, for noise to count
FAR_TRAVEL = 0.2  # that expires others' far sums, which noise raises to 1
HELD_STIFFNESS = 1.0  # the largest rate × step of the unlisted pairs
DRIFT_LIMIT = 0.15
LONGEST_STROKE = 0.03  # standard deviation of a step's noise
LONGEST_TURN = 0.1  # variance of a step's change in heading, and half that if they also turn
LONGEST_EXTERNAL_STEP = 0.25  # in time, since a pulse could fall between two looks
PROBE_SPACING = 0.002
U_OP_CHANGE = 0.01  # of a schedule in a step, over its largest value

SPLIT = 3.4  # screening lengths, between the inner shell and the far sums
_USUAL_NOISE = 3e-5  # the paper's D_t, which hides the field's change from a shorter travel
_STRONG_NOISE = 0.3  # of a step's noise, which the forces may undo however large that is
_CORE_SHARE = 0.25  # of a diameter, which a step may drift so that no core is jumped
# A step crawls if it is far shorter than both the tick and the run.
_STEPS_PER_TICK, _STEPS_PER_RUN = 1e3, 1e10


class AdaptiveScheme:
    """The constants of a run, which follow from its input alone."""

    def __init__(
        self,
        model: Model,
        dt: float,
        diffusion: float,
        seed: int,
        *,
        single: bool = False,
        accuracy: float = 1.0,
        drift_limit: float | None = None,
        planar: bool = True,
        box: Box | None = None,
        speed: Any = 0.0,
        turning: Any = 0.0,
        rotational_diffusion: float = 0.0,
        schedule: Floats | None = None,
        further_columns: Sequence[str] = (),
        last_step: int = 0,
        longest_step: float | None = None,
    ) -> None:
        """``schedule`` has a row of times and one of ``u_op``. Swimmers need ``"heading"``."""
        swims, is_steady = bool(speed or turning), isinstance(speed, Real)
        steering = columns.STEERING if turning or not is_steady else ()
        self.model, self.columns = model, (*columns.ADAPTIVE, *steering, *further_columns)
        # The rows that a step leaves changed, besides x, y and the heading.
        self.history = slice(
            columns.PATH_HEADING if swims else columns.FAR, len(columns.ADAPTIVE) + len(steering)
        )
        law_of = partial(
            make_law,
            model,
            self.columns,
            single,
            box=box,
            planar=planar,
            speed=speed,
            turning=turning,
        )
        self.law: Law = law_of()
        self.dt, self.schedule, self._accuracy = dt, schedule, accuracy
        rotation, mobility = rotational_diffusion * swims, largest_mobility(model)
        diffusion, speed = diffusion * mobility, speed * mobility if is_steady else 0.0
        length, root = length_scale(model), math.sqrt(accuracy)
        self.length, self.time_unit = length, (length * length) * (length * length)

        split = max(SPLIT / model.kappa if model.kappa else math.inf, core_range(model))
        self.inner_law, self.far_law = self.law, None
        # The pair model's far sums lack the gradient by which swimmers turn.
        if split < self.law.reach / self.law.scale and not (turning and self.law.pairwise):
            self.inner_law, self.far_law = law_of(NEAR, split), law_of(FAR, split)

        if drift_limit is None:
            drift_limit = DRIFT_LIMIT * length
            if core_range(model):
                drift_limit = min(drift_limit, _CORE_SHARE * model.diameter)

        # The roots of the Brownian trees must not depend on the accuracy, or the paths would.
        def longest(stroke: float) -> float:
            """Strong noise drowns the forces, and may take steps like those of Euler's method."""
            by_noise = stroke * stroke / (2 * diffusion) if diffusion else math.inf
            return min(max(by_noise, 5e-4 * self.time_unit), 2**30 * self.time_unit)

        root_level = level_of(longest(2 * LONGEST_STROKE * length))
        rotation_root_level = level_of(1 / rotation) if rotation else root_level
        limits = [longest(LONGEST_STROKE * length) * accuracy, longest_step or math.inf]
        limits += [LONGEST_TURN * accuracy / (rotation * (4 if turning else 2))] if rotation else []
        longest_swim = 2 * LONGEST_STROKE * length * root
        limits += [longest_swim / speed] if speed else []
        limits += [LONGEST_EXTERNAL_STEP * accuracy] if model.external or model.background else []
        self.highest_level = min(level_of(min(limits)), root_level, rotation_root_level)
        self.longest_kick = LONGEST_GAUSSIAN * math.sqrt(2 * diffusion * 2.0**self.highest_level)

        # Errors that the noise makes fall faster than the step does.
        strictness = root * math.sqrt(root)
        self.rules = Rules(
            key=as_key(seed),
            planar=planar,
            diffusion=float(diffusion),
            speed=float(speed),
            mobility=mobility,
            rotational_diffusion=float(rotation),
            heading=self.columns.index("heading") if swims else 0,
            drifts=2 + len(steering),
            root_level=root_level,
            rotation_root_level=rotation_root_level,
            drift_limit=float(drift_limit),
            longest_swim=math.inf if is_steady else longest_swim,
            cage_factor=1.25 if planar and not self.law.pairwise else 2.0,
            relative_error=RELATIVE_ERROR * strictness,
            negligible=NEGLIGIBLE * length * accuracy,
            negligible_angle=NEGLIGIBLE_ANGLE * accuracy,
            noise_error=NOISE_ERROR * length * strictness,
            noise_angle=NOISE_ERROR * strictness,
            noise_deviations=NOISE_DEVIATIONS,
            rim=RIM * length,
            rim_per_octave=RIM_PER_OCTAVE * length,
            noise_share=_STRONG_NOISE * accuracy,
            held_stiffness=HELD_STIFFNESS * min(root, 1.0),
            probe_spacing=PROBE_SPACING * length * root,
            far_error=FAR_ERROR * strictness,
            far_noise=FAR_NOISE * strictness * math.sqrt(4 * diffusion),
            far_change=FAR_CHANGE * strictness,
            far_travel=length * min(FAR_TRAVEL + math.sqrt(diffusion / _USUAL_NOISE) * length, 1.0),
            crawl=dt * min(1 / _STEPS_PER_TICK, last_step / _STEPS_PER_RUN),
        )

    def u_op(self, time: float) -> float:
        return 0.0 if self.schedule is None else float(np.interp(time, *self.schedule))

    def outruns_schedule(self, time: float, length: float) -> bool:
        if self.schedule is None:
            return False
        times, optima = self.schedule
        corners = optima[np.searchsorted(times, time) : np.searchsorted(times, time + length)]
        change = np.ptp([self.u_op(time), self.u_op(time + length), *corners])
        return bool(change > U_OP_CHANGE * math.sqrt(self._accuracy) * optima.max())
