"""The pictures as functions of a library."""

import base64
import io
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image

from parsim import Model, analysis, equilibria, plots, theory
from parsim.errors import InputError
from parsim.plots import movie
from parsim.plots.style import figure_of, new_figure

PICTURES = {
    "state": lambda run, ax: run[-1].plot(ax=ax),
    "particles": lambda run, ax: plots.plot_particles(run[-1].positions, ax=ax, box=run.box),
    "series": lambda run, ax: plots.plot_series(run, ax=ax, columns="order_parameter"),
    "observables": lambda run, ax: plots.plot_observables(run[1:], ax=ax, columns=["clusters"]),
    "curve": lambda run, ax: plots.plot_curve(run, ax=ax, curve="isf"),
    "field": lambda run, ax: plots.plot_field_map(
        equilibria.field_map(Model(6.0), [[0, 0], [0.3, 0]], points=20), ax=ax, arrows="total"
    ),
}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_keeps_to_the_axes_that_it_is_given(runs, name):
    settings = matplotlib.rcParams.copy()
    other, mine = new_figure().subplots(1, 2)
    assert PICTURES[name](runs("plain"), mine) is mine
    assert mine.has_data()
    assert not other.has_data()
    assert dict.__eq__(matplotlib.rcParams, settings)


def test_several_panels_take_the_place_of_one_axes():
    equations, grid = theory.MeanField(u_op=6.0), theory.Grid(8, 32, dimensions=1)
    solution = theory.solve_mean_field(equations, grid, np.ones(32), time=0.01, frames=2)
    figure = new_figure()
    other, mine = figure.subplots(2)
    panels = plots.plot_mean_field(solution, ax=mine)
    assert figure_of(panels) is figure
    assert other in figure.axes
    np.testing.assert_allclose(panels[1].lines[0].get_ydata(), 1)


@pytest.mark.thorough
def test_without_axes_pyplot_holds_the_figure_and_keeps_its_backend(runs):
    script = f"""
import matplotlib; matplotlib.use("svg")
import parsim, matplotlib.pyplot as plt
run, before = parsim.open_run({str(runs("plain").path)!r}), dict(plt.rcParams)
assert run[-1].plot() is plt.gca()
run.animate()._repr_html_()
assert plt.get_fignums() == [1] and dict(plt.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_state_is_drawn_where_it_is(runs):
    state = runs("sinks")[1]
    discs = state.plot(new_figure()).collections[0]
    np.testing.assert_array_equal(discs.get_offsets(), state.positions)


def test_a_lattice_in_a_long_box_has_discs_that_do_not_overlap():
    lattice = np.indices((200, 10)).reshape(2, -1).T + 0.5
    discs = plots.plot_particles(lattice, new_figure(), box=(200, 10)).collections[0]
    assert 0.5 < 2 * discs._widths[0] < 1  # matplotlib 3.8 has no get_widths


@pytest.mark.parametrize(("times", "scale"), [([0, 1, 2, 3], "linear"), ([0, 1, 10, 100], "log")])
def test_time_is_logarithmic_over_more_than_a_decade(times, scale):
    moved = analysis.mean_squared_displacement(np.arange(8).reshape(4, 1, 2), times)
    axes = plots.plot_curve(moved, new_figure())
    assert (axes.get_xscale(), axes.get_yscale()) == (scale, scale)


def test_curves_of_two_runs_share_their_panels(runs):
    first, second = (analysis.density_profile(runs(name)) for name in ("plain", "lattice"))
    panels = plots.plot_curve(first, new_figure(), label="first")
    plots.plot_curve(second, panels, label="second")
    for axes, column in zip(panels, ("density", "mean_field", "optimal_fraction"), strict=True):
        for line, profile in zip(axes.lines, (first, second), strict=True):
            np.testing.assert_array_equal(line.get_data(), [profile[0], getattr(profile, column)])
    assert [text.get_text() for text in panels[0].get_legend().get_texts()] == ["first", "second"]


def shown_frames(html):
    with Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', html)[1]))) as gif:
        return gif.n_frames


def test_a_notebook_gets_a_gif_and_is_told_of_missing_frames(runs, monkeypatch):
    html = runs("cloud").animate()._repr_html_()
    assert shown_frames(html) == 3
    monkeypatch.setattr(movie, "MOST_SHOWN_BYTES", len(html) // 2)
    html = runs("cloud").animate()._repr_html_()
    assert shown_frames(html) == 2
    assert "2 of 3 frames" in html


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda run: plots.plot_state(run), r"run\[-1\]"),
        (lambda run: run[0].plot(color="red"), "one of deviation"),
        (lambda run: run[0].plot(color=[1, 2]), "or 40"),
        (lambda run: run[0].plot(view=(0, 1)), "X0 below X1"),
        (lambda run: run[0].plot(ax="left"), "Axes or a Figure"),
        (lambda run: run[:0].animate(), "no frames"),
        (lambda run: run.animate(fps=0), "1 to 50"),
        (lambda run: plots.plot_curve(run), "its name"),
        (lambda run: plots.plot_curve(run, curve="msd", bins=3), "not bins"),
        (lambda run: plots.plot_series(run, columns="energy"), "among order_parameter"),
        (lambda run: plots.plot_series(run, new_figure().subplots(3)), "2 panels"),
        (lambda run: plots.plot_mean_field(run), "solve_mean_field"),
    ],
)
def test_bad_pictures_are_explained(runs, draw, message):
    with pytest.raises(InputError, match=message):
        draw(runs("plain"))


def test_results_show_themselves_in_a_line(runs):
    triangle = Model(6.0), [[0, 0], [0.25, 0], [0.1, 0.2]]
    profile = analysis.density_profile(runs("line"), bins=12)
    for result, expected in (
        (profile, "DensityProfile(position=<12 from -5.5 to 5.5>, density=<12 from"),
        (equilibria.equilibrate(*triangle), "3 optimal, 3 zero and 0 unstable modes"),
        (equilibria.field_map(*triangle, extent=(0, 2, 0, 1), points=21), "x from 0 to 2"),
        (theory.zone_path(1.0), "ZonePath(wave_vectors=<"),
    ):
        assert expected in repr(result)
        assert "\n" not in repr(result)
