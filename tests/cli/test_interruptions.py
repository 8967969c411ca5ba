"""Signals, wall time and SIGKILL, on real ranks."""

import os
import random
import signal
import time
from contextlib import suppress
from pathlib import Path

import launch
import pytest
from runs import FAST, assert_same_run, input_file, simulation

from parsim import InputError, ParsimError, open_run
from parsim.files.lock import is_running
from parsim.storage.checkpoint import list_checkpoints
from parsim.storage.status import run_status

ENDLESS = 10**12
KEYS = {"particles": 200, "frames_every": 500, "series_every": 300, **FAST}


def wait_until(condition, process):
    deadline = time.monotonic() + launch.TIMEOUT
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def frames(folder):
    with suppress(ParsimError):
        return len(open_run(folder))
    return 0


def family(pid):
    """A process and its descendants, which launchers put in sessions of their own."""
    children = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, listing.read_text().split())
    return [pid, *(member for child in children for member in family(child))]


def kill(process):
    for pid in family(process.pid):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


@pytest.fixture
def start_run(tmp_path):
    processes = []

    def start(ranks, *arguments, **keys):
        command = [
            *launch.PARSIM,
            "run",
            input_file(tmp_path, **keys),
            "--out",
            tmp_path / "out",
            "--resume",
        ]
        processes.append(launch.start([*command, *arguments], ranks))
        return processes[-1]

    yield start
    for process in processes:
        if process.poll() is None:
            kill(process)


def finish_and_compare(start_run, folder, ranks, **keys):
    steps = run_status(folder / "out")["step"] + 50
    launch.finish(start_run(ranks, steps=steps, **keys))
    simulation(
        folder / "unbroken",
        steps=steps,
        **keys | {"checkpoint_every": None},
        options={"resume": True},
    ).run()
    assert_same_run(folder / "out", folder / "unbroken")


def test_run_stopped_on_two_ranks_resumes_on_one_and_on_three(start_run, tmp_path):
    process = start_run(2, steps=ENDLESS, **KEYS)
    wait_until(lambda: frames(tmp_path / "out"), process)
    process.send_signal(signal.SIGUSR1)
    assert "Stopped by SIGUSR1" in launch.finish(process, status=75).stdout
    assert run_status(tmp_path / "out")["state"] == "stopped"
    for ranks in (1, 3):
        finish_and_compare(start_run, tmp_path, ranks, **KEYS)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signal_stops_a_long_compiled_loop(number, start_run, tmp_path):
    rarely = dict.fromkeys(["steps", "frames_every", "series_every"], ENDLESS)
    process = start_run(None, **rarely)
    wait_until(lambda: list_checkpoints(tmp_path / "out"), process)
    assert run_status(tmp_path / "out")["state"] == "running"
    process.send_signal(number)
    launch.finish(process, status=75)
    assert run_status(tmp_path / "out")["step"] > 0


@pytest.mark.thorough
def test_wall_time_stops_the_run_and_checkpoints_come_by_the_clock(start_run, tmp_path):
    process = start_run(None, steps=ENDLESS, checkpoint_every="0.1s", **KEYS)
    wait_until(lambda: len(list_checkpoints(tmp_path / "out")) > 1, process)
    with pytest.raises(InputError, match=r"[Aa]nother job"):
        simulation(tmp_path / "out", steps=ENDLESS, options={"resume": True}, **KEYS).run()
    kill(process)
    assert run_status(tmp_path / "out")["state"] == "interrupted"
    result = launch.finish(start_run(2, "--walltime", "3s", steps=ENDLESS, **KEYS), status=75)
    assert "Stopped by walltime" in result.stdout


@pytest.mark.thorough
@pytest.mark.parametrize("kills", [2, pytest.param(5, marks=pytest.mark.slow)])
@pytest.mark.timeout(600)
def test_run_killed_while_it_writes_ends_as_the_unbroken_one(kills, start_run, tmp_path):
    keys, out = (
        {"particles": 200, "frames_every": 2, "series_every": 1, "checkpoint_every": 3, **FAST},
        tmp_path / "out",
    )
    delays = random.Random(7)
    for _ in range(kills):
        before = set(list_checkpoints(out))
        process = start_run(2, steps=ENDLESS, **keys)
        wait_until(lambda before=before: set(list_checkpoints(out)) - before, process)
        time.sleep(delays.uniform(0, 0.2))
        kill(process)
        while is_running(out):
            time.sleep(0.01)
        run = open_run(out)
        assert run.steps.tolist() == list(range(0, 2 * len(run), 2))
        assert run.positions(-1).shape == (200, 2)
    finish_and_compare(start_run, tmp_path, 2, **keys)
