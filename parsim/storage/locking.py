"""All ranks' lock on a job's folder: on the folder itself, whatever becomes of its name."""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from parsim.errors import InputError, ParsimError
from parsim.files import disk
from parsim.files.lock import FolderLock, Owner, owner_of
from parsim.parallel.team import Team
from parsim.process.watchdog import present_limit

DESCRIPTORS = Path("/proc/self/fd")
# An NFS client may remember for a while what a name led to before.
SECONDS_TO_SEE_THE_FOLDER = 10.0


class LockedFolder:
    """``path`` leads through an open descriptor, so it follows a move and reaches no other folder.

    It is the same text on every rank. Without ``/proc`` it is the folder's name, and a move then
    shows as a lost lock. Only rank 0 has the ``lock``.
    """

    def __init__(self, path: Path, place: Path, lock: FolderLock | None) -> None:
        self.path, self.place, self.lock = path, place, lock

    def whereabouts(self) -> Path:
        """The folder's name now, or its last one."""
        with suppress(OSError):
            if self.path.samefile(now := self.path.resolve()):
                return now
        return Path(os.path.realpath(self.place))

    def release(self) -> None:
        if self.lock is not None:
            self.lock.release()

    def readable(self, text: str) -> str:
        return text.replace(str(self.path), str(self.whereabouts()))


@contextmanager
def locking(
    team: Team, place: Path, admit: Callable[[Path], None] = lambda _: None
) -> Iterator[LockedFolder]:
    """Create the folder and keep other jobs out. Leaving the block is not collective.

    ``admit`` may refuse the folder before anything is written.
    """
    with ExitStack() as stack:
        with team.together(), _refusing(place):
            if team.leads:
                made = list(takewhile(lambda path: not path.exists(), [place, *place.parents]))
                disk.make_folder(place)
                descriptor = stack.enter_context(disk.opened(place))
                stack.callback(_remove_if_empty, made, descriptor)
        path = _shared_name(team, place, stack)
        locked = LockedFolder(path, place, None)
        try:
            with team.together(), _refusing(place):
                if team.leads:
                    _point(path, descriptor)
                    admit(path)
                    locked.lock = FolderLock(path)
                    stack.callback(locked.release)
            owner = team.broadcast(locked.lock and locked.lock.me)
            with team.together():
                if owner and not team.leads:
                    _join(team, locked, owner)
            yield locked
        except ParsimError as error:
            error.args = (locked.readable(str(error)),)
            raise


@contextmanager
def _refusing(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(
            f"Cannot write a run to {place}: {cause}. Choose another folder."
        ) from None


def _shared_name(team: Team, place: Path, stack: ExitStack) -> Path:
    """Reserve a descriptor of one number on all ranks, so that they can tell each other paths."""
    if not all(team.collect(DESCRIPTORS.is_dir())):
        return place
    numbers = [3]
    with disk.opened(Path(os.devnull)) as spare:
        while True:
            descriptor = fcntl.fcntl(spare, fcntl.F_DUPFD_CLOEXEC, max(numbers))
            if len(set(numbers := team.collect(descriptor))) == 1:
                stack.callback(os.close, descriptor)
                return DESCRIPTORS / str(descriptor)
            os.close(descriptor)


def _point(path: Path, descriptor: int) -> None:
    if path.parent == DESCRIPTORS:
        os.dup2(descriptor, int(path.name), inheritable=False)


def _join(team: Team, locked: LockedFolder, owner: Owner) -> None:
    """Open the folder that rank 0 has locked, and no other of its name."""

    def is_locked_by_owner() -> bool:
        with disk.opened(locked.place) as descriptor:
            _point(locked.path, descriptor)
            return owner_of(locked.path) == owner

    require_shared(team, locked.place, is_locked_by_owner)


def require_shared(team: Team, path: Path, is_seen: Callable[[], bool]) -> None:
    """Refuse a path that holds something else for this rank than for rank 0. Not collective."""
    seconds = min(SECONDS_TO_SEE_THE_FOLDER, present_limit() / 2)
    if not team.leads and not disk.comes_into_view(path, is_seen, seconds):
        raise InputError(
            f"Rank {team.rank} does not see {path} as rank 0 does. "
            "Choose a place on a file system that all nodes share."
        )


def _remove_if_empty(made: list[Path], descriptor: int) -> None:
    """A folder that was made for nothing, with its new parents, unless another has its name."""
    with suppress(OSError):
        if made and os.path.samestat(made[0].stat(), os.fstat(descriptor)):
            for folder in made:
                folder.rmdir()
