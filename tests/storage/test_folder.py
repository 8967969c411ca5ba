import errno
import fcntl
import json
import os
import shutil
import signal
import socket
import sys
from pathlib import Path

import launch
import numpy as np
import pytest

from parsim.errors import InputError, StorageError
from parsim.files import lock
from parsim.files.lock import is_running
from parsim.parallel.team import Team
from parsim.storage.checkpoint import write_checkpoint
from parsim.storage.folder import RunFolder
from parsim.storage.series import SeriesWriter
from parsim.storage.trajectory import TrajectoryWriter

ALONE = Team(None)
HOLD = """
import sys, time
from pathlib import Path
from parsim.files.lock import FolderLock
FolderLock(Path(sys.argv[1]))
print(flush=True)
time.sleep(60)
"""


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.05)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)


def without_flock(monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", unsupported)


def take(path):
    with RunFolder(ALONE, path).lock():
        assert is_running(path)


def write_run(path):
    folder = RunFolder(ALONE, path)
    folder.describe("input", {"seed": 1})
    writer = TrajectoryWriter(ALONE, path, particles=1, box=None, parameters={}, keep=0)
    writer.append(0, 0.0, {"position": np.ones((1, 2))}, planned=1)
    SeriesWriter(ALONE, path, [], keep=0).close()
    write_checkpoint(ALONE, path, 0, {}, {"x": np.ones(1)})
    return folder


def files(path):
    return sorted(str(file.relative_to(path)) for file in path.rglob("*"))


@pytest.mark.parametrize("flock", [True, False])
def test_live_job_keeps_others_out_and_a_killed_one_does_not(tmp_path, monkeypatch, flock):
    if not flock:
        without_flock(monkeypatch)
    job = launch.start([sys.executable, "-c", HOLD, tmp_path])
    try:
        job.stdout.readline()
        assert is_running(tmp_path)
        with pytest.raises(InputError, match=f"pid {job.pid} on {socket.gethostname()}"):
            take(tmp_path)
    finally:
        job.kill()
    launch.finish(job, -signal.SIGKILL)
    assert not is_running(tmp_path)
    take(tmp_path)
    assert files(tmp_path) == []


def test_owner_on_another_host_is_judged_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)
    with RunFolder(ALONE, tmp_path).lock():
        record = (tmp_path / ".parsim.lock").read_bytes()
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        assert is_running(tmp_path)
        with pytest.raises(InputError, match="in use"):
            take(tmp_path)
    (tmp_path / ".parsim.lock").write_bytes(record)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    take(tmp_path)


def test_copied_or_unsigned_lock_does_not_block(tmp_path):
    with RunFolder(ALONE, tmp_path / "a").lock():
        take(shutil.copytree(tmp_path / "a", tmp_path / "b"))
    (tmp_path / "b/.parsim.lock").touch()
    take(tmp_path / "b")


def test_folder_that_was_made_for_nothing_is_removed(tmp_path):
    take(tmp_path / "new")
    assert files(tmp_path) == []


def test_undoing_a_new_run_removes_only_our_files(tmp_path):
    folder = write_run(tmp_path)
    for name in "notes.txt", "frames/movie.h5", "checkpoints/step_000000000009.h5.partial":
        (tmp_path / name).touch()
    folder.restore()
    assert files(tmp_path) == ["frames", "frames/movie.h5", "notes.txt"]
    assert not folder.holds_run()


@pytest.mark.parametrize("removals", range(9))
def test_interrupted_undoing_leaves_a_folder_that_can_be_used(tmp_path, monkeypatch, removals):
    folder, unlink, left = write_run(tmp_path), Path.unlink, iter(range(removals))

    def unlink_until_killed(path, **options):
        if next(left, None) is None:
            raise KeyboardInterrupt
        unlink(path, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "unlink", unlink_until_killed)
        folder.restore()
    if list(tmp_path.glob("checkpoints/*")):
        TrajectoryWriter(ALONE, tmp_path, particles=1, box=None, parameters={}, keep=1)
    write_run(tmp_path)


@pytest.mark.parametrize(
    "name", ["input.toml", "run.json", "series.csv", "trajectory.h5", "frames"]
)
def test_users_file_with_one_of_our_names_is_never_lost(tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    folder = RunFolder(ALONE, tmp_path)
    assert not folder.holds_run()
    folder.set_aside()
    with pytest.raises(InputError, match=name):
        folder.describe("input", {})
    assert files(tmp_path) == [name]
    assert (tmp_path / name).read_text() == '{"mine": 1}'


def test_users_own_input_may_be_run_in_place_and_stays_theirs(tmp_path):
    (tmp_path / "input.toml").write_text("input")
    folder = write_run(tmp_path)
    folder.describe("input with more steps", {"seed": 2})
    assert folder.metadata() == {"seed": 2}
    folder.restore()
    assert (tmp_path / "input.toml").read_text() == "input"


def test_newer_format_is_refused_and_a_damaged_description_can_be_overwritten(tmp_path):
    folder = write_run(tmp_path)
    (tmp_path / "run.json").write_text(json.dumps({"parsim_format": 2}))
    for use in folder.metadata, folder.set_aside:
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            use()
    (tmp_path / "run.json").write_text("{")
    with pytest.raises(StorageError, match="damaged"):
        folder.metadata()
    folder.set_aside()
    folder.drop_replaced()
    assert files(tmp_path) == ["checkpoints", "frames"]
