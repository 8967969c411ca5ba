"""From a group's sums to its forces. The paper's model takes none of the branches here."""

import math
from collections.abc import Callable, Iterable
from types import SimpleNamespace
from typing import NamedTuple

from llvmlite import ir

from parsim.kernels.columns import X
from parsim.kernels.simd.lanes import F64, I64, Lanes, Memory, Variable, cases, squared_length, when
from parsim.numba_internals import call_address, cgutils
from parsim.physics import formulas
from parsim.physics.custom.expressions import parsed
from parsim.physics.custom.vectors import Vector, field_shift, written
from parsim.physics.functions import CONSTANTS, DERIVATIVES, ROLES, ROUGH_DERIVATIVES, ROWS, VALUES

# Rows of a thread's scratch. The field and its descent come first. The pair model's descent is its
# force, so for swimmers that follow the field it also sums -∇u.
DOWNHILL, CORE, TALLIES = 3, 5, 8


class Group:
    """Reads and writes the columns of the particles in the lanes."""

    def __init__(self, table: Memory, first: Lanes, count: Lanes, active: Lanes) -> None:
        self.table, self._first, self.count, self.active = table, first, count, active

    def load(self, row: Lanes | int, rows: Memory | None = None) -> Lanes:
        return (rows or self.table).row(row).after(self._first).load_where(self.active)

    def pair(self, row: Lanes | int, rows: Memory | None = None) -> list[Lanes]:
        return [self.load(row + axis, rows) for axis in range(2)]

    def store(self, row: Lanes | int, values: Iterable[Lanes], rows: Memory | None = None) -> None:
        values = list(values)
        # On AMD's cores up to Zen 3, a masked store costs as much as a pair.
        for is_partial in cases((~self.active).any()):
            for offset, lanes in enumerate(values):
                place = (rows or self.table).row(row + offset).after(self._first)
                place.store_where(self.active, lanes) if is_partial else place.store(lanes)


def call_function(
    role: str,
    law: SimpleNamespace,
    arguments: list[Lanes],
    wanted: Lanes,
    count: Lanes,
    order: int,
) -> list[Lanes]:
    """A user's function, as physics/functions.py compiles it, in the ``wanted`` lanes.

    Those lie among the first ``count``, and the others give zero.
    """
    record, first = getattr(law, role), arguments[0]
    builder = record.builder
    room = cgutils.alloca_once(builder, F64, ROWS[role] * first.width)
    rows = Memory(builder, room, F64, record.like(first.width))
    for number, lanes in enumerate([first.where(wanted, math.nan), *arguments[1:]]):
        rows.row(number).store(first.like(lanes))
    address, code = Memory.at(record, F64).pointer, Memory.at(record, I64)[0].value
    numbers = [I64(first.width), count.to(I64).value, (law.tentative | order).value]
    call_address(builder, code, ir.VoidType(), [room, address, *numbers])
    return [rows.row(number).load(first.width) for number in range(ROLES[role].results)]


def is_felt(field: Lanes, descent: Iterable[Lanes]) -> Lanes:
    """Whether there is a field or a gradient."""
    return sum((abs(part) for part in descent), abs(field)) > 0


def mobility_of(group: Group, law: SimpleNamespace) -> Lanes:
    mobility = Variable(group.active.to(F64).like(1))
    with when(law.mobility > 0):
        mobility.set(group.load(law.mobility))
    return mobility.get()


def unpinned(group: Group, law: SimpleNamespace) -> Lanes:
    return group.active & (mobility_of(group, law) > 0)


def respond(
    law: SimpleNamespace,
    u: Lanes,
    u_op: Lanes,
    wanted: Callable[[], Lanes],
    count: Lanes,
    with_gain: bool,
    unit: Lanes | None = None,
) -> tuple[Lanes, Lanes]:
    """``R``, and its derivative by ``u`` if that is asked for. Fields may be in another ``unit``,
    which is a power of two.

    A user's own is called only in the ``wanted`` lanes, which the paper's need not find out.
    """
    response = Variable(formulas.linear_response(u, u_op))
    gain = Variable(u.like(formulas.LINEAR_GAIN))
    with when(law.response > 0, likely=False):
        fields = [lanes.to(F64) if unit is None else lanes.to(F64) * unit for lanes in (u, u_op)]
        order = ROUGH_DERIVATIVES if with_gain else VALUES
        value, slope = call_function("response", law, fields, wanted(), count, order)
        response.set(u.like(value if unit is None else value * (1 / unit)))
        gain.set(u.like(slope))
    return response.get(), gain.get()


def respond_in_line(
    law: SimpleNamespace, u: Lanes, u_op: Lanes, wanted: Lanes, with_gain: bool
) -> tuple[Lanes, Lanes]:
    """The bits of `respond` for fields in the kernels' unit, with a short formula written out."""
    (text, *parameters), builder = law.short_formula, u.builder
    record = Memory.at(law.response, F64)
    names = {
        name: Vector(builder, record[CONSTANTS + place].spread(1).value)
        for place, name in enumerate(parameters)
    }
    field, optimum = (Vector(builder, (lanes.to(F64) * law.scale).value) for lanes in (u, u_op))

    def at(field: Vector) -> Vector:
        return field.like(written(builder, parsed(text), names | {"u": field, "u_op": optimum}))

    value, ahead = at(field), field + field_shift(field, optimum)
    found = [u.like(Lanes(builder, value.value) * (1 / law.scale)), u.like(0)]
    if with_gain:
        found[1] = u.like(Lanes(builder, ((at(ahead) - value) / (ahead - field)).value))
    results = [Variable(lanes.where(wanted)) for lanes in found]
    size = sum((abs(each.get()) for each in results[1:][:with_gain]), abs(results[0].get()))
    # Only the call knows what to make of a value that is not finite.
    with when((~(size < math.inf)).any(), likely=False):
        called = respond(
            law, u, u_op, lambda: wanted, law.response.like(u.width), with_gain, law.scale
        )
        for result, lanes in zip(results, called, strict=True):
            result.set(lanes)
    return results[0].get(), results[1].get()


def descent_weight(
    group: Group,
    law: SimpleNamespace,
    u: Lanes,
    descent: list[Lanes],
    u_op: Lanes,
    with_gain: bool,
) -> tuple[Lanes, Lanes]:
    """What turns the descent into a force, and its derivative by ``u``."""
    weight, gain = Variable(u.like(1)), Variable(u.like(0))
    with when(group.count.like(law.pairwise) < 1):
        response, slope = respond(
            law, u, u_op, lambda: unpinned(group, law) & is_felt(u, descent), group.count, with_gain
        )
        weight.set(-response)
        gain.set(-slope)
    with when(law.sensitivity > 0, likely=False):
        for part in (weight, gain):
            part.set(part.get() * group.load(law.sensitivity))
    return weight.get(), gain.get()


def _place(group: Group, law: SimpleNamespace, time: Lanes, at: list[Lanes] | None) -> list[Lanes]:
    return [*(at or group.pair(X)), time, law.period_x, law.period_y, 1 / law.scale]


def external_force(
    group: Group,
    law: SimpleNamespace,
    time: Lanes,
    with_gain: bool = False,
    at: list[Lanes] | None = None,
) -> list[Lanes]:
    """At the particles, or ``at`` other points. The gain is the Jacobian, row by row."""
    place, order = _place(group, law, time, at), ROUGH_DERIVATIVES * with_gain
    return call_function("external", law, place, unpinned(group, law), group.count, order)


class Sensed(NamedTuple):
    """A group's sums, with the background as one more source."""

    u: Lanes
    descent: list[Lanes]
    gradient: list[Lanes]  # of the background alone, as is the next
    curvature: Lanes  # a bound on the second derivative in any direction
    stiffness: Lanes  # times the descent's weight, it bounds the rate that the background adds


def with_background(
    group: Group,
    law: SimpleNamespace,
    u: Lanes,
    descent: list[Lanes],
    u_op: Lanes,
    time: Lanes,
    with_gain: bool = False,
    at: list[Lanes] | None = None,
) -> Sensed:
    """At the particles, or ``at`` other points."""
    zero = u.like(0)
    totals = [Variable(part) for part in (u, *descent, *[zero] * 4)]
    with when(law.background > 0, likely=False):
        place, order = _place(group, law, time, at), DERIVATIVES if with_gain else ROUGH_DERIVATIVES
        field, along, across, xx, xy, yy = call_function(
            "background", law, place, group.active, group.count, order
        )
        gradient = [along, across.where(law.planar)]
        curvature = abs(xx).at_least(abs(yy)) + abs(xy)
        weight, stiffness = Variable(u.like(-1)), Variable(curvature)
        with when(group.count.like(law.pairwise) > 0):
            wanted = unpinned(group, law) & is_felt(field, gradient)
            response, gain = respond(law, field, u_op, lambda: wanted, group.count, with_gain)
            weight.set(response)
            stiffness.set(abs(response).fma(curvature, abs(gain) * squared_length(gradient)))
        moved = (
            slope.fma(weight.get(), part) for slope, part in zip(gradient, descent, strict=True)
        )
        found = (u + field, *moved, *gradient, curvature, stiffness.get())
        for total, part in zip(totals, found, strict=True):
            total.set(part)
    u, *vectors, curvature, bound = (total.get() for total in totals)
    return Sensed(u, vectors[:2], vectors[2:], curvature, bound)


def swimmers_function(
    role: str, group: Group, law: SimpleNamespace, u: Lanes, u_op: Lanes, with_gain: bool = False
) -> list[Lanes]:
    """The ``"speed"`` or the ``"turning"`` and its derivative by ``u``: zero without a function."""
    found = [Variable(u.like(0)), Variable(u.like(0))]
    with when(getattr(law, role) > 0):
        order = ROUGH_DERIVATIVES * with_gain
        results = call_function(role, law, [u, u_op], group.active, group.count, order)
        for variable, lanes in zip(found, results, strict=True):
            variable.set(lanes)
    return [variable.get() for variable in found]


def add_other_forces(
    totals: list[Variable],
    factor: Lanes,
    group: Group,
    law: SimpleNamespace,
    sums: Memory,
    time: Lanes,
    planar: Lanes,
) -> None:
    """Add the core and the external force times ``factor``."""

    def add(*parts: Lanes) -> None:
        for total, part in zip(totals, parts, strict=True):
            total.set(part.fma(factor, total.get()))

    with when(law.diameter > 0, likely=False):
        add(*(sums.row(CORE + axis).load(group.active.width) for axis in range(2)))
    with when(law.external > 0, likely=False):
        along, across, *_ = external_force(group, law, time)
        add(along, across.where(planar))


class CoreSums:
    """The force of the cores on a group, and its stiffness, in double precision."""

    def __init__(self, zero: Lanes, law: SimpleNamespace) -> None:
        self._law, self._totals = law, [Variable(zero.to(F64)) for _ in range(3)]
        self._reach = law.diameter * (law.scale * formulas.CORE_RANGE)

    def add(self, dx: Lanes, dy: Lanes, square: Lanes) -> None:
        law = self._law
        touches = (square < self._reach * self._reach) & (square > law.closest * law.closest)
        with when(touches.any(), likely=False):
            dx, dy = (part.to(F64) / law.scale for part in (dx, dy))
            slope, curvature = formulas.core(dx * dx + dy * dy, law.diameter, law.repulsion)
            for total, part in zip(self._totals, (slope * dx, slope * dy, curvature), strict=True):
                total.set(total.get() + part.where(touches))

    def totals(self) -> list[Lanes]:
        return [total.get() for total in self._totals]

    def store(self, sums: Memory) -> None:
        for row, total in enumerate(self.totals()):
            sums.row(CORE + row).store(total)
