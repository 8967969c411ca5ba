"""Tables with a known boundary, and real slabs through the command."""

import json
import math
import re
from pathlib import Path

import launch
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from scipy.signal import lfilter

from parsim import InputError, cli
from parsim.cluster.request import Request
from parsim.studies.coexistence import find_coexistence, plot_coexistence
from parsim.studies.coexistence.report import as_text
from parsim.studies.plateaus import SLAB_COLUMNS, slab_cells
from parsim.studies.sweep import read_table, run_sweep
from parsim.studies.table import as_column
from parsim.theory import lattice_field

BOUNDARY, FLUID = 3.07, 0.7
SAMPLE = Path(__file__).parents[2] / "data" / "coexistence_format_1"


def row(u_op, seed, random, memory=0.6, offset=0.0, creep=0.0, **keys):
    """A run whose crystal has density 1 at the boundary, with noise that is correlated in time."""
    times, scale = np.linspace(500, 1000, 80), (u_op / BOUNDARY) ** 0.75
    noise = lfilter([1], [1, -memory], random.standard_normal((4, 180)))[:, 100:]
    series = {
        "crystal_density": scale + offset + 0.004 * noise[0],
        "crystal_field": 1.065 * u_op + 0.01 * noise[1],
        "fluid_density": FLUID * scale + creep * (times / 500 - 2) + 0.02 * noise[2],
        "crystal_width": 40 + noise[3],
    }
    frames = [(time, {name: series[name][k] for name in series}) for k, time in enumerate(times)]
    return (
        {"u_op": u_op, "seed": seed, "time": 1000.0, "box": "[80, 13]"} | slab_cells(frames) | keys
    )


def table(rows):
    names = dict.fromkeys([*rows[0], *SLAB_COLUMNS])
    return {name: as_column(name, [each.get(name) for each in rows]) for name in names}


def study(seed=0, values=(2.95, 3.05, 3.15), **keys):
    random = np.random.default_rng(seed)
    return [row(u_op, seed, random, **keys) for u_op in values for seed in (1, 2)]


def test_intervals_hold_the_true_boundary_and_steady_slabs_count_as_settled():
    results = [find_coexistence(table(study(seed)))[0] for seed in range(100)]
    assert sum(not each.boundary.excludes(BOUNDARY) for each in results) >= 90
    assert sum(not each.fluid_density.excludes(FLUID) for each in results) >= 90
    assert np.median([each.boundary.width for each in results]) < 0.012
    assert np.mean([each.runs["verdict"] == "settled" for each in results]) > 0.95


def test_slab_that_still_melts_or_has_vanished_is_named_and_left_out():
    random = np.random.default_rng(5)
    gone = {"u_op": 3.05, "seed": 4, "time": 1000.0, "box": "[80, 13]", "slab": "vanished"}
    (clean,) = find_coexistence(table(study()))
    (result,) = find_coexistence(table([*study(), row(3.05, 3, random, creep=0.3), gone]))
    assert result.boundary == clean.boundary
    text = as_text([result])
    assert "not settled: fluid_density rises" in text
    assert "1 of 8 slabs had not settled" in text
    assert "1 of 8 slabs vanished" in text


def test_only_the_last_time_of_a_run_counts():
    early = study(1, offset=0.05, time=500.0)
    (result,) = find_coexistence(table(early + study()))
    assert result.boundary == find_coexistence(table(study()))[0].boundary


def test_boxes_stay_apart_unless_merged_and_their_disagreement_is_told():
    rows = table(study() + study(1, offset=0.015, box="[80, 26]"))
    narrow, wide = find_coexistence(rows)
    assert wide.label == "box = [80, 26]"
    assert wide.boundary.value == pytest.approx(BOUNDARY * 0.985 ** (4 / 3), abs=0.01)
    (merged,) = find_coexistence(rows, merge=["box"])
    assert merged.boundary.width > 3 * narrow.boundary.width
    assert any("beyond their errors" in note for note in merged.notes)


def test_no_boundary_is_claimed_outside_the_data():
    (result,) = find_coexistence(table(study()), density=1.2)
    assert math.isnan(result.boundary.value)
    assert "Add larger values of u_op" in result.notes[-1]


@pytest.mark.parametrize(
    ("cell", "message"),
    [({"slab": "in tact"}, "'in tact' is none of intact"), ({"u_op": math.inf}, "one positive")],
)
def test_damaged_row_is_refused_and_one_that_has_not_run_is_passed_over(cell, message):
    *rows, last = study()
    with pytest.raises(InputError, match=message):
        find_coexistence(table([*rows, last | cell]))
    (result,) = find_coexistence(table([*rows, last | {"slab": None}]))
    assert len(result.runs["u_op"]) == len(rows)
    assert "has not finished: row 5, counted from 0." in result.notes[-1]


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ({"crystal_density": None}, "crystal_density has no possible value"),
        ({"fluid_density": -0.7}, "fluid_density has no possible value"),
        ({"fluid_density_drift": None}, "fluid_density_drift has no possible value"),
        ({"time": None}, "time is no number"),
        ({"seed": 1}, "the same run at the same time"),
    ],
)
def test_row_that_cannot_be_used_is_named(cell, reason):
    *rows, last = study()
    (result,) = find_coexistence(table([*rows, last | cell]))
    assert result.boundary == find_coexistence(table(rows))[0].boundary
    assert f"{reason}: row 5," in result.notes[-1]


def filled(*pairs, **keys):
    """Slabs at the boundary, from a fill to a fluid."""
    random = np.random.default_rng(2)
    rows = [
        row(BOUNDARY, seed, random, fill_density=fill, **keys) | {"fluid_density": fluid}
        for seed, (fill, fluid) in enumerate(pairs)
    ]
    return find_coexistence(table(rows))[0]


@pytest.mark.parametrize(
    ("pairs", "verdict"),
    [
        ([(0.5, 0.695), (0.8, 0.705)], "settled"),
        ([(0.5, 0.55), (0.8, 0.78)], "remembers its start: fluid_density"),
        ([(0.5, 0.55), (0.5, 0.78)], "remembers its start: fluid_density"),
        ([(0.5, 0.55)], "unconfirmed: needs another fill"),
        ([(0.5, 0.55), (0.51, 0.555)], "unconfirmed: needs another fill"),
        ([(0.0, 0.0)], "settled"),
    ],
)
def test_slab_has_settled_once_another_fill_gives_the_same_fluid(pairs, verdict):
    assert set(filled(*pairs).runs["verdict"]) == {verdict}


def test_fluid_lies_between_empty_space_and_the_crystal():
    found = filled((0.3, 0.35), (0.8, 0.78)).plateaus[BOUNDARY]
    assert found["fluid_density"] == pytest.approx((0.565, 0, found["crystal_density"].high))


@pytest.mark.parametrize(
    ("keys", "verdict", "pooled"),
    [
        ({"crystal_strain": 0.015}, "settled", True),
        ({"crystal_strain": 0.05}, "strained: stretched by 5.0%", True),
        ({"crystal_strain": -0.12}, "pinned: squeezed by 12.0%", False),
        ({"crystal_strain": 0.015, "interaction": "pair"}, "pinned: stretched by 1.5%", False),
        ({"crystal_strain": 0.03, "crystal_strain_error": 0.02}, "settled", True),
        # Without a measured strain: 14 rows of a lattice with density 1 need a side of 13.0285.
        ({"box": "[80, 13.03]"}, "settled", True),
        ({"box": "[12.6, 80]"}, "strained: stretched by 6.7%", True),
    ],
)
def test_slab_that_the_box_strains_has_not_settled(keys, verdict, pooled):
    start = {"start": "hexagonal", "slab_density": 1.0, "crystal_density": 1.0}
    runs = filled((0.5, 0.7), (0.8, 0.7), **start, **keys).runs
    assert (runs["verdict"][0], runs["pooled"][0]) == (verdict, pooled)


@pytest.mark.thorough
def test_following_the_advice_frees_a_pinned_crystal_to_reach_its_exact_density(tmp_path):
    def slab(side, density):
        system = {"start": "hexagonal", "box": [40, side], "slab_width": 18}
        sections = {
            "model": {"interaction": "pair"},
            "system": system | {"slab_density": density},
            "dynamics": {"method": "adaptive", "precision": "mixed", "time": 1500},
            "sweep": {"u_op": [0.19]},
        }
        return find_coexistence(run_sweep(sections, tmp_path, workers=1, comm=False).table)[0]

    pinned = slab(7.445, 1.0)
    assert pinned.runs["verdict"][0].startswith("pinned: squeezed") and not pinned.plateaus
    advice = re.search(r"side of (\S+) with slab_density = (\S+)\.", pinned.notes[1])
    free = slab(*map(float, advice.groups()))
    assert not free.runs["verdict"][0].startswith(("pinned", "strained"))
    # The lattice has no pressure where u_op = Σ r Y Y' / Σ r Y'.
    assert free.runs["crystal_density"][0] == pytest.approx(1.2007, rel=0.01)


def test_figure_shows_the_means():
    (result,) = find_coexistence(table(study(box="$x_$")))
    figure = Figure()
    _, crystal, _ = plot_coexistence(result, figure)
    drawn = crystal.containers[0].lines[0].get_ydata()
    np.testing.assert_allclose(
        drawn.astype(float), (np.array([2.95, 3.05, 3.15]) / BOUNDARY) ** 0.75, atol=0.004
    )


STUDY = """
[system]
start = "hexagonal"
box = [30, 6.45]
slab_orientation = "across"
slab_width = 15
slab_density = 1.01
fill_density = 0.6
[dynamics]
method = "adaptive"
precision = "mixed"
[output]
series_interval = 100
frame_interval = 6.25
[sweep]
u_op = [3.0, 4.0]
time = 200
"""


def invoke(*arguments):
    return CliRunner().invoke(cli.parsim, ["coexistence", *map(str, arguments)])


@pytest.fixture
def study_file(tmp_path):
    (tmp_path / "slabs.toml").write_text(STUDY)
    return tmp_path / "slabs.toml"


def test_command_runs_reports_and_draws_real_slabs(study_file, tmp_path):
    done = invoke(study_file, "--out", tmp_path / "out", "--workers", 1, "--json")
    assert done.exit_code == 0, done.output
    runs = json.loads(done.stdout)["conditions"][0]["runs"]
    # A lattice of density 1.01 has u = 3.29, so it stays at u_op = 3 and breaks at 4.
    assert runs["slab"][0] == "intact" != runs["slab"][1]
    lattice = lattice_field(runs["crystal_density"][0])
    assert runs["crystal_field"][0] == pytest.approx(lattice, rel=0.01)
    assert {"coexistence.png", "profiles_1.pdf"} <= {p.name for p in tmp_path.glob("out/plots/*")}
    again = invoke(tmp_path / "out" / "table.csv", "--json")
    assert again.stdout == done.stdout


@pytest.mark.slow
def test_table_is_the_same_when_extended_or_run_on_ranks(tmp_path):
    text = STUDY.replace("frame_interval = 6.25\n", "").replace("[3.0, 4.0]", "[2.9, 3.0]")
    (tmp_path / "slabs.toml").write_text(text)
    (tmp_path / "short.toml").write_text(text.replace("time = 200", "time = 130"))
    launch.parsim("coexistence", tmp_path / "slabs.toml", "--out", tmp_path / "whole", ranks=2)
    for name in ("short.toml", "slabs.toml"):
        run_sweep(tmp_path / name, tmp_path / "pieces", workers=1, comm=False)
    assert read_table(tmp_path / "whole")["slab"].tolist() == ["intact"] * 2
    assert (tmp_path / "whole/table.csv").read_text() == (tmp_path / "pieces/table.csv").read_text()


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("[system]", '[system]\nboundary = "open"', [], "no slab in a periodic box"),
        ("u_op = [3.0, 4.0]", "u_op = [{ A = 3, B = 4 }]", [], "one positive number"),
        ("", "", ["--merge", "bocks"], "cannot be merged"),
    ],
)
def test_what_cannot_be_reported_is_refused_before_it_runs(study_file, old, new, options, message):
    study_file.write_text(study_file.read_text().replace(old, new))
    error = invoke(study_file, "--out", study_file.parent / "out", *options).exception
    assert isinstance(error, InputError) and message in str(error)
    assert not (study_file.parent / "out").exists()


def test_results_without_slabs_or_with_options_for_running_are_refused():
    sweep = SAMPLE.parent / "sweep_format_1"
    assert "has no slabs" in str(invoke(sweep).exception)
    assert "--workers is for running" in str(invoke(sweep, "--workers", 2).exception)


def test_job_array_of_slabs_ends_with_their_report(study_file, tmp_path):
    script = Request(study_file, tmp_path / "out", "10", parts=2, launcher="srun").script()
    assert "\nreport=coexistence\n" in script
