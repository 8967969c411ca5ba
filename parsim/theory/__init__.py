"""What can be known without particles: the hexagonal lattice, and the mean field.

All quantities are in the model's dimensionless units, in which κ is usually 1.
"""

from parsim.theory.continuum import MeanField, mean_field_critical_density, mean_field_critical_u_op
from parsim.theory.grid import Grid
from parsim.theory.lattice import (
    lattice_critical_density,
    lattice_field,
    lattice_growth_rates,
    lattice_spacing,
    zone_path,
)
from parsim.theory.solution import MeanFieldSolution, read_mean_field
from parsim.theory.solver import UnresolvedWarning, solve_mean_field
from parsim.theory.starts import noisy_density, smoothed_density

__all__ = [
    "Grid",
    "MeanField",
    "MeanFieldSolution",
    "UnresolvedWarning",
    "lattice_critical_density",
    "lattice_field",
    "lattice_growth_rates",
    "lattice_spacing",
    "mean_field_critical_density",
    "mean_field_critical_u_op",
    "noisy_density",
    "read_mean_field",
    "smoothed_density",
    "solve_mean_field",
    "zone_path",
]
