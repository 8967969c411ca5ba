"""Runs that seem independent are, or a note says that they are not."""

import numpy as np
import pytest
from runs import simulation

from parsim import open_run
from parsim.simulation import independence
from parsim.storage.run import RECENT_FOLDERS
from parsim.studies.sweep import run_sweep
from parsim.studies.sweep.study import Study

FREE = {"u_op": 0.0, "cutoff": 1e-3, "diffusion": 1.0, "steps": 20, "box": 50.0}
READ = FREE | {"particles": None}


def forget():
    """As in a new process."""
    for memory in (independence._handed_out, RECENT_FOLDERS):
        memory.clear()


@pytest.fixture(autouse=True)
def in_new_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    forget()


def first_run(out="first"):
    simulation(out, particles=200, frames_every=10, **FREE).run()
    return open_run(out)


def moves_and_note(capsys, out="next", **keys):
    capsys.readouterr()
    simulation(out, **READ | keys).run()
    return open_run(out).displacements().ravel(), "same noise" in capsys.readouterr().err


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("way", ["array", "state", "table", "centred earlier frame", "grandchild"])
def test_note_comes_exactly_when_the_noise_is_that_of_an_earlier_run(way, seed, capsys):
    first = first_run()
    expected = first.displacements().ravel()
    if way == "array":
        start = {"positions": first_run("../far/away").positions()}
    elif way == "state":
        forget()
        (earlier := simulation(particles=200, **FREE | {"box": 51.0})).run()
        start = {"positions": earlier.positions()}
    elif way == "grandchild":
        simulation("child", positions=first.positions(), seed=5, **READ).run()
        start = {"start": "child"}
    else:
        rows = first.positions() if way == "table" else first.positions(1, unwrapped=True) - 25
        np.savetxt("start.txt", rows, "%.5f")
        start = {"start": "start.txt"}
    moves, told = moves_and_note(capsys, seed=seed, **start)
    assert told == (np.corrcoef(expected, moves)[0, 1] > 0.5) == (seed == 1)
    assert open_run("next").seeds() == list(dict.fromkeys([1, *[5] * (way == "grandchild"), seed]))


def test_users_own_start_gets_no_note_however_often_it_is_used(capsys):
    first_run()
    own = np.random.default_rng(0).uniform(0, 50, (200, 2))
    for out in ("a", "b"):
        assert not moves_and_note(capsys, out, positions=own, diffusion=1e-12)[1]


@pytest.mark.parametrize("shift", [0.0, -25.0, 5000.0])
def test_displacements_follow_the_diffusion_law_for_every_start(shift):
    start = np.random.default_rng(1).uniform(0, 50, (2000, 2)) + shift
    simulation("out", positions=start, frames_every=10, **READ | {"diffusion": 100.0}).run()
    run = open_run("out")
    assert (run.images(-1) != run.images(0)).any()
    for since, time in ((0, 20e-4), (1, 10e-4)):
        square = (run.displacements(-1, since) ** 2).sum(axis=1).mean()
        assert square == pytest.approx(4 * 100.0 * time, rel=4 / np.sqrt(2000))


def study(*blocks, **dynamics):
    system = {"particles": 4, "density": 0.3}
    return {
        "model": {"u_op": 1},
        "system": system,
        "dynamics": {"steps": 2, **dynamics},
        "sweep": blocks,
    }


@pytest.mark.parametrize(
    ("blocks", "key", "values"),
    [
        ([{"u_op": np.arange(0.1, 0.35, 0.1)}, {"u_op": [0.3]}], "model.u_op", [0.1, 0.2, 0.3]),
        ([{"u_op": [0.1 + 0.2]}], "model.u_op", [0.1 + 0.2]),
        ([{"u_op": [0.1 + 0.2 - 0.3, 0, 1]}], "model.u_op", [0, 1]),
        ([{"density": [0.1 + 0.2]}, {"seed": [1]}], "system.density", [0.3]),
        ([{"box": [[3.3, 4], [1.1 * 3, 4]]}], "system.box", [(3.3, 4)]),
        ([{"diffusion": [1e-20, 1e-19, 1]}], "dynamics.diffusion", [1e-20, 1e-19, 1]),
    ],
)
def test_values_that_differ_only_by_rounding_are_one_point(blocks, key, values):
    assert [point.value(key) for point in Study(study(*blocks)).points] == values


def test_sweep_says_where_points_are_not_what_they_seem():
    near = {"u_op": [0.3, np.float32(0.3)]}
    assert "nearly coincide" in run_sweep(study(near), "a", workers=1).notes[0]
    seeds = {"seed": [1, 2], "start": "square"}
    assert not Study(study(seeds)).cautions()
    result = run_sweep(study(seeds, diffusion=0), "b", workers=1)
    assert len(set(result.table["mean_deviation"])) == 1
    assert "not independent" in result.notes[0]
