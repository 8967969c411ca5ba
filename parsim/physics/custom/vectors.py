"""A formula's arithmetic, written as LLVM instructions on vectors of doubles.

No lane's result depends on another lane or on the width, so a particle gets the same bits in any
group. A NaN is never lost, in a comparison or a ``min`` either, except in the branch not taken.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partialmethod, reduce
from itertools import pairwise
from typing import Any

from llvmlite import ir

from parsim.numba_internals import cgutils

F64, I32, I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_LN2, _LN2_REST = 0.6931471805599453, 2.3190468138462996e-17
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2**52
_MOST_MULTIPLIED = 32
_MOST_IN_SHORT = 8  # operations


class Vector:
    """Doubles, their bits, or a mask, in the code being written. Width 1 stands for any."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value, self.width = builder, value, value.type.count

    def like(self, other: Any) -> Vector:
        """A Python number or a single lane, in this width."""
        if not isinstance(other, Vector):
            number = float(other) if self.value.type.element == F64 else other
            return Vector(self.builder, self.value.type([number] * self.width))
        if other.width >= self.width:
            return other
        first = ir.VectorType(I32, self.width)(None)
        return Vector(self.builder, self.builder.shuffle_vector(other.value, other.value, first))

    def _aligned(self, *others: Any) -> list[ir.Value]:
        vectors = (each for each in (self, *others) if isinstance(each, Vector))
        widest = max(vectors, key=lambda each: each.width).like(self)
        return [widest.like(each).value for each in (self, *others)]

    def apply(self, instruction: str, other: Any) -> Vector:
        return Vector(self.builder, getattr(self.builder, instruction)(*self._aligned(other)))

    def compare(self, symbol: str, other: Any) -> Vector:
        """False for NaN."""
        return Vector(self.builder, self.builder.fcmp_ordered(symbol, *self._aligned(other)))

    __add__, __sub__ = partialmethod(apply, "fadd"), partialmethod(apply, "fsub")
    __mul__, __truediv__ = partialmethod(apply, "fmul"), partialmethod(apply, "fdiv")
    __and__, __or__ = partialmethod(apply, "and_"), partialmethod(apply, "or_")
    __lt__, __gt__ = partialmethod(compare, "<"), partialmethod(compare, ">")

    def __neg__(self) -> Vector:
        return Vector(self.builder, self.builder.fneg(self.value))

    def __invert__(self) -> Vector:
        return Vector(self.builder, self.builder.not_(self.value))

    def __abs__(self) -> Vector:
        return self.intrinsic("fabs")

    def is_finite(self) -> Vector:
        return abs(self) < math.inf

    def is_nan(self) -> Vector:
        return ~self.compare("==", self)

    def where(self, mask: Vector, otherwise: Any = 0.0) -> Vector:
        value, other, chosen = self._aligned(otherwise, mask)
        return Vector(self.builder, self.builder.select(chosen, value, other))

    def view(self, kind: ir.Type) -> Vector:
        bits = self.builder.bitcast(self.value, ir.VectorType(kind, self.width))
        return Vector(self.builder, bits)

    def packed(self) -> ir.Value:
        """A mask as one integer, with a bit for each lane."""
        return self.builder.zext(self.builder.bitcast(self.value, ir.IntType(self.width)), I64)

    def fma(self, factor: Any, term: Any) -> Vector:
        return self.intrinsic("fma", factor, term)

    def intrinsic(self, name: str, *others: Any) -> Vector:
        values = self._aligned(*others)
        kind = values[0].type
        function = self._declared(f"llvm.{name}.v{kind.count}f64", kind, len(values))
        return Vector(self.builder, self.builder.call(function, values))

    def library(self, name: str, *others: Any) -> Vector:
        """A function of the C library, lane by lane."""
        builder, values = self.builder, self._aligned(*others)
        function, result = self._declared(name, F64, len(values)), values[0]
        # The optimiser might otherwise rewrite the call in one width and not in another.
        function.attributes.add("nobuiltin")
        for lane in map(I32, range(result.type.count)):
            found = builder.call(function, [builder.extract_element(v, lane) for v in values])
            result = builder.insert_element(result, found, lane)
        return Vector(builder, result)

    def _declared(self, name: str, kind: ir.Type, count: int) -> ir.Function:
        signature = ir.FunctionType(kind, [kind] * count)
        return cgutils.get_or_insert_function(self.builder.module, signature, name)


def _polynomial(x: Vector, coefficients: Sequence[float]) -> Vector:
    """By Estrin's scheme, whose chain of results is short."""
    terms = [x.like(each) for each in coefficients]
    while len(terms) > 1:
        odd_one = terms[len(terms) // 2 * 2 :]
        terms = [high.fma(x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = terms + odd_one, x * x
    return terms[0]


def _reduced(x: Vector) -> tuple[Vector, Vector]:
    """``k`` and ``p`` with ``exp(x) = 2^k (1 + p)``."""
    whole = x.fma(1 / _LN2, _ROUNDER) - _ROUNDER
    rest = whole.fma(-_LN2_REST, whole.fma(-_LN2, x))
    series = _polynomial(rest, [1 / math.factorial(k) for k in range(2, 14)])
    return whole, (rest * rest).fma(series, rest)


def _power_of_two(whole: Vector) -> Vector:
    return (whole + (_ROUNDER + 1023)).view(I64).apply("shl", 52).view(F64)


def _exp(x: Vector) -> Vector:
    whole, excess = _reduced(x.like(710).where(x > 710, x.like(-746).where(x < -746, x)))
    # In two factors, since 2^k itself may lie outside the range of doubles.
    half = (whole * 0.5).intrinsic("floor")
    return (excess + 1) * _power_of_two(half) * _power_of_two(whole - half)


def _tanh(x: Vector) -> Vector:
    twice = abs(x + x)
    whole, excess = _reduced(x.like(40).where(twice > 40, twice))
    power = _power_of_two(whole)
    grown = power.fma(excess, power - 1)
    return (grown / (grown + 2)).intrinsic("copysign", x)


def _log(x: Vector, base: Vector | None = None) -> Vector:
    if base is not None:
        return _log(x) / _log(base)
    one, root_of_half, is_tiny = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, x < 2.0**-1000
    bits = (x * 2.0**100).where(is_tiny, x).view(I64).apply("add", one - root_of_half)
    exponent = (bits.apply("lshr", 52) | x.like(2**52).view(I64)).view(F64) - (2**52 + 1023)
    exponent = exponent - x.like(100).where(is_tiny)
    mantissa = (bits & (2**52 - 1)).apply("add", root_of_half).view(F64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial(ratio * ratio, [2 / k for k in range(3, 23, 2)])
    result = exponent.fma(_LN2, (ratio * ratio * ratio).fma(series, ratio + ratio))
    special = x.like(-math.inf).where(x.compare("==", 0), x.where(x > 0, math.nan))
    return result.where((x > 0) & (x < math.inf), special)


def _keeping_nan(result: Vector, *operands: Vector) -> Vector:
    lost = reduce(lambda first, second: first | second, (each.is_nan() for each in operands))
    return result.where(~lost, math.nan)


def _power(base: Vector, exponent: Vector) -> Vector:
    return _keeping_nan(base.library("pow", exponent), base, exponent)


def _whole_power(base: Vector, exponent: int) -> Vector:
    if exponent < 0:
        return base.like(1) / _whole_power(base, -exponent)
    if exponent == 1:
        return base
    even = _whole_power(base * base, exponent // 2)
    return even * base if exponent % 2 else even


def _modulo(a: Vector, b: Vector) -> Vector:
    """With the sign of ``b``, as in Python."""
    rest = a.library("fmod", b)
    rest = (rest + b).where(((rest < 0) & (b > 0)) | ((rest > 0) & (b < 0)), rest)
    return rest.intrinsic("copysign", b)


def _extreme(symbol: str) -> Callable[..., Vector]:
    def of_two(a: Vector, b: Vector) -> Vector:
        return b.where(b.compare(symbol, a) | b.is_nan(), a)

    return lambda *values: reduce(of_two, values)


def _hypot(first: Vector, *others: Vector) -> Vector:
    def of_two(a: Vector, b: Vector) -> Vector:
        # An exact factor keeps the squares within the range of doubles.
        size = abs(a) + abs(b)
        factor = size.like(2.0**600).where(size < 2.0**-500, 1)
        factor = size.like(2.0**-600).where(size > 2.0**500, factor)
        a, b = a * factor, b * factor
        return a.fma(a, b * b).intrinsic("sqrt") / factor

    return reduce(of_two, others, abs(first))


def _intrinsic(name: str) -> Callable[..., Vector]:
    return lambda x: x.intrinsic(name)


# Any other function has its name in the C library.
_FUNCTIONS: dict[str, Callable[..., Vector]] = {
    **{name: _intrinsic(name) for name in ("sqrt", "fabs", "floor", "ceil", "trunc")},
    **{"abs": abs, "exp": _exp, "log": _log, "tanh": _tanh, "pow": _power, "hypot": _hypot},
    **{"min": _extreme("<"), "max": _extreme(">")},
    "copysign": lambda a, b: _keeping_nan(a.intrinsic("copysign", b), b),
    "degrees": lambda x: x * (180 / math.pi),
    "radians": lambda x: x * (math.pi / 180),
    "gamma": lambda x: x.library("tgamma"),
    "isfinite": lambda x: x.like(1).where(x.is_finite()),
    "isinf": lambda x: x.like(1).where(abs(x).compare("==", math.inf)),
    "isnan": lambda x: x.like(1).where(x.is_nan()),
}
_OPERATORS: dict[type, Callable[[Vector, Vector], Vector]] = {
    ast.Add: lambda a, b: a + b,
    ast.Sub: lambda a, b: a - b,
    ast.Mult: lambda a, b: a * b,
    ast.Div: lambda a, b: a / b,
    ast.Mod: _modulo,
    ast.FloorDiv: lambda a, b: ((a - _modulo(a, b)) / b).intrinsic("rint"),
    ast.Pow: _power,
}
_SYMBOLS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}


def _small_whole_number(node: ast.expr) -> int:
    """Or else zero."""
    match node:
        case ast.UnaryOp(ast.USub(), operand):
            return -_small_whole_number(operand)
        case ast.Constant(float(value)) if value.is_integer() and value <= _MOST_MULTIPLIED:
            return int(value)
    return 0


def is_short(tree: ast.expr) -> bool:
    """Whether it has few operations, and each of them is a single instruction or nearly so."""

    def is_simple(node: ast.AST) -> bool:
        match node:
            case ast.BinOp(_, ast.Pow(), exponent):
                return bool(_small_whole_number(exponent))
            case ast.Call(ast.Name(name)):
                return name in ("abs", "max", "min", "sqrt")
        return not isinstance(getattr(node, "op", None), ast.Mod | ast.FloorDiv)

    leaves = ast.Name | ast.Constant
    operations = [
        n for n in ast.walk(tree) if isinstance(n, ast.expr) and not isinstance(n, leaves)
    ]
    return len(operations) <= _MOST_IN_SHORT and all(map(is_simple, operations))


def field_shift(u: Vector, u_op: Vector) -> Vector:
    """Of a difference in the field."""
    # A field of either sign may pass through zero where its gradient is steep.
    least = u_op.where(u_op > 0, 1) * 1e-10
    return (abs(u) * 1e-5).where(abs(u) * 1e-5 > least, least)


def written(builder: ir.IRBuilder, tree: ast.expr, names: Mapping[str, Vector]) -> Vector:
    """The value of a checked formula. What depends on no variable is computed in one lane."""

    def number(value: float) -> Vector:
        return Vector(builder, ir.VectorType(F64, 1)([value]))

    def write(node: ast.expr) -> Vector:
        match node:
            case ast.Constant(float(value)):
                return number(value)
            case ast.Name(name):
                return number(math.pi) if name == "pi" else names[name]
            case ast.UnaryOp(op, operand):
                return -write(operand) if isinstance(op, ast.USub) else write(operand)
            case ast.BinOp(left, ast.Pow(), right) if exponent := _small_whole_number(right):
                return _whole_power(write(left), exponent)
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](write(left), write(right))
            case ast.Compare(left, ops, rest):
                result = number(1.0)
                symbols = [_SYMBOLS[type(each)] for each in ops]
                for symbol, (a, b) in zip(
                    symbols, pairwise(map(write, [left, *rest])), strict=True
                ):
                    holds = _keeping_nan(number(1.0).where(a.compare(symbol, b)), a, b)
                    result = holds.where(result > 0, result)
                return result
            case ast.IfExp(test, body, otherwise):
                condition = write(test)
                chosen = write(body).where(condition.compare("!=", 0), write(otherwise))
                return _keeping_nan(chosen, condition)
            case ast.Call(ast.Name(name), arguments):
                first, *others = map(write, arguments)
                if name in _FUNCTIONS:
                    return _FUNCTIONS[name](first, *others)
                return first.library(name, *others)
        raise AssertionError(f"{ast.dump(node)} has passed the check of formulas")

    return write(tree)
