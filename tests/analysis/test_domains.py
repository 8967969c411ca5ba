"""The domain length of patterns whose autocorrelation is known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from parsim import InputError
from parsim.analysis import cluster_sizes, domain_length

SITES = np.indices((200, 200)).reshape(2, -1).T + 0.5


@pytest.mark.parametrize("radius", [6, 12])
@pytest.mark.parametrize("is_hole", [True, False])
def test_a_disc_gives_the_distance_at_which_it_overlaps_itself_by_half(radius, is_hole):
    inside = np.hypot(*((SITES + 103) % 200 - 100).T) < radius
    pattern = SITES[inside != is_hole]
    assert len(cluster_sizes(pattern, 200, link=1.1)) == 1
    # The same correlation on the lattice's own grid, by a plain transform.
    smooth = gaussian_filter(inside.reshape(200, 200) - inside.mean(), 1.0, mode="wrap")
    correlation = np.fft.irfft2(abs(np.fft.rfft2(smooth)) ** 2)[0, : 2 * radius]
    half = np.interp(-0.5, -correlation / correlation[0], np.arange(2 * radius))
    assert 0.808 * radius < half < 0.808 * radius + 1
    assert domain_length(pattern, 200, smoothing=1) == pytest.approx(half, rel=0.01)


def test_a_wave_of_density_gives_the_half_height_of_its_bessel_function():
    q = 2 * np.pi / 50
    wavy = SITES + [0.05, 0] * np.sin(q * SITES)
    assert domain_length(wavy, 200) == pytest.approx(1.52114 / q, rel=1e-3)


def test_random_points_give_the_smoothing_and_a_lattice_nothing():
    points = np.random.default_rng(0).random((40_000, 2)) * (800, 200)
    assert domain_length(points, (800, 200)) == pytest.approx(2 * 2 * np.log(2) ** 0.5, rel=0.03)
    assert np.isnan(domain_length(SITES, 200))
    with pytest.raises(InputError, match="needs a periodic box"):
        domain_length(SITES, None)
