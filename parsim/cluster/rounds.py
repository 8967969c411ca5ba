"""One round of a batch job: run until shortly before the limit, then arrange for the next."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from types import FrameType

from parsim.cluster import slurm
from parsim.cluster.verdict import FolderState, Round, Verdict
from parsim.errors import STOPPED_EARLY, InputError, StorageError
from parsim.files import disk
from parsim.process.timing import as_seconds
from parsim.process.watchdog import stall_seconds, watching

_LONGEST_MARGIN_SECONDS = 600
_STRAGGLER_SECONDS = 15
_KILL_DELAY_SECONDS = 5
_LONGEST_WAIT_FOR_NODES_SECONDS = 60
_STEP_IDS = 32
# A successor has another job id, and finds the file by this variable.
VARIABLE = "PARSIM_ROUNDS_FILE"
MOST_IDLE_ROUNDS = 3


def default_margin(limit: float) -> float:
    """Seconds to leave for starting the ranks and for the last checkpoint.

    >>> default_margin(600), default_margin(3600), default_margin(86400)
    (32.0, 92.0, 600)
    """
    return min(20 + limit / 50, _LONGEST_MARGIN_SECONDS)


def parse_margin(text: str) -> float | None:
    """Seconds, or ``None`` for the default."""
    return None if text.strip().lower() == "auto" else as_seconds(text, "--margin")


def say(text: str) -> None:
    print(f"[parsim job {time.strftime('%Y-%m-%d %H:%M:%S')}] {text}", file=sys.stderr, flush=True)


def launch_environment(command: Sequence[str]) -> dict[str, str]:
    environment = {
        # Otherwise srun lets the ranks wait for a dead one until the time limit. Killing them at
        # the first bad status would also hit ranks that are leaving in good order, with 75 or 2.
        "SLURM_WAIT": str(_STRAGGLER_SECONDS),
        # When SLURM signals it, Open MPI's mpirun waits this long twice, and then kills the ranks.
        "OMPI_MCA_odls_base_sigkill_timeout": str(_KILL_DELAY_SECONDS),
        **os.environ,
    }
    # From SLURM 22.05 on, srun may not inherit --cpus-per-task, and then binds a rank to one core.
    # But mpirun starts one daemon a node by srun, and all ranks there would share that many cores.
    names = {Path(word).name for word in takewhile(lambda word: word != "-m", command)}
    if any(name.startswith(("mpirun", "mpiexec", "orterun", "prterun")) for name in names):
        environment.pop("SRUN_CPUS_PER_TASK", None)
    elif cores := environment.get("SLURM_CPUS_PER_TASK"):
        environment.setdefault("SRUN_CPUS_PER_TASK", cores)
    return environment


class Launcher:
    """Outlives SLURM's signals, and passes them on as the one that every launcher forwards."""

    def __init__(self) -> None:
        self.terminated = False
        self._process: subprocess.Popen[bytes] | None = None
        for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._pass_on)

    def _pass_on(self, number: int, frame: FrameType | None) -> None:
        self.terminated |= number != signal.SIGUSR1
        if self._process is not None:
            self._process.send_signal(signal.SIGUSR1)

    def run(self, command: Sequence[str], job: slurm.Job, patience: float) -> int:
        """The exit status, as a shell gives it.

        When a node that was down reports the end of an earlier round late, SLURM takes it away
        from the present one. srun would wait for it until the time limit, so a launcher that still
        waits for nodes after ``patience`` seconds is killed.
        """
        if self.terminated:
            return 128 + signal.SIGTERM
        environment = launch_environment(command)
        try:
            self._process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL)
        except OSError as error:
            raise InputError(
                f"Cannot run {command[0]}: {error.strerror}. Check the script's site settings."
            ) from None
        while True:
            with suppress(subprocess.TimeoutExpired):
                status = self._process.wait(patience)
                return status if status >= 0 else 128 - status
            if slurm.only_waits_for_nodes(job):
                say(f"SLURM has not let the ranks start on the job's nodes in {patience:g} s.")
                self._process.kill()


def _skip_used_step_ids(job: slurm.Job) -> None:
    """MPICH 5 names its shared memory after the job and step, and killed ranks leave it behind.

    A requeued job counts its steps from 0 again. On the same node, its ranks would take up that
    memory, and crash or hang.
    """
    patience = f"--immediate={_LONGEST_WAIT_FOR_NODES_SECONDS}"
    with suppress(slurm.SlurmError):
        for _ in range(job.restarts % _STEP_IDS):
            slurm.call("srun", "--nodes=1", "--ntasks=1", "--mpi=none", patience, "true")


def run_round(
    command: Sequence[str], progress: Callable[[], FolderState], margin: float | None
) -> int:
    """Run a command that takes ``--walltime``. Returns the status for the batch script."""
    launcher, job, limit = Launcher(), slurm.this_job(), stall_seconds(None, "")
    # This process, too, would hold the nodes if the file system hangs.
    with watching(limit):
        before, ledger = progress(), Ledger(job.id)
        if refusal := ledger.begin(before):
            ledger.close()
            say(f"Job {job.id} finds step {before.step:,}: {refusal.value}.")
            return 1
    began = time.monotonic()
    if job.restarts and "--mpi=pmi2" in command:
        _skip_used_step_ids(job)
    elapsed = (job.seconds("RunTime") or 0) + time.monotonic() - began
    # sbatch --signal would do, but it comes up to a minute early, even before the ranks listen.
    walltime, allowance = [], "without a time limit"
    if granted := job.seconds("TimeLimit"):
        left = granted - elapsed - (margin or default_margin(granted))
        walltime = ["--walltime", f"{left:.0f}s" if left >= 1 else "0.01s"]
        allowance = f"for up to {walltime[1]}"
    say(f"Job {job.id} runs from step {before.step:,}, {allowance}.")

    status = launcher.run([*command, *walltime], job, min(limit, _LONGEST_WAIT_FOR_NODES_SECONDS))
    with watching(limit) as watchdog:
        watchdog.beat("after its ranks have ended")
        after = progress()
    played = Round(job, slurm.this_job(), before, after, status, launcher.terminated)
    verdict = played.verdict()
    say(f"The round ended at step {after.step:,}: {verdict.value}.")
    with watching(limit):
        if verdict in (Verdict.CONTINUE, Verdict.REQUEUED):
            ledger.hand_over(after)
        else:
            ledger.close()
    if verdict is Verdict.CONTINUE:
        return _go_on(played.job, ranks_died=status not in (0, STOPPED_EARLY))
    if verdict in (Verdict.FAILED, Verdict.STUCK, Verdict.MOVED):
        return 1 if status in (0, STOPPED_EARLY) else status
    return 0 if verdict is Verdict.FINISHED else STOPPED_EARLY


def _go_on(job: slurm.Job, ranks_died: bool) -> int:
    try:
        slurm.requeue(job)
        refusal = "The job was not requeued"
    except slurm.SlurmError as error:
        refusal = str(error).rstrip(".")
    now = slurm.this_job()
    if now.restarts > job.restarts:
        say("Requeued.")
        return STOPPED_EARLY
    if not (now.alive or now.evicted or now.timed_out):
        say("The job was cancelled meanwhile, and stays so.")
        return STOPPED_EARLY
    try:
        successor = slurm.submit_successor(now, ranks_died)
    except slurm.SlurmError as error:
        raise slurm.SlurmError(
            f"{refusal}, and no successor could be submitted: {error}\n"
            "Submit the script again, and it resumes."
        ) from None
    say(f"{refusal}, so job {successor} takes over.")
    return 0


class Ledger:
    """What a job's rounds tell the next one. A round may be killed, so each writes as it begins.

    It lies in the job's working folder, which stays when the run's folder is moved.
    """

    def __init__(self, job_id: str) -> None:
        name = os.environ.setdefault(VARIABLE, str(Path(f".parsim-{job_id}.rounds").absolute()))
        self._path, self._last, self._idle = Path(name), FolderState(step=-2), 0
        self._entry: bytes | None = None
        with suppress(OSError, ValueError, TypeError):
            identity, step, self._idle = json.loads(disk.read_bytes(self._path))
            self._last = FolderState(step=step, identity=identity)

    def begin(self, now: FolderState) -> Verdict | None:
        """Record that a round begins, or say why none should."""
        if now.is_other_run_than(self._last):
            return Verdict.MOVED
        self._idle = self._idle + 1 if abs(now.step - self._last.step) <= 1 else 0
        if self._idle >= MOST_IDLE_ROUNDS:
            return Verdict.STARVED
        self._last = now
        self.hand_over(now)
        return None

    def hand_over(self, now: FolderState) -> None:
        entry = json.dumps([now.identity, self._last.step, self._idle]).encode()
        with suppress(StorageError):
            if self._is_ours():
                disk.replace_file(self._path, entry)
                self._entry = entry

    def close(self) -> None:
        if self._is_ours():
            disk.discard(self._path)

    def _is_ours(self) -> bool:
        """A round that was cut off may end long after the next has begun."""
        with suppress(OSError):
            return self._entry is None or self._entry == disk.read_bytes(self._path)
        return False
