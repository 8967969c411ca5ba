"""From the input to one rank's share of the first state."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from parsim.arrays import Floats
from parsim.config import Config, rules
from parsim.dynamics import limits
from parsim.errors import InputError
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.physics.model import LARGEST_SCALE, PROPERTIES
from parsim.starts import properties
from parsim.starts.account import account_of, sides_text
from parsim.starts.generated import generated_start
from parsim.starts.loaded import Loaded, chosen_columns, from_array, from_path
from parsim.starts.system import System, given_box, line_box
from parsim.starts.walled import area_within, check_walls
from parsim.storage.checksum import MODULUS

Note = Callable[[str], None]
# Told the particles and their periodic box before they are made, so that it can refuse them.
SizeCheck = Callable[[int, Box | None], None]


@dataclass
class Start:
    system: System
    columns: dict[str, Floats]
    source: str | None  # what to call it in messages, if it was not generated


def make_start(
    team: Team, config: Config, positions: Floats | None, check_size: SizeCheck, tell: Note
) -> Start:
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        tell(text)

    periodic, path = config.system.boundary == "periodic", config.system.start_file
    source = digest = None
    if config.system.is_generated:
        generated = generated_start(config, note)
        check_size(generated.particles, generated.box if periodic else None)
        share = team.share(generated.particles)
        ids = np.arange(share.start, share.stop)
        x, y = generated.positions(ids).T
        loaded = Loaded(
            generated.particles, {"id": ids.astype(float), "x": x, "y": y}, generated.box
        )
        if config.system.dimensions == 1:
            y[:] = 0
    else:
        source = "positions" if positions is not None else str(path)
        loaded = load(team, config, positions)
        digest = start_digest(team, loaded.columns)
        for warning in loaded.reading.warnings:
            note(f"{source}: {warning}")
        _fit_to_input(team, config, loaded, source, note)
        check_size(loaded.particles, loaded.box if periodic else None)

    columns = loaded.columns
    ids = columns["id"].astype(np.int64)
    for name, values in config.model.per_particle.items():
        if len(values) != loaded.particles:
            raise InputError(f"{name} has {len(values)} values for {loaded.particles} particles.")
    species = _assign_species(config, loaded, source, note)
    _assign_strengths(config, loaded, species, note)
    varies = _assign_optimum(team, config, loaded, source, note)
    if not config.swims:
        if columns.pop("heading", None) is not None:
            loaded.reading.changes.append("headings dropped, as dynamics.speed is 0")
    elif "heading" in columns:
        angle = columns["heading"]
        columns["heading"] = np.where(
            abs(angle) <= math.pi, angle, (angle + math.pi) % math.tau - math.pi
        )
    else:
        columns["heading"] = properties.random_headings(config, ids)
        loaded.reading.changes.append("headings drawn at random")

    largest = float(team.largest(np.array([columns["u_op"].max(initial=0.0)]))[0])
    model = config.model.build(None if config.model.optima else largest)
    with team.together():
        steps_by_dt = config.dynamics.method != "adaptive" and loaded.particles > 1
        if steps_by_dt and (problem := rules.unstable_step(model, config.dynamics.dt)):
            raise InputError(f"{source or 'model'}: {problem}")
        limits.refuse_vast_box(model, loaded.box)
        if source is not None:
            limits.refuse_distant(model, np.column_stack([columns["x"], columns["y"]]), ids, source)
    if config.model.has("region"):
        check_walls(team, config, loaded.box, columns, source or "The start", note)
    account = None
    if path is not None and positions is None:
        account = account_of(team, config, loaded, species, note) | {"notes": notes}
    system = System(
        particles=loaded.particles,
        box=loaded.box if periodic else None,
        area=area_within(config, loaded.box),
        largest_u_op=float(model.u_op),
        species=tuple(species),
        quantities=("u_op",) * varies
        + tuple(name for name in ("species", "heading", *PROPERTIES[1:]) if name in columns),
        start_digest=digest,
        start_account=account,
        earlier_seeds=tuple(loaded.seeds),
    )
    return Start(system, columns, source)


def load(team: Team, config: Config, positions: Floats | None) -> Loaded:
    if positions is not None:
        return from_array(team, positions)
    if config.system.start_file is None:
        raise InputError(
            'system.start = "array" needs Simulation(positions=...). Name another start.'
        )
    return from_path(team, config, config.system.start_file)


def start_digest(team: Team, columns: dict[str, Floats]) -> str:
    """The same for the same particles, however they were saved and wherever they are held."""
    weights = 2 * columns["id"].astype(np.uint64) + np.uint64(1)
    mixed = np.zeros(len(weights), np.uint64)
    for name in sorted(columns.keys() - {"image_x", "image_y"}):
        words = (columns[name] + 0.0).view(np.uint64)
        mixed = (mixed ^ words ^ (words >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return f"{int(team.total(np.array([(mixed * weights).sum()]))[0]) % MODULUS:016x}"


def is_same_start(team: Team, config: Config, positions: Floats | None, system: System) -> bool:
    """Whether the input's start holds the particles that a run began from."""
    if system.start_account is None and positions is None:
        return str(system.start_digest) in _digests_of_first_release(team, config)
    return system.start_digest == start_digest(team, load(team, config, positions).columns)


def _digests_of_first_release(team: Team, config: Config) -> Iterator[str]:
    """parsim 0.1.0 kept no account, and found frames, headings and species in fewer columns."""
    for ignored in ({}, {"frame": False, "id": False}):
        system = config.system.model_copy(update={"columns": chosen_columns(config) | ignored})
        try:
            columns = load(team, config.model_copy(update={"system": system}), None).columns
        except InputError:
            continue
        for kept in (columns, {name: columns[name] for name in columns.keys() - {"heading"}}):
            yield start_digest(team, kept)
            yield start_digest(team, kept | {"species": 0 * kept["id"]})
            yield start_digest(team, {name: kept[name] for name in kept.keys() - {"species"}})


def _fit_to_input(team: Team, config: Config, loaded: Loaded, source: str, note: Note) -> None:
    system, columns, own_box = config.system, loaded.columns, loaded.box
    if not loaded.particles or system.particles not in (None, loaded.particles):
        cure = "Leave system.particles out." if loaded.particles else "Give at least one."
        asked = f", but system.particles = {system.particles}" if loaded.particles else ""
        raise InputError(f"{source} has {loaded.particles} particles{asked}. {cure}")
    if system.dimensions == 1:
        low, high = team.largest(
            np.array([-columns["y"].min(initial=np.inf), columns["y"].max(initial=-np.inf)])
        )
        if -low != high:
            raise InputError(
                f"{source}: y differs between rows, but system.dimensions = 1. Set y to 0."
            )
        columns["y"] = np.zeros_like(columns["y"])
        columns.pop("image_y", None)
        loaded.reading.changes += [f"y set from {high:g} to 0, on a line"] * bool(high)
        own_box = own_box and line_box(config, own_box[0])
    _fit_box(config, loaded, own_box, source, note)
    if system.seed in loaded.seeds and (
        config.dynamics.diffusion or config.dynamics.rotational_diffusion
    ):
        note(
            f"{source} was also run with seed = {system.seed}, so this run replays the same noise. "
            "Set another system.seed for independent noise."
        )


def _fit_box(config: Config, loaded: Loaded, own: Box | None, source: str, note: Note) -> None:
    """The input's box wins over the source's own, to which the positions are then rescaled."""
    system, reading = config.system, loaded.reading
    periodic = system.boundary == "periodic"
    fitted = reading.fitted if periodic and reading.fitted != system.dimensions else None
    aspect = own[0] / own[1] if own else 1
    if own and fitted is not None and system.density:
        # The side that is known stays as it is.
        aspect = (own[1 - fitted] ** 2 * system.density / loaded.particles) ** (2 * fitted - 1)
    given = given_box(config, loaded.particles, aspect)
    if own and fitted is not None and not given:
        roomy = list(own)
        roomy[fitted] += config.model.cutoff
        raise InputError(
            f"{source}: its bounds along {'xy'[fitted]} only enclose the particles, so a periodic "
            f"run would join the outermost. Give a box, like system.box = [{roomy[0]:.12g}, "
            f'{roomy[1]:.4g}], or set system.boundary = "open".'
        )
    loaded.box = given or own
    if loaded.box is None and periodic:
        raise InputError(
            f'{source} has no box. Give system.box or system.density, or system.boundary = "open".'
        )
    if not (own and loaded.box and periodic):
        return
    factors = np.where(np.arange(2) == fitted, 1, np.divide(loaded.box, own))
    # Files in single precision hold their box to seven digits.
    if not np.allclose(factors, 1, rtol=1e-6, atol=0):
        change = f"rescaled from its box of {sides_text(own)} to {sides_text(own * factors)}"
        reading.changes.append(change)
        note(f"The start is {change}.")
        for name, factor in zip("xy", factors, strict=True):
            loaded.columns[name] = loaded.columns[name] * factor


def _assign_species(config: Config, loaded: Loaded, source: str | None, note: Note) -> list[str]:
    """The names of the species. There is a column only if there are several."""
    columns, fractions = loaded.columns, config.system.fractions
    names = config.model.species or loaded.species or ["A"]
    labels = loaded.species if "species" in columns else []
    unknown = [name for name in labels if name not in names]
    if len(labels) > 1 and unknown:
        raise InputError(
            f"{source} has the species {unknown[0]!r}, which model.u_op does not name. "
            f"Give a u_op to each of {', '.join(map(repr, labels[:20]))}."
        )
    if len(names) == 1:
        columns.pop("species", None)
    # Some formats give every particle a type, also where there is no mixture.
    elif len(labels) > 1 or (labels and not unknown and not fractions):
        places = np.array([names.index(name) for name in labels], np.float64)
        columns["species"] = places[columns["species"].astype(np.int64)]
        if fractions:
            note(f"{source} gives each particle's species, so system.fractions is not used.")
        elif len(labels) == 1:
            note(
                f"{source} makes every particle a {labels[0]!r}. To deal the species of "
                "model.u_op at random instead, give system.fractions."
            )
    else:
        ids = columns["id"].astype(np.int64)
        columns["species"] = properties.mixed_species(config, ids, loaded.particles).astype(float)
        loaded.reading.changes.append("species dealt at random")
        if config.system.start_file and (labels or not fractions):
            has = f"only the species {labels[0]!r}" if labels else "no species"
            note(f"{source} has {has}, so those of model.u_op are dealt at random.")
    return names


def _assign_optimum(
    team: Team, config: Config, loaded: Loaded, source: str | None, note: Note
) -> bool:
    """Whether u_op differs between particles or times."""
    columns, model = loaded.columns, config.model
    ids, own = columns["id"].astype(np.int64), columns.get("u_op")
    own_varies = False
    if own is not None:
        low, high = team.largest(np.array([-own.min(initial=np.inf), own.max(initial=-np.inf)]))
        own_varies = bool(-low != high)
    if not model.optima:
        if own is None:
            raise InputError(
                f"model.u_op is missing, and {source} has no u_op column. {rules.GIVE_U_OP}"
            )
        with team.together():
            for row in np.flatnonzero(~((own >= 0) & (own <= LARGEST_SCALE)))[:1]:
                raise InputError(
                    f"{source}: row {ids[row]} (counted from 0) has u_op = {own[row]:g}. "
                    "Use a number from 0 to 1e30."
                )
        return own_varies
    kinds = (
        columns["species"].astype(np.int64)
        if isinstance(model.u_op, dict) and "species" in columns
        else 0 * ids
    )
    columns["u_op"] = np.array(model.optima)[kinds]
    if "u_op" in model.per_particle:
        columns["u_op"] = model.per_particle["u_op"][ids]
    if model.spread:
        columns["u_op"] += properties.optimum_offsets(config, ids)
    if own is not None and team.total(np.array([(own != columns["u_op"]).sum()]))[0]:
        loaded.reading.changes.append("u_op replaced by that of the input")
        if own_varies:
            note(f"The input's u_op replaces that in {source}. Leave model.u_op out to keep it.")
    return bool(model.spread or len(model.optima) > 1 or "u_op" in model.per_particle)


def _assign_strengths(config: Config, loaded: Loaded, species: list[str], note: Note) -> None:
    """Each property besides u_op gets a column unless it is 1 for all."""
    columns, model = loaded.columns, config.model
    ids = columns["id"].astype(np.int64)
    kinds = columns["species"].astype(np.int64) if "species" in columns else 0 * ids
    for name in PROPERTIES[1:]:
        given, had_own = getattr(model, name), columns.pop(name, None) is not None
        if name in model.per_particle:
            columns[name] = model.per_particle[name][ids]
        elif isinstance(given, dict):
            columns[name] = np.array([given[each] for each in species])[kinds]
        elif given != 1:
            columns[name] = np.full(len(ids), given)
        elif had_own:
            note(
                f"The start's particles had their own {name}, and now have 1. "
                f"Give model.{name} to keep it."
            )
