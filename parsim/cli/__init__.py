"""The ``parsim`` command. Each module of ``commands`` is one of its subcommands."""

import importlib
import io
import os
import pkgutil
import signal
import sys
import time
import traceback
from pathlib import Path

import click

from parsim.errors import ParsimError
from parsim.files.versions import __version__
from parsim.parallel import ending
from parsim.process import streams
from parsim.process.launcher import launch, launcher_rank, mpi_rank
from parsim.process.stopping import STOP_SIGNALS

STARTED = time.monotonic()
INTERRUPTED = 130
_POOL_SIZES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_READ_BEFORE_MPI = ("coexistence",)


class LateCommands(click.Group):
    """Imports only the command that runs, since a thousand ranks may share one file system."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        folder = Path(__file__).with_name("commands")
        return sorted(module.name for module in pkgutil.iter_modules([str(folder)]))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        return importlib.import_module(f"parsim.cli.commands.{cmd_name}").command


@click.group(cls=LateCommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="parsim")
@click.pass_context
def parsim(context: click.Context) -> None:
    """Simulate and analyse communicating active particles."""
    launched = launch()
    if context.invoked_subcommand in _READ_BEFORE_MPI and launched and launched.size > 1:
        # A rank that misses a file would leave, and the others would wait for it in MPI's start.
        from parsim.parallel.world import as_team
        from parsim.process.watchdog import stall_seconds, watching_native

        with watching_native(stall_seconds(None, "")):
            if (comm := as_team(None).comm) is not None:
                ending.meet(comm, "the command")


def main() -> None:
    """Run the command line. A failure that all ranks share is told by rank 0 alone."""
    for name in _POOL_SIZES:
        os.environ.setdefault(name, "1")
    streams.forgive("stderr")
    message, is_shared = None, True
    try:
        status = parsim.main(prog_name="parsim", standalone_mode=False)
    except click.ClickException as error:
        text = io.StringIO()
        error.show(text)
        status, message = error.exit_code, text.getvalue()
    except ParsimError as error:
        status, message = error.exit_status, str(error)
    except MemoryError:
        status, message = 1, "parsim ran out of memory. Use more nodes, or fewer particles."
        is_shared = False
    except click.Abort:
        status = INTERRUPTED
    except Exception:
        status, message, is_shared = 1, traceback.format_exc(), False
    if message is not None and launcher_rank() == 0:
        click.echo(message.rstrip("\n"), err=True)
    elif message is not None and mpi_rank() is None:
        # Without MPI nothing waits for rank 0, and a launcher ends it when another rank exits.
        time.sleep(2)
    elif message is not None:
        ending.say_if_alone(f"{message.rstrip()}\n")
    # The outcome is settled, and a signal while Python shuts down must not change the status.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    if not is_shared:
        sys.exit(status)
    # Unlike sys.exit, this leaves the other ranks to end by themselves.
    raise SystemExit(status)
