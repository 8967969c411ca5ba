"""From an input in physical units, which has a section [units], to a dimensionless one."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from parsim.config import values
from parsim.config.load import Draft
from parsim.config.sources import file_values
from parsim.config.wording import closest, shown
from parsim.errors import InputError
from parsim.physics.model import FUNCTIONS, MODEL_KEYS, SWIMMING_KEYS
from parsim.physics.units import Units

_CONSTANTS = ("D", "k_d", "k_s", "lambda", "gamma")
_from_zero = partial(values.number, zero=True)
# How each key is read, and its powers of length, field and time.
_DIMENSIONS: dict[str, tuple[Callable[[object], Any], tuple[int, int, int]]] = {
    **{
        f"model.{name}": (values.model_key(name), key.dimension)
        for name, key in MODEL_KEYS.items()
        if key.dimension
    },
    "model.spread": (_from_zero, (0, 1, 0)),
    "model.c_inf": (_from_zero, (0, 1, 0)),
    "model.c_op": (_from_zero, (0, 1, 0)),
    "model.schedule": (values.timetable, (0, 1, 0)),
    "system.density": (values.number, (-2, 0, 0)),
    "system.box": (values.box_sides, (1, 0, 0)),
    "system.slab_width": (values.number, (1, 0, 0)),
    "system.slab_density": (values.number, (-2, 0, 0)),
    "system.fill_density": (_from_zero, (-2, 0, 0)),
    "dynamics.dt": (values.number, (0, 0, 1)),
    "dynamics.time": (_from_zero, (0, 0, 1)),
    "dynamics.diffusion": (_from_zero, (2, 0, -1)),
    "dynamics.speed": (_from_zero, (1, 0, -1)),
    "dynamics.turning": (values.signed_number, (1, -1, -1)),
    "dynamics.rotational_diffusion": (_from_zero, (0, 0, -1)),
    "dynamics.longest_step": (values.number, (0, 0, 1)),
    "dynamics.drift_limit": (values.length_or_automatic, (1, 0, 0)),
    "output.frame_interval": (values.number, (0, 0, 1)),
    "output.series_interval": (values.number, (0, 0, 1)),
}


def dimensionless_input(path: Path) -> tuple[Units, dict[str, dict[str, Any]]]:
    """The units, and the sections of a checked input. Keys that were left out stay out."""
    given = file_values(path)
    constants = {
        key.removeprefix("units."): given.pop(key)
        for key in list(given)
        if key.startswith("units.")
    }
    try:
        units = _units(constants)
        converted = _converted(given, units)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    sections: dict[str, dict[str, Any]] = {}
    if given:
        config = Draft(converted, f"{path}, made dimensionless", path.parent).checked()
        if not config.system.is_generated:
            raise InputError(
                f"{path}: the positions in system.start cannot be converted. Divide them by "
                f"{units.length:.9g}, and name the new file in the dimensionless input."
            )
        sections = config.model_dump(exclude_unset=True, exclude_none=True)
    return units, sections


def _units(constants: dict[str, Any]) -> Units:
    known = {name.lower(): name for name in (*_CONSTANTS, "length")}
    for name, value in constants.items():
        if name not in known.values():
            meant = closest(name, known)
            cure = (
                f"Did you mean {known[meant]}?" if meant else f"It has {', '.join(known.values())}."
            )
            raise InputError(f"[units] has no key {name}. {cure}")
        if isinstance(value, str):
            with suppress(ValueError):
                constants[name] = float(value)
    if missing := [name for name in _CONSTANTS if name not in constants]:
        raise InputError(
            f"[units] lacks {', '.join(missing)}. Give all of {', '.join(_CONSTANTS)}."
        )
    return Units(lambda_=constants.pop("lambda"), **constants)


def _converted(given: dict[str, object], units: Units) -> dict[str, object]:
    if "model.kappa" in given:
        raise InputError("model.kappa follows from D and k_d. Leave it out.")
    formulas = given.keys() & {f"model.{name}" for name in FUNCTIONS}
    for key in given.keys() & {f"dynamics.{name}" for name in SWIMMING_KEYS}:
        with suppress(ValueError):
            if isinstance(values.number_or_formula(given[key]), str):
                formulas.add(key)
    for key in sorted(formulas):
        raise InputError(
            f"{key} is a formula, whose numbers have no known units. Leave it out here, and write "
            "it in the dimensionless input."
        )
    converted = given | {"model.kappa": units.kappa}
    for key in given.keys() & _DIMENSIONS.keys():
        read, (length, field, time) = _DIMENSIONS[key]
        if key == "system.density" and _is_line(given):
            length = -1
        unit = units.length**length * units.field**field * units.time**time
        try:
            value = read(given[key])
        except ValueError as error:
            raise InputError(f"{key} = {shown(given[key])} {error}") from None
        if key == "model.schedule":
            converted[key] = [[when / units.time, u_op / unit] for when, u_op in value]
        elif isinstance(value, dict):
            converted[key] = {name: amount / unit for name, amount in value.items()}
        elif isinstance(value, tuple):
            converted[key] = [side / unit for side in value]
        elif value is not None:
            converted[key] = value / unit
    return converted


def _is_line(given: dict[str, object]) -> bool:
    with suppress(ValueError):
        return values.whole_number(given.get("system.dimensions"), 1) == 1
    return False
