"""What earlier releases stored. The run folder's test is in simulation/test_resume.py."""

import json
import shutil
from pathlib import Path

import launch
import numpy as np
import pytest

from parsim import Simulation, open_run
from parsim.studies.sweep import read_table, run_sweep
from parsim.theory import read_mean_field

DATA = Path(__file__).parent / "data"


def test_sweep_of_format_1_opens_and_takes_added_points(tmp_path):
    folder = shutil.copytree(DATA / "sweep_format_1", tmp_path / "sweep")
    old = read_table(folder / "table.h5")
    np.testing.assert_equal(read_table(folder / "table.csv"), old)
    study = {
        "system": {"particles": 4, "density": 1.0},
        "dynamics": {"steps": 10},
        "sweep": {"u_op": [2.0, 6.0, 7.0]},
    }
    new = run_sweep(study, folder, workers=1, comm=False).table
    np.testing.assert_equal({name: new[name][:2] for name in old}, old)
    assert len(list((folder / "runs").iterdir())) == 1


def test_mean_field_solution_of_format_1_opens():
    solution = read_mean_field(DATA / "meanfield_format_1.h5")
    assert solution.finished
    assert solution.times.tolist() == [0, 0.005, 0.01]
    np.testing.assert_allclose(solution.density.mean(axis=1), 1.5, rtol=1e-12)
    np.testing.assert_allclose(solution.field.mean(axis=1), 2 * np.pi * 1.5, rtol=1e-12)


def test_adaptive_run_of_format_1_goes_on_along_its_path(tmp_path, capsys):
    folder = shutil.copytree(DATA / "adaptive_format_1", tmp_path / "run")
    old = open_run(folder)
    frames = [old.positions(frame) for frame in range(len(old))]
    assert old.times.tolist() == pytest.approx([0, 0.5, 0.7013])
    assert sorted(old.read("emission", 1, range(6))) == [0.5] * 3 + [1] * 3
    longer = {"overrides": {"dynamics.time": 1}, "comm": False}
    Simulation(folder / "input.toml", folder, resume=True, **longer).run()
    assert "The method has been corrected" in capsys.readouterr().err
    unbroken = Simulation(folder / "input.toml", **longer)
    unbroken.advance(steps=7013)
    offset = frames[2] - unbroken.positions()
    unbroken.run()
    new = open_run(folder)
    np.testing.assert_array_equal([new.positions(0), new.positions(1)], frames[:2])
    # The Brownian path is the same, but the stored part has the error of its own version's steps.
    np.testing.assert_allclose(new.positions() - offset, unbroken.positions(), atol=0.01)


@pytest.mark.thorough
def test_run_with_formulas_and_walls_goes_on_as_an_unbroken_one(tmp_path, capsys):
    folder = shutil.copytree(DATA / "formulas_format_1", tmp_path / "run")
    old = open_run(folder)[-1]
    assert old.model.parameters == {"w": 0.5} and old.pinned.sum() == 3
    longer = {"overrides": {"dynamics.time": 1}, "comm": False}
    Simulation(folder / "input.toml", folder, resume=True, **longer).run()
    assert "has been corrected" not in capsys.readouterr().err
    unbroken = Simulation(folder / "input.toml", **longer)
    unbroken.run()
    moved = open_run(folder).positions()
    assert abs(moved - old.positions).max() > 0.005
    np.testing.assert_allclose(moved, unbroken.positions(), atol=1e-3)


def leaves(data, path=()):
    if not isinstance(data, dict | list):
        return {path: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {at: leaf for key, part in items for at, leaf in leaves(part, (*path, key)).items()}


def test_table_of_slabs_gives_all_of_its_report_of_format_1():
    folder = DATA / "coexistence_format_1"
    old = leaves(json.loads((folder / "report.json").read_text(encoding="utf-8")))
    new = leaves(json.loads(launch.parsim("coexistence", folder / "table.csv", "--json").stdout))
    for path, leaf in old.items():
        assert new[path] == (pytest.approx(leaf, rel=1e-9) if isinstance(leaf, float) else leaf)
