"""The phase boundary from the table of a sweep, and how it moves with N and with time."""

from typing import TYPE_CHECKING

from parsim.process.imports import on_first_use
from parsim.studies.scaling.approach import Approach
from parsim.studies.scaling.intervals import Estimate
from parsim.studies.scaling.long_time import LongTime
from parsim.studies.scaling.study import Scaling, finite_size_scaling

if TYPE_CHECKING:
    from parsim.studies.scaling.figures import (
        plot_long_time,
        plot_phase_diagram,
        plot_scaling,
        plot_scaling_series,
    )

__all__ = [
    "Approach",
    "Estimate",
    "LongTime",
    "Scaling",
    "finite_size_scaling",
    "plot_long_time",
    "plot_phase_diagram",
    "plot_scaling",
    "plot_scaling_series",
]

# The pictures load matplotlib.
__getattr__, __dir__ = on_first_use(
    __name__, {name: "figures" for name in __all__ if name.startswith("plot_")}
)
