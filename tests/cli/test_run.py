"""``parsim run`` as real processes."""

import json
import os
import pty
import select

import launch
import pytest
from click.testing import CliRunner
from runs import FAST, assert_same_run, input_file, simulation

from parsim import cli
from parsim.parallel.world import default_threads


def test_two_ranks_report_once_and_info_describes_the_run(tmp_path):
    out = tmp_path / "a run"
    result = launch.parsim(
        "run", input_file(tmp_path), "--out", out, "--set", "dynamics.steps=20", ranks=2
    )
    assert result.stdout.count("order_parameter") == result.stderr.count("2 ranks × 1 thread") == 1
    assert "forces and moves" in result.stdout
    assert "route" in result.stderr
    assert "\r" not in result.stderr
    info = json.loads(CliRunner().invoke(cli.parsim, ["info", str(out), "--json"]).stdout)
    assert (info["state"], info["step"], info["frames"]) == ("finished", 20, 2)
    assert CliRunner().invoke(cli.parsim, ["info", str(out)]).stdout.count("verifies") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "model.kapa=2"], "Did you mean model.kappa?"),
        (["--treads", "2"], "No such option"),
    ],
)
def test_bad_input_gets_one_message_from_one_rank(arguments, message, tmp_path):
    result = launch.parsim(
        "run", input_file(tmp_path), "--out", tmp_path / "out", *arguments, ranks=2, status=2
    )
    assert result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


def test_launcher_of_another_mpi_is_refused(tmp_path):
    foreign = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}
    result = launch.parsim(
        "run", input_file(tmp_path), "--out", tmp_path / "out", env=foreign, status=2
    )
    assert "4 processes were started by srun, but each is alone" in result.stderr


def test_one_process_needs_no_mpi_library(tmp_path):
    no_library = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    result = launch.parsim("run", input_file(tmp_path), "--out", tmp_path / "out", env=no_library)
    assert "plain route" in result.stderr
    simulation(tmp_path / "expected").run()
    assert_same_run(tmp_path / "out", tmp_path / "expected")


@pytest.mark.thorough
def test_exception_on_one_rank_ends_all_with_one_message(tmp_path):
    code = """
from parsim.cli import main
from parsim.dynamics.engine import Engine

advance = Engine.advance
Engine.advance = lambda self, *leg: 1 / 0 if self.team.rank == 1 else advance(self, *leg)
main()
"""
    result = launch.python(
        code, "run", input_file(tmp_path), "--out", tmp_path / "out", ranks=2, status=1
    )
    assert result.stderr.count("ZeroDivisionError") == 1
    assert "Rank 1 failed" in result.stderr


def test_write_that_fails_on_one_rank_ends_all_and_the_run_resumes(tmp_path):
    code = """
import resource
from parsim.cli import main
from parsim.dynamics.engine import Engine

def advance_then_lose_the_disk(self, step, moves, advance=Engine.advance):
    moves = advance(self, step, moves)
    if self.team.rank == 1 and step > 20:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1, 1))
    return moves

Engine.advance = advance_then_lose_the_disk
main()
"""
    keys, out = {"steps": 60, "checkpoint_every": 20}, tmp_path / "out"
    result = launch.python(
        code, "run", input_file(tmp_path, **keys), "--out", out, ranks=2, status=1
    )
    assert result.stderr.count("Cannot write") == 1
    assert "step_000000000020.h5" in result.stderr
    simulation(out, **keys, options={"resume": True}).run()
    simulation(tmp_path / "unbroken", **keys).run()
    assert_same_run(out, tmp_path / "unbroken")


def test_terminal_behind_the_launcher_gets_a_bar(tmp_path):
    screen, terminal = pty.openpty()
    launch.parsim("run", input_file(tmp_path), "--out", tmp_path / "out", ranks=1, stderr=terminal)
    shown = b""
    while select.select([screen], [], [], 0.1)[0]:
        shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert b"100%|" in shown
    assert b" left" in shown


def test_dry_run_estimates_and_writes_nothing(tmp_path):
    path = input_file(tmp_path, particles=10**7, steps=10**5, **FAST)
    result = CliRunner().invoke(
        cli.parsim, ["run", str(path), "--out", str(tmp_path / "out"), "--dry-run"]
    )
    # 11 frames of 32 bytes a particle, and 3 checkpoints of 120.
    assert "disk      7.12 GB" in result.stdout
    assert "memory" in result.stdout
    assert "run time" in result.stdout
    assert list(tmp_path.iterdir()) == [path]


def test_default_threads_never_oversubscribe_the_node(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "512")
    assert default_threads(sharers=os.cpu_count()) == 1
    assert default_threads(sharers=1) <= os.cpu_count()
