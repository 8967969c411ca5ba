"""Every example runs, and shows what its comment promises."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.spatial.distance import pdist

from parsim import InputError, Simulation, cli
from parsim.analysis import demixing
from parsim.config import load_config
from parsim.config.physical import dimensionless_input
from parsim.config.sections import KEYS

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
SMALL = {"system.particles": 64}


def finished(name, overrides=SMALL):
    simulation = Simulation(EXAMPLES / f"{name}.toml", overrides=overrides, comm=False)
    return simulation.run(), simulation.state()


@pytest.mark.parametrize("name", ["pattern", "spread", "swimmers", "sinks", "million"])
def test_example_forms_a_pattern(name):
    summary, _ = finished(name, SMALL | {"dynamics.time": 2})
    assert summary.observables["order_parameter"] < 0.8


def test_mixture_demixes():
    _, state = finished("mixture", {"system.particles": 256})
    # Shuffled labels give 0 ± 0.04 at this size.
    assert demixing(state.positions, state.box, state.species) > 0.2


def test_unscreened_cluster_nears_its_optimum_in_a_coulomb_field():
    summary, state = finished("unscreened", {"dynamics.time": 4})
    assert (
        np.diff(summary.series["mean_deviation"][summary.series["step"] % 10_000 == 0]) < 0
    ).all()
    assert state.field.sum() == pytest.approx(2 * (1 / pdist(state.positions)).sum(), rel=1e-12)


def test_line_gathers_into_chains():
    summary, state = finished("line", SMALL | {"dynamics.time": 2})
    assert summary.observables["order_parameter"] < 0.5
    assert not state.positions[:, 1].any()


@pytest.mark.thorough
def test_bacteria_gather_where_the_oxygen_is_right(tmp_path):
    _, state = finished("band", {"dynamics.time": 20})
    x, y = state.positions.T
    # Without their consumption, the band would lie at 8 log 3 = 8.8. It starts from 0 to 20.
    assert 7 < np.median(x) < 8.8 and np.ptp(np.quantile(x, [0.1, 0.9])) < 5
    assert 0 <= y.min() < 1 and 5 < y.max() <= 6
    state.plot().figure.savefig(tmp_path / "band.png")


@pytest.mark.thorough
def test_animals_huddle_in_their_pen(tmp_path):
    summary, state = finished("pen", {"dynamics.time": 3})
    assert state.pinned.sum() == 1 and np.hypot(*state.positions.T).max() <= 8
    assert summary.observables["mean_deviation"] < summary.series["mean_deviation"][0] / 3
    state.plot().figure.savefig(tmp_path / "pen.png")


def test_ramp_breaks_the_lattice_after_its_limit():
    summary, _ = finished("hysteresis", SMALL | {"dynamics.time": 20})
    time, order = summary.series["time"], summary.series["order_parameter"]
    assert order[time < 7].min() > 1.05
    assert order[-1] < 0.9


def test_physical_example_converts_to_the_papers_regime():
    _, sections = dimensionless_input(EXAMPLES / "physical.toml")
    simulation = Simulation(sections, overrides=SMALL | {"dynamics.time": 2}, comm=False)
    assert simulation.config.model.u_op == pytest.approx(12 * 10 * 400 * np.pi / 25_000)
    assert simulation.run().observables["order_parameter"] < 0.8


def test_observer_example_records_and_prints(capsys):
    names = runpy.run_path(str(EXAMPLES / "observers.py"))
    assert names["largest_fields"][-1] == names["simulation"].field().max()
    assert capsys.readouterr().out.count("above u_op") == 3


def test_init_writes_an_input_and_overwrites_nothing(tmp_path):
    path = tmp_path / "my run.toml"
    assert CliRunner().invoke(cli.parsim, ["init", str(path)]).exit_code == 0
    assert load_config(path).system.particles == 1024
    lines = [line.removeprefix("# ") for line in path.read_text("utf-8").splitlines()]
    offered = {name for line in lines if " = " in line for name in tomllib.loads(line)}
    in_steps = {"dt", "steps", "drift_limit", "frames_every", "series_every"}
    assert offered == {key.partition(".")[2] for key in KEYS} - in_steps - {"python"}

    path.write_text("mine")
    assert isinstance(CliRunner().invoke(cli.parsim, ["init", str(path)]).exception, InputError)
    assert path.read_text() == "mine"
