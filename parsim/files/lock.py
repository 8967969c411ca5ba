"""One job at a time in a run folder, also where file locks are absent, local or never freed.

The lock file names its owner. On its own host, its pid says whether it lives. Elsewhere its
heartbeat does: it keeps touching the file. ``flock`` settles races, but proves no life, because an
NFSv3 server keeps the locks of a node that was lost. A job that takes over makes a new file, so an
owner that was only frozen finds out, by ``is_held``, before it writes again.
A job's later round takes over at once, since ranks on a node that is cut off may live on.
"""

import fcntl
import json
import os
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from parsim.errors import InputError
from parsim.files import disk
from parsim.files.disk import T
from parsim.files.job import supersedes, this_round
from parsim.files.paths import Given

GRACE_SECONDS = 2.0
HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 15.0
_POLL_SECONDS = 0.05
LOCK = ".parsim.lock"


class Owner(NamedTuple):
    host: str
    pid: int
    started: str | None
    inode: int
    folder: int | None = None  # its inode
    round: str | None = None


class FolderLock:
    """The lock of a run folder, held by one process from construction until ``release``."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK
        self._began = time.monotonic()
        self._first_beat: int | None = None
        self.owner_may_wake = False  # whether the last owner was not seen to be dead
        while not disk.retried(self._try_to_take):
            time.sleep(_POLL_SECONDS)
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="parsim heartbeat", daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        return owner_of(self._path.parent) == self.me

    def release(self) -> None:
        if self._released.is_set():
            return
        self._released.set()
        self._heart.join()
        with suppress(OSError), self._held:
            if self.is_held():
                self._path.unlink()

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            with suppress(OSError):
                os.utime(self._descriptor)

    def _try_to_take(self) -> bool:
        with ExitStack() as stack:
            with suppress(FileExistsError):
                return self._create(stack, contested=False)
            try:
                old = stack.enter_context(disk.opened(self._path, os.O_RDWR | os.O_NOFOLLOW))
                locked = _flock(old, fcntl.LOCK_EX)
                status, owner = os.fstat(old), owner_of(self._path.parent)
                # The owner may have released the lock between our opening and our locking.
                if not os.path.samestat(status, self._path.lstat()):
                    return False
                if not self._is_abandoned(owner, status, locked):
                    return False
                self._path.unlink()
                here = owner and owner.host == socket.gethostname()
                settled = locked and here and not self.owner_may_wake
                return self._create(stack, contested=not settled)
            except (FileNotFoundError, FileExistsError):
                if not self._path.parent.stat().st_nlink:
                    raise
                return False

    def _create(self, stack: ExitStack, contested: bool) -> bool:
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL
        descriptor = stack.enter_context(disk.opened(self._path, flags))
        inodes = os.fstat(descriptor).st_ino, self._path.parent.stat().st_ino
        process = socket.gethostname(), os.getpid(), process_start(os.getpid())
        self.me = Owner(*process, *inodes, this_round())
        facts = self.me._asdict()
        if self.me.round is None:
            del facts["round"]  # which earlier releases do not know
        try:
            disk.write_at(descriptor, 0, json.dumps(facts).encode())
            os.fsync(descriptor)
        except OSError:
            disk.discard(self._path)
            raise
        # Another job that is looking at the new file holds its lock for a moment.
        while _flock(descriptor, fcntl.LOCK_EX) is False:
            time.sleep(_POLL_SECONDS)
        if contested:
            # No lock stops two jobs from taking over at once. The last to write wins.
            time.sleep(HEARTBEAT_SECONDS)
        if not self.is_held():
            return False
        self._descriptor, self._held = descriptor, stack.pop_all()
        return True

    def _is_abandoned(
        self, owner: Owner | None, status: os.stat_result, locked: bool | None
    ) -> bool:
        waited = time.monotonic() - self._began
        if owner is None and locked is not False:
            # Its maker is about to sign it, or was killed just before.
            return waited > GRACE_SECONDS
        if owner is not None and _is_link_in_a_copy(self._path, owner, status):
            return True
        here = owner is not None and owner.host == socket.gethostname()
        lives_here = owner is not None and here and _lives_here(owner, status)
        if here and not lives_here and locked is not False:
            return True
        if owner is not None and supersedes(this_round(), owner.round):
            self.owner_may_wake = True
            return True
        if lives_here:
            return self._wait_or_refuse(owner)
        # A change counts, not the age, because the clocks of two hosts may differ.
        if self._first_beat is None:
            self._first_beat = status.st_mtime_ns
        if status.st_mtime_ns != self._first_beat:
            if waited <= GRACE_SECONDS:
                self._first_beat = status.st_mtime_ns
            return self._wait_or_refuse(owner)
        self.owner_may_wake = waited > SILENCE_SECONDS
        return self.owner_may_wake

    def _wait_or_refuse(self, owner: Owner | None) -> bool:
        """The ranks of a killed job take a moment to go."""
        if time.monotonic() - self._began <= GRACE_SECONDS:
            return False
        who = f" (pid {owner.pid} on {owner.host})" if owner else ""
        raise InputError(
            f"{self._path.parent} is in use by another job{who}. "
            "Wait for it, stop it, or choose another folder."
        )


def is_running(path: Given) -> bool:
    """Whether a live job holds the run folder. Writes nothing.

    For a job on another host, this waits for its next heartbeat, or else for ``SILENCE_SECONDS``.
    """
    file, began, first_beat = Path(path) / LOCK, time.monotonic(), None
    while True:
        try:
            alive, beat = disk.retried(lambda: _look_at(file))
        except OSError:
            return False
        if alive is not None:
            return alive
        if first_beat not in (None, beat):
            return True
        if time.monotonic() - began > SILENCE_SECONDS:
            return False
        first_beat = beat
        time.sleep(HEARTBEAT_SECONDS / 5)


def _look_at(file: Path) -> tuple[bool | None, int]:
    """Whether the owner lives, if one look can tell, and its last heartbeat."""
    # Opening the file makes NFS ask the server for its time.
    with disk.opened(file) as descriptor:
        # A job that meets this brief lock tries again.
        locked = _flock(descriptor, fcntl.LOCK_SH) is False
        status = os.fstat(descriptor)
    alive = None
    if (owner := owner_of(file.parent)) is None or _is_link_in_a_copy(file, owner, status):
        alive = False
    elif owner.host == socket.gethostname():
        alive = True if _lives_here(owner, status) else None if locked else False
    return alive, status.st_mtime_ns


def owner_of(folder: Path) -> Owner | None:
    try:
        found = json.loads(disk.read_bytes(folder / LOCK))
        return Owner(**{name: found[name] for name in Owner._fields if name in found})
    except (FileNotFoundError, ValueError, TypeError):
        return None


def patiently(folder: Path, read: Callable[[], T]) -> T:
    """Read from a folder that a job on another host may be writing.

    Besides a stale handle, a network file system may then show a file that is being replaced as
    missing or cut short, or give a part of it from its cache.
    """
    failures = 0

    def may_pass(error: Exception) -> bool:
        nonlocal failures
        failures += 1
        # The job may have ended since the first failure.
        return failures == 1 or disk.is_stale(error) or os.path.lexists(folder / LOCK)

    return disk.retried(read, may_pass)


def _flock(descriptor: int, kind: int) -> bool | None:
    """Whether the lock was granted, or ``None`` where the file system has no locks."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def _is_link_in_a_copy(file: Path, owner: Owner, status: os.stat_result) -> bool:
    return status.st_nlink > 1 and owner.folder not in (None, file.parent.stat().st_ino)


def _lives_here(owner: Owner, status: os.stat_result) -> bool:
    # The inode tells the lock from its copy in a copied folder.
    same_file = owner.inode == status.st_ino
    return same_file and owner.started is not None and process_start(owner.pid) == owner.started


def process_start(pid: int) -> str | None:
    """When a live process began, which tells it from a later one with the same pid."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
        return None if state == b"Z" else fields[18].decode()
    except OSError:
        pass
    try:
        os.kill(pid, 0)
    except OSError:
        return None
    return "unknown"
