"""Quick forms of scripts/check_accuracy.py, and what else the adaptive method promises."""

import math
import os
import signal
import threading

import numpy as np
import oracle
import pytest
from runs import FAST, assert_same_run, assert_same_state, final_state, simulation
from scipy.integrate import solve_ivp

from parsim import InstabilityError, Model, open_run
from parsim.equilibria import equilibrate
from parsim.storage.checkpoint import list_checkpoints, verify_checkpoint

ADAPTIVE = {"method": "adaptive", "precision": "mixed"}
QUIET = {"series_every": 10**15, "frames_every": 10**15}
BOND = 0.1442749507208862


def unwrapped(**keys):
    state = final_state(**ADAPTIVE | QUIET | keys)
    return state.positions + state.images * (state.box or 0)


def distances(found, expected):
    return np.linalg.norm(found - expected, axis=1)


def solved(start, end, schedule=None, **keys):
    """By SciPy's implicit solver, on the plain NumPy sums."""
    fixed = Model(**keys | {"u_op": keys["u_op"] or 1})

    def velocity(time, flat):
        model = Model(np.interp(time, *np.transpose(schedule))) if schedule else fixed
        return oracle.field_and_force(model, flat.reshape(-1, 2))[1].ravel()

    options = {"method": "LSODA", "rtol": 1e-6, "atol": 1e-8}
    return solve_ivp(velocity, (0, end), np.ravel(start), **options).y[:, -1].reshape(-1, 2)


def far_apart(cluster, copies):
    corners = 40.0 * np.indices((copies, copies)).reshape(2, -1).T
    return (corners[:, None] + cluster).reshape(-1, 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"u_op": 3.0},
        {"u_op": 20.0},
        {"u_op": 0.5, "interaction": "pair"},
        {"u_op": 4.0, "kappa": 0},
        {"u_op": None, "schedule": [[0, 2], [0.3, 2], [0.301, 3], [0.5, 2.5]]},
    ],
    ids=str,
)
def test_cluster_converges_to_the_solution_of_the_equations(keys):
    start = oracle.jittered_lattice(3, 1.1)[:7]
    expected = solved(start, 0.5, **keys)
    keys = keys | {"positions": start, "boundary": "open", "time": 0.5, "diffusion": 0}
    loose, strict = (
        distances(unwrapped(**keys, precision=precision, accuracy=accuracy), expected).mean()
        for precision, accuracy in (("mixed", 1), ("double", 0.01))
    )
    assert loose < 0.1 * distances(start, expected).mean()
    assert strict < loose / 5


@pytest.mark.parametrize(
    ("density", "u_op", "dt"), [(1, 3.05, 2e-3), (1, 4, 1e-3), (1, 6, 4e-4), (0.25, 6, 4e-4)]
)
def test_error_is_under_a_tenth_of_the_displacement(density, u_op, dt):
    keys = {"u_op": u_op, "box": 16 / math.sqrt(density)}
    start = unwrapped(particles=256, time=60.0, **keys) % keys["box"]
    keys |= {"positions": start, "time": 2.0, "seed": 2}
    for own, strict in [({"diffusion": 0}, {**FAST, "dt": dt}), ({}, {"accuracy": 0.01})]:
        expected = unwrapped(**keys | own | strict)
        error = np.median(distances(unwrapped(**keys | own), expected))
        assert error < 0.1 * np.median(distances(start, expected))


def test_lone_dimer_swims_through_a_resting_crowd():
    """Its two particles cannot both be optimal, so slowing them for stability would show."""
    start = np.array([[0, 0], [0.257628, 0], [0.128814, 0.223112], [3, 0], [3 + BOND, 0]])
    keys = {"boundary": "open", "time": 1.0, "diffusion": 0}
    expected = solved(start, 1.0, u_op=6.0)
    crowd = far_apart([[100.0, 100.0]], 30)
    found = unwrapped(positions=np.vstack([start, crowd]), **keys)[:5]
    assert distances(start, expected)[3] > 0.3
    assert distances(found, expected)[3] < 0.15 * distances(start, expected)[3]


def test_one_stiff_spot_does_not_set_the_cost_of_a_crystal():
    keys = {"u_op": 2.0, "time": 20.0, "boundary": "open", **ADAPTIVE, **QUIET}
    crystal, dimer = oracle.jittered_lattice(48, jitter=0.02), [[90.0, 90.0], [90.36, 90.0]]
    plain, spotted = (
        simulation(positions=start, **keys).run().effort["near_sums"]
        for start in (crystal, [*crystal, *dimer])
    )
    assert spotted < 1.2 * plain


@pytest.mark.thorough
@pytest.mark.parametrize(("diffusion", "end"), [(3e-5, 0.0007), (3e-5, 377.7), (2.0, 0.0131)])
def test_free_particles_diffuse_on_one_path_at_any_accuracy_and_tick(diffusion, end):
    keys = {"particles": 4096, "density": 1e-4, "cutoff": 1e-3, "diffusion": diffusion}
    found = unwrapped(**keys, time=end)
    moved = found - unwrapped(**keys, time=0.0)
    # The standard error is 1.6%.
    assert np.mean(np.sum(moved**2, axis=1)) == pytest.approx(4 * diffusion * end, rel=0.05)
    for other in ({"accuracy": 0.05}, {"accuracy": 30}, {"dt": end / 3}):
        assert distances(unwrapped(**keys | other, time=end), found).max() < 2e-3 * moved.std()


def test_frames_within_one_step_have_independent_increments():
    run = simulation(particles=4096, density=1e-4, cutoff=1e-3, time=100.0, **ADAPTIVE, **QUIET)
    seen = []
    run.observe(lambda state: seen.append(state.positions), [700_001, 700_002, 700_003])
    run.run()
    first, second = np.diff(seen, axis=0).reshape(2, -1) / math.sqrt(2 * 3e-5 * 1e-4)
    assert np.cov(first, second) == pytest.approx(np.eye(2), abs=0.05)


def test_free_swimmers_have_the_exact_displacement():
    keys = {"particles": 4096, "density": 1e-4, "cutoff": 1e-3, "diffusion": 0}
    keys |= {"speed": 0.1, "rotational_diffusion": 2.0}
    moved = unwrapped(**keys, time=3.0) - unwrapped(**keys, time=0.0)
    expected = 2 * (0.1 / 2) ** 2 * (2 * 3 - 1 + math.exp(-2 * 3))
    assert np.mean(np.sum(moved**2, axis=1)) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("end", [4.0, 4.0001, 4.1357])
def test_written_dimers_have_thermal_bonds(end):
    """The bond is an Ornstein–Uhlenbeck process, in which u has the variance D_t."""
    start = far_apart([[0, 0], [BOND, 0]], 48)
    run = simulation(positions=start, boundary="open", time=end, **ADAPTIVE, **QUIET)
    summary = run.run()
    assert summary.effort["steps"] < 100
    # The standard error is 1.6%.
    expected = math.sqrt(3e-5 * 2 / math.pi)
    assert summary.observables["mean_deviation"] == pytest.approx(expected, rel=0.05)


@pytest.mark.thorough
def test_clusters_optimize_themselves_as_fast_as_with_euler_steps():
    grid = 0.3 * np.column_stack(np.divmod(np.arange(14), 4))
    keys = {"positions": far_apart(grid, 10), "boundary": "open", "diffusion": 0.003, "time": 8.0}
    counts = [
        [equilibrate(Model(6.0), cluster, None).optimal for cluster in positions.reshape(-1, 14, 2)]
        for positions in (unwrapped(**keys), unwrapped(**keys, method="direct", dt=2e-4))
    ]
    error = math.sqrt(np.var(counts, axis=1).sum() / 100)
    assert np.mean(counts[1]) > 11.5
    assert np.mean(counts[0]) == pytest.approx(np.mean(counts[1]), abs=3 * error)


@pytest.mark.parametrize("gap", [1e-7, 1e-3])
@pytest.mark.parametrize("dt", [1e-9, 1e-4, 10.0])
def test_close_pair_separates_whatever_the_tick(gap, dt):
    start = [[4, 4], [4 + gap, 4]]
    first, second = unwrapped(positions=start, box=30.0, time=10.0, dt=dt, diffusion=0)
    assert second - first == pytest.approx([BOND, 0], abs=1e-5)
    assert (first + second) / 2 == pytest.approx([4 + gap / 2, 4], abs=1e-4)


KEYS = {"particles": 100, "u_op": {"A": 3, "B": 6}, "speed": 0.05, "rotational_diffusion": 0.1}


def test_output_and_threads_leave_the_path_alone(tmp_path):
    keys = {**KEYS, **ADAPTIVE, "time": 3.0}
    busy = {"frames_every": 2003, "series_every": 1499, "checkpoint_every": 4001}
    watched = simulation(tmp_path, **keys, **busy, options={"threads": 2})
    watched.run()
    assert_same_state(watched.state(), final_state(**keys, **QUIET))
    earlier = final_state(**keys | {"time": 0.2003 * 7}, **QUIET)
    np.testing.assert_array_equal(open_run(tmp_path).positions(7), earlier.positions)


def test_run_that_ended_between_steps_extends_to_the_same_files(tmp_path):
    keys = {**KEYS, **ADAPTIVE, "frame_interval": 0.7, "frames_per_decade": 1}
    whole = simulation(tmp_path / "whole", **keys, steps=30_000).run()
    for steps in (0, 1, 9973, 9974, 20_000, 30_000):
        last = simulation(tmp_path / "parts", **keys, steps=steps, options={"resume": True}).run()
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
    assert last.effort == whole.effort == open_run(tmp_path / "parts").metadata["effort"]
    assert whole.effort["near_sums"] > whole.effort["steps"] > whole.effort["far_sums"] > 0


def test_checkpoint_starts_a_run_from_the_state_at_its_step(tmp_path):
    first = simulation(tmp_path, **ADAPTIVE, steps=12_345)
    first.run()
    start = {"start": str(list_checkpoints(tmp_path)[-1]), "particles": None, "density": None}
    np.testing.assert_array_equal(simulation(**start, seed=2).positions(), first.positions())


@pytest.mark.parametrize("dt", [1e-4, 1e6])
def test_signal_stops_a_run_within_a_tick_and_it_goes_on_to_the_same_bits(tmp_path, dt):
    run = simulation(tmp_path, **KEYS, **ADAPTIVE, **QUIET, dt=dt, time=1e9)
    alarm = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGUSR1))
    run.observe(lambda state: alarm.start(), [0])
    stopped = run.run()
    assert stopped.stopped_by == "SIGUSR1"
    if dt < 1:
        keys = {**KEYS, **ADAPTIVE, **QUIET, "steps": stopped.step + 5000}
        resumed = simulation(tmp_path, **keys, options={"resume": True})
        resumed.run()
        assert_same_state(resumed.state(), final_state(**keys))


@pytest.mark.thorough
def test_yukawa_fluid_diffuses_as_fast_as_with_short_euler_steps():
    """Euler steps of 0.004 give 0.434 ± 0.003 of free diffusion between lags 20 and 40, and take
    minutes for it. scripts/check_accuracy.py repeats them."""
    options = {"model": Model(1.0, response=lambda u, u_op: -1.0)}
    keys = {"u_op": None, "particles": 2048, "density": 1 / math.pi, "diffusion": 0.05}
    run, seen = simulation(**keys, **ADAPTIVE, **QUIET, time=420.0, options=options), []
    run.observe(lambda now: seen.append(now.positions + now.images * now.box), 100_000)
    run.run()
    at = np.array(seen[2:])
    early, late = (np.mean(np.square(at[lag:] - at[:-lag])) for lag in (2, 4))
    assert (late - early) / (2 * 0.05 * 20) == pytest.approx(0.434, rel=0.03)


def test_hopeless_run_ends_with_an_error_and_keeps_its_checkpoint(tmp_path):
    keys = {"u_op": 1e5, "interaction": "pair", "particles": 4}
    run = simulation(tmp_path, **keys, **ADAPTIVE, time=10.0, checkpoint_every=50)
    with pytest.raises(InstabilityError, match=r"cannot be followed past t = .*checkpoint"):
        run.run()
    assert verify_checkpoint(list_checkpoints(tmp_path)[-1]) is None
    assert open_run(tmp_path).metadata["state"] == "failed"
