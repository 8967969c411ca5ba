"""Small runs, and comparisons of what they leave."""

import numpy as np
import tomli_w

from parsim import Simulation, open_run
from parsim.config import load_config

FAST = {"method": "multirate", "precision": "mixed"}
METHODS = {
    "direct-double": {},
    "direct-mixed": {"precision": "mixed"},
    "multirate-double": {"method": "multirate"},
    "multirate-mixed": FAST,
}
# Producers, consumers and pinned sources, which swim along a wavy channel.
EVERYTHING = {
    "u_op": 2.0,
    "particles": 120,
    "box": [16.0, 12.0],
    "emission": {"A": 1, "B": -0.5, "C": 1},
    "mobility": {"A": 1, "B": 2, "C": 0},
    "background": "g * sin(pi * x / 8 - t)",
    "region": "2 - abs(y - 6 - sin(pi * x / 8))",
    "parameters": {"g": 0.5, "v": 20.0},
    "speed": "v / (1 + u * u)",
    "turning": 0.5,
    "diffusion": 1.0,
    "rotational_diffusion": 1.0,
    "precision": "mixed",
}
_DEFAULTS = {"u_op": 6.0, "particles": 64, "density": 1.0, "steps": 100}


def sections(**keys):
    """An input from bare key names. ``None`` leaves a key out."""
    from parsim.config.load import KEY_OF_NAME

    if "box" in keys:
        keys = {"density": None, **keys}
    if "time" in keys:
        keys = {"steps": None, **keys}
    result = {}
    for name, value in (_DEFAULTS | keys).items():
        if value is not None:
            result.setdefault(KEY_OF_NAME[name].partition(".")[0], {})[name] = value
    return result


def input_file(folder, **keys):
    path = folder / "run.toml"
    path.write_text(tomli_w.dumps(sections(**keys)))
    return path


def simulation(out=None, *, positions=None, options=None, **keys):
    if positions is not None:
        keys = {"particles": None, "density": None, **keys}
    return Simulation(
        sections(**keys), out, positions=positions, **{"comm": False} | (options or {})
    )


def final_state(**keys):
    run = simulation(**keys)
    run.run()
    return run.state()


def model_of(**keys):
    return load_config(sections(**keys)).model.build()


def assert_same_state(found, expected):
    for name in ("step", "positions", "images", "field", "u_op", "species", "headings"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), name)


def assert_same_run(folder, expected_folder):
    """Every frame and the time series, bit for bit."""
    found, expected = open_run(folder), open_run(expected_folder)
    assert found.steps.tolist() == expected.steps.tolist()
    rows = range(expected.particles)
    for frame in range(len(expected)):
        for name in ("position", "image", "field", *expected.metadata["quantities"]):
            assert (
                found.read(name, frame, rows).tobytes()
                == expected.read(name, frame, rows).tobytes()
            )
    assert (found.path / "series.csv").read_text() == (expected.path / "series.csv").read_text()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
