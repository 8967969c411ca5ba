"""A new cluster for each test, and a user who submits jobs to it."""

import os
import re
import time
from pathlib import Path

import pytest
import tomli_w
from launch import PARSIM
from private_cluster import CONTROL, NET, ROOT, Cluster, MooseFS, obstacle, wait_until
from runs import assert_same_run, sections

import parsim
from parsim.cluster import library

ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL")
# Frames are at every tenth of the run, and checkpoints at 0, 0.4, 0.8 and 1.
RUN = {"particles": 512, "method": "adaptive", "precision": "mixed", "steps": 1000}
RUN |= {"frames_every": 100, "series_every": 50, "checkpoint_every": 400}


class User:
    """Works in the root of the network file system, on the head unless a host is named."""

    def __init__(self, cluster):
        self.cluster, self.folder = cluster, cluster.folder

    def call(self, *words, host="head", **options):
        return self.cluster.on(host, *words, folder=NET, **options)

    def write(self, name, content):
        self.call("tee", name, text=tomli_w.dumps(content))

    def prepare(self, **keys):
        """Write run.toml, and run it on one rank here, which also compiles the kernels."""
        given = sections(**RUN | keys)
        parsim.Simulation(given, self.folder / "unbroken", comm=False).run()
        self.write("run.toml", given)

    def launcher(self, name):
        if name == "mpirun":
            return library.own_mpirun()
        is_open_mpi = library.family(library.library_version()) == "Open MPI"
        return f"srun --mpi={'pmix' if is_open_mpi else 'pmi2'}"

    def submit(self, *options, source="run.toml", nodes=3, launcher="srun", hold=()):
        """``hold`` is a host and a moment, and may give the seconds for which to hold it."""
        names = ("HOLD_HOST", "HOLD_MOMENT", "HOLD_SECONDS")
        settings = [f"{name}={value}" for name, value in zip(names, hold, strict=False)]
        settings.append(f"PYTHONPATH={ROOT}:{Path(__file__).with_name('ranks')}")
        words = ["job", source, "--out", "out", "--time", "30:00", "--submit"]
        words += ["--ranks", nodes, "--nodes", nodes, "--launcher", self.launcher(launcher)]
        return self.call(*settings, *PARSIM, *words, *options)

    def show(self, job):
        record = self.call("scontrol", "show", "job", job).partition("\n")[2]
        return dict(reversed(re.findall(r"(\S+?)=(\S*)", record)))

    def log(self):
        return self.call("sh", "-c", "cat parsim-*.log", status=None)

    def wait(self, job, condition):
        """The job's record, once it meets the condition."""

        def explain():
            return f"{self.show(job)}\n{self.log()}\n{self.cluster.logs()}"

        def look():
            record = self.show(job)
            if condition(record):
                return record
            assert record["JobState"] not in ENDED, explain()
            return None

        return wait_until(look, explain)

    def expect_in_log(self, text, count=1):
        """The head sees a node's writes with a delay."""
        wait_until(lambda: self.log().count(text) >= count, self.log)

    def wait_until_held(self, job):
        return self.wait(job, lambda _: (self.folder / "held").exists())

    def let_go(self):
        (self.folder / "go").touch()

    def declare_down(self, host):
        """As SLURM itself does after minutes of silence."""
        self.call("scontrol", "update", f"node={host}", "state=down", "reason=test")

    def finish(self, job):
        """Wait for the job to complete, without SLURM's two minutes before each new round."""

        def has_ended(record):
            if record["JobState"] == "PENDING" and record["Reason"] == "BeginTime":
                # Within the same second, a node would refuse the job's new credential.
                time.sleep(2)
                self.call("scontrol", "update", f"job={job}", "StartTime=now", status=None)
            return record["JobState"] in ENDED

        record = self.wait(job, has_ended)
        # The file system goes with the cluster.
        (self.folder / "job.txt").write_text(self.log())
        assert record["JobState"] == "COMPLETED", f"{self.log()}\n{self.cluster.logs()}"
        return record

    def fetch(self, name, copy="fetched"):
        self.call("cp", "-r", name, CONTROL / copy)
        return self.folder / copy

    def assert_same_as_unbroken(self):
        out = self.fetch("out")
        assert parsim.open_run(out).metadata["state"] == "finished"
        assert_same_run(out, self.folder / "unbroken")


@pytest.fixture
def new_user(tmp_path):
    """Starts the cluster. Unless a test asks, SLURM gives no node up by itself."""
    clusters = []

    def start(file_system=MooseFS, node_timeout=3600):
        if reason := obstacle(file_system):
            (pytest.fail if os.environ.get("PARSIM_REQUIRE_HOSTS") == "1" else pytest.skip)(reason)
        clusters.append(cluster := Cluster(tmp_path, file_system))
        cluster.start(node_timeout)
        return User(cluster)

    yield start
    for cluster in clusters:
        cluster.stop()
