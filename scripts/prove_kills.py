"""Kills runs at random moments, and checks that each ends with the bits of an unbroken one.

A case is one small run. It is started again and again, on 1 to 3 ranks, and each attempt meets a
fault: SIGKILL by the clock or within a call that writes, a full disk, a write that fails, or one
that is lost without an error. After every attempt, the folder must hold the beginning of the
unbroken run, and at the end all of it. The seed fixes the cases; the clock's kills vary. The
next case goes to the method with the fewest kills, until each has had its share.

It needs Linux, MPICH, and `unshare -rm` for a small disk of its own.

The ranks are forked from a process that has done its imports, and the disk is a tmpfs. With the
defaults, the kills fall about equally on the direct and the adaptive method, and on every phase:
the start (308), resuming (429), stepping (62), a row (5), a frame (109), a checkpoint (89) and the
ending (6).
"""

import argparse
import json
import math
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from itertools import count
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tomli_w
from kills import faults
from kills.ranks import Job

import parsim
import parsim.cli.commands.run
from parsim.storage.checkpoint import list_checkpoints, verify_checkpoint
from parsim.storage.names import CHECKPOINTS

KINDS = {"timed kill": 6, "kill in a call": 8, "full disk": 1, "failed write": 1, "lost write": 1}
MOST_FAULTS_IN_A_CASE = 20
# Killed ranks of MPICH leave shared memory behind, so they get their own.
MOUNTS = 'mount -t tmpfs -o size=8m none "$0" && mount -t tmpfs none /dev/shm && exec "$@"'
seconds_for = {1: 0.3, 2: 0.6, 3: 0.9}


def random_input(dice, method):
    # An adaptive step spans many ticks of the clock.
    ticks = dice.choice([1, 20]) if method == "adaptive" else 1
    model = dice.choice([{"u_op": 6.0}, {"u_op": {"A": 2.0, "B": 5.0}}]) | {"cutoff": 3.0}
    return {
        "model": model,
        "system": {"particles": dice.randint(5, 40), "density": 1.0, "seed": dice.randrange(2**32)},
        "dynamics": {"method": method, "steps": ticks * dice.randint(20, 36)},
        "output": {
            "frames_every": ticks * dice.randint(3, 7),
            "series_every": ticks * dice.randint(1, 5),
            "checkpoint_every": ticks * dice.randint(4, 11),
        },
    }


def stored(folder):
    """The bytes of every frame, and every whole line of the series."""
    run = parsim.open_run(folder)
    names, rows = ("position", "image", "field", *run.metadata["quantities"]), range(run.particles)
    frames = [
        (run.steps[k], run.times[k], *(run.read(name, k, rows).tobytes() for name in names))
        for k in range(len(run))
    ]
    series = folder / "series.csv"
    return frames, series.read_text().split("\n")[:-1] if series.exists() else []


class Case:
    def __init__(self, seed, number, method, scratch):
        self.dice = dice = random.Random(f"{seed} {number}")
        self.scratch, self.out = scratch, scratch / "disk" / "out"
        self.method = method
        self.sections = random_input(dice, self.method)
        (scratch / "run.toml").write_text(tomli_w.dumps(self.sections))
        unbroken = scratch / "unbroken"
        parsim.Simulation(self.sections, unbroken, overwrite=True, comm=False).run()
        self.expected, self.saved_step, self.old = stored(unbroken), -1, None
        shutil.rmtree(self.out, ignore_errors=True)
        self.overwrites = dice.random() < 0.25
        if self.overwrites:
            other = {"system.seed": 0, "dynamics.steps": 9}
            parsim.Simulation(self.sections, self.out, overrides=other, comm=False).run()
            self.old = stored(self.out)

    def play(self):
        """What struck, where, and on how many ranks, until the run has finished."""
        events = []
        status, attempts = None, count()
        while status != 0:
            kind = self.dice.choices(list(KINDS), list(KINDS.values()))[0]
            kind = kind if next(attempts) < MOST_FAULTS_IN_A_CASE else None
            ranks = self.dice.choice([1, 1, 1, 2, 2, 3])
            status, struck, phase, log = self.attempt(kind, ranks)
            events += [[kind, phase, ranks, self.method]] * struck
            try:
                self.check(kind if struck else None, status, log)
            except (AssertionError, parsim.ParsimError) as error:
                error.add_note(f"After {events}, the last job said:\n{log}")
                raise
        return events

    def attempt(self, kind, ranks):
        dice, filler = self.dice, self.out.with_name("filler")
        victim = dice.choice([0, 0, dice.randrange(ranks)])
        # Mostly early, so that a run takes many faults. Rank 0 makes some twenty calls to begin.
        call = int(math.exp(dice.uniform(0, math.log(12 if victim else 40))) * dice.choice([1, 3]))
        call += dice.randrange(3 if victim else 25)
        fault = faults.Fault(kind, victim, call, dice.random(), filler)
        route, moment, everyone = dice.choice(["mpi-io", "plain"]), dice.random(), dice.random()

        def prepare(rank):
            os.environ["PARSIM_HDF5"] = route
            if rank == 0:
                faults.report_phases()
            if kind not in (None, "timed kill"):
                fault.arm(rank)

        faults.board[:] = bytes([self.saved_step >= 0, False])
        mode = "--overwrite" if self.overwrites else "--resume"
        arguments = ["run", self.scratch / "run.toml", "--out", self.out, mode]
        job, began = Job(arguments, ranks, prepare, self.scratch), time.monotonic()
        if kind == "timed kill" and not job.wait(moment * seconds_for[ranks]):
            job.kill(job.pids if everyone < 0.5 else [job.pids[victim]])
        status, killed = job.finish()
        if status == 0:
            seconds_for[ranks] += 0.2 * (
                min(time.monotonic() - began, 5) * 0.6 - seconds_for[ranks]
            )
        for path in [filler, *Path("/dev/shm").iterdir()]:
            path.unlink(missing_ok=True)
        struck = killed if kind and "kill" in kind else bool(faults.board[1])
        return status, struck, faults.PHASES[faults.board[0]], job.log.read_text()

    def check(self, kind, status, log):
        assert kind or status == 0, "it failed without a fault"
        if kind and "kill" in kind:
            self.old = None
        else:
            assert status in (0, 1, 2) and "Traceback" not in log, "its error is not a clear one"
        checkpoints = list_checkpoints(self.out)
        assert not any(map(verify_checkpoint, checkpoints)), "a checkpoint is damaged"
        seed = checkpoints and parsim.open_run(self.out).metadata["input"]["system"]["seed"]
        if seed != self.sections["system"]["seed"]:
            assert status and self.saved_step < 0, "the run is lost"
            assert self.old is None or self.old == stored(self.out), "the old run is lost"
            return
        step = CHECKPOINTS.number(checkpoints[-1])
        assert step >= self.saved_step, "a checkpoint is lost"
        self.saved_step, self.overwrites = step, False
        frames, lines = found = stored(self.out)
        assert frames == self.expected[0][: len(frames)], "the frames differ"
        # A row that the disk lost is mended at the next checkpoint, and counts only then.
        counted = 1 + step // self.sections["output"]["series_every"] + 1
        rows = counted if kind == "lost write" else max(len(lines), counted)
        assert lines[:rows] == self.expected[1][:rows], "the rows differ"
        if status == 0:
            assert found == self.expected, "frames or rows are missing"
            assert parsim.open_run(self.out).metadata["state"] == "finished"
            assert not [*self.out.rglob("*.partial"), *self.out.rglob("*.replaced-by-parsim")]


def report(cases):
    events = [event for case in cases for event in case]
    kills = [event for event in events if "kill" in event[0]]
    print(f"{len(cases)} runs ended with the bits of unbroken ones, after {len(kills)} kills.")
    for title, counted, place in [
        ("Faults", events, 0),
        ("Kills by phase", kills, 1),
        ("Kills by ranks", kills, 2),
        ("Kills by method", kills, 3),
    ]:
        counts = sorted(Counter(event[place] for event in counted).items())
        print(f"{title}: {', '.join(f'{name}: {number}' for name, number in counts)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--methods", nargs="+", default=["direct", "adaptive"])
    parser.add_argument("--record", type=Path, help="Keep the cases here, and continue after them.")
    parser.add_argument("--scratch", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.scratch is None:
        with tempfile.TemporaryDirectory(prefix="parsim-kills-") as scratch:
            (disk := Path(scratch, "disk")).mkdir()
            again = [sys.executable, *sys.argv, "--scratch", scratch]
            sys.exit(subprocess.call(["unshare", "-rm", "sh", "-c", MOUNTS, disk, *again]))

    record = options.record or options.scratch / "record"
    cases = list(map(json.loads, record.read_text().splitlines())) if record.exists() else []

    def kills_of(method):
        return sum("kill" in event[0] and event[3] == method for case in cases for event in case)

    # A case may meet no kill at all, so taking turns would not give each method its share.
    share = options.kills / len(options.methods)
    while kills_of(method := min(options.methods, key=kills_of)) < share:
        try:
            cases.append(Case(options.seed, len(cases), method, options.scratch).play())
        except BaseException as error:
            error.add_note(f"This is case {len(cases)} of seed {options.seed}, by {method}.")
            raise
        with record.open("a") as file:
            print(json.dumps(cases[-1]), file=file)
    report(cases)


if __name__ == "__main__":
    main()
