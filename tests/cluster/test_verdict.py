"""What follows a round, also in the cases that are hard to bring about on a real SLURM."""

import pytest

from parsim.cli.commands import run, sweep
from parsim.cluster import rounds
from parsim.cluster.__main__ import VALUED, progress_of
from parsim.cluster.rounds import launch_environment
from parsim.cluster.slurm import Job
from parsim.cluster.verdict import FolderState, Round, Verdict
from parsim.errors import InputError

# The layout of "scontrol show job", with a name and a folder that look like fields.
RECORD = """\
JobId=8 ArrayJobId=7 ArrayTaskId=0 JobName=a JobState=FAILED Restarts=9
   UserId=me(1000) GroupId=me(1000) MCS_label=N/A
   Priority=4294901757 Nice=0 Account=(null) QOS=long
   JobState=RUNNING Reason=None Dependency=(null)
   Requeue=0 Restarts=2 BatchFlag=1 Reboot=0 ExitCode=0:0
   RunTime=00:01:05 TimeLimit=1-00:00:00 TimeMin=N/A
   Partition=compute AllocNode:Sid=login:1
   NumNodes=1 NumCPUs=8 NumTasks=4 CPUs/Task=2 ReqB:S:C:T=0:0:*:*
   MinCPUsNode=2 MinMemoryCPU=2G MinTmpDiskNode=0
   Features=(null) DelayBoot=00:00:00
   Command=(null)
   WorkDir=/my runs/Reason=TimeLimit
"""
JOB = Job.parse(RECORD)


def test_record_is_read_past_the_users_own_text():
    assert (JOB.id, JOB.restarts, JOB.alive, JOB.timed_out) == ("7_0", 2, True, False)
    assert (JOB.seconds("RunTime"), JOB.seconds("TimeLimit")) == (65, 86400)
    assert JOB.fields["WorkDir"] == "/my runs/Reason=TimeLimit"
    assert Job.parse(RECORD.replace("1-00:00:00", "UNLIMITED")).seconds("TimeLimit") is None


def test_successor_asks_for_the_same():
    assert JOB.request() == [
        *("--partition=compute", "--qos=long", "--time=1-00:00:00", "--nodes=1", "--ntasks=4"),
        *("--cpus-per-task=2", "--array=0", "--mem-per-cpu=2048M", "--no-requeue"),
    ]


@pytest.mark.parametrize(
    ("field", "option"),
    [
        ("MinMemoryNode=62.50G", "--mem=64000M"),
        ("MinMemoryNode=0", "--mem=0M"),
        ("NtasksPerN:B:S:C=4:0:*:*", "--ntasks-per-node=4"),
        ("OverSubscribe=NO", "--exclusive"),
        ("ExcNodeList=n[1-3,7]", "--exclude=n[1-3,7]"),
    ],
)
def test_successor_keeps_the_layout_in_the_words_of_sbatch(field, option):
    job = Job.parse(RECORD.replace("   Features=", f"   {field} Features="))
    assert set(job.request()) - set(JOB.request()) == {option}


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ("OverSubscribe=OK", []),
        ("OverSubscribe=USER", ["--exclusive=user"]),
        # The wording of SLURM 26.05.
        ("OverSubscribe=NO Exclusive=NO", []),
        ("OverSubscribe=YES Exclusive=NO", ["--oversubscribe"]),
        ("OverSubscribe=NO Exclusive=NODE", ["--exclusive"]),
        ("OverSubscribe=NO Exclusive=MCS", ["--exclusive=mcs"]),
        ("OverSubscribe=NO Exclusive=TOPO", ["--exclusive=topo"]),
    ],
)
def test_successor_shares_its_nodes_as_its_job_did(fields, options):
    job = Job.parse(RECORD.replace("   Features=", f"   {fields} Features="))
    assert [word for word in job.request() if word not in JOB.request()] == options


@pytest.mark.parametrize(("launcher", "cores"), [("srun", "4"), ("/opt/bin/mpirun", None)])
def test_only_srun_is_told_the_cores_of_a_task(launcher, cores, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    command = [launcher, "python", "-m", "parsim", "run", "mpirun.toml"]
    assert launch_environment(command).get("SRUN_CPUS_PER_TASK") == cores
    # The scripts of the first release export it themselves.
    monkeypatch.setenv("SRUN_CPUS_PER_TASK", "4")
    assert launch_environment(command).get("SRUN_CPUS_PER_TASK") == cores


def test_rounds_that_are_killed_are_counted_and_tied_to_their_run(tmp_path, monkeypatch):
    monkeypatch.setenv(rounds.VARIABLE, str(tmp_path / "rounds"))

    def begin(step, identity="a"):
        return rounds.Ledger("7").begin(FolderState("interrupted", step, identity))

    assert [begin(step) for step in (0, 0, 0, 50, 50, 51, 51)] == [None] * 6 + [Verdict.STARVED]
    assert begin(900, "b") is begin(0, None) is Verdict.MOVED


@pytest.mark.parametrize(("status", "verdict"), [(0, Verdict.FINISHED), (75, Verdict.MOVED)])
@pytest.mark.parametrize("after", [FolderState(), FolderState("stopped", 900, "b")])
def test_job_does_not_go_on_with_another_run_under_the_old_name(after, status, verdict):
    assert Round(JOB, JOB, FolderState("stopped", 100, "a"), after, status).verdict() is verdict


ENDING = {"JobState": "COMPLETING"}
TIMED_OUT = ENDING | {"Reason": "TimeLimit"}
SPREAD = {"NumNodes": "2"}


@pytest.mark.parametrize(
    ("job", "state", "step", "status", "verdict"),
    [
        ({}, "finished", 900, 0, Verdict.FINISHED),
        ({}, "finished", 100, 0, Verdict.FINISHED),
        # The folder has finished, but this round was refused.
        ({}, "finished", 100, 2, Verdict.FAILED),
        ({}, "stopped", 500, 75, Verdict.CONTINUE),
        # A launcher may kill the ranks that leave last.
        ({}, "stopped", 500, 137, Verdict.CONTINUE),
        # The newest checkpoint was damaged.
        ({}, "stopped", 80, 75, Verdict.CONTINUE),
        ({}, "stopped", 101, 75, Verdict.STUCK),
        ({}, "stopped", 100, 127, Verdict.FAILED),
        ({}, "interrupted", 500, 137, Verdict.FAILED),
        (SPREAD, "interrupted", 500, 137, Verdict.CONTINUE),
        # A node was lost before the round's first checkpoint, or even before its ranks began.
        (SPREAD, "interrupted", 100, 137, Verdict.CONTINUE),
        (SPREAD, "interrupted", 100, 0, Verdict.CONTINUE),
        (SPREAD, "stopped", 100, 205, Verdict.CONTINUE),
        (SPREAD, "stopped", 100, 2, Verdict.FAILED),
        (SPREAD, "stopped", 101, 75, Verdict.STUCK),
        (SPREAD | TIMED_OUT, "interrupted", 100, 143, Verdict.STUCK),
        (SPREAD | ENDING, "interrupted", 100, 143, Verdict.CANCELLED),
        (SPREAD, "failed", 500, 1, Verdict.FAILED),
        (TIMED_OUT, "interrupted", 500, 143, Verdict.CONTINUE),
        (TIMED_OUT, "interrupted", 100, 143, Verdict.STUCK),
        (ENDING, "stopped", 500, 75, Verdict.CANCELLED),
        ({"PreemptTime": "2025-01-01T00:00:00"}, "stopped", 100, 75, Verdict.CONTINUE),
        (ENDING | {"Restarts": "3"}, "interrupted", 100, 143, Verdict.REQUEUED),
    ],
)
def test_round_from_step_100(job, state, step, status, verdict):
    played = Round(
        JOB, Job(JOB.fields | job), FolderState("stopped", 100), FolderState(state, step), status
    )
    assert played.verdict() is verdict


@pytest.mark.parametrize(
    ("folder", "status", "verdict"),
    [
        (FolderState(), 255, Verdict.CONTINUE),
        (FolderState("finished", 100, "a"), 255, Verdict.CONTINUE),
        (FolderState("failed", 100, "a"), 255, Verdict.CONTINUE),
        (FolderState("failed", 100, "a"), 1, Verdict.FAILED),
    ],
)
def test_lost_node_is_not_judged_by_what_an_earlier_job_left(folder, status, verdict):
    job = Job(JOB.fields | SPREAD)
    assert Round(job, job, folder, folder, status).verdict() is verdict


@pytest.mark.parametrize(("step", "verdict"), [(1, Verdict.CONTINUE), (0, Verdict.STUCK)])
def test_first_round_may_go_on_compiling(step, verdict):
    assert Round(JOB, JOB, FolderState(), FolderState("stopped", step), 75).verdict() is verdict


@pytest.mark.parametrize(
    "command",
    [
        "srun hostname",
        "srun parsim run run.toml --out a",
        "srun parsim run run.toml --resume",
        "srun parsim run run.toml --out a --resume --walltime 1h",
        "srun parsim sweep study.toml",
    ],
)
def test_edited_template_that_could_not_continue_is_refused(command):
    with pytest.raises(InputError, match="continued"):
        progress_of(command.split())


def test_every_option_with_a_value_is_known_to_a_job_that_continues():
    options = [*run.command.params, *sweep.command.params]
    valued = {one.opts[0] for one in options if one.opts[0].startswith("--") and not one.is_flag}
    assert valued == {"--set", *VALUED}
