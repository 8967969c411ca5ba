"""``parsim run``"""

import time
from pathlib import Path

import click

from parsim.cli import STARTED, options
from parsim.errors import STOPPED_EARLY, InputError
from parsim.process import streams


@click.command("run")
@click.argument("input_file", metavar="INPUT", type=options.PATH)
@click.option("--out", type=options.PATH, metavar="DIR", help="The folder to write the run to.")
@options.overrides
@click.option(
    "--threads",
    type=int,
    help="Threads in each rank. Default: 1, or OMP_NUM_THREADS or SLURM_CPUS_PER_TASK as far as "
    "the node has cores.",
)
@click.option("--resume", is_flag=True, help="Continue DIR if it holds a run, or else start it.")
@click.option("--overwrite", is_flag=True, help="Replace the run in DIR.")
@click.option(
    "--walltime", metavar="TIME", help="Checkpoint and exit within, say, 04:00:00 or 90s."
)
@options.stall_limit
@click.option("--dry-run", is_flag=True, help="Check the input; estimate memory, disk and time.")
def command(
    input_file: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    threads: int | None,
    resume: bool,
    overwrite: bool,
    walltime: str | None,
    stall_limit: str | None,
    dry_run: bool,
) -> int:
    """Run a simulation, alone or under mpirun or srun.

    Exits with 0 when finished, 2 on bad input, 75 when stopped early with a checkpoint (by
    SIGUSR1, SIGTERM, Ctrl-C or --walltime), and 1 on any other failure.

    A request to stop is noticed within about a quarter of a second. With --walltime, the run stops
    when the time left is twice what a step, a frame and a checkpoint have been seen to take.
    """
    from parsim.process.stopping import StopSignals

    # A signal during the imports must not kill the job. MPI's start replaces a handler.
    signals = StopSignals()
    if not dry_run:
        signals.install()
        streams.forgive("stdout")
    from parsim.parallel.world import world
    from parsim.process.watchdog import stall_seconds, watching, watching_native

    limit = stall_seconds(stall_limit, "--stall-limit")
    click.get_current_context().with_resource(watching(limit))
    with watching_native(limit):
        team = world()
    if not dry_run:
        signals.install()
    if out is None and not dry_run:
        raise InputError(
            "--out is missing. Name the folder to write the run to, like --out runs/a."
        )
    from parsim.process.timing import as_seconds
    from parsim.simulation import Simulation
    from parsim.simulation.preparation import refuse_endless

    left = as_seconds(walltime, "--walltime") - (time.monotonic() - STARTED)
    simulation = Simulation(
        input_file,
        out,
        overrides=overrides,
        comm=team.comm or False,
        threads=threads,
        resume=resume,
        overwrite=overwrite,
        walltime=max(team.broadcast(left), 1e-9),
        progress=True,
        stall_limit=limit,
    )
    refuse_endless(simulation.config, input_file)
    if dry_run:
        from parsim.simulation.estimate import estimate

        with team.together():
            if team.leads:
                click.echo(estimate(simulation.config, team.size, threads))
        return 0
    summary = simulation.run()
    if team.leads:
        click.echo(summary)
        if not summary.finished:
            advice = f"{simulation.out} has a checkpoint at this step. Continue with --resume."
            click.echo(advice, err=True)
    return 0 if summary.finished else STOPPED_EARLY
