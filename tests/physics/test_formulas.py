"""Formulas give what Python's arithmetic gives, do nothing else, and are stored with a run."""

import dataclasses
import math
import pickle

import launch
import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs import assert_same_run, contents, input_file, sections, simulation

import parsim
from parsim import InputError, InstabilityError, Model, evaluate, open_run
from parsim.config import load_config
from parsim.config.physical import dimensionless_input
from parsim.equilibria import equilibrate, jacobian, load_configuration
from parsim.physics.custom.expressions import FUNCTIONS
from parsim.physics.custom.loops import formula_loop
from parsim.physics.functions import DERIVATIVES, ROUGH_DERIVATIVES, compile_function

START = oracle.jittered_lattice(4, 0.6, jitter=0.12)
KEYS = {
    "response": "w * tanh((u_op - u) / w)",
    "external": ["-k * x", "sin(40 * t) - k * y"],
    "parameters": {"w": 0.5, "k": 0.1},
}
SAME_IN_PYTHON = {
    "response": lambda u, u_op: 0.5 * math.tanh((u_op - u) / 0.5),
    "external": lambda x, y, t: (-0.1 * x, math.sin(40 * t) - 0.1 * y),
}
NAMES = vars(math) | {"abs": abs, "min": min, "max": max, "__builtins__": {}}


def force(along, across="0", **parameters):
    model = Model(0, external=[along, across], parameters=parameters)
    return compile_function("external", model.external)


def in_python(text, x, y, t=0.0):
    try:
        return float(eval(text, NAMES, {"x": x, "y": y, "t": t}))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def assert_as_in_python(texts, points, rtol=1e-15):
    """Wherever Python has a finite result."""
    expected = np.array([[in_python(text, *point) for text in texts] for point in points.tolist()])
    good = np.isfinite(expected).all(axis=1)
    assert good.sum() > 20
    np.testing.assert_allclose(force(*texts)(*points[good].T)[:2].T, expected[good], rtol=rtol)


@pytest.mark.thorough
@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_is_that_of_math(name):
    least, most = FUNCTIONS[name]
    counts = (least, min(most, 3))
    texts = [f"{name}({', '.join('xyt'[: int(count)])})" for count in counts]
    points = np.random.default_rng(0).normal(size=(400, 3)) * 2
    # Python has gamma functions of its own.
    assert_as_in_python(texts, points, rtol=1e-10 if "gamma" in name else 2e-15)


@pytest.mark.parametrize(
    "texts",
    [
        ("-x**2 * y**-3 * 2**-1 / +t", "x**y * 10**-2 * 50**12 * pi"),
        ("x // y + 7 // 2 + 1 / 2", "x % y - (x if y >= 0 else t if t else 3)"),
        ("(x < y <= 1) + 2 * (x == y) + 4 * (x != t)", "max(x, y, t) - min(x, 0) + x**0"),
    ],
)
def test_operators_are_pythons(texts):
    rng = np.random.default_rng(0)
    assert_as_in_python(texts, np.vstack([rng.normal(size=(99, 3)), rng.integers(-2, 3, (99, 3))]))


@pytest.mark.thorough
def test_vectorised_functions_hold_over_the_whole_range():
    rng = np.random.default_rng(0)
    sizes = np.concatenate([10 ** rng.uniform(-320, 308, 999), rng.uniform(0, 3, 999)])
    wide = np.concatenate([rng.uniform(-708, 709.7, 999), [-1e300, -750, 0]])
    for text, values in {"log(x)": sizes, "tanh(x)": np.r_[sizes, -sizes], "exp(x)": wide}.items():
        assert_as_in_python([text, "0"], np.column_stack([values, values]), rtol=7e-16)
    assert force("1 / (1 + exp(x))", "tanh(log(y))")(1e4, 0.0)[:2].tolist() == [0, -1]


def test_result_does_not_depend_on_the_neighbouring_columns():
    function = force("exp(x) * log(y) + x**y", "tanh(x / y) + sin(x)")
    points = np.random.default_rng(0).uniform(0.1, 3, (2, 29))
    together = function(*points, order=DERIVATIVES)
    apart = [function(*point, order=DERIVATIVES) for point in points.T]
    assert together.tobytes() == np.transpose(apart).tobytes()


@pytest.mark.parametrize("text", ["max(0, sqrt(x))", "log(x) > 0", "1 if x**0.5 else 2", "1/y"])
def test_value_that_is_no_number_is_not_lost(text):
    with pytest.raises(
        InputError, match=r"external = \[.*\] gives \((nan|inf), 0\) at x = -1, y = 0"
    ):
        force(text)(-1.0, 0.0)


def test_branch_that_is_not_taken_may_be_no_number():
    assert force("sqrt(x) if x > 0 else 3", "0 < x < log(x)")(-1.0)[:2].tolist() == [3, 0]


def test_derivatives_are_right_and_stay_within_the_box():
    response = compile_function("response", Model(0, response="log(u_op / u)").response)
    u = np.array([math.nan, 0.3, 7])
    for order, tolerance in ((DERIVATIVES, 1e-9), (ROUGH_DERIVATIVES, 1e-5)):
        expected = [[0, math.log(20), math.log(6 / 7)], [0, -1 / 0.3, -1 / 7]]
        np.testing.assert_allclose(response(u, 6, order=order), expected, rtol=tolerance)
    x, within = np.array([0, -1e-17, 8, 8 - 1e-9, -3, 21]), np.array([0, 0, 0, 8, 5, 5])
    rows = force("2 * x if 0 <= x < 8 else 1e9", "x * y")(x, 1, 0, 8, 3, order=DERIVATIVES)
    expected = np.broadcast_arrays(2 * within, within, 2, 1, 0, within)
    np.testing.assert_allclose(rows, expected, atol=1e-8)


@pytest.mark.parametrize("interaction", ["full", "pair"])
def test_forces_and_their_derivatives_are_those_of_the_same_functions(interaction):
    model, same = (Model(4.0, interaction, cutoff=7, **keys) for keys in (KEYS, SAME_IN_PYTHON))
    _, expected = oracle.field_and_force(same, START - 1, 2.4, time=0.3)
    for precision, tolerance in (("double", 1e-12), ("mixed", 1e-5)):
        found = evaluate(model, START - 1, 2.4, precision=precision, time=0.3).force
        assert oracle.relative_error(found, expected) < tolerance
    assert oracle.relative_error(jacobian(model, START), jacobian(same, START)) < 1e-8


def test_new_value_of_a_parameter_compiles_nothing():
    assert force("k * x + gamma * gamma(3)", k=1, gamma=0)(2.0)[0] == 2
    compiled = formula_loop.cache_info().misses
    assert force("k * x + gamma * gamma(3)", gamma=1, k=-3, unused=9)(2.0)[0] == -4
    assert formula_loop.cache_info().misses == compiled


def test_model_with_formulas_is_a_value():
    model = Model(4.0, external=["-µ * x", 0], parameters={"µ": np.float32(2)})
    other = dataclasses.replace(model, parameters={"µ": 3})
    assert len({model, pickle.loads(pickle.dumps(model)), other}) == 2
    assert [evaluate(each, [[1, 0]]).force[0, 0] for each in (model, other)] == [-2, -3]
    with pytest.raises(TypeError, match=r"dataclasses\.replace"):
        model.parameters["µ"] = 3


REFUSALS = {
    "u_opt - u": "u_opt at character 1, which is unknown. Did you mean u_op?",
    " Width * u": "Width at character 2, which is unknown. Did you mean width?",
    "µ * x": "x at character 5, which is unknown. The variables are u, u_op.",
    "2 * tahn(u)": "tahn at character 5, which is no function. Did you mean tan",
    "ln(u)": "Did you mean log?",
    "width(u - 1)": "Put * after it.",
    "exp * u": "The function is written exp(…).",
    "atan2(u)": "a call with 1 arguments, where atan2 takes 2.",
    "u^2": "Write a power with **.",
    "math.exp(u)": "math.exp at character 1, which is not arithmetic. Write names bare",
    "u > 1 and u < 2": "Multiply the comparisons",
    "0,5 * u": "write decimals with a point.",
    "u_op\n# the response\n- u": "'#' at character 6",
    "u_op − u": "cannot be read at character 6",
    "(u_op - u": "cannot be read at character 1",
    "u +": "cannot be read at character 3",
    "u; u": "cannot be read at character 2",
    "1e999 * u": "too large a number",
    "9" * 400: "too large a number",
    " ": "is empty",
    "u" + " " * 2000: "has 2,001 characters, and a formula may have 2,000.",
    "-" * 101 + "u": "nests more than 100",
    "-" * 1999 + "u": "nests more than 100",
    "(" * 900 + "u" + ")" * 900: "nests more than 100",
    "__import__('os')": "__import__ at character 1, which is no function",
    **dict.fromkeys(
        [
            *("u.real", "(u, u)[0]", "(lambda: u)()", "'u'", "True", "1j", "None", "f'{u}'"),
            *("(a := u)", "[u for u in u]", "max(*u, u)", "max(u, u, key=u)", "u @ u", "~u"),
            *("u is u", "u in u", "not u", "u << 1", "(yield)", "..."),
        ],
        "which is not arithmetic.",
    ),
}


@pytest.mark.parametrize(("text", "words"), REFUSALS.items(), ids=lambda text: text[:20])
def test_anything_but_arithmetic_is_refused_with_its_place(text, words):
    keys = {"response": text, "parameters": {"width": 1, "µ": 2}}
    for attempt in (lambda: Model(6, **keys), lambda: load_config(sections(**keys))):
        with pytest.raises(InputError, match="response = ") as refusal:
            attempt()
        assert words in str(refusal.value)


@given(st.text("u_op 1e.+-*/%()<=,if\n'\\[]:", max_size=12))
def test_any_text_is_a_formula_or_gets_a_message(text):
    try:
        assert Model(6, response=text).response == text
    except InputError as error:
        assert str(error).startswith("response = ")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"external": "-x, -y"}, "must be 2 formulas"),
        ({"external": ["-x", "-u"]}, "in formula 2 has u at character 2"),
        ({"response": ["u"]}, "must be a formula in quotes"),
        ({"parameters": {"t": 1}}, "t, which means something else"),
        ({"parameters": {"lambda": 1}}, "lambda, which means something else"),
        ({"parameters": {"a b": 1}}, "which is no name"),
        ({"parameters": {"w": math.nan}}, "must give w a finite number"),
        ({"parameters": {"w": [1, 2]}}, "must give w a finite number"),
        ({"parameters": {"µ": 1, "μ": 2}}, "forms of the same letters"),
        ({"parameters": 0.5}, "names a number"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    for attempt in (lambda: Model(6, **keys), lambda: load_config(sections(**keys))):
        with pytest.raises(InputError, match=message):
            attempt()


def test_longest_and_deepest_formula_is_taken():
    text = "-" * 100 + "x"
    assert force(text, "x" + " " * 1999)(2.0)[:2].tolist() == [2, 2]


def test_one_parameter_can_be_set():
    for key in ("parameters.w", "model.parameters.w"):
        assert load_config(sections(**KEYS), [f"{key}=2"]).model.parameters == {"k": 0.1, "w": 2}
    added = load_config(sections(), ["model.response=gain * (u_op - u)", "parameters.gain=-.5"])
    assert added.model.parameters == {"gain": -0.5}
    with pytest.raises(InputError, match=r"no formula names the parameter W\. Did you mean w\?"):
        load_config(sections(**KEYS), ["parameters.W=2"])
    with pytest.raises(InputError, match="no formula names the parameter W"):
        parsim.simulate(
            model=Model(6, **KEYS), parameters={"W": 2}, particles=4, box=4, time=1, comm=False
        )


def test_run_opens_and_resumes_with_nothing_passed_again(tmp_path):
    keys = {"positions": None, "particles": 16, "frames_every": 10, **KEYS}
    simulation(tmp_path / "whole", steps=30, **keys).run()
    simulation(out := tmp_path / "parts", steps=10, **keys).run()
    before = contents(out)
    for change, told in {
        "parameters.w=0.6": '"w" = 0.5 } → .* "w" = 0.6',
        "model.response=u_op - u": r'model.response: "w \* tanh',
    }.items():
        with pytest.raises(InputError, match=told):
            parsim.Simulation(out / "input.toml", out, overrides=[change], resume=True, comm=False)
    assert contents(out) == before
    longer = ["dynamics.steps=30", "model.response=w*tanh(((u_op-u))/w)"]
    parsim.Simulation(out / "input.toml", out, overrides=longer, resume=True, comm=False).run()
    assert_same_run(out, tmp_path / "whole")

    last = open_run(tmp_path / "whole")[-1]
    assert last.model == Model(6, **KEYS) == load_configuration(tmp_path / "whole", 0).model
    np.testing.assert_allclose(evaluate(*load_configuration(tmp_path / "whole")).force, last.force)
    _, expected = oracle.field_and_force(Model(6, **SAME_IN_PYTHON), last.positions, 4, last.time)
    assert oracle.relative_error(last.force, expected) < 1e-12
    assert load_configuration(out, overrides=["parameters.k=2"]).model.parameters["k"] == 2
    with pytest.raises(InputError, match=r"was .* with w = 0\.5, and the model's is .* w = 1\.0"):
        open_run(out, model=Model(6, **KEYS | {"parameters": {"w": 1, "k": 0.1}}))


def test_code_in_a_stored_input_is_not_run(tmp_path):
    simulation(tmp_path, steps=0, response="u_op - u").run()
    stored, mark = tmp_path / "run.json", tmp_path / "mark"
    stored.write_text(stored.read_text().replace("u_op - u", f"open('{mark}', 'w')"))
    with pytest.raises(InputError, match="open at character 1, which is no function"):
        _ = open_run(tmp_path)[0].force
    assert not mark.exists()


@pytest.mark.parametrize("method", ["direct", "multirate", "adaptive"])
def test_particle_relaxes_in_a_trap_as_it_should(method):
    trap = Model(1, external=["-k * (x - a)", "-k * y"], parameters={"k": 9, "a": 1})
    keys = {"positions": [[3, 1]], "box": None, "diffusion": 0, "time": 0.1, "accuracy": 0.01}
    run = parsim.simulate(model=trap, parameters={"k": 2}, method=method, comm=False, **keys)
    assert run.positions()[0] == pytest.approx([1 + 2 * math.exp(-0.2), math.exp(-0.2)], rel=2e-3)
    assert run.model.parameters == {"a": 1, "k": 2}


@pytest.mark.thorough
def test_formula_and_function_go_together():
    keys = KEYS | {"response": SAME_IN_PYTHON["response"], "parameters.k": 0.2}
    run = parsim.simulate(u_op=4, positions=START, box=2.4, steps=0, comm=False, **keys)
    assert run.model == Model(
        4, **KEYS | {"response": keys["response"], "parameters": {"k": 0.2, "w": 0.5}}
    )


def test_equilibrium_lies_where_the_formula_vanishes():
    found = equilibrate(Model(6.0, external=["a - x", "2 - y"], parameters={"a": 5}), [[4, 3]])
    assert found.positions[0] == pytest.approx([5, 2])


def test_formula_that_fails_in_a_run_is_named():
    with pytest.raises(InstabilityError, match=r'response = "log\(1 - u\)" gives nan at u = '):
        simulation(response="log(1 - u)").run()


def test_physical_units_refuse_a_formula(tmp_path):
    path = input_file(tmp_path, response="u_op - u")
    path.write_text(path.read_text() + "[units]\nD = 1\nk_d = 1\nk_s = 1\nlambda = 1\ngamma = 1\n")
    with pytest.raises(InputError, match=r"model\.response is a formula"):
        dimensionless_input(path)


@pytest.mark.thorough
def test_input_file_gives_the_same_bits_from_the_command(tmp_path):
    simulation(tmp_path / "here", **KEYS).run()
    launch.parsim("run", input_file(tmp_path, **KEYS), "--out", tmp_path / "there")
    assert_same_run(tmp_path / "there", tmp_path / "here")


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["direct", "adaptive"])
def test_short_response_within_the_pair_sums_gives_the_bits_and_faults_of_a_call(method):
    short = "(u_op - u) / (1 + a * sqrt(u - least))"
    keys = {"interaction": "pair", "u_op": 0.3, "method": method, "precision": "mixed"}

    def run(response, least):
        start = {"positions": START + 1, "box": [30.0, 30.0], "time": 0.05}
        found = simulation(response=response, parameters={"a": 2, "least": least}, **start, **keys)
        found.run()
        return found.positions()

    moved = run(short, 0)
    assert abs(moved - 1 - START).max() > 0.01
    np.testing.assert_array_equal(moved, run(short + " * 1" * 9, 0))
    with pytest.raises(InstabilityError, match=r"gives nan at u = 0\.\d+, u_op = 0\.3"):
        run(short, 0.5)
