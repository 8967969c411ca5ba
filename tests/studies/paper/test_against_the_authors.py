"""Values from the authors' deposit, doi:10.5281/zenodo.5223622. Wrong models must miss them."""

import itertools
import math

import numpy as np
import oracle
import pytest

from parsim import Model, Simulation
from parsim.analysis import cluster_labels
from parsim.studies.paper import optimisation, reproduce
from parsim.studies.paper.reference import read_reference
from parsim.studies.paper.workspace import square_cluster

pytestmark = pytest.mark.thorough

ADAPTIVE = {"method": "adaptive", "precision": "mixed"}
# By box and u_op: crystals, foams and clusters, at two densities.
FIG3 = {(24, 0.64): 0.9715, (24, 1.0): 0.8666, (24, 1.96): 0.5268}
FIG3 |= {(16, 2.56): 1.0110, (16, 3.24): 0.9064, (16, 4.0): 0.7180, (16, 5.76): 0.4542}


def fig3_differences(start=None, **model):
    for seed, ((box, u_op), expected) in enumerate(FIG3.items(), 1):
        sections = {
            "model": {"u_op": u_op, **model},
            "system": {"box": box, "particles": 256, "seed": seed},
            "dynamics": {"time": 40, **ADAPTIVE},
        }
        positions = None if start is None else start * box
        summary = Simulation(sections, positions=positions, comm=False).run()
        yield abs(summary.observables["order_parameter"] - expected)


def test_fig3_is_met_from_the_authors_start(reference):
    differences = list(fig3_differences(read_reference(reference).start))
    assert np.mean(differences) < 0.012 and max(differences) < 0.03


@pytest.mark.parametrize(
    ("model", "right"), [({}, True), ({"interaction": "pair"}, False), ({"kappa": 1.1}, False)]
)
def test_fig3_is_met_from_other_starts_by_the_right_model_only(model, right):
    # It stops at the first miss, because the pair model's later states are very stiff.
    totals = itertools.accumulate(fig3_differences(**model))
    assert all(total < 0.02 * len(FIG3) for total in totals) == right


def deviation(simulation):
    return np.abs(simulation.field() - 0.5).mean()


def pair_cluster(positions, seed, **dynamics):
    sections = {
        "model": {"u_op": 0.5, "interaction": "pair"},
        "system": {"box": 10, "seed": seed},
        "dynamics": {"diffusion": 0.00173, **dynamics},
    }
    return Simulation(sections, positions=positions, comm=False)


@pytest.mark.slow
def test_fig5_has_the_authors_spread_where_euler_steps_throw_particles_out():
    """Their 50 runs give 3.63 ± 0.52 at t = 0.4."""
    starts = np.random.default_rng(2).random((50, 14, 2))
    thrown, resolved, whole = [], [], []
    for seed, start in enumerate(starts, 1):
        first_steps = pair_cluster(start, seed, drift_limit=1e6)
        first_steps.advance(steps=20)
        for results, positions in ((thrown, first_steps.positions()), (resolved, start)):
            simulation = pair_cluster(positions, seed + 100, **ADAPTIVE)
            simulation.advance(time=0.4)
            results.append(deviation(simulation))
            whole.append(not cluster_labels(simulation.positions(), 10, link=1).any())
    # Three standard errors of the difference between two sets of 50.
    assert np.mean(thrown) == pytest.approx(3.63, abs=3 * 0.52 * math.sqrt(2 / 50))
    assert np.std(thrown) == pytest.approx(0.52, rel=3 / math.sqrt(50))
    assert all(whole[1::2]) and np.mean(whole[::2]) < 0.8
    assert np.std(resolved) < 0.1


def plain_deviation(model, seed, time, dt):
    positions, random = square_cluster(14), np.random.default_rng(seed)
    for _ in range(round(time / dt)):
        field, force = oracle.field_and_force(model, positions)
        kick = math.sqrt(2 * optimisation.DIFFUSION * dt) * random.standard_normal((14, 2))
        positions = positions + dt * force + kick
    return np.abs(field - model.u_op).mean()


@pytest.mark.slow
def test_fig5_has_the_deviations_of_the_authors_run_and_of_plain_steps(tmp_path):
    found = reproduce(tmp_path, "fig5", quick=True, workers=1, comm=False).numbers["fig5"]
    # Their run has 0.44 at t = 0.1 and 0.415 at t = 5, and then falls to 0.06 by t = 20.
    assert found["full_deviation_at_time_0.4"] == pytest.approx(0.43, abs=0.03)
    assert found["full_deviation_at_time_20"] < 0.25
    assert found["runs_with_11_optimal_at_time_0.1"] == found["runs"] == 5
    plain = [plain_deviation(Model(0.5, interaction="pair"), seed, 0.4, 5e-4) for seed in range(5)]
    error = 0.06 * math.sqrt(2 / 5)
    assert found["pair_deviation_at_time_0.4"] == pytest.approx(np.mean(plain), abs=3 * error)
    assert found["pair_deviation_at_time_20"] == pytest.approx(
        found["pair_deviation_at_time_10"], abs=3 * error
    )


@pytest.mark.slow
@pytest.mark.timeout(3600)
def test_over_fifty_runs_only_the_full_models_deviation_falls(tmp_path):
    found = reproduce(tmp_path, "fig5", comm=False).numbers["fig5"]
    assert found["runs"] == 50
    assert found["full_deviation_at_time_50"] < found["full_deviation_at_time_0.4"] / 4
    assert found["pair_deviation_at_time_50"] == pytest.approx(
        found["pair_deviation_at_time_10"], rel=0.02
    )
    # Three standard errors of the authors' mean.
    assert found["pair_deviation_at_time_50"] == pytest.approx(3.68, abs=3 * 0.25 / math.sqrt(50))
