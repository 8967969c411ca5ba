"""The plateaus of constructed slabs, and the errors of series with a known correlation."""

import numpy as np
import pytest
from scipy.signal import lfilter

from parsim.analysis.phases import is_compressed
from parsim.studies.plateaus import frame_plateaus, slab_cells, time_average

BOX = (120.0, 20.0)


def slab(width=50, centre=60.0, layer=1 / 1.1, fluid=0.5, seed=0):
    """A square crystal of density 1/layer and field 3.3, in random points of field 3."""
    random = np.random.default_rng(seed)
    x, y = np.meshgrid(np.arange(layer / 2, width, layer), np.arange(0.5, BOX[1]))
    crystal = np.column_stack([x.ravel(), y.ravel()])
    rest = (BOX[0] - width, BOX[1])
    others = random.random((round(fluid * np.prod(rest)), 2)) * rest + (width, 0)
    positions = np.concatenate([crystal, others])
    positions[:, 0] = (positions[:, 0] + centre - width / 2) % BOX[0]
    return positions, np.where(np.arange(len(positions)) < len(crystal), 3.3, 3.0)


def measured(positions, field, box=BOX):
    return frame_plateaus(positions, box, field, is_compressed(field, 3.0, 3e-5))


@pytest.mark.parametrize("width", [12, 50, 105])
@pytest.mark.parametrize("upright", [False, True])
def test_plateaus_of_a_slab_that_drifts_across_the_edge(width, upright):
    order, frames = slice(None, None, -1 if upright else 1), []
    for time in range(60):
        positions, field = slab(width, centre=2.3 * time, seed=time)
        frames.append((time, measured(positions[:, order], field, BOX[order])))
    cells = slab_cells(frames)
    assert cells["slab"] == "intact"
    assert cells["crystal_density"] == pytest.approx(1.1, rel=2e-3)
    assert cells["crystal_field"] == pytest.approx(3.3)
    assert cells["crystal_width"] == pytest.approx(width, abs=1.5)
    assert cells["fluid_density"] == pytest.approx(0.5, abs=3 * cells["fluid_density_error"])
    assert cells["fluid_density_error"] < 0.01


@pytest.mark.parametrize("stretch", [1.0, 1.06, 0.9])
@pytest.mark.parametrize("upright", [False, True])
@pytest.mark.parametrize("turned", [False, True])
def test_strain_is_the_stretch_of_the_lattice_along_the_box(stretch, upright, turned):
    column, row = np.divmod(np.arange(400), 20)
    sites = np.column_stack([column + row % 2 / 2, row * 0.75**0.5])[:, :: -1 if turned else 1]
    order, box = slice(None, None, -1 if upright else 1), (90, 20 if turned else 20 * 0.75**0.5)
    found = measured((sites * (stretch, 1))[:, order], np.full(400, 3.3), box[order])
    assert found["crystal_strain"] == pytest.approx(np.log(stretch), abs=1e-9)


def test_droplets_and_a_hole_do_not_move_the_slab():
    positions, field = slab()
    clean = measured(positions, field)
    field[np.linalg.norm(positions - (10, 10), axis=1) < 4] = 3.3
    field[np.linalg.norm(positions - (75, 10), axis=1) < 2] = 3.0
    found = measured(positions, field)
    assert found["crystal_width"] == clean["crystal_width"]


def test_slab_in_empty_space_has_a_fluid_of_no_density():
    positions, field = slab(fluid=0, centre=3.0)
    field[abs((positions[:, 0] - 3 + 60) % 120 - 60) > 24] = 3.0  # its optimal rims
    found = measured(positions, field)
    assert found["fluid_density"] == 0
    assert found["crystal_density"] == pytest.approx(1.1, rel=2e-3)


def test_what_is_no_slab_is_named():
    assert measured(*slab(width=3)) == "vanished"
    assert measured(*slab(width=0)) == "vanished"
    assert measured(*slab(width=118)) == "filled"
    assert measured(*slab(width=120)) == "filled"
    positions, field = slab(width=80)
    field[positions[:, 1] < 5] = 3.0  # a channel of fluid along the box
    assert measured(positions, field) == "broken"
    whole = measured(*slab())
    assert slab_cells([(t, whole if t < 20 else "vanished") for t in range(40)]) == {
        "slab": "vanished"
    }
    assert slab_cells([(0, whole), (1, whole)]) == {"slab": "too few frames"}


@pytest.mark.parametrize("memory", [0.0, 0.6, 0.85])
def test_errors_allow_for_correlation_in_time(memory):
    random, times = np.random.default_rng(1), np.arange(128.0)
    series = lfilter([1], [1, -memory], random.standard_normal((400, 328)))[:, 200:]
    found = np.array([time_average(times, 5 + values) for values in series])
    mean, error, drift, drift_error, samples = found.T
    assert np.sqrt(np.mean(error**2)) == pytest.approx(mean.std(), rel=0.15)
    assert np.sqrt(np.mean(drift_error**2)) == pytest.approx(drift.std(), rel=0.15)
    assert np.median(samples) == pytest.approx(128 * (1 - memory) / (1 + memory), rel=0.25)


def test_known_drift_is_measured():
    times = np.linspace(500, 1000, 100)
    found = time_average(times, 1 + 1e-4 * times + np.random.default_rng(2).normal(0, 1e-3, 100))
    assert found.drift == pytest.approx(0.05, abs=3 * found.drift_error)
    assert found.drift_error == pytest.approx(1e-3 * np.sqrt(12 / 100), rel=0.35)
