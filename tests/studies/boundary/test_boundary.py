"""Whole boundaries from real slabs, against the pair model's exact line."""

import csv
import shutil
from pathlib import Path

import launch
import matplotlib.image
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.optimize import brentq

from parsim import InputError, Model
from parsim.cli import parsim as cli
from parsim.plots import plot_boundary
from parsim.studies.boundary import find_boundary, read_boundary

# Σ r Y Y' / Σ r Y' over the lattice
EXACT = {0.25: 0.041359, 1.0: 0.166677, 2.0: 0.262098}
PAIR = '[model]\ninteraction = "pair"\n[dynamics]\ndiffusion = 0\n'
SAMPLE = Path(__file__).parents[2] / "data" / "boundary_format_1" / "boundary.csv"
LINES = Path(__file__).parents[3] / "examples" / "studies" / "lines"
ALONE = {"workers": 1, "comm": False}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """The input, and the folder and result of a call at density 1."""
    folder = tmp_path_factory.mktemp("boundary")
    (source := folder / "pair.toml").write_text(PAIR)
    return source, folder / "out", find_boundary(source, folder / "out", 1, **ALONE)


def command(*words):
    return CliRunner().invoke(cli, ["boundary", *map(str, words)], catch_exceptions=False)


@pytest.mark.thorough
def test_one_call_meets_the_exact_value_and_writes_its_table_and_picture(first):
    source, out, result = first
    with (out / "boundary.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["u_op_low"]) < EXACT[1] < float(row["u_op_high"]) < 1.01 * EXACT[1]
    assert (row["verdict"], row["dense_phase"]) == ("reached", "crystal")
    assert float(row["dilute_density_high"]) == 0
    assert abs(float(row["dense_strain"])) < 1e-3
    np.testing.assert_equal(read_boundary(out), result.table)
    assert matplotlib.image.imread(out / "boundary.png").std() > 0.05
    lines = command(source, "--density", 1, "--density", 2, "--out", out, "--dry-run").stdout
    assert "density = 1: reached.\ndensity = 2: slabs of" in lines
    assert "Estimated cost: about" in lines


@pytest.mark.thorough
def test_a_stopped_call_says_so(first, tmp_path):
    result = find_boundary(first[0], tmp_path, [1], walltime=1e-6, **ALONE)
    assert not result.finished
    assert read_boundary(tmp_path)["verdict"].tolist() == ["unfinished"]


def test_a_model_that_only_repels_has_no_coexistence(tmp_path):
    result = find_boundary(None, tmp_path, [1], model=Model(0, response="-u"), **ALONE)
    table = read_boundary(tmp_path)
    assert result.finished and table["verdict"].tolist() == ["no coexistence"]
    np.testing.assert_equal([table[f"u_op{end}"][0] for end in ("", "_low")], [np.nan, 0])
    assert "no slab was run" in str(result)


def test_a_slab_that_fails_ends_its_density_with_the_cause(tmp_path):
    model = Model(0, response="u_op - u if u > 3 else log(-1.0)")
    result = find_boundary(None, tmp_path, [1], model=model, **ALONE)
    assert result.table["verdict"].tolist() == ["failed"]
    assert "gives nan" in result.notes[0]


def test_a_table_of_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    table = read_boundary(SAMPLE)
    assert table["density"].tolist() == [0.001, 0.25, 1, 2]
    np.testing.assert_allclose(table["u_op"], [np.nan, *EXACT.values()], rtol=0.02)
    (tmp_path / "boundary.csv").write_text(SAMPLE.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(InputError, match="Upgrade parsim"):
        read_boundary(tmp_path)


def test_the_picture_shows_and_names_points_and_brackets():
    table = read_boundary(SAMPLE)
    table["verdict"] = np.array(["no coexistence", "error not reached", "reached", "reached"])
    table["u_op_low"][0], table["u_op_high"][0] = 0.01, 0.02
    line, ratio = plot_boundary(table, Figure())
    labels = {text.get_text() for text in line.get_legend().get_texts()}
    assert {"crystal", "crystal, error not reached", "no coexistence: bracket"} <= labels
    np.testing.assert_allclose(ratio.containers[-1][0].get_ydata().astype(float), 1, atol=0.002)


@pytest.mark.thorough
def test_parts_and_ranks_extend_the_line_and_meet_it_at_three_densities(first, tmp_path):
    source, out = first[0], shutil.copytree(first[1], tmp_path / "out")
    made = {path: path.stat().st_mtime_ns for path in (out / "results").iterdir()}
    words = ["boundary", source, "--out", out, *(f"--density={density}" for density in EXACT)]
    launch.parsim(*words, "--walltime", "1s", "--workers", 1, status=75)
    assert "unfinished" in launch.parsim(*words, "--part", "0/3", "--workers", 2).stdout
    done = launch.parsim(*words, ranks=2)
    assert done.stdout.count("reached") == 3
    table, exact = read_boundary(out), np.array([*EXACT.values()])
    assert ((table["u_op_low"] < exact) & (exact < table["u_op_high"])).all()
    assert (table["error"] <= 0.01).all()
    assert made == {path: path.stat().st_mtime_ns for path in made}


@pytest.mark.slow
def test_a_python_function_moves_the_line_as_it_must(tmp_path):
    model = Model(0, "pair", response=lambda u, u_op: 0.01 / u_op - u)
    table = find_boundary({"dynamics": {"diffusion": 0}}, tmp_path, 1, model=model, **ALONE).table
    assert table["u_op_low"][0] < 0.01 / EXACT[1] < table["u_op_high"][0]
    assert table["error"][0] <= 0.01


def harmonic_boundary(density, temperature):
    """Where the pair model's lattice, with the free energy of its phonons, has no pressure."""
    i, j = np.mgrid[-9:10, -9:10].reshape(2, -1)
    i, j = (index[(i != 0) | (j != 0)] for index in (i, j))
    waves = (np.mgrid[:16, :16].reshape(2, -1).T + 0.5) / 16
    phases = 1 - np.cos(2 * np.pi * waves @ [i, j])

    def free_energy(density, u_op):
        x, y = np.array([i + j / 2, j * 0.75**0.5]) / (density * 0.75**0.5) ** 0.5
        r = np.hypot(x, y)
        field = np.exp(-r) / r
        slope, curve = -field * (1 + 1 / r), field * (1 + 2 / r + 2 / r**2)
        across = (field - u_op) * slope / r
        along = (slope**2 + (field - u_op) * curve - across) / r**2
        xx, yy = phases @ (along * x * x + across), phases @ (along * y * y + across)
        phonons = np.log(xx * yy - (phases @ (along * x * y)) ** 2).mean()
        return (field @ (field / 2 - u_op) + temperature * phonons) / 2

    def pressure(u_op):
        return free_energy(density * 1.0005, u_op) - free_energy(density / 1.0005, u_op)

    return brentq(pressure, 0.9 * EXACT[density], 1.1 * EXACT[density])


def test_noise_raises_the_pair_models_published_line_as_its_phonons_say():
    assert harmonic_boundary(0.25, 0) == pytest.approx(EXACT[0.25], rel=1e-4)
    table, expected = read_boundary(LINES / "pair.csv"), harmonic_boundary(0.25, 3e-5)
    assert expected == pytest.approx(0.04173, abs=5e-6)
    assert table["u_op_low"][0] < expected < table["u_op_high"][0]


@pytest.mark.slow
def test_an_empty_input_gives_the_boundary_of_the_large_slabs(tmp_path):
    """Those of examples/studies/slabs.csv, whose boxes are fixed, give 3.048."""
    (tmp_path / "empty.toml").touch()
    words = ["--out", tmp_path / "out", "--density", 1, "--error", 0.02, "--workers", 1]
    launch.parsim("boundary", tmp_path / "empty.toml", *words)
    table = read_boundary(tmp_path / "out")
    assert table["u_op"][0] == pytest.approx(3.048, rel=0.01)
    assert table["u_op_low"][0] < 3.048 < table["u_op_high"][0]
    assert 0.4 < table["dilute_density_low"][0] < table["dilute_density_high"][0] < 0.8
