"""The phase boundary of a model, as a line through chosen densities, from slabs."""

from parsim.studies.boundary.driver import find_boundary
from parsim.studies.boundary.result import Boundary, read_boundary

__all__ = ["Boundary", "find_boundary", "read_boundary"]
