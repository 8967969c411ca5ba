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
Curves that are a mean over the frames, by default of the last one:
  gr            r, g: up to 5 mean spacings, and at most half the box
  sq            q, s, modes (a ring's wave vectors): up to 10√ρ
  fluctuations  window (the root of its area), mean, variance of its number
  clusters      size, clusters (of that size, per frame)
  density       density, probability: the share of the area at each local
                density, which is a sum of Gaussians on the particles
  profile       position, density, mean_field, optimal_fraction: along
                --axis, with each frame's slab at position 0,
                in 16 to 200 bins of about two mean spacings

\b
Curves over time, by default of all frames:
  msd           time, msd: the mean squared displacement since the first frame
  tamsd         lag, msd, error, origins: its mean over all origins of time,
                without the drift of the whole; for evenly spaced frames
  isf           time, isf, q: the self intermediate scattering function
  domains       time, length, crystal_length: where the autocorrelation of the
                density falls to 1/2, for all particles and for the crystal's

sq, fluctuations, density, profile and domains need a periodic box. gr, sq, fluctuations and domains
need a plane.
"""


@click.command("analyze", epilog=CURVES_HELP)
@click.argument("folder", metavar="DIR", type=options.PATH)
@selection.one
@selection.several
@options.as_json
@click.option("--csv", "as_csv", is_flag=True, help="Print the result as CSV.")
@selection.curve_options
def command(
    folder: Path,
    frame: int | None,
    frames: str | None,
    as_json: bool,
    as_csv: bool,
    curve: str | None,
    **given: Any,
) -> None:
    """Measure a run's last frame, another, or several.

    The observables are those of parsim.analysis.frame_observables. Sinks add c_inf, c_op, and the
    mean, least and greatest concentration. A table over time has only the main columns; JSON and
    CSV have all, with every digit. What is not defined is -, null or an empty cell.

    In a mixture each species has its own values, except of clusters, voids and fluctuations, with
    neighbours of any species and the total ρ. Up to 16 species also get the curve of their own
    particles. JSON has them under "species". CSV has a species column, empty for all particles.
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
        results = measure_curve(run[chosen], curve, **given)
        _print_curves({name: columns_of(each) for name, each in results.items()}, as_json, as_csv)
        return
    tolerance = given["tolerance"] or OPTIMAL_TOLERANCE
    reports = [frame_report(run, each, given["link"], tolerance) for each in watched(chosen)]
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
