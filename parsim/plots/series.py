"""Lines: a run's time series, its states' observables, and the curves of `parsim.analysis`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from parsim.analysis.curves import ClusterCounts, DomainLengths, columns_of, measure_curve
from parsim.analysis.density import DensityDistribution
from parsim.analysis.frames import as_states, bath_in, dimensions_in, watched
from parsim.analysis.motion import MeanSquaredDisplacement, SelfScattering, TimeAveragedMSD
from parsim.analysis.runs import headline, schedule_of, state_report
from parsim.analysis.slabs import DensityProfile
from parsim.analysis.structure import NumberFluctuations, PairCorrelation, StructureFactor
from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.plots.snapshot import species_colours
from parsim.plots.style import Panels, Place, panels_for
from parsim.plots.words import MOST_NAMED_SPECIES, describe, name_legend, title_of
from parsim.storage.run import Run

# Columns by name: those of all particles under None, and each species' under its name.
Groups = Mapping[str | None, Mapping[str, Any]]
Where = Place | Iterable[Axes]
Names = str | Sequence[str] | None

MOST_MARKERS = 60
LOGARITHMIC_SPAN = 30
SHORTEST_LOGARITHMIC = 10  # within a decade, the ticks of a logarithmic axis read badly


class Look(NamedTuple):
    labels: dict[str, str]  # of the column along x, and then of one for each panel
    scales: tuple[str, str] = ("linear", "linear")
    style: str = ""  # by default a line, with markers if they are few
    random: Any = None  # what random points would give, as a function of x


LOGARITHMIC = ("log", "log")
LOOKS: dict[type, Look] = {
    PairCorrelation: Look({"r": "$r$", "g": "$g(r)$"}, style="-", random=np.ones_like),
    StructureFactor: Look({"q": "$q$", "s": "$S(q)$"}, style="-", random=np.ones_like),
    NumberFluctuations: Look(
        {"mean": "mean number in a window", "variance": "its variance"}, LOGARITHMIC, "o-", np.copy
    ),
    ClusterCounts: Look(
        {"size": "particles in a cluster", "clusters": "clusters"}, LOGARITHMIC, "o"
    ),
    DensityProfile: Look(
        {
            "position": "position from the slab's centre",
            "density": r"density $\rho$",
            "mean_field": r"$\langle u\rangle$",
            "optimal_fraction": "optimal fraction",
        }
    ),
    DensityDistribution: Look(
        {"density": r"local density $\rho$", "probability": r"$P(\rho)$"}, style="-"
    ),
    MeanSquaredDisplacement: Look(
        {"time": "$t - t_0$", "msd": r"$\langle\Delta r^2\rangle$"}, LOGARITHMIC
    ),
    TimeAveragedMSD: Look(
        {"lag": r"lag $\tau$", "msd": r"$\langle\Delta r^2\rangle$ ± standard error"}, LOGARITHMIC
    ),
    DomainLengths: Look(
        {"time": "$t$", "length": "domain length", "crystal_length": "that of the crystal"},
        ("log", "linear"),
    ),
    SelfScattering: Look({"time": "$t - t_0$", "isf": r"$F_\mathrm{s}(q, t)$"}, ("log", "linear")),
}


def plot_series(
    run: Run, ax: Where = None, *, columns: Names = None, label: str | None = None
) -> Axes | Panels:
    """Draw a run's time series, and a schedule's u_op, with a panel for each column.

    Parameters
    ----------
    run
        A `Run`.
    ax
        An Axes or a Figure to draw in, or one Axes for each panel. By default a new figure is made.
    columns
        The names in ``run.series`` to draw. By default all that hold a number.
    label
        Names the line in a legend.

    Returns
    -------
    axes
        The Axes, or an array of them for several panels.
    """
    if not hasattr(run, "series"):
        raise InputError(f"plot_series draws a whole run, not {type(run).__name__}.")
    series = {name: values for name, values in run.series.items() if name != "step"}
    if not len(run) or not len(series.get("time", ())):
        raise InputError(f"{run.path} has no time series yet. Wait until the run has begun.")
    if schedule := schedule_of(run):
        series = {"mean_u_op": np.interp(series["time"], *np.transpose(schedule))} | series
    look = _over_time(run[0], series)
    return _draw(ax, {None: series}, look, columns, label, describe(run[0], run[-1]), ())


def plot_observables(
    states: Iterable[Any], ax: Where = None, *, columns: Names = None, label: str | None = None
) -> Axes | Panels:
    """Measure a run's states, and draw observables over time, with a line for each species.

    Parameters
    ----------
    states
        A run, or some of its states, such as ``run[::10]``.
    ax
        An Axes or a Figure to draw in, or one Axes for each panel. By default a new figure is made.
    columns
        Any names of `frame_observables`, each of which gets a panel. By default the main ones.
    label
        Names the line in a legend.

    Returns
    -------
    axes
        The Axes, or an array of them for several panels.
    """
    states = as_states(states)
    first, reports = states[0], [state_report(state) for state in watched(states)]
    rows: dict[str | None, Any] = {None: reports}
    if len(first.species_names) <= MOST_NAMED_SPECIES:
        for species in reports[0].get("species", ()):
            rows[species] = [each["species"][species] | {"time": each["time"]} for each in reports]
    groups = {
        group: {name: np.array([row[name] for row in own]) for name in own[0] if name != "species"}
        for group, own in rows.items()
    }
    names = headline(first, np.ptp(groups[None]["mean_u_op"]) > 0)
    look = _over_time(first, names if columns is None else groups[None])
    return _draw(ax, groups, look, columns, label, describe(first, states[-1]), first.species_names)


def plot_curve(
    data: Any,
    ax: Where = None,
    *,
    curve: str | None = None,
    columns: Names = None,
    label: str | None = None,
    **options: Any,
) -> Axes | Panels:
    """Draw a curve of `parsim.analysis`, or measure one on states and draw it.

    Parameters
    ----------
    data
        What `pair_correlation`, `structure_factor`, `number_fluctuations`, `density_profile`,
        `density_distribution`, `mean_squared_displacement`, `time_averaged_msd` or
        `self_scattering` has returned.
        Or, with ``curve``, a run or some of its states, such as ``run[-5:]``.
    curve
        ``"gr"``, ``"sq"``, ``"fluctuations"``, ``"clusters"``, ``"profile"`` or ``"density"`` for
        a mean over the states, or ``"msd"``, ``"tamsd"``, ``"isf"`` or ``"domains"`` over time.
        Each species of a mixture gets its own line.
    columns
        The panels of a profile: ``"density"``, ``"mean_field"``, ``"optimal_fraction"``.
    label
        Names the line in a legend.
    **options
        With ``curve``, those of ``parsim analyze``: ``upto``, ``bins``, ``link``, ``tolerance``,
        ``smoothing``, ``q`` and ``axis``.
    ax
        An Axes or a Figure to draw in, or one Axes for each panel. By default a new figure is made.

    Returns
    -------
    axes
        The Axes, or an array of them for several panels.
    """
    results: dict[str | None, Any] = {None: data}
    title, species = "", ()
    if type(data) in LOOKS:
        for name in options | ({"curve": curve} if curve else {}):
            raise InputError(f"{name} goes with states. This curve is already measured.")
    elif curve is None:
        raise InputError('Give a curve of parsim.analysis, or states and its name: curve="gr".')
    else:
        states = as_states(data)
        results = measure_curve(states, curve, **options)
        title, species = title_of(states[0], states[-1]), states[0].species_names
    if isinstance(whole := results[None], SelfScattering):
        title = f"{title},   $q$ = {whole.q:.4g}".lstrip(", ")
    groups = {group: columns_of(result) for group, result in results.items()}
    return _draw(ax, groups, LOOKS[type(whole)], columns, label, title, species)


def _over_time(state: Any, names: Iterable[str]) -> Look:
    felt = "u" if bath_in(state) is None else "c"
    density = r"\sqrt{\rho}" if dimensions_in(state) == 2 else r"\rho"
    known = {
        "time": "$t$",
        "mean_u_op": r"$u_\mathrm{op}$",
        "order_parameter": rf"$\bar d\,{density}$",
        "mean_deviation": rf"$\langle|{felt} - {felt}_\mathrm{{op}}|\rangle$",
        "optimal_fraction": "optimal fraction",
        "psi6": r"$|\langle\psi_6\rangle|$",
        "mean_concentration": r"$\langle c\rangle$",
    }
    return Look({name: known.get(name, name) for name in ("time", *names)})


def _draw(
    ax: Where,
    groups: Groups,
    look: Look,
    columns: Names,
    label: str | None,
    title: str,
    species: Sequence[str],
) -> Axes | Panels:
    across, *known = look.labels
    names = _chosen(columns, known, groups[None])
    height = 3.8 if len(names) == 1 else 0.8 + min(1.9, 7.5 / len(names)) * len(names)
    panels = panels_for(ax, len(names), 6.0 + 1.2 * (len(groups) > 1), height)
    for axes, name in zip(panels, names, strict=True):
        lines = _draw_panel(axes, groups, look, name, label, species)
        # The name of an observer's column is the user's own text.
        axes.set_ylabel(look.labels[name], parse_math=look.labels[name] != name)
        if axes is panels[-1] or not axes.get_shared_x_axes().joined(axes, panels[-1]):
            axes.set_xlabel(look.labels[across])
        if axes is panels[0] and len(groups) > 1:
            name_legend(axes, list(lines.values()), [key or label or "all" for key in lines], None)
        elif axes is panels[0] and axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False)
    # A title would describe only one of the runs that share the Axes.
    was_titled = panels[0].get_title() not in ("", title)
    if title and not (was_titled and panels[0].title.get_gid() is None):
        panels[0].set_title(" " if was_titled else title, fontsize="medium", gid="title")
    if ax is None:
        panels[0].figure.align_ylabels()
    return panels[0] if len(panels) == 1 else panels


def _chosen(columns: Names, known: list[str], values: Mapping[str, Any]) -> list[str]:
    if columns is None:
        return [name for name in known if np.isfinite(values[name]).any()] or known[:1]
    names = [columns] if isinstance(columns, str) else list(columns)
    if not names or not set(names) <= set(known):
        raise InputError(f"columns = {columns!r} must be among {', '.join(known)}.")
    return names


def _draw_panel(
    axes: Axes, groups: Groups, look: Look, name: str, label: str | None, species: Sequence[str]
) -> dict[str | None, Any]:
    """Returns the lines, by what a legend calls them."""
    across, lines = next(iter(look.labels)), {}
    x, y = groups[None][across], groups[None][name]
    style = look.style or (".-" if len(x) <= MOST_MARKERS else "-")
    for group, columns in groups.items():
        colour = None
        if len(groups) > 1:
            colour = species_colours(species)(list(species).index(group)) if group else "0.15"
        if name in columns:
            (lines[group],) = axes.plot(
                columns[across], columns[name], style, ms=4, color=colour, label=label
            )
        if "error" in columns:
            low, high = (columns[name] + side * columns["error"] for side in (-1, 1))
            axes.fill_between(
                columns[across], low, high, color=lines[group].get_color(), alpha=0.25, lw=0
            )
    if look.random and "random points" not in [line.get_label() for line in axes.lines]:
        (lines["random points"],) = axes.plot(
            x, look.random(x), "--", color="0.5", lw=1, label="random points"
        )
    is_wide = _span(x) > SHORTEST_LOGARITHMIC
    if (look.scales[0] == "log" and is_wide) or (across == "time" and _is_geometric(x)):
        axes.set_xscale("log", nonpositive="mask")
    is_steep = name == "mean_deviation" and 0 < LOGARITHMIC_SPAN * y.min() < y.max()
    if is_steep or (look.scales[1] == "log" and is_wide and (y > 0).any()):
        axes.set_yscale("log", nonpositive="mask")
    if name == "density":
        axes.update_datalim([(0, 0)], updatex=False)
        axes.autoscale_view()
    if name == "optimal_fraction":
        axes.set_ylim(-0.05, 1.05)
    axes.grid(alpha=0.3)
    return lines


def _span(values: Floats) -> float:
    positive = values[values > 0]
    return positive.max() / positive.min() if len(positive) else 1.0


def _is_geometric(times: Floats) -> bool:
    """Whether a linear axis would crowd half of the times into its first tenth."""
    return len(times) > 3 and np.median(times) < times[-1] / 10
