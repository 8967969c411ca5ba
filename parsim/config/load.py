"""From a file and its overrides to a checked Config, or to one message with every problem."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from parsim.arrays import Floats
from parsim.config import rules
from parsim.config.rules import Problem
from parsim.config.sections import ALTERNATIVES, KEYS, KEYS_BY_SPECIES, SECTIONS, Config
from parsim.config.sources import dotted, file_values, override_values
from parsim.config.values import ARRAY_START
from parsim.config.wording import closest, shown
from parsim.errors import InputError
from parsim.files.paths import expanded
from parsim.physics.functions import (
    ROLES,
    checked_function,
    compile_function,
    frozen_function,
    is_python,
)
from parsim.physics.model import MODEL_KEYS, PROPERTIES, SWIMMING_KEYS, Model, identity

MOST_PROBLEMS_SHOWN = 20
END_KEYS = ("dynamics.steps", "dynamics.time")
# Names from the paper and from other programs, which spelling alone would miss or mismatch.
SYNONYMS = {
    "n": "system.particles",
    "rho": "system.density",
    "l": "system.box",
    "d_t": "dynamics.diffusion",
    "timestep": "dynamics.dt",
    "time_step": "dynamics.dt",
    "r_c": "model.cutoff",
    "r_cut": "model.cutoff",
}
# Names are unique across the sections, so a name alone says where it belongs.
KEY_OF_NAME = {key.partition(".")[2]: key for key in KEYS} | SYNONYMS


def load_config(
    source: str | os.PathLike | Mapping | Config,
    overrides: Sequence[str] | Mapping[str, object] = (),
    start_is_given: bool = False,
    model: Model | None = None,
    needs_end: bool = True,
) -> Config:
    """Read and check the input of a run: a TOML file, a mapping of sections, or a Config.

    Overrides look like ``["dynamics.steps=400000"]`` or ``{"dynamics.steps": 400000}``. In a
    mapping, None stands for a key that is not given. Bad input raises `InputError`.

    >>> system = {"particles": 256, "density": 1}
    >>> sections = {"model": {"u_op": 6}, "system": system, "dynamics": {"steps": 10}}
    >>> load_config(sections, ["dynamics.time=20"]).dynamics.total_steps
    200000
    """
    if isinstance(source, Config):
        # Defaults stay open, so that the cutoff still follows a new kappa.
        supplied, source = source.model.supplied, source.model_dump(exclude_unset=True)
        for name, part in supplied.items():
            section = KEY_OF_NAME[name].partition(".")[0]
            source[section][name] = _PerParticle(part) if name in PROPERTIES else part
            del source["model"]["python"][name]
    if isinstance(source, Mapping):
        draft = Draft(dotted(source), "input", Path())
    else:
        path = expanded(source)
        draft = Draft(file_values(path), str(path), path.parent)
    if model is not None:
        draft.take_model(model)
    for key, value in override_values(overrides):
        draft.override(key, value, "overrides" if isinstance(overrides, Mapping) else "--set")
    if start_is_given:
        draft.override("system.start", ARRAY_START, "positions")
    return draft.checked(needs_end)


class _PerParticle(NamedTuple):
    """A model's array, as opposed to a list that an input gives by mistake."""

    values: Floats


class Draft:
    """Values that are yet to be checked, and where each came from."""

    def __init__(self, values: dict[str, object], origin: str, start_folder: Path) -> None:
        self.values = values
        self.origin = origin
        self.start_folder = start_folder
        self.override_origins: dict[str, str] = {}
        self._new_parameters: dict[str, str] = {}
        if isinstance(model := values.get("model"), Model):
            del values["model"]
            self.take_model(model)
            if model.cutoff == Model(0.0, kappa=model.kappa).cutoff:
                # It then follows a kappa that a study sweeps.
                values["model.cutoff"] = None

    def override(self, key: str, value: object, origin: str) -> None:
        if key.startswith("parameters."):
            key = f"model.{key}"
        for table in KEYS_BY_SPECIES:
            old, name = self.values.get(table), key.removeprefix(f"{table}.")
            if name != key and table == "model.parameters":
                key, value = table, self._with_parameter(name, value, origin)
            elif name != key and isinstance(old, Mapping):
                if name not in old:
                    raise InputError(f"{origin}: {table} has {', '.join(old)}, but no {name}.")
                key, value = table, {**old, name: value}
        for pair in ALTERNATIVES:
            if key in pair and value is not None:
                self.values |= dict.fromkeys(pair)
        if key == "system.start":
            self.start_folder = Path()
        self.values[key] = value
        self.override_origins[key] = origin

    def _with_parameter(self, name: str, value: object, origin: str) -> object:
        """One that the input lacks is new, and has to turn up in a formula."""
        old = self.values.get("model.parameters") or {}
        if not isinstance(old, Mapping):
            return old
        # A study judges those that it sweeps over all its points, whose formulas may differ.
        if name not in old and not origin.endswith("[sweep]"):
            self._new_parameters[name] = origin
        return {**old, name: value}

    def take_model(self, model: Model) -> None:
        """It replaces the input's keys, but a number does not replace species or a schedule."""
        for name, declared in MODEL_KEYS.items():
            value, key = getattr(model, name), f"model.{name}"
            forms = ("model.schedule", "model.c_op") if name == "u_op" else ()
            is_richer = name in PROPERTIES and (
                isinstance(self.values.get(key), Mapping)
                or any(self.values.get(form) is not None for form in forms)
            )
            if isinstance(value, np.ndarray):
                self.override(key, _PerParticle(value), "model")
            elif not is_richer:
                self.override(key, value, "model")
            elif name != "u_op" and value != declared.default:
                raise InputError(f"{self.origin} and the model both give {name}. Keep one.")
        self.override("model.python", None, "model")

    def _take_python_parts(self) -> dict[str, Any]:
        """Leaves what an input can hold of them: their identities, and an array's largest value."""
        parts: dict[str, Any] = {}
        for name in (*MODEL_KEYS, *SWIMMING_KEYS):
            value = self.values.get(key := KEY_OF_NAME[name])
            if isinstance(value, _PerParticle):
                parts[name] = value.values
                self.values[key] = float(np.abs(value.values).max(initial=0))
            elif name in ROLES and is_python(value):
                parts[name] = frozen_function(name, checked_function(name, value, {}))
                compile_function(name, parts[name])
                self.values[key] = None
        if isinstance(named := self.values.get("model.python") or {}, Mapping):
            found = {name: identity(part) for name, part in parts.items()}
            self.values["model.python"] = {**named, **found} or None
        return parts

    def checked(self, needs_end: bool = True) -> Config:
        parts = self._take_python_parts()
        problems = [
            Problem(unknown_key_problem(key), (key, intended_key(key) or key))
            for key in self.values
            if key not in KEYS
        ]
        sections = {name: self._section(name, problems) for name in SECTIONS}
        # A rule would only mislead if one of its keys is already known to be wrong.
        wrong = {key for problem in problems for key in problem.keys}
        problems += [found for found in self._conflicts(sections) if wrong.isdisjoint(found.keys)]
        if not needs_end and set(END_KEYS).isdisjoint(self._given()):
            problems = [problem for problem in problems if problem.keys != END_KEYS]
        if problems:
            raise InputError(self._message(problems))
        config = Config(**sections | {"model": sections["model"].supplying(parts)})
        for name, origin in self._new_parameters.items():
            rules.refuse_unused_parameter([config], name, origin)
        return config

    def _given(self) -> list[str]:
        return [key for key in KEYS if self.values.get(key) is not None]

    def _section(self, name: str, problems: list[Problem]) -> Any:
        """The section from its good values, or None if it lacks one. Adds the bad to problems."""
        prefix = f"{name}."
        values = {
            key.removeprefix(prefix): self.values[key]
            for key in self._given()
            if key.startswith(prefix)
        }
        while True:
            try:
                return SECTIONS[name].model_validate(values, context={"folder": self.start_folder})
            except ValidationError as failure:
                errors = [error for error in failure.errors() if error["loc"][0] in values]
            if not errors:
                return None
            for error in errors:
                field = str(error["loc"][0])
                cause = error["msg"].removeprefix("Value error, ")
                if "\\udc" in repr(values[field]):  # how undecoded bytes are kept
                    cause = "is not UTF-8. Save the input as UTF-8."
                key = prefix + field
                problems.append(Problem(f"{key} = {shown(values.pop(field))} {cause}", (key,)))

    def _conflicts(self, sections: dict[str, Any]) -> Iterator[Problem]:
        model, system, dynamics = sections["model"], sections["system"], sections["dynamics"]
        may_enclose = system.boundary == "open" and model is not None and model.has("region")
        yield from rules.presence_problems(set(self._given()), not system.is_generated, may_enclose)
        yield from rules.length_problems(dynamics)
        yield from rules.slab_problems(system)
        if model is not None:
            yield from rules.optimum_problems(model, system)
            yield from rules.line_problems(model, system, dynamics)
            yield from rules.formula_problems(model, dynamics)
            yield from rules.physics_problems(model, system, dynamics)

    def _message(self, problems: list[Problem]) -> str:
        # Every key of a misspelt section gives the same line.
        lines = list(
            dict.fromkeys(
                f"{self.override_origins.get(keys[0], self.origin)}: {text}"
                for text, keys in problems
            )
        )
        if len(lines) > MOST_PROBLEMS_SHOWN:
            lines[MOST_PROBLEMS_SHOWN:] = [f"… and {len(lines) - MOST_PROBLEMS_SHOWN} more."]
        return "\n".join(lines)


def intended_key(key: str) -> str | None:
    name = closest(key.rpartition(".")[2], KEY_OF_NAME)
    return KEY_OF_NAME[name] if name else None


def unknown_key_problem(key: str) -> str:
    section, _, name = key.rpartition(".")
    meant = intended_key(key)
    if not section and name in SECTIONS:
        return f"{name} is a section. Write [{name}] once, with its keys below it."
    if section in ("parameters", "model.parameters"):
        return f"{key} belongs in [model], as parameters = {{ {name} = … }}."
    if section == "units":
        return "[units] marks physical units. Convert this input first, with parsim units."
    if section and section not in SECTIONS:
        if similar := closest(section, SECTIONS):
            return f"[{section}] is not a section. Did you mean [{similar}]?"
        return f"[{section}] is not a section. The sections are {', '.join(SECTIONS)}."
    if meant and meant.partition(".")[2] == name:
        return f"{key} belongs in [{meant.partition('.')[0]}], as {meant}."
    if meant:
        return f"{key} is not a key. Did you mean {meant}?"
    if section:
        return f"{key} is not a key. [{section}] has {', '.join(SECTIONS[section].model_fields)}."
    return f"{key} is not a key. Keys go in the sections {', '.join(SECTIONS)}."
