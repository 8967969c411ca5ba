"""A rank that ends, for whatever reason, never leaves the others waiting.

MPI makes a rank that exits wait for all others, also after an error in the user's own code. So a
rank that ends badly aborts the job. One that ends early says so in the *handshake*: a small
reduction, on a private copy of the world, that precedes each of parsim's collective calls.
"""

from __future__ import annotations

import atexit
import builtins
import math
import os
import signal
import sys
import time
import zlib
from array import array
from collections.abc import Callable
from functools import cache
from types import FrameType
from typing import TYPE_CHECKING, Any

from parsim.errors import STOPPED_EARLY, InputError, ParsimError
from parsim.process import guest, streams
from parsim.process.launcher import launch, mpi_rank

if TYPE_CHECKING:
    from mpi4py import MPI

# How long a rank that has failed waits for the others to end by themselves.
_PATIENCE_SECONDS = 5.0
_SECONDS_BEFORE_HINT = 20.0
_SAME_CALLS = (
    "Under mpirun every rank makes the same calls of parsim. "
    "For a run on one rank alone, give comm=False."
)


class _Handshake:
    comm: MPI.Intracomm | None = None
    closed: str | None = None  # why no meeting can follow


class _Exit:
    status = 0  # that sys.exit was last called with
    outermost: FrameType | None = None
    unsaid: str | None = None


@cache
def guard() -> None:
    """From now on, this rank's end is passed on to the others."""
    atexit.register(_at_exit, os.getpid())
    # Python shows a SystemExit to no hook.
    for home, name in ((sys, "exit"), (builtins, "exit"), (builtins, "quit")):
        if hasattr(home, name):
            setattr(home, name, _noting_status(getattr(home, name)))
    # "python -m mpi4py" sees every SystemExit, but aborts only after the last handshake.
    if runner := sys.modules.get("mpi4py.run"):
        vars(runner)["set_abort_status"] = _noting_status(runner.set_abort_status)


def say_if_alone(message: str) -> None:
    """Keep a message for the case that this rank's failure is not that of all."""
    _Exit.unsaid = message


def meet(comm: MPI.Intracomm, call: str) -> None:
    """Wait for all ranks of ``comm``, and raise on each if they have not come for the same call."""
    from mpi4py import MPI

    if comm == MPI.COMM_WORLD:
        comm = _private_world()
    mark = zlib.crc32(call.encode())
    leaver, failed, _, highest, lowest = _exchange(comm, [0, 0, 1, mark, -mark], _wait_with_hint)
    if failed:
        # That rank has said why, and is about to abort the job.
        time.sleep(_PATIENCE_SECONDS)
    if leaver:
        _Handshake.closed = (
            f"Rank {leaver - 1} has ended, and the others go on to {call}. {_SAME_CALLS}"
        )
        raise ParsimError(_Handshake.closed)
    if highest != -lowest:
        raise InputError(f"This rank has come to {call}, and another has not. {_SAME_CALLS}")


def abort(status: int) -> None:
    streams.flush()
    # The launcher needs a moment to pass the text on.
    time.sleep(0.1)
    sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(status)
    os._exit(status)  # MPICH may return before the launcher has acted


def _private_world() -> MPI.Intracomm:
    from mpi4py import MPI

    if _Handshake.closed:
        raise ParsimError(_Handshake.closed)
    if _Handshake.comm is None:
        world, request = MPI.COMM_WORLD.Idup()
        _wait_with_hint(request)
        _Handshake.comm = world
        # A script that calls MPI.Finalize leaves then.
        key = MPI.Comm.Create_keyval(delete_fn=_leave_by_finalize)
        MPI.COMM_SELF.Set_attr(key, True)
    return _Handshake.comm


def _exchange(
    comm: MPI.Intracomm, own: list[int], wait: Callable[[MPI.Request], bool]
) -> list[int]:
    """The largest of each number over ranks, or nothing if ``wait`` gives up."""
    from mpi4py import MPI

    numbers = array("q", own)
    request = comm.Iallreduce(MPI.IN_PLACE, numbers, MPI.MAX)
    _unfinished.append(numbers)
    if not wait(request):
        return []
    _unfinished.pop()
    return numbers.tolist()


# MPI may write to these buffers for as long as it lives.
_unfinished: list[Any] = []


def _wait(request: MPI.Request, seconds: float) -> bool:
    began = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - began) > seconds:
            return False
        time.sleep(min(waited / 10, 0.01))
    return True


def _wait_with_hint(request: MPI.Request) -> bool:
    if not _wait(request, _SECONDS_BEFORE_HINT) and mpi_rank() in (0, 1):
        streams.complain(f"Note: Rank {mpi_rank()} is waiting for other ranks. {_SAME_CALLS}")
    return _wait(request, math.inf)


def _leave(failed: bool) -> bool:
    """Whether all ranks are known to be leaving."""
    world, was_closed, _Handshake.closed = (
        _Handshake.comm,
        _Handshake.closed,
        "This rank has ended.",
    )
    if world is None or was_closed or _unfinished:
        return False
    patience = _PATIENCE_SECONDS if failed else math.inf
    found = _exchange(
        world, [world.rank + 1, failed, 0, 0, 0], lambda request: _wait(request, patience)
    )
    return bool(found) and not found[2]


def _leave_by_finalize(*_: object) -> None:
    _leave(failed=False)


def _noting_status(exit_function: Callable[..., Any]) -> Callable[..., Any]:
    def exit(*arguments: object, **named: object) -> None:
        given = next(iter([*arguments, *named.values()]), None)
        code = given.code if isinstance(given, SystemExit) else given
        if guest.in_main_thread():
            _Exit.outermost = guest.outermost_frame()
            _Exit.status = code % 256 if isinstance(code, int) else int(code is not None)
        exit_function(*arguments, **named)

    return exit


def _failure() -> int:
    """The status with which this process is ending, if that is a failure, or else 0."""
    if guest.uncaught_exception() is not None:
        return 1
    frame = _Exit.outermost
    # A program that has caught the SystemExit ends by returning.
    if frame is None or guest.has_returned(frame):
        return 0
    return 0 if _Exit.status == STOPPED_EARLY else _Exit.status


def _at_exit(pid: int) -> None:
    mpi, status = sys.modules.get("mpi4py.MPI"), _failure()
    if pid != os.getpid() or guest.in_worker() or (mpi is not None and mpi.Is_finalized()):
        return
    if mpi is None or not mpi.Is_initialized():
        # The others may wait in MPI's start. MPICH's launcher heeds only a death by a signal.
        if status and "MPI_LOCALNRANKS" in os.environ and launch():
            streams.flush()
            time.sleep(1)
            os.kill(pid, signal.SIGKILL)
    elif mpi_rank() is not None:
        has_met = _Handshake.comm is not None and not _Handshake.closed
        together = _leave(failed=bool(status))
        if has_met and not (status or together) and _Exit.unsaid:
            streams.complain(f"Rank {mpi_rank()}: {_Exit.unsaid}")
        if status and not together:
            streams.complain(f"{_Exit.unsaid or ''}Rank {mpi_rank()} failed, which ends all ranks.")
            # Other ranks may be about to say why they have failed.
            time.sleep(0.5)
            abort(status)
