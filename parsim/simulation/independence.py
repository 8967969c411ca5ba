"""A note for a run that would replay the noise of the run that it starts from.

Noise is a function of the seed, the step and the particle. A run that begins where another ended,
with the same seed, therefore gets that run's noise again. A run folder or an export says which
seeds have shaped it. An array cannot, so it is compared with the states that this process has
handed out, and with the frames of the runs that it has read.
"""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parsim.arrays import Floats
from parsim.config import Config
from parsim.errors import ParsimError
from parsim.parallel.team import Team
from parsim.physics.box import Box
from parsim.simulation.origin import Origin
from parsim.starts.system import System
from parsim.storage.folder import RunFolder
from parsim.storage.run import RECENT_FOLDERS, open_run
from parsim.storage.state import State

_ROWS = 8
_MOST_FRAMES = 200
# A table may have been saved with four decimals, or in single precision.
_TOLERANCE, _RELATIVE_TOLERANCE = 2e-4, 1e-6
_UNREADABLE = (ParsimError, OSError, ValueError, KeyError, TypeError)


class _KnownState(NamedTuple):
    """The first particles of a state that some seeds have shaped."""

    rows: Floats
    box: Box | None
    particles: int
    start_digest: str | None
    seeds: list[int]


_handed_out: deque[_KnownState] = deque(maxlen=1000)


def is_noisy(config: Config) -> bool:
    return bool(config.dynamics.diffusion or config.dynamics.rotational_diffusion)


def seed_matters(config: Config) -> bool:
    drawn = config.model.spread or config.swims or config.model.species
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
        _handed_out.append(_KnownState(rows, state.box, system.particles, digest, seeds))


def trace_start(team: Team, config: Config, origin: Origin, note: Callable[[str], None]) -> None:
    """Add the seeds that have shaped a start which does not name them, and say if one is reused."""
    system, particles = origin.system, origin.particles
    if origin.source is None or system.earlier_seeds:
        return
    first = np.flatnonzero(particles["id"] < _ROWS)
    own = np.column_stack([particles[name][first] for name in ("id", "x", "y")])
    table = np.concatenate(team.collect(own))
    rows, seeds = table[np.argsort(table[:, 0]), 1:], []
    if team.leads:
        for seen in _candidates(system):
            if seen.seeds and _coincide(rows, system.box, seen):
                seeds = seen.seeds
                break
    origin.system = replace(system, earlier_seeds=tuple(team.broadcast(seeds)))
    if config.system.seed in seeds and is_noisy(config):
        note(
            f"{origin.source} comes from a run with seed = {config.system.seed}, so this run "
            "replays the same noise. Set another system.seed for independent noise."
        )


def _candidates(system: System) -> Iterator[_KnownState]:
    def may_precede(particles: int, start_digest: str | None) -> bool:
        # A run from the same start may have hardly moved, but is no ancestor.
        return particles == system.particles and start_digest != system.start_digest

    yield from (seen for seen in list(_handed_out)[::-1] if may_precede(*seen[2:4]))
    runs = []
    for folder in list(RECENT_FOLDERS)[::-1]:
        with suppress(*_UNREADABLE):
            run = open_run(folder)
            if may_precede(run.particles, run.metadata["start_digest"]):
                runs.append(run)
    # The last frames of all come first.
    longest = max(map(len, runs), default=0)
    frames = ((run, -back) for back in range(1, longest + 1) for run in runs if back <= len(run))
    for run, frame in islice(frames, _MOST_FRAMES):
        with suppress(*_UNREADABLE):
            rows = run.read("position", frame, range(min(_ROWS, run.particles)))
            yield _KnownState(rows, run.box, run.particles, None, run.seeds(frame))


def _coincide(rows: Floats, box: Box | None, seen: _KnownState) -> bool:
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
