"""The slab's and the motion's curves of stored runs, through the command line."""

import io
import json
from pathlib import Path

import numpy as np
import pandas
import pytest
from runs import simulation

from parsim import analysis, open_run
from parsim.errors import InputError

RELEASED = Path(__file__).parents[1] / "data" / "format_1"
SPEED = 700.0


@pytest.fixture
def curve(cli):
    def table(folder, *words):
        text = cli("analyze", folder, "--csv", "--curve", *words)
        return pandas.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])

    return table


@pytest.mark.parametrize(
    ("shift", "boundary"), [(0, "periodic"), (-2, "periodic"), (41, "periodic"), (-2, "open")]
)
def test_free_swimmers_go_straight_from_any_start(curve, tmp_path, shift, boundary):
    """They cross the box between frames, and the last interval is shorter than the others."""
    free = {"sensitivity": 0.0, "diffusion": 0.0, "rotational_diffusion": 0.0, "speed": SPEED}
    start = np.random.default_rng(0).random((8, 2)) * 4 + shift
    keys = {"box": 4, "boundary": boundary, "dt": 1e-4, "steps": 230, "frames_every": 100}
    simulation(tmp_path / "run", positions=start, **free, **keys).run()
    whole, late = curve(tmp_path / "run", "msd"), curve(tmp_path / "run", "msd", "--frames", "1:")
    assert list(whole) == ["time", "msd"]
    for table, times in ((whole, [0, 0.01, 0.02, 0.023]), (late, [0, 0.01, 0.013])):
        np.testing.assert_allclose(table.time, times)
        np.testing.assert_allclose(table.msd, (SPEED * np.array(times)) ** 2, rtol=1e-9)
    along_q = SPEED * whole.time.to_numpy()[:, None] * np.cos(np.arange(64) * np.pi / 32)
    found = curve(tmp_path / "run", "isf", "--q", 0.3).isf
    np.testing.assert_allclose(found, np.cos(0.3 * along_q).mean(axis=1), atol=1e-9)


def test_a_released_mixture_has_each_species_displacement(cli):
    run = open_run(RELEASED)
    found = json.loads(cli("analyze", RELEASED, "--curve", "msd", "--json"))
    # So short a run moves nobody by half the box.
    moves = (np.array([run.positions(k) - run.positions(0) for k in range(4)]) + 2) % 4 - 2
    squares = (moves**2).sum(axis=2)
    assert found["time"] == pytest.approx([0, 0.002, 0.004, 0.005])
    assert found["msd"] == pytest.approx(squares.mean(axis=1))
    assert found["species"]["B"]["msd"] == pytest.approx(
        squares[:, run.species() == 1].mean(axis=1)
    )


@pytest.mark.parametrize("axes", [[0, 1], [1, 0]])
def test_a_stored_slab_across_the_edge_is_centred(curve, tmp_path, axes):
    """A square lattice of density 4, 16 wide, about x = 1 in a box of 48."""
    slab = (np.indices((32, 8)).reshape(2, -1).T + 0.5) / 2 - [7, 0]
    box = np.array([48.0, 4.0])[axes].tolist()
    simulation(tmp_path / "run", positions=slab[:, axes], box=box, steps=0).run()
    table = curve(tmp_path / "run", "profile", "--bins", 24)
    assert list(table) == ["position", "density", "mean_field", "optimal_fraction"]
    np.testing.assert_allclose(table.position, np.arange(-23, 24, 2))
    np.testing.assert_allclose(table.density[abs(table.position) < 6], 4)
    assert not table.density[abs(table.position) > 10].any()
    np.testing.assert_allclose(table.density, table.density[::-1], atol=0.1)


def test_species_share_the_whole_profile(curve, runs):
    table = curve(runs("mixture").path, "profile", "--frames", "all")
    whole = table[table.species.isna()]
    parts = table.dropna(subset="species").groupby("position").density.sum()
    np.testing.assert_allclose(parts, whole.density)
    assert whole.density.mean() == pytest.approx(40 / (3.3 * 7))


@pytest.mark.parametrize(("name", "density"), [("plain", 40 / 35), ("line", 9 / 12)])
def test_local_density_has_the_runs_mean(curve, runs, name, density):
    table = curve(runs(name).path, "density", "--bins", 2000)
    assert np.average(table.density, weights=table.probability) == pytest.approx(density, rel=1e-3)


def test_an_open_run_takes_its_default_q_from_its_area(runs):
    assert analysis.self_scattering(runs("cloud")).q == pytest.approx(6.7517 * 1.2**0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "words", "message"),
    [
        ("plain", "msd --frame 1", "--frames 1:"),
        ("plain", "msd --bins 4", "--bins goes with"),
        ("plain", "profile --q 4", "--q goes with --curve isf"),
        ("plain", "isf --q 0", "positive"),
        ("plain", "profile --bins 0", "whole number"),
        ("plain", "density --smoothing 1e-9", "larger"),
        ("cloud", "profile", "periodic box"),
        ("cloud", "density", "periodic box"),
    ],
)
def test_bad_curves_are_explained(curve, runs, name, words, message):
    with pytest.raises(InputError, match=message):
        curve(runs(name).path, *words.split())


def test_a_profile_runs_along_the_chosen_axis(curve, tmp_path):
    """A band of density 4 and width 8 that lies along the box's longer side."""
    band = (np.indices((60, 16)).reshape(2, -1).T + 0.5) / 2
    simulation(tmp_path / "run", positions=band, box=[30.0, 24.0], steps=0).run()
    table = curve(tmp_path / "run", "profile", "--bins", 24, "--axis", "y")
    np.testing.assert_allclose(table.density[abs(table.position) < 3], 4)
    assert not table.density[abs(table.position) > 5].any()
    assert analysis.slab_centre(band, (30, 24), axis="y") == pytest.approx(4, abs=0.1)
    np.testing.assert_allclose(analysis.density_profile(band, (30, 24), bins=15).density, 4 / 3)
    with pytest.raises(InputError, match="must be 'x' or 'y'"):
        analysis.density_profile(band, 30, axis=1)


def test_each_species_moves_relative_to_the_whole_mixture(cli):
    run = open_run(RELEASED)
    found = json.loads(cli("analyze", RELEASED, "--curve", "tamsd", "--frames", ":-1", "--json"))
    steps = (np.diff([run.positions(k) for k in range(3)], axis=0) + 2) % 4 - 2
    own = (steps - steps.mean(axis=1, keepdims=True))[:, run.species() == 1]
    assert found["species"]["B"]["msd"][1] == pytest.approx((own**2).sum(axis=2).mean())


def test_domain_length_is_followed_over_time(curve):
    run, table = open_run(RELEASED), curve(RELEASED, "domains", "--smoothing", 0.3)
    whole = table[table.species.isna()]
    np.testing.assert_allclose(whole.time, run.times)
    expected = [analysis.domain_length(state.positions, 4, smoothing=0.3) for state in run]
    np.testing.assert_allclose(whole.length, expected)
    crowded = run.positions(0)[run.field(0) > 1.005 * run.u_op(0) + 0.03]
    assert 0 < len(crowded) < run.particles
    expected = analysis.domain_length(crowded, 4, smoothing=0.3)
    assert whole.crystal_length.iloc[0] == pytest.approx(expected)
