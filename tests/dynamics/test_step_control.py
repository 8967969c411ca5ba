"""The step controller, on statistics that are made up for it."""

import json
import math
from dataclasses import asdict

import numpy as np
import pytest

from parsim import Model
from parsim.dynamics.adaptive.scheme import AdaptiveScheme
from parsim.dynamics.adaptive.state import ControllerState, limits_of, next_level, side_path
from parsim.kernels.adaptive import control, step_error
from parsim.kernels.adaptive.spans import Span, covering, half_of, length_of
from parsim.kernels.adaptive.stage_count import SHARES


def scheme(**options):
    return AdaptiveScheme(Model(3.0), 1e-4, 3e-5, 1, **options)


def limits(**options):
    return limits_of(scheme(**options), 10**6, halvings=256)


def state(**values):
    return ControllerState(**{"level": -2, "list_radius": 2.0, "displacement_limit": 2.0} | values)


def statistics(**counts):
    found = np.zeros(step_error.HISTOGRAM + step_error.BINS, np.int64)
    for name, count in counts.items():
        found[getattr(step_error, name.upper())] = count
    return found


@pytest.mark.parametrize(
    ("counts", "level"),
    [
        ({}, -1),
        ({"inaccurate": 100, "marginal": 100}, -1),
        ({"inaccurate": 100, "marginal": 10**5}, -2),
        ({"inaccurate": 10**5, "marginal": 10**5}, -3),
        ({"failed": 10**5}, -1),
    ],
    ids=["quiet", "a rare event", "near the tolerance", "over it", "only too few stages"],
)
def test_common_step_follows_the_bulk_and_not_a_rare_event(counts, level):
    found = state()
    control.choose_level(limits(), found, -2, statistics(**counts))
    assert found.level == level


@pytest.mark.parametrize("can_widen", [True, False])
def test_stiff_unlisted_pairs_widen_the_list_or_else_shorten_the_step(can_widen):
    found = state(can_widen=can_widen)
    counts = statistics(held_over_limit=10**5, held_over_half=10**5, marginal=10**5)
    control.choose_level(limits(), found, -2, counts)
    control.plan_block(limits(), found, -2, counts, has_strayed=False)
    assert (found.level, found.list_radius > 2) == ((-2, True) if can_widen else (-3, False))
    assert found.block_is_over == can_widen


@pytest.mark.parametrize(
    ("steps", "counts", "change"),
    [
        (2, {"held_over_limit": 10**5, "held_over_half": 10**5}, 1),
        (12, {"held_over_limit": 10**5, "held_over_half": 10**5}, 0),
        (50, {"held_over_limit": 10**5, "held_over_half": 10**5}, -1),
        (12, {}, -1),
    ],
    ids=["too stiff at once", "too stiff in good time", "too stiff only late", "soft"],
)
def test_length_of_a_block_sets_the_next_lists_radius(steps, counts, change):
    found = state(block_steps=steps, block_is_over=False)
    control.plan_block(limits(), found, -2, statistics(**counts), has_strayed=False)
    assert (found.block_is_over, np.sign(found.list_radius - 2)) == (True, change)


def test_state_passes_through_its_record_unchanged():
    given = state(time=0.375, rates=[2.5] * len(SHARES), can_widen=False, local_moves=2**40)
    found = state()
    found.update(given.as_record())
    assert json.dumps(asdict(found)) == json.dumps(asdict(given))


def test_particle_that_soon_strays_gets_a_wider_halo():
    found = state()
    control.plan_block(limits(), found, -2, statistics(past_quarter=1), has_strayed=True)
    assert (found.block_is_over, found.displacement_limit) == (True, 4)


@pytest.mark.parametrize(
    ("time", "options", "length"),
    [(8.0, {}, 8), (8.0, {"longest_step": 0.3}, 0.25), (8.375, {}, 0.125), (0.0, {}, 8)],
)
def test_step_begins_at_a_multiple_of_its_length_and_keeps_its_bounds(time, options, length):
    """The noise of a step of 15 would be 0.03 lengths."""
    assert (
        2.0 ** next_level(scheme(**options), limits(**options), state(level=10, time=time))
        == length
    )


def test_halves_and_side_paths_cover_their_time_with_intervals_of_the_tree():
    rng = np.random.default_rng(5)
    for _ in range(200):
        level = int(rng.integers(-8, 3))
        time, rate = int(rng.integers(0, 1000)) * 2.0**level, 10 ** rng.uniform(-2, 5)
        end = time + rng.uniform(0.5, 1.5) * 2.0**level
        start = state(level=level, time=time, rates=[rate] * len(SHARES))
        *spans, last = side_path(scheme(), limits(), start, end)
        assert length_of(last) * rate <= 0.5
        spans += [half_of(last, False), half_of(last, True)]
        for span in spans:
            assert (span.time, math.ldexp(span.time, -span.level) % 1) == (time, 0)
            assert 0.5 < span.fraction <= 1
            time += length_of(span)
        assert time == end
    assert covering(4.0, 3.0, 7.0) == Span(4.0, 2, 0.75, 7.0)
