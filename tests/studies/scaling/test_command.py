"""``parsim scaling``: its tables, its output and its figures."""

import json
import re

import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from parsim import InputError
from parsim.cli import parsim as cli
from parsim.studies.scaling import (
    finite_size_scaling,
    plot_long_time,
    plot_phase_diagram,
    plot_scaling,
    plot_scaling_series,
)
from parsim.studies.sweep import read_table, run_sweep

# The boundary is at 3 − 4/√N, and so at 2.5 and 2.75.
ROWS = [
    (u, 1.0, size, seed, "random", 1 - 0.1 * (u - 3 + 4 / size**0.5) + 0.001 * (seed - 2))
    for size in (64, 256)
    for u in (2.25, 3.5)
    for seed in (1, 2, 3)
]
HEADER = "u_op,density,particles,seed,start,order_parameter\n"
TEXT = HEADER + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_text(TEXT)
    return tmp_path / "table.csv"


def scaling(*arguments):
    return CliRunner().invoke(cli, ["scaling", *map(str, arguments)], catch_exceptions=False)


def test_json_and_text_give_the_boundary_beside_the_theory(table):
    (found,) = json.loads(scaling(table, "--json").stdout)["conditions"]
    threshold = found["boundaries"]["threshold"]
    assert [at["boundary"]["value"] for at in threshold["sizes"]] == pytest.approx([2.5, 2.75])
    assert threshold["infinite"]["assumed"][0]["limit"]["value"] == pytest.approx(3)
    assert threshold["infinite"]["exponent"]["value"] is None
    assert found["theory"] == pytest.approx({"lattice": 3.2506426792, "mean_field": 2 * np.pi})
    text = scaling(table, "--criterion", "order_parameter=0.99").stdout
    assert "2.600 [" in text and "2.850 [" in text and "lattice 3.2506" in text


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("3,1,64,1,random,0.5,finsihed", 'as state is "finsihed" and not "finished"'),
        ("3,1,64,1,random,nan,failed", 'as state is "failed" and not "finished"'),
        (",1,64,1,random,0.5,finished", "as u_op is no number"),
        ("3,1,0,1,random,0.5,finished", "as particles is not positive"),
        ("3,1,64,1,random,#DIV/0!,finished", "of order_parameter, as it is no number"),
        ("3,1,64,1,random,inf,finished", "of order_parameter, as it is no number"),
    ],
)
def test_a_row_that_is_left_out_is_named_by_its_line(table, row, reason):
    clean = finite_size_scaling(table)[0]
    rows = TEXT.replace("\n", ",finished\n").replace(",finished", ",state", 1)
    table.write_text(f"A title\n\n{rows}{row}\n")
    (found,) = finite_size_scaling(table)
    assert found.boundaries["threshold"].best == clean.boundaries["threshold"].best
    assert f"{reason}: line 16." in scaling(table).stdout
    assert (
        f"{reason}: row 12, counted from 0." in finite_size_scaling(read_table(table))[0].notes[0]
    )


def test_a_row_without_the_chosen_setting_is_named(table):
    table.write_text(TEXT + "3,,64,1,random,0.5\n")
    assert "density is no number: line 14." in scaling(table, "--only", "density=1").stdout


@pytest.mark.parametrize(
    ("name", "value"),
    [("cutoff", 2.0), ("kappa", 0.0), ("speed", 1.0), ("dimensions", 1), ("boundary", "open")],
)
def test_no_theory_is_given_for_a_model_that_it_does_not_describe(table, name, value):
    columns = read_table(table) | {name: np.full(len(ROWS), value)}
    assert finite_size_scaling(columns, criteria=["threshold"])[0].theory == {}


def test_voids_are_measured_against_the_mean_spacing(table):
    columns = read_table(table)
    columns |= {"density": np.full(len(ROWS), 0.25), "largest_void": columns["u_op"]}
    (result,) = finite_size_scaling(columns, criteria=["voids"])
    assert result.boundaries["voids"].sizes[64].boundary.value == pytest.approx(1.2 / 0.5)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace(",", "\t").encode("utf-16"),
        (
            "My sweep,,,,,\n" + TEXT.replace("order_parameter", '"Order parameter"') + ",,,,,"
        ).encode(),
        "".join(f",{line}\n" for line in TEXT.splitlines()).encode(),
    ],
    ids=["German spreadsheet", "UTF-16 with tabs", "title and empty row", "unnamed first column"],
)
def test_a_table_reads_the_same_however_it_was_saved(table, saved):
    expected = read_table(table)
    table.write_bytes(saved)
    np.testing.assert_equal(read_table(table), expected)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("x,y\n1,2\n", [], "needs a header"),
        (TEXT + "3,1,64\n", [], "line 14 has 3 cells"),
        (TEXT + "3,1,64,1,random,high\n", [], "line 14, order_parameter = 'high'"),
        (TEXT + "3,1,1.024,1,random,1\n", [], "whole number"),
        (TEXT + "3.5,1,64,1,random,1\n", [], "two rows with u_op = 3.5"),
        (TEXT, ["--along", "density"], "fewer than two values of density"),
        (TEXT, ["--along", "start"], "holds text"),
        (TEXT, ["--along", "particles"], "cannot lie along"),
        (TEXT, ["--observable", "order"], "Did you mean order_parameter"),
        (TEXT, ["--criterion", "best"], "is unknown"),
        (TEXT, ["--only", "density=2"], "Use 1"),
        (TEXT, ["--merge", "dt"], "no column dt"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_table_or_choice_is_refused_with_its_cause(table, text, arguments, message):
    table.write_text(text)
    with pytest.raises(InputError, match=message):
        scaling(table, *arguments)


def test_finished_rows_count_in_any_case_and_others_do_not(table):
    states = np.array(["Finished"] * 6 + ["failed"] * 6)
    (result,) = finite_size_scaling(read_table(table) | {"state": states}, criteria=["threshold"])
    assert list(result.boundaries["threshold"].sizes) == [64]


def test_text_in_a_legacy_code_page_is_refused(table):
    table.write_bytes(TEXT.replace("random", "zufällig").encode("cp1252"))
    with pytest.raises(InputError, match="line 2, start is not UTF-8"):
        read_table(table)


def test_a_folder_without_a_sweep_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no sweep"):
        scaling(tmp_path)


def test_other_inputs_part_the_curves_unless_they_are_merged(table):
    columns = read_table(table)
    columns["dt"] = np.where(columns["particles"] == 64, 1e-3, 1e-4)
    assert [result.label for result in finite_size_scaling(columns)] == [
        "dt = 0.001",
        "dt = 0.0001",
    ]
    (merged,) = finite_size_scaling(columns, merge=["dynamics.dt"])
    assert merged.boundaries["threshold"].fitted == [64, 256]


def test_long_inputs_that_differ_only_at_their_ends_part_the_curves(table):
    starts = [f"/{'long/' * 40}{name}.csv" for name in "ab"]
    rows = [(*row[:4], start, row[5]) for start in starts for row in ROWS]
    table.write_text(HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows))
    assert [found.settings["start"] for found in finite_size_scaling(table)] == starts


def test_the_figures_show_the_numbers(table):
    (result,) = finite_size_scaling(table, criteria=["threshold"])
    plane = plot_phase_diagram(result, Figure())[0]
    lines = {line.get_label(): line.get_data() for line in plane.lines}
    assert np.interp(1, *lines["hexagonal lattice"]) == pytest.approx(3.2506, abs=1e-3)
    assert np.interp(1, *lines["mean field"]) == pytest.approx(2 * np.pi)
    limit = result.boundaries["threshold"].infinite.limit.value
    assert plane.containers[0].lines[0].get_xydata().tolist() == [[1, limit]]
    marks = plot_scaling(result, Figure())[3].containers[0].lines[0].get_xydata()
    assert marks == pytest.approx(np.array([[1 / 8, 2.5], [1 / 16, 2.75]]))


@pytest.mark.parametrize(("plot", "count"), [(plot_scaling, 6), (plot_phase_diagram, 2)])
def test_a_picture_takes_the_place_of_one_axes_and_changes_no_setting(table, plot, count):
    figure, settings = Figure(), dict(dict.items(matplotlib.rcParams))
    mine, given = figure.subplots(1, 2)
    panels = plot(finite_size_scaling(table, criteria=["threshold"]), ax=given)
    assert len(panels) == count and set(figure.axes) == {mine, *panels}
    assert dict(dict.items(matplotlib.rcParams)) == settings


def test_a_picture_without_its_data_says_so_and_leaves_the_axes_alone(table):
    axes = Figure().subplots()
    columns = {name: column for name, column in read_table(table).items() if name != "density"}
    results = finite_size_scaling(columns, criteria=["threshold"])
    for plot, data, options, message in [
        (plot_long_time, results, {}, "Sweep over time"),
        (plot_phase_diagram, results, {}, "the other in the table"),
        (plot_scaling_series, results, {"sweep": table.parent}, "none of these runs"),
        (plot_scaling, results * 2, {}, "Choose one"),
        (plot_scaling, columns, {}, "what finite_size_scaling returns"),
    ]:
        with pytest.raises(InputError, match=message):
            plot(data, axes, **options)
    assert axes.figure.axes == [axes]


def test_a_result_shows_its_best_boundary(table):
    columns = read_table(table)
    small = {name: column[columns["particles"] == 64] for name, column in columns.items()}
    assert re.fullmatch(
        r"\[<Scaling in u_op: threshold 2\.500 \[.*\] at N = 64>\]",
        repr(finite_size_scaling(small)),
    )
    assert "for infinite N" in repr(finite_size_scaling(columns))
    assert "no boundary found" in repr(finite_size_scaling(small, criteria=["steepest"]))


@pytest.mark.thorough
def test_a_real_sweep_is_drawn_in_both_formats(tmp_path):
    study = {
        "system": {"particles": 16, "density": 1},
        "dynamics": {"steps": 20},
        "output": {"series_every": 5},
        "sweep": {"u_op": [2, 4], "seed": [1, 2]},
    }
    columns = run_sweep(study, tmp_path, workers=1, comm=False).table
    (line, _) = plot_scaling_series(finite_size_scaling(tmp_path), Figure(), sweep=tmp_path)[
        0
    ].lines
    assert line.get_ydata()[-1] == pytest.approx(columns["order_parameter"][:2].mean())
    assert scaling(tmp_path, "--plots", tmp_path / "plots").exit_code == 0
    for name in ("phase_diagram", "scaling_1", "series_1"):
        assert (tmp_path / "plots" / f"{name}.png").read_bytes()[:4] == b"\x89PNG"
        assert (tmp_path / "plots" / f"{name}.pdf").read_bytes()[:4] == b"%PDF"
