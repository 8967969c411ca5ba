"""Emission, sensitivity, the core and users' functions, against the plain NumPy sums."""

import math
import re
import sys
import types
from pathlib import Path

import numpy as np
import oracle
import pytest
from click.testing import CliRunner
from runs import assert_same_run, assert_same_state, contents, sections, simulation
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from parsim import InputError, InstabilityError, Model, Simulation, cli, evaluate, open_run
from parsim.equilibria import equilibrate, field_map, jacobian, load_configuration
from parsim.physics.model import SWIMMING_KEYS
from parsim.storage.checkpoint import list_checkpoints, verify_checkpoint
from parsim.studies.scaling.study import theory_boundaries

START, BOX = oracle.jittered_lattice(4, 0.6, jitter=0.12), 2.4
RNG = np.random.default_rng(0)
METHODS = ["direct", "multirate", "adaptive"]


def logarithm(u, u_op):
    return math.log(u_op / u)


def stirring(x, y, t):
    return math.sin(math.tau * y / BOX) * (1 + 5 * t), 0.3 * math.cos(math.tau * x / BOX)


CHANGES = {
    "emission": RNG.choice([0, 0.4, 1.3], 16),
    "sensitivity": RNG.choice([-0.2, 0, 1.5], 16),
    "diameter": 0.5,
    "response": logarithm,
    "external": stirring,
}


BY_NAME = {"response": "1 - u", "background": "x", "region": "min(y, 2.4 - y)", "mobility": 2.0}
BY_NAME |= {"speed": "u", "turning": 1.0}


def changed(interaction="full", **others):
    return Model(np.linspace(2, 5, 16), interaction, cutoff=7.0, repulsion=0.05, **CHANGES | others)


def run_of(model, out=None, resume=False, **keys):
    keys = {"positions": START, "box": BOX, "u_op": None, **keys}
    return simulation(out, **keys, options={"model": model, "resume": resume})


@pytest.mark.parametrize("box", [BOX, None])
@pytest.mark.parametrize("interaction", ["full", "pair"])
@pytest.mark.parametrize("names", [*([name] for name in CHANGES), CHANGES], ids="+".join)
def test_forces_agree_with_a_plain_sum(names, interaction, box):
    model = Model(4.0, interaction, cutoff=7.0, **{name: CHANGES[name] for name in names})
    field, force = oracle.field_and_force(model, START - 1, box)
    for precision, tolerance in (("double", 1e-12), ("mixed", 1e-5)):
        found = evaluate(model, START - 1, box, precision=precision)
        assert oracle.relative_error(found.field, field) < tolerance
        assert oracle.relative_error(found.force, force) < tolerance


def test_core_acts_beyond_a_shorter_cutoff():
    model = Model(4.0, cutoff=0.1, diameter=1.0, repulsion=2.0)
    assert evaluate(model, [[0, 0], [1, 0]]).force[:, 0] == pytest.approx([-48, 48])


@pytest.mark.thorough
@pytest.mark.parametrize("interaction", ["full", "pair"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_the_changed_equations(method, interaction):
    model = changed(interaction, response=lambda u, u_op: math.tanh(u_op - u))
    start = START + 5

    def velocity(time, flat):
        return oracle.field_and_force(model, flat.reshape(-1, 2), None, time)[1].ravel()

    expected = solve_ivp(velocity, (0, 0.05), start.ravel(), rtol=1e-4).y[:, -1].reshape(-1, 2)
    keys = {"positions": start, "box": None, "boundary": "open", "diffusion": 0, "time": 0.05}
    for precision in ("double", "mixed"):
        run = run_of(model, **keys, method=method, precision=precision, accuracy=0.05)
        run.run()
        assert oracle.relative_error(run.positions() - start, expected - start) < 0.02


@pytest.mark.thorough
@pytest.mark.parametrize("method", METHODS)
def test_changed_model_restarts_to_the_same_bits(tmp_path, method):
    keys = {"method": method, "precision": "mixed", "frames_every": 70}
    run_of(changed(), tmp_path / "whole", steps=300, **keys).run()
    for steps in (113, 300):
        run_of(changed(), tmp_path / "parts", resume=True, steps=steps, **keys).run()
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["multirate", "adaptive"])
def test_changed_model_gives_the_same_bits_in_threads(method):
    keys = {"positions": START, "box": BOX, "method": method}
    runs = [simulation(**keys, options={"model": changed("pair"), "threads": n}) for n in (1, 2)]
    for run in runs:
        run.run()
    assert_same_state(runs[1].state(), runs[0].state())


def test_adaptive_steps_see_the_stiffness_of_the_core_and_of_a_trap():
    def force(r):
        field = math.exp(-r) / r
        return (field - 6) * field * (1 + 1 / r) + 24 / r * (2 * (0.3 / r) ** 12 - (0.3 / r) ** 6)

    keys = {"box": None, "boundary": "open", "method": "adaptive", "diffusion": 0, "time": 50.0}
    pair = run_of(Model(6.0, diameter=0.3), positions=[[0, 0], [2, 0]], **keys)
    trapped = Model(6.0, external=lambda x, y, t: (-3e3 * (x - 1), -3e3 * y))
    lone = run_of(trapped, positions=[[0.9, 0.1]], **keys)
    assert max(pair.run().effort["steps"], lone.run().effort["steps"]) < 1000
    assert np.ptp(pair.positions()[:, 0]) == pytest.approx(brentq(force, 0.2, 0.33), rel=1e-5)
    assert lone.positions()[0] == pytest.approx([1, 0], abs=1e-4)


def test_adaptive_steps_notice_a_force_that_sets_in_late():
    model = Model(6.0, external=lambda x, y, t: (1.0 * (7.3 < t < 7.9), 0))
    keys = {"box": None, "boundary": "open", "method": "adaptive", "diffusion": 0, "time": 20.0}
    run = run_of(model, positions=[[0, 0]], **keys)
    run.run()
    assert run.positions()[0] == pytest.approx([0.6, 0], abs=0.01)


@pytest.mark.thorough
def test_species_of_an_input_file_get_their_emission_and_sensitivity(tmp_path):
    keys = {"emission": {"A": 1, "B": 0}, "sensitivity": {"B": -2, "A": 0}, "diameter": 0.3}
    simulation(tmp_path, **keys, fractions={"A": 0.25, "B": 0.75}, diffusion=0).run()
    run = open_run(tmp_path)
    is_a = run.species() == 0
    assert is_a.sum() == 16
    expected = Model(6.0, emission=is_a, sensitivity=-2.0 * ~is_a, diameter=0.3)
    field, force = oracle.field_and_force(expected, run.positions(), run.box)
    assert run.field() == pytest.approx(field, rel=1e-12)
    assert evaluate(*load_configuration(tmp_path)).force == pytest.approx(force, abs=1e-9)
    model, *start = load_configuration(sections(**keys, fractions={"A": 0.25, "B": 0.75}))
    assert evaluate(model, *start).field == pytest.approx(run.field(0), rel=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mobility": -1}, "model.mobility = -1 must be 0 or a positive"),
        ({"sensitivity": {"A": 1, "C": 2}, "u_op": {"A": 1, "B": 2}}, "same species"),
        ({"sensitivity": 10, "dt": 1e-4}, "dt below 4.4e-5"),
        ({"options": {"model": Model([1, 2, 3])}}, "u_op has 3 values for 64 particles"),
        ({"options": {"model": Model(1, emission=2)}, "emission": {"A": 1}}, "both give emission"),
    ],
)
def test_bad_change_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        simulation(**keys).run()


def test_model_keeps_the_schedule_of_the_input():
    keys = {"u_op": None, "schedule": [[0, 2], [0.01, 4]]}
    run = simulation(**keys, options={"model": Model(6.0, response=logarithm)})
    run.run()
    assert run.state().u_op == pytest.approx(4)


@pytest.mark.parametrize("interaction", ["full", "pair"])
def test_jacobian_is_the_derivative_of_the_changed_force(interaction):
    model, shifts = changed(interaction), 1e-6 * np.eye(32).reshape(32, 16, 2)
    differences = [
        evaluate(model, START + shift, BOX).force - evaluate(model, START - shift, BOX).force
        for shift in shifts
    ]
    expected = np.reshape(differences, (32, 32)).T / 2e-6
    assert oracle.relative_error(jacobian(model, START, BOX), expected) < 1e-6


def test_equilibrium_and_field_map_use_the_changed_model():
    model = Model(6.0, emission=[0.5, 0], external=lambda x, y, t: (5 - x, 3 - y))
    found = equilibrate(model, [[5.1, 3], [5.2, 3.1]])
    assert found.converged
    assert found.positions[0] == pytest.approx([5, 3])
    lone = field_map(model, [[0, 0], [0.5, 0.5]], extent=(1, 2, 0, 1), points=2)
    assert lone.field[0] == pytest.approx([0.5 / math.e, 0.25 / math.e**2])
    assert lone.felt_by(0) == pytest.approx(0)


def test_theory_is_left_out_for_another_model():
    settings = {"density": 1.0, "emission": 1.0, "diameter": 0.0}
    assert theory_boundaries(settings, "u_op")["lattice"] == pytest.approx(3.2506426792)
    assert theory_boundaries(settings | {"response": "", "parameters.w": 2.0}, "u_op")
    changes = {"diameter": 0.3, "sensitivity.B": -1.0, "response": "u", "python.external": "f #1"}
    changes |= {"background": "x", "region": "y", "mobility.B": 0.0, "emission": -1.0}
    changes |= {"speed": "u", "turning": 2.0, "python.speed": "f #1"}
    for name, value in changes.items():
        assert theory_boundaries(settings | {name: value}, "u_op") == {}


@pytest.mark.parametrize(("name", "value"), [*CHANGES.items(), *BY_NAME.items()])
def test_mean_field_refuses_a_run_of_another_model_by_name(tmp_path, name, value):
    keys = {name: value}
    model, keys = (Model(4.0), keys) if name in SWIMMING_KEYS else (Model(4.0, **keys), {})
    # Only a step would compile the adaptive method's kernels.
    run_of(model, tmp_path / "run", steps=0, method="adaptive", **keys).run()
    arguments = ["meanfield", "--start", str(tmp_path / "run"), "--out", str(tmp_path / "out")]
    arguments += ["--diffusion", "1", "--time", "0.01"]
    assert name in str(CliRunner().invoke(cli.parsim, arguments).exception)


STRENGTH = 1.0


def test_function_is_compiled_again_when_what_it_captures_changes(monkeypatch):
    table, module = np.ones(1), types.ModuleType("constants")
    module.factor, local = 1.0, 1.0

    def helper(u):
        return STRENGTH * u

    model = Model(6.0, response=lambda u, u_op: helper(u_op - u) * table[0] * local * module.factor)

    def gain():
        return evaluate(model, START).force[0, 0] / evaluate(Model(6.0), START).force[0, 0]

    assert gain() == 1
    monkeypatch.setattr(sys.modules[__name__], "STRENGTH", 2.0)
    assert gain() == 2
    table[0] = 2
    assert gain() == 4
    local = 2.0
    assert gain() == 8
    module.factor = 2.0
    assert gain() == 16


def test_resuming_needs_the_same_functions_and_reading_needs_none(tmp_path):
    def scaled(factor):
        return Model(4.0, response=lambda u, u_op: factor * (u_op - u))

    run_of(scaled(0.5), tmp_path, steps=10).run()
    before = contents(tmp_path)
    assert (
        "factor * (u_op - u)" in open_run(tmp_path).metadata["input"]["model"]["python"]["response"]
    )
    for other in (scaled(0.6), Model(4.0), Model(4.0, response=logarithm)):
        with pytest.raises(InputError, match=r"Pass parsim.Model\(\.\.\., response=<lambda u"):
            run_of(other, tmp_path, resume=True, steps=20)
    with pytest.raises(InputError, match=r"Pass parsim\.Model"):
        Simulation(tmp_path / "input.toml", tmp_path, resume=True, comm=False)
    with pytest.raises(InputError, match="functions of its own"):
        load_configuration(tmp_path)
    assert contents(tmp_path) == before

    assert run_of(scaled(0.5), tmp_path, resume=True, steps=20).run().step == 20


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"response": lambda u: u}, r"response = .* plain function of \(u, u_op\)"),
        ({"response": lambda u, u_op: Path(u)}, r"response = lambda .*Path\(u\) does not compile"),
        ({"external": lambda x, y, t: x}, "external = .* does not compile(.|\n)*two floats"),
        ({"response": lambda u, u_op: math.log(-u)}, r"at u = [\d.]+, u_op = 6: ValueError"),
        ({"external": lambda x, y, t: (1 / t, 0)}, r"fails at x = .*, t = 0: ZeroDivision"),
        ({"external": lambda x, y, t: (1e300 * 1e300, 0)}, r"gives \(inf, 0\) at x = .*, t = 0"),
    ],
)
def test_bad_function_is_named(functions, message):
    with pytest.raises(InputError, match=message):
        evaluate(Model(6.0, **functions), START)


@pytest.mark.parametrize("method", METHODS)
def test_function_that_fails_in_a_run_leaves_the_last_checkpoint(tmp_path, method):
    model = Model(4.0, external=lambda x, y, t: (math.sqrt(0.0125 - t), 0.0))
    run = run_of(model, tmp_path, method=method, steps=300, checkpoint_every=50, frames_every=10)
    with pytest.raises(InstabilityError, match=r"external = .* fails at .* t = 0.01.*good"):
        run.run()
    assert list_checkpoints(tmp_path)[-1].stem.endswith("100")
    assert verify_checkpoint(list_checkpoints(tmp_path)[-1]) is None
    assert open_run(tmp_path).times[-1] < 0.0126


def test_function_may_fail_where_only_a_rejected_step_leads():
    """Long steps overshoot the point of rest, beyond which the force is not defined."""
    model = Model(
        4.0, external=lambda x, y, t: (min(1.0, 1e3 * (3 - x)) + 0 * math.sqrt(3.001 - x), 0.0)
    )
    keys = {"box": None, "boundary": "open", "method": "adaptive", "diffusion": 0, "time": 5.0}
    run = run_of(model, positions=[[0, 0]], **keys)
    run.run()
    assert run.positions()[0] == pytest.approx([3, 0], abs=1e-4)


@pytest.mark.thorough
def test_how_to_page_ends_in_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(Path(__file__).parents[2] / "examples")
    page = (Path(__file__).parents[2] / "docs/how-to/change-the-model.md").read_text("utf-8")
    states = []
    for number, example in enumerate(re.findall(r"```python\n(.*?)```", page, re.DOTALL), 1):
        assert example.count("\n") < 15
        exec(example, names := {})
        assert len(list(tmp_path.glob("*.png"))) == number
        states.append(names["run"][-1])
    _, sensing, trapped, chasing, sheared = states
    assert sheared.images[:, 0].any()
    assert np.median(abs(sensing.field - 6)) < 0.1
    assert np.linalg.norm(trapped.positions, axis=1).max() < 12
    assert oracle.nearest_distances(chasing.positions, chasing.box).min() > 0.27
