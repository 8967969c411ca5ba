"""Run folders that last only as long as some process uses them.

Each user leaves a mark beside the folder that names its process, and the last to go removes the
folder. Marks need no file locks, which a cluster's file system may lack. What a killed process
leaves behind is removed when the next temporary folder comes or goes.
"""

import os
import shutil
import socket
import tempfile
import time
import uuid
from contextlib import suppress
from multiprocessing.util import Finalize
from pathlib import Path

from parsim.files import disk
from parsim.files.lock import process_start

_PREFIX, _RUN, _MARK = "parsim-temporary-", "run", "held"
# No process can be seen on another machine, so its mark counts for longer than a job may last.
_SECONDS_ABROAD = 30 * 86400


class Hold:
    """Keeps a temporary run folder until this object goes, or its process ends."""

    def __init__(self, folder: Path) -> None:
        self.folder, pid = folder, os.getpid()
        name = f"{_MARK}.{uuid.uuid4().hex[:8]}.{pid}.{process_start(pid)}.{_machine()}"
        with disk.explained("write", folder.parent):
            (mark := folder.parent / name).touch()
        # Unlike weakref's, it also runs when a pool's worker ends, and never in a forked child.
        Finalize(self, _release, (mark,), exitpriority=0)


def new_temporary(for_several_nodes: bool = False) -> Hold:
    """Its ``folder`` is yet to be made. Several nodes are likely to share the home folder."""
    root = Path(tempfile.gettempdir())
    if for_several_nodes:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "parsim")
    with disk.explained("write a temporary run to", root):
        root.mkdir(parents=True, exist_ok=True)
        _sweep(root)
        return Hold(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=root.resolve()), _RUN))


def hold_if_temporary(folder: Path) -> Hold | None:
    """Opening a temporary run keeps it, whoever made it."""
    place = folder.parent
    if folder.name == _RUN and place.name.startswith(_PREFIX):
        with suppress(OSError):
            if _is_ours(place) and any(map(_is_alive, _marks(place))):
                return Hold(folder)
    return None


def _machine() -> str:
    """Where a pid has its meaning. Containers may share a host's name and its /tmp."""
    with suppress(OSError):
        return f"{socket.gethostname()}-{Path('/proc/self/ns/pid').stat().st_ino}"
    return socket.gethostname()


def _is_ours(place: Path) -> bool:
    return place.lstat().st_uid == os.getuid() and not place.is_symlink()


def _marks(place: Path) -> list[Path]:
    return list(place.glob(f"{_MARK}.*.*.*.*"))


def _is_alive(mark: Path) -> bool:
    _, name, pid, started, machine = mark.name.split(".", 4)
    if machine == _machine():
        return pid.isdigit() and process_start(int(pid)) == started
    # The clocks of two hosts may differ, so each counts from when it first saw the mark.
    first_seen = mark.with_name(f"seen.{name}.{socket.gethostname()}")
    with suppress(OSError), first_seen.open("x") as file:
        file.write(f"{time.time():.0f} s")
    with suppress(OSError, ValueError):
        seconds, _ = first_seen.read_text().split()
        return time.time() - int(seconds) < _SECONDS_ABROAD
    return True


def _release(mark: Path) -> None:
    with suppress(OSError):
        mark.unlink()
        if not any(map(_is_alive, _marks(mark.parent))):
            shutil.rmtree(mark.parent, ignore_errors=True)
            _sweep(mark.parent.parent)


def _sweep(root: Path) -> None:
    for place in root.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            # One without marks is just being made, or being removed.
            if _is_ours(place) and (marks := _marks(place)) and not any(map(_is_alive, marks)):
                shutil.rmtree(place, ignore_errors=True)
