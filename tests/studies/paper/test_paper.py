import json
import signal
import time

import launch
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.special import lambertw

from parsim import InputError
from parsim.cli import parsim as cli
from parsim.studies.paper import few_particles, phase_diagram, plot_reproduction, reproduce
from parsim.studies.paper.phase_diagram import boundary
from parsim.studies.paper.reference import read_reference
from parsim.studies.paper.workspace import Workspace
from parsim.studies.sweep.study import Study


def quick(out, figure):
    return reproduce(out, figure, quick=True, workers=1, comm=False).numbers[figure]


@pytest.fixture
def tables(tmp_path):
    """A made-up reference folder."""
    folder = tmp_path / "tables"
    folder.mkdir()
    start = np.random.default_rng(1).random((256, 2))
    np.savetxt(folder / "start_unit_square.csv", start, delimiter=",", header="x,y", comments="")
    (folder / "order_parameter.csv").write_text("box,u_op,order_parameter\n16,1,1.02\n28,2.5,0.3\n")
    return folder


@pytest.mark.thorough
def test_fig2_has_the_exact_distances_and_is_not_computed_twice(tmp_path, monkeypatch):
    arguments = ["paper", "Fig. 2", "--quick", "--out", str(tmp_path), "--json"]
    printed = json.loads(CliRunner().invoke(cli, arguments).stdout)["fig2"]
    assert printed.pop("image") == str(tmp_path / "fig2-quick.png")
    assert printed == json.loads((tmp_path / "fig2-quick.json").read_text())
    bond, side = lambertw([1 / 6, 1 / 3]).real
    distances = [printed[f"{name}_distance"] for name in few_particles.CASES]
    assert distances == pytest.approx([bond, bond, side], abs=1e-10)
    assert [printed[f"{name}_field"] for name in few_particles.CASES] == pytest.approx([6, 12, 6])
    with np.load(tmp_path / "fig2-quick.npz") as data:
        r = data["r"]
        yukawa = np.exp(-r) / r
        slope = yukawa * (1 + 1 / r)
        assert data["dimer_pair_projection"] == pytest.approx((yukawa - 6) * slope)
        assert data["triangle_triplet_projection"] == pytest.approx(1.5 * yukawa * slope)

    (tmp_path / "fig2-quick.png").unlink()
    monkeypatch.delattr(few_particles, "compute")
    result = reproduce(tmp_path, "fig2", quick=True, comm=False)
    assert result.numbers["fig2"] == printed
    assert (tmp_path / "fig2-quick.png").read_bytes().startswith(b"\x89PNG")
    assert repr(result) == f"<Reproduction: fig2 with 7 numbers in {tmp_path}/fig2-quick.png>"

    mine, given = Figure().subplots(1, 2)
    panels = plot_reproduction(result, ax=given)
    assert len(panels) == 5 and {mine, *panels} <= set(mine.figure.axes)
    assert panels[3].lines[0].get_ydata() == pytest.approx((yukawa - 6) * slope)
    with pytest.raises(InputError, match="that the result has: fig2"):
        plot_reproduction(result, mine, figure="fig5")
    (tmp_path / "fig2-quick.npz").unlink()
    with pytest.raises(InputError, match="Call reproduce again"):
        plot_reproduction(result, mine)


@pytest.mark.slow
def test_damaged_arrays_are_computed_again(tmp_path):
    first, path = quick(tmp_path, "fig2"), tmp_path / "fig2-quick.npz"
    path.write_bytes(path.read_bytes()[:5000])
    assert quick(tmp_path, "fig2") == first


@pytest.mark.parametrize("name", ["fig2-quick.png", "fig2-quick", "paper.json"])
def test_users_file_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not from parsim paper"):
        quick(tmp_path, "fig2")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_edited_study_is_not_replaced(tmp_path):
    workspace = Workspace(tmp_path)
    for _ in range(2):
        workspace.write_study({"model": {"u_op": 6}})
    with pytest.raises(InputError, match="edited"):
        workspace.write_study({"model": {"u_op": 5}})
    assert "u_op = 6" in (tmp_path / "study.toml").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"figures": "fig1"}, "not a figure"),
        ({"quick": True, "reference": "."}, "without --quick"),
        ({"reference": "absent"}, "no such file"),
    ],
)
def test_bad_request_writes_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        reproduce(tmp_path / "out", comm=False, **options)
    assert not (tmp_path / "out").exists()


def test_reference_saved_by_a_spreadsheet_reads_the_same(tables):
    text = "Results\r\nU_op;Box;Order parameter\r\n1;16;1,02\r\n2,5;28;0,3\r\n"
    (tables / "order_parameter.csv").write_text(text, encoding="utf-16")
    _, *columns = read_reference(tables)
    assert np.array(columns).tolist() == [[16, 28], [1, 2.5], [1.02, 0.3]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("order_parameter.csv", "16,1,1.02\n", "needs a header"),
        ("order_parameter.csv", "box,u_op,order_parameter\n16,12,0.2\n", "outside the diagram"),
        ("start_unit_square.csv", "x,y\n0.5,0.5\n", "must hold 256"),
    ],
)
def test_wrong_reference_is_refused(tables, name, text, message):
    (tables / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_reference(tables)


def test_fig3_runs_every_reference_point_from_the_reference_start(tables, tmp_path):
    workspace = Workspace(tmp_path / "fig3", read_reference(tables))
    workspace.write_study(phase_diagram.study(False, workspace))
    configs = [point.config for point in Study(workspace.folder / "study.toml").points]
    assert {round(c.dynamics.total_steps * c.dynamics.dt, 9) for c in configs} == {40}
    (added,) = (config for config in configs if config.system.box == (28, 28))
    start = np.loadtxt(added.system.start, delimiter=",", skiprows=1)
    assert added.model.u_op == 2.5
    assert start == pytest.approx(28 * workspace.reference.start, abs=1e-12)


def test_boundary_is_the_last_fall_below_the_uniform_level_of_each_density():
    data = {
        "interaction": np.array(["full"] * 10),
        "density": np.array([1.0] * 5 + [0.25] * 3 + [4.0] * 2),
        "u_op": np.array([4.0, 3, 2, 1, 0, 0, 1, 2, 0, 9]),
        "order_parameter": np.array([0.5, 0.9, 1, 0.94, 1, 0.8, 0.72, 0.3, 1.05, 1.02]),
    }
    assert np.array(boundary(data, "full")) == pytest.approx(np.array([[0.25, 1], [0.5, 2.5]]))
    assert np.shape(boundary(data, "pair")) == (2, 0)


@pytest.mark.slow
def test_fig4_has_optimal_rims_only_in_the_full_model(tmp_path):
    found = quick(tmp_path, "fig4")
    assert found["full_unconverged"] == found["pair_unconverged"] == 0
    assert (found["pair_large_optimal"], found["pair_large_zero_modes"]) == (0, 3)
    assert found["full_large_optimal"] == found["full_large_zero_modes"] > 3
    assert found["full_small_least_optimal_share"] > 0.5
    assert found["full_large_rim_spacing"] < found["full_large_centre_spacing"]
    assert found["pair_large_rim_spacing"] > found["pair_large_centre_spacing"]


@pytest.mark.slow
def test_fig4_stopped_by_a_signal_resumes_on_two_ranks_to_the_same_numbers(tmp_path):
    arguments = ["paper", "fig4", "--quick", "--out", tmp_path / "stopped", "--json"]
    process = launch.start([*launch.PARSIM, *arguments, "--workers", 1])
    while process.poll() is None and not list(tmp_path.glob("stopped/*/results/*.json")):
        time.sleep(0.05)
    process.send_signal(signal.SIGTERM)
    assert "resumes" in launch.finish(process, status=75).stderr
    resumed = json.loads(launch.parsim(*arguments, ranks=2).stdout)["fig4"]
    del resumed["image"]
    assert resumed == pytest.approx(quick(tmp_path / "whole", "fig4"))


@pytest.mark.slow
def test_fig3_has_the_pair_boundary_below_the_full_one_below_the_mean_field(tmp_path):
    found = quick(tmp_path, "fig3")
    assert found["pair_boundary_at_density_1"] < 0.49
    # The authors have a crystal at 1.96, and a foam at 3.24.
    assert 1.96 < found["full_boundary_at_density_1"] < 3.24
    assert found["snapshot_e_share_within_5_percent"] > 0.5
    assert found["snapshot_i_share_within_5_percent"] < 0.1
