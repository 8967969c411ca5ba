"""How kernels are compiled, and where the machine code is kept between runs."""

import fcntl
import gc
import hashlib
import os
import socket
import stat
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np

from parsim import numba_internals
from parsim.errors import InputError
from parsim.files.paths import anchored

Function = TypeVar("Function", bound=Callable[..., Any])
_LONGEST_WAIT_SECONDS = 120


@cache
def target_cpu() -> tuple[str, str]:
    """Name and features of the CPU that numba compiles for, which ``NUMBA_CPU_NAME`` can set."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    own_name, own_features = numba_internals.host_cpu()
    return own_name if name is None else name, own_features if features is None else features


def _fingerprint() -> str:
    """Changes with anything that changes the machine code.

    numba watches only a function's own file, and would miss a change in what it calls.
    """
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    digest = hashlib.sha256(repr((versions, target_cpu(), numba.config.BOUNDSCHECK)).encode())
    kernels = Path(__file__).parent
    names = ("formulas.py", "functions.py", "custom/expressions.py", "custom/vectors.py")
    physics = (kernels.parent / "physics" / name for name in names)
    for source in [*sorted(kernels.rglob("*.py")), *physics, Path(numba_internals.__file__)]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cache_roots() -> Iterator[Path]:
    for variable in ("PARSIM_CACHE_DIR", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            with suppress(InputError):
                yield anchored(chosen) / "parsim"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parsim")
    with suppress(OSError):
        private = Path(tempfile.gettempdir(), f"parsim-{os.getuid()}")
        private.mkdir(mode=0o700, exist_ok=True)
        # The cache holds code, so a folder that someone else could fill is no place for it.
        status = private.lstat()
        if status.st_uid == os.getuid() and stat.S_IMODE(status.st_mode) == 0o700:
            yield private


@cache
def cache_folder() -> Path | None:
    """The folder for compiled kernels, or ``None`` if nothing can be written anywhere."""
    for root in _cache_roots():
        folder = root / _fingerprint()
        with suppress(OSError):
            # Asked and not tried, because a thousand ranks would write to one folder.
            if not folder.is_dir():
                folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK | os.X_OK):
                return folder
    return None


def kernels_are_cached(method: str = "direct") -> bool:
    folder = cache_folder()
    kernel = "steps.take_steps" if method == "adaptive" else "brownian.step_groups"
    return folder is not None and any(folder.glob(f"*/*/{kernel}*"))


@contextmanager
def _turn_to_compile(lock: Path) -> Iterator[None]:
    """Wait while another process holds the lock, but never for good, nor where locks fail."""
    deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
    with ExitStack() as stack:
        with suppress(OSError):
            file = stack.enter_context(lock.open("ab"))
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.02)
        yield
        with suppress(OSError):
            lock.unlink()


@contextmanager
def _without_collection() -> Iterator[None]:
    """numba makes so many small objects that searching them for cycles slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _load(store: Any, signature: Any, context: Any) -> Any:
    """A damaged cache costs a compilation, never the run."""
    try:
        return store.load_overload(signature, context)
    except Exception:
        with suppress(OSError):
            store.flush()
        return None


class _CachePerSignature:
    """One index file for each signature of a function.

    With a shared index, two processes that compile different signatures at once can claim the same
    data file, and a third then loads the wrong code. Here racing processes write equal files.
    Of the processes on one node, only one compiles a kernel, and the others wait and load it.
    """

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self._function, self.cache_path = function, folder
        self._turns = ExitStack()

    def compile(self, by_numba: Callable[[Any], Any], signature: Any) -> Any:
        with self._turns, _without_collection():
            return by_numba(signature)

    def _cache(self, signature: Any) -> Any:
        arguments = tuple(getattr(signature, "args", signature))
        name = hashlib.sha256(repr(arguments).encode()).hexdigest()[:12]
        return numba_internals.disk_cache(self._function, self.cache_path / name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(RuntimeError, OSError):  # numba found no folder to use
            store = self._cache(signature)
            if (found := _load(store, signature, context)) is not None:
                return found
            name = f".{self._function.__name__}-{socket.gethostname()}.lock"
            self._turns.enter_context(_turn_to_compile(Path(store.cache_path, name)))
            return _load(store, signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(RuntimeError, OSError):
            self._cache(signature).save_overload(signature, result)


def _compile(function: Function, **options: Any) -> Function:
    # Left unstated, fastmath is inherited from the first caller, and results follow compile order.
    dispatcher = numba.njit(
        fastmath=False, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options
    )(function)
    if (folder := cache_folder()) is not None:
        numba_internals.replace_cache(dispatcher, _CachePerSignature(function, folder))
    return cast(Function, dispatcher)


def compiled(function: Function) -> Function:
    """Compile on first use, with exact IEEE arithmetic."""
    return _compile(function, _nrt=True)


def compiled_in_place(function: Function) -> Function:
    """As ``compiled``, for code that allocates nothing and so can skip reference counts."""
    return _compile(function, _nrt=False)


def compiled_part(function: Function) -> Function:
    """As ``compiled_in_place``, for code that only compiled code calls. It compiles sooner."""
    dispatcher = _compile(function, _nrt=False, no_cpython_wrapper=True)
    numba_internals.ignore_constants(dispatcher)
    return dispatcher


def inlined(function: Function) -> Function:
    """For a large function with one caller, which would otherwise be compiled twice."""
    return _compile(function, inline="always")


def compiled_for_threads(function: Function) -> Function:
    """As ``compiled``, with ``prange`` loops spread over threads."""
    return _compile(function, _nrt=True, parallel=True)
