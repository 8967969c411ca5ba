"""The search's way, through slabs that follow a known law in place of a simulation."""

import math
import zlib
from functools import partial

import numpy as np
import pytest

from parsim import InputError, Model
from parsim.studies.boundary.guess import first_guess
from parsim.studies.boundary.result import table_of
from parsim.studies.boundary.search import MOST_PILOTS, Search
from parsim.studies.boundary.study import BoundaryStudy
from parsim.studies.plateaus import columns_of, time_average
from parsim.studies.sweep.folder import Record

U_HEX = 3.2506426792


def search(law, source=None, **options):
    """``law`` gives a slab's fate, or its density and other means, from its u_op and its input."""
    (target,) = BoundaryStudy(source, [1], **options).targets

    def record(point):
        found = law(point.config.model.u_op, point.config)
        if isinstance(found, str):
            return Record("finished", True, cells={"bulk": found})
        means = {"dense_field": 3, "dense_strain": 0, "dense_psi6": 1, "dense_bulge": 0}
        means |= {"dilute_density": 0.5, "noise": 0, "drift": 0} | found
        random, times = np.random.default_rng(zlib.crc32(point.name.encode())), np.arange(33) / 32
        noise = means.pop("noise") * (2560 / point.config.dynamics.time) ** 0.5
        wander = noise * np.convolve(random.normal(size=35), np.ones(3), "valid") / 3**0.5
        wander += means.pop("drift") * (times - 0.5)
        cells = {"bulk": "intact"}
        for name, mean in means.items():
            series = mean + wander * (name == "dense_density")
            cells |= zip(columns_of(name), time_average(times, series), strict=True)
        return Record("finished", True, cells=cells)

    found = Search(target, record)
    return found, {name: column[0] for name, column in table_of([found]).items()}


def power(root, slope=0.7, **others):
    return lambda u_op, _: {"dense_density": (u_op / root) ** slope} | others


@pytest.mark.parametrize(("density", "exact"), [(0.25, 0.041359), (1, 0.166677), (2, 0.262098)])
def test_the_pair_models_guess_is_its_exact_line(density, exact):
    """The values are of the sums up to the default cutoff."""
    assert first_guess(Model(0, "pair"), density).lattice_u_op == pytest.approx(exact, rel=2e-5)


def test_the_guess_follows_the_units_the_response_and_a_core():
    assert first_guess(Model(0), 1).lattice_u_op == pytest.approx(U_HEX, rel=1e-4)
    scaled = first_guess(Model(0, kappa=2, emission=3), 4)
    assert scaled.lattice_u_op == pytest.approx(6 * U_HEX, rel=1e-4)
    # It is not finite from u_op = 10 on, and the density falls with u_op.
    falling = first_guess(Model(0, response="log(10 - u_op) - log(u)"), 1)
    assert falling.lattice_u_op == pytest.approx(10 - U_HEX, rel=1e-4)
    assert falling.slope < 0
    assert first_guess(Model(0, diameter=1), 1).lattice_u_op > U_HEX + 1


@pytest.mark.parametrize(("root", "slope"), [(3.05, 0.7), (0.3, 0.7), (20, 0.25), (2, 2)])
def test_it_finds_a_boundary_far_from_its_guess(root, slope):
    def law(u_op, config):
        if not 0.6 < u_op / root < 1.3:
            return "filled" if u_op < root else "clustered"
        return power(root, slope)(u_op, config)

    found, row = search(law)
    assert (row["verdict"], row["dense_phase"]) == ("reached", "crystal")
    assert row["u_op"] == pytest.approx(root, rel=1e-5)
    sides = [point.config.model.u_op for point in found.measured]
    assert min(sides) < root < max(sides)
    assert len({point.config.system.fill_density for point in found.measured}) == 2


def test_it_finds_a_boundary_whose_density_falls_with_u_op():
    _, row = search(power(9, -2), {"model": {"response": "log(10 - u_op) - log(u)"}})
    assert row["u_op"] == pytest.approx(9, rel=1e-5)


def test_intervals_hold_the_truth_although_the_search_stops_when_they_are_narrow():
    rows = [search(power(3, noise=0.012), {"system": {"seed": seed}})[1] for seed in range(40)]
    assert all(row["verdict"] == "reached" and row["error"] <= 0.01 for row in rows)
    assert sum(row["u_op_low"] < 3 < row["u_op_high"] for row in rows) >= 38
    assert len({row["time"] for row in rows}) > 1


def test_noise_does_not_count_a_second_time_as_drift():
    found = [
        search(power(3, noise=0.004), {"system": {"seed": seed}}, doublings=0)[0].crossing.errors
        for seed in range(12)
    ]
    # A line through noise rises by √12 errors of the mean, so by 1.4 half-widths on average.
    assert sum(one["drift"] for one in found) < 0.7 * sum(one["noise"] for one in found)


def test_longer_slabs_have_more_frames_to_average():
    found, _ = search(remembering, doublings=2)
    frames = [point.steps / point.config.output.frames_every for point in found.points[-12::4]]
    assert frames == [64, 128, 256]


def test_a_smaller_error_goes_on_from_the_same_slabs():
    rough, fine = (search(power(3, noise=0.006), error=error)[0] for error in (0.02, 0.004))
    assert len(rough.points) < len(fine.points)
    assert rough.points == fine.points[: len(rough.points)]


def remembering(u_op, config, loss=0.005):
    memory = 1 - loss * (config.system.fill_density > 0.6)
    return {"dense_density": (u_op / 3) ** 0.7 * memory, "noise": 1e-6}


@pytest.mark.parametrize(
    ("law", "cause"), [(remembering, "start 0.36%"), (power(3.03, drift=0.02), "cause: drift")]
)
def test_a_memory_or_a_drift_keeps_the_error_from_being_reached(law, cause):
    found, row = search(law, doublings=2)
    assert row["verdict"] == "error not reached"
    assert cause in found.note
    assert row["u_op_low"] < 3 < 3 / 0.995 ** (1 / 0.7) < row["u_op_high"]


def test_fills_that_end_as_far_apart_as_the_sides_give_no_value():
    found, row = search(partial(remembering, loss=0.03), doublings=1)
    assert row["verdict"] == "error not reached" and math.isnan(row["u_op"])
    assert "between their fills" in found.note


@pytest.mark.parametrize(("name", "side"), [("dense_strain", 1), ("dense_bulge", 0)])
def test_a_box_that_strains_or_a_slab_that_is_thin_is_replaced(name, side):
    def law(u_op, config):
        is_small = config.system.box[side] < (60, 20)[side]
        return power(0.18 if is_small else 0.17, **{name: 0.03 * is_small})(u_op, config)

    _, row = search(law, {"model": {"interaction": "pair"}})
    assert (row["verdict"], row["u_op"]) == ("reached", pytest.approx(0.17))


def test_a_gap_that_closes_is_widened():
    def law(u_op, config):
        is_closed = config.system.fill_density > 0.6 and config.system.box[0] < 55
        return "filled" if is_closed else power(3, dense_psi6=0.1)(u_op, config)

    _, row = search(law)
    assert (row["verdict"], row["dense_phase"]) == ("reached", "liquid")


def test_a_density_that_no_dense_phase_has_gets_a_bracket():
    found, row = search(lambda u_op, _: "dissolved" if u_op < 5 else {"dense_density": 1.5})
    assert row["verdict"] == "no coexistence"
    assert math.isnan(row["u_op"])
    assert 4.6 < row["u_op_low"] < 5 <= row["u_op_high"] < 5.4
    assert "spreads out" in found.note and "has density 1.5" in found.note


def test_a_slab_that_always_spreads_gets_an_open_bracket():
    found, row = search(lambda *_: "filled")
    assert (row["verdict"], row["u_op_high"]) == ("no coexistence", math.inf)
    assert row["u_op_low"] > 100 and len(found.points) == MOST_PILOTS


def test_slabs_that_do_not_respond_give_no_value():
    found, row = search(power(3, slope=0, noise=1e-4), doublings=1)
    assert row["verdict"] == "error not reached" and math.isnan(row["u_op"])
    assert "do not differ" in found.note


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model.external", ["-x", "0"]),
        ("model.background", "x"),
        ("model.region", "8 - hypot(x, y)"),
        ("model.mobility", 0),
        ("model.emission", {"A": 1, "B": 2}),
        ("model.u_op", {"A": 1, "B": 2}),
        ("model.spread", 0.1),
        ("model.schedule", [[0, 1], [1, 2]]),
        ("model.c_op", 1),
        ("model.kappa", 0),
        ("system.boundary", "Open"),
        ("system.dimensions", 1),
    ],
)
def test_a_model_without_bulk_phases_is_refused_by_its_key(key, value):
    for given in ({"source": {key: value}}, {"source": None, "overrides": {key: value}}):
        with pytest.raises(InputError, match=f"{key} .* no phase boundary"):
            BoundaryStudy(densities=[1], **given)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"densities": []}, "like --density 1"),
        ({"densities": [1, math.nan]}, "density = nan"),
        ({"densities": -1}, "density = -1"),
        ({"densities": ["a"]}, "must be numbers"),
        ({"error": 1}, "0.01 for 1%"),
        ({"error": 1e-4}, "from 0.002"),
        ({"doublings": -1}, "doublings = -1"),
        ({"source": {"sweep": {"seed": [1, 2]}}}, r"\[sweep\] has no place"),
        ({"source": {"model": {"kapa": 2}}}, "Did you mean model.kappa"),
        ({"model": Model([1.0, 2.0])}, "model.u_op has several"),
        ({"model": "pair"}, "must be a parsim.Model"),
    ],
)
def test_bad_input_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        BoundaryStudy(**{"source": None, "densities": [1]} | given)


def test_the_input_of_a_run_serves_with_a_note():
    run = {"model": {"u_op": 6}, "system": {"particles": 64, "density": 2}, "dynamics": {"time": 1}}
    study = BoundaryStudy(run, [2, 1, 1.0])
    assert [one.name for one in study.points] == [
        one.name for one in BoundaryStudy(None, [1, 2]).points
    ]
    assert "model.u_op, system.particles, system.density, dynamics.time" in study.cautions()[0]
