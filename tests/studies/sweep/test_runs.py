"""Sweeps with real runs, workers, ranks and signals."""

import csv
import json
import os
import shutil
import signal
import time
from pathlib import Path

import h5py
import launch
import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner

import parsim
from parsim.cli import parsim as cli
from parsim.files.lock import FolderLock, is_running
from parsim.studies.sweep import read_table, run_sweep

FAST = {"dt": 1e-3, "method": "multirate", "precision": "mixed"}
STUDY = {
    "system": {"particles": 24, "density": 1},
    "dynamics": FAST,
    "output": {"series_every": 10},
    "sweep": {"u_op": [2, 4], "steps": [45, 100]},
}
# The first run is large enough for two ranks.
MIXED = STUDY | {
    "sweep": [{"u_op": 3, "particles": 4096, "steps": 30}, STUDY["sweep"]],
}
LONG = STUDY | {
    "output": {"checkpoint_every": 500},
    "sweep": {"u_op": [2, 3], "steps": 20_000},
}


def sweep(study, out, **options):
    return run_sweep(study, out, **{"workers": 1, "comm": False, **options})


def saved(study, folder):
    (folder / "study.toml").write_text(tomli_w.dumps(study))
    return folder / "study.toml"


def tables(out):
    """Not the bytes of the HDF5 file, in which older h5py notes the time."""
    with h5py.File(out / "table.h5") as file:
        columns = [(name, data.dtype, data[:].tobytes()) for name, data in file["/"].items()]
    return [(out / "table.csv").read_bytes(), columns]


def invoke(*arguments):
    return CliRunner().invoke(cli, ["sweep", *map(str, arguments)])


def wait_for(condition):
    deadline = time.monotonic() + launch.TIMEOUT
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def in_mid_run(out):
    return [path for path in out.glob("runs/*/checkpoints/*.h5") if int(path.stem[5:])]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert sweep(STUDY, out).finished
    return out


@pytest.fixture(scope="module")
def whole_long(tmp_path_factory):
    out = tmp_path_factory.mktemp("long")
    assert sweep(LONG, out).finished
    return out


def test_a_row_is_what_a_single_run_gives_also_where_it_continued_another(whole):
    sections = {"model": {"u_op": 4}, "dynamics": FAST | {"steps": 100}}
    single = parsim.Simulation(sections | {k: STUDY[k] for k in ("system", "output")}, comm=False)
    series, table = single.run().series, read_table(whole)
    offsets = single.positions()[:, None] - single.positions()
    offsets -= np.round(offsets / single.box) * single.box
    nearest = np.sort(np.hypot(*offsets.T), axis=1)[:, 1]
    assert table["u_op"].tolist() == [2, 2, 4, 4] and table["time"].tolist() == 2 * [0.045, 0.1]
    assert table["order_parameter"][3] == pytest.approx(nearest.mean(), rel=1e-12)
    assert table["mean_deviation"][3] == pytest.approx(np.abs(single.field() - 4).mean(), rel=1e-12)
    assert table["halfway_order_parameter"][3] == series["order_parameter"][series["step"] == 50]
    assert np.array_equal(parsim.open_run(whole / table["run"][3]).positions(), single.positions())


def test_both_tables_hold_the_same_for_other_programs_and_for_parsim(whole):
    with (whole / "table.csv").open(newline="") as text, h5py.File(whole / "table.h5") as file:
        rows = list(csv.DictReader(text))
        assert list(file["/"]) == list(rows[0]) and file.attrs["parsim_sweep_format"] == 1
        assert file["psi6"][:].tolist() == [float(row["psi6"]) for row in rows]
        assert file["state"].asstr()[:].tolist() == 4 * ["finished"]
    np.testing.assert_equal(read_table(whole / "table.csv"), read_table(whole))


def test_every_column_is_documented(whole):
    manual = (Path(__file__).parents[3] / "docs" / "reference" / "formats.md").read_text()
    assert [name for name in read_table(whole) if f"`{name}`" not in manual] == []


def test_added_points_leave_the_old_ones_alone(whole, tmp_path):
    first = sweep(STUDY | {"sweep": {"u_op": 4, "steps": 100}}, tmp_path)
    # A point that ran again would bring its folder back.
    shutil.rmtree(old := tmp_path / first.table["run"][0])
    assert sweep(STUDY, tmp_path).finished and not old.exists()
    assert tables(tmp_path) == tables(whole)
    fewer = sweep(STUDY | {"sweep": {"u_op": 4, "steps": 100}}, tmp_path)
    assert repr(fewer).startswith("<SweepResult: 1 finished; ")
    assert len(fewer.table["u_op"]) == 1 and "also holds 3 points" in fewer.notes[0]


def test_a_longer_point_starts_where_the_shorter_one_ended(tmp_path, monkeypatch):
    from parsim.dynamics.engine import Engine

    advance, steps = Engine.advance, []

    def counted(self, *arguments):
        before, result = self.step, advance(self, *arguments)
        steps.append(self.step - before)
        return result

    monkeypatch.setattr(Engine, "advance", counted)
    sweep(STUDY | {"sweep": {"u_op": 2, "steps": [100, 45]}}, tmp_path)
    assert sum(steps) == 100


def test_parts_and_a_last_call_give_the_whole_table(whole, tmp_path):
    first = sweep(STUDY, tmp_path, part=(0, 2))
    assert first.finished and sorted(first.table["state"]) == 2 * ["finished"] + 2 * ["pending"]
    second, last = sweep(STUDY, tmp_path, part=(1, 2)), sweep(STUDY, tmp_path)
    assert last.core_seconds == pytest.approx(first.core_seconds + second.core_seconds, rel=1e-12)
    assert tables(tmp_path) == tables(whole)


def test_a_damaged_record_is_made_again(whole, tmp_path):
    shutil.copytree(whole, out := tmp_path / "copy")
    next(out.glob("results/*.json")).write_text('{"state": "fini')
    assert sweep(STUDY, out).finished and tables(out) == tables(whole)


def test_a_failed_point_is_reported_after_the_rest_and_tried_again(tmp_path):
    study = STUDY | {"sweep": {"u_op": [2, 4], "steps": 5}}
    out, path = tmp_path / "out", saved(study, tmp_path)
    blocked = out / sweep(study, out, walltime=1e-9).table["run"][0]
    blocked.write_text("in the way")
    result = invoke(path, "--out", out, "--workers", 1)
    assert result.exit_code == 1 and "Failed: u_op = 2, steps = 5: " in result.stderr
    table = read_table(out)
    assert table["state"].tolist() == ["failed", "finished"]
    assert np.isnan(table["order_parameter"]).tolist() == [True, False]
    blocked.unlink()
    assert invoke(path, "--out", out, "--workers", 1).exit_code == 0


def test_an_unstable_point_is_not_tried_again(tmp_path):
    crowded = {"u_op": 0, "density": 100, "cutoff": 1, "dt": 0.1, "steps": 5000, "method": "direct"}
    first, again = (sweep(STUDY | {"sweep": crowded}, tmp_path) for _ in range(2))
    assert first.finished and "unstable" in first.failures[0]
    assert (again.failures, again.core_seconds) == (first.failures, first.core_seconds)


def test_a_point_that_another_job_holds_is_left_to_it(tmp_path):
    study = STUDY | {"sweep": {"u_op": [2, 4], "steps": 5}}
    (held := tmp_path / sweep(study, tmp_path, walltime=1e-9).table["run"][0]).mkdir()
    lock = FolderLock(held)
    try:
        result = sweep(study, tmp_path)
    finally:
        lock.release()
    assert result.table["state"].tolist() == ["pending", "finished"]
    assert not result.finished and not result.failures


@pytest.mark.parametrize("name", ["table.csv", "run.json", "sweep.json"])
def test_a_folder_with_other_files_of_our_names_is_refused(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(parsim.InputError, match="not part of a parsim sweep"):
        sweep(STUDY, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text(json.dumps({"parsim_sweep_format": 2}))
    with pytest.raises(parsim.InputError, match="Upgrade"):
        sweep(STUDY, tmp_path)


def test_a_dry_run_lists_what_is_left_and_writes_nothing(whole, tmp_path):
    path = saved(MIXED, tmp_path)
    assert (
        "5 points, 5 to run, in 3 runs" in invoke(path, "--dry-run", "--out", tmp_path / "a").stdout
    )
    assert "5 points, 1 to run" in invoke(path, "--dry-run", "--out", whole).stdout
    assert list(tmp_path.iterdir()) == [path]


def test_a_start_that_cannot_be_made_is_refused_before_any_point_runs(tmp_path):
    study = STUDY | {"sweep": {"u_op": 2, "steps": 5, "start": "hexagonal", "particles": [16, 17]}}
    with pytest.raises(parsim.InputError, match="17 cannot fill"):
        sweep(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_mixtures_lines_and_open_systems_share_a_table(tmp_path):
    blocks = [{"u_op": [{"A": 1, "B": 2}]}, {"dimensions": 1}, {"boundary": "open", "box": 12}]
    blocks += [{"boundary": "open", "kappa": 0}, {"schedule": [[[0, 2], [1, 3]]]}]
    study = STUDY | {"model": {"u_op": 2}, "dynamics": {"steps": 2}, "sweep": blocks}
    table = sweep(study, tmp_path).table
    np.testing.assert_equal(table["u_op.B"], [2, *4 * [np.nan]])
    assert table["cutoff"][3] == np.inf and table["schedule"][4] == "[[0, 2], [1, 3]]"
    assert table["dimensions"].tolist() == [2, 1, 2, 2, 2] and table["density"][2] == 24 / 144
    assert np.isfinite(table["order_parameter"]).all()
    np.testing.assert_equal(read_table(tmp_path / "table.csv"), table)


def test_refinement_closes_in_on_the_boundary_and_stays_within_its_part(tmp_path):
    # On a lattice at step 0, u = 3.25, and the deviation |u − u_op| passes 1.1 at 2.15.
    study = {
        "system": {"particles": 16, "density": 1, "start": "hexagonal"},
        "dynamics": {"steps": 0},
        "sweep": [{"u_op": [1, 3]}, {"u_op": [0.1, 0.2], "interaction": "pair"}],
        "refine": {"rounds": 3, "criterion": "mean_deviation=1.1"},
    }
    spent = sum(sweep(study, tmp_path, part=(index, 2)).core_seconds for index in range(2))
    result = sweep(study, tmp_path)
    assert result.table["u_op"].tolist() == [1, 3, 0.1, 0.2, 2, 1.5, 2.5, 1.75, 2.25]
    assert result.core_seconds == pytest.approx(spent, rel=1e-12)
    assert "does not bracket" in result.notes[0]


def test_refinement_follows_one_species(tmp_path):
    # Half of the lattice has u = u_op. So the mean deviation is (3.25 − u_op.B) / 2, and 1 at 1.25.
    study = {
        "model": {"u_op": {"A": 3.25, "B": 1}},
        "system": {"particles": 16, "density": 1, "start": "hexagonal"},
        "dynamics": {"steps": 0},
        "sweep": {"u_op.B": [1, 3]},
        "refine": {"along": "u_op.B", "criterion": "mean_deviation=1"},
    }
    assert sweep(study, tmp_path).table["u_op.B"].tolist() == [1, 3, 2, 1.5]


@pytest.mark.thorough
def test_the_table_is_the_same_on_one_and_two_ranks(tmp_path):
    sweep(MIXED, tmp_path / "one")
    done = launch.parsim("sweep", saved(MIXED, tmp_path), "--out", tmp_path / "two", ranks=2)
    assert tables(tmp_path / "two") == tables(tmp_path / "one")
    assert done.stderr.count("finished.") == 5 and done.stdout.count("5 finished") == 1


def test_the_table_is_the_same_on_two_workers(whole, tmp_path):
    assert sweep(STUDY, tmp_path, workers=2).finished and tables(tmp_path) == tables(whole)


def test_the_wall_time_stops_a_sweep_with_status_75(tmp_path):
    endless = STUDY | {"output": {}, "sweep": {"u_op": [2, 3], "steps": 10**12}}
    result = invoke(saved(endless, tmp_path), "--out", tmp_path, "--walltime", "1s", "--workers", 1)
    assert result.exit_code == 75 and read_table(tmp_path)["state"].tolist() == 2 * ["pending"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("number", "status", "workers", "ranks"),
    [
        (signal.SIGKILL, -signal.SIGKILL, 1, None),
        pytest.param(signal.SIGKILL, -signal.SIGKILL, 2, None, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, 75, 2, None, marks=pytest.mark.slow),
        pytest.param(signal.SIGUSR1, 75, 1, 2, marks=pytest.mark.slow),
    ],
)
def test_the_table_is_the_same_after_a_signal_and_a_resume(
    whole_long, tmp_path, number, status, workers, ranks
):
    out = tmp_path / "out"
    arguments = ["sweep", saved(LONG, tmp_path), "--out", out, "--workers", workers]
    process = launch.start([*launch.PARSIM, *arguments], ranks)
    wait_for(lambda: in_mid_run(out) or process.poll() is not None)
    process.send_signal(number)
    # This also waits for the workers, which hold the same pipes.
    launch.finish(process, status)
    wait_for(lambda: not any(map(is_running, out.glob("runs/*"))))
    assert not any('"finished"' in record.read_text() for record in out.glob("results/*.json"))
    assert sweep(LONG, out).finished and tables(out) == tables(whole_long)


@pytest.mark.thorough
def test_a_killed_worker_fails_only_its_own_point(whole_long, tmp_path):
    out = tmp_path / "out"
    arguments = ["sweep", saved(LONG, tmp_path), "--out", out, "--workers", 2]
    process = launch.start([*launch.PARSIM, *arguments])
    run = wait_for(lambda: in_mid_run(out))[0].parents[1]
    os.kill(json.loads((run / ".parsim.lock").read_text())["pid"], signal.SIGKILL)
    assert "was killed" in launch.finish(process, 1).stderr
    assert sorted(read_table(out)["state"]) == ["failed", "finished"]
    assert not sweep(LONG, out).failures and tables(out) == tables(whole_long)
