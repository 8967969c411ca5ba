"""Swimmers that follow the field, and all the changes of the model at once."""

import math

import numpy as np
import oracle
import pytest
from runs import EVERYTHING, assert_same_run, assert_same_state, sections, simulation
from scipy.integrate import solve_ivp
from scipy.special import i0, i1

from parsim import InputError, Model, open_run, simulate
from parsim.studies.sweep import run_sweep

# They feel only the background, and no force.
FREE = {"u_op": 0, "emission": 0, "sensitivity": 0, "cutoff": 1.0, "diffusion": 0, "comm": False}
FREE |= {"precision": "mixed", "rotational_diffusion": 1, "series_interval": 1e3}


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["adaptive", "direct"])
def test_headings_in_a_constant_gradient_have_the_von_mises_distribution(method):
    keys = {"background": "0.5 * y", "turning": 4, "speed": 0.5, "boundary": "open", "dt": 5e-3}
    run = simulate(
        **FREE, **keys, particles=800, density=0.01, time=8, frame_interval=0.5, method=method
    )
    headings = np.concatenate([state.headings for state in run[4:]])
    alignment = i1(2) / i0(2)
    assert np.exp(1j * headings).mean() == pytest.approx(1j * alignment, abs=0.02)
    assert -np.cos(2 * headings).mean() == pytest.approx(1 - alignment, abs=0.025)
    assert run.displacements(-1, since=4)[:, 1].mean() / 6 == pytest.approx(
        0.5 * alignment, rel=0.025
    )


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["adaptive", "direct"])
def test_density_is_inversely_proportional_to_the_speed(method):
    keys = {"background": "1 + 0.8 * sin(2 * pi * x)", "speed": "0.5 / u", "box": [1, 1000]}
    run = simulate(
        **FREE, **keys, particles=500, time=12, frame_interval=0.5, dt=0.01, method=method
    )
    x = np.concatenate([state.positions[:, 0] for state in run[8:]])
    assert np.exp(2j * np.pi * x).mean() == pytest.approx(0.4j, abs=0.03)


def slowing(u, u_op):
    return 4 / (1 + 0.1 * u * u)


def aerotaxis(u, u_op):
    return 2 * math.tanh(u_op - u)


def ramp(x, y, t):
    return 0.5 * x + math.sin(y - 5 * t)


@pytest.mark.thorough
@pytest.mark.parametrize("interaction", ["full", "pair"])
@pytest.mark.parametrize("method", ["adaptive", "multirate"])
def test_swimmers_among_producers_and_consumers_follow_their_equations(method, interaction):
    start = oracle.jittered_lattice(4, 1.5)
    properties = {"emission": np.resize([1, -0.5, 1], 16), "mobility": np.resize([1, 0.5, 0], 16)}
    model = Model(0.5, interaction, **properties, background=ramp, region="99 - x")
    keys = {"speed": slowing, "turning": aerotaxis, "diffusion": 0, "time": 0.15, "accuracy": 0.1}
    run = simulate(model=model, positions=start, box=None, **keys, method=method, comm=False)

    def rates(time, flat):
        xy, angle = flat[:32].reshape(-1, 2), flat[32:]
        terms, gradients = oracle.sources(model, xy, None, time)
        u, (right, up) = terms.sum(axis=1), gradients.sum(axis=1).T
        swimming = slowing(u, 0.5)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        velocity = model.mobility[:, None] * (
            oracle.field_and_force(model, xy, None, time)[1] + swimming
        )
        return np.append(
            velocity, 2 * np.tanh(0.5 - u) * (np.cos(angle) * up - np.sin(angle) * right)
        )

    first = np.append(start, run[0].headings)
    change = solve_ivp(rates, (0, 0.15), first, rtol=1e-6).y[:, -1] - first
    assert oracle.relative_error(run.displacements().ravel(), change[:32]) < 0.005
    turn = np.angle(np.exp(1j * (run[-1].headings - run[0].headings)))
    assert oracle.relative_error(turn, change[32:]) < 0.01


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["direct", "multirate", "adaptive"])
def test_everything_keeps_its_bits_at_any_output_and_across_a_restart(tmp_path, method):
    keys = EVERYTHING | {"method": method, "frames_every": 70}
    simulation(tmp_path / "whole", steps=300, **keys).run()
    for steps in (113, 300):
        simulation(tmp_path / "parts", steps=steps, **keys, options={"resume": True}).run()
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
    unwatched = simulation(**keys | {"frames_every": 1000}, steps=300, options={"threads": 2})
    unwatched.run()
    run = open_run(tmp_path / "whole")
    assert_same_state(unwatched.state(), run[-1])
    x, y = np.concatenate([state.positions for state in run]).T
    assert 1.97 < abs(y - 6 - np.sin(np.pi * x / 8)).max() <= 2
    assert not run.displacements()[run[-1].pinned].any()


def test_python_function_for_the_speed_is_needed_to_resume_but_not_to_read(tmp_path):
    keys = {"u_op": 1, "particles": 4, "density": 1, "steps": 0, "out": tmp_path, "comm": False}
    simulate(**keys, speed=slowing)
    assert open_run(tmp_path)[0].headings.shape == open_run(tmp_path)[0].force.shape[:1]
    with pytest.raises(InputError, match=r"speed: slowing .* → aerotaxis(.|\n)*speed=<slowing>"):
        simulate(**keys, speed=aerotaxis, resume=True)
    assert len(simulate(**keys, speed=slowing, resume=True)) == 1


def test_parameter_of_the_speed_is_swept(tmp_path):
    study = sections(u_op=1, particles=4, steps=0, speed="v / (1 + u)", method="adaptive")
    table = run_sweep(
        study | {"sweep": {"parameters.v": [1, 2], "turning": [-1]}},
        tmp_path,
        workers=1,
        comm=False,
    ).table
    assert table["parameters.v"].tolist() == [1, 2]
    assert set(table["state"]) == {"finished"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"speed": "1 / (1 + x)"}, "dynamics.speed = .* has x at character 10"),
        ({"speed": -1}, "dynamics.speed = -1 must be 0 or a positive"),
        ({"turning": 1, "dimensions": 1}, "dynamics.turning does not suit a line"),
    ],
)
def test_bad_swimming_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simulation(**keys)
