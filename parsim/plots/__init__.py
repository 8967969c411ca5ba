"""Every picture that a command draws, as a function.

Each takes its data and ``ax``, and returns the Axes, or an array of them for several panels.

- Without ``ax`` it makes a pyplot figure, which a notebook or ``plt.show()`` shows, and which
  ``ax.figure.savefig`` writes.
- Given an Axes, it draws into it. Several panels take its place in the figure. A Figure or a
  SubFigure is filled.
- Lines also take one Axes for each panel, so what one call returns can be the next one's ``ax``.

None changes matplotlib's backend or settings. The studies' pictures are of the same kind, and
stand beside their results in `parsim.studies`.
"""

from parsim.plots.boundary import plot_boundary
from parsim.plots.field import plot_field_map
from parsim.plots.meanfield import plot_mean_field
from parsim.plots.movie import Movie, animate
from parsim.plots.scene import plot_particles, plot_state
from parsim.plots.series import plot_curve, plot_observables, plot_series

__all__ = [
    "Movie",
    "animate",
    "plot_boundary",
    "plot_curve",
    "plot_field_map",
    "plot_mean_field",
    "plot_observables",
    "plot_particles",
    "plot_series",
    "plot_state",
]
