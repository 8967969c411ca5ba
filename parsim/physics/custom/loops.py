"""The loop over columns that kernels call, around a formula or a Python function.

It wraps positions, takes differences, and notes the first value that is not finite. Its arguments
are the rows of a `Role`, the record, the length of a row, the columns in use, and the order.
"""

import itertools
import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

from llvmlite import ir

from parsim.numba_internals import (
    call_address,
    cgutils,
    cpu_target,
    global_compiler_lock,
    pointer_to,
)
from parsim.physics.custom.expressions import parsed
from parsim.physics.custom.vectors import F64, I32, I64, Vector, field_shift, written
from parsim.physics.functions import CONSTANTS, DERIVATIVES, FAILED, FAULT, TENTATIVE, Role

# From the record's constants, the variables and the lanes that count, to the components.
Body = Callable[[ir.Value, list[Vector], Vector], list[Vector]]
_POINTER, _BIT = pointer_to(F64), ir.IntType(1)
# Columns are taken in the widest of these that still fits in the row.
_WIDTHS = (8, 4, 1)
# Of a difference in space, in the length on which the function varies. Rounding and truncation
# then each leave an error of about 1e-11.
_SHIFT = 4e-6
_libraries: list[Any] = []
_numbers = itertools.count()


@cache
def formula_loop(role: Role, texts: tuple[str, ...], parameters: tuple[str, ...]) -> int:
    """Its address. The parameters are the record's constants, so new values need no new code."""

    def body(constants: ir.Value, variables: list[Vector], _: Vector) -> list[Vector]:
        builder = variables[0].builder
        names = {name: _load(builder, constants, I64(k), 1) for k, name in enumerate(parameters)}
        names |= zip(role.variables, variables, strict=True)
        return [variables[0].like(written(builder, parsed(text), names)) for text in texts]

    return _compiled(role, body)


@cache
def python_loop(role: Role) -> int:
    """Its address. The record's one constant is the address of a `faithful.Machine`."""

    def body(constants: ir.Value, variables: list[Vector], active: Vector) -> list[Vector]:
        builder, width = active.builder, active.width
        block = cgutils.alloca_once(builder, F64, len(variables) * width)
        for row, variable in enumerate(variables):
            _store(variable, block, I64(row * width))
        address = builder.load(builder.bitcast(constants, pointer_to(I64)))
        call_address(builder, address, ir.VoidType(), [block, I64(width), active.packed()])
        return [_load(builder, block, I64(row * width), width) for row in range(role.components)]

    return _compiled(role, body)


def _load(builder: ir.IRBuilder, array: ir.Value, index: ir.Value, width: int) -> Vector:
    place = builder.bitcast(builder.gep(array, [index]), pointer_to(ir.VectorType(F64, width)))
    return Vector(builder, builder.load(place, align=8))


def _store(vector: Vector, array: ir.Value, index: ir.Value) -> None:
    builder = vector.builder
    place = builder.bitcast(builder.gep(array, [index]), pointer_to(vector.value.type))
    builder.store(vector.value, place, align=8)


def _compiled(role: Role, body: Body) -> int:
    name = f"parsim_loop_{next(_numbers)}"
    with global_compiler_lock:
        library = cpu_target.target_context.codegen().create_library(name)
        module = library.create_ir_module(name)
        kind = ir.FunctionType(ir.VoidType(), [_POINTER, _POINTER, I64, I64, I64])
        function = ir.Function(module, kind, name)
        builder, start = ir.IRBuilder(function.append_basic_block()), I64(0)
        length, count = function.args[2:4]
        bodies = {width: _as_function(module, role, body, width) for width in _WIDTHS}
        for width in _WIDTHS:
            fitting = builder.and_(length, I64(-width))
            stop = builder.select(builder.icmp_signed("<", count, fitting), count, fitting)
            with cgutils.for_range_slice(builder, start, stop, I64(width), I64) as (column, _):
                _Columns(builder, role, bodies[width], column, width).write()
            start = fitting
        builder.ret_void()
        library.add_ir_module(module)
        _libraries.append(library)
        return int(library.get_pointer_to_function(name))


def _as_function(module: ir.Module, role: Role, body: Body, width: int) -> ir.Function:
    """Differences call the body several times, and a long formula should be written once."""
    vector = ir.VectorType(F64, width)
    result = ir.LiteralStructType([vector] * role.components)
    kinds = [_POINTER, ir.VectorType(_BIT, width), *[vector] * len(role.variables)]
    function = ir.Function(module, ir.FunctionType(result, kinds), f"{module.name}_{width}")
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    active, *variables = (Vector(builder, each) for each in function.args[1:])
    components = body(function.args[0], variables, active)
    builder.ret(cgutils.pack_struct(builder, [each.value for each in components]))
    return function


def _wrapped(x: Vector, side: Vector) -> Vector:
    """Particles are wrapped only now and then, which a function must not see."""
    rest = (x / side).intrinsic("floor").fma(-side, x)
    rest = (rest + side).where(rest < 0, rest)
    # A tiny negative x wraps to the side itself, which lies outside the box.
    return rest.where(~rest.compare(">=", side)).where(side > 0, x)


def _clear_of_edges(x: Vector, side: Vector, shift: Vector) -> Vector:
    """The nearest point around which a difference stays within the box."""
    last = side - shift * 1.001
    return last.where(x > last, shift.where(x < shift, x)).where(side > 0, x)


class _Columns:
    """Writes the work on ``width`` columns."""

    def __init__(
        self, builder: ir.IRBuilder, role: Role, body: ir.Function, column: ir.Value, width: int
    ) -> None:
        self._builder, self._role, self._column, self._width = builder, role, column, width
        self._rows, self._record, self._length, self._count, order = builder.function.args
        self._order = builder.and_(order, I64(TENTATIVE - 1))
        self._is_tentative = builder.icmp_signed("!=", order, self._order)
        self._body = body

    def write(self) -> None:
        builder, role = self._builder, self._role
        variables = [self._load(row) for row in range(len(role.variables))]
        setting = [self._load(len(variables) + row) for row in range(3 * role.is_spatial)]
        variables[: 2 * role.is_spatial] = map(_wrapped, variables, setting[:2])
        active = ~variables[0].is_nan() & self._in_use()

        values = self._call(variables, active, inline=True)
        finite = reduce(lambda a, b: a & b, (each.is_finite() for each in values))
        failed, active = active & ~finite, active & finite
        for row, value in enumerate(values):
            self._store(row, value.where(active))
        with (
            builder.if_then(builder.icmp_signed("!=", failed.packed(), I64(0)), likely=False),
            builder.if_else(self._is_forgiven()) as (tentative, certain),
        ):
            with tentative:
                for row, value in enumerate(values):
                    self._store(row, value.like(math.nan).where(failed, value.where(active)))
            with certain:
                self._note_fault(failed, variables, values)
        for row in range(len(values), role.results):
            self._store(row, values[0].like(0))
        with builder.if_then(builder.icmp_signed("!=", self._order, I64(0))):
            if role.is_spatial:
                self._differences_in_space(variables, setting, active)
            else:
                self._difference_in_field(variables, values, active)

    def _in_use(self) -> Vector:
        builder, kind = self._builder, ir.VectorType(I64, self._width)
        left = builder.sub(self._count, self._column)
        lanes = Vector(builder, kind(list(range(self._width))))
        limit = lanes.like(Vector(builder, builder.bitcast(left, ir.VectorType(I64, 1))))
        return Vector(builder, builder.icmp_signed("<", lanes.value, limit.value))

    def _difference_in_field(
        self, variables: list[Vector], values: list[Vector], active: Vector
    ) -> None:
        u, u_op = variables
        shift = field_shift(u, u_op)
        ahead, behind = u + shift, u - shift
        above = self._call([ahead, u_op], active)
        is_central = self._builder.icmp_signed("==", self._order, I64(DERIVATIVES))
        with self._builder.if_else(is_central) as (central, forward):
            with central:
                below = self._call([behind, u_op], active)
                self._store_finite(1, (above[0] - below[0]) / (ahead - behind), active)
            with forward:
                self._store_finite(1, (above[0] - values[0]) / (ahead - u), active)

    def _differences_in_space(
        self, variables: list[Vector], setting: list[Vector], active: Vector
    ) -> None:
        (x, y, *time), (*sides, unit), role = variables, setting, self._role
        unit = unit.where(unit > 0, 1)
        # Far from the origin, the function's own rounding needs a longer shift.
        shift = ((abs(x) + abs(y) + unit) * unit).intrinsic("sqrt") * _SHIFT
        centre = [_clear_of_edges(x, sides[0], shift), _clear_of_edges(y, sides[1], shift)]
        # Second differences need all their points around one centre.
        middles = zip(centre, centre if role.has_curvature else (x, y), strict=True)
        lines = [{-1: each - shift, 0: middle, 1: each + shift} for each, middle in middles]

        def at(right: int, up: int) -> list[Vector]:
            return self._call([lines[0][right], lines[1][up], *time], active)

        ends, slopes = [(at(1, 0), at(-1, 0)), (at(0, 1), at(0, -1))], []
        for line, (above, below) in zip(lines, ends, strict=True):
            slopes += [(a - b) / (line[1] - line[-1]) for a, b in zip(above, below, strict=True)]
        for row, slope in enumerate(slopes, role.components):
            self._store_finite(row, slope, active)
        if not role.has_curvature:
            return
        with self._builder.if_then(self._builder.icmp_signed("==", self._order, I64(DERIVATIVES))):
            (middle,), square = at(0, 0), shift * shift
            xx, yy, diagonal = (
                ((above[0] - middle) + (below[0] - middle)) / square
                for above, below in (*ends, (at(1, 1), at(-1, -1)))
            )
            xy, (dx, dy) = (diagonal - xx - yy) * 0.5, (x - centre[0], y - centre[1])
            for row, curvature in enumerate((xx, xy, yy), 3):
                self._store_finite(row, curvature, active)
            # At an edge of the box, this leads back from the centre to the point.
            for row, change in enumerate((xx * dx + xy * dy, xy * dx + yy * dy)):
                self._store_finite(1 + row, slopes[row] + change.where(change.is_finite()), active)

    def _store_finite(self, row: int, derivative: Vector, active: Vector) -> None:
        """A function may fail beside a particle, where the run has not gone. That is no fault."""
        self._store(row, derivative.where(active & derivative.is_finite()))

    def _flag(self) -> ir.Value:
        return self._builder.bitcast(
            self._builder.gep(self._record, [I64(FAILED)]), pointer_to(I64)
        )

    def _is_forgiven(self) -> ir.Value:
        """After a fault the run ends, and more NaNs would only make it crawl to its next check."""
        builder = self._builder
        flag = builder.load_atomic(self._flag(), "monotonic", align=8)
        return builder.and_(self._is_tentative, builder.icmp_signed("==", flag, I64(0)))

    def _note_fault(self, failed: Vector, variables: list[Vector], values: list[Vector]) -> None:
        builder, record = self._builder, self._record
        # Arguments that are not finite are the fault of the step, which finds that itself.
        lanes = reduce(lambda a, b: a & b.is_finite(), variables, failed).packed()
        with builder.if_then(builder.icmp_signed("!=", lanes, I64(0))):
            # Of several threads, only the first describes its fault.
            one = builder.bitcast(F64(1), I64)
            swap = builder.cmpxchg(self._flag(), I64(0), one, "monotonic")
            with builder.if_then(builder.extract_value(swap, 1)):
                lane = builder.trunc(builder.cttz(lanes, _BIT(1)), I32)
                for place, vector in enumerate([*variables, *values], FAULT):
                    number = builder.extract_element(vector.value, lane)
                    builder.store(number, builder.gep(record, [I64(place)]))

    def _call(self, variables: list[Vector], active: Vector, inline: bool = False) -> list[Vector]:
        builder = self._builder
        constants = builder.gep(self._record, [I64(CONSTANTS)])
        arguments = [constants, active.value, *(each.value for each in variables)]
        result = builder.call(self._body, arguments, attrs=("alwaysinline",) * inline)
        components = range(self._role.components)
        return [Vector(builder, builder.extract_value(result, k)) for k in components]

    def _index(self, row: int) -> ir.Value:
        return self._builder.add(self._builder.mul(self._length, I64(row)), self._column)

    def _load(self, row: int) -> Vector:
        return _load(self._builder, self._rows, self._index(row), self._width)

    def _store(self, row: int, vector: Vector) -> None:
        _store(vector, self._rows, self._index(row))
