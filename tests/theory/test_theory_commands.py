import csv
import json
import math
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from click.testing import CliRunner

import parsim
from parsim.cli import parsim as cli
from parsim.errors import InputError, ParsimError
from parsim.plots import style
from parsim.theory import read_mean_field

STRIPES = "meanfield --u-op 6 --density 0.6 --diffusion 1 --box 8 --dimensions 1 --time 0.5"


def invoke(line, *more):
    arguments = [*shlex.split(line), *map(str, more)]
    return CliRunner().invoke(cli, arguments, catch_exceptions=False).stdout


@pytest.fixture
def no_plots(monkeypatch):
    """Rendering takes most of a short command's time."""
    monkeypatch.setattr(style, "save_figure", lambda figure, path: path)


def test_theory_gives_both_boundaries():
    found = json.loads(invoke("theory --density 1 --u-op 6 --json"))
    assert found["lattice_field"] == pytest.approx(3.2506426792, rel=1e-10)
    assert found["mean_field_critical_density"] == pytest.approx(6 / math.tau, rel=1e-6)
    assert (found["lattice_stable"], found["mean_field_stable"]) == (False, True)


def test_theory_answers_what_it_can():
    assert "lattice_field             3.2506427" in invoke("theory --density 1")
    found = json.loads(invoke("theory --u-op 0 --json"))
    assert (found["lattice_critical_density"], found["mean_field_critical_density"]) == (0, None)


def test_theory_prints_tables_as_csv():
    point = "theory --density 0.5 --u-op 6 --diffusion 1 --table"
    row = list(csv.DictReader(invoke(point, "dispersion").splitlines()))[50]
    q = float(row["wavenumber"])
    expected = math.pi * (6 - math.pi) * q**2 / math.hypot(1, q) - q**2
    assert float(row["instant_growth_rate"]) == pytest.approx(expected)
    modes = list(csv.DictReader(invoke(point, "lattice").splitlines()))
    assert 0 < float(modes[10]["transverse"]) < float(modes[10]["longitudinal"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("theory", "Give --density"),
        ("theory --density -1", "density = -1"),
        ("theory --u-op nan", "u_op = nan"),
        ("theory --density 1 --table lattice", "needs both"),
        (f"{STRIPES} --density-op 1", "either --u-op"),
        (f"{STRIPES} --start run", "either --density"),
        (f"{STRIPES} --frame 3", "only with --start"),
        (f"{STRIPES} --box 8,5", "box = 8,5"),
        (f"{STRIPES} --time inf", "time = inf"),
        (f"{STRIPES} --diffusion 3e-5", "more diffusion"),
        (f"{STRIPES} --field instant --field-diffusion 1", "Leave one"),
        (f"{STRIPES} --frames 100000", "at most 65536 frames"),
        (f"{STRIPES} --points 2000000 --frames 2 --field finite-rate", "layers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(line, message, tmp_path):
    with pytest.raises(InputError, match=message):
        invoke(line, *(["--out", tmp_path / "out"] if line.startswith("meanfield") else []))
    assert not list(tmp_path.iterdir())


def test_meanfield_writes_data_and_plots_and_keeps_earlier_ones(tmp_path):
    summary = json.loads(invoke(STRIPES, "--json", "--field", "finite-rate", "--out", tmp_path))
    assert summary["finished"]
    assert summary["mean_density"] == pytest.approx(0.6)
    assert read_mean_field(tmp_path).equations.field_diffusion == 1 / (4 * math.pi)
    written = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert {name: content[1:4] for name, content in written.items()} == {
        "meanfield.h5": b"HDF",
        "meanfield.png": b"PNG",
        "meanfield.pdf": b"PDF",
    }
    with pytest.raises(InputError, match="--overwrite"):
        invoke(STRIPES, "--out", tmp_path)
    with pytest.raises(InputError, match="Cannot write"):
        invoke(STRIPES, "--out", tmp_path / "meanfield.h5")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == written


def test_an_unresolved_pattern_fails_and_keeps_its_frames(tmp_path, no_plots):
    (tmp_path / "meanfield.h5").write_text("older")
    with pytest.raises(ParsimError, match="no longer resolves") as caught:
        invoke(STRIPES, "--points", 64, "--out", tmp_path, "--overwrite")
    assert caught.value.exit_status == 1
    assert 0 < read_mean_field(tmp_path).times[-1] < 0.5


def particle_run(folder, system, interaction="full"):
    model = {"u_op": 2.0, "kappa": 1.5, "interaction": interaction}
    sections = {"model": model, "system": system, "dynamics": {"steps": 1}}
    parsim.Simulation(sections, folder, positions=[[1, 2], [1.5, 2]]).run()
    return "meanfield --diffusion 1 --time 0.01 --points 48 --smoothing 0.5 --frame 0 --start"


def test_meanfield_starts_from_a_runs_frame_and_parameters(tmp_path, no_plots):
    line = particle_run(tmp_path / "run", {"box": [6, 4]})
    invoke(line, tmp_path / "run", "--out", tmp_path)
    solution = read_mean_field(tmp_path)
    assert (solution.equations.u_op, solution.equations.kappa) == (2, 1.5)
    assert solution.grid.box == (6, 4)
    assert solution.density[-1].mean() == pytest.approx(2 / 24)
    assert np.unravel_index(solution.density[0].argmax(), (48, 32)) == (10, 16)


def test_an_open_run_is_centred_in_the_given_box(tmp_path, no_plots):
    line = particle_run(tmp_path / "run", {"boundary": "open"}, "pair")
    for more, message in (
        ("", "pair model"),
        ("--u-op 2", "--box"),
        ("--u-op 2 --box 0.4", "span"),
    ):
        with pytest.raises(InputError, match=message):
            invoke(line, tmp_path / "run", "--out", tmp_path, *more.split())
    invoke(line, tmp_path / "run", "--out", tmp_path, "--u-op", 2, "--box", "6x4")
    assert np.unravel_index(read_mean_field(tmp_path).density[0].argmax(), (48, 32)) == (24, 16)


@pytest.mark.parametrize(
    ("change", "message"), [("dynamics.speed=1", "swimmers"), ("system.dimensions=1", "on a line")]
)
def test_runs_that_the_mean_field_does_not_describe_are_refused(tmp_path, change, message):
    sections = {
        "model": {"u_op": 1},
        "system": {"particles": 4, "box": 6},
        "dynamics": {"steps": 0},
    }
    parsim.Simulation(sections, tmp_path / "run", overrides=[change], comm=False).run()
    with pytest.raises(InputError, match=message):
        invoke("meanfield --diffusion 1 --time 1 --start", tmp_path / "run", "--out", tmp_path)


@pytest.mark.slow
def test_an_interrupted_run_keeps_its_frames(tmp_path):
    out = tmp_path / "out"
    line = [sys.executable, "-m", "parsim", *STRIPES.split(), "--time=5000", "--frames=50000"]
    with subprocess.Popen([*line, f"--out={out}"], stderr=subprocess.PIPE, text=True) as process:
        try:
            while not out.exists() and process.poll() is None:
                time.sleep(0.05)
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert "frames so far" in process.communicate(timeout=100)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    solution = read_mean_field(out)
    assert solution.resolved
    assert not solution.finished


@pytest.mark.slow
def test_the_papers_figure_bears_out_its_claims(tmp_path):
    from parsim.studies.paper import mean_field

    data = mean_field.compute(quick=True)
    found = mean_field.numbers(data)
    assert found["critical_density"] == pytest.approx(6 / math.tau, rel=1e-5)
    assert found["instant_worst_growth_rate_error"] < 0.01
    assert found["finite_rate_worst_growth_rate_error"] < 0.01
    assert found["optimal_edge_over_centre"] > 1.3
    assert found["filling_edge_over_centre"] == pytest.approx(1, abs=0.01)
    assert (
        style.save_figure(mean_field.draw(data, style.new_figure(12, 7.5)), tmp_path / "figure.png")
        .stat()
        .st_size
        > 0
    )
