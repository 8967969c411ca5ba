"""The two commands that the templates in ``jobs/`` call. Users' copies rely on their options."""

import sys
from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

from parsim.cluster.progress import StudyWatch, run_progress
from parsim.cluster.rounds import parse_margin, run_round
from parsim.cluster.verdict import FolderState
from parsim.errors import InputError, ParsimError
from parsim.files.paths import expanded
from parsim.process import streams
from parsim.process.launcher import parse_part

# The options of the two commands that take a value, which must not pass for the input file.
VALUED = ("--out", "--part", "--stall-limit", "--threads", "--walltime", "--workers")


def progress_of(command: Sequence[str]) -> Callable[[], FolderState]:
    """What to watch, from a command line that ends in parsim's run, sweep or boundary."""
    parser = ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("input", type=expanded)
    parser.add_argument("--resume", action="store_true")
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--density", dest="densities", type=float, action="append")
    parser.add_argument("--error", type=float)
    parser.add_argument("--doublings", type=int)
    for option in VALUED:
        parser.add_argument(option)
    for place, (program, name) in enumerate(pairwise(command)):
        if Path(program).name == "parsim" and name in ("run", "sweep", "boundary"):
            given, _ = parser.parse_known_args(command[place + 2 :])
            break
    else:
        raise InputError(
            'Only "parsim run", "parsim sweep" and "parsim boundary" can be continued.'
        )
    if given.out is None or given.walltime or (name == "run" and not given.resume):
        needs = "--out and --resume" if name == "run" else "--out"
        raise InputError(f"To be continued, parsim {name} needs {needs}, and no --walltime.")
    if name == "run":
        return partial(run_progress, expanded(given.out))
    part = given.part and parse_part(given.part)
    boundary = {name: getattr(given, name) for name in ("densities", "error", "doublings")}
    return StudyWatch(given.input, expanded(given.out), given.set, part, **boundary)


@click.group()
def commands() -> None:
    """For batch scripts."""


@commands.command("continue")
@click.option("--margin", default="auto", metavar="TIME", help="Stop this long before the limit.")
@click.argument("command", nargs=-1, required=True)
def continue_(margin: str, command: tuple[str, ...]) -> None:
    """Run COMMAND for this job's time, and requeue the job if more remains to be done."""
    sys.exit(run_round(command, progress_of(command), parse_margin(margin)))


@commands.command()
@click.argument("study")
@click.option("--out", required=True)
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE")
@click.option("--density", "densities", type=float, multiple=True)
@click.option("--error", type=float)
@click.option("--doublings", type=int)
def complete(study: str, out: str, overrides: tuple[str, ...], **boundary: Any) -> None:
    """Exit with 0 if no point of STUDY is left to run, and otherwise with 1."""
    watch = StudyWatch(expanded(study), expanded(out), overrides, **boundary)
    sys.exit(0 if watch.is_complete() else 1)


if __name__ == "__main__":
    # A full log must not keep a job from going on.
    streams.forgive("stderr")
    try:
        commands()
    except ParsimError as error:
        click.echo(str(error), err=True)
        sys.exit(error.exit_status)
