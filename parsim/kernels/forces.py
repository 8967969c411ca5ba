"""From a group's sums to its forces. The paper's model takes none of the branches here."""

from collections.abc import Iterable
from types import SimpleNamespace

from llvmlite import ir
from numba.core import cgutils

from parsim.kernels.columns import X
from parsim.kernels.simd.lanes import F64, I64, Lanes, Memory, Variable, cases, when
from parsim.physics import formulas
from parsim.physics.functions import ROUGH_DERIVATIVES, ROWS, VALUES

# Rows of a thread's scratch. The field and its descent come first.
CORE, TALLIES = 5, 8


class Group:
    """Reads and writes the columns of the particles in the lanes."""

    def __init__(self, table: Memory, first: Lanes, count: Lanes, active: Lanes) -> None:
        self.table, self._first, self.count, self.active = table, first, count, active

    def with_all_lanes(self) -> "Group":
        present = self.count.lane_numbers(self.active.width) < self.count
        return Group(self.table, self._first, self.count, present)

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


def _call(
    role: str, record: Lanes, arguments: list[Lanes], count: Lanes, order: int
) -> list[Lanes]:
    """A user's function, as physics/functions.py compiles it, for the first ``count`` lanes."""
    builder, first, pointer = record.builder, arguments[0], F64.as_pointer()
    room = cgutils.alloca_once(builder, F64, ROWS[role] * first.width)
    rows = Memory(builder, room, F64, record.like(first.width))
    for number, lanes in enumerate(arguments):
        rows.row(number).store(first.like(lanes))
    address, code = Memory.at(record, F64).pointer, Memory.at(record, I64)[0].value
    kind = ir.FunctionType(ir.VoidType(), [pointer, pointer, I64, I64, I64])
    numbers = [I64(first.width), count.to(I64).value, I64(order)]
    builder.call(builder.inttoptr(code, kind.as_pointer()), [room, address, *numbers])
    return [rows.row(number).load(first.width) for number in range(ROWS[role])]


def respond(
    law: SimpleNamespace,
    u: Lanes,
    u_op: Lanes,
    count: Lanes,
    with_gain: bool,
    unit: Lanes | None = None,
) -> tuple[Lanes, Lanes]:
    """``R``, and its derivative by ``u`` if that is wanted. Fields may be in another ``unit``."""
    response = Variable(formulas.linear_response(u, u_op))
    gain = Variable(u.like(formulas.LINEAR_GAIN))
    with when(law.response > 0, likely=False):
        fields = [lanes.to(F64) if unit is None else lanes.to(F64) * unit for lanes in (u, u_op)]
        order = ROUGH_DERIVATIVES if with_gain else VALUES
        value, slope = _call("response", law.response, fields, count, order)
        response.set(u.like(value if unit is None else value / unit))
        gain.set(u.like(slope))
    return response.get(), gain.get()


def descent_weight(
    group: Group, law: SimpleNamespace, u: Lanes, u_op: Lanes, with_gain: bool
) -> tuple[Lanes, Lanes]:
    """What turns the descent into a force, and its derivative by ``u``."""
    weight, gain = Variable(u.like(1)), Variable(u.like(0))
    with when(group.count.like(law.pairwise) < 1):
        response, slope = respond(law, u.where(group.active), u_op, group.count, with_gain)
        weight.set(-response)
        gain.set(-slope)
    with when(law.sensitivity > 0, likely=False):
        for part in (weight, gain):
            part.set(part.get() * group.load(law.sensitivity))
    return weight.get(), gain.get()


def external_force(
    group: Group,
    law: SimpleNamespace,
    time: Lanes,
    with_gain: bool = False,
    at: list[Lanes] | None = None,
) -> list[Lanes]:
    """At the particles, or ``at`` other points. The gain is the Jacobian, row by row."""
    # The function must see no made-up position, not even in a lane that is not moving.
    arguments = [*(at or group.with_all_lanes().pair(X)), time, law.period_x, law.period_y]
    return _call("external", law.external, arguments, group.count, ROUGH_DERIVATIVES * with_gain)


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
