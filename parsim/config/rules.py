"""What no single key shows: conflicts within an input, and differences between two."""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Any, NamedTuple

from parsim.config.sections import (
    ALTERNATIVES,
    Config,
    DynamicsSection,
    ModelSection,
    SystemSection,
    what_to_pass,
)
from parsim.config.sources import dotted
from parsim.config.values import MOST_STEPS
from parsim.config.wording import closest, rounded_down, shown
from parsim.errors import InputError
from parsim.physics.custom.expressions import as_formulas, as_parsed, parameters_in, spelling_aside
from parsim.physics.functions import ROLES, is_same_function
from parsim.physics.model import FUNCTIONS, PROPERTIES, SWIMMING_KEYS, Model, longest_stable_step

GIVE_U_OP = "Give the field that particles prefer, like u_op = 6."
_FRACTION_SLACK = 0.011  # lets three times 0.33 pass
_OPTIMUM_KEYS = ("model.u_op", "model.schedule", "model.c_op", "model.c_inf")
SLAB_KEYS = tuple(
    f"system.{name}" for name in ("slab_width", "slab_density", "slab_orientation", "fill_density")
)
WITHOUT_EFFECT = ("dynamics.steps", "dynamics.time", "dynamics.balance")


class Problem(NamedTuple):
    """A sentence for the user, and the keys that it rests on."""

    text: str
    keys: tuple[str, ...]


def presence_problems(given: set[str], start_is_file: bool, may_enclose: bool) -> Iterator[Problem]:
    """Keys that are missing, or that exclude each other. Walls ``may_enclose`` the start."""
    for first, second in ALTERNATIVES:
        if {first, second} <= given:
            yield Problem(f"{first} and {second} are both given. Keep one.", (first, second))
    needs: dict[tuple[str, ...], str] = {
        ("dynamics.steps", "dynamics.time"): "Give the length of the run, like steps = 200_000.",
    }
    for keys, cure in needs.items():
        if given.isdisjoint(keys):
            yield Problem(f"{' or '.join(keys)} is missing. {cure}", keys)
    if given.isdisjoint(_OPTIMUM_KEYS) and not start_is_file:
        yield Problem(f"model.u_op is missing. {GIVE_U_OP}", (*_OPTIMUM_KEYS, "system.start"))
    needs_without_file = {
        ("system.particles",): "Give their number, or a file as system.start.",
        ("system.density", "system.box"): "Give one, like density = 1.",
    }
    if may_enclose:
        del needs_without_file["system.density", "system.box"]
    if not given.isdisjoint(SLAB_KEYS):
        needs_without_file = {
            ("system.slab_width",): "A slab needs it, like slab_width = 30.",
            ("system.slab_density",): "A slab needs it, like slab_density = 1.",
            ("system.box",): "A slab needs it in place of system.density, like box = [60, 13].",
        }
    for keys, cure in needs_without_file.items():
        if given.isdisjoint(keys) and not start_is_file:
            yield Problem(f"{' or '.join(keys)} is missing. {cure}", (*keys, "system.start"))


def length_problems(dynamics: DynamicsSection) -> Iterator[Problem]:
    if dynamics.total_steps > MOST_STEPS:
        yield Problem(
            f"dynamics.time = {shown(dynamics.time)} takes more than 2^62 steps of "
            f"dt = {shown(dynamics.dt)}. Use a shorter time.",
            ("dynamics.time", "dynamics.dt"),
        )


def _formulas(model: ModelSection, dynamics: DynamicsSection) -> dict[str, Any]:
    """The text of each, by its dotted key."""
    texts = {f"model.{name}": getattr(model, name) for name in FUNCTIONS}
    texts |= {f"dynamics.{name}": getattr(dynamics, name) for name in SWIMMING_KEYS}
    return {key: text for key, text in texts.items() if isinstance(text, str | tuple)}


def _read(key: str, text: Any, model: ModelSection) -> Any:
    return as_formulas(text, *ROLES[key.partition(".")[2]][:2], model.parameters or {})


def formula_problems(model: ModelSection, dynamics: DynamicsSection) -> Iterator[Problem]:
    for key, text in _formulas(model, dynamics).items():
        try:
            _read(key, text, model)
        except ValueError as error:
            yield Problem(f"{key} = {shown(text)} {error}", (key, "model.parameters"))


def refuse_unused_parameter(configs: Iterable[Config], name: str, origin: str) -> None:
    """Unless a formula of one of the inputs names it."""
    used: dict[str, float] = {}
    for config in configs:
        for key, text in _formulas(config.model, config.dynamics).items():
            used |= parameters_in(_read(key, text, config.model))
        if as_parsed(name) in used:
            return
    meant = closest(name, used)
    cure = f"Did you mean {meant}?" if meant else f"They name {', '.join(used) or 'none'}."
    raise InputError(f"{origin}: no formula names the parameter {name}. {cure}")


def physics_problems(
    model: ModelSection, system: SystemSection, dynamics: DynamicsSection
) -> Iterator[Problem]:
    """Sums that diverge, and steps that are unstable."""
    if system.boundary == "periodic" and model.kappa == 0:
        yield Problem(
            "model.kappa = 0 makes the field diverge in a periodic box. "
            'Use a positive kappa, or system.boundary = "open".',
            ("model.kappa", "system.boundary"),
        )
    elif system.boundary == "periodic" and model.cutoff == inf:
        yield Problem(
            "model.cutoff = inf takes in endless images of a periodic box. "
            'Use a finite cutoff, or system.boundary = "open".',
            ("model.cutoff", "system.boundary"),
        )
    any_step_works = dynamics.method == "adaptive" or system.particles == 1
    # What Python supplies is judged with the start, and a faulty formula makes no model.
    any_step_works = any_step_works or bool(model.python) or any(formula_problems(model, dynamics))
    if not any_step_works and (problem := unstable_step(model.build(), dynamics.dt)):
        yield Problem(problem, ("dynamics.dt", *_OPTIMUM_KEYS, "model.spread", "model.kappa"))


def unstable_step(model: Model, dt: float) -> str | None:
    if dt < (limit := longest_stable_step(model)):
        return None
    return (
        f"dynamics.dt = {shown(dt)} is unstable for u_op = {shown(model.u_op)}. "
        f"Use dt below {rounded_down(limit)}."
    )


def optimum_problems(model: ModelSection, system: SystemSection) -> Iterator[Problem]:
    """Ways of giving u_op that do not go together."""
    sinks = ("model.c_op", "model.c_inf")
    if (model.c_inf is None) != (model.c_op is None):
        yield Problem(
            "model.c_inf and model.c_op go together: u_op = c_inf - c_op. Give both.", sinks
        )
    elif model.c_inf is not None and model.c_op is not None:
        if model.u_op is not None or model.schedule:
            other = "model.schedule" if model.schedule else "model.u_op"
            yield Problem(f"model.c_op and {other} both set u_op. Keep one.", (*sinks, other))
        if model.c_op > model.c_inf:
            yield Problem(
                f"model.c_op = {shown(model.c_op)} is above c_inf = {shown(model.c_inf)}, but "
                "sinks only lower the concentration. Use a c_op up to c_inf.",
                sinks,
            )
    if model.spread and model.schedule:
        yield Problem(
            "model.schedule gives all particles the same u_op, so model.spread cannot apply. "
            "Keep one.",
            ("model.spread", "model.schedule"),
        )
    elif model.spread and not model.optima:
        yield Problem(f"model.spread needs a mean. {GIVE_U_OP}", ("model.spread", *_OPTIMUM_KEYS))
    elif model.widest_offset > (least := min(model.optima, default=inf)):
        yield Problem(
            f"model.spread = {shown(model.spread)} would make some u_op negative. Use a spread "
            f"below {rounded_down(least * model.spread / model.widest_offset)}.",
            ("model.spread", *_OPTIMUM_KEYS),
        )
    for name, table in model.by_species.items():
        if table.keys() != set(model.species):
            first = next(iter(model.by_species))
            yield Problem(
                f"model.{name} must name the same species as model.{first}.",
                (f"model.{name}", f"model.{first}"),
            )
    if model.spread and "u_op" in (model.python or ()):
        yield Problem(
            "The model gives each particle its u_op, so model.spread cannot apply. Keep one.",
            ("model.spread",),
        )
    if system.fractions is not None:
        keys = ("system.fractions", *(f"model.{name}" for name in PROPERTIES))
        if system.fractions.keys() != set(model.species):
            yield Problem(
                "system.fractions must name the same species as model.u_op, emission, "
                "sensitivity or mobility, like u_op = { A = 3, B = 6 } with "
                "fractions = { A = 0.25, B = 0.75 }.",
                keys,
            )
        elif abs((total := sum(system.fractions.values())) - 1) > _FRACTION_SLACK:
            yield Problem(f"system.fractions add up to {total:.6g}. Make them add up to 1.", keys)


def line_problems(
    model: ModelSection, system: SystemSection, dynamics: DynamicsSection
) -> Iterator[Problem]:
    """What cannot happen on a line."""
    if system.dimensions == 2:
        return
    conflicts = {
        **{
            f"dynamics.{name}": (
                getattr(dynamics, name) or name in (model.python or ()),
                f"a heading turns in the plane. Leave the {name} out.",
            )
            for name in SWIMMING_KEYS
        },
        "system.start": (
            system.start == "hexagonal",
            'it has no hexagons. "square" spaces evenly.',
        ),
        "system.box": (
            system.box and system.box[0] != system.box[1],
            "it has one length. Give one.",
        ),
    }
    for key, (conflicts_with_line, reason) in conflicts.items():
        if conflicts_with_line:
            yield Problem(
                f"{key} does not suit a line (system.dimensions = 1): {reason}",
                (key, "system.dimensions"),
            )


def slab_problems(system: SystemSection) -> Iterator[Problem]:
    """A slab that does not fit its box, or that the other keys contradict."""
    given = [key for key in SLAB_KEYS if getattr(system, key.partition(".")[2]) is not None]
    keys = (*given, "system.start", "system.box", "system.particles")
    if given and not system.is_generated:
        yield Problem(
            f"{given[0]} cannot shape a start that is read. Leave it out, or use "
            'start = "hexagonal", "square" or "random".',
            keys,
        )
    elif given and system.dimensions == 1:
        yield Problem(f"{given[0]} needs a plane, but system.dimensions = 1.", keys)
    elif (slab := system.slab) and system.box and system.slab_width:
        if max(system.slab_width, slab.width) > (length := system.box[slab.axis]) * (1 + 1e-12):
            yield Problem(
                f"A slab of width {max(system.slab_width, slab.width):.6g} does not fit in the "
                f"box's longer side of {shown(length)}. Use a longer box, or a narrower slab.",
                keys,
            )
        elif slab.particles > MOST_STEPS:
            yield Problem("The slab has more than 2^62 particles. Use a smaller box.", keys)
        elif system.particles != slab.particles:
            yield Problem(
                f"system.particles = {system.particles}, but the slab and its fill have "
                f"{slab.particles}. Leave system.particles out.",
                ("system.particles", *keys),
            )


def physics_differences(old: Config, new: Config) -> list[str]:
    """A line such as "model.u_op: 6 → 7" for every key that changes the trajectory.

    A start file may move, so its path is not compared. Its content is left to the caller.
    """
    ignored = {*WITHOUT_EFFECT, "model.python"}
    if old.system.start_file and new.system.start_file:
        ignored.add("system.start")
        if None in (old.system.particles, new.system.particles):
            ignored.add("system.particles")
    else:
        ignored |= {"system.frame", "system.columns"}
    if old.dynamics.method == new.dynamics.method == "direct":
        ignored.add("dynamics.accuracy")
    if "adaptive" not in (old.dynamics.method, new.dynamics.method):
        ignored.add("dynamics.longest_step")
    first, second = (_formulas(config.model, config.dynamics) for config in (old, new))
    for key in first.keys() & second.keys():
        if spelling_aside(first[key]) == spelling_aside(second[key]):
            ignored.add(key)
    before, after = (dotted(config.model_dump(exclude={"output"})) for config in (old, new))
    lines = [
        f"{key}: {_described(before[key])} → {_described(after[key])}"
        for key in before
        if key not in ignored and before[key] != after[key]
    ]
    return lines + _python_differences(old.model.python or {}, new.model)


def _python_differences(old: dict[str, str], model: ModelSection) -> list[str]:
    """A function may have been renamed, so only the digests count."""
    new, supplied = model.python or {}, model.supplied

    def is_same(name: str) -> bool:
        if name in ROLES and name in old and name in supplied:
            return is_same_function(name, supplied[name], old[name])
        return old.get(name, "").rpartition("#")[2] == new.get(name, "").rpartition("#")[2]

    lines = [
        f"{name}: {old.get(name, 'not given')} → {new.get(name, 'not given')}"
        for name in old | new
        if not is_same(name)
    ]
    if lines and old:
        lines.append(f"{what_to_pass(old)} The values that a function captures count too.")
    return lines


def _described(value: object) -> str:
    return "not given" if value is None else shown(value)
