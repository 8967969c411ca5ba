"""Whether a job goes on after one round. Nothing here touches SLURM or a file."""

from dataclasses import dataclass
from enum import Enum

from parsim.cluster.slurm import Job
from parsim.errors import STOPPED_EARLY, InputError, ParsimError


@dataclass(frozen=True)
class FolderState:
    """What the output folder says, which is more reliable than a launcher's exit status."""

    state: str = "absent"
    step: int = 0
    identity: str | None = None  # of a run that has a checkpoint

    def is_other_run_than(self, earlier: "FolderState") -> bool:
        return earlier.identity not in (None, self.identity)


class Verdict(Enum):
    FINISHED = "finished"
    CONTINUE = "more remains to be done"
    REQUEUED = "SLURM has requeued the job"
    CANCELLED = "the job was cancelled, and stays so"
    FAILED = "it failed, so the job ends here. Mend what is reported above, and submit it again"
    STUCK = (
        "it made no progress, so the job ends here. If no error is reported above, submit "
        "it again with a longer time limit"
    )
    STARVED = (
        "several rounds in a row were cut off before a checkpoint, so the job ends here. If no "
        "error is reported above, submit it again with a shorter output.checkpoint_every, or "
        "where it is preempted less often"
    )
    MOVED = (
        "the run's folder was moved, removed or replaced, so the job ends here. Submit it again "
        "with the folder where the run is now"
    )


@dataclass(frozen=True)
class Round:
    """One execution of the batch script: the job and the folder, before and after."""

    job_before: Job
    job: Job
    before: FolderState
    after: FolderState
    status: int
    terminated: bool = False

    def verdict(self) -> Verdict:
        job, state = self.job, self.after.state
        # A run takes one step even when its time is up. That counts only in the first round, whose
        # time may have gone on compiling. Past a damaged checkpoint, a round may end further back.
        before, after = self.before.step, self.after.step
        advanced = before == 0 < after or (after > 1 and abs(after - before) > 1)
        gone = state == "absent" and self.status in (0, STOPPED_EARLY)
        if gone or self.after.is_other_run_than(self.before):
            # The folder now says nothing about this run, which has followed it.
            ended = self.status == 0 and not self.terminated and job.alive
            return Verdict.FINISHED if ended else Verdict.MOVED
        # The folder's state may be left from an earlier round, if this one failed to start.
        if state == "finished" and (advanced or self.status == 0):
            return Verdict.FINISHED
        if job.restarts > self.job_before.restarts:
            return Verdict.REQUEUED
        if job.evicted:
            return Verdict.CONTINUE
        if (self.terminated or not job.alive) and not job.timed_out:
            return Verdict.CANCELLED
        left_over = self.before == self.after and self.status != ParsimError.exit_status
        if (state == "failed" and not left_over) or self.status == InputError.exit_status:
            return Verdict.FAILED
        out_of_time = job.timed_out or self.status in (0, STOPPED_EARLY)
        if advanced and (out_of_time or state == "stopped"):
            return Verdict.CONTINUE
        # Ranks that died without a word may have lost another node, which SLURM has yet to miss.
        # The ledger ends a crash that repeats itself.
        died = not out_of_time or (state == "interrupted" and not job.timed_out)
        if died and job.spans_nodes:
            return Verdict.CONTINUE
        return Verdict.STUCK if out_of_time else Verdict.FAILED
