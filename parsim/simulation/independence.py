"""Notes for runs that a user may take for independent, and that share their random numbers.

Noise is a function of the seed, the step and the particle. A run that begins where another ended,
with the same seed, therefore gets that run's noise again. A run folder or an export says which
seeds have shaped it. An array or a table cannot, so its positions are looked for in the runs that
this process knows, and in those that lie beside the start and the output.
"""

import glob
import json
import os
import re
import sys
import traceback
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.config import Config, load_config, physics_differences
from parsim.errors import ParsimError
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.simulation.origin import Origin
from parsim.starts.system import System
from parsim.storage.folder import RunFolder
from parsim.storage.names import DESCRIPTION
from parsim.storage.run import RECENT_FOLDERS, open_run
from parsim.storage.state import State

_ROWS = 8
_MOST_FOLDERS, _MOST_FRAMES = 100, 200
# A table may have been saved with four decimals, or in single precision.
_TOLERANCE, _RELATIVE_TOLERANCE = 2e-4, 1e-6
_UNREADABLE = (ParsimError, OSError, ValueError, KeyError, TypeError)


class _Sighting(NamedTuple):
    """The first particles of a state that some seeds have shaped."""

    rows: Floats
    box: Box | None
    particles: int
    start_digest: str | None
    seeds: list[int]


_sightings: deque[_Sighting] = deque(maxlen=1000)
_loops: dict[int, tuple[Path | None, bool]] = {}


def is_noisy(config: Config) -> bool:
    return bool(config.dynamics.diffusion or config.dynamics.rotational_diffusion)


def seed_matters(config: Config) -> bool:
    drawn = config.model.spread or config.dynamics.speed or config.model.species
    scattered = config.system.start == "random" or config.system.fill_density
    return bool(is_noisy(config) or drawn or scattered)


def names_of(simulation: Hashable, out: Path | None, resume: bool) -> set[Hashable]:
    """What a later call shares with this one if it goes on with the same run. Not collective."""
    with suppress(ParsimError):
        if out is not None and resume and (identity := RunFolder(Team(None), out).identity()):
            return {simulation, identity}
    return {simulation}


def remember(state: State, config: Config, system: System) -> None:
    """A state that the user gets, and may start another run from."""
    if len(state.positions):
        seeds = [*system.earlier_seeds, *([config.system.seed] if state.step else [])]
        rows = state.positions[:_ROWS].copy()
        digest = system.start_digest if state.step else None
        _sightings.append(_Sighting(rows, state.box, system.particles, digest, seeds))


def trace_start(
    team: Team, config: Config, origin: Origin, out: Path | None, note: Callable[[str], None]
) -> None:
    """Add the seeds that have shaped a start which does not name them, and say if one is reused."""
    system, particles = origin.system, origin.particles
    if origin.source is None or system.earlier_seeds:
        return
    first = np.flatnonzero(particles["id"] < _ROWS)
    own = np.column_stack([particles[name][first] for name in ("id", "x", "y")])
    table = np.concatenate(team.collect(own))
    rows, seeds = table[np.argsort(table[:, 0]), 1:], []
    if team.leads:
        places = [path.parent for path in (config.system.start_file, out) if path is not None]
        for seen in _candidates(system, places):
            if seen.seeds and _coincide(rows, system.box, seen):
                seeds = seen.seeds
                break
    origin.system = replace(system, earlier_seeds=tuple(team.broadcast(seeds)))
    if config.system.seed in seeds and is_noisy(config):
        note(
            f"{origin.source} comes from a run with seed = {config.system.seed}, so this run "
            "replays the same noise. Set another system.seed for independent noise."
        )


def _candidates(system: System, places: list[Path]) -> Iterator[_Sighting]:
    def may_precede(particles: int, start_digest: str | None) -> bool:
        # A run from the same start may have hardly moved, but is no ancestor.
        return particles == system.particles and start_digest != system.start_digest

    yield from (seen for seen in list(_sightings)[::-1] if may_precede(*seen[2:4]))
    runs, near = [], [folder for place in places for folder in [place, *_subfolders(place)]]
    for folder in dict.fromkeys([*list(RECENT_FOLDERS)[::-1], *near]):
        with suppress(*_UNREADABLE):
            facts = _metadata(folder)
            if may_precede(facts["particles"], facts["start_digest"]):
                runs.append(open_run(folder))
    # The last frames of all come first.
    longest = max(map(len, runs), default=0)
    frames = ((run, -back) for back in range(1, longest + 1) for run in runs if back <= len(run))
    for run, frame in islice(frames, _MOST_FRAMES):
        with suppress(*_UNREADABLE):
            rows = run.read("position", frame, range(min(_ROWS, run.particles)))
            yield _Sighting(rows, run.box, run.particles, None, run.seeds(frame))


def _subfolders(place: Path) -> list[Path]:
    # The runs of a sweep are many, and none starts from another.
    with suppress(OSError):
        if not (place.parent / "sweep.json").exists():
            with os.scandir(place) as entries:
                folders = (Path(item) for item in islice(entries, 10_000) if item.is_dir())
                return list(islice(folders, _MOST_FOLDERS))
    return []


def _metadata(folder: Path) -> dict[str, Any]:
    return json.loads((folder / DESCRIPTION).read_bytes())["metadata"]


def _coincide(rows: Floats, box: Box | None, seen: _Sighting) -> bool:
    """Also after a shift, unwrapping, or scaling to another box."""
    scales = [1.0, np.divide(seen.box, box)] if box and seen.box else [1.0]
    for scale in scales:
        gaps = rows * scale - seen.rows
        gaps -= gaps[0] if len(gaps) > 2 else 0
        if seen.box:
            gaps -= np.round(gaps / seen.box) * seen.box
        if np.abs(gaps).max() < _TOLERANCE + _RELATIVE_TOLERANCE * max(seen.box or [0]):
            return True
    return False


def note_repetition(
    config: Config, system: System, out: Path | None, note: Callable[[str], None]
) -> None:
    """Say if a new run looks like a replica of another, and is the same run. Not collective."""
    if not config.dynamics.total_steps:
        return
    twin = _numbered_twin(config, system, out) if out else None
    if twin or _repeats_in_a_loop(config, system, out):
        cure = "Give each replica its own system.seed."
        note(
            f"This run has the same input and seed as {twin or 'an earlier one of this loop'}, so "
            f"it is the same run and not independent of it. {cure if seed_matters(config) else ''}"
        )


def _numbered_twin(config: Config, system: System, out: Path) -> Path | None:
    """Among the folders whose path differs in its last number, as those of a job array do."""
    place = max(len(out.parts) - 3, 1)
    numbered = re.fullmatch(r"(.*?)\d+(\D*)", str(Path(*out.parts[place:])), re.DOTALL)
    if not numbered:
        return None
    before, after = map(glob.escape, numbered.groups())
    with suppress(OSError, ValueError):
        for folder in islice(
            Path(*out.parts[:place]).glob(f"{before}[0-9]*{after}"), _MOST_FOLDERS
        ):
            with suppress(*_UNREADABLE):
                facts = _metadata(folder)
                given = facts["input"]["system"]
                if (
                    folder != out
                    and (given["seed"], given["start"]) == (config.system.seed, config.system.start)
                    and facts["start_digest"] == system.start_digest
                    and not physics_differences(load_config(facts["input"]), config)
                    and not (folder.parent.parent / "sweep.json").exists()
                ):
                    return folder
    return None


def _repeats_in_a_loop(config: Config, system: System, out: Path | None) -> bool:
    """Whether the same lines of the program have made this run before. True only once."""
    if "seed" in config.system.model_fields_set:
        return False
    lines = [(id(call.f_code), line) for call, line in traceback.walk_stack(sys._getframe())]
    key = hash((config.to_toml(), system.start_digest, *lines))
    if key not in _loops:
        _loops[key] = out, False
        return False
    first_out, told = _loops[key]
    repeats = not told and (out is None or out != first_out)
    _loops[key] = first_out, told or repeats
    return repeats
