"""Users' formulas and Python functions, compiled for the kernels to call.

The kernels reach them through a pointer, and so need not be compiled again for each.
"""

import ctypes
import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.errors import InputError
from parsim.physics.custom.expressions import (
    Formula,
    as_formulas,
    formulas_in,
    parameters_in,
    parsed,
)
from parsim.physics.custom.frozen import Frozen


class Role(NamedTuple):
    """What a function takes and gives. It is one of the field ``u``, or of the place ``x, y``.

    A call works in place on `rows`, with a column for each particle or pair. They come with the
    variables. A function of the place then has the box's sides, which are zero if it is open, and
    the length on which it may vary. They leave with the components, and then their derivatives:

        response: u, u_op → R, ∂R/∂u
        external: x, y, t, Lx, Ly, ℓ → Fx, Fy, ∂Fx/∂x, ∂Fy/∂x, ∂Fx/∂y, ∂Fy/∂y
        background: x, y, t, Lx, Ly, ℓ → b, ∂b/∂x, ∂b/∂y, ∂²b/∂x², ∂²b/∂x∂y, ∂²b/∂y²

    A column whose first variable is NaN gives zeros, and the function is not called for it.
    """

    variables: tuple[str, ...]
    components: int = 1
    has_curvature: bool = False

    @property
    def is_spatial(self) -> bool:
        return self.variables[0] == "x"

    @property
    def results(self) -> int:
        return self.components * (3 if self.is_spatial else 2) + 3 * self.has_curvature

    @property
    def rows(self) -> int:
        return max(len(self.variables) + 3 * self.is_spatial, self.results)


ROLES = {
    "response": Role(("u", "u_op")),
    "external": Role(("x", "y", "t"), components=2),
    "background": Role(("x", "y", "t"), has_curvature=True),
    "region": Role(("x", "y")),
    "speed": Role(("u", "u_op")),
    "turning": Role(("u", "u_op")),
}
ARGUMENTS = {name: role.variables for name, role in ROLES.items()}
ROWS = {name: role.rows for name, role in ROLES.items()}
# Derivatives are differences, and are zero unless they are asked for. Rough ones are one-sided in
# the field, and leave out the curvature in space.
VALUES, ROUGH_DERIVATIVES, DERIVATIVES = range(3)
# Added to one of those for a point that the run may never reach. A failure then gives NaN.
TENTATIVE = 4
# A function's record has the address of its code, a flag, the variables and components of the
# first call that went wrong, and the constants that the code reads.
FAILED, FAULT, CONSTANTS = 1, 2, 8
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)
_KNOWN: dict[object, "Compiled"] = {}
BY_ADDRESS: dict[int, "Compiled"] = {}


class Compiled:
    """Machine code with its constants. ``explain`` may say why it fails for some arguments."""

    # The text and the parameters' names of a formula that costs less than the call to it.
    short_formula: tuple[str, ...] = ()

    def __init__(
        self,
        role: str,
        label: str,
        code: int,
        constants: Sequence[float] | Floats,
        explain: Callable[..., str | None] = lambda *_: None,
    ) -> None:
        self.role, self.label, self._explain = role, label, explain
        self._call = _SIGNATURE(code)
        self._record = np.concatenate([np.zeros(CONSTANTS), constants])
        self._record.view(np.uint64)[0] = code
        self.address = self._record.ctypes.data
        BY_ADDRESS[self.address] = self

    def __call__(self, *arguments: Any, order: int = VALUES) -> Floats:
        """The ``ROWS`` for arguments of any shape."""
        rows = np.zeros((ROWS[self.role], *np.broadcast_shapes(*map(np.shape, arguments))))
        for number, values in enumerate(arguments):
            rows[number] = values
        # A record of its own keeps this call's faults apart from those of a run.
        record, count = self._record.copy(), rows[0].size
        record[FAILED] = 0
        self._call(rows.ctypes.data, record.ctypes.data, count, count, order)
        if record[FAILED]:
            raise InputError(self._fault(record))
        return rows

    def take_fault(self) -> str | None:
        """What has gone wrong since the last look. The kernels were given zero instead."""
        if not self._record[FAILED]:
            return None
        self._record[FAILED] = 0
        return self._fault(self._record)

    def _fault(self, record: Floats) -> str:
        role, numbers = ROLES[self.role], record[FAULT:].tolist()
        given = dict(zip(role.variables, numbers, strict=False))
        place = ", ".join(f"{name} = {value:.9g}" for name, value in given.items())
        if cause := self._explain(*given.values()):
            return f"{self.role} = {self.label} fails at {place}: {cause}"
        found = ", ".join(f"{value:g}" for value in numbers[len(given) :][: role.components])
        found = f"({found})" if role.components > 1 else found
        return f"{self.role} = {self.label} gives {found} at {place}. Make it finite there."


def is_python(function: object) -> bool:
    """As opposed to a formula, or nothing."""
    return callable(function)


def checked_function(role: str, given: Any, parameters: Mapping[str, float]) -> Any:
    """A formula with its parameters' values, a function of the right arguments, or None."""
    variables, components = ROLES[role][:2]
    if given is None:
        return None
    if not is_python(given):
        try:
            return as_formulas(given, variables, components, parameters)
        except ValueError as error:
            raise InputError(f"{role} = {given!r:.120} {error}") from None
    function = getattr(given, "py_func", given)
    if isinstance(function, Frozen):
        if function.arguments == len(variables):
            return function
    elif isinstance(function, FunctionType):
        with suppress(TypeError):
            inspect.signature(function, follow_wrapped=False).bind(*variables)
            return function
    raise InputError(
        f"{role} = {given!r:.80} must be a formula, or a plain function of "
        f"({', '.join(variables)}) written with def or lambda."
    )


def frozen_function(role: str, function: Any) -> Any:
    """A Python function as it is now, whatever becomes of what it captures. Others stay."""
    if isinstance(function, Frozen) or not is_python(function):
        return function
    return Frozen(role, function, len(ARGUMENTS[role]))


def compile_function(role: str, function: Any) -> Compiled | None:
    """Of what a `Model` holds for this role. Equal functions are compiled once in a process."""
    if function is None:
        return None
    if is_python(function := frozen_function(role, function)):
        if (key := (role, function.key)) not in _KNOWN:
            _KNOWN[key] = _from_python(role, function)
        return _KNOWN[key]
    formulas, values = formulas_in(function), parameters_in(function)
    # As text, since -0.0 equals 0.0.
    if (key := (role, repr((formulas, values)))) not in _KNOWN:
        _KNOWN[key] = _from_formulas(role, formulas, values)
    return _KNOWN[key]


def _from_formulas(role: str, formulas: tuple[Formula, ...], values: dict[str, float]) -> Compiled:
    from parsim.physics.custom.loops import formula_loop
    from parsim.physics.custom.vectors import is_short

    code = formula_loop(ROLES[role], tuple(map(str, formulas)), tuple(values))
    label = ", ".join(f'"{each}"' for each in formulas)
    function = Compiled(role, f"[{label}]" if formulas[1:] else label, code, list(values.values()))
    if is_short(parsed(formulas[0])):
        function.short_formula = str(formulas[0]), *values
    return function


def _from_python(role: str, function: Frozen) -> Compiled:
    from parsim.physics.custom.faithful import Machine
    from parsim.physics.custom.loops import python_loop

    machine = Machine(function, ROLES[role].components)
    address = np.array([machine.address], np.uint64).view(np.float64)
    return Compiled(role, function.label, python_loop(ROLES[role]), address, machine.explain)


def is_same_function(role: str, function: Frozen, identity: str) -> bool:
    """Whether a run that recorded this identity was made with this function."""
    from parsim.physics.custom.released import has_released_identity

    digest = identity.rpartition("#")[2]
    return digest == function.digest or has_released_identity(role, function, identity)
