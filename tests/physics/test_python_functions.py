"""A Python function gives what Python gives or is refused, and is known by its meaning."""

import collections
import enum
import gc
import math
import pickle
import random
import re
import shutil
import types
from pathlib import Path

import forces
import numba
import numpy as np
import pytest
from runs import simulation

import parsim
from parsim import InputError, InstabilityError, Model, Simulation, evaluate, open_run
from parsim.physics.functions import compile_function, frozen_function, is_same_function

TABLE, BYTES, LARGE = np.arange(4.0), np.array([1, 2], np.uint8), 3 * 10**9
QUICK = {"whole_numbers", "sigmoid"}


def defined(source, **outside):
    """From text, so that there is no source file to consult."""
    names = {"math": math, "np": np, **outside}
    exec(source if "def " in source else f"f = lambda x, y, t: ({source}, 0.0)", names)
    return names["f"]


def digest(source, **outside):
    return frozen_function("external", defined(source, **outside)).digest


def force_at(function, x):
    return evaluate(Model(1, external=function), [[x, 0.0]]).force[0, 0]


@pytest.mark.parametrize(
    "function",
    [pytest.param(f, marks=[pytest.mark.thorough] * (f.__name__ not in QUICK)) for f in forces.ALL],
)
def test_function_gives_what_python_gives(function):
    points = np.random.default_rng(0).uniform([-1, -1, 0], 5, (100, 3))
    expected = [function(*point) for point in points.tolist()]
    found = compile_function("external", function)(*points.T)[:2].T
    np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_overflow_gives_a_sigmoid_its_limit():
    assert force_at(forces.sigmoid, 1e4) == 0


@numba.njit
def looked_up(x):
    return TABLE[int(x)]


def sometimes(x):
    if x < 0:
        value = 1.0
    return value


def factorial(count):
    product = 1
    for k in range(1, count + 1):
        product *= k
    return product


OUTSIDE = {name: globals()[name] for name in ("TABLE", "BYTES", "LARGE", "looked_up", "sometimes")}
OUTSIDE |= {"factorial": factorial, "own": types.ModuleType("own"), "listed": [1.0]}
OUTSIDE["own"].looked_up = looked_up
FAULTS = {
    "TABLE[int(x)]": "IndexError",
    "max(0.0, math.sqrt(-x))": "ValueError",
    "x / factorial(30)": "Python gives .* too large",
    "TABLE[-int(x)]": "IndexError",
    "TABLE[np.array([1, 9])].sum()": "IndexError",
    "own.looked_up(x)": "IndexError",
    "min(1.0, 1 / (x - x))": "ZeroDivisionError",
    "min(1.0, 0.0**-x)": "ZeroDivisionError",
    "math.exp(math.log(x - x))": "ValueError",
    "(-x) ** 0.5 > 0": "TypeError",
    "np.power(10, -2)": "ValueError",
    "sometimes(x)": "UnboundLocalError",
    "LARGE * LARGE * LARGE": "Python gives",
    "sum((LARGE * LARGE, LARGE * LARGE))": "Python gives",
    "(1 << int(10 * x)) / x": "Python gives",
    "7 ** int(4 * x) % 10": "Python gives",
    "int(1e30 * x)": "Python gives",
    "BYTES[0] - BYTES[1]": "Python gives",
}


@pytest.mark.parametrize(
    "text", [pytest.param(t, marks=[pytest.mark.thorough] * (k > 0)) for k, t in enumerate(FAULTS)]
)
def test_what_compiled_code_would_get_wrong_is_an_error(text):
    with pytest.raises(InputError, match=f"external = .* fails at x = 7.5, .*: {FAULTS[text]}"):
        force_at(defined(text, **OUTSIDE), 7.5)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("listed[0]", "it cannot use listed, which is a list"),
        ("TABLE.flat[9]", "flat is read without a check"),
        ("missing * x", "missing is not defined"),
        ("~(x > 0)", "Write not"),
        ("factorial(lambda: x)", "hands on a function"),
        ("def f(x, y, t):\n try: return 1 / x, 0\n except Exception: return 0, 0", "try and with"),
        ("def f(x, y, t):\n global LARGE\n LARGE = x\n return 0, 0", "assigns to LARGE"),
    ],
)
def test_what_cannot_be_compiled_faithfully_is_refused(source, cause):
    with pytest.raises(InputError, match=f"external = .* does not compile: .*{cause}"):
        force_at(defined(source, **OUTSIDE), 1.0)


@pytest.mark.parametrize("method", ["direct", "adaptive"])
def test_table_is_read_only_within_the_box(method):
    table = np.linspace(0, 1, 16)
    model = Model(1, external=lambda x, y, t: (table[int(2 * x)] + math.sqrt(x) - 9, 0.0))
    keys = {"positions": [[0, 0], [8 - 1e-9, 4], [-1e-17, 6]], "box": 8, "steps": 20}
    run = simulation(**keys, method=method, options={"model": model})
    run.run()
    assert run.state().images[:, 0].tolist() == [-1, 0, -1]


@pytest.mark.parametrize(
    ("text", "outside"),
    [
        ("random.random()", {"random": random}),
        ("np.random.normal()", {}),
        ("draw(0.0, 1.0)", {"draw": np.random.uniform}),
        ("helper(x, y, t)[0]", {"helper": defined("gauss(0, 1)", gauss=random.gauss)}),
    ],
)
def test_random_numbers_get_a_warning(text, outside):
    with pytest.warns(UserWarning, match="external = .* draws random numbers"):
        digest(text, **outside)


def test_identity_is_the_same_under_every_python():
    # Stored runs rely on these. They are what Python 3.11 to 3.14 give.
    found = [frozen_function("external", each).digest[:8] for each in forces.ALL]
    assert found == [
        *("fdca704a", "d6c003c1", "1d0ba70b", "ae425d2e", "6ed40b0f", "be887cb7", "356f905e"),
        *("0e7e0279", "8461b5ee", "3bca0e84", "2d89d5b4", "82b8af13", "976ce17c"),
    ]


def test_identity_ignores_what_does_not_matter():
    alike = [
        digest("-0.5 * math.sin(x) if t < 2 else y"),
        digest("k * sin(x) if t < end else y", k=np.float64(-0.5), end=2.0, sin=math.sin),
        digest(
            "p.k * m.sin(x) if t < 2 else y", p=collections.namedtuple("P", "j k")(1, -0.5), m=math
        ),
        digest(
            "def f(a, b, time, k=-0.5):\n"
            "    'A docstring.'\n"
            "    if not time < 2:\n"
            "        return b, 0\n"
            "    wave = math.sin(a)  # a comment\n"
            "    return k * wave, 0"
        ),
    ]
    assert len(set(alike)) == 1


def vectorized(k):
    return numba.vectorize(lambda x: k * x)


def module_with(**attributes):
    module = types.ModuleType("own")
    vars(module).update(attributes)
    return module


def test_identity_changes_with_the_meaning():
    body = (
        "def f(x, y, t):\n a = np.ones(2) * x\n b = {}\n for k in range(3):\n  {}\n return b[0], 0"
    )
    sources = [
        *("x - y", "y - x", "-(x - y)", "x if t < 9 else y", "y if t < 9 else x", "0.0", "-0.0"),
        *("x if t < 9 and y else y", "x if t < 9 or y else y", "x if t <= 9 else y"),
        *("math.sin(x)", "math.cos(x)", "(x, y)[0] + (x, y)[1]", "(x, y)[0] + (x, y)[0]"),
        *(body.format(b, "a[0] = k") for b in ("a", "np.ones(2) * x")),
        *(body.format("a", line) for line in ("a[1] = k", "if k: break\n  a[0] = k")),
        body.format("a", "if k: continue\n  a[0] = k"),
    ]
    outside = [
        *({"g": vectorized(k)} for k in (1, 2)),
        *({"g": helper} for helper in (lambda x, k=1: k * x, lambda x, k=2: k * x)),
        *({"g": numba.njit(f"{kind}(float64)")(lambda x: x)} for kind in ("int64", "float64")),
    ]
    holders = [
        *(enum.IntEnum("Level", {"a": k}) for k in (1, 2)),
        *(collections.namedtuple("P", names)(3, 4) for names in ("a b", "b a")),
        *(module_with(a=a) for a in (5, np.zeros(9), np.eye(3), np.eye(3, k=1), np.eye(3)[0])),
    ]
    swapped = (lambda a, b: a - b, lambda b, a: b - a)
    found = [
        *map(digest, sources),
        *(digest("g(x)", **each) for each in outside),
        *(digest("p.a * x", p=each) for each in holders),
        *(digest("g(a=x, b=y)", g=each) for each in swapped),
    ]
    assert len(set(found)) == len(found)


@pytest.mark.slow
def test_helper_that_is_defined_anew_is_compiled_anew():
    for k in (1, 2):
        assert force_at(defined("g(x)", g=vectorized(k)), 1.5) == 1.5 * k
        assert force_at(defined("p.a.value", p=enum.IntEnum("Level", {"a": k})), 0) == k
        assert force_at(defined("p.a[0]", p=module_with(a=np.full(10**6, k))), 0) == k
    assert force_at(defined("g(x)", g=numba.njit("int64(float64)")(lambda x: x)), 1.5) == 1


def test_run_keeps_the_function_as_it_was_and_records_its_numbers():
    table, k = np.ones(1), 0.25
    model = Model(1, external=lambda x, y, t: (k * table[0], 0.0))
    keys = {"positions": [[1, 1]], "box": 30, "diffusion": 0, "steps": 100}
    run = simulation(**keys, options={"model": model})
    table[0], k = 5, 7
    run.run()
    assert " with k = 0.25 #" in run.config.model.python["external"]
    assert run.positions()[0, 0] == pytest.approx(1 + 0.25 * 0.01)
    for state in (run.state(), pickle.loads(pickle.dumps(run.state()))):
        assert state.force.tolist() == [[0.25, 0]]
        assert state.model.external(0.0, 0.0, 0.0) == (0.25, 0)


def test_run_of_the_last_release_resumes_with_its_functions(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data/functions_format_1", tmp_path / "a")
    model = Model(3, response=forces.weakened, external=forces.ring)
    options = {"overrides": {"dynamics.steps": 20}, "comm": False}
    assert open_run(folder, model=model).model == model
    with pytest.raises(InputError, match="external: ring #b40a6846d9d7 → conditional"):
        other = Model(3, response=forces.weakened, external=forces.conditional)
        Simulation(folder / "input.toml", folder, model=other, resume=True, **options)
    Simulation(folder / "input.toml", folder, model=model, resume=True, **options).run()
    unbroken = Simulation(folder / "input.toml", model=model, **options)
    unbroken.run()
    np.testing.assert_allclose(open_run(folder).positions(), unbroken.positions(), rtol=1e-12)
    assert open_run(folder).metadata["input"]["model"]["python"] == unbroken.config.model.python


@pytest.mark.thorough
def test_table_that_the_last_release_read_past_is_known_by_its_name():
    function = frozen_function("external", defined("TABLE[int(x)]", TABLE=TABLE))
    with pytest.warns(UserWarning, match="by its name alone"):
        assert is_same_function("external", function, "<lambda> #0123456789ab")
    assert not is_same_function("external", function, "other #0123456789ab")


def test_checkpoint_that_an_error_names_outlasts_the_error():
    keys = {"u_op": 3, "particles": 4, "density": 1, "time": 0.01, "method": "direct"}
    with pytest.raises(InstabilityError, match="lasts only until Python ends") as failure:
        parsim.simulate(external=["sqrt(0.005 - t)", 0], comm=False, **keys)
    (path,) = re.findall(r"\S+\.h5", str(failure.value))
    del failure
    gc.collect()
    assert Path(path).exists()
