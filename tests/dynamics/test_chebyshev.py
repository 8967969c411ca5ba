"""The coefficients of SK-ROCK, against NumPy's Chebyshev polynomials and the published formulas."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

from parsim.dynamics.adaptive.chebyshev import DAMPING, MOST_STAGES, recurrence_of

COUNTS = [2, 3, 7, 20, MOST_STAGES]


def stepped(recurrence, velocity, start, noise=0.0):
    """One step of length 1, as the manual's page on the integrator writes it."""
    position, increment = start, recurrence.noise_weight * noise
    for number, (weight, momentum, time) in enumerate(recurrence.stages):
        lead = 0 if number else recurrence.noise_lead * noise
        increment = weight * velocity(position + lead, time) + momentum * increment
        position = position + increment
    return position


def relaxed(count, start, noise):
    recurrence = recurrence_of(count)
    rates = np.linspace(1e-3, recurrence.stability_limit, 2001)
    return rates, stepped(recurrence, lambda x, t: -rates * x, start, noise)


@pytest.mark.parametrize("count", COUNTS)
def test_step_is_the_published_polynomial(count):
    first_kind, shift = Chebyshev.basis(count), 1 + DAMPING / count**2
    second_kind = first_kind.deriv()
    stretch = first_kind(shift) / second_kind(shift)
    rates, found = relaxed(count, 1.0, 0.0)
    at = shift - stretch * rates
    np.testing.assert_allclose(found, first_kind(at) / first_kind(shift), atol=1e-10)
    # Abdulle, Almuslimani and Vilmart (2018), the factor B of the noise.
    expected = second_kind(at) / second_kind(shift) * (1 - stretch * rates / 2)
    np.testing.assert_allclose(relaxed(count, 0.0, 1.0)[1], expected, atol=1e-10)


@pytest.mark.parametrize("count", [1, *COUNTS])
def test_noise_lead_keeps_every_stable_mode_from_too_much_variance(count):
    (rates, decay), (_, noise) = relaxed(count, 1.0, 0.0), relaxed(count, 0.0, 1.0)
    assert np.abs(decay).max() < 1
    variance_over_exact = noise**2 / (1 - decay**2) * 2 * rates
    assert variance_over_exact[0] == pytest.approx(1, abs=1e-3)
    assert variance_over_exact.max() < (1.25 if count == 1 else 1.001)


@pytest.mark.parametrize("count", COUNTS)
def test_stage_times_are_those_of_a_clock_that_takes_the_stages(count):
    seen = []
    end = stepped(recurrence_of(count), lambda clock, time: seen.append((clock, time)) or 1.0, 0.0)
    np.testing.assert_allclose(*np.transpose(seen), atol=1e-12)
    assert end == pytest.approx(1)
