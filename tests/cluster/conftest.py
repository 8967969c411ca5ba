"""A private SLURM, and a few workers that play the tests' scenarios on it side by side."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from click.testing import CliRunner
from launch import ENVIRONMENT, PARSIM

import parsim
from parsim.cli import parsim as command_line
from parsim.cluster.request import Request

ROOT = Path(__file__).parents[2]
PATIENCE = 300
ENDED = ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "PREEMPTED", "NODE_FAIL")
# Few, long steps: ranks that share a core lose a time slice at every message.
RUN = {
    "model": {"u_op": 6.0},
    "system": {"particles": 2048, "density": 1.0, "start": "hexagonal"},
    "dynamics": {"steps": 20},
    "output": {"frames_every": 25, "series_every": 25, "checkpoint_every": 10},
}


class User:
    """Someone with a working folder on the private cluster."""

    def __init__(self, folder, environment):
        self.folder, self.environment = folder, environment
        self.slurm = Path(environment["SLURM_CONF"]).parent
        self.input, self.out = folder / "run.toml", folder / "out"
        self.write_input()

    def write_input(self, **dynamics):
        sections = RUN | {"dynamics": RUN["dynamics"] | dynamics}
        self.input.write_text(tomli_w.dumps(sections))

    def call(self, *command, text=None):
        done = subprocess.run(
            list(map(str, command)),
            input=text or "",
            env=self.environment,
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, f"{shlex.join(done.args)}:\n{done.stderr}"
        return done.stdout.strip()

    def parsim(self, *arguments):
        return self.call(*PARSIM, *arguments)

    def script(self, **settings):
        return Request(self.input, self.out, **{"time": "10"} | settings).script()

    def sbatch(self, *arguments, text=None):
        return self.call("sbatch", "--parsable", *arguments, text=text)

    def submit_endless(self, *options, **settings):
        """Returns once it has a checkpoint past step 0. It cannot finish before the test acts."""
        self.write_input(steps=10**9)
        job = self.sbatch(*options, text=self.script(**settings))
        self.wait_for_checkpoint(job)
        return job

    def end_soon(self):
        """The next round reads the input anew."""
        self.write_input(steps=self.step() + 30)

    def allow_time(self, job):
        """So that the next round is the last, however busy the machine is."""
        self.call("scontrol", "update", f"jobid={job}", "TimeLimit=10")

    def show(self, job):
        record = self.call("scontrol", "show", "job", job).partition("\n")[2]
        return dict(reversed(re.findall(r"(\S+?)=(\S*)", record)))

    def jobs(self):
        """All that were submitted from this folder, in order."""
        rows = self.call("squeue", "-h", "-r", "--states=all", "--format=%i %Z").splitlines()
        ids = [job for job, _, at in (row.partition(" ") for row in rows) if at == str(self.folder)]
        return sorted(ids, key=lambda job: [int(number) for number in job.split("_")])

    def log(self):
        return "".join(path.read_text() for path in sorted(self.folder.glob("*.log")))

    def step(self):
        saved = [int(path.stem[5:]) for path in self.out.glob("checkpoints/step_*.h5")]
        return max(saved, default=0)

    def wait(self, job, condition):
        """The job's record, once it meets the condition."""
        deadline = time.monotonic() + PATIENCE
        while not condition(record := self.show(job)):
            hopeless = record["JobState"] in ENDED or time.monotonic() > deadline
            assert not hopeless, f"job {job} is {record['JobState']}:\n{self.log()}"
            time.sleep(0.3)
        return record

    def wait_for_checkpoint(self, job, past=0):
        self.wait(job, lambda _: self.step() > past)

    def wait_for_requeue(self, job, restarts=1):
        self.wait(job, lambda now: (now["JobState"], now["Restarts"]) == ("PENDING", str(restarts)))

    def wait_for_clean_up(self, job, node):
        """SLURM requeues a job without waiting for this report from a node that is down."""
        report, log = f"epilog_complete: JobId={job} Node={node}", self.slurm / "slurmctld.log"
        self.wait(job, lambda _: report in log.read_text())

    def release(self, job):
        """Skip the two minutes that SLURM keeps a requeued job waiting."""
        # Within the same second, the node would refuse the job's new credential.
        time.sleep(2)
        self.call("scontrol", "update", f"jobid={job}", "StartTime=now")

    def expect(self, job, state):
        record = self.wait(job, lambda now: now["JobState"] in ENDED)
        assert record["JobState"] == state, self.log()
        return record

    def assert_same_as_unbroken(self, out=None):
        unbroken = self.folder / "unbroken"
        self.parsim("run", self.input, "--out", unbroken)
        run, expected = parsim.open_run(out or self.out), parsim.open_run(unbroken)
        assert run.metadata["state"] == "finished"
        assert run.steps.tolist() == expected.steps.tolist()
        for frame in range(len(run)):
            assert run.positions(frame).tobytes() == expected.positions(frame).tobytes()
        np.testing.assert_equal(run.series, expected.series)


@pytest.fixture(scope="session")
def slurm_environment():
    search = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
    if not all(shutil.which(name, path=search) for name in ("slurmctld", "slurmd", "munged")):
        if os.environ.get("PARSIM_REQUIRE_SLURM") == "1":
            pytest.fail("SLURM is required. Run: scripts/private_slurm.sh install")
        pytest.skip("SLURM is absent; scripts/private_slurm.sh install brings it")
    script = ROOT / "scripts" / "private_slurm.sh"
    # pytest's own folders are too long a path for a socket.
    with tempfile.TemporaryDirectory(prefix="slurm-", dir="/tmp") as folder:
        started = subprocess.run([script, "start", folder], stdout=subprocess.PIPE, check=True)
        try:
            foreign = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SCONTROL_", "OMP_")
            yield {
                **{name: text for name, text in os.environ.items() if not name.startswith(foreign)},
                **ENVIRONMENT,
                "SLURM_CONF": started.stdout.decode().strip(),
                "PATH": os.pathsep.join([str(Path(sys.executable).parent), search]),
                # Ranks on two of the private nodes stay on this machine's memory and loopback.
                "UCX_NET_DEVICES": "lo",
                "FI_TCP_IFACE": "lo",
            }
        finally:
            subprocess.run([script, "stop", folder], check=True)


@pytest.fixture(scope="session")
def scenarios(request, slurm_environment, tmp_path_factory):
    """Every selected scenario, begun at once, because most of their time is waiting."""

    def user():
        return User(tmp_path_factory.mktemp("user"), slurm_environment)

    # A cold compile would outlast a round of one minute.
    first = user()
    first.call("srun", "--mpi=pmi2", "-n", 2, *PARSIM, "run", first.input, "--out", first.out)
    with ThreadPoolExecutor(5) as workers:
        begun = {}

        def outcome(item):
            if item not in begun:
                scenario = item.callspec.params["scenario"]
                begun[item] = workers.submit(scenario, user())
            return begun[item]

        # Under xdist, the other scenarios belong to other processes.
        if "PYTEST_XDIST_WORKER" not in os.environ:
            for item in request.session.items:
                if "scenarios" in getattr(item, "fixturenames", ()):
                    outcome(item)
        yield outcome
        workers.shutdown(cancel_futures=True)


@pytest.fixture
def job_command(tmp_path, monkeypatch):
    """``parsim job`` in a folder that has a run.toml. Returns the script."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.toml").write_text(tomli_w.dumps(RUN))

    def invoke(*arguments, source="run.toml"):
        arguments = ["job", source, "--out", "out", "--time", "00:10:00", *arguments]
        result = CliRunner().invoke(command_line, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return invoke
