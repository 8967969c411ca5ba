"""Reflecting walls: their densities, what slides along them, and the starts within them."""

import math

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from runs import simulation
from scipy.integrate import solve_ivp
from scipy.spatial import KDTree

from parsim import InputError, Model, simulate
from parsim.equilibria import equilibrate

# Particles that do not feel each other.
GAS = {"u_op": 0, "emission": 0, "cutoff": 1.0, "precision": "mixed", "comm": False}
OPEN = GAS | {"boundary": "open"}
METHODS = ["adaptive", "direct"]


def pooled(run, since=0):
    return np.concatenate([state.positions for state in run[run.times > since]])


@pytest.mark.thorough
@pytest.mark.parametrize("method", METHODS)
def test_density_is_uniform_up_to_a_concave_and_a_convex_wall(method):
    """Twenty-five rings, so that few particles are in reach."""
    ring = "0.25 - abs(hypot(x % 4 - 2, y % 4 - 2) - 0.75)"
    keys = {"region": ring, "particles": 1000, "box": 20.0, "diffusion": 0.1, "dt": 4e-3}
    run = simulate(**GAS, **keys, time=3, frame_interval=0.05, series_interval=3, method=method)
    radii = np.hypot(*(pooled(run) % 4 - 2).T)
    assert radii.min() >= 0.5 and radii.max() <= 1
    edges = np.array([0.5, 0.52, 0.56, 0.94, 0.98, 1])
    density = np.histogram(radii, edges)[0] / len(radii) / np.diff(edges**2) * 0.75
    assert density == pytest.approx(1, abs=0.06)
    assert run[0].area == pytest.approx(25 * math.pi * 0.75, rel=0.002)


@pytest.mark.parametrize("method", ["adaptive", pytest.param("direct", marks=pytest.mark.thorough)])
def test_density_is_barometric_even_within_one_step_of_a_floor(method):
    keys = {"region": "y", "external": ["0", "-5"], "box": [400, 0.05], "particles": 400}
    keys |= {"diffusion": 0.1, "dt": 3e-3, "time": 1.5, "frame_interval": 0.03}
    heights = pooled(simulate(**OPEN, **keys, series_interval=9, method=method), 0.1)[:, 1] / 0.02
    assert heights.min() >= 0
    assert heights.mean() == pytest.approx(1, abs=0.03)
    assert np.mean(heights < 0.2) == pytest.approx(1 - math.exp(-0.2), abs=0.012)


def slid(region, force, start, time, **keys):
    keys = {"box": None, "diffusion": 0, "frame_interval": time} | keys
    return simulate(**GAS, region=region, external=force, positions=start, time=time, **keys)


def test_particle_slides_down_a_bowl_in_long_steps():
    run = slid("1 - hypot(x, y)", ["0", "-1"], [[math.sin(1.5), -math.cos(1.5)]], 2.0)
    angle = solve_ivp(lambda _, a: -np.sin(a), (0, 2), [1.5], rtol=1e-8).y[0, -1]
    assert run.positions()[0] == pytest.approx([math.sin(angle), -math.cos(angle)], abs=0.01)
    assert run.metadata["effort"]["steps"] < 200


@pytest.mark.parametrize("method", ["adaptive", pytest.param("direct", marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    ("region", "box", "end"),
    [
        ("min(y, abs(x - 3) - 0.003)", None, [2.997, 0]),
        ("min(y, 0.2 * (3 - x) - y)", None, [3, 0]),
        ("min(min(x, 3 - x), min(y, 3 - y))", 3.0, [3, 0]),
        ("min(y, hypot(x - 2.5, y + 0.9) - 1, 4 - x)", None, [4, 0]),
    ],
    ids=["thin partition", "sharp corner", "edges of a periodic box", "over a bump"],
)
def test_pressed_particle_ends_in_the_corner(region, box, end, method):
    run = slid(region, ["1", "-1"], [[1.0, 0.1]], 8.0, box=box, method=method, dt=0.01)
    assert run.positions()[0] == pytest.approx(end, abs=1e-3)
    assert not run.images().any()
    assert run.metadata["effort"].get("steps", 0) < 300


def start_of(**keys):
    return simulation(**{"steps": 0, "method": "adaptive", "particles": 500} | keys).state()


@pytest.mark.parametrize("start", ["random", "hexagonal", "square"])
def test_generated_start_fills_a_pen_wherever_it_lies(start):
    state = start_of(region="8 - hypot(x + 300, y)", boundary="open", density=None, start=start)
    radii = np.hypot(*(state.positions + np.array([300, 0])).T)
    assert 7.7 < radii.max() <= 8
    assert np.mean(radii**2) == pytest.approx(32, rel=0.06)
    assert state.area == pytest.approx(64 * math.pi, rel=1e-3)
    nearest = KDTree(state.positions).query(state.positions, [2])[0]
    assert start == "random" or np.ptp(nearest) < 0.03


@pytest.mark.parametrize(
    ("keys", "low", "high"),
    [
        ({"region": "2 - abs(y - 5)"}, [0, 3], [10, 7]),
        ({"region": "2 - abs(y)", "boundary": "open"}, [0, -2], [10, 2]),
        ({"region": "-50 - y", "boundary": "open"}, [0, -60], [10, -50]),
        (
            {"region": lambda x, y: math.sqrt(4 - x * x) - 1, "boundary": "open"},
            [-1.73, 0],
            [1.73, 10],
        ),
        ({"region": "3 - abs(x)", "boundary": "open", "dimensions": 1}, [-3, 0], [3, 0]),
    ],
)
def test_box_ends_a_start_where_no_wall_does(keys, low, high):
    positions = start_of(box=10.0, **keys).positions
    assert positions.min(axis=0) == pytest.approx(low, abs=0.4)
    assert positions.max(axis=0) == pytest.approx(high, abs=0.4)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"region": "x", "positions": [[0, 1], [-1, 0], [2, 2], [-3, 1]]},
            r"rows 1, 3 .* \(-1, 0\)",
        ),
        ({"region": "x > 0"}, "no slope"),
        ({"region": "-1 - x * x"}, "too little room"),
        ({"region": "x", "density": None}, "do not enclose"),
        ({"region": "x - t"}, "has t at character 5"),
    ],
)
def test_start_that_does_not_suit_the_walls_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        start_of(**{"boundary": "open", "particles": None if "positions" in keys else 9} | keys)


def test_area_leaves_out_pillars_that_are_tiny_beside_the_box():
    state = start_of(region="hypot(x % 2 - 1, y % 2 - 1) - 0.8", box=768.0)
    assert state.area == pytest.approx(384**2 * (4 - math.pi * 0.64), rel=2e-3)


def test_pen_that_the_periodic_box_cuts_gets_a_note(capsys):
    start_of(region="8 - hypot(x, y)", box=20.0)
    assert "does not repeat with the periodic box along x and y" in capsys.readouterr().err
    start_of(region="min(y, 20 - y)", box=20.0)
    assert "does not repeat" not in capsys.readouterr().err


def test_picture_draws_the_wall():
    axes = start_of(region="8 - hypot(x, y)", boundary="open", density=None, particles=9).plot()
    (line,) = (one for one in axes.collections if isinstance(one, ContourSet) and not one.filled)
    assert np.hypot(*line.get_paths()[0].vertices.T) == pytest.approx(8, abs=0.03)
    assert axes.get_xlim() == pytest.approx((-8.5, 8.5), abs=0.4)


def test_search_for_an_equilibrium_does_not_pass_a_wall():
    model = Model(2.0, background="0.5 * x", region="w - x", parameters={"w": 5})
    assert equilibrate(model, [[1, 0]]).positions[0] == pytest.approx([4, 0])
    with pytest.raises(InputError, match="runs into a wall"):
        equilibrate(Model(2.0, background="0.5 * x", region="3 - x"), [[1, 0]])
