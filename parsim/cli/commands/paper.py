"""``parsim paper``"""

from pathlib import Path

import click

from parsim.cli import options
from parsim.errors import STOPPED_EARLY
from parsim.process.launcher import launcher_rank


@click.command("paper")
@click.argument("figures", nargs=-1, metavar="[FIGURE]...")
@click.option("--out", required=True, type=options.PATH, metavar="DIR", help="The output folder.")
@click.option("--quick", is_flag=True, help="Coarse versions: about two minutes for all.")
@click.option(
    "--reference",
    type=options.PATH,
    metavar="DIR",
    help="The authors' start and order parameters, to compare Fig. 3 with.",
)
@click.option(
    "--workers",
    type=click.IntRange(1, 4096),
    metavar="N",
    help="Processes to simulate in.  [default: one a core, or the MPI ranks]",
)
@options.as_json
def command(
    figures: tuple[str, ...],
    out: Path,
    quick: bool,
    reference: Path | None,
    workers: int | None,
    as_json: bool,
) -> int:
    """Recompute the figures of Zampetaki et al., PNAS 2021.

    FIGURE is fig2, fig3, fig4, fig5 or meanfield, and all of them by default. The same command
    resumes. The exit status is 75 if a signal stopped the simulations.
    """
    from parsim.studies.paper import FIGURES, reproduce

    done = reproduce(
        out, figures or FIGURES, quick=quick, reference=reference, workers=workers, progress=True
    )
    if launcher_rank() == 0:
        reports = {
            name: {"image": str(done.images[name])} | done.numbers[name] for name in done.images
        }
        if as_json:
            options.print_json(reports)
        else:
            for report in reports.values():
                options.print_fields(report)
                click.echo()
        if not done.finished:
            click.echo("Stopped early. The same command resumes.", err=True)
    return 0 if done.finished else STOPPED_EARLY
