"""A run that is hopeless or very slow says so early, and names the cause."""

import pytest
from runs import input_file, simulation

from parsim import InputError, InstabilityError, Model
from parsim.config import load_config
from parsim.simulation import controller
from parsim.simulation.estimate import estimate

ADAPTIVE = {"method": "adaptive", "precision": "mixed", "time": 2.0}
UNSCREENED = {"kappa": 0, "boundary": "open", "particles": 10**5}


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (Model(6.0, sensitivity=-1), "negative sensitivity.*diameter"),
        (Model(6.0, sensitivity=[1, -1, -1, 1] * 16), "negative sensitivity.*diameter"),
        (Model(6.0, response=lambda u, u_op: 1.0), "response.*diameter"),
    ],
    ids=["all", "some", "response"],
)
def test_collapse_names_its_cause_and_the_cure(model, cause):
    with pytest.raises(InstabilityError, match=f"cannot be followed.*{cause}"):
        simulation(u_op=None, options={"model": model}, **ADAPTIVE).run()


@pytest.mark.parametrize("diameter", [50, 1e6])
def test_core_wider_than_the_box_is_refused_before_anything_is_written(diameter, tmp_path):
    with pytest.raises(InputError, match=r"diameter .* wider than the box"):
        simulation(tmp_path / "run", diameter=diameter, **ADAPTIVE).run()
    assert not (tmp_path / "run" / "run.json").exists()
    with pytest.raises(InputError, match=r"diameter .* wider than the box"):
        estimate(load_config(input_file(tmp_path, diameter=diameter, **ADAPTIVE)), 1, 1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [(UNSCREENED, "kappa = 0"), ({"particles": 10**5, "density": 200}, "density")],
)
def test_run_whose_first_sum_would_outlast_its_wall_time_is_refused(keys, cause, tmp_path):
    with pytest.raises(InputError, match=f"{cause}.*one sum over all pairs takes.*wall time"):
        simulation(**keys, **ADAPTIVE, options={"walltime": 10, "threads": 1}).run()
    report = estimate(load_config(input_file(tmp_path, **keys, **ADAPTIVE)), 1, 1)
    assert "one sum over all pairs takes" in report


def test_slow_run_says_why_and_keeps_its_wall_time(monkeypatch, capsys):
    monkeypatch.setattr(controller, "_SECONDS_TO_JUDGE", 0.1)
    keys = ADAPTIVE | {"diameter": 3.0, "particles": 16, "time": 1e4}
    run = simulation(**keys, options={"walltime": 2})
    said = ""
    # The first call may spend its time on compiling.
    for _ in range(5):
        assert run.run().stopped_by == "walltime"
        if said := capsys.readouterr().err:
            break
    assert "This run is slow" in said
    assert "Cores of diameter 3 would cover the box 7.07 times" in said


def test_reported_cost_includes_the_output(tmp_path):
    summary = simulation(tmp_path, steps=200, frames_every=1).run()
    counted = sum(mean for phase, (_, mean, _) in summary.phases.items() if phase != "start-up")
    assert summary.phases["output"][1] > 0
    assert summary.seconds_per_particle_step * 64 * 199 == pytest.approx(counted)
