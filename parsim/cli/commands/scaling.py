"""``parsim scaling``: the phase boundary from a sweep."""

from pathlib import Path

import click

from parsim.cli import options
from parsim.errors import InputError


@click.command("scaling")
@click.argument("sweep", type=options.PATH, metavar="DIR")
@click.option(
    "--along",
    default="u_op",
    metavar="KEY",
    help="The input that crosses the boundary. Default: u_op.",
)
@click.option(
    "--criterion",
    "criteria",
    multiple=True,
    metavar="NAME",
    help="threshold, voids, steepest, susceptibility, hole, or a level like psi6=0.5. "
    "May be repeated. Default: the first four.",
)
@click.option(
    "--limit",
    type=float,
    metavar="VALUE",
    help="The boundary for infinite N, if slabs have given it. Adds the exponent of the approach.",
)
@click.option(
    "--limit-error",
    type=click.FloatRange(0),
    metavar="ERROR",
    help="Half the width of that limit's 95% interval. Default: 0.",
)
@click.option(
    "--observable",
    default="order_parameter",
    metavar="NAME",
    help="The column for the susceptibility curve, Binder cumulant and collapse. "
    "Default: order_parameter.",
)
@click.option("--only", multiple=True, metavar="KEY=VALUE", help="Use just these points.")
@click.option("--merge", multiple=True, metavar="KEY", help="Let an input vary within a curve.")
@click.option(
    "--plots",
    type=options.PATH,
    metavar="FOLDER",
    help="Draw the figures there, as PNG and PDF, replacing earlier ones: phase_diagram, "
    "scaling_K and series_K for the K-th combination, and long_time_K for the K-th of those "
    "that differ in more than time and start.",
)
@options.as_json
def command(
    sweep: Path,
    along: str,
    criteria: tuple[str, ...],
    limit: float | None,
    limit_error: float | None,
    observable: str,
    only: tuple[str, ...],
    merge: tuple[str, ...],
    plots: Path | None,
    as_json: bool,
) -> None:
    """Find the phase boundary at each size of a sweep, and for infinitely many particles.

    DIR is the folder of a sweep, or its table. A CSV file may come from a spreadsheet, and needs
    the columns particles, seed, the input that crosses the boundary, and an observable. Each
    combination of the other inputs is analysed by itself. A sweep over several times also gives the
    boundary at infinite time, or a bound on it where the data support no limit.

    Intervals are 95%, from a bootstrap over seeds. In the JSON, of scaling format 1, an estimate
    has a value, low and high, with null for what is unknown.

    The theory's boundaries are given along u_op or density, for the plain full model only: one
    u_op, no swimming, a periodic plane and a cutoff of 6/κ or more. With sinks, a schedule or
    optima from a file, go along c_op or density. A line has no voids.
    """
    from parsim.studies.scaling import finite_size_scaling
    from parsim.studies.scaling.report import as_data, as_text

    if plots is not None and plots.exists() and not plots.is_dir():
        raise InputError(f"--plots: {plots} is a file. Name a folder.")
    if limit is None and limit_error is not None:
        raise InputError("--limit-error goes with --limit. Leave it out.")
    reach = limit_error or 0.0
    results = finite_size_scaling(
        sweep,
        along=along,
        criteria=criteria,
        observable=observable,
        merge=merge,
        only=_settings(only),
        limit=None if limit is None else (limit, limit - reach, limit + reach),
    )
    if as_json:
        options.print_json(as_data(results))
    else:
        click.echo(as_text(results))
    if plots is not None:
        from parsim.studies.scaling.figures import save_figures

        for path in save_figures(results, sweep if sweep.is_dir() else sweep.parent, plots):
            click.echo(f"Drew {path} and its PDF.", err=True)


def _settings(texts: tuple[str, ...]) -> dict[str, str]:
    settings = {}
    for text in texts:
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value) or key in settings:
            raise InputError(f'--only "{text}": give each key once, with a value, like time=40.')
        settings[key] = value
    return settings
