"""Where a picture is drawn, and how it is saved.

A public picture is ``plot_x(data, ax=None, *, options)``. It gets its place from `axes_for`,
`panels_for` or `room_for`. A command calls it within `headless`.
"""

import io
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from numpy.typing import NDArray

from parsim.errors import InputError
from parsim.files import disk
from parsim.files.paths import expanded

DOTS_PER_INCH = 200
BAR_WIDTH, BAR_DROP = 0.12, 0.55  # in inches; a bar below the Axes must clear their labels
FORMATS = ("png", "pdf", "svg")
ARRAYS_FORMAT, FORMAT_KEY = 1, "parsim_arrays_format"

Place = Axes | FigureBase | None
Panels = NDArray[np.object_]  # of Axes, shape (n,)

_is_headless = ContextVar("is_headless", default=False)


@contextmanager
def headless() -> Iterator[None]:
    """Within it, ``ax=None`` makes a figure that needs no display and that pyplot never holds."""
    token = _is_headless.set(True)
    try:
        yield
    finally:
        _is_headless.reset(token)


def new_figure(width: float = 5.0, height: float = 4.0, **options: Any) -> Figure:
    """A figure, in inches, that needs no display and leaves pyplot's state alone."""
    return Figure(figsize=(width, height), layout="constrained", **options)


def room_for(ax: Place, width: float, height: float) -> FigureBase:
    """Where to lay out several panels: a new figure of this size, or the place that ``ax`` has."""
    if isinstance(ax, FigureBase):
        return ax
    if ax is None:
        if _is_headless.get():
            return new_figure(width, height)
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes or a Figure, not {type(ax).__name__}.")
    figure, cell = ax.figure, ax.get_subplotspec()
    if cell is None:
        raise InputError("This picture has several panels. Give an ax from subplots, or a Figure.")
    ax.remove()
    return figure.add_subfigure(cell)


def axes_for(ax: Place, width: float, height: float) -> Axes:
    """The Axes of a picture with one panel."""
    return ax if isinstance(ax, Axes) else room_for(ax, width, height).add_subplot()


def panels_for(ax: Place | Iterable[Axes], count: int, width: float, height: float) -> Panels:
    """Panels above each other that share x, unless ``ax`` already has one for each."""
    if isinstance(ax, Axes) and count == 1:
        return np.array([ax])
    if not isinstance(ax, Iterable):
        return room_for(ax, width, height).subplots(count, sharex=True, squeeze=False)[:, 0]
    given = np.array(list(ax), object).ravel()
    if len(given) != count or not all(isinstance(each, Axes) for each in given):
        raise InputError(f"This picture has {count} panels. Give as many Axes as ax, or one.")
    return given


def filled_panels(
    ax: Place, filled: Sequence[bool], width: float, height: float, margin: float = 0.0
) -> tuple[FigureBase, Panels]:
    """Up to three panels a row, each of this size, with ``margin`` inches more for a legend.

    Those that are not ``filled`` are invisible and take no room. They exist all the same, so that
    every panel keeps its place among the Axes that a picture returns.
    """
    count = max(sum(filled), 1)
    rows = math.ceil(count / 3)
    columns = math.ceil(count / rows)
    room = room_for(ax, max(columns, 2) * width, rows * height + margin)
    grid, places = room.add_gridspec(rows, columns), np.maximum(np.cumsum(filled) - 1, 0)
    panels = np.array([room.add_subplot(grid[place]) for place in places.tolist()])
    for axes, is_filled in zip(panels, filled, strict=True):
        axes.set(visible=is_filled, in_layout=is_filled)
        # Numbers such as 0.1675 run into each other at matplotlib's own spacing.
        axes.locator_params(axis="x", nbins=4)
    return room, panels


def legend_entry(label: str, **look: Any) -> Line2D:
    """An entry of a legend that explains a kind of symbol, whatever its colour."""
    plain: dict[str, Any] = {"color": "0.3", "linestyle": "none", "linewidth": 1, "markersize": 5}
    return Line2D([], [], label=label, **plain | look)


def shades(count: int) -> list[Any]:
    """Colours for a rising quantity, such as N, from light to dark."""
    return list(colormaps["viridis"](np.linspace(0.85, 0, count)))


def error_bars(estimates: Sequence[tuple[float, float, float]]) -> tuple[Any, Any]:
    """From (value, low, high): the values (n,), and their distances (2, n) to those ends."""
    values, lows, highs = np.array(estimates, float).reshape(-1, 3).T
    return values, np.nan_to_num([values - lows, highs - values])


def panels_in(room: FigureBase) -> Panels:
    """What a picture of several panels returns: its Axes, without the colour bars."""
    every: Any = room.axes
    own = [axes for axes in every if axes.figure is room and axes.get_label() != "<colorbar>"]
    return np.array([*own, *(axes for part in room.subfigs for axes in panels_in(part))], object)


def add_colour_bar(
    axes: Axes, key: ScalarMappable, place: Any = None, below: bool = False, **options: Any
) -> None:
    """A bar as long as the Axes' side, unless ``place`` gives its rectangle in the figure."""
    from mpl_toolkits.axes_grid1 import make_axes_locatable

    figure = axes.figure
    if place is not None:
        bar = figure.add_axes(place)
    elif not figure_of(axes).get_constrained_layout():
        side, pad = ("bottom", BAR_DROP) if below else ("right", 0.08)
        bar = make_axes_locatable(axes).append_axes(side, size=BAR_WIDTH, pad=pad)
    elif below:
        corner = ScaledTranslation(0, 0, cast(Any, axes.transAxes))
        inches = figure.dpi_scale_trans + corner
        under = blended_transform_factory(axes.transAxes, inches)
        bar = axes.inset_axes((0, -BAR_DROP - BAR_WIDTH, 1, BAR_WIDTH), transform=under)
    else:
        bar = axes.inset_axes((1.03, 0.0, 0.035, 1.0))
    figure.colorbar(key, cax=bar, orientation="horizontal" if below else "vertical", **options)
    # So that pyplot's title and limits go to the picture, and not to its bar.
    figure.sca(axes)


def image_format(path: str | os.PathLike[str]) -> str:
    """The format that the suffix names. Call it before long work."""
    suffix = expanded(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"{path} names no image format. End it in .png, .pdf or .svg.")
    return suffix


def figure_of(picture: Figure | Axes | Panels) -> Figure:
    """The whole figure that holds what a picture's function has returned."""
    part: Any = picture.flat[0] if isinstance(picture, np.ndarray) else picture
    return part.figure.figure


def save_figure(picture: Figure | Axes | Panels, path: str | os.PathLike[str]) -> Path:
    """Write the picture's figure whole or not at all."""
    path, suffix = expanded(path), image_format(path)
    with disk.replacing(path) as draft:
        figure_of(picture).savefig(draft, format=suffix, dpi=DOTS_PER_INCH)
    return path


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    """A picture's arrays, whole or not at all, for ``numpy.load`` to read without pickles."""
    content = io.BytesIO()
    np.savez_compressed(content, **{**arrays, FORMAT_KEY: ARRAYS_FORMAT})
    disk.replace_file(path, content.getvalue())


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in () if overwrite else filter(os.path.lexists, paths):
        raise InputError(f"{path} exists. Choose another --out, or add --overwrite.")
