"""Vector code that is compiled only in the variants that a run needs, and called by address.

numba compiles a function again inside each of its callers. An address spares them that, and lets
one compiled caller serve every variant.
"""

from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import types
from numba.extending import intrinsic

from parsim.kernels.jit import compiled_part
from parsim.kernels.simd.lanes import unpacked


class Variants:
    """``write`` takes a variant's digits, then arguments of these numba ``kinds``.

    Compiled code calls ``call(address, arguments)``, with a tuple.
    """

    def __init__(self, write: Callable[..., None], *kinds: types.Type) -> None:
        self._name, self._arguments = write.__name__, types.Tuple(kinds)
        self._kernels: dict[tuple[int, ...], tuple[Any, int]] = {}
        arguments = self._arguments

        def written(_: Any, digits: Any, given: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
                variant = [int(digit) for digit in str(digits.literal_value)[1:]]
                write(variant, *unpacked(context, builder, arguments, values[1]))
                return context.get_dummy_value()

            return types.none(digits, arguments), generate

        def call(_: Any, address: Any, given: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
                kind = context.call_conv.get_function_type(types.none, [arguments])
                callee = builder.inttoptr(values[0], kind.as_pointer())
                context.call_conv.call_function(
                    builder, callee, types.none, [arguments], values[1:]
                )
                return context.get_dummy_value()

            return types.none(types.int64, arguments), generate

        self._body = intrinsic(prefer_literal=True)(written)
        self.call: Callable[[int, tuple[Any, ...]], None] = intrinsic(call)

    def address(self, *variant: int) -> int:
        if variant not in self._kernels:
            digits = int("1" + "".join(str(int(digit)) for digit in variant))
            names = {"body": self._body, "digits": digits, "__name__": __name__}
            function = FunctionType(_kernel.__code__, names, f"{self._name}_{digits}")
            function.__qualname__ = function.__name__
            kernel: Any = compiled_part(function)
            kernel.compile((self._arguments,))
            (result,) = kernel.overloads.values()
            address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
            self._kernels[variant] = kernel, address
        return self._kernels[variant][1]


# Each variant gets a copy of this function, with globals of its own. Captured values would not do,
# because numba's cache is keyed on their identity.
body: Any = None
digits = 0


def _kernel(arguments: tuple[Any, ...]) -> None:
    body(digits, arguments)
