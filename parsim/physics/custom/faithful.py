"""Compiles a Python function so that it gives what Python gives, or fails.

Left to itself, numba reads past the end of an array, lets whole numbers overflow, makes ``10**-2``
zero, takes a variable without a value for zero, and loses a NaN where Python raises an error. One
more pass of its compiler puts a check behind each operation that could do so.

An overflow of floats is let through. Python raises in ``exp(1000)``, but the infinity gives a
sigmoid its right limit, and a result that is infinite itself is still a fault.
"""

import math
import operator
import warnings
from collections.abc import Callable
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from parsim.numba_internals import (
    CompilerBase,
    DefaultPassBuilder,
    FunctionPass,
    InlineClosureLikes,
    as_dtype,
    ir_utils,
    register_pass,
    tuple_setitem,
)
from parsim.numba_internals import numba_ir as ir
from parsim.physics.custom.frozen import (
    Frozen,
    attributes_of,
    empty_twin,
    fill,
    is_users,
    with_parts,
)
from parsim.physics.custom.meaning import live_variables

# Just within the whole numbers of 64 bits, and the last of those that floats hold without gaps.
_LARGEST_WHOLE, _LARGEST_EXACT = 9.2e18, 2.0**53
_POWERS = (operator.pow, pow)
_WHOLE_RESULTS = (int, round, math.floor, math.ceil, math.trunc)
_POLES = (math.log, math.log2, math.log10, math.log1p, math.atanh)
_WHOLE = types.Integer | types.Boolean
_REAL = _WHOLE | types.Float
Check = Callable[[Any, Any, Any], bool]  # from the result and two operands, whether it is right


class Machine:
    """The code at ``address`` takes a block of rows, their width, and a bit for each column.

    It replaces the variables of those columns by the components, which are NaN after an exception.
    """

    def __init__(self, function: Frozen, components: int) -> None:
        self._function = function
        # A power of whole numbers is a float if it can be, as it may be a fraction or very large.
        for pipeline in (_WithFloatPowers, _WithWholePowers):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    options = {"pipeline_class": pipeline, "error_model": "python"}
                    code = jitted(function.twin, options)
                    self._code = _over_block(code, function.arguments, components)
                self.address: int = self._code.address
                return
            except Exception as error:
                failure = error
        raise function.refusal(failure)

    def explain(self, *arguments: float) -> str | None:
        """Why the code has failed for these arguments, unless Python's result is not finite."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = self._function(*arguments)
                if not np.isfinite(np.array(result, float)).all():
                    return None
        except Exception as error:
            return f"{type(error).__name__}: {str(error).rstrip('.')}. Make it work there."
        return (
            f"Python gives {result!r:.80}, but compiled code cannot follow it through a whole "
            "number that is too large, a division by zero or a NaN. Use floats, and avoid those."
        )


def jitted(value: Any, options: dict[str, Any], done: dict[Any, Any] | None = None) -> Any:
    """A value of a twin, with every function in it ready for numba to compile."""
    done = {} if done is None else done

    def convert(_: str, part: Any) -> Any:
        return jitted(part, options, done)

    if isinstance(value, tuple):
        return with_parts(value, (convert("", part) for part in value))
    if not is_users(value):
        return _within_range(value)
    if value not in done and isinstance(value, FunctionType):
        twin = empty_twin(value)
        fill(twin, value, lambda _, part: None if is_users(part) else part)
        # numba takes the defaults now, and the rest when it compiles, which allows recursion.
        done[value] = numba.njit(twin, fastmath=False, boundscheck=True, **options)
        fill(twin, value, convert)
        for signature in vars(value)["signatures"]:
            done[value].compile(signature)
        done[value].disable_compile(bool(vars(value)["signatures"]))
    elif value not in done:
        done[value] = ModuleType(value.__name__)
        vars(done[value]).update({n: convert(n, v) for n, v in attributes_of(value).items()})
    return done[value]


def _within_range(value: Any) -> Any:
    return float(value) if type(value) is int and abs(value) > _LARGEST_WHOLE else value


def _over_block(function: Any, count: int, components: int) -> Any:
    blank, failed = (0.0,) * count, (math.nan,) * components

    def one(arguments: Any) -> Any:
        try:
            return (float(1.0 * function(*arguments)),)
        except Exception:
            return failed

    def two(arguments: Any) -> Any:
        try:
            along, across = function(*arguments)
            return float(1.0 * along), float(1.0 * across)
        except Exception:
            return failed

    value = numba.njit(one if components == 1 else two, fastmath=False)

    def over_block(block: Any, width: int, columns: int) -> None:
        for column in range(width):
            if columns >> column & 1:
                arguments = blank
                for row in range(count):
                    arguments = tuple_setitem(arguments, row, block[row * width + column])
                result = value(arguments)
                for row in range(components):
                    block[row * width + column] = result[row]

    signature = types.void(types.CPointer(types.float64), types.int64, types.int64)
    return numba.cfunc(signature, fastmath=False)(over_block)


def _float_power(base: Any, exponent: Any) -> Any:
    return base**exponent


@overload(_float_power)
def _float_power_for(base, exponent):  # type: ignore[no-untyped-def]
    if isinstance(base, _WHOLE) and isinstance(exponent, _WHOLE):
        return lambda base, exponent: (1.0 * base) ** (1.0 * exponent)
    return lambda base, exponent: base**exponent


@cache
def _check_of_whole(function: Any, low: float, high: float) -> Check | None:
    """The same operation on floats tells whether the result fits."""
    if function in (operator.add, operator.sub, operator.mul):
        return lambda _, a, b: low <= function(1.0 * a, 1.0 * b) <= high
    if function in _POWERS:
        return lambda _, a, b: b >= 0 and low <= (1.0 * a) ** (1.0 * b) <= high
    return {
        operator.neg: lambda _, a, b: low <= -1.0 * a <= high,
        operator.lshift: lambda _, a, b: 0 <= b < 64 and low <= a * 2.0**b <= high,
        operator.rshift: lambda _, a, b: 0 <= b < 64,
    }.get(function)


def _is_real_power(result: Any, a: Any, b: Any) -> bool:
    return (result == result or a != a or b != b) and not (a == 0 and b < 0)


def _is_in_domain(result: Any, a: Any, b: Any) -> bool:
    return result == result or a != a or b != b


def _is_off_pole(result: Any, a: Any, _: Any) -> bool:
    return abs(result) < math.inf or a != a or a == math.inf


def _is_exact(_: Any, a: Any, b: Any) -> bool:
    """A larger float may stand for a whole number, whose last digits it has lost."""
    return not abs(a) > _LARGEST_EXACT


def _fits(_: Any, a: Any, b: Any) -> bool:
    return abs(a) < _LARGEST_WHOLE


def _is_ordered(_: Any, a: Any, b: Any) -> bool:
    return a == a and b == b


def _is_whole_sum(_: Any, terms: Any, __: Any) -> bool:
    total = 0.0
    for term in terms:
        total += term
    return abs(total) < _LARGEST_WHOLE


def _has_no_negative_exponent(_: Any, a: Any, b: Any) -> Any:
    return not np.any(np.asarray(b) < 0)


def _check_for(function: Any, result: Any, a: Any, b: Any) -> Check | None:
    """For these types. An operation of one operand has it twice."""
    if function is operator.invert and isinstance(a, types.Boolean):
        raise ValueError("~ of a truth value is -1 or -2 in Python. Write not.")
    if function is sum and isinstance(result, types.Integer):
        return _is_whole_sum if isinstance(a, types.UniTuple | types.List) else None
    is_power = function in (*_POWERS, _float_power, math.pow)
    if function is np.power or (is_power and isinstance(result, types.Array)):
        is_whole = isinstance(getattr(result, "dtype", result), types.Integer)
        return _has_no_negative_exponent if is_whole else None
    if not all(isinstance(kind, _REAL) for kind in (result, a, b)):
        return None
    if isinstance(result, types.Integer) and isinstance(a, _WHOLE) and isinstance(b, _WHOLE):
        # NumPy keeps the type of a narrow or unsigned element, where numba widens it.
        own = [k for k in (a, b) if isinstance(k, types.Integer) and k != types.int64]
        kind = np.result_type(*map(as_dtype, own or [types.int64]))
        limits = np.iinfo(kind if kind.kind in "iu" else np.int64)
        low, high = max(limits.min, -_LARGEST_WHOLE), min(limits.max, _LARGEST_WHOLE)
        return _check_of_whole(function, float(low), float(high))
    if is_power:
        return _is_real_power
    if function in _WHOLE_RESULTS and isinstance(result, types.Integer):
        return _fits
    if function in (operator.mod, operator.floordiv, divmod):
        return _is_exact
    if function in (min, max):
        return _is_ordered
    if getattr(function, "__module__", None) == "math" and isinstance(result, types.Float):
        return _is_off_pole if function in _POLES else _is_in_domain
    return None


@intrinsic
def _check(_, function, result, a, b):  # type: ignore[no-untyped-def]
    """Raises unless ``result`` is what Python gives. For most types it writes no code."""
    kinds = [types.unliteral(kind) for kind in (result, a, b)]
    known = function.typing_key if isinstance(function, types.Function) else None
    check = _check_for(known, *kinds)

    def write(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
        if check is not None:
            is_right = context.compile_internal(builder, check, types.boolean(*kinds), values[1:])
            with builder.if_then(builder.not_(is_right), likely=False):
                context.call_conv.return_user_exc(builder, ArithmeticError)
        return context.get_dummy_value()

    return types.none(function, *(kinds if check else (result, a, b))), write


@numba.njit
def _require(has_value: bool) -> None:
    if not has_value:
        raise UnboundLocalError


class _Rewriter:
    """Writes the statements of one block anew."""

    def __init__(self, code: Any, block: ir.Block, unset: set[str], float_powers: bool) -> None:
        self._code, self._scope, self._loc = code, block.scope, block.loc
        self._unset, self._float_powers = unset, float_powers
        self.body: list[ir.Stmt] = []

    def mark(self, name: str, has_value: bool) -> None:
        self.body.append(ir.Assign(ir.Const(has_value, self._loc), self._flag(name), self._loc))

    def add(self, statement: ir.Stmt) -> None:
        self._loc, is_assignment = statement.loc, isinstance(statement, ir.Assign)
        read = statement.list_vars()
        if is_assignment:
            read.remove(statement.target)
        for name in sorted({each.name for each in read} & self._unset):
            self._call(_require, self._flag(name))
        if is_assignment:
            statement.value = self._checked(statement.value)
        self.body.append(statement)
        if is_assignment and statement.target.name in self._unset:
            self.mark(statement.target.name, True)

    def _checked(self, value: Any) -> Any:
        if isinstance(value, ir.Const):
            value.value = jitted(value.value, {})
        if not isinstance(value, ir.Expr):
            return value
        if value.op in ("binop", "inplace_binop"):
            known, operands = value._kws.get("immutable_fn", value.fn), [value.lhs, value.rhs]
        elif value.op == "unary":
            known, operands = value.fn, [value.value]
        elif value.op == "call" and value.args and not value.kws and value.vararg is None:
            known, operands = None, list(value.args)
            definition = ir_utils.guard(ir_utils.get_definition, self._code, value.func)
            if isinstance(definition, ir.Global | ir.FreeVar):
                # numba looks for these calls by their form, and they need no check.
                if any(definition.value is each for each in (bool, len, range, slice, print)):
                    return value
                known = pow if definition.value is pow and len(operands) == 2 else None
        else:
            return value
        if known is not None and known not in _CHECKED:
            return value
        if known in _POWERS and self._float_powers and value.op != "inplace_binop":
            known, result = _float_power, self._call(_float_power, *operands)
        else:
            result = self._held(value)
        function = value.func if known is None else self._global(known)
        for second in operands[1:] or operands:
            self._call(_check, function, result, operands[0], second)
        return result

    def _flag(self, name: str) -> ir.Var:
        return self._scope.get_or_define(f"{name}.has_value", self._loc)

    def _held(self, value: Any) -> ir.Var:
        variable = self._scope.redefine(ir_utils.mk_unique_var("$checked"), self._loc)
        self.body.append(ir.Assign(value, variable, self._loc))
        return variable

    def _global(self, function: Any) -> ir.Var:
        return self._held(ir.Global("check", function, self._loc))

    def _call(self, function: Any, *arguments: ir.Var) -> ir.Var:
        return self._held(ir.Expr.call(self._global(function), list(arguments), (), self._loc))


_CHECKED = (
    *(operator.add, operator.sub, operator.mul, operator.mod, operator.floordiv, *_POWERS),
    *(operator.neg, operator.invert, operator.lshift, operator.rshift),
)


@register_pass(mutates_CFG=False, analysis_only=False)
class _AddChecks(FunctionPass):
    _name = "parsim_add_checks"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        code = state.func_ir
        # These have no value on some path to a use.
        live = live_variables(code.blocks)[min(code.blocks)]
        unset = {name for name in live if not name.startswith("$")}
        for label, block in code.blocks.items():
            rewriter = _Rewriter(code, block, unset, state.float_powers)
            for name in sorted(unset) if label == min(code.blocks) else ():
                rewriter.mark(name, False)
            for statement in block.body:
                rewriter.add(statement)
            block.body = rewriter.body
        code._definitions = ir_utils.build_definitions(code.blocks)
        return True


class _WithFloatPowers(CompilerBase):
    float_powers = True

    def define_pipelines(self) -> list[Any]:
        self.state.float_powers = self.float_powers
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_AddChecks, InlineClosureLikes)
        passes.finalize()
        return [passes]


class _WithWholePowers(_WithFloatPowers):
    float_powers = False
