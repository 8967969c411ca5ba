"""Ends a process that has stopped advancing, so that it does not hold its nodes for nothing."""

import faulthandler
import math
import os
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parsim.errors import ParsimError
from parsim.process import guest
from parsim.process.launcher import launch, mpi_rank
from parsim.process.stopping import StopSignals
from parsim.process.timing import as_seconds

VARIABLE = "PARSIM_STALL_LIMIT"
DEFAULT_SECONDS = 3600.0
_SECONDS_TO_UNWIND = 5.0
_LEAST_SECONDS_TO_START = 30.0
_WAITING_FILES = ("parallel/team.py", "parallel/failure.py", "parallel/ending.py")
_COMPILING_FILES = ("numba/core/dispatcher.py",)
_current = threading.local()


def stall_seconds(given: float | str | None, name: str) -> float:
    """From the argument, or else the environment. Where a person watches there is no default."""
    if given is None and (given := os.environ.get(VARIABLE) or None):
        name = VARIABLE
    if given is None:
        return math.inf if guest.is_attended() and launch() is None else DEFAULT_SECONDS
    return math.inf if str(given).strip().lower() == "off" else as_seconds(given, name)


class Watchdog:
    def __init__(self, limit: float) -> None:
        self.limit, self._place, self._silence = limit, "before its first step", 0.0
        self._watched, self._pid = threading.get_ident(), os.getpid()
        self._dismissed = threading.Event()
        launched = launch()
        self._rank = launched.rank if launched and launched.size > 1 else mpi_rank()

    def beat(self, place: str) -> None:
        """The work has advanced, and now stands at ``place``, such as "after step 5"."""
        self._place, self._silence = place, 0.0

    def _watch(self) -> None:
        tick, modules = min(self.limit / 10, 1.0), len(sys.modules)
        # Counting ticks leaves out the time for which the job was suspended.
        while not self._dismissed.wait(tick):
            self._silence += tick
            files = self._files()
            if len(sys.modules) != modules or any(map(_is_compiler, files)):
                self._silence, modules = 0.0, len(sys.modules)
            # A rank that only waits lets the stuck one speak first, and rank 0 before the rest.
            waits = any(file.endswith(_WAITING_FILES) for file in files[:1])
            if self._silence > self.limit + 2 * waits + min(0.2 * (self._rank or 0), 1):
                self._end(waits)

    def _files(self) -> list[str]:
        """Of the calls that the watched thread is in, innermost first."""
        frame = sys._current_frames().get(self._watched)
        return [call.f_code.co_filename for call, _ in traceback.walk_stack(frame)] if frame else []

    def _end(self, waits: bool) -> None:
        message, rank = self._message(waits), self._rank
        listener = signal.getsignal(signal.SIGUSR1)
        is_main = self._watched == threading.main_thread().ident
        if rank is None and is_main and isinstance(listener, StopSignals):
            # An exception leaves the user's process alive, if the call can be interrupted at all.
            listener.fatal, silence = ParsimError(message), self._silence
            signal.pthread_kill(self._watched, signal.SIGUSR1)
            if self._dismissed.wait(_SECONDS_TO_UNWIND) or self._silence < silence:
                return
        # The log may lie on the file system that hangs.
        speaker = threading.Thread(target=_say, args=(message,), daemon=True)
        speaker.start()
        speaker.join(_SECONDS_TO_UNWIND)
        os._exit(ParsimError.exit_status)

    def _message(self, waits: bool) -> str:
        frame, rank = sys._current_frames()[self._watched], self._rank
        # Without the lines of source, which would have to be read from a disk.
        calls = [
            f"{call.f_code.co_name} ({Path(call.f_code.co_filename).name}:{line})"
            for call, line in traceback.walk_stack(frame)
        ]
        who = f"{'This process' if rank is None else f'Rank {rank}'} on {socket.gethostname()}"
        return (
            f"The run has not advanced for {self.limit:g} s, so it ends here, {self._place}. "
            f"{who} {'waits for another rank' if waits else 'is stuck'} in "
            f"{', called by '.join(calls[:6])}. Resume it from its last checkpoint. If this is "
            f"no fault, allow more time with --stall-limit or {VARIABLE}."
        )


@contextmanager
def watching(limit: float) -> Iterator[Watchdog]:
    """Watch the calling thread. A block within another shares its watchdog and its limit."""
    outer = getattr(_current, "watchdog", None)
    if outer is not None and outer._pid == os.getpid() and math.isfinite(outer.limit):
        yield outer
        return
    _current.watchdog = watchdog = Watchdog(limit)
    thread = threading.Thread(target=watchdog._watch, name="parsim watchdog", daemon=True)
    if math.isfinite(limit):
        thread.start()
    try:
        yield watchdog
    finally:
        _current.watchdog = outer
        watchdog._dismissed.set()
        if thread.is_alive():
            thread.join()


def present_limit() -> float:
    """Of the calling thread. A wait that ends in a clearer message must be shorter."""
    watchdog = getattr(_current, "watchdog", None)
    return math.inf if watchdog is None else watchdog.limit


@contextmanager
def watching_native(limit: float) -> Iterator[None]:
    """For MPI's start, during which no Python thread runs. Only for a process that parsim owns."""
    if math.isfinite(limit):
        faulthandler.dump_traceback_later(max(limit, _LEAST_SECONDS_TO_START), file=2, exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _is_compiler(file: str) -> bool:
    return file.endswith(_COMPILING_FILES)


def _say(message: str) -> None:
    with suppress(OSError):
        os.write(2, f"{message}\n".encode(errors="backslashreplace"))
