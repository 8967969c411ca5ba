"""The pictures of a scaling: each set of settings, its series, long times, the phase diagram."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from parsim.arrays import Floats
from parsim.config.wording import shown
from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.plots.style import (
    Panels,
    Place,
    axes_for,
    error_bars,
    filled_panels,
    headless,
    legend_entry,
    panels_for,
    room_for,
    save_figure,
    shades,
)
from parsim.plots.words import literal, symbol
from parsim.storage.names import SERIES
from parsim.storage.series import read_series
from parsim.studies.scaling.approach import Approach
from parsim.studies.scaling.boundary import Boundary
from parsim.studies.scaling.conditions import apart_from
from parsim.studies.scaling.intervals import Estimate
from parsim.studies.scaling.long_time import LongTime
from parsim.studies.scaling.report import long_times
from parsim.studies.scaling.study import Scaling, theory_boundaries

MARKERS = "osD^v<>p"
LATTICE_LINE: dict[str, Any] = {"color": "black", "linewidth": 1.0}
ACROSS = {"u_op": "density", "density": "u_op"}
# These may change along one measured line, since they are chosen to suit each density.
_PER_DENSITY = ("time", "dt")
_MEAN_FIELD_LINE: dict[str, Any] = {"color": "grey", "linewidth": 1.0, "linestyle": "--"}
_INFINITE = legend_entry(r"open: $N \to \infty$", marker="o", markerfacecolor="white")
_Mark = tuple[Scaling, Estimate, float]  # with its N, which is infinite for a limit
_MOST_SIZES, _MOST_IN_A_COLUMN, _MOST_TIME_TICKS = 5, 14, 7


class _NothingToDraw(InputError):
    """The command leaves such a picture out."""


def save_figures(results: Sequence[Scaling], sweep: Path, folder: Path) -> Iterator[Path]:
    """Draw each figure as PDF and as PNG, and yield the path of the PNG."""

    def saved(name: str, plot: Callable[..., Panels], data: object, **options: Any) -> list[Path]:
        with headless(), suppress(_NothingToDraw):
            picture = plot(data, **options)
            save_figure(picture, folder / f"{name}.pdf")
            return [save_figure(picture, folder / f"{name}.png")]
        return []

    if any(one.theory or any(b.best[0].known for b in one.boundaries.values()) for one in results):
        yield from saved("phase_diagram", plot_phase_diagram, results)
    families: dict[object, list[Scaling]] = {}
    for result in (result for result in results if result.long_time):
        families.setdefault(apart_from(result.settings, "time", "start"), []).append(result)
    for number, family in enumerate(families.values(), 1):
        yield from saved(f"long_time_{number}", plot_long_time, family)
    for number, result in enumerate(results, 1):
        yield from saved(f"scaling_{number}", plot_scaling, result)
        yield from saved(f"series_{number}", plot_scaling_series, result, sweep=sweep)


def _several(results: Scaling | Iterable[Scaling]) -> list[Scaling]:
    given = list(results) if isinstance(results, Iterable) else [results]
    if not (given and all(isinstance(result, Scaling) for result in given)):
        raise InputError("This picture needs what finite_size_scaling returns, or a part of it.")
    return given


def _single(result: Scaling | Iterable[Scaling]) -> Scaling:
    first, *others = _several(result)
    if others:
        raise InputError(
            f"This picture shows one set of settings, not {len(others) + 1}. "
            "Choose one, like results[-1]."
        )
    return first


def plot_scaling(result: Scaling | Iterable[Scaling], ax: Place = None) -> Panels:
    """Draw one result of `finite_size_scaling`, in up to six panels.

    They show the observable, its susceptibility and its Binder cumulant at each size, the boundary
    against N, its move in the second half of the runs, and the data collapse.

    Parameters
    ----------
    result
        A `Scaling`, or a list of one.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.

    Returns
    -------
    panels
        The six Axes, of which those without data are invisible.
    """
    result = _single(result)
    moments, boundaries = result.sharpness.sizes.values(), result.boundaries.values()
    found = [at for boundary in boundaries for at in boundary.sizes.values() if at.boundary.known]
    filled = [
        bool(moments),
        any(np.isfinite(at.susceptibility).any() for at in moments),
        any(np.isfinite(at.binder).any() for at in moments),
        bool(found),
        any(at.drift.known for at in found),
        result.sharpness.collapse is not None,
    ]
    figure, panels = filled_panels(ax, filled, 3.5, 3.1, 0.7)
    *top, limit, drift, collapse = panels
    _draw_moments(top, result)
    # The slowest approach that a criterion assumes is a straight line.
    power = min((min(boundary.criterion.exponents) for boundary in boundaries), default=0.5)
    for index, boundary in enumerate(boundaries):
        look = {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)]}
        _draw_boundary(limit, drift, boundary, look, power, offset=0.0008 * index)
    if "lattice" in result.theory:
        limit.axhline(result.theory["lattice"], label="lattice's limit", **LATTICE_LINE)
    across = f"$N^{{-{Fraction(power).limit_denominator(12)}}}$"
    limit.set(xlabel=across, ylabel=f"boundary in {symbol(result.along)}")
    if found:
        keys = limit.get_legend_handles_labels()[0]
        if any(boundary.infinite for boundary in boundaries):
            keys += [_INFINITE, legend_entry("fits", linestyle="-", linewidth=0.7, alpha=0.6)]
        figure.legend(handles=keys, loc="outside lower center", ncols=4, frameon=False)
    drift.axhline(0, color="grey", linewidth=0.8)
    drift.set(xlabel=across, ylabel="its move from $t/2$ to $t$", xlim=limit.get_xlim())
    _draw_collapse(collapse, result)
    for letter, axes in zip("abcdef", panels[filled], strict=False):
        axes.set_title(f"({letter})", loc="left", fontsize="medium")
    figure.suptitle(literal(result.label), fontsize="medium")
    return panels


def _draw_moments(panels: Sequence[Axes], result: Scaling) -> None:
    mean, susceptibility, binder = panels
    sizes, name = result.sharpness.sizes, symbol(result.sharpness.observable)
    for (size, at), colour in zip(sizes.items(), shades(len(sizes)), strict=True):
        look = {"color": colour, "marker": "o", "markersize": 3.5, "linewidth": 1.0}
        mean.errorbar(at.values, at.mean, np.nan_to_num(at.error), label=f"$N$ = {size:,}", **look)
        # The standard error of a variance, and the mean cumulant, for one Gaussian peak.
        error = at.susceptibility * np.sqrt(2 / np.maximum(at.seeds - 1, 1))
        susceptibility.errorbar(at.values, at.susceptibility, error, elinewidth=0.6, **look)
        binder.plot(at.values, at.binder, **look)
        one_peak = np.where(np.isfinite(at.binder), 2 / (at.seeds + 1), np.nan)
        binder.plot(at.values, one_peak, color=colour, linewidth=0.8, linestyle="--")
    labels = (name, f"susceptibility, $N$ var({name})", "Binder cumulant")
    for axes, label in zip(panels, labels, strict=True):
        axes.set(xlabel=symbol(result.along), ylabel=label, xlim=mean.get_xlim())
    susceptibility.set_ylim(0, None)
    binder.axhline(2 / 3, color="grey", linewidth=0.8, linestyle=":")
    binder.set_title("dashed: one peak; dotted: two", fontsize="small", loc="right")
    if sizes:
        mean.legend(fontsize="small")


def _draw_boundary(
    limit: Axes, drift: Axes, boundary: Boundary, look: dict[str, Any], power: float, offset: float
) -> None:
    """``offset`` keeps the error bars of several criteria apart."""
    found = {size: at for size, at in boundary.sizes.items() if at.boundary.known}
    if not found:
        return
    x = np.array(list(found), float) ** -power + offset
    style = {"linestyle": "none", "markersize": 4, "elinewidth": 1.0, **look}
    places = error_bars([at.boundary for at in found.values()])
    limit.errorbar(x, *places, label=literal(boundary.criterion.name), **style)
    drift.errorbar(x, *error_bars([at.drift for at in found.values()]), **style)
    if fit := boundary.infinite:
        limit.errorbar([offset], *error_bars([fit.limit]), markerfacecolor="white", **style)
        line = np.linspace(0, min(boundary.fitted) ** -power, 100)
        for theta in [fit.exponent.value] if fit.exponent.known else fit.assumed:
            end = fit.limit if fit.exponent.known else fit.assumed[theta]
            curve = end.value + fit.amplitudes[theta] * line ** (theta / power)
            limit.plot(line + offset, curve, color=look["color"], linewidth=0.7, alpha=0.6)


def _draw_collapse(axes: Axes, result: Scaling) -> None:
    fit, sizes = result.sharpness.collapse, result.sharpness.sizes
    if fit is None:
        return
    for (size, at), colour in zip(sizes.items(), shades(len(sizes)), strict=True):
        x, y = fit.rescaled(size, at.values, at.mean)
        errors = np.nan_to_num(at.error) * size**fit.height_exponent.value
        axes.errorbar(x, y, errors, color=colour, marker="o", markersize=3.5, linestyle="none")
    along, name = symbol(result.along), symbol(result.sharpness.observable)
    axes.set(
        xlabel=f"({along} − {fit.boundary.value:.4g}) $N^{{{fit.exponent.value:.2f}}}$",
        ylabel=f"({name} − {fit.height:.3g}) $N^{{{fit.height_exponent.value:.2f}}}$",
    )
    if not fit.collapses:
        axes.set_title("the curves do not collapse", fontsize="small", loc="right")
    elif not fit.fixes_exponent:
        axes.set_title("the data do not fix these exponents", fontsize="small", loc="right")


def plot_long_time(
    results: Scaling | Iterable[Scaling], ax: Place | Iterable[Axes] = None
) -> Panels:
    """Draw the boundary against the time for which the runs have lasted.

    Colours are sizes, and open symbols are infinite N. At t = ∞ stands the limit with its interval,
    or else an arrow that starts at the bound. A grey band is the bracket between two starts at the
    largest size that has one.

    Parameters
    ----------
    results
        What `finite_size_scaling` returned for a sweep over ``time``, or a part of it.
    ax
        An Axes or a Figure to draw in, or one Axes for each panel. By default a new figure is made.

    Returns
    -------
    panels
        An Axes for each criterion that finds a boundary.
    """
    results = _several(results)
    found = long_times(results)
    if not found:
        raise _NothingToDraw("No boundary was found at several times. Sweep over time too.")
    criteria = [name for name in results[0].boundaries if any(o.criterion == name for o in found)]
    panels = panels_for(ax, len(criteria), 8.0, 1.4 + 2.6 * len(criteria))
    sizes = sorted({size for one in found for size in one.sizes})
    colours = {None: "black"} | dict(zip(sizes, shades(len(sizes)), strict=True))
    labels = list(dict.fromkeys(one.label for one in found))
    times = [time for one in found for at in one.sizes.values() for time in at.times]
    span = max(max(times) / min(times), 2.0)
    for axes, criterion in zip(panels, criteria, strict=True):
        own = [one for one in found if one.criterion == criterion]
        lines = [(one, size, at) for one in own for size, at in one.by_size.items()]
        ends = max(times) * span ** np.linspace(0.1, 0.28, len(lines) + 2)[1:-1]
        for (one, size, approach), end in zip(lines, ends, strict=True):
            marker = MARKERS[labels.index(one.label) % len(MARKERS)]
            look = {"color": colours[size], "marker": marker, "mfc": None if size else "white"}
            name = f"$N$ = {size:,}" if size else r"$N \to \infty$"
            label = ", ".join(filter(None, (literal(one.label), name)))
            _draw_approach(axes, approach, end, label, look | {"markersize": 4, "linewidth": 1.0})
        _draw_bracket(axes, own)
        for lattice in {result.theory.get("lattice") for result in results} - {None}:
            axes.axhline(lattice, label="lattice's limit", **LATTICE_LINE)
        _time_axis(axes, sorted(set(times)), span)
        axes.set_ylabel(f"boundary in {symbol(own[0].along)}")
        axes.set_title(literal(criterion), loc="left", fontsize="medium")
        keys = axes.get_legend_handles_labels()[0]
        if any(at.direction and not at.limit.known for _, _, at in lines):
            keys.append(
                legend_entry("bound, and the way it drifts", marker=r"$\uparrow$", markersize=8)
            )
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        axes.legend(handles=keys, fontsize="x-small", frameon=False, **place)
    panels[-1].set_xlabel("$t$")
    return panels


def _draw_approach(
    axes: Axes, approach: Approach, end: float, label: str, look: dict[str, Any]
) -> None:
    """``end`` is the place on the time axis that stands for infinite time."""
    axes.errorbar(approach.times, *error_bars(approach.boundaries), label=label, **look)
    if approach.limit.known:
        axes.errorbar([end], *error_bars([approach.limit]), **look)
    elif approach.direction:
        bound = approach.bounds[approach.direction < 0]
        axes.plot([end], [bound], marker="_", color=look["color"])
        arrow = {"arrowstyle": "<-", "color": look["color"], "shrinkA": 0, "shrinkB": 0}
        tip = (0, 16 * approach.direction)
        axes.annotate("", (end, bound), tip, textcoords="offset points", arrowprops=arrow)


def _draw_bracket(axes: Axes, found: Sequence[LongTime]) -> None:
    if brackets := [bracket for one in found for bracket in one.brackets]:
        last = max(brackets, key=lambda bracket: bracket.particles or np.inf)
        size = f"{last.particles:,}" if last.particles else "∞"
        axes.axhspan(last.low, last.high, color="0.92", zorder=0, label=f"bracket at $N$ = {size}")


def _time_axis(axes: Axes, times: list[float], span: float) -> None:
    ticks = times[-1:]
    for time in reversed(times):
        if time * span ** (1 / _MOST_TIME_TICKS) < ticks[-1]:
            ticks.append(time)
    axes.set(xscale="log", xlim=(times[0] / span**0.04, times[-1] * span**0.3))
    axes.set_xticks([*ticks, times[-1] * span**0.19], [*(f"{tick:g}" for tick in ticks), "∞"])
    axes.set_xticks([], minor=True)
    axes.axvline(times[-1] * span**0.08, color="grey", linewidth=0.8, linestyle=":")
    axes.margins(y=0.12)


def plot_phase_diagram(results: Scaling | Iterable[Scaling], ax: Place = None) -> Panels:
    """Draw the boundaries in the plane of u_op and the density.

    Open symbols are limits for infinite N, and filled ones the largest size. Where a density has
    runs of several lengths, the longest are shown.

    Parameters
    ----------
    results
        What `finite_size_scaling` returned, or a part of it.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.

    Returns
    -------
    panels
        One Axes. Where the theory applies, a second shows the boundaries divided by the lattice's.
    """
    results = _several(results)
    along = results[0].along
    across = ACROSS.get(along, "")
    placed = [result for result in results if np.isfinite(result.settings.get(across, np.nan))]
    if not placed:
        raise _NothingToDraw(
            "A phase diagram needs boundaries along u_op or density, and the other in the table."
        )
    with_theory = next((result for result in placed if result.theory), None)
    lines = list(_measured_lines(placed, across))
    if with_theory:
        plane, *closer = filled_panels(ax, [True, bool(lines)], 4.5, 4.2)[1]
    else:
        plane, closer = axes_for(ax, 5.0, 4.2), []
    if with_theory:
        _draw_theory(plane, with_theory, max(result.settings[across] for result in placed))
        closer[0].axhline(1, **LATTICE_LINE)
        closer[0].set(xlabel=symbol(across), ylabel=f"boundary in {symbol(along)} / the lattice's")
        closer[0].set_xlim(plane.get_xlim())
    span = max(result.settings[across] for result in placed)
    for index, (label, marks) in enumerate(lines):
        marker = MARKERS[index % len(MARKERS)]
        look: dict[str, Any] = {"color": f"C{index}", "marker": marker, "markersize": 5}
        plane.plot([], [], linestyle="none", label=literal(label), **look)
        _join(plane, marks, across, look["color"])
        for result, estimate, size in marks:
            style: dict[str, Any] = look | {
                "markerfacecolor": "white" if size == np.inf else None,
                "elinewidth": 1.0,
            }
            x, (y, errors) = result.settings[across], error_bars([estimate])
            plane.errorbar([x], y, errors, **style)
            if lattice := result.theory.get("lattice"):
                shift = 0.02 * span * (index - (len(lines) - 1) / 2)
                closer[0].errorbar([x + shift], y / lattice, errors / lattice, **style)
    plane.set(xlabel=symbol(across), ylabel=symbol(along))
    sizes = {size for _, marks in lines for *_, size in marks}
    keys = plane.get_legend_handles_labels()[0] + [_INFINITE] * (np.inf in sizes)
    keys += [legend_entry("filled: the largest $N$", marker="o")] * bool(sizes - {np.inf})
    if keys:
        plane.legend(handles=keys, fontsize="small", loc="upper left")
    return np.array([plane, *closer])


def _join(axes: Axes, marks: list[_Mark], across: str, colour: object) -> None:
    """Both theories are near powers, so the line is straight on logarithmic axes."""
    points = sorted((result.settings[across], estimate.value) for result, estimate, _ in marks)
    if len(points) > 1 and np.min(points) > 0:
        x, y = np.log(points).T
        fine = np.union1d(x, np.linspace(x[0], x[-1], 60))
        axes.plot(np.exp(fine), np.exp(np.interp(fine, x, y)), color=colour, linewidth=0.7)


def _draw_theory(axes: Axes, result: Scaling, largest: float) -> None:
    across, x = ACROSS[result.along], np.linspace(0.02, 1.25, 60) * largest
    found = [theory_boundaries(result.settings | {across: at}, result.along) for at in x.tolist()]
    axes.plot(x, [at["mean_field"] for at in found], label="mean field", **_MEAN_FIELD_LINE)
    axes.plot(x, [at["lattice"] for at in found], label="hexagonal lattice", **LATTICE_LINE)
    axes.set(xlim=(0, x[-1]), ylim=(0, None))
    phases = ("patterned", "uniform") if result.along == "u_op" else ("uniform", "patterned")
    for phase, place in zip(phases, ((0.66, 0.93), (0.62, 0.05)), strict=True):
        axes.annotate(phase, place, xycoords="axes fraction", ha="center", style="italic")


def _measured_lines(results: Sequence[Scaling], across: str) -> Iterator[tuple[str, list[_Mark]]]:
    names = [
        name
        for name in results[0].settings
        if name not in (across, *_PER_DENSITY)
        and len({shown(result.settings[name]) for result in results}) > 1
    ]
    families: dict[tuple[str, ...], dict[float, Scaling]] = {}
    for result in sorted(results, key=_thoroughness):
        key = tuple(shown(result.settings[name]).strip('"') for name in names)
        families.setdefault(key, {})[result.settings[across]] = result
    for key, family in sorted(families.items()):
        for criterion in results[0].boundaries:
            best = [(result, *result.boundaries[criterion].best) for result in family.values()]
            if marks := [mark for mark in best if mark[1].known]:
                yield ", ".join((criterion, *key)), marks


def _thoroughness(result: Scaling) -> tuple[float, int]:
    return result.settings.get("time", 0.0), len(result.rows["seed"])


def plot_scaling_series(
    result: Scaling | Iterable[Scaling], ax: Place = None, *, sweep: str | os.PathLike[str]
) -> Panels:
    """Draw the order parameter against time, as a mean over seeds, for each swept value.

    If the result's observable is ``mean_deviation``, that is drawn instead.

    Parameters
    ----------
    result
        A `Scaling`, or a list of one.
    ax
        An Axes or a Figure to draw in. By default a new figure is made.
    sweep
        The folder that holds its runs.

    Returns
    -------
    panels
        An Axes for each of the five largest sizes.
    """
    result, sweep = _single(result), expanded(sweep)
    rows, observable = result.rows, result.sharpness.observable
    name = observable if observable == "mean_deviation" else "order_parameter"
    runs: dict[int, dict[float, list[Path]]] = {}
    columns = (rows.get(key, np.array([])).tolist() for key in ("particles", result.along, "run"))
    for size, value, run in sorted(zip(*columns, strict=False)):
        if (sweep / run / SERIES).is_file():
            runs.setdefault(size, {}).setdefault(value, []).append(sweep / run)
    if not runs:
        raise _NothingToDraw(f"{sweep} holds none of these runs. Name the sweep's folder.")
    sizes = list(runs)[-_MOST_SIZES:]
    values = sorted({value for size in sizes for value in runs[size]})
    colours = dict(zip(values, shades(len(values)), strict=True))
    figure = room_for(ax, 2.0 + 2.4 * len(sizes), 3.4)
    panels = figure.subplots(1, len(sizes), sharey=True, squeeze=False)[0]
    lines = {}
    for axes, size in zip(panels, sizes, strict=True):
        for value, folders in runs[size].items():
            times, mean = _mean_series(folders, name)
            style = ".-" if len(times) < 3 else "-"
            (lines[value],) = axes.plot(times, mean, style, color=colours[value], linewidth=1.0)
        axes.set(xlabel="$t$", xscale="log")
        # Within a decade or two, matplotlib labels the minor ticks too, and they overlap.
        if (ends := axes.dataLim.intervalx)[1] < 30 * ends[0]:
            axes.set_xscale("linear")
            axes.locator_params(axis="x", nbins=3)
        axes.set_title(f"$N$ = {size:,}", fontsize="medium")
    panels[0].set_ylabel(symbol(name))
    figure.legend(
        [lines[value] for value in values],
        [f"{value:.6g}" for value in values],
        title=symbol(result.along),
        loc="outside right center",
        fontsize="small",
        ncols=1 + (len(values) - 1) // _MOST_IN_A_COLUMN,
    )
    figure.suptitle(literal(result.label), fontsize="medium")
    return panels


def _mean_series(folders: list[Path], name: str) -> tuple[Floats, Floats]:
    """After the start, at the times of the first run."""
    series = [read_series(folder) for folder in folders]
    times = series[0]["time"][1:]
    return times, np.mean([np.interp(times, one["time"], one[name]) for one in series], axis=0)
