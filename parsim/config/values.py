"""Checks of single values. Each error completes the sentence "key = value ..."."""

import datetime
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from parsim.config.wording import closest, shown
from parsim.errors import InputError
from parsim.files.paths import anchored
from parsim.physics.box import Box
from parsim.physics.custom.expressions import as_parameters, as_texts
from parsim.physics.functions import ROLES
from parsim.physics.model import (
    INTERACTIONS,
    LARGEST_SCALE,
    MODEL_KEYS,
    SMALLEST_SCALE,
    VARIABLES,
    Kind,
)
from parsim.process.timing import parse_duration

MOST_STEPS = 2**62
MOST_SPECIES = 1000
GENERATED_STARTS = ("random", "hexagonal", "square")
COLUMN_ROLES = ("x", "y", "frame", "id", "species", "u_op", "heading")
ARRAY_START = "array"  # positions that a Python program hands over


def _as_number(value: object) -> int | float:
    """NaN for what is no number. Text counts, since TOML has no ".5" and people quote numbers."""
    if isinstance(value, str):
        for convert in (int, float):
            with suppress(ValueError):
                return convert(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return math.nan
    return int(value) if isinstance(value, Integral) else float(value)


def number(
    value: object, zero: bool = False, most: float = LARGEST_SCALE, infinite: bool = False
) -> float:
    """A positive number, or zero or infinity where those are allowed."""
    amount = _as_number(value)
    if zero and amount == 0:
        return 0.0
    if SMALLEST_SCALE <= amount <= most or (infinite and amount == math.inf):
        return float(amount)
    if 0 < amount < math.inf:
        raise ValueError(f"is out of range. Use a number from {SMALLEST_SCALE:g} to {most:g}.")
    raise ValueError(f"must be {'0 or ' if zero else ''}a positive, finite number.")


def whole_number(value: object, least: int, most: int = MOST_STEPS) -> int:
    amount = _as_number(value)
    if isinstance(amount, float) and not amount.is_integer():
        raise ValueError("must be a whole number.")
    if amount < least:
        raise ValueError(f"must be at least {least}.")
    if amount > most:
        raise ValueError(f"must be at most {most}.")
    return int(amount)


def choice(*options: str) -> Callable[[object], str]:
    def chosen(value: object) -> str:
        word = str(value).strip().lower()
        if word in options:
            return word
        if meant := closest(word, options):
            raise ValueError(f"is unknown. Did you mean {shown(meant)}?")
        raise ValueError(f"is unknown. Use {' or '.join(map(shown, options))}.")

    return chosen


def switch(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false"):
        raise ValueError("must be true or false.")
    return word == "true"


def _as_list(value: Any) -> list[Any]:
    plain = value.tolist() if hasattr(value, "tolist") else value
    return list(plain) if isinstance(plain, list | tuple) else [plain]


def box_sides(value: object) -> Box:
    sides = _as_list(value)
    if len(sides) in (1, 2):
        with suppress(ValueError):
            return number(sides[0]), number(sides[-1])
    raise ValueError("must be a positive, finite length, or two such as [16, 20].")


def column_pair(value: object) -> tuple[str | int, str | int]:
    with suppress(ValueError):
        x, y = (
            column if isinstance(column, str) and column.strip() else whole_number(column, 1)
            for column in _as_list(value)
        )
        if x != y:
            return x, y
    raise ValueError('must be two different columns: names, ["x", "y"], or numbers from 1, [2, 3].')


def column_choice(value: object) -> tuple[str | int, str | int] | dict[str, str | int | bool]:
    """x and y as a pair, or a table that gives any role a column, or none with false."""
    if not isinstance(value, Mapping):
        return column_pair(value)
    with suppress(ValueError):
        if value and set(value) <= set(COLUMN_ROLES) and ("x" in value) == ("y" in value):
            return {
                role: column
                if (column is False and role not in ("x", "y"))
                or (isinstance(column, str) and column.strip())
                else whole_number(column, 1)
                for role, column in value.items()
            }
    raise ValueError(
        f"must give some of {', '.join(COLUMN_ROLES)} a column's name, its number from 1, or "
        'false for none, like { x = 3, y = 2, frame = "image" }. x and y go together.'
    )


def signed_number(value: object) -> float:
    amount = _as_number(value)
    if math.isnan(amount) or math.isinf(amount):
        raise ValueError("must be a finite number.")
    return math.copysign(number(abs(amount), zero=True), amount) + 0.0


def by_species(value: object, signed: bool = False) -> dict[str, float]:
    with suppress(ValueError):
        if isinstance(value, Mapping) and 0 < len(value) <= MOST_SPECIES:
            if not all(
                isinstance(name, str) and name.strip() and name.isprintable() for name in value
            ):
                raise ValueError
            return {
                name: signed_number(amount) if signed else number(amount, zero=True)
                for name, amount in value.items()
            }
    raise ValueError(
        f"must give 1 to {MOST_SPECIES} species a printable name and a number"
        f"{'' if signed else ' from 0'}, "
        "like { A = 1, B = 3 }."
    )


def number_or_by_species(value: object, signed: bool = False) -> float | dict[str, float]:
    if isinstance(value, Mapping):
        return by_species(value, signed)
    return signed_number(value) if signed else number(value, zero=True)


def number_or_formula(value: object, signed: bool = False) -> float | str:
    """A formula is read once its parameters are known."""
    if isinstance(value, str) and math.isnan(_as_number(value)):
        return value
    return signed_number(value) if signed else number(value, zero=True)


def parameters(value: object) -> dict[str, float] | None:
    if isinstance(value, Mapping):
        value = {name: _as_number(amount) for name, amount in value.items()}
    return dict(as_parameters(value, VARIABLES)) or None


def model_key(name: str) -> Callable[[object], Any]:
    """The check of a key that `Model` declares. A formula is read once its parameters are known."""
    key = MODEL_KEYS[name]
    checks: dict[Kind, Callable[[object], Any]] = {
        Kind.PROPERTY: partial(number_or_by_species, signed=key.signed),
        Kind.SCALE: partial(number, zero=True),
        Kind.INTERACTION: choice(*INTERACTIONS),
        Kind.CUTOFF: partial(number, infinite=True),
        Kind.FUNCTION: lambda value: as_texts(value, ROLES[name].components),
        Kind.PARAMETERS: parameters,
    }
    return checks[key.kind]


def identities(value: object) -> dict[str, str]:
    if isinstance(value, Mapping) and all(isinstance(text, str) for text in value.values()):
        return dict(value)
    raise ValueError("is written by parsim. Give functions to parsim.Model, and leave this out.")


def timetable(value: object) -> tuple[tuple[float, float], ...]:
    with suppress(ValueError):
        points = tuple(
            (number(time, zero=True), number(amount, zero=True))
            for time, amount in map(_as_list, _as_list(value))
        )
        if points and all(early[0] < late[0] for early, late in pairwise(points)):
            return points
    raise ValueError("must be [time, u_op] pairs with rising times, like [[0, 2], [10, 6]].")


def length_or_automatic(value: object) -> float | None:
    if value is None or str(value).strip().lower() in ("auto", "automatic"):
        return None
    return number(value)


def steps_or_duration(value: object) -> int | str:
    # TOML reads an unquoted 04:00:00 as a time of day.
    if isinstance(value, datetime.time):
        value = value.isoformat()
    with suppress(ValueError):
        if isinstance(value, str) and math.isnan(_as_number(value)):
            parse_duration(value)
            return value
        return whole_number(value, 1)
    raise ValueError('must be a whole number of steps from 1, or a wall time such as "15min".')


def start_name(value: object, folder: Path) -> str:
    """The name of a generated start, or the absolute path of a file, which need not exist."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise ValueError('must be "random", "hexagonal", "square" or a path, in quotes.')
    if isinstance(value, str) and text.strip().lower() in (*GENERATED_STARTS, ARRAY_START):
        return text.strip().lower()
    try:
        path = anchored(text, folder)
    except InputError as error:
        raise ValueError(f"cannot be used. {error}") from None
    meant = closest(text, GENERATED_STARTS) if text.strip().isalnum() else None
    if meant and isinstance(value, str) and not os.path.lexists(path):
        raise ValueError(f'is no file. Did you mean "{meant}"? For a file, write "./{text}".')
    if value == "slab" and not os.path.lexists(path):
        raise ValueError(
            'is no file. For a slab, give start = "hexagonal" or "random", with slab_width, '
            "slab_density and box."
        )
    try:
        str(path).encode()
    except UnicodeEncodeError:
        raise ValueError("is not UTF-8. Save the input as UTF-8, or rename the file.") from None
    return str(path)
