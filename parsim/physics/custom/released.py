"""The identity that parsim 0.1.0 gave a function, by which its runs are still recognised.

That was a digest of most of the instructions, and of the results at fixed points. So this is the
one place that calls a function where no run goes. A resumed run records today's identity.
"""

import hashlib
import itertools
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from parsim.errors import InputError
from parsim.physics.custom.frozen import Frozen, captured, instructions

_DIGITS = 12
_POINTS = {
    "response": [(0.01, 0.3, 1.1, 2.9, 6.3, 41.0), (0.5, 3.0, 6.1)],
    "external": [(-7.3, 0.4, 11.9, 203.1), (-5.1, 0.7, 14.3), (0.0, 1.7, 130.3, 2e4)],
}


def released_ingredients(role: str, function: FunctionType) -> str:
    return _hashed(role, *_ingredients(function, set()))


def has_released_identity(role: str, function: Frozen, identity: str) -> bool:
    label, _, digest = identity.rpartition(" #")
    if len(digest) != _DIGITS or role not in _POINTS:
        return False
    try:
        results = np.transpose(list(_results(role, function)))
    except IndexError:
        # The digest then depends on whatever lay beside the array in memory.
        if label == function.label:
            warnings.warn(
                f"The run's {role} = {label} reads an array that parsim 0.1.0 could not identify. "
                "It is taken to be unchanged, by its name alone.",
                stacklevel=1,
            )
        return label == function.label
    return digest == _hashed(function.released, " ".join(f"{each:.9g}" for each in results.flat))


def _results(role: str, function: Frozen) -> Iterator[list[float]]:
    """Today's where there is one, so that a force which was computed wrongly is not continued."""
    from parsim.physics.custom.faithful import jitted
    from parsim.physics.functions import ROLES, compile_function

    checked, components = compile_function(role, function), ROLES[role].components
    unchecked = jitted(function.twin, {"error_model": "numpy"})
    assert checked is not None
    for point in itertools.product(*_POINTS[role]):
        with suppress(InputError):
            yield checked(*point)[:components].tolist()
            continue
        try:
            values = np.array(unchecked(*point), float).reshape(components).tolist()
        except IndexError as error:
            # A tuple's index was checked even then, and so was a user's own exception.
            if "out of bounds" in str(error):
                raise
            values = [math.nan]
        except Exception:
            values = [math.nan]
        yield values if np.isfinite(values).all() else [0.0] * components


def _hashed(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()[:_DIGITS]


def _ingredients(value: Any, seen: set[int]) -> Iterator[str]:
    value = getattr(value, "py_func", value)
    if isinstance(value, np.generic):
        yield repr(value.item())
    elif isinstance(value, np.ndarray):
        yield f"{value.shape} {value.dtype} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for part in value:
            yield from _ingredients(part, seen)
    elif isinstance(value, FunctionType) and _was_users(value):
        if id(value) in seen:
            return
        seen.add(id(value))
        yield ""
        outside, holder = captured(value), None
        for each in instructions(value.__code__):
            if each.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
                holder = outside.get(each.argval, each.argval * (each.opname == "LOAD_GLOBAL"))
                yield from _ingredients(holder, seen)
            elif each.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                is_module = isinstance(holder, ModuleType)
                holder = getattr(holder, each.argval, None) if is_module else None
                yield each.argval
                yield from _ingredients(holder, seen) if holder is not None else ()
            elif each.opname in ("LOAD_CONST", "LOAD_SMALL_INT", "RETURN_CONST"):
                yield repr(each.argval)
            elif each.opname in ("BINARY_OP", "COMPARE_OP"):
                yield each.argrepr.removeprefix("bool(").removesuffix(")")
        yield from _ingredients(value.__defaults__ or (), seen)
    else:
        yield str(getattr(value, "__name__", None) or repr(value))


def _was_users(function: FunctionType) -> bool:
    return (function.__module__ or "").partition(".")[0] not in ("numpy", "numba", "random")
