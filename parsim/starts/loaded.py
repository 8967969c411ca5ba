"""Starts that exist already: an array, a user's file, or an old run's frame or checkpoint."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from parsim.arrays import Floats
from parsim.config import Config
from parsim.errors import InputError, StorageError
from parsim.exchange.sheet import Column, Reading, Request, frame_of
from parsim.parallel.team import Team
from parsim.physics.box import Box, as_box
from parsim.process.memory import node_memory
from parsim.storage.checkpoint import is_checkpoint, read_checkpoint
from parsim.storage.names import DESCRIPTION, TRAJECTORY
from parsim.storage.run import open_run

PROPERTIES = ("u_op", "species", "heading")
BYTES_PER_PARTICLE_READ = 300


@dataclass
class Loaded:
    """One rank's part of a start: id, x, y, and those ``PROPERTIES`` that the source has."""

    particles: int
    columns: dict[str, Floats]
    box: Box | None = None
    species: list[str] = field(default_factory=list)  # the names that the column counts through
    seeds: list[int] = field(default_factory=list)  # whose noise has shaped it
    reading: Reading = field(default_factory=lambda: Reading("array"))


def from_array(team: Team, positions: Floats) -> Loaded:
    share = team.share(len(positions))
    x, y = positions[share.start : share.stop].T
    return Loaded(len(positions), {"id": np.arange(share.start, share.stop, 1.0), "x": x, "y": y})


def from_path(team: Team, config: Config, path: Path) -> Loaded:
    try:
        # Rank 0 decides, since the nodes may see different files.
        if folder := team.on_leader("read", path, lambda: run_folder_of(path)):
            return _in_shares(team, lambda ranks: _from_run(ranks, folder, config.system.frame))
        if team.broadcast(team.leads and is_checkpoint(path)):
            return _in_shares(team, lambda ranks: _from_checkpoint(ranks, path))
    except StorageError as error:
        raise InputError(f"system.start: {error}") from None
    return _from_file(team, config, path)


def run_folder_of(path: Path) -> Path | None:
    if path.name in (TRAJECTORY, DESCRIPTION) and (path.parent / DESCRIPTION).is_file():
        return path.parent
    return path if path.is_dir() else None


def _from_run(team: Team, folder: Path, frame: int) -> Loaded:
    with team.together():
        run = open_run(folder) if team.leads else None
    run = team.broadcast(run)
    assert run is not None
    share = team.share(run.particles)
    with team.together():
        x, y = run.read("position", frame, share).T
        columns = {"id": np.arange(share.start, share.stop, 1.0), "x": x, "y": y}
        for name in run.metadata["quantities"]:
            columns[name] = run.read(name, frame, share).astype(np.float64)
    columns.setdefault("u_op", np.full(len(x), run.metadata["largest_u_op"]))
    which = frame_of(frame % len(run), len(run), f"step {run.steps[frame]}")
    reading = _own_reading("parsim run", which, columns, run.box)
    return Loaded(run.particles, columns, run.box, run.species_names, run.seeds(frame), reading)


def _from_checkpoint(team: Team, path: Path) -> Loaded:
    saved = read_checkpoint(team, path)
    names = [name for name in ("id", "x", "y", *PROPERTIES) if name in saved.columns]
    columns = {name: saved.columns[name].astype(np.float64, copy=False) for name in names}
    system = saved.header["system"]
    box = as_box(system["box"])
    own_seed = [saved.header["input"]["system"]["seed"]] if saved.step else []
    return Loaded(
        saved.particles,
        columns,
        box,
        system["species"],
        list(dict.fromkeys([*system.get("earlier_seeds", []), *own_seed])),
        _own_reading("parsim checkpoint", frame_of(0, 1, f"step {saved.step}"), columns, box),
    )


def _from_file(team: Team, config: Config, path: Path) -> Loaded:
    from parsim.exchange.reading import read_start

    def read() -> Loaded:
        columns, reading = read_start(_request(config, path))
        count = len(columns["x"])
        return Loaded(count, columns, reading.box, reading.species, reading.seeds, reading)

    return _dealt(team, read)


def _in_shares(team: Team, read: Callable[[Team], Loaded]) -> Loaded:
    """Each rank reads its own share, unless one does not find there what rank 0 does."""
    try:
        return read(team)
    except StorageError:
        if team.size == 1:
            raise
    return _dealt(team, lambda: read(Team(None)))


def _dealt(team: Team, read: Callable[[], Loaded]) -> Loaded:
    """Rank 0 reads the whole start, and sends each rank its share."""
    with team.together():
        whole = read() if team.leads else Loaded(0, {})
    columns = whole.columns
    names, loaded = team.broadcast((list(columns), replace(whole, columns={})))
    shares = team.collect(team.share(loaded.particles))
    share = shares[team.rank]
    if team.leads:
        for rank, rows in list(enumerate(shares))[1:]:
            part = [values[rows.start : rows.stop] for values in columns.values()]
            team.trade({rank: np.column_stack(part)}, len(names))
        columns = {name: columns.pop(name)[: share.stop].copy() for name in names}
    else:
        received = team.trade({0: np.empty((0, len(names)))}, len(names))[0]
        columns = dict(zip(names, received.T, strict=True))
    columns.setdefault("id", np.arange(share.start, share.stop, 1.0))
    return replace(loaded, columns=columns)


def chosen_columns(config: Config) -> dict[str, Column]:
    columns: tuple[Column, Column] | dict[str, Column] = config.system.columns or {}
    return dict(zip("xy", columns, strict=True)) if isinstance(columns, tuple) else columns


def _request(config: Config, path: Path) -> Request:
    system = config.system
    return Request(
        path,
        chosen_columns(config),
        system.frame,
        species=config.model.species,
        deals_species=system.fractions is not None,
        swims=config.swims,
        periodic=system.boundary == "periodic",
        most_particles=int(node_memory() / BYTES_PER_PARTICLE_READ),
    )


def _own_reading(kind: str, frame: str, columns: dict[str, Floats], box: Box | None) -> Reading:
    used = [name for name in columns if name != "id"]
    return Reading(kind, frame, used, ["field", "image counts"], box=box)
