"""What SIGTERM means for a program that has no handler of its own.

The call that it stops returns, so that the program can save its work or go on with that run. But
the request to end stands: no other run begins, and a run that was cut short is no success.
"""

import atexit
import ctypes
import os
import signal
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from types import FrameType

from parsim.parallel.team import Team
from parsim.process import guest, streams
from parsim.process.stopping import StopSignals, catching_signals, listener

# As a shell reports a process that the signal has ended.
TERMINATED = 128 + signal.SIGTERM


class _Request:
    run: frozenset[Hashable] = frozenset()  # the names of the run that was stopped
    unanswered: FrameType | None = None  # the program's outermost frame, until that run goes on


@contextmanager
def stoppable(team: Team, names: Callable[[], set[Hashable]]) -> Iterator[StopSignals]:
    """Hold stop signals back for a run, which is the same as another if they share a name."""
    # A sweep or the command line has its own way to stop, and speaks for the runs within it.
    nested = listener() is not None
    if any(team.collect(bool(_Request.run) and not nested and not _Request.run & names())):
        if team.leads:
            streams.complain("SIGTERM has stopped an earlier run, so no other begins.")
        _Request.unanswered = guest.outermost_frame()
        raise SystemExit(TERMINATED)
    if not nested:
        _Request.unanswered = None
    with catching_signals() as signals:
        try:
            yield signals
        finally:
            unhandled = signals.replaced.get(signal.SIGTERM) == signal.SIG_DFL
            if signal.SIGTERM in signals.numbers and unhandled and not nested:
                _Request.run, _Request.unanswered = frozenset(names()), guest.outermost_frame()


@atexit.register
def _fail_if_unanswered() -> None:
    """A program that calls ``sys.exit`` has chosen its own status."""
    if _Request.unanswered is not None and guest.has_returned(_Request.unanswered):
        streams.complain(f"SIGTERM has stopped a run, so the exit status is {TERMINATED}.")
        # os._exit here would lose what Python has yet to flush. C's handlers run after that.
        libc = ctypes.CDLL(None)
        libc["__cxa_atexit"](libc["_exit"], ctypes.c_void_p(TERMINATED), None)


def _after_fork() -> None:
    _Request.run, _Request.unanswered = frozenset(), None


os.register_at_fork(after_in_child=_after_fork)
