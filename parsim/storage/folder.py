"""A run folder: which run it holds, who may write to it, and which files are parsim's."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from parsim.errors import InputError, StorageError
from parsim.files import disk
from parsim.files.job import supersedes, this_round
from parsim.files.lock import FolderLock, owner_of
from parsim.files.paths import Given
from parsim.files.versions import RUN_FORMAT
from parsim.parallel.team import Team
from parsim.storage.locking import LockedFolder, locking
from parsim.storage.names import (
    CHECKPOINTS,
    DESCRIPTION,
    INPUT,
    REPLACED_SUFFIX,
    SEGMENTS,
    SERIES,
    TRAJECTORY,
)


class LostFolderError(StorageError):
    """The folder no longer holds the run that this job writes, or another job has taken it."""


class SupersededError(LostFolderError):
    """A later round of this job has the run, so this one must leave without writing anywhere."""


class RunFolder:
    """Methods are collective unless they say otherwise, and only rank 0 touches the files."""

    def __init__(self, team: Team, path: Given) -> None:
        self._team, self.path = team, Path(path)
        self.locked: LockedFolder | None = None
        self._written: bytes | None = None  # run.json, as this job left it
        self._stamp: tuple[int, int] | None = None  # of run.json, as this job found or left it

    def holds_run(self) -> bool:
        return self._team.on_leader("read", self.path, self._holds_run)

    def metadata(self) -> dict[str, Any]:
        """The dict that ``describe`` was given."""
        return self.identified()[1]

    def identified(self) -> tuple[str, dict[str, Any]]:
        """The run's identity, which lasts from its start through every resume, and its metadata."""
        found = self._team.on_leader("read", self.path, self._whole_description)
        return _identity(found), found["metadata"]

    def identity(self) -> str | None:
        """``None`` if there is no run."""
        found = self._team.on_leader("read", self.path, self._description)
        return None if found is None else _identity(found)

    def owns(self, path: Path) -> bool:
        """Whether overwriting the run would remove what the path names. Not collective."""
        return path.resolve() in {item.resolve() for item in [self.path, *self._own_files()]}

    @contextmanager
    def lock(self) -> Iterator[LockedFolder]:
        """Create the folder and keep other jobs out. Within the block, ``path`` follows it."""
        name = self.path
        with locking(self._team, name, _refuse_superseded) as locked:
            self.locked, self.path = locked, locked.path
            try:
                self._stamp = _stamp(self.path) if self._team.leads else None
                yield locked
            finally:
                self.locked, self.path = None, name

    def confirm(self) -> None:
        """Raise ``LostFolderError`` unless this job may still write here. Not collective."""
        locked = self.locked
        if locked is None or locked.lock is None:
            return
        try:
            ours = self._written is None or self._written == self._description_bytes()
            if ours and locked.lock.is_held():
                return
            _refuse_superseded(self.path)
            other = owner_of(self.path)
            if ours and other is None and self._stamp == _stamp(self.path):
                # Someone took the lock for a stale one, and no job has come since.
                locked.lock.release()
                locked.lock = FolderLock(self.path)
                return
            cause = "now holds another run, or another state of this one"
            if other is not None and other != locked.lock.me:
                cause = f"was taken over by another job (pid {other.pid} on {other.host})"
        except FileNotFoundError:
            cause = "was removed, emptied or moved to another file system"
        except OSError as error:
            cause = f"cannot be reached: {error.strerror}"
        raise LostFolderError(f"{self.path} {cause}.")

    def describe(self, input_text: str, metadata: Mapping[str, Any]) -> None:
        """Write ``run.json`` and ``input.toml``. Call this before anything else is written."""
        self._team.on_leader("write", self.path, lambda: self.describe_alone(input_text, metadata))

    def describe_alone(self, input_text: str, metadata: Mapping[str, Any]) -> None:
        """Rank 0's part of ``describe``."""
        self.confirm()
        content, input_file = input_text.encode(errors="backslashreplace"), self.path / INPUT
        old = self._description()
        if self._holds_run():
            users = self._input_is_users() and input_file.exists()
        else:
            users = input_file.is_file() and input_file.read_bytes() == content
            self._refuse_to_replace([] if users else [input_file])
        description = {
            "parsim_format": RUN_FORMAT.version,
            "id": _identity(old) if old else uuid.uuid4().hex,
            "input_is_users": users,
            "metadata": dict(metadata),
        }
        if writer := this_round():
            description["round"] = writer
        disk.make_folder(self.path)
        text = f"{json.dumps(description, indent=2)}\n".encode()
        try:
            # This goes first: it is what marks the other files as parsim's.
            disk.replace_file(self.path / DESCRIPTION, text, confirm=self.confirm)
        finally:
            # A failure may come after the rename.
            with suppress(OSError):
                if self._description_bytes() == text:
                    self._written = text
                    # A later job may have written the same text since.
                    stamp, lock = _stamp(self.path), self.locked and self.locked.lock
                    self._stamp = stamp if lock and lock.is_held() else self._stamp
        if not users:
            disk.replace_file(input_file, content, confirm=self.confirm)

    def set_aside(self) -> None:
        """Make room for a new run, in a way that ``restore`` can undo until ``drop_replaced``."""

        def rename() -> None:
            self.confirm()
            self.drop_replaced()
            moved: list[Path] = []
            try:
                for path in filter(os.path.lexists, self._own_files() if self._holds_run() else []):
                    moved.append(path.rename(f"{path}{REPLACED_SUFFIX}"))
                    disk.sync_folder(path.parent)
            except OSError:
                _put_back(moved)
                raise

        self._team.on_leader("clear", self.path, rename)

    def restore(self) -> None:
        """Remove the new run, and put back the one that was set aside. Not collective."""
        self.confirm()
        if self._written is not None:
            self._clear()
        self._written = None
        _put_back(self._replaced())

    def adopt(self, drafts: Path, names: list[str]) -> None:
        """Move a whole run's files in, in place of the run that is here. Not collective."""
        self.set_aside()
        try:
            self._refuse_to_replace([self.path / INPUT])
            for name in names:
                disk.make_folder((self.path / name).parent)
                (drafts / name).rename(self.path / name)
                self._written = (self.path / DESCRIPTION).read_bytes()
                disk.sync_folder((self.path / name).parent)
        except BaseException:
            self.restore()
            raise
        self.drop_replaced()

    def drop_replaced(self) -> None:
        """Not collective."""
        for path in self._replaced():
            self.confirm()
            path.unlink()

    def _replaced(self) -> list[Path]:
        singles = [self.path / f"{name}{REPLACED_SUFFIX}" for name in _SINGLE_FILES]
        numbered = [
            path
            for files in (CHECKPOINTS, SEGMENTS)
            for path in files.matching(self.path, REPLACED_SUFFIX)
        ]
        return numbered + list(filter(os.path.lexists, singles))

    def _description_bytes(self) -> bytes:
        return disk.read_bytes(self.path / DESCRIPTION)

    def _description(self) -> dict[str, Any] | None:
        """``run.json``, if it is parsim's and in a format that this version knows."""
        try:
            found = json.loads(self._description_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
            return None
        if not isinstance(found, dict) or not isinstance(found.get("parsim_format"), int):
            return None
        RUN_FORMAT.refuse_newer(self.path, found["parsim_format"])
        return found if isinstance(found.get("metadata"), dict) else None

    def _numbered_files(self) -> list[Path]:
        return CHECKPOINTS.whole(self.path) + SEGMENTS.whole(self.path)

    def _holds_run(self) -> bool:
        if self._description() is not None:
            return True
        # A run whose run.json is damaged can still be overwritten.
        return (self.path / DESCRIPTION).is_file() and bool(self._numbered_files())

    def _whole_description(self) -> dict[str, Any]:
        if (description := self._description()) is not None:
            return description
        if self._holds_run():
            raise StorageError(f"{self.path / DESCRIPTION} is damaged.")
        cause = f"it has no {DESCRIPTION} from parsim" if self.path.is_dir() else "no such folder"
        raise InputError(f"{self.path} holds no run: {cause}.")

    def _input_is_users(self) -> bool:
        return bool((self._description() or {}).get("input_is_users"))

    def _refuse_to_replace(self, paths: list[Path]) -> None:
        paths = paths + [self.path / name for name in (DESCRIPTION, TRAJECTORY, SERIES)]
        subfolders = [self.path / files.subfolder for files in (SEGMENTS, CHECKPOINTS)]
        paths += [path for path in subfolders if not path.is_dir()] + self._numbered_files()
        for path in filter(os.path.lexists, paths):
            raise InputError(
                f"{path} is not part of a parsim run, and a run in this folder would replace it. "
                "Move it, or choose another folder."
            )

    def _own_files(self) -> list[Path]:
        """In the order in which they can go, with a usable folder after each.

        Checkpoints are first, so that none is left without its frames.
        """
        names = [name for name in _SINGLE_FILES if name != INPUT or not self._input_is_users()]
        singles = [self.path / name for name in names]
        return CHECKPOINTS.whole(self.path) + singles[:2] + SEGMENTS.whole(self.path) + singles[2:]

    def _clear(self) -> None:
        if not self._holds_run():
            return
        drafts = [disk.partial(self.path / name) for name in _SINGLE_FILES]
        for path in drafts + CHECKPOINTS.unfinished(self.path) + SEGMENTS.unfinished(self.path):
            path.unlink(missing_ok=True)
        for path in self._own_files():
            path.unlink(missing_ok=True)
            with suppress(OSError):
                disk.sync_folder(path.parent)
        for files in (SEGMENTS, CHECKPOINTS):
            with suppress(OSError):
                (self.path / files.subfolder).rmdir()


_SINGLE_FILES = (TRAJECTORY, SERIES, INPUT, DESCRIPTION)


def _stamp(folder: Path) -> tuple[int, int] | None:
    """Tells ``run.json`` from a later one with the same text."""
    with suppress(OSError), disk.opened(folder / DESCRIPTION) as descriptor:
        status = os.fstat(descriptor)
        return status.st_ino, status.st_mtime_ns
    return None


def _refuse_superseded(folder: Path) -> None:
    """The lock names a round that is writing, and ``run.json`` the last one that has."""
    if (own := this_round()) is None:
        return
    writers = []
    with suppress(OSError):
        writers += [owner.round] if (owner := owner_of(folder)) else []
    with suppress(OSError, ValueError, KeyError, TypeError):
        writers.append(json.loads(disk.read_bytes(folder / DESCRIPTION))["round"])
    if any(supersedes(writer, own) for writer in writers):
        raise SupersededError(
            f"{folder} was taken over by a later round of this job, so this round ends here."
        )


def _put_back(replaced: list[Path]) -> None:
    for path in reversed(replaced):
        path.rename(str(path).removesuffix(REPLACED_SUFFIX))


def _identity(description: dict[str, Any]) -> str:
    """A run that was stored without one is known by its facts, until a resume records that."""
    if description.get("id"):
        return description["id"]
    facts = {**description["metadata"], "state": None, "error": None}
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:32]
