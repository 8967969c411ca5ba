"""Which round of which batch job this process belongs to, as its files record it."""

import os
from typing import NamedTuple

# A successor has another job id, and is told by this variable whose rounds it continues.
PREDECESSOR = "PARSIM_PREDECESSOR"


class JobRound(NamedTuple):
    """One execution of a batch script. ``job`` is the same for all, and ``number`` grows."""

    job: str
    number: int

    def __str__(self) -> str:
        return f"{self.job}#{self.number}"

    @classmethod
    def parse(cls, text: object) -> "JobRound | None":
        job, _, number = str(text).rpartition("#")
        return cls(job, int(number)) if job and number.isdecimal() else None


def this_round() -> str | None:
    """``None`` outside SLURM."""
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    restarts = os.environ.get("SLURM_RESTART_COUNT", "")
    number = int(restarts) if restarts.isdecimal() else 0
    if before := JobRound.parse(os.environ.get(PREDECESSOR)):
        return str(JobRound(before.job, before.number + 1 + number))
    return str(JobRound(f"{os.environ.get('SLURM_CLUSTER_NAME', '')}/{job}", number))


def supersedes(later: object, earlier: object) -> bool:
    """Whether both are rounds of one job, in this order. SLURM has then ended the earlier one."""
    new, old = JobRound.parse(later), JobRound.parse(earlier)
    return new is not None and old is not None and new.job == old.job and new.number > old.number
