"""Particles in their box, coloured by a value or by species."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_rgba_array
from numpy.typing import ArrayLike

from parsim.analysis.points import Points, per_particle
from parsim.arrays import Floats

DEVIATION_LABEL = r"$(u - u_\mathrm{op})\,/\,u_\mathrm{op}$"
MOST_DISCS = 40_000
MOST_OUTLINED = 5_000
MOST_HEADINGS = 1_500
SMALLEST_LIMIT = 0.01  # so that noise about the optimum does not look like a pattern
MOST_PIXELS = 800
LOWEST_ASPECT = 0.3
# Okabe and Ito's colours, which stay distinct with colour blindness.
SPECIES_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")

View = tuple[float, float, float, float]  # left, right, bottom, top


def draw_snapshot(
    axes: Axes,
    positions: ArrayLike,
    values: ArrayLike,
    box: ArrayLike | None,
    *,
    limit: float | None = None,
    view: View | None = None,
    diameter: float | None = None,
    colours: Colormap | None = None,
    scale: Normalize | None = None,
) -> ScalarMappable:
    """Draw particles coloured by ``values``, and return what ``figure.colorbar`` takes.

    ``values`` is usually ``analysis.relative_deviation(field, u_op)``. It runs from blue at
    ``-limit`` through grey to red at ``limit``, unless ``colours`` and ``scale`` say otherwise.
    ``view`` is (left, right, bottom, top). With over 40,000 particles in it, each pixel shows the
    mean colour of its particles, and is paler where they are sparse.
    """
    points = Points(positions, box)
    numbers = per_particle("values", values, len(points))
    if scale is None:
        limit = limit or colour_limit(numbers)
        scale = Normalize(-limit, limit)
    key = ScalarMappable(scale, colours or colormaps["coolwarm"])
    key.axes = axes  # type: ignore[attr-defined]  # where a colour bar takes its room
    view = view or whole_view(points.xy, points.box)
    seen = _within(points.xy, view)
    if seen.sum() > MOST_DISCS:
        _draw_pixels(axes, points.xy[seen], key.to_rgba(numbers[seen]), view)
    else:
        diameter = diameter or disc_diameter(points.xy, view)
        _draw_discs(axes, points, key.to_rgba(numbers), view, diameter)
    axes.set(xlim=view[:2], ylim=view[2:], aspect="equal", xlabel="$x$", ylabel="$y$")
    return key


def draw_headings(axes: Axes, xy: Floats, headings: Floats, view: View, diameter: float) -> None:
    """A stroke from each centre along its heading, if the discs are few enough to show one."""
    seen = _within(xy, view)
    if seen.sum() <= MOST_HEADINGS:
        along = np.column_stack([np.cos(headings[seen]), np.sin(headings[seen])])
        strokes = list(np.stack([xy[seen], xy[seen] + 1.3 * diameter * along], axis=1))
        width = float(np.clip(14 / math.sqrt(len(strokes) + 1), 0.5, 1.2))
        axes.add_collection(LineCollection(strokes, colors="0.1", linewidths=width), autolim=False)


def draw_pins(axes: Axes, xy: Floats, view: View, diameter: float) -> None:
    """A black dot on each of these particles, if they are few enough to show one."""
    if 0 < len(seen := xy[_within(xy, view)]) <= MOST_OUTLINED:
        size, place = 0.45 * diameter, axes.transData
        dots = EllipseCollection(
            size, size, 0.0, units="xy", offsets=seen, offset_transform=place, facecolors="black"
        )
        axes.add_collection(dots, autolim=False)


def colour_limit(values: Floats) -> float:
    """A range that the few particles in close pairs do not dictate."""
    return max(float(np.quantile(np.abs(values), 0.95)), SMALLEST_LIMIT)


def species_colours(names: Sequence[str]) -> ListedColormap:
    if len(names) <= len(SPECIES_COLOURS):
        return ListedColormap(to_rgba_array(SPECIES_COLOURS[: len(names)]))
    return ListedColormap(colormaps["turbo"](np.linspace(0, 1, len(names))))


def whole_view(xy: Floats, box: tuple[float, float] | None) -> View:
    """The box, or a square about the particles."""
    if box is not None:
        return 0.0, box[0], 0.0, box[1]
    x, y = (xy.min(axis=0) + xy.max(axis=0)) / 2
    half = 0.6 * float(np.ptp(xy, axis=0).max()) or 1.0
    return x - half, x + half, y - half, y + half


def size_of(view: View) -> float:
    """The side of a square of the same area, unless a strip is so thin that discs would vanish."""
    short, long = sorted((view[1] - view[0], view[3] - view[2]))
    return max(math.sqrt(short * long), long / 8)


def is_strip(view: View) -> bool:
    """Whether it is too low to have a colour bar beside it."""
    return view[3] - view[2] < LOWEST_ASPECT * (view[1] - view[0])


def disc_diameter(xy: Floats, view: View) -> float:
    """Discs that nearly touch where particles are typically close, but never vanish."""
    size = size_of(view)
    xy = xy[_within(xy, view)]
    if len(xy) < 2:
        return size / 15
    if len(xy) > MOST_DISCS:
        return 0.6 * size / math.sqrt(MOST_DISCS)
    tree = Points(xy, None).tree
    typical = np.median(tree.query(xy[:: math.ceil(len(xy) / 2000)], [2])[0])
    smallest = size * min(1 / 80, 0.6 / math.sqrt(len(xy)))
    return float(np.clip(0.85 * typical, smallest, size / 15))


def _within(xy: Floats, view: View, margin: float = 0.0) -> Any:
    low, high = np.subtract(view[::2], margin), np.add(view[1::2], margin)
    return ((xy >= low) & (xy <= high)).all(axis=1)


def _draw_discs(axes: Axes, points: Points, rgba: Any, view: View, diameter: float) -> None:
    # A disc that the box's edge cuts comes back in on the other side.
    shifts = (np.indices((3, 3)).reshape(2, -1).T - 1) * points.box if points.box else [0.0]
    rows = [np.flatnonzero(_within(points.xy + shift, view, diameter / 2)) for shift in shifts]
    centres = np.vstack([points.xy[part] + shift for part, shift in zip(rows, shifts, strict=True)])
    few = len(centres) <= MOST_OUTLINED
    discs = EllipseCollection(
        diameter,
        diameter,
        0.0,
        units="xy",
        offsets=centres,
        offset_transform=axes.transData,
        facecolors=rgba[np.concatenate(rows)] * (1.0 if few else [0.85, 0.85, 0.85, 1.0]),
        edgecolors="0.25",
        linewidths=min(0.5, 12 / math.sqrt(len(centres) + 1)) if few else 0.0,
        rasterized=not few,
    )
    axes.add_collection(discs, autolim=False)


def _draw_pixels(axes: Axes, xy: Floats, rgba: Any, view: View) -> None:
    from scipy.ndimage import gaussian_filter

    sides = np.array([view[1] - view[0], view[3] - view[2]])
    per_length = MOST_PIXELS / max(size_of(view), sides.max() / 2)
    columns, rows = shape = np.maximum(1, np.rint(per_length * sides)).astype(int)
    cells = np.minimum(((xy - view[::2]) * (shape / sides)).astype(np.int64), shape - 1)
    flat = cells[:, 1] * columns + cells[:, 0]
    sums = np.stack([np.bincount(flat, part, rows * columns) for part in rgba.T], axis=1)
    # Smoothing over the spacing keeps a lattice from beating against the pixels.
    width = 0.55 * math.sqrt(rows * columns / len(xy))
    sums = gaussian_filter(sums.reshape(rows, columns, 4), (width, width, 0))
    counts = sums[..., 3:]
    cover = np.minimum(1, counts / (0.9 * np.average(counts, weights=counts)))
    image = 1 - cover * (1 - 0.85 * sums[..., :3] / np.maximum(counts, 1e-300))
    axes.imshow(image.astype(np.float32), origin="lower", extent=view)
