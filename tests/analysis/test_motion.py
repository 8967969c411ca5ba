"""Displacements of constructed paths, against the laws of free diffusion and of drift."""

from types import SimpleNamespace

import numpy as np
import pytest

import parsim
from parsim.analysis import mean_squared_displacement, self_scattering, time_averaged_msd
from parsim.errors import InputError

COUNT, DIFFUSION = 40_000, 0.3
TIMES = np.array([5, 5.01, 5.03, 5.1, 5.2, 6])


def diffusing(dimensions=2):
    """One array that is moved in place, as a user's own loop would do."""
    rng = np.random.default_rng(0)
    xy = rng.random((COUNT, 2)) * 200
    for step in np.diff(TIMES, prepend=TIMES[0]):
        xy[:, :dimensions] += rng.normal(0, np.sqrt(2 * DIFFUSION * step), (COUNT, dimensions))
        yield xy


def test_free_diffusion_spreads_as_4_d_t():
    time, msd = mean_squared_displacement(diffusing(), TIMES)
    np.testing.assert_allclose(time, TIMES - 5)
    np.testing.assert_allclose(msd, 4 * DIFFUSION * time, rtol=4 / np.sqrt(COUNT))


@pytest.mark.parametrize(("dimensions", "q"), [(2, 2.0), (2, None), (1, 3.0)])
def test_free_diffusion_decays_as_exp_of_d_q_squared_t(dimensions, q):
    found = self_scattering(diffusing(dimensions), TIMES, q=q, box=200, dimensions=dimensions)
    assert found.q == pytest.approx(q or 6.7517, abs=1e-4)
    expected = np.exp(-DIFFUSION * found.q**2 * found.time)
    np.testing.assert_allclose(found.isf, expected, atol=3 / np.sqrt(COUNT))


def test_default_q_is_one_wave_for_each_row_of_the_lattice():
    rows, spacing = np.zeros((12, 2)), 0.7
    box = (3 * spacing, 4 * spacing * np.sqrt(0.75))
    assert self_scattering(rows, box=box).q == pytest.approx(2 * np.pi / (box[1] / 4))
    assert self_scattering(rows, box=6, dimensions=1).q == pytest.approx(2 * np.pi / 0.5)


def test_states_are_followed_through_the_edges_of_the_box():
    start, velocity, box = np.array([[-1.0, 0.5], [1.5, 7.0]]), np.array([3, -4]), (2, 3)
    states = [
        SimpleNamespace(time=time, positions=xy % box, images=xy // box, box=box)
        for time in (1.0, 2.0, 4.0)
        for xy in [start + velocity * time]
    ]
    np.testing.assert_allclose(mean_squared_displacement(states), [[0, 1, 3], [0, 25, 225]])
    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    assert self_scattering(states, q=0.4).isf[1] == pytest.approx(np.cos(2 * np.cos(angles)).mean())


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([np.ones((3, 2)), np.ones((1, 2))], {"q": 1}, "Frame 1 has 1 particles"),
        (np.ones((2, 3, 2)), {"q": 1, "times": [0]}, "times ends before"),
        (np.ones((2, 3, 2)), {"q": 1, "times": [0, 1, 2]}, "times has more"),
        (np.ones((2, 3, 2)), {"q": -1}, "q = -1"),
        (np.ones((2, 3, 2)), {}, "Give q"),
    ],
)
def test_bad_paths_are_explained(frames, options, message):
    with pytest.raises(InputError, match=message):
        self_scattering(frames, **options)


@pytest.mark.parametrize("remove_drift", [False, True])
@pytest.mark.parametrize("count", [1, 5, 37])
def test_time_average_is_the_plain_mean_over_all_pairs_of_frames(remove_drift, count, monkeypatch):
    monkeypatch.setattr("parsim.analysis.motion._NUMBERS_PER_CHUNK", 20)
    paths = 1e3 + np.random.default_rng(1).normal(0.5, 1, (9, count, 2)).cumsum(axis=0)
    found = time_averaged_msd(iter(paths), 3 + 0.1 * np.arange(9), remove_drift=remove_drift)
    own = paths - remove_drift * paths.mean(axis=1, keepdims=True)
    expected = [np.square(own[lag:] - own[: 9 - lag]).sum(axis=2).mean() for lag in range(9)]
    np.testing.assert_allclose(found.msd, expected, atol=1e-10)
    np.testing.assert_allclose(found.lag, 0.1 * np.arange(9))
    assert found.origins.tolist() == list(range(9, 0, -1))
    since_first = mean_squared_displacement(paths, remove_drift=remove_drift).msd
    assert since_first[-1] == pytest.approx(expected[-1])


@pytest.mark.parametrize("together", [1, 8])
def test_errors_match_the_scatter_between_runs_even_if_neighbours_move_together(together):
    random, found = np.random.default_rng(2), []
    for _ in range(150):
        steps = random.normal(0, 1, (12, 64, 2)) + random.normal(0, 5, (12, 1, 2))
        steps[0] = 100 * random.random((64, 2))
        found.append(time_averaged_msd(steps.cumsum(axis=0).repeat(together, axis=1)))
    lag, msd, error, _ = np.moveaxis(found, 1, 0)
    np.testing.assert_allclose(msd.mean(axis=0), 2 * lag[0] * (1 - 1 / 64), rtol=0.03)
    np.testing.assert_allclose(np.sqrt(np.mean(error**2, axis=0)), msd.std(axis=0), rtol=0.15)


@pytest.mark.parametrize("times", [[0, 1, 2.5], [2, 1, 0], [0, 1, 1]])
def test_time_average_refuses_uneven_frames(times):
    with pytest.raises(InputError, match="A mean over time needs"):
        time_averaged_msd(np.arange(12.0).reshape(3, 2, 2) ** 2, times)


def test_paths_go_on_into_a_run_that_started_from_the_last(tmp_path):
    """Swimmers keep their headings, and cross the box between frames."""
    free = {"u_op": 1, "sensitivity": 0.0, "diffusion": 0.0, "rotational_diffusion": 0.0}
    keys = free | {"speed": 700.0, "time": 0.02, "frame_interval": 0.01, "comm": False}
    first = parsim.simulate(particles=8, box=4, out=tmp_path / "first", **keys)
    second = parsim.simulate(start=first, seed=2, **keys)
    elapsed = np.array([0, 0.01, 0.02, 0.02, 0.03, 0.04])
    for times in (None, 7 + elapsed):
        found = mean_squared_displacement([*first, *second], times)
        np.testing.assert_allclose(found, [elapsed, (700 * elapsed) ** 2])
    averaged = time_averaged_msd([*first, *second], remove_drift=False)
    np.testing.assert_allclose(averaged.msd, (7 * np.arange(5)) ** 2)
    reopened = parsim.open_run(tmp_path / "first")
    assert mean_squared_displacement([first[0], reopened[2]]).msd[1] == pytest.approx(14**2)
    for broken in ([*first, *second[1:]], [first[0], second[2]]):
        with pytest.raises(InputError, match="is of another run"):
            self_scattering(broken)
