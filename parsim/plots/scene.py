"""The picture of a state, with its title and key."""

import math
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from parsim.analysis import local_psi6, relative_deviation
from parsim.analysis.frames import bath_in, dimensions_in, is_state
from parsim.analysis.points import checked_positions, per_particle, positive
from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.physics.box import as_box
from parsim.physics.region import Region
from parsim.plots import snapshot
from parsim.plots.snapshot import View
from parsim.plots.style import BAR_DROP, BAR_WIDTH, Place, add_colour_bar, axes_for, room_for
from parsim.plots.walls import draw_walls
from parsim.plots.words import LONGEST_NAME, MOST_NAMED_SPECIES, name_legend, title_of

COLOURINGS = ("deviation", "field", "species", "psi6")
# In inches: the side of a square view, the limits for an oblong one, and the margins.
SIDE, WIDEST, TALLEST, SHORTEST = 4.8, 9.5, 7.0, 0.3
LEFT, BOTTOM, TOP = 0.9, 0.6, 0.4


def plot_state(
    state: Any,
    ax: Place = None,
    *,
    color: str | ArrayLike = "deviation",
    limit: float | None = None,
    view: Sequence[float] | None = None,
    colorbar: bool = True,
    label: str | None = None,
) -> Axes:
    """Draw the particles of one state.

    With over 40,000 particles in view, each pixel shows the mean colour of its particles, and is
    paler where they are sparse. Up to 1,500 swimmers show their headings as strokes. Pinned
    particles have a black dot, and what lies beyond walls is grey. On a line, the value is drawn
    against x.

    Parameters
    ----------
    state
        A `State`, such as ``run[-1]``.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.
    color
        ``"deviation"`` is (u - u_op)/u_op, or c - c_op for sinks: red is crowded, and grey is
        optimal. ``"field"`` is u, or c for sinks. The others are ``"species"``, ``"psi6"`` for
        the size of ψ₆, and your own number for each particle.
    limit
        The scale runs from blue at ``-limit`` to red at ``limit``. By default the deviation's
        scale holds 95% of the particles. For the deviation or your own numbers.
    view
        ``(left, right, bottom, top)``. By default the box, or all particles.
    colorbar
        Whether to add the colour bar, or the legend of species.
    label
        Replaces the colour bar's label.

    Returns
    -------
    axes
        The Axes.
    """
    if not is_state(state):
        raise InputError(
            f"plot_state draws one state, such as run[-1], not {type(state).__name__}. "
            "plot_particles draws arrays."
        )
    return Scene([state], ax, color, limit, view, colorbar, label).draw(state)


def plot_particles(
    positions: ArrayLike,
    ax: Place = None,
    *,
    box: ArrayLike | None = None,
    color: ArrayLike | None = None,
    limit: float | None = None,
    view: Sequence[float] | None = None,
    colorbar: bool = True,
    label: str | None = None,
) -> Axes:
    """Draw particles from an array, such as a start or an equilibrium.

    Parameters
    ----------
    positions
        Shape (N, 2).
    ax
        An Axes or a Figure to draw in. By default a new figure is made.
    box
        ``L`` or ``(Lx, Ly)`` for a periodic box, or ``None`` for an open boundary.
    color
        A number for each particle, shape (N,), or ``"psi6"``. By default all have one colour.
    limit, view, colorbar, label
        As for `plot_state`.

    Returns
    -------
    axes
        The Axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> axes = plot_particles([[1, 1], [2, 3]], Figure(), box=4, color=[0.2, 0.9], label="speed")
    >>> print(*axes.get_xlim())
    0.0 4.0
    """
    xy = checked_positions(positions)
    if isinstance(color, str) and color != "psi6":
        raise InputError(f'color = {color!r} must be a number for each particle, or "psi6".')
    state = SimpleNamespace(positions=xy, box=as_box(box), species=0, species_names=["all"])
    if color is None:
        color, colorbar = "species", False
    return Scene([state], ax, color, limit, view, colorbar, label).draw(state, titled=False)


class Scene:
    """Draws states in one view and on one scale, which suit the last of ``states``."""

    def __init__(
        self,
        states: Sequence[Any],
        ax: Place,
        color: Any,
        limit: float | None,
        view: Sequence[float] | None,
        with_key: bool = True,
        label: str | None = None,
    ) -> None:
        last = states[-1]
        self._colour, self._is_line = color, dimensions_in(last) == 1
        self._kind = color if isinstance(color, str) else None
        self._check(limit)
        region = _region_of(last)
        self._view = _whole_view(states, region) if view is None else _checked_view(view)
        self._diameter = snapshot.disc_diameter(_inside(last), self._view)
        self._last, self._last_values = last, (values := self._values(last))
        self._label = self._usual_label(last) if label is None else label
        self._names = list(last.species_names) if self._kind == "species" else []
        self._has_legend = 0 < len(self._names) <= MOST_NAMED_SPECIES
        self._key = self._colour_key(values, limit, bath_in(last) is not None)
        self._drawn: list[Any] = []
        self._bar_place: Any = None
        # Last, so that bad options leave no empty figure behind.
        self.axes = self._laid_out(with_key) if ax is None else axes_for(ax, SIDE, SIDE)
        if region is not None:
            draw_walls(self.axes, region, self._view)
        if with_key:
            self._add_key(values)

    def draw(self, state: Any, titled: bool = True) -> Axes:
        """Replaces the state drawn before, and nothing else in the Axes."""
        axes, positions = self.axes, _inside(state)
        key: Any = self._key
        for artist in self._drawn:
            artist.remove()
        others = {*axes.collections, *axes.images}
        values = self._last_values if state is self._last else self._values(state)
        if self._is_line:
            self._draw_line(positions[:, 0], values)
        else:
            snapshot.draw_snapshot(
                axes,
                positions,
                values,
                state.box,
                view=self._view,
                diameter=self._diameter,
                colours=key.cmap,
                scale=key.norm,
            )
            if (headings := getattr(state, "headings", None)) is not None:
                snapshot.draw_headings(axes, positions, headings, self._view, self._diameter)
            if (pinned := getattr(state, "pinned", None)) is not None:
                snapshot.draw_pins(axes, positions[pinned], self._view, self._diameter)
        self._drawn = [each for each in (*axes.collections, *axes.images) if each not in others]
        if titled:
            axes.set_title(title_of(state, state), fontsize="medium")
        return axes

    def _check(self, limit: float | None) -> None:
        if self._kind not in (None, *COLOURINGS):
            raise InputError(
                f"color = {self._kind!r} must be one of {', '.join(COLOURINGS)}, "
                "or a number for each particle."
            )
        if self._kind == "psi6" and self._is_line:
            raise InputError("This is a run on a line, and the color psi6 needs a plane.")
        if limit is not None:
            positive("limit", limit)
            if self._kind not in (None, "deviation"):
                raise InputError("limit goes with the color deviation, or with your own numbers.")

    def _laid_out(self, with_key: bool) -> Axes:
        """Fixed margins, since a layout that followed each frame would make a movie shake."""
        left, right, bottom, top = self._view
        aspect = 0.4 if self._is_line else (top - bottom) / (right - left)
        width = min(SIDE / math.sqrt(aspect), WIDEST, TALLEST / aspect)
        width, height = max(width, SHORTEST), max(width * aspect, SHORTEST)
        key, below = 0.3, BOTTOM
        if with_key and self._has_legend:
            key = max(1.25, 0.8 + 0.11 * min(LONGEST_NAME, max(map(len, self._names))))
            below = max(below, 0.2 + 0.22 * len(self._names) - height)
        elif with_key and not self._is_line:
            is_strip = snapshot.is_strip(self._view)
            key, below = (key, BOTTOM + BAR_DROP + BAR_WIDTH) if is_strip else (1.25, below)
        size = np.array([max(SIDE, LEFT + width + key), below + height + TOP])
        start, inches = (size[0] - width - key + LEFT) / 2, np.tile(size, 2)
        figure = room_for(None, *size)
        assert isinstance(figure, Figure)
        figure.set_layout_engine("none")
        beside = (start + width + 0.15, below, 0.17, height)
        under = (start + 0.15 * width, BOTTOM, 0.7 * width, BAR_WIDTH)
        self._bar_place = np.array(under if snapshot.is_strip(self._view) else beside) / inches
        return figure.add_axes(tuple(np.array([start, below, width, height]) / inches))

    def _values(self, state: Any) -> Floats:
        if self._kind in (None, "species"):
            given = state.species if self._kind else self._colour
            return per_particle("color", given, len(state.positions))
        if self._kind == "psi6":
            return np.nan_to_num(np.abs(local_psi6(state.positions, state.box)))
        field, bath = np.asarray(state.field), bath_in(state)
        if self._kind == "field":
            return field if bath is None else bath - field
        return relative_deviation(field, state.u_op) if bath is None else state.u_op - field

    def _usual_label(self, state: Any) -> str:
        is_sink = bath_in(state) is not None
        if self._kind == "field":
            return "concentration $c$" if is_sink else "$u$"
        if self._kind != "deviation":
            return {"species": "species", "psi6": r"$|\psi_6|$"}.get(self._kind or "", "")
        if is_sink:
            return r"concentration $c - c_\mathrm{op}$"
        return snapshot.DEVIATION_LABEL if np.any(state.u_op) else "$u$"

    def _colour_key(self, values: Floats, limit: float | None, is_sink: bool) -> ScalarMappable:
        if names := self._names:
            scale = Normalize(-0.5, len(names) - 0.5)
            return ScalarMappable(scale, snapshot.species_colours(names))
        if self._kind == "psi6":
            return ScalarMappable(Normalize(0, 1), colormaps["viridis"])
        if self._kind != "deviation" and limit is None:
            low, high = np.quantile(values, [0.02, 0.98] if self._kind else [0, 1])
            # Noise on a uniform field must not look like a pattern.
            least = snapshot.SMALLEST_LIMIT * abs(high) if self._kind or low == high else 0.0
            pad = max(0.0, least - (high - low)) if low or high else 1.0
            return ScalarMappable(Normalize(low - pad, high + pad), colormaps["viridis"])
        limit = limit or snapshot.colour_limit(values)
        # Red means crowded for sinks too.
        colours = colormaps["coolwarm_r" if is_sink and self._kind else "coolwarm"]
        return ScalarMappable(Normalize(-limit, limit), colours)

    def _add_key(self, values: Floats) -> None:
        names, key = self._names, self._key
        if self._has_legend:
            dots = [Line2D([], [], ls="", marker="o", color=key.cmap(k)) for k in range(len(names))]
            name_legend(self.axes, dots, names, outside=self._bar_place is not None)
        elif not self._is_line:
            norm: Any = key.norm
            ends = int(values.min() < norm.vmin) + 2 * int(values.max() > norm.vmax)
            extend = ("neither", "min", "max", "both")[ends]
            below = snapshot.is_strip(self._view)
            add_colour_bar(self.axes, key, self._bar_place, below, label=self._label, extend=extend)

    def _draw_line(self, x: Floats, values: Floats) -> None:
        few = len(x) <= snapshot.MOST_OUTLINED
        self.axes.scatter(
            x,
            values,
            s=20 if few else 1,
            c=self._key.to_rgba(values) if len(x) <= snapshot.MOST_DISCS else "0.3",
            edgecolors="0.25",
            linewidths=0.4 if few else 0.0,
            rasterized=not few,
        )
        norm: Any = self._key.norm
        low, high = min(norm.vmin, self._last_values.min()), max(norm.vmax, self._last_values.max())
        limits = (low - 0.08 * (high - low), high + 0.08 * (high - low))
        self.axes.set(xlim=self._view[:2], ylim=limits, xlabel="$x$", ylabel=self._label)
        if self._names:
            self.axes.set_yticks([])


def _inside(state: Any) -> Floats:
    xy = checked_positions(state.positions)
    if state.box is None:
        return xy
    return xy % (state.box[0] if dimensions_in(state) == 1 else state.box)


def _region_of(state: Any) -> Region | None:
    setting = getattr(state, "_setting", None)
    model = setting and setting.physics.walls()
    return model and Region(model, state.box, dimensions_in(state) == 1)


def _whole_view(states: Sequence[Any], region: Region | None) -> View:
    last = states[-1]
    if region and last.box is None and (extent := region.extent()) and extent.encloses:
        margin = 0.02 * (extent.high - extent.low).max()
        (left, bottom), (right, top) = extent.low - margin, extent.high + margin
        return left, right, bottom, top
    every = (checked_positions(each.positions) for each in (states if last.box is None else [last]))
    extremes = np.vstack([[xy.min(axis=0), xy.max(axis=0)] for xy in every])
    return snapshot.whole_view(extremes, as_box(last.box))


def _checked_view(view: Sequence[float]) -> View:
    try:
        left, right, bottom, top = map(float, view)
    except (TypeError, ValueError):
        left = right = bottom = top = math.nan
    if not (0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise InputError(f"view = {view!r} needs X0 below X1 and Y0 below Y1, like (0, 50, 0, 50).")
    return left, right, bottom, top
