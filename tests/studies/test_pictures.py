"""The studies' pictures have data in every panel, and numbers that can be read."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from parsim.plots.style import figure_of, headless
from parsim.studies import coexistence, scaling
from parsim.studies.sweep import read_table
from parsim.studies.table import select

STUDIES = Path(__file__).parents[2] / "examples" / "studies"


def shown(panels):
    """The places of the visible panels, once their ticks are checked."""
    figure_of(panels).draw_without_rendering()
    for axes in (axes for axes in panels if axes.get_visible()):
        low, high = axes.get_xlim()
        ticks = [one for one in axes.get_xticklabels() if low <= one.get_position()[0] <= high]
        boxes = sorted((tick.get_window_extent() for tick in ticks), key=lambda box: box.x0)
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
    return np.flatnonzero([axes.get_visible() for axes in panels]).tolist()


def legend_of(panels):
    return " ".join(text.get_text() for text in figure_of(panels).legends[0].texts)


@pytest.mark.parametrize(("seeds", "places"), [(1, [0, 3]), (3, [0, 1, 3]), (4, [0, 1, 2, 3])])
def test_scaling_leaves_out_the_panels_that_it_has_no_data_for(seeds, places):
    u_op, particles, seed = np.reshape(
        np.meshgrid([0.16625, 0.1675], [64, 256], range(seeds)), (3, -1)
    )
    order = 1 + 10 * (0.167 - u_op) + 1e-4 * seed
    table = {"u_op": u_op, "particles": particles, "seed": seed, "order_parameter": order}
    with headless():
        panels = scaling.plot_scaling(scaling.finite_size_scaling(table))
    assert shown(panels) == places
    assert "open" in legend_of(panels)


@pytest.mark.parametrize(("u_op", "places"), [(3.15, [0, 1, 2]), (0, [1, 2])])
def test_coexistence_explains_its_symbols(u_op, places):
    table = read_table(STUDIES / "slabs.csv")
    rows = (table["u_op"] <= u_op) | (table["fluid_density_samples"] < 2)
    with headless():
        results = coexistence.find_coexistence(select(table, rows), merge=["box"])
        panels = coexistence.plot_coexistence(results)
    assert shown(panels) == places
    assert "not settled" in legend_of(panels)
    assert ("boundary" in legend_of(panels)) == bool(u_op)
