"""The fluid fraction of states whose phases are known by construction."""

import numpy as np
import pytest
from scipy.special import lambertw

from parsim import InputError
from parsim.analysis import fluid_fraction
from parsim.studies.sweep import run_sweep


def test_noise_about_the_optimum_counts_as_fluid():
    random, diffusion = np.random.default_rng(0), 3e-4
    u_op = np.repeat([3.0, 6.0], 5000)
    is_fluid = np.arange(10_000) % 10 < 3
    field = np.where(is_fluid, 1, 1.065) * u_op + random.normal(0, diffusion**0.5, 10_000)
    assert fluid_fraction(field, u_op, diffusion) == 0.3


def test_sweep_counts_optimal_dimers_as_fluid_and_a_crowded_patch_as_crystal(tmp_path):
    # A dimer of this length feels u = 3, and a corner of the patch over 5.
    bond = lambertw(1 / 3).real
    patch = 0.4 * np.indices((3, 4)).reshape(2, -1).T
    dimers = [(x + end, 20) for x in (0, 20) for end in (0, bond)]
    np.savetxt(tmp_path / "start.txt", np.vstack([patch, dimers]), header="x y")
    study = {
        "system": {"start": str(tmp_path / "start.txt"), "box": 40.0},
        "dynamics": {"steps": 0, "dt": 1e-6},
        "sweep": {"u_op": [2.0, 3.0, 20.0]},
    }
    table = run_sweep(study, tmp_path / "out", workers=1, comm=False).table
    assert table["fluid_fraction"].tolist() == [0, 4 / 16, 1]


@pytest.mark.parametrize(
    ("field", "diffusion", "message"), [([], 0, "empty"), ([1.0], -1, "diffusion = -1")]
)
def test_bad_arguments_are_explained(field, diffusion, message):
    with pytest.raises(InputError, match=message):
        fluid_fraction(field, 1.0, diffusion)
