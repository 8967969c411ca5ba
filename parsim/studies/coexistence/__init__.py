"""The densities of the coexisting crystal and fluid, from the table of a sweep over slabs."""

from typing import TYPE_CHECKING

from parsim.process.imports import on_first_use
from parsim.studies.coexistence.study import Coexistence, find_coexistence

if TYPE_CHECKING:
    from parsim.studies.coexistence.figures import plot_coexistence, plot_slab_profiles

__all__ = ["Coexistence", "find_coexistence", "plot_coexistence", "plot_slab_profiles"]

# The pictures load matplotlib.
__getattr__, __dir__ = on_first_use(
    __name__, {name: "figures" for name in __all__ if name.startswith("plot_")}
)
