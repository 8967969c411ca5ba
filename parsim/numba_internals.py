"""What parsim takes from numba and llvmlite beyond their documented interfaces.

A new release of either may need changes here, and should need none elsewhere. The same goes for
typed pointers, which llvmlite plans to remove. Importing this module raises `InputError` if numba
lacks something or has been told not to compile.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding, ir
from numba import types

from parsim.errors import InputError

KNOWN_TO_WORK = "0.68.1"

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but parsim's kernels exist only as compiled code. Unset it. "
        "To debug a function of your own, call it from Python."
    )

try:
    from numba.core import analysis, caching, cgutils, ir_utils, serialize
    from numba.core import ir as numba_ir
    from numba.core.codegen import get_host_cpu_features
    from numba.core.compiler import CompilerBase, DefaultPassBuilder, run_frontend
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.compiler_machinery import FunctionPass, register_pass
    from numba.core.dispatcher import Dispatcher
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys
    from numba.core.typing.templates import AttributeTemplate
    from numba.core.unsafe import eh
    from numba.core.untyped_passes import InlineClosureLikes
    from numba.cpython import hashing  # noqa: F401  It defines symbols that cached code may need.
    from numba.cpython.unsafe.tuple import tuple_setitem
    from numba.np.numpy_support import as_dtype

    # In numba 0.61, the name begins with an underscore.
    _Locator: Any = getattr(caching, "_UserProvidedCacheLocator", None)
    _Locator = _Locator or caching.UserProvidedCacheLocator
    attrgetter("FunctionCache._impl_class", "CompileResultCacheImpl._locator_classes")(caching)
    attrgetter("FunctionCache._load_overload")(caching)
    attrgetter("compile", "get_call_template")(Dispatcher)
    attrgetter("Type.as_pointer")(ir)
    attrgetter(
        "alloca_once", "for_range_slice", "gep_inbounds", "get_or_insert_function", "unpack_tuple"
    )(cgutils)
except (ImportError, AttributeError) as error:
    raise InputError(
        f"parsim cannot use numba {numba.__version__} with llvmlite {llvmlite.__version__}: "
        f"{error}. Install one that works: pip install numba=={KNOWN_TO_WORK}"
    ) from None

# These serve as they are, to write LLVM code and to rewrite a user's function.
__all__ = [
    "AttributeTemplate",
    "CompilerBase",
    "DefaultPassBuilder",
    "Dispatcher",
    "FunctionPass",
    "InlineClosureLikes",
    "analysis",
    "as_dtype",
    "cgutils",
    "cpu_target",
    "eh",
    "global_compiler_lock",
    "ir_utils",
    "numba_ir",
    "register_pass",
    "run_frontend",
    "serialize",
    "tuple_setitem",
]


def pointer_to(kind: ir.Type) -> ir.Type:
    return kind.as_pointer()


def call_address(
    builder: ir.IRBuilder, address: ir.Value, result: ir.Type, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Write a call of the C function at ``address``, which is an integer."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, pointer_to(kind)), arguments)


def call_kernel(
    context: Any, builder: ir.IRBuilder, address: ir.Value, kind: types.Type, argument: ir.Value
) -> None:
    """Write a call of a function at its `kernel_address`. It takes one argument of this kind."""
    function = context.call_conv.get_function_type(types.none, [kind])
    callee = builder.inttoptr(address, pointer_to(function))
    context.call_conv.call_function(builder, callee, types.none, [kind], [argument])


def kernel_address(dispatcher: Any) -> int:
    """Of a function that was compiled for one signature, in numba's own calling convention."""
    (result,) = dispatcher.overloads.values()
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def host_cpu() -> tuple[str, str]:
    """Its name and its features, in LLVM's words."""
    return binding.get_host_cpu_name(), get_host_cpu_features()


def ignore_constants(dispatcher: Any) -> None:
    """numba would compile the function again for each constant that it is called with."""
    by_numba = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: by_numba(
        tuple(map(types.unliteral, kinds)), named
    )


def replace_cache(dispatcher: Any, cache: Any) -> None:
    """``cache`` loads and saves as a `disk_cache` does, and its ``compile`` wraps numba's."""
    dispatcher._cache = cache
    dispatcher.compile = partial(cache.compile, dispatcher.compile)


class _QuietLocator(_Locator):
    """numba's own writes a trial file for every kernel that it loads.

    It also keys on the source's path and date. Without these, all installations of one version
    share their kernels.
    """

    @classmethod
    def get_suitable_cache_subpath(cls, py_file: str) -> str:
        return Path(py_file).parent.name

    def get_source_stamp(self) -> int:
        return 0

    def ensure_cache_path(self) -> None:
        if not (folder := Path(self.get_cache_path())).is_dir():
            folder.mkdir(parents=True, exist_ok=True)


class _QuietStore(caching.CompileResultCacheImpl):
    _locator_classes = (_QuietLocator,)


class _QuietCache(caching.FunctionCache):
    _impl_class = _QuietStore

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own first imports all that it could compile, SciPy included, which is a third of
        # a short run. Machine code needs only the runtime.
        rtsys.initialize(context)
        return self._load_overload(signature, context)


def disk_cache(function: Callable[..., Any], folder: Path) -> Any:
    """numba's cache of a function, in a folder whose name must change with the source.

    It has ``load_overload``, ``save_overload``, ``flush`` and a ``cache_path``.
    """
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return _QuietCache(function)
    finally:
        numba.config.CACHE_DIR = users_choice
