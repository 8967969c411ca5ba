"""Densities for the mean-field solver to start from."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.theory.checks import finite_array, positive, whole
from parsim.theory.continuum import MeanField
from parsim.theory.grid import TRUSTED_SHARE, Grid
from parsim.theory.stepper import nearest_nonnegative

NOISE = 0.01
_MOST_NOISE = 0.1
_FEWEST_WAVES = 2
_FEWEST_CELLS_IN_WIDTH = 2


def noisy_density(
    equations: MeanField, grid: Grid, density: float, noise: float = NOISE, seed: int = 1
) -> Floats:
    """A uniform density with small random waves on it, as a start for `solve_mean_field`.

    It has every wave that can grow, and always the two longest. One seed gives the same function of
    position on any grid, and for both kinds of field.

    Parameters
    ----------
    equations
        The `MeanField`, which decides which waves can grow.
    grid
        A `Grid`, which must resolve those waves.
    density
        The mean density.
    noise
        The density's standard deviation over its mean, at most 0.1.
    seed
        Of the waves' amplitudes and phases.

    Returns
    -------
    density
        Of the grid's shape.
    """
    density = positive("density", density)
    noise = positive("noise", noise, zero=True, most=_MOST_NOISE)
    random = np.random.default_rng(whole("seed", seed, 0))
    reach = max(equations.marginal_wavenumber(density), _FEWEST_WAVES * math.tau / max(grid.box))
    if math.isinf(reach):
        raise InputError(
            "With diffusion = 0 the shortest waves grow fastest, so no grid resolves this "
            "state. Use a positive diffusion."
        )
    reach *= 1 + 1e-12
    waves = [math.floor(reach * side / math.tau) for side in grid.box]
    if any(2 * count > TRUSTED_SHARE * n for count, n in zip(waves, grid.shape, strict=True)):
        raise InputError(
            f"Waves as short as {math.tau / reach:.3g} grow at diffusion = "
            f"{equations.diffusion:g}, and take at least {3 * max(waves):,.7g} points across this "
            f"box, which has {max(grid.shape)}. Use more points, a smaller box or more diffusion."
        )
    places = np.ix_(
        *(np.arange(-count, count + 1) for count in waves[:-1]), np.arange(waves[-1] + 1)
    )
    modes = np.zeros(grid.squared_wavenumbers.shape, complex)
    modes[places] = random.normal(size=(*modes[places].shape, 2)) @ [1, 1j]
    modes[(grid.squared_wavenumbers == 0) | (grid.squared_wavenumbers > reach**2)] = 0
    if grid.dimensions == 2:
        # The transform averages these with their opposites, which halves their variance.
        modes[:, 0] *= math.sqrt(2)
    ripples = grid.to_values(modes)
    return density * (1 + noise * ripples / ripples.std())


def smoothed_density(positions: ArrayLike, grid: Grid, smoothing: float | None = None) -> Floats:
    """The density of some particles, as a start for `solve_mean_field`.

    Parameters
    ----------
    positions
        Shape (N, 2).
    grid
        A `Grid` of two dimensions, into whose box the particles are wrapped.
    smoothing
        The standard deviation of the Gaussian into which each particle is spread. By default it is
        half the mean spacing, or two cells if that is more.

    Returns
    -------
    density
        Of the grid's shape, in particles per area.
    """
    points = finite_array("positions", positions)
    if points.shape[1:] != (2,) or not points.size or grid.dimensions != 2:
        raise InputError(
            f"positions has shape {points.shape}, and the grid {grid.shape}. "
            "Give an (N, 2) array and a grid of two dimensions."
        )
    mean = len(points) / math.prod(grid.box)
    least = _FEWEST_CELLS_IN_WIDTH * max(grid.spacing)
    if smoothing is None:
        smoothing = max(0.5 / math.sqrt(mean), least)
    smoothing = positive("smoothing", smoothing)
    if smoothing < least * (1 - 1e-3):
        raise InputError(
            f"smoothing = {smoothing:g} is under two cells. Use at least {least:.4g}, "
            "or more points."
        )
    cells, offsets = np.divmod(points % grid.box / grid.spacing, 1)
    shares = np.zeros(grid.shape)
    for corner in itertools.product((0, 1), repeat=2):
        x, y = ((cells.astype(np.int64) + corner) % grid.shape).T
        np.add.at(shares, (x, y), np.where(corner, offsets, 1 - offsets).prod(axis=1))
    # Sharing a particle among four points has already spread it, by a known amount.
    sharing = np.sinc(grid.wave_vectors.T * grid.spacing / math.tau).prod(axis=-1).T ** 2
    spread = np.exp(-grid.squared_wavenumbers * smoothing**2 / 2) / sharing
    density = grid.to_values(grid.to_modes(shares) * spread) / math.prod(grid.spacing)
    return nearest_nonnegative(density, mean)
