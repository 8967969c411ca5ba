"""The inside of two phases, in frames that were built with known densities."""

import numpy as np
import pytest

from parsim.analysis.bulk import bulk_of
from parsim.analysis.points import Points

BOX = (60 * 3**0.5 / 2, 16.0)
DENSITY = 2 / 3**0.5


def lattice():
    """Of spacing 1, which fills the box."""
    layer, place = np.mgrid[:60, :16].reshape(2, -1)
    return np.column_stack([layer * 3**0.5 / 2, place + layer % 2 / 2])


def measure(xy, dilute=None, box=BOX):
    dilute = np.zeros(len(xy), bool) if dilute is None else dilute
    return bulk_of(Points(xy, box), np.where(dilute, 1.0, 3.0), dilute)


@pytest.mark.parametrize("shift", [0, 17.3, 40])
def test_a_wavy_band_with_a_hole_has_the_lattices_density_wherever_it_lies(shift):
    x, y = (xy := lattice()).T
    kept = (x < 32 + 3 * np.sin(2 * np.pi * y / 16)) & (np.hypot(x - 22, y - 8) > 2.2)
    found = measure(xy[kept] + shift)
    assert found == pytest.approx((DENSITY, 3, 0, 1, 0, 0), abs=1e-9)


def test_a_fluid_without_voids_is_told_by_its_particles():
    crystal = lattice()[: 30 * 16]
    fluid = np.mgrid[:22, :14].reshape(2, -1).T * (BOX[0] / 44, 16 / 14) + (BOX[0] / 2 + 0.2, 0)
    xy = np.vstack([crystal, fluid + np.random.default_rng(0).normal(0, 0.05, fluid.shape)])
    assert measure(xy) == "filled"
    found = measure(xy, np.arange(len(xy)) >= len(crystal))
    assert (found.dense_density, found.dense_field) == pytest.approx((DENSITY, 3))
    assert found.dilute_density == pytest.approx(len(fluid) / (BOX[0] * 8), rel=0.01)


def test_strain_and_a_bulge_are_seen():
    band = lattice()[: 30 * 16]
    stretched = measure(band * (1.04, 1))
    assert stretched.dense_strain == pytest.approx(np.log(1.04))
    assert stretched.dense_density == pytest.approx(DENSITY / 1.04)
    x = band[:, 0] - band[:, 0].mean()
    domed = measure(np.column_stack([x * (1 + (x / 40) ** 2), band[:, 1]]))
    assert 0 < np.log(DENSITY / domed.dense_density) < 3 * domed.dense_bulge


def test_a_thin_band_has_vanished_and_a_narrow_gap_has_no_density():
    assert measure(lattice()[: 9 * 16]) == "vanished"
    assert np.isnan(measure(lattice(), np.arange(60 * 16) < 2 * 16).dilute_density)
