"""Takes a density through time, choosing the steps and watching the resolution."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parsim.errors import InputError, InstabilityError
from parsim.physics.model import SMALLEST_SCALE
from parsim.process.progress import progress_bar
from parsim.theory.checks import finite_array, positive, whole
from parsim.theory.continuum import MeanField
from parsim.theory.grid import Grid
from parsim.theory.solution import MeanFieldSolution
from parsim.theory.stepper import Stepper, layer_count

FRAMES = 51
TOLERANCE = 1e-5
# Just before errors grow quickly. With u_op = 6, ρ = 0.7 and D_t = 1, on a line of 20 to t = 3,
# 768, 512, 384 and 256 points have tails of 8e-6, 3e-4, 2e-3 and 1e-2. Against 2,048 points, their
# root-mean-square errors are 6e-6, 2e-5, 3e-4 and 5e-2 of the mean density.
TAIL_LIMIT = 1e-3
_MOST_FRAMES = 100_000
_MOST_STORED_VALUES = 2**26
_MOST_STATE_VALUES = 2**24
_FINEST_TOLERANCE = 1e-12
_COARSEST_TOLERANCE = 1e-2
_ROUNDING = 1e-15  # of the mean density
_MOST_REJECTIONS = 300  # in a row; each shortens the step up to fivefold
_SAFETY = 0.85
# A new step needs new weights, so small gains are passed over.
_LEAST_GAIN, _MOST_GAIN, _MOST_LOSS = 1.2, 2.0, 0.2


class UnresolvedWarning(RuntimeWarning):
    """A pattern became too sharp for its grid, and the solver stopped there."""


class Evolution:
    """The work of `solve_mean_field`. After an interruption, `solution` has the frames so far."""

    def __init__(
        self,
        equations: MeanField,
        grid: Grid,
        start: ArrayLike,
        time: float,
        frames: int = FRAMES,
        tolerance: float = TOLERANCE,
        tail_limit: float = TAIL_LIMIT,
    ) -> None:
        self._equations, self._grid = equations, grid
        frames = whole("frames", frames, 2, _MOST_FRAMES)
        self._ends = np.linspace(0, positive("time", time), frames)
        self._tail_limit = positive("tail_limit", tail_limit, most=1.0)
        self._tolerance = positive("tolerance", tolerance)
        if not _FINEST_TOLERANCE <= self._tolerance <= _COARSEST_TOLERANCE:
            raise InputError(
                f"tolerance = {tolerance} is out of range. "
                f"Use a number from {_FINEST_TOLERANCE:g} to {_COARSEST_TOLERANCE:g}."
            )
        density = finite_array("start", start)
        if density.shape != grid.shape:
            raise InputError(f"start has shape {density.shape}, but the grid has {grid.shape}.")
        if density.min() < 0 or density.mean() < SMALLEST_SCALE:
            raise InputError("start must be a density: nowhere negative, and somewhere positive.")
        layers = layer_count(equations, float(density.max()))
        _check_memory(density.size, frames, layers)
        self._stepper = Stepper(equations, grid, layers)
        self._state = self._stepper.begin(density)
        self._tail = grid.tail(self._state.modes[0])
        if self._tail > self._tail_limit:
            raise InputError(
                f"The start is too sharp for this grid: its spectral tail is {self._tail:.2g}, "
                f"and the limit is {self._tail_limit:g}. Use more points or a smoother start."
            )
        self._rounding = _ROUNDING * density.mean()
        self._time, self._steps, self._clipped = 0.0, 0, 0.0
        self._wanted_dt = float(self._ends[1])
        self._frames: list[tuple] = []
        self._record()

    def run(self, progress: bool = False) -> None:
        layout = "{l_bar}{bar}| t = {n:.4g} of {total:.4g} [{elapsed}<{remaining}]"
        bar = progress_bar(progress, total=self._ends[-1], bar_format=layout)
        # A step that is too long may overflow. It is then taken again, shorter.
        with bar, np.errstate(over="ignore", invalid="ignore"):
            for end in self._ends[1:].tolist():
                self._advance(end, bar)
                self._record()
                if self._tail > self._tail_limit:
                    return

    def solution(self) -> MeanFieldSolution:
        times, density, field, tail, steps, clipped = map(np.array, zip(*self._frames, strict=True))
        return MeanFieldSolution(
            equations=self._equations,
            grid=self._grid,
            times=times,
            density=density,
            field=field,
            tail=tail,
            steps=steps,
            clipped_mass=clipped,
            end_time=float(self._ends[-1]),
            tolerance=self._tolerance,
            tail_limit=self._tail_limit,
        )

    def _advance(self, end: float, bar: Any) -> None:
        left, dt, rejections = 0, 0.0, 0
        while self._time < end and self._tail <= self._tail_limit:
            if not left:
                left = math.ceil((end - self._time) / self._wanted_dt)
                dt = (end - self._time) / left
            after, error = self._stepper.step(self._state, dt)
            allowed = self._tolerance * self._grid.deviation(self._state.modes[0]) + self._rounding
            if error <= allowed:
                left, rejections = left - 1, 0
                self._time = self._time + dt if left else end
                self._state, self._tail = after, self._grid.tail(after.modes[0])
                self._steps += 1
                self._clipped += after.clipped
                bar.update(self._time - bar.n)
            elif (rejections := rejections + 1) > _MOST_REJECTIONS:
                raise InstabilityError(
                    f"No time step is short enough at t = {self._time:.6g}. "
                    "Choose units in which the parameters are nearer to 1."
                )
            gain = _gain(error / allowed)
            if gain < _SAFETY or (gain > _LEAST_GAIN and gain * dt > self._wanted_dt):
                self._wanted_dt, left = gain * dt, 0

    def _record(self) -> None:
        density, field = self._state.density, self._stepper.field(self._state)
        self._frames.append((self._time, density, field, self._tail, self._steps, self._clipped))


def _gain(relative_error: float) -> float:
    """The factor on the step that brings its error just within the allowance."""
    if not math.isfinite(relative_error):
        return _MOST_LOSS
    return min(_MOST_GAIN, max(_MOST_LOSS, _SAFETY * max(relative_error, 1e-9) ** -0.25))


def _check_memory(cells: int, frames: int, layers: int) -> None:
    if cells * frames > _MOST_STORED_VALUES:
        raise InputError(
            f"{frames} frames of {cells:,} points would take {16e-9 * cells * frames:.1f} GB. "
            f"Use at most {_MOST_STORED_VALUES // cells} frames, or fewer points."
        )
    if cells * (1 + layers) > _MOST_STATE_VALUES:
        raise InputError(
            f"This finite-rate field needs {layers} layers, which allows "
            f"{_MOST_STATE_VALUES // (1 + layers):,} points in all. Use fewer points."
        )


def solve_mean_field(
    equations: MeanField,
    grid: Grid,
    start: ArrayLike,
    time: float,
    *,
    frames: int = FRAMES,
    tolerance: float = TOLERANCE,
    tail_limit: float = TAIL_LIMIT,
    progress: bool = False,
) -> MeanFieldSolution:
    """Evolve a density in time by the mean-field equations.

    The solver is one process without checkpoints, and holds the frames in memory. It takes at most
    2048² points, and 2²⁶ points times frames, which is 1 GB, and up to three times that while
    saving. A finite-rate field has about 20 layers in z, and points times (layers + 1) may reach
    2²⁴.

    The drift is explicit, so steps stay short even when the density has stopped changing. There is
    no noise after the start, and no mean field for the pair model, mixtures or swimmers.

    Parameters
    ----------
    equations, grid
        A `MeanField` and a `Grid`.
    start
        The first density: any smooth, non-negative array of the grid's shape, such as
        `noisy_density` or `smoothed_density` gives. A finite-rate field starts in its steady state
        for it.
    time
        How long to evolve.
    frames
        How many evenly spaced states to keep, with the first and the last.
    tolerance
        The error allowed in a step, relative to the density's standard deviation.
    tail_limit
        The spectral tail, as `Grid.tail` defines it, above which the pattern counts as unresolved.
        The solver then stops with an `UnresolvedWarning`, and that state is the last frame.
    progress
        Whether to show a progress bar at a terminal or in a notebook.

    Returns
    -------
    solution
        A `MeanFieldSolution`.

    Examples
    --------
    >>> line = Grid(box=2 * np.pi, points=16, dimensions=1)
    >>> wave = 0.5 + 1e-6 * np.cos(line.axes[0])
    >>> solution = solve_mean_field(MeanField(u_op=6, diffusion=1), line, wave, time=1)
    >>> print(np.log(solution.contrast[-1] / solution.contrast[0]).round(3))
    5.35
    """
    evolution = Evolution(equations, grid, start, time, frames, tolerance, tail_limit)
    evolution.run(progress)
    solution = evolution.solution()
    if not solution.resolved:
        warnings.warn(unresolved_message(solution), UnresolvedWarning, stacklevel=2)
    return solution


def unresolved_message(solution: MeanFieldSolution) -> str:
    return (
        f"The grid no longer resolves the pattern at t = {solution.times[-1]:.4g}: the spectral "
        f"tail passed {solution.tail_limit:g}, and the solver stopped. "
        f"Use {2 * max(solution.grid.shape)} points, a smaller box or more diffusion."
    )
