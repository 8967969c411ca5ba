"""``parsim job``"""

from typing import Any

import click

from parsim.cli import options, sweeping

_COUNT = click.IntRange(1, 1_000_000)


@click.command("job")
@click.argument("input_file", metavar="INPUT", type=options.PATH)
@click.option("--out", type=options.PATH, metavar="DIR", required=True, help="The output folder.")
@click.option("--time", metavar="TIME", required=True, help="Limit of one round: 04:00:00, 4h.")
@click.option("--ranks", type=_COUNT, metavar="N", default=1, help="MPI ranks. Default: 1.")
@click.option("--nodes", type=_COUNT, metavar="N", help="That share the ranks. Default: any.")
@click.option("--threads", type=_COUNT, metavar="N", default=1, help="In each rank. Default: 1.")
@click.option("--parts", type=_COUNT, metavar="N", help="Jobs that share a study. Default: 1.")
@options.overrides
@sweeping.boundary_options
@click.option("--margin", metavar="TIME", default="auto", help="Stop this long before the limit.")
@options.stall_limit
@click.option("--name", help="The job's name. Default: that of DIR.")
@click.option("--account", help="The account to charge.")
@click.option("--partition", help="The partition to run in.")
@click.option(
    "--module", "modules", metavar="NAME", multiple=True, help="Load it. May be repeated."
)
@click.option("--launcher", metavar="COMMAND", help='Such as "srun --mpi=pmi2". Default: by MPI.')
@click.option(
    "--sbatch",
    metavar="OPTION",
    multiple=True,
    help="A further #SBATCH line, as in --sbatch=--mem=4G. May be repeated.",
)
@click.option("--submit", is_flag=True, help="Hand the script to sbatch, and print the job's id.")
def command(submit: bool, **settings: Any) -> None:
    """Check a run or a study, and print a SLURM script for it.

    The job checkpoints before its time limit and requeues itself, until the work is done. If DIR
    holds the same run already, it resumes. INPUT may also be scripts/benchmark_scaling.py. A study
    becomes a job array, whose last part runs `parsim scaling`, or `parsim coexistence` for slabs.
    With --density, the array runs `parsim boundary` on INPUT, and each part takes whole densities.

    It checks the input, the start file and any run in DIR, but not the memory. The script has
    absolute paths, and without --module the job inherits the environment. A bare number for
    --time is minutes. The default margin, for launching and the last checkpoint, is 20 s plus 2%
    of the limit, and at most 10 minutes. Each of a study's --parts has --ranks ranks on
    --nodes nodes, and no --threads. Lines of --sbatch override the others.

    The default launcher is `srun --mpi=pmi2` for MPICH and MVAPICH, `mpirun` for Intel MPI and
    Open MPI (with `--bind-to none` for threads), and otherwise `srun`. The script adds `-n`.
    """
    from parsim.cluster import slurm
    from parsim.cluster.request import Request

    script = Request(**settings).script()
    # Bytes, since the script must not depend on the terminal's encoding.
    click.echo(slurm.submit(script) if submit else script.encode(), nl=submit)
