"""The promise: one input, one result. Each team is compared with one process."""

import math

import numpy as np
import oracle
import pytest
from runs import EVERYTHING, FAST, METHODS, assert_same_run, assert_same_state, simulation

from parsim import InputError, InstabilityError, Model, ParsimError
from parsim.dynamics.adaptive import engine

pytestmark = pytest.mark.mpi

CORNER = oracle.jittered_lattice(9, 0.4)
# Ranks that share a core pass each message slowly, so these runs are short and noisy.
CASES = {
    **{name: {"particles": 900, "diffusion": 0.05, **keys} for name, keys in METHODS.items()},
    "pair": {"particles": 200, "interaction": "pair", "u_op": 0.3, **FAST},
    "halo spans several domains": {"box": 8.0},
    "halo spans several boxes": {"particles": 9, "box": [2.0, 3.0], **FAST},
    "empty ranks": {"particles": 3, "box": 40.0, "balance": False},
    "one particle": {"particles": 1},
    "one corner": {"positions": CORNER, "box": 60.0, **FAST},
    "one corner, unbalanced": {"positions": CORNER, "box": 60.0, "balance": False, **FAST},
    "steps cross several domains": {"box": 8.0, "diffusion": 1e5, "steps": 8},
    "fast steps cross several domains": {"box": 30.0, "diffusion": 1e6, "steps": 8, **FAST},
    "short cutoff": {"particles": 100, "density": 0.1, "cutoff": 0.8, "diffusion": 30},
    "open": {"particles": 200, "boundary": "open", **FAST},
    "unscreened": {"boundary": "open", "kappa": 0, **FAST},
    "mixture": {"u_op": {"A": 2, "B": 5}, "spread": 0.2, "start": "hexagonal", **FAST},
    "swimmers": {"particles": 400, "speed": 60, "rotational_diffusion": 5, **FAST},
    "slab": {"particles": None, "box": [9.0, 30.0], "start": "hexagonal", **FAST}
    | {"slab_width": 12, "slab_density": 1, "slab_orientation": "across", "fill_density": 0.5},
    "line": {"dimensions": 1, "diffusion": 0.05, "balance": False, **FAST},
    "schedule": {"u_op": None, "schedule": [[0, 2], [0.002, 6]], **FAST},
}
ADAPTIVE = {"method": "adaptive", "precision": "mixed"}
CASES |= {
    f"adaptive, {case}": CASES[case] | ADAPTIVE
    for case in (
        *("pair", "halo spans several boxes", "empty ranks", "one corner", "short cutoff"),
        *("unscreened", "swimmers", "line", "schedule"),
    )
}
CASES["adaptive, double"] = {"particles": 300, "diffusion": 10.0, "method": "adaptive"}
# A dimer in a crystal, which takes local steps, on a border between domains.
CASES["adaptive, one stiff spot"] = ADAPTIVE | {
    "positions": [*oracle.jittered_lattice(24, jitter=0.02), [12, 11.85], [12, 12.15]],
    "box": 24.0,
    "u_op": 3.0,
    "steps": 5000,
    "series_every": 3001,
}


@pytest.mark.parametrize(
    "budget",
    [
        {},
        {"_HALVINGS": 0, "_GIVEN_UP": 1.0},
        {"_GIVEN_UP": 0.02, "_HALVINGS": 10**6, "_LOCAL_MOVES": 0},
    ],
    ids=["usual", "steps given up for their halvings", "for their moves"],
)
def test_fast_pair_crosses_the_domains_of_a_crowd_with_the_same_bits(team, budget, monkeypatch):
    """It outruns the first halo, and renews the far sums and shortens the steps of ghosts."""
    lattice = oracle.jittered_lattice(30, 5.0)
    crowd = lattice[np.abs(lattice[:, 1] - 75) > 3]
    start = np.vstack([[[66, 74.5], [67, 74.55]], crowd])
    for name, value in budget.items():
        monkeypatch.setattr(engine, name, value)
    u_op = np.append([6.0, 6.0], np.full(len(crowd), 0.05))
    model = Model(u_op, sensitivity=np.append([1, -1], np.ones(len(crowd))))
    keys = {"positions": start, "box": 150.0, "time": 4.0, "u_op": None, "series_interval": 2.7}
    alone, together = (
        simulation(**keys, **ADAPTIVE, options={"model": model, "comm": comm})
        for comm in (False, team.comm)
    )
    effort = alone.run().effort
    assert together.run().effort == effort
    assert effort["local_moves"] > 100
    assert_same_state(together.state(), alone.state())


@pytest.mark.thorough
def test_ranks_with_threads_give_the_same_bits(team):
    keys = {"particles": 2200 * team.size, "u_op": 3.0, "start": "hexagonal", "time": 2.0}
    keys |= ADAPTIVE | {"series_every": 10**9, "spread": 0.3}
    alone, together = (
        simulation(**keys),
        simulation(**keys, options={"comm": team.comm, "threads": 2}),
    )
    alone.run(), together.run()
    assert_same_state(together.state(), alone.state())


@pytest.mark.parametrize("case", CASES)
def test_any_number_of_ranks_gives_the_same_bits(team, case):
    keys = {"steps": 30, "series_every": 17} | CASES[case]
    alone, together = simulation(**keys), simulation(**keys, options={"comm": team.comm})
    expected, found = alone.run(), together.run()
    assert_same_state(together.state(), alone.state())
    np.testing.assert_equal(found.series, expected.series)
    assert (found.limited_moves, found.effort) == (expected.limited_moves, expected.effort)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["direct", "multirate", "adaptive"])
def test_changed_model_gives_the_same_bits_and_the_same_fault(team, method):
    rng = np.random.default_rng(1)
    model = Model(
        4.0,
        emission=rng.uniform(0, 2, 81),
        sensitivity=rng.uniform(-0.3, 1, 81),
        diameter=0.35,
        response=lambda u, u_op: math.log(u_op / u),
        external=lambda x, y, t: (math.sin(y + t), 1 / (x > 1.8 or t < 0.0035)),
    )
    keys = {"positions": CORNER, "box": 4.0, "method": method, "precision": "mixed"}
    alone, together = (
        simulation(**keys, steps=30, options={"model": model, "comm": comm})
        for comm in (False, team.comm)
    )
    alone.run(), together.run()
    assert_same_state(together.state(), alone.state())
    with pytest.raises(InstabilityError, match="external = lambda"):
        simulation(**keys, steps=60, options={"model": model, "comm": team.comm}).run()


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["multirate", "adaptive"])
def test_walls_pins_and_steering_give_the_same_bits(team, method):
    keys = EVERYTHING | {"method": method, "steps": 30, "series_every": 17}
    alone, together = (simulation(**keys, options={"comm": comm}) for comm in (False, team.comm))
    np.testing.assert_equal(together.run().series, alone.run().series)
    assert_same_state(together.state(), alone.state())
    with pytest.raises(InputError, match=r"rows 0, 1, 2, .* and \d+ more"):
        simulation(positions=CORNER, box=8.0, region="x - 2", options={"comm": team.comm}).run()


@pytest.mark.parametrize("interaction", ["full", "pair"])
def test_formulas_give_the_same_bits(team, interaction):
    keys = {"positions": CORNER, "box": 4.0, "interaction": interaction, "steps": 10}
    keys |= {"response": "w * tanh((u_op - u) / w)", "external": ["sin(y + t)", "-w * exp(-x)"]}
    alone, together = (
        simulation(**keys, parameters={"w": 0.5}, options={"comm": comm})
        for comm in (False, team.comm)
    )
    alone.run(), together.run()
    assert_same_state(together.state(), alone.state())


def test_particles_cross_moving_domains(team):
    keys = {
        "positions": CORNER,
        "box": 12.0,
        "cutoff": 4.0,
        "u_op": 1.0,
        "diffusion": 1.0,
        "steps": 260,
    }
    alone, together = simulation(**keys), simulation(**keys, options={"comm": team.comm})
    alone.run()
    assert "balance" in together.run().phases
    assert alone.state().images.any()
    assert_same_state(together.state(), alone.state())


@pytest.mark.parametrize("path", [{}, FAST, ADAPTIVE])
def test_run_passes_between_one_rank_and_several(team, team_path, path):
    keys = {
        "particles": 150,
        "u_op": {"A": 3, "B": 6},
        "speed": 1,
        "frames_every": 20,
        "series_every": 15,
        **path,
    }
    if team.leads:
        simulation(team_path / "whole", steps=110, **keys).run()
        simulation(team_path / "parts", steps=67, **keys).run()
    simulation(
        team_path / "parts", steps=90, **keys, options={"comm": team.comm, "resume": True}
    ).run()
    if team.leads:
        simulation(team_path / "parts", steps=110, **keys, options={"resume": True}).run()
        assert_same_run(team_path / "parts", team_path / "whole")


def test_start_file_is_dealt_out_in_chunks(team, team_path):
    positions = oracle.jittered_lattice(380, 20.0)
    if team.leads:
        np.save(team_path / "start.npy", positions)
    keys = {"start": str(team_path / "start.npy"), "particles": None, "box": 7600.0, "cutoff": 30.0}
    found = simulation(**keys, options={"comm": team.comm}).positions()
    np.testing.assert_array_equal(found, positions)


def test_faults_of_one_rank_are_raised_on_all(team):
    options = {"comm": team.comm}
    with pytest.raises(InputError, match="rows 0 and 81"):
        simulation(positions=[*CORNER, CORNER[0]], box=8.0, options=options).run()
    with pytest.raises(InstabilityError):
        simulation(particles=9, drift_limit=1e-9, steps=500, options=options).run()
    watched = simulation(options=options)
    watched.observe(lambda state: 1 / 0, every=5)
    with pytest.raises(ZeroDivisionError if team.leads else ParsimError):
        watched.run()
