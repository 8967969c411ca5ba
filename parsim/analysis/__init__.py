"""Observables of one frame, and curves over several.

The functions take arrays, so they also serve for data that parsim did not make. N is the number of
particles, ρ their density, and the mean spacing is 1/√ρ. Lengths come back in the unit of the
positions, and times in that of the frames.
"""

from parsim.analysis.clusters import cluster_labels, cluster_sizes
from parsim.analysis.density import density_distribution
from parsim.analysis.domains import domain_length
from parsim.analysis.motion import mean_squared_displacement, self_scattering, time_averaged_msd
from parsim.analysis.observables import (
    frame_observables,
    mean_deviation,
    optimal_fraction,
    relative_deviation,
)
from parsim.analysis.order import demixing, local_psi6, nearest_distances, order_parameter
from parsim.analysis.phases import fluid_fraction
from parsim.analysis.slabs import density_profile, slab_centre
from parsim.analysis.structure import number_fluctuations, pair_correlation, structure_factor
from parsim.analysis.voids import largest_void

__all__ = [
    "cluster_labels",
    "cluster_sizes",
    "demixing",
    "density_distribution",
    "density_profile",
    "domain_length",
    "fluid_fraction",
    "frame_observables",
    "largest_void",
    "local_psi6",
    "mean_deviation",
    "mean_squared_displacement",
    "nearest_distances",
    "number_fluctuations",
    "optimal_fraction",
    "order_parameter",
    "pair_correlation",
    "relative_deviation",
    "self_scattering",
    "slab_centre",
    "structure_factor",
    "time_averaged_msd",
]
