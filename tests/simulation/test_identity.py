"""A run is its identity and not its folder's name, and what fails changes nothing."""

import errno
import os
import re
import shutil
from pathlib import Path

import pytest
from runs import assert_same_run, assert_same_state, contents, final_state, simulation

from parsim import InputError, Simulation, StorageError, open_run
from parsim.files import lock
from parsim.storage import locking
from parsim.studies.sweep import run_sweep, runner

KEYS = {"particles": 16, "steps": 60, "frames_every": 10, "series_every": 5, "checkpoint_every": 20}
RESUME, OVERWRITE = {"resume": True}, {"overwrite": True}
FORMAT_1 = Path(__file__).parents[1] / "data" / "format_1"


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken") / "out"
    simulation(folder, **KEYS).run()
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def meddled_with(out, meddle, step=25, **keys):
    run = simulation(out, **KEYS | keys)
    run.observe(lambda _: meddle(), [step])
    return run


def another_run(out, seen):
    simulation(out, u_op=2.0, particles=16, steps=3, options=OVERWRITE).run()
    seen.update(contents(out))


def test_writer_follows_its_moved_folder_and_spares_the_run_that_takes_the_name(
    out, unbroken, capsys
):
    moved, other = out.with_name("moved"), {}
    run = meddled_with(out, lambda: (out.rename(moved), another_run(out, other)))
    assert run.run().finished
    assert f"was moved to {moved}" in capsys.readouterr().err
    assert (run.out, contents(out)) == (moved, other)
    assert_same_run(moved, unbroken)


def empty(folder):
    for path in folder.iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@pytest.mark.parametrize(
    ("lose", "method"),
    [(shutil.rmtree, "adaptive"), (empty, "direct"), ("move without /proc", "direct")],
)
def test_writer_that_loses_its_folder_saves_a_run_that_resumes(lose, method, out, monkeypatch):
    if isinstance(lose, str):
        monkeypatch.setattr(locking, "DESCRIPTORS", out / "absent")
        lose = lambda path: path.rename(path.with_name("moved"))  # noqa: E731
    other = {}
    with pytest.raises(StorageError, match="saved in") as caught:
        meddled_with(out, lambda: (lose(out), another_run(out, other)), method=method).run()
    assert contents(out) == other
    assert "/proc" not in str(caught.value)
    (saved,) = re.findall(r"saved in (\S+),", str(caught.value))
    simulation(saved, options=RESUME, method=method, **KEYS).run()
    simulation(whole := out.with_name("whole"), method=method, **KEYS).run()
    found, expected = open_run(saved), open_run(whole)
    assert found.steps[-4:].tolist() == [30, 40, 50, 60]
    assert found.positions().tobytes() == expected.positions().tobytes()
    assert Path(saved, "series.csv").read_text() == (whole / "series.csv").read_text()


def test_removed_frames_are_a_loss_too(out):
    with pytest.raises(StorageError, match=r"is missing.*saved in"):
        meddled_with(out, lambda: shutil.rmtree(out / "frames")).run()


@pytest.mark.parametrize("name", [".parsim.lock", "series.csv"])
def test_writer_replaces_a_file_that_it_can_do_without(name, out, unbroken):
    meddled_with(out, (out / name).unlink).run()
    assert_same_run(out, unbroken)


def test_owner_that_was_taken_for_dead_is_fenced_when_it_wakes(out, unbroken, monkeypatch):
    """As on NFSv3 after a lost node: flock stays taken, and the heartbeat has ceased."""
    monkeypatch.setattr(lock.FolderLock, "_beat", lambda self: None)
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.01)
    after = {}

    def take_over():
        monkeypatch.setattr(lock.socket, "gethostname", lambda: "another-node")
        simulation(out, options=RESUME, **KEYS).run()
        after.update(contents(out))

    with pytest.raises(StorageError, match="saved in"):
        meddled_with(out, take_over).run()
    assert contents(out) == after
    assert_same_run(out, unbroken)


@pytest.mark.parametrize("fate", ["replaced", "removed"])
def test_reader_and_finished_simulation_refuse_a_folder_without_their_run(fate, out):
    writer = simulation(out, **KEYS)
    writer.run()
    reader, state = open_run(out), writer.state()
    shutil.rmtree(out)
    if fate == "replaced":
        simulation(out, **KEYS).run()
    before = contents(out)
    for use in (reader.positions, lambda: reader.series, writer.run):
        with pytest.raises(StorageError, match="another run" if before else "removed"):
            use()
    assert (contents(out), out.exists()) == (before, fate == "replaced")
    assert_same_state(writer.state(), state)


def test_run_of_the_release_keeps_its_identity_when_it_is_resumed(out):
    shutil.copytree(FORMAT_1, out)
    reader = open_run(out)
    before = reader.positions(1)
    Simulation(out / "input.toml", out, overrides=["dynamics.steps=80"], resume=True).run()
    assert (reader.positions(1) == before).all()


def test_copy_made_of_links_during_a_run_stays_as_it_was_and_can_go_on_at_once(out, unbroken):
    still, goes_on, before = out.with_name("still"), out.with_name("on"), {}

    def copy():
        for folder in (still, goes_on):
            shutil.copytree(out, folder, copy_function=os.link)
        before.update(contents(still))
        assert not lock.is_running(still)
        simulation(goes_on, options=RESUME, **KEYS).run()

    meddled_with(out, copy).run()
    assert contents(still) == before
    for folder in (out, goes_on):
        assert_same_run(folder, unbroken)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_extending_a_copy_made_of_links_spares_the_original(link, out, unbroken):
    simulation(out, **KEYS | {"steps": 33}).run()
    before, copy = contents(out), shutil.copytree(out, out.with_name("copy"), copy_function=link)
    simulation(copy, options=RESUME, **KEYS).run()
    assert contents(out) == before
    assert_same_run(copy, unbroken)


@pytest.mark.parametrize("old", [True, False])
def test_run_that_fails_at_its_start_changes_nothing_and_can_be_corrected(old, tmp_path, unbroken):
    out = tmp_path / "deep" / "out"
    if old:
        another_run(out, {})
    before = contents(tmp_path), sorted(tmp_path.rglob("*"))
    run = simulation(out, options=OVERWRITE, **KEYS)
    run.record("mean", lambda state: state.feild.mean())
    with pytest.raises(AttributeError):
        run.run()
    assert (contents(tmp_path), sorted(tmp_path.rglob("*"))) == before
    run.record("mean", lambda state: state.field.mean())
    run.run()
    assert (open_run(out).positions() == open_run(unbroken).positions()).all()
    assert not list(out.rglob("*replaced*"))


def test_overwrite_that_cannot_write_keeps_the_old_run(out, monkeypatch):
    another_run(out, before := {})
    real = os.pwrite

    def full_for_checkpoints(descriptor, content, offset):
        if "checkpoints" in str(Path(f"/proc/self/fd/{descriptor}").readlink()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(descriptor, content, offset)

    monkeypatch.setattr(os, "pwrite", full_for_checkpoints)
    with pytest.raises(StorageError, match=f"{out}/checkpoints.*No space"):
        simulation(out, options=OVERWRITE, **KEYS).run()
    assert contents(out) == before


@pytest.mark.parametrize("has_folder", [True, False])
def test_run_that_fails_midway_goes_on_from_where_it_last_stood(has_folder, out):
    run, seen = simulation(out if has_folder else None, options={"walltime": 1e-6}, **KEYS), []
    run.observe(lambda state: seen.append(state.step) or 1 / (len(seen) - 3), every=1)
    assert run.run().step == 1
    with pytest.raises(ZeroDivisionError):
        run.run()
    assert run.state().step == 1
    assert (run.run().step, seen) == (2, [0, 1, 2, 2])
    assert_same_state(run.state(), final_state(**KEYS | {"steps": 2}))


@pytest.mark.parametrize("name", ["series.csv", "frames/from_00000000.h5"])
def test_resume_that_lacks_a_file_is_refused_before_it_writes(name, out):
    simulation(out, **KEYS | {"steps": 33}).run()
    os.truncate(out / name, 60)
    before = contents(out)
    with pytest.raises(StorageError, match=name):
        simulation(out, options=RESUME, **KEYS).run()
    assert contents(out) == before


def test_looking_at_a_resumed_run_or_being_refused_does_not_bar_record(out):
    for steps in (10, 20):
        run = simulation(out, options=RESUME, **KEYS | {"steps": steps})
        assert run.particles == len(run.positions()) == 16
        if steps == 20:
            with pytest.raises(InputError, match="same calls"):
                run.run()
        run.record("one", lambda state: 1)
        assert run.run().series["one"].sum() == 1 + steps / 5


def test_sweep_spares_the_folder_that_takes_its_name(out, monkeypatch):
    def study(*values):
        system = {"particles": 4, "density": 1}
        return {"system": system, "dynamics": {"steps": 2}, "sweep": {"u_op": values}}

    moved, real, other = out.with_name("moved"), runner.measure, {}

    def measure_and_meddle(path, point):
        monkeypatch.undo()
        cells = real(path, point)
        out.rename(moved)
        run_sweep(study(5.0), out, workers=1)
        other.update(contents(out))
        return cells

    monkeypatch.setattr(runner, "measure", measure_and_meddle)
    with pytest.raises(StorageError, match="was moved"):
        run_sweep(study(1.0, 2.0), out, workers=1)
    assert contents(out) == other
    assert run_sweep(study(1.0, 2.0), moved, workers=1).finished
