"""``parsim analyze``"""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import click

from parsim.analysis.curves import columns_of, measure_curve
from parsim.analysis.frames import watched
from parsim.analysis.observables import OPTIMAL_TOLERANCE
from parsim.cli import frames as selection
from parsim.cli import options
from parsim.errors import InputError
from parsim.process.launcher import launcher_rank

Row = dict[str, Any]
CLOCK = ("frame", "step", "time")
CURVES_HELP = """\b
Curves that are a mean over the chosen frames, by default the last one:
  gr            The pair correlation g(r), up to 5 mean spacings.
                Columns: r, g
  sq            The structure factor S(q), up to q = 10√ρ.
                Columns: q, s, modes (the wave vectors in each ring)
  fluctuations  The number of particles in windows of several sizes.
                Columns: window (the root of its area), mean, variance
  clusters      How many clusters of each size a frame has.
                Columns: size, clusters
  density       The distribution of local density over the box.
                Columns: density, probability
  profile       Along --axis, with each frame's slab moved to position 0.
                Columns: position, density, mean_field, optimal_fraction

\b
Curves over time, by default of all frames:
  msd           The mean squared displacement since the first frame.
                Columns: time, msd
  tamsd         Its mean over all origins of time, in the frame of the
                centre of mass. It needs evenly spaced frames.
                Columns: lag, msd, error, origins
  isf           The self intermediate scattering function.
                Columns: time, isf, q
  domains       The distance at which the density's autocorrelation is 1/2,
                for all particles and for those of the crystal.
                Columns: time, length, crystal_length

sq, fluctuations, density, profile and domains need a periodic box. gr, sq, fluctuations and domains
need a plane.
"""


@click.command("analyze", epilog=CURVES_HELP)
@click.argument("folder", metavar="DIR", type=options.PATH)
@selection.one
@selection.several
@selection.pinned
@options.as_json
@click.option("--csv", "as_csv", is_flag=True, help="Print the result as CSV.")
@selection.curve_options
def command(
    folder: Path,
    frame: int | None,
    frames: str | None,
    pinned: bool,
    as_json: bool,
    as_csv: bool,
    curve: str | None,
    **given: Any,
) -> None:
    """Measure a run's last frame, another, or several.

    The observables are those of parsim.analysis.frame_observables. A run of sinks also has c_inf,
    c_op, and the mean, least and greatest concentration. The printed table of several frames has
    only the main observables, while --json and --csv give all, with every digit. A value that is
    not defined shows as - in a table, null in JSON, and an empty cell in CSV.

    In a mixture, each species also gets its own observables, except for clusters, voids and
    fluctuations. These use neighbours of any species, and the total density. With up to 16 species,
    each also gets its own curve. JSON has them under "species". CSV has a species column, which is
    empty in the rows for all particles.
    """
    if as_json and as_csv:
        raise InputError("--json and --csv are both given. Keep one.")
    default = selection.checked_curve(curve, frame, given, without=("link", "tolerance"))
    if launcher_rank():
        return
    from parsim.analysis.runs import frame_report, headline, schedule_of
    from parsim.storage.run import open_run

    run = open_run(folder)
    chosen = selection.chosen(run, frame, frames, default)
    if curve:
        states = run[chosen] if pinned else run[chosen].without_pinned()
        results = measure_curve(states, curve, **given)
        _print_curves({name: columns_of(each) for name, each in results.items()}, as_json, as_csv)
        return
    tolerance = given["tolerance"] or OPTIMAL_TOLERANCE
    reports = [
        frame_report(run, each, given["link"], tolerance, pinned) for each in watched(chosen)
    ]
    names = list(next(_tidy(reports)))
    if as_json:
        options.print_json(reports if frames else reports[0])
    elif as_csv:
        _print_csv(_tidy(reports), names)
    elif frames:
        labels = [name for name in (*CLOCK, "species") if name in names]
        _print_table(_tidy(reports), labels + headline(run[0], bool(schedule_of(run))))
    else:
        _print_frame(reports[0])


def _print_curves(curves: dict[Any, Row], as_json: bool, as_csv: bool) -> None:
    by_species = {name: columns for name, columns in curves.items() if name is not None}
    if as_json:
        options.print_json(curves[None] | ({"species": by_species} if by_species else {}))
        return
    rows = [
        dict(zip(columns, values, strict=True), species=name)
        for name, columns in curves.items()
        for values in zip(*(column.tolist() for column in columns.values()), strict=True)
    ]
    names = ["species"] * bool(by_species) + list(curves[None])
    (_print_csv if as_csv else _print_table)(rows, names)


def _tidy(reports: list[Row]) -> Iterator[Row]:
    """A row for each frame, with no species, and then one for each of its species."""
    for report in reports:
        clock = {name: report[name] for name in CLOCK}
        whole = {"species": None} if "species" in report else {}
        yield clock | whole | report | whole
        for name, found in report.get("species", {}).items():
            yield clock | {"species": name} | found


def _print_csv(rows: Iterable[Row], names: list[str]) -> None:
    from parsim.files.text import as_csv_text

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return as_csv_text(value)
        return "" if value is None or math.isnan(value) else repr(value)

    click.echo(",".join(names))
    for row in rows:
        click.echo(",".join(cell(row.get(name)) for name in names))


def _print_table(rows: Iterable[Row], names: list[str]) -> None:
    _print_aligned([names, *([row[name] for name in names] for row in rows)], labelled=False)


def _print_frame(report: Row) -> None:
    species = report.pop("species", {})
    lines = [["", "all", *species]] if species else []
    for name, value in report.items():
        lines.append([name, value, *(found.get(name, "") for found in species.values())])
    _print_aligned(lines, labelled=True)


def _print_aligned(lines: list[list[Any]], labelled: bool) -> None:
    texts = [[_shown(value) for value in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    align = str.ljust if labelled else str.rjust
    for line in texts:
        click.echo("  ".join(map(align, line, widths)).rstrip())


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.6g}"
    return "all" if value is None else str(value)
