"""What kind of process parsim finds itself in: a script, a notebook, or the worker of a pool."""

import dis
import os
import sys
import threading
from types import FrameType

_forked = _forked_from_openmp = False


def in_worker() -> bool:
    """Whether another Python process has started this one to work for it."""
    pools = sys.modules.get("multiprocessing")
    return _forked or (pools is not None and pools.parent_process() is not None)


def in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def is_attended() -> bool:
    """Whether a person is likely to watch, who may hold the process up on purpose."""
    return hasattr(sys, "ps1") or "ipykernel" in sys.modules or os.isatty(0)


def uncaught_exception() -> BaseException | None:
    """The exception that has ended the main program, while the interpreter shuts down."""
    # Test runners and prompts keep exceptions there too, which never reached the outermost frame.
    trace = getattr(sys, "last_traceback", None)
    if trace is None or trace.tb_frame.f_back is not None or hasattr(sys, "ps1"):
        return None
    ended = trace.tb_frame.f_globals.get("__name__") in ("__main__", "runpy")
    return sys.last_value if ended and "IPython" not in sys.modules else None


def outermost_frame() -> FrameType:
    frame = sys._getframe()
    while frame.f_back is not None:
        frame = frame.f_back
    return frame


def has_returned(frame: FrameType) -> bool:
    """Whether a frame that has ended did so without an exception, such as ``SystemExit``."""
    return "RETURN" in dis.opname[frame.f_code.co_code[frame.f_lasti]]


def usable_threads(wanted: int) -> int:
    """One where numba would abort the process. The result is the same with any number.

    GNU OpenMP does not survive a fork, and numba's own pool cannot serve two callers at once.
    """
    shared_safely = in_main_thread() or _threading_layer() in ("omp", "tbb")
    return wanted if shared_safely and not _has_openmp_of_its_parent() else 1


def _threading_layer() -> str | None:
    """None until numba has been imported and has started its threads."""
    try:
        return str(sys.modules["numba"].threading_layer())
    except (KeyError, AttributeError, ValueError):
        return None


def _has_openmp_of_its_parent() -> bool:
    # A worker that imports parsim only after the fork cannot tell who has started OpenMP.
    return _forked_from_openmp or _imported_into_openmp


def _after_fork() -> None:
    global _forked, _forked_from_openmp
    _forked, _forked_from_openmp = True, _threading_layer() == "omp"


_imported_into_openmp = in_worker() and _threading_layer() == "omp"
os.register_at_fork(after_in_child=_after_fork)
