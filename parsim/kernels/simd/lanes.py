"""Explicit vector arithmetic inside numba functions.

numba's own vectoriser gives up on loops with ``exp``, and may reorder sums. A function under
``@vector_code`` instead runs once, at compile time, and its arithmetic on ``Lanes`` writes LLVM
vector instructions. Each is an exact IEEE operation, so a lane's result does not depend on the
width of the vector or on the instruction set.
"""

from __future__ import annotations

import inspect
import platform
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from parsim.kernels.jit import target_cpu
from parsim.numba_internals import cgutils, pointer_to

F32, F64 = ir.FloatType(), ir.DoubleType()
BIT, I32, I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)
_AVX512_CPUS = (
    *("x86-64-v4", "skylake-avx512", "cascadelake", "icelake"),
    *("sapphirerapids", "emeraldrapids", "graniterapids", "znver4", "znver5"),
)


def vector_bits() -> int:
    """Width of the vector registers that the kernels are laid out for."""
    name, features = target_cpu()
    if config.CPU_NAME is None:
        return 512 if "+avx512f" in features else 256 if "+avx2" in features else 128
    # Naming a CPU leaves the host's features switched on, so the name has to decide.
    if name.startswith(_AVX512_CPUS):
        return 512
    return 256 if platform.machine() == "x86_64" and name != "generic" else 128


def _is_float(kind: ir.Type) -> bool:
    return isinstance(kind, ir.FloatType | ir.DoubleType)


def _bits(kind: ir.Type) -> int:
    return {F32: 32, F64: 64}[kind] if _is_float(kind) else kind.width


def _operator(on_floats: str, on_integers: str) -> Callable[[Lanes, Any], Lanes]:
    def apply(self: Lanes, other: Any) -> Lanes:
        if isinstance(other, Lanes) and other.is_vector and not self.is_vector:
            self = other.like(self)
        emit = getattr(self.builder, on_floats if _is_float(self.kind) else on_integers)
        return self._new(emit(self.value, self.like(other).value))

    return apply


def _comparison(symbol: str) -> Callable[[Lanes, Any], Lanes]:
    def apply(self: Lanes, other: Any) -> Lanes:
        emit = self.builder.fcmp_ordered if _is_float(self.kind) else self.builder.icmp_signed
        return self._new(emit(symbol, self.value, self.like(other).value))

    return apply


class Lanes:
    """A vector, or a scalar, in the code being written.

    The right operand may be a Python number or a scalar. It takes the left one's type and width,
    and so does a scalar on the left of a vector in arithmetic.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value
        self.is_vector = isinstance(value.type, ir.VectorType)
        self.kind = value.type.element if self.is_vector else value.type
        self.width = value.type.count if self.is_vector else 1

    __add__ = __radd__ = _operator("fadd", "add")
    __sub__ = _operator("fsub", "sub")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __truediv__ = _operator("fdiv", "sdiv")
    __and__ = _operator("", "and_")
    __or__ = _operator("", "or_")
    __xor__ = _operator("", "xor")
    __lshift__ = _operator("", "shl")
    __rshift__ = _operator("", "lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")

    def __rsub__(self, other: float) -> Lanes:
        return self.like(other) - self

    def __rtruediv__(self, other: float) -> Lanes:
        return self.like(other) / self

    def __neg__(self) -> Lanes:
        return self._new(self.builder.fneg(self.value))

    def __invert__(self) -> Lanes:
        return self._new(self.builder.not_(self.value))

    def like(self, other: Lanes | float) -> Lanes:
        """``other`` in this type and width."""
        if not isinstance(other, Lanes):
            number = float(other) if _is_float(self.kind) else other
            return self._new(self.value.type([number] * self.width if self.is_vector else number))
        other = other.to(self.kind)
        return other.spread(self.width) if self.is_vector and not other.is_vector else other

    def spread(self, width: int) -> Lanes:
        """This scalar in every lane."""
        empty = ir.VectorType(self.kind, width)(ir.Undefined)
        first = self.builder.insert_element(empty, self.value, I32(0))
        return self._new(self.builder.shuffle_vector(first, empty, ir.VectorType(I32, width)(None)))

    def split(self, count: int) -> list[Lanes]:
        """The inverse of ``join``."""
        width, value = self.width // count, self.value
        places = [_places(range(k * width, (k + 1) * width)) for k in range(count)]
        return [self._new(self.builder.shuffle_vector(value, value, part)) for part in places]

    def every(self, stride: int, first: int) -> Lanes:
        places = _places(range(first, self.width, stride))
        return self._new(self.builder.shuffle_vector(self.value, self.value, places))

    def lane_numbers(self, width: int) -> Lanes:
        return self._new(ir.VectorType(self.kind, width)(list(range(width))))

    def to(self, kind: ir.Type) -> Lanes:
        """The same numbers in another type. Integers are signed."""
        if kind == self.kind:
            return self
        wider = _bits(kind) > _bits(self.kind)
        if _is_float(self.kind):
            name = ("fpext" if wider else "fptrunc") if _is_float(kind) else "fptosi"
        elif _is_float(kind):
            name = "uitofp" if self.kind == BIT else "sitofp"
        else:
            name = ("zext" if self.kind == BIT else "sext") if wider else "trunc"
        return self._new(getattr(self.builder, name)(self.value, self._type(kind)))

    def view(self, kind: ir.Type) -> Lanes:
        """The same bits as another type of equal size."""
        return self._new(self.builder.bitcast(self.value, self._type(kind)))

    def fma(self, factor: Lanes | float, term: Lanes | float) -> Lanes:
        """``self * factor + term``, rounded once."""
        return self._call("fma", self.like(factor), self.like(term))

    def sqrt(self) -> Lanes:
        return self._call("sqrt")

    def __abs__(self) -> Lanes:
        return self._call("fabs")

    def at_least(self, bound: Lanes | float) -> Lanes:
        """The larger of the two. NaN gives the bound."""
        return self.where(self > bound, bound)

    def at_most(self, bound: Lanes | float) -> Lanes:
        """The smaller of the two. NaN gives the bound."""
        return self.where(self < bound, bound)

    def lane(self, number: int) -> Lanes:
        return self._new(self.builder.extract_element(self.value, I32(number)))

    def where(self, mask: Lanes, otherwise: Lanes | float = 0) -> Lanes:
        return self._new(self.builder.select(mask.value, self.value, self.like(otherwise).value))

    def bits(self) -> Lanes:
        """A mask as one integer."""
        packed = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self._new(packed if self.width == 64 else self.builder.zext(packed, I64))

    def any(self) -> Lanes:
        return self._new(self.builder.icmp_unsigned("!=", self.bits().value, I64(0)))

    def count(self) -> Lanes:
        return self.bits()._call("ctpop")

    @property
    def suffix(self) -> str:
        """How LLVM spells this type in the names of its functions."""
        scalar = f"{'f' if _is_float(self.kind) else 'i'}{_bits(self.kind)}"
        return f"v{self.width}{scalar}" if self.is_vector else scalar

    def _new(self, value: ir.Value) -> Lanes:
        return Lanes(self.builder, value)

    def _type(self, kind: ir.Type) -> ir.Type:
        return ir.VectorType(kind, self.width) if self.is_vector else kind

    def _call(self, name: str, *others: Lanes) -> Lanes:
        values = [self.value, *(other.value for other in others)]
        return self._new(_call(self.builder, f"llvm.{name}.{self.suffix}", self.value.type, values))


def _places(numbers: Sequence[int]) -> ir.Constant:
    return ir.VectorType(I32, len(numbers))(list(numbers))


def join(parts: list[Lanes]) -> Lanes:
    """One long vector from a power of two of them. The CPU gets its instructions interleaved."""
    if len(parts) == 1:
        return parts[0]
    low, high = join(parts[: len(parts) // 2]), join(parts[len(parts) // 2 :])
    places = _places(range(2 * low.width))
    return Lanes(low.builder, low.builder.shuffle_vector(low.value, high.value, places))


def squared_length(vector: Sequence[Lanes]) -> Lanes:
    return vector[0].fma(vector[0], vector[1] * vector[1])


def transposed(records: list[Lanes]) -> list[Lanes]:
    """From a record of 128 bits for each lane, to a vector for each field of the records.

    The shuffles stay within 128 bits, where they are cheapest, and beat a hardware gather.
    """
    fields, width, builder = records[0].width, len(records), records[0].builder
    vectors = [join(records[first::fields]) for first in range(fields)]
    halves = [
        _places(
            [
                start + half + place // 2 + place % 2 * width
                for start in range(0, width, fields)
                for place in range(fields)
            ]
        )
        for half in (0, fields // 2)
    ]
    for _ in range(fields.bit_length() - 1):
        vectors = [
            Lanes(builder, builder.shuffle_vector(low.value, high.value, half))
            for low, high in zip(vectors[: fields // 2], vectors[fields // 2 :], strict=True)
            for half in halves
        ]
    return vectors


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, values: list[ir.Value]) -> ir.Value:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


class Memory:
    """A C-contiguous array in the code being written, addressed by flat index."""

    def __init__(
        self, builder: ir.IRBuilder, pointer: ir.Value, kind: ir.Type, row_length: Lanes
    ) -> None:
        self.builder, self.pointer, self.kind, self.row_length = builder, pointer, kind, row_length

    @classmethod
    def at(cls, address: Lanes, kind: ir.Type) -> Memory:
        pointer = address.builder.inttoptr(address.value, pointer_to(kind))
        return cls(address.builder, pointer, kind, address.like(0))

    def row(self, number: Lanes | int) -> Memory:
        return self.after(self.row_length * number)

    def after(self, index: Lanes | int) -> Memory:
        offset = self.row_length.like(index).value
        pointer = self.builder.gep(self.pointer, [offset], inbounds=True)
        return Memory(self.builder, pointer, self.kind, self.row_length)

    def view(self, kind: ir.Type) -> Memory:
        pointer = self.builder.bitcast(self.pointer, pointer_to(kind))
        return Memory(self.builder, pointer, kind, self.row_length)

    def __getitem__(self, index: Lanes | int) -> Lanes:
        return Lanes(self.builder, self.builder.load(self.after(index).pointer))

    def __setitem__(self, index: Lanes | int, scalar: Lanes) -> None:
        self.builder.store(scalar.to(self.kind).value, self.after(index).pointer)

    def load(self, width: int) -> Lanes:
        """The first ``width`` elements."""
        pointer = self.view(ir.VectorType(self.kind, width)).pointer
        return Lanes(self.builder, self.builder.load(pointer, align=1))

    def store(self, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self.view(lanes.value.type).pointer, align=1)

    def load_where(self, mask: Lanes) -> Lanes:
        """The elements under the mask, and zero elsewhere. No others are touched."""
        vector = ir.VectorType(self.kind, mask.width)
        zeros = Lanes(self.builder, vector(None))
        values = [self.view(vector).pointer, I32(1), mask.value, zeros.value]
        name = f"llvm.masked.load.{zeros.suffix}.p0"
        return Lanes(self.builder, _call(self.builder, name, vector, values))

    def store_where(self, mask: Lanes, lanes: Lanes) -> None:
        values = [lanes.value, self.view(lanes.value.type).pointer, I32(1), mask.value]
        _call(self.builder, f"llvm.masked.store.{lanes.suffix}.p0", ir.VoidType(), values)

    def store_chosen(self, mask: Lanes, integers: Lanes) -> Lanes:
        """Those under the mask, one after another. Returns their count.

        There must be room for all, which are a whole register of 32 bits each.
        """
        builder, bits = self.builder, mask.bits()
        if vector_bits() == 512:
            name = f"llvm.x86.avx512.mask.compress.{integers.suffix}"
            values = [integers.value, integers.like(0).value, mask.value]
            self.store(Lanes(builder, _call(builder, name, integers.value.type, values)))
            return mask.count()
        # LLVM's own way would branch on every lane.
        count = bits.like(0)
        for lane in range(mask.width):
            self[count] = integers.lane(lane)
            count += (bits >> lane) & 1
        return count

    def prefetch(self, index: Lanes) -> None:
        """Ask for an element's cache line. An index past the end does no harm."""
        place = self.builder.gep(self.pointer, [index.value])
        reading, nearest_cache, data = I32(0), I32(3), I32(1)
        values = [self.builder.bitcast(place, cgutils.voidptr_t), reading, nearest_cache, data]
        _call(self.builder, "llvm.prefetch.p0", ir.VoidType(), values)


class Variable:
    """Lanes that change inside a loop or a branch."""

    def __init__(self, initial: Lanes) -> None:
        self._builder = initial.builder
        self._slot = cgutils.alloca_once_value(initial.builder, initial.value)

    def get(self) -> Lanes:
        return Lanes(self._builder, self._builder.load(self._slot))

    def set(self, lanes: Lanes) -> None:
        self._builder.store(lanes.value, self._slot)


@contextmanager
def loop(start: Lanes, stop: Lanes, stride: int = 1) -> Iterator[Lanes]:
    first, last = start.to(I64).value, stop.to(I64).value
    with cgutils.for_range_slice(start.builder, first, last, I64(stride), I64) as (index, _):
        yield Lanes(start.builder, index)


@contextmanager
def when(condition: Lanes, likely: bool | None = None) -> Iterator[None]:
    with condition.builder.if_then(condition.value, likely=likely):
        yield


def cases(flag: Lanes) -> Iterator[bool]:
    """Write the loop's body twice, for a flag that is known only at run time."""
    for value in (False, True):
        with when(flag if value else ~flag):
            yield value


def _wrap(context: Any, builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("vector code needs C-contiguous arrays")
        array = context.make_array(kind)(context, builder, value)
        row_length = Lanes(builder, builder.extract_value(array.shape, kind.ndim - 1))
        return Memory(builder, array.data, context.get_data_type(kind.dtype), row_length)
    if isinstance(kind, types.BaseNamedTuple):
        members = zip(kind.fields, unpacked(context, builder, kind, value), strict=True)
        return SimpleNamespace(**dict(members))
    return Lanes(builder, value)


def unpacked(
    context: Any, builder: ir.IRBuilder, kind: types.BaseTuple, value: ir.Value
) -> list[Any]:
    """The members of a tuple, as vector code takes them."""
    members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
    return [_wrap(context, builder, *member) for member in members]


def vector_code(write: Callable[..., None]) -> Callable[..., None]:
    """Make a function on ``Lanes`` and ``Memory`` callable from numba, with numbers and arrays."""

    def typer(_: Any, *kinds: types.Type) -> Any:
        def generate(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> Any:
            write(*(_wrap(context, builder, *pair) for pair in zip(kinds, values, strict=True)))
            return context.get_dummy_value()

        return types.none(*kinds), generate

    parameters = ["typing_context", *inspect.signature(write).parameters]
    typer.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
        [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in parameters]
    )
    typer.__name__ = typer.__qualname__ = write.__name__
    return intrinsic(typer)
