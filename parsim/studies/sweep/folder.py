"""A sweep's folder. Several jobs may write to it at once, each to its own points."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from parsim.errors import InputError
from parsim.files import disk
from parsim.files.lock import LOCK
from parsim.files.paths import anchored
from parsim.files.versions import SWEEP_FORMAT
from parsim.parallel.team import Team
from parsim.storage.folder import LostFolderError
from parsim.storage.locking import require_shared
from parsim.storage.names import DESCRIPTION
from parsim.studies.sweep.points import Point
from parsim.studies.table import MARKER, TABLE_CSV, TABLE_HDF5, holds_sweep

RUNS, RESULTS = "runs", "results"


@dataclass
class Record:
    """What is known of a point. ``final`` says that running it again would change nothing."""

    state: str = "pending"
    final: bool = False
    error: str = ""
    core_seconds: float = 0.0
    cells: dict[str, Any] = field(default_factory=dict)


class SweepFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = anchored(path)
        self._inode: int | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        """Within the block, this object and its copies refuse any other folder of its name."""
        # While it is open, no new folder can get its inode.
        with ExitStack() as stack:
            with disk.explained("read", self.path):
                self._inode = os.fstat(stack.enter_context(disk.opened(self.path / RESULTS))).st_ino
            yield

    def confirm(self) -> None:
        with suppress(OSError):
            if self._inode in (None, disk.retried((self.path / RESULTS).stat).st_ino):
                return
        if self._inode is not None:
            raise LostFolderError(
                f"{self.path} was moved, removed or replaced, so the sweep ends here. If it was "
                "moved, it holds all that was done: run the sweep again with its new name."
            )

    def require_shared(self, team: Team) -> None:
        """Any rank may lead a point, and must then find this folder. Collective."""
        results = self.path / RESULTS
        with team.together():
            require_shared(team, self.path, lambda: results.stat().st_ino == self._inode)

    def check(self) -> None:
        """Refuse a folder in which a sweep would replace something else."""
        names = (DESCRIPTION, MARKER, TABLE_CSV, TABLE_HDF5, RUNS, RESULTS)
        taken = [name for name in names if os.path.lexists(self.path / name)]
        # Looked at second, because a part that starts with this one writes the marker first.
        if taken and not holds_sweep(self.path):
            raise InputError(
                f"{self.path / taken[0]} is not part of a parsim sweep. "
                "Move it, or choose another folder."
            )

    def prepare(self) -> None:
        self.check()
        try:
            disk.make_folder(self.path)
            if not holds_sweep(self.path):
                disk.replace_file(
                    self.path / MARKER,
                    b'{"parsim_sweep_format": %d}\n' % SWEEP_FORMAT.version,
                    contested=True,
                )
            for name in (RUNS, RESULTS):
                disk.make_folder(self.path / name)
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(
                f"Cannot write a sweep to {self.path}: {cause}. Choose another folder."
            ) from None

    def run(self, point: Point) -> Path:
        self.confirm()
        return self.path / RUNS / point.name

    def record(self, point: Point) -> Record:
        """A damaged record counts as none: it is made again from the point's run."""
        self.confirm()
        path = self.path / RESULTS / f"{point.name}.json"
        with disk.explained("read", path):
            try:
                return Record(**json.loads(disk.read_bytes(path)))
            except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
                return Record()

    def save(self, point: Point, record: Record) -> None:
        self.confirm()
        content = f"{json.dumps(asdict(record), indent=2)}\n"
        disk.replace_file(
            self.path / RESULTS / f"{point.name}.json", content.encode(), contested=True
        )

    def recorded_names(self) -> set[str]:
        return {path.stem for path in (self.path / RESULTS).glob("*.json")}

    def inherit(self, point: Point) -> None:
        """Begin a new run as a copy of the longest finished one that it continues."""
        run = self.run(point)
        if run.exists():
            return
        for abandoned in run.parent.glob(f"{point.name}.*{disk.PARTIAL_SUFFIX}"):
            shutil.rmtree(abandoned, ignore_errors=True)
        shorter = {}
        for record in (self.path / RESULTS).glob(f"{point.path}-*.json"):
            with suppress(ValueError, KeyError, TypeError):
                steps, other = int(record.stem.partition("-")[2]), run.with_name(record.stem)
                finished = json.loads(disk.read_bytes(record))["state"] == "finished"
                if steps < point.steps and finished and other.is_dir():
                    shorter[steps] = other
        if shorter:
            draft = disk.partial(disk.unique(run))
            try:
                shutil.copytree(shorter[max(shorter)], draft, ignore=shutil.ignore_patterns(LOCK))
                draft.rename(run)
            finally:
                shutil.rmtree(draft, ignore_errors=True)
