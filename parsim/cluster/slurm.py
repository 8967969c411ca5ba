"""What parsim asks of SLURM's commands, and what a running job can learn about itself."""

import math
import os
import re
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from parsim.errors import InputError, ParsimError
from parsim.files.job import PREDECESSOR, this_round
from parsim.process.timing import parse_duration

# A busy or restarting controller refuses requests for a while.
PAUSES_SECONDS = (1, 2, 5, 10, 20, 40)
_ALIVE = ("RUNNING", "CONFIGURING", "SUSPENDED", "STOPPED", "SIGNALING", "RESIZING")
_UNSET = ("", "0", "(null)", "None", "N/A", "*")
# What may have been given on sbatch's command line, which a successor would otherwise lose.
_INHERITED = {
    "Account": "account",
    "Partition": "partition",
    "QOS": "qos",
    "Reservation": "reservation",
    "Features": "constraint",
    "TimeLimit": "time",
    "NumNodes": "nodes",
    "NumTasks": "ntasks",
    "CPUs/Task": "cpus-per-task",
    "ReqNodeList": "nodelist",
    "ExcNodeList": "exclude",
    "Licenses": "licenses",
    "Nice": "nice",
    "MailUser": "mail-user",
    "MailType": "mail-type",
    "ArrayTaskId": "array",
}
_SIZES = {"MinMemoryNode": "mem", "MinMemoryCPU": "mem-per-cpu", "MinTmpDiskNode": "tmp"}
# Fields that hold several numbers, between colons.
_LAYOUT = {
    "NtasksPerN:B:S:C": ("ntasks-per-node", None, "ntasks-per-socket", "ntasks-per-core"),
    "ReqB:S:C:T": (None, "sockets-per-node", "cores-per-socket", "threads-per-core"),
}
_FLAGS = {
    ("Exclusive", "NODE"): "--exclusive",
    ("Exclusive", "USER"): "--exclusive=user",
    ("Exclusive", "MCS"): "--exclusive=mcs",
    ("Exclusive", "TOPO"): "--exclusive=topo",
    ("OverSubscribe", "YES"): "--oversubscribe",
    ("Contiguous", "1"): "--contiguous",
}
_USERS_SETTINGS = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_MPI_TYPE", "SLURM_EXPORT_ENV")


class SlurmError(ParsimError):
    """A command of SLURM is missing, or has refused."""


@dataclass(frozen=True)
class Job:
    """The controller's record of a job, at one moment."""

    fields: Mapping[str, str]

    @classmethod
    def parse(cls, text: str) -> "Job":
        """From the output of ``scontrol show job``."""
        # The user's own text comes before UserId (the name) and from Command on (the paths).
        heading, _, body = text.partition("\n   UserId=")
        body, _, paths = body.partition("\n   Command=")
        body += "".join(re.findall(r"^   MailUser=\S* MailType=\S*", paths, re.MULTILINE))
        pairs = re.findall(r"(\S+?)=(\S*)", f"{heading.partition('JobName=')[0]} {body}")
        pairs += re.findall(r"^   (WorkDir)=(.*)$", paths, re.MULTILINE)
        return cls(dict(reversed(pairs)))

    def _get(self, key: str) -> str | None:
        value = self.fields.get(key, "")
        return None if value in _UNSET and (key, value) != ("ArrayTaskId", "0") else value

    @property
    def id(self) -> str:
        """The bare number of an array's last task would stand for the whole array."""
        if array := self._get("ArrayJobId"):
            return f"{array}_{self.fields['ArrayTaskId']}"
        return self.fields["JobId"]

    @property
    def restarts(self) -> int:
        return int(self.fields["Restarts"])

    @property
    def alive(self) -> bool:
        """Whether SLURM has yet to end this round."""
        return self.fields["JobState"] in _ALIVE

    @property
    def evicted(self) -> bool:
        """Whether it is being preempted, or has lost a node."""
        return bool(self._get("PreemptTime")) or self._get("Reason") == "NodeDown"

    @property
    def spans_nodes(self) -> bool:
        return self.fields["NumNodes"].partition("-")[0] != "1"

    @property
    def timed_out(self) -> bool:
        return self._get("Reason") == "TimeLimit"

    def seconds(self, key: str) -> float | None:
        """``TimeLimit`` or ``RunTime``; ``None`` if it is unlimited or zero."""
        with suppress(InputError):
            return parse_duration(self.fields[key])
        return None

    def request(self) -> list[str]:
        """The options with which sbatch gives another job the same resources."""
        options = [
            f"--{option}={value}" for key, option in _INHERITED.items() if (value := self._get(key))
        ]
        for key, option in _SIZES.items():
            # Memory of 0 is all that the node has.
            if self._get(key) or (option == "mem" and key in self.fields):
                options.append(f"--{option}={megabytes(self.fields[key])}M")
        for key, names in _LAYOUT.items():
            for name, value in zip(names, self.fields.get(key, "").split(":"), strict=False):
                options += [f"--{name}={value}"] if name and value not in _UNSET else []
        # Before SLURM 26.05, OverSubscribe told both. Since then, its NO is any ordinary job.
        sharing = self.fields.get("OverSubscribe")
        fields = {"Exclusive": "NODE" if sharing == "NO" else sharing, **self.fields}
        options += [flag for (key, value), flag in _FLAGS.items() if fields.get(key) == value]
        return [*options, "--requeue" if self._get("Requeue") else "--no-requeue"]


def megabytes(size: str) -> int:
    """scontrol prints fractions, which sbatch refuses.

    >>> megabytes("62.50G"), megabytes("1500M"), megabytes("0")
    (64000, 1500, 0)
    """
    number, unit = (size[:-1], size[-1]) if size[-1].isalpha() else (size, "M")
    return math.ceil(float(number) * 1024.0 ** ("KMGTP".index(unit) - 1))


def call(*command: str, text: str = "", environment: Mapping[str, str] | None = None) -> str:
    """The output of one of SLURM's commands."""
    try:
        done = subprocess.run(
            command,
            input=os.fsencode(text),
            capture_output=True,
            env=environment,
            # When SLURM ends a job it signals all of its processes, and so this one too.
            preexec_fn=lambda: signal.signal(signal.SIGTERM, signal.SIG_IGN),
        )
    except OSError as error:
        raise SlurmError(
            f"Cannot run {command[0]}: {error.strerror}. Do this on a cluster with SLURM."
        ) from None
    if done.returncode:
        raise SlurmError(done.stderr.decode(errors="replace").strip() or f"{command[0]} failed.")
    return os.fsdecode(done.stdout)


def this_job() -> Job:
    """The job that this process belongs to."""
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("This is not a SLURM job. Submit the script with sbatch.")
    name = os.environ["SLURM_JOB_ID"]
    if array := os.environ.get("SLURM_ARRAY_JOB_ID"):
        name = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    for pause in PAUSES_SECONDS:
        with suppress(SlurmError):
            return Job.parse(call("scontrol", "show", "job", name))
        time.sleep(pause)
    return Job.parse(call("scontrol", "show", "job", name))


def only_waits_for_nodes(job: Job) -> bool:
    """Whether an srun of this job waits for its nodes, and no other has begun."""
    with suppress(SlurmError):
        steps = call("scontrol", "--oneliner", "show", "step", job.id)
        # The script itself, and the site's container for the job, count as steps too.
        states = re.findall(r"^StepId=[^.]+\.(?!batch|extern).*? State=(\w+)", steps, re.MULTILINE)
        return set(states) == {"PENDING"}
    return False


def requeue(job: Job) -> None:
    """Ask for it. Only the job's next record tells whether it happened."""
    # "Incomplete" keeps a scancel that came a moment ago from being undone.
    call("scontrol", "requeue", *(["Incomplete"] if job.alive else []), job.id)


def submit(script: str, options: Sequence[str] = (), succeeds: str | None = None) -> str:
    """The id of the new job, which may continue the rounds of another."""
    # Inside a job, SLURM_* describes that job, and would mislead the new one's srun.
    inside = "SLURM_JOB_ID" in os.environ
    environment = {
        name: value
        for name, value in os.environ.items()
        if not (inside and name.startswith("SLURM_")) or name in _USERS_SETTINGS
    }
    environment[PREDECESSOR] = succeeds or ""
    printed = call("sbatch", "--parsable", *options, text=script, environment=environment)
    return printed.strip().rpartition("\n")[2].partition(";")[0]


def submit_successor(job: Job, ranks_died: bool) -> str:
    """Queue the same script with the same resources and logs, to start after this job."""
    # SLURM fails this job once it misses the node that those ranks may have been lost with.
    may_end_well = job.alive and not (job.evicted or (ranks_died and job.spans_nodes))
    options = [
        *job.request(),
        f"--job-name={os.environ.get('SLURM_JOB_NAME', 'parsim')}",
        f"--chdir={job.fields.get('WorkDir', '.')}",
        # With afterok, cancelling this job in its last moment cancels the successor too.
        f"--dependency={'afterok' if may_end_well else 'afterany'}:{job.id}",
        "--kill-on-invalid-dep=yes",
        "--open-mode=append",
    ]
    for option, descriptor in (("output", 1), ("error", 2)):
        log = Path(f"/proc/self/fd/{descriptor}").resolve()
        # sbatch has no way to name a file with a backslash.
        if log.is_file() and "\\" not in str(log):
            options.append(f"--{option}={str(log).replace('%', '%%')}")
    number = job.fields["JobId"]
    return submit(call("scontrol", "write", "batch_script", number, "-"), options, this_round())
