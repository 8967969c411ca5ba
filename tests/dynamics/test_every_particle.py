"""The adaptive method holds each particle's error, whoever else is there."""

import math
import warnings

import numpy as np
import oracle
import pytest
from runs import assert_same_state, final_state, simulation
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import parsim
from parsim import Model
from parsim.dynamics.adaptive.chebyshev import all_recurrences
from parsim.dynamics.adaptive.stepper import Stepper
from parsim.kernels.adaptive import halving

ADAPTIVE = {"method": "adaptive", "precision": "mixed"}
QUIET = {"series_every": 10**15, "frames_every": 10**15}


def course(model, start, times, **keys):
    """The unwrapped positions at these times, shape (times, N, 2)."""
    keys = {"boundary": "open", "diffusion": 0, "time": times[-1]} | ADAPTIVE | QUIET | keys
    run, seen = simulation(positions=start, u_op=None, options={"model": model}, **keys), []
    steps = [round(time / run.config.dynamics.dt) for time in times]
    run.observe(lambda now: seen.append(now.positions + now.images * (now.box or 0)), steps)
    assert run.run().limited_moves == 0
    return np.array(seen)


def solved(model, start, end, events=None):
    """By SciPy's implicit solver, on the plain NumPy sums."""

    def velocity(time, flat):
        return oracle.field_and_force(model, flat.reshape(-1, 2))[1].ravel()

    options = {"method": "LSODA", "rtol": 1e-7, "atol": 1e-9, "dense_output": True}
    return solve_ivp(velocity, (0, end), np.ravel(start), events=events, **options)


def with_crowd(start, side):
    """The crowd rests, too far apart to feel each other or the event."""
    crowd = 15.0 * np.indices((side, side)).reshape(2, -1).T + [0, 200]
    return np.vstack([start, crowd])


def padded(values, count):
    return np.append(values, np.ones(count - len(values)))


def event(kind, rng):
    """Its u_op, the sensitivities, the start, and how long it takes."""
    turn = rng.uniform(0, math.tau)
    line = np.outer([0, 1], [math.cos(turn), math.sin(turn)])
    if kind == "chase":
        return 6.0, [1, -1], line * rng.uniform(0.8, 1.2), 3.0
    if kind == "flyby":
        start = np.array([[0, 0], [1, 0], [10, rng.uniform(2.5, 3.5)]])
        return 6.0, [1, -1, 1], start, 4.0
    if kind == "approach":
        distance = rng.uniform(4, 5)
        return 6.0, [1, 1], line * distance, 0.8 * time_to_meet(distance)
    if kind == "burst":
        return 3.0, [1] * 5, rng.uniform(0, 0.1, (5, 2)), 0.1
    return 3.0, [1] * 7, oracle.jittered_lattice(3, 1.5)[:7] + rng.uniform(0, 0.1, (7, 2)), 0.3


def time_to_meet(distance):
    def is_met(time, flat):
        return flat[2] - flat[0] - 0.5

    is_met.terminal = True
    return solved(Model(6.0), [[0, 0], [distance, 0]], 1e6, is_met).t[-1]


@pytest.mark.parametrize("side", [0, 12, 100, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["chase", "flyby", "approach", "burst", "collapse"])
def test_event_runs_its_course_in_a_crowd_of_any_size(kind, side):
    """Fails if steps are never rejected, since the crowd sets the common step."""
    u_op, sensitivity, start, end = event(kind, np.random.default_rng([side, len(kind)]))
    times = np.round(np.linspace(0, end, 5)[1:], 4)
    exact = solved(Model(u_op, sensitivity=sensitivity), start, times[-1]).sol(times)
    exact, everyone = exact.T.reshape(len(times), -1, 2), with_crowd(start, side)
    model = Model(u_op, sensitivity=padded(sensitivity, len(everyone)))
    errors = np.linalg.norm(course(model, everyone, times)[:, : len(start)] - exact, axis=2)
    moves = np.linalg.norm(exact - start, axis=2)
    assert (errors.max(axis=0) / moves.max(axis=0)).max() < 0.05


@pytest.mark.thorough
@pytest.mark.parametrize("side", [0, 64])
@pytest.mark.parametrize("distance", [3.0, 5.0, 8.0])
def test_far_field_acts_and_keeps_up_so_that_a_pair_meets_on_time(distance, side):
    """Fails with no far field, and with one that lags or is extrapolated backwards."""
    times = np.round(time_to_meet(distance) * np.array([0.95, 1.05]), 4)
    found = course(Model(6.0), with_crowd([[0, 0], [distance, 0]], side), times)
    early, late = found[:, 1, 0] - found[:, 0, 0]
    assert early > 0.5 > late


@pytest.mark.parametrize("side", [0, 64])
def test_pairs_meet_on_time_in_noise_too(side):
    """Noise lets the far sums be held longer, and a first half pass by the trial that failed."""
    pairs = (np.array([[0, 0], [4.5, 0]]) + [[[40 * k, 0]] for k in range(9)]).reshape(-1, 2)
    start, time = with_crowd(pairs, side), [round(0.75 * time_to_meet(4.5), 4)]
    found, expected = (
        np.diff(course(Model(6.0), start, time, diffusion=3e-5, accuracy=accuracy)[0, :18, 0])[::2]
        for accuracy in (1, 0.01)
    )
    assert np.all(abs(found - expected) < 0.05 * (4.5 - expected))


def test_dimers_swim_in_each_others_far_field_as_they_turn():
    """Each end is held at u_op, so that a change of the far field seems to move it very little."""
    bond = lambertw(1 / 6).real
    two = np.array([[0, 0], [0, bond], [4, 0], [4, bond]])
    start = (two + [[[40 * k, 0]] for k in range(9)]).reshape(-1, 2)
    found, expected = (
        course(Model(6.0), start, [20.0], diffusion=3e-5, accuracy=accuracy)[0]
        for accuracy in (1, 0.01)
    )
    errors, moves = (np.linalg.norm(expected - other, axis=1) for other in (found, start))
    assert np.median(errors) < 0.1 * np.median(moves)


def test_bond_that_forms_within_a_step_to_a_frame_does_not_need_eulers_steps(monkeypatch):
    """No block has listed it. At its rate of 4,600, they would be 50,000 for each particle."""
    moves, take = [], Stepper.take

    def counted(*arguments):
        tried, tally = take(*arguments)
        moves.append(tally[halving.LOCAL_MOVES])
        return tried, tally

    monkeypatch.setattr(Stepper, "take", counted)
    pair = course(Model(6.0), with_crowd([[0, 0], [6.0, 0]], 64), [165.0])[0, :2]
    assert np.ptp(pair[:, 0]) == pytest.approx(lambertw(1 / 6).real, rel=1e-3)
    assert sum(moves) < 20_000


def test_detour_of_the_noise_lowers_the_error_of_a_crystal(monkeypatch):
    """For a soft mode, the share that is taken leaves 0.66 of the error from the noise."""
    keys = {"boundary": "periodic", "box": 24.0}
    start = course(Model(3.0), oracle.jittered_lattice(24, jitter=0.1), [40.0], **keys)[0] % 24
    keys |= {"diffusion": 3e-5, "longest_step": 0.5}
    expected, found = (course(Model(3.0), start, [5.0], accuracy=a, **keys) for a in (0.01, 1))
    given = all_recurrences()
    without = given._replace(constants=given.constants * [1, 1, 1, 0])
    monkeypatch.setattr("parsim.dynamics.adaptive.stepper.all_recurrences", lambda: without)
    straight = course(Model(3.0), start, [5.0], **keys)
    errors = [np.median(np.linalg.norm(x - expected, axis=2)) for x in (found, straight)]
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize("side", [24, pytest.param(200, marks=pytest.mark.thorough)])
def test_hole_closes_in_a_crystal_as_with_short_euler_steps(side):
    spacing = math.sqrt(2 / math.sqrt(3))
    across, up = np.indices((side, side)).reshape(2, -1)
    start = np.column_stack([across + up % 2 / 2, up * math.sqrt(3) / 2]) * spacing
    box = side * spacing * np.array([1, math.sqrt(3) / 2])
    distance = np.hypot(*(start - box / 2 - [0.11, 0.05]).T)
    start, is_near = start[distance > 2.6], distance[distance > 2.6] < 5
    keys = {"box": box.tolist(), "boundary": "periodic"}
    found, expected = (
        course(Model(2.0), start, [2.0], **keys | method)[0, is_near]
        for method in ({}, {"method": "multirate", "dt": 1e-3, "accuracy": 0.3})
    )
    worst = np.linalg.norm(found - expected, axis=1).max()
    assert worst < 0.03 * np.linalg.norm(expected - start[is_near], axis=1).max()


def test_fast_pair_does_not_shorten_the_steps_of_a_crystal():
    crystal, pair = oracle.jittered_lattice(48, jitter=0.02), [[0.0, -40.0], [1.0, -40.0]]
    efforts = []
    for start in (crystal, np.vstack([pair, crystal])):
        sensitivity = padded([1, -1] if len(start) > len(crystal) else [], len(start))
        options = {
            "model": Model(
                padded([3] * (len(start) - len(crystal)), len(start)) * 2, sensitivity=sensitivity
            )
        }
        keys = {"u_op": None, "boundary": "open", "time": 40.0, **ADAPTIVE, **QUIET}
        efforts.append(simulation(positions=start, options=options, **keys).run().effort)
    plain, chased = efforts
    assert chased["local_moves"] > plain["local_moves"] + 2000
    for count in ("steps", "near_sums", "far_sums"):
        assert chased[count] < 1.25 * plain[count]


def test_error_falls_in_proportion_to_the_step():
    model, start = Model(4.0, kappa=0), oracle.jittered_lattice(3, 1.1)[:7]
    exact = solved(model, start, 0.25).y[:, -1].reshape(-1, 2)
    keys = {"precision": "double", "accuracy": 30, "dt": 2.0**-8}
    errors = [
        np.abs(course(model, start, [0.25], longest_step=2.0**level, **keys)[0] - exact).max()
        for level in (-8, -9, -10, -11)
    ]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx([1, 1, 1], abs=0.15)


def test_noisy_cluster_follows_euler_steps_on_the_same_brownian_path():
    model, start, tick = Model(2.0), oracle.jittered_lattice(3, 0.8)[:7], 2.0**-10
    keys, times = {"diffusion": 1e-3, "dt": tick}, tick * np.arange(513)
    # Particles that feel nothing show the path itself.
    path, expected = course(Model(2.0, cutoff=1e-3), start, times, **keys), start
    for kick in np.diff(path, axis=0):
        for _ in range(4):
            expected = expected + (oracle.field_and_force(model, expected)[1] * tick + kick) / 4
    loose, strict, other = (
        np.abs(course(model, start, times[-1:], **keys | more)[0] - expected).max()
        for more in ({}, {"accuracy": 0.02}, {"seed": 99})
    )
    assert loose < other / 5
    assert strict < loose / 3


def driven(force, start=((0.0, 0.0),), times=(1.0,), **keys):
    """The x of particles that feel only this force."""
    return course(Model(1.0, cutoff=1e-3, external=force), np.array(start), times, **keys)[..., 0]


def column(xs):
    return np.column_stack([xs, np.arange(len(xs))])


def test_frames_keep_up_with_a_steady_force():
    times = 0.07 * np.arange(1, 40)
    assert driven(lambda x, y, t: (2.0, 0.0), times=times)[:, 0] == pytest.approx(2 * times)


def walls(x, y, t):
    """A load of 0.5 drives particles into a spring at x = 1, or beyond y = 50 into a thin ridge."""
    if y < 50:
        return 0.5 - 1e4 * max(x - 1, 0.0), 0.0
    return 0.5 - 2 * math.exp(-(((x - 1) / 0.002) ** 2)), 0.0


def test_stiff_wall_has_its_depth_in_every_frame_and_a_thin_one_is_not_jumped():
    starts = np.random.default_rng(3).uniform(0, 0.9, 100)
    times = np.round(np.linspace(0.2, 2.5, 47), 4)
    found = driven(walls, column(starts), times)
    overshoot = starts[:50] + 0.5 * times[:, None] - 1
    depth = -5e-5 * np.expm1(-np.maximum(overshoot, 0) / 5e-5)
    assert found[:, :50] == pytest.approx(1 + np.minimum(overshoot, 0) + depth, abs=1.5e-5)
    assert found[-1, :50] - 1 == pytest.approx(5e-5, rel=0.01)
    assert found[-1, 50:] == pytest.approx(1 - 0.002 * math.sqrt(math.log(4)), abs=2e-5)


def drives(x, y, t):
    if y < 0.5:
        return 0.1 * (1 - math.cos(16 * math.pi * t)) * (t > 8), 0.0
    if y < 1.5:
        return 1.0 * (0.3 < t % 2 < 0.4), 0.0
    return 100.0 * (7.777 < t < 7.778), 0.0


def test_drives_in_step_with_the_steps_and_pulses_are_not_missed():
    found = driven(drives, column(np.zeros(2)), [12.0])[0]
    assert found == pytest.approx([0.4, 0.6], rel=0.02)


def test_longest_step_finds_a_pulse_that_nothing_foretells():
    found = driven(drives, [[0.0, 2.0]], [8.0], longest_step=0.002)[0]
    assert found == pytest.approx([0.1], rel=0.02)


def trap(x, y, t):
    return -300 * (x - 0.2 * t), 0.0


def test_stage_times_keep_a_stiff_moving_trap_from_lagging():
    """Frames end in short steps, which would hide it, so this looks at the long steps' own path."""
    options, keys = {"model": Model(1.0, external=trap)}, {"boundary": "open", "diffusion": 0}
    run = simulation(positions=[[0, 0]], u_op=None, time=20.0, options=options, **ADAPTIVE, **keys)
    effort, origin = run.run().effort, run._origin
    assert effort["steps"] + effort["local_moves"] < 400
    lag = 0.2 * origin.progress.pace["time"] - origin.particles["path_x"][0]
    assert lag == pytest.approx(0.2 / 300, rel=0.05)


@pytest.mark.parametrize("trapped", [2048, 32])
def test_noise_lead_gives_trapped_particles_their_variance_even_among_free_ones(trapped):
    """The others stand where the trap does not act."""

    def force(x, y, t):
        return (-500 * x if y > -1000 else 0.0), 0.0

    start = np.column_stack(
        [np.zeros(2048), np.where(np.arange(2048) < trapped, 1, -1) * (2000 + np.arange(2048.0))]
    )
    times = np.round(1 + 0.0371 * np.arange(8192 // trapped), 4)
    found = driven(force, start, times, diffusion=1e-3)[:, :trapped]
    # The standard error is 1.6%.
    assert np.mean(found**2) == pytest.approx(1e-3 / 500, rel=0.06)


def test_threads_share_a_large_system_without_changing_a_bit():
    keys = {"particles": 4096, "u_op": 4.0, "time": 0.02, **ADAPTIVE, **QUIET}
    assert_same_state(final_state(**keys, options={"threads": 3}), final_state(**keys))


def test_cut_force_is_recorded_and_warned_of_unless_it_parts_a_start(tmp_path):
    def kick(x, y, t):
        return 1e4 * (0.05 < t < 0.0503), 0.0

    keys = {"u_op": 3, "particles": 64, "density": 1, "time": 0.1, "comm": False}
    with warnings.catch_warnings(action="error"):
        parsim.simulate(**keys, method="direct")
        parsim.simulate(**keys, external=kick, longest_step=1e-3)
    with pytest.warns(RuntimeWarning, match=r"cut the force in .* moves, the last near t = 0.050"):
        parsim.simulate(**keys, method="direct", external=kick, out=tmp_path)
    assert 500 <= parsim.open_run(tmp_path).metadata["last_limited_step"] <= 503


def test_adaptive_method_warns_where_its_shortest_step_is_too_long():
    """So late in a run, the clock cannot resolve the time in which this force moves a particle."""

    def kick(x, y, t):
        return 1e15 * (t > 3000 and x < 1), 0.0

    keys = {"positions": [[0, 0]], "box": None, "diffusion": 0, "time": 3001, "comm": False}
    with pytest.warns(RuntimeWarning, match="cut the force .* t = 3000.* shortest step"):
        parsim.simulate(u_op=1, external=kick, **keys)
