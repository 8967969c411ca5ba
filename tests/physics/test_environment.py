"""Emissions of either sign, a background and mobilities, against exact results."""

import json
import math

import numpy as np
import oracle
import pytest
from click.testing import CliRunner
from scipy.spatial import KDTree

from parsim import InputError, InstabilityError, Model, cli, evaluate, simulate
from parsim.equilibria import equilibrate, field_map, jacobian, load_configuration

START, BOX = oracle.jittered_lattice(4, 0.6, jitter=0.12), 2.4
SIGNS = np.random.default_rng(0).choice([-1, 0, 0.7], 16)
ALONE = {"box": None, "diffusion": 0, "comm": False}
METHODS = [
    "adaptive",
    *(pytest.param(m, marks=pytest.mark.thorough) for m in ("direct", "multirate")),
]


def wave(x, y, t):
    return math.sin(math.tau * x / BOX + t) * math.cos(math.tau * y / BOX)


def saturating(u, u_op):
    return math.tanh(u_op - u)


@pytest.mark.parametrize("response", [None, saturating])
@pytest.mark.parametrize("interaction", ["full", "pair"])
def test_force_and_its_jacobian_have_consumers_and_the_background(interaction, response):
    model = Model(1.0, interaction, cutoff=7.0, emission=SIGNS, background=wave, response=response)
    field, force = oracle.field_and_force(model, START - 1, BOX, time=0.4)
    found = evaluate(model, START - 1, BOX, time=0.4)
    assert oracle.relative_error(found.field, field) < 1e-12
    assert oracle.relative_error(found.force, force) < 1e-8

    differences = [
        np.subtract(*(evaluate(model, START + way, BOX, time=0.4).force for way in (shift, -shift)))
        for shift in 1e-4 * np.eye(32).reshape(32, 16, 2)
    ]
    expected = np.reshape(differences, (32, 32)).T / 2e-4
    assert oracle.relative_error(jacobian(model, START, BOX, time=0.4), expected) < 1e-6


def test_response_is_called_wherever_there_is_a_gradient_and_nowhere_else():
    between = Model(0.0, kappa=0, emission=[1, 0, -1], response="2")
    line = [[-1, 0], [0, 0], [1, 0]]
    assert evaluate(between, line).field[1] == 0
    assert evaluate(between, line).force[1] == pytest.approx([-4, 0])
    run = simulate(model=between, positions=line, steps=1, method="direct", **ALONE)
    assert run.positions()[1] == pytest.approx([-4e-4, 0])
    lone = Model(1.0, emission=[1, -1], response="1 / u")
    assert not evaluate(lone, [[0, 0], [50, 0]]).force.any()


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["adaptive", "direct"])
def test_producer_and_consumer_move_at_the_speed_of_their_pair(method):
    keys = {"u_op": 1, "kappa": 0, "emission": [1, -1], "sensitivity": [-1, 0.5], "response": "1"}
    keys |= {"diameter": 1, "time": 4, "frame_interval": 2, "dt": 1e-3, "precision": "double"}
    run = simulate(**keys, positions=[[0, 0], [1.2, 0]], method=method, **ALONE)
    speed = (1 - 0.5) / (2 * np.ptp(run.positions()[:, 0]) ** 2)
    assert run.displacements(-1, since=-2)[:, 0] / 2 == pytest.approx(speed, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_particles_relax_to_where_a_moving_background_equals_u_op(method):
    """With b = g (x - ct), the distance from that place decays at m g² to a lag of c / m g²."""
    keys = {"u_op": 2, "background": "g * (x - c * t)", "parameters": {"g": 0.5, "c": 0.1}}
    keys |= {"time": 6, "dt": 2e-3, "accuracy": 0.1, "precision": "mixed", "method": method}
    start, mobility = np.array([[1.0, 0], [7, 50], [0.3, 100]]), np.array([1, 4, 0])
    run = simulate(**keys, positions=start, mobility=mobility, **ALONE)
    rate = mobility[:2] / 4
    expected = 4.6 - 0.1 / rate + (start[:2, 0] - 4 + 0.1 / rate) * np.exp(-6 * rate)
    assert run.positions()[:2, 0] == pytest.approx(expected, abs=0.005)
    assert run.field() == pytest.approx(0.5 * (run.positions()[:, 0] - 0.6), abs=1e-12)
    assert {state.positions[2].tobytes() for state in run} == {start[2].tobytes()}


def test_adaptive_steps_see_a_pulse_and_a_thin_ridge_of_the_background():
    keys = {"u_op": 0, "mobility": [1, 0], "positions": [[0.01, 0], [0, 50]], "time": 10} | ALONE
    pulse = simulate(**keys, response="1", background="5 * x * (7 < t < 7.1)")
    assert pulse.positions()[0, 0] == pytest.approx(0.51, abs=0.005)
    ridge = simulate(**keys, response="1", background="x - 9 * exp(-((x - 3) / 0.01)**2)")
    assert 2.96 < ridge.positions()[0, 0] < 2.98


def test_background_that_fails_in_a_frame_is_named():
    with pytest.raises(InstabilityError, match=r'background = "log\(x\)" gives nan at x = -1'):
        simulate(u_op=1, background="log(x)", positions=[[-1, 0]], steps=0, **ALONE)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["adaptive", "multirate"])
def test_mobility_scales_the_diffusion_and_the_swimming(method):
    keys = {"u_op": 0, "particles": 3000, "density": 1e-4, "cutoff": 4.0, "sensitivity": 0}
    keys |= {"mobility": {"A": 0.25, "B": 2, "C": 0}, "diffusion": 0.1, "speed": 3, "dt": 1e-3}
    run = simulate(**keys, time=0.1, frame_interval=1, method=method, comm=False)
    mobility, heading = run.model.mobility, run[0].headings
    swum = 0.3 * mobility[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    for m in (0.25, 2, 0):
        rest = (run.displacements() - swum)[mobility == m]
        assert (rest**2).mean() == pytest.approx(2 * m * 0.1 * 0.1, rel=0.1, abs=0)


def test_series_and_analysis_leave_pinned_particles_out(tmp_path):
    keys = {"u_op": 1, "mobility": {"A": 1, "B": 0}, "particles": 60, "box": 10.0, "steps": 0}
    run = simulate(**keys, out=tmp_path / "run", comm=False)
    whole, free = run[-1], run.species() == 0
    part = run.without_pinned()[-1]
    np.testing.assert_array_equal(part.positions, whole.positions[free])
    nearest = KDTree(part.positions, boxsize=10).query(part.positions, [2])[0].mean()
    expected = {
        "order_parameter": nearest * 0.3**0.5,
        "mean_deviation": abs(whole.field[free] - 1).mean(),
    }

    def analysed(*flags):
        words = ["analyze", str(run.path), "--json", *flags]
        return json.loads(CliRunner().invoke(cli.parsim, words).stdout)

    for name, value in expected.items():
        assert (run.series[name][0], analysed()[name]) == pytest.approx((value, value))
    assert (analysed()["particles"], analysed("--pinned")["particles"]) == (30, 60)
    with pytest.raises(InputError, match="lacks the pinned"):
        _ = part.force


def test_equilibrium_lies_where_the_background_makes_up_for_a_pinned_source():
    model = Model(2.0, emission=[3, 0], mobility=[0, 0.5], background="0.5 * x")
    found = equilibrate(model, [[0.1, 0], [3, 0]])
    (x, y), r = found.positions[1], found.positions[1, 0] - 0.1
    assert found.converged and found.positions[0].tolist() == [0.1, 0]
    assert (0.5 * x + 3 * math.exp(-r) / r, y) == pytest.approx((2, 0), abs=1e-9)
    slope = 0.5 - 3 * math.exp(-r) * (1 + r) / r**2
    assert found.eigenvalues == pytest.approx([0, -0.5 * slope**2], abs=1e-7)


def test_field_map_of_a_frame_has_the_background_of_its_time(tmp_path):
    keys = {"u_op": 1, "background": "x - t", "positions": [[0, 30], [0, 60]], "mobility": [1, 0]}
    simulate(**keys, time=2, out=tmp_path, **ALONE)
    grid = field_map(*load_configuration(tmp_path), extent=(0, 4, 0, 1), points=9)
    assert grid.field[0] == pytest.approx(grid.x - 2)
    assert np.vstack(grid.optimal_curves(0))[:, 0] == pytest.approx(3)
