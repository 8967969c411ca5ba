"""``parsim boundary``: the phase boundary of a model, at chosen densities."""

from pathlib import Path
from typing import Any

import click

from parsim.cli import options, sweeping
from parsim.errors import STOPPED_EARLY
from parsim.process.launcher import launcher_rank, parse_part


@click.command("boundary")
@click.argument("input_file", metavar="INPUT", type=options.PATH)
@sweeping.boundary_options
@sweeping.sweep_options
@click.pass_context
def command(
    context: click.Context,
    input_file: Path,
    dry_run: bool,
    **settings: Any,
) -> None:
    """Find the u_op at which a dense phase of each density coexists with a dilute one.

    INPUT needs only what differs from the paper's model and noise, and may be empty. The command
    lays out and runs slabs until each value has the wanted error, and writes DIR/boundary.csv and
    DIR/boundary.png. Where it finds no coexistence, or cannot reach the error, it says so and
    gives a bracket.

    Running it again resumes. More densities, a smaller --error or more --doublings go on from the
    slabs that DIR holds. A density can use four cores, and a --part takes whole densities. The exit
    status is 75 if it stopped early, and otherwise 1 if a slab failed.
    """
    given = {name: settings.pop(name) for name in ("densities", "error", "doublings", "overrides")}
    wanted = {name: value for name, value in given.items() if value is not None}
    if dry_run:
        from parsim.studies.boundary.study import BoundaryStudy, describe

        share = settings["part"] and parse_part(settings["part"])
        if launcher_rank() == 0:
            study = BoundaryStudy(input_file, **wanted)
            click.echo("\n".join(describe(study, settings["out"], share)))
        return
    team, arguments = sweeping.begin(**settings, loading="parsim.studies.boundary")
    from parsim.studies.boundary import find_boundary
    from parsim.studies.boundary.result import PICTURE, TABLE
    from parsim.studies.boundary.search import FAILED
    from parsim.studies.sweep.study import core_time

    result = find_boundary(input_file, **wanted, **arguments)
    if team.leads:
        out, is_drawn = settings["out"], result.finished and not settings["part"]
        click.echo(result)
        if not result.finished:
            click.echo("Slabs are left to run. The same command resumes them.", err=True)
        written = f"{out / TABLE}{f' and {out / PICTURE}' * is_drawn}"
        click.echo(f"Wrote {written}; {core_time(sum(result.core_seconds))} spent.", err=True)
    failed = FAILED in result.table["verdict"]
    context.exit(STOPPED_EARLY if not result.finished else sweeping.FAILED * failed)
