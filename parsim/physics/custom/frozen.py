"""A Python function as it is at one moment: a twin with its own copy of all that it reads."""

import ast
import dis
import hashlib
import inspect
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import Enum
from functools import cached_property
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from parsim.errors import InputError

# numba has its own code for these, and knows their functions by identity.
_LIBRARIES = ("builtins", "math", "cmath", "operator", "_operator", "random", "numpy", "numba")
_MOST_NUMBERS_SHOWN = 16
_known: dict[tuple[str, str], tuple[FunctionType, str, str]] = {}


class Unusable:
    """Stands for an object whose behaviour cannot be copied or identified, so it cannot compile."""


class Frozen:
    """It is called like the function. Unlike a lambda, it can be pickled.

    ``digest`` stands for its meaning. ``key`` changes with any instruction, name or value.
    """

    def __init__(self, role: str, written: FunctionType, arguments: int) -> None:
        from parsim.physics.custom.released import released_ingredients

        self.role, self.arguments = role, arguments
        self.written: FunctionType | None = written
        copier = _Copier()
        twin = copier.function(written)
        self.key, self.unusable = _exact_digest(twin, ()), sorted(copier.unusable)
        if (role, self.key) not in _known:
            from parsim.physics.custom.meaning import meaning_of

            self.label = _label(written)
            try:
                _known[role, self.key] = twin, self.label, meaning_of(twin, arguments)
            except Exception as error:
                raise self.refusal(error) from None
        self.twin, self.label, self.digest = _known[role, self.key]
        numbers = f" with {', '.join(sorted(copier.numbers))}" if copier.numbers else ""
        self.identity = f"{self.label}{numbers} #{self.digest}"
        self.released = released_ingredients(role, written)
        if copier.is_random:
            warnings.warn(
                f"{role} = {self.label} draws random numbers. They do not follow the run's seed, "
                "so its result cannot be repeated, and the adaptive method cannot judge its "
                "steps. For noise, use dynamics.diffusion.",
                stacklevel=1,
            )

    @cached_property
    def twin(self) -> Any:
        from parsim.numba_internals import serialize

        try:
            return serialize.loads(vars(self)["pickled"])
        except Exception as error:
            raise InputError(
                f"{self.role} = {self.label} came from another process, and needs something that "
                f"this one lacks: {error}"
            ) from None

    def __getstate__(self) -> dict[str, Any]:
        from parsim.numba_internals import serialize

        state = vars(self) | {"written": None}
        if twin := state.pop("twin", None):
            state["pickled"] = serialize.dumps(twin)
        return state

    def __call__(self, *arguments: float) -> Any:
        return self.twin(*arguments)

    def __repr__(self) -> str:
        return self.label

    def as_written(self) -> Callable[..., Any]:
        """The user's own object, unless something that it reads has changed since."""
        if self.written and _exact_digest(_Copier().function(self.written), ()) == self.key:
            return self.written
        return self

    def refusal(self, error: Exception) -> InputError:
        lines = [line.strip() for line in str(error).replace("\x1b[1m", "").splitlines()]
        told = [line.replace("\x1b[0m", "") for line in lines if not line.startswith("Failed in")]
        cause = " ".join([line for line in told if line][:2])[:300] or type(error).__name__
        if self.unusable and ("Unusable" in str(error) or "Unknown attribute" in str(error)):
            cause = f"it cannot use {', '.join(self.unusable)}."
        return InputError(
            f"{self.role} = {self.label} does not compile: {cause}\nWrite a function that returns "
            "a float, or two floats for a force, with arithmetic, math, other such functions, and "
            "numbers, tuples or arrays from outside it."
        )


def hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions that it defines."""
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from instructions(instruction.argval)
        else:
            yield instruction


def captured(function: FunctionType) -> dict[str, Any]:
    """The globals and the variables of enclosing functions that it names."""
    globals_, cells = _outside(function)
    return globals_ | cells


def _outside(function: FunctionType) -> tuple[dict[str, Any], dict[str, Any]]:
    code, known, cells = function.__code__, function.__globals__, {}
    names = [each.argval for each in instructions(code) if each.opname == "LOAD_GLOBAL"]
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            cells[name] = cell.cell_contents
    return {name: known[name] for name in names if name in known}, cells


def empty_twin(function: FunctionType) -> FunctionType:
    """The same code, with globals and cells of its own, which `fill` gives their values."""
    cells = tuple(CellType() for _ in function.__code__.co_freevars)
    return FunctionType(function.__code__, {}, None, None, cells)


def fill(twin: FunctionType, function: FunctionType, convert: Callable[[str, Any], Any]) -> None:
    code, (globals_, cells) = function.__code__, _outside(function)
    twin.__globals__.update({name: convert(name, value) for name, value in globals_.items()})
    for name, cell in zip(code.co_freevars, twin.__closure__ or (), strict=True):
        if name in cells:
            cell.cell_contents = convert(name, cells[name])
    if defaults := function.__defaults__:
        names = code.co_varnames[code.co_argcount - len(defaults) :]
        twin.__defaults__ = tuple(map(convert, names, defaults))
    if named := function.__kwdefaults__:
        twin.__kwdefaults__ = {name: convert(name, value) for name, value in named.items()}


def is_users(value: object) -> bool:
    """Whether it is a function or a module from outside the libraries that numba knows."""
    if isinstance(value, FunctionType):
        return str(value.__globals__.get("__name__")).partition(".")[0] not in _LIBRARIES
    return isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES


def with_parts(original: tuple[Any, ...], parts: Iterator[Any]) -> tuple[Any, ...]:
    return getattr(original, "_make", tuple)(parts)


def _library_name(value: Any) -> str | None:
    if isinstance(value, np.ufunc):
        return f"numpy.{value.__name__}"
    if isinstance(value, ModuleType):
        return None if is_users(value) else value.__name__
    numba = sys.modules.get("numba")
    if isinstance(value, np.dtype) or (numba and isinstance(value, numba.types.Type)):
        return str(value)
    owner = getattr(value, "__self__", None)
    if type(owner).__name__ in ("Random", "RandomState"):
        return f"{type(owner).__module__.partition('.')[0]} random.{value.__name__}"
    if isinstance(value, BuiltinFunctionType) and not isinstance(owner, ModuleType | None):
        return None
    library = str(getattr(value, "__module__", None)).partition(".")[0]
    is_known = callable(value) and hasattr(value, "__qualname__") and library in _LIBRARIES
    is_routine = isinstance(value, type | FunctionType | BuiltinFunctionType)
    # NumPy wraps most of its functions in objects of one class.
    if is_known and (is_routine or type(value).__name__ == "_ArrayFunctionDispatcher"):
        return f"{library}.{value.__name__}"
    return None


def _is_plain(value: object) -> bool:
    if isinstance(value, tuple):
        return 0 < len(value) <= _MOST_NUMBERS_SHOWN and all(map(_is_plain, value))
    return isinstance(value, int | float | complex | np.number | np.bool_)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(map(_shown, value))})"
    value = value.value if isinstance(value, Enum) else value
    return repr(value.item() if isinstance(value, np.generic) else value)


class _Source(NamedTuple):
    function: Any
    signatures: list[str]


def _source(value: Any) -> _Source:
    """The Python function within one that numba has compiled, and any scalar types it declares."""
    if not type(value).__module__.startswith("numba."):
        return _Source(value, [])
    from numba import types

    inner = getattr(value, "_dispatcher", value)
    if type(value).__name__ == "GUFunc":
        return _Source(value, [])
    declared = []
    if hasattr(value, "_pyfunc"):
        declared = [value._sig]
    elif getattr(value, "_frozen", False) or not getattr(value, "_can_compile", True):
        declared = [result.signature for result in inner.overloads.values()]
    kinds = [kind for each in declared for kind in (each.return_type, *each.args)]
    matters = all(isinstance(kind, types.Number | types.Boolean) for kind in kinds) and any(
        kind != types.float64 for kind in kinds
    )
    signatures = [f"{each.return_type}({', '.join(map(str, each.args))})" for each in declared]
    function = getattr(inner, "py_func", getattr(value, "_pyfunc", value))
    return _Source(function, signatures if matters else [])


class _Copier:
    """Makes twins, and notes on the way what a user should be told."""

    def __init__(self) -> None:
        self._twins: dict[object, Any] = {}
        self.numbers: set[str] = set()
        self.unusable: set[str] = set()
        self.is_random = False

    def function(self, function: FunctionType, signatures: tuple[str, ...] = ()) -> FunctionType:
        if (key := (function, signatures)) not in self._twins:
            self._twins[key] = twin = empty_twin(function)
            vars(twin)["signatures"] = list(signatures)
            loads = ("LOAD_ATTR", "LOAD_METHOD")
            named = (each.argval for each in instructions(twin.__code__) if each.opname in loads)
            attributes = tuple(sorted(set(named)))

            def noted(name: str, value: Any) -> Any:
                return self._noted(name, value, attributes)

            fill(twin, function, noted)
        return self._twins[key]

    def _noted(self, name: str, value: Any, attributes: tuple[str, ...]) -> Any:
        if _is_plain(value):
            self.numbers.add(f"{name} = {_shown(value)}")
        return self._copy(name, value, attributes)

    def _copy(self, name: str, value: Any, attributes: tuple[str, ...]) -> Any:
        """Of a module, only the ``attributes`` that the function names are copied."""
        value, signatures = _source(value)
        if isinstance(value, FunctionType) and is_users(value):
            return self.function(value, tuple(signatures))
        if is_users(value):
            if (key := (value, attributes)) not in self._twins:
                self._twins[key] = module = ModuleType(f"copy of {value.__name__}")
                for each in (each for each in attributes if hasattr(value, each)):
                    part = self._noted(f"{name}.{each}", getattr(value, each), attributes)
                    setattr(module, each, part)
            return self._twins[key]
        if type(value) is tuple or _is_record(type(value)):
            return with_parts(value, (self._copy(name, part, attributes) for part in value))
        if type(value) in (np.ndarray, np.memmap, np.recarray) and not value.dtype.hasobject:
            array = np.array(value, order="C")
            array.flags.writeable = False
            return array
        if isinstance(value, np.generic):
            return value.copy()
        if library := _library_name(value):
            self.is_random |= "random" in library or (library == "numpy" and "random" in attributes)
            return value
        is_class = isinstance(value, type) and issubclass(value, Enum | BaseException)
        if is_class or _is_record(value) or isinstance(value, _SIMPLE):
            return value
        self.unusable.add(f"{name}, which is a {type(value).__name__}")
        return Unusable()


_SIMPLE = int | float | complex | str | bytes | Enum | None


def _is_record(kind: object) -> bool:
    """Whether it is the class of a named tuple."""
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_fields")


def attributes_of(module: ModuleType) -> dict[str, Any]:
    """What the copy of a module was given."""
    blank = vars(ModuleType(""))
    return {name: value for name, value in vars(module).items() if name not in blank}


def described(value: Any, leaf: Callable[[Any], object], within: tuple[Any, ...] = ()) -> object:
    """All that matters of a value in a twin. ``leaf`` describes its numbers and its functions."""

    def part(each: Any) -> object:
        return described(each, leaf, within)

    if isinstance(value, Enum):
        return "member", type(value).__name__, value.name, part(value.value)
    if isinstance(value, np.ndarray | np.void):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, int | float | np.generic):
        return leaf(value)
    if isinstance(value, tuple):
        return "tuple", getattr(value, "_fields", None), *map(part, value)
    if isinstance(value, frozenset):
        return "set", sorted(map(repr, map(part, value)))
    if isinstance(value, FunctionType) and is_users(value):
        return leaf(value)
    if is_users(value):
        if value in within:
            return "module", within.index(value)
        named = attributes_of(value).items()
        return "module", [(name, described(each, leaf, (*within, value))) for name, each in named]
    if _is_record(value):
        return "record", value._fields, part(tuple(value._field_defaults.values()))
    if isinstance(value, type) and issubclass(value, Enum):
        return "members", [(name, part(each)) for name, each in value.__members__.items()]
    if isinstance(value, Unusable):
        return "unusable"
    return _library_name(value) or (value.__name__ if isinstance(value, type) else repr(value))


def _exact_digest(twin: FunctionType, callers: tuple[FunctionType, ...]) -> str:
    if twin in callers:
        return f"caller {callers.index(twin)}"

    def leaf(value: Any) -> object:
        if isinstance(value, FunctionType):
            return _exact_digest(value, (*callers, twin))
        return type(value).__name__, repr(value)

    def of_code(code: CodeType) -> object:
        constants = [of_code(c) if isinstance(c, CodeType) else repr(c) for c in code.co_consts]
        names = code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
        counts = code.co_argcount, code.co_kwonlyargcount, code.co_flags
        return code.co_code, code.co_exceptiontable, constants, names, counts

    parts = (*_outside(twin), twin.__kwdefaults__ or {})
    values = (twin.__defaults__, *(tuple(each.items()) for each in parts))
    return hashed(of_code(twin.__code__), vars(twin), described(values, leaf))


def _label(function: FunctionType) -> str:
    """Its name, or a lambda's text if that can be found."""
    if function.__name__ == "<lambda>":
        with suppress(OSError, TypeError, SyntaxError, ValueError):
            source = "".join(inspect.findsource(function)[0])
            line, names = function.__code__.co_firstlineno, function.__code__.co_varnames
            (node,) = (
                node
                for node in ast.walk(ast.parse(source))
                if isinstance(node, ast.Lambda)
                and node.lineno == line
                and [each.arg for each in node.args.args]
                == list(names[: function.__code__.co_argcount])
            )
            return ast.unparse(node)[:200]
    return function.__name__
