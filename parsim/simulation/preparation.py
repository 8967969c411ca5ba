"""What is checked and made before a run writes anything."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from parsim.arrays import Floats
from parsim.config import Config
from parsim.dynamics import limits
from parsim.errors import InputError
from parsim.parallel.team import Team
from parsim.parallel.world import ranks_on_node
from parsim.physics.box import Box, as_box
from parsim.simulation.independence import trace_start
from parsim.simulation.origin import Origin
from parsim.simulation.resume import refuse_other_physics
from parsim.starts.account import account_text
from parsim.starts.generated import generated_start
from parsim.starts.start import make_start
from parsim.storage.folder import RunFolder
from parsim.storage.parallel_file import write_route
from parsim.storage.state import counted, described


def check(config: Config, out: Path | None, resume: bool, overwrite: bool) -> None:
    """The faults that show without making the particles. Not collective."""
    write_route(Team(None))
    continues = out is not None and check_folder(config, out, resume, overwrite)
    path = config.system.start_file
    if config.system.is_generated:
        limits.refuse_vast_box(config.model.build(), generated_start(config, lambda _: None).box)
    elif path is not None and not continues and not path.exists():
        raise InputError(
            f"system.start: {path} does not exist. A path is relative to the input file."
        )


def refuse_endless(config: Config, source: object = "input") -> None:
    """Only ``Simulation.advance`` can do without an end."""
    if config.dynamics.steps is None and config.dynamics.time is None:
        raise InputError(
            f"{source}: dynamics.steps or dynamics.time is missing. Give the length of the run, "
            "like steps = 200_000."
        )


def refuse_overrun(config: Config, step: int, out: Path | None) -> None:
    if step > (total := config.dynamics.total_steps):
        raise InputError(
            f"{out} has reached step {step:,}, past the {total:,} that the input asks for. "
            "Steps count from step 0, so give at least that many."
        )


def check_folder(config: Config, out: Path, resume: bool, overwrite: bool) -> bool:
    """Whether the folder holds a run to continue. Not collective."""
    folder = RunFolder(Team(None), out)
    if not folder.holds_run():
        return False
    if resume:
        refuse_other_physics(out, folder.metadata(), config)
        return True
    if not overwrite:
        raise InputError(
            f"{out} already holds a run. Continue it with --resume, replace it with --overwrite, "
            "or choose another folder. In Python, these are resume=True and overwrite=True."
        )
    start = config.system.start_file
    if start is not None and folder.owns(start):
        raise InputError(
            f"Overwriting {out} would remove this run's own start. Choose another folder."
        )
    return False


def _check_size(team: Team, config: Config, particles: int, box: Box | None) -> None:
    sharers, line = ranks_on_node(team), config.system.dimensions == 1
    with team.together():
        limits.refuse_oversize(
            config.model.build(), particles, box, team.size, sharers, line, config.dynamics.method
        )


def check_size_of_run(team: Team, config: Config, metadata: dict[str, Any]) -> None:
    _check_size(team, config, metadata["particles"], as_box(metadata["box"]))


def new_origin(
    team: Team, config: Config, positions: Floats | None, note: Callable[[str], None]
) -> Origin:
    def check_size(particles: int, box: Box | None) -> None:
        _check_size(team, config, particles, box)

    origin = Origin.of_start(config, make_start(team, config, positions, check_size, note))
    trace_start(team, config, origin, note)
    return origin


def check_first_sum(
    team: Team,
    config: Config,
    origin: Origin,
    threads: int,
    walltime: float,
    note: Callable[[str], None],
) -> None:
    """Say so if the run will be silent for long, and refuse it if it could not stop in time."""
    count, cores = origin.system.particles, team.size * threads
    density = count / (origin.system.area or count)
    if text := limits.describe_long_sum(config, count, density, cores):
        # The first frame, the first step, and the state at which it stops.
        if 4 * limits.seconds_for_a_sum(config, count, density) / cores > walltime:
            raise InputError(
                f"{text} It could not keep its wall time. Give it more time or cores, or use "
                "fewer particles."
            )
        note(text)


def headline(team: Team, config: Config, origin: Origin, threads: int, out: Path | None) -> str:
    system, dynamics = origin.system, config.dynamics
    lines = [
        f"{described(system.particles, system.box, config.system.dimensions)}: "
        f"{dynamics.method} method, {dynamics.precision} precision, "
        f"{counted(team.size, 'rank')} × {counted(threads, 'thread')}."
    ]
    if system.start_account and not origin.written.frames:
        lines.insert(0, account_text(system.start_account))
    if out is not None:
        verb = (
            f"Resuming from step {origin.progress.step:,} in"
            if origin.written.frames
            else "Writing to"
        )
        lines.append(f"{verb} {out}, by the {write_route(team, out)} route.")
    return "\n".join(lines)
