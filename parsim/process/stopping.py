"""Requests to stop early: signals, and the end of the wall time."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any

from parsim.process import guest, streams

# A lost terminal and a spent CPU time would end the process, and still do, after the checkpoint.
_DEADLY = (signal.SIGHUP, signal.SIGXCPU)
STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT, *_DEADLY)
# A launcher may pass one Ctrl-C on twice, at once. A person's second one comes later.
_SECONDS_TO_INSIST = 2.0


class StopSignals:
    """Remembers a stop signal for the loop, which acts on it between steps."""

    def __init__(self) -> None:
        self.numbers: list[int] = []
        self.fatal: BaseException | None = None  # for the next signal to raise
        self.replaced: dict[int, Any] = {}
        self._since = 0.0

    @property
    def received(self) -> int:
        """The first signal, or 0. Other threads get none, but follow a main one that it ended."""
        if self.numbers:
            return self.numbers[0]
        return signal.SIGINT if isinstance(guest.uncaught_exception(), KeyboardInterrupt) else 0

    def __call__(self, number: int, _: FrameType | None) -> None:
        if (fatal := self.fatal) is not None:
            self.fatal = None
            raise fatal
        if number not in self.numbers:
            self.numbers.append(number)
            self._since = time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._since + _SECONDS_TO_INSIST:
            raise KeyboardInterrupt

    def install(self) -> None:
        for number in STOP_SIGNALS:
            # As under nohup, or in a pool that leaves Ctrl-C to its owner.
            ignored = signal.getsignal(number) == signal.SIG_IGN
            if not (ignored and (number in _DEADLY or guest.in_worker())):
                self.replaced.setdefault(number, signal.signal(number, self))

    def uninstall(self) -> None:
        for number, handler in self.replaced.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def pass_on(self) -> None:
        """Let each signal do what it would have done. Only the main process outlives SIGTERM."""
        for number in self.numbers:
            if callable(handler := self.replaced[number]):
                handler(number, sys._getframe())
            elif number in _DEADLY or (guest.in_worker() and number != signal.SIGUSR1):
                streams.flush()
                signal.raise_signal(number)


def listener() -> StopSignals | None:
    handlers = map(signal.getsignal, STOP_SIGNALS)
    return next((handler for handler in handlers if isinstance(handler, StopSignals)), None)


@contextmanager
def catching_signals() -> Iterator[StopSignals]:
    """Hold stop signals back until the block ends.

    Enter after MPI has started, since MPICH installs a handler of its own for SIGUSR1.
    """
    if not guest.in_main_thread():
        yield StopSignals()
    elif (outer := listener()) is not None:
        # The command line listens from its first moment, and may have been signalled already.
        outer.install()
        yield outer
    else:
        signals = StopSignals()
        signals.install()
        try:
            yield signals
        finally:
            signals.uninstall()
            signals.pass_on()


def _after_fork() -> None:
    """A pool that an observer starts has no run to stop, and must obey its own signals."""
    if (signals := listener()) is not None:
        signals.uninstall()


os.register_at_fork(after_in_child=_after_fork)


@dataclass
class Budget:
    """Judges from measured times whether more work still ends within the wall time."""

    walltime: float
    slowest_checkpoint: float = 0.0
    slowest_output: float = 0.0

    def allows(self, elapsed: float, stepping: float) -> bool:
        """Whether ``stepping`` more seconds fit, and then the output and a checkpoint."""
        leaving = min(0.5 + 0.01 * self.walltime, 20.0)
        work = stepping + self.slowest_output + self.slowest_checkpoint
        return elapsed + 2 * work + leaving < self.walltime
