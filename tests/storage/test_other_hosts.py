"""What a job or a reader on another host meets, with stand-ins for that host."""

import errno
import fcntl
import os
import shutil
import socket
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from runs import assert_same_run, contents, sections, simulation
from threaded_team import on_threads

from parsim import InputError, StorageError, open_run
from parsim.config import load_config
from parsim.files import disk, job, lock
from parsim.starts import loaded
from parsim.storage.status import run_status
from parsim.studies.sweep import read_table, run_sweep, runner

KEYS = {"particles": 9, "steps": 4, "frames_every": 2, "series_every": 2, "checkpoint_every": 2}
RESUME = {"resume": True}


@pytest.fixture(autouse=True)
def short_waits(monkeypatch):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.05)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.005)
    monkeypatch.setattr(disk, "RETRY_PAUSES_SECONDS", (0, 0, 0))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    simulation(folder := tmp_path_factory.mktemp("whole") / "out", **KEYS).run()
    return folder


def enter_round(patch, restarts, number="7", host=None, predecessor=""):
    patch.setenv("SLURM_JOB_ID", number)
    patch.setenv("SLURM_RESTART_COUNT", str(restarts))
    patch.setenv(job.PREDECESSOR, predecessor)
    patch.setattr(socket, "gethostname", lambda: host or f"node{restarts}")


@pytest.mark.parametrize(
    ("later", "takes_over"),
    [
        ({"restarts": 2}, True),
        ({"restarts": 2, "host": "node1"}, True),
        ({"restarts": 0, "number": "9", "predecessor": "/7#1"}, True),
        ({"restarts": 1, "host": "node2"}, False),
        ({"restarts": 2, "number": "8"}, False),
    ],
    ids=["requeued", "same node", "successor", "same round", "another job"],
)
def test_only_its_own_later_round_displaces_a_live_owner(later, takes_over, tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_CLUSTER_NAME", raising=False)
    enter_round(monkeypatch, 1)
    old = lock.FolderLock(tmp_path)
    enter_round(monkeypatch, **later)
    with suppress(InputError):
        lock.FolderLock(tmp_path).release()
    assert old.is_held() is not takes_over
    old.release()


CALLS = ("open", "pwrite", "fsync", "ftruncate", "replace", "unlink", "mkdir")


def files_and_frames(out):
    """A frame that was under way lands in a slot that round 1 shuns, and a draft may be left."""
    files = contents(out.parent).items()
    kept = {path: data for path, data in files if path.suffix != ".partial"}
    kept[out / "frames/from_00000000.h5"] = None
    return kept | {state.step: state.positions.tobytes() for state in open_run(out)}


def freeze_and_supersede(out, patch, call):
    """Round 1 runs to its end while round 0 hangs in one of its calls to the file system.

    Returns what round 1 has left, or nothing if round 0 makes fewer calls.
    """
    calls, left = count(), {}

    def freezing(real):
        def frozen(*arguments, **options):
            if next(calls) == call:
                with pytest.MonkeyPatch.context() as later:
                    enter_round(later, 1)
                    # With other output, a late write cannot pass for one of round 1.
                    simulation(out, options=RESUME, **KEYS | {"steps": 6, "frames_every": 3}).run()
                left.update(files_and_frames(out))
            return real(*arguments, **options)

        return frozen

    for name in CALLS:
        patch.setattr(os, name, freezing(getattr(os, name)))
    enter_round(patch, 0)
    with suppress(StorageError):
        simulation(out, options=RESUME, **KEYS).run()
    return left


@pytest.mark.parametrize(
    "stride",
    [47, pytest.param(7, marks=pytest.mark.thorough), pytest.param(1, marks=pytest.mark.slow)],
)
def test_round_that_wakes_at_any_call_changes_nothing(stride, tmp_path, monkeypatch):
    monkeypatch.setattr(lock.FolderLock, "_beat", lambda self: None)
    monkeypatch.setattr(fcntl, "flock", lambda *arguments: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    simulation(begun := tmp_path / "begun", **KEYS | {"steps": 1}).run()
    for call in count(0, stride):
        out = shutil.copytree(begun, tmp_path / "trial" / "out")
        with monkeypatch.context() as patch:
            left = freeze_and_supersede(out, patch, call)
        if not left:
            break
        assert 6 in left
        assert files_and_frames(out) == left, f"call {call}"
        shutil.rmtree(out.parent)
    assert call > 100


def test_round_that_begins_late_is_refused(tmp_path, monkeypatch):
    enter_round(monkeypatch, 1)
    simulation(tmp_path, **KEYS).run()
    before = contents(tmp_path)
    enter_round(monkeypatch, 0)
    with pytest.raises(StorageError, match="later round"):
        simulation(tmp_path, options=RESUME, **KEYS).run()
    assert contents(tmp_path) == before


def test_owner_does_not_take_a_free_lock_back_after_another_job_has_written(tmp_path, monkeypatch):
    out, left = tmp_path / "out", {}

    def interrupt(_):
        raise KeyboardInterrupt

    def come_and_go(_):
        (out / lock.LOCK).unlink()
        other = simulation(out, options=RESUME, **KEYS)
        other.observe(interrupt, [3])
        with pytest.raises(KeyboardInterrupt):
            other.run()
        left.update(contents(out))

    first = simulation(out, **KEYS)
    first.observe(come_and_go, [1])
    with pytest.raises(StorageError, match="saved in"):
        first.run()
    assert contents(out) == left


@pytest.mark.parametrize("skew", [-(10**6), 10**6])
def test_no_clock_decides_whether_a_job_on_another_host_lives(skew, tmp_path, monkeypatch):
    now = time.time
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: "another-node")
        held = lock.FolderLock(tmp_path)
    monkeypatch.setattr(time, "time", lambda: now() + skew)
    assert lock.is_running(tmp_path)
    record = (tmp_path / lock.LOCK).read_bytes()
    held.release()
    (tmp_path / lock.LOCK).write_bytes(record)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.05)
    assert not lock.is_running(tmp_path)


def read_everything(folder):
    found = open_run(folder)
    status = run_status(folder)
    return len(found), found[-1].positions.tobytes(), found.series["time"].tolist(), status


def fail_once(patch, call, number):
    """Returns a list that holds the failure, once it has happened."""
    calls, struck = count(), []

    def failing(real):
        def failed(*arguments, **options):
            if next(calls) == call:
                struck.append(number)
                raise OSError(number, os.strerror(number))
            return real(*arguments, **options)

        return failed

    for owner, name in ((Path, "open"), (Path, "iterdir"), (os, "open"), (os, "preadv")):
        patch.setattr(owner, name, failing(getattr(owner, name)))
    return struck


def test_reader_outlasts_a_stale_handle_at_any_call(whole, monkeypatch):
    expected = read_everything(whole)
    for call in count():
        with monkeypatch.context() as patch:
            struck = fail_once(patch, call, errno.ESTALE)
            assert read_everything(whole) == expected, f"call {call}"
        if not struck:
            break
    assert call > 20


@pytest.mark.parametrize("name", ["run.json", "trajectory.h5", "series.csv"])
def test_reader_outlasts_a_file_that_is_missing_while_a_job_replaces_it(name, whole, tmp_path):
    out = shutil.copytree(whole, tmp_path / "out")
    (out / lock.LOCK).touch()
    (out / name).rename(tmp_path / name)
    pauses = iter([lambda: None, lambda: (tmp_path / name).rename(out / name)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "sleep", lambda _: next(pauses)())
        assert open_run(out).series["step"].tolist() == [0, 2, 4]
    assert_same_run(out, whole)


def test_handle_that_stays_stale_is_an_error(whole, monkeypatch):
    def stale(*_, **__):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    monkeypatch.setattr(Path, "open", stale)
    with pytest.raises(StorageError, match=os.strerror(errno.ESTALE)):
        open_run(whole)


@pytest.mark.parametrize("seen", ["nothing", "another run"])
@pytest.mark.parametrize("name", ["", "trajectory.h5", "checkpoints/step_000000000004.h5"])
def test_start_is_the_one_that_rank_0_sees(name, seen, whole, tmp_path, monkeypatch):
    if seen == "another run":
        simulation(tmp_path, seed=2, **KEYS).run()
    node = threading.local()

    def as_seen(real):
        def call(path, *arguments, **options):
            if node.rank and isinstance(path, Path) and path.is_relative_to(whole):
                path = tmp_path / path.relative_to(whole)
            return real(path, *arguments, **options)

        return call

    def load(team):
        node.rank = team.rank
        return loaded.from_path(team, config, whole / name).columns

    config, expected = load_config(sections()), open_run(whole).positions()
    with monkeypatch.context() as patch:
        for owner, method in ((Path, "open"), (Path, "stat"), (os, "open")):
            patch.setattr(owner, method, as_seen(getattr(owner, method)))
        shares = on_threads(3, load)
    ids, x, y = (np.concatenate([share[key] for share in shares]) for key in ("id", "x", "y"))
    assert [len(share["id"]) for share in shares] == [3, 3, 3]
    assert np.array_equal(np.column_stack([x, y])[np.argsort(ids)] % 3, expected)


STUDY = sections(steps=2, particles=9) | {"sweep": {"seed": [1, 2]}}


def test_sweep_is_read_past_a_stale_handle_at_any_call(tmp_path, monkeypatch):
    run_sweep(STUDY, tmp_path, workers=1)
    for call in range(2):
        with monkeypatch.context() as patch:
            struck = fail_once(patch, call, errno.ESTALE)
            assert read_table(tmp_path)["state"].tolist() == ["finished"] * 2 and struck


def test_sweep_of_an_earlier_round_records_nothing_and_takes_no_other_point(tmp_path, monkeypatch):
    first = run_sweep(STUDY, tmp_path, workers=1, walltime=1e-9).table["run"]
    enter_round(monkeypatch, 1)
    for name in first:
        (tmp_path / name).mkdir()
    held = [lock.FolderLock(tmp_path / name) for name in first]
    enter_round(monkeypatch, 0)
    result = run_sweep(STUDY, tmp_path, workers=1)
    for each in held:
        each.release()
    assert not (result.finished or result.failures or list(tmp_path.glob("results/*")))


def test_point_whose_start_is_not_the_planned_one_fails(tmp_path, monkeypatch):
    (start := tmp_path / "start.csv").write_text("x,y\n1,1\n2,2\n")
    study = sections(steps=2, start=str(start), particles=None, box=9) | {"sweep": {"seed": [1, 2]}}
    measure = runner.measure

    def measure_and_edit(*arguments):
        start.write_text("x,y\n1,1\n2,2.5\n")
        return measure(*arguments)

    monkeypatch.setattr(runner, "measure", measure_and_edit)
    (failure,) = run_sweep(study, tmp_path / "out", workers=1).failures
    assert "has changed" in failure
