"""Progress: a bar for a terminal or a notebook, plain lines for a log."""

import math
import os
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from parsim.process import guest

_LAUNCHERS = ("mpirun", "mpiexec", "hydra_pmi_proxy", "prterun", "orterun")
_NOTEBOOK_COLUMNS, _SECONDS_BEFORE_BAR = 90, 0.5
_FIRST_LINE_SECONDS, _SECONDS_BETWEEN_LINES = 5.0, 60.0
# A terminal that has gone, a full log, or a closed or missing stream must not cost the run.
_NO_STDERR = (OSError, ValueError, AttributeError)


def readable_seconds(seconds: float) -> str:
    """
    >>> readable_seconds(0.123), readable_seconds(5400)
    ('0.12 s', '1.5 h')
    """
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.2g} s"


def _terminal_width() -> int | None:
    """Of the terminal that shows stderr. A launcher puts a pipe in between, so look behind it."""
    with suppress(*_NO_STDERR):
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        process, launcher = Path("/proc", str(os.getppid())), None
        while (process / "comm").read_text().startswith(_LAUNCHERS):
            launcher = process
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        device = str((launcher / "fd/2").readlink()) if launcher else ""
        if device.startswith(("/dev/pts/", "/dev/tty")):
            descriptor = os.open(device, os.O_WRONLY | os.O_NOCTTY)
            try:
                return os.get_terminal_size(descriptor).columns or 80
            finally:
                os.close(descriptor)
    return None


def in_notebook() -> bool:
    """Whether this is a Jupyter kernel's own work, and not that of its pools."""
    shell = sys.modules["IPython"].get_ipython() if "ipykernel" in sys.modules else None
    return hasattr(shell, "kernel") and _is_in_front()


def is_watched() -> bool:
    """Whether a bar would be seen, and not end up in a log or among other workers' bars."""
    return in_notebook() or (_is_in_front() and _terminal_width() is not None)


def _is_in_front() -> bool:
    return guest.in_main_thread() and not guest.in_worker()


def screen() -> Any:
    """A notebook shows stderr in the colour of an error."""
    return sys.stdout if in_notebook() else sys.stderr


def progress_bar(wanted: bool | None, **options: Any) -> Any:
    """A ``tqdm`` of plain text, which needs no widgets. It is never drawn into a log.

    Unless it is expressly wanted, it appears only for a call that takes a while.
    """
    from tqdm import tqdm

    width = _NOTEBOOK_COLUMNS if in_notebook() else _terminal_width()
    shows = is_watched() if wanted is None else wanted and width is not None
    delay = 0 if wanted else _SECONDS_BEFORE_BAR
    usual = {"file": screen(), "ncols": width and width - 1, "delay": delay}
    return tqdm(disable=not shows, **usual | options)


class Reporter:
    """Speaks for a run. Notes are always shown.

    ``progress=True`` tells all, also to a log, and ``False`` nothing. ``None`` explains a long
    wait, and draws a bar if ``draws`` is set, as it is in a notebook.
    """

    def __init__(self, speaks: bool, progress: bool | None) -> None:
        self._speaks, self._shows = speaks, speaks and bool(progress)
        self._is_automatic = speaks and progress is None
        self.draws = in_notebook()
        self._bar: Any = None
        self._total = 0

    def note(self, text: str) -> None:
        if self._speaks:
            self._print(f"Note: {text}", sys.stderr)

    def warn(self, text: str) -> None:
        """A run that tells all is read by a person. Any other is a program's to filter."""
        if self._shows:
            self._print(f"Warning: {text}", sys.stderr)
        elif self._speaks:
            warnings.warn(text, RuntimeWarning, stacklevel=4)

    def tell(self, text: str) -> None:
        if self._shows:
            self._print(text, screen())

    def explain_wait(self, text: str) -> None:
        if self._shows or (self._is_automatic and self.draws):
            self._print(text, screen())

    def begin(self, step: int, total: int, dt: float) -> None:
        self._total, self._dt, self._began = total, dt, time.monotonic()
        self._last: tuple[float, int] | None = None
        wanted = self._shows or (self._is_automatic and self.draws)
        if wanted and step < total and (in_notebook() or _terminal_width()):
            layout = "{percentage:3.0f}%|{bar}| {desc}, {remaining} left{postfix}"
            with suppress(*_NO_STDERR):
                self._first = 0 if self._shows else step
                self._bar = progress_bar(
                    self._shows or None,
                    desc=self._place(step),
                    total=total - self._first,
                    initial=step - self._first,
                    bar_format=layout,
                    # Steps differ in cost too much for tqdm to skip any update.
                    miniters=0,
                )

    def update(self, step: int, order_parameter: float | None) -> None:
        is_known = order_parameter is not None and math.isfinite(order_parameter)
        order = f"order parameter {order_parameter:.4f}" if is_known else ""
        now = time.monotonic()
        if self._last is None:
            # The first steps compile the kernels, and so say nothing about the time that is left.
            self._last, self._next_line = (now, step), now + _FIRST_LINE_SECONDS
        then, step_then = self._last
        if self._bar is not None:
            with suppress(*_NO_STDERR):
                self._bar.set_description_str(self._place(step), refresh=False)
                self._bar.set_postfix_str(order, refresh=False)
                self._bar.update(step - self._first - self._bar.n)
        elif self._shows and now >= self._next_line and step > step_then:
            left = (self._total - step) * (now - then) / (step - step_then)
            parts = [self._place(step), f"{readable_seconds(left)} left", order]
            self._print(", ".join(filter(None, parts)), sys.stderr)
            self._last = (now, step)
            self._next_line = now + min(now - self._began, _SECONDS_BETWEEN_LINES)

    def end(self) -> None:
        if self._bar is not None:
            with suppress(*_NO_STDERR):
                self._bar.close()
        self._bar = None

    def _place(self, step: int) -> str:
        return f"t = {step * self._dt:.6g} of {self._total * self._dt:.6g}"

    def _print(self, text: str, stream: Any) -> None:
        with suppress(*_NO_STDERR):
            if self._bar is not None:
                self._bar.write(text, file=stream)
            else:
                stream.write(f"{text}\n")
                stream.flush()
