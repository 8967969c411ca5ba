"""The options and the course of a sweep, which several commands share."""

import importlib
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from parsim.cli import STARTED, options
from parsim.errors import STOPPED_EARLY, InputError
from parsim.process import streams
from parsim.process.launcher import launcher_rank, parse_part

if TYPE_CHECKING:
    from parsim.parallel.team import Team
    from parsim.studies.sweep import SweepResult

FAILED = 1
_MOST_FAILURES_SHOWN = 20
_OPTIONS = (
    click.option(
        "--out", type=options.PATH, metavar="DIR", help="Folder for the runs and the table."
    ),
    options.overrides,
    click.option(
        "--workers",
        type=click.IntRange(1, 4096),
        metavar="N",
        help="Processes on this machine. Default: one for each core, or 1 under an MPI launcher.",
    ),
    click.option(
        "--part", metavar="I/N", help="Run share I of N, counted from 0, as in a job array."
    ),
    click.option(
        "--walltime", metavar="TIME", help="Stop within this time, such as 04:00:00 or 30min."
    ),
    options.stall_limit,
    click.option(
        "--dry-run",
        is_flag=True,
        help="Check the input, and print its runs and cost. The cost is that of uniform states "
        "on a recent x86 core; dense clusters cost more.",
    ),
)
_BOUNDARY_OPTIONS = (
    click.option(
        "--density",
        "densities",
        type=float,
        multiple=True,
        metavar="RHO",
        help="A density of the dense phase, at which to find the boundary. May be repeated.",
    ),
    click.option(
        "--error",
        type=float,
        metavar="SHARE",
        help="The half-width of the boundary's 95% intervals, as a share of u_op. Default: 0.01.",
    ),
    click.option(
        "--doublings",
        type=int,
        metavar="N",
        help="How often the slabs' time may be doubled to reach that error. Default: 4.",
    ),
)


def _with_options(added: Sequence[Any], command: Callable[..., Any]) -> Callable[..., Any]:
    for option in reversed(added):
        command = option(command)
    return command


sweep_options = partial(_with_options, _OPTIONS)
boundary_options = partial(_with_options, _BOUNDARY_OPTIONS)


def sweep(
    study: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    workers: int | None,
    part: str | None,
    walltime: str | None,
    stall_limit: str | None,
    dry_run: bool,
    tell_on_stderr: bool = False,
) -> int:
    """The exit status."""
    if dry_run:
        from parsim.studies.sweep.study import Study, describe

        share = None if part is None else parse_part(part)
        if launcher_rank() == 0:
            click.echo("\n".join(describe(Study(study, overrides), out, share)))
        return 0
    team, arguments = begin(out, workers, part, walltime, stall_limit, "parsim.studies.sweep")
    from parsim.studies.sweep import run_sweep

    result = run_sweep(study, overrides=overrides, **arguments)
    if team.leads:
        _tell(result, arguments["out"], part is None, tell_on_stderr)
    return STOPPED_EARLY if not result.finished else FAILED if result.failures else 0


def begin(
    out: Path | None,
    workers: int | None,
    part: str | None,
    walltime: str | None,
    stall_limit: str | None,
    loading: str,
) -> tuple["Team", dict[str, Any]]:
    """Start MPI and load a module. Returns the ranks, and the options as `run_sweep` takes them."""
    from parsim.process.stopping import StopSignals

    share = None if part is None else parse_part(part)
    if out is None:
        raise InputError("--out is missing. Name a folder for the results, or add --dry-run.")
    # A signal during the imports must not kill the job.
    signals = StopSignals()
    signals.install()
    streams.forgive("stdout")
    from parsim.parallel.world import world
    from parsim.process import watchdog
    from parsim.process.timing import as_seconds

    with watchdog.watching_native(watchdog.stall_seconds(stall_limit, "--stall-limit")):
        team = world()
        # MPI's start replaces a handler.
        signals.install()
        importlib.import_module(loading)
    if stall_limit is not None:
        # The workers find it there too.
        os.environ[watchdog.VARIABLE] = stall_limit

    left = as_seconds(walltime, "--walltime") - (time.monotonic() - STARTED)
    return team, {
        "out": out,
        "workers": workers,
        "part": share,
        "walltime": max(left, 1e-9),
        "comm": team.comm or False,
        "progress": True,
    }


def _tell(result: "SweepResult", out: Path, whole: bool, on_stderr: bool) -> None:
    from parsim.studies.sweep.study import core_time
    from parsim.studies.table import TABLE_CSV

    lines = [f"Failed: {failure}" for failure in result.failures[:_MOST_FAILURES_SHOWN]]
    if (more := len(result.failures) - len(lines)) > 0:
        lines.append(f"… and {more:,} more, whose causes are in {out / 'results'}.")
    if not result.finished:
        lines.append("Points are left to run. The same command resumes them.")
    for line in result.notes + lines:
        click.echo(line, err=True)
    states = result.table["state"].tolist()
    counts = ", ".join(f"{states.count(state):,} {state}" for state in sorted(set(states)))
    spent = f"{core_time(result.core_seconds)} spent{'' if whole else ' on this part'}"
    click.echo(f"{out / TABLE_CSV}: {counts}; {spent}.", err=on_stderr)
