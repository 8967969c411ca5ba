"""Taking a run up from its newest good checkpoint."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from parsim.arrays import Floats
from parsim.config import Config, load_config, physics_differences
from parsim.dynamics.adaptive.state import is_from_first_release
from parsim.dynamics.engine import Progress
from parsim.dynamics.particles import Particles
from parsim.errors import InputError, StorageError
from parsim.parallel.team import Team
from parsim.physics.box import as_box
from parsim.simulation.archive import versions
from parsim.simulation.origin import Origin, Written, scheme_of
from parsim.starts.loaded import run_folder_of
from parsim.starts.start import is_same_start
from parsim.starts.system import System
from parsim.storage.checkpoint import is_checkpoint, newest_checkpoint
from parsim.storage.folder import RunFolder
from parsim.storage.h5md import Contents, read_contents
from parsim.storage.names import TRAJECTORY
from parsim.storage.series import kept_rows, read_series
from parsim.storage.trajectory import kept_frames


def refuse_other_physics(folder: Path, facts: dict[str, Any], config: Config) -> None:
    """``facts`` are a run's metadata, or a checkpoint's header."""
    if differences := physics_differences(load_config(facts["input"]), config):
        raise InputError(
            f"{folder} holds a run with another input, so it cannot be resumed:\n  "
            + "\n  ".join(differences)
            + "\nRestore these values, or choose another folder. For a quench, name this folder "
            "as system.start of a new run."
        )


def resumed_origin(
    team: Team,
    folder: RunFolder,
    config: Config,
    positions: Floats | None,
    series_names: Sequence[str] | None,
    note: Callable[[str], None],
) -> tuple[Origin, Path] | None:
    """The origin and its checkpoint, or ``None`` if the run ended before its first one.

    Whatever would keep it from going on is refused here, before anything is written. For just a
    look at it, there are no ``series_names``.
    """
    path = folder.path
    saved = newest_checkpoint(team, path, note)
    if saved is None:
        with team.together():
            if team.leads and (path / TRAJECTORY).exists() and read_contents(path).frames > 1:
                raise StorageError(
                    f"{path} has frames but no checkpoint. Nothing was deleted. Restore a "
                    "checkpoint, or name the folder as system.start of a new run."
                )
        return None
    header = saved.header
    refuse_other_physics(path, header, config)
    if series_names is not None and header["series"] != list(series_names):
        raise InputError(
            f"{path} records {', '.join(header['series'])}, and this run would record "
            f"{', '.join(series_names)}. Resume it with the same calls of Simulation.record."
        )
    system = _system(header["system"])
    if system.start_digest != folder.metadata().get("start_digest"):
        raise StorageError(
            f"{saved.path} belongs to another run, with another start. Move it away."
        )
    _refuse_other_start(team, path, config, positions, system)
    now, controller = versions(team)["parsim"], header["progress"].get("pace")
    if controller is not None and is_from_first_release(controller):
        note(
            f"{path} was written by parsim {header['versions']['parsim']}, whose adaptive method "
            "could get rare, fast events wrong in a large system. The method has been corrected, "
            f"and the run continues with it from t = {controller['time']:g}."
        )
    elif header["versions"]["parsim"] != now:
        note(
            f"{path} was written by parsim {header['versions']['parsim']}. It continues under "
            f"{now}, whose last bits may differ."
        )
    scheme, written = scheme_of(config, system), Written(**header["written"])
    origin = Origin(
        system,
        scheme,
        Particles.from_columns(scheme.columns, saved.columns),
        Progress(**header["progress"]),
        written,
    )
    with team.together():
        if team.leads:
            kept_frames(path, Contents(system.particles, system.box), written.frames)
            kept_rows(path, header["series"], written.rows)
            columns = read_series(path, written.rows).values()
            origin.rows = list(zip(*(column.tolist() for column in columns), strict=True))
    return origin, saved.path


def _system(stored: dict[str, Any]) -> System:
    tuples = {
        name: tuple(stored.get(name, ())) for name in ("species", "quantities", "earlier_seeds")
    }
    return System(**{**stored, **tuples, "box": as_box(stored["box"])})


def _refuse_other_start(
    team: Team, folder: Path, config: Config, positions: Floats | None, system: System
) -> None:
    """A start that is gone does no harm, and an old run may since have grown."""
    path = config.system.start_file
    if positions is None and not team.broadcast(
        path is not None and path.is_file() and not run_folder_of(path) and not is_checkpoint(path)
    ):
        return
    if not is_same_start(team, config, positions, system):
        raise InputError(
            f"{folder} began from other particles than those in "
            f"{'positions' if positions is not None else path}, so it cannot be resumed. "
            "Restore that start, or choose another folder."
        )
