"""Studies of a changed model: with formulas and their parameters, or with Python functions."""

import math
from pathlib import Path

import numpy as np
import pytest

from parsim import InputError, Model, open_run
from parsim.studies.sweep import read_table, run_sweep
from parsim.studies.sweep.study import Study

LONE = {
    "system": {"particles": 1, "box": 40},
    "dynamics": {"steps": 100, "diffusion": 0},
}


def moves(folder, table):
    runs = (open_run(folder / name) for name in table["run"])
    return [(run.positions(-1, unwrapped=True) - run.positions(0))[0, 0] for run in runs]


@pytest.mark.parametrize("sweep", [{"parameters.k": [-1, 2]}, {"parameters": {"k": [-1, 2]}}])
def test_parameter_is_swept_like_a_key(tmp_path, sweep):
    model = {"u_op": 1, "external": ["a * k", "0"], "parameters": {"a": 3}}
    study = LONE | {"model": model, "sweep": sweep}
    table = run_sweep(study, tmp_path, workers=1, comm=False).table
    assert table["parameters.k"].tolist() == [-1, 2]
    assert moves(tmp_path, table) == pytest.approx([-0.03, 0.06])
    np.testing.assert_equal(read_table(tmp_path / "table.csv"), table)


def test_swept_parameter_has_to_be_in_some_formula():
    model = {"u_op": 1, "response": "width * u", "parameters": {"width": 1, "k": 1}}
    for name in ("k", "widht"):
        with pytest.raises(InputError, match=f"no formula names the parameter {name}"):
            Study(LONE | {"model": model, "sweep": {f"parameters.{name}": [1, 2]}})
    sweep = {"response": ["u", "w * u"], "parameters.w": [1, 2]}
    assert len(Study(LONE | {"model": model, "sweep": sweep}).points) == 4


@pytest.mark.thorough
def test_example_forms_clusters_faster_with_a_larger_w_and_is_refined(tmp_path):
    example = Path(__file__).parents[3] / "examples" / "saturation.toml"
    options = {"overrides": ["system.particles=64"], "workers": 1, "comm": False}
    order = run_sweep(example, tmp_path / "a", **options).table["order_parameter"]
    assert order[0] > order[1] > order[2]
    criterion = f"order_parameter={(2 * order[1] + order[2]) / 3}"
    refine = f'[refine]\nalong = "parameters.w"\nrounds = 1\ncriterion = "{criterion}"\n'
    (study := tmp_path / "study.toml").write_text(example.read_text("utf-8") + refine, "utf-8")
    table = run_sweep(study, tmp_path / "a", **options).table
    assert sorted(table["parameters.w"]) == [0.01, 0.03, 0.05, 1.025, 2]


def pushing(k):
    return lambda x, y, t: (math.sqrt(k), 0.0)


@pytest.mark.thorough
@pytest.mark.parametrize("workers", [1, 2])
def test_study_takes_a_model_with_functions(tmp_path, workers):
    def swept(k):
        study, model = LONE | {"sweep": {"kappa": [1, 2]}}, Model([1.0], external=pushing(k))
        return run_sweep(study, tmp_path, model=model, workers=workers, comm=False).table

    first = swept(4)
    assert first["cutoff"].tolist() == [12, 6]
    assert moves(tmp_path, first) == pytest.approx([0.02, 0.02])
    assert moves(tmp_path, swept(9)) == pytest.approx([0.03, 0.03])
    np.testing.assert_equal(swept(4), first)


def test_functions_can_be_swept(tmp_path):
    study = LONE | {"model": Model(1), "sweep": {"external": [pushing(4), pushing(9), ["1", "0"]]}}
    table = run_sweep(study, tmp_path, workers=1, comm=False).table
    assert moves(tmp_path, table) == pytest.approx([0.02, 0.03, 0.01])
    assert " with k = 9 #" in table["python.external"][1]
