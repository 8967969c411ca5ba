"""Vector code that is compiled only in the variants that a run needs, and called by address.

numba compiles a function again inside each of its callers. An address spares them that, and lets
one compiled caller serve every variant.
"""

import hashlib
from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import types
from numba.extending import intrinsic

from parsim.kernels.jit import compiled_part
from parsim.kernels.simd.lanes import unpacked
from parsim.numba_internals import call_kernel, kernel_address


class Variants:
    """``write`` takes a variant, then arguments of these numba ``kinds``.

    A variant is a list of integers, and of tuples of texts. Compiled code calls
    ``call(address, arguments)``, with a tuple.
    """

    def __init__(self, write: Callable[..., None], *kinds: types.Type) -> None:
        self._name, self._arguments = write.__name__, types.Tuple(kinds)
        self._kernels: dict[tuple[Any, ...], tuple[Any, int]] = {}
        self._variants: dict[int, tuple[Any, ...]] = {}
        arguments = self._arguments

        def written(_: Any, digest: Any, given: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
                variant = list(self._variants[digest.literal_value])
                write(variant, *unpacked(context, builder, arguments, values[1]))
                return context.get_dummy_value()

            return types.none(digest, arguments), generate

        def call(_: Any, address: Any, given: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
                call_kernel(context, builder, values[0], arguments, values[1])
                return context.get_dummy_value()

            return types.none(types.int64, arguments), generate

        self._body = intrinsic(prefer_literal=True)(written)
        self.call: Callable[[int, tuple[Any, ...]], None] = intrinsic(call)

    def address(self, *parts: Any) -> int:
        if parts not in self._kernels:
            variant = tuple(part if isinstance(part, tuple) else int(part) for part in parts)
            digest = int(hashlib.sha256(repr(variant).encode()).hexdigest()[:15], 16)
            self._variants[digest] = variant
            names = {"body": self._body, "digest": digest, "__name__": __name__}
            function = FunctionType(_kernel.__code__, names, f"{self._name}_{digest:x}")
            function.__qualname__ = function.__name__
            kernel: Any = compiled_part(function)
            kernel.compile((self._arguments,))
            self._kernels[parts] = kernel, kernel_address(kernel)
        return self._kernels[parts][1]


# Each variant gets a copy of this function, with globals of its own. Captured values would not do,
# because numba's cache is keyed on their identity.
body: Any = None
digest = 0


def _kernel(arguments: tuple[Any, ...]) -> None:
    body(digest, arguments)
